"""The global nearest point of a convex set, from cvxpy."""

import warnings

import numpy as np

from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import clean_product, unit_rows
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Region
from hyptest.numerics.optimiser.quadratic import Quadratic

# Tighter than Clarabel's default, since on a kink no Newton step can improve the solver's answer.
SOLVER_TOLERANCE = 1e-11
# An eigenvalue of the wrong sign may be rounding error up to this share of the Hessian's largest entry.
CURVATURE_TOLERANCE = 1e-9


def nearest_convex_point(quadratic: Quadratic, region: Region) -> Floats | None:
    """The maximum of the quadratic, or None unless cvxpy proves the set convex and solves it."""
    constraints = region.constraints
    if _plainly_not_convex(constraints, quadratic):
        return None

    import cvxpy as cp

    # Solvers' tolerances are absolute, so the unknown is in standard errors.
    used = sorted(constraints.parameters)
    basis = np.linalg.qr(unit_rows(quadratic.root[used])[0].T)[0]
    moves = quadratic.root @ basis
    z = cp.Variable(basis.shape[1])
    conditions = _conditions(constraints, region.typical, quadratic.centre, moves, z)
    if conditions is None:
        return None
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z)), conditions)
    if not problem.is_dcp():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(
                solver=cp.CLARABEL,
                tol_gap_abs=SOLVER_TOLERANCE,
                tol_gap_rel=SOLVER_TOLERANCE,
                tol_feas=SOLVER_TOLERANCE,
            )
        except cp.SolverError:
            return None
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None
    point: Floats = quadratic.centre + moves @ z.value
    return point


def _plainly_not_convex(constraints: Constraints, quadratic: Quadratic) -> bool:
    """A curved equality, or an inequality that bends the wrong way: cvxpy need not even be imported."""
    for row, curve in constraints.curves.items():
        if constraints.is_equality[row]:
            return True
        hessian = curve.sign * quadratic.root.T @ curve.function.hessian(quadratic.centre) @ quadratic.root
        if (
            np.isfinite(hessian).all()
            and np.linalg.eigvalsh(hessian)[-1] > CURVATURE_TOLERANCE * np.abs(hessian).max()
        ):
            return True
    return False


def _conditions(
    constraints: Constraints, typical: Floats, centre: Floats, moves: Floats, z: object
) -> list[object] | None:
    import cvxpy as cp

    parameters = [centre[index] + cp.matmul(moves[index], z) for index in range(len(centre))]
    rows, lengths = unit_rows(clean_product(constraints.linear.rows, moves))
    slack = constraints.linear.slack(centre)
    conditions: list[object] = []
    for row in range(len(constraints)):
        if curve := constraints.curves.get(row):
            function = curve.function.to_cvxpy(parameters)
            if function is None:
                return None
            value = (curve.sign * function + slack[row]) / (typical[row] or 1.0)
        else:
            value = cp.matmul(rows[row], z) + slack[row] / lengths[row]
        conditions.append(value == 0 if constraints.is_equality[row] else value >= 0)
    return conditions
