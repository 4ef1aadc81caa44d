"""Replace nonlinear restrictions by linear ones that describe the same set, such as b^2 <= 1 by -1 <= b <= 1.

A test of the linear form does not depend on how the user wrote the hypothesis. The form is found by algebra,
which splits a restriction into cases, or else numerically, by checking that its border is a plane. It need
agree with the restriction only within six standard errors of the estimates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from operator import add

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.inference.constraints import constraints_of, signs_of
from hyptest.inference.null.null import Null
from hyptest.language import BoundHypothesis, Restriction
from hyptest.language.expression import Expression, values_and_gradients
from hyptest.language.restrictions import linear_restriction
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.geometry import Contradiction, analyse
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import binding_rows
from hyptest.numerics.optimiser.objective import Quadratic
from hyptest.numerics.projection import EmptySet, Polyhedron, shortest_step, standardise

# The most combinations of signs that are checked, since each is a linear programme.
MOST_SIGN_CHOICES = 64


@dataclass(frozen=True)
class Reduction:
    """A hypothesis in which linear restrictions have replaced some nonlinear ones."""

    hypothesis: BoundHypothesis
    sign_rows: tuple[int, ...]
    """The rows that only keep a ratio, a logarithm or a root defined, such as c >= 0 for b / c >= 1."""


@dataclass(frozen=True)
class _Case:
    """One of the cases into which a restriction splits, such as b >= c with c >= 0 for b / c >= 1."""

    constraints: Constraints
    """The linear conditions of the case."""
    is_linear: bool
    """Whether the case has no other conditions."""
    kinks: tuple[int, ...]
    """The rows that only give the sign of the argument of an abs()."""
    poles: tuple[int, ...]
    """The rows that give a denominator's sign."""
    domains: tuple[int, ...]
    """The rows that keep a logarithm or a root defined."""

    @property
    def signs(self) -> list[int]:
        """Return the rows that give a denominator's sign or keep a function defined."""
        return sorted({*self.poles, *self.domains})

    def without(self, rows: Sequence[int]) -> Constraints:
        """Return the case's conditions without these rows."""
        return self.constraints.select([row for row in range(len(self.constraints)) if row not in rows])


@dataclass(frozen=True)
class _Surroundings:
    """What limits the cases that matter: the hypothesis' linear restrictions, and where the estimates lie."""

    linear: Constraints
    points: list[Floats]
    """The unrestricted estimate, the restricted one, and the least favourable point."""
    root: Floats
    """A square root of the covariance, which converts steps in standard errors to steps in the parameters."""

    def leave_room_for(self, case: _Case) -> bool:
        """Return whether the case and the linear restrictions can both hold, with no zero denominator."""
        try:
            geometry = analyse((case.constraints + self.linear).linear)
        except Contradiction:
            return False
        return not set(geometry.implied_equalities).intersection(case.poles)

    def reach(self, constraints: Constraints) -> bool:
        """Return whether the set comes within six standard errors of any of the estimates."""
        polyhedron = constraints.linear
        try:
            steps = [
                shortest_step(polyhedron.rows @ self.root, -polyhedron.slack(point), polyhedron.is_equality)
                for point in self.points
            ]
        except EmptySet:
            return False
        return any(np.linalg.norm(nearest.step) <= OUT_OF_REACH for nearest in steps)


def reduced_hypothesis(null: Null) -> Reduction | None:
    """Return the hypothesis with nonlinear restrictions made linear where possible, or None if none is."""
    estimation, written = null.estimation, null.constraints
    together = estimation.with_maintained(written)
    surroundings = _Surroundings(
        together.select(together.linear_rows),
        [estimation.theta, null.restricted.point, null.least_favourable],
        (estimation.unmaintained or estimation).covariance.positive_root(),
    )
    restrictions: list[Restriction] = []
    sign_rows: list[int] = []
    for restriction in null.hypothesis.restrictions:
        if restriction.deviation.affine or not (form := _linear_form(restriction, surroundings)):
            restrictions.append(restriction)
            continue
        signs = _sign_rows(form, restriction)
        # An equality stays an equality, unless the estimate under it is at the end of its domain.
        if signs and restriction.relation == "==" and _is_inside(form, null):
            form = form.select([row for row in range(len(form)) if row not in signs])
        else:
            sign_rows += [len(restrictions) + row for row in signs]
        rows = zip(form.rows, form.bounds.tolist(), form.is_equality.tolist(), strict=True)
        restrictions += [linear_restriction(*row, estimation.namespace, restriction) for row in rows]
    if tuple(restrictions) == null.hypothesis.restrictions:
        return None
    return Reduction(replace(null.hypothesis, restrictions=tuple(restrictions)), tuple(sign_rows))


