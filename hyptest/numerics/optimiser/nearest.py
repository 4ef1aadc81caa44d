"""The nearest point of a set in the metric of a covariance, which may be singular or indefinite."""

from dataclasses import replace

import numpy as np

from hyptest.numerics.arrays import Floats, zero_unless_finite
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.maximum import Optimum, maximise
from hyptest.numerics.optimiser.quadratic import Quadratic
from hyptest.numerics.polyhedron import Polyhedron
from hyptest.numerics.projection import DeficientCovariance, projection_root

# Of a root with unit rows: between the square root of the least eigenvalue that is kept, and its error.
NO_MOVE = 1e-9


def nearest_point(centre: Floats, covariance: Covariance, constraints: Constraints) -> Optimum:
    """The point that minimises the Wald distance, with minus half of that distance.

    Nothing is repaired: the covariance is used only on what the constraints involve, as the Wald statistic
    uses it. Raises DeficientCovariance if it is not positive there.
    """
    slopes = zero_unless_finite(constraints.jacobian(centre))
    if not (covariance.of(slopes[slopes.any(axis=1)]).std_errors() > 0).all():
        raise DeficientCovariance("a restriction has no positive variance")
    involved = np.vstack([constraints.linear.rows, np.eye(len(centre))[constraints.curved_parameters]])
    try:
        root = projection_root(involved, covariance)
    except DeficientCovariance:
        # A curved set then has no nearest point. Move as the projection on its tangent does.
        root = projection_root(slopes, covariance)
    root[np.linalg.norm(root, axis=1) < NO_MOVE * np.linalg.norm(covariance.root, axis=1)] = 0.0
    return _within_span(Quadratic(centre, root), constraints)


def nearest_along(centre: Floats, root: Floats, constraints: Constraints) -> Optimum:
    """The same among the points `centre + root @ z`, where the root may lack some directions."""
    quadratic = Quadratic(centre, root)
    if quadratic.is_definite:
        return maximise(quadratic, constraints, centre)
    return _within_span(quadratic, constraints)


def _within_span(quadratic: Quadratic, constraints: Constraints) -> Optimum:
    """A search may start anywhere, so the directions that the root lacks are closed by equalities."""
    centre, used = quadratic.centre, sorted(constraints.parameters)
    unit, lengths = unit_rows(quadratic.root[used])
    axes, sizes, moves = np.linalg.svd(unit)
    rank = np.count_nonzero(sizes > NO_MOVE)
    closed = np.zeros((len(used) - rank, len(centre)))
    closed[:, used] = axes[:, rank:].T / lengths
    equalities = Constraints(Polyhedron(closed, closed @ centre, np.ones(len(closed), dtype=bool)))
    square = np.eye(len(centre))
    square[np.ix_(used, used)] = lengths[:, None] * axes * np.append(sizes[:rank], np.ones(len(closed)))
    optimum = maximise(Quadratic(centre, square), constraints + equalities, centre)

    z = axes[:, :rank].T @ ((optimum.point - centre)[used] / lengths) / sizes[:rank]
    point = centre + quadratic.root @ (moves[:rank].T @ z)
    point[used] = optimum.point[used]
    return replace(optimum, point=point)
