"""Several fits' observations matched by index label, with checks that equal labels are one observation."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from hyptest._phrases import counted, listed
from hyptest.data.values import with_plain_dtype
from hyptest.errors import DataError
from hyptest.models.observations import Observations, is_measurement
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Integers, Mask

# A relative tolerance: a column that went through single precision or a text file is still the same.
SAME_VALUE = 1e-6
_REMEDIES = (
    "If they are different observations, give them different labels: join the tables with "
    "pd.concat([a, b], ignore_index=True), and fit each model to its part of that, with no reset_index. "
    "If they are the same observations, merge the tables into one, with a name of its own for each column "
    "that differs, and fit both models to that."
)
_LOST_LABELS = (
    " pyfixest and arrays keep no labels, and number the rows from 0: for subsamples, fit with hyptest."
)
# With more fits than this, a table gives only the range of their sample sizes.
_MOST_SIZES = 3


@dataclass(frozen=True, eq=False)
class MatchedObservations:
    """The observations of several fits, by the fit's name. Those with the same index label are one."""

    fits: Mapping[str, Observations]

    def __post_init__(self) -> None:
        for name, fit in self.fits.items():
            if not (labels := fit.labels).is_unique:
                raise DataError(
                    f"Rows are matched by index label, but the label {labels[labels.duplicated()][0]} is "
                    f"repeated in {name}. Call reset_index() on the whole table, before you select rows from "
                    "it, and fit the models again. For rows that belong together, use cluster=."
                )
        if len({fit.index.nlevels for fit in self.fits.values()}) > 1:
            raise DataError(
                "Rows are matched by index label, but these fits' indexes have different numbers of levels. "
                "Fit the models to tables with the same kind of index."
            )

    @cached_property
    def _ordered_labels(self) -> tuple[pd.Index, bool]:
        """The labels that any fit uses, and whether they could be put in the order of the data."""
        own = [fit.labels for fit in self.fits.values()]
        labels = own[0].append(own[1:]).unique()
        for fit in self.fits.values():
            if fit.index.is_unique and (positions := fit.index.get_indexer(labels)).min() >= 0:
                return fit.index[np.sort(positions)], True
        if all(each.is_monotonic_increasing and each.dtype == own[0].dtype for each in own):
            return labels.sort_values(), True
        return labels, False

    @property
    def labels(self) -> pd.Index:
        """The label of every observation that some fit uses, in the order of the data where that is known."""
        return self._ordered_labels[0]

    @property
    def is_ordered(self) -> bool:
        """Whether `labels` is in the order of the data."""
        return self._ordered_labels[1]

    @cached_property
    def places(self) -> dict[str, Integers]:
        """For each fit, the positions of its observations among the `labels`."""
        return {name: self.labels.get_indexer(fit.labels) for name, fit in self.fits.items()}

    def column(self, name: str) -> pd.Series | None:
        """Return a column's value for every label, or None if the fits did not keep it for all of them."""
        parts = [fit.column(name) for fit in self.fits.values() if fit.has_whole(name)]
        if not parts:
            return None
        joined = pd.concat(parts)
        joined = joined[~joined.index.duplicated()]
        return joined.reindex(self.labels).rename(name) if len(joined) == len(self.labels) else None

    def require_agreement(self, column: str) -> None:
        """Raise an error if two fits have different values of this column under the same label."""
        for (first, one), (second, other) in combinations(self.fits.items(), 2):
            if column in one.columns and column in other.columns and _compare(one, other, column)[1]:
                raise DataError(
                    f"`{column}` differs between {first} and {second} in rows with the same label. "
                    "Fit both models to one table."
                )

    def doubts(self) -> Notes:
        """Return warnings about doubtful matches, and raise an error if the data show a match to be wrong."""
        pairs = combinations(self.fits.items(), 2)
        return tuple(doubt for one, other in pairs if (doubt := _doubt_about_pair(*one, *other)))

    def note(self) -> Note:
        """Return the note that gives the fits' sample sizes and how far the samples overlap."""
        uses = np.bincount(np.concatenate(list(self.places.values())))
        sizes = listed([f"{len(places):,} in {name}" for name, places in self.places.items()], len(self.fits))
        if not (shared := int(np.sum(uses > 1))):
            return Note(
                f"The samples do not overlap, and their sizes are {sizes}.",
                with_advice=f"The fits share no rows, by index label: there are {sizes}.",
                names=tuple(self.fits),
            )
        by = "two or more fits" if (uses[uses > 1] < len(self.fits)).any() else "the fits"
        detail = f"Rows are matched by index label. There are {sizes}, and {by} share {shared:,}."
        if (uses == len(self.fits)).all():
            return Note("The equations share one sample.", with_advice=detail)
        least, *_, most = sorted(map(len, self.places.values()))
        return Note(
            f"Sample sizes range from {least:,} to {most:,}."
            if len(self.fits) > _MOST_SIZES and least < most
            else f"Sample sizes are {sizes}, with {shared:,} in more than one.",
            with_advice=detail,
            in_general="The samples differ between equations.",
            names=tuple(self.fits),
        )


