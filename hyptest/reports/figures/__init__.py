"""Plots of coefficients, null distributions, power and invariance, drawn with matplotlib."""
