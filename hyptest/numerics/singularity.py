"""Look for a nearby point of the constraint set at which the Jacobian loses rank."""

import numpy as np

from hyptest.numerics.arrays import Floats
from hyptest.numerics.constraints import Constraints
from hyptest.numerics.feasibility import binding_rows
from hyptest.numerics.geometry import independent_rows
from hyptest.numerics.pieces import always_holds, border_normal, on_edge
from hyptest.numerics.polyhedron import Polyhedron


def loses_rank_near(constraints: Constraints, point: Floats, root: Floats, radius: float) -> bool:
    """Whether that happens within `radius` standard errors of a feasible point.

    Gauss-Newton on the equations "the binding constraints hold" and "some combination of their
    gradients vanishes", each scaled by its slope plus its curvature at `point`.
    """
    with np.errstate(all="ignore"):
        active = constraints.select(np.flatnonzero(binding_rows(constraints, point, root)).tolist())
        jacobian = active.jacobian(point)
        if active.is_linear or not np.isfinite(jacobian).all():
            return False
        if not jacobian.any(axis=1).all():
            return True
        active = active.select(independent_rows(jacobian))
        curvatures = [
            np.linalg.norm(root.T @ active.curvature(point, row) @ root) for row in np.eye(len(active))
        ]
        scales = np.linalg.norm(active.jacobian(point) @ root, axis=1) + curvatures
        return _reaches_singular_point(active, point, root, scales, radius)


def _reaches_singular_point(
    active: Constraints, point: Floats, root: Floats, scales: Floats, radius: float
) -> bool:
    z = np.zeros(root.shape[1])
    for _ in range(60):
        here = point + root @ z
        rows = active.jacobian(here) @ root / scales[:, None]
        if not np.isfinite(rows).all() or np.linalg.norm(z) > 10 * max(radius, 1.0):
            return False
        combination = np.linalg.svd(rows)[0][:, -1]
        residuals = np.concatenate([active.values(here) / scales, combination @ rows])
        if np.linalg.norm(residuals) < 1e-9:
            return bool(np.linalg.norm(z) <= radius)
        slopes = np.vstack([rows, root.T @ active.curvature(here, combination / scales) @ root])
        if not (np.isfinite(slopes).all() and np.isfinite(residuals).all()):
            return False
        step = np.linalg.lstsq(slopes, -residuals, rcond=1e-10)[0]
        if np.linalg.norm(step) < 1e-12:
            return False
        z = z + step
    return False


def clean_tangent(constraints: Constraints, point: Floats, root: Floats, fallback: Floats) -> Polyhedron:
    """The tangent at a feasible point, with rounding noise set to zero so that geometry can read it.

    A binding row that has no gradient here takes the normal of its set's border, or failing that
    the gradient it has at `fallback`.
    """
    with np.errstate(all="ignore"):
        binds = binding_rows(constraints, point, root)
        rows = _finite(constraints.jacobian(point))
        for row in constraints.curves:
            if always_holds(constraints, row):
                rows[row], binds[row] = 0.0, True
            elif binds[row] and (not rows[row].any() or on_edge(constraints, row, point, root)):
                normal = border_normal(constraints, row, point, root)
                rows[row] = _finite(constraints.jacobian(fallback)[row] if normal is None else normal)
            effects = np.abs(rows[row]) * np.linalg.norm(root, axis=1)
            rows[row, effects < 1e-9 * effects.max()] = 0.0
    return Polyhedron(rows, np.where(binds, 0.0, -constraints.values(point)), constraints.is_equality)


def _finite(values: Floats) -> Floats:
    return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)
