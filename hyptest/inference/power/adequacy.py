"""Is the test informative about the smallest deviation that matters, and what sample would be?"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.inference.laws.bootstrap import WHOLE_NUMBER_SLACK
from hyptest.inference.power.inverse import PowerFunction

# With fewer degrees of freedom than this, a sample size is no advice.
LEAST_DF = 2.0
# Of the search for the sample size, which ends a little past the large-sample answer.
BRACKET_MARGIN, PRECISION = 1.01, 1e-10


@dataclass(frozen=True)
class SizeAssessment:
    """Of one restriction's smallest deviation that matters."""

    row: int
    size: float
    power: float
    """The least over the signs. NaN if no parameter values have a deviation of this size."""
    is_detected: bool
    ratio: float
    """The sample size needed over the present one."""
    nobs: int | None
    clusters: int | None
    by_sign: dict[float, float]
    """The power for each sign that the test looks for; NaN for one that no parameter values have."""


@dataclass(frozen=True, eq=False)
class PowerAssessment:
    function: PowerFunction
    cases: tuple[SizeAssessment, ...]

    @property
    def ruled_out(self) -> bool:
        return all(case.is_detected for case in self.cases) and not self.function.setting.rejected

    @property
    def least_power(self) -> float:
        return float(np.fmin.reduce([case.power for case in self.cases]))

    @property
    def hardest(self) -> SizeAssessment:
        return max(self.cases, key=lambda case: np.nan_to_num(case.ratio, nan=-1.0))


def assess(source: PowerFunction, smallest: Any) -> PowerAssessment:
    space = source.space
    sizes = (
        dict.fromkeys(space.summarised, float(smallest))
        if isinstance(smallest, Real)
        else space.by_row(smallest, "smallest")
    )
    if not all(0 < abs(size) < np.inf and row in space.free for row, size in sizes.items()):
        raise ArgumentError(
            "Each size must be finite and nonzero, and belong to a restriction that can deviate."
        )
    return PowerAssessment(source, tuple(_case(source, row, abs(size)) for row, size in sizes.items()))


def _case(source: PowerFunction, row: int, size: float) -> SizeAssessment:
    high, setting = source.high, source.setting
    rays = {sign: source.claims.worst_case(row, sign) for sign in source.space.signs(row)}
    by_sign = {sign: ray.power(size) for sign, ray in rays.items()}
    possible = [sign for sign in rays if not np.isnan(by_sign[sign])]
    if not possible:
        return SizeAssessment(row, size, np.nan, False, np.nan, None, None, by_sign)
    ratio = _sample_ratio(source, row, max(rays[sign].shortfall(size, high) for sign in possible))
    clusters = _times(setting.clusters, ratio)
    nobs = _times(setting.nobs, clusters / setting.clusters if clusters and setting.clusters else ratio)
    is_detected = all(rays[sign].detects(size, high) for sign in possible)
    power = min(by_sign[sign] for sign in possible)
    return SizeAssessment(row, size, power, is_detected, ratio, nobs, clusters, by_sign)


def _times(count: int | None, ratio: float) -> int | None:
    return math.ceil(count * ratio - WHOLE_NUMBER_SLACK) if count and np.isfinite(ratio) else None


def _sample_ratio(source: PowerFunction, row: int, shortfall: float) -> float:
    """Standard errors shrink with the root of the sample size, and an F test gains degrees of freedom."""
    from scipy.optimize import brentq

    normal, nobs, df = source.normal, source.setting.nobs, source.normal.law.df
    if df is None or nobs is None or not np.isfinite(shortfall):
        return float(shortfall**2)
    units = df + 1 if source.setting.is_clustered else nobs

    def reach(degrees: float) -> float:
        return normal.with_df(degrees).closed_form(row).reach(1 - normal.alpha).outer

    def surplus(ratio: float) -> float:
        return ratio - (shortfall * reach(df + (ratio - 1) * units) / present) ** 2

    present, least = reach(df), 1 + (min(LEAST_DF, df) - df) / units
    if surplus(least) >= 0:
        return least
    return float(brentq(surplus, least, BRACKET_MARGIN * max(1.0, shortfall**2), rtol=PRECISION))
