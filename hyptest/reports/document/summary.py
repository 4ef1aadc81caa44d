"""The tables and the figure that sum up all the tests of a report: conclusions, statistics and power."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from hyptest._phrases import percent
from hyptest.inference.power.detection import summary_of
from hyptest.inference.results import TestResults
from hyptest.inference.verdict import NOT_SUPPORTED
from hyptest.inference.verdict_power import power_of_verdict
from hyptest.render import (
    Block,
    Figure,
    Grid,
    Number,
    Row,
    Section,
    Strong,
    Style,
    Text,
    figure_text,
    join,
    plain_text,
)
from hyptest.reports.doubts import brief_doubt
from hyptest.reports.figures.power import plot_curve
from hyptest.reports.phrases import and_list, grouped, small_sample_method
from hyptest.reports.presentation import wording_of
from hyptest.reports.results.common import NOT_SUPPORTED_MEANING, cautions, conclusion_word

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEANINGS = {
    "Supported": "Supported: the data show that the inequalities hold, and a small p-value favours them.",
    NOT_SUPPORTED: NOT_SUPPORTED_MEANING,
    "Not rejected": "Not rejected does not mean true.",
}
# The figure of power has this many panels in a row, and in all. A panel's size is in inches.
_PANELS_ACROSS, _MOST_PANELS, _PANEL_SIZE = 2, 6, (4.2, 3.3)


@dataclass(frozen=True, eq=False)
class ReportedTest:
    """One test in a report."""

    results: TestResults
    number: int | None
    """The test's number in the report, or None if it is the only test."""
    name: Text
    """The user's name for the test, or ""."""
    model: Text
    """The name of the test's model, or "" if the report shows that model and no other."""

    def title(self, style: Style, *, in_full: bool = False) -> Text:
        """Return the test's number and name. `in_full` adds its null hypothesis, however long that is."""
        wording = wording_of(self.results, style)
        number = f"{self.number}.\N{NO-BREAK SPACE}" if self.number else ""
        if not in_full:
            return (number, self.name or wording.subject)
        name = self.name or ("" if self.results.kind == "hypothesis" else wording.title)
        return (number, (name, ": ") if name else "", wording.summary)


def conclusions_grid(tests: Sequence[ReportedTest], notes: Sequence[Text], style: Style) -> Grid:
    """Return the table with each test's conclusion and its one p-value, with a section for each model."""
    by_model = grouped((test.model, _conclusion_row(test, style)) for test in tests)
    levels = [[f"The level is {percent(test.results.alpha)}."] for test in tests]
    reached = {conclusion_word(test.results) for test in tests}
    sentences = [
        *_shared_notes(tests, levels),
        *(meaning for conclusion, meaning in _MEANINGS.items() if conclusion in reached),
        *_shared_notes(tests, [_reasons(test.results) for test in tests]),
        *notes,
    ]
    sections = tuple(Section(tuple(rows), model) for model, rows in by_model.items())
    return Grid((("Hypothesis", "Conclusion", "p-value"),), sections, notes=(join(sentences, " "),))


def _conclusion_row(test: ReportedTest, style: Style) -> Row:
    pvalue = Number(test.results.verdict.reported_pvalue, "pvalue", digits=3)
    return Row((test.title(style, in_full=True), Strong(conclusion_word(test.results)), pvalue))


def _reasons(results: TestResults) -> list[str]:
    """Return why no test is valid, or else the caveats and the name of a test that is not the usual one."""
    verdict = results.verdict
    if verdict.deciding_test is None:
        return [verdict.reason, *cautions(results)]
    source = f"The p-value shown is from {small_sample_method(verdict.deciding_test)}."
    return [*cautions(results), *([] if verdict.is_conventional else [source])]


