"""The estimation sample: everything that a model takes from the data, where none of it is missing.

A role is a column that a model takes outside its formula: weights, an offset, clusters, units or time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from hyptest._phrases import counted
from hyptest.data.columns import Columns, to_series
from hyptest.data.design import (
    Design,
    EvaluatedFactors,
    Rows,
    boolean_notes,
    build_design,
    require_feasible_size,
    without_redundant_splines,
)
from hyptest.data.effects import Effect, evaluate_effect, find_effects, without_intercept
from hyptest.data.expression import FactorExpression, InvalidPython, column_expression, read_expression
from hyptest.data.factors import (
    Factor,
    evaluate_factor,
    evaluate_regressors,
    factor_from_values,
    factorize,
    find_levels,
    refuse_invalid,
)
from hyptest.data.formula import ModelFormula, read_formula
from hyptest.data.functions import Categories, Scope
from hyptest.data.labels import label_notes
from hyptest.data.panel import PANEL_ADVICE, Panel, panel_evidence
from hyptest.data.periods import is_disordered
from hyptest.data.sample_notes import dropped_notes, lag_notes, missing_counts, series_notes
from hyptest.data.values import aligned, describe_rows, with_plain_dtype
from hyptest.errors import DataError, FormulaError, warn
from hyptest.notes import Notes, caveat, for_author
from hyptest.numerics.arrays import Floats, Integers, Mask

_NO_ROLES: Mapping[str, object] = MappingProxyType({})


@dataclass(frozen=True, eq=False)
class FittedData:
    """What a fit keeps of its data, so that its formula can be evaluated again, on them or on new data."""

    source: Columns
    rows: Rows
    """The rows of `source` that the fit used."""
    learned: dict[str, Any]
    """The means, knots and so on that the formula computed from the fit's data."""
    roles: Mapping[str, FactorExpression]
    """The expression of each role, such as the offset. One that was given as an array has no variables."""
    panel: Panel | None
    """The units and periods of all rows, if the formula's lags followed them."""

    @property
    def index(self) -> pd.Index:
        """Return the labels of the observations that the fit used."""
        return self.source.index[self.rows].copy()

    def scope(self, changes: Mapping[str, pd.Series] | None = None) -> Scope:
        """Return the scope for evaluating the formula on the fit's data, with `changes` to some columns."""
        return Scope(self.source.replaced(changes or {}), self.panel, self.learned)

    def new_scope(self, data: object) -> Scope:
        """Return the scope for evaluating the formula on new data, with the fit's means, knots and so on."""
        columns = replace(Columns.of(data), captured=self.source.captured)
        return Scope(columns, self._new_panel(columns) if self.panel else None, self.learned)

    def require_column(self, role: str) -> FactorExpression:
        """Return a role's expression. Raise if it was given as an array, which new data cannot supply."""
        if not self.roles[role].variables:
            raise DataError(
                f"{role}= was given as an array, so new data have no {role}. Make it a column, and fit the "
                "model again with that column's name."
            )
        return self.roles[role]

    def _new_panel(self, columns: Columns) -> Panel:
        """Return the panel of new data, with periods as long as the fit's however the new rows are spaced."""
        names = {role: self.require_column(role).name for role in ("unit", "time") if role in self.roles}
        given = {role: columns.series(name).rename(name) for role, name in names.items()}
        new = Panel.of(given.get("unit"), given.get("time"), columns.index)
        if "time" not in given:
            return new
        assert self.panel is not None
        old, size = self.panel, len(self.source)
        units = np.append(old.units, np.where(new.units < 0, -1, new.units + size))
        times = pd.concat([self.source.series(names["time"]), given["time"]], ignore_index=True)
        both = Panel.of(pd.Series(units).where(units >= 0), times.rename(names["time"]), times.index)
        if np.ptp((both.periods[:size] - old.periods)[old.units >= 0]):
            raise DataError(
                f"The new values of `{names['time']}` fall between the fit's periods, so their lags are not "
                "defined. Give data of the same frequency."
            )
        return replace(new, periods=both.periods[size:])


