"""The autoregressive bootstrap, whose errors keep the serial correlation of the residuals.

An autoregression is fitted to the residuals, its innovations get random signs, and the errors are rebuilt
from them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from hyptest.covariances.dependence import independent_weights
from hyptest.data import Panel
from hyptest.numerics.arrays import Floats, Integers

# The order is chosen by BIC, up to a year of monthly data and with this many periods for each lag.
_LONGEST_ORDER, _PERIODS_PER_LAG = 12, 10
# The bias correction can carry a root past 1, and the draws would then explode.
_LARGEST_ROOT = 0.98


@dataclass(frozen=True)
class _Runs:
    """The observations arranged in runs: stretches of consecutive periods of one unit."""

    in_order: Integers
    """The observations' positions, sorted by unit and then by period. The other arrays are in this order."""
    periods: Integers
    """Each observation's period, numbered from 0 with no gaps."""
    history: Integers
    """How many observations of its own run come before each observation."""

    @classmethod
    def of(cls, nobs: int, panel: Panel | None) -> Self:
        """Find the runs of a panel. Without a panel, all the observations are one run."""
        positions = np.arange(nobs)
        if panel is None:
            return cls(positions, positions, positions)
        units = np.zeros(nobs, dtype=int) if panel.unit is None else panel.units
        in_order = np.lexsort((panel.periods, units))
        continues = (np.diff(units[in_order]) == 0) & (np.diff(panel.periods[in_order]) == 1)
        starts = np.maximum.accumulate(np.where(np.append(False, continues), 0, positions))
        return cls(in_order, np.unique(panel.periods[in_order], return_inverse=True)[1], positions - starts)

    @property
    def length(self) -> int:
        """The number of distinct periods."""
        return int(self.periods.max()) + 1

    def components(self, errors: Floats) -> list[Floats]:
        """Split a panel's errors into each period's mean and the rest, which may differ in persistence.

        The errors of a single series are returned whole.
        """
        if self.length == len(errors):
            return [errors]
        shared = (np.bincount(self.periods, errors) / np.bincount(self.periods))[self.periods]
        return [shared, errors - shared]


class Autoregression:
    """The autoregressions of some errors, a column for each equation, from which new errors are drawn."""

    def __init__(self, errors: Floats, panel: Panel | None) -> None:
        self._runs = runs = _Runs.of(len(errors), panel)
        self._equations = [
            [_band_and_innovations(part, runs) for part in runs.components(column)]
            for column in errors[runs.in_order].T
        ]

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw errors of shape (count, observations, equations), as autocorrelated as the given ones.

        Each period has one random sign, which all its units and equations share.
        """
        runs = self._runs
        signs = independent_weights(rng, count, runs.length).take(runs.periods, axis=1)
        drawn = np.empty((*signs.shape, len(self._equations)))
        for equation, components in enumerate(self._equations):
            drawn[:, runs.in_order, equation] = sum(
                lapack.dtbtrs(band, (signs * innovations).T, uplo="L", diag="U")[0].T
                for band, innovations in components
            )
        return drawn


def _band_and_innovations(errors: Floats, runs: _Runs) -> tuple[Floats, Floats]:
    """Return the banded triangular matrix that turns the errors into their innovations, and those.

    Solving that system for other innovations gives other errors.
    """
    by_history = _fit_autoregressions(errors, runs)
    order = len(by_history) - 1
    coefficients = by_history[np.minimum(runs.history, order)]
    band = np.ones((order + 1, len(errors)), order="F")
    for lag in range(1, order + 1):
        band[lag, :-lag] = -coefficients[lag:, lag - 1]
    return band, errors - np.einsum("ij,ij->i", coefficients, _lags(errors, order))


def _fit_autoregressions(errors: Floats, runs: _Runs) -> Floats:
    """Return a table whose row j holds the coefficients of an autoregression of order j.

    The last row has the order that BIC chooses. The others serve the first observations of a run, which have
    fewer lags.
    """
    longest = int(np.clip((runs.history.max() + 1) // _PERIODS_PER_LAG, 1, _LONGEST_ORDER))
    lags = _lags(errors, longest)

    def regress(order: int, history: int) -> tuple[Floats, float]:
        """Return the coefficients and RSS of this order, on observations with at least `history` lags."""
        used = runs.history >= history
        coefficients = np.linalg.lstsq(lags[used, :order], errors[used])[0].astype(np.float64)
        return coefficients, float(np.sum((errors[used] - lags[used, :order] @ coefficients) ** 2))

    # A panel's units may move together, so only its periods count as observations.
    penalty = runs.length ** (1 / runs.length)
    chosen = min(range(1, longest + 1), key=lambda order: regress(order, longest)[1] * penalty**order)
    table = np.zeros((chosen + 1, chosen))
    for order in range(1, chosen + 1):
        table[order, :order] = _bias_corrected(regress(order, order)[0], runs.length)
    return table


def _bias_corrected(coefficients: Floats, length: int) -> Floats:
    """Return autoregressive coefficients corrected for bias, and shrunk if need be to keep them stationary.

    Least squares understates the persistence rho, by about (1 + 3 rho) / n in the first order.
    """
    corrected = coefficients.copy()
    corrected[0] += (1 + 3 * coefficients.sum()) / length
    largest = np.abs(np.roots([1.0, *-corrected])).max(initial=_LARGEST_ROOT)
    return np.asarray(corrected * (_LARGEST_ROOT / largest) ** np.arange(1, len(corrected) + 1))


def _lags(errors: Floats, order: int) -> Floats:
    """Return the first `order` lags of the errors as columns, with zeros before the start."""
    padded = np.append(np.zeros(order), errors)
    return np.column_stack([padded[order - lag : -lag] for lag in range(1, order + 1)])
