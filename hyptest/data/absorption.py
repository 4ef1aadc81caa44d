"""Absorb fixed effects: remove them from the data by the within transformation, with no dummies."""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hyptest._phrases import listed
from hyptest.data.checks import DROP_ADVICE, perfect_fit, response_of
from hyptest.data.design import Design
from hyptest.data.effects import Effect
from hyptest.data.sample import Sample
from hyptest.errors import ConvergenceError, CovarianceError, DataError
from hyptest.notes import Audience, Note, NoteKind, Notes
from hyptest.numerics.arrays import Floats, Integers, is_nested
from hyptest.numerics.least_squares import triangular_factor

# If the effects and the other columns leave less of a column than this, the solver's error may matter.
_LITTLE_LEFT = 1e-3
# After a second solve, what is left below this share is the solver's error, and the column is explained.
_NOTHING_LEFT = 1e-10
# Storing a column's values can leave a rounding error of this share of their mean.
_ROUNDING = 1e-15
# A column that contributes less than this share to another is not named as collinear with it.
_LEAST_NAMED_SHARE = 1e-6
# With this share of the degrees of freedom absorbed, the likelihood ratio test's size is about 7% for 5%.
_MANY_EFFECTS = 0.15

# Each digit of accuracy costs about one pass over the data. Coefficients err by the square of the residuals'
# error, so a large table, where passes are slow, gets the solver's looser default tolerance.
_TOLERANCE, _LARGE_TOLERANCE, _LARGE_ROWS = 1e-11, 1e-8, 200_000
MOST_ITERATIONS = 10_000
# The stopping reasons of scipy's lsmr that mean success.
_SOLVED = (0, 1, 2, 4, 5)
# Levels that LSMR cannot solve for in this many steps are thinly connected, and so have a sparse factor.
_SERIAL_ITERATIONS = 2000
# This ridge lets their singular normal equations be factored, and a few refinements remove its effect.
_RIDGE, _MOST_REFINEMENTS = 1e-13, 100
_Solve = Callable[[Floats], tuple[Floats, bool]]
"""A function from columns to their demeaned values, and whether the solver converged for all."""

# Leverage inverts a matrix with a row for each level outside the largest effect, which takes cubic time.
MOST_LEVELS = 4000
# In that matrix, scaled by the levels' weights, a smaller eigenvalue marks a redundant level.
_REDUNDANT = 1e-11
# Leverage is computed in blocks of this many numbers, which bounds the memory used.
CHUNK_ELEMENTS = 2_000_000


@dataclass(frozen=True, eq=False)
class Absorber:
    """The projection that removes a model's fixed effects, and what they cost in degrees of freedom."""

    effects: tuple[Effect, ...]
    weights: Floats | None = None
    counts_rank: bool = False
    """Whether redundant levels are left out of the counts."""

    @classmethod
    def of(cls, sample: Sample, parameters: int) -> Self | None:
        """Return the absorber of a sample's effects, if it has any, in a model with so many `parameters`.

        It counts their rank only if the usual count would leave no degrees of freedom.
        """
        if not sample.effects:
            return None
        usual = cls(sample.effects, sample.numeric.get("weights"))
        return usual if sample.nobs > parameters + usual.count else replace(usual, counts_rank=True)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(effect.name for effect in self.effects)

    @cached_property
    def count(self) -> int:
        """Count the absorbed parameters as fixest does: all levels, less one per effect after the first."""
        return self._count(self.effects)

    def _count(self, effects: Sequence[Effect]) -> int:
        """Count the parameters of some of the effects, with the constant."""
        return _rank(effects) if self.counts_rank and effects else 1 + sum(each.count - 1 for each in effects)

    def nested(self, clusterings: Sequence[Integers]) -> tuple[Effect, ...]:
        """Return the effects whose levels each lie inside one cluster of some clustering."""
        return tuple(
            effect
            for effect in self.effects
            if any(is_nested(effect.codes, clusters) for clusters in clusterings)
        )

    def nested_count(self, clusterings: Sequence[Integers]) -> int:
        """Count the parameters of the effects that are nested in clusters: the levels of each, less one."""
        return self._count(self.nested(clusterings)) - 1

    def demean(self, columns: Floats) -> Floats:
        """Return the residuals of each column from its weighted regression on the effects."""
        return self._demeaner(columns)

    def demean_scaled(self, columns: Floats) -> Floats:
        """Demean columns that are already multiplied by the roots of the weights, and keep that scale."""
        if self.weights is None:
            return self.demean(columns)
        root = np.sqrt(self.weights)[:, None]
        return self.demean(columns / root) * root

    def leverage(self) -> Floats:
        """Return what the fixed effects add to each observation's leverage."""
        return _effects_leverage(self.effects, self.weights)

    @cached_property
    def _demeaner(self) -> "_Demeaner":
        return _Demeaner(self.effects, self.weights)


