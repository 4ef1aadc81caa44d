"""The rows of an invariance table: each statistic under each information matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hyptest.inference.statistics.c_alpha import C_ALPHA
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.score import KT, LM
from hyptest.inference.statistics.statistic import Statistic
from hyptest.inference.statistics.wald import WALD
from hyptest.models.model import Information

# Those of table I of Dagenais and Dufour (1991), in its order.
COMPARED = (LR, WALD, LM, KT, C_ALPHA)
_INFORMATIONS = (None, "hessian", "opg", "expected")
# A statistic has moved if it changed by more than the searches' error, relative and absolute.
MOVED, MOVED_FROM_ZERO = 1e-5, 1e-8


@dataclass(frozen=True)
class Variant:
    statistic: Statistic
    information: Information | None
    invariant: bool

    @property
    def order(self) -> tuple[int, int]:
        keys = [statistic.key for statistic in COMPARED]
        return keys.index(self.statistic.key), _INFORMATIONS.index(self.information)


Column = Mapping[Variant, float]


def rows_of(columns: Sequence[Column]) -> dict[Variant, list[float]]:
    """NaN where a column lacks the statistic."""
    variants = sorted({variant for column in columns for variant in column}, key=lambda each: each.order)
    return {variant: [column.get(variant, np.nan) for column in columns] for variant in variants}


def moved(values: Sequence[float]) -> bool:
    return not np.allclose(values, values[0], rtol=MOVED, atol=MOVED_FROM_ZERO, equal_nan=True)
