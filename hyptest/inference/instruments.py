"""Inference with instruments that may be weak: first-stage tests, and the Anderson-Rubin test, set and power.

The test of Anderson and Rubin (1949) regresses the errors under the null, y - X b0, on the instruments, and
asks whether the excluded ones matter. Its size does not depend on the instruments' strength.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg

from hyptest.inference.citations import ANDERSON_RUBIN
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.inversion import ConfidenceSet, invert_test, scan, search_whole_line
from hyptest.inference.null.null import Null
from hyptest.inference.power.curves import DetectableSize, PowerCurve
from hyptest.inference.power.inverse import PowerContext, PowerFunction
from hyptest.inference.power.normal import NormalPower
from hyptest.inference.single_test import Method, TestResult
from hyptest.language import BoundExpression
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.first_stage import ReducedForm, first_stage_tests
from hyptest.models.estimators.iv import instrumentation_of
from hyptest.models.model import InstrumentedRegression
from hyptest.notes import Note, Notes
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import clean_product, unit_rows
from hyptest.numerics.distributions.noncentral import power_at

_FIRST_STAGE_COLUMNS = ["F", "df_num", "df_denom", "pvalue", "partial_r2", "conditional_F"]
# A free direction of unit length that moves the endogenous coefficients by less than this leaves them fixed.
_FIXED = 1e-10
# A power closer to 1 cannot be turned back into a noncentrality.
_ALMOST_CERTAIN = 1 - 1e-9

_METHOD = Method("Anderson-Rubin", "AR", ANDERSON_RUBIN)
_PROJECTED = Note(
    "The Anderson-Rubin p-value is the largest over the values that the null allows the endogenous "
    "regressors' coefficients, so it is conservative."
)
_JOINT = Note(
    "With more instruments than endogenous regressors, the Anderson-Rubin test also rejects when an "
    "instrument is not valid."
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


def _single_equation(estimation: Estimation) -> InstrumentedRegression | None:
    """Return the fit's model if it is one equation with instruments, and otherwise None."""
    model = estimation.instrumented
    return model if model is not None and model.is_single_equation else None


@dataclass(frozen=True)
class _FreeDirections:
    """The directions in which linear equalities leave an equation's coefficients free to move.

    Each direction is a column, about one standard error long.
    """

    estimation: Estimation
    model: InstrumentedRegression
    exogenous: Floats
    """The directions that move only the coefficients of exogenous regressors."""
    endogenous: Floats
    """The directions that move the coefficient of some endogenous regressor."""

    @classmethod
    def of(cls, estimation: Estimation, model: InstrumentedRegression, rows: Floats) -> Self:
        """Find the directions that leave `rows @ coefficients` unchanged."""
        scales = unit_rows(model.metric(estimation.theta))[1]
        basis = linalg.null_space(unit_rows(rows * scales)[0]) if len(rows) else np.eye(len(scales))
        _, sizes, rotation = np.linalg.svd(basis[model.is_endogenous])
        directions, count = scales[:, None] * basis @ rotation.T, int(np.sum(sizes > _FIXED))
        directions[model.is_endogenous, count:] = 0.0
        return cls(estimation, model, directions[:, count:], directions[:, :count])

    @property
    def unknowns(self) -> int:
        """The number of endogenous coefficients, or combinations of them, that the equalities do not fix."""
        return int(self.endogenous.shape[1])

    def reduced_form(self, origin: Floats, *more: Floats) -> ReducedForm:
        """Return the regression on the instruments of the errors at `origin`, and of their changes.

        The first column is the errors. Then come their changes along each direction in `more`, and along each
        endogenous direction.
        """
        equations = self.model.equations
        changes = -equations.regressors @ np.column_stack([*more, self.endogenous])
        return ReducedForm.of(
            np.hstack([equations.residuals(origin), changes]),
            self.model.instruments,
            equations.regressors @ self.exogenous,
            self.estimation.covariance_estimator,
            self.model.absorbed,
        )

    def degrees(self, form: ReducedForm) -> int:
        """Return the degrees of freedom of the statistic once it is minimised over the unknowns.

        Under a classical covariance each unknown takes one away, which is the subset test. That is not valid
        under a robust one.
        """
        return form.excluded - (0 if self.estimation.is_robust else self.unknowns)


def anderson_rubin(null: Null, alpha: float) -> tuple[TestResult, Notes] | None:
    """Return the Anderson-Rubin test and notes on it, or None where it does not apply.

    AR = W / q, where W is the Wald statistic of the excluded instruments in the regression of y - X b0 on all
    the instruments, and q is its degrees of freedom. W is minimised over the coefficients b0 that the null
    allows. The hypothesis must be linear, and restrict an endogenous regressor of a single equation.
    """
    estimation = null.estimation
    constraints, model = estimation.with_maintained(null.essential), _single_equation(estimation)
    if model is None or not constraints.is_linear:
        return None
    if not model.is_endogenous[sorted(null.constraints.parameters)].any():
        return None
    free = _FreeDirections.of(estimation, model, constraints.equalities().linear.rows)
    origin = null.restricted.point
    form = free.reduced_form(origin)
    if not null.has_inequalities:
        wald, degrees = form.least_wald(np.eye(1 + free.unknowns)), free.degrees(form)
    elif (limits := _allowed_steps(null, free)) is not None:
        values = scan(lambda step: form.wald(np.array([1.0, step])), *limits)[1]
        wald, degrees = float(np.min(values)), form.excluded
    else:
        return None
    if np.isnan(wald):
        return None
    test = TestResult(_METHOD, wald / degrees, ChiBarDistribution.chi_square(degrees, form.df), alpha)
    is_projected = free.unknowns > 0 and degrees == form.excluded
    notes: Notes = (_PROJECTED,) if is_projected else ()
    return test, (*notes, _JOINT) if form.excluded > model.is_endogenous.sum() else notes


