"""The intersection-union test, whose rejection shows that every inequality holds strictly."""

import numpy as np

from hyptest.inference.citations import BERGER
from hyptest.inference.finding import Finding, Method
from hyptest.inference.laws.student import StudentLaw
from hyptest.inference.nulls.null import Null
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints

INTERSECTION_UNION = Method("intersection-union", citation=BERGER)


def all_strict(null: Null, alpha: float) -> Finding | None:
    """The least of the one-sided t ratios, on the law of a single one (Berger 1982)."""
    if not null.has_inequalities:
        return None
    statistic = float(strictness_ratios(null.estimation, null.strict_rows).min())
    if not np.isfinite(statistic):
        return None
    return Finding(INTERSECTION_UNION, statistic, StudentLaw(null.estimation.df), alpha)


def strictness_ratios(
    estimation: Estimation, inequalities: Constraints, origin: Floats | float = 0.0
) -> Floats:
    """By how many standard errors each inequality's value exceeds `origin`."""
    theta = estimation.theta
    with np.errstate(all="ignore"):
        std_errors = estimation.covariance.of(inequalities.jacobian(theta)).std_errors()
        return (inequalities.values(theta) - origin) / std_errors
