"""Fits, results and tables as one document."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from hyptest.errors import ArgumentError
from hyptest.inference.results.outcomes import Outcomes
from hyptest.inference.results.result import Result
from hyptest.inference.results.table import Labels, Note, Stars, Table
from hyptest.inference.results.wording import restrictions_text
from hyptest.models.estimation import Estimation
from hyptest.models.fitted.coefficients import model_title
from hyptest.models.fitted.fit import Fit, estimation_of
from hyptest.models.foreign import as_estimation
from hyptest.render import Block, Heading, Paragraph, Printable, Raw, Style, Text, make_style, plain_text
from hyptest.render.printable import Folder
from hyptest.reports.columns import as_text
from hyptest.reports.figures import figures_of
from hyptest.reports.methods import methods_blocks
from hyptest.reports.verdicts import Verdict, verdicts_grid

_LONGEST_IN_HEADING = 40


@dataclass(frozen=True, eq=False)
class _Entry:
    item: Printable
    name: Text
    paragraphs: tuple[Note, ...] = ()
    """The strings that follow it, and go wherever it goes."""


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Report(Printable):
    _introduction: tuple[Note, ...]
    _entries: tuple[_Entry, ...]
    _title: Text = ""
    _style: Style = field(default_factory=Style)
    _templates: Folder = None
    _standalone: bool = True
    _figures: bool
    _methods: bool

    def _blocks(self, style: Style) -> Sequence[Block]:
        blocks: list[Block] = [*map(Paragraph, self._introduction)]
        if tests := self._all(Outcomes):
            verdicts = [self._verdict(entry, style) for entry in tests]
            blocks += [Heading("Verdicts" if len(tests) > 1 else "Verdict"), verdicts_grid(verdicts, style)]
        previous: object = None
        for entry in self._entries:
            own = list(entry.item._blocks(style))
            if own and isinstance(own[0], Heading):
                own[0] = Heading(self._heading(entry, own[0].content, style))
            elif entry.name or not (previous is None or isinstance(previous, Table)):
                # Or it would seem to belong to the section before.
                own.insert(0, Heading(entry.name or "Tables"))
            figures = figures_of(entry.item, style) if self._figures else []
            blocks += [*own, *figures, *map(Paragraph, entry.paragraphs)]
            previous = entry.item
        return [*blocks, *(methods_blocks([entry.item for entry in self._entries]) if self._methods else [])]

    def _all(self, kind: type) -> list[_Entry]:
        return [entry for entry in self._entries if isinstance(entry.item, kind)]

    def _number(self, entry: _Entry, kind: type) -> int | None:
        alike = self._all(kind)
        return alike.index(entry) + 1 if len(alike) > 1 and entry in alike else None

    def _heading(self, entry: _Entry, usual: Text, style: Style) -> Text:
        if number := self._number(entry, Fit):
            return (f"Model {number}: ", entry.name or usual)
        if number := self._number(entry, Outcomes):
            return (f"Test {number}: ", entry.name or _subject(entry.item, usual, style))
        return entry.name or usual

    def _verdict(self, entry: _Entry, style: Style) -> Verdict:
        assert isinstance(entry.item, Outcomes)
        model: Text = ""
        if isinstance(entry.item, Result):
            others = [*self._all(Fit), *self._all(Result)]
            if not all(_same_model(other.item, entry.item) for other in others):
                model = self._model(entry.item, style)
        return Verdict(entry.item, self._number(entry, Outcomes), entry.name, model)

    def _model(self, result: Result, style: Style) -> Text:
        """The heading of its fit, if that is in the report."""
        estimation = _estimation(result)
        title = model_title(estimation, style)
        for entry in self._all(Fit):
            if _same_model(entry.item, result):
                return self._heading(entry, title, style)
        return (title, f"; standard errors: {estimation.description.errors}")


def _same_model(first: Printable, second: Printable) -> bool:
    """By value, as another library's fit is converted afresh each time that it is used."""
    one, other = _estimation(first), _estimation(second)
    is_described_alike = one.names == other.names and one.description.errors == other.description.errors
    return is_described_alike and one.theta.tolist() == other.theta.tolist()


def _estimation(item: Printable) -> Estimation:
    assert isinstance(item, Fit | Result)
    estimation = estimation_of(item) if isinstance(item, Fit) else item._null.estimation
    return estimation.unmaintained or estimation


def _subject(item: Printable, title: Text, style: Style) -> Text:
    """The hypothesis itself where it is short, and otherwise its kind."""
    if not isinstance(item, Result):
        return title
    null = restrictions_text(item._null, style)
    return (
        null if len(plain_text(null)) <= _LONGEST_IN_HEADING else plain_text(title).removeprefix("Test of ")
    )


def report(
    *items: object,
    title: Note | None = None,
    labels: Labels | None = None,
    digits: int | None = None,
    stars: Stars = None,
    figures: bool = True,
    methods: bool = True,
    templates: Folder = None,
) -> Report:
    """One document: the verdicts, then the fits, then the other items in order, then the methods.

    An item is anything of hyptest's that prints, another library's fit, a string for a paragraph, or
    `{heading: item}`. `labels`, `digits` and `stars` also apply to tables that chose none of their own.
    Files in the folder `templates` replace the built-in ones.
    """
    if not isinstance(title or "", str | Raw):
        raise ArgumentError(f"title must be a string, not {title!r}.")
    introduction: list[Note] = []
    entries: list[_Entry] = []
    for name, item in _named(items):
        if not isinstance(item, str | Raw):
            entries.append(_Entry(_printable(item), name))
        elif name:
            entries.append(_Entry(_Prose(item), name))
        elif entries:
            entries[-1] = replace(entries[-1], paragraphs=(*entries[-1].paragraphs, item))
        else:
            introduction.append(item)
    if not (entries or introduction):
        raise ArgumentError("A report needs at least one fit, result or table. Pass them as arguments.")
    return Report(
        _introduction=tuple(introduction),
        _entries=tuple(sorted(entries, key=lambda entry: not isinstance(entry.item, Fit))),
        _title=title or "",
        _style=make_style(labels, digits, stars),
        _templates=templates,
        _figures=figures,
        _methods=methods,
    )


@dataclass(frozen=True, repr=False)
class _Prose(Printable):
    text: Note

    def _blocks(self, style: Style) -> Sequence[Block]:
        return [Paragraph(self.text)]


def _named(items: Iterable[object]) -> Iterator[tuple[Text, object]]:
    for item in items:
        if isinstance(item, Mapping):
            yield from ((as_text(name), value) for name, value in item.items())
        elif isinstance(item, list | tuple):
            yield from _named(item)
        else:
            yield "", item


def _printable(item: object) -> Printable:
    if isinstance(item, Report):
        raise ArgumentError("A report cannot hold another. Pass the items of both to one call of report.")
    if isinstance(item, Printable):
        return item
    try:
        return Fit(as_estimation(item))
    except ArgumentError as error:
        error.add_note("A report takes fits, results, tables and strings. It draws its own figures.")
        raise
