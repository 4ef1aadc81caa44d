"""Hypotheses by models."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from hyptest._phrases import percent
from hyptest.inference.power.alternative import AlternativeCurve
from hyptest.inference.power.inverse import PowerFunction
from hyptest.models.notes import for_reader
from hyptest.render import (
    Grid,
    Number,
    Row,
    Section,
    Style,
    Text,
    indented,
    plain_text,
)
from hyptest.reports.results.power import size_cell
from hyptest.reports.tables.columns import Columns, fixed_effect_rows, header
from hyptest.reports.tables.layout import TableLayout
from hyptest.reports.tables.notes import on_errors, on_estimators, on_fits, on_tests, table_notes
from hyptest.reports.tables.tested import Tested, results_of
from hyptest.reports.text.typeset import typeset

# Beyond this many restrictions, the power rows give only the largest deviation.
_MOST_POWER_ROWS = 6


def hypothesis_layout(
    columns: Columns, tested: Sequence[Tested], keys: Sequence[str] | None, power: bool
) -> TableLayout:
    sources = (*columns.values(), *results_of(tested), *([tested[0].first.power] if power else []))
    return TableLayout(_frame(tested, keys), partial(_grid, columns, tested, keys, power), sources)


def _frame(tested: Sequence[Tested], keys: Sequence[str] | None) -> pd.DataFrame:
    tidy = []
    for one in tested:
        for chosen in one.chosen(keys):
            for head, key in chosen.items():
                test = one.results[head].tests[key]
                tidy.append((one.name, plain_text(head), key, test.statistic, test.pvalue, test.reject))
    return pd.DataFrame(tidy, columns=["hypothesis", "model", "test", "statistic", "pvalue", "reject"])


def _grid(
    columns: Columns, tested: Sequence[Tested], keys: Sequence[str] | None, power: bool, style: Style
) -> Grid:
    sections = []
    for one in tested:
        section = one.section(columns, keys, style)
        sections.append(
            replace(section, rows=(*section.rows, *(_power(columns, one, style) if power else ())))
        )
    sizes = [Number(estimation.nobs, "count") if estimation.nobs else "" for estimation in columns.values()]
    counts = [Row((style.label("Observations"), *sizes))] if any(sizes) else []
    sections.append(Section((*fixed_effect_rows(columns, style), *counts)))
    lacks_some = any(len(chosen) < len(one.results) for one in tested for chosen in one.chosen(keys))
    sentences = [
        on_estimators(columns),
        on_errors(columns, "Standard errors are "),
        *on_fits(columns),
        *on_tests(tested, style),
        "A statistic is left out where it is not valid." if lacks_some else "",
        *(_on_power(tested) if power else ()),
    ]
    return Grid(header(columns, style), tuple(sections), notes=table_notes(sentences, style))


def _on_power(tested: Sequence[Tested]) -> list[str]:
    powers = [result.power for one in tested for result in one.results.values()]
    sentences = [
        f"Inverse power is the size of deviation from a restriction that a {percent(tested[0].first.alpha)} "
        "test detects with the stated probability (Andrews 1989)."
    ]
    if any(isinstance(power.claims, AlternativeCurve) and not power.space.sides.all() for power in powers):
        sentences.append(
            "Where the two signs differ, it is the smaller size at 50%, and otherwise the larger."
        )
    notes = (
        note
        for power in powers
        for note in (*power.claim_notes(power.space.summarised), *power.setting.notes)
    )
    return [*sentences, *dict.fromkeys(for_reader(notes))]


def _power(columns: Columns, tested: Tested, style: Style) -> list[Row]:
    def row(heading: Text, sizes: Mapping[Text, float], continues: bool = False) -> Row:
        return Row(
            (heading, *(size_cell(sizes[head]) if head in sizes else "" for head in columns)), continues
        )

    rows, alpha, null = [], tested.first.alpha, tested.first.null
    for p in [level for level in dict.fromkeys([0.5, 1 - alpha]) if level > alpha]:
        heading = f"Inverse power, {percent(p)}"
        sizes = {head: _sizes(result.power, p) for head, result in tested.results.items()}
        indices = sorted({index for own in sizes.values() for index in own})
        is_single = all(len(result.null.written) == 1 for result in tested.results.values())
        if is_single or not tested.is_uniform or len(indices) > _MOST_POWER_ROWS:
            largest = {head: max(own.values()) for head, own in sizes.items() if own}
            rows.append(row(indented(heading if is_single else f"{heading} (largest)"), largest))
            continue
        rows.append(row(indented(heading), {}))
        for index in indices:
            restrictions = null.hypothesis.restrictions
            subject = typeset(restrictions[index], null.estimation.namespace, style, among=restrictions)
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