def _allowed_steps(null: Null, free: _FreeDirections) -> tuple[float, float] | None:
    """Return how far the inequalities let the one unknown coefficient move from the restricted estimate.

    The two limits are multiples of its free direction. Return None unless there is one unknown, and the
    inequalities restrict nothing else.
    """
    inequalities = null.essential.inequalities().linear
    if free.unknowns != 1 or clean_product(inequalities.rows, free.exogenous).any():
        return None
    slopes, slack = inequalities.rows @ free.endogenous[:, 0], inequalities.slack(null.restricted.point)
    with np.errstate(all="ignore"):
        ends = -np.maximum(slack, 0.0) / slopes
    return float(ends[slopes > 0].max(initial=-np.inf)), float(ends[slopes < 0].min(initial=np.inf))


class _SingularCovariance(Exception):
    """The Anderson-Rubin statistic does not exist at some value."""


def anderson_rubin_set(estimation: Estimation, bound: BoundExpression, alpha: float) -> ConfidenceSet | None:
    """Return the values of a function of the coefficients that the Anderson-Rubin test does not reject.

    Return None unless the function is linear and involves an endogenous regressor of a single equation, or if
    the statistic's covariance is singular.
    """
    model, affine, maintained = _single_equation(estimation), bound.expression.affine, estimation.maintained
    if model is None or affine is None or not affine[0][model.is_endogenous].any():
        return None
    if maintained is not None and not maintained.is_linear:
        return None
    row = affine[0]
    free = _FreeDirections.of(
        estimation, model, np.vstack([row, *(maintained.linear.rows if maintained else ())])
    )
    root = estimation.covariance.root
    estimate, std_error = bound.expression.value(estimation.theta), float(np.linalg.norm(row @ root))
    form = free.reduced_form(estimation.theta, root @ (row @ root) / std_error)
    degrees = free.degrees(form)
    critical = degrees * ChiBarDistribution.chi_square(degrees, form.df).isf(alpha)

    def excess(value: float) -> float:
        # The errors at this value are the first column plus `steps` times the second. The others are free.
        steps = (value - estimate) / std_error
        span = np.delete(np.eye(2 + free.unknowns), 1, axis=1)
        span[:2, 0] = np.array([1, steps]) / np.hypot(1, steps)
        if np.isnan(wald := form.least_wald(span)):
            raise _SingularCovariance
        return wald - critical

    try:
        return invert_test(excess, estimate, std_error, search_whole_line)
    except _SingularCovariance:
        return None


@dataclass(frozen=True, kw_only=True)
class _AndersonRubinPower(NormalPower):
    """The power of the Anderson-Rubin test of one equality. Weak instruments keep it low at any deviation."""

    form: ReducedForm
    """The regression on the instruments of the residuals, and of their change for a unit of deviation."""

    def rejection(self, deviation: float) -> float:
        """Return the probability of rejection at this deviation, from the noncentral F distribution.

        The errors under the null are the true ones plus the deviation times the regressor.
        """
        form, first_stage = self.form, np.array([0.0, 1.0])
        # Sampling noise adds one to the expected F statistic of the first stage.
        signal = max(1 - form.excluded / form.wald(first_stage), 0.0)
        noncentrality = signal * form.wald(np.array([1.0, deviation]), deviation * form.coefficients[:, 1])
        return power_at(form.excluded, self.alpha, float(np.sqrt(noncentrality)), df=form.df)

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
    estimation, model = null.estimation, _single_equation(null.estimation)
    assert model is not None and isinstance(test.distribution, ChiBarDistribution)
    constraints = estimation.with_maintained(null.constraints)
    if len(null.constraints) > 1 or null.has_inequalities or not constraints.is_linear:
        return None
    free = _FreeDirections.of(estimation, model, constraints.linear.rows)
    if free.unknowns:
        return None
    row, root = null.constraints.linear.rows[0], estimation.covariance.root
    form = free.reduced_form(estimation.theta, -root @ (row @ root) / np.sum((row @ root) ** 2))
    curve = _AndersonRubinPower(usual.space, test.distribution, test.alpha, form=form)
    context = PowerContext(
        "estimated",
        test.reject,
        estimation.nobs,
        is_clustered=usual.context.is_clustered,
        clusters=usual.context.clusters,
        notes=(_ESTIMATED,),
    )
    return PowerFunction(curve, context)
