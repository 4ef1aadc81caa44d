"""Exact chi-bar-square weights of the cone {z: rows @ z >= 0}, for independent rows of length 1.

Each weight is a sum of products of two normal orthant probabilities, with a term for each subset of the rows.
scipy simulates such probabilities one at a time. Here one recursion gives them all, as follows.

Let F(S) be the share of their span that the vectors v[S] generate: the positive orthant probability of
N(0, inverse(M[S, S])), with M the vectors' Gram matrix. Write S as T and a last element p, and lift v[p]
out of the space by sqrt(tau). At tau = infinity it is orthogonal to the rest, and f(T) = F(T) / 2; at
tau = 0, f(T) = F(S). Plackett's (1954) identity along this path, with its sum over pairs factored, is

    d f(T) / d tau = sum over j in T of b[j] m(T - j) / (4 pi h(T)),
    m(T) = (F(T) - sum over j in T of b[j] f(T - j) / h(T - j)) / h(T)^2,

where h(T) is the distance of the lifted v[p] from the span of v[T], and b[j] is the component of v[p] along
the unit normal of the facet T - j within that span. No b depends on tau, so all sets of one size take two
sparse products and one quadrature. Sets are indexed by their bits.
"""

import decimal
import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from hyptest._progress import progress_bar
from hyptest.errors import ConvergenceError, warn
from hyptest.numerics.arrays import Floats, Integers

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
# The most rows that are handled in decimals, which are slow. The work doubles with each row.
LARGEST_PRECISE = 16
# Rows are disturbed by a few units in the last place. The user is warned if a weight moves more than this.
ROW_ROUNDING = 4 * np.finfo(float).eps
SENSITIVE_CHANGE = 1e-6
# With no more rows than this, a progress bar would cost more than the computation.
LARGEST_QUIET = 12
NO_BAR: nullcontext[Callable[[int], object]] = nullcontext(lambda done: None)

# Floats, or Decimals where the vectors are too nearly dependent for floats.
Numbers = NDArray[Any]

# The index tables double with each row, so only small ones are kept.
LARGEST_CACHED = 14
# Up to this many entries, building a sparse matrix would cost more than using it.
LARGEST_DENSE = 2000
# Quadrature nodes grow with the length of the path. The caller checks the result, and refines if need be.
FEWEST_NODES = 7
NODES_PER_UNIT = 4.5


def exact_weights(rows: Floats) -> Floats:
    """Return the chi-bar-square weights of independent rows of length 1.

    Entry k is the probability that the projection of a standard normal on the cone leaves k rows slack.
    """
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
    """Return the weights by Kudo's formula (Wolak 1989, A.8), or None if they fail a check of accuracy.

    Weight k sums, over the subsets S of size k, F(S) for the dual vectors times F(not S) for the vectors. The
    check is that the even and the odd weights each sum to 1/2. It is a real check: the recursion makes no use
    of that identity, and takes different paths for the two factors of a term.
    """
    size = len(vectors)
    sizes = np.bitwise_count(np.arange(2**size))
    for refinement in REFINEMENTS:
        with progress_bar(2 * 2**size, "Exact weights") if size > LARGEST_QUIET else NO_BAR as advance:
            # Reversing the table of angles takes the complement of each set.
            terms = (
                _face_angles(duals, refinement, advance) * _face_angles(vectors, refinement, advance)[::-1]
            )
        weights = np.bincount(sizes, terms).astype(np.float64)
        misses = [weights[::2].sum() - 0.5, weights[1::2].sum() - 0.5, min(weights.min(), 0.0)]
        if np.abs(misses).max() < HALF_SUM_TOLERANCE:
            return np.maximum(weights, 0.0)
    return None


