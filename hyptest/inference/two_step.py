"""The joint distribution of the inequality test and the one-sided test, and Wolak's two-step procedure."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy import special

from hyptest._phrases import notebook_html
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.numerics.arrays import Floats, Integers

# Large statistics come from small variance estimates, so the integral runs over the log of their quantile.
LOWEST_LOG_QUANTILE = -60
BREAK_POINTS = (-20, -5, -1, -0.1, -0.01)
QUADRATURE = {"epsabs": 1e-13, "limit": 200}
_CONCLUSIONS = {
    "violated": "the data contradict the restrictions",
    "strict": "the data do not contradict the restrictions, and show that at least one inequality is strict",
    "undecided": "the data do not contradict the restrictions, but do not show that any inequality is strict",
}


def joint_tail(distribution: ChiBarDistribution, inequality: float, one_sided: float) -> float:
    """Return the probability that both statistics reach these values when all the inequalities bind.

    With e equalities, q inequalities and weights w, it is (Wolak 1989, theorem 2)

        sum_j w[j] P(chi2(e + q - j) >= inequality) P(chi2(j) >= one_sided).
    """
    weights = distribution.cones[0].values
    faces = np.arange(len(weights))

    def given_variance(ratio: float) -> float:
        first = _tails(distribution.equalities + faces[::-1], inequality * ratio)
        return float(weights @ (first * _tails(faces, one_sided * ratio)))

    if distribution.df is None:
        return given_variance(1.0)

    from scipy.integrate import quad

    # Both F statistics divide by one variance estimate: average over its quantiles.
    half = distribution.df / 2

    def integrand(log_quantile: float) -> float:
        quantile = np.exp(log_quantile)
        return float(quantile * given_variance(special.gammaincinv(half, quantile) / half))

    return float(quad(integrand, LOWEST_LOG_QUANTILE, 0, points=BREAK_POINTS, **QUADRATURE)[0])


def _tails(degrees: Integers, threshold: float) -> Floats:
    """Return P(chi2(j) >= threshold) for each j in `degrees`, where chi2(0) is the constant 0."""
    if threshold <= 0:
        return np.ones(len(degrees))
    return np.where(degrees > 0, special.gammaincc(np.maximum(degrees, 1) / 2, threshold / 2), 0.0)


@dataclass(frozen=True)
class TwoStep:
    """Test the inequalities; unless that rejects, test that they all bind (Wolak 1989, section 6).

    Attributes
    ----------
    conclusion : {"violated", "strict", "undecided"}
        "violated" if the first step rejects. "strict", that at least one inequality holds strictly, if the
        second does. "undecided" if neither does.
    level : float
        The probability that either step rejects when all the inequalities bind.
    strict_level : float
        The probability of concluding "strict" when they all bind.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"a": 0.5, "b": -0.1}, [[0.04, 0.0], [0.0, 0.01]])
    >>> steps = ht.test(fit, "a >= 0, b >= 0").two_step
    >>> steps.conclusion, round(steps.level, 3), round(steps.strict_level, 3)
    ('strict', 0.099, 0.049)
    """

    conclusion: Literal["violated", "strict", "undecided"]
    level: float
    strict_level: float
    _doubt: str = field(default="", compare=False)

    def __repr__(self) -> str:
        return (
            f'Two-step procedure, "{self.conclusion}": {_CONCLUSIONS[self.conclusion]}.\nWhen all the '
            f"inequalities hold as equalities, one of the steps rejects {self.level:.2%} of the time, and "
            f'the conclusion is "strict" {self.strict_level:.2%} of the time. {self._doubt}'
        ).rstrip()

    def _repr_html_(self) -> str:
        return notebook_html(str(self))


def two_step(distribution: ChiBarDistribution, alpha: float, violated: bool, strict: bool) -> TwoStep:
    """Return the two-step procedure's conclusion and overall level, given whether each step rejected.

    The level is 2 alpha - P(both reject). It is not 1 - (1 - alpha)^2, since the two statistics are
    independent only given which inequalities bind at the restricted estimate.
    """
    distribution = replace(distribution.with_df(distribution.df), cones=distribution.cones[:1], tails=())
    both = joint_tail(distribution, distribution.isf(alpha), replace(distribution, one_sided=True).isf(alpha))
    return TwoStep(
        "violated" if violated else "strict" if strict else "undecided", 2 * alpha - both, alpha - both
    )
