"""The likelihood of a nonlinear regression with normal errors."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyptest.language import Regression
from hyptest.models.estimation import SAME_MAXIMUM
from hyptest.models.nonlinear.gaussian import GaussianRegression
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.ascent import NoisyObjective

# The grid for a nonlinear parameter: multiples of its value, and values that suit an exponent.
MULTIPLES = (0.5, 2, 0.25, 4, 0.1, 10, -1, -0.3, -3)
EXPONENTS = (0.5, 2, -0.5, -2)
# No more than this share is allowed for: beyond it the fit counts as perfect, and is refused.
LARGEST_ROUNDING = 0.02
# Two values of the log-likelihood can differ by a few times its typical rounding error.
NOISE_MULTIPLE = 4
# The residuals of an almost perfect fit are below this share of the response.
TINY_RESIDUALS = 1e-8


@dataclass(eq=False)
class NonlinearRegression(GaussianRegression, NoisyObjective):
    regression: Regression
    data: Mapping[str, Floats]
    response: Floats
    size: int
    """The number of parameters in the mean."""
    debiased: bool = False

    def __post_init__(self) -> None:
        self.nobs = len(self.response)
        self.nonlinear = self.regression.nonlinear
        self.shape = tuple(sorted(self.nonlinear))
        self.error_parameters = frozenset({self.size})

    @property
    def divisor(self) -> int:
        return self.nobs - self.size if self.debiased else self.nobs

    def tie_margin(self, theta: Floats) -> float:
        return max(SAME_MAXIMUM, NOISE_MULTIPLE * self.noise(theta))

    def noise(self, theta: Floats) -> float:
        """Rounding moves the log-likelihood visibly only where the residuals are tiny."""
        if not self.is_almost_perfect(theta):
            return 0.0
        return float(np.sqrt(self.nobs) * min(self.rounding_share(theta), LARGEST_ROUNDING))

    def is_almost_perfect(self, theta: Floats) -> bool:
        """Huge terms that cancel also magnify rounding, but then a parameter is heading for infinity."""
        return bool(self.rss(theta) < TINY_RESIDUALS**2 * (self.response @ self.response))

    def residuals_at(self, values: Floats) -> Floats:
        return self.response - self.regression.mean(values, self.data)

    def slopes_at(self, values: Floats) -> Floats:
        return self.regression.jacobian(values, self.data)

    def curvature_at(self, values: Floats, weights: Floats) -> Floats:
        return self.regression.curvature(values, self.data, weights)

    def shape_grid(self, theta: Floats) -> Iterator[Floats]:
        """Each nonlinear parameter in turn, in multiples of itself, and as if it were an exponent."""
        centre = theta[list(self.shape)]
        for position, value in enumerate(centre):
            for other in (*(multiple * value for multiple in MULTIPLES), *EXPONENTS):
                values = centre.copy()
                values[position] = other
                yield values

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        return replace(self, response=self.regression.mean(theta[:-1], self.data) + errors[:, 0])
