"""Everything that a model takes from the data, in the rows where none of it is missing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np

from hyptest.errors import DataError
from hyptest.models.data.columns import Columns
from hyptest.models.data.design import Design, EvaluatedFactors, Rows, build_design
from hyptest.models.data.effects import Effect, evaluate_effect, find_effects, without_intercept
from hyptest.models.data.factors import Factor, evaluate, evaluate_regressors, refuse_invalid
from hyptest.models.data.fitted import FittedData
from hyptest.models.data.formula import ModelFormula, read_formula
from hyptest.models.data.functions import Categories
from hyptest.models.data.levels import factorize, find_levels
from hyptest.models.data.panel import Panel
from hyptest.models.data.roles import group_role, numeric_role, panel_of
from hyptest.models.data.rows import describe_rows
from hyptest.models.data.sample_notes import dropped_notes, lag_notes, missing_counts
from hyptest.models.data.scope import Scope
from hyptest.models.data.splines import without_redundant_splines
from hyptest.models.notes import Notes
from hyptest.numerics.arrays import Floats, Integers, Mask

_NO_ROLES: Mapping[str, object] = MappingProxyType({})


@dataclass(frozen=True, eq=False)
class Sample:
    designs: tuple[Design, ...]
    numeric: dict[str, Floats]
    groups: dict[str, Integers]
    """Codes from 0 to G - 1."""
    rows: Integers
    """The positions of the rows kept."""
    notes: Notes
    source: Columns
    """A snapshot of the columns used, in all rows."""
    table: Columns
    """The user's whole table, which a fit must not keep."""
    fitted: FittedData
    panel: Panel | None = None
    """Of the rows kept, if `unit=` or `time=` was given."""
    effects: tuple[Effect, ...] = ()
    """To be absorbed. The designs then have no intercept, and are not yet demeaned."""

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "table": self.source}

    @property
    def nobs(self) -> int:
        return len(self.rows)

    @property
    def total(self) -> int:
        return len(self.source)

    @property
    def dropped(self) -> int:
        return self.total - self.nobs

    def describe_rows(self, mask: Mask) -> str:
        """Such as "2 rows (index 4, 17)", for a mask over the kept rows."""
        return describe_rows(self.source.index, self.rows[mask])


def build_sample(
    data: object,
    formulas: Sequence[str] = (),
    *,
    numeric: Mapping[str, object] = _NO_ROLES,
    groups: Mapping[str, object] = _NO_ROLES,
    unit: object = None,
    time: object = None,
    absorb: str = "",
) -> Sample:
    """Evaluate the formulas and roles, and drop each row in which any of them is missing.

    A role is a column's name or one value per row, as are `unit` and `time`; a numeric role may also be
    an expression. `absorb` is what followed the `|` of the formula.
    """
    columns = Columns.of(data)
    if not len(columns):
        raise DataError("The data have no rows. Check the file, or the filter that selected them.")
    given = {role: value for role, value in (("unit", unit), ("time", time)) if value is not None}
    places = {role: group_role(role, value, columns) for role, value in given.items()}
    scope = Scope(columns, panel_of(places, columns))
    absorbed_terms = read_formula(absorb, columns).terms if absorb else ()
    absorbed = {factor.key: evaluate_effect(factor, scope) for term in absorbed_terms for factor in term}
    alone = frozenset(term[0].name for term in absorbed_terms if len(term) == 1)
    parsed = [read_formula(formula, columns, alone) for formula in formulas]
    responses = [evaluate(each.response, scope, numeric=True) if each.response else None for each in parsed]
    expressions = {factor.key: factor for formula in parsed for term in formula.terms for factor in term}
    regressors = evaluate_regressors(expressions, scope)
    numbers = {role: numeric_role(role, value, scope) for role, value in numeric.items()}
    groupings = {role: group_role(role, value, columns) for role, value in groups.items()}
    factors = list(filter(None, responses))
    factors += [each for part in (regressors, numbers, groupings, places, absorbed) for each in part.values()]

    complete = _complete_rows(factors, columns)
    effects, rows = find_effects(absorbed_terms, absorbed, complete) if absorb else ((), complete)
    selection = rows if len(rows) < len(columns) else slice(None)
    levels = {
        key: find_levels(factor.expression.name, factor.values, rows, columns.index)
        for key, factor in regressors.items()
        if isinstance(factor.values, Categories)
    }
    evaluated = EvaluatedFactors(regressors, levels, selection, len(rows))
    used = {name for factor in factors for name in factor.expression.variables}
    dropped = dropped_notes(factors, levels.values(), len(complete), len(rows), columns)
    source = columns.keeping(used.union(*(each.mentioned for each in parsed)))
    source = replace(source, captured=scope.captured)
    roles = {role: factor.expression for role, factor in (numbers | places).items()}
    return Sample(
        tuple(_design(*pair, evaluated, effects) for pair in zip(parsed, responses, strict=True)),
        {role: _floats(factor, selection) for role, factor in numbers.items()},
        {role: _codes(factor, selection) for role, factor in groupings.items()},
        rows,
        (*dropped, *lag_notes(factors, scope)),
        source,
        columns,
        FittedData(source, selection, scope.learned, roles, scope.panel if scope.used_panel else None),
        scope.panel.keeping(rows) if scope.panel else None,
        effects,
    )


def _design(
    formula: ModelFormula, response: Factor | None, evaluated: EvaluatedFactors, effects: Sequence[Effect]
) -> Design:
    if effects:
        formula = replace(formula, has_intercept=True)
    factors = without_redundant_splines(formula, evaluated.factors, evaluated.levels)
    values = _floats(response, evaluated.rows) if response else None
    design = build_design(formula, values, replace(evaluated, factors=factors))
    return without_intercept(design, effects) if effects else design


def _complete_rows(factors: Sequence[Factor], columns: Columns) -> Integers:
    kept = np.ones(len(columns), dtype=bool)
    for factor in factors:
        if factor.missing is not None:
            kept &= ~factor.missing
    if not kept.any():
        raise DataError(
            f"No rows are left: each of the {len(columns):,} has a missing value in "
            f"{missing_counts(factors, columns)}. Leave out the columns that are mostly missing."
        )
    for factor in factors:
        refuse_invalid(factor, kept, columns)
    return np.flatnonzero(kept)


def _floats(factor: Factor, rows: Rows) -> Floats:
    assert isinstance(factor.values, dict)
    return np.array(factor.values[""][rows], dtype=np.float64)


def _codes(factor: Factor, rows: Rows) -> Integers:
    assert isinstance(factor.values, Categories)
    return factorize(factor.values.values.iloc[rows], factor.expression.name)[0]
