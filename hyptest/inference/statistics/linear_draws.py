"""The statistics of many least-squares samples at once, with no refits."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyptest.covariances.estimator import Sandwich
from hyptest.inference.plan import Plan
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.ols import LinearModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.batch_projection import BatchDistances
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import standardise

# A meat whose least eigenvalue is below this share of the error variance is singular.
SINGULAR = 1e-10


def can_vectorise(plan: Plan) -> bool:
    estimation = plan.null.estimation
    return (
        isinstance(estimation.model, LinearModel)
        and plan.information in (None, "expected")
        and estimation.with_maintained(plan.null.as_written.imposed).is_linear
    )


@dataclass(frozen=True)
class Coordinates:
    """A regression and its restrictions in orthonormal bases, which all its samples share."""

    model: LinearModel
    to_basis: Floats
    to_tested: Floats
    """The regressors times these give `basis` and `tested`."""
    loadings: Floats
    """Errors e move the restrictions' values by loadings @ tested.T @ e."""

    @classmethod
    def of(cls, estimation: Estimation, restrictions: Constraints, rank: int) -> "Coordinates":
        model, theta = estimation.model, estimation.theta
        assert isinstance(model, LinearModel)
        root, deviation = estimation.inverse_information(theta, "expected").root, model.variance(theta) ** 0.5
        standard = standardise(restrictions.linear.rows, Covariance(root), rank)
        return cls(model, root / deviation, standard.back / deviation, standard.rows / deviation)

    @cached_property
    def basis(self) -> Floats:
        """Spans the regressors, less what `given=` fixes."""
        return self._combined(self.to_basis)

    @cached_property
    def tested(self) -> Floats:
        """Spans the part of `basis` that the restrictions constrain."""
        return self._combined(self.to_tested)

    @property
    def tested_in_basis(self) -> Floats:
        """basis.T @ tested, with no pass over the rows."""
        factor = self.model.solution.factor
        return (factor @ self.to_basis).T @ (factor @ self.to_tested)

    def _combined(self, combinations: Floats) -> Floats:
        columns = self.model.matrix @ combinations
        if self.model.row_scale is not None:
            columns *= self.model.row_scale[:, None]
        return columns


@dataclass
class LinearDraws:
    """Samples y = X point + errors, one per row of `errors`."""

    plan: Plan
    coordinates: Coordinates
    point: Floats
    errors: Floats
    _robust_distances: dict[bool, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.estimation, self.model = self.plan.null.estimation, self.coordinates.model
        along_tested, self.residuals, self.rss = self._regress()
        self.shifts = along_tested @ self.coordinates.loadings.T

    def _regress(self) -> tuple[Floats, Floats, Floats]:
        """Each sample's coefficients on the tested columns, its residuals, and their sum of squares."""
        basis = self.coordinates.basis
        residuals = self.model.without_effects(self.errors.T).T - self.errors @ basis @ basis.T
        return self.errors @ self.coordinates.tested, residuals, np.einsum("ij,ij->i", residuals, residuals)

    def strictness_ratios(self) -> Floats:
        """Each restriction's error over its standard error."""
        variances = self.variances()
        ratios: Floats = self.shifts / np.sqrt(np.where(variances > 0, variances, np.nan))
        return ratios

    def variances(self) -> Floats:
        """Of each restriction, as each sample estimates it."""
        loadings = self.coordinates.loadings
        if self.estimation.is_robust:
            return np.asarray(np.einsum("pi,nij,pj->np", loadings, self._meat(self.residuals), loadings))
        return np.outer(self._variance, np.square(loadings).sum(axis=1))

    @property
    def df_resid(self) -> float:
        assert self.estimation.df_resid is not None
        return self.estimation.df_resid

    @property
    def _variance(self) -> Floats:
        model = self.model
        if model.known_variance:
            return np.ones(len(self.rss))
        variance: Floats = self.rss / (self.df_resid if self.estimation.unbiased_variance else model.nobs)
        return variance

    def _distances(self, middle: Floats) -> BatchDistances:
        restrictions = self.plan.null.essential
        values = restrictions.values(self.point) + self.shifts
        return BatchDistances.of(
            values, self.coordinates.loadings, int(restrictions.is_equality.sum()), middle
        )

    @cached_property
    def _unit(self) -> float:
        """The sample's error variance, which keeps distances of order one whatever the units."""
        return self.model.variance(self.estimation.theta)

    @cached_property
    def _plain(self) -> BatchDistances:
        return self._distances(self._unit * np.eye(self.plan.null.rank))

    def extra_rss(self, one_sided: bool) -> Floats:
        """Under the hypothesis; one-sided, the further rise when all its inequalities bind."""
        return self._unit * (self._plain.one_sided() if one_sided else self._plain.to_set())

    def own_distances(self, one_sided: bool) -> Floats:
        """In each sample's own covariance."""
        if not self.estimation.is_robust:
            return self.extra_rss(one_sided) / self._variance
        if one_sided not in self._robust_distances:
            self._robust_distances[one_sided] = self.robust_distances(self.residuals, one_sided)
        return self._robust_distances[one_sided]

    def rss_under_alternative(self, one_sided: bool) -> Floats:
        return self.rss + (self.extra_rss(False) if one_sided else 0.0)

    def restricted_residuals(self, all_bind: bool) -> Floats:
        steps = self._plain.steps_to_all_binding if all_bind else self._plain.steps_to_set
        return self._residuals_after(steps)

    def _residuals_after(self, steps: Floats) -> Floats:
        residuals: Floats = self.residuals - steps @ self.coordinates.tested.T
        return residuals

    def _meat(self, residuals: Floats) -> Floats:
        sandwich = self.estimation.covariance_estimator
        assert isinstance(sandwich, Sandwich)
        return sandwich.batch_meat(residuals, self.coordinates.tested, self.coordinates.basis, self.df_resid)

    def robust_distances(self, residuals: Floats, one_sided: bool) -> Floats:
        """With the sandwich made from these residuals; NaN where that is singular."""
        meat = self._meat(residuals)
        usable = np.linalg.eigvalsh(meat)[:, 0] > SINGULAR * self.rss / self.model.nobs
        meat[~usable] = self._unit * np.eye(self.plan.null.rank)
        distances = self._distances(meat)
        return np.where(usable, distances.one_sided() if one_sided else distances.to_set(), np.nan)
