"""The interface between a model and the tests, covariances and bootstraps that are run on it.

`Model` is all that a new estimator needs. Each abstract subclass here adds one capability.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from hyptest.data.absorption import Absorber
from hyptest.models.equations import Equations
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import Covariance, SingularInformation, damped_inverse_root
from hyptest.numerics.least_squares import LeastSquares, triangular_factor
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Region
from hyptest.numerics.optimiser.starting_values import equivalent_points

Information = Literal["expected", "opg", "hessian"]
"""An estimator of the information: its expectation, the scores' outer product, or minus the Hessian."""


class Model(ABC):
    """A log-likelihood with its data, as a function of the parameter vector theta.

    A subclass sets `nobs` and defines `objective`, `scores` and `hessian_along`. That gives it the
    classical and sandwich covariances and the Wald, LR, LM and C(alpha) tests. Every other member has a
    default that claims nothing about the model, so overriding one only adds speed or a feature.

    An estimator with no likelihood, such as 2SLS, supplies minus half its criterion instead. Nuisance
    parameters that are not in theta, such as the error variance of least squares, are concentrated out:
    each method uses their best value given theta.
    """

    nobs: int
    """The number of observations."""
    informations: tuple[Information, ...] = ("opg", "hessian")
    """The estimators of the information that the model has. The LM test uses the first by default."""
    how_to_simulate: str = ""
    """What the user can do so that samples can be drawn, to follow "or", if the model cannot simulate."""

    # The shape of the likelihood.
    unimodal: bool = False
    """Whether the likelihood is known to have one maximum, so that searches need not look for others."""
    is_linear: bool = False
    """Whether the model is linear, so that the estimates' covariance does not depend on the coefficients."""
    least_curvature: float = 1e-14
    """The Hessian counts as singular if its smallest standardised eigenvalue is below this share of its
    largest. Numerical derivatives need a larger value."""

    # The roles of the parameters, by their positions in theta.
    nonlinear: frozenset[int] = frozenset()
    """The parameters that enter the mean nonlinearly. By default C(alpha) holds them at their estimates."""
    intercepts: frozenset[int] = frozenset()
    """The parameters that may absorb a change of units. C(alpha) is not invariant if they are held."""
    error_parameters: frozenset[int] = frozenset()
    """The parameters of the errors' distribution, such as rho and sigma2."""
    variance_parameters: frozenset[int] = frozenset()
    """The parameters that govern the errors' variances. A final sigma2 need not be listed."""
    ends_with_variance: bool = False
    """Whether the last parameter is the error variance."""

    # How the data were transformed before the fit.
    row_scale: Floats | None = None
    """The square roots of the observations' weights, if the regression is weighted."""
    absorber: Absorber | None = None
    """The fixed effects that were removed from the data, if any."""

    @abstractmethod
    def objective(self, theta: Floats) -> float:
        """Return the log-likelihood, up to a constant, or -inf outside the parameter space."""

    @abstractmethod
    def scores(self, theta: Floats) -> Floats:
        """Return the gradient of each observation's log-likelihood, as a row."""

    @abstractmethod
    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        """Return D'HD, where H is the log-likelihood's Hessian and D has a column for each direction.

        A model is more accurate if it multiplies its regressors by D first, and never forms H.
        """

    def score(self, theta: Floats) -> Floats:
        """Return the gradient of the log-likelihood, which is the sum of the scores."""
        total: Floats = self.scores(theta).sum(axis=0)
        return total

    def is_in_parameter_space(self, theta: Floats) -> bool:
        """Return whether the likelihood is defined at theta."""
        return bool(np.isfinite(self.objective(theta)))

    # The information matrix.

    @property
    def has_expected_information(self) -> bool:
        return "expected" in self.informations

    @property
    def bread(self) -> Information:
        """The estimator of the information that standard errors use, alone or in a sandwich."""
        return "expected" if self.has_expected_information else "hessian"

    def inverse_information(self, theta: Floats, kind: Information) -> Covariance:
        """Return the inverse of the whole sample's information (Dagenais and Dufour 1991, equation 2.5)."""
        if kind == "hessian":
            return self._inverse_hessian(theta)
        if kind == "opg":
            return Covariance.inverse_gram(self._opg_factor(theta))
        return Covariance.inverse_gram(self._expected_factor(theta))

    def working_factor(self, theta: Floats) -> Floats:
        """Return an upper triangular R whose R'R approximates the information, to scale searches by.

        By default R'R is the outer product of the scores.
        """
        return self._opg_factor(theta)

    def metric(self, theta: Floats) -> Floats:
        """Return a root of the inverse working information: each column is a step of one standard error."""
        return damped_inverse_root(self.working_factor(theta))

    def is_identified_at(self, theta: Floats) -> bool:
        """Return whether the working information is nonsingular at theta."""
        try:
            Covariance.inverse_gram(self.working_factor(theta))
        except SingularInformation:
            return False
        return True

    def nuisance_scores(self, theta: Floats) -> Floats:
        """Return columns that span the scores of the parameters that are concentrated out."""
        return np.empty((self.nobs, 0))

    def _expected_factor(self, theta: Floats) -> Floats:
        """Return the triangular factor of the expected information, which a plain model lacks."""
        raise NotImplementedError(
            f"{type(self).__name__} has no expected information. To give it one, subclass "
            "ModelWithInformation."
        )

    def _opg_factor(self, theta: Floats) -> Floats:
        """Return the triangular factor of the scores' outer product, net of the nuisance scores."""
        nuisance = self.nuisance_scores(theta)
        skipped = nuisance.shape[1]
        blocks = [nuisance, self.scores(theta)] if skipped else [self.scores(theta)]
        return triangular_factor(blocks)[skipped:, skipped:]

    def _inverse_hessian(self, theta: Floats) -> Covariance:
        """Return the inverse of minus the Hessian, which may be indefinite away from the maximum."""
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

    # Searches for the maximum.

    def estimate(self, start: Floats) -> Floats:
        """Return the unrestricted maximum of the likelihood, by default from a local search."""
        return maximise_locally(self, Constraints.none(len(start)), [start]).point

    def more_starts(self, region: Region, branches: list[Floats]) -> Iterable[Floats]:
        """Return feasible points from which a restricted search should look for other local maxima.

        `region` is the restricted set. `branches` has a point on each of its best few separate pieces.
        """
        return ()

    def relabellings(self, theta: Floats) -> list[Floats]:
        """Return the points that fit as well as theta, with some of its values exchanged or reflected."""
        return equivalent_points(self, theta)

    def maintaining(self, theta: Floats, restrictions: int) -> Self:
        """Return the model once `restrictions` equalities are taken as true, with theta as its estimate.

        A model that holds an error variance fixed estimates it again here.
        """
        return self

    # What the model knows beyond its likelihood. None or False means that a feature is not offered.

    @property
    def can_simulate(self) -> bool:
        """Whether new samples can be drawn from the model, as from an `ErrorModel` or `GenerativeModel`."""
        return False

    @property
    def allows_any_errors(self) -> bool:
        """Whether this is an `ErrorModel` whose tests hold for errors of any distribution and scale."""
        return False

    @property
    def mean_fixes_distribution(self) -> bool:
        """Whether an observation's mean determines its distribution, as for a response of 0 or 1."""
        return False

    @property
    def is_least_squares(self) -> bool:
        """Whether this is linear or nonlinear least squares, with an estimated error variance."""
        return False

    @property
    def linear_regression(self) -> "LinearRegression | None":
        """The model as one linear regression that is fitted by least squares, if it is one."""
        return None

    @property
    def instrumented(self) -> "InstrumentedRegression | None":
        """The model as linear equations with instruments, if it is fitted by 2SLS or 3SLS."""
        return None

    @property
    def system(self) -> Equations | None:
        """The model's linear equations, if it can have several."""
        return self.instrumented.equations if self.instrumented else None

    @property
    def autocorrelation(self) -> "Autocorrelation | None":
        """The correlation of successive errors, if the model estimates one."""
        return None

    def regressors(self, theta: Floats) -> Floats | None:
        """Return Z, with a row for each observation and Z'Z the expected information of the coefficients.

        Leverages come from it, so HC2 and HC3 need it. Only a `ModelWithInformation` may supply it.
        """
        return None

    def standardised_residuals(self, theta: Floats) -> Floats | None:
        """Return the residuals which, times `regressors`, give the scores. CR2 and CR3 need them."""
        return None

    def error_regressors(self, theta: Floats) -> Floats | None:
        """Return `regressors` for the errors' parameters, or None if all observations count alike."""
        return None

    def structural_errors(self, theta: Floats) -> Floats | None:
        """Return the errors of the model's own equations, a column for each, without any first stage's."""
        return None

    def expected_data(self, theta: Floats, most_rows: int, seed: int) -> "ExpectedSample | None":
        """Return the model with each response replaced by its mean at theta, if power can be computed so.

        A sample of more than `most_rows` observations is thinned to about that many.
        """
        return None


