"""Wald distances to a set, and to each restriction's border: the points where it holds with equality."""

from dataclasses import dataclass, replace

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.inference.statistics.evaluation import ROUNDING
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.maximum import nearest_along
from hyptest.numerics.optimiser.singularity import clean_tangent
from hyptest.numerics.projection import shortest_step, standardise


@dataclass(frozen=True)
class Borders:
    """The distance in standard errors and the direction to each border, however a restriction is written."""

    margins: Floats
    """The distance to each border, with the sign of the restriction's value. Infinite if none was found."""
    normals: Floats
    """A unit vector at right angles to each border. Inner products give the margins' correlations."""
    points: dict[int, Floats]
    """For each nonlinear restriction, by its row, the nearest point of its border."""


def wald_projection(estimation: Estimation, constraints: Constraints, start: Floats) -> tuple[Floats, float]:
    """Return the point b of the set that minimises (b - start)' V^-1 (b - start), and that minimum.

    V is the fit's covariance.
    """
    with np.errstate(all="ignore"):
        values = constraints.values(start)
    if not constraints.violations(values).any():
        return start, 0.0
    if constraints.is_linear:
        standard = standardise(constraints.linear.rows, estimation.covariance)
        step = shortest_step(standard.rows, -values, constraints.is_equality).step
        point, distance = start + standard.back @ step, float(step @ step)
    else:
        optimum = nearest_along(start, estimation.covariance.positive_root(), constraints)
        point, distance = optimum.point, -2 * optimum.objective_value
    return point, distance if distance > ROUNDING else 0.0


def borders_of(estimation: Estimation, constraints: Constraints, start: Floats) -> Borders:
    """Return the distance and direction from `start` to each restriction's border.

    A nonlinear restriction is linearised at the nearest point of its own border.
    """
    root, points = estimation.covariance.positive_root(), {}
    normals, lengths = unit_rows(constraints.linear.rows @ root)
    with np.errstate(all="ignore"):
        values = constraints.values(start)
    margins = values / lengths
    for row in constraints.curves:
        own, sign = constraints.select([row]), 1.0 if values[row] >= 0 else -1.0
        other_side = own.complement() if sign > 0 and not own.is_equality[0] else own
        try:
            points[row], distance = wald_projection(estimation, other_side, start)
        except ConvergenceError:
            margins[row] = sign * np.inf
            continue
        margins[row] = sign * np.sqrt(distance)
        normals[row] = normals_at(estimation, own, points[row])[0]
    return Borders(margins, normals, points)


def normals_at(estimation: Estimation, constraints: Constraints, point: Floats) -> Floats:
    """Return each restriction's gradient at a point of the set, in standard errors, as a unit vector."""
    root = estimation.covariance.positive_root()
    return unit_rows(clean_tangent(constraints, point, root, estimation.theta).rows @ root)[0]


def as_inequalities(constraints: Constraints, origin: Floats | float = 0.0) -> Constraints:
    """Return the inequalities which say that each constraint's value is at least `origin`."""
    linear = constraints.linear
    moved = replace(linear, bounds=linear.bounds + origin, is_equality=np.zeros(len(linear), dtype=bool))
    return replace(constraints, linear=moved)
