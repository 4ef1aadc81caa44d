"""The public function `report`, and the class `Report` that it returns."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from hyptest.api.fit import estimation_of
from hyptest.api.printable import Folder, Printable, PublicView, record_of
from hyptest.api.restrictions import parse
from hyptest.api.tables import Hypotheses, tested_in_columns
from hyptest.errors import ArgumentError, HypothesisError, warn
from hyptest.models.estimation import Estimation
from hyptest.render import Block, Figure, Folded, Style, Text, make_style, plain_text
from hyptest.render.figures import notes_on
from hyptest.reports.document.report import ReportEntry, ReportLayout
from hyptest.reports.phrases import and_list
from hyptest.reports.presentation import Item
from hyptest.reports.tables.columns import Columns
from hyptest.reports.tables.layout import Labels, Stars, UserText, as_text


class Report(Printable):
    """A document of fits, results, tables and figures, which `report` returns. Print it, or `save` it.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"b": 0.5}, [[0.04]])
    >>> ht.report(fit, ht.test(fit, "b = 0")).save("study.html").name
    'study.html'
    """

    _standalone = True

    def __init__(self, layout: ReportLayout, title: Text, style: Style, templates: Folder) -> None:
        self._layout, self._title, self._style, self._templates = layout, title, style, templates

    def _blocks(self, style: Style) -> Sequence[Block]:
        return self._layout.blocks(style)

    def _folded(self) -> Sequence[Folded]:
        return self._layout.folded(self._style)


def report(
    *items: object,
    tests: Hypotheses | None = None,
    title: UserText | None = None,
    labels: Labels | None = None,
    digits: int | None = None,
    stars: Stars = None,
    figures: bool = True,
    methods: bool = True,
    templates: Folder = None,
) -> Report:
    """Make one document: the conclusions, the fits, all the tests and their power, other items, and methods.

    In HTML each test's details follow, folded away. For other formats, pass `result.details()` as an item.

    Parameters
    ----------
    *items : object
        Fits, results and tables, another library's fit, a matplotlib Figure or Axes, a string for a
        paragraph, `{heading: item}`, or a list of such.
    tests : dict, list or str, optional
        Hypotheses to test on each fit among the items, as `{name: hypothesis}` or a list.
    title : str or Raw, optional
        The document's title.
    labels, digits, stars : optional
        As in `coefficient_table`. They also apply to tables that chose none of their own.
    figures : bool, default True
        False leaves out the figures that the report would draw itself.
    methods : bool, default True
        False leaves out the paragraph on the methods, and its references.
    templates : str or path, optional
        A folder of Jinja2 files, which replace the built-in templates of the same names.

    Returns
    -------
    Report
        The document, to print or to save as LaTeX, Word, HTML or Markdown.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"a": 0.5, "b": -0.1}, [[0.04, 0.0], [0.0, 0.01]])
    >>> document = ht.report(fit, tests={"Signs": "a >= 0, b <= 0"}, title="Demand")
    >>> document.save("demand.docx").name
    'demand.docx'
    """
    if not isinstance(title or "", UserText):
        raise ArgumentError(f"title must be a string, not {title!r}.")
    introduction: list[UserText] = []
    entries: list[ReportEntry] = []
    for name, item in _named_items(items):
        if isinstance(item, str) and _reads_as_hypothesis(item):
            warn(
                f"The text {item!r} reads as a hypothesis, but a report prints a string as a paragraph. "
                f"To test it, write report(fit, tests=[{item!r}])."
            )
        if figure := _as_figure(item, name):
            entries.append(ReportEntry(figure, ""))
        elif not isinstance(item, UserText):
            entries.append(ReportEntry(_as_record(item), name))
        elif name:
            entries.append(ReportEntry(item, name))
        elif entries:
            entries[-1] = replace(entries[-1], paragraphs=(*entries[-1].paragraphs, item))
        else:
            introduction.append(item)
    if not (entries or introduction):
        raise ArgumentError("A report needs at least one fit, result or table. Pass them as arguments.")
    fits = [entry.item for entry in entries if isinstance(entry.item, Estimation)]
    tested, untested = ([], []) if tests is None else _tests_on(fits, tests)
    layout = ReportLayout(
        introduction=tuple(introduction),
        entries=(*tested, *entries),
        untested=tuple(untested),
        shows_figures=figures,
        shows_methods=methods,
    )
    return Report(layout, title or "", make_style(labels, digits, stars), templates)


def _reads_as_hypothesis(text: str) -> bool:
    """Return whether a paragraph is a hypothesis in full, which its author probably meant to test."""
    try:
        parse(text)
    except HypothesisError:
        return False
    return True


def _tests_on(fits: Sequence[Estimation], tests: Hypotheses) -> tuple[list[ReportEntry], list[Text]]:
    """Return the tests of each fit, and a sentence for each hypothesis that names what some fit lacks."""
    if not fits:
        raise ArgumentError(
            "tests= needs a fit to test. Pass one as an item, as in report(fit, tests=[...])."
        )
    columns: Columns = {f"model {number}": fit for number, fit in enumerate(fits, 1)}
    tested = tested_in_columns(columns, tests, {})
    entries = [
        ReportEntry(one.results[head], one.label) for head in columns for one in tested if head in one.results
    ]
    untested: list[Text] = [
        (
            one.label or one.statement(Style()),
            " is not tested on ",
            and_list(one.unmatched),
            ", which lacks a coefficient that it names.",
        )
        for one in tested
        if one.unmatched
    ]
    return entries, untested


def _named_items(items: Iterable[object]) -> Iterator[tuple[Text, object]]:
    """Flatten the user's lists and dicts into pairs of a name, or "", and an item."""
    for item in items:
        if isinstance(item, Mapping):
            yield from ((as_text(name), value) for name, value in item.items())
        elif isinstance(item, list | tuple):
            yield from _named_items(item)
        else:
            yield "", item


def _as_figure(item: object, caption: Text) -> Figure | None:
    """Return a matplotlib figure, or the whole figure around an Axes, as a block. Otherwise None.

    Any notes that hyptest wrote under its plots follow the user's caption.
    """
    if "matplotlib" not in sys.modules:
        return None
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas
    from matplotlib.figure import SubFigure

    if not isinstance(item, Axes | Canvas | SubFigure):
        return None
    canvas = item.figure.figure
    if notes := " ".join(dict.fromkeys(str(note.get_label()) for note in notes_on(canvas))):
        stop = "" if plain_text(caption).endswith((".", "?", "!")) else "."
        caption = (caption, f"{stop} {notes}") if caption else notes
    return Figure(canvas, caption)


def _as_record(item: object) -> Item:
    """Return the internal record of a fit, result or table, or raise an error for anything else."""
    if isinstance(item, Report):
        raise ArgumentError("A report cannot hold another. Pass the items of both to one call of report.")
    if isinstance(item, PublicView):
        record: Item = record_of(item)
        return record
    try:
        return estimation_of(item)
    except ArgumentError as error:
        error.add_note("A report takes fits, results, tables, matplotlib figures and strings.")
        raise
