"""Laws of the squared distance from a normal estimate to a set that is not a cone."""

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

# A usual law stands unless its test at one of these levels would reject this many times too often.
CHECKED_LEVELS, MATERIAL_EXCESS = (0.05, 0.2), 1.1
# Of a critical value, relative to its size.
PRECISION = 1e-10
# Follows the name of a usual law.
WIDENED = "widened for the shape of the null"


class Tail(Protocol):
    """With `df`, the squared distance is divided by an independent estimate of the variance."""

    def sf(self, distance: float, df: float | None) -> float: ...

    def simulation_error(self, distance: float, df: float | None) -> float:
        return 0.0


@dataclass(frozen=True)
class RangeTail(Tail):
    """From one end of a range on a line, the estimate can also miss it at the other end."""

    width: float
    """In standard errors."""

    def sf(self, distance: float, df: float | None) -> float:
        beyond = np.sqrt(distance)
        return float(t_upper_tail(beyond, df) + t_upper_tail(beyond + self.width, df))


@dataclass(frozen=True)
class PointTail(Tail):
    """The distance to a set is at most that to the true point in it, so this is valid for any set."""

    dimension: int

    def sf(self, distance: float, df: float | None) -> float:
        return float(ChiBarSquare(np.eye(self.dimension + 1)[-1], df).sf(distance))


@dataclass(frozen=True, eq=False)
class SimulatedTail(Tail):
    distances: Floats
    ceiling: PointTail
    """It takes over where the draws are too few to reach."""

    def sf(self, distance: float, df: float | None) -> float:
        return min(self._share(distance, df), self.ceiling.sf(distance, df))

    def simulation_error(self, distance: float, df: float | None) -> float:
        """That of independent draws. These are spread more evenly, so the true error is smaller."""
        if (share := self._share(distance, df)) > self.ceiling.sf(distance, df):
            return 0.0
        return float(np.sqrt(share * (1 - share) / len(self.distances)))

    def _share(self, distance: float, df: float | None) -> float:
        ratios = self.distances / distance
        reaching = ratios >= 1 if df is None else special.gammainc(df / 2, df * ratios / 2)
        return float((1 + reaching.sum()) / (1 + len(ratios)))


def is_material(tails: Iterable[Tail], usual_isf: Callable[[float], float]) -> bool:
    """Whether the large-sample law with these critical values is too far from any of the tails to use."""
    return any(
        tail.sf(usual_isf(level), None) > MATERIAL_EXCESS * level
        for tail in tails
        for level in CHECKED_LEVELS
    )


def critical_value(sf: Callable[[float], float], alpha: float, least: float) -> float:
    """Where a tail probability falls to alpha, at or above `least`."""
    from scipy.optimize import brentq

    if sf(least) <= alpha:
        return least
    far = 2 * least + 1
    while sf(far) > alpha:
        far *= 2
    return float(brentq(lambda value: sf(value) - alpha, least, far, rtol=PRECISION))


# MERGED: The law of the distance to the null's own set, where its tangent cone is a poor stand-in for it.

# A power of two, as Sobol points need. A p-value of 0.05 then has an error of 0.003 at most.
DRAWS = 4096
# With more restrictions the simulation would take minutes, and the bound for any set serves.
MOST_SIMULATED_ROWS = 100
# A first look takes so many draws, and goes no further if the tangents misplace under these shares of them.
# Curvature moves the size of an inequality's test to first order, and an equality's only to second.
TRIAL_DRAWS, INEQUALITY_SHARE, EQUALITY_SHARE = 2000, 0.008, 0.03
# In standard errors along a line: where to look for a range's other end. A farther one adds under 1e-9.
LINE = np.append(1e-6, np.linspace(0.01, 6, 600))
# Keeps the draws apart from default_rng(seed), which may have generated the user's data.
STREAM = 1991
# Each piece is a search of its own. With more, the set is searched whole.
MOST_PIECES = 8


@dataclass(frozen=True)
class NormalExperiment:
    """An estimate is `anchor + back @ z` for a standard normal z, and `anchor` is in the set."""

    constraints: Constraints
    """Equalities first."""
    anchor: Floats
    back: Floats
    seed: int

    @classmethod
    def at(cls, anchor: Floats, constraints: Constraints, covariance: Covariance, seed: int) -> Self:
        """In the directions that the restrictions can see, on axes that do not depend on their wording."""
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
        """Of the squared distance to the set. None where the law of its tangent cone serves."""
        if self.dimension == 1:
            return self._range_tail()
        if not self._leaves_tangents(self.constraints.is_equality):
            return None
        if len(self.constraints) > MOST_SIMULATED_ROWS:
            return PointTail(self.dimension)
        return SimulatedTail(self.distances(), PointTail(self.dimension))

    def one_sided_tail(self) -> Tail | None:
        """Of the rise in that distance when all the inequalities bind, as they do at the anchor."""
        if len(self.constraints) == 1:
            return replace(self, constraints=self.constraints.complement()).tail()
        if not self._leaves_tangents(np.ones(len(self.constraints), dtype=bool), INEQUALITY_SHARE):
            return None
        all_binding = replace(self, constraints=self.constraints.binding(range(len(self.constraints))))
        rises = all_binding.distances() - self.distances()
        return SimulatedTail(np.maximum(rises, 0.0), PointTail(self.dimension))

    def linearised(self, points: Floats) -> tuple[Floats, Floats]:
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
        with np.errstate(all="ignore"):
            return np.asarray((self.linearised(points)[0] >= 0).all(axis=1))

    def _range_tail(self) -> RangeTail | None:
        """On a line, an equality is a point, and inequalities are a range from the anchor."""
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
        """Whether enough draws violate a restriction whose tangent they satisfy, or that is slack."""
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
        """Each with its opposite, so that a symmetric set gives one law at both its ends."""
        from scipy.stats import qmc

        sobol = qmc.Sobol(self.dimension, rng=np.random.default_rng([STREAM, self.seed]), bits=64)
        half = special.ndtri(sobol.random(DRAWS // 2))
        return np.vstack([half, -half])

    def distances(self) -> Floats:
        """To the anchor or the nearest piece of the set, since no search crosses a pole or a kink."""
        distances: Floats = np.sum(self._draws**2, axis=1)
        for piece in _pieces(self.constraints):
            equalities = piece.equalities()
            own = replace(self, constraints=equalities + piece.inequalities())
            distances = np.fmin(distances, squared_distances(self._draws, own.linearised, len(equalities)))
        return distances


def _pieces(constraints: Constraints) -> list[Constraints]:
    unions = [pieces_of(constraints, row) or [Piece(constraints.select([row]))] for row in constraints.curves]
    if math.prod(map(len, unions)) > MOST_PIECES:
        return [constraints]
    linear = Piece(constraints.select(constraints.linear_rows))
    return [sum(choice, linear).constraints for choice in product(*unions)]
