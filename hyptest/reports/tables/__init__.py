"""Tables for a paper: coefficients, hypothesis tests, chi-bar-square weights and rival hypotheses."""
