"""The bounds and the confidence set under one set of assumptions, which is a union of polyhedra.

A value's p-value is the largest over the polyhedra. If the assumptions are linear in the target too, each
polyhedron is the same at every value, and convexity guides the search. If not, as where the target
multiplies a parameter, they are built again at each value and the whole line is searched.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

import hyptest.language.syntax as syntax
from hyptest._progress import progress_bar
from hyptest.errors import CovarianceError
from hyptest.inference.bounds.piece import END_TOLERANCE, NO_DISTANCE, PieceTest
from hyptest.inference.inversion import ConfidenceSet, Excess, Interval, invert_test, search_whole_line
from hyptest.language import BoundAssumptions, Expression, Restriction
from hyptest.language.piecewise import Piece, PiecewiseLinear
from hyptest.models.estimation import Estimation
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.projection import DeficientCovariance
from hyptest.numerics.subvector import Nearest, SubvectorSet

# The sizes among which the target's scale is sought, and the change in the distance that marks it.
_SIZES, _NOTICEABLE = (10.0 ** np.arange(-24, 25, 1.5)).tolist(), 0.1
# A value of the target at which no term is likely to vanish.
ORDINARY_VALUE = 0.371
# A search treats an infinite distance as this many standard errors.
FARTHEST = 1e12
# The estimated bounds are extrapolated from the values within this distance, and within twice it.
_NEARLY_ZERO = 1e-4
# The value that fits best is sought again within this share of itself.
_NEARBY = 1e-6


class UnionTest(ABC):
    """The test of each value of a target under assumptions, and what follows from it."""

    def __init__(self, estimation: Estimation, bound: BoundAssumptions, alpha: float) -> None:
        self.estimation, self.bound, self.alpha = estimation, bound, alpha

    @abstractmethod
    def tests_at(self, value: float) -> list[PieceTest]:
        """Return the test of each polyhedron, for this value."""

    @property
    @abstractmethod
    def confidence_set(self) -> ConfidenceSet:
        """The values that are not rejected."""

    @property
    @abstractmethod
    def estimated_set(self) -> ConfidenceSet:
        """The values that the assumptions allow if the parameters equal their estimates."""

    @property
    @abstractmethod
    def assumptions_pvalue(self) -> float:
        """The p-value of the hypothesis that the assumptions hold, whatever the target's value."""

    @property
    @abstractmethod
    def is_possible(self) -> bool:
        """Whether the assumptions hold at some parameters, however unlikely the covariance makes those."""

    @property
    def is_contradicted(self) -> bool:
        """Whether the data reject the assumptions themselves."""
        return self.assumptions_pvalue <= self.alpha

    def pvalue(self, value: float) -> float:
        return _largest_pvalue(self.tests_at(value), value)

    def excess(self, value: float) -> float:
        """Return a number that is positive where the value is rejected, and that suits a root search."""
        return min((test.excess(value) for test in self.tests_at(value)), default=FARTHEST)

    def nearest(self, value: float) -> Nearest | None:
        """Return the nearest point of the nearest polyhedron, or None if there is no polyhedron."""
        points = (test.nearest(value) for test in self.tests_at(value))
        return min(points, key=lambda point: point.distance, default=None)

    def distance(self, value: float) -> float:
        """Return the distance in standard errors from the estimates to the assumptions, kept finite."""
        return min(nearest.distance, FARTHEST) if (nearest := self.nearest(value)) else FARTHEST

    def _tests_of(self, pieces: Iterable[Piece]) -> list[PieceTest]:
        fit = self.estimation
        try:
            sets = [SubvectorSet.of(*piece, fit.theta, self._covariance) for piece in pieces]
        except DeficientCovariance:
            raise CovarianceError(
                "The covariance gives a negative variance to a combination of the parameters that the target "
                "and the assumptions use. Use another covariance, such as clusters in one dimension."
            ) from None
        return [PieceTest(fit, rows, self.alpha) for rows in sets]

    @cached_property
    def _covariance(self) -> Covariance:
        """The fit's covariance, if possible as a root with exact zeros for the parameters that it fixes."""
        covariance = self.estimation.covariance
        return covariance if covariance.is_indefinite else Covariance(covariance.positive_root())