def _linear_form(restriction: Restriction, surroundings: _Surroundings) -> Polyhedron | None:
    """Return linear restrictions that describe the same set as this one near the estimates, or None."""
    return _from_cases(restriction, surroundings) or _flat_form(
        restriction, surroundings.points, surroundings.root
    )


def _sign_rows(form: Polyhedron, restriction: Restriction) -> list[int]:
    """Return a linear form's rows that only give a denominator's sign or keep a log or root defined.

    If every row is of that kind, as for 1 / b >= 0, they are the user's claim, and none is returned.
    """
    of_cases = (case.constraints.select(case.signs).linear for case in _cases(restriction))
    signs = {row for each in of_cases for row in _as_tuples(each)}
    found = [index for index, row in enumerate(_as_tuples(form)) if row in signs]
    return found if len(found) < len(form) else []


def _as_tuples(polyhedron: Polyhedron) -> list[tuple[float, ...]]:
    """Return each restriction as a tuple of its coefficients, bound and relation, for use in a set."""
    return list(map(tuple, np.column_stack([polyhedron.rows, polyhedron.bounds, polyhedron.is_equality])))


def _is_inside(form: Polyhedron, null: Null) -> bool:
    """Return whether every inequality of the form is slack at the restricted estimate."""
    binds = binding_rows(Constraints(form), null.restricted.point, null.estimation.metric)
    return not binds[~form.is_equality].any()


def _cases(restriction: Restriction) -> list[_Case]:
    """Split a restriction into the cases whose union it is. The list is empty if algebra cannot split it."""
    conditions = restriction.deviation.cases(restriction.relation, 0.0) or ()
    return [_case(own, restriction.deviation.size) for own in conditions]


def _from_cases(restriction: Restriction, surroundings: _Surroundings) -> Polyhedron | None:
    """Return the linear form of a restriction by algebra, ignoring cases far from the estimates, or None."""
    possible = [case for case in _cases(restriction) if surroundings.leave_room_for(case)]
    if all(case.is_linear for case in possible) and (merged := _merged(possible)):
        return _independent(merged)
    near = [case for case in possible if surroundings.reach(case.constraints + surroundings.linear)]
    if not near or not all(case.is_linear for case in near):
        return None
    if len(near) > 1:
        return _independent(merged) if (merged := _merged(near)) else None
    # A distant border with another case, or a distant end of a domain, is not part of the user's claim.
    (case,), rows = near, near[0].constraints
    borders = range(len(rows)) if len(possible) > 1 else [*case.poles, *case.domains]
    distant = [row for row in borders if not surroundings.reach(rows.select([row]).binding([0]))]
    return _independent(case.without([row for row in distant if not rows.is_equality[row]]))


def _merged(cases: Sequence[_Case]) -> Constraints | None:
    """Return linear constraints that describe the union of the cases, or None if it is not convex.

    The cases of abs(a) + abs(b) <= 1 merge in this way, and so do those of log(a / b) == 0.
    """
    if len(cases) < 2:
        return None
    if all(case.kinks for case in cases):
        walls = reduce(add, (case.without(case.kinks) for case in cases))
    else:
        walls = reduce(add, (case.without(case.signs) for case in cases))
        if not _signs_cover(cases, walls):
            return None
    for case in cases:
        try:
            alone, walled = (analyse(rows.linear) for rows in (case.constraints, case.constraints + walls))
        except Contradiction:
            return None
        if (walled.equalities, walled.inequalities) != (alone.equalities, alone.inequalities):
            return None
    return walls


def _signs_cover(cases: Sequence[_Case], walls: Constraints) -> bool:
    """Return whether every point that satisfies `walls` meets the sign conditions of at least one case."""
    if not 0 < math.prod(len(case.signs) for case in cases) <= MOST_SIGN_CHOICES:
        return False
    wrong = [[case.constraints.select([row]).complement() for row in case.signs] for case in cases]
    for choice in product(*wrong):
        try:
            geometry = analyse((reduce(add, choice) + walls).linear)
        except Contradiction:
            continue
        if not any(row < len(choice) for row in geometry.implied_equalities):
            return False
    return True


def _independent(constraints: Constraints) -> Polyhedron | None:
    """Return the constraints without redundant rows, and with opposite inequalities as one equality.

    The result is None if there are no constraints.
    """
    if not len(constraints):
        return None
    geometry = analyse(constraints.linear)
    kept = [*geometry.equalities, *geometry.inequalities]
    return constraints.binding(geometry.equalities).select(kept).linear


