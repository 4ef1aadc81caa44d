"""The families of `glm`: each observation's log-likelihood and its derivatives in the linear predictor."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from hyptest.errors import ArgumentError
from hyptest.numerics.arrays import Floats

# The slope of each link function at a probability of one half, which is all that start values need.
LOGIT_SLOPE, PROBIT_SLOPE = 4, 2.5
# numpy draws Poisson counts as 64-bit integers, and refuses a mean above about exp(43).
LARGEST_LOG_MEAN = 40.0
# Larger odds would overflow.
LARGEST_LOG_ODDS = 700.0


class Family(ABC):
    """The distribution of a response y given its linear predictor eta. Methods work element by element."""

    name: str
    """The model's name as it reads inside a sentence."""
    is_binary = True
    """Whether the response is 0 or 1, or a proportion of ones. If not, it is a count."""
    is_proportion = False
    """Whether a binary family's response may lie between 0 and 1."""
    is_canonical = False
    """Whether the link is known to be canonical, so that `observed_weight` equals `weight`."""

    @property
    def of_means(self) -> "Family":
        """The family for a mean of several responses: `Proportion` for a binary family, and else itself."""
        return Proportion(self) if self.is_binary and not self.is_proportion else self

    @abstractmethod
    def loglik(self, y: Floats, eta: Floats) -> Floats:
        """Return each observation's log-likelihood, less any term that does not depend on eta."""

    @abstractmethod
    def slope(self, y: Floats, eta: Floats) -> Floats:
        """Return the first derivative of the log-likelihood in eta."""

    @abstractmethod
    def weight(self, eta: Floats) -> Floats:
        """Return minus the expected second derivative of the log-likelihood in eta."""

    def observed_weight(self, y: Floats, eta: Floats) -> Floats:
        """Return minus the second derivative in eta, which equals `weight` under a canonical link."""
        return self.weight(eta)

    def slope_and_weight(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return `slope` and `observed_weight` together, since they share their costly parts."""
        return self.slope(y, eta), self.observed_weight(y, eta)

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return the expected response."""

    def variance(self, mean: Floats) -> Floats:
        """Return the variance of a response that has this mean."""
        return mean * (1 - mean) if self.is_binary else mean

    @abstractmethod
    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        """Draw a response for each linear predictor."""

    def draw_means(self, eta: Floats, counts: Floats, rng: np.random.Generator) -> Floats:
        """Draw the mean of `counts` independent responses, for each linear predictor."""
        return np.asarray(rng.binomial(counts.astype(np.int64), self.mean(eta)) / counts)

    def limit_signs(self, y: Floats) -> Floats:
        """Return 1 where the likelihood of y keeps rising as eta goes to +inf, -1 for -inf, and else 0."""
        return np.where(y == 1, 1.0, np.where(y == 0, -1.0, 0.0))

    @abstractmethod
    def rough_predictor(self, y: Floats) -> Floats:
        """Return a guess of eta from the response, whose regression on the regressors gives start values."""

    def constant(self, y: Floats, weights: Floats | float = 1.0) -> float:
        """Return the part of the whole sample's weighted log-likelihood that `loglik` leaves out."""
        return 0.0


class Logit(Family):
    """A binary response with P(y = 1) = 1 / (1 + exp(-eta))."""

    name = "logit"
    is_canonical = True

    def loglik(self, y: Floats, eta: Floats) -> Floats:
        # Several times as fast as scipy's log_expit, which is not vectorised.
        loglik: Floats = np.minimum((2 * y - 1) * eta, 0.0) - np.log1p(np.exp(-np.abs(eta)))
        return loglik

    def slope(self, y: Floats, eta: Floats) -> Floats:
        return self.slope_and_weight(y, eta)[0]

    def slope_and_weight(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        sign = 2 * y - 1
        odds = np.exp(np.minimum(sign * eta, LARGEST_LOG_ODDS))
        miss = 1 / (1 + odds)
        return sign * miss, odds * miss * miss

    def weight(self, eta: Floats) -> Floats:
        odds = np.exp(-np.abs(eta))
        weight: Floats = odds / (1 + odds) ** 2
        return weight

    def rough_predictor(self, y: Floats) -> Floats:
        rough: Floats = special.logit(y.mean()) + LOGIT_SLOPE * (y - y.mean())
        return rough

    def mean(self, eta: Floats) -> Floats:
        mean: Floats = special.expit(eta)
        return mean

    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        return (rng.logistic(size=len(eta)) < eta).astype(float)


class Probit(Family):
    """A binary response with P(y = 1) = Phi(eta)."""

    name = "probit"

    def loglik(self, y: Floats, eta: Floats) -> Floats:
        loglik: Floats = special.log_ndtr((2 * y - 1) * eta)
        return loglik

    def slope(self, y: Floats, eta: Floats) -> Floats:
        return (2 * y - 1) * _inverse_mills((2 * y - 1) * eta)

    def weight(self, eta: Floats) -> Floats:
        return _inverse_mills(eta) * _inverse_mills(-eta)

    def observed_weight(self, y: Floats, eta: Floats) -> Floats:
        return self.slope_and_weight(y, eta)[1]

    def slope_and_weight(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        slope = self.slope(y, eta)
        return slope, slope * (slope + eta)

    def rough_predictor(self, y: Floats) -> Floats:
        rough: Floats = special.ndtri(y.mean()) + PROBIT_SLOPE * (y - y.mean())
        return rough

    def mean(self, eta: Floats) -> Floats:
        mean: Floats = special.ndtr(eta)
        return mean

    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        return (rng.standard_normal(len(eta)) < eta).astype(float)


def _inverse_mills(x: Floats) -> Floats:
    """Return the normal density over the normal distribution function, accurately in both tails."""
    ratio: Floats = np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))
    return ratio


@dataclass(frozen=True)
class Proportion(Family):
    """The share y of ones among binary responses. Each method averages its values at a 1 and at a 0."""

    binary: Family
    is_proportion = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.binary.name)

    def loglik(self, y: Floats, eta: Floats) -> Floats:
        return _averaged(self.binary.loglik, y, eta)

    def slope(self, y: Floats, eta: Floats) -> Floats:
        return _averaged(self.binary.slope, y, eta)

    def weight(self, eta: Floats) -> Floats:
        return self.binary.weight(eta)

    def observed_weight(self, y: Floats, eta: Floats) -> Floats:
        return _averaged(self.binary.observed_weight, y, eta)

    def mean(self, eta: Floats) -> Floats:
        return self.binary.mean(eta)

    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        raise ArgumentError(
            "Proportions cannot be simulated unless the weights are whole numbers of trials. Give those, or "
            'fit with cov="HC1", whose bootstrap simulates no responses.'
        )

    def rough_predictor(self, y: Floats) -> Floats:
        return self.binary.rough_predictor(y)

    def constant(self, y: Floats, weights: Floats | float = 1.0) -> float:
        """Return the sum of the logarithms of the binomial coefficients, with the weights as trials."""
        return float(-np.sum(np.log1p(weights) + special.betaln(weights * y + 1, weights * (1 - y) + 1)))


