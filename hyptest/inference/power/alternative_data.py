"""Fits that stand in for the user's, had the parameters been at some other point."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyptest.models.estimation import Estimation, estimate_covariance
from hyptest.models.estimators.glm import ExpectedGLM, GeneralisedLinearModel
from hyptest.models.model import ErrorModel, GenerativeModel, Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints

# Of a generalised linear model's expected data. A sample this large keeps a size within about 1%.
MOST_EXPECTED_ROWS = 5000
# Rows times restrictions. Past this, refitting at each deviation would make printing slow.
MOST_REFITTED = 60_000
# A user's simulator is asked for samples until they have this many rows, within the limit.
SIMULATED_ROWS, MOST_SAMPLES = 2000, 4
# So few leave some percent of noise in the information, which this many times more, not fitted, measure.
UNFITTED_PER_FITTED = 15
# In an exponential family, LR is the quadratic form in the information this far from the truth to the null.
TOWARDS_NULL = 1 / 3
# A stand-in's estimate lies beside its start. A longer search is running off to infinity.
FIT_ROUNDS = 120


@dataclass(frozen=True)
class AlternativeData(ABC):
    estimation: Estimation
    seed: int

    @abstractmethod
    def at(self, point: Floats, nearest_null: Floats) -> list[Estimation]:
        """Fits whose estimates are at or beside the point. What is measured on them is averaged."""

    @property
    def keeps_errors(self) -> bool:
        """Whether the fit's own covariance estimator gives on them what it would on real data."""
        return True

    @property
    def model_covariance(self) -> Covariance | None:
        """The covariance that their likelihood implies at the estimates, where that is not the fit's own."""
        return self._bread(self.estimation.theta) if self.estimation.is_robust else None

    @property
    def true_covariance(self) -> Covariance:
        """What `model_covariance` should have been."""
        return self.estimation.covariance

    def _bread(self, point: Floats) -> Covariance:
        assert self.estimation.model is not None
        return self.estimation.inverse_information(point, self.estimation.model.bread)

    def _fitted(self, model: Model, point: Floats) -> Estimation:
        maintained = self.estimation.with_maintained(Constraints.none(len(point)))
        return self._with(model, maximise_locally(model, maintained, [point], FIT_ROUNDS).point)

    def _with(self, model: Model, theta: Floats) -> Estimation:
        return replace(self.estimation, theta=theta, model=model, loglik=None, refit=None)


class ExpectedData(AlternativeData):
    @cached_property
    def _model(self) -> GeneralisedLinearModel:
        assert isinstance(self.estimation.model, GeneralisedLinearModel)
        return self.estimation.model

    @cached_property
    def _expected(self) -> ExpectedGLM:
        return ExpectedGLM.of(self._model, self.estimation.theta, MOST_EXPECTED_ROWS, self.seed)

    @cached_property
    def _residuals(self) -> list[Floats | float]:
        """With both signs, so that their chance correlation with the deviation cancels."""
        if not (self.keeps_errors and self.estimation.is_robust):
            return [1.0]
        fitted = self._expected.at(self._model.estimate(self.estimation.theta))
        residuals = fitted.pearson_residuals(self._model.response)
        return [residuals, -residuals]

    def at(self, point: Floats, nearest_null: Floats) -> list[Estimation]:
        return [self._with(self._expected.at(point, residuals), point) for residuals in self._residuals]

    @property
    def keeps_errors(self) -> bool:
        return self._model.nobs <= MOST_EXPECTED_ROWS

    @property
    def model_covariance(self) -> Covariance | None:
        if self.keeps_errors:
            return super().model_covariance
        theta = self.estimation.theta
        return self._with(self._expected, theta).inverse_information(theta, "expected")


class MovedSample(AlternativeData):
    """The user's own errors, with both signs, around the model at the point."""

    def at(self, point: Floats, nearest_null: Floats) -> list[Estimation]:
        model, theta = self.estimation.model, self.estimation.theta
        assert isinstance(model, ErrorModel)
        errors = model.errors(theta) * (np.sqrt(point[-1] / theta[-1]) if model.ends_with_variance else 1.0)
        return [self._fitted(model.with_errors(point, sign * errors), point) for sign in (1.0, -1.0)]


class SimulatedSamples(AlternativeData):
    """Every point sees the same random numbers."""

    def at(self, point: Floats, nearest_null: Floats) -> list[Estimation]:
        return [self._fitted(model, point) for model in self._samples(point, 1)]

    def _samples(self, point: Floats, multiple: int) -> Iterator[Model]:
        model, rng = self.estimation.model, np.random.default_rng(self.seed)
        assert isinstance(model, GenerativeModel)
        count = math.ceil(min(multiple * SIMULATED_ROWS / model.nobs, multiple * MOST_SAMPLES))
        return (model.simulate(point, rng) for _ in range(count))

    @property
    def keeps_errors(self) -> bool:
        return not self.estimation.is_robust

    @cached_property
    def model_covariance(self) -> Covariance | None:
        theta = self.estimation.theta
        return self._inverse_mean_hessian(self.at(theta, theta))

    @cached_property
    def true_covariance(self) -> Covariance:
        if self.estimation.is_robust:
            return self.estimation.covariance
        theta = self.estimation.theta
        return self._inverse_mean_hessian(
            self._with(one, theta) for one in self._samples(theta, UNFITTED_PER_FITTED)
        )

    def _inverse_mean_hessian(self, fits: Iterable[Estimation]) -> Covariance:
        root = self.estimation.metric
        mean = np.mean([fit.criterion.hessian_along(fit.theta, root) for fit in fits], axis=0)
        covariance = Covariance(root @ np.linalg.inv(np.linalg.cholesky(-mean)).T)
        return self.estimation.along_maintained(covariance, self.estimation.theta)


class InformationOnly(AlternativeData):
    """For a model that cannot draw samples, but knows its expected information."""

    def at(self, point: Floats, nearest_null: Floats) -> list[Estimation]:
        between = point + TOWARDS_NULL * (nearest_null - point)
        covariance = self.estimation.inverse_information(between, "expected")
        return [estimates_alone(self.estimation, point, covariance)]

    @property
    def keeps_errors(self) -> bool:
        return False


def alternative_data_for(estimation: Estimation, restrictions: int, seed: int) -> AlternativeData | None:
    """The best that the model allows and that is quick, if any."""
    model = estimation.model
    if isinstance(model, GeneralisedLinearModel):
        return ExpectedData(estimation, seed)
    if model is None or model.nobs * restrictions > MOST_REFITTED:
        return None
    if isinstance(model, ErrorModel):
        return MovedSample(estimation, seed)
    if isinstance(model, GenerativeModel):
        return SimulatedSamples(estimation, seed)
    return InformationOnly(estimation, seed) if "expected" in model.informations else None


def estimates_alone(estimation: Estimation, point: Floats, covariance: Covariance) -> Estimation:
    """The covariance already allows for whatever is maintained."""
    return replace(
        estimation, theta=point, covariance=covariance, model=None, maintained=None, unmaintained=None
    )


def with_own_covariance(stand_in: Estimation) -> Estimation:
    """A stand-in carries the user's covariance until a statistic needs its own."""
    if stand_in.model is None:
        return stand_in
    assert stand_in.df_resid is not None
    covariance = estimate_covariance(
        stand_in.model,
        stand_in.theta,
        stand_in.covariance_estimator,
        stand_in.df_resid,
        stand_in.unbiased_variance,
        stand_in.maintained,
    )
    return replace(stand_in, covariance=covariance)
