"""Data that are typical of an alternative: what the user's sample would be at other parameter values."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyptest.models.estimation import Estimation, estimate_covariance
from hyptest.models.model import ErrorModel, ExpectedSample, GenerativeModel, Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints

# A generalised linear model's expected data are cut to this many observations, which keeps a size within 1%.
MOST_EXPECTED_ROWS = 5000
# Past this many observations times restrictions, refitting at each deviation would make printing slow.
MOST_REFITTED = 60_000
# A user's simulator is asked for samples until they have this many observations, or are this many.
SIMULATED_ROWS, MOST_SAMPLES = 2000, 4
# So few samples leave a few per cent of noise in the information. This many times more measure that noise.
UNFITTED_PER_FITTED = 15
# In an exponential family, LR is the quadratic form in the information this far from the truth to the null.
TOWARDS_NULL = 1 / 3
# The estimate on typical data lies close to its start, so a longer search is running off to infinity.
FIT_ROUNDS = 120


@dataclass(frozen=True)
class AlternativeData(ABC):
    """A way to make typical data for one kind of model, and to fit them."""

    estimation: Estimation
    seed: int

    @abstractmethod
    def at(self, point: Floats, nearest_null: Floats) -> list[Estimation]:
        """Return fits to data typical of `point`, whose estimates are at or close to it.

        The caller averages its statistic over them. `nearest_null` is the closest point of the null.
        """

    @property
    def keeps_errors(self) -> bool:
        """Whether these data have realistic errors, so that the fit's covariance estimator works on them."""
        return True

    @property
    def model_covariance(self) -> Covariance | None:
        """The covariance that the likelihood of these data implies at the estimates, or None if it is the
        fit's own.
        """
        return self._bread(self.estimation.theta) if self.estimation.is_robust else None

    @property
    def true_covariance(self) -> Covariance:
        """The covariance that the estimates really have, with which `model_covariance` is compared."""
        return self.estimation.covariance

    def _bread(self, point: Floats) -> Covariance:
        """Return the inverse of the information matrix at the point."""
        assert self.estimation.model is not None
        return self.estimation.inverse_information(point, self.estimation.model.bread)

    def _fitted(self, model: Model, point: Floats) -> Estimation:
        """Return the fit of this model's data, by a local search from the point."""
        maintained = self.estimation.with_maintained(Constraints.none(len(point)))
        return self._with(model, maximise_locally(model, maintained, [point], FIT_ROUNDS).point)

    def _with(self, model: Model, theta: Floats) -> Estimation:
        """Return the user's fit with its data and estimates replaced."""
        return replace(self.estimation, theta=theta, model=model, loglik=None, refit=None)


@dataclass(frozen=True)
class ExpectedData(AlternativeData):
    """The expected responses of a generalised linear model (Self, Mauritsen and O'Hara 1992)."""

    expected: ExpectedSample
    """The model on its expected data, cut to a sample of the observations if there are many."""

    @cached_property
    def _residuals(self) -> list[Floats | float]:
        """The Pearson residuals that a sandwich needs, with both signs so that their chance correlation
        with the deviation cancels.
        """
        if not (self.keeps_errors and self.estimation.is_robust):
            return [1.0]
        assert self.estimation.model is not None
        fitted = self.expected.at(self.estimation.model.estimate(self.estimation.theta))
        residuals = fitted.pearson_residuals()
        return [residuals, -residuals]

    def at(self, point: Floats, nearest_null: Floats) -> list[Estimation]:
        return [self._with(self.expected.at(point, residuals), point) for residuals in self._residuals]

    @property
    def keeps_errors(self) -> bool:
        return self.estimation.model is not None and self.estimation.model.nobs <= MOST_EXPECTED_ROWS

    @property
    def model_covariance(self) -> Covariance | None:
        if self.keeps_errors:
            return super().model_covariance
        theta = self.estimation.theta
        return self._with(self.expected, theta).inverse_information(theta, "expected")


class MovedSample(AlternativeData):
    """The model's values at the alternative, plus the user's own residuals with each sign in turn."""

    def at(self, point: Floats, nearest_null: Floats) -> list[Estimation]:
        model, theta = self.estimation.model, self.estimation.theta
        assert isinstance(model, ErrorModel)
        errors = model.errors(theta) * (np.sqrt(point[-1] / theta[-1]) if model.ends_with_variance else 1.0)
        return [self._fitted(model.with_errors(point, sign * errors), point) for sign in (1.0, -1.0)]


class SimulatedSamples(AlternativeData):
    """A few samples drawn from the model, with the same random numbers at every alternative."""

    def at(self, point: Floats, nearest_null: Floats) -> list[Estimation]:
        return [self._fitted(model, point) for model in self._samples(point, 1)]

    def _samples(self, point: Floats, multiple: int) -> Iterator[Model]:
        """Draw samples at the point, `multiple` times as many as are fitted."""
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
        """Return the inverse of minus the average Hessian of these fits."""
        root = self.estimation.metric
        mean = np.mean([fit.criterion.hessian_along(fit.theta, root) for fit in fits], axis=0)
        covariance = Covariance(root @ np.linalg.inv(np.linalg.cholesky(-mean)).T)
        return self.estimation.along_maintained(covariance, self.estimation.theta)


class InformationOnly(AlternativeData):
    """No data, but a normal estimate whose covariance is the inverse information near the alternative.

    It serves a model that knows its expected information and cannot draw samples.
    """

    def at(self, point: Floats, nearest_null: Floats) -> list[Estimation]:
        between = point + TOWARDS_NULL * (nearest_null - point)
        covariance = self.estimation.inverse_information(between, "expected")
        return [estimates_alone(self.estimation, point, covariance)]

    @property
    def keeps_errors(self) -> bool:
        return False


def alternative_data_for(estimation: Estimation, restrictions: int, seed: int) -> AlternativeData | None:
    """Choose the best source of typical data that the model allows, or None if none is quick enough."""
    model = estimation.model
    if model and (expected := model.expected_data(estimation.theta, MOST_EXPECTED_ROWS, seed)):
        return ExpectedData(estimation, seed, expected)
    if model is None or model.nobs * restrictions > MOST_REFITTED:
        return None
    if isinstance(model, ErrorModel):
        return MovedSample(estimation, seed)
    if isinstance(model, GenerativeModel):
        return SimulatedSamples(estimation, seed)
    return InformationOnly(estimation, seed) if model.has_expected_information else None


def estimates_alone(estimation: Estimation, point: Floats, covariance: Covariance) -> Estimation:
    """Return a fit with no model, made of this point and this covariance.

    The covariance must already allow for any maintained equalities.
    """
    return replace(
        estimation, theta=point, covariance=covariance, model=None, maintained=None, unmaintained=None
    )


def with_own_covariance(typical_fit: Estimation) -> Estimation:
    """Return a fit to typical data with its own covariance, in place of the user's that it starts with."""
    if typical_fit.model is None:
        return typical_fit
    assert typical_fit.df_resid is not None
    covariance = estimate_covariance(
        typical_fit.model,
        typical_fit.theta,
        typical_fit.covariance_estimator,
        typical_fit.df_resid,
        typical_fit.unbiased_variance,
        typical_fit.maintained,
    )
    return replace(typical_fit, covariance=covariance)
