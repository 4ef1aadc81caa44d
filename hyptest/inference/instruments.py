"""Inference with instruments that may be weak: first-stage tests, and the Anderson-Rubin test, set and power.

The test of Anderson and Rubin (1949) regresses the errors under the null, y - X b0, on the instruments, and
asks whether the excluded ones matter. Its size does not depend on the instruments' strength. A robust
covariance is estimated with the null imposed, since the usual one rejects too often with several instruments.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg

from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.bootstrap.schemes import AUTOREGRESSIVE
from hyptest.inference.citations import ANDERSON_RUBIN
from hyptest.inference.distributions.bootstrap import TIE_TOLERANCE
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.instrument_strength import depends_on_weak_instruments
from hyptest.inference.inversion import ConfidenceSet, invert_test, scan, search_whole_line
from hyptest.inference.moments import InstrumentMoments, limit_note
from hyptest.inference.null.null import Null
from hyptest.inference.power.curves import DetectableSize, PowerCurve
from hyptest.inference.power.inverse import PowerContext, PowerFunction
from hyptest.inference.power.normal import NormalPower
from hyptest.inference.single_test import Method, TestResult, least_significant
from hyptest.inference.small_sample.tests import draws_for
from hyptest.language import BoundExpression
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.first_stage import ReducedForm, first_stage_tests
from hyptest.models.estimators.iv import instrumentation_of, single_equations_of
from hyptest.models.instrumentation import Instrumentation
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import clean_product, unit_rows
from hyptest.numerics.distributions.noncentral import power_at
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import project

_FIRST_STAGE_COLUMNS = ["F", "df_num", "df_denom", "pvalue", "partial_r2", "conditional_F"]
# A free direction of unit length that moves the endogenous coefficients by less than this leaves them fixed.
_FIXED = 1e-10
# The tolerance of the search under inequalities, and the value that turns it away from a singular covariance.
_SEARCH_TOLERANCE, _SINGULAR = 1e-10, 1e6
# A power closer to 1 cannot be turned back into a noncentrality.
_ALMOST_CERTAIN = 1 - 1e-9
# In the power, a statistic counts as at least this share below its bound.
_NEAR_BOUND = 1e-3
# A smaller size is as good as zero, and has a critical value that may overflow.
_LEAST_LEVEL = 1e-12
# With less than this share of the variance within the lags, a 5% test of one instrument rejects over 8%.
_ENOUGH_WITHIN_LAGS = 0.8

_METHOD = Method("Anderson-Rubin", "AR", ANDERSON_RUBIN)
_PROJECTED = Note(
    "The Anderson-Rubin p-value is the largest over all coefficients of the endogenous regressors that "
    "satisfy H0, so it is conservative."
)
_JOINT = Note(
    "With more instruments than endogenous regressors, the Anderson-Rubin test also rejects when an "
    "instrument is not valid."
)
_CONSTANT = caveat(
    "With as many excluded instruments as clusters, the Anderson-Rubin statistic is a constant, so the test "
    "cannot reject whatever the data.",
    "Use fewer instruments.",
)
_ESTIMATED = Note(
    "The power takes the first stage and the errors as estimated. With weak instruments both are imprecise, "
    "so it is only a guide."
)


def first_stage_frame(estimation: Estimation) -> pd.DataFrame | None:
    """Return each endogenous regressor's first-stage F test as a table, or None without instruments."""
    if not (records := [each for each in instrumentation_of(estimation) if each.is_own]):
        return None
    rows = {
        each.names[test.parameter]: (
            test.statistic,
            test.excluded,
            test.df,
            ChiBarDistribution.chi_square(test.excluded, test.df).sf(test.statistic),
            test.partial_r_squared,
            test.conditional,
        )
        for each in records
        for test in first_stage_tests(each.model, each.estimator)
    }
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=_FIRST_STAGE_COLUMNS)


