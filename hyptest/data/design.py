"""Build the design matrix of a formula, and name its coefficients.

formulaic chooses between contrasts and a full set of dummies only while it evaluates the factors itself.
hyptest evaluates them, and so makes that choice here too.
"""

import ast
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from hyptest._phrases import first_few
from hyptest.data.expression import FactorExpression
from hyptest.data.factors import Factor, Levels
from hyptest.data.formula import ModelFormula
from hyptest.data.functions import Categories
from hyptest.data.terms import MOST_TERMS
from hyptest.data.values import chunks, quoted
from hyptest.errors import DataError, FormulaError, warn
from hyptest.language.namespace import Parameter
from hyptest.notes import Note, author_note
from hyptest.numerics.arrays import Floats, Integers, is_nested

INTERCEPT = "Intercept"
Rows = Integers | slice
"""A selection of rows: their positions, or `slice(None)` for all of them."""
_Subterm = dict[str, bool]
"""One block of a term's columns: its categorical factors, each with whether it is coded by contrasts."""
FEWER_COLUMNS = (
    'Absorb a factor with many levels, as in "y ~ x | firm" in ols() or iv(), or merge its levels. If it is '
    "a quantity, use it as a number."
)
_CUBIC_SPLINES = ("cr", "cs", "cc")


@dataclass(frozen=True, eq=False)
class DesignRecipe:
    """What is needed to build a design's columns again from other data. It holds no observations."""

    formula: ModelFormula
    levels: Mapping[str, Levels]
    suffixes: Mapping[str, tuple[str, ...]]
    """For each numeric factor, the suffixes of its columns' names."""
    has_intercept: bool
    """Whether the column of ones is kept. Absorbed effects replace it, and leave the coding as it was."""
    dropped: Mapping[int, str] = field(default_factory=dict)
    """The names of the columns that were dropped as collinear, by their positions among all the columns."""
    relations: Floats | None = None
    """For each of those, the weights on the kept and then the dropped columns that give zero in the fit."""

    @property
    def factors(self) -> dict[str, FactorExpression]:
        """Return every factor of the formula's terms, by its key."""
        return {factor.key: factor for term in self.formula.terms for factor in term}

    def columns(self, evaluated: "EvaluatedFactors", *, with_dropped: bool = False) -> list[Floats]:
        """Return the design's columns for newly evaluated factors. NaN and infinity pass through.

        `with_dropped` adds, at the end, the columns that were dropped as collinear.
        """
        codings = _choose_codings(
            self.formula.term_keys, self.levels, has_intercept=self.formula.has_intercept
        )
        ones = np.ones(evaluated.nobs)
        with np.errstate(all="ignore"):
            columns = [ones] * self.has_intercept + [
                reduce(np.multiply, (part.within(slice(None)) for part in column), ones)
                for term, subterms in zip(self.formula.terms, codings, strict=True)
                for subterm in subterms
                for column in _subterm_columns(term, subterm, evaluated)
            ]
        kept = [column for position, column in enumerate(columns) if position not in self.dropped]
        return kept + [columns[position] for position in self.dropped if with_dropped]


@dataclass(frozen=True, eq=False)
class Design:
    """The response and the design matrix of one formula, in the estimation sample."""

    response: Floats | None
    response_name: str
    matrix: Floats
    parameters: tuple[Parameter, ...]
    unavailable: dict[str, str]
    """Names that a hypothesis might use but that have no column, each with the cause and the remedy."""
    has_intercept: bool
    recipe: DesignRecipe
    degrees: tuple[int, ...]
    """The number of factors in each column's term: 0 for the intercept, and 2 for a:b."""
    categories: Mapping[str, Integers]
    """Each observation's level of each categorical factor that is a term on its own, by the factor's name."""

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]


@dataclass(frozen=True)
class _FactorColumn:
    """One dummy, contrast or numeric column of a factor. Its values in the sample are `values[rows]`."""

    name: str
    values: np.ndarray[Any, Any]
    rows: Rows

    def within(self, chunk: slice) -> np.ndarray[Any, Any]:
        """Return the column's values in a slice of the sample."""
        return self.values[chunk if isinstance(self.rows, slice) else self.rows[chunk]]