@dataclass(frozen=True, eq=False)
class Sample:
    """A model's designs and roles, in the observations that are left once incomplete ones are dropped."""

    designs: tuple[Design, ...]
    """One design for each formula."""
    numeric: dict[str, Floats]
    """The values of each numeric role, such as "weights"."""
    groups: dict[str, Integers]
    """The codes, from 0 to G - 1, of each role that forms groups, such as clusters."""
    rows: Integers
    """The positions of the observations in the user's table."""
    notes: Notes
    source: Columns
    """A snapshot of the columns used, in all rows."""
    table: Columns
    """The user's whole table, which a fit must not keep."""
    fitted: FittedData
    panel: Panel | None = None
    """The observations' units and periods, if `unit=` or `time=` was given."""
    effects: tuple[Effect, ...] = ()
    """The fixed effects to absorb. The designs then have no intercept, and are not yet demeaned."""

    def __getstate__(self) -> dict[str, object]:
        """Pickle only the columns that the model used, and not the user's whole table."""
        return {**self.__dict__, "table": self.source}

    @property
    def nobs(self) -> int:
        return len(self.rows)

    @property
    def total(self) -> int:
        """Return the number of rows in the data, before any was dropped."""
        return len(self.source)

    @property
    def dropped(self) -> int:
        """Return the number of rows dropped as incomplete or as singletons."""
        return self.total - self.nobs

    def describe_rows(self, mask: Mask) -> str:
        """Describe the observations that a mask selects, as in "2 rows (index 4, 17)"."""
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
    allows_empty_cells: bool = False,
    drops_zero_weights: bool = False,
) -> Sample:
    """Evaluate the formulas and roles, and drop each row in which any of them is missing.

    A role is a column's name or one value per row, as are `unit` and `time`; a numeric role may also be
    an expression. `absorb` is what followed the `|` of the formula. `allows_empty_cells` is for a caller that
    drops collinear columns. With `drops_zero_weights`, rows with a weight of zero are left out too.
    """
    columns = Columns.of(data)
    if not len(columns):
        raise DataError("The data have no rows. Check the file, or the filter that selected them.")
    given = {role: value for role, value in (("unit", unit), ("time", time)) if value is not None}
    for value in given.values():
        if isinstance(value, str) and value not in columns:  # Only clusters can be the cells "a:b".
            raise columns.unknown(value)
    places = {role: _group_role(role, value, columns) for role, value in given.items()}
    scope = Scope(columns, _panel_of(places, columns))
    absorbed_terms = read_formula(absorb, columns).terms if absorb else ()
    absorbed = {factor.key: evaluate_effect(factor, scope) for term in absorbed_terms for factor in term}
    alone = frozenset(term[0].name for term in absorbed_terms if len(term) == 1)
    parsed = [read_formula(formula, columns, alone) for formula in formulas]
    responses = [
        evaluate_factor(each.response, scope, numeric=True) if each.response else None for each in parsed
    ]
    expressions = {factor.key: factor for formula in parsed for term in formula.terms for factor in term}
    regressors = evaluate_regressors(expressions, scope)
    numbers = {role: _numeric_role(role, value, scope) for role, value in numeric.items()}
    groupings = {role: _group_role(role, value, columns) for role, value in groups.items()}
    factors = list(filter(None, responses))
    factors += [each for part in (regressors, numbers, groupings, places, absorbed) for each in part.values()]

    complete = _complete_rows(factors, columns)
    weighted = _weighted_rows(numbers.get("weights") if drops_zero_weights else None, complete)
    effects, rows = find_effects(absorbed_terms, absorbed, weighted) if absorb else ((), weighted)
    selection = rows if len(rows) < len(columns) else slice(None)
    levels = {
        key: find_levels(factor.expression.name, factor.values, rows, columns.index)
        for key, factor in regressors.items()
        if isinstance(factor.values, Categories)
    }
    evaluated = EvaluatedFactors(regressors, levels, selection, len(rows))
    used = {name for factor in factors for name in factor.expression.variables}
    dropped = dropped_notes(factors, levels.values(), len(complete), len(weighted), len(rows), columns)
    source = columns.keeping(used.union(*(each.mentioned for each in parsed)))
    source = replace(source, captured=scope.captured)
    roles = {role: factor.expression for role, factor in (numbers | places).items()}
    designs = tuple(
        _design(*pair, evaluated, effects, allows_empty_cells) for pair in zip(parsed, responses, strict=True)
    )
    surprises = list(label_notes(factors, columns, selection))
    for design in designs:
        spanned = [*(effect.codes for effect in effects), *design.categories.values()]
        surprises += boolean_notes(design.recipe.formula, evaluated, spanned)
    for note in dict.fromkeys(surprises):
        warn(note.for_author)
    return Sample(
        designs,
        {role: _floats(factor, selection) for role, factor in numbers.items()},
        {role: _group_codes(factor, selection) for role, factor in groupings.items()},
        rows,
        (*dropped, *lag_notes(factors, scope), *dict.fromkeys(surprises)),
        source,
        columns,
        FittedData(source, selection, scope.learned, roles, scope.panel if scope.used_panel else None),
        scope.panel.keeping(rows) if scope.panel else None,
        effects,
    )


def report_gaps(sample: Sample, user: str) -> Notes:
    """Warn if observations that will be treated as consecutive are not, and return the notes that say so.

    It is for a sample with no `time=`. `user` names the estimator that treats them so, for the message.
    """
    notes = series_notes(sample.source.index, sample.rows, user)
    for note in notes:
        warn(note.for_author)
    if is_disordered(sample.source.index) or not (evidence := panel_evidence(sample.table)):
        return notes
    # This is only a guess from the columns, so it is a note and not a warning.
    text = f"{user} treats the rows as one series, but the data look like a panel: {evidence}."
    return (*notes, caveat(text, PANEL_ADVICE))


