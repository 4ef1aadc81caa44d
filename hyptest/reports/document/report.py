"""The layout of a report: conclusions, estimates, tests and power, then the other items and the methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hyptest.inference.results import RestrictionResults, TestResults
from hyptest.models.estimation import Estimation
from hyptest.notes import NoteKind, for_reader
from hyptest.render import Block, Callout, Facts, Figure, Folded, Heading, Paragraph, Style, Text, join
from hyptest.reports.document.methods import methods_blocks
from hyptest.reports.document.summary import ReportedTest, combined, conclusions_grid, power_figure
from hyptest.reports.phrases import model_fact, model_title
from hyptest.reports.presentation import (
    Item,
    blocks_of,
    details_of,
    figures_of,
    fits_of,
    verdict_text,
    wording_of,
)
from hyptest.reports.results.common import optional, tests_grid
from hyptest.reports.results.hypotheses import estimates_grid
from hyptest.reports.results.power import verdict_power_blocks
from hyptest.reports.tables.layout import TableLayout, UserText


@dataclass(frozen=True, eq=False)
class ReportEntry:
    """One item of a report, with the user's name for it."""

    item: Item | Figure | UserText
    name: Text
    paragraphs: tuple[UserText, ...] = ()
    """The user's paragraphs that follow the item, and move with it when the items are reordered."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportLayout:
    """The contents of a report."""

    introduction: tuple[UserText, ...]
    entries: tuple[ReportEntry, ...]
    untested: tuple[Text, ...]
    """Sentences that name the hypotheses in `tests=` which could not be tested on some fit."""
    shows_figures: bool
    shows_methods: bool

    def blocks(self, style: Style) -> list[Block]:
        """Return the document. The tests share its first tables, so that the first page is enough."""
        tests, fits = self._tests(style), self._entries_of(Estimation)
        others = [entry for entry in self.entries if entry not in fits]
        conclusions = [conclusions_grid(tests, self.untested, style)] if tests else []
        summary = [
            *_section("Estimates", combined(tests, lambda one: self._estimates(one, style), style)),
            *_section("Tests", combined(tests, lambda one: [tests_grid(one)], style, has_general_notes=True)),
            *_section("Inverse power", self._power(tests, style)),
        ]
        return [
            *map(Paragraph, self.introduction),
            *_section("Conclusions" if len(tests) > 1 else "Conclusion", conclusions),
            *self._sections(fits, style, follows_section=False),
            *summary,
            *self._sections(others, style, follows_section=bool(fits or tests)),
            *(methods_blocks([entry.item for entry in self.entries]) if self.shows_methods else []),
        ]

    def folded(self, style: Style) -> list[Folded]:
        """Return each test's details, which only HTML shows, folded away."""
        return [
            Folded(
                ("Details of ", "test " * bool(test.number), test.title(style)),
                (*map(Paragraph, wording_of(test.results, style).lines), *details_of(test.results, style)),
            )
            for test in self._tests(style)
        ]

    def _estimates(self, results: TestResults, style: Style) -> Sequence[Block]:
        """Return the estimates that a test concerns, unless the report shows its fit in full."""
        if not isinstance(results, RestrictionResults) or self._entry_of_fit(results):
            return []
        grid = estimates_grid(results.null.as_written, style)
        facts = [note for note in results.null.estimation.notes if note.kind is NoteKind.FACT]
        return [replace(grid, notes=(*grid.notes, *for_reader(facts)))]

    def _power(self, tests: Sequence[ReportedTest], style: Style) -> list[Block]:
        """Return the table of inverse power, and its figure if the report shows figures."""

        def blocks_for(results: TestResults) -> Sequence[Block]:
            return optional("inverse power", lambda: verdict_power_blocks(results, style))

        return [
            *combined(tests, blocks_for, style),
            *(power_figure(tests, style) if self.shows_figures else []),
        ]

    def _sections(self, entries: Sequence[ReportEntry], style: Style, follows_section: bool) -> list[Block]:
        """Return the entries in order, each with a heading where it needs one, and with its paragraphs."""
        blocks: list[Block] = []
        previous: object = None
        for entry in entries:
            if not (own := self._content(entry, style)):
                continue
            kind = Figure if isinstance(entry.item, Figure) else TableLayout
            needs_heading = not isinstance(previous, (kind, TableLayout)) if blocks else follows_section
            if isinstance(own[0], Heading):
                own[0] = Heading(self._heading(entry, own[0].content))
            elif entry.name or needs_heading:
                # Without a heading, a table or figure would seem to belong to the section before it.
                own.insert(0, Heading(entry.name or ("Figures" if kind is Figure else "Tables")))
            blocks += [*own, *map(Paragraph, entry.paragraphs)]
            previous = entry.item
        return blocks

    def _content(self, entry: ReportEntry, style: Style) -> list[Block]:
        """Return one item's blocks and figures. A test has a section only if the user commented on it."""
        item = entry.item
        if isinstance(item, Figure):
            return [item]
        if isinstance(item, UserText):
            return [Paragraph(item)]
        if isinstance(item, TestResults):
            if not entry.paragraphs:
                return []
            return [Heading(wording_of(item, style).subject), Callout(verdict_text(item, style))]
        blocks = blocks_of(item, style)
        if isinstance(item, Estimation):
            blocks = [_on_one_line(block) if isinstance(block, Facts) else block for block in blocks]
        return [*blocks, *(figures_of(item, style) if self.shows_figures else [])]

    def _entries_of(self, kind: type) -> list[ReportEntry]:
        """Return the entries whose item is of this kind."""
        return [entry for entry in self.entries if isinstance(entry.item, kind)]

    def _number(self, entry: ReportEntry, kind: type) -> int | None:
        """Return the entry's number among those of this kind, or None unless it is one of several."""
        alike = self._entries_of(kind)
        return alike.index(entry) + 1 if len(alike) > 1 and entry in alike else None

    def _heading(self, entry: ReportEntry, usual: Text) -> Text:
        """Return the user's name for an entry or its `usual` heading, numbered if it is one of several."""
        for word, kind in (("Model", Estimation), ("Test", TestResults)):
            if number := self._number(entry, kind):
                return (f"{word} {number}: ", entry.name or usual)
        return entry.name or usual

    def _tests(self, style: Style) -> list[ReportedTest]:
        return [
            ReportedTest(item, self._number(entry, TestResults), entry.name, self._model(item, style))
            for entry in self.entries
            if isinstance(item := entry.item, TestResults)
        ]

    def _entry_of_fit(self, results: TestResults) -> ReportEntry | None:
        """Return the entry of the fit that was tested, if the report has it."""
        return next((fit for fit in self._entries_of(Estimation) if _same_model(fit.item, results)), None)

    def _model(self, results: TestResults, style: Style) -> Text:
        """Return the heading of a test's fit, or else a description of it, or "" if it is the only model."""
        if len(fits := fits_of(results)) > 1:
            return join(wording_of(results, style).lines, "; ")
        if (entry := self._entry_of_fit(results)) is None:
            return model_fact(_unrestricted(fits[0]), style)
        tested = [fit for test in self._entries_of(TestResults) for fit in fits_of(test.item)]
        is_only = len(self._entries_of(Estimation)) == 1 and all(
            _same_model(entry.item, fit) for fit in tested
        )
        return "" if is_only else self._heading(entry, model_title(_unrestricted(fits[0]), style))