def _doubt_about_pair(first: str, one: Observations, second: str, other: Observations) -> Note | None:
    """Return a warning unless two fits' columns confirm the match of their labels.

    Raise an error if some column differs under equal labels and no measurement agrees.
    """
    common = [name for name in one.columns if name in other.columns]
    if not (shared := int(one.labels.isin(other.labels).sum())):
        return _doubt_about_new_labels(first, one, second, other, common)
    compared = {name: _compare(one, other, name) for name in common}
    differing = [f"`{name}`" for name, (_, differs) in compared.items() if differs]
    agreeing = [values for values, differs in compared.values() if not differs]
    # Years and dummies agree between two tables of the same design. Measurements do not.
    is_proven = any(
        values.dtype.kind == "f" and _varies(values) and is_measurement(values) for values in agreeing
    )
    subject = f"{first} and {second} share {counted(shared, 'index label')}"
    remedies = _REMEDIES + _LOST_LABELS * (one.lost_labels or other.lost_labels)
    if differing:
        fact = f"{subject}, but those rows have different values of {listed(differing, 4)}"
        if not is_proven:
            raise DataError(f"{fact}, so the fits seem to come from different tables. {remedies}")
        return caveat(f"{fact}. They agree in other columns, and are taken as the same rows.", remedies)
    has_same_columns = len(common) == min(len(one.columns), len(other.columns))
    if is_proven or (has_same_columns and any(map(_varies, agreeing))):
        return None
    return caveat(f"{subject}. These are taken as the same rows, which the data could not confirm.", remedies)


def _doubt_about_new_labels(
    first: str, one: Observations, second: str, other: Observations, common: list[str]
) -> Note | None:
    """Return a warning if two fits share no label but have the same data, as when `set_index` was used."""
    for name in common:
        left, right = (fit.column(name).to_numpy() for fit in (one, other))
        if left.dtype.kind == "f" and is_measurement(left) and np.array_equal(left, right):
            return caveat(
                f"{first} and {second} share no index label, and so are taken as different rows, although "
                f"they have the same values of `{name}`.",
                "If they are the same observations, give both tables the same index.",
            )
    return None


def _compare(one: Observations, other: Observations, name: str) -> tuple[pd.Series, bool]:
    """Return a column's values at the labels where both fits have one, and whether the fits differ there."""
    left, right = one.column(name), other.column(name)
    positions = right.index.get_indexer(left.index)
    left, right = (
        with_plain_dtype(left[positions >= 0]),
        with_plain_dtype(right.iloc[positions[positions >= 0]]),
    )
    known = left.notna().to_numpy() & right.notna().to_numpy()
    return left[known], not _same(left[known], right[known]).all()


def _same(left: pd.Series, right: pd.Series) -> Mask:
    """Return where two columns are equal, allowing for rounding in fractions and for different types."""
    kinds = {left.dtype.kind, right.dtype.kind}
    if "f" in kinds and kinds <= set("fiub"):
        first, second = left.to_numpy(float), right.to_numpy(float)
        are_close = np.isclose(first, second, rtol=SAME_VALUE, atol=0) & (first % 1 != 0)
        return np.asarray((first == second) | are_close)
    if left.array.equals(right.array):
        return np.ones(len(left), dtype=bool)
    same: Mask = left.astype(str).to_numpy() == right.astype(str).to_numpy()
    return same


def _varies(values: pd.Series) -> bool:
    """Return whether a column takes more than one value."""
    return len(values) > 1 and not _same(values.iloc[1:], values.iloc[:-1]).all()
