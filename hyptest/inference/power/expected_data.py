"""Expected data: what the user's sample would typically be if the parameters had other values."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyptest.inference.power.points import estimates_alone
from hyptest.models.estimation import Estimation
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
# The estimate on expected data lies close to its start, so a longer search is running off to infinity.
FIT_ROUNDS = 120
# Data are not typical if errors this many times as large could not occur, as can happen in a Box-Cox model.
ROOM_FOR_ERRORS = 1.25


@dataclass(frozen=True)
class ExpectedData:
    """Fits to the data that a model expects at any parameter values."""

    estimation: Estimation
    model: Model
    seed: int
    means: ExpectedSample | None
    """The model with each response replaced by its mean, if it has such a form."""

    @classmethod
    def of(cls, estimation: Estimation, restrictions: int, seed: int) -> "ExpectedData | None":
        """Return the fit's expected data, or None if its model has none or they would take too long."""
        if (model := estimation.model) is None:
            return None
        means = model.expected_data(estimation.theta, MOST_EXPECTED_ROWS, seed)
        is_quick = model.nobs * restrictions <= MOST_REFITTED
        if means or (is_quick and (model.can_simulate or model.has_expected_information)):
            return cls(estimation, model, seed, means)
        return None

    @property
    def is_thinned(self) -> bool:
        """Whether a sample of the observations stands for all of them."""
        return self.means is not None and self.model.nobs > MOST_EXPECTED_ROWS

    @property
    def has_samples(self) -> bool:
        """Whether there are data, and not only the expected information."""
        return self.means is not None or self.model.can_simulate

    @property
    def _is_drawn(self) -> bool:
        return self.means is None and self.model.can_simulate and not isinstance(self.model, ErrorModel)

    @property
    def has_errors(self) -> bool:
        """Whether the data have realistic errors, so that the fit's covariance estimator works on them."""
        return self.has_samples and not self.is_thinned and not (self._is_drawn and self.estimation.is_robust)

    def at(self, point: Floats, nearest_null: Floats) -> list[Estimation]:
        """Return fits whose estimates are at or close to `point`. A statistic is averaged over them.

        Residuals enter with each sign in turn, so that their chance correlation with the deviation cancels.
        """
        model, theta = self.model, self.estimation.theta
        if self.means:
            return [self.fit_of(self.means.at(point, residuals), point) for residuals in self._residuals]
        if isinstance(model, ErrorModel):
            errors = model.errors(theta) * (np.sqrt(point[-1] / theta[-1]) if model.ends_with_variance else 1)
            if model.nonlinear:  # This raises an error near the edge of the responses' range.
                for sign in (1.0, -1.0):
                    model.with_errors(point, sign * ROOM_FOR_ERRORS * errors)
            return [self._refitted(model.with_errors(point, sign * errors), point) for sign in (1.0, -1.0)]
        if self._is_drawn:
            return [self._refitted(sample, point) for sample in self._samples(point, 1)]
        between = point + TOWARDS_NULL * (nearest_null - point)
        return [
            estimates_alone(self.estimation, point, self.estimation.inverse_information(between, "expected"))
        ]

    @cached_property
    def covariances(self) -> tuple[Covariance, Covariance] | None:
        """The estimates' true covariance and the one that these data's likelihood implies, if they differ."""
        estimation, theta = self.estimation, self.estimation.theta
        true = estimation.covariance
        if self._is_drawn:
            if not estimation.is_robust:
                true = self._inverse_mean_hessian(
                    self.fit_of(sample, theta) for sample in self._samples(theta, UNFITTED_PER_FITTED)
                )
            return true, self._inverse_mean_hessian(self.at(theta, theta))
        if self.means and self.is_thinned:
            return true, self.fit_of(self.means, theta).inverse_information(theta, "expected")
        return (
            (true, estimation.inverse_information(theta, self.model.bread)) if estimation.is_robust else None
        )

    def fit_of(self, model: Model, theta: Floats) -> Estimation:
        """Return the user's fit with its data and estimates replaced."""
        return replace(self.estimation, theta=theta, model=model, loglik=None, refit=None)

    @cached_property
    def _residuals(self) -> list[Floats | float]:
        """The Pearson residuals that a sandwich needs beside the means."""
        if not (self.means and self.has_errors and self.estimation.is_robust):
            return [1.0]
        residuals = self.means.at(self.model.estimate(self.estimation.theta)).pearson_residuals()
        return [residuals, -residuals]

    def _refitted(self, model: Model, point: Floats) -> Estimation:
        """Return the fit of this model's data, by a local search from the point."""
        maintained = self.estimation.with_maintained(Constraints.none(len(point)))
        return self.fit_of(model, maximise_locally(model, maintained, [point], FIT_ROUNDS).point)

    def _samples(self, point: Floats, multiple: int) -> Iterator[Model]:
        """Draw `multiple` times as many samples as are fitted, with the same random numbers each time."""
        model, rng = self.model, np.random.default_rng(self.seed)
        assert isinstance(model, GenerativeModel)
        count = math.ceil(multiple * min(SIMULATED_ROWS / model.nobs, MOST_SAMPLES))
        return (model.simulate(point, rng) for _ in range(count))

    def _inverse_mean_hessian(self, fits: Iterable[Estimation]) -> Covariance:
        """Return the inverse of minus the average Hessian of these fits."""
        root = self.estimation.metric
        mean = np.mean([fit.criterion.hessian_along(fit.theta, root) for fit in fits], axis=0)
        covariance = Covariance(root @ np.linalg.inv(np.linalg.cholesky(-mean)).T)
        return self.estimation.along_maintained(covariance, self.estimation.theta)