@dataclass(frozen=True)
class EvaluatedFactors:
    """The evaluated factors of a model's formulas and their levels, by key, with the rows that are used."""

    factors: Mapping[str, Factor]
    levels: Mapping[str, Levels]
    rows: Rows
    nobs: int

    def parts(self, key: str, *, reduced: bool = False) -> list[_FactorColumn]:
        """Return a factor's columns. A category gives contrasts if `reduced`, and else all its dummies."""
        factor = self.factors[key]
        if isinstance(factor.values, Categories):
            names, coding = self.levels[key].coding(reduced=reduced)
            return [
                _FactorColumn(*pair, self.levels[key].codes) for pair in zip(names, coding.T, strict=True)
            ]
        name = factor.expression.name
        return [_FactorColumn(name + suffix, values, self.rows) for suffix, values in factor.values.items()]


def build_design(
    formula: ModelFormula, response: Floats | None, evaluated: EvaluatedFactors, *, allows_empty_cells: bool
) -> Design:
    """Build the design matrix and the named parameters of a formula from its evaluated factors."""
    _warn_of_ratios(formula, evaluated)
    codings = _choose_codings(formula.term_keys, evaluated.levels, has_intercept=formula.has_intercept)
    parameters = [Parameter(INTERCEPT, 0)] if formula.has_intercept else []
    columns: list[tuple[_FactorColumn, ...]] = [()] if formula.has_intercept else []
    degrees = [0] * formula.has_intercept
    unavailable: dict[str, str] = {}
    for term, subterms in zip(formula.terms, codings, strict=True):
        if not allows_empty_cells:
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
            degrees += [len(term)] * len(found)
        for subterm in filter(None, subterms):
            unavailable |= _unavailable_names(term, subterm, evaluated)
    names = _distinct_names(parameters)
    alone = [term[0] for term in formula.terms if len(term) == 1 and term[0].key in evaluated.levels]
    return Design(
        response,
        formula.response.name if formula.response else "",
        _fill_matrix(columns, list(names), evaluated.nobs),
        tuple(parameters),
        {name: reason for name, reason in unavailable.items() if name not in names},
        formula.has_intercept,
        _recipe(formula, evaluated),
        tuple(degrees),
        {factor.name: evaluated.levels[factor.key].codes for factor in alone},
    )


def require_feasible_size(formula: ModelFormula, evaluated: EvaluatedFactors) -> None:
    """Raise, before anything large is built, if the design has too many columns or cannot fit in memory."""

    def width(keys: Iterable[str], *, reduced: bool) -> int:
        return prod(
            len(values) if isinstance(values, dict) else len(evaluated.levels[key].labels) - reduced
            for key, values in ((key, evaluated.factors[key].values) for key in keys)
        )

    if not formula.terms:
        return
    widest = max(formula.terms, key=lambda term: width((each.key for each in term), reduced=False))
    count = width((each.key for each in widest), reduced=False)
    if count <= MOST_TERMS:  # Otherwise even listing the blocks could take too long.
        count = sum(width(block, reduced=True) for block in _blocks(formula, evaluated.levels))
    size = count * evaluated.nobs * np.dtype(float).itemsize
    if count > MOST_TERMS:
        excess = f"the limit is {MOST_TERMS:,}"
    elif hasattr(os, "sysconf") and size > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") > 0:
        excess = f"their {size / 1e9:,.0f} GB are more than this machine's memory"
    else:
        return
    raise DataError(
        f"The formula needs {count:,} columns, and {excess}. Its largest term is `{_term_name(widest)}`. "
        f"{FEWER_COLUMNS}"
    )


def _blocks(formula: ModelFormula, categorical: Collection[str]) -> set[frozenset[str]]:
    """Return the products of numeric factors and contrasts that the terms span. The constant is empty."""
    blocks = {frozenset[str]()} if formula.has_intercept else set()
    for keys in formula.term_keys:
        factors = [key for key in keys if key in categorical]
        for size in range(len(factors) + 1):
            blocks.update(frozenset(keys).difference(subset) for subset in combinations(factors, size))
    return blocks