def _case(conditions: Sequence[tuple[str, Expression]], size: int) -> _Case:
    """Build a case from its conditions, each a kind and an expression, on `size` parameters."""
    imposed = [(kind, function.affine) for kind, function in conditions if kind not in ("!=", "implied")]
    linear = [(kind, *affine) for kind, affine in imposed if affine]
    rows = np.array([row for _, row, _ in linear]).reshape(-1, size)
    bounds, kinds = -np.array([constant for _, _, constant in linear]), [kind for kind, _, _ in linear]
    denominators = [np.append(*pole.affine) for kind, pole in conditions if kind == "!=" and pole.affine]
    signed = [sign * denominator for denominator in denominators for sign in (1, -1)]
    is_pole = [any(np.array_equal(np.append(*row[1:]), pole) for pole in signed) for row in linear]
    return _Case(
        Constraints(Polyhedron(rows, bounds, np.array([kind == "==" for kind in kinds], dtype=bool))),
        is_linear=len(linear) == len(imposed),
        kinks=tuple(row for row, kind in enumerate(kinds) if kind == "side"),
        poles=tuple(np.flatnonzero(is_pole).tolist()),
        domains=tuple(row for row, kind in enumerate(kinds) if kind == "domain"),
    )


# In standard errors. An estimate goes this far once in a billion samples, so no test can see beyond it.
OUT_OF_REACH = 6.0
# Points around each estimate, and along the border's normal, at which the restriction is tried.
PROBES = 200
# In standard errors: the border must stay this close to a plane.
FLATNESS = 1e-7
# A plane found by a search has about this many right digits, and rounding to them recovers typed numbers.
DIGITS = 11


def _flat_form(restriction: Restriction, points: Sequence[Floats], root: Floats) -> Polyhedron | None:
    """Return the linear equality, inequality or range that agrees with a restriction near these points.

    This finds borders that are planes although no algebra shows it, such as that of exp(a) >= exp(b). Return
    None if there is no such form.
    """
    with np.errstate(all="ignore"):
        if (plane := _tangent_plane(restriction, points[-1], root)) is None:
            return None
        probes = _probes(restriction, points, root)
        if _agrees(restriction, plane, probes, root):
            return plane
        both_ends = None if plane.is_equality[0] else _with_other_end(restriction, plane, points[-1], root)
        return both_ends if both_ends and _agrees(restriction, both_ends, probes, root) else None


def _values(restriction: Restriction, points: Floats) -> Floats:
    """Return the restriction's value at each point, signed so that an inequality holds where it is >= 0."""
    deviation = restriction.deviation
    values, _ = values_and_gradients(deviation, {index: points[:, index] for index in deviation.indices})
    signed: Floats = signs_of([restriction]) * values
    return signed


def _tangent_plane(restriction: Restriction, near: Floats, root: Floats) -> Polyhedron | None:
    """Return the restriction linearised at the point of its border that is closest to `near`, or None."""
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
    """Return `row @ point`, rounded, and exactly zero if it is only rounding error."""
    level = float(row @ point)
    return _rounded(level) if abs(level) > 10.0**-DIGITS * (np.abs(row) @ np.abs(point)) else 0.0


def _unit_step(row: Floats, root: Floats) -> Floats:
    """Return the shortest step in the parameters that raises `row @ parameters` by one standard error."""
    step: Floats = root @ unit_rows((row @ root)[None])[0][0]
    return step


def _onto(plane: Polyhedron, points: Floats, root: Floats) -> Floats:
    """Project the points onto the plane, measuring distance in standard errors."""
    step = _unit_step(plane.rows[0], root)
    distances: Floats = (points @ plane.rows[0] - plane.bounds[0]) / (plane.rows[0] @ step)
    return points - np.outer(distances, step)


def _probes(restriction: Restriction, points: Sequence[Floats], root: Floats) -> Floats:
    """Return trial points in random directions, up to six standard errors from each of the given points."""
    parameters = root[list(restriction.deviation.indices)]
    back = root @ standardise(parameters, Covariance(np.eye(root.shape[1]))).back
    directions = unit_rows(np.random.default_rng(0).standard_normal((PROBES, back.shape[1])))[0]
    moves = np.linspace(0, OUT_OF_REACH, PROBES + 1)[1:, None] * directions @ back.T
    return np.vstack([point + moves for point in points])


def _agrees(restriction: Restriction, form: Polyhedron, probes: Floats, root: Floats) -> bool:
    """Return whether the restriction and the linear form hold at the same trial points.

    The points are the probes, and their projections just either side of each of the form's planes.
    """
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
    """Return the range from the plane to a parallel one where the inequality fails again, or else None."""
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
