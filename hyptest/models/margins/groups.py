"""The groups of observations within which `by=` averages."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hyptest._names import close_names, with_composed_accents
from hyptest._phrases import counted, listed
from hyptest.data.design import Rows
from hyptest.data.factors import factorize, has_own_order, level_text
from hyptest.data.functions import Categories
from hyptest.data.values import aligned
from hyptest.errors import ArgumentError, DataError
from hyptest.language.namespace import FactorLevels
from hyptest.models.estimation import Estimation
from hyptest.models.prediction.predictor import Regressors, Variable
from hyptest.models.stacking.stack import observations_of
from hyptest.notes import Note, Notes, author_note, caveat
from hyptest.numerics.arrays import Integers

# Each group has an estimate, and their covariance matrix grows with the square of their number.
MOST_GROUPS = 1_000


@dataclass(frozen=True, eq=False)
class Groups:
    """The combinations of the `by=` columns that occur. With no columns, all observations form one group."""

    levels: tuple[FactorLevels, ...]
    """The values of each column."""
    members: dict[tuple[str, ...], Rows]
    """The positions of each group's observations in the fit's sample, by the labels of its values."""
    notes: Notes = ()

    @classmethod
    def of(
        cls, by: object, known: Mapping[str, Variable], regressors: Regressors, fit: Estimation
    ) -> "Groups":
        """Check the user's `by=`, which may name a variable of the model or any column that the fit kept."""
        if by is None:
            return cls((), {(): slice(None)})
        given = list(by) if isinstance(by, list | tuple) and by else [by]
        columns = dict(_column(each, known, regressors, fit) for each in given)
        codes, levels = zip(*(_coded(name, values) for name, values in columns.items()), strict=True)
        is_used = np.min(codes, axis=0) >= 0
        named, missing = listed(list(columns)), int((~is_used).sum())
        if regressors.weights is not None:
            is_used &= regressors.weights > 0
        if not is_used.any():
            raise DataError(f"Every observation of the fit lacks a value of {named}. Choose other columns.")
        cells, places = np.unique(np.column_stack(codes)[is_used], axis=0, return_inverse=True)
        if len(cells) > MOST_GROUPS:
            raise ArgumentError(
                f"by= makes {len(cells):,} groups of {named}, and the limit is {MOST_GROUPS:,}. Merge some, "
                "or use at= for chosen values of a continuous variable."
            )
        members: dict[tuple[str, ...], Rows] = {}
        for number, cell in enumerate(cells):
            labels = tuple(each.labels[code] for each, code in zip(levels, cell, strict=True))
            members[labels] = np.flatnonzero(is_used)[places.ravel() == number]
        notes = [Note(f"The averages are within groups by {named}.", names=tuple(columns))]
        if outside := tuple(name for name in columns if name not in known):
            text = (
                f"The model has no term in {listed(outside)}, so those groups differ only in regressors, "
                "which are taken as fixed. A test across them is about this sample, not the population."
            )
            notes.append(
                replace(caveat(text, "To compare populations, add it to the formula."), names=outside)
            )
        if missing:
            text = f"The averages leave out {counted(missing, 'observation')} with no group."
            notes.append(
                Note(text, with_advice=f"{text} The value of {' or '.join(columns)} is missing there.")
            )
        if empty := int(np.prod([len(each.labels) for each in levels], dtype=float)) - len(cells):
            notes.append(author_note(f"No observations are in {counted(empty, 'combination')} of {named}."))
        return cls(levels, members, tuple(notes))


def _column(
    given: object, known: Mapping[str, Variable], regressors: Regressors, fit: Estimation
) -> tuple[str, pd.Series]:
    """Return the name of one column of `by=`, and its values in the fit's sample."""
    kept = observations_of(fit)
    if isinstance(given, pd.Series) and fit.predictor:
        name = given.name if isinstance(given.name, str) else "group"
        if kept:
            return name, aligned(given, kept.index, "by=").iloc[kept.rows]
        return name, aligned(given, fit.predictor.predict(fit.theta).index, "by=")
    if not isinstance(given, str):
        raise ArgumentError(
            f'by takes the name of a column, such as "region", or a list of them, and not {given!r:.60}.'
        )
    name = with_composed_accents(given.strip("`"))
    if name in known:
        return name, known[name].values.iloc[regressors.rows]
    if kept and kept.has_whole(name):
        return name, kept.column(name)
    names = [*known, *(kept.columns if kept else ())]
    if name in names:
        remedy = "Its values are continuous. Cut them into groups with pd.cut, and give that Series."
    elif close := close_names(name, names, most=1):
        remedy = f"Did you mean {close[0]}?"
    else:
        remedy = f"If it is in your data, give the column itself: by=data[{name!r}]."
    raise ArgumentError(f"by names {name!r}, which is not a column that the fit has kept. {remedy}")


def _coded(name: str, values: pd.Series) -> tuple[Integers, FactorLevels]:
    """Return each observation's position among a column's values, or -1 if missing, and those values."""
    codes, found = factorize(values, name)
    labels = tuple(map(level_text, found))
    if len(set(labels)) < len(labels):
        raise DataError(f"Different values of {name} print alike, as 1 and '1' do. Convert them to one type.")
    is_ordered = has_own_order(Categories(values), tuple(found))
    return codes, FactorLevels(name, labels, is_ordered=is_ordered, axis=name)
