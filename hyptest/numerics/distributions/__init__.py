"""Tail probabilities and quantiles of test statistics, under the null and under an alternative."""
