"""The negative binomial likelihood, continued smoothly through the Poisson model at alpha = 0.

statsmodels' own is undefined there, and that is the hypothesis most often tested on it. With mean m
and variance m + a m^2, a row's log-likelihood is G(a) + y log(m) - y log(1 + a m) - m H(a m) - log(y!),
where G(a) is the sum of log(1 + a j) over j below y, and H(u) = log(1 + u) / u.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from hyptest.models.model import Model
from hyptest.numerics.arrays import Floats

# Nearer to 0 the closed forms of G and H cancel, and their series take over.
_NEAR_ZERO = 5e-3
# Of log(1 + u) / u. Within _NEAR_ZERO, further terms are below rounding error.
_H_SERIES = (-1.0) ** np.arange(9) / np.arange(1, 10)


@dataclass(eq=False)
class NegativeBinomialModel(Model):
    """The variance is m + alpha m^power, and alpha is the last parameter."""

    matrix: Floats
    response: Floats
    offset: Floats
    power: float

    informations = ("opg", "hessian")

    def __post_init__(self) -> None:
        self.nobs = len(self.response)
        self.error_parameters = frozenset({self.matrix.shape[1]})

    def _parts(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean m, a, and the derivative of a in alpha."""
        mean = np.exp(self.matrix @ theta[:-1] + self.offset)
        unit = mean ** (self.power - 2)
        return mean, theta[-1] * unit, unit

    def _in_a(self, m: Floats, a: Floats, order: int) -> Floats:
        """The terms of each row's log-likelihood that involve a, or their derivative in it."""
        y = self.response
        growth = (np.log1p(a * m), m / (1 + a * m), -((m / (1 + a * m)) ** 2))[order]
        return _g(y, a, order) - y * growth - m ** (order + 1) * _h(a * m, order)

    @np.errstate(all="ignore")
    def objective(self, theta: Floats) -> float:
        y, (m, a, _) = self.response, self._parts(theta)
        total = float(np.sum(self._in_a(m, a, 0) + special.xlogy(y, m) - special.gammaln(y + 1)))
        return total if np.isfinite(total) else -np.inf

    @np.errstate(all="ignore")
    def scores(self, theta: Floats) -> Floats:
        m, a, unit = self._parts(theta)
        by_a = self._in_a(m, a, 1)
        by_predictor = (self.response - m) / (1 + a * m) + (self.power - 2) * a * by_a
        return np.column_stack([self.matrix * by_predictor[:, None], unit * by_a])

    @np.errstate(all="ignore")
    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        y, q, (m, a, unit) = self.response, self.power - 2, self._parts(theta)
        twice_by_a, mixed = self._in_a(m, a, 2), (m - y) * m / (1 + a * m) ** 2
        through_a = q * (a * twice_by_a + self._in_a(m, a, 1))
        weights = q * a * (2 * mixed + through_a) - m * (1 + a * y) / (1 + a * m) ** 2
        cross = (self.matrix.T @ (unit * (mixed + through_a)))[:, None]
        corner = np.full((1, 1), unit**2 @ twice_by_a)
        hessian: Floats = np.block([[(self.matrix.T * weights) @ self.matrix, cross], [cross.T, corner]])
        return directions.T @ hessian @ directions


def _g(y: Floats, a: Floats, order: int) -> Floats:
    """G or a derivative. The arguments of the gamma functions are |1 / a + j| at the two ends of the sum."""
    r = 1 / a
    low = np.where(a > 0, r, np.where(y < 1 - r, 1 - r - y, np.nan))
    if order == 0:
        closed = special.gammaln(low + y) - special.gammaln(low) - y * np.log(np.abs(r))
    else:
        closed = y * r - r * np.abs(r) * (special.digamma(low + y) - special.digamma(low))
    if order == 2:
        closed = y * r**2 - 2 * r * closed - r**4 * (special.zeta(2, low) - special.zeta(2, low + y))
    first = y * (y - 1) / 2
    second = first * (2 * y - 1) / 3
    sums_of_powers = (first, second, first**2, second * (6 * first - 1) / 5, first**2 * (4 * first - 1) / 3)
    terms = [0 * y, *((-1) ** index * total / (index + 1) for index, total in enumerate(sums_of_powers))]
    series = polynomial.polyval(a, polynomial.polyder(np.array(terms), order), tensor=False)
    return np.where(np.abs(a) * y < _NEAR_ZERO, series, closed)


def _h(u: Floats, order: int) -> Floats:
    closed = np.log1p(u) / u
    for step in range(1, order + 1):
        closed = (-((-1 / (1 + u)) ** step) - step * closed) / u
    series = polynomial.polyval(u, polynomial.polyder(_H_SERIES, order))
    return np.where(np.abs(u) < _NEAR_ZERO, series, closed)
