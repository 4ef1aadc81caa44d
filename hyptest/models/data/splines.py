"""Cubic spline bases, which add up to 1 and so span the constant, as a category's dummies do."""

import ast
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from hyptest.models.data.coding import choose_codings
from hyptest.models.data.factors import Factor
from hyptest.models.data.formula import ModelFormula

_CUBIC_SPLINES = ("cr", "cs", "cc")


def without_redundant_splines(
    formula: ModelFormula, factors: Mapping[str, Factor], categorical: Collection[str]
) -> Mapping[str, Factor]:
    """The factors, less the first column of each basis whose constant other terms already span."""
    splines = {key for key, factor in factors.items() if _spans_constant(factor)}
    if not splines:
        return factors
    # Splines go last, because the design codes the categories without regard to them.
    terms = sorted(
        ([factor.key for factor in term] for term in formula.terms), key=lambda keys: bool(splines & {*keys})
    )
    codings = choose_codings(terms, {*categorical, *splines}, has_intercept=formula.has_intercept)
    reduced = {key for blocks in codings for block in blocks for key in splines if block.get(key)}
    return {**factors, **{key: _without_first(factors[key]) for key in reduced}}


def _spans_constant(factor: Factor) -> bool:
    match factor.expression.tree:
        case ast.Call(func=ast.Name(id=name)) if name in _CUBIC_SPLINES and isinstance(factor.values, dict):
            total = np.sum(list(factor.values.values()), axis=0)
            return bool(np.allclose(total[np.isfinite(total)], 1.0))
    return False


def _without_first(factor: Factor) -> Factor:
    assert isinstance(factor.values, dict)
    return replace(factor, values=dict(list(factor.values.items())[1:]))
