"""The statistics of many least-squares samples at once, with no refits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyptest.inference.statistics import Plan
from hyptest.models.estimation import Estimation
from hyptest.models.linear import LinearModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.batch import BatchDistances
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.projection import standardise


def can_vectorise(estimation: Estimation, plan: Plan) -> bool:
    is_plain = plan.information is None and not plan.held and plan.point is None
    return (
        isinstance(estimation.model, LinearModel)
        and is_plain
        and estimation.with_maintained(plan.imposed).is_linear
    )


@dataclass
class LinearDraws:
    """Samples y = X point + errors, one per row of `errors`, in orthonormal coordinates."""

    estimation: Estimation
    plan: Plan
    point: Floats
    errors: Floats

    def __post_init__(self) -> None:
        estimation, model = self.estimation, self.estimation.model
        assert isinstance(model, LinearModel) and estimation.df_resid is not None
        self.model, self.df_resid = model, estimation.df_resid
        root = estimation.inverse_information(estimation.theta, "expected").root
        unit_variance = Covariance(root / np.sqrt(model.variance(estimation.theta)))
        standard = standardise(self.plan.essential.linear.rows, unit_variance, self.plan.rank)
        regressors = model.regressors(estimation.theta) * np.sqrt(model.variance(estimation.theta))
        self.basis = regressors @ unit_variance.root
        self.tested_basis = regressors @ standard.back
        self.loadings = standard.rows
        self.shifts = self.errors @ self.tested_basis @ self.loadings.T
        self.values = self.plan.essential.values(self.point) + self.shifts
        self.residuals = self.errors - self.errors @ self.basis @ self.basis.T
        self.rss = np.einsum("ij,ij->i", self.residuals, self.residuals)
        self.plain = self._distances(None)

    def _distances(self, middle: Floats | None) -> BatchDistances:
        return BatchDistances.of(
            self.values, self.loadings, int(self.plan.essential.is_equality.sum()), middle
        )

    @cached_property
    def _extra_rss(self) -> tuple[Floats, Floats]:
        """Under the hypothesis, and then the further rise when all its inequalities bind."""
        return self.plain.to_set(), self.plain.one_sided()

    @property
    def _variance(self) -> Floats:
        if self.model.known_variance:
            return np.ones(len(self.rss))
        variance: Floats = self.rss / (
            self.df_resid if self.estimation.unbiased_variance else self.model.nobs
        )
        return variance

    def statistic(self, key: str, one_sided: bool) -> Floats:
        if key == "f" and not self.plan.has_inequalities:
            return self.statistic("wald", one_sided) / self.plan.rank
        if self.estimation.sandwich:
            residuals = self.residuals
            if key in ("lm", "kt"):
                residuals = residuals - self.plain.moves(self.loadings, one_sided) @ self.tested_basis.T
            return self._robust(residuals, one_sided)
        under_null, further = self._extra_rss
        loss, before = (further, self.rss + under_null) if one_sided else (under_null, self.rss)
        if key in ("wald", "f") or self.model.known_variance:
            return loss / self._variance
        return self.model.nobs * (np.log1p(loss / before) if key == "lr" else loss / (before + loss))

    def strictness_ratios(self) -> Floats:
        middle = (
            self._meat(self.residuals)
            if self.estimation.sandwich
            else self._variance[:, None, None] * np.eye(self.plan.rank)
        )
        variances = np.einsum("pi,nij,pj->np", self.loadings, middle, self.loadings)
        ratios: Floats = self.shifts / np.sqrt(np.where(variances > 0, variances, np.nan))
        return ratios[:, ~self.plan.essential.is_equality]

    def _meat(self, residuals: Floats) -> Floats:
        sandwich = self.estimation.sandwich
        assert sandwich is not None
        leverage = np.square(self.basis).sum(axis=1) if sandwich.kind in ("HC2", "HC3") else None
        return sandwich.meat(residuals[:, :, None] * self.tested_basis, self.df_resid, leverage)

    def _robust(self, residuals: Floats, one_sided: bool) -> Floats:
        meat = self._meat(residuals)
        usable = np.linalg.eigvalsh(meat)[:, 0] > 1e-10 * self.rss / self.model.nobs
        meat[~usable] = np.eye(self.plan.rank)
        distances = self._distances(meat)
        return np.where(usable, distances.one_sided() if one_sided else distances.to_set(), np.nan)