def _shared_notes(tests: Sequence[ReportedTest], notes: Sequence[Sequence[Text]]) -> list[Text]:
    """Return each of the tests' notes once, led by the numbers of its tests unless it concerns them all."""
    pairs = ((note, str(test.number)) for test, own in zip(tests, notes, strict=True) for note in own)
    return [
        note if len(own) == len(tests) else (f"Test{'s' * (len(own) > 1)} ", and_list(own), ": ", note)
        for note, own in grouped(dict.fromkeys(pairs)).items()
    ]


def combined(
    tests: Sequence[ReportedTest],
    blocks_for: Callable[[TestResults], Sequence[Block]],
    style: Style,
    *,
    has_general_notes: bool = False,
) -> list[Block]:
    """Return each test's own table as a section of one table, and then any other blocks that the tests have.

    Columns are matched by their headings, and a test's cells are blank in a column that it lacks. A note
    names the tests that it concerns, unless the notes are general.
    """
    blocks = [(test, block) for test in tests for block in blocks_for(test.results)]
    grids = {test: block for test, block in blocks if isinstance(block, Grid)}
    others: list[Block] = [block for _, block in blocks if not isinstance(block, Grid)]
    if not grids:
        return others
    widest_first = sorted((grid.header[0] for grid in grids.values()), key=len, reverse=True)
    header = tuple(dict.fromkeys(heading for headings in widest_first for heading in headings))
    sections = []
    for test, grid in grids.items():
        own = [dict(zip(grid.header[0], row.cells, strict=True)) for row in grid.sections[0].rows]
        rows = tuple(Row(tuple(cells.get(heading, "") for heading in header)) for cells in own)
        sections.append(Section(rows, test.title(style) if test.number else ""))
    every = [note for grid in grids.values() for note in grid.notes]
    notes = _shared_notes(
        list(grids), [every if has_general_notes else grid.notes for grid in grids.values()]
    )
    return [
        Grid((header,), tuple(sections), notes=(join(notes, " "),) if notes else (), centres_words=False),
        *others,
    ]


def power_figure(tests: Sequence[ReportedTest], style: Style) -> list[Figure]:
    """Return one figure with the power curve of each test that has one, or no figure if none has."""
    powers = {test: power_of_verdict(test.results) for test in tests}
    known = [test for test, power in powers.items() if power and not summary_of(power).failure]
    if not (shown := known[:_MOST_PANELS]):
        return []
    lead = "The probability of rejecting, by the true deviation from the hypothesis."
    left_out = [f"The first {len(shown)} tests are shown."] * (len(known) > len(shown))
    notes = _shared_notes(shown, [_notes_on_curve(test.results) for test in shown])
    return [Figure(partial(_plot_curves, tests=shown, style=style), join([lead, *left_out, *notes], " "))]


def _notes_on_curve(results: TestResults) -> list[str]:
    """Return what a caption must say about one test's power curve."""
    power = power_of_verdict(results)
    assert power is not None
    notes = [
        "The curve is for one restriction, in the worst case for the others." * (len(power.space.kept) > 1),
        f"It describes the {power.context.other_test}." * bool(power.context.other_test),
        brief_doubt("The power", results.verdict.doubt),
    ]
    return [note for note in notes if note]


def _plot_curves(ax: "Axes", tests: Sequence[ReportedTest], style: Style) -> None:
    """Fill the figure around `ax` with a panel for each test's power curve."""
    canvas, across = ax.figure.figure, min(len(tests), _PANELS_ACROSS)
    down = -(-len(tests) // across)
    ax.remove()
    if across > 1:
        canvas.set_size_inches(_PANEL_SIZE[0] * across, _PANEL_SIZE[1] * down)
    for place, test in enumerate(tests, 1):
        power = power_of_verdict(test.results)
        assert power is not None
        panel = plot_curve(canvas.add_subplot(down, across, place), power, None, style)
        if test.number:
            name = plain_text(test.name)
            panel.set_title(figure_text(f"Test {test.number}{': ' * bool(name)}{name}"), fontsize="medium")
