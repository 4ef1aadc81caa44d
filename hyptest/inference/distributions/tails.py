"""Distributions of the squared distance from a normal estimate to a null that is narrow or curved.

The chi-bar-square distribution treats the null as a cone. For a short range, or a border that curves within a
few standard errors, that rejects too often, and one of these upper tails gives the p-value.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Protocol, Self

import numpy as np
from scipy import special

from hyptest.language.expression import Expression, values_and_gradients
from hyptest.numerics.arrays import Floats, Mask, zero_unless_finite
from hyptest.numerics.batch_projection import squared_distances
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.distributions.chibar import ChiBarSquare
from hyptest.numerics.distributions.tails import t_upper_tail
from hyptest.numerics.optimiser.constraints import Constraints, Piece, pieces_of
from hyptest.numerics.optimiser.feasibility import binding_rows
from hyptest.numerics.projection import standardise

# The usual distribution is kept unless at one of these levels it would reject this many times too often.
CHECKED_LEVELS, MATERIAL_EXCESS = (0.05, 0.2), 1.1
# The relative precision of a critical value.
PRECISION = 1e-10
# What is added to the name of a distribution that has been widened by a tail.
WIDENED = "adjusted for a narrow or curved H0"


class Tail(Protocol):
    """The upper tail of the distribution of a squared distance, measured in standard errors."""

    def sf(self, distance: float, df: float | None) -> float:
        """Return the probability of a squared distance at least this large.

        With `df`, the distance has been divided by an independent estimate of the variance, chi2(df) / df.
        """

    def simulation_error(self, distance: float, df: float | None) -> float:
        """Return the standard error of that probability, or 0 if it is exact."""
        return 0.0


@dataclass(frozen=True)
class RangeTail(Tail):
    """The tail for a range of one quantity, whose estimate can miss at either end when the truth is at one.

    P(D >= c) = P(t(df) >= sqrt(c)) + P(t(df) >= sqrt(c) + width)
    """

    width: float
    """The width of the range, in standard errors."""

    def sf(self, distance: float, df: float | None) -> float:
        beyond = np.sqrt(distance)
        return float(t_upper_tail(beyond, df) + t_upper_tail(beyond + self.width, df))


@dataclass(frozen=True)
class PointTail(Tail):
    """The tail of the distance to the true point: chi2(k), or k F(k, df), in k dimensions.

    The distance to a set is at most that to the true point in it, so this is conservative for any set.
    """

    dimension: int

    def sf(self, distance: float, df: float | None) -> float:
        return float(ChiBarSquare(np.eye(self.dimension + 1)[-1], df).sf(distance))


@dataclass(frozen=True, eq=False)
class SimulatedTail(Tail):
    """The tail from n simulated distances d: P(D >= c) = (1 + the number with d >= c) / (1 + n).

    With `df`, each draw counts for P(chi2(df) / df <= d / c) in place of 0 or 1.
    """

    distances: Floats
    ceiling: PointTail
    """An upper bound on the tail, which takes over at distances that too few draws reach."""

    def sf(self, distance: float, df: float | None) -> float:
        return min(self._share(distance, df), self.ceiling.sf(distance, df))

    def simulation_error(self, distance: float, df: float | None) -> float:
        """Return the binomial standard error, which overstates the error of these quasi-random draws."""
        if (share := self._share(distance, df)) > self.ceiling.sf(distance, df):
            return 0.0
        return float(np.sqrt(share * (1 - share) / len(self.distances)))

    def _share(self, distance: float, df: float | None) -> float:
        """Return the simulated probability of reaching this distance, before the ceiling is applied."""
        ratios = self.distances / distance
        reaching = ratios >= 1 if df is None else special.gammainc(df / 2, df * ratios / 2)
        return float((1 + reaching.sum()) / (1 + len(ratios)))


def is_material(tails: Iterable[Tail], usual_isf: Callable[[float], float]) -> bool:
    """Return whether any tail shows that a test with these critical values rejects noticeably too often."""
    return any(
        tail.sf(usual_isf(level), None) > MATERIAL_EXCESS * level
        for tail in tails
        for level in CHECKED_LEVELS
    )


def critical_value(sf: Callable[[float], float], alpha: float, least: float) -> float:
    """Return the value at or above `least` at which the tail probability `sf` falls to alpha."""
    from scipy.optimize import brentq

    if sf(least) <= alpha:
        return least
    far = 2 * least + 1
    while sf(far) > alpha:
        far *= 2
    return float(brentq(lambda value: sf(value) - alpha, least, far, rtol=PRECISION))


# A power of two, as Sobol points need. A p-value of 0.05 then has an error of 0.003 at most.
DRAWS = 4096
# With more restrictions the simulation would take minutes, and the bound for any set serves.
MOST_SIMULATED_ROWS = 100
# The number of trial draws, and the shares of them that the tangents must misjudge for a simulation to
# follow. Curvature moves the size of an inequality's test to first order, and an equality's only to second.
TRIAL_DRAWS, INEQUALITY_SHARE, EQUALITY_SHARE = 2000, 0.008, 0.03
# In standard errors along a line: where to look for a range's other end. A farther one adds under 1e-9.
LINE = np.append(1e-6, np.linspace(0.01, 6, 600))
# Keeps the draws apart from default_rng(seed), which may have generated the user's data.
STREAM = 1991
# Each piece is a search of its own. With more, the set is searched whole.
MOST_PIECES = 8


@dataclass(frozen=True)
class NormalExperiment:
    """A normal estimate whose true value is a point of the null, for simulating its distance to the null.

    The estimate is `anchor + back @ z` for a standard normal z. The methods take points as values of z.
    """

    constraints: Constraints
    """The restrictions of the null, with the equalities first."""
    anchor: Floats
    """The true parameters, which satisfy the null."""
    back: Floats
    """A square root of the covariance, in the directions that the restrictions involve."""
    seed: int

    @classmethod
    def at(cls, anchor: Floats, constraints: Constraints, covariance: Covariance, seed: int) -> Self:
        """Return the experiment with this true value and covariance, on axes unaffected by the wording."""
        root, rng = covariance.positive_root(), np.random.default_rng(STREAM)
        probes = (
            anchor + rng.standard_normal((len(constraints.curved_parameters) + 1, root.shape[1])) @ root.T
        )
        with np.errstate(all="ignore"):
            rows = zero_unless_finite(np.vstack([constraints.jacobian(at) for at in (anchor, *probes)]))
        basis = standardise(rows @ root, Covariance(np.eye(root.shape[1]))).back
        rotation, triangle = np.linalg.qr(
            basis.T @ np.random.default_rng(STREAM).standard_normal(basis.shape)
        )
        back = root @ basis @ (rotation * np.sign(np.diag(triangle)))
        return cls(constraints.equalities() + constraints.inequalities(), anchor, back, seed)

    @property
    def dimension(self) -> int:
        return int(self.back.shape[1])

    def tail(self) -> Tail | None:
        """Return the tail of the squared distance to the null, or None if the chi-bar-square is accurate."""
        if self.dimension == 1:
            return self._range_tail()
        if not self._leaves_tangents(self.constraints.is_equality):
            return None
        if len(self.constraints) > MOST_SIMULATED_ROWS:
            return PointTail(self.dimension)
        return SimulatedTail(self.distances(), PointTail(self.dimension))

    def one_sided_tail(self) -> Tail | None:
        """Return the tail of the one-sided statistic, or None where the chi-bar-square is accurate.

        That statistic is the rise in the squared distance when all the inequalities bind, as they do at the
        anchor.
        """
        if len(self.constraints) == 1:
            return replace(self, constraints=self.constraints.complement()).tail()
        if not self._leaves_tangents(np.ones(len(self.constraints), dtype=bool), INEQUALITY_SHARE):
            return None
        all_binding = replace(self, constraints=self.constraints.binding(range(len(self.constraints))))
        rises = all_binding.distances() - self.distances()
        return SimulatedTail(np.maximum(rises, 0.0), PointTail(self.dimension))

    def linearised(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the restrictions' values and Jacobians at each of these values of z."""
        linear = self.constraints.linear
        rows = linear.rows @ self.back
        values = linear.slack(self.anchor) + points @ rows.T
        if self.constraints.is_linear:
            return values, rows
        jacobians = np.repeat(rows[None], len(points), axis=0)
        for row, curve in self.constraints.curves.items():
            assert isinstance(curve.function, Expression)
            parameters = {
                index: self.anchor[index] + points @ self.back[index] for index in curve.function.indices
            }
            own, slopes = values_and_gradients(curve.function, parameters)
            values[:, row] += curve.sign * own
            for index, slope in slopes.items():
                jacobians[:, row] += curve.sign * np.outer(slope, self.back[index])
        return values, jacobians

    def _is_inside(self, points: Floats) -> Mask:
        """Return whether each point satisfies all the inequalities."""
        with np.errstate(all="ignore"):
            return np.asarray((self.linearised(points)[0] >= 0).all(axis=1))

    def _range_tail(self) -> RangeTail | None:
        """Return the tail for a null in one dimension that is a range, or None for a point or a half-line."""
        from scipy.optimize import bisect

        if self.constraints.is_equality.any():
            return None
        sides = {sign: self._is_inside(sign * LINE[:, None]) for sign in (1.0, -1.0)}
        sign = max(sides, key=lambda side: bool(sides[side][0]))
        if sides[sign].all():
            return None
        if not (first_outside := int(sides[sign].argmin())):
            return RangeTail(0.0)

        def side(distance: float) -> float:
            return float(self._is_inside(np.array([[sign * distance]]))[0]) - 0.5

        return RangeTail(float(bisect(side, LINE[first_outside - 1], LINE[first_outside])))

    def _leaves_tangents(self, counts_both_sides: Mask, least_share: float | None = None) -> bool:
        """Return whether the tangents at the anchor misjudge enough trial draws for a simulation to be
        needed.

        A draw is misjudged if it violates a restriction that is slack at the anchor or whose tangent it
        satisfies. For the rows in `counts_both_sides`, the opposite mistake counts too.
        """
        points = np.random.default_rng(STREAM).standard_normal((TRIAL_DRAWS, self.dimension))
        with np.errstate(all="ignore"):
            binds = binding_rows(self.constraints, self.anchor, self.back)
            tangents = zero_unless_finite(self.constraints.jacobian(self.anchor)) @ self.back
            holds = self.linearised(points)[0] >= 0
        seems_to_hold = ~binds | (points @ tangents.T >= 0)
        misplaced = (seems_to_hold != holds) & (seems_to_hold | counts_both_sides)
        if least_share is None:
            least_share = EQUALITY_SHARE if counts_both_sides.all() else INEQUALITY_SHARE
        return bool(misplaced.any(axis=1).mean() > least_share)

    @cached_property
    def _draws(self) -> Floats:
        """Return quasi-random z, each with its negative, so both ends of a symmetric set give one tail."""
        from scipy.stats import qmc

        sobol = qmc.Sobol(self.dimension, rng=np.random.default_rng([STREAM, self.seed]), bits=64)
        half = special.ndtri(sobol.random(DRAWS // 2))
        return np.vstack([half, -half])

    def distances(self) -> Floats:
        """Return each draw's squared distance to the null. Each piece is searched apart, as no search
        crosses a pole or kink.
        """
        distances: Floats = np.sum(self._draws**2, axis=1)
        for piece in _pieces(self.constraints):
            equalities = piece.equalities()
            own = replace(self, constraints=equalities + piece.inequalities())
            distances = np.fmin(distances, squared_distances(self._draws, own.linearised, len(equalities)))
        return distances


def _pieces(constraints: Constraints) -> list[Constraints]:
    """Split a set into smooth pieces at its zero denominators and kinks, unless that gives too many."""
    unions = [pieces_of(constraints, row) or [Piece(constraints.select([row]))] for row in constraints.curves]
    if math.prod(map(len, unions)) > MOST_PIECES:
        return [constraints]
    linear = Piece(constraints.select(constraints.linear_rows))
    return [sum(choice, linear).constraints for choice in product(*unions)]