def within_designs(absorber: Absorber, design: Design, instruments: Design | None = None) -> list[Design]:
    """Return the design, and the instruments if there are any, with the fixed effects removed.

    Raise if the effects and other columns explain a regressor, an instrument or the response. A regressor
    that is its own instrument is demeaned once, so that the two stay identical.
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
        if triangular_factor([factor[:, equation]])[-1, -1] < _NOTHING_LEFT:
            raise perfect_fit(design.response_name)
    within = replace(design, matrix=demeaned[:, :size], response=demeaned[:, size])
    return [within, replace(instruments, matrix=demeaned[:, places])] if instruments else [within]


def demeaned_with_noise(absorber: Absorber, matrix: Floats) -> tuple[Floats, Floats]:
    """Return the columns net of the fixed effects, and a tolerance for the norm of each one's error."""
    demeaned, lengths = _demean_columns(absorber, list(matrix.T))
    return absorber.demean(demeaned), _NOTHING_LEFT * lengths


def _demean_columns(absorber: Absorber, columns: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Return the demeaned columns, and for each the norm against which the solver's error is measured.

    The columns are centred first, which keeps that error small.
    """
    centred, lengths = np.empty((len(columns[0]), len(columns)), order="F"), []
    for target, column in zip(centred.T, columns, strict=True):
        mean = column.mean()
        np.subtract(column, mean, out=target)
        rounding = _ROUNDING * abs(mean) * np.sqrt(len(column))
        lengths.append(np.linalg.norm(target) + rounding / _NOTHING_LEFT or 1.0)
    return absorber.demean(centred), np.array(lengths)


def _leaves_little(absorber: Absorber, demeaned: Floats, lengths: Floats) -> bool:
    """Return whether a combination of the demeaned columns is so small that the solver's error matters."""
    weights = absorber.weights
    weighted = demeaned if weights is None else demeaned * (weights / weights.mean())[:, None]
    products = demeaned.T @ weighted / lengths / lengths[:, None]
    return bool(np.isfinite(products).all() and np.linalg.eigvalsh(products)[0] < _LITTLE_LEFT**2)


def _refuse_explained(columns: Floats, names: Sequence[str], role: str, absorber: Absorber) -> None:
    """Raise if a demeaned column is zero or collinear with earlier ones. `role` says what the columns are."""
    factor = triangular_factor([columns])
    explained = np.flatnonzero(factor.diagonal() < _NOTHING_LEFT)
    if not len(explained):
        return
    index, lengths = int(explained[0]), np.linalg.norm(factor, axis=0)
    effects = f"the fixed effects of {listed(absorber.names)}"
    if lengths[index] < _NOTHING_LEFT:
        cause = f"is explained by {effects}: it does not vary once they are absorbed"
    else:
        shares = np.linalg.solve(factor[:index, :index], factor[:index, index]) * lengths[:index]
        others = np.flatnonzero(np.abs(shares) > _LEAST_NAMED_SHARE * lengths[index]).tolist()
        cause = f"is collinear with {listed([names[other] for other in others])} once {effects} are absorbed"
    raise DataError(
        f"The {role} {names[index]} {cause}. Remove it from the formula, or absorb fewer effects. "
        f"{DROP_ADVICE}"
    )


def many_effects_notes(absorber: Absorber, nobs: int) -> Notes:
    """Return a caveat for the LR, score and C(alpha) tests if the effects use many degrees of freedom.

    Those tests estimate the error variance by the mean squared residual, which is then too small.
    """
    if absorber.count < _MANY_EFFECTS * nobs:
        return ()
    text = (
        f"The fixed effects use {absorber.count:,} of {nobs:,} degrees of freedom. The likelihood ratio, "
        "score and C(alpha) tests do not allow for that, and reject too often unless they are bootstrapped."
    )
    return (Note(text, NoteKind.CAVEAT, Audience.AUTHOR),)


class _Demeaner:
    """A function that demeans columns with the `within` package, whose solver it sets up once.

    A forked process would wait for ever for that solver's threads, and so uses scipy's.
    """

    def __init__(self, effects: Sequence[Effect], weights: Floats | None) -> None:
        self._effects, self._weights = effects, weights
        self._solve: _Solve | None = None
        self._serial: _SerialSolver | None = None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self._effects, self._weights)

    def __call__(self, columns: Floats) -> Floats:
        demeaned: Floats
        if _threads_are_lost:
            self._serial = self._serial or _SerialSolver(self._effects, self._weights)
            values, converged = self._serial(columns)
            demeaned = columns - values[_level_positions(self._effects)].sum(axis=0)
        else:
            self._solve = self._solve or _within_solver(self._effects, self._weights)
            demeaned, converged = self._solve(columns)
        _require_convergence(converged)
        return demeaned