class ModelWithInformation(Model):
    """A model that knows its expected information, which its standard errors and LM tests then use."""

    informations: tuple[Information, ...] = ("expected", "opg", "hessian")

    @abstractmethod
    def working_factor(self, theta: Floats) -> Floats:
        """Return the upper triangular R for which R'R is the expected information."""

    def _expected_factor(self, theta: Floats) -> Floats:
        return self.working_factor(theta)


class GenerativeModel(Model):
    """A model that draws new samples from its own likelihood, for the bootstrap and simulated power."""

    @property
    def can_simulate(self) -> bool:
        return True

    @abstractmethod
    def simulate(self, theta: Floats, rng: np.random.Generator) -> Model:
        """Return the same model on a sample drawn at theta."""


class ErrorModel(Model):
    """A model whose data are a function of theta and of errors, so that the errors can be resampled."""

    @property
    def can_simulate(self) -> bool:
        return True

    @property
    @abstractmethod
    def allows_any_errors(self) -> bool:
        """Whether the tests stay valid with errors of any distribution and scale.

        If so, the bootstrap may resample the residuals. If not, it draws normal errors.
        """

    @abstractmethod
    def errors(self, theta: Floats) -> Floats:
        """Return the errors at theta, with a row for each observation and a column for each equation."""

    @abstractmethod
    def with_errors(self, theta: Floats, errors: Floats) -> Model:
        """Return the same model on the data that theta and these errors generate."""

    def structural_errors(self, theta: Floats) -> Floats:
        """Return all the errors, since by default a model has no first stage."""
        return self.errors(theta)

    def error_factor(self, theta: Floats, fitted: Floats) -> Floats:
        """Return R, with R'R the covariance of one observation's errors in samples drawn at theta.

        A covariance that is not among the parameters is estimated from the errors at `fitted`.
        """
        factor: Floats = triangular_factor([self.errors(fitted)]) / np.sqrt(self.nobs)
        return factor


