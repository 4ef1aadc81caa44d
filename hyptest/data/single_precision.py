"""Measure how far a design's columns are blurred by data in single precision, which is Stata's default.

Such data keep their rounding when they are converted to double precision, or written to a text file.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from hyptest.data.absorption import Absorber
from hyptest.data.design import Design, EvaluatedFactors
from hyptest.data.factors import evaluate_factor, find_levels
from hyptest.data.functions import Categories
from hyptest.data.periods import are_whole
from hyptest.data.sample import Sample
from hyptest.errors import HyptestError
from hyptest.numerics.arrays import Floats, Mask, row_lengths
from hyptest.numerics.collinearity import ROUNDING, null_directions
from hyptest.numerics.least_squares import triangular_factor

# The share of a value that rounding can explain if it was stored in single precision.
_SINGLE_ROUNDING = 1e-7
# The same, by the number of significant digits with which programs write such values as text.
_TEXT_ROUNDING = {7: 3e-7, 8: _SINGLE_ROUNDING, 9: _SINGLE_ROUNDING}
# Whole numbers below this are exact in single precision.
_EXACT_INTEGERS = 2**24
# A number such as 1999.25 leaves these last bits of its mantissa at zero, and so was not rounded.
_LAST_BITS = 0b111
# About this many values, spread over a column, show how it was stored.
_VALUES_READ = 500
# A relation among columns holds in any subset of the observations, so about this many can rule one out.
_ROWS_SCREENED = 20_000
# If other columns leave more than this share of each rounded column, rounding hides no relation.
_CLEARLY_LEFT = 1e-5
# A change of more than this share of a column's typical size is a jump, as of I(x > 0), and not rounding.
_JUMP = 1e-3


def rounding_errors(sample: Sample, design: Design) -> Floats | None:
    """Return a simulated rounding error for each entry of the design, or None if rounding cannot matter.

    The data are moved by their rounding and the formula is evaluated again. The errors of x and I(x^2) then
    cancel where the true ones do, so a polynomial is not mistaken for collinear columns.
    """
    used = {name for parameter in design.parameters for name in parameter.variables}
    shares = _rounding_shares(sample, used)
    is_rounded = np.array([not each.variables.isdisjoint(shares) for each in design.parameters])
    if not shares or _are_clearly_independent(sample, design.matrix, is_rounded):
        return None
    moved = {name: pd.Series(values) for name, values in moved_by_rounding(sample, shares).items()}
    errors = _matrix_with(sample, design, moved) - design.matrix
    sizes = row_lengths(design.matrix.T) / np.sqrt(sample.nobs)
    return np.where(np.abs(errors) <= _JUMP * sizes, errors, 0.0)


def moved_by_rounding(sample: Sample, names: Iterable[str]) -> dict[str, Floats]:
    """Return those of the data's columns that were rounded, with each value moved at random by as much."""
    random, moved = np.random.default_rng(0), {}
    for name, share in _rounding_shares(sample, names).items():
        values = sample.source.numeric(name)
        shaken = values * (1 + random.choice([-share, share], len(values)))
        moved[name] = np.clip(shaken, np.nanmin(values), np.nanmax(values))
    return moved


def null_directions_as_stored(matrix: Floats, stored: Floats) -> Floats:
    """Return the null directions of another library's regressors, which rounding may have blurred.

    `stored` has the same columns before any weighting. A column in full precision may be a power of a rounded
    one, which rounding cannot explain, so a relation that involves such a column must be exact.
    """
    shares = np.array([_rounding_share(column) for column in stored.T])
    if shares.any():
        found = null_directions(matrix, np.maximum(shares, ROUNDING) * row_lengths(matrix.T))
        involved = stored[:, found.any(axis=0) & (shares == 0)]
        if all(_digits(_some_values(column)) <= max(_TEXT_ROUNDING) for column in involved.T):
            return found
    return null_directions(matrix)


