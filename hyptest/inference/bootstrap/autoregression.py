"""Errors that keep the residuals' autocorrelation: an autoregression, whose innovations get random signs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from hyptest.covariances.estimator import independent_weights
from hyptest.data import Panel
from hyptest.numerics.arrays import Floats, Integers

# The order is chosen by BIC, up to a year of monthly data and with this many periods for each lag.
LONGEST_ORDER, PERIODS_PER_LAG = 12, 10
# The bias correction can carry a root past 1, and the draws would then explode.
LARGEST_ROOT = 0.98


@dataclass(frozen=True)
class Series:
    """The rows as runs of consecutive periods of one unit."""

    rows: Integers
    """Their positions, by unit and then by period. The other arrays are in this order."""
    periods: Integers
    """Numbered from 0, with no gaps."""
    history: Integers
    """How many rows of its run come before each."""

    @classmethod
    def of(cls, nobs: int, panel: Panel | None) -> Self:
        positions = np.arange(nobs)
        if panel is None:
            return cls(positions, positions, positions)
        units = np.zeros(nobs, dtype=int) if panel.unit is None else panel.units
        rows = np.lexsort((panel.periods, units))
        continues = (np.diff(units[rows]) == 0) & (np.diff(panel.periods[rows]) == 1)
        starts = np.maximum.accumulate(np.where(np.append(False, continues), 0, positions))
        return cls(rows, np.unique(panel.periods[rows], return_inverse=True)[1], positions - starts)

    @property
    def length(self) -> int:
        return int(self.periods.max()) + 1

    def parts(self, errors: Floats) -> list[Floats]:
        """In a panel, the shock that a period's rows share may persist longer than the rest."""
        if self.length == len(errors):
            return [errors]
        shared = (np.bincount(self.periods, errors) / np.bincount(self.periods))[self.periods]
        return [shared, errors - shared]


def autoregressive_errors(
    errors: Floats, panel: Panel | None, rng: np.random.Generator, count: int
) -> Floats:
    """Of shape (count, rows, equations). Each period has one sign, for all its units and equations."""
    series = Series.of(len(errors), panel)
    signs = independent_weights(rng, count, series.length)[:, series.periods]
    drawn = np.empty((count, *errors.shape))
    for equation, column in enumerate(errors[series.rows].T):
        parts = (_redrawn(part, series, signs) for part in series.parts(column))
        drawn[:, series.rows, equation] = sum(parts)
    return drawn


def _redrawn(errors: Floats, series: Series, signs: Floats) -> Floats:
    """The innovations are the errors times a banded triangular matrix, so solving gives errors back."""
    by_history = autoregressions(errors, series)
    order = len(by_history) - 1
    coefficients = by_history[np.minimum(series.history, order)]
    innovations = errors - np.einsum("ij,ij->i", coefficients, _lags(errors, order))
    band = np.ones((order + 1, len(errors)))
    for lag in range(1, order + 1):
        band[lag, :-lag] = -coefficients[lag:, lag - 1]
    return np.asarray(lapack.dtbtrs(band, (signs * innovations).T, uplo="L", diag="U")[0].T)


def autoregressions(errors: Floats, series: Series) -> Floats:
    """Row j holds the coefficients of order j, for a row with j predecessors. The last is BIC's choice."""
    longest = int(np.clip((series.history.max() + 1) // PERIODS_PER_LAG, 1, LONGEST_ORDER))
    lags = _lags(errors, longest)

    def regress(order: int, history: int) -> tuple[Floats, float]:
        used = series.history >= history
        coefficients = np.linalg.lstsq(lags[used, :order], errors[used])[0].astype(np.float64)
        return coefficients, float(np.sum((errors[used] - lags[used, :order] @ coefficients) ** 2))

    # A panel's units may move together, so only its periods count as observations.
    penalty = series.length ** (1 / series.length)
    chosen = min(range(1, longest + 1), key=lambda order: regress(order, longest)[1] * penalty**order)
    table = np.zeros((chosen + 1, chosen))
    for order in range(1, chosen + 1):
        table[order, :order] = _corrected(regress(order, order)[0], series.length)
    return table


def _corrected(coefficients: Floats, length: int) -> Floats:
    """Least squares understates the persistence rho, by about (1 + 3 rho) / n in the first order."""
    corrected = coefficients.copy()
    corrected[0] += (1 + 3 * coefficients.sum()) / length
    largest = np.abs(np.roots([1.0, *-corrected])).max(initial=LARGEST_ROOT)
    return np.asarray(corrected * (LARGEST_ROOT / largest) ** np.arange(1, len(corrected) + 1))


def _lags(errors: Floats, order: int) -> Floats:
    padded = np.append(np.zeros(order), errors)
    return np.column_stack([padded[order - lag : -lag] for lag in range(1, order + 1)])
