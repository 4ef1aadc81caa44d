"""A table that prints, saves, and goes into a report."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from hyptest.api.printable import PublicView
from hyptest.errors import ArgumentError
from hyptest.render import Style
from hyptest.reports.tables.layout import TableLayout, UserText


class Table(PublicView[TableLayout]):
    """A table for a paper. Print it, `save` it, or pass it to `report`.

    The examples of its own members continue this one.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"a": 0.5, "b": -0.1}, [[0.04, 0.0], [0.0, 0.01]])
    >>> table = ht.coefficient_table({"Published": fit})
    >>> table.save("table.tex").name
    'table.tex'
    """

    def to_frame(self) -> pd.DataFrame:
        """Give the figures behind the table.

        Returns
        -------
        DataFrame
            The figures, unrounded. Its rows and columns depend on the kind of table.

        Examples
        --------
        >>> table.to_frame().round(3)
               model parameter  estimate  std_error  pvalue
        0  Published         a       0.5        0.2   0.012
        1  Published         b      -0.1        0.1   0.317
        """
        return self._record.frame.copy()


def make_table(
    layout: TableLayout,
    style: Style,
    caption: UserText | None,
    label: str | None,
    notes: UserText | Sequence[UserText],
) -> Table:
    own = (notes or "",) if isinstance(notes, str) or not isinstance(notes, Sequence) else tuple(notes)
    if not (
        all(isinstance(text, UserText) for text in (caption or "", *own)) and isinstance(label or "", str)
    ):
        raise ArgumentError("caption, label and each note must be a string. For markup, use raw(...).")
    return Table(replace(layout, style=style, caption=caption, label=label, notes=own))