def union_test(estimation: Estimation, bound: BoundAssumptions, alpha: float) -> UnionTest:
    """Split the assumptions into polyhedra, and return their test."""
    assumptions = PiecewiseLinear(bound, len(estimation.theta))
    if (pieces := assumptions.linear_pieces()) is None:
        return _CurvedUnion(estimation, bound, alpha, assumptions)
    return _LinearUnion(estimation, bound, alpha, pieces)


class _LinearUnion(UnionTest):
    """Assumptions that are linear in the parameters, the unknowns and the target together."""

    def __init__(
        self, estimation: Estimation, bound: BoundAssumptions, alpha: float, pieces: list[Piece]
    ) -> None:
        super().__init__(estimation, bound, alpha)
        self._tests = self._tests_of(pieces)

    def tests_at(self, value: float) -> list[PieceTest]:
        return self._tests

    @cached_property
    def confidence_set(self) -> ConfidenceSet:
        found = ConfidenceSet(())
        tests = [test for test in self._tests if test.may_accept]
        with progress_bar(len(tests), "Bounds") as advance:
            # The widest come first, since a polyhedron that can add no value needs no root search.
            for test in sorted(tests, key=lambda one: one.best_values[0] - one.best_values[1]):
                if not test.lies_within(found):
                    found = _union([*found.pieces, *test.accepted()])
                advance(1)
        return found

    @cached_property
    def estimated_set(self) -> ConfidenceSet:
        return _union(
            test.best_values for test in self._tests if test.alone.nearest().distance <= NO_DISTANCE
        )

    @cached_property
    def assumptions_pvalue(self) -> float:
        return _largest_pvalue([test.alone for test in self._tests], 0.0)

    @property
    def is_possible(self) -> bool:
        return any(test.alone.nearest().distance < np.inf for test in self._tests)


