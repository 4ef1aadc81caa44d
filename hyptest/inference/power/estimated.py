"""Build the inverse power function that comes with a test's result, from the covariance at the estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hyptest.errors import ArgumentError, HypothesisError
from hyptest.inference.constraints import signs_of
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.distributions.of_null import local_rows
from hyptest.inference.null.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.power.alternative import PowerAtAlternative
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inverse import PowerContext, PowerFunction, guarded
from hyptest.inference.power.normal import NormalPower
from hyptest.inference.power.simulated import BootstrapPower
from hyptest.inference.power.sources import PowerOnSources, assumptions_of
from hyptest.inference.single_test import TestResult
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.language import Restriction, bind, bind_expression, syntax
from hyptest.language.namespace import Namespace
from hyptest.notes import Note, caveats_in
from hyptest.numerics.arrays import Floats, zero_unless_finite
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.projection import DeficientCovariance, standardise
from hyptest.numerics.semidefinite import largest_std_error, loadings

# Loadings below this share of their terms are what cancellation left.
ROUNDING = 1e-11
# A slack of fewer standard errors than this is the error of the search.
BINDS = 1e-7
ANALYTIC_ONLY = Note("If the bootstrap changes the p-value much, its power can be far lower than this.")


def power_of_test(plan: Plan, key: str, test: TestResult, seed: int, scheme: str = "") -> PowerFunction:
    """Return the inverse power function of the test with this key. `scheme` names its bootstrap, if any.

    It never raises an error: a function that cannot be built reports that when it is read.
    """
    return guarded(_power_of_test, plan, key, test, seed, scheme)


def _power_of_test(plan: Plan, key: str, test: TestResult, seed: int, scheme: str) -> PowerFunction:
    assert isinstance(test.distribution, ChiBarDistribution)
    if plan.null.has_matrices:
        return matrix_power(plan.null, test.distribution, test)
    power = estimated_power(plan.null.as_written, test.distribution, test.alpha, test.reject, seed)
    context = replace(power.context, plan=plan, scheme=scheme)
    if test.bootstrap is not None:
        resampled = BootstrapPower(power.normal, plan, STATISTICS[key], scheme, test.draws)
        if resampled.is_affordable:
            analytic = Note("The figures of at(p) describe the test without its bootstrap.")
            context = replace(context, method_notes=(*context.method_notes, analytic))
            return PowerFunction(power.normal, context, resampled)
        name = f"{test.method.name} test without its bootstrap"
        context = replace(context, notes=(ANALYTIC_ONLY,), other_test=name)
    return PowerFunction(power.normal, context, power_at_alternative(power.normal, plan, key))


def power_at_alternative(
    estimated: NormalPower,
    plan: Plan,
    key: str,
    held: tuple[int, ...] | None = None,
    adjusted: NormalPower | None = None,
) -> PowerAtAlternative | NormalPower:
    """Return a test's power at the alternative, or its normal approximation where the two are the same.

    Nothing is computed until a figure is asked for.
    """
    on_sources = PowerOnSources(estimated, plan, key, adjusted or estimated)
    own = PowerAtAlternative(estimated, plan, key, adjusted or estimated, held)
    curve = on_sources if on_sources.is_possible else own
    return curve if curve.is_needed else curve.adjusted


def estimated_power(
    null: Null, distribution: ChiBarDistribution, alpha: float, rejected: bool, seed: int
) -> PowerFunction:
    """Return the inverse power that uses the covariance at the unrestricted estimates (Andrews 1989, 3.1)."""
    jacobian, notes = slopes_of(null)
    deviations = deviations_of(null, jacobian, null.estimation.covariance, distribution.one_sided)
    # Power is computed for one estimated variance, so a Hotelling mixture becomes an F mixture.
    curve = NormalPower(deviations, distribution.with_df(distribution.df), alpha, seed)
    return PowerFunction(curve, context_of(null, "estimated", rejected, notes))


def slopes_of(null: Null) -> tuple[Floats, list[str]]:
    """Return the restrictions' derivatives at the estimates, or at the null if those fail, with any note."""
    theta = null.estimation.theta
    jacobian, place = null.constraints.jacobian(theta), "the estimates"
    if not is_regular(null, jacobian, theta):
        jacobian, place = zero_unless_finite(null.constraints.jacobian(null.least_favourable)), "the null"
        jacobian[null.kept] = local_rows(null)
    note = f"Andrews' figures replace each nonlinear restriction by its linear approximation at {place}."
    return jacobian, [] if null.constraints.is_linear else [note]


