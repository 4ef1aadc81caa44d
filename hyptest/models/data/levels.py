"""The levels of a categorical factor in the rows that are kept, and their contrasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hyptest._phrases import first_few
from hyptest.errors import DataError, FormulaError
from hyptest.language.namespace import FactorLevels
from hyptest.models.data.functions import Categories
from hyptest.models.data.rows import describe_rows
from hyptest.numerics.arrays import Floats, Integers


@dataclass(frozen=True)
class Levels:
    name: str
    codes: Integers
    """For each kept row, the position of its level in `labels`."""
    labels: tuple[Any, ...]
    emptied: tuple[Any, ...]
    """Levels that occur only in dropped rows."""
    contrasts: Any
    is_ordered: bool = False
    """False for text that is only in alphabetical order."""

    def coding(self, *, reduced: bool) -> tuple[list[str], Floats]:
        """The names of the columns, and each level's value in them."""
        labels = list(self.labels)
        try:
            fields = self.contrasts.get_coding_column_names(labels, reduced_rank=reduced)
            matrix = np.asarray(
                self.contrasts.get_coding_matrix(labels, reduced_rank=reduced), dtype=np.float64
            )
        except (ValueError, TypeError, IndexError) as error:
            raise FormulaError(
                f"The contrasts of `{self.name}` do not fit its levels in the rows used, which are "
                f"{first_few(map(repr, labels))}. {error}"
            ) from error
        template = self.contrasts.get_factor_format(labels, reduced_rank=reduced)
        return [template.format(name=self.name, field=str(field)) for field in fields], matrix

    def reference(self) -> Any | None:
        """The level that treatment contrasts leave out; None under other contrasts."""
        from formulaic.transforms.contrasts import TreatmentContrasts

        if not isinstance(self.contrasts, TreatmentContrasts):
            return None
        fields = set(self.contrasts.get_coding_column_names(list(self.labels), reduced_rank=True))
        return next(label for label in self.labels if label not in fields)

    def described(self, *, reduced: bool) -> FactorLevels:
        """What a hypothesis needs in order to name levels and ranges of them."""
        from formulaic.transforms.contrasts import TreatmentContrasts

        has_dummies = isinstance(self.contrasts, TreatmentContrasts) or (
            not reduced and np.array_equal(self.coding(reduced=False)[1], np.eye(len(self.labels)))
        )
        reference = self.reference() if reduced else None
        return FactorLevels(
            self.name,
            tuple(map(str, self.labels)),
            None if reference is None else str(reference),
            self.is_ordered,
            has_dummies,
        )


def find_levels(name: str, categories: Categories, rows: Integers, index: pd.Index) -> Levels:
    codes, labels = factorize(categories.values, name)
    codes = codes[rows]
    if categories.levels is not None:
        codes, labels = _in_given_order(name, codes, labels, categories.levels, rows, index)
    occurs = np.bincount(codes, minlength=len(labels)) > 0
    kept = tuple(label for label, present in zip(labels, occurs, strict=True) if present)
    emptied = tuple(label for label, present in zip(labels, occurs, strict=True) if not present)
    if len(kept) == 1:
        cause = " once rows with missing values are dropped" if emptied else ""
        raise DataError(
            f"`{name}` has only one level ({kept[0]!r}){cause}, so it has no effect to estimate. "
            "Remove it from the formula."
        )
    if len(kept) == len(rows):
        raise DataError(
            f"`{name}` has a different level in each of the {len(rows):,} rows, so the model has no fewer "
            "coefficients than observations. Remove it from the formula, or merge its levels."
        )
    contrasts = _contrasts(name, categories.contrasts)
    return Levels(
        name, (np.cumsum(occurs) - 1)[codes], kept, emptied, contrasts, has_own_order(categories, kept)
    )


def has_own_order(categories: Categories, labels: tuple[Any, ...]) -> bool:
    """`astype("category")` sorts text too, so alphabetical categories count only if marked as ordered."""
    if categories.levels is not None or getattr(categories.values.dtype, "ordered", False):
        return True
    return not all(isinstance(label, str) for label in labels) or list(labels) != sorted(labels)


def factorize(values: pd.Series, name: str) -> tuple[Integers, list[Any]]:
    """Codes (-1 where missing) and the levels that occur, sorted or in a categorical's own order."""
    try:
        codes, found = pd.factorize(values, sort=True)
    except TypeError as error:
        raise DataError(f"The values of `{name}` cannot be sorted. Convert them to text.") from error
    labels = list(found.astype(object))
    # One missing value makes pandas store years as floats; their names should not change for that.
    if all(isinstance(label, float) and label.is_integer() for label in labels):
        labels = [int(label) for label in labels]
    return np.asarray(codes, dtype=np.intp), labels


def _in_given_order(
    name: str, codes: Integers, labels: list[Any], given: tuple[Any, ...], rows: Integers, index: pd.Index
) -> tuple[Integers, list[Any]]:
    occurring = set(labels)
    ordered = [label for label in dict.fromkeys(given) if label in occurring]
    positions = {label: position for position, label in enumerate(ordered)}
    recoded = np.array([positions.get(label, -1) for label in labels], dtype=np.intp)[codes]
    if (recoded < 0).any():
        others = [labels[code] for code in np.unique(codes[recoded < 0])]
        raise DataError(
            f"`{name}` does not list {first_few(map(repr, others))}, found in "
            f"{describe_rows(index, rows[recoded < 0])}. Add them to the levels, or remove those rows."
        )
    return recoded, ordered


def _contrasts(name: str, given: Any) -> Any:
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    if given is None:
        return TreatmentContrasts()
    if isinstance(given, type) and issubclass(given, Contrasts):
        return given()
    if isinstance(given, Contrasts):
        return given
    if callable(given):
        return _contrasts(name, given())
    if isinstance(given, dict) or np.ndim(given) == 2:
        return CustomContrasts(given)
    raise FormulaError(
        f"The second argument in `{name}` must be contrasts. For a reference level write "
        "C(g, Treatment('b')), and for an order of levels C(g, levels=[...])."
    )
