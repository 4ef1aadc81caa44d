"""The definition of a test statistic: when it is valid, how it is computed, and its null distribution."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.null.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.single_test import Absence, Method
from hyptest.inference.statistics.draws import Draws
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.models.estimation import Estimation
from hyptest.notes import Notes
from hyptest.numerics.arrays import Floats


class InformationUse(IntEnum):
    """When a statistic uses an estimate of the information: always, if the user chose one, or never."""

    ALWAYS = 0
    WHEN_CHOSEN = 1
    NEVER = 2


def _large_sample_distribution(distribution: ChiBarDistribution, null: Null) -> ChiBarDistribution:
    """Return the null's chi-bar-square distribution unchanged, as for most statistics."""
    return distribution


def _never(plan: Plan, one_sided: bool) -> bool:
    """Return False: by default a statistic keeps its place in the order of preference."""
    return False


def _no_notes(plan: Plan) -> Notes:
    return ()


@dataclass(frozen=True, kw_only=True)
class Statistic:
    """The definition of one test statistic.

    Its functions must stand at the top level of a module, so that it can be sent to other processes.
    """

    key: str
    """The name by which a user picks the test from a result, such as "lr"."""
    method: Method
    why_invalid: Callable[[Plan], Absence | None]
    """Returns the reason why the statistic does not apply to a plan, or None if it does."""
    compute: Callable[[Evaluation, bool], float]
    """Returns the statistic on one sample, or its one-sided form if the second argument is True."""
    is_invariant: Callable[[Plan], bool]
    """Returns whether neither wording nor units can change it (Dagenais and Dufour 1991, section 3)."""
    distribution: Callable[[ChiBarDistribution, Null], ChiBarDistribution] = _large_sample_distribution
    """Returns the statistic's null distribution, given the chi-bar-square distribution of the null."""
    on_draws: Callable[[Draws, bool], Floats] | None = None
    """Returns the statistic for many simulated samples at once. Without it, each sample is refitted."""
    is_as_written: bool = False
    """Whether it uses the restrictions as the user wrote them, and not their linear form."""
    leads: Callable[[Plan, bool], bool] = _never
    """Returns whether to report it whatever its place in the list, given the plan and `one_sided`."""
    information_use: InformationUse = InformationUse.NEVER
    under_separation: float = math.nan
    """Its limit in a simulated sample whose estimates run off to infinity, or NaN if it has none."""
    notes: Callable[[Plan], Notes] = _no_notes
    """Returns the notes to print with the test."""
    with_instruments: Method | None = None
    """Its name where the criterion is that of 2SLS or 3SLS, if that name differs."""

    def named_for(self, estimation: Estimation) -> "Statistic":
        """Return the statistic under the name that it has for this fit."""
        if self.with_instruments and estimation.instrumented is not None:
            return replace(self, method=self.with_instruments)
        return self
