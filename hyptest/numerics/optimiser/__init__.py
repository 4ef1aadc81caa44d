"""The maximum of a likelihood under constraints that may be nonlinear.

The search is written out because scipy's SLSQP solved only 137 of 181 test problems. A test statistic needs
the global maximum, in any units, also where restrictions have poles (zero denominators), kinks or several
branches (separate parts of the feasible set, such as the two halves of a * b == 1).

`maximum` has the entry points, and splits the constraints into simpler pieces. `search` chooses starting
points on one piece, with help from `multistart`. `ascent` climbs from one start, and `feasibility` moves
points onto the constraints. Lengths are measured in standard errors, by a `root` of the covariance.
"""

from hyptest.numerics.optimiser.maximum import OnlyAtPole, Optimum, maximise, maximise_locally, multipliers

__all__ = ["OnlyAtPole", "Optimum", "maximise", "maximise_locally", "multipliers"]
