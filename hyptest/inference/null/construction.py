"""Build the `Null` of a hypothesis on a fit, and refuse a hypothesis that cannot be tested.

The steps are: match the names to parameters, find which restrictions are equalities or redundant, check the
covariance, estimate under the restrictions, and replace nonlinear restrictions by linear ones where both
describe the same set.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import ConvergenceError, CovarianceError, HypothesisError, warn
from hyptest.inference.constraints import constraints_of
from hyptest.inference.null.null import HypothesisLike, Null, all_binding_rows, essential_rows, rank_of
from hyptest.inference.null.reduction import reduced_hypothesis
from hyptest.inference.null.regularity import irregularities
from hyptest.language import BoundHypothesis, bind
from hyptest.models.estimation import Estimation
from hyptest.notes import notes_from
from hyptest.numerics.arrays import Floats, zero_unless_finite
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.geometry import Contradiction, Geometry, analyse
from hyptest.numerics.optimiser import Optimum
from hyptest.numerics.optimiser.constraints import Constraints, always_holds
from hyptest.numerics.optimiser.singularity import clean_tangent
from hyptest.numerics.projection import DeficientCovariance, EmptySet, Polyhedron, standardise

# An estimate this many standard errors from zero, or this share of the log-likelihood, is rounding error.
NOISE = 1e-9
# The most restrictions that a message lists.
MOST_CONFLICTING = 50


def null_of(estimation: Estimation, hypothesis: HypothesisLike, *, tested: bool = True) -> Null:
    """Return the null to test, for a hypothesis without matrix restrictions.

    Pass `tested=False` for restrictions that are only imposed: their covariance is then not checked.
    """
    return scalar_null_of(estimation, bound_on(estimation, hypothesis), tested)


def bound_on(estimation: Estimation, hypothesis: HypothesisLike) -> BoundHypothesis:
    """Match the names in a hypothesis to the fit's parameters, and issue any warnings about them."""
    bound = bind(hypothesis, estimation.namespace)
    for warning in bound.warnings:
        warn(warning)
    return bound


def scalar_null_of(estimation: Estimation, bound: BoundHypothesis, tested: bool = True) -> Null:
    """Return the null to test, for a hypothesis whose names are already matched. Refuse nsd and psd.

    Nonlinear restrictions are replaced by linear ones wherever both describe the same set near the estimates.
    """
    if matrices := bound.matrix_restrictions:
        raise bound.source.error(
            "nsd and psd cannot be used here, but only in the hypothesis of test(). "
            "Write equalities or inequalities in the entries instead.",
            *(matrix.span for matrix in matrices),
        )
    null = _null_of_restrictions(estimation, bound, tested)
    if null.is_linear or (reduction := reduced_hypothesis(null)) is None:
        return replace(null, notes=(*irregularities(null), *null.notes))
    reduced = replace(
        _null_of_restrictions(estimation, reduction.hypothesis, tested), sign_rows=reduction.sign_rows
    )
    # With estimates alone the verdict is Wald's, on the restrictions as they are written.
    caveats = irregularities(null if estimation.model is None and tested else reduced)
    notes = (*caveats, *reduced.notes)
    return replace(reduced, notes=notes, original=replace(null, notes=notes))


def without_signs(null: Null) -> Null | None:
    """Return the null without the sign restrictions that its linear form added, or None if it added none.

    The one-sided test uses this null. b / c >= 1 becomes b >= c and c >= 0, but it binds wherever b == c, and
    not only where c == 0 too.
    """
    if not null.sign_rows:
        return None
    hypothesis, signs = null.hypothesis, null.sign_rows
    claims = tuple(each for row, each in enumerate(hypothesis.restrictions) if row not in signs)
    linear = replace(hypothesis, restrictions=claims)
    try:
        return replace(
            _null_of_restrictions(null.estimation, linear, tested=True),
            notes=null.notes,
            original=null.original,
        )
    except HypothesisError:  # What is given leaves only the signs to test.
        return None


