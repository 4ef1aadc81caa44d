"""The solid angles of all faces of a simplicial cone, in one recursion.

Let F(S) be the share of their span that the vectors v[S] generate: the positive orthant probability of
N(0, inverse(M[S, S])), with M the vectors' Gram matrix. Write S as T and a last element p, and lift v[p]
out of the space by sqrt(tau). At tau = infinity it is orthogonal to the rest, and f(T) = F(T) / 2; at
tau = 0, f(T) = F(S). Plackett's (1954) identity along this path, with its sum over pairs factored, is

    d f(T) / d tau = sum over j in T of b[j] m(T - j) / (4 pi h(T)),
    m(T) = (F(T) - sum over j in T of b[j] f(T - j) / h(T - j)) / h(T)^2,

where h(T) is the distance of the lifted v[p] from the span of v[T], and b[j] is the component of v[p]
along the unit normal of the facet T - j within that span. No b depends on tau, so all sets of one size
take two sparse products and one quadrature. Sets are indexed by their bits.

scipy's multivariate normal probabilities are simulated, one orthant a call, and the weights need two for
every subset of the rows.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from hyptest.numerics.arrays import Floats, Integers

# Floats, or Decimals where the vectors are too nearly dependent for floats.
Numbers = NDArray[Any]

# The index tables double with each row, so only small ones are kept.
LARGEST_CACHED = 14
# Up to this many entries, building a sparse matrix would cost more than using it.
LARGEST_DENSE = 2000
# Quadrature nodes grow with the length of the path. The caller checks the result, and refines if need be.
FEWEST_NODES = 7
NODES_PER_UNIT = 4.5


@dataclass(frozen=True)
class _Level:
    """The sets of one size. Positions count within the level below."""

    sets: Integers
    without_last: Integers  # the set T
    members: Integers  # where each b[j] is in the flattened table of components
    facets: Integers  # the position of each T - j + p


def face_angles(vectors: Numbers, refinement: float, advance: Callable[[int], object]) -> Floats:
    """F(S) for every subset S of the rows of `vectors`, which are independent and of length 1."""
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
    """h(T)^2 at tau = 0, and the table of b[j], for every set T + p.

    Modified Gram-Schmidt for all sets at once: step p doubles the sets T, into those without and with p.
    The last axis runs over T.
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
    """tau + lowest at the nodes, and the matrix that integrates 4 pi df/dtau to each node and to tau = 0.

    With tau + lowest = (1 - lowest) / sinh(u)^2, every singularity lies pi / 2 off the real u axis, so the
    nodes needed grow only with the logarithm of the lowest height.
    """
    end = math.asinh(math.sqrt((1 - lowest) / lowest))
    nodes, cumulative = _gauss_rule(math.ceil(refinement * (FEWEST_NODES + NODES_PER_UNIT * end)))
    u = end * nodes
    lifts = (1 - lowest) / np.sinh(u) ** 2
    return lifts, cumulative * (-end * lifts / np.tanh(u) / (2 * math.pi))[:, None]


@lru_cache(maxsize=64)
def _gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes on (0, 1), and the map from values there to integrals up to each node and to 1."""
    nodes, weights = legendre.leggauss(count)
    coefficients = legendre.legvander(nodes, count - 1).T * weights * (np.arange(count) + 0.5)[:, None]
    integrals = legendre.legvander(np.append(nodes, 1.0), count) @ legendre.legint(coefficients, lbnd=-1)
    return (nodes + 1) / 2, np.ascontiguousarray(integrals.T / 2)


def _facet_matrix(components: Floats, facets: Integers, width: int) -> Any:
    count, terms = facets.shape
    if count * width <= LARGEST_DENSE:
        matrix = np.zeros((count, width))
        matrix[np.arange(count)[:, None], facets] = components
        return matrix

    from scipy.sparse import csr_array

    starts = np.arange(0, facets.size + 1, terms)
    return csr_array((components.ravel(), facets.ravel(), starts), shape=(count, width))


def _levels(size: int) -> Iterator[_Level]:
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
