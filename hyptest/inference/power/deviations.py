"""The space of deviations from the restrictions, and directions in it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.models.assembly import listed
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.geometry import independent_rows
from hyptest.render import Style, Text


@dataclass(frozen=True)
class Deviations:
    """A deviation is a restriction's left side minus its right side.

    Its estimate is the truth plus `loadings @ z`, for a standard normal z.
    """

    names: tuple[str, ...]
    loadings: Floats
    estimated: Floats
    sides: Floats
    """The sign of the deviations that the test looks for, or 0 where it looks for both."""
    kept: list[int]
    """The rows that enter the statistic, equalities first."""
    show: Callable[[int, Style], Text]
    find: Callable[[str], int | None] | None = None
    """The row that a user's key means, where that is not one of `names`."""
    has_origin: bool = True
    """False where no point has all the deviations at zero."""

    @property
    def std_errors(self) -> Floats:
        std_errors: Floats = np.linalg.norm(self.loadings, axis=1)
        return std_errors

    @property
    def free(self) -> list[int]:
        """The rows that can deviate at all."""
        return np.flatnonzero(self.loadings.any(axis=1)).tolist()

    def standardised(self, deviation: Floats) -> Floats:
        """The z that has this deviation."""
        if not self.has_origin:
            raise ArgumentError(
                "These inequalities cannot all bind, so there is no point from which to take a direction. "
                "Leave the direction out, or test one side of each range."
            )
        rows, lengths = unit_rows(self.loadings)
        z: Floats = np.linalg.lstsq(rows, deviation / lengths, rcond=1e-13)[0]
        if np.linalg.norm(rows @ z - deviation / lengths) > 1e-6 * np.linalg.norm(deviation / lengths):
            raise ArgumentError(
                "No parameter values have these deviations, because some restrictions determine others. "
                "Give a dict with the deviations of independent restrictions only."
            )
        return z

    def given(self, values: Any, argument: str) -> dict[int, float]:
        """A user's number, vector or dict, by row."""
        if isinstance(values, pd.Series):
            by_position = tuple(values.index) == self.names or not all(
                isinstance(key, str) for key in values.index
            )
            values = values.to_numpy() if by_position else values.to_dict()
        try:
            numbers = np.atleast_1d(
                np.asarray(list(values.values()) if isinstance(values, Mapping) else values, dtype=float)
            )
        except (TypeError, ValueError):
            numbers = np.array([np.nan])
        rows = (
            [self._row(key) for key in values]
            if isinstance(values, Mapping)
            else list(range(len(self.names)))
        )
        if numbers.shape != (len(set(rows)),) or not rows or not np.isfinite(numbers).all():
            raise ArgumentError(
                f"{argument} must have one finite number for each of {listed(self.names)}, or be a dict "
                f"with some of them as keys, not {values!r}."
            )
        return dict(zip(rows, numbers.tolist(), strict=True))

    def vector(self, values: Any, argument: str) -> Floats:
        """Restrictions that a dict leaves out hold exactly, unless the others determine them."""
        given = self.given(values, argument)
        if len(given) == len(self.names):
            return np.array([given[row] for row in range(len(self.names))])
        order = list(dict.fromkeys([*given, *self.kept]))
        rows = list(
            dict.fromkeys([*given, *(order[index] for index in independent_rows(self._cleaned(order)))])
        )
        unit, lengths = unit_rows(self.loadings[rows])
        wanted = np.array([given.get(row, 0.0) for row in rows])
        vector: Floats = self.loadings @ np.linalg.lstsq(unit, wanted / lengths, rcond=1e-13)[0]
        vector[rows] = wanted
        return vector

    def _cleaned(self, rows: list[int]) -> Floats:
        unit = unit_rows(self.loadings[rows])[0]
        return np.where(np.abs(unit) < 1e-12, 0.0, unit)

    def _row(self, key: object) -> int:
        row = self.names.index(key) if key in self.names else self.find(str(key)) if self.find else None
        if row is None:
            raise ArgumentError(
                f"{key!r} does not pick out one restriction. Use one of: {'; '.join(self.names)}."
            )
        return row

    def principal(self, lowest_power: bool) -> Floats:
        """An axis of the ellipse of Andrews (3.4), with its largest element positive."""
        axes = np.linalg.svd(self.loadings[self.kept], full_matrices=False)[2]
        direction: Floats = self.loadings @ axes[0 if lowest_power else -1]
        return direction * float(np.sign(direction[np.abs(direction).argmax()]))