def _null_of_restrictions(estimation: Estimation, bound: BoundHypothesis, tested: bool) -> Null:
    """Return the null of exactly these restrictions: classify them, check them, and estimate under them."""
    written = constraints_of(bound.restrictions, len(estimation.theta))
    together, every_row = estimation.with_maintained(written), range(len(written))
    restricted = None
    if together.is_linear:
        geometry = _geometry(estimation, bound, together.linear, every_row)
        _require_resolution(
            estimation, bound, essential_rows(written, geometry).linear.rows, rank_of(geometry)
        )
    else:
        # A conflict among the linear rows gets a better message than a failed search would.
        linear = together.linear.select(together.linear_rows)
        _geometry(estimation, bound, linear, written.linear_rows, allow_empty=True)
        restricted = _restrict(estimation, bound, written)
        geometry = _geometry(estimation, bound, _tangent(estimation, together, restricted.point), every_row)
    if tested or estimation.model is None:
        require_covariance(estimation, bound, essential_rows(written, geometry), rank_of(geometry))
    restricted = restricted or _restrict(estimation, bound, essential_rows(written, geometry))
    geometry, all_bind, notes = _fit_all_binding(estimation, written, geometry)
    null = Null(estimation, bound, written, geometry, restricted, all_bind)
    return replace(null, notes=notes_from((*bound.notes, *geometry_notes(null), *notes), bound.warnings))


def scalar_geometry(
    estimation: Estimation, bound: BoundHypothesis, written: Constraints
) -> tuple[Geometry, Floats]:
    """Classify the restrictions other than nsd and psd, and estimate under those alone."""
    if not len(written):
        return Geometry((), (), (), (), 0, True, None), estimation.theta
    together = estimation.with_maintained(written)
    linear = together.linear.select(together.linear_rows)
    geometry = _geometry(estimation, bound, linear, written.linear_rows, allow_empty=True)
    if together.is_linear:
        return geometry, _restrict(estimation, bound, essential_rows(written, geometry)).point
    point = _restrict(estimation, bound, written).point
    tangent = _tangent(estimation, together, point)
    return _geometry(estimation, bound, tangent, range(len(written)), allow_empty=True), point


def _tangent(estimation: Estimation, constraints: Constraints, point: Floats) -> Polyhedron:
    """Return the restrictions linearised at a point.

    A slack restriction with zero slope there, as b^2 <= 1 has at 0, takes its slope from a nearby point.
    """
    root = estimation.criterion.metric(point)
    tangent = clean_tangent(constraints, point, root, estimation.theta)
    flat = [row for row in constraints.curves if not tangent.rows[row].any() and tangent.bounds[row] < 0]
    if flat := [row for row in flat if not always_holds(constraints, row)]:
        with np.errstate(all="ignore"):
            tangent.rows[flat] = zero_unless_finite(constraints.jacobian(point + root.sum(axis=1))[flat])
    return tangent


def maintain(estimation: Estimation, given: HypothesisLike) -> Null:
    """Return the null of `given=`, the restrictions that are taken as true. Refuse any inequality."""
    null = null_of(estimation, given, tested=False)
    if null.has_inequalities:
        raise null.hypothesis.error(
            "given= takes equalities only. To take inequalities as true and test that they hold exactly, "
            "put them in the hypothesis and read `one_sided` on the result.",
            [null.hypothesis.restrictions[row] for row in null.geometry.inequalities],
        )
    return null


def _geometry(
    estimation: Estimation,
    bound: BoundHypothesis,
    polyhedron: Polyhedron,
    rows: Sequence[int],
    allow_empty: bool = False,
) -> Geometry:
    """Classify the restrictions as equalities, inequalities or redundant. Refuse a contradictory set.

    `polyhedron` holds the maintained equalities and then the hypothesis' restrictions, whose positions in the
    hypothesis are `rows`. A set that restricts nothing is refused too, unless `allow_empty`.
    """
    offset = len(polyhedron) - len(rows)

    def own(indices: Sequence[int]) -> tuple[int, ...]:
        return tuple(rows[index - offset] for index in indices if index >= offset)

    try:
        found = analyse(polyhedron)
    except Contradiction as conflict:
        culprits = [bound.restrictions[row] for row in own(conflict.rows)]
        texts = [restriction.text for restriction in culprits]
        texts += ["what is given"] if len(culprits) < len(conflict.rows) else []
        raise bound.error(
            f"These restrictions contradict each other: {listed(texts, most=MOST_CONFLICTING)}. "
            "Remove or change one of them.",
            culprits,
        ) from None
    geometry = replace(
        found,
        equalities=own(found.equalities),
        inequalities=own(found.inequalities),
        redundant=own(found.redundant),
        implied_equalities=own(found.implied_equalities),
        binding_sets=found.binding_sets and tuple(map(own, found.binding_sets)),
    )
    if not (allow_empty or geometry.equalities or geometry.inequalities):
        cause = "follows from given=" if estimation.maintained else "holds for all values"
        is_curved = any(restriction.deviation.affine is None for restriction in bound.restrictions)
        if is_curved or (estimation.maintained and not estimation.maintained.is_linear):
            cause += " near the estimates"
        raise bound.error(
            f"The hypothesis {cause}, so there is nothing to test. Change it.", bound.restrictions
        )
    return geometry