def equation_for(estimation: Estimation, rows: Floats, or_weak: bool = True) -> Instrumentation | None:
    """Return the single equation in whose coefficients the combinations `rows @ theta` are linear.

    They must involve an endogenous regressor or, if `or_weak`, depend on weak instruments.
    """
    for equation in single_equations_of(estimation):
        slopes, model = equation.on_coefficients(rows)[0], equation.model
        if not equation.is_linear or np.isnan(slopes).any():
            continue
        if slopes[:, model.is_endogenous].any() or (
            or_weak and depends_on_weak_instruments(estimation, rows)
        ):
            return equation
    return None


@dataclass(frozen=True)
class _FreeDirections:
    """The directions in which linear equalities leave an equation's coefficients free to move.

    Each direction is a column, about one standard error long.
    """

    equation: Instrumentation
    exogenous: Floats
    """The directions that move only the coefficients of exogenous regressors."""
    endogenous: Floats
    """The directions that move the coefficient of an endogenous regressor, or one that `bounded_by` adds."""

    @classmethod
    def of(cls, equation: Instrumentation, rows: Floats) -> Self:
        """Find the directions that leave `rows @ coefficients` and the maintained equalities unchanged."""
        model, rows = equation.model, np.vstack([rows, equation.maintained.rows])
        scales = unit_rows(model.metric(model.first_step()))[1]
        basis = linalg.null_space(unit_rows(rows * scales)[0]) if len(rows) else np.eye(len(scales))
        _, sizes, rotation = np.linalg.svd(basis[model.is_endogenous])
        directions, count = scales[:, None] * basis @ rotation.T, int(np.sum(sizes > _FIXED))
        directions[model.is_endogenous, count:] = 0.0
        return cls(equation, directions[:, count:], directions[:, :count])

    @property
    def unknowns(self) -> int:
        """The number of endogenous coefficients, or combinations of them, that the equalities do not fix."""
        return int(self.endogenous.shape[1])

    def bounded_by(self, rows: Floats) -> Self:
        """Count among the unknowns the exogenous directions that inequalities with these rows restrict."""
        if not (slopes := clean_product(rows, self.exogenous)).any():
            return self
        slopes = unit_rows(slopes)[0]
        unknown = np.hstack([self.endogenous, self.exogenous @ linalg.orth(slopes.T)])
        return replace(self, exogenous=self.exogenous @ linalg.null_space(slopes), endogenous=unknown)

    def moments(self, origin: Floats, *more: Floats) -> InstrumentMoments:
        """Return the instruments' products with the errors at `origin`, and with their changes.

        The first column is the errors. Then come their changes along each direction in `more`, and along each
        endogenous direction.
        """
        equations = self.equation.model.equations
        changes = -equations.regressors @ np.column_stack([*more, self.endogenous])
        columns = np.hstack([equations.residuals(origin), changes])
        return InstrumentMoments.of(self.equation, columns, equations.regressors @ self.exogenous)

    def tested(self, form: ReducedForm) -> Floats:
        """Return the combinations of the instruments to test, a column for each degree of freedom.

        Under a classical covariance each of the `unknowns` takes one away, which is the subset test. That is
        not valid under a robust covariance, so all the instruments are then tested.
        """
        if self.equation.estimator.is_robust or not self.unknowns:
            return np.eye(form.excluded)
        return np.linalg.svd(form.coefficients[:, -self.unknowns :])[0][:, self.unknowns :]


def anderson_rubin(
    estimation: Estimation, restrictions: Constraints, alpha: float, resampling: BootstrapOptions | None
) -> tuple[TestResult, Notes] | None:
    """Return the Anderson-Rubin test and notes on it, or None where it does not apply.

    W is the Wald statistic of the excluded instruments in the regression of y - X b0 on all the instruments,
    with q degrees of freedom, and AR = W / q is F. Under clusters or HAC, or with few observations for each
    instrument, a robust W takes its residuals from the regression without the excluded instruments, and
    AR = W is chi-square.

    W is minimised over the coefficients b0 that the null allows. The restrictions must be linear in the
    coefficients of one equation, and involve an endogenous regressor or depend on weak instruments.
    """
    if not (restrictions.is_linear and (equation := equation_for(estimation, restrictions.linear.rows))):
        return None
    return _test_in(equation, estimation, restrictions, alpha, resampling)


