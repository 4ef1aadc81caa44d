"""One linear equation: ols and gls."""
