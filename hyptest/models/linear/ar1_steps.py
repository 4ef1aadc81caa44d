"""How an AR(1) error follows from the one before it, which may be several periods back or not exist."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from hyptest.numerics.arrays import Floats, Integers


@dataclass(frozen=True)
class Transitions:
    """For each row, scale * (error - carry * the error before) has the variance of one period's innovation.

    After s periods, carry is rho^s and scale^2 is (1 - rho^2) / (1 - carry^2). At a unit's first row, carry
    is 0. Slopes and curvatures are derivatives in rho.
    """

    rho: float | Floats
    """A column of values gives a row of `carry` and `scale` for each."""
    steps: Integers

    @cached_property
    def carry(self) -> Floats:
        return np.where(self.steps > 0, self.rho**self.steps, 0.0)

    @cached_property
    def carry_slope(self) -> Floats:
        slope: Floats = self.steps * self.rho ** np.maximum(self.steps - 1, 0)
        return slope

    @cached_property
    def carry_curvature(self) -> Floats:
        curvature: Floats = self.steps * (self.steps - 1.0) * self.rho ** np.maximum(self.steps - 2, 0)
        return curvature

    @cached_property
    def scale(self) -> Floats:
        return np.sqrt((1 - self.rho * self.rho) / (1 - self.carry**2))

    @cached_property
    def log_scale_slope(self) -> Floats:
        return self.carry * self.carry_slope / (1 - self.carry**2) - self.rho / (1 - self.rho * self.rho)

    @cached_property
    def log_scale_curvature(self) -> Floats:
        carry, rho = self.carry, self.rho
        of_slope = self.carry_slope**2 * (1 + carry**2) / (1 - carry**2) ** 2
        return of_slope + carry * self.carry_curvature / (1 - carry**2) - (1 + rho**2) / (1 - rho**2) ** 2

    def filtered(self, pairs: Floats) -> Floats:
        """The Prais-Winsten transform of rows, at index 0, given the rows before them, at index 1."""
        return _by_row(self.scale, pairs[0] - _by_row(self.carry, pairs[1]))

    def slope(self, pairs: Floats) -> Floats:
        of_scale = _by_row(self.log_scale_slope, self.filtered(pairs))
        return of_scale - _by_row(self.scale * self.carry_slope, pairs[1])

    def curvature(self, pairs: Floats) -> Floats:
        of_scale = _by_row(self.log_scale_slope**2 + self.log_scale_curvature, self.filtered(pairs))
        of_carry = 2 * self.log_scale_slope * self.carry_slope + self.carry_curvature
        return of_scale - _by_row(self.scale * of_carry, pairs[1])

    @property
    def information(self) -> Floats:
        """Each row's expected information about rho."""
        return self.carry_slope**2 / (1 - self.carry**2) + 2 * self.log_scale_slope**2


def _by_row(weights: Floats, rows: Floats) -> Floats:
    return (weights * rows.T).T


@dataclass(frozen=True, eq=False)
class Spacing:
    """Where the rows stand in time. They stay in the user's order."""

    order: Integers
    """The rows sorted by unit, and then by time."""
    steps: Integers
    """Along `order`, the periods since the unit's previous row; 0 for a unit's first."""

    @classmethod
    def unbroken(cls, nobs: int) -> "Spacing":
        return cls(np.arange(nobs), np.minimum(np.arange(nobs), 1))

    @cached_property
    def lengths(self) -> Integers:
        changes = np.append(True, self.steps[1:] != self.steps[:-1])
        lengths: Integers = np.unique(self.steps[changes])
        return lengths

    @cached_property
    def counts(self) -> Integers:
        return np.array([np.count_nonzero(self.steps == length) for length in self.lengths])

    @cached_property
    def pairs(self) -> list[tuple[Integers | slice, Integers | slice]]:
        """For each length of step, its rows and those before them. A first row's partner has no weight."""
        places = (self.steps == length for length in self.lengths)
        return [(_compact(self.order[each]), _compact(self.order[np.roll(each, -1)])) for each in places]

    def paired(self, rows: Floats) -> Floats:
        pairs = np.empty((2, *rows.shape))
        pairs[0] = rows
        for current, before in self.pairs:
            pairs[1, current] = rows[before]
        return pairs

    def transitions(self, rho: float) -> Transitions:
        steps = np.empty_like(self.steps)
        steps[self.order] = self.steps
        return Transitions(rho, steps)

    def accumulated(self, innovations: Floats, rho: float) -> Floats:
        """The errors that have these innovations."""
        step = Transitions(rho, self.steps)
        bands = np.array([step.scale, np.roll(-step.scale * step.carry, -1)])
        errors = np.empty_like(innovations)
        errors[self.order] = lapack.dtbtrs(bands, innovations[self.order], uplo="L")[0]
        return errors


def _compact(rows: Integers) -> Integers | slice:
    """Consecutive rows as a slice, which selects them with no copy."""
    is_run = rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all()
    return slice(rows[0], rows[-1] + 1) if is_run else rows