_threads_are_lost = False


def _note_fork() -> None:
    """Record, in a forked process, that the threads of the `within` package did not survive the fork."""
    global _threads_are_lost
    _threads_are_lost = "within" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def level_values(effects: Sequence[Effect], weights: Floats | None, columns: Floats) -> list[Floats]:
    """Regress each column on the fixed effects, and return each effect's coefficients.

    With several effects the coefficients are not unique, and these are one solution.
    """
    if _threads_are_lost:
        values, converged = _SerialSolver(effects, weights)(columns)
    else:
        import within

        options = within.LsmrOptions(tol=_TOLERANCE, maxiter=MOST_ITERATIONS)
        solved = within.solve_batch(_level_codes(effects), columns, weights=weights, options=options)
        values, converged = solved.x, all(solved.converged)
    _require_convergence(converged)
    return np.split(values, np.cumsum([effect.count for effect in effects[:-1]], dtype=int))


def _require_convergence(converged: bool) -> None:
    if not converged:
        raise ConvergenceError(
            f"The fixed effects were not absorbed in {MOST_ITERATIONS:,} iterations. Too few observations "
            "may link the levels of one effect to those of another, or the weights may be extreme. Absorb "
            "fewer effects, or write the smallest as dummies, with C() before the `|`."
        )


def _level_codes(effects: Sequence[Effect]) -> NDArray[np.uint32]:
    """Return the effects' codes as the `within` package takes them, with one column for each effect."""
    return np.array([effect.codes for effect in effects], dtype=np.uint32).T


def _level_positions(effects: Sequence[Effect]) -> Integers:
    """Return each observation's level in each effect, numbering the levels of all effects in one sequence."""
    starts = np.cumsum([0, *(effect.count for effect in effects)])
    return np.array([effect.codes + start for effect, start in zip(effects, starts, strict=False)])


def _within_solver(effects: Sequence[Effect], weights: Floats | None) -> _Solve:
    """Set up the `within` package for these effects, and return a function that demeans columns with it."""
    import within

    solver = within.Solver(_level_codes(effects), weights=weights)

    def solve(columns: Floats) -> tuple[Floats, bool]:
        tolerance = _TOLERANCE if len(columns) < _LARGE_ROWS else _LARGE_TOLERANCE
        solved = solver.solve_batch(columns, within.LsmrOptions(tol=tolerance, maxiter=MOST_ITERATIONS))
        return solved.demeaned, all(solved.converged)

    return solve


