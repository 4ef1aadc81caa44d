"""Starting values for likelihoods that are hard to maximise.

`approach_maximum` improves a very poor start. `equivalent_points` finds the maxima of equal height that a
model has when terms can be exchanged or signs changed. `determinant_minima` finds the several local maxima of
a system of equations.
"""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import copy
from functools import reduce
from itertools import combinations, islice, product

import numpy as np

from hyptest.numerics.arrays import TINY, Floats, Integers
from hyptest.numerics.optimiser.ascent import FAST_SHRINKAGE, SAME_VALUE
from hyptest.numerics.optimiser.objective import Objective

# Only a start is sought, so the rounds may run out without harm.
APPROACH_ROUNDS = 60
NEAR = 1e-3
"""A gain in log-likelihood below which an ordinary local search does as well."""
# Smaller eigenvalues, next to the largest, are rounding error, and must not be divided by.
SMALLEST_RELATIVE_CURVATURE = 1e-14
# A step that gains nothing is halved a few times, then cut faster: it may be orders of magnitude too long.
HALVINGS = 4
MAX_SHORTENINGS = 30
# Ends the doubling of a step along which the objective rises for ever.
MAX_RESCALINGS = 200

# Squared relative distances that differ by less than this differ by the error of a search.
SAME_DISTANCE = 1e-6
# The rearrangements grow with a high power of the number of values, so only the simplest are tried.
MOST_REARRANGEMENTS = 1000

# Minima of the determinant only start a local search, so many rough ones serve better than a few exact ones.
STARTS = 64
GLS_ROUNDS = 25
# Keeps the weights finite where the residuals become dependent.
RIDGE = 1e-10
# Changes in the log determinant: a fall that ends the iteration, and a gap that makes two minima distinct.
CONVERGED_DECREASE = 1e-5
DISTINCT_MINIMA = 1e-3
# Powers of ten that scale the starting weights' roots, to favour some combinations and some equations.
COLUMN_LOG_SCALES = (-1.5, 1.5)
ROW_LOG_SCALES = (-0.5, 0.5)
# Keeps the starting weights away from singularity.
STARTING_RIDGE = 1e-4


def approach_maximum(objective: Objective, start: Floats) -> Floats:
    """Return a point near a maximum, from a start that may be wrong by many orders of magnitude.

    Newton and scoring steps are each stretched for as long as that gains, since far out on a logarithm or an
    exponential, a plain Newton step covers only a fixed part of the way.
    """
    point, objective_value = start, objective.objective(start)
    for _ in range(APPROACH_ROUNDS):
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
    return nearest_of([point, *equivalent_points(objective, point, towards=start)], start)


def _best_on_ray(
    objective: Objective, point: Floats, objective_value: float, step: Floats
) -> tuple[float, Floats]:
    """Search along the step by halving and doubling it. Return the best objective value and its point."""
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


def compare_distances(point: Floats, rival: Floats, target: Floats) -> int:
    """Return 1 if `point` is nearer to the target than `rival` is, -1 if it is farther, and 0 if neither.

    Each coordinate's unit is its larger size in the two points. Values that are exchanged thus share a unit,
    and the nearer point has them in the target's order, however far away the target is.
    """
    unit = np.maximum(np.abs(point), np.abs(rival))
    unit[unit == 0] = 1.0
    gain = ((rival - point) / unit) @ ((rival + point - 2 * target) / unit)
    return int(gain > SAME_DISTANCE) - int(gain < -SAME_DISTANCE)


def nearest_of(points: Iterable[Floats], target: Floats) -> Floats:
    """Return the point that is nearest to the target. In a near tie, the earlier point wins."""
    return reduce(lambda best, point: point if compare_distances(point, best, target) > 0 else best, points)


def equivalent_points(objective: Objective, point: Floats, towards: Floats | None = None) -> list[Floats]:
    """Return the `rearrangements` of the point at which the objective has the same value.

    With `towards`, return only those that are nearer to it than the point is.
    """
    # Most lie outside the domain, which a user's function may say by any warning or exception. A copy
    # keeps these trials from using up a warning that is given only once.
    objective, found = copy(objective), []
    height = objective.objective(point)
    with warnings.catch_warnings(action="ignore"):
        for trial in rearrangements(point):
            if towards is not None and compare_distances(trial, point, towards) <= 0:
                continue
            with suppress(Exception):
                if abs(objective.objective(trial) - height) < SAME_VALUE:
                    found.append(trial)
    return found


