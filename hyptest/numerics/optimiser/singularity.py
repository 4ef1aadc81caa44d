"""Points at which constraints are not regular: their Jacobian loses rank, or a gradient does not exist."""

import numpy as np

from hyptest.numerics.arrays import Floats, zero_unless_finite
from hyptest.numerics.optimiser.constraints import Constraints, always_holds, border_at, on_edge, on_kink
from hyptest.numerics.optimiser.feasibility import NEGLIGIBLE_STEP, binding_rows
from hyptest.numerics.projection import Polyhedron
from hyptest.numerics.rank import independent_rows

# Points whose median gives the typical slope, so that one near a pole or a zero does not decide it.
SLOPE_PROBES = 5
# Gauss-Newton converges only linearly to a multiple root, so it needs many steps.
MAX_STEPS = 60
# The search may overshoot, but beyond this multiple of the radius it is taken to diverge.
SEARCH_RADII = 10
# The equations are scaled to be of order one, and are solved when they hold to this.
SOLVED_RESIDUAL = 1e-9
# The equations' Jacobian is nearly singular by design. Directions weaker than this share get no step.
RANK_CUTOFF = 1e-10
# A slope vanishes if its curvature takes it to zero within so many standard errors, or it is rounding error.
VANISHING_DISTANCE = 1e-2
ZERO_SLOPE = 1e-15
# A gradient's entry is noise below this share of the largest, each taken over a standard error.
NEGLIGIBLE_EFFECT = 1e-9


def loses_rank_near(constraints: Constraints, point: Floats, root: Floats, radius: float) -> bool:
    """Return whether the binding constraints' Jacobian loses rank within `radius` standard errors."""
    return singular_point_near(constraints, point, root, radius) is not None


def singular_point_near(
    constraints: Constraints, point: Floats, root: Floats, radius: float
) -> Floats | None:
    """Return a point where the binding constraints' Jacobian loses rank, or None if none is found.

    The point must lie within `radius` standard errors of the feasible `point`.
    """
    with np.errstate(all="ignore"):
        active = constraints.select(np.flatnonzero(binding_rows(constraints, point, root)).tolist())
        jacobian = active.jacobian(point)
        if active.is_linear or not np.isfinite(jacobian).all():
            return None
        if not jacobian.any(axis=1).all():
            return point
        active = active.select(independent_rows(jacobian))
        return _solve_for_singularity(active, point, root, _typical_slopes(active, point, root), radius)


def _typical_slopes(constraints: Constraints, point: Floats, root: Floats) -> Floats:
    """Return the median length of each constraint's gradient about a standard error from the point.

    At the point itself the gradient may be nearly zero, or huge beside a pole.
    """
    probes = point + np.random.default_rng(0).standard_normal((SLOPE_PROBES, root.shape[1])) @ root.T
    slopes = np.array([np.linalg.norm(constraints.jacobian(at) @ root, axis=1) for at in (point, *probes)])
    return np.array([np.median(row[row > 0]) for row in zero_unless_finite(slopes).T])


def _solve_for_singularity(
    active: Constraints, point: Floats, root: Floats, scales: Floats, radius: float
) -> Floats | None:
    """Find a point where the constraints hold and a combination of their gradients is zero, or None.

    The method is Gauss-Newton, with each constraint divided by its typical slope in `scales`.
    """
    z = np.zeros(root.shape[1])
    for _ in range(MAX_STEPS):
        here = point + root @ z
        rows = active.jacobian(here) @ root / scales[:, None]
        if not np.isfinite(rows).all() or np.linalg.norm(z) > SEARCH_RADII * max(radius, 1.0):
            return None
        combination = np.linalg.svd(rows)[0][:, -1]
        residuals = np.concatenate([active.values(here) / scales, combination @ rows])
        curvature = root.T @ active.curvature(here, combination / scales) @ root
        if np.linalg.norm(residuals) < SOLVED_RESIDUAL:
            # The slope of exp(b) gets small too, but is never about to vanish.
            small = VANISHING_DISTANCE * np.linalg.norm(curvature) + ZERO_SLOPE
            vanishes = np.linalg.norm(combination @ rows) <= small
            return here if vanishes and np.linalg.norm(z) <= radius else None
        slopes = np.vstack([rows, curvature])
        if not (np.isfinite(slopes).all() and np.isfinite(residuals).all()):
            return None
        step = np.linalg.lstsq(slopes, -residuals, rcond=RANK_CUTOFF)[0]
        if np.linalg.norm(step) < NEGLIGIBLE_STEP:
            return None
        z = z + step
    return None


def clean_tangent(constraints: Constraints, point: Floats, root: Floats, fallback: Floats) -> Polyhedron:
    """Return the constraints linearised at a feasible point, with rounding noise set to exactly zero.

    `geometry.analyse` needs such exact zeros. A binding constraint with no usable gradient here takes one
    from `border_at`, or failing that its own gradient at the point `fallback`.
    """
    with np.errstate(all="ignore"):
        binds = binding_rows(constraints, point, root)
        rows = zero_unless_finite(constraints.jacobian(point))
        bounds = np.where(binds, 0.0, -constraints.values(point))
        for row in constraints.curves:
            if always_holds(constraints, row):
                rows[row], bounds[row] = 0.0, 0.0 if constraints.is_equality[row] else -1.0
            elif binds[row] and (not rows[row].any() or on_edge(constraints, row, point, root)):
                border = border_at(constraints, row, point, root)
                normals = [*(border.jacobian(point) if border else ()), constraints.jacobian(fallback)[row]]
                rows[row] = next(filter(np.any, zero_unless_finite(np.array(normals))), 0.0)
            effects = np.abs(rows[row]) * np.linalg.norm(root, axis=1)
            rows[row, effects < NEGLIGIBLE_EFFECT * effects.max()] = 0.0
    return Polyhedron(rows, bounds, constraints.is_equality)


def binding_equalities(constraints: Constraints, point: Floats, root: Floats) -> Constraints:
    """Return the constraints that bind at a feasible point, as equalities.

    One that has no usable gradient there is replaced, if possible, by smooth constraints for its border.
    """
    binding = Constraints.none(len(point))
    with np.errstate(all="ignore"):
        jacobian = constraints.jacobian(point)
        for row in np.flatnonzero(binding_rows(constraints, point, root)).tolist():
            smooth = jacobian[row].any() and not any(
                test(constraints, row, point, root) for test in (on_edge, on_kink)
            )
            border = None if smooth else border_at(constraints, row, point, root)
            binding += constraints.select([row]) if border is None else border
    return binding.binding(range(len(binding)))
