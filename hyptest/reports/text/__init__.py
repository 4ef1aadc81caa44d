"""Phrases and formulas that results and tables share."""
