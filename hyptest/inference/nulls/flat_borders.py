"""Restrictions whose border is flat although no algebra shows it, as that of exp(a) >= exp(b) is."""

from collections.abc import Sequence

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.language import Restriction
from hyptest.language.batch import values_and_gradients
from hyptest.models.restrictions import constraints_of, signs_of
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.quadratic import Quadratic
from hyptest.numerics.polyhedron import Polyhedron
from hyptest.numerics.projection import standardise

# In standard errors. An estimate goes this far once in a billion samples, so no test can see beyond it.
OUT_OF_REACH = 6.0
# Points around each estimate, and along the border's normal, at which the restriction is tried.
PROBES = 200
# In standard errors: the border must stay this close to a plane.
FLATNESS = 1e-7
# A plane found by a search has about this many right digits, and rounding to them recovers typed numbers.
DIGITS = 11


def flat_form(restriction: Restriction, points: Sequence[Floats], root: Floats) -> Polyhedron | None:
    """The plane, half-space or range that agrees with the restriction within reach of these points."""
    with np.errstate(all="ignore"):
        if (plane := _tangent_plane(restriction, points[-1], root)) is None:
            return None
        probes = _probes(restriction, points, root)
        if _agrees(restriction, plane, probes, root):
            return plane
        both_ends = None if plane.is_equality[0] else _with_other_end(restriction, plane, points[-1], root)
        return both_ends if both_ends and _agrees(restriction, both_ends, probes, root) else None


def _values(restriction: Restriction, points: Floats) -> Floats:
    """Not negative where an inequality holds."""
    deviation = restriction.deviation
    values, _ = values_and_gradients(deviation, {index: points[:, index] for index in deviation.indices})
    signed: Floats = signs_of([restriction]) * values
    return signed


def _tangent_plane(restriction: Restriction, near: Floats, root: Floats) -> Polyhedron | None:
    constraint = constraints_of([restriction], len(near))
    try:
        border = maximise_locally(Quadratic(near, root), constraint.binding([0]), [near]).point
    except ConvergenceError:
        return None
    (slopes,) = constraint.jacobian(border)
    if not (np.isfinite(slopes).all() and (slopes @ root).any()):
        return None
    row = np.array([_rounded(slope) for slope in slopes / abs(slopes[np.flatnonzero(slopes)[0]])])
    return Polyhedron(row[None], np.array([_level(row, border)]), constraint.is_equality)


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def _level(row: Floats, point: Floats) -> float:
    level = float(row @ point)
    return _rounded(level) if abs(level) > 10.0**-DIGITS * (np.abs(row) @ np.abs(point)) else 0.0


def _unit_step(row: Floats, root: Floats) -> Floats:
    """The shortest move that raises the row by one standard error."""
    step: Floats = root @ unit_rows((row @ root)[None])[0][0]
    return step


def _onto(plane: Polyhedron, points: Floats, root: Floats) -> Floats:
    step = _unit_step(plane.rows[0], root)
    distances: Floats = (points @ plane.rows[0] - plane.bounds[0]) / (plane.rows[0] @ step)
    return points - np.outer(distances, step)


def _probes(restriction: Restriction, points: Sequence[Floats], root: Floats) -> Floats:
    parameters = root[list(restriction.deviation.indices)]
    back = root @ standardise(parameters, Covariance(np.eye(root.shape[1]))).back
    directions = unit_rows(np.random.default_rng(0).standard_normal((PROBES, back.shape[1])))[0]
    moves = np.linspace(0, OUT_OF_REACH, PROBES + 1)[1:, None] * directions @ back.T
    return np.vstack([point + moves for point in points])


def _agrees(restriction: Restriction, form: Polyhedron, probes: Floats, root: Floats) -> bool:
    """At the probes, and just either side of each plane beside them."""
    beside = [
        _onto(form.select([row]), probes, root) + side * FLATNESS * _unit_step(form.rows[row], root)
        for row in range(len(form))
        for side in (1, -1)
    ]
    points = np.vstack([probes, *beside])
    values, is_inside = _values(restriction, points), (points @ form.rows.T > form.bounds).all(axis=1)
    return bool(np.where(is_inside, values > 0, values < 0).all())


def _with_other_end(
    restriction: Restriction, plane: Polyhedron, near: Floats, root: Floats
) -> Polyhedron | None:
    from scipy.optimize import brentq

    row, start = plane.rows[0], _onto(plane, near[None], root)[0]
    step = _unit_step(row, root)
    distances = np.geomspace(FLATNESS, 3 * OUT_OF_REACH, PROBES)
    values = _values(restriction, start + np.outer(distances, step))
    outside = int(np.argmin(values > 0))
    if not (outside and values[outside] <= 0):
        return None
    width = brentq(
        lambda distance: _values(restriction, (start + distance * step)[None])[0],
        *distances[outside - 1 : outside + 1],
    )
    bounds = np.array([plane.bounds[0], -_level(row, start + width * step)])
    return Polyhedron(np.array([row, -row]), bounds, np.zeros(2, dtype=bool))
