"""Is the test informative about the smallest deviation that matters, and what sample would be?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hyptest._phrases import percent
from hyptest.errors import ArgumentError
from hyptest.render import Block, Callout, Grid, Heading, Number, Printable, Row, Section, Strong, Style, Text

if TYPE_CHECKING:
    from hyptest.inference.power.inverse import InversePower

# With fewer degrees of freedom than this, a sample size is no advice.
LEAST_DF = 2.0


@dataclass(frozen=True)
class _Case:
    row: int
    size: float
    power: float
    is_detected: bool
    ratio: float
    nobs: int | None

    @property
    def needed(self) -> Number | str:
        if not np.isfinite(self.ratio):
            return "unknown"
        return Number(self.ratio, digits=2) if self.nobs is None else Number(self.nobs, "count")


@dataclass(frozen=True, repr=False, eq=False)
class Adequacy(Printable):
    """What `rules_out` returns. It is true if the deviations are ruled out."""

    ruled_out: bool
    """The test did not reject, and would have with probability 1 - alpha."""
    power: float
    """The least, over the restrictions asked about."""
    nobs_needed: int | None
    """For power 1 - alpha, with more data of the same kind. None where the sample size is unknown."""
    sample_ratio: float
    """The sample size needed over the present one."""
    _cases: tuple[_Case, ...] = field(kw_only=True)
    _source: "InversePower" = field(kw_only=True)

    def __bool__(self) -> bool:
        return self.ruled_out

    def to_frame(self) -> pd.DataFrame:
        rejected = self._source._setting.rejected
        rows = [
            (case.size, case.power, case.is_detected and not rejected, case.nobs, case.ratio)
            for case in self._cases
        ]
        index = [self._source._space.names[case.row] for case in self._cases]
        return pd.DataFrame(
            rows, index=index, columns=["size", "power", "ruled_out", "nobs_needed", "sample_ratio"]
        )

    def _blocks(self, style: Style) -> Sequence[Block]:
        space, level = self._source._space, percent(self._source._high)
        rows = tuple(
            Row(
                (
                    space.show(case.row, style),
                    Number(case.size),
                    Number(case.power),
                    case.needed,
                )
            )
            for case in self._cases
        )
        needed = "Sample needed, times" if self._source._setting.nobs is None else "Observations needed"
        note = f"The sample is the one needed for power {level}, with more data of the same kind."
        if len(space.kept) > 1:
            note += " Each row is for the worst case of the other restrictions."
        return [
            Heading("The smallest deviation that matters"),
            Callout(self._answer(level)),
            Grid((("Restriction", "Size", "Power", needed),), (Section(rows),), notes=(note,)),
        ]

    def _answer(self, level: str) -> Text:
        if self._source._setting.rejected:
            return (Strong("The test rejected the null"), ", so it rules out no deviation from it.")
        if self.ruled_out:
            return (
                Strong("The test rules out deviations of this size"),
                f": it would have detected them at least {level} of the time.",
            )
        if not np.isfinite(self.sample_ratio):
            remedy = "Its power does not stay high as the deviation grows."
        elif self.nobs_needed is None:
            remedy = f"That would take a sample about {self.sample_ratio:.3g} times as large."
        else:
            remedy = f"That would take about {self.nobs_needed:,} observations."
        return (
            Strong("The test does not rule out deviations of this size"),
            f": its power may be as low as {math.floor(100 * self.power)}%. {remedy}",
        )


def assess(source: "InversePower", smallest: Any) -> Adequacy:
    space = source._space
    sizes = (
        dict.fromkeys(space.summarised, float(smallest))
        if isinstance(smallest, Real)
        else space.by_row(smallest, "smallest")
    )
    if not all(0 < abs(size) < np.inf and row in space.free for row, size in sizes.items()):
        raise ArgumentError(
            "Each size must be finite and nonzero, and belong to a restriction that can deviate."
        )
    cases = tuple(_case(source, row, abs(size)) for row, size in sizes.items())
    hardest = max(cases, key=lambda case: case.ratio)
    ruled_out = all(case.is_detected for case in cases) and not source._setting.rejected
    return Adequacy(
        ruled_out,
        min(case.power for case in cases),
        hardest.nobs,
        hardest.ratio,
        _cases=cases,
        _source=source,
    )


def _case(source: "InversePower", row: int, size: float) -> _Case:
    high, nobs = source._high, source._setting.nobs
    rays = [source._curve.worst_case(row, sign) for sign in source._space.signs(row)]
    reach = max(ray.reach(high).outer for ray in rays)
    ratio = _sample_ratio(source, row, reach / size)
    needed = math.ceil(nobs * ratio - 1e-9) if nobs and np.isfinite(ratio) else None
    power = min(ray.power(size) for ray in rays)
    return _Case(row, size, power, bool(reach <= size * (1 + 1e-9)), ratio, needed)


def _sample_ratio(source: "InversePower", row: int, shortfall: float) -> float:
    """Standard errors shrink with the root of the sample size, and an F test gains degrees of freedom."""
    from scipy.optimize import brentq

    normal, nobs, df = source._normal, source._setting.nobs, source._normal.law.df
    if df is None or nobs is None or not np.isfinite(shortfall):
        return float(shortfall**2)
    units = df + 1 if source._setting.is_clustered else nobs

    def reach(degrees: float) -> float:
        return normal.with_df(degrees).worst_case(row, 1.0).reach(1 - normal.alpha).outer

    def surplus(ratio: float) -> float:
        return ratio - (shortfall * reach(df + (ratio - 1) * units) / present) ** 2

    present, least = reach(df), 1 + (min(LEAST_DF, df) - df) / units
    if surplus(least) >= 0:
        return least
    return float(brentq(surplus, least, 1.01 * max(1.0, shortfall**2), rtol=1e-10))