class _CurvedUnion(UnionTest):
    """Assumptions that are linear only once the target has a value."""

    def __init__(
        self, estimation: Estimation, bound: BoundAssumptions, alpha: float, assumptions: PiecewiseLinear
    ) -> None:
        super().__init__(estimation, bound, alpha)
        self._assumptions = assumptions
        self._tests: dict[float, list[PieceTest]] = {}
        self.tests_at(ORDINARY_VALUE)  # Any error in the assumptions then shows at once.

    def tests_at(self, value: float) -> list[PieceTest]:
        if value not in self._tests:
            self._tests[value] = self._tests_of(self._assumptions.pieces_at(value))
        return self._tests[value]

    @cached_property
    def _landmarks(self) -> list[float]:
        """Values that may end a narrow range: written numbers, linear assumptions' limits, the estimate."""
        trees = (tree for one in self.bound.conditions for tree in (one.left, one.right))
        sizes = {float(n.value) for tree in trees for n in syntax.walk(tree) if isinstance(n, syntax.Numeral)}
        linear = tuple(one for one in self.bound.conditions if self._linear_pieces((one,)) is not None)
        tests = self._tests_of(self._linear_pieces(linear) or ())
        possible = [test.rows for test in tests if test.alone.nearest().distance < np.inf]
        limits = [rows.extreme_target(sign) for rows in possible for sign in (-1, 1)]
        point = np.append(self.estimation.theta, np.zeros(len(self.bound.unknowns)))
        estimate = float(Expression(self.bound.target, len(point)).value(point))
        return sorted(filter(np.isfinite, {0.0, *sizes, *(-size for size in sizes), *limits, estimate}))

    def _linear_pieces(self, conditions: tuple[Restriction, ...]) -> list[Piece] | None:
        some = replace(self.bound, conditions=conditions)
        return PiecewiseLinear(some, len(self.estimation.theta)).linear_pieces()

    @cached_property
    def _unit(self) -> float:
        """A power of two near the least size of the target at which the distance responds to it."""
        for smaller, larger in pairwise(_SIZES):
            for sign in (-1, 1):
                near, far = sorted(self.distance(sign * size) for size in (smaller, larger))
                if _NOTICEABLE * (1 + near / 100) < far - near and far < FARTHEST:
                    return float(2 ** np.rint(np.log2(larger)))
        return 1.0

    @cached_property
    def _steps(self) -> list[float]:
        """Multiples of the unit, between which the distance is monotone."""
        from scipy.optimize import minimize_scalar

        with progress_bar(0, "Bounds") as advance:

            def statistic(steps: float) -> float:
                advance(1)
                return self.distance(steps * self._unit) ** 2  # The square has a smooth minimum.

            found = search_whole_line(statistic)
            # The scan finds a minimum to eight digits, which is too few beside a tiny standard error.
            best = min(found, key=statistic)
            shift = minimize_scalar(lambda x: statistic(best * (1 + x * _NEARBY)), bounds=(-1, 1)).x
        found.append(float(best * (1 + shift * _NEARBY)))
        return sorted({*found, *(value / self._unit for value in self._landmarks)})

    def _where(self, excess: Excess) -> list[Interval]:
        """Return the intervals where `excess` is not positive. An end at a landmark is made exact."""

        def exact(end: float) -> float:
            near = (one for one in self._landmarks if abs(one - end) <= 2 * END_TOLERANCE * self._unit)
            return next(near, end) + 0.0

        found = invert_test(excess, 0.0, self._unit, lambda _: self._steps, END_TOLERANCE / 10)
        return [(exact(low), exact(high)) for low, high in found.pieces]

    @cached_property
    def confidence_set(self) -> ConfidenceSet:
        return _union(self._where(self.excess))

    @cached_property
    def estimated_set(self) -> ConfidenceSet:
        near = self._where(lambda value: self.distance(value) - _NEARLY_ZERO)
        far = self._where(lambda value: self.distance(value) - 2 * _NEARLY_ZERO)
        pieces = []
        for inner in near:
            outer = next(one for one in far if one[0] <= inner[0] and inner[1] <= one[1])
            low, high = (2 * a - b if np.isfinite(b) else a for a, b in zip(inner, outer, strict=True))
            is_point = high - low < (inner[1] - inner[0]) / 100
            pieces.append(((low + high) / 2,) * 2 if is_point else (low, high))
        return _union(pieces)

    @cached_property
    def assumptions_pvalue(self) -> float:
        if self.estimated_set.pieces:
            return 1.0
        values = [steps * self._unit for steps in self._steps]
        return max(self.pvalue(min(values, key=criterion)) for criterion in (self.distance, self.excess))

    @property
    def is_possible(self) -> bool:
        return any(self.distance(steps * self._unit) < FARTHEST for steps in self._steps)


def _largest_pvalue(tests: list[PieceTest], value: float) -> float:
    """Return the largest p-value, and refine only those that could be it."""
    largest = 0.0
    for rough, test in sorted(((t.pvalue(value, is_exact=False), t) for t in tests), key=lambda p: -p[0]):
        if 2 * rough > largest and largest < 1:
            largest = max(largest, test.pvalue(value))
    return largest


def _union(intervals: Iterable[Interval]) -> ConfidenceSet:
    """Return the intervals as disjoint ones, in ascending order."""
    pieces: list[Interval] = []
    for low, high in sorted(intervals):
        if pieces and low <= pieces[-1][1]:
            pieces[-1] = (pieces[-1][0], max(float(high), pieces[-1][1]))
        else:
            pieces.append((float(low), float(high)))
    return ConfidenceSet(tuple(pieces))