def _test_in(
    equation: Instrumentation,
    estimation: Estimation,
    restrictions: Constraints,
    alpha: float,
    resampling: BootstrapOptions | None,
) -> tuple[TestResult, Notes] | None:
    """Return the Anderson-Rubin test of restrictions that are linear in this equation's coefficients."""
    restated = Constraints(equation.restated(restrictions))
    inequalities = restated.inequalities().linear
    instrumented = _FreeDirections.of(equation, restated.equalities().linear.rows)
    free = instrumented.bounded_by(inequalities.rows)
    estimates, covariance = equation.estimates()
    origin = project(estimates, covariance, restated.linear)
    moments = free.moments(origin)
    form = moments.form
    if restrictions.is_equality.all():
        weights, tested = form.best_weights(np.eye(1 + free.unknowns)), free.tested(form)
    else:
        slopes, slack = inequalities.rows @ free.endogenous, np.maximum(inequalities.slack(origin), 0.0)
        weights = _best_allowed_weights(form, slopes, slack, instrumented.unknowns)
        tested = np.eye(form.excluded)
    if np.isnan(wald := form.wald(weights)):
        return None
    degrees = tested.shape[1]
    statistic = wald / form.divisor(degrees)
    panel = estimation.description.panel
    drawn = moments.bootstrap(resampling, panel).distribution(weights, tested) if resampling else None
    test = TestResult(
        _METHOD, statistic, ChiBarDistribution.chi_square(degrees, form.df), alpha, bootstrap=drawn
    )
    notes = _design_notes(moments, alpha, resampling)
    notes += _persistence_notes(moments, weights, resampling) if test.reject else ()
    notes += (_PROJECTED,) if free.unknowns > 0 and degrees == form.excluded else ()
    return test, (*notes, _JOINT) if equation.model.instruments.shape[1] > len(estimates) else notes


def anderson_rubin_support(
    null: Null, alpha: float, resampling: BootstrapOptions | None
) -> TestResult | None:
    """Return the test that every inequality is strict: the least significant test of one's opposite."""
    rows, estimation = null.strict_rows, null.estimation
    if not rows.is_linear or (equation := equation_for(estimation, rows.linear.rows)) is None:
        return None
    opposites = (rows.select([row]).complement() for row in range(len(rows)))
    found = [_test_in(equation, estimation, each, alpha, resampling) for each in opposites]
    return least_significant([each[0] for each in found if each]) if all(found) else None


def resampling_for_verdict(estimation: Estimation, alpha: float, seed: int) -> BootstrapOptions | None:
    """Return the bootstrap that the test needs under HAC, where it otherwise rejects too often, or None."""
    if any(each.estimator.dependence.simplified().periods for each in instrumentation_of(estimation)):
        return BootstrapOptions(draws_for(alpha), AUTOREGRESSIVE, seed, None)
    return None


