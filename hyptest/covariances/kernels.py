"""HAC kernels: how much weight a covariance gives to the product of two scores some periods apart."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hyptest.errors import CovarianceError
from hyptest.numerics import score_sums
from hyptest.numerics.arrays import Floats

# A spectral density is checked at this many frequencies for each lag.
_FREQUENCIES_PER_LAG = 64
# A spectral density that is negative by less than this is zero up to rounding error.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Kernel:
    """A weight function k. With L lags, lag j has the weight k(j / (L + 1)) up to L, and 0 beyond."""

    name: str
    """The name as it is printed, as in "Bartlett kernel with 3 lags"."""
    function: Callable[[Floats], Floats]
    """k(x), for an array of x between 0 and 1. Lag 0 always has the weight 1."""

    def weights(self, lags: int) -> Floats:
        """Return the weights of the lags 1 to `lags`."""
        return np.asarray(self.function(np.arange(1, lags + 1) / (lags + 1)), dtype=float)

    def weighted_products(self, scores: Floats, lags: int, basis: Floats | None = None) -> Floats:
        """Return the sum over t and u of k(|t - u| / (L + 1)) s_t s_u', where s = `scores @ basis`.

        The scores have the shape (..., periods, k).
        """
        series = scores if basis is None else scores @ basis
        total = series.swapaxes(-1, -2) @ series
        for lag, weight in enumerate(self.weights(lags), 1):
            products = series[..., lag:, :].swapaxes(-1, -2) @ series[..., :-lag, :]
            total += weight * (products + products.swapaxes(-1, -2))
        return total

    def is_positive_semidefinite(self, lags: int) -> bool:
        """Return whether the weights are autocorrelations, so that no estimated variance can be negative."""
        return bool(self._spectral_density(lags, _FREQUENCIES_PER_LAG * (lags + 1)).min() > -_ROUNDING)

    def normal_series(self, rng: np.random.Generator, count: int, periods: int, lags: int) -> Floats:
        """Draw `count` standard normal series whose autocorrelations are the weights (Shao 2010)."""
        if not self.is_positive_semidefinite(lags):
            raise CovarianceError(
                f"The bootstrap cannot use the {self.name} kernel, because that kernel is not positive "
                "semi-definite. Use another kernel."
            )
        # White noise is filtered on a circle, which is so long that the two ends of a series do not meet.
        length = max(periods, lags + 1) + lags
        gain = np.sqrt(np.maximum(self._spectral_density(lags, length), 0.0))
        return np.fft.irfft(np.fft.rfft(rng.standard_normal((count, length))) * gain, length)[:, :periods]

    def _spectral_density(self, lags: int, length: int) -> Floats:
        """Return 1 + 2 sum_j weight_j cos(j w), at the Fourier frequencies w of a series of this length."""
        return 1 + 2 * np.fft.rfft(np.append(0.0, self.weights(lags)), length).real


class _Bartlett(Kernel):
    """Bartlett's kernel, for which moving sums give everything at a cost that does not grow with the lags."""

    def weighted_products(self, scores: Floats, lags: int, basis: Floats | None = None) -> Floats:
        return score_sums.by_window(scores, lags, basis)

    def is_positive_semidefinite(self, lags: int) -> bool:
        return True

    def normal_series(self, rng: np.random.Generator, count: int, periods: int, lags: int) -> Floats:
        width = lags + 1
        totals = rng.standard_normal((count, periods + width)).cumsum(axis=1)
        sums: Floats = (totals[:, width:] - totals[:, :-width]) / np.sqrt(width)
        return sums


def _bartlett(x: Floats) -> Floats:
    return 1 - x


BARTLETT = _Bartlett("Bartlett", _bartlett)
