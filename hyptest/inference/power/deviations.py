"""The deviations from a hypothesis that parameters can have, and the reading of those that a user gives."""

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
    """The set of possible deviations. A deviation is a restriction's left side minus its right side.

    The possible deviations are `origin + loadings @ z` for any vector z, and an estimate adds standard normal
    noise to z. So the length of z is a distance in standard errors. A "row" is one restriction, and a
    "direction" is a change from the origin.
    """

    subjects: tuple[Restriction, ...] | tuple[Parameter, ...]
    """The restrictions, or else the parameters on which two estimators should agree."""
    namespace: Namespace
    loadings: Floats
    estimated: Floats
    """The deviations at the unrestricted estimates."""
    sides: Floats
    """For each restriction, the sign of the deviations that the test looks for, or 0 for both signs."""
    kept: list[int]
    """The restrictions that enter the statistic, equalities first."""
    origin: Floats
    """The deviations at a point of the null: zero, unless a restriction is slack where the others bind."""
    find: Callable[[str], int | None] | None = None
    """Returns the restriction that a user's key refers to, for a key that is not in `names`."""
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
        """The restrictions whose deviation can vary, because its standard error is not zero."""
        return np.flatnonzero(self.std_errors).tolist()

    @property
    def summarised(self) -> list[int]:
        """The `free` restrictions, less redundant inequalities, which cannot be violated alone."""
        return [row for row in self.free if row in self.kept or not self.sides[row]]

    @property
    def walls(self) -> Floats:
        """The matrix W such that W z >= 0 where each inequality deviates with the sign that is tested."""
        rows = [row for row in self.kept if self.sides[row]]
        return unit_rows(self.loadings[rows] * self.sides[rows, None])[0]

    def signs(self, row: int) -> tuple[float, ...]:
        """Return the signs of this restriction's deviation that the test looks for."""
        return (float(self.sides[row]),) if self.sides[row] else (1.0, -1.0)

    def nearest_to_rejection(self, count: int | None) -> list[int]:
        """Return, in order, this many of the summarised restrictions: those that the estimates fit worst."""
        towards = np.where(self.sides == 0, np.abs(self.estimated), self.sides * self.estimated)
        ranked = sorted(self.summarised, key=lambda row: -np.nan_to_num(towards[row] / self.std_errors[row]))
        return sorted(ranked[:count])

    def only_parameter(self, row: int) -> int | None:
        """Return the position of the one parameter that a restriction involves, or None if it has more."""
        subject = self.subjects[row]
        indices = subject.deviation.indices if isinstance(subject, Restriction) else ()
        return indices[0] if len(indices) == 1 else None

    def side_name(self, row: int, sign: float) -> str:
        """Return the words that start a note on one restriction's deviations of one sign."""
        return f"For {'positive' if sign > 0 else 'negative'} deviations from {self.names[row]}"

    def require_origin(self) -> None:
        """Raise an error if the inequalities cannot all bind, as a direction then has no starting point."""
        if not self.has_origin:
            raise ArgumentError(
                "These inequalities cannot all hold with equality, so a direction has no starting point. "
                "Leave the direction out, use power(deviation), or test one side of each range."
            )

    def nearest(self, changes: Floats, rows: list[int]) -> Floats:
        """Return the shortest z that changes these restrictions by these amounts, or comes closest to it."""
        unit, lengths = unit_rows(self.loadings[rows])
        return np.asarray(np.linalg.lstsq(unit, changes / lengths, rcond=NULL_DIRECTION)[0], dtype=float)

    def standardised(self, change: Floats) -> Floats:
        """Return the z that makes this change from the origin. Raise an error if none does."""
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
        """Return the change from the origin to this deviation, with rounding errors set to zero."""
        change = deviation - self.origin
        return np.where(np.abs(change) > ROUNDING * np.abs(self.origin), change, 0.0)

    def to_estimate(self) -> Floats:
        """Return the z of the unrestricted estimates, or NaN if a restriction is undefined there."""
        change = self.change_to(self.estimated)[self.kept]
        if not np.isfinite(self.estimated[self.kept]).all():
            return np.full(self.loadings.shape[1], np.nan)
        return self.nearest(change, self.kept)

    def by_row(self, values: Any, argument: str) -> dict[int, float]:
        """Read a user's number, vector, Series or dict as a value for each restriction that it names."""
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
        """Return the deviations of all restrictions, given those of some.

        A restriction that is not given gets zero, unless the given ones determine it.
        """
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
        """Return the number of linearly independent restrictions among these."""
        return int(np.linalg.matrix_rank(unit_rows(self.loadings[rows])[0], tol=THINNEST))

    def _row(self, key: object) -> int:
        """Return the position of the restriction that a user's key names."""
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
    """Convert the values to an array of floats, or to NaN if they are not numeric."""
    try:
        return np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        return np.array([np.nan])
