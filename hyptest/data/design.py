"""The response and the design matrix of one formula, in the rows that are kept."""

import ast
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np

from hyptest._phrases import first_few
from hyptest.data.expression import FactorExpression
from hyptest.data.factors import Factor, Levels
from hyptest.data.formula import ModelFormula
from hyptest.data.functions import Categories
from hyptest.data.values import chunks, quoted
from hyptest.errors import DataError, FormulaError, warn
from hyptest.language.namespace import Parameter
from hyptest.numerics.arrays import Floats, Integers

INTERCEPT = "Intercept"
Rows = Integers | slice
"""Positions, or `slice(None)` for all rows."""


@dataclass(frozen=True, eq=False)
class DesignRecipe:
    """What it takes to build a design's columns from other data. It holds no rows."""

    formula: ModelFormula
    levels: Mapping[str, Levels]
    suffixes: Mapping[str, tuple[str, ...]]
    """Of the columns of each numeric factor."""
    has_intercept: bool
    """Whether that column is kept. Absorbed effects take its place, and leave the coding as it was."""

    @property
    def factors(self) -> dict[str, FactorExpression]:
        return {factor.key: factor for term in self.formula.terms for factor in term}

    def columns(self, evaluated: "EvaluatedFactors") -> list[Floats]:
        """Missing and infinite values pass through."""
        keys = [[factor.key for factor in term] for term in self.formula.terms]
        codings = choose_codings(keys, self.levels, has_intercept=self.formula.has_intercept)
        ones = np.ones(evaluated.nobs)
        with np.errstate(all="ignore"):
            return [ones] * self.has_intercept + [
                reduce(np.multiply, (part.within(slice(None)) for part in column), ones)
                for term, subterms in zip(self.formula.terms, codings, strict=True)
                for subterm in subterms
                for column in _subterm_columns(term, subterm, evaluated)
            ]


@dataclass(frozen=True, eq=False)
class Design:
    response: Floats | None
    response_name: str
    matrix: Floats
    parameters: tuple[Parameter, ...]
    unavailable: dict[str, str]
    """Names that a hypothesis might use but that have no column, each with the cause and the remedy."""
    has_intercept: bool
    recipe: DesignRecipe

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]


@dataclass(frozen=True)
class _FactorColumn:
    """One factor's share of a column, which is `values[rows]`."""

    name: str
    values: np.ndarray[Any, Any]
    rows: Rows

    def within(self, chunk: slice) -> np.ndarray[Any, Any]:
        return self.values[chunk if isinstance(self.rows, slice) else self.rows[chunk]]


@dataclass(frozen=True)
class EvaluatedFactors:
    """The evaluated factors of every formula, by key."""

    factors: Mapping[str, Factor]
    levels: Mapping[str, Levels]
    rows: Rows
    nobs: int

    def parts(self, key: str, *, reduced: bool = False) -> list[_FactorColumn]:
        factor = self.factors[key]
        if isinstance(factor.values, Categories):
            names, coding = self.levels[key].coding(reduced=reduced)
            return [
                _FactorColumn(*pair, self.levels[key].codes) for pair in zip(names, coding.T, strict=True)
            ]
        name = factor.expression.name
        return [_FactorColumn(name + suffix, values, self.rows) for suffix, values in factor.values.items()]


def build_design(formula: ModelFormula, response: Floats | None, evaluated: EvaluatedFactors) -> Design:
    _warn_of_ratios(formula, evaluated)
    keys = [[factor.key for factor in term] for term in formula.terms]
    codings = choose_codings(keys, evaluated.levels, has_intercept=formula.has_intercept)
    parameters = [Parameter(INTERCEPT, 0)] if formula.has_intercept else []
    columns: list[tuple[_FactorColumn, ...]] = [()] if formula.has_intercept else []
    unavailable: dict[str, str] = {}
    for term, subterms in zip(formula.terms, codings, strict=True):
        _refuse_empty_cells(term, evaluated)
        variables = frozenset(name for factor in term for name in factor.variables)
        for subterm in subterms:
            found = list(_subterm_columns(term, subterm, evaluated))
            group = _term_name(term) if len(found) > 1 or any(subterms) else None
            levels = tuple(
                evaluated.levels[key].described(reduced=reduced) for key, reduced in subterm.items()
            )
            for column in found:
                position = len(parameters) + 1 - formula.has_intercept
                name = ":".join(part.name for part in column)
                parameters.append(Parameter(name, position, variables, group, levels=levels))
            columns += found
        for subterm in filter(None, subterms):
            unavailable |= _unavailable_names(term, subterm, evaluated)
    names = _distinct_names(parameters)
    return Design(
        response,
        formula.response.name if formula.response else "",
        _fill_matrix(columns, list(names), evaluated.nobs),
        tuple(parameters),
        {name: reason for name, reason in unavailable.items() if name not in names},
        formula.has_intercept,
        _recipe(formula, evaluated),
    )


