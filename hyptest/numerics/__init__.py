"""Numerical methods on plain arrays: linear algebra, projections, distributions and optimisation.

Nothing here knows about models, data frames or the text of a hypothesis. Two conventions recur. A `root` of a
covariance V is a matrix L with V = L L', so the move `root @ z` is |z| standard errors long. The `rows` of a
set of restrictions are the rows of the matrix R in R x >= r, one for each restriction.
"""
