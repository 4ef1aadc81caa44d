"""Linear matrix inequalities in standardised coordinates, and the nearest point that satisfies them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.projection import EmptySet

# Of unit rows: a smaller singular value or remainder is rounding error.
DEPENDENT = 1e-9
# In standard errors: equalities that are missed by more cannot hold together.
CONSISTENT = 1e-6
# Tighter than Clarabel's default, as the point is only as accurate as the root of the gap.
ACCURACY = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


@dataclass(frozen=True)
class Pencil:
    """The symmetric matrix `constant + slopes @ z`. An ordinary inequality is one of size 1."""

    constant: Floats
    slopes: Floats

    def at(self, z: Floats) -> Floats:
        return self.constant + self.slopes @ z

    def along(self, origin: Floats, directions: Floats) -> "Pencil":
        return Pencil(self.at(origin), self.slopes @ directions)

    @property
    def rows(self) -> Floats:
        """The slopes of the distinct entries."""
        return self.slopes[np.triu_indices(len(self.constant))]

    @property
    def values(self) -> Floats:
        return self.constant[np.triu_indices(len(self.constant))]

    @property
    def spread(self) -> float:
        """The largest standard error of an entry, or 1 if none varies."""
        return float(np.linalg.norm(self.slopes, axis=-1).max()) or 1.0


def solve_equalities(rows: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The shortest z with `values + rows @ z == 0`, and an orthonormal basis of what stays free."""
    if not len(rows):
        return np.zeros(rows.shape[1]), np.eye(rows.shape[1])
    unit, lengths = unit_rows(rows)
    needed = -values / lengths
    left, singular, right = np.linalg.svd(unit)
    rank = int(np.sum(singular > DEPENDENT))
    z = right[:rank].T @ (left[:, :rank].T @ needed / singular[:rank])
    if np.abs(unit @ z - needed).max() > CONSISTENT:
        raise EmptySet("no point satisfies the linearised restrictions")
    return z, right[rank:].T


def spanned(pencils: Sequence[Pencil]) -> Floats:
    """An orthonormal basis of the directions that move an entry.

    It follows the entries' order, so that a simulation along it is the same in any units.
    """
    basis = np.zeros((pencils[0].slopes.shape[-1], 0))
    for row in np.vstack([pencil.rows for pencil in pencils]):
        rest = row - basis @ (basis.T @ row)
        if np.linalg.norm(rest) > DEPENDENT:
            rest -= basis @ (basis.T @ rest)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis


def nearest_semidefinite(pencils: Sequence[Pencil]) -> tuple[Floats, list[Floats]]:
    """The shortest z that makes each pencil positive semidefinite, and the multipliers of |z|^2 / 2."""
    worst = -min(np.linalg.eigvalsh(pencil.constant)[0] for pencil in pencils)
    basis = spanned(pencils)
    if worst <= 0 or (worst < DEPENDENT and not basis.size):
        return np.zeros(len(basis)), [np.zeros_like(pencil.constant) for pencil in pencils]
    if not basis.size:
        raise EmptySet("no point satisfies the linearised restrictions")
    import cvxpy as cp

    unit = max(worst, 1.0)
    z = cp.Variable(basis.shape[1])
    constraints = [_matrix(pencil.constant / unit, pencil.slopes @ basis, z) >> 0 for pencil in pencils]
    _solve(cp.Problem(cp.Minimize(cp.sum_squares(z) / 2), constraints))
    return unit * basis @ z.value, [unit * np.atleast_2d(one.dual_value) for one in constraints]


def room(pencils: Sequence[Pencil]) -> float:
    """How far above zero all the eigenvalues can be at once, up to 1."""
    least = min(float(np.linalg.eigvalsh(pencil.constant)[0]) for pencil in pencils)
    if least >= 1 or not (basis := spanned(pencils)).size:
        return min(least, 1.0)
    import cvxpy as cp

    z, margin = cp.Variable(basis.shape[1]), cp.Variable()
    constraints = [
        _matrix(one.constant, one.slopes @ basis, z) >> margin * np.eye(len(one.constant)) for one in pencils
    ]
    _solve(cp.Problem(cp.Maximize(margin), [*constraints, margin <= 1]))
    return float(np.asarray(margin.value))


def _matrix(constant: Floats, slopes: Floats, z: Any) -> Any:
    return constant + (slopes.reshape(constant.size, -1) @ z).reshape(constant.shape, order="C")


def _solve(problem: Any) -> None:
    import cvxpy as cp

    for settings in (ACCURACY, {}):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The status says the same.
            try:
                problem.solve(solver=cp.CLARABEL, warm_start=False, **settings)
            except cp.SolverError:
                continue
        if problem.status == cp.OPTIMAL:
            return
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise EmptySet("no point satisfies the linearised restrictions")
    raise ConvergenceError("the semidefinite program could not be solved accurately")