def _recipe(formula: ModelFormula, evaluated: EvaluatedFactors) -> DesignRecipe:
    levels, suffixes = {}, {}
    for key in (factor.key for term in formula.terms for factor in term):
        if isinstance(values := evaluated.factors[key].values, Categories):
            levels[key] = replace(evaluated.levels[key], codes=np.empty(0, dtype=np.intp))
        else:
            suffixes[key] = tuple(values)
    return DesignRecipe(formula, levels, suffixes, formula.has_intercept)


def _warn_of_ratios(formula: ModelFormula, evaluated: EvaluatedFactors) -> None:
    for outer, inner in formula.nestings:
        if outer.key not in evaluated.levels and inner.key not in evaluated.levels:
            a, b = outer.name, inner.name
            warn(f"In a formula, {a} / {b} means {a} + {a}:{b}. For the ratio, write I({a} / {b}).")


def _term_name(term: Sequence[FactorExpression]) -> str:
    return ":".join(factor.name for factor in term)


# MERGED: Which categorical factors of each term get contrasts, and which get a dummy for every level.
# MERGED:
# MERGED: formulaic makes this choice only while it evaluates the factors itself, and hyptest evaluates them.

Subterm = dict[str, bool]
"""The categorical factors of one block of columns, each with whether its rank is reduced."""


def _in_subterm(term: Sequence[FactorExpression], subterm: Subterm, evaluated: EvaluatedFactors) -> list[str]:
    return [factor.key for factor in term if factor.key in subterm or factor.key not in evaluated.levels]


def _subterm_columns(
    term: Sequence[FactorExpression], subterm: Subterm, evaluated: EvaluatedFactors
) -> Iterator[tuple[_FactorColumn, ...]]:
    """Every product of one part of each factor, with the first factor varying fastest, as in R."""
    keys = _in_subterm(term, subterm, evaluated)
    parts = [evaluated.parts(key, reduced=subterm.get(key, False)) for key in keys]
    return (column[::-1] for column in product(*parts[::-1]))


def _fill_matrix(columns: Sequence[tuple[_FactorColumn, ...]], names: Sequence[str], nobs: int) -> Floats:
    matrix = np.empty((nobs, len(columns)), order="F")
    with np.errstate(over="ignore", invalid="ignore"):
        for chunk in chunks(nobs):
            for target, parts, name in zip(matrix[chunk].T, columns, names, strict=True):
                target[:] = parts[0].within(chunk) if parts else 1.0
                for part in parts[1:]:
                    target *= part.within(chunk)
                if len(parts) > 1 and not np.isfinite(target).all():
                    raise DataError(f"The product `{name}` overflows. Measure its columns in larger units.")
    return matrix


def _distinct_names(parameters: Sequence[Parameter]) -> Counter[str]:
    names = Counter(parameter.name for parameter in parameters)
    for name, count in names.items():
        if count > 1:
            raise FormulaError(f"Two coefficients would be named `{name}`. Rename the column or the level.")
    return names


def _refuse_empty_cells(term: Sequence[FactorExpression], evaluated: EvaluatedFactors) -> None:
    crossed = [evaluated.levels[factor.key] for factor in term if factor.key in evaluated.levels]
    if len(crossed) < 2:
        return
    shape = [len(levels.labels) for levels in crossed]
    occupied = set(np.unique(np.ravel_multi_index([levels.codes for levels in crossed], shape)).tolist())
    if len(occupied) == prod(shape):
        return
    cells = enumerate(product(*([f"{each.name} = {label}" for label in each.labels] for each in crossed)))
    empty = (f"({', '.join(cell)})" for number, cell in cells if number not in occupied)
    raise DataError(
        f"The interaction `{_term_name(term)}` has empty cells: no row has "
        f"{first_few(empty, total=prod(shape) - len(occupied))}. Merge levels, drop the interaction, or "
        "make one column of the combinations that occur and use that."
    )


