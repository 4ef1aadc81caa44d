"""Get near a maximum from a start that may be wrong by many orders of magnitude."""

import numpy as np

from hyptest.numerics.arrays import TINY, Floats
from hyptest.numerics.optimiser.ascent import FAST_SHRINKAGE, Objective
from hyptest.numerics.optimiser.ties import equally_high, nearest

# Only a start is sought, so the rounds may run out without harm.
ROUNDS = 60
NEAR = 1e-3
"""A gain in log-likelihood below which an ordinary local search does as well."""
# Smaller eigenvalues, next to the largest, are rounding error, and must not be divided by.
SMALLEST_RELATIVE_CURVATURE = 1e-14
# A step that gains nothing is halved a few times, then cut faster: it may be orders of magnitude too long.
HALVINGS = 4
MAX_SHORTENINGS = 30
# Ends the doubling of a step along which the objective rises for ever.
MAX_RESCALINGS = 200


def approach(objective: Objective, start: Floats) -> Floats:
    """Newton and scoring steps, each stretched for as long as that gains.

    Far out on a logarithm or an exponential, a plain Newton step covers only a fixed part of the way.
    """
    point, objective_value = start, objective.objective(start)
    for _ in range(ROUNDS):
        gradient = objective.score(point)
        if not np.isfinite(gradient).all():
            break
        root = objective.metric(point)
        slope, curvature = root.T @ gradient, objective.hessian_along(point, root)
        steps = [root @ slope, *np.diag(gradient * np.square(root).sum(axis=1) / len(point))]
        if np.isfinite(curvature).all():
            values, vectors = np.linalg.eigh(curvature)
            floor = max(SMALLEST_RELATIVE_CURVATURE * np.abs(values).max(), TINY)
            steps.append(root @ vectors @ (vectors.T @ slope / np.maximum(np.abs(values), floor)))
        found = [_best_on_ray(objective, point, objective_value, step) for step in steps]
        new_value, moved = max(found, key=lambda pair: pair[0])
        gain, point, objective_value = new_value - objective_value, moved, new_value
        if gain < NEAR:
            break
    # Long steps can exchange a mixture's parts, or change an arbitrary sign.
    return nearest([point, *equally_high(objective, point, towards=start)], start)


def _best_on_ray(
    objective: Objective, point: Floats, objective_value: float, step: Floats
) -> tuple[float, Floats]:
    """Shorten the step until it gains, or else double it while it does."""
    for shortenings in range(MAX_SHORTENINGS):
        if (reached := objective.objective(point + step)) > objective_value:
            break
        step = step / (2 if shortenings < HALVINGS else FAST_SHRINKAGE)
    else:
        return objective_value, point
    for factor in (2.0, 0.5):
        for _ in range(MAX_RESCALINGS):
            if not (further := objective.objective(point + factor * step)) > reached:
                break
            step, reached = factor * step, further
    return reached, point + step
