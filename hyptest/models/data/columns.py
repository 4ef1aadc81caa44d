"""The user's table, read by column name and never modified."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from types import ModuleType
from typing import Any

import pandas as pd

from hyptest._names import composed, folded, is_plain_name, single_spaced, without_byte_order_mark
from hyptest._phrases import first_few
from hyptest.errors import DataError
from hyptest.models.data.kinds import plain, quoted, to_floats
from hyptest.models.data.sources import open_table
from hyptest.numerics.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Columns:
    readers: Mapping[str, Callable[[], pd.Series]]
    index: pd.Index
    index_levels: frozenset[str] = frozenset()
    repeated: frozenset[str] = frozenset()
    shares_memory: bool = False
    captured: Mapping[str, object] = field(default_factory=dict)
    """What formulas took from the caller's frame, so that a refit sees the same values."""
    frame: pd.DataFrame | None = None
    """The DataFrame that the readers read, if any, for reading many columns at once."""
    _read: dict[str, pd.Series] = field(default_factory=dict)

    @classmethod
    def of(cls, data: object) -> "Columns":
        if isinstance(data, Columns):
            return data
        table = open_table(data)
        headers = [(composed(name), reader) for name, reader in table.readers]
        taken = {name for name, _ in headers}
        levels = [
            (composed(str(name)), partial(_index_level, table.index, position))
            for position, name in enumerate(table.index.names)
            if name is not None and composed(str(name)) not in taken
        ]
        counts = Counter(name for name, _ in [*headers, *levels])
        return cls(
            dict([*headers, *levels]),
            table.index,
            index_levels=frozenset(name for name, _ in levels),
            repeated=frozenset(name for name, count in counts.items() if count > 1),
            shares_memory=table.shares_memory,
            frame=table.frame,
        )

    @property
    def names(self) -> list[str]:
        return list(self.readers)

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: str) -> bool:
        return composed(name) in self.readers

    def series(self, name: str) -> pd.Series:
        """A column to be read by position. It may share memory with the user's data."""
        name = composed(name)
        if name not in self._read:
            if name not in self.readers:
                raise self.unknown(name)
            if name in self.repeated:
                raise DataError(
                    f"The data have more than one column named `{name}`. Rename or drop the others."
                )
            self._read[name] = plain(self.readers[name]())
        return self._read[name]

    def numeric(self, name: str) -> Floats:
        """A column as read-only numbers, with NaN for missing values."""
        values = to_floats(self.series(name), name, self.index).view()
        values.flags.writeable = False
        return values

    def rescaled(self, names: Iterable[str], factor: float) -> "Columns":
        """The same table with the named columns multiplied by `factor`."""
        return self.replaced({name: pd.Series(self.numeric(name) * factor, copy=False) for name in names})

    def replaced(self, changes: Mapping[str, pd.Series]) -> "Columns":
        """The same table with other values in some columns."""
        new = {composed(name): values for name, values in changes.items()}
        readers = {name: partial(plain, values) for name, values in new.items()}
        return replace(self, readers={**self.readers, **readers}, frame=None, _read={**self._read, **new})

    def keeping(self, names: Iterable[str]) -> "Columns":
        """A snapshot of the named columns, which later edits of the user's data cannot change."""
        wanted = {composed(name): self.series(name) for name in names}
        kept = {
            name: wanted[name].copy() if self.shares_memory else wanted[name]
            for name in self.readers
            if name in wanted
        }
        readers = {name: partial(plain, values) for name, values in kept.items()}
        return replace(self, readers=readers, shares_memory=False, frame=None, _read=kept)

    def __getstate__(self) -> dict[str, Any]:
        # Modules and local functions cannot be pickled; a refit then looks for them in its caller.
        values = {
            name: value
            for name, value in self.captured.items()
            if not callable(value) and not isinstance(value, ModuleType)
        }
        return {**self.__dict__, "captured": values}

    def unknown(self, name: str, formula: str = "") -> DataError:
        """The error for a name that is no column, with the likeliest remedy."""
        return DataError(f"The data have no column `{name}`. {self._suggestion(name, formula)}")

    def unquoted_name(self, formula: str, part: str = "") -> str | None:
        """The longest column name that contains `part` and lacks its backticks in the formula."""
        for name in sorted(self.readers, key=len, reverse=True):
            is_plain = is_plain_name(name) or name in ("", "0", "1")
            is_unquoted = re.search(rf"(?<![\w.`^]){re.escape(name)}(?![\w.`])", formula)
            if not is_plain and is_unquoted and name == name.strip() and part in name:
                return name
        return None

    def backtick_advice(self, formula: str, part: str = "") -> str:
        name = self.unquoted_name(formula, part)
        return f"To use the column {name!r}, put its name in backticks: `{name}`." if name else ""

    def _suggestion(self, name: str, formula: str) -> str:
        for header in self.readers:
            if folded(header) == folded(name):
                return _header_advice(header, name)
        if advice := self.backtick_advice(formula, name):
            return advice
        by_folded = {folded(header): header for header in self.readers}
        if len(by_folded) == 1 and any(separator in self.names[0] for separator in ";,\t|"):
            return f"Their only column is {self.names[0]!r}: read the file again with the right sep=."
        if close := difflib.get_close_matches(folded(name), by_folded):
            return f"Did you mean {' or '.join(f'`{by_folded[match]}`' for match in close)}?"
        return f"The columns are {first_few(map(quoted, self.readers))}."


def _index_level(index: pd.Index, position: int) -> pd.Series:
    return pd.Series(index.get_level_values(position))


def _header_advice(header: str, name: str) -> str:
    if without_byte_order_mark(header) != header:
        return (
            f"The header {header!r} starts with a byte-order mark: read the file again with "
            'encoding="utf-8-sig".'
        )
    if single_spaced(header) != header:
        return (
            f"The header {header!r} has stray spaces: remove them, as in "
            'data.rename(columns=lambda name: " ".join(name.split())).'
        )
    reason = " Names are case-sensitive." if header.casefold() == name.casefold() else ""
    return f"Did you mean `{header}`?{reason}"
