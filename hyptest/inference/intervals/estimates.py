"""Estimates of a fit's parameters and of functions of them, with standard errors, p-values and intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hyptest._arguments import checked_alpha
from hyptest.errors import ConvergenceError, CovarianceError, HypothesisError, warn
from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.constraints import constraints_of
from hyptest.inference.instruments import anderson_rubin_set, anderson_rubin_set_notes
from hyptest.inference.intervals.bootstrap import BootstrapSet, bootstrap_reported_test, invert_bootstrap
from hyptest.inference.intervals.verdict import invert_for_function, invert_verdict
from hyptest.inference.inversion import IMPOSSIBLE_VALUE, ConfidenceSet, Interval
from hyptest.inference.small_sample.doubt import (
    MANY_PARAMETERS,
    TOLERATED_SIZE,
    USUAL_LEVEL,
    doubts_about_each,
)
from hyptest.inference.testing import Options, run_tests
from hyptest.language import BoundExpression, Namespace, Parameter, bind_expression, equate
from hyptest.models.estimation import SAME_ESTIMATE, UP_TO_RELABELLING, Estimation, relabelled_estimates
from hyptest.notes import Note, Notes, caveat, caveats_in
from hyptest.numerics.distributions.tails import t_upper_quantile, t_upper_tail
from hyptest.numerics.memory import results_kept_by
from hyptest.numerics.optimiser import OnlyAtPole
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import EmptySet, Polyhedron

# The level used where only p-values are wanted. The bootstrap needs one that its fewest draws can reach.
_LEVEL = 0.05
_NEVER_ZERO = caveat("An estimate has no p-value where the model could not be fitted with it at zero.")
_TEST_INSTEAD = "test(fit, ...) reports a more accurate p-value."
_NO_LIKELIHOOD = (
    "This fit reports no likelihood, so the criterion difference interval comes from the change in its "
    "estimation criterion. It does not depend on how the function is written, but like the delta "
    "method it needs well identified parameters."
)


def coefficient_frame(estimation: Estimation, alpha: float = 0.05) -> pd.DataFrame:
    """Return a table of each parameter's estimate, standard error, t test and confidence interval.

    A parameter with no variance, as when restrictions fix it, has no statistic.
    """
    theta, std_errors = estimation.theta, estimation.covariance.std_errors()
    ratios = theta / np.where(std_errors > 0, std_errors, np.nan)
    dfs = estimation.df_of_each(np.eye(len(theta)))
    quantiles = {df: t_upper_quantile(checked_alpha(alpha) / 2, df) for df in set(dfs)}
    margin = np.array([quantiles[df] for df in dfs]) * std_errors
    columns = {
        "estimate": theta,
        "std_error": std_errors,
        "statistic": ratios,
        "pvalue": [2 * float(t_upper_tail(abs(ratio), df)) for ratio, df in zip(ratios, dfs, strict=True)],
        "lower": theta - margin,
        "upper": theta + margin,
    }
    return pd.DataFrame(columns, index=estimation.names)


def doubts_about_coefficients(estimation: Estimation, positions: Sequence[int]) -> dict[int, Note | None]:
    """Return, for the coefficient at each position, any reason to doubt its standard error."""
    known, key = results_kept_by(estimation, "doubts"), tuple(positions)
    if key not in known:
        known[key] = doubts_about_each(estimation, np.eye(len(estimation.theta))[list(key)]) if key else []
    return dict(zip(key, known[key], strict=True))


def advice_on(doubt: Note) -> str:
    """Return what the author can do about a doubtful standard error."""
    return doubt.with_advice.removeprefix(doubt.text).strip() or _TEST_INSTEAD


def notes_on_fit(estimation: Estimation) -> Notes:
    """Return the notes that concern all of a fit's estimates, whichever of them are shown."""
    notes = estimation.notes
    if estimation.has_effective_df:
        notes = (*notes, Note("Each t test has its own degrees of freedom (Satterthwaite)."))
    if not np.isnan(estimation.covariance.std_errors()).any():
        return notes
    negative = "The covariance estimate gives some parameters a negative variance, and no standard error."
    return (*notes, caveat(negative))