def _averaged(term: Callable[[Floats, Floats], Floats], y: Floats, eta: Floats) -> Floats:
    """Return the mean of term(response, eta) over binary responses, of which the share y are 1."""
    return y * term(np.ones_like(y), eta) + (1 - y) * term(np.zeros_like(y), eta)


class Poisson(Family):
    """A count with the mean exp(eta)."""

    name = "Poisson regression"
    is_binary = False
    is_canonical = True

    def loglik(self, y: Floats, eta: Floats) -> Floats:
        # Measured from the saturated model, so that large counts lose no digits to cancellation.
        excess = eta - np.log(np.where(y > 0, y, 1.0))
        return np.where(y > 0, y * (excess - np.expm1(excess)), -np.exp(eta))

    def constant(self, y: Floats, weights: Floats | float = 1.0) -> float:
        return float(np.sum(weights * (special.xlogy(y, y) - y - special.gammaln(y + 1))))

    def slope(self, y: Floats, eta: Floats) -> Floats:
        return y - np.exp(eta)

    def weight(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def mean(self, eta: Floats) -> Floats:
        mean: Floats = np.exp(eta)
        return mean

    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.exp(np.minimum(eta, LARGEST_LOG_MEAN))).astype(float)

    def draw_means(self, eta: Floats, counts: Floats, rng: np.random.Generator) -> Floats:
        return self.draw(eta + np.log(counts), rng) / counts

    def limit_signs(self, y: Floats) -> Floats:
        return np.where(y == 0, -1.0, 0.0)

    def rough_predictor(self, y: Floats) -> Floats:
        rough: Floats = np.log((y + y.mean()) / 2)
        return rough


FAMILIES: dict[str, Family] = {"logit": Logit(), "probit": Probit(), "poisson": Poisson()}
