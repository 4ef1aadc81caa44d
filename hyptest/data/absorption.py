"""The projection that removes fixed effects, and what they cost in degrees of freedom."""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hyptest._phrases import listed
from hyptest.data.checks import perfect_fit, response_of
from hyptest.data.design import Design
from hyptest.data.effects import Effect
from hyptest.errors import ConvergenceError, CovarianceError, DataError
from hyptest.notes import Audience, Note, NoteKind, Notes
from hyptest.numerics.arrays import Floats, Integers, is_nested
from hyptest.numerics.least_squares import triangular_factor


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
            values, converged = _solve_with_scipy(self._effects, self._weights, columns)
            demeaned = columns - values[_level_positions(self._effects)].sum(axis=0)
        else:
            self._solve = self._solve or _within_solver(self._effects, self._weights)
            demeaned, converged = self._solve(columns)
        _require_convergence(converged)
        return demeaned


@dataclass(frozen=True, eq=False)
class Absorber:
    effects: tuple[Effect, ...]
    weights: Floats | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(effect.name for effect in self.effects)

    @cached_property
    def count(self) -> int:
        """The parameters absorbed. As in fixest: every level, less one for each effect after the first."""
        return 1 + sum(effect.count - 1 for effect in self.effects)

    def nested(self, clusterings: Sequence[Integers]) -> tuple[Effect, ...]:
        """The effects whose levels each lie inside one cluster."""
        return tuple(
            effect
            for effect in self.effects
            if any(is_nested(effect.codes, clusters) for clusters in clusterings)
        )

    def nested_count(self, clusterings: Sequence[Integers]) -> int:
        return sum(effect.count - 1 for effect in self.nested(clusterings))

    def demean(self, columns: Floats) -> Floats:
        """The residuals of each column from its weighted regression on the effects."""
        return self._demeaner(columns)

    def demean_scaled(self, columns: Floats) -> Floats:
        """The same, for columns whose rows are multiplied by the roots of the weights."""
        if self.weights is None:
            return self.demean(columns)
        root = np.sqrt(self.weights)[:, None]
        return self.demean(columns / root) * root

    def leverage(self) -> Floats:
        """What the effects add to each row's leverage."""
        return effects_leverage(self.effects, self.weights)

    @cached_property
    def _demeaner(self) -> Demeaner:
        return Demeaner(self.effects, self.weights)


# MERGED: A sample's designs with its fixed effects removed.

# If the effects and the other columns leave less of a column than this, the solver's error may matter.
LITTLE_LEFT = 1e-3
# After a second solve, what is left below this share is the solver's error, and the column is explained.
NOTHING_LEFT = 1e-10
# Of a column's mean: what storing its values can leave as rounding error.
ROUNDING = 1e-15
# A column that contributes less than this share to another is not named as collinear with it.
LEAST_NAMED_SHARE = 1e-6
# With this share of the degrees of freedom absorbed, the likelihood ratio test's size is about 7% for 5%.
MANY_EFFECTS = 0.15


def within_designs(absorber: Absorber, design: Design, instruments: Design | None = None) -> list[Design]:
    """The designs demeaned, unless the effects explain one of their columns.

    A regressor that is its own instrument is solved for once, so that the two stay identical.
    """
    size = len(design.names)
    columns, places = [*design.matrix.T, response_of(design)], []
    for column in instruments.matrix.T if instruments else ():
        same = (index for index in range(size) if np.array_equal(columns[index], column))
        places.append(next(same, len(columns)))
        if places[-1] == len(columns):
            columns.append(column)
    demeaned, lengths = _demean_columns(absorber, columns)

    equation = list(range(size + 1))
    if _leaves_little(absorber, demeaned, lengths):
        demeaned = absorber.demean(demeaned)
        root = None if absorber.weights is None else np.sqrt(absorber.weights / absorber.weights.mean())
        factor = triangular_factor([demeaned], root) / lengths
        _refuse_explained(factor[:, equation[:-1]], design.names, "regressor", absorber)
        if instruments:
            _refuse_explained(factor[:, places], instruments.names, "instrument", absorber)
        if triangular_factor([factor[:, equation]])[-1, -1] < NOTHING_LEFT:
            raise perfect_fit(design.response_name)
    within = replace(design, matrix=demeaned[:, :size], response=demeaned[:, size])
    return [within, replace(instruments, matrix=demeaned[:, places])] if instruments else [within]