def _design_notes(moments: InstrumentMoments, alpha: float, resampling: BootstrapOptions | None) -> Notes:
    """Return notes on how the test was bootstrapped, or on a design in which it can hardly reject."""
    dependence, count = moments.dependence, moments.form.excluded
    if resampling:
        is_wild = resampling.scheme != AUTOREGRESSIVE
        scheme = f"a {dependence.wild_scheme.replace('_', ' ')}" if is_wild else "an autoregressive"
        how = Note(
            f"The Anderson-Rubin test has {scheme} bootstrap of the errors under the null, which holds the "
            f"instruments fixed: {resampling.draws:,} draws, seed {resampling.seed}."
        )
        return (_CONSTANT, how) if dependence.cluster_counts == (count,) else (how,)
    if not moments.imposes_null:
        return ()
    critical = ChiBarDistribution.chi_square(count).isf(alpha)
    arguments = 'bootstrap=999 and scheme="autoregressive"' if dependence.periods else "bootstrap=999"
    advice = f"Add {arguments} for a critical value that allows for this."
    if limit := limit_note("the Anderson-Rubin test", dependence, moments.largest, critical, advice):
        return (limit,)
    if (effective := dependence.effective_count(moments.excluded)) < critical:
        noun = "periods" if dependence.periods else "clusters" if dependence.clusters else "observations"
        text = f"The instruments vary mainly in about {effective:.2g} {noun}, so the Anderson-Rubin test"
        return (caveat(f"{text} can hardly reject.", advice),)
    return ()


def _persistence_notes(
    moments: InstrumentMoments, weights: Floats, resampling: BootstrapOptions | None
) -> Notes:
    """Return a caveat if the moments are correlated well beyond the lags of a HAC covariance."""
    if resampling and resampling.scheme == AUTOREGRESSIVE:
        return ()
    if (share := moments.share_within_lags(weights)) >= _ENOUGH_WITHIN_LAGS:
        return ()
    text = (
        "The Anderson-Rubin test is doubtful, and may reject too often: the instruments and errors are so "
        f"persistent that the lags capture only about {share:.0%} of the variance."
    )
    return (caveat(text, 'Use more lags, or add bootstrap=999 and scheme="autoregressive".'),)


def _best_allowed_weights(form: ReducedForm, slopes: Floats, slack: Floats, endogenous: int) -> Floats:
    """Return the weights with the least statistic, among multiples of (1, s) with slack + slopes @ s >= 0.

    One unknown is scanned. For more, a search starts at s = 0, and far out each way along each of the first
    `endogenous` unknowns, since weak instruments can put the minimum at infinity.
    """
    from scipy.optimize import minimize

    if slopes.shape[1] == 1:
        with np.errstate(all="ignore"):
            slope, ends = slopes[:, 0], -slack / slopes[:, 0]
        limits = ends[slope > 0].max(initial=-np.inf), ends[slope < 0].min(initial=np.inf)
        steps, values = scan(lambda step: form.wald(np.array([1.0, step])), *limits)
        return np.array([1.0, steps[np.argmin(values)]])
    axes = np.eye(1 + slopes.shape[1])
    cone = np.vstack([axes[0], unit_rows(np.column_stack([slack, slopes]))[0]])
    lengths = np.sqrt(np.diag(form.explained_products + form.residual_products / form.df_resid))
    cone, unit = unit_rows(cone / lengths)[0], max(form.wald(axes[0]), 1.0)

    def statistic(weights: Floats) -> float:
        return float(np.nan_to_num(form.wald(weights / lengths) / unit, nan=_SINGULAR))

    allowed = (
        {"type": "ineq", "fun": lambda weights: cone @ weights, "jac": lambda weights: cone},
        {"type": "eq", "fun": lambda weights: weights @ weights - 1, "jac": lambda weights: 2 * weights},
    )
    starts = (axes[0], *axes[1 : 1 + endogenous], *-axes[1 : 1 + endogenous])
    found = (minimize(statistic, start, constraints=allowed, tol=_SEARCH_TOLERANCE).x for start in starts)
    best = min([axes[0], *(each for each in found if (cone @ each).min() > -(_FIXED**0.5))], key=statistic)
    return np.asarray(best / lengths)


