"""The likelihood of a linear regression with a random effect for each unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from hyptest.models.linear.panel import UnitGroups
from hyptest.models.model import ErrorModel
from hyptest.models.profiled import TRIAL_RESTORE_STEPS
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Region, binding_rows

# Of sigma2: a unit variance closer to zero than this is on the boundary, up to rounding.
AT_ZERO = 1e-10
# Constraints whose unit rows have a smaller singular value are dependent, up to rounding.
DEPENDENT_CONSTRAINTS = 1e-12


@dataclass(eq=False)
class ErrorComponentsModel(ErrorModel):
    """theta is the coefficients, the variance of the unit effects, and sigma2.

    The unit variance cannot be negative, and the maximum is often at zero. Below zero the objective
    goes on as a parabola that never rises above its value at zero, and at zero a score that points
    outwards counts as nil. A search that knows of no bound thus ends on the boundary, and converges.
    """

    matrix: Floats
    response: Floats
    panel: UnitGroups

    ends_with_variance = True

    def __post_init__(self) -> None:
        self.nobs, size = self.matrix.shape
        self.error_parameters = self.variance_parameters = frozenset({size, size + 1})
        if self.panel.count <= size + 2:  # The outer product of the units' scores is singular.
            self.informations = ("expected", "hessian")
        self.strata = self.panel.strata(np.column_stack([self.matrix, self.response]))
        pooled_variance = triangular_factor([self.strata.rows])[-1, -1] ** 2 / self.nobs
        self._curvature = float(np.sum((self.panel.sizes / pooled_variance) ** 2) / 2)

    def _variances(self, theta: Floats) -> Floats:
        """Of each stratum."""
        variances: Floats = self.strata.loadings @ np.array([max(theta[-2], 0.0), theta[-1]])
        return variances

    def _standardised(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The compressed residuals over their deviations; those deviations; each log variance's slopes."""
        variances = self._variances(theta)
        deviations = np.sqrt(variances)[self.strata.of_row]
        slopes = self.strata.loadings / variances[:, None]
        return self.strata.residuals(theta[:-2]) / deviations, deviations, slopes

    def objective(self, theta: Floats) -> float:
        if not (np.isfinite(theta).all() and theta[-1] > 0):
            return -np.inf
        errors = self._standardised(theta)[0]
        value = -(self.strata.counts @ np.log(2 * np.pi * self._variances(theta)) + errors @ errors) / 2
        if theta[-2] < 0:
            value += theta[-2] * (self.score(theta)[-2] + self._curvature * theta[-2] / 2)
        return float(value)

    def score(self, theta: Floats) -> Floats:
        strata, (errors, deviations, slopes) = self.strata, self._standardised(theta)
        of_variances = (errors**2 @ slopes[strata.of_row] - strata.counts @ slopes) / 2
        if _is_on_boundary(theta):
            of_variances[0] = max(of_variances[0], 0.0) - self._curvature * min(theta[-2], 0.0)
        return np.append(errors / deviations @ strata.rows[:, :-1], of_variances)

    def scores(self, theta: Floats) -> Floats:
        """A unit's rows add up to its score. They are not independent of each other."""
        panel, variance = self.panel, theta[-1]
        sizes = panel.sizes[panel.units]
        between = variance + sizes * max(theta[-2], 0.0)
        weighted = self._filtered(self.response - self.matrix @ theta[:-2], theta, -1) / variance
        of_unit = (sizes * panel.means(weighted)[panel.units] ** 2 - 1 / between) / 2
        of_variance = (weighted**2 - ((sizes - 1) / variance + 1 / between) / sizes) / 2
        return np.column_stack([self.matrix * weighted[:, None], of_unit, of_variance])

    def _opg_factor(self, theta: Floats) -> Floats:
        return triangular_factor([self.panel.means(self.scores(theta)) * self.panel.sizes[:, None]])

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        strata, (errors, deviations, slopes) = self.strata, self._standardised(theta)
        outside = np.zeros(directions.shape[1])
        if _is_on_boundary(theta):
            slopes[:, 0], outside = 0.0, np.sqrt(self._curvature) * directions[-2]
        of_logs = slopes @ directions[-2:]
        of_means = strata.rows[:, :-1] @ directions[:-2] / deviations[:, None]
        moves = of_means + errors[:, None] * of_logs[strata.of_row]
        hessian: Floats = of_logs.T * strata.counts @ of_logs / 2 - moves.T @ moves
        return hessian - np.outer(outside, outside)

    def working_factor(self, theta: Floats) -> Floats:
        variances = self._variances(theta)
        regressors = self.strata.rows[:, :-1] / np.sqrt(variances)[self.strata.of_row, None]
        slopes = self.strata.loadings * (np.sqrt(self.strata.counts / 2) / variances)[:, None]
        factor = np.zeros((len(theta), len(theta)))
        factor[:-2, :-2], factor[-2:, -2:] = triangular_factor([regressors]), triangular_factor([slopes])
        return factor

    def estimate(self, start: Floats) -> Floats:
        size = len(start) - 2
        peaks = self.strata.profile_peaks(start[:-2], np.eye(size))
        theta = maximise_locally(self, Constraints.none(len(start)), peaks).point.copy()
        if _is_on_boundary(theta):
            theta[-2] = 0.0
        return theta

    def more_starts(self, region: Region, branches: list[Floats]) -> Iterator[Floats]:
        """Where the within and between estimates disagree, there can be two maxima (Breusch 1987)."""
        for branch in branches:
            restored = [
                region.restore(peak, self.metric(peak), TRIAL_RESTORE_STEPS)
                for peak in self._peaks_on_faces(region.constraints, branch)
            ]
            starts = [point for point in restored if point is not None]
            yield from starts
            if all(self.objective(point) < self.objective(branch) for point in starts):
                yield branch

    def _peaks_on_faces(self, constraints: Constraints, theta: Floats) -> list[Floats]:
        """Along the constraints that bind at theta; and without the inequalities, if that gives several."""
        root = self.metric(np.append(theta[:-1], abs(theta[-1])))
        rows, moves = np.nan_to_num(constraints.jacobian(theta)), triangular_factor([root[:-2].T]).T

        def peaks(held: Mask) -> list[Floats]:
            fixed = unit_rows(rows[held & ~rows[:, -2:].any(axis=1), :-2] @ moves)[0]
            free = moves @ linalg.null_space(fixed, DEPENDENT_CONSTRAINTS) if len(fixed) else moves
            return self.strata.profile_peaks(theta[:-2], free)

        binds = constraints.is_equality | binding_rows(constraints, theta, root)
        released = peaks(constraints.is_equality) if (binds != constraints.is_equality).any() else []
        return peaks(binds) + (released if len(released) > 1 else [])

    def _filtered(self, values: Floats, theta: Floats, power: float) -> Floats:
        """Times a power of the errors' covariance over sigma2."""
        panel = self.panel
        stretch = (1 + panel.sizes * max(theta[-2], 0.0) / theta[-1]) ** power
        filtered: Floats = values + ((stretch - 1) * panel.means(values))[panel.units]
        return filtered

    def errors(self, theta: Floats) -> Floats:
        """Quasi-demeaned, and so uncorrelated with variance sigma2."""
        return self._filtered(self.response - self.matrix @ theta[:-2], theta, -0.5)[:, None]

    def error_factor(self, theta: Floats, fitted: Floats) -> Floats:
        return np.sqrt(theta[-1:, None])

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        return replace(self, response=self.matrix @ theta[:-2] + self._filtered(errors[:, 0], theta, 0.5))


def _is_on_boundary(theta: Floats) -> bool:
    return bool(theta[-2] <= AT_ZERO * theta[-1])
