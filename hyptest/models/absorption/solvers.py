"""Iterative least squares on the levels of fixed effects."""

import os
import sys
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hyptest.errors import ConvergenceError
from hyptest.models.data import Effect
from hyptest.numerics.arrays import Floats, Integers

# Each digit costs about one pass over the rows. Coefficients err by the square of the residuals' error, so
# a large table, where passes are dear, gets the solver's default.
TOLERANCE, LARGE_TOLERANCE, LARGE_ROWS = 1e-11, 1e-8, 200_000
MOST_ITERATIONS = 10_000
# The stopping reasons of scipy's lsmr that mean success.
_SOLVED = (0, 1, 2, 4, 5)

Solve = Callable[[Floats], tuple[Floats, bool]]
"""From columns to their residuals, and whether all converged."""

_threads_are_lost = False


def _note_fork() -> None:
    global _threads_are_lost
    _threads_are_lost = "within" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


class Demeaner:
    """within's solver. A forked process would wait for ever for its threads, and so uses scipy's."""

    def __init__(self, effects: Sequence[Effect], weights: Floats | None) -> None:
        self._effects, self._weights = effects, weights
        self._solve: Solve | None = None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self._effects, self._weights)

    def __call__(self, columns: Floats) -> Floats:
        demeaned: Floats
        if _threads_are_lost:
            values, converged = _with_scipy(self._effects, self._weights, columns)
            demeaned = columns - values[_positions(self._effects)].sum(axis=0)
        else:
            self._solve = self._solve or _with_within(self._effects, self._weights)
            demeaned, converged = self._solve(columns)
        _require(converged)
        return demeaned


def level_values(effects: Sequence[Effect], weights: Floats | None, columns: Floats) -> list[Floats]:
    """For each effect, its levels' coefficients in the regression of each column: one solution of many."""
    if _threads_are_lost:
        values, converged = _with_scipy(effects, weights, columns)
    else:
        import within

        options = within.LsmrOptions(tol=TOLERANCE, maxiter=MOST_ITERATIONS)
        solved = within.solve_batch(_codes(effects), columns, weights=weights, options=options)
        values, converged = solved.x, all(solved.converged)
    _require(converged)
    return np.split(values, np.cumsum([effect.count for effect in effects[:-1]], dtype=int))


def _require(converged: bool) -> None:
    if not converged:
        raise ConvergenceError(
            f"The fixed effects were not absorbed in {MOST_ITERATIONS:,} iterations. Too few rows may "
            "connect their levels, or the weights may be extreme. Absorb fewer effects, or write the "
            "smallest as dummies, with C() before the `|`."
        )


def _codes(effects: Sequence[Effect]) -> NDArray[np.uint32]:
    return np.array([effect.codes for effect in effects], dtype=np.uint32).T


def _positions(effects: Sequence[Effect]) -> Integers:
    """Of each row's levels, among those of all the effects."""
    starts = np.cumsum([0, *(effect.count for effect in effects)])
    return np.array([effect.codes + start for effect, start in zip(effects, starts, strict=False)])


def _with_within(effects: Sequence[Effect], weights: Floats | None) -> Solve:
    import within

    solver = within.Solver(_codes(effects), weights=weights)

    def solve(columns: Floats) -> tuple[Floats, bool]:
        tolerance = TOLERANCE if len(columns) < LARGE_ROWS else LARGE_TOLERANCE
        solved = solver.solve_batch(columns, within.LsmrOptions(tol=tolerance, maxiter=MOST_ITERATIONS))
        return solved.demeaned, all(solved.converged)

    return solve


def _with_scipy(effects: Sequence[Effect], weights: Floats | None, columns: Floats) -> tuple[Floats, bool]:
    """The coefficients of all the levels, and whether all converged."""
    from scipy.sparse.linalg import LinearOperator, lsmr

    root = np.ones(len(columns)) if weights is None else np.sqrt(weights)
    levels = _positions(effects)
    lengths = np.sqrt(np.bincount(levels.ravel(), np.tile(root**2, len(effects))))
    entries = root / lengths[levels]
    operator = LinearOperator(
        (len(columns), len(lengths)),
        matvec=lambda values: (entries * values[levels]).sum(axis=0),
        rmatvec=lambda rows: np.bincount(levels.ravel(), (entries * rows).ravel()),
        dtype=np.float64,
    )
    solve = partial(lsmr, operator, atol=TOLERANCE, btol=TOLERANCE, conlim=0, maxiter=MOST_ITERATIONS)
    solutions = [solve(root * column) for column in columns.T]
    values = np.column_stack([solution[0] / lengths for solution in solutions])
    return values, all(solution[1] in _SOLVED for solution in solutions)