def context_of(null: Null, method: str, rejected: bool, method_notes: Sequence[str] = ()) -> PowerContext:
    """Collect the facts about the fit that a summary of power states."""
    estimation = null.estimation
    return PowerContext(
        method,
        rejected,
        estimation.nobs,
        is_clustered=estimation.df is not None and estimation.df != estimation.df_resid,
        caveats=caveats_in((*null.notes, *estimation.description.notes)),
        method_notes=tuple(map(Note, method_notes)),
        assumptions=() if estimation.model else assumptions_of(estimation),
        clusters=min(estimation.covariance_estimator.cluster_counts, default=None),
        cluster_noun=estimation.covariance_estimator.cluster_noun,
        plan=None if null.has_matrices else Plan(null),
    )


def is_regular(null: Null, jacobian: Floats, point: Floats) -> bool:
    """Say whether the restrictions are defined at the point, with a Jacobian of full rank."""
    if null.constraints.is_linear:
        return True
    if not (np.isfinite(jacobian).all() and np.isfinite(null.constraints.values(point)).all()):
        return False
    try:
        rank: int = standardise(jacobian[null.kept], null.estimation.covariance).rows.shape[1]
    except DeficientCovariance:
        return False
    return rank >= null.rank


def deviations_of(null: Null, jacobian: Floats, covariance: Covariance, one_sided: bool) -> Deviations:
    """Return the deviations that the restrictions can have, when they are linearised by this Jacobian."""
    restrictions, geometry = null.hypothesis.restrictions, null.geometry
    signs, kept = signs_of(restrictions), null.kept
    loadings = _loadings(null, jacobian, covariance)
    origin = _origin(null, unit_rows(loadings)[1])
    if one_sided:  # The equalities hold under its alternative too.
        loadings = Covariance(loadings).given(np.eye(len(signs))[list(geometry.equalities)]).root
        kept = list(geometry.inequalities)
    is_equality = null.constraints.binding(geometry.implied_equalities).is_equality
    return Deviations(
        restrictions,
        null.estimation.namespace,
        signs[:, None] * loadings,
        signs * null.constraints.values(null.estimation.theta),
        np.where(is_equality, 0.0, signs if one_sided else -signs),
        kept,
        signs * origin + 0.0,
        partial(_find, null),
        has_origin=geometry.can_all_bind,
    )


def _loadings(null: Null, jacobian: Floats, covariance: Covariance) -> Floats:
    """Return a matrix L for which L L' is the covariance of the estimated deviations."""
    standard = standardise(jacobian[null.kept], covariance, null.rank)
    loadings = jacobian @ standard.back
    # A row that `given` fixes has nothing left but rounding.
    rounding = ROUNDING * np.abs(jacobian) @ np.linalg.norm(covariance.root, axis=1)
    loadings[np.linalg.norm(loadings, axis=1) <= rounding] = 0.0
    loadings[null.kept] = standard.rows
    return loadings


def _origin(null: Null, std_errors: Floats) -> Floats:
    """Return the restrictions' values at the null's least favourable point, with rounding errors zeroed."""
    origin = null.constraints.values(null.least_favourable)
    origin = np.where(np.abs(origin) > BINDS * std_errors, origin, 0.0)
    if null.geometry.can_all_bind:
        origin[null.kept] = 0.0
    return origin


