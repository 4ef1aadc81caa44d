"""One test: a statistic, judged on its law."""

import math
from dataclasses import dataclass
from functools import cached_property

from hyptest.inference.citations import Citation
from hyptest.inference.distributions import Distribution
from hyptest.inference.distributions.bootstrap import BootstrapDistribution


@dataclass(frozen=True)
class Method:
    """What a test is called, and where it comes from."""

    name: str
    """As it reads inside a sentence: "likelihood ratio", but "Wald"."""
    abbreviation: str = ""
    citation: Citation | None = None
    """None for a textbook test."""

    @property
    def title(self) -> str:
        return self.name[:1].upper() + self.name[1:]

    @property
    def short_title(self) -> str:
        return self.abbreviation or self.title


@dataclass(frozen=True)
class Absence:
    """Why a fit and hypothesis lack a test."""

    reason: str
    """It completes "because ..."."""
    is_notable: bool = True
    """A reader would look for the test."""


@dataclass(frozen=True)
class TestResult:
    __test__ = False  # Despite its name, pytest must not collect it.

    method: Method
    statistic: float
    distribution: Distribution
    alpha: float
    invariant: bool = False
    """Unchanged by rewriting the hypothesis, and by changes of units."""
    bootstrap: BootstrapDistribution | None = None
    """It replaces `distribution` in the verdict."""

    @cached_property
    def analytic_pvalue(self) -> float:
        return self.distribution.sf(self.statistic)

    @cached_property
    def critical_value(self) -> float:
        return (self.bootstrap or self.distribution).isf(self.alpha)

    @cached_property
    def pvalue(self) -> float:
        """NaN for a negative statistic, and for a bootstrap with too few draws left."""
        if self.bootstrap is None or math.isnan(self.analytic_pvalue):
            return self.analytic_pvalue
        return math.nan if math.isnan(self.critical_value) else self.bootstrap.sf(self.statistic)

    @property
    def pvalue_error(self) -> float:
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
        return self.distribution.bounds(self.alpha)

    @property
    def draws(self) -> int:
        return self.bootstrap.draws if self.bootstrap else 0