def _precise_weights(rows: Floats) -> Floats:
    """Return the weights of nearly dependent rows, computing their geometry in high-precision decimals."""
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
    """Warn if changing the rows by rounding error visibly changes the weights."""
    noise = np.random.default_rng(0).uniform(-1, 1, rows.shape) * ROW_ROUNDING
    change = np.abs(_precise_weights(rows * (1 + noise)) - weights).max()
    if change > SENSITIVE_CHANGE:
        warn(
            f"The inequalities are so nearly dependent that rounding error alone moves their weights by "
            f"about {change:.1g}. Put the parameters they compare on similar scales, or rely on the "
            "Kodde-Palm bounds."
        )


def _unit(vectors: Numbers) -> Numbers:
    """Return the vectors scaled to length 1. They may be floats or decimals."""
    unit: Numbers = vectors / np.sqrt((vectors**2).sum(axis=1, keepdims=True))
    return unit


def _cholesky(rows: Numbers) -> Numbers:
    """Return the Cholesky factor of `rows @ rows.T` in decimals, with a tiny ridge against singularity."""
    rest = rows @ rows.T + SEPARATION**2 * np.eye(len(rows), dtype=object)
    factor: Numbers = np.zeros_like(rest)
    for j in range(len(rows)):
        factor[j:, j] = rest[j:, j] / rest[j, j].sqrt()
        rest = rest - np.outer(factor[:, j], factor[:, j])
    return factor


def _invert_lower(factor: Numbers) -> Numbers:
    """Return the inverse of a lower triangular matrix of decimals."""
    inverse = np.eye(len(factor), dtype=object)
    for j in range(len(factor)):
        inverse[j] = (inverse[j] - factor[j, :j] @ inverse[:j]) / factor[j, j]
    return inverse


@dataclass(frozen=True)
class _Level:
    """Index tables for all the subsets of one size. Positions count among the subsets one smaller."""

    sets: Integers
    without_last: Integers  # the set T
    members: Integers  # where each b[j] is in the flattened table of components
    facets: Integers  # the position of each T - j + p


def _face_angles(vectors: Numbers, refinement: float, advance: Callable[[int], object]) -> Floats:
    """Return the orthant probability F(S) for every subset S of the independent unit `vectors`.

    `refinement` multiplies the number of quadrature nodes, and `advance` reports progress.
    """
    size = len(vectors)
    squared_heights, components = _geometry(vectors)
    lowest = min(float(squared_heights.min()), 0.5)
    lifts, integrate = _path(lowest, refinement)
    angles = np.ones(2**size)
    singles = 1 << np.arange(size)
    angles[singles] = 0.5
    moments = np.tile(1 / (1 - lowest + lifts), (size, 1))
    ratios = np.sqrt(moments) / 2
    for level in _cached_levels(size) if size <= LARGEST_CACHED else _levels(size):
        facet_sums = _facet_matrix(components.take(level.members), level.facets, len(moments))
        inverse_squares = 1 / ((squared_heights[level.sets] - lowest)[:, None] + lifts)
        inverse_heights = np.sqrt(inverse_squares)
        base = angles[level.without_last][:, None]
        lifted = base / 2 + (facet_sums @ moments * inverse_heights) @ integrate
        angles[level.sets] = lifted[:, -1]
        moments = (base - facet_sums @ ratios) * inverse_squares
        ratios = lifted[:, :-1] * inverse_heights
        advance(len(level.sets))
    advance(size + 1)
    return angles


