"""All that the package knows about one statistic."""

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
from hyptest.models.estimators.iv import InstrumentedModel
from hyptest.notes import Notes
from hyptest.numerics.arrays import Floats


class InformationUse(IntEnum):
    """When a statistic needs an estimate of the information matrix."""

    ALWAYS = 0
    WHEN_CHOSEN = 1
    NEVER = 2


def large_sample_distribution(distribution: ChiBarDistribution, null: Null) -> ChiBarDistribution:
    return distribution


def never(plan: Plan, one_sided: bool) -> bool:
    return False


def no_notes(plan: Plan) -> Notes:
    return ()


@dataclass(frozen=True, kw_only=True)
class Statistic:
    """Its functions stand at the top level of a module, so that it can be sent to other processes."""

    key: str
    method: Method
    why_invalid: Callable[[Plan], Absence | None]
    compute: Callable[[Evaluation, bool], float]
    """The second argument asks for the one-sided statistic."""
    is_invariant: Callable[[Plan], bool]
    """Whether theory guarantees that (Dagenais and Dufour 1991, section 3)."""
    distribution: Callable[[ChiBarDistribution, Null], ChiBarDistribution] = large_sample_distribution
    """From the hypothesis' chi-bar-square law."""
    on_draws: Callable[[Draws, bool], Floats] | None = None
    """`compute` for many least-squares samples at once. Without it, the bootstrap refits each."""
    is_as_written: bool = False
    """Its test of the hypothesis uses the restrictions as they are written, and not their linear form."""
    leads: Callable[[Plan, bool], bool] = never
    """Whether it gives the verdict ahead of its place in the list."""
    information_use: InformationUse = InformationUse.NEVER
    under_separation: float = math.nan
    """Its limit in a simulated sample whose estimates run off to infinity, if it has one."""
    notes: Callable[[Plan], Notes] = no_notes
    with_instruments: Method | None = None
    """Its name where the criterion is that of 2SLS or 3SLS, if that differs."""

    def named_for(self, estimation: Estimation) -> "Statistic":
        if self.with_instruments and isinstance(estimation.model, InstrumentedModel):
            return replace(self, method=self.with_instruments)
        return self
