"""The space of deviations from the restrictions, and directions in it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.inference.null.construction import THINNEST
from hyptest.language import Namespace, Parameter, Restriction
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows

# A singular value of the unit rows below this is rounding error, and is not solved for.
NULL_DIRECTION = 1e-13
# A deviation is attained if it is missed by less than this share of its length.
ATTAINED = 1e-6
# A change below this share of the figures that it came from is rounding error.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Deviations:
    """A deviation is a restriction's left side minus its right side.

    The deviations that parameters can have are `origin + loadings @ z`, and an estimate adds
    standard normal noise to z. A direction is a change from the origin.
    """

    subjects: tuple[Restriction, ...] | tuple[Parameter, ...]
    """The restrictions, or else the parameters on which two estimators should agree."""
    namespace: Namespace
    loadings: Floats
    estimated: Floats
    sides: Floats
    """The sign of the deviations that the test looks for, or 0 where it looks for both."""
    kept: list[int]
    """The rows that enter the statistic, equalities first."""
    origin: Floats
    """The deviations at a point of the null: zero, but for rows that are slack where the others bind."""
    find: Callable[[str], int | None] | None = None
    """The row that a user's key means, where that is not one of `names`."""
    has_origin: bool = True
    """False where the kept rows cannot all bind, so that `origin` is one point of many."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(one.text if isinstance(one, Restriction) else one.name for one in self.subjects)

    @cached_property
    def std_errors(self) -> Floats:
        return np.where(self.loadings.any(axis=1), unit_rows(self.loadings)[1], 0.0)

    @property
    def free(self) -> list[int]:
        """The rows that can deviate at all."""
        return np.flatnonzero(self.std_errors).tolist()

    @property
    def summarised(self) -> list[int]:
        """Without redundant inequalities, which cannot be violated alone."""
        return [row for row in self.free if row in self.kept or not self.sides[row]]

    @property
    def walls(self) -> Floats:
        """`walls @ z >= 0` where each inequality deviates to the side that the test looks for."""
        rows = [row for row in self.kept if self.sides[row]]
        return unit_rows(self.loadings[rows] * self.sides[rows, None])[0]

    def signs(self, row: int) -> tuple[float, ...]:
        return (float(self.sides[row]),) if self.sides[row] else (1.0, -1.0)

    def side_name(self, row: int, sign: float) -> str:
        """To start a note."""
        return f"For {'positive' if sign > 0 else 'negative'} deviations from {self.names[row]}"

    def require_origin(self) -> None:
        if not self.has_origin:
            raise ArgumentError(
                "These inequalities cannot all bind, so there is no point from which to take a direction. "
                "Leave the direction out, use power(deviation), or test one side of each range."
            )

    def nearest(self, changes: Floats, rows: list[int]) -> Floats:
        """The shortest z that changes these rows by these amounts, or comes nearest to that."""
        unit, lengths = unit_rows(self.loadings[rows])
        return np.asarray(np.linalg.lstsq(unit, changes / lengths, rcond=NULL_DIRECTION)[0], dtype=float)

    def standardised(self, change: Floats) -> Floats:
        """The z that makes this change from the origin."""
        free = self.free
        z = self.nearest(change[free], free)
        missed = (self.loadings @ z - change)[free] / self.std_errors[free]
        if np.delete(change, free).any() or np.abs(missed).max() > ATTAINED * np.abs(z).max():
            raise ArgumentError(
                "No parameter values have these deviations, because some of them are fixed or determine "
                "others. Give a dict with the deviations of independent restrictions only."
            )
        return z

    def change_to(self, deviation: Floats) -> Floats:
        change = deviation - self.origin
        return np.where(np.abs(change) > ROUNDING * np.abs(self.origin), change, 0.0)

    def to_estimate(self) -> Floats:
        """The z of the estimate; NaN where a restriction is undefined there."""
        change = self.change_to(self.estimated)[self.kept]
        if not np.isfinite(self.estimated[self.kept]).all():
            return np.full(self.loadings.shape[1], np.nan)
        return self.nearest(change, self.kept)

    def by_row(self, values: Any, argument: str) -> dict[int, float]:
        """A user's number, vector, Series or dict."""
        if isinstance(values, pd.Series):
            is_labelled = all(isinstance(key, str) for key in values.index)
            in_order = tuple(values.index) == self.names
            values = values.to_dict() if is_labelled and not in_order else values.tolist()
        if isinstance(values, Mapping):
            rows, numbers = [self._row(key) for key in values], _numbers(list(values.values()))
        else:
            rows, numbers = list(range(len(self.names))), _numbers(values)
        if not rows or numbers.shape != (len(set(rows)),) or not np.isfinite(numbers).all():
            raise ArgumentError(
                f"{argument} must have one finite number for each restriction ({'; '.join(self.names)}), "
                f"or be a dict with some of them as keys, not {values!r}."
            )
        return dict(zip(rows, numbers.tolist(), strict=True))

    def completed(self, given: Mapping[int, float], origin: Floats) -> Floats:
        """Rows that are not given are zero, unless the others determine them."""
        rows = list(given)
        for row in self.kept:
            if row not in rows and self._rank([*rows, row]) > self._rank(rows):
                rows.append(row)
        wanted = np.array([given.get(row, 0.0) for row in rows])
        z = self.nearest(wanted - origin[rows], rows)
        change = self.loadings @ z
        vector = origin + np.where(np.abs(change) > ROUNDING * self.std_errors * np.abs(z).max(), change, 0.0)
        vector[rows] = wanted
        return vector

    def _rank(self, rows: list[int]) -> int:
        return int(np.linalg.matrix_rank(unit_rows(self.loadings[rows])[0], tol=THINNEST))

    def _row(self, key: object) -> int:
        if key in self.names:
            return self.names.index(key)
        row = self.find(key) if self.find and isinstance(key, str) else None
        if row is None:
            raise ArgumentError(
                f"{key!r} does not name the deviation (left side minus right side) of one restriction. "
                f"Use one of: {'; '.join(self.names)}."
            )
        return row


def _numbers(values: Any) -> Floats:
    """NaN for what is not numeric."""
    try:
        return np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        return np.array([np.nan])
