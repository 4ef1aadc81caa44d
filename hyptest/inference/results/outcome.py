"""One test's figures, and how a sentence cites them."""

from dataclasses import dataclass

from hyptest.inference.laws import Law
from hyptest.render import Number, Text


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


def judge(name: str, statistic: float, law: Law, alpha: float, invariant: bool) -> Outcome:
    pvalue = law.sf(statistic)
    return Outcome(
        name,
        statistic,
        pvalue,
        law.isf(alpha),
        pvalue <= alpha,
        law.name,
        invariant,
        pvalue,
        law.simulation_error(statistic),
        law.bounds(alpha),
    )


def cite(outcome: Outcome) -> Text:
    """As in "(F test, p = 0.291)", with no line break inside the last three words."""
    is_common_noun = outcome.name.startswith(("Likelihood", "Intersection"))
    name = outcome.name.lower() if is_common_noun else outcome.name
    lead = f"({'bootstrap ' if outcome.draws else ''}{name} test, "
    if outcome.pvalue < 0.001:
        return lead + unbroken("p < 0.001)")
    return (lead + unbroken("p = "), Number(outcome.pvalue, "pvalue", digits=3), ")")


def unbroken(text: str, longest: int = 60) -> str:
    """With spaces at which no line ends, unless it is too long to keep on one."""
    return text.replace(" ", "\N{NO-BREAK SPACE}") if len(text) <= longest else text