def boolean_notes(
    formula: ModelFormula, evaluated: EvaluatedFactors, groupings: Sequence[Integers]
) -> Iterator[Note]:
    """Yield a note for each term in which a boolean, which R takes as a category, gives another model there.

    R's extra columns change nothing if they are constant within one of the `groupings`, which are the levels
    of fixed effects and of categories that are terms on their own.
    """

    def is_spanned(block: frozenset[str]) -> bool:
        codes = [evaluated.levels[key].codes for key in block if key in evaluated.levels]
        numbers = (part for key in block - evaluated.levels.keys() for part in evaluated.parts(key))
        codes += [pd.factorize(part.within(slice(None)))[0] for part in numbers] if groupings else []
        return any(all(is_nested(groups, each) for each in codes) for groups in groupings)

    booleans = {key for key, factor in evaluated.factors.items() if factor.is_boolean}
    ours = _blocks(formula, evaluated.levels) if booleans else set()

    def is_split(block: frozenset[str]) -> bool:
        """Return whether its products with booleans add up to it, as I(x > 0):z and I(x <= 0):z do to z."""
        flags = [evaluated.parts(key)[0] for key in booleans - block if block | {key} in ours]
        return len(flags) > 1 and bool(np.all(sum(flag.within(slice(None)) for flag in flags) == 1))

    uses = [(term, each) for term in formula.terms for each in term if each.key in booleans]
    for term, flag in uses:
        rest = tuple(each for each in term if each is not flag)
        extra = _blocks(replace(formula, terms=(rest,), has_intercept=False), evaluated.levels) - ours
        if not all(is_split(block) or is_spanned(block) for block in extra):
            name = flag.name
            yield author_note(
                f"The True/False variable {name} counts as the number 0 or 1, so the term {_term_name(term)} "
                "is zero where it is False. R and statsmodels fit a coefficient there too. For their model, "
                f"write C({quoted(name)}); to keep this one, write I(1 * {quoted(name)})."
            )


def _recipe(formula: ModelFormula, evaluated: EvaluatedFactors) -> DesignRecipe:
    """Record the levels and columns of each factor, without their values, for use on other data."""
    levels, suffixes = {}, {}
    for key in (factor.key for term in formula.terms for factor in term):
        if isinstance(values := evaluated.factors[key].values, Categories):
            levels[key] = replace(evaluated.levels[key], codes=np.empty(0, dtype=np.intp))
        else:
            suffixes[key] = tuple(values)
    return DesignRecipe(formula, levels, suffixes, formula.has_intercept)


def _warn_of_ratios(formula: ModelFormula, evaluated: EvaluatedFactors) -> None:
    """Warn that `a / b` of two numeric factors is a nested term, and not their ratio."""
    for outer, inner in formula.nestings:
        if outer.key not in evaluated.levels and inner.key not in evaluated.levels:
            a, b = outer.name, inner.name
            warn(f"In a formula, {a} / {b} means {a} + {a}:{b}. For the ratio, write I({a} / {b}).")


def _term_name(term: Sequence[FactorExpression]) -> str:
    """Return a term's name, such as "x:C(g)"."""
    return ":".join(factor.name for factor in term)


def _in_subterm(
    term: Sequence[FactorExpression], subterm: _Subterm, evaluated: EvaluatedFactors
) -> list[str]:
    """Return the keys of a subterm's factors: its categorical ones, and all the term's numeric ones."""
    return [factor.key for factor in term if factor.key in subterm or factor.key not in evaluated.levels]


def _subterm_columns(
    term: Sequence[FactorExpression], subterm: _Subterm, evaluated: EvaluatedFactors
) -> Iterator[tuple[_FactorColumn, ...]]:
    """Yield each product of one column of each factor, with the first factor varying fastest, as in R."""
    keys = _in_subterm(term, subterm, evaluated)
    parts = [evaluated.parts(key, reduced=subterm.get(key, False)) for key in keys]
    return (column[::-1] for column in product(*parts[::-1]))


