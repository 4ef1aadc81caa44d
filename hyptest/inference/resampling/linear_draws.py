"""The statistics of many least-squares samples at once, with no refits."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyptest.inference.plan import Plan
from hyptest.models.estimation import Estimation
from hyptest.models.linear.likelihood import LinearModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.batch import BatchDistances
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import standardise

SINGULAR = 1e-10


def can_vectorise(estimation: Estimation, plan: Plan) -> bool:
    is_plain = plan.information in (None, "expected") and not plan.held and plan.point is None
    return (
        isinstance(estimation.model, LinearModel)
        and is_plain
        and estimation.with_maintained(plan.imposed).is_linear
    )


@dataclass(frozen=True)
class Coordinates:
    """A regression and its restrictions in orthonormal bases, which all its samples share."""

    model: LinearModel
    basis: Floats
    """Spans the regressors, less what `given=` fixes."""
    tested: Floats
    """Spans the part of `basis` that the restrictions constrain."""
    loadings: Floats
    """Errors e move the restrictions' values by loadings @ tested.T @ e."""

    @classmethod
    def of(cls, estimation: Estimation, restrictions: Constraints, rank: int) -> "Coordinates":
        model, theta = estimation.model, estimation.theta
        assert isinstance(model, LinearModel)
        root, deviation = estimation.inverse_information(theta, "expected").root, model.variance(theta) ** 0.5
        standard = standardise(restrictions.linear.rows, Covariance(root), rank)
        regressors = model.regressors(theta)
        return cls(model, regressors @ root, regressors @ standard.back, standard.rows / deviation)

    @cached_property
    def leverage(self) -> Floats:
        leverage: Floats = np.einsum("ij,ij->i", self.basis, self.basis)
        return leverage


@dataclass
class LinearDraws:
    """Samples y = X point + errors, one per row of `errors`."""

    estimation: Estimation
    plan: Plan
    coordinates: Coordinates
    point: Floats
    errors: Floats
    _walds: dict[bool, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        basis, tested = self.coordinates.basis, self.coordinates.tested
        self.shifts = self.errors @ tested @ self.coordinates.loadings.T
        self.residuals = self.errors - self.errors @ basis @ basis.T
        self.rss: Floats = np.einsum("ij,ij->i", self.residuals, self.residuals)

    def statistic(self, key: str, one_sided: bool) -> Floats:
        """As `Statistics.value`, with NaN where a sample's covariance is singular."""
        if key in ("lm", "kt", "lr"):
            return (
                self._robust_score(one_sided) if self.estimation.sandwich else self._classical(key, one_sided)
            )
        if key == "wald" and self.plan.information and self.estimation.unbiased_variance:
            return self._wald(one_sided) * self.coordinates.model.nobs / self._df_resid
        is_per_restriction = key == "f" and not self.plan.has_inequalities
        return self._wald(one_sided) / (self.plan.rank if is_per_restriction else 1)

    def strictness_ratios(self) -> Floats:
        """Each restriction's error over its standard error."""
        loadings = self.coordinates.loadings
        if self.estimation.sandwich:
            variances = np.einsum("pi,nij,pj->np", loadings, self._meat(self.residuals), loadings)
        else:
            variances = np.outer(self._variance, np.square(loadings).sum(axis=1))
        ratios: Floats = self.shifts / np.sqrt(np.where(variances > 0, variances, np.nan))
        return ratios

    @property
    def _df_resid(self) -> float:
        assert self.estimation.df_resid is not None
        return self.estimation.df_resid

    @property
    def _variance(self) -> Floats:
        model = self.coordinates.model
        if model.known_variance:
            return np.ones(len(self.rss))
        variance: Floats = self.rss / (self._df_resid if self.estimation.unbiased_variance else model.nobs)
        return variance

    def _distances(self, middle: Floats) -> BatchDistances:
        restrictions = self.plan.essential
        values = restrictions.values(self.point) + self.shifts
        return BatchDistances.of(
            values, self.coordinates.loadings, int(restrictions.is_equality.sum()), middle
        )

    @cached_property
    def _unit(self) -> float:
        """The sample's error variance, which keeps distances of order one whatever the units."""
        return self.coordinates.model.variance(self.estimation.theta)

    @cached_property
    def _plain(self) -> BatchDistances:
        return self._distances(self._unit * np.eye(self.plan.rank))

    def _extra_rss(self, one_sided: bool) -> Floats:
        """Under the hypothesis; one-sided, the further rise when all its inequalities bind."""
        return self._unit * (self._plain.one_sided() if one_sided else self._plain.to_set())

    def _wald(self, one_sided: bool) -> Floats:
        if not self.estimation.sandwich:
            return self._extra_rss(one_sided) / self._variance
        if one_sided not in self._walds:
            self._walds[one_sided] = self._robust(self.residuals, one_sided)
        return self._walds[one_sided]

    def _classical(self, key: str, one_sided: bool) -> Floats:
        loss, model = self._extra_rss(one_sided), self.coordinates.model
        if model.known_variance:
            return loss
        before = self.rss + (self._extra_rss(False) if one_sided else 0.0)
        return model.nobs * (np.log1p(loss / before) if key == "lr" else loss / (before + loss))

    def _robust_score(self, one_sided: bool) -> Floats:
        """The Wald distance, with the sandwich made from the restricted residuals."""
        steps = self._plain.steps_to_all_binding if one_sided else self._plain.steps_to_set
        return self._robust(self.residuals - steps @ self.coordinates.tested.T, one_sided)

    def _meat(self, residuals: Floats) -> Floats:
        sandwich = self.estimation.sandwich
        assert sandwich is not None
        tested = self.coordinates.tested
        if not sandwich.kind.startswith("HC"):
            # Built with the rows last, where they are contiguous.
            scores = residuals[:, None, :] * np.ascontiguousarray(tested.T)
            return sandwich.meat(scores.swapaxes(1, 2), self._df_resid)
        # Independent rows need no array of scores: the meat is linear in the squared residuals.
        weights: Floats | float = len(tested) / self._df_resid if sandwich.kind == "HC1" else 1.0
        if sandwich.kind in ("HC2", "HC3"):
            weights /= (1 - self.coordinates.leverage) ** (1 if sandwich.kind == "HC2" else 2)
        squares = np.square(residuals)
        return np.stack([squares @ (tested.T * (weights * column)).T for column in tested.T], axis=1)

    def _robust(self, residuals: Floats, one_sided: bool) -> Floats:
        meat = self._meat(residuals)
        usable = np.linalg.eigvalsh(meat)[:, 0] > SINGULAR * self.rss / self.coordinates.model.nobs
        meat[~usable] = self._unit * np.eye(self.plan.rank)
        distances = self._distances(meat)
        return np.where(usable, distances.one_sided() if one_sided else distances.to_set(), np.nan)
