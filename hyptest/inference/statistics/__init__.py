"""One file for each statistic, listed in `registry`."""
