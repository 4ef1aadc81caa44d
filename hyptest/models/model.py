"""What a model can do. Every test and covariance estimator is written against this."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Literal, Self

import numpy as np

from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import Covariance, SingularInformation, damped_inverse_root
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Region

Information = Literal["expected", "opg", "hessian"]


class Model(ABC):
    """A log-likelihood, or minus half a criterion that stands in for one, with its data.

    Nuisance parameters that are not in theta, such as the variance in least squares, are
    concentrated out: each method uses their best value given theta.
    """

    nobs: int
    informations: tuple[Information, ...] = ("expected", "opg", "hessian")
    """The estimators of Dagenais and Dufour (2.5) that exist here, the default for LM first."""
    unimodal: bool = False
    is_linear: bool = False
    """The covariance of the estimates does not depend on the coefficients."""
    nonlinear: frozenset[int] = frozenset()
    """The parameters that C(alpha) holds by default."""
    intercepts: frozenset[int] = frozenset()
    """The parameters that may absorb a change of units, so that holding them breaks invariance."""
    error_parameters: frozenset[int] = frozenset()
    """The parameters of the errors' law, such as rho and sigma2."""
    variance_parameters: frozenset[int] = frozenset()
    """Those that govern the errors' variances, besides a last one that is the variance itself."""
    ends_with_variance: bool = False
    """The last parameter is the error variance."""
    least_curvature: float = 1e-14
    """The share of the Hessian's largest eigenvalue, in standard errors, below which another is zero."""

    @abstractmethod
    def objective(self, theta: Floats) -> float:
        """Up to a constant; -inf outside the parameter space."""

    @abstractmethod
    def scores(self, theta: Floats) -> Floats:
        """One row of derivatives per observation."""

    def score(self, theta: Floats) -> Floats:
        total: Floats = self.scores(theta).sum(axis=0)
        return total

    @abstractmethod
    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        """directions' H directions. Forming H first squares the condition number, which models may avoid."""

    def nuisance_scores(self, theta: Floats) -> Floats:
        """Columns that span the scores of the parameters that are concentrated out."""
        return np.empty((self.nobs, 0))

    def regressors(self, theta: Floats) -> Floats | None:
        """Rows whose squared length, in the metric of the inverse information, is the leverage."""
        return None

    def standardised_residuals(self, theta: Floats) -> Floats | None:
        """Of least squares, whose scores are these times the `regressors`."""
        return None

    def working_factor(self, theta: Floats) -> Floats:
        """Upper triangular R, with R'R the expected information, or else a stand-in to steer by."""
        return self._opg_factor(theta)

    def _opg_factor(self, theta: Floats) -> Floats:
        nuisance = self.nuisance_scores(theta)
        skipped = nuisance.shape[1]
        blocks = [nuisance, self.scores(theta)] if skipped else [self.scores(theta)]
        return triangular_factor(blocks)[skipped:, skipped:]

    def inverse_information(self, theta: Floats, kind: Information) -> Covariance:
        """Dagenais and Dufour (2.5), summed over the observations."""
        if kind == "hessian":
            return self._inverse_hessian(theta)
        return Covariance.inverse_gram(
            self._opg_factor(theta) if kind == "opg" else self.working_factor(theta)
        )

    def _inverse_hessian(self, theta: Floats) -> Covariance:
        root = self.metric(theta)
        standardised = -self.hessian_along(theta, root)
        if not np.isfinite(standardised).all():
            raise SingularInformation
        values, vectors = np.linalg.eigh(standardised)
        sizes = np.abs(values)
        if sizes.min() <= self.least_curvature * sizes.max():
            raise SingularInformation
        signs = None if values[0] > 0 else np.diag(np.sign(values))
        return Covariance(root @ vectors / np.sqrt(sizes), signs)

    def is_identified_at(self, theta: Floats) -> bool:
        try:
            Covariance.inverse_gram(self.working_factor(theta))
        except SingularInformation:
            return False
        return True

    @property
    def allows_any_errors(self) -> bool:
        """Whether the estimator is consistent, and its scale estimated, whatever the errors' law."""
        return False

    @property
    def mean_fixes_distribution(self) -> bool:
        """Whether a row's law follows from its mean, so that independent rows cannot belie it."""
        return False

    @property
    def bread(self) -> Information:
        """The information behind standard errors and sandwiches."""
        return "expected" if "expected" in self.informations else "hessian"

    def metric(self, theta: Floats) -> Floats:
        return damped_inverse_root(self.working_factor(theta))

    def more_starts(self, region: Region, branches: list[Floats]) -> Iterable[Floats]:
        """Feasible points from which to look for other local maxima."""
        return ()

    def estimate(self, start: Floats) -> Floats:
        """The unrestricted maximum."""
        return maximise_locally(self, Constraints.none(len(start)), [start]).point

    def maintaining(self, theta: Floats, restrictions: int) -> Self:
        """The model once some restrictions are taken as true, and theta is its estimate."""
        return self


class GenerativeModel(Model):
    """A model that draws new samples from its own likelihood."""

    @abstractmethod
    def simulate(self, theta: Floats, rng: np.random.Generator) -> Model: ...


class ErrorModel(Model):
    """A model whose data are a function of theta and of errors, which can thus be resampled."""

    @property
    def allows_any_errors(self) -> bool:
        return True

    @abstractmethod
    def errors(self, theta: Floats) -> Floats:
        """One row per observation, and one column per equation."""

    @abstractmethod
    def with_errors(self, theta: Floats, errors: Floats) -> Model: ...

    def error_factor(self, theta: Floats, fitted: Floats) -> Floats:
        """R, with R'R the covariance of a row of errors. What theta does not hold is as at `fitted`."""
        factor: Floats = triangular_factor([self.errors(fitted)]) / np.sqrt(self.nobs)
        return factor


# MERGED: Many simulated samples of one model, evaluated together to save the cost of each call.


class Batch(ABC):
    """The parameters are a point plus some directions times z. Each row of z belongs to one sample."""

    @abstractmethod
    def objective(self, z: Floats) -> Floats: ...

    @abstractmethod
    def score_and_information(self, z: Floats) -> tuple[Floats, Floats]:
        """With respect to z. The information is the expected one."""

    def is_highest(self, z: Floats) -> Mask:
        """Whether each of these local maxima is known to be the global one."""
        return np.ones(len(z), dtype=bool)


class BatchModel(Model):
    """A model whose bootstrap can fit many samples at once."""

    @property
    def batch_pays(self) -> bool:
        return True

    @abstractmethod
    def batch(self, samples: Sequence[Self], point: Floats, directions: Floats) -> Batch: ...
