"""The public function `stack_tables`."""

from collections.abc import Mapping, Sequence

from hyptest.api.printable import Table, make_table, record_of
from hyptest.errors import ArgumentError
from hyptest.render import plain_text
from hyptest.reports.tables.layout import UserText, labelled
from hyptest.reports.tables.stacked import stacked_layout


def stack_tables(
    tables: Mapping[UserText, Table],
    *,
    caption: UserText | None = None,
    label: str | None = None,
    notes: UserText | Sequence[UserText] = (),
) -> Table:
    """Stack tables with the same columns as the panels of one table, with one header and one set of notes.

    A row of the foot that is the same in every panel prints once. Any other, such as a panel's own number
    of observations, stays in its panel.

    Parameters
    ----------
    tables : dict
        The panels, as `{title: table}`. Each keeps its labels, digits and notes, but not its caption.
    caption, label, notes : optional
        As in `coefficient_table`. Your notes follow those of the panels.

    Returns
    -------
    Table
        Its `to_frame()` has the panels' frames one under another, with a first column `panel`.

    Examples
    --------
    >>> import hyptest as ht
    >>> men = ht.coefficient_table(ht.estimates({"b": 0.5}, [[0.04]]))
    >>> women = ht.coefficient_table(ht.estimates({"b": 0.8}, [[0.09]]))
    >>> table = ht.stack_tables({"Panel A: Men": men, "Panel B: Women": women})
    >>> table.to_frame()[["panel", "estimate"]]
                panel  estimate
    0    Panel A: Men       0.5
    1  Panel B: Women       0.8
    """
    example = '{"Panel A: Men": table, "Panel B: Women": other}'
    if not isinstance(tables, Mapping) or not tables:
        raise ArgumentError(f"stack_tables takes a dict of titles and tables, such as {example}.")
    panels = {}
    for title, table in labelled(tables, "tables", example).items():
        if not isinstance(table, Table):
            raise ArgumentError(
                f"The panel {plain_text(title)!r} is a {type(table).__name__}, and not a table. Make one "
                "with coefficient_table, test_table or summary_table."
            )
        panels[title] = record_of(table)
    if len(panels) < len(tables):
        raise ArgumentError(f"Two of the titles {list(tables)!r} print alike. Give each panel its own.")
    layout = stacked_layout(panels)
    return make_table(layout, layout.style, caption, label, notes)
