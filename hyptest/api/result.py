"""What `test` returns."""

from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hyptest.api.outcome import Outcome, StrictOutcome, outcome_of
from hyptest.api.outcomes import Outcomes
from hyptest.api.power import InversePower
from hyptest.api.printable import record_of
from hyptest.errors import ArgumentError, warn
from hyptest.inference.findings import HypothesisFindings
from hyptest.inference.two_step import TwoStep, joint_tail
from hyptest.numerics.arrays import Floats, Mask
from hyptest.reports.figures.null_law import plot_null_law
from hyptest.reports.results.strictness import all_strict_meaning

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(Outcomes):
    """Every valid test of a hypothesis, with the estimates under it and its inverse power."""

    _record: HypothesisFindings

    @property
    def one_sided(self) -> Outcomes | None:
        """Tests of "all the inequalities bind" against "they hold, at least one strictly"."""
        return Outcomes(self._record.one_sided) if self._record.one_sided else None

    @property
    def all_strict(self) -> StrictOutcome | None:
        """The intersection-union test, whose rejection shows that every inequality holds strictly."""
        strict = self._record.all_strict
        if strict is None:
            return None
        return StrictOutcome.of(strict, all_strict_meaning(self._record), self._record.small_sample_tests)

    @property
    def power(self) -> InversePower:
        return InversePower(self._record.power)

    @property
    def anderson_rubin(self) -> Outcomes | None:
        """For a linear hypothesis on an endogenous regressor of `iv`: valid however weak the instruments."""
        return Outcomes(self._record.anderson_rubin) if self._record.anderson_rubin else None

    @property
    def cox_shi(self) -> Outcome | None:
        """Cox and Shi's (2023) test of inequalities, which slack ones do not weaken. It has no bootstrap.

        Choose between it and the headline test before seeing the data.
        """
        return outcome_of(self._record.cox_shi) if self._record.cox_shi else None

    @property
    def each(self) -> pd.DataFrame | None:
        """One row per restriction, tested alone: an equality on both sides, an inequality for a violation.

        deviation, std_error: the left side minus the right side, at the unrestricted estimate.
        pvalue: with no allowance for the other restrictions.
        adjusted: by step-down max-t, which with a bootstrap is Romano and Wolf's procedure.
        lower, upper: intervals that cover all the deviations together with probability 1 - alpha.
        bonferroni: `pvalue` times the number of restrictions, at most 1.
        """
        if self._record.each is None:
            return None
        index = pd.Index(self._restriction_texts, name="restriction")
        return pd.DataFrame(self._record.each.columns, index=index, copy=True)

    @property
    def aliases(self) -> dict[str, tuple[str, ...]]:
        """The parameters to which each alias or pattern was bound."""
        return self._record.aliases

    @property
    def restricted(self) -> pd.Series:
        return self._by_parameter(self._record.null.restricted.point, "restricted")

    @property
    def restricted_std_errors(self) -> pd.Series:
        """Conditional on the binding restrictions being true equalities."""
        return self._by_parameter(self._record.null.restricted_std_errors, "std_error")

    @property
    def binding(self) -> pd.Series:
        """Whether each restriction holds with equality at the restricted estimate."""
        return self._by_restriction(self._record.null.binds, "binding")

    @property
    def multipliers(self) -> pd.Series:
        """Wolak's lambda: how fast LR falls as each restriction is relaxed; 0 where it is slack."""
        return self._by_restriction(self._record.null.multipliers, "multiplier")

    @property
    def weights(self) -> Floats | None:
        """Entry k is the probability that k of the inequalities are slack, in `chibar_weights` order.

        Where they cannot all bind, these belong to the set that gives the headline p-value.
        """
        if not self._record.null.simplest.has_inequalities:
            return None
        if self._record.law.is_bound:
            warn(
                "These are the weights of the upper bound on the null distribution, which the p-values "
                "use because the inequalities can bind in too many combinations."
            )
        return self._record.weights.copy()

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The Kodde-Palm bounds on the headline test's critical value."""
        return self._record.headline.bounds

    @property
    def two_step(self) -> TwoStep | None:
        """Wolak's procedure with the headline tests, each at level alpha."""
        return self._record.two_step

    def joint_sf(self, inequality: float, one_sided: float, *, test: str | None = None) -> float:
        """The probability that both statistics reach these values when all the inequalities bind."""
        if self.one_sided is None:
            raise ArgumentError(
                "The joint law needs inequalities that can all bind, and this hypothesis has none."
            )
        if not all(isinstance(value, Real) and not np.isnan(value) for value in (inequality, one_sided)):
            raise ArgumentError(f"joint_sf takes two numbers, not {inequality!r} and {one_sided!r}.")
        return joint_tail(self._record.law_of(test or self.headline), inequality, one_sided)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The headline test's null distribution, with the statistic, critical value and bounds."""
        return plot_null_law(ax, self._record.headline)

    def _by_parameter(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, index=self._record.null.estimation.names, name=name, copy=True)

    def _by_restriction(self, values: Floats | Mask, name: str) -> pd.Series:
        return pd.Series(values, index=self._restriction_texts, name=name, copy=True)

    @property
    def _restriction_texts(self) -> list[str]:
        return [restriction.text for restriction in self._record.null.hypothesis.restrictions]


def findings_of(result: Result) -> HypothesisFindings:
    findings = record_of(result)
    assert isinstance(findings, HypothesisFindings)
    return findings
