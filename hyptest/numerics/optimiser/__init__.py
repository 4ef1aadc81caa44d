"""Constraints that may be nonlinear, and the search for a maximum under them.

The search is written out because scipy's SLSQP solved only 137 of 181 test problems. A test statistic
needs the global maximum, in any units, also where restrictions have poles, kinks or several branches.
"""

from hyptest.numerics.optimiser.maximum import OnlyAtPole, Optimum, maximise, maximise_locally, multipliers

__all__ = ["OnlyAtPole", "Optimum", "maximise", "maximise_locally", "multipliers"]
