"""One test's figures."""

import math
from dataclasses import InitVar, asdict, dataclass
from typing import Self

from hyptest._phrases import notebook_html
from hyptest.errors import warn
from hyptest.inference.finding import Absence, Finding
from hyptest.inference.small_sample.choice import SmallSampleTests


@dataclass(frozen=True)
class Outcome:
    """One test. With a bootstrap, `pvalue`, `critical_value` and `reject` come from it."""

    name: str
    statistic: float
    pvalue: float
    critical_value: float
    reject: bool
    distribution: str
    invariant: bool
    """Unchanged by rewriting the hypothesis, and by changes of units."""
    analytic_pvalue: float
    """From `distribution`, with or without a bootstrap."""
    pvalue_error: float = 0.0
    """The standard error of `pvalue` that is due to simulation."""
    bounds: tuple[float, float] | None = None
    """Inequalities only: the least and the greatest critical value over all covariances."""
    draws: int = 0
    """The number of bootstrap draws."""
    _meaning: InitVar[str] = ""
    """A sentence to print first, where "rejects" alone would mislead. It is no field, and so no column."""

    def __post_init__(self, _meaning: str) -> None:
        vars(self)["_lead"] = _meaning

    def __repr__(self) -> str:
        law = "the bootstrap" if self.draws else self.distribution
        verdict = f"p-value {self.pvalue:.3g} from {law}; {'rejects' if self.reject else 'does not reject'}"
        if math.isnan(self.pvalue):
            return f"{self.name} test: statistic {self.statistic:.4g}, with no p-value and no verdict"
        figures = f"statistic {self.statistic:.4g}, critical value {self.critical_value:.4g}"
        return f"{vars(self).get('_lead', '')}\n{self.name} test: {figures}, {verdict}".lstrip()

    def _repr_html_(self) -> str:
        return notebook_html(str(self))


def outcome_of(finding: Finding, meaning: str = "") -> Outcome:
    return Outcome(
        name=finding.method.title,
        statistic=finding.statistic,
        pvalue=finding.pvalue,
        critical_value=finding.critical_value,
        reject=finding.reject,
        distribution=finding.law.name,
        invariant=finding.invariant,
        analytic_pvalue=finding.analytic_pvalue,
        pvalue_error=finding.pvalue_error,
        bounds=finding.bounds,
        draws=finding.draws,
        _meaning=meaning,
    )


class StrictOutcome(Outcome):
    """The test of whether every inequality holds strictly."""

    _small_sample_tests: SmallSampleTests

    @classmethod
    def of(cls, finding: Finding, meaning: str, small_sample_tests: SmallSampleTests) -> Self:
        """The tests are no field, so that `asdict` and `==` see the figures alone."""
        outcome = cls(**asdict(outcome_of(finding)), _meaning=meaning)
        object.__setattr__(outcome, "_small_sample_tests", small_sample_tests)
        return outcome

    @property
    def small_sample(self) -> Outcome | None:
        """The same test, with each inequality's small-sample p-value."""
        return small_sample_outcome(self._small_sample_tests.all_strict)


def small_sample_outcome(found: Finding | Absence) -> Outcome | None:
    if isinstance(found, Finding):
        return outcome_of(found)
    if found.is_notable:
        warn(f"This result has no small-sample test, because {found.reason}.")
    return None