@dataclass(frozen=True, eq=False)
class FunctionEstimate:
    """The estimate of one function of the parameters, with each confidence set that the fit allows."""

    estimation: Estimation
    bound: BoundExpression
    value: float
    std_error: float
    """The standard error by the delta method."""
    alpha: float
    bootstrap_set: BootstrapSet | None = None

    @property
    def interval(self) -> Interval:
        """The interval from the bootstrap if there is one, and otherwise from the delta method."""
        return self.bootstrap_set.hull if self.bootstrap_set else self.delta_interval

    @property
    def delta_interval(self) -> Interval:
        """The estimate plus and minus the critical value of t times the standard error."""
        gradient = self.bound.expression.gradient(self.estimation.theta)
        df = self.estimation.degrees_of_freedom(gradient[None])
        margin = t_upper_quantile(self.alpha / 2, df) * self.std_error
        return self.value - margin, self.value + margin

    @cached_property
    def confidence_set(self) -> ConfidenceSet:
        """The values that the verdict's test does not reject."""
        return invert_verdict(self.estimation, self.bound, self.std_error, self.alpha, self.bootstrap_set)

    @cached_property
    def _likelihood_search(self) -> ConfidenceSet | ConvergenceError | None:
        """The likelihood ratio set, or the error that its search met, or None if the fit has no such test.

        The error is kept, so that printing can report it and go on.
        """
        if self.estimation.model is None or self.estimation.is_robust:
            return None
        try:
            return invert_likelihood_ratio(self.estimation, self.bound, self.std_error, self.alpha)
        except ConvergenceError as failure:
            return failure

    @property
    def likelihood_set(self) -> ConfidenceSet | None:
        """The values that the likelihood ratio test does not reject, if it is valid and they were found."""
        return found if isinstance(found := self._likelihood_search, ConfidenceSet) else None

    @property
    def likelihood_failure(self) -> ConvergenceError | None:
        """The error that stopped the search for `likelihood_set`, if one did."""
        return found if isinstance(found := self._likelihood_search, ConvergenceError) else None

    @cached_property
    def anderson_rubin_set(self) -> ConfidenceSet | None:
        """The values that the Anderson-Rubin test does not reject, where that test applies."""
        return anderson_rubin_set(self.estimation, self.bound, self.alpha, self._resampling)

    @property
    def _resampling(self) -> BootstrapOptions | None:
        """The bootstrap that the user asked for, if any."""
        return self.bootstrap_set.resampling if self.bootstrap_set else None

    @property
    def weak_instrument_set(self) -> ConfidenceSet | None:
        """The Anderson-Rubin set if the instruments are weak, when it is the one to report."""
        return self.anderson_rubin_set if self.estimation.description.has_weak_instruments else None

    @property
    def inverted_test(self) -> str | None:
        """The name of the test behind `likelihood_set`, or None where that is only the Wald test again."""
        model = self.estimation.model
        if self.estimation.loglik is not None:
            return "likelihood ratio"
        is_wald = model is not None and model.is_linear and self.bound.expression.affine is not None
        return None if is_wald else "criterion difference"

    @cached_property
    def doubt(self) -> Note | None:
        """The reason to doubt the standard error, if there is one."""
        gradient = self.bound.expression.gradient(self.estimation.theta)
        return doubts_about_each(self.estimation, gradient[None])[0]

    def _doubt_notes(self) -> Notes:
        """Return the doubt as a sentence about this estimate's standard error and interval."""
        if (doubt := self.doubt) is None:
            return ()
        text = f"The standard error and the delta-method interval are doubtful: {doubt.in_general}."
        advice = advice_on(doubt).replace(_TEST_INSTEAD, "For a better interval, use confidence_set.")
        return (caveat(text, "" if self.bootstrap_set or self.weak_instrument_set else advice),)

    @property
    def notes(self) -> Notes:
        """The notes to print under the estimate: on the fit, and then on each confidence set."""
        found = self.likelihood_set
        of_set = relabelling_notes(self.estimation, self.bound, self.std_error, found) if found else ()
        own = map(Note, (*self.bound.notes, *self._weak_instrument_notes(), *self._likelihood_notes()))
        of_bootstrap = self.bootstrap_set.notes if self.bootstrap_set else ()
        of_set += _short_likelihood_interval(self.estimation) if found else ()
        if self.weak_instrument_set:
            of_set += anderson_rubin_set_notes(self.estimation, self.bound, self.alpha, self._resampling)
        return (*self._doubt_notes(), *notes_on_fit(self.estimation), *of_bootstrap, *of_set, *own)

    def _weak_instrument_notes(self) -> list[str]:
        """Return sentences that recommend and describe the Anderson-Rubin set, if instruments are weak."""
        if (found := self.weak_instrument_set) is None:
            return []
        notes = ["Report the Anderson-Rubin interval, which is valid however weak the instruments are."]
        if not found.pieces:
            notes.append("It is empty: the test rejects every value, so some instrument may not be valid.")
        elif found.is_unbounded:
            notes.append("It is unbounded: the data do not rule out values of any size.")
        return notes + [f"It leaves out the values from {low:.4g} to {high:.4g}." for low, high in found.gaps]

    def _likelihood_notes(self) -> list[str]:
        """Return sentences on why there is no likelihood ratio set, or on what is unusual about it."""
        found = self._likelihood_search
        if found is None:
            reason = self.estimation.description.wald_only or "the covariance is robust"
            return [f"There is no likelihood ratio interval, because {reason}."]
        if (test := self.inverted_test) is None:
            return ["There is no likelihood ratio interval, because this fit has no likelihood."]
        if isinstance(found, ConvergenceError):
            return [str(found)]
        notes = [] if self.estimation.loglik is not None else [_NO_LIKELIHOOD]
        if found.is_unbounded:
            notes.append(
                f"The {test} interval is unbounded: the data do not rule out values of any size, as "
                "happens when a denominator may be zero. The delta-method interval hides this."
            )
        for low, high in found.gaps:
            notes.append(f"The {test} test rejects only the values from {low:.4g} to {high:.4g}.")
        return notes