class LinearRegression(ErrorModel, ModelWithInformation):
    """What one linear regression offers to the tests and bootstraps that have formulas for least squares."""

    matrix: Floats
    """The regressors, without the fixed effects and not yet multiplied by `row_scale`."""
    response: Floats
    known_variance: bool
    """Whether the weighted errors are known to have a variance of 1."""
    solution: LeastSquares

    @property
    def linear_regression(self) -> Self:
        return self

    @abstractmethod
    def variance(self, theta: Floats) -> float:
        """Return the error variance at theta: RSS / n, or 1 if it is known."""

    @abstractmethod
    def regressors(self, theta: Floats) -> Floats:
        """Return the weighted regressors over the errors' standard deviation."""

    def combined(self, combinations: Floats) -> Floats:
        """Return these combinations of the regressors, weighted as the regression weights them."""
        columns = (combinations.T @ self.matrix.T).T  # Each column is then contiguous in memory.
        return columns if self.row_scale is None else columns * self.row_scale[:, None]

    def without_effects(self, errors: Floats) -> Floats:
        """Return columns of drawn errors, less what each sample's own fixed effects would absorb."""
        return self.absorber.demean_scaled(errors) if self.absorber else errors


class InstrumentedRegression(ErrorModel, ModelWithInformation):
    """What a fit by 2SLS or 3SLS offers to the tests of its instruments."""

    equations: Equations
    instruments: Floats
    """The instruments of all the equations, with the exogenous regressors among them."""
    divisor: float
    """What the residuals' cross-products are divided by, to estimate the errors' covariance."""

    @property
    def instrumented(self) -> Self:
        return self

    @property
    def is_single_equation(self) -> bool:
        return bool(self.equations.responses.shape[1] == 1)

    @property
    def absorbed(self) -> int:
        """The number of fixed effects that were removed from every column."""
        return self.absorber.count if self.absorber else 0

    @property
    @abstractmethod
    def is_endogenous(self) -> Mask:
        """Whether each regressor lies outside the span of the instruments."""

    @abstractmethod
    def first_step(self) -> Floats:
        """Return the two-stage least squares estimates, equation by equation."""

    @abstractmethod
    def control_function(self) -> tuple[LinearRegression, Floats]:
        """Return a single equation's regression with a basis of the first-stage residuals added last.

        Also return the matrix that turns their coefficients into OLS minus 2SLS (Hausman 1978).
        """

    def structural_errors(self, theta: Floats) -> Floats:
        """Return the errors of the structural equations, without those of the first stage."""
        return self.equations.residuals(theta)


@dataclass(frozen=True, eq=False)
class Autocorrelation:
    """The parameter rho of AR(1) errors, with the regressors on which the bias of its estimate depends."""

    parameter: int
    """The position of rho in theta."""
    regressors: Floats


class ExpectedSample(Model):
    """A model on its expected data, where a statistic equals its noncentrality (Self et al. 1992)."""

    @abstractmethod
    def at(self, theta: Floats, pearson_residuals: Floats | float = 0.0) -> Self:
        """Return the expected data at theta. Only `scores` sees the residuals, for a sandwich's sake."""

    @abstractmethod
    def pearson_residuals(self) -> Floats:
        """Return the observed responses less the expected ones, over their standard deviations."""


class Batch(ABC):
    """The likelihoods of many samples, evaluated together to save the cost of a call for each.

    A sample's parameters are `point + directions @ z`, and the argument z has a row for each sample.
    """

    @abstractmethod
    def objective(self, z: Floats) -> Floats:
        """Return each sample's log-likelihood."""

    @abstractmethod
    def score_and_information(self, z: Floats) -> tuple[Floats, Floats]:
        """Return each sample's score and expected information, both with respect to z."""

    @abstractmethod
    def is_highest(self, z: Floats) -> Mask:
        """Return whether each sample's local maximum z is known to be its global one."""


class BatchModel(ModelWithInformation):
    """A model whose bootstrap can fit many samples at once."""

    @property
    def batch_pays(self) -> bool:
        """Whether fitting the samples together is faster than fitting each alone."""
        return True

    @abstractmethod
    def batch(self, samples: Sequence[Self], point: Floats, directions: Floats) -> Batch:
        """Return the likelihoods of these samples, in coordinates z around `point`."""
