"""Tails and quantiles of the null laws, and of the laws under an alternative."""