def _geometry(vectors: Numbers) -> tuple[Floats, Floats]:
    """Return h(T)^2 at tau = 0, and the table of b[j], for every set T + p (see the module's docstring).

    This is modified Gram-Schmidt for all sets at once: step p doubles the sets T, into those without and with
    p. The last axis runs over T.
    """
    size, dimension = vectors.shape
    squared_heights, components = np.ones(2**size), np.zeros((size - 1, 2**size))
    # For each vector still to come: its residual from the span of T, then minus its coefficients on T.
    state = np.concatenate([vectors, np.zeros((size, size), dtype=vectors.dtype)], axis=1)[:, :, None]
    inverse_diagonal = np.zeros((size, 1), dtype=vectors.dtype)
    for p in range(size):
        pivot, later = state[0], state[1:]
        squared = (pivot[:dimension] ** 2).sum(axis=0)
        squared_heights[2**p : 2 ** (p + 1)] = squared
        # The diagonal is at least 1 for members of T, and 0 for the rest, whose components are not used.
        normals = np.sqrt(np.maximum(inverse_diagonal[:p].astype(np.float64), 0.5))
        components[:p, 2**p : 2 ** (p + 1)] = -pivot[dimension : dimension + p].astype(np.float64) / normals
        if len(later):
            pivot[dimension + p] = 1
            slopes = (later[:, :dimension] * pivot[:dimension]).sum(axis=1, keepdims=True) / squared
            state = np.concatenate([later, later - slopes * pivot], axis=2)
            grown = inverse_diagonal + pivot[dimension:] ** 2 / squared
            inverse_diagonal = np.concatenate([inverse_diagonal, grown], axis=1)
    return squared_heights, components


def _path(lowest: float, refinement: float) -> tuple[Floats, Floats]:
    """Return tau + lowest at the quadrature nodes, and the matrix that integrates along the path.

    The matrix turns 4 pi df/dtau at the nodes into the change in f up to each node and up to tau = 0. With
    tau + lowest = (1 - lowest) / sinh(u)^2, every singularity lies pi / 2 off the real u axis, so the nodes
    needed grow only with the logarithm of `lowest`, the smallest squared height.
    """
    end = math.asinh(math.sqrt((1 - lowest) / lowest))
    nodes, cumulative = _gauss_rule(math.ceil(refinement * (FEWEST_NODES + NODES_PER_UNIT * end)))
    u = end * nodes
    lifts = (1 - lowest) / np.sinh(u) ** 2
    return lifts, cumulative * (-end * lifts / np.tanh(u) / (2 * math.pi))[:, None]


@lru_cache(maxsize=64)
def _gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes on (0, 1), and the map from values there to cumulative integrals.

    The integrals run from 0 to each node and to 1.
    """
    nodes, weights = legendre.leggauss(count)
    coefficients = legendre.legvander(nodes, count - 1).T * weights * (np.arange(count) + 0.5)[:, None]
    integrals = legendre.legvander(np.append(nodes, 1.0), count) @ legendre.legint(coefficients, lbnd=-1)
    return (nodes + 1) / 2, np.ascontiguousarray(integrals.T / 2)


def _facet_matrix(components: Floats, facets: Integers, width: int) -> Any:
    """Return the matrix that sums b[j] times a value over each set's facets. It is sparse if large."""
    count, terms = facets.shape
    if count * width <= LARGEST_DENSE:
        matrix = np.zeros((count, width))
        matrix[np.arange(count)[:, None], facets] = components
        return matrix

    from scipy.sparse import csr_array

    starts = np.arange(0, facets.size + 1, terms)
    return csr_array((components.ravel(), facets.ravel(), starts), shape=(count, width))


def _levels(size: int) -> Iterator[_Level]:
    """Yield the index tables for the subsets of size 2, 3, and so on up to `size`."""
    sizes = np.bitwise_count(np.arange(2**size))
    position = np.zeros(2**size, dtype=np.intp)
    position[sizes == 1] = np.arange(size)
    elements = np.arange(size)[:, None]
    for count in range(2, size + 1):
        sets = np.flatnonzero(sizes == count)
        position[sets] = np.arange(len(sets))
        last = np.frexp(sets)[1].astype(np.intp) - 1
        without_last = sets ^ (1 << last)
        earlier = elements[position[without_last]]
        facets = position[sets[:, None] ^ (1 << earlier)]
        yield _Level(sets, without_last, (earlier << size) + sets[:, None], facets)
        elements = np.column_stack([earlier, last])


@lru_cache(maxsize=LARGEST_CACHED)
def _cached_levels(size: int) -> tuple[_Level, ...]:
    return tuple(_levels(size))
