"""Covariance estimators, written once on a model's scores and information."""
