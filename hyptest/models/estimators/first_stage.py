"""Checks that instruments identify an equation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy import linalg

from hyptest._phrases import counted, listed
from hyptest.covariances.estimator import CovarianceEstimator, Sandwich
from hyptest.data import Design
from hyptest.data.checks import naming_collinear
from hyptest.errors import DataError
from hyptest.notes import Notes, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import SINGULAR_EIGENVALUE
from hyptest.numerics.least_squares import DependentColumns, dependent_columns, triangular_factor

# The rule of thumb of Staiger and Stock (1997).
WEAK_FIRST_STAGE = 10.0
WEAK_IN_GENERAL = "The instruments are weak, so the usual tests may reject too often."
# A regressor is among the instruments if what they leave unexplained is below this share: only rounding.
EXPLAINED_EXACTLY = 1e-12
# Keeps the F statistic finite where the first stage is perfect.
LARGEST_CORRELATION = 1 - 1e-15
# A smaller canonical correlation is rounding error, and the rank condition fails.
SMALLEST_CORRELATION = 1e-9


@dataclass(frozen=True)
class FirstStage:
    endogenous: list[str]
    strength: float = np.inf
    """The F statistic of Cragg and Donald (1993)."""


def first_stage(design: Design, instruments: Design, equation: str, absorbed: int = 0) -> FirstStage:
    """How well the instruments predict the regressors, unless the order or rank condition fails."""
    nobs, count = instruments.matrix.shape
    factor = triangular_factor([instruments.matrix, design.matrix])
    with naming_collinear(instruments.names, "instrument"):
        if found := dependent_columns(factor[:count, :count]):
            raise DependentColumns(*found)
    projected, unexplained = np.hypot.reduce(factor[:count, count:]), np.hypot.reduce(factor[count:, count:])
    is_endogenous = np.abs(unexplained) > EXPLAINED_EXACTLY * np.abs(projected)
    endogenous = [name for name, flag in zip(design.names, is_endogenous, strict=True) if flag]
    if not endogenous:
        return FirstStage([])
    excluded = count - int(np.sum(~is_endogenous))
    if excluded < len(endogenous):
        raise DataError(
            f"{equation} is not identified: it has {counted(excluded, 'excluded instrument')} for "
            f"{counted(len(endogenous), 'endogenous regressor')} ({listed(endogenous)}). Add instruments, "
            "and list every exogenous regressor among them."
        )
    # The smallest canonical correlation between the regressors and the instruments.
    basis = np.linalg.qr(factor[:, count:])[0]
    correlation = min(np.linalg.svd(basis[:count], compute_uv=False).min(), LARGEST_CORRELATION)
    if correlation < SMALLEST_CORRELATION:
        raise DataError(
            f"{equation} is not identified: the instruments do not predict {listed(endogenous)} apart "
            "from the other regressors. Add instruments that do."
        )
    return FirstStage(
        endogenous, correlation**2 / (1 - correlation**2) * (nobs - count - absorbed) / excluded
    )


def weakness_notes(stages: Mapping[str, FirstStage]) -> Notes:
    """One note on the equations with weak instruments. A lone equation needs no name."""
    weak = [
        f"{stage.strength:.3g}" + (f" in {name}" if len(stages) > 1 else "")
        for name, stage in stages.items()
        if stage.strength < WEAK_FIRST_STAGE
    ]
    if not weak:
        return ()
    note = caveat(
        f"The instruments are weak, so the usual tests may reject too often: the Cragg-Donald F is "
        f"{listed(weak)}, where {WEAK_FIRST_STAGE:g} is the usual minimum."
    )
    return (replace(note, in_general=WEAK_IN_GENERAL),)


# MERGED: Regressions on the instruments, which do not need them to be strong.


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """Some columns regressed on all the instruments. Any combination of the columns can then be tested.

    The coefficients are those of orthonormal excluded instruments.
    """

    coefficients: Floats
    """A row for each excluded instrument, and a column for each column."""
    residual_products: Floats
    meats: Floats | None
    """[i, j] is the symmetric part of the covariance of columns i and j's coefficients. None if classical."""
    df_resid: float
    df: float
    """Of the F law."""

    @classmethod
    def of(
        cls,
        columns: Floats,
        instruments: Floats,
        included: Floats,
        estimator: CovarianceEstimator,
        absorbed: float,
    ) -> Self:
        """`included` are the exogenous regressors, which the instruments span."""
        basis = np.linalg.qr(instruments)[0]
        excluded = basis @ np.linalg.qr(basis.T @ included, mode="complete")[0][:, included.shape[1] :]
        residuals = columns - basis @ (basis.T @ columns)
        df_resid = len(basis) - basis.shape[1] - absorbed
        meats = None
        if sandwich := estimator.sandwich:
            meats = _cross_meats(sandwich, residuals, excluded, basis, df_resid)
        df = estimator.degrees_of_freedom(df_resid)
        return cls(excluded.T @ columns, residuals.T @ residuals, meats, df_resid, df)

    @property
    def excluded(self) -> int:
        return len(self.coefficients)

    @cached_property
    def explained_products(self) -> Floats:
        return self.coefficients.T @ self.coefficients

    def covariance(self, weights: Floats) -> Floats:
        """Of the coefficients of the columns times these weights."""
        if self.meats is None:
            return np.eye(self.excluded) * float(weights @ self.residual_products @ weights) / self.df_resid
        covariance: Floats = np.einsum("i,j,ijkl->kl", weights, weights, self.meats)
        return covariance

    def wald(self, weights: Floats, coefficients: Floats | None = None) -> float:
        """Of the excluded instruments, for that combination. NaN if the covariance is singular."""
        values, vectors = np.linalg.eigh(self.covariance(weights))
        if not values[0] > SINGULAR_EIGENVALUE * values[-1]:
            return np.nan
        coefficients = self.coefficients @ weights if coefficients is None else coefficients
        return float(np.sum((coefficients @ vectors) ** 2 / values))

    def least_wald(self, span: Floats) -> float:
        """Over the weights in the span of these columns. Under a classical covariance, that is at LIML."""
        from scipy.optimize import minimize

        if span.shape[1] == 1:
            return self.wald(span[:, 0])
        explained = span.T @ self.explained_products @ span
        axes = span @ linalg.eigh(explained, explained + span.T @ self.residual_products @ span)[1]
        if self.meats is None:
            return self.wald(axes[:, 0])
        searches = (minimize(lambda along: self.wald(axes @ along), start) for start in np.eye(axes.shape[1]))
        return float(np.fmin.reduce([search.fun for search in searches]))


def _cross_meats(
    sandwich: Sandwich, residuals: Floats, excluded: Floats, basis: Floats, df_resid: float
) -> Floats:
    """A meat is quadratic in the residuals, so those of sums and differences give every product."""
    lengths = np.linalg.norm(residuals, axis=0)
    unit = residuals / np.where(lengths > 0, lengths, 1.0)
    meats = np.empty((len(lengths), len(lengths), excluded.shape[1], excluded.shape[1]))
    for i, j in combinations_with_replacement(range(len(lengths)), 2):
        pair = np.array([unit[:, i] + unit[:, j], unit[:, i] - unit[:, j]])
        of_sum, of_difference = sandwich.batch_meat(pair, excluded, basis, df_resid)
        meats[i, j] = meats[j, i] = (of_sum - of_difference) * lengths[i] * lengths[j] / 4
    return meats
