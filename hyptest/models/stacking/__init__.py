"""Several fits joined into one, with their joint covariance."""