@dataclass(frozen=True)
class _Combination:
    """One linear combination of a fit's parameters, with the errors as a function of its value."""

    estimate: float
    """Its value at the 2SLS estimates."""
    std_error: float
    """Its classical standard error, which only sets a scale."""
    free: _FreeDirections
    moments: InstrumentMoments
    """The columns are the residuals, their change for one standard error, and those for the unknowns."""

    @classmethod
    def of(cls, estimation: Estimation, row: Floats, constant: float = 0.0) -> Self | None:
        """Return the record for `row @ theta + constant`, or None if it has no Anderson-Rubin test."""
        if (equation := equation_for(estimation, row[None])) is None:
            return None
        (rows, offsets), (point, covariance) = equation.on_coefficients(row[None]), equation.estimates()
        loadings = clean_product(rows, covariance.root)[0]
        if not (std_error := float(np.linalg.norm(loadings))) > 0:
            return None
        free = _FreeDirections.of(equation, rows)
        moments = free.moments(point, covariance.root @ loadings / std_error)
        return cls(float(rows[0] @ point + offsets[0] + constant), std_error, free, moments)

    @classmethod
    def of_expression(cls, estimation: Estimation, bound: BoundExpression) -> Self | None:
        """Return the record for a function of the parameters, or None if it has no Anderson-Rubin test."""
        affine = bound.expression.affine
        return None if affine is None else cls.of(estimation, *affine)


class _NoStatistic(Exception):
    """The Anderson-Rubin statistic, or its bootstrap critical value, does not exist at some value."""


def anderson_rubin_set(
    estimation: Estimation, bound: BoundExpression, alpha: float, resampling: BootstrapOptions | None = None
) -> ConfidenceSet | None:
    """Return the values of a function of the coefficients that the Anderson-Rubin test does not reject.

    Return None unless the function is linear and involves an endogenous regressor of a single equation, or if
    the statistic's covariance is singular. A bootstrap uses the same weights at every value.
    """
    if (target := _Combination.of_expression(estimation, bound)) is None:
        return None
    form, free = target.moments.form, target.free
    tested = free.tested(form)
    draws = target.moments.bootstrap(resampling, estimation.description.panel) if resampling else None
    divisor = form.divisor(tested.shape[1])
    analytic = ChiBarDistribution.chi_square(tested.shape[1], form.df).isf(alpha)

    def excess(value: float) -> float:
        # The errors at this value are the first column plus `steps` times the second. The others are free.
        steps = (value - target.estimate) / target.std_error
        span = np.delete(np.eye(2 + free.unknowns), 1, axis=1)
        span[:2, 0] = np.array([1, steps]) / np.hypot(1, steps)
        weights = form.best_weights(span)
        # As in a p-value, a draw that ties with the statistic counts as reaching it.
        critical = draws.distribution(weights, tested).isf(alpha) / (1 - TIE_TOLERANCE) if draws else analytic
        if np.isnan(difference := form.wald(weights) / divisor - critical):
            raise _NoStatistic
        return difference

    try:
        return invert_test(excess, target.estimate, target.std_error, search_whole_line)
    except _NoStatistic:
        return None


def anderson_rubin_set_notes(
    estimation: Estimation, bound: BoundExpression, alpha: float, resampling: BootstrapOptions | None = None
) -> Notes:
    """Return the notes on the test that `anderson_rubin_set` inverts."""
    target = _Combination.of_expression(estimation, bound)
    if target is None:
        return ()
    moments, at_estimate = target.moments, np.eye(2 + target.free.unknowns)[0]
    return (*_design_notes(moments, alpha, resampling), *_persistence_notes(moments, at_estimate, resampling))


