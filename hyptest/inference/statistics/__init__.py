"""The test statistics, one in each file and listed in `registry`.

In their formulas, b is the unrestricted estimate, V its covariance, and g(b) = 0 or g(b) >= 0 the null, with
Jacobian G. Each also has a one-sided form, which tests that all the inequalities bind against the alternative
that they hold: the statistic with every inequality as an equality, less the statistic of the null itself.
"""