def _rounding_shares(sample: Sample, names: Iterable[str]) -> dict[str, float]:
    """Return the share of a value that rounding can explain, for each of these columns that was rounded."""
    floats = [name for name in sorted(names) if sample.source.series(name).dtype.kind == "f"]
    return {name: share for name in floats if (share := _rounding_share(sample.source.numeric(name)))}


def _rounding_share(column: Floats) -> float:
    """Return the share of a value that rounding to single precision can explain, or 0 if there was none."""
    values = _some_values(column)
    if are_whole(values) and np.abs(values).max(initial=0) < _EXACT_INTEGERS:
        return 0.0
    with np.errstate(over="ignore"):
        rounded = values.astype(np.float32)
    if np.array_equal(rounded, values):
        return _SINGLE_ROUNDING if (rounded.view(np.uint32) & _LAST_BITS).any() else 0.0
    # Whole numbers that single precision cannot hold, such as counts, were never stored in it.
    return 0.0 if are_whole(values) else _TEXT_ROUNDING.get(_digits(values), 0.0)


def _some_values(column: Floats) -> Floats:
    """Return finite values other than zero from all parts of a column."""
    values: Floats = column[:: max(len(column) // _VALUES_READ, 1)]
    return np.compress(np.isfinite(values) & (values != 0), values)


def _digits(values: Floats) -> int:
    """Return the least number of significant digits that writes all the values, or 17 if ten do not."""
    with np.errstate(all="ignore"):
        scaled = np.outer(10.0 ** np.arange(10), np.abs(values) / 10 ** np.floor(np.log10(np.abs(values))))
        is_exact = (np.abs(scaled - np.rint(scaled)) <= ROUNDING * scaled).all(axis=1)
    return int(is_exact.argmax()) + 1 if is_exact.any() else 17


def _are_clearly_independent(sample: Sample, matrix: Floats, is_rounded: Mask) -> bool:
    """Return whether a subset of the observations shows that no relation involves the rounded columns."""
    step = max(sample.nobs // _ROWS_SCREENED, 1)
    # Whole levels of the largest effect are taken, so that variation within them is left.
    largest = max(sample.effects, key=lambda effect: effect.count, default=None)
    rows = np.flatnonzero(largest.codes % step == 0) if largest else np.arange(0, sample.nobs, step)
    part = matrix[rows]
    lengths = row_lengths(part[:, is_rounded].T)
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        return False
    if sample.effects:
        effects = tuple(replace(each, codes=pd.factorize(each.codes[rows])[0]) for each in sample.effects)
        part = Absorber(effects).demean(part - part.mean(axis=0))
    factor = triangular_factor([part[:, np.argsort(is_rounded, kind="stable")]])
    left = factor[-len(lengths) :, -len(lengths) :] / lengths
    return bool(np.isfinite(left).all() and np.linalg.svd(left, compute_uv=False)[-1] > _CLEARLY_LEFT)


def _matrix_with(sample: Sample, design: Design, changes: dict[str, pd.Series]) -> Floats:
    """Return the design matrix with other values in some columns of the data. Categories stay as they are."""
    recipe, fitted, factors, levels = design.recipe, sample.fitted, {}, {}
    for key, expression in recipe.factors.items():
        factors[key] = factor = evaluate_factor(expression, fitted.scope(), numeric=False)
        if isinstance(factor.values, Categories):
            levels[key] = find_levels(expression.name, factor.values, sample.rows, sample.source.index)
            continue
        parts = factor.values
        with suppress(HyptestError):  # A term may accept only the values that occur.
            moved = evaluate_factor(expression, fitted.scope(changes), numeric=False).values
            parts = parts | moved if isinstance(moved, dict) else parts
        factors[key] = replace(factor, values={suffix: parts[suffix] for suffix in recipe.suffixes[key]})
    return np.column_stack(recipe.columns(EvaluatedFactors(factors, levels, fitted.rows, sample.nobs)))
