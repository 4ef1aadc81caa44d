"""The layout of a report: a table of verdicts, a section for each item, and the methods."""

from dataclasses import dataclass

from hyptest.inference.results import RestrictionResults, TestResults
from hyptest.models.estimation import Estimation
from hyptest.render import Block, Figure, Heading, Paragraph, Style, Text
from hyptest.reports.document.methods import methods_blocks
from hyptest.reports.document.verdicts import HypothesisVerdict, Verdict, verdicts_grid
from hyptest.reports.phrases import model_title
from hyptest.reports.presentation import Item, blocks_of, figures_of, fits_of, wording_of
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
    """The contents of a report, in the order in which they are printed."""

    introduction: tuple[UserText, ...]
    entries: tuple[ReportEntry, ...]
    shows_figures: bool
    shows_methods: bool

    def blocks(self, style: Style) -> list[Block]:
        """Return the whole document: introduction, verdicts, items and methods."""
        blocks: list[Block] = [*map(Paragraph, self.introduction)]
        if tests := self._entries_of(TestResults):
            verdicts = [self._verdict(entry, style) for entry in tests]
            blocks += [Heading("Verdicts" if len(tests) > 1 else "Verdict"), verdicts_grid(verdicts, style)]
        previous: object = None
        for entry in self.entries:
            own = self._content(entry.item, style)
            kind = Figure if isinstance(entry.item, Figure) else TableLayout
            if isinstance(own[0], Heading):
                own[0] = Heading(self._heading(entry, own[0].content, style))
            elif entry.name or not (previous is None or isinstance(previous, (kind, TableLayout))):
                # Without a heading, a table or figure would seem to belong to the section before it.
                own.insert(0, Heading(entry.name or ("Figures" if kind is Figure else "Tables")))
            blocks += [*own, *map(Paragraph, entry.paragraphs)]
            previous = entry.item
        methods = methods_blocks([entry.item for entry in self.entries]) if self.shows_methods else []
        return [*blocks, *methods]

    def _content(self, item: Item | Figure | UserText, style: Style) -> list[Block]:
        """Return the blocks of one item, followed by its figures if the report shows them."""
        if isinstance(item, Figure):
            return [item]
        if isinstance(item, UserText):
            return [Paragraph(item)]
        return [*blocks_of(item, style), *(figures_of(item, style) if self.shows_figures else [])]

    def _entries_of(self, kind: type) -> list[ReportEntry]:
        """Return the entries whose item is of this kind."""
        return [entry for entry in self.entries if isinstance(entry.item, kind)]

    def _number(self, entry: ReportEntry, kind: type) -> int | None:
        """Return the entry's number among those of this kind, or None unless it is one of several."""
        alike = self._entries_of(kind)
        return alike.index(entry) + 1 if len(alike) > 1 and entry in alike else None

    def _heading(self, entry: ReportEntry, usual: Text, style: Style) -> Text:
        """Return the user's name for an entry or its `usual` heading, numbered if it is one of several."""
        if number := self._number(entry, Estimation):
            return (f"Model {number}: ", entry.name or usual)
        if number := self._number(entry, TestResults):
            assert isinstance(entry.item, TestResults)
            return (f"Test {number}: ", entry.name or wording_of(entry.item, style).subject)
        return entry.name or usual

    def _verdict(self, entry: ReportEntry, style: Style) -> Verdict:
        """Return a test's line in the table of verdicts, which names its model if the report has several."""
        assert isinstance(entry.item, TestResults)
        model: Text = ""
        if isinstance(entry.item, RestrictionResults):
            others = [*self._entries_of(Estimation), *self._entries_of(RestrictionResults)]
            if not all(_same_model(other.item, entry.item) for other in others):
                model = self._model(entry.item, style)
        line = HypothesisVerdict if entry.item.kind == "hypothesis" else Verdict
        return line(entry.item, self._number(entry, TestResults), entry.name, model)

    def _model(self, result: RestrictionResults, style: Style) -> Text:
        """Return the heading of a test's fit if that is in the report, or else a description of the fit."""
        estimation = _unrestricted(result.null.estimation)
        title = model_title(estimation, style)
        for entry in self._entries_of(Estimation):
            if _same_model(entry.item, result):
                return self._heading(entry, title, style)
        return (title, f"; standard errors: {estimation.covariance_estimator.name.label}")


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
