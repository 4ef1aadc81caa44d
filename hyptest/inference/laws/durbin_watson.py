"""The distribution of the Durbin-Watson statistic, under the null and under autocorrelation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import linalg, special

from hyptest.inference.laws.law import Law
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.quadratic_forms import below_zero

# Beyond this the eigenvalues are slow, and the beta law is as good.
MOST_EXACT_ROWS = 600
# The power takes eigenvalues at every correlation, and past this the normal law is as good.
MOST_EXACT_POWER_ROWS = 300
# Of a critical value, which lies between 0 and 4.
PRECISION = 1e-8

Tail = Callable[[float], float]


@dataclass(frozen=True)
class DurbinWatsonLaw(Law):
    tail: Tail
    share: float
    """Of the level that lies in that tail."""
    is_exact: bool

    @classmethod
    def of(cls, basis: Floats, side: float, statistic: float) -> Self:
        """A two-sided test, whose `side` is 0, takes the tail in which the statistic fell."""
        is_exact = len(basis) <= MOST_EXACT_ROWS
        below, above = (_exact_tails if is_exact else _beta_tails)(basis)
        is_lower = side > 0 or (not side and below(statistic) < 0.5)
        return cls(below if is_lower else above, 1.0 if side else 0.5, is_exact)

    @property
    def name(self) -> str:
        return "exact under normal errors" if self.is_exact else "beta with the exact mean and variance"

    def sf(self, statistic: float) -> float:
        return min(self.tail(statistic) / self.share, 1.0)

    def isf(self, alpha: float) -> float:
        from scipy.optimize import brentq

        return float(brentq(lambda value: self.tail(value) - self.share * alpha, 0.0, 4.0, xtol=PRECISION))


@dataclass(frozen=True, eq=False)
class DurbinWatsonPower:
    """The probability of rejecting under stationary AR(1) errors, on these regressors."""

    basis: Floats
    side: float
    alpha: float

    @cached_property
    def _limits(self) -> dict[float, float]:
        """The critical values: under 1 the lower, and under -1 the upper."""
        law = DurbinWatsonLaw.of
        return {
            sign: law(self.basis, sign, 2.0).isf(self.alpha if self.side else self.alpha / 2)
            for sign in ((self.side,) if self.side else (1.0, -1.0))
        }

    @cached_property
    def _canonical(self) -> tuple[Floats, Floats]:
        return _canonical_form(self.basis)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return null_moments(self.basis)

    @property
    def is_exact(self) -> bool:
        return len(self.basis) <= MOST_EXACT_POWER_ROWS

    def __call__(self, rho: float) -> float:
        tail = self._exact if self.is_exact else self._normal
        return sum(tail(rho, sign, limit) for sign, limit in self._limits.items())

    def _exact(self, rho: float, sign: float, limit: float) -> float:
        """The test rejects when a quadratic form in the errors, and so in their innovations, is negative."""
        from scipy.signal import lfilter

        values, vectors = self._canonical
        loadings = lfilter([1.0], [1.0, -rho], vectors[::-1], axis=0)[::-1]
        loadings[0] /= np.sqrt(1 - rho**2)
        return below_zero(np.linalg.eigvalsh((loadings * (sign * (values - limit))) @ loadings.T))

    def _normal(self, rho: float, sign: float, limit: float) -> float:
        """The mean falls with rho at the rate of its covariance with the score, which is about 2."""
        (mean, variance), (nobs, size) = self._moments, self.basis.shape
        centre = mean - rho * variance * (nobs - size + 2) / 2
        return float(special.ndtr(sign * (limit - centre) / np.sqrt(variance * (1 - rho**2))))


def _canonical_form(basis: Floats) -> tuple[Floats, Floats]:
    """The statistic is a mean of these values, weighted by the squared errors along these vectors."""
    residual_space = linalg.qr(basis)[0][:, basis.shape[1] :]
    differences = np.diff(residual_space, axis=0)
    values, vectors = np.linalg.eigh(differences.T @ differences)
    return values, residual_space @ vectors


def _exact_tails(basis: Floats) -> tuple[Tail, Tail]:
    """The statistic is a ratio of quadratic forms in the residual space (Durbin and Watson 1950)."""
    differences = np.diff(linalg.qr(basis)[0][:, basis.shape[1] :], axis=0)
    values = np.linalg.eigvalsh(differences.T @ differences)
    return partial(_exact_tail, values, 1.0), partial(_exact_tail, values, -1.0)


def _exact_tail(eigenvalues: Floats, sign: float, statistic: float) -> float:
    return below_zero(sign * (eigenvalues - statistic))


def null_moments(basis: Floats) -> tuple[float, float]:
    """The statistic's mean and variance."""
    nobs, size = basis.shape
    differences = np.diff(basis, axis=0)
    inner, outer = differences.T @ differences, np.diff(differences, axis=0, prepend=0, append=0)
    trace = 2 * (nobs - 1) - np.trace(inner)
    trace_of_square = 2 * (3 * nobs - 4) - 2 * np.sum(outer**2) + np.sum(inner**2)
    free = nobs - size
    mean = trace / free
    variance = 2 * (trace_of_square - trace * mean) / (free * (free + 2))
    return float(mean), float(variance)


def _beta_tails(basis: Floats) -> tuple[Tail, Tail]:
    """Durbin and Watson (1971): d / 4 is close to a beta variable."""
    mean, variance = null_moments(basis)
    total = mean * (4 - mean) / variance - 1
    shape = total * mean / 4, total * (1 - mean / 4)
    return partial(_beta_tail, special.betainc, shape), partial(_beta_tail, special.betaincc, shape)


def _beta_tail(tail: np.ufunc, shape: tuple[float, float], statistic: float) -> float:
    return float(tail(*shape, statistic / 4))
