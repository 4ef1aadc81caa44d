"""Hypotheses by models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from hyptest._phrases import percent
from hyptest.inference.power.alternative import PowerAtAlternative
from hyptest.inference.power.inverse import PowerFunction
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.models.description import Measure
from hyptest.notes import for_reader
from hyptest.render import (
    Grid,
    Row,
    Section,
    Style,
    Text,
    indented,
    plain_text,
)
from hyptest.reports.results.power import size_cell
from hyptest.reports.tables.columns import Columns, PrintedColumns
from hyptest.reports.tables.hypothesis_rows import ALL_STRICT, TestedHypothesis, results_of
from hyptest.reports.tables.layout import TableLayout, TableOptions
from hyptest.reports.tables.measures import (
    MeasureCells,
    chosen_measures,
    measure_cells,
    model_rows,
    with_anderson_rubin_sets,
)
from hyptest.reports.tables.notes import (
    estimators_note,
    fit_notes,
    hypothesis_notes,
    standard_errors_note,
    table_notes,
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
    # Inverse power is that of the usual statistics, so it would mislead under the others alone.
    power = power and (keys is None or any(key in STATISTICS for key in keys))
    sources = (*columns.values(), *results_of(tested), *([tested[0].first.power] if power else []))
    PrintedColumns.of(columns).check(options)
    models = [with_anderson_rubin_sets(measure_cells(one), one, options.stats) for one in columns.values()]
    measures = chosen_measures(models, options.stats, of_fit=False)
    table = _HypothesisTable(columns, tested, keys, power, models, measures, options)
    return TableLayout(_frame(tested, keys), table.grid, sources)


def _frame(tested: Sequence[TestedHypothesis], keys: Sequence[str] | None) -> pd.DataFrame:
    """By default, one row for each hypothesis and model, with the p-value of `all_strict` beside it."""
    tidy, strict = [], []
    for one in tested:
        for chosen in one.chosen(keys):
            for head, test in one.findings(chosen).items():
                figures = (test.statistic, test.pvalue, test.reject)
                tidy.append((one.name, plain_text(head), chosen[head], *figures))
                strict.append(one.results[head].all_strict)
    frame = pd.DataFrame(tidy, columns=["hypothesis", "model", "test", "statistic", "pvalue", "reject"])
    if keys is None and any(strict):
        frame[f"{ALL_STRICT}_pvalue"] = [test.pvalue if test else float("nan") for test in strict]
    return frame


@dataclass(frozen=True)
class _HypothesisTable:
    columns: Columns
    tested: Sequence[TestedHypothesis]
    keys: Sequence[str] | None
    power: bool
    models: Sequence[MeasureCells]
    measures: Sequence[Measure]
    options: TableOptions

    def grid(self, style: Style) -> Grid:
        places, options = PrintedColumns.of(self.columns), self.options
        sections = (
            *(self._section(one, style) for one in self.tested),
            *model_rows(places, self.models, self.measures, options, style),
        )
        notes = table_notes(self._sentences(style), style) if options.auto_notes else ()
        return Grid(places.header(options.groups, style), sections, notes=notes)

    def _section(self, one: TestedHypothesis, style: Style) -> Section:
        show = self.options.show_hypotheses
        section = one.section(self.columns, self.keys, style, show)
        if not section.rows or not self.power:
            return section
        return replace(section, rows=(*section.rows, *_power(self.columns, one, style, one.is_stated(show))))

    def _sentences(self, style: Style) -> list[Text]:
        tested, keys = self.tested, self.keys
        lacks_some = any(len(chosen) < len(one.results) for one in tested for chosen in one.chosen(keys))
        return [
            estimators_note(self.columns),
            standard_errors_note(self.columns, "Standard errors are "),
            *fit_notes(self.columns),
            *hypothesis_notes(tested, keys, style),
            "A statistic is left out where it is not valid." if lacks_some else "",
            *(_on_power(tested) if self.power else ()),
        ]


def _on_power(tested: Sequence[TestedHypothesis]) -> list[str]:
    powers = [result.power for one in tested for result in one.results.values()]
    sentences = [
        f"Inverse power is the size of deviation from a restriction that a {percent(tested[0].first.alpha)} "
        "test detects with the stated probability (Andrews 1989)."
    ]
    if any(isinstance(power.claims, PowerAtAlternative) and not power.space.sides.all() for power in powers):
        sentences.append(
            "Where the two signs differ, it is the smaller size at 50%, and otherwise the larger."
        )
    notes = (
        note
        for power in powers
        for note in (*power.claim_notes(power.space.summarised), *power.setting.notes)
    )
    return [*sentences, *dict.fromkeys(for_reader(notes))]


def _power(columns: Columns, tested: TestedHypothesis, style: Style, is_stated: bool) -> list[Row]:
    def row(heading: Text, sizes: Mapping[Text, float], continues: bool = False) -> Row:
        return Row(
            (heading, *(size_cell(sizes[head]) if head in sizes else "" for head in columns)), continues
        )

    rows, alpha, null = [], tested.first.alpha, tested.first.null.as_written
    for p in [level for level in dict.fromkeys([0.5, 1 - alpha]) if level > alpha]:
        heading = f"Inverse power, {percent(p)}"
        sizes = {head: _sizes(result.power, p) for head, result in tested.results.items()}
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


def _sizes(power: PowerFunction, p: float) -> dict[int, float]:
    """By restriction, leaving out those that others imply. Each is true of both signs, as in the summary."""
    cautious, space = min if p <= 0.5 else max, power.space
    return {
        row: cautious(power.claims.worst_case(row, sign).reach(p).summary(p) for sign in space.signs(row))
        for row in space.summarised
    }
