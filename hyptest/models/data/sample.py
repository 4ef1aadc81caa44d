"""Everything that a model takes from the data, in the rows where none of it is missing."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np
import pandas as pd

from hyptest._phrases import counted, first_few
from hyptest.errors import DataError
from hyptest.models.data.columns import Columns
from hyptest.models.data.design import Design, EvaluatedFactors, Rows, build_design
from hyptest.models.data.factors import Factor, evaluate, evaluate_regressors, refuse_invalid
from hyptest.models.data.formula import read_formula
from hyptest.models.data.functions import Categories
from hyptest.models.data.levels import Levels, factorize, find_levels
from hyptest.models.data.roles import group_role, numeric_role
from hyptest.models.data.rows import describe_rows
from hyptest.models.data.scope import Scope
from hyptest.models.data.timeline import skipped_steps
from hyptest.models.notes import Note, NoteKind, Notes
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
) -> Sample:
    """Evaluate the formulas and roles, and drop each row in which any of them is missing.

    A role is a column's name or one value per row; a numeric role may also be an expression.
    """
    columns = Columns.of(data)
    if not len(columns):
        raise DataError("The data have no rows. Check the file, or the filter that selected them.")
    scope = Scope(columns)
    parsed = [read_formula(formula, columns) for formula in formulas]
    responses = [evaluate(each.response, scope, numeric=True) if each.response else None for each in parsed]
    expressions = {factor.key: factor for formula in parsed for term in formula.terms for factor in term}
    regressors = evaluate_regressors(expressions, scope)
    numbers = {role: numeric_role(role, value, scope) for role, value in numeric.items()}
    groupings = {role: group_role(role, value, columns) for role, value in groups.items()}
    factors = [*filter(None, responses), *regressors.values(), *numbers.values(), *groupings.values()]

    rows = _complete_rows(factors, columns)
    selection = rows if len(rows) < len(columns) else slice(None)
    levels = {
        key: find_levels(factor.expression.name, factor.values, rows, columns.index)
        for key, factor in regressors.items()
        if isinstance(factor.values, Categories)
    }
    evaluated = EvaluatedFactors(regressors, levels, selection, len(rows))
    used = {name for factor in factors for name in factor.expression.variables}
    return Sample(
        tuple(
            build_design(formula, _floats(response, selection) if response else None, evaluated)
            for formula, response in zip(parsed, responses, strict=True)
        ),
        {role: _floats(factor, selection) for role, factor in numbers.items()},
        {role: _codes(factor, selection) for role, factor in groupings.items()},
        rows,
        tuple(_notes(factors, levels.values(), len(rows), columns)),
        replace(columns.keeping(used.union(*(each.mentioned for each in parsed))), captured=scope.captured),
    )


def _complete_rows(factors: Sequence[Factor], columns: Columns) -> Integers:
    kept = np.ones(len(columns), dtype=bool)
    for factor in factors:
        if factor.missing is not None:
            kept &= ~factor.missing
    if not kept.any():
        raise DataError(
            f"No rows are left: each of the {len(columns):,} has a missing value in "
            f"{_missing_counts(factors, columns)}. Leave out the columns that are mostly missing."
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


def _notes(
    factors: Sequence[Factor], levels: Iterable[Levels], nobs: int, columns: Columns
) -> Iterator[Note]:
    if dropped := len(columns) - nobs:
        verb = "was" if dropped == 1 else "were"
        fact = f"{dropped:,} of {len(columns):,} rows {verb} dropped for missing values"
        yield Note(f"{fact}.", with_advice=f"{fact} in {_missing_counts(factors, columns)}.")
    for each in levels:
        if each.emptied:
            which = "level" if len(each.emptied) == 1 else "levels"
            yield Note(f"That left no rows for {which} {first_few(each.emptied)} of {each.name}.")
    shifted = [factor.expression.name for factor in factors if factor.shifts_rows]
    if shifted and (flaw := _not_one_series(columns.index)):
        fact = f"{shifted[0]} counts rows, not dates"
        yield Note(f"{fact}.", NoteKind.CAVEAT, with_advice=f"{fact}, and the index {flaw}.")


def _missing_counts(factors: Sequence[Factor], columns: Columns) -> str:
    """Such as "price (2 rows), lag(income) (1 row)": columns where they explain it, otherwise terms."""
    missing_by_name: dict[str, Mask] = {}
    for factor in factors:
        if factor.missing is None:
            continue
        unexplained = factor.missing
        for name in sorted(factor.expression.variables):
            absent = columns.series(name).isna().to_numpy() & factor.missing
            missing_by_name[name] = missing_by_name.get(name, False) | absent
            unexplained = unexplained & ~absent
        missing_by_name[factor.expression.name] = (
            missing_by_name.get(factor.expression.name, False) | unexplained
        )
    counts = {name: int(rows.sum()) for name, rows in missing_by_name.items() if rows.any()}
    worst_first = sorted(counts, key=lambda name: -counts[name])
    return first_few(f"{name} ({counted(counts[name], 'row')})" for name in worst_first)


def _not_one_series(index: pd.Index) -> str:
    if isinstance(index, pd.MultiIndex):
        return "has several levels: within each unit of a panel, write x.groupby(unit).shift()"
    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if is_dated and not (index.is_monotonic_increasing and index.is_unique):
        return "is not in increasing order"
    if skips := int(skipped_steps(index).sum()):
        return f"skips ahead in {counted(skips, 'place')}"
    return ""