def _restrict(estimation: Estimation, bound: BoundHypothesis, constraints: Constraints) -> Optimum:
    """Estimate under the constraints, or raise an error that quotes the hypothesis and gives a remedy."""
    try:
        return _with_exact_zeros(estimation.restrict(constraints), estimation, constraints)
    except ConvergenceError as failure:
        remedy = (
            "Check that they can hold together, inside the parameter space"
            if isinstance(failure, EmptySet)
            else "If a restriction divides by a parameter, multiply through and state the denominator's sign"
        )
        rho = estimation.model.autocorrelation if estimation.model else None
        if isinstance(failure, EmptySet) and rho and rho.parameter in constraints.parameters:
            remedy += (
                ". AR(1) errors must have rho strictly between -1 and 1. A unit root needs another kind of "
                "test, such as Dickey and Fuller's"
            )
        raise ConvergenceError(
            f"The model could not be estimated under {quoted(bound)}: {failure}. {remedy}."
        ) from None


def _with_exact_zeros(optimum: Optimum, estimation: Estimation, own: Constraints) -> Optimum:
    """Zero the restricted estimates that are only rounding error: under a = b = 0, a is 0, not 5e-17."""
    point, constraints = optimum.point, estimation.with_maintained(own)
    is_tiny = (point != 0) & (np.abs(point) < NOISE * estimation.covariance.std_errors())
    is_noise = is_tiny & constraints.linear.rows.any(axis=0)
    if point is estimation.theta or not (is_noise.any() and constraints.is_linear):
        return optimum
    cleaned = np.where(is_noise, 0.0, point)
    # A tiny value is kept if a restriction asks for it, as in a = 1e-20, or if the fit needs it.
    allowed = np.abs(constraints.values(point)) + constraints.rounding(cleaned, constraints.linear.rows)
    if (np.abs(constraints.values(cleaned)) > allowed).any():
        return optimum
    with np.errstate(all="ignore"):
        loss = abs(estimation.criterion.objective(cleaned) - optimum.objective_value)
    return replace(optimum, point=cleaned) if loss <= NOISE * (1 + abs(optimum.objective_value)) else optimum


def _fit_all_binding(
    estimation: Estimation, written: Constraints, geometry: Geometry
) -> tuple[Geometry, Optimum | None, tuple[str, ...]]:
    """Estimate with every inequality binding. Return the geometry, that estimate or None, and any notes.

    Nonlinear inequalities may have no point where all bind, although their tangents do. The returned geometry
    is then corrected.
    """
    if not (geometry.inequalities and geometry.can_all_bind):
        return geometry, None, ()
    try:
        return geometry, estimation.restrict(all_binding_rows(written, geometry)), ()
    except EmptySet:
        if sets := _sets_that_bind(estimation, written, geometry):
            return replace(geometry, can_all_bind=False, binding_sets=sets), None, ()
        note = (
            "There is no one-sided test, because no parameter values were found at which all the "
            "inequalities hold as equalities. The p-values allow for such values, and so may be too large."
        )
    except ConvergenceError as failure:
        note = f"There is no one-sided test, because with every inequality set to an equality, {failure}."
    return geometry, None, (note,)


def geometry_notes(null: Null) -> list[str]:
    """Return sentences that name the inequalities treated as equalities, and the redundant restrictions."""

    def texts(rows: Sequence[int]) -> str:
        return listed([null.hypothesis.restrictions[row].text for row in rows])

    geometry, notes = null.geometry, []
    if implied := geometry.implied_equalities:
        treated = "it as an equality" if len(implied) == 1 else "them as equalities"
        notes.append(f"{texts(implied)} can hold only with equality, so the test treats {treated}.")
    if redundant := [row for row in geometry.redundant if row not in geometry.implied_equalities]:
        where = "" if null.is_linear else " near the restricted estimate"
        implied_by = "the other restrictions" + (" and given=" if null.estimation.maintained else "")
        notes.append(f"Dropped as redundant, being implied by {implied_by}{where}: {texts(redundant)}.")
    return notes


