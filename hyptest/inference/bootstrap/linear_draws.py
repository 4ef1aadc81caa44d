"""The statistics of many least-squares samples at once, from their errors and with no refits.

RSS0 is a sample's residual sum of squares under the null, and RSS1 is that under the alternative.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyptest.inference.plan import Plan
from hyptest.inference.statistics.draws import Draws
from hyptest.models.estimation import Estimation
from hyptest.models.model import LinearRegression
from hyptest.numerics.arrays import Floats
from hyptest.numerics.batch_projection import BatchDistances
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import standardise

# A meat whose least eigenvalue is below this share of the error variance is singular.
_SINGULAR = 1e-10


def can_vectorise(plan: Plan) -> bool:
    """Return whether `LinearDraws` applies to this test.

    It needs a linear regression, linear restrictions and the expected information.
    """
    estimation = plan.null.estimation
    return (
        estimation.linear_regression is not None
        and not plan.null.has_matrices
        and plan.information in (None, "expected")
        and estimation.with_maintained(plan.null.as_written.imposed).is_linear
    )


@dataclass(frozen=True)
class Coordinates:
    """A regression and its tested restrictions in orthonormal bases, which all its drawn samples share."""

    model: LinearRegression
    to_basis: Floats
    """The matrix that the regressors are multiplied by to give `basis`."""
    to_tested: Floats
    """The matrix that the regressors are multiplied by to give `tested`."""
    loadings: Floats
    """Errors e move the estimates of the restrictions' values by loadings @ tested.T @ e."""

    @classmethod
    def of(cls, estimation: Estimation, restrictions: Constraints, rank: int) -> "Coordinates":
        """Find the bases for linear restrictions, of which `rank` are independent."""
        model, theta = estimation.linear_regression, estimation.theta
        assert model is not None
        root, deviation = estimation.inverse_information(theta, "expected").root, model.variance(theta) ** 0.5
        standard = standardise(restrictions.linear.rows, Covariance(root), rank)
        return cls(model, root / deviation, standard.back / deviation, standard.rows / deviation)

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal columns that span the regressors, less the directions that `given=` fixes."""
        return self.model.combined(self.to_basis)

    @cached_property
    def tested(self) -> Floats:
        """Orthonormal columns that span the part of `basis` which the restrictions constrain."""
        return self.model.combined(self.to_tested)

    @property
    def tested_in_basis(self) -> Floats:
        """The product basis.T @ tested, found with no pass over the observations."""
        factor = self.model.solution.factor
        return (factor @ self.to_basis).T @ (factor @ self.to_tested)


class LinearDraws(Draws):
    """Least-squares samples y = X point + e, with one sample for each row e of `errors`."""

    def __init__(self, plan: Plan, coordinates: Coordinates, point: Floats, errors: Floats) -> None:
        super().__init__(plan)
        self.coordinates, self.point, self.errors = coordinates, point, errors
        self.regression = coordinates.model
        along_tested, self.residuals, self.rss = self._regress()
        # Each sample's estimates of the restrictions' values, minus their true values.
        self.estimation_errors = along_tested @ coordinates.loadings.T
        self._robust_wald: dict[bool, Floats] = {}

    def own_distances(self, one_sided: bool) -> Floats:
        """Return (RSS0 - RSS1) / s^2, or the distance in the sandwich if the covariance is robust."""
        if not self.estimation.is_robust:
            return self._extra_rss(one_sided) / self._error_variances
        if one_sided not in self._robust_wald:
            self._robust_wald[one_sided] = self._robust_distances(self.residuals, one_sided)
        return self._robust_wald[one_sided]

    def score_distances(self, one_sided: bool) -> Floats:
        """Return n (RSS0 - RSS1) / RSS0, or the distance in the sandwich of the restricted residuals."""
        if self.estimation.is_robust:
            return self._robust_distances(self.restricted_residuals(one_sided), one_sided)
        extra = self._extra_rss(one_sided)
        if self.regression.known_variance:
            return extra
        return self.model.nobs * (extra / (self._rss_under_alternative(one_sided) + extra))

    def likelihood_ratios(self, one_sided: bool) -> Floats:
        """Return n log(RSS0 / RSS1), or RSS0 - RSS1 if the error variance is known to be 1."""
        extra = self._extra_rss(one_sided)
        if self.regression.known_variance:
            return extra
        return self.model.nobs * np.log1p(extra / self._rss_under_alternative(one_sided))

    def t_ratios(self, restrictions: Constraints) -> Floats:
        """Return the centred t ratios. `restrictions` must be those that the coordinates were made for."""
        variances = self.variances()
        ratios: Floats = self.estimation_errors / np.sqrt(np.where(variances > 0, variances, np.nan))
        return ratios

    def variances(self) -> Floats:
        """Return each sample's estimate of the variance of each restriction's value."""
        loadings = self.coordinates.loadings
        if self.estimation.is_robust:
            return np.asarray(np.einsum("pi,nij,pj->np", loadings, self._meat(self.residuals), loadings))
        return np.outer(self._error_variances, np.square(loadings).sum(axis=1))

    def restricted_residuals(self, all_bind: bool) -> Floats:
        """Return each sample's residuals under the hypothesis, or with all its inequalities binding."""
        distances = self._classical_distances
        return self._residuals_after(distances.steps_to_all_binding if all_bind else distances.steps_to_set)

    def _extra_rss(self, one_sided: bool) -> Floats:
        """Return RSS0 - RSS1, the rise in the residual sum of squares when the null is imposed."""
        distances = self._classical_distances
        return self._scale * (distances.one_sided() if one_sided else distances.to_set())

    def _rss_under_alternative(self, one_sided: bool) -> Floats:
        """Return RSS1, which is unrestricted, or for a one-sided test is that under the hypothesis."""
        return self.rss + (self._extra_rss(False) if one_sided else 0.0)

    def _robust_distances(self, residuals: Floats, one_sided: bool) -> Floats:
        """Return the distances to the null in the sandwich of these residuals, or NaN if it is singular."""
        meat = self._meat(residuals)
        usable = np.linalg.eigvalsh(meat)[:, 0] > _SINGULAR * self.rss / self.model.nobs
        meat[~usable] = self._scale * np.eye(self.plan.null.rank)
        distances = self._distances(meat)
        return np.where(usable, distances.one_sided() if one_sided else distances.to_set(), np.nan)

    @property
    def _error_variances(self) -> Floats:
        """Each sample's estimate s^2 of the error variance, with the divisor that the fit uses."""
        if self.regression.known_variance:
            return np.ones(len(self.rss))
        divisor = self.df_resid if self.estimation.unbiased_variance else self.model.nobs
        variances: Floats = self.rss / divisor
        return variances

    @cached_property
    def _scale(self) -> float:
        """The error variance of the user's sample, which keeps distances of order one in any units."""
        return self.regression.variance(self.estimation.theta)

    @cached_property
    def _classical_distances(self) -> BatchDistances:
        """The projections on the null in the metric of least squares, which all the samples share."""
        return self._distances(self._scale * np.eye(self.plan.null.rank))

    def _distances(self, middle: Floats) -> BatchDistances:
        """Return the projections on the null, where the tested coefficients have the covariance `middle`."""
        restrictions = self.plan.null.essential
        values = restrictions.values(self.point) + self.estimation_errors
        equalities = int(restrictions.is_equality.sum())
        return BatchDistances.of(values, self.coordinates.loadings, equalities, middle)

    # Only these three methods pass over the observations. ClusterDraws replaces them.

    def _regress(self) -> tuple[Floats, Floats, Floats]:
        """Regress the errors, and return their coefficients on the tested columns, residuals and RSS."""
        basis = self.coordinates.basis
        residuals = self.regression.without_effects(self.errors.T).T - self.errors @ basis @ basis.T
        return self.errors @ self.coordinates.tested, residuals, np.einsum("ij,ij->i", residuals, residuals)

    def _residuals_after(self, steps: Floats) -> Floats:
        """Return the residuals after the coefficients on the tested columns are moved by these steps."""
        residuals: Floats = self.residuals - steps @ self.coordinates.tested.T
        return residuals

    def _meat(self, residuals: Floats) -> Floats:
        """Return each sample's sandwich estimate of the covariance of the tested columns' coefficients."""
        sandwich = self.estimation.covariance_estimator.sandwich
        assert sandwich is not None
        return sandwich.batch_meat(residuals, self.coordinates.tested, self.coordinates.basis, self.df_resid)
