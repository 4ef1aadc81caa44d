"""Bootstrap schemes: the ways of drawing a new sample, and which of them are valid for a fit.

parametric       draws from the model's own distribution
residual         resamples the centred residuals
wild schemes     multiply the residuals by random weights, as dependent as the covariance allows
autoregressive   gives random signs to the innovations of an autoregression of the residuals
score            multiplies the observations' scores by wild weights, and draws no data (see `sampled_fit`)
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hyptest.errors import ArgumentError, DataError
from hyptest.inference.bootstrap.autoregression import Autoregression
from hyptest.models.estimation import WORKING_REGRESSION, Estimation
from hyptest.models.model import ErrorModel, GenerativeModel, Information, Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.memory import results_kept_by

WILD_SCHEMES = ("wild", "wild_cluster", "dependent_wild")
AUTOREGRESSIVE, SCORE = "autoregressive", "score"
# These reproduce a statistic's null distribution but not the data, so they cannot measure power.
_FOR_PVALUES_ONLY = (SCORE, "dependent_wild", AUTOREGRESSIVE)


def choose_scheme(estimation: Estimation, wanted: str | None, prefer: str | None = None) -> str:
    """Return the scheme `wanted`, or else the fit's default. Raise an error if it is not valid for the fit.

    Simulated power passes `prefer`, the default that it would like. Only schemes that draw realistic data are
    then valid.
    """
    valid = _valid_schemes(estimation) if prefer is None else _schemes_for_power(estimation)
    if not valid:
        raise ArgumentError(_why_no_scheme(estimation, for_power=prefer is not None))
    if wanted is None:
        return prefer if prefer in valid else valid[0]
    if wanted not in valid:
        raise ArgumentError(
            f"scheme={wanted!r} is not valid for this fit. Use {' or '.join(map(repr, valid))}."
        )
    return wanted


def _valid_schemes(estimation: Estimation) -> tuple[str, ...]:
    """Return the schemes that can give the fit's p-values, the default first.

    A fit with no model has those of the fit that it comes from. Any fit with a working regression has at
    least the score bootstrap.
    """
    origin = estimation.origin
    is_working = origin is not None and origin.estimation.description.method == WORKING_REGRESSION
    if origin and (estimation.model or not is_working) and (schemes := _schemes_of_model(origin.estimation)):
        return schemes
    return (SCORE,) if estimation.working_regression else ()


def _schemes_for_power(estimation: Estimation) -> tuple[str, ...]:
    """Return the schemes that draw realistic data from the fit's own model."""
    schemes = _schemes_of_model(estimation) if estimation.model else ()
    return tuple(scheme for scheme in schemes if scheme not in _FOR_PVALUES_ONLY)


def _schemes_of_model(estimation: Estimation) -> tuple[str, ...]:
    """Return the schemes that keep what the covariance of a fit with a model allows for in the errors."""
    model, estimator = estimation.model, estimation.covariance_estimator
    assert model is not None
    resamples_errors = model.allows_any_errors
    parametric = ("parametric",) if model.can_simulate else ()
    if not estimator.is_robust:
        if resamples_errors:
            return ("residual", "parametric", "wild", *_autoregressive_if_ordered(estimation))
        return parametric
    if (sandwich := estimator.sandwich) is None:
        return ()
    dependence = sandwich.dependence
    if resamples_errors:
        if sandwich.needs_residuals and model.linear_regression:  # It is its own working regression.
            return (dependence.wild_scheme,)
        allows_series = dependence.is_independent or dependence.periods is not None
        series = _autoregressive_if_ordered(estimation) if allows_series else ()
        return (dependence.wild_scheme, SCORE, *series)
    is_specified = model.mean_fixes_distribution and dependence.is_independent
    return (*parametric, SCORE) if is_specified else (SCORE,)


def _autoregressive_if_ordered(estimation: Estimation) -> tuple[str, ...]:
    """Return the autoregressive scheme in a tuple, or nothing for a panel that has no periods."""
    panel = estimation.description.panel
    return (AUTOREGRESSIVE,) if panel is None or panel.time is not None else ()


def _why_no_scheme(estimation: Estimation, for_power: bool) -> str:
    """Return the error message for a fit that has no valid scheme, with the first of the causes."""
    origin = None if for_power else estimation.origin
    fit = origin.estimation if origin else estimation
    if fit.model is None:
        if fit.source is None:
            remedy = "Fit the model with hyptest, or use the analytic results."
        else:
            remedy = "Use the analytic results, or test the original model, fitted with hyptest."
        has_other_cause = fit.source is not None and not for_power
        cause = fit.why_no_working_regression if has_other_cause else fit.description.wald_only
        return f"Samples cannot be drawn, because {cause}. {remedy}"
    if not fit.model.can_simulate and (for_power or not fit.is_robust):
        remedy = ""
        if how := fit.model.how_to_simulate:
            remedy = f", or {how}{' and use the classical covariance' if fit.is_robust else ''}"
        return (
            "Samples cannot be drawn from a likelihood alone, and this model has no way to simulate its "
            f"data. Use the analytic results{remedy}."
        )
    if fit.covariance_estimator.sandwich is None:
        return (
            "Samples cannot be drawn, because the fit's robust covariance cannot be computed again for each "
            "sample. Use the analytic results."
        )
    return (
        "Samples drawn from this model would lack the features that its robust covariance allows for. "
        "Use the analytic results, or the classical covariance."
    )