def _short_likelihood_interval(estimation: Estimation) -> Notes:
    """Return a caveat if a least squares fit has so many parameters that its LR interval is too short.

    LR is n log(1 + t^2 / (n - k)), so its critical value c lets t^2 reach only (n - k) (exp(c / n) - 1).
    """
    model, nobs, df = estimation.model, estimation.nobs, estimation.df_resid
    if not (model and model.is_least_squares and nobs and df) or estimation.loglik is None:
        return ()
    critical = t_upper_quantile(USUAL_LEVEL / 2, None) ** 2
    size = 2 * float(t_upper_tail(math.sqrt(df * math.expm1(critical / nobs)), df))
    if size <= TOLERATED_SIZE or df > (1 - MANY_PARAMETERS) * nobs:
        return ()
    text = (
        f"The likelihood ratio interval is doubtful: the fit uses {nobs - df:,.0f} of {nobs:,} degrees of "
        "freedom, which it does not allow for, so it is too short."
    )
    return (caveat(text, "The delta method allows for them, and so does bootstrap=999."),)


def estimate_function(
    estimation: Estimation, expression: str, alpha: float, resampling: BootstrapOptions | None = None
) -> FunctionEstimate:
    """Estimate the function of the parameters that `expression` states, with a bootstrap set if asked for."""
    bound = bind_expression(expression, estimation.namespace)
    for warning in bound.warnings:
        warn(warning)
    value, gradient = bound.expression.value(estimation.theta), bound.expression.gradient(estimation.theta)
    if not np.isfinite([value, *gradient]).all():
        raise HypothesisError(
            f"{bound.text} or its derivative is undefined at the estimates. Check the signs of the "
            "parameters inside any logarithm, root or power."
        )
    # This refuses any function that a collinear fit cannot estimate.
    estimation.with_maintained(Constraints(Polyhedron(gradient[None], np.zeros(1), np.ones(1, dtype=bool))))
    std_error = float(estimation.covariance.of(gradient[None]).std_errors()[0])
    if not std_error > 0:
        raise CovarianceError(
            f"The delta method gives {bound.text} no positive variance. Check that it depends on the "
            "parameters, or use another covariance."
        )
    inverted = invert_bootstrap(estimation, bound, std_error, alpha, resampling) if resampling else None
    return FunctionEstimate(estimation, bound, value, std_error, alpha, inverted)


@dataclass(frozen=True)
class Significance:
    """An estimate with its standard error and the p-value for its being zero, as a table shows them."""

    estimate: float
    std_error: float
    pvalue: float
    equation: str | None = None
    """In a system, the equation that the estimate concerns, if there is only one."""
    is_linear: bool = True
    caveats: Notes = ()
    """The bootstrap's caveats on the p-value."""
    doubt: Note | None = None
    """The reason to doubt the p-value, if it has been looked for and there is one."""
    statistic: float = math.nan
    """The t ratio."""
    interval: Interval = (math.nan, math.nan)
    """The 95% confidence interval."""