def _fill_matrix(columns: Sequence[tuple[_FactorColumn, ...]], names: Sequence[str], nobs: int) -> Floats:
    """Build the design matrix from products of factors' columns. An empty product is the intercept."""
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
    """Return the parameters' names, and raise if two are the same."""
    names = Counter(parameter.name for parameter in parameters)
    for name, count in names.items():
        if count > 1:
            raise FormulaError(f"Two coefficients would be named `{name}`. Rename the column or the level.")
    return names


def _refuse_empty_cells(term: Sequence[FactorExpression], evaluated: EvaluatedFactors) -> None:
    """Raise if some combination of the levels in an interaction has no observation."""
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
        "make one column of the combinations that occur and use that. "
        'With collinear="drop", the columns that cannot be estimated are dropped.'
    )


def _unavailable_names(
    term: Sequence[FactorExpression], subterm: _Subterm, evaluated: EvaluatedFactors
) -> dict[str, str]:
    """Return the names that reference and emptied levels would have, each with why it has no column."""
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
    """Return each spelling of a factor's reference level and emptied levels, with why it has no column."""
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


def _choose_codings(
    terms: Sequence[Sequence[str]], categorical: Collection[str], *, has_intercept: bool
) -> list[list[_Subterm]]:
    """Choose which categorical factors of each term get contrasts, and which a dummy for every level.

    Each term gets the blocks of columns that terms of lower order do not span, however the terms were
    ordered. A factor's dummies span the constant and its contrasts, so a term spans one block of contrasts
    for each subset of its categorical factors.
    """
    spanned: set[frozenset[str]] = {frozenset()} if has_intercept else set()
    subterms: list[list[_Subterm]] = [[] for _ in terms]
    for position in sorted(range(len(terms)), key=lambda position: len(terms[position])):
        factors = [key for key in terms[position] if key in categorical]
        numeric = frozenset(terms[position]) - set(factors)
        for size in range(len(factors) + 1):
            for subset in combinations(factors, size):
                if (block := numeric | set(subset)) not in spanned:
                    spanned.add(block)
                    _add_subterm(subterms[position], dict.fromkeys(subset, True))
    return subterms


def _add_subterm(subterms: list[_Subterm], new: _Subterm) -> None:
    """Add a block to a term's list, merging A and A:contrasts(g) into A:dummies(g) where it can."""
    for subterm in subterms:
        extra = [key for key in new if key not in subterm]
        if len(extra) == 1 and new[extra[0]] and subterm.items() <= new.items():
            subterms.remove(subterm)
            _add_subterm(subterms, {**new, extra[0]: False})
            return
    subterms.append(new)


def without_redundant_splines(
    formula: ModelFormula, factors: Mapping[str, Factor], categorical: Collection[str]
) -> Mapping[str, Factor]:
    """Return the factors without the first column of each spline basis whose constant other terms span.

    A cubic spline basis adds up to 1, and so spans the constant as a category's dummies do.
    """
    splines = {key for key, factor in factors.items() if _spans_constant(factor)}
    if not splines:
        return factors
    # Splines go last, because the design codes the categories without regard to them.
    terms = sorted(formula.term_keys, key=lambda keys: bool(splines & {*keys}))
    codings = _choose_codings(terms, {*categorical, *splines}, has_intercept=formula.has_intercept)
    reduced = {key for blocks in codings for block in blocks for key in splines if block.get(key)}
    return {**factors, **{key: _without_first_column(factors[key]) for key in reduced}}


def _spans_constant(factor: Factor) -> bool:
    """Return whether the factor is a cubic spline basis whose columns add up to 1."""
    match factor.expression.tree:
        case ast.Call(func=ast.Name(id=name)) if name in _CUBIC_SPLINES and isinstance(factor.values, dict):
            total = np.sum(list(factor.values.values()), axis=0)
            return bool(np.allclose(total[np.isfinite(total)], 1.0))
    return False


def _without_first_column(factor: Factor) -> Factor:
    assert isinstance(factor.values, dict)
    return replace(factor, values=dict(list(factor.values.items())[1:]))
