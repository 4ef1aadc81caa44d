"""The rows of an invariance table: each statistic under each information matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

# In the order of the paper's table I.
_KEYS = ("lr", "wald", "lm", "kt", "c_alpha")
_INFORMATION = {None: "", "hessian": "Hessian", "opg": "outer product", "expected": "expected"}
MOVED = 1e-5


@dataclass(frozen=True)
class Variant:
    key: str
    information: str | None
    invariant: bool

    @property
    def order(self) -> tuple[int, int]:
        return _KEYS.index(self.key), list(_INFORMATION).index(self.information)

    @property
    def information_name(self) -> str:
        return _INFORMATION[self.information]


Column = Mapping[Variant, float]


def rows_of(columns: Sequence[Column]) -> dict[Variant, list[float]]:
    """NaN where a column lacks the statistic."""
    variants = sorted({variant for column in columns for variant in column}, key=lambda each: each.order)
    return {variant: [column.get(variant, np.nan) for column in columns] for variant in variants}


def moved(values: Sequence[float]) -> bool:
    return not np.allclose(values, values[0], rtol=MOVED, atol=1e-8, equal_nan=True)


def frame_of(heads: Sequence[object], columns: Sequence[Column]) -> pd.DataFrame:
    rows = rows_of(columns)
    index = pd.MultiIndex.from_tuples(
        [(variant.key, variant.information or "") for variant in rows], names=["test", "information"]
    )
    return pd.DataFrame(list(rows.values()), index=index, columns=list(heads)).assign(
        moved=list(map(moved, rows.values())), invariant=[variant.invariant for variant in rows]
    )