def _demean_columns(absorber: Absorber, columns: Sequence[Floats]) -> tuple[Floats, Floats]:
    """With the length against which each column's error is measured. Centring first keeps that small."""
    centred, lengths = np.empty((len(columns[0]), len(columns)), order="F"), []
    for target, column in zip(centred.T, columns, strict=True):
        mean = column.mean()
        np.subtract(column, mean, out=target)
        rounding = ROUNDING * abs(mean) * np.sqrt(len(column))
        lengths.append(np.linalg.norm(target) + rounding / NOTHING_LEFT or 1.0)
    return absorber.demean(centred), np.array(lengths)


def _leaves_little(absorber: Absorber, demeaned: Floats, lengths: Floats) -> bool:
    weights = absorber.weights
    weighted = demeaned if weights is None else demeaned * (weights / weights.mean())[:, None]
    products = demeaned.T @ weighted / lengths / lengths[:, None]
    return bool(np.isfinite(products).all() and np.linalg.eigvalsh(products)[0] < LITTLE_LEFT**2)


def _refuse_explained(columns: Floats, names: Sequence[str], role: str, absorber: Absorber) -> None:
    factor = triangular_factor([columns])
    explained = np.flatnonzero(factor.diagonal() < NOTHING_LEFT)
    if not len(explained):
        return
    index, lengths = int(explained[0]), np.linalg.norm(factor, axis=0)
    effects = f"the fixed effects of {listed(absorber.names)}"
    if lengths[index] < NOTHING_LEFT:
        cause = f"is explained by {effects}: it does not vary once they are absorbed"
    else:
        shares = np.linalg.solve(factor[:index, :index], factor[:index, index]) * lengths[:index]
        others = np.flatnonzero(np.abs(shares) > LEAST_NAMED_SHARE * lengths[index]).tolist()
        cause = f"is collinear with {listed([names[other] for other in others])} once {effects} are absorbed"
    raise DataError(
        f"The {role} {names[index]} {cause}. Remove it from the formula, or absorb fewer effects."
    )


def many_effects_notes(absorber: Absorber, nobs: int) -> Notes:
    """For tests whose error variance is the mean squared residual."""
    if absorber.count < MANY_EFFECTS * nobs:
        return ()
    text = (
        f"The fixed effects use {absorber.count:,} of {nobs:,} degrees of freedom. The likelihood ratio, "
        "score and C(alpha) tests do not allow for that, and reject too often unless they are bootstrapped."
    )
    return (Note(text, NoteKind.CAVEAT, Audience.AUTHOR),)


# MERGED: Iterative least squares on the levels of fixed effects.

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


def level_values(effects: Sequence[Effect], weights: Floats | None, columns: Floats) -> list[Floats]:
    """For each effect, its levels' coefficients in the regression of each column: one solution of many."""
    if _threads_are_lost:
        values, converged = _solve_with_scipy(effects, weights, columns)
    else:
        import within

        options = within.LsmrOptions(tol=TOLERANCE, maxiter=MOST_ITERATIONS)
        solved = within.solve_batch(_level_codes(effects), columns, weights=weights, options=options)
        values, converged = solved.x, all(solved.converged)
    _require_convergence(converged)
    return np.split(values, np.cumsum([effect.count for effect in effects[:-1]], dtype=int))


def _require_convergence(converged: bool) -> None:
    if not converged:
        raise ConvergenceError(
            f"The fixed effects were not absorbed in {MOST_ITERATIONS:,} iterations. Too few rows may "
            "connect their levels, or the weights may be extreme. Absorb fewer effects, or write the "
            "smallest as dummies, with C() before the `|`."
        )


