"""Distances to one set of restrictions from many points at once."""

from dataclasses import dataclass

import numpy as np

from hyptest.numerics.arrays import Floats
from hyptest.numerics.nonnegative import project_orthant

# Added to the correlations of dependent rows. It moves a distance by about this fraction.
RIDGE = 1e-9


@dataclass(frozen=True)
class BatchDistances:
    """Each row of `values` should be zero in its first `equalities` entries, and not negative in the rest."""

    values: Floats
    cov: Floats
    """Of the values: one matrix, or one per row."""
    equalities: int

    @classmethod
    def of(
        cls, values: Floats, loadings: Floats, equalities: int, middle: Floats | None = None
    ) -> "BatchDistances":
        """The covariance is loadings @ middle @ loadings.T."""
        scale = np.linalg.norm(loadings, axis=1)
        unit = loadings / scale[:, None]
        cov = unit @ unit.T if middle is None else unit @ middle @ unit.T
        if len(unit) > unit.shape[1]:
            cov = cov * (1 + RIDGE * np.eye(len(unit)))
        return cls(values / scale, cov, equalities)

    def to_all_binding(self) -> Floats:
        return _quadratic_form(self.values, self.cov)

    def to_set(self) -> Floats:
        m = self.equalities
        slack, cov = self._given_equalities()
        return _quadratic_form(self.values[:, :m], self.cov[..., :m, :m]) + project_orthant(slack, cov)[0]

    def one_sided(self) -> Floats:
        everything = self.to_all_binding()
        excess = everything - self.to_set()
        return np.where(excess > 1e-7 * everything, excess, 0.0)

    def _given_equalities(self) -> tuple[Floats, Floats]:
        m = self.equalities
        if not m:
            return self.values, self.cov
        slopes = np.linalg.solve(self.cov[..., :m, :m], self.cov[..., :m, m:])
        slack = self.values[:, m:] - (self.values[:, None, :m] @ slopes)[:, 0]
        return slack, self.cov[..., m:, m:] - self.cov[..., m:, :m] @ slopes

    def moves(self, loadings: Floats, all_bind: bool) -> Floats:
        """The standardised step from each point to its projection, for one shared covariance."""
        from scipy.optimize import nnls

        m = len(self.cov) if all_bind else self.equalities
        multipliers = np.zeros_like(self.values)
        if m < len(self.cov):
            slack, cov = self._given_equalities()
            factor = np.linalg.cholesky(cov)
            targets = -np.linalg.solve(factor, slack.T).T
            for row in np.flatnonzero((slack < 0).any(axis=1)):
                multipliers[row, m:] = nnls(factor.T, targets[row], maxiter=30 * len(cov) + 100)[0]
        remaining = self.values[:, :m] + multipliers[:, m:] @ self.cov[m:, :m]
        multipliers[:, :m] = -np.linalg.solve(self.cov[:m, :m], remaining.T).T
        moves: Floats = multipliers @ (loadings / np.linalg.norm(loadings, axis=1)[:, None])
        return moves


def _quadratic_form(values: Floats, cov: Floats) -> Floats:
    solved = (
        np.linalg.solve(cov, values.T).T if cov.ndim == 2 else np.linalg.solve(cov, values[..., None])[..., 0]
    )
    form: Floats = np.einsum("ij,ij->i", values, solved)
    return form
