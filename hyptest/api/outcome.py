"""One test's figures."""

from dataclasses import dataclass
from typing import Self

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

    def __str__(self) -> str:
        law = "the bootstrap" if self.draws else self.distribution
        return (
            f"{self.name} test: statistic {self.statistic:.4g}, critical value {self.critical_value:.4g}, "
            f"p-value {self.pvalue:.3g} from {law}; {'rejects' if self.reject else 'does not reject'}"
        )


def outcome_of(finding: Finding) -> Outcome:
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
    )


class StrictOutcome(Outcome):
    """The test of whether every inequality holds strictly."""

    _small_sample_tests: SmallSampleTests

    @classmethod
    def of(cls, finding: Finding, small_sample_tests: SmallSampleTests) -> Self:
        """The tests are no field, so that `asdict` and `==` see the figures alone."""
        outcome = cls(**vars(outcome_of(finding)))
        object.__setattr__(outcome, "_small_sample_tests", small_sample_tests)
        return outcome

    @property
    def small_sample(self) -> Outcome | None:
        """The same test, with each inequality's small-sample p-value."""
        return small_sample_outcome(self._small_sample_tests.all_strict)


def small_sample_outcome(found: Finding | Absence) -> Outcome | None:
    if isinstance(found, Finding):
        return outcome_of(found)
    warn(f"This result has no small-sample test, because {found.reason}.")
    return None