# Subsets of at most this many inequalities are searched, since each subset costs a restricted fit.
MOST_INEQUALITIES = 4


def _sets_that_bind(
    estimation: Estimation, written: Constraints, geometry: Geometry
) -> tuple[tuple[int, ...], ...]:
    """Return the largest subsets of the inequalities that can bind together, given that all of them cannot.

    The result is empty if there are too many inequalities to try.
    """
    rows = geometry.inequalities
    if len(rows) > min(MOST_INEQUALITIES, geometry.rank):
        return ()
    found: list[tuple[int, ...]] = []
    for size in range(len(rows) - 1, 0, -1):
        for subset in combinations(rows, size):
            if not any(set(subset) < set(larger) for larger in found) and _may_bind(
                estimation, written.binding([*geometry.equalities, *subset])
            ):
                found.append(subset)
    return tuple(found)


def _may_bind(estimation: Estimation, constraints: Constraints) -> bool:
    """Return whether some parameter values may satisfy the constraints.

    A search that fails without showing the set to be empty counts as a yes, which can only raise the p-value.
    """
    try:
        estimation.restrict(constraints)
    except ConvergenceError as failure:
        return not isinstance(failure, EmptySet)
    return True


# Below this singular value of the standardised rows, fewer than about five digits survive rounding.
THINNEST = 1e-11


def quoted(bound: BoundHypothesis) -> str:
    """Return the text of the restrictions as a list for use in a message."""
    return listed([restriction.text for restriction in bound.restrictions])


def _require_resolution(estimation: Estimation, bound: BoundHypothesis, rows: Floats, rank: int) -> None:
    """Raise an error if the estimates of the restrictions are too highly correlated to tell apart.

    That happens where two restrictions differ only in a parameter with a far smaller standard error.
    """
    standard = unit_rows(estimation.covariance.of(rows).root)[0]
    if not standard.any(axis=1).all():
        return  # A row with no variance is for `require_covariance` to report.
    if 1 < rank <= min(standard.shape) and np.linalg.svd(standard, compute_uv=False)[rank - 1] < THINNEST:
        raise CovarianceError(
            f"{quoted(bound)} cannot be tested together: their estimates are perfectly correlated, or "
            "so highly correlated that rounding error hides how they differ. Leave out any restriction "
            "that follows from the others, or put the parameters they compare on similar scales."
        )


def require_covariance(
    estimation: Estimation, bound: BoundHypothesis, essential: Constraints, rank: int
) -> None:
    """Raise an error unless the covariance of the restrictions has the rank that their test needs."""
    estimator = estimation.covariance_estimator
    limit, rows = estimator.rank_limit, essential.jacobian(estimation.theta)
    if limit is not None and rank > limit:
        groups = estimator.cluster_noun
        cause = (
            f"with {limit + 1} {groups} the covariance has rank {limit} at most, and the test needs {rank}"
        )
        raise _untestable(bound, cause, f"use more {groups}")
    if not (np.isfinite(rows).all() and rows.any()):
        return
    try:
        standardise(rows, estimation.covariance, rank if essential.is_linear else None)
    except DeficientCovariance as failure:
        if (estimation.covariance.of(rows[rows.any(axis=1)]).std_errors() == 0).any():
            raise CovarianceError(
                f"{quoted(bound)} cannot be tested: {failure}. A restricted quantity has no variance, as "
                f"when constraints fix it or there are too few {estimator.cluster_noun}. Leave that "
                "restriction out."
            ) from None
        is_two_way = len(estimator.cluster_counts) == 2
        raise _untestable(bound, str(failure), "cluster one way only" if is_two_way else "others") from None


def _untestable(bound: BoundHypothesis, cause: str, remedy: str) -> CovarianceError:
    """Return the error for restrictions that this covariance cannot test together."""
    return CovarianceError(
        f"{quoted(bound)} cannot be tested: {cause}. Test fewer restrictions, or {remedy}."
    )
