"""Several fits as one, with their joint covariance."""