def _level_codes(effects: Sequence[Effect]) -> NDArray[np.uint32]:
    return np.array([effect.codes for effect in effects], dtype=np.uint32).T


def _level_positions(effects: Sequence[Effect]) -> Integers:
    """Of each row's levels, among those of all the effects."""
    starts = np.cumsum([0, *(effect.count for effect in effects)])
    return np.array([effect.codes + start for effect, start in zip(effects, starts, strict=False)])


def _within_solver(effects: Sequence[Effect], weights: Floats | None) -> Solve:
    import within

    solver = within.Solver(_level_codes(effects), weights=weights)

    def solve(columns: Floats) -> tuple[Floats, bool]:
        tolerance = TOLERANCE if len(columns) < LARGE_ROWS else LARGE_TOLERANCE
        solved = solver.solve_batch(columns, within.LsmrOptions(tol=tolerance, maxiter=MOST_ITERATIONS))
        return solved.demeaned, all(solved.converged)

    return solve


def _solve_with_scipy(
    effects: Sequence[Effect], weights: Floats | None, columns: Floats
) -> tuple[Floats, bool]:
    """The coefficients of all the levels, and whether all converged."""
    from scipy.sparse.linalg import LinearOperator, lsmr

    root = np.ones(len(columns)) if weights is None else np.sqrt(weights)
    levels = _level_positions(effects)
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


# MERGED: The diagonal of the projection on fixed effects.

# Of all effects but the largest. Their cross-products are inverted, in a time that grows as the cube.
MOST_LEVELS = 4000
# Of cross-products scaled by the levels' weights: a smaller eigenvalue marks a redundant level.
REDUNDANT = 1e-11
# Held at a time, which bounds the memory used.
CHUNK_ELEMENTS = 2_000_000


def effects_leverage(effects: Sequence[Effect], weights: Floats | None) -> Floats:
    """The largest effect's leverage, plus that of the others once it is removed (Frisch-Waugh-Lovell).

    For a row with dummies b in the others, whose mean in its level of the largest is m, the second part
    is its weight times (b - m)' S^- (b - m), where S holds the cross-products of b - m.
    """
    from scipy.sparse import csr_array

    largest, *others = sorted(effects, key=lambda effect: -effect.count)
    groups = largest.codes
    weights = np.ones(len(groups)) if weights is None else weights
    totals = np.bincount(groups, weights)
    if not others:
        return np.asarray(weights / totals[groups])
    starts = np.cumsum([0, *(effect.count for effect in others)])
    if (size := int(starts[-1])) > MOST_LEVELS:
        raise CovarianceError(
            f"HC2 and HC3 need the leverage of the fixed effects, which is computed for at most "
            f"{MOST_LEVELS:,} levels besides those of {largest.name}, and there are {size:,}. "
            'Use cov="HC1" or cluster=.'
        )
    levels = [effect.codes + start for effect, start in zip(others, starts, strict=False)]
    shares = np.tile(weights / totals[groups], len(levels))
    means = csr_array((shares, (np.tile(groups, len(levels)), np.concatenate(levels))), (len(totals), size))
    products = np.zeros((size, size))
    for first in levels:
        for second in levels:
            np.add.at(products, (first, second), weights)
    scale = np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    products -= (means.T @ means.multiply(totals[:, None])).toarray()
    inverse = linalg.pinvh(products / scale, atol=REDUNDANT, rtol=0.0) / scale

    distances = np.sum([inverse[first, second] for first in levels for second in levels], axis=0)
    order, step = np.argsort(groups), max(CHUNK_ELEMENTS // size, 1)
    ends = np.searchsorted(groups[order], np.arange(step, len(totals), step))
    for start, rows in zip(range(0, len(totals), step), np.split(order, ends), strict=True):
        block, local = means[start : start + step], groups[rows] - start
        mapped = block @ inverse
        distances[rows] += block.multiply(mapped).sum(axis=1)[local]
        distances[rows] -= 2 * sum(mapped[local, each[rows]] for each in levels)
    return np.asarray(weights * (1 / totals[groups] + distances))