def significance_of_function(
    estimation: Estimation, expression: str, resampling: BootstrapOptions | None
) -> Significance:
    """Estimate a function of the parameters and test that it is zero, by its t ratio or by the bootstrap.

    A function that the fit's restrictions fix has no p-value.
    """
    try:
        found = estimate_function(estimation, expression, _LEVEL)
    except CovarianceError:
        if estimation.maintained is None:
            raise
        fixed = bind_expression(expression, estimation.namespace).expression
        return Significance(float(fixed.value(estimation.theta)), 0.0, math.nan)
    gradient = found.bound.expression.gradient(estimation.theta)
    df = estimation.degrees_of_freedom(gradient[None])
    parameters = estimation.namespace.parameters
    equations = {one.equation for one, slope in zip(parameters, gradient, strict=True) if slope}
    analytic = Significance(
        found.value,
        found.std_error,
        pvalue=2 * float(t_upper_tail(abs(found.value) / found.std_error, df)),
        equation=equations.pop() if len(equations) == 1 else None,
        is_linear=found.bound.expression.affine is not None,
        doubt=found.doubt,
        statistic=found.value / found.std_error,
        interval=found.delta_interval,
    )
    return (
        _with_bootstrap_pvalue(analytic, estimation, found.bound.text, resampling) if resampling else analytic
    )


def bootstrap_coefficients(
    estimation: Estimation, analytic: dict[int, Significance], resampling: BootstrapOptions
) -> dict[int, Significance]:
    """Return the same coefficients, keyed by position, with bootstrap p-values."""
    renamed = with_plain_names(estimation)
    return {
        index: _with_bootstrap_pvalue(one, renamed, renamed.names[index], resampling)
        for index, one in analytic.items()
    }


def with_plain_names(estimation: Estimation) -> Estimation:
    """Return the fit with parameters theta0, theta1 and so on, as not every name can be in a hypothesis."""
    names = (f"theta{index}" for index in range(len(estimation.theta)))
    return replace(estimation, namespace=Namespace(tuple(map(Parameter, names))))


def _with_bootstrap_pvalue(
    analytic: Significance, estimation: Estimation, expression: str, resampling: BootstrapOptions
) -> Significance:
    """Return the estimate with the bootstrap p-value of "expression == 0", or NaN if that cannot hold."""
    try:
        found = run_tests(estimation, f"{expression} == 0", Options(alpha=_LEVEL, seed=resampling.seed))
    except (ConvergenceError, EmptySet):
        return replace(analytic, pvalue=math.nan, caveats=(_NEVER_ZERO,))
    test, notes = bootstrap_reported_test(found, resampling, _LEVEL)
    doubt = replace(found, tests={found.reported_key: test}).doubt if analytic.doubt else None
    return replace(analytic, pvalue=test.pvalue, caveats=caveats_in(notes), doubt=doubt)


def invert_likelihood_ratio(
    estimation: Estimation, bound: BoundExpression, std_error: float, alpha: float
) -> ConfidenceSet:
    """Return the values v at which LR, for "function == v", is below its chi-square critical value."""
    critical_root = t_upper_quantile(alpha / 2, None)

    def excess(value: float) -> float:
        # The square root of LR is nearly linear in the value, which speeds up the search.
        try:
            restricted = estimation.restrict(constraints_of([equate(bound, value)], len(estimation.theta)))
            objective_value = restricted.objective_value
        except OnlyAtPole as pole:  # The value is so large that the likelihood has reached its limit.
            objective_value = pole.objective_value
        except EmptySet:
            return IMPOSSIBLE_VALUE
        except ConvergenceError as failure:
            raise ConvergenceError(
                f"The likelihood ratio interval could not be found: at {bound.text} = {value:g}, {failure}."
            ) from None
        ratio = estimation.likelihood_ratio(estimation.objective_value, objective_value)
        return float(np.sqrt(ratio) - critical_root)

    return invert_for_function(excess, estimation, bound, std_error)


def relabelling_notes(
    estimation: Estimation, bound: BoundExpression, std_error: float, found: ConfidenceSet
) -> Notes:
    """Return a caveat if the function has another value at an equally high maximum of the likelihood.

    That happens where parameters can be relabelled, as when two components of a mixture change places.
    """
    own = bound.expression.value(estimation.theta)
    with np.errstate(all="ignore"):
        values = [bound.expression.value(point) for point in relabelled_estimates(estimation)]
    others = [value for value in values if SAME_ESTIMATE * std_error < abs(value - own) < np.inf]
    if not others:
        return ()
    outside = [value for value in others if not found.hull[0] <= value <= found.hull[1]]
    effect = "covers both values"
    if outside:
        effect = "leaves that value out, although the test may not reject it"
    text = (
        f"{UP_TO_RELABELLING}: {bound.text} = {(outside or others)[0]:.4g} would fit equally well. "
        f"The likelihood ratio interval {effect}."
    )
    return (caveat(text),)
