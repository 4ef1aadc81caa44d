"""The table that `test_table` makes: a section for each hypothesis, and a column for each model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from hyptest._phrases import percent
from hyptest.inference.power.inverse import PowerFunction
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.notes import for_reader
from hyptest.render import Grid, Row, Section, Style, Text, indented, plain_text
from hyptest.reports.doubts import TESTS, doubt_sentences
from hyptest.reports.results.power import size_cell
from hyptest.reports.tables.columns import Columns, PrintedColumns
from hyptest.reports.tables.hypothesis_rows import ALL_STRICT, TestedHypothesis, sources_of
from hyptest.reports.tables.layout import TableLayout, TableOptions
from hyptest.reports.tables.measures import Foot, measure_cells
from hyptest.reports.tables.notes import (
    estimators_note,
    fit_notes,
    hypothesis_notes,
    standard_errors_note,
    table_notes,
    tested_entries,
)
from hyptest.reports.typesetting import restriction_formula

# Beyond this many restrictions, the power rows give only the largest deviation.
_MOST_POWER_ROWS = 6


def hypothesis_layout(
    columns: Columns,
    tested: Sequence[TestedHypothesis],
    keys: Sequence[str] | None,
    power: bool,
    options: TableOptions,
) -> TableLayout:
    """Return the table of the tests with these `keys`, with rows of inverse power if `power`."""
    # The inverse power is that of the usual statistics, so it would mislead in a table without them.
    power = power and (keys is None or any(key in STATISTICS for key in keys))
    foot = Foot.of(PrintedColumns.of(columns), map(measure_cells, columns.values()), options, shows_fit=False)
    powers = [result.power for one in tested for result in one.results.values()] if power else []
    sources = (*columns.values(), *sources_of(tested, keys), *foot.citations, *powers)
    table = _HypothesisTable(columns, tested, keys, power, foot, options)
    return TableLayout(_tidy_frame(tested, keys), table.grid, sources)


def _tidy_frame(tested: Sequence[TestedHypothesis], keys: Sequence[str] | None) -> pd.DataFrame:
    """Return a frame with a row for each hypothesis, test and model.

    Without `keys` it has the reported tests, and a column for the p-value of `all_strict` if there is one.
    """
    tidy, strict = [], []
    for one in tested:
        for chosen in one.chosen(keys):
            for head, test in one.tests(chosen).items():
                figures = (test.statistic, test.pvalue, test.reject)
                tidy.append((one.name, plain_text(head), chosen[head], *figures))
                strict.append(one.results[head].all_strict)
    frame = pd.DataFrame(tidy, columns=["hypothesis", "model", "test", "statistic", "pvalue", "reject"])
    if keys is None and any(strict):
        frame[f"{ALL_STRICT}_pvalue"] = [test.pvalue if test else float("nan") for test in strict]
    return frame


@dataclass(frozen=True)
class _HypothesisTable:
    """The contents of a table of hypothesis tests, which `grid` lays out."""

    columns: Columns
    tested: Sequence[TestedHypothesis]
    keys: Sequence[str] | None
    power: bool
    foot: Foot
    options: TableOptions

    def grid(self, style: Style) -> Grid:
        """Lay out the hypotheses, the rows at the foot and the notes."""
        sections = (*(self._section(one, style) for one in self.tested), *self.foot.sections(style))
        notes = table_notes(self._sentences(style), style) if self.options.auto_notes else ()
        return Grid(self.foot.places.header(self.options.groups, style), sections, notes=notes)

    def _section(self, one: TestedHypothesis, style: Style) -> Section:
        """Return one hypothesis' rows of tests, followed by any rows of inverse power."""
        show = self.options.show_hypotheses
        section = one.section(self.columns, self.keys, style, show)
        if not section.rows or not self.power:
            return section
        return replace(
            section, rows=(*section.rows, *_power_rows(self.columns, one, style, one.is_stated(show)))
        )

    def _sentences(self, style: Style) -> list[Text]:
        """Return the sentences of the automatic notes."""
        tested, keys = self.tested, self.keys
        lacks_some = any(len(chosen) < len(one.results) for one in tested for chosen in one.chosen(keys))
        return [
            estimators_note(self.columns),
            standard_errors_note(self.columns, "Standard errors are "),
            *self.foot.notes(),
            *fit_notes(self.columns),
            *doubt_sentences(tested_entries(tested, keys, style), TESTS),
            *hypothesis_notes(tested, keys, style),
            "A statistic is left out where it is not valid." if lacks_some else "",
            *(_power_notes(tested) if self.power else ()),
        ]


