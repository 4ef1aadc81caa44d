"""Fits, results and tables as one document."""

from dataclasses import dataclass

from hyptest.inference.findings import Findings, HypothesisFindings, NullFindings
from hyptest.models.estimation import Estimation
from hyptest.render import (
    Block,
    Figure,
    Heading,
    Paragraph,
    Style,
    Text,
    plain_text,
)
from hyptest.reports.document.items import Item, blocks_of, figures_of
from hyptest.reports.document.methods import methods_blocks
from hyptest.reports.document.verdicts import Verdict, verdicts_grid
from hyptest.reports.results.wordings import wording_of
from hyptest.reports.tables.layout import TableLayout, UserText
from hyptest.reports.text.models import model_title

_LONGEST_IN_HEADING = 40


@dataclass(frozen=True, eq=False)
class ReportEntry:
    item: Item | Figure | UserText
    name: Text
    paragraphs: tuple[UserText, ...] = ()
    """The strings that follow it, and go wherever it goes."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportLayout:
    introduction: tuple[UserText, ...]
    entries: tuple[ReportEntry, ...]
    shows_figures: bool
    shows_methods: bool

    def blocks(self, style: Style) -> list[Block]:
        blocks: list[Block] = [*map(Paragraph, self.introduction)]
        if tests := self._all(Findings):
            verdicts = [self._verdict(entry, style) for entry in tests]
            blocks += [Heading("Verdicts" if len(tests) > 1 else "Verdict"), verdicts_grid(verdicts, style)]
        previous: object = None
        for entry in self.entries:
            own = self._content(entry.item, style)
            kind = Figure if isinstance(entry.item, Figure) else TableLayout
            if isinstance(own[0], Heading):
                own[0] = Heading(self._heading(entry, own[0].content, style))
            elif entry.name or not (previous is None or isinstance(previous, (kind, TableLayout))):
                # Or it would seem to belong to the section before.
                own.insert(0, Heading(entry.name or ("Figures" if kind is Figure else "Tables")))
            blocks += [*own, *map(Paragraph, entry.paragraphs)]
            previous = entry.item
        methods = methods_blocks([entry.item for entry in self.entries]) if self.shows_methods else []
        return [*blocks, *methods]

    def _content(self, item: Item | Figure | UserText, style: Style) -> list[Block]:
        if isinstance(item, Figure):
            return [item]
        if isinstance(item, UserText):
            return [Paragraph(item)]
        return [*blocks_of(item, style), *(figures_of(item, style) if self.shows_figures else [])]

    def _all(self, kind: type) -> list[ReportEntry]:
        return [entry for entry in self.entries if isinstance(entry.item, kind)]

    def _number(self, entry: ReportEntry, kind: type) -> int | None:
        alike = self._all(kind)
        return alike.index(entry) + 1 if len(alike) > 1 and entry in alike else None

    def _heading(self, entry: ReportEntry, usual: Text, style: Style) -> Text:
        if number := self._number(entry, Estimation):
            return (f"Model {number}: ", entry.name or usual)
        if number := self._number(entry, Findings):
            return (f"Test {number}: ", entry.name or _subject(entry.item, style))
        return entry.name or usual

    def _verdict(self, entry: ReportEntry, style: Style) -> Verdict:
        assert isinstance(entry.item, Findings)
        model: Text = ""
        if isinstance(entry.item, NullFindings):
            others = [*self._all(Estimation), *self._all(NullFindings)]
            if not all(_same_model(other.item, entry.item) for other in others):
                model = self._model(entry.item, style)
        return Verdict(entry.item, self._number(entry, Findings), entry.name, model)

    def _model(self, result: NullFindings, style: Style) -> Text:
        """The heading of its fit, if that is in the report."""
        estimation = _estimation(result)
        title = model_title(estimation, style)
        for entry in self._all(Estimation):
            if _same_model(entry.item, result):
                return self._heading(entry, title, style)
        return (title, f"; standard errors: {estimation.covariance_estimator.name.label}")


def _same_model(first: object, second: object) -> bool:
    """By value, as another library's fit is converted afresh each time that it is used."""
    one, other = _estimation(first), _estimation(second)
    is_described_alike = (
        one.names == other.names
        and one.covariance_estimator.name.label == other.covariance_estimator.name.label
    )
    # A fit made by `restrict` differs from its source by its notes. `given=` adds none.
    has_same_notes = _own(first).description.notes == _own(second).description.notes
    return is_described_alike and has_same_notes and one.theta.tolist() == other.theta.tolist()


def _own(item: object) -> Estimation:
    assert isinstance(item, Estimation | NullFindings)
    return item if isinstance(item, Estimation) else item.null.estimation


def _estimation(item: object) -> Estimation:
    estimation = _own(item)
    return estimation.unmaintained or estimation


def _subject(item: object, style: Style) -> Text:
    """The hypothesis itself where it is short, and otherwise its kind."""
    assert isinstance(item, Findings)
    wording = wording_of(item, style)
    is_short = len(plain_text(wording.summary)) <= _LONGEST_IN_HEADING
    return wording.summary if is_short and isinstance(item, HypothesisFindings) else wording.subject