def rearrangements(values: Floats) -> Iterator[Floats]:
    """Yield copies of the values with some exchanged, and some changed to -x or, like a share, to 1 - x."""
    return islice(_rearrangements(values), MOST_REARRANGEMENTS)


def _rearrangements(values: Floats) -> Iterator[Floats]:
    """Yield the rearrangements with no limit on their number, simplest first."""
    # How many pairs are exchanged and how many other values reflected, simplest first.
    for pairs, reflections in ((0, 1), (1, 0), (0, 2), (1, 1), (2, 0), (2, 1), (3, 0), (3, 1)):
        for order in _exchanges(len(values), pairs):
            unmoved = np.flatnonzero(order == np.arange(len(values)))
            for chosen in map(list, combinations(unmoved, reflections)):
                for images in product(*map(_reflections, values[chosen])):
                    moved = values[order]
                    moved[chosen] = images
                    yield moved


def _exchanges(size: int, count: int) -> Iterator[Integers]:
    """Yield the permutations of `size` items in which `count` separate pairs have changed places."""
    for pairs in combinations(combinations(range(size), 2), count):
        places = [place for pair in pairs for place in pair]
        if len(set(places)) == len(places):
            order = np.arange(size)
            order[places] = [place for pair in pairs for place in reversed(pair)]
            yield order


def _reflections(value: float) -> tuple[float, ...]:
    """Return -value, and also 1 - value if the value could be a share."""
    return (-value, 1 - value) if 0 < value < 1 else (-value,)


def determinant_minima(residuals: Floats, slopes: Floats) -> list[Floats]:
    """Return points z near the distinct local minima of det(E'E), lowest first.

    E is `residuals - slopes @ z`. `residuals` has shape (observations, equations) and `slopes` has shape
    (observations, equations, parameters). The minima differ in which combinations of the equations are fitted
    closely. So generalised least squares is iterated (Oberhofer and Kmenta 1974) from many weightings of the
    equations, all at once.
    """
    lengths = np.linalg.norm(residuals, axis=0)
    residuals, slopes = residuals / lengths, slopes / lengths[:, None]
    rows, count, size = slopes.shape
    by_equation = slopes.transpose(1, 0, 2)
    grams = (by_equation.swapaxes(1, 2)[:, None] @ by_equation).reshape(count**2, size**2)
    moments = np.einsum("rip,rj->ijp", slopes, residuals).reshape(count**2, size)
    weights, log_determinants = _weightings(count), np.full(STARTS, np.inf)
    for _ in range(GLS_ROUNDS):
        flat = weights.reshape(STARTS, count**2)
        weighted_grams, weighted_moments = (flat @ grams).reshape(STARTS, size, size), flat @ moments
        points = np.linalg.solve(weighted_grams, weighted_moments[..., None])[..., 0]
        errors = residuals - (points @ slopes.reshape(-1, size).T).reshape(STARTS, rows, count)
        products = errors.swapaxes(1, 2) @ errors
        products += RIDGE * np.eye(count) * products
        weights, previous, log_determinants = (
            np.linalg.inv(products),
            log_determinants,
            np.linalg.slogdet(products)[1],
        )
        if (previous - log_determinants).max() < CONVERGED_DECREASE:
            break
    order = np.argsort(log_determinants)
    return list(points[order[np.diff(log_determinants[order], prepend=-np.inf) > DISTINCT_MINIMA]])


def _weightings(count: int) -> Floats:
    """Return a fixed set of positive definite matrices with varied eigenvectors and eigenvalues."""
    rng = np.random.default_rng(0)
    roots = rng.standard_normal((STARTS, count, count))
    roots *= 10 ** rng.uniform(*COLUMN_LOG_SCALES, (STARTS, 1, count))
    roots *= 10 ** rng.uniform(*ROW_LOG_SCALES, (STARTS, count, 1))
    weights: Floats = roots @ roots.swapaxes(1, 2) + STARTING_RIDGE * np.eye(count)
    return weights