class _SerialSolver:
    """A function that regresses columns on all the levels with no threads: by LSMR, or else directly."""

    def __init__(self, effects: Sequence[Effect], weights: Floats | None) -> None:
        self._root = np.ones(len(effects[0].codes)) if weights is None else np.sqrt(weights)
        self._dummies, self._lengths = _unit_dummies(effects, self._root)
        self._factor: Any = None

    def __call__(self, columns: Floats) -> tuple[Floats, bool]:
        """Return the coefficients, and whether all converged."""
        solutions = [self._solve(self._root * column) for column in columns.T]
        values = np.column_stack([solution / self._lengths for solution, _ in solutions])
        return values, all(converged for _, converged in solutions)

    def _solve(self, column: Floats) -> tuple[Floats, bool]:
        from scipy.sparse import identity
        from scipy.sparse.linalg import lsmr, splu

        dummies = self._dummies
        if self._factor is None:
            solve = partial(lsmr, atol=_TOLERANCE, btol=_TOLERANCE, conlim=0, maxiter=_SERIAL_ITERATIONS)
            values, reason = solve(dummies, column)[:2]
            if reason in _SOLVED:
                return values, True
            products = (dummies.T @ dummies + _RIDGE * identity(dummies.shape[1])).tocsc()
            self._factor = splu(products, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        values = np.zeros(dummies.shape[1])
        for _ in range(_MOST_REFINEMENTS):
            step = self._factor.solve(dummies.T @ (column - dummies @ values))
            values += step
            if np.linalg.norm(dummies @ step) <= _TOLERANCE * np.linalg.norm(column):
                return values, True
        return values, False


def _unit_dummies(effects: Sequence[Effect], root: Floats) -> tuple[Any, Floats]:
    """Return the sparse dummies, times the roots of the weights and scaled to length 1, and their lengths."""
    from scipy.sparse import csr_array

    levels = _level_positions(effects)
    lengths = np.sqrt(np.bincount(levels.ravel(), np.tile(root**2, len(effects))))
    rows = np.tile(np.arange(len(root)), len(effects))
    return csr_array(((root / lengths[levels]).ravel(), (rows, levels.ravel()))), lengths


def _rank(effects: Sequence[Effect]) -> int:
    """Return the rank of the effects' dummies.

    Two effects lose one level for each connected set of their levels (Abowd, Creecy and Kramarz 2002). For
    three or more with over `MOST_LEVELS` levels besides the largest, that gives an upper bound.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    def connected_sets(first: Effect, second: Effect) -> int:
        links = (np.ones(len(first.codes)), tuple(_level_positions([first, second])))
        return int(connected_components(coo_array(links, (first.count + second.count,) * 2))[0])

    kept: list[Effect] = []
    for effect in sorted(effects, key=lambda effect: -effect.count):
        if not any(is_nested(finer.codes, effect.codes) for finer in kept):
            kept.append(effect)
    largest, *others = kept
    if len(others) > 1 and sum(effect.count for effect in others) <= MOST_LEVELS:
        ones = np.ones(len(largest.codes))
        first, rest = _unit_dummies([largest], ones)[0], _unit_dummies(others, ones)[0]
        shared = first.T @ rest
        eigenvalues = np.linalg.eigvalsh((rest.T @ rest - shared.T @ shared).toarray())
        return largest.count + int((eigenvalues > _REDUNDANT).sum())
    return sum(
        effect.count - max((connected_sets(earlier, effect) for earlier in kept[:position]), default=0)
        for position, effect in enumerate(kept)
    )


def _effects_leverage(effects: Sequence[Effect], weights: Floats | None) -> Floats:
    """Return the diagonal of the projection on the fixed effects.

    It is the leverage of the effect with most levels, plus that of the others once it is removed
    (Frisch-Waugh-Lovell). For an observation with dummies b in the others, whose mean in its level of the
    largest effect is m, the second part is its weight times (b - m)' S^- (b - m), where S holds the
    cross-products of b - m.
    """
    from scipy.sparse import csr_array

    largest, *others = sorted(effects, key=lambda effect: -effect.count)
    groups = largest.codes
    weights = np.ones(len(groups)) if weights is None else weights
    totals = np.bincount(groups, weights)
    if not others:
        return np.asarray(weights / totals[groups])
    if (size := sum(effect.count for effect in others)) > MOST_LEVELS:
        raise CovarianceError(
            f"HC2 and HC3 need the leverage of the fixed effects, which is computed for at most "
            f"{MOST_LEVELS:,} levels besides those of {largest.name}, and there are {size:,}. "
            'Use cov="HC1" or cluster=.'
        )
    levels = _level_positions(others)
    shares = np.tile(weights / totals[groups], len(levels))
    means = csr_array((shares, (np.tile(groups, len(levels)), levels.ravel())), (len(totals), size))
    products = np.zeros((size, size))
    for first in levels:
        for second in levels:
            np.add.at(products, (first, second), weights)
    scale = np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    products -= (means.T @ means.multiply(totals[:, None])).toarray()
    inverse = linalg.pinvh(products / scale, atol=_REDUNDANT, rtol=0.0) / scale

    distances = np.sum([inverse[first, second] for first in levels for second in levels], axis=0)
    order, step = np.argsort(groups), max(CHUNK_ELEMENTS // size, 1)
    ends = np.searchsorted(groups[order], np.arange(step, len(totals), step))
    for start, rows in zip(range(0, len(totals), step), np.split(order, ends), strict=True):
        block, local = means[start : start + step], groups[rows] - start
        mapped = block @ inverse
        distances[rows] += block.multiply(mapped).sum(axis=1)[local]
        distances[rows] -= 2 * sum(mapped[local, each[rows]] for each in levels)
    return np.asarray(weights * (1 / totals[groups] + distances))
