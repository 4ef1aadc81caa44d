"""Exact weights of the cone {z: rows @ z >= 0} for independent rows of length 1."""

import decimal
import math
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from hyptest._progress import progress_bar
from hyptest.errors import ConvergenceError, warn
from hyptest.numerics.arrays import Floats
from hyptest.numerics.weights.orthants import Numbers, face_angles

# The quadrature's nodes are multiplied by each refinement in turn, until the half sums are this accurate.
HALF_SUM_TOLERANCE = 2e-11
REFINEMENTS = (1.0, 1.5, 2.5)
# Bounds on the rows' smallest singular value: for working in floats, and for trusting the rows' last digits.
FLOAT_LIMIT = 1e-6
ROUNDING_LIMIT = 1e-9
# Rows that rounding has made exactly dependent are set this far apart.
SEPARATION = decimal.Decimal("1e-40")
# Digits for the factorisation, which must resolve SEPARATION squared, and those kept beyond cancellation.
DIGITS = 130
SPARE_DIGITS = 22
# Decimals are slow, and the work doubles with each row.
LARGEST_PRECISE = 16
# Rows are disturbed by a few units in the last place. The user is warned if a weight moves more than this.
ROW_ROUNDING = 4 * np.finfo(float).eps
SENSITIVE_CHANGE = 1e-6
# Setting up a bar would cost more than a small problem does.
LARGEST_QUIET = 12
NO_BAR: nullcontext[Callable[[int], object]] = nullcontext(lambda done: None)


def exact_weights(rows: Floats) -> Floats:
    """Entry k is the probability that the projection of a standard normal leaves k rows slack."""
    size = len(rows)
    if size == 1:
        return np.array([0.5, 0.5])
    if size == 2:  # Half the angle between the rows, in a form that is accurate near 0 and pi.
        half = math.atan2(math.hypot(*(rows[0] - rows[1])), math.hypot(*(rows[0] + rows[1])))
        return np.array([half / math.pi, 0.5, 0.5 - half / math.pi])
    left, singular, _ = np.linalg.svd(rows, full_matrices=False)
    if singular[-1] > FLOAT_LIMIT:
        weights = _kudo_sum(left * singular, _unit(left / singular))
        if weights is not None:
            return weights
    weights = _precise_weights(rows)
    if singular[-1] < ROUNDING_LIMIT:
        _warn_if_sensitive(rows, weights)
    return weights


def _kudo_sum(vectors: Numbers, duals: Numbers) -> Floats | None:
    """Wolak (1989, A.8), or None if the even and the odd weights do not each sum to 1/2.

    The recursion makes no use of that identity, and takes different paths for the two factors of a term.
    """
    size = len(vectors)
    sizes = np.bitwise_count(np.arange(2**size))
    for refinement in REFINEMENTS:
        with progress_bar(2 * 2**size, "Exact weights") if size > LARGEST_QUIET else NO_BAR as advance:
            # Reversing the table of angles takes the complement of each set.
            terms = face_angles(duals, refinement, advance) * face_angles(vectors, refinement, advance)[::-1]
        weights = np.bincount(sizes, terms).astype(np.float64)
        misses = [weights[::2].sum() - 0.5, weights[1::2].sum() - 0.5, min(weights.min(), 0.0)]
        if np.abs(misses).max() < HALF_SUM_TOLERANCE:
            return np.maximum(weights, 0.0)
    return None


def _precise_weights(rows: Floats) -> Floats:
    """Work out the geometry in long decimals. A thin cone's shape lies in its rows' smallest elements."""
    weights = None
    if len(rows) <= LARGEST_PRECISE:
        with decimal.localcontext(decimal.Context(prec=DIGITS)) as context:
            vectors = _unit(_cholesky(np.vectorize(decimal.Decimal, otypes=[object])(rows)))
            duals = _invert_lower(vectors).T
            context.prec = SPARE_DIGITS + np.abs(duals).max().adjusted()
            weights = _kudo_sum(+vectors, _unit(duals))
    if weights is None:
        raise ConvergenceError(
            f"These {len(rows)} inequalities are too nearly dependent for accurate exact weights. "
            "Drop those that almost repeat others, or use simulated weights or the Kodde-Palm bounds."
        )
    return weights


def _warn_if_sensitive(rows: Floats, weights: Floats) -> None:
    noise = np.random.default_rng(0).uniform(-1, 1, rows.shape) * ROW_ROUNDING
    change = np.abs(_precise_weights(rows * (1 + noise)) - weights).max()
    if change > SENSITIVE_CHANGE:
        warn(
            f"The inequalities are so nearly dependent that rounding error alone moves their weights by "
            f"about {change:.1g}. Put the parameters they compare on similar scales, or rely on the "
            "Kodde-Palm bounds."
        )


def _unit(vectors: Numbers) -> Numbers:
    unit: Numbers = vectors / np.sqrt((vectors**2).sum(axis=1, keepdims=True))
    return unit


def _cholesky(rows: Numbers) -> Numbers:
    rest = rows @ rows.T + SEPARATION**2 * np.eye(len(rows), dtype=object)
    factor: Numbers = np.zeros_like(rest)
    for j in range(len(rows)):
        factor[j:, j] = rest[j:, j] / rest[j, j].sqrt()
        rest = rest - np.outer(factor[:, j], factor[:, j])
    return factor


def _invert_lower(factor: Numbers) -> Numbers:
    inverse = np.eye(len(factor), dtype=object)
    for j in range(len(factor)):
        inverse[j] = (inverse[j] - factor[j, :j] @ inverse[:j]) / factor[j, j]
    return inverse
