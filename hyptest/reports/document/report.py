"""Fits, results and tables as one document."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from hyptest._phrases import percent
from hyptest.inference.results import HypothesisResults, RestrictionResults, TestResults
from hyptest.models.estimation import Estimation
from hyptest.notes import caveats_in
from hyptest.render import (
    Block,
    Figure,
    Grid,
    Heading,
    Number,
    Paragraph,
    Row,
    Section,
    Strong,
    Style,
    Text,
    join,
    plain_text,
)
from hyptest.reports.document.methods import methods_blocks
from hyptest.reports.phrases import and_list, model_title, pvalue_text
from hyptest.reports.presentation import Item, blocks_of, figures_of
from hyptest.reports.results.tests import wording_of
from hyptest.reports.tables.layout import TableLayout, UserText
from hyptest.reports.tables.notes import fit_notes, pvalue_caveats, table_notes
from hyptest.reports.typesetting import restrictions_text

_LONGEST_IN_HEADING = 40


@dataclass(frozen=True, eq=False)
class ReportEntry:
    item: Item | Figure | UserText
    name: Text
    paragraphs: tuple[UserText, ...] = ()
    """The strings that follow it, and go wherever it goes."""


class Conclusion(Enum):
    NONE = "No verdict"
    REJECTED = "Rejected"
    NOT_REJECTED = "Not rejected"
    NOT_CONTRADICTED = "Not contradicted"
    SHOWN = "Shown to hold"
    DISPUTED = "Tests disagree"


@dataclass(frozen=True)
class Verdict:
    tests: TestResults
    number: int | None
    """None for a report's only test."""
    name: Text
    model: Text
    """Empty unless the report has several."""

    def subject(self, style: Style) -> Text:
        tests = self.tests
        null = wording_of(tests, style).summary
        given = tests.given if isinstance(tests, HypothesisResults) else None
        return (
            f"{self.number}.\N{NO-BREAK SPACE}" if self.number else "",
            (self.name, ": ") if self.name else "",
            null,
            (", given ", restrictions_text(given, style)) if given else "",
        )

    @property
    def conclusion(self) -> Conclusion:
        tests = self.tests
        if math.isnan(tests.verdict.reported.pvalue):
            return Conclusion.NONE
        if tests.reject:
            return Conclusion.REJECTED
        if tests.verdict is not tests:
            return Conclusion.REJECTED if tests.verdict.reject else Conclusion.NOT_REJECTED
        if isinstance(tests, HypothesisResults) and tests.disagreement:
            return Conclusion.DISPUTED
        # No test can show that an equality holds.
        if not isinstance(tests, HypothesisResults) or tests.null.geometry.equalities:
            return Conclusion.NOT_REJECTED
        is_shown = tests.all_strict and tests.all_strict.reject
        return Conclusion.SHOWN if is_shown else Conclusion.NOT_CONTRADICTED

    def cell(self) -> Text:
        """What shows the inequalities is another test, so its p-value goes with the words."""
        strict = self.tests.all_strict if isinstance(self.tests, HypothesisResults) else None
        if self.conclusion is not Conclusion.SHOWN or strict is None:
            return Strong(self.conclusion.value)
        return (Strong(self.conclusion.value), " (", pvalue_text(strict.pvalue), ")")

    def cautions(self) -> list[str]:
        """The test's own caveats in full, and a pointer to any on its fits."""
        tests = self.tests
        if isinstance(tests, HypothesisResults):
            return [
                *pvalue_caveats(tests),
                *([_SEE_NOTES] if any(fit_notes({"": tests.null.estimation})) else []),
            ]
        return [_SEE_NOTES] if caveats_in(tests.notes) else []


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportLayout:
    introduction: tuple[UserText, ...]
    entries: tuple[ReportEntry, ...]
    shows_figures: bool
    shows_methods: bool

    def blocks(self, style: Style) -> list[Block]:
        blocks: list[Block] = [*map(Paragraph, self.introduction)]
        if tests := self._all(TestResults):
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
        if number := self._number(entry, TestResults):
            return (f"Test {number}: ", entry.name or _subject(entry.item, style))
        return entry.name or usual

    def _verdict(self, entry: ReportEntry, style: Style) -> Verdict:
        assert isinstance(entry.item, TestResults)
        model: Text = ""
        if isinstance(entry.item, RestrictionResults):
            others = [*self._all(Estimation), *self._all(RestrictionResults)]
            if not all(_same_model(other.item, entry.item) for other in others):
                model = self._model(entry.item, style)
        return Verdict(entry.item, self._number(entry, TestResults), entry.name, model)

    def _model(self, result: RestrictionResults, style: Style) -> Text:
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
    assert isinstance(item, Estimation | RestrictionResults)
    return item if isinstance(item, Estimation) else item.null.estimation


def _estimation(item: object) -> Estimation:
    estimation = _own(item)
    return estimation.unmaintained or estimation


def _subject(item: object, style: Style) -> Text:
    """The hypothesis itself where it is short, and otherwise its kind."""
    assert isinstance(item, TestResults)
    wording = wording_of(item, style)
    is_short = len(plain_text(wording.summary)) <= _LONGEST_IN_HEADING
    return wording.summary if is_short and isinstance(item, HypothesisResults) else wording.subject


# MERGED: The table that opens a report: one line for each test.

_SEE_NOTES = "See the notes in the section below."


_MEANINGS = {
    Conclusion.NOT_REJECTED: "Not rejected does not mean true.",
    Conclusion.NOT_CONTRADICTED: "Not contradicted: the data neither reject the inequalities nor show them.",
    Conclusion.SHOWN: "Shown to hold: a second test, with its own p-value, finds that all hold strictly.",
    Conclusion.DISPUTED: "Where the tests disagree, the p-value shown is that of Wolak's test.",
}


def verdicts_grid(verdicts: Sequence[Verdict], style: Style) -> Grid:
    by_model: dict[Text, list[Row]] = {}
    for one in verdicts:
        cells = (
            one.subject(style),
            Number(one.tests.verdict.reported.pvalue, "pvalue", digits=3),
            one.cell(),
        )
        by_model.setdefault(one.model, []).append(Row(cells))
    sections = tuple(Section(tuple(rows), model) for model, rows in by_model.items())
    notes = table_notes([_on_levels(verdicts), *_on_words(verdicts), *_on_caveats(verdicts)], Style())
    return Grid((("Null hypothesis", "p-value", "Verdict"),), sections, notes=notes)


def _on_levels(verdicts: Sequence[Verdict]) -> Text:
    numbers: dict[str, list[Text]] = {}
    for one in verdicts:
        numbers.setdefault(percent(one.tests.alpha), []).append(f"test {one.number}")
    if len(numbers) == 1:
        return f"At the {next(iter(numbers))} level."
    return (
        "The level is ",
        join([(level, " in ", and_list(own)) for level, own in numbers.items()], "; "),
        ".",
    )


def _on_words(verdicts: Sequence[Verdict]) -> list[str]:
    reached = {one.conclusion for one in verdicts}
    return [meaning for conclusion, meaning in _MEANINGS.items() if conclusion in reached]


def _on_caveats(verdicts: Sequence[Verdict]) -> list[Text]:
    numbers: dict[str, list[Text]] = {}
    for one in verdicts:
        for caution in one.cautions():
            numbers.setdefault(caution, []).append(str(one.number))
    return [
        caution
        if len(own) == len(verdicts)
        else (f"Test{'s' * (len(own) > 1)} ", and_list(own), f": {caution}")
        for caution, own in numbers.items()
    ]