@dataclass(frozen=True, kw_only=True)
class _AndersonRubinPower(NormalPower):
    """The power of the Anderson-Rubin test of one equality. Weak instruments keep it low at any deviation."""

    target: _Combination
    critical: float
    """The critical value of the statistic, which is the bootstrap's if there is one."""

    def rejection(self, deviation: float) -> float:
        """Return the probability of rejection at this deviation, from the noncentral F distribution.

        The errors under the null are the true ones plus the deviation times the regressor. With the null
        imposed, a statistic W that is at most G becomes Hotelling's T-square, W (G - 1) / (G - W), once its
        covariance is centred.
        """
        moments, steps = self.target.moments, deviation / self.target.std_error
        form, count = moments.form, moments.form.excluded
        first_stage = form.wald(np.array([0.0, 1.0]))
        wald = form.wald(np.array([1.0, -steps]), steps * form.coefficients[:, 1])
        level, df = self.alpha, form.df
        if moments.imposes_null and (most := moments.largest) < np.inf:
            eta = moments.meat_df
            df = eta - count + 1
            if not (self.critical < most and df > 0):
                return 0.0
            walds = np.array([self.critical, first_stage, wald])
            squares = walds * (most - 1) / np.maximum(most - walds, _NEAR_BOUND * most)
            level = ChiBarDistribution.chi_square(count, df).sf(squares[0] * df / (eta * count))
            first_stage, wald = squares[1:] * max(df - 2, 1.0) / eta  # An estimated covariance inflates them.
        # Sampling noise adds one to the expected F statistic of the first stage.
        signal = max(1 - count / first_stage, 0.0)
        return power_at(count, max(level, _LEAST_LEVEL), float(np.sqrt(signal * wald)), df=df)

    def worst_case(self, row: int, sign: float) -> PowerCurve:
        return _AndersonRubinCurve(self, sign)

    def curve_along(self, direction: Floats) -> PowerCurve:
        return _AndersonRubinCurve(self, float(direction[0]))

    def power(self, deviation: Floats) -> float:
        return self.rejection(float(deviation[0]))


@dataclass(frozen=True)
class _AndersonRubinCurve(PowerCurve):
    """The power of the Anderson-Rubin test at multiples of one deviation. It need not rise steadily."""

    curve: _AndersonRubinPower
    unit: float
    """The deviation at a multiple of 1."""

    def power(self, multiple: float) -> float:
        return self.curve.rejection(multiple * self.unit)

    def detectable_size(self, p: float) -> DetectableSize:
        """Return the multiple at which the power first reaches p, and that beyond which it stays there."""
        scale = float(self.curve.space.std_errors[0] / abs(self.unit))
        search = partial(search_whole_line, low=0.0)
        missed = invert_test(lambda multiple: self.power(multiple) - p, 0.0, scale, search).pieces
        if not missed:
            return DetectableSize(0.0, 0.0)
        (start, first_end), (_, last_end) = missed[0], missed[-1]
        return DetectableSize(first_end if np.isinf(start) else 0.0, last_end)

    def detects(self, multiple: float, p: float) -> bool:
        """Return whether the power is at least p at this very multiple."""
        return self.power(multiple) >= p

    def shortfall(self, multiple: float, p: float) -> float:
        """Return the factor by which standard errors must shrink for power p at this multiple.

        The noncentrality grows in proportion to the sample, so this compares the two powers' noncentralities.
        """
        usual = self.curve.closed_form(0)
        worth = usual.detectable_size(min(self.power(multiple), _ALMOST_CERTAIN)).outer
        return usual.detectable_size(p).outer / worth if worth > 0 else np.inf


def anderson_rubin_power(null: Null, test: TestResult, usual: PowerFunction) -> PowerFunction | None:
    """Return the power function of the Anderson-Rubin test, given the `usual` one of the reported test.

    Return None unless the null is one linear equality that fixes the coefficient of every endogenous
    regressor.
    """
    estimation = null.estimation
    assert isinstance(test.distribution, ChiBarDistribution)
    if len(null.constraints) > 1 or null.has_inequalities or not null.constraints.is_linear:
        return None
    target = _Combination.of(estimation, null.constraints.linear.rows[0])
    if target is None or target.free.unknowns:
        return None
    curve = _AndersonRubinPower(
        usual.space, test.distribution, test.alpha, target=target, critical=test.critical_value
    )
    context = PowerContext(
        "estimated",
        test.reject,
        estimation.nobs,
        is_clustered=usual.context.is_clustered,
        clusters=usual.context.clusters,
        notes=(_ESTIMATED,),
    )
    return PowerFunction(curve, context)
