"""Tests that instruments are uncorrelated with errors, with that null imposed in a robust covariance.

The statistic is g' S^-1 g, where g is the total of the instruments times the errors, and S is the meat of the
same products, uncentred. Hansen's J and the robust Anderson-Rubin statistic both have this form. A false null
makes S grow with g, so the statistic is bounded.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import linalg

from hyptest._phrases import counted
from hyptest.covariances.dependence import Dependence
from hyptest.data import Panel
from hyptest.inference.bootstrap.autoregression import Autoregression
from hyptest.inference.bootstrap.experiment import ELEMENTS_PER_TASK, STREAM
from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.bootstrap.schemes import AUTOREGRESSIVE
from hyptest.inference.distributions.bootstrap import BootstrapDistribution
from hyptest.models.estimators.first_stage import ReducedForm, cross_meats, split_basis
from hyptest.models.instrumentation import Instrumentation
from hyptest.notes import Note, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import SINGULAR_EIGENVALUE

# A test can hardly reject if its critical value is above this share of the largest possible statistic.
_HARD_TO_REACH = 0.5
# The usual robust F test has a size near its level with this many effective observations for each
# instrument, if the included regressors and effects shrink its meat by less than this factor.
_MANY_EACH, _SMALL_FACTOR = 30, 1.1
# The most absorbed effects, and observations times effects, for which a column is built for each effect.
_MOST_DUMMIES, _MOST_DUMMY_ELEMENTS = 200, 5_000_000


def largest_statistic(dependence: Dependence, nobs: int | None) -> float:
    """Return the upper bound on g' S^-1 g, which is 1' K^-1 1 for the weights K that S gives pairs of groups.

    That is G for G clusters, and about T / (L + 1) for T periods and L lags of Bartlett's kernel. Two ways of
    clustering have no exact bound, but the statistic seldom passes the smaller G.
    """
    if (periods := dependence.periods) is None or nobs is None:
        return min(dependence.cluster_counts, default=nobs or np.inf)
    dates = np.arange(nobs) if periods.dates is None else np.unique(periods.dates)
    weights = np.array([1.0, *periods.kernel.weights(periods.lags), 0.0])
    bands = np.zeros((min(periods.lags + 1, len(dates)), len(dates)))
    for lag, band in enumerate(bands):
        distances = dates[lag:] - dates[: len(dates) - lag]
        band[: len(distances)] = weights[np.minimum(distances, periods.lags + 1)]
    try:
        return float(linalg.solveh_banded(bands, np.ones(len(dates)), lower=True).sum())
    except np.linalg.LinAlgError:  # A kernel that is not positive definite gives no bound.
        return np.inf


def limit_note(test: str, dependence: Dependence, most: float, critical: float, advice: str) -> Note | None:
    """Return a caveat if a statistic bounded by `most` cannot, or can hardly, reach its critical value."""
    if critical < _HARD_TO_REACH * most:
        return None
    cause, is_exact = "so few observations", len(dependence.cluster_counts) < 2
    if dependence.periods:
        cause = f"so few periods for {counted(dependence.periods.lags, 'lag')}"
    elif dependence.cluster_counts:
        cause = f"{min(dependence.cluster_counts)} clusters"
    effect = "cannot reject whatever the data" if is_exact and critical >= most else "can hardly reject"
    return caveat(
        f"With {cause}, {test} {effect}: its chi-square statistic "
        f"{'cannot exceed' if is_exact else 'seldom exceeds'} {most:.3g}, and the critical value is "
        f"{critical:.3g}.",
        advice,
    )


@dataclass(frozen=True, eq=False)
class InstrumentMoments:
    """The excluded instruments, and some columns whose combinations are the errors under a null."""

    equation: Instrumentation
    columns: Floats
    """The columns, less what the included regressors explain."""
    included: Floats
    """An orthonormal basis of the exogenous regressors whose coefficients the null leaves free."""
    excluded: Floats
    """An orthonormal basis of the instruments, net of those."""

    @classmethod
    def of(cls, equation: Instrumentation, columns: Floats, included: Floats) -> Self:
        """Remove the regressors `included` from the columns and from the equation's instruments."""
        own, excluded = split_basis(equation.model.instruments, included)
        return cls(equation, columns - own @ (own.T @ columns), own, excluded)

    @property
    def dependence(self) -> Dependence:
        return self.equation.estimator.dependence.simplified()

    @cached_property
    def imposes_null(self) -> bool:
        """Whether the covariance is robust and takes the columns themselves as its residuals.

        The usual residuals are kept for independent observations that are many for each instrument.
        """
        if not (self.equation.estimator.is_robust and self.dependence.is_independent):
            return self.equation.estimator.is_robust
        is_many = self.dependence.effective_count(self.excluded) >= _MANY_EACH * self.excluded.shape[1]
        return not (is_many and self._factor < _SMALL_FACTOR)

    @cached_property
    def form(self) -> ReducedForm:
        """The regression of the columns on the instruments."""
        coefficients = self.excluded.T @ self.columns
        residuals = self.columns - self.excluded @ coefficients
        meats = self._spreads(self.columns[None])[0] if self.equation.estimator.is_robust else None
        df = None if self.imposes_null else self._df_resid
        return ReducedForm(coefficients, residuals.T @ residuals, meats, self._df_resid, df)

    @property
    def _df_resid(self) -> int:
        model = self.equation.model
        return int(model.nobs - model.instruments.shape[1] - model.absorbed)

    def _spreads(self, samples: Floats) -> Floats:
        """Return, for each sample and pair of its columns, the robust meat or the classical covariance."""
        if self.imposes_null:
            return cross_meats(self._meat_under_null, samples)
        residuals = samples - self.excluded @ (self.excluded.T @ samples)
        if (sandwich := self.equation.estimator.sandwich) is None:
            return np.asarray(residuals.mT @ residuals / self._df_resid)
        basis = np.hstack([self.included, self.excluded])
        meat = partial(sandwich.batch_meat, columns=self.excluded, basis=basis, df_resid=self._df_resid)
        return cross_meats(meat, residuals)

    def _meat_under_null(self, errors: Floats) -> Floats:
        """Return S for each row of errors."""
        scores = errors[:, None, :] * np.ascontiguousarray(self.excluded.T)
        return self._factor * self.dependence.meat(scores.swapaxes(1, 2))

    @cached_property
    def _factor(self) -> float:
        """The factor that makes up for what fitting the included regressors and the effects takes from S.

        Under independent errors of variance 1, the trace of S falls short of q by that of the meat of the
        instruments times each included column. Where the effects are too many to count as such columns, each
        one that is not nested in clusters costs the share of one observation.
        """
        model, dependence, fitted, crossed = self.equation.model, self.dependence, self.included, 0
        nested = model.absorber.nested(dependence.clusters) if model.absorber else ()
        if model.absorber and len(nested) < len(model.absorber.effects):
            if model.absorbed <= _MOST_DUMMIES and model.absorbed * model.nobs <= _MOST_DUMMY_ELEMENTS:
                dummies = np.hstack(
                    [each.codes[:, None] == np.arange(each.count) for each in model.absorber.effects]
                )
                scale = np.ones(model.nobs) if model.row_scale is None else model.row_scale
                fitted = np.hstack([fitted, linalg.orth(dummies * scale[:, None])])
            else:
                crossed = model.absorbed - sum(effect.count - 1 for effect in nested)
        lost = [
            np.sum(dependence.meat((fitted.T * each)[:, :, None])) for each in self.excluded.T if fitted.size
        ]
        kept = (1 - sum(lost) / self.excluded.shape[1]) * (1 - crossed / model.nobs)
        return float(1 / max(kept, SINGULAR_EIGENVALUE))

    @cached_property
    def largest(self) -> float:
        """The upper bound on the Wald statistic, which is infinite unless the null is imposed."""
        if not self.imposes_null:
            return np.inf
        return largest_statistic(self.dependence, len(self.columns)) / self._factor

    @cached_property
    def meat_df(self) -> float:
        """The degrees of freedom of the centred S, if the null is imposed: G - 1 for G equal clusters."""
        if self.dependence.periods is None:
            return self.largest - 1
        constant = np.full((len(self.columns), 1), len(self.columns) ** -0.5)
        return max(self.dependence.effective_count(constant) / self._factor, self.largest) - 1

    def share_within_lags(self, weights: Floats) -> float:
        """Return the share of the moments' variance that a HAC covariance captures, or 1 for any other."""
        if (periods := self.dependence.periods) is None:
            return 1.0
        residuals = (self.columns - self.excluded @ self.form.coefficients) @ weights
        return periods.share_within_lags(self.excluded * residuals[:, None])

    def bootstrap(self, resampling: BootstrapOptions, panel: Panel | None) -> "MomentDraws":
        """Multiply the columns by wild weights with the fit's dependence, and regress each sample again.

        The instruments are held fixed and no first stage is estimated, so their strength does not matter.
        The autoregressive scheme redraws each column from its own autoregression instead.
        """
        rng = np.random.default_rng(np.random.SeedSequence(resampling.seed, spawn_key=(STREAM,)))
        (nobs, width), absorber = self.columns.shape, self.equation.model.absorber
        size, parts = max(1, ELEMENTS_PER_TASK // self.excluded.size), []
        series = Autoregression(self.columns, panel) if resampling.scheme == AUTOREGRESSIVE else None
        for start in range(0, resampling.draws, size):
            count = min(size, resampling.draws - start)
            if series:
                drawn = series.draw(rng, count)
            else:
                drawn = self.dependence.wild_weights(rng, count, nobs)[:, :, None] * self.columns
            drawn = drawn.swapaxes(0, 1).reshape(nobs, -1)
            drawn = absorber.demean_scaled(drawn) if absorber else drawn
            drawn -= self.included @ (self.included.T @ drawn)
            samples = drawn.reshape(nobs, -1, width).swapaxes(0, 1)
            parts.append((self.excluded.T @ samples, self._spreads(samples)))
        return MomentDraws(self.form, *map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class MomentDraws:
    """Bootstrap samples of the regressions in `InstrumentMoments.form`, with one on each row."""

    form: ReducedForm
    coefficients: Floats
    spreads: Floats
    """For each pair of columns, the robust meat, or the classical covariance of their errors."""

    def distribution(self, weights: Floats, directions: Floats) -> BootstrapDistribution:
        """Return the distribution of the statistic for this combination of the columns.

        It tests the orthonormal `directions` among the instruments. A singular draw counts as failed.
        """
        totals = self.coefficients @ weights @ directions
        spread = np.einsum("i,j,bij...->b...", weights, weights, self.spreads)
        if self.form.meats is None:
            values = spread[:, None]
        else:
            values, vectors = np.linalg.eigh(directions.T @ spread @ directions)
            totals = (totals[:, None] @ vectors)[:, 0]
        is_regular = values[:, :1] > SINGULAR_EIGENVALUE * values[:, -1:]
        wald = np.sum(totals**2 / np.where(is_regular, values, np.nan), axis=1)
        return BootstrapDistribution.of(wald[None] / self.form.divisor(directions.shape[1]))
