"""Estimates with their standard errors and intervals."""
