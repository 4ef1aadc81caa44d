"""Covariance estimators, one module for each family. Each is written once, on a model's scores and
information.
"""
