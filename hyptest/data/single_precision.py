"""Measure how far a design's columns are blurred by data in single precision, which is Stata's default."""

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
from hyptest.numerics.least_squares import triangular_factor

# The share of a value that rounding can explain if it was stored in single precision.
_SINGLE_ROUNDING = 1e-7
# Whole numbers below this are exact in single precision.
_EXACT_INTEGERS = 2**24
# A number such as 1999.25 leaves these last bits of its mantissa at zero, and so was not rounded.
_LAST_BITS = 0b111
# This many values show that most columns are in double precision, so the rest need not be read.
_FIRST_VALUES = 100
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
    single = sorted(name for name in used if _is_single(sample.source.series(name)))
    is_rounded = np.array([not each.variables.isdisjoint(single) for each in design.parameters])
    if not single or _are_clearly_independent(sample, design.matrix, is_rounded):
        return None
    random, moved = np.random.default_rng(0), {}
    for name in single:
        values = sample.source.numeric(name)
        shaken = values * (1 + random.choice([-_SINGLE_ROUNDING, _SINGLE_ROUNDING], len(values)))
        moved[name] = pd.Series(np.clip(shaken, np.nanmin(values), np.nanmax(values)))
    errors = _matrix_with(sample, design, moved) - design.matrix
    sizes = row_lengths(design.matrix.T) / np.sqrt(sample.nobs)
    return np.where(np.abs(errors) <= _JUMP * sizes, errors, 0.0)


def _is_single(column: pd.Series) -> bool:
    """Return whether a column seems to have been rounded to single precision, whatever its type is now."""
    if column.dtype.kind != "f":
        return False
    for part in (column.iloc[:_FIRST_VALUES], column):
        values = part.dropna().to_numpy()
        with np.errstate(over="ignore"):
            rounded = values.astype(np.float32, copy=False)
        if not np.array_equal(rounded, values):
            return False
    if not (rounded.view(np.uint32) & _LAST_BITS).any():
        return False
    return not (are_whole(values) and np.abs(values).max() < _EXACT_INTEGERS)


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