def _power_notes(tested: Sequence[TestedHypothesis]) -> list[str]:
    """Return the notes that explain the rows of inverse power."""
    powers = [result.power for one in tested for result in one.results.values()]
    failures = [power.failure for power in powers if power.failure]
    powers = [power for power in powers if not power.failure]
    credit = " (Andrews 1989)" if all(power.is_andrews for power in powers) else ""
    sentences = [
        f"Inverse power is the size of deviation from a restriction that a {percent(tested[0].first.alpha)} "
        f"test detects with the stated probability{credit}."
    ]
    if any(not (power.is_andrews or power.space.sides.all()) for power in powers):
        sentences.append(
            "Where the two signs differ, it is the smaller size at 50%, and otherwise the larger."
        )
    notes = (
        note
        for power in powers
        for note in (*power.notes_at_alternative(power.space.summarised), *power.context.notes)
    )
    return [*sentences, *dict.fromkeys([*for_reader(notes), *failures])]


def _power_rows(columns: Columns, tested: TestedHypothesis, style: Style, is_stated: bool) -> list[Row]:
    """Return the rows of the deviations that a hypothesis' tests detect with probability 50% and 1 - alpha.

    If the table prints the restrictions (`is_stated`) and they are few, each gets a row. Otherwise one row
    gives the largest deviation.
    """

    def row(heading: Text, sizes: Mapping[Text, float], continues: bool = False) -> Row:
        return Row(
            (heading, *(size_cell(sizes[head]) if head in sizes else "" for head in columns)), continues
        )

    rows, alpha, null = [], tested.first.alpha, tested.first.null.as_written
    for p in [level for level in dict.fromkeys([0.5, 1 - alpha]) if level > alpha]:
        heading = f"Inverse power, {percent(p)}"
        sizes = {head: _detectable_sizes(result.power, p) for head, result in tested.results.items()}
        indices = sorted({index for own in sizes.values() for index in own})
        is_single = all(len(result.null.as_written.constraints) == 1 for result in tested.results.values())
        if is_single or not (is_stated and tested.is_uniform) or len(indices) > _MOST_POWER_ROWS:
            largest = {head: max(own.values()) for head, own in sizes.items() if own}
            rows.append(row(indented(heading if is_single else f"{heading} (largest)"), largest))
            continue
        rows.append(row(indented(heading), {}))
        for index in indices:
            restrictions = null.hypothesis.restrictions
            subject = restriction_formula(
                restrictions[index], null.estimation.namespace, style, among=restrictions
            )
            cells = {head: own[index] for head, own in sizes.items() if index in own}
            rows.append(row(indented(subject, 2), cells, continues=True))
    return rows


def _detectable_sizes(power: PowerFunction, p: float) -> dict[int, float]:
    """Return the size of deviation that is detected with probability p, by the index of the restriction.

    Restrictions that others imply are left out. Where the two signs differ, the size is the smaller for p up
    to 50% and otherwise the larger, so that the claim holds for both.
    """
    if power.failure:
        return {}
    cautious, sizes = min if p <= 0.5 else max, {}
    for row in power.space.summarised:
        by_sign = power.sizes_by_sign(row, power.at_alternative).values()
        sizes[row] = cautious((low if p == 0.5 else high).summary(p) for low, high in by_sign)
    return sizes
