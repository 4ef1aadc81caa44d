"""The result of one test, the name of its method, and the reason why a test is absent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from hyptest.inference.citations import Citation
from hyptest.inference.distributions import Distribution
from hyptest.inference.distributions.bootstrap import BootstrapDistribution


@dataclass(frozen=True)
class Method:
    """The name of a test, and the work that proposed it."""

    name: str
    """The name as it reads inside a sentence: "likelihood ratio", but "Wald"."""
    abbreviation: str = ""
    citation: Citation | None = None
    """The work to cite, or None for a textbook test."""

    @property
    def title(self) -> str:
        """Return the name with a capital first letter."""
        return self.name[:1].upper() + self.name[1:]

    @property
    def short_title(self) -> str:
        """Return the abbreviation, or the title if there is none."""
        return self.abbreviation or self.title


@dataclass(frozen=True)
class Absence:
    """The reason why a test is not available for a fit and hypothesis."""

    reason: str
    """A clause that completes "There is no such test, because ..."."""
    is_notable: bool = True
    """Whether a reader would look for the test, so that a note should explain its absence."""


@dataclass(frozen=True)
class TestResult:
    """The result of one test: its statistic, and the null distribution and level at which that is judged."""

    __test__ = False  # Despite its name, pytest must not collect it.

    method: Method
    statistic: float
    distribution: Distribution
    alpha: float
    invariant: bool = False
    """Whether the statistic is unchanged by rewriting the hypothesis and by changes of units."""
    bootstrap: BootstrapDistribution | None = None
    """The bootstrap distribution, if any, which then gives the p-value and the critical value."""

    @cached_property
    def analytic_pvalue(self) -> float:
        """Return the p-value from the analytic distribution, even if the test was bootstrapped."""
        return self.distribution.sf(self.statistic)

    @cached_property
    def critical_value(self) -> float:
        return (self.bootstrap or self.distribution).isf(self.alpha)

    @cached_property
    def pvalue(self) -> float:
        """Return the p-value. It is NaN for a negative statistic, or if too few bootstrap draws succeeded."""
        if self.bootstrap is None or math.isnan(self.analytic_pvalue):
            return self.analytic_pvalue
        return math.nan if math.isnan(self.critical_value) else self.bootstrap.sf(self.statistic)

    @property
    def pvalue_error(self) -> float:
        """Return the simulation standard error of the p-value, which is 0 if nothing was simulated."""
        if self.bootstrap is not None and math.isnan(self.critical_value):
            return math.nan
        distribution = (
            self.distribution if math.isnan(self.analytic_pvalue) else self.bootstrap or self.distribution
        )
        return distribution.simulation_error(self.statistic)

    @property
    def reject(self) -> bool:
        return self.pvalue <= self.alpha

    @property
    def bounds(self) -> tuple[float, float] | None:
        """Return bounds on the critical value that hold for any covariance, or None if there are none."""
        return self.distribution.bounds(self.alpha)

    @property
    def draws(self) -> int:
        """Return the number of bootstrap draws, which is 0 without a bootstrap."""
        return self.bootstrap.draws if self.bootstrap else 0


def least_significant(tests: Sequence[TestResult]) -> TestResult:
    """Return the test with the largest p-value, which rejects only if they all do."""
    return max(tests, key=lambda test: (test.pvalue, -test.statistic))
