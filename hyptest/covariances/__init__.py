"""Covariance estimators, a module for each family. Each works from any model's scores and information."""