def draw_models(
    estimation: Estimation, scheme: str, point: Floats, fitted: Floats, rng: np.random.Generator, count: int
) -> Iterator[Model | None]:
    """Yield the model on each of `count` samples drawn at `point`, or None for one outside its support.

    The errors or scores imitate those at the estimate `fitted`.
    """
    model = estimation.model
    scores = _PerturbedScores.of(estimation, point, fitted) if scheme == SCORE else None
    for _ in range(count):
        drawn: Model | None
        try:
            if scores:
                weights = wild_weights(estimation, rng, 1)
                drawn = replace(scores, contributions=scores.contributions * weights.T)
            elif scheme == "parametric" and isinstance(model, GenerativeModel):
                drawn = model.simulate(point, rng)
            else:
                assert isinstance(model, ErrorModel)
                drawn = model.with_errors(point, draw_errors(estimation, scheme, point, fitted, rng, 1)[0])
        except (DataError, np.linalg.LinAlgError):
            drawn = None
        yield drawn


def draw_errors(
    estimation: Estimation, scheme: str, point: Floats, fitted: Floats, rng: np.random.Generator, count: int
) -> Floats:
    """Draw errors of shape (count, observations, equations) that imitate the residuals at `fitted`."""
    model = estimation.model
    assert isinstance(model, ErrorModel)
    if scheme == "parametric":
        factor = model.error_factor(point, fitted)
        normal = rng.standard_normal((count, model.nobs, len(factor)))
        return normal * factor[0, 0] if factor.size == 1 else normal @ factor
    if scheme == AUTOREGRESSIVE:
        known: dict[Hashable, Autoregression] = results_kept_by(estimation, "autoregressions")
        if (key := fitted.tobytes()) not in known:
            known[key] = Autoregression(model.errors(fitted), estimation.description.panel)
        return known[key].draw(rng, count)
    residuals = model.errors(fitted)
    if scheme == "residual":
        centred, factor = residuals - residuals.mean(axis=0), model.error_factor(point, fitted)
        if factor.size == 1:
            centred *= abs(factor[0, 0]) / centred.std()
        resampled: Floats = centred.take(rng.integers(model.nobs, size=(count, model.nobs)), axis=0)
        return resampled
    return residuals * wild_weights(estimation, rng, count)[:, :, None]


def wild_weights(estimation: Estimation, rng: np.random.Generator, count: int) -> Floats:
    """Draw weights of shape (count, observations), as dependent as the fit's covariance allows for."""
    assert estimation.model is not None
    return estimation.covariance_estimator.dependence.wild_weights(rng, count, estimation.model.nobs)


@dataclass(eq=False)
class _PerturbedScores(Model):
    """A model's own scores times wild weights, for the tests that its working regression cannot stand in for.

    It is a quadratic log-likelihood, whose observations have the scores `contributions` at `point`. The usual
    statistics can thus be computed on it.
    """

    point: Floats
    contributions: Floats
    root: Floats
    """A matrix R, with R R' the inverse of the information."""
    leverage_rows: Floats | None
    """The original model's regressors, from which HC2 and HC3 take the leverage."""

    informations = ("expected", "hessian")
    unimodal = True
    is_linear = True

    def __post_init__(self) -> None:
        self.nobs = len(self.contributions)
        self._factor: Floats = np.linalg.inv(self.root).astype(np.float64, copy=False)
        self._peak: Floats = self.point + self.root @ (self.contributions.sum(axis=0) @ self.root)

    @classmethod
    def of(cls, estimation: Estimation, point: Floats, fitted: Floats) -> "_PerturbedScores":
        """Return the model before any weights are applied, with the fit's scores at `fitted`.

        The information is that at the unrestricted estimate, where it is positive definite.
        """
        base = estimation.unmaintained or estimation
        model = base.model
        assert model is not None
        root = model.inverse_information(base.theta, model.bread).root
        return cls(point, model.scores(fitted), root, model.regressors(base.theta))

    def objective(self, theta: Floats) -> float:
        return float(-np.sum((self._factor @ (theta - self._peak)) ** 2) / 2)

    def score(self, theta: Floats) -> Floats:
        return self._factor.T @ (self._factor @ (self._peak - theta))

    def scores(self, theta: Floats) -> Floats:
        """Return each observation's score, giving each an equal share of the information."""
        return self.contributions - self._factor.T @ (self._factor @ (theta - self.point)) / self.nobs

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        factor = self._factor @ directions
        return -factor.T @ factor

    def regressors(self, theta: Floats) -> Floats | None:
        return self.leverage_rows

    def metric(self, theta: Floats) -> Floats:
        return self.root

    def inverse_information(self, theta: Floats, kind: Information) -> Covariance:
        return Covariance(self.root)

    def estimate(self, start: Floats) -> Floats:
        return self._peak
