"""Estimates of parameters and of functions of them, with standard errors, p-values and confidence sets."""