def _unavailable_names(
    term: Sequence[FactorExpression], subterm: Subterm, evaluated: EvaluatedFactors
) -> dict[str, str]:
    """The names that columns for reference levels, and for levels that lost all their rows, would have."""
    choices = [
        [(part.name, "") for part in evaluated.parts(key, reduced=subterm.get(key, False))]
        + (_absent_levels(evaluated.levels[key], reduced=subterm[key]) if key in subterm else [])
        for key in _in_subterm(term, subterm, evaluated)
    ]
    return {
        ":".join(name for name, _ in choice): next(reason for _, reason in choice if reason)
        for choice in product(*choices)
        if any(reason for _, reason in choice)
    }


def _absent_levels(levels: Levels, *, reduced: bool) -> list[tuple[str, str]]:
    reasons = {
        label: f"Every row in which `{levels.name}` is {label} was dropped for missing values, so that level "
        "has no coefficient. Fill in those values, or leave the level out of the hypothesis."
        for label in levels.emptied
    }
    if reduced and (reference := levels.reference()) is not None:
        declared = re.fullmatch(r"(?:C|factor|as\.factor)\(([^,]*)(?:,.*)?\)", levels.name)
        inner = declared[1] if declared else quoted(levels.name)
        other = next(label for label in levels.labels if label != reference)
        reasons[reference] = (
            f"{reference} is the reference level of `{levels.name}`: its coefficient is 0 by construction, "
            "and the other levels are measured from it. Write 0 in its place, or choose another reference, "
            f"as in C({inner}, Treatment({other!r}))."
        )
    return [
        (f"{levels.name}[{mark}{label}]", reason) for label, reason in reasons.items() for mark in ("T.", "")
    ]


def choose_codings(
    terms: Sequence[Sequence[str]], categorical: Collection[str], *, has_intercept: bool
) -> list[list[Subterm]]:
    """For each term, blocks that span what terms of lower order do not, however the terms were ordered.

    A factor's dummies span the constant and its contrasts, so a term spans one block of contrasts for
    each subset of its categorical factors. Blocks that are spanned already are left out.
    """
    spanned: set[frozenset[str]] = {frozenset()} if has_intercept else set()
    subterms: list[list[Subterm]] = [[] for _ in terms]
    for position in sorted(range(len(terms)), key=lambda position: len(terms[position])):
        factors = [key for key in terms[position] if key in categorical]
        numeric = frozenset(terms[position]) - set(factors)
        for size in range(len(factors) + 1):
            for subset in combinations(factors, size):
                if (block := numeric | set(subset)) not in spanned:
                    spanned.add(block)
                    _add_subterm(subterms[position], dict.fromkeys(subset, True))
    return subterms


def _add_subterm(subterms: list[Subterm], new: Subterm) -> None:
    """Add a block, using that A + A:contrasts(g) is A:dummies(g)."""
    for subterm in subterms:
        extra = [key for key in new if key not in subterm]
        if len(extra) == 1 and new[extra[0]] and subterm.items() <= new.items():
            subterms.remove(subterm)
            _add_subterm(subterms, {**new, extra[0]: False})
            return
    subterms.append(new)


# MERGED: Cubic spline bases, which add up to 1 and so span the constant, as a category's dummies do.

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
    return {**factors, **{key: _without_first_column(factors[key]) for key in reduced}}


def _spans_constant(factor: Factor) -> bool:
    match factor.expression.tree:
        case ast.Call(func=ast.Name(id=name)) if name in _CUBIC_SPLINES and isinstance(factor.values, dict):
            total = np.sum(list(factor.values.values()), axis=0)
            return bool(np.allclose(total[np.isfinite(total)], 1.0))
    return False


def _without_first_column(factor: Factor) -> Factor:
    assert isinstance(factor.values, dict)
    return replace(factor, values=dict(list(factor.values.items())[1:]))