def _find(null: Null, key: str) -> int | None:
    """Return the position of the restriction that a user's key names, or None.

    The key may be the restriction in any spelling, its left side, or a parameter that only it contains. A
    name must rise one for one with the deviation, or the user's number would change its meaning.
    """
    restrictions, estimation = null.hypothesis.restrictions, null.estimation
    # A definition's name means nothing outside its hypothesis, so it is matched as text.
    shown = [
        key in (one.text, syntax.show(one.shown[0])) and one.shown != (one.left, one.right)
        for one in restrictions
    ]
    if key not in estimation.names and any(shown):
        return _only(shown)
    if key not in estimation.names and (found := _as_restriction(key, estimation.namespace)):
        return _only([restriction == found for restriction in restrictions])
    bound = bind_expression(key, estimation.namespace)
    sides = [(syntax.show(one.left), syntax.show(one.right)) for one in restrictions]
    text = bound.expansion or bound.text
    row = _only([text in pair for pair in sides])
    if row is not None:
        return row if sides[row][0] == text else None
    if not isinstance(bound.expression.tree, syntax.Coefficient):
        return None
    (index,) = bound.expression.indices
    row = _only([index in restriction.deviation.indices for restriction in restrictions])
    slopes = signs_of(restrictions) * null.constraints.jacobian(estimation.theta)[:, index]
    return row if row is not None and slopes[row] == 1 else None


def _as_restriction(key: str, namespace: Namespace) -> Restriction | None:
    """Read the key as a single restriction, or return None if it is not one."""
    try:
        restrictions = bind(key, namespace).restrictions
    except HypothesisError:
        return None
    return restrictions[0] if len(restrictions) == 1 else None


def _only(matches: list[bool]) -> int | None:
    """Return the position of the one match, or None if there are none or several."""
    return matches.index(True) if sum(matches) == 1 else None


_BOUND = Note(
    "For nsd the deviation is the largest eigenvalue, and for psd the smallest. The figures are for the "
    "matrix that is hardest to detect, so the test may detect smaller deviations."
)


@dataclass(frozen=True)
class EigenvalueDeviations(Deviations):
    """The deviations from matrix restrictions, each measured by its extreme eigenvalue.

    An eigenvalue does not determine a matrix, so only each restriction's worst case is known.
    """

    def only_parameter(self, row: int) -> None:
        return None

    def require_origin(self) -> None:
        if len(self.names) > 1:
            raise ArgumentError(
                "With nsd or psd among several restrictions, power is known only for the worst case of each. "
                "Use power.at(p), with no direction."
            )

    def standardised(self, change: Floats) -> Floats:
        self.require_origin()
        return super().standardised(change)


def matrix_power(null: Null, distribution: ChiBarDistribution, test: TestResult) -> PowerFunction:
    """Return the inverse power of a null with `nsd` or `psd`, in terms of each extreme eigenvalue.

    The statistic is at least the squared t ratio of v'Mv for the true eigenvector v. So the largest standard
    error of v'Mv over all unit vectors v gives sizes that the test is sure to detect.
    """
    estimation, restrictions, geometry = null.estimation, null.hypothesis.restrictions, null.geometry
    theta, root = estimation.theta, estimation.covariance.positive_root()
    errors = np.linalg.norm(loadings(null.constraints.jacobian(theta), root), axis=1)
    for block in null.blocks:
        slopes = loadings(block.whole.slopes(theta), root)
        errors[block.row] = largest_std_error(
            np.einsum("ia,jb,ijk->abk", block.basis, block.basis, slopes, optimize=True)
        )
    signs = signs_of(restrictions)
    is_equality = null.constraints.binding(geometry.implied_equalities).is_equality
    if distribution.one_sided:
        errors[is_equality] = 0.0
    space = EigenvalueDeviations(
        restrictions,
        estimation.namespace,
        np.diag(errors)[:, errors > 0],
        signs * null.constraints.values(theta),
        np.where(is_equality, 0.0, signs if distribution.one_sided else -signs),
        list(geometry.inequalities) if distribution.one_sided else null.kept,
        np.zeros(len(restrictions)),
        has_origin=len(restrictions) == 1,
    )
    context = replace(context_of(null, "estimated", test.reject), notes=(_BOUND,))
    return PowerFunction(NormalPower(space, distribution, test.alpha), context)