def _design(
    formula: ModelFormula,
    response: Factor | None,
    evaluated: EvaluatedFactors,
    effects: Sequence[Effect],
    allows_empty_cells: bool,
) -> Design:
    """Build one formula's design, without redundant spline columns or an absorbed intercept."""
    if effects:
        formula = replace(formula, has_intercept=True)
    require_feasible_size(formula, evaluated)
    factors = without_redundant_splines(formula, evaluated.factors, evaluated.levels)
    values = _floats(response, evaluated.rows) if response else None
    design = build_design(
        formula, values, replace(evaluated, factors=factors), allows_empty_cells=allows_empty_cells
    )
    return without_intercept(design, effects) if effects else design


def _complete_rows(factors: Sequence[Factor], columns: Columns) -> Integers:
    """Return the positions of the rows with no missing value. Raise if there are none, or one is infinite."""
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


def _weighted_rows(weights: Factor | None, rows: Integers) -> Integers:
    """Return those of the rows whose weight is not zero. Raise if there are none."""
    if weights is not None and not len(rows := rows[_floats(weights, rows) != 0]):
        raise DataError("Every weight is zero, so no rows are left. Check weights=.")
    return rows


def _floats(factor: Factor, rows: Rows) -> Floats:
    """Return the values of a numeric factor of one column in the given rows."""
    assert isinstance(factor.values, dict)
    return np.array(factor.values[""][rows], dtype=np.float64)


def _group_codes(factor: Factor, rows: Rows) -> Integers:
    """Return a categorical factor's codes, from 0 to G - 1, in the given rows."""
    assert isinstance(factor.values, Categories)
    return factorize(factor.values.values.iloc[rows], factor.expression.name)[0]


def _numeric_role(role: str, value: object, scope: Scope) -> Factor:
    """Evaluate a numeric role such as weights: a column's name, an expression or a value for each row."""
    columns = scope.columns
    if not isinstance(value, str):
        return factor_from_values(
            _role_expression(role), _role_values(role, value, columns), columns, numeric=True
        )
    if value in columns:
        return evaluate_factor(column_expression(value), scope, numeric=True)
    if value.isidentifier():
        raise columns.unknown(value)
    try:
        expression = read_expression(value, columns, value)
    except InvalidPython as error:
        if any(character in value for character in "()*/+^"):
            raise FormulaError(str(error)) from None
        raise columns.unknown(value) from None
    return evaluate_factor(expression, scope, numeric=True)


def _group_role(role: str, value: object, columns: Columns) -> Factor:
    """Evaluate a role that forms groups, such as clusters: a column's name, "a:b" or a value for each row."""
    if isinstance(value, str) and len(names := columns.cell_names(value)) > 1:
        for name in names:
            refuse_invalid(
                _group_role(role, name, columns), columns.groups(value).notna().to_numpy(), columns
            )
        expression = FactorExpression(value, value, None, {name: name for name in names})
        values = columns.groups(value)
    elif isinstance(value, str):
        expression, values = column_expression(names[0]), columns.series(names[0])
    else:
        expression, values = _role_expression(role), _role_values(role, value, columns)
    return factor_from_values(expression, Categories(values), columns, numeric=False)


def _panel_of(roles: Mapping[str, Factor], columns: Columns) -> Panel | None:
    """Return the panel that the roles "unit" and "time" define, or None if neither was given."""

    def column(role: str) -> pd.Series | None:
        if role not in roles:
            return None
        categories = roles[role].values
        assert isinstance(categories, Categories)
        return categories.values.rename(roles[role].expression.name)

    for factor in roles.values():
        refuse_invalid(factor, np.ones(len(columns), dtype=bool), columns)
    try:
        return Panel.of(column("unit"), column("time"), columns.index) if roles else None
    except DataError as error:  # Blank units, for one, look like a single unit whose periods repeat.
        causes = for_author(label_notes(roles.values(), columns, slice(None)))
        raise DataError(" ".join([str(error), *causes])) from None


def _role_expression(role: str) -> FactorExpression:
    """Return an expression for a role that was given as an array. It has a name and uses no column."""
    return FactorExpression(role, role, None, {})


def _role_values(role: str, value: object, columns: Columns) -> pd.Series:
    """Return a role's array as a Series in the order of the data. A pandas object is matched by label."""
    values = to_series(value, f"`{role}`, if not a column's name,")
    if isinstance(value, pd.Series | pd.DataFrame):
        values = aligned(values, columns.index, f"`{role}`")
    if len(values) != len(columns):
        raise DataError(
            f"`{role}` has {counted(len(values), 'value')} and the data have {counted(len(columns), 'row')}. "
            "Give one value for every row, including rows that will be dropped for missing values."
        )
    return with_plain_dtype(values)