def _section(heading: str, blocks: Sequence[Block]) -> list[Block]:
    """Return the blocks under a heading, or nothing if there are none."""
    return [Heading(heading), *blocks] if blocks else []


def _on_one_line(facts: Facts) -> Paragraph:
    """Return a list of facts as one short paragraph, which leaves room on the first page."""
    return Paragraph((join([(label, ": ", value) for label, value in facts.pairs], ". "), "."))


def _same_model(first: object, second: object) -> bool:
    """Return whether two fits, or the fits behind two tests, are the same model.

    They are compared by value, because another library's fit is converted afresh each time that it is used.
    """
    (first_fit,), (second_fit,) = fits_of(first), fits_of(second)
    one, other = _unrestricted(first_fit), _unrestricted(second_fit)
    is_described_alike = (
        one.names == other.names
        and one.covariance_estimator.name.label == other.covariance_estimator.name.label
    )
    # A fit made by `restrict` differs from its source by its notes. `given=` adds none.
    has_same_notes = first_fit.description.notes == second_fit.description.notes
    return is_described_alike and has_same_notes and one.theta.tolist() == other.theta.tolist()


def _unrestricted(estimation: Estimation) -> Estimation:
    """Return the fit as it was before any equalities were imposed on it."""
    return estimation.unmaintained or estimation
