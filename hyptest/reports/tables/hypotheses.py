"""The table that `test_table` makes: a section for each hypothesis, and a column for each model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import nan

import pandas as pd

from hyptest.inference.statistics.registry import STATISTICS
from hyptest.inference.verdict import NOT_SUPPORTED
from hyptest.render import Grid, Style, plain_text
from hyptest.reports.results.common import NOT_SUPPORTED_MEANING, conclusion_word
from hyptest.reports.tables.columns import Columns, PrintedColumns
from hyptest.reports.tables.hypothesis_rows import ALL_STRICT, VERDICT, TestBlock, TestedHypothesis
from hyptest.reports.tables.layout import TableLayout, TableOptions
from hyptest.reports.tables.measures import Foot, measure_cells
from hyptest.reports.tables.notes import model_notes


def hypothesis_layout(
    columns: Columns,
    tested: Sequence[TestedHypothesis],
    keys: Sequence[str] | None,
    options: TableOptions,
) -> TableLayout:
    """Return the table of the verdicts, or of the tests with these `keys`, with any rows of power."""
    # The inverse power is that of the usual statistics, so it would mislead in a table without them.
    has_power = keys is None or any(key in STATISTICS for key in keys)
    block = TestBlock(tested, replace(options, power=has_power and options.power), keys, concludes=True)
    foot = Foot.of(PrintedColumns.of(columns), map(measure_cells, columns.values()), options, shows_fit=False)
    sources = (*columns.values(), *block.sources, *foot.citations)
    return TableLayout(_tidy_frame(tested, keys), partial(_grid, block, foot), sources)


def _tidy_frame(tested: Sequence[TestedHypothesis], keys: Sequence[str] | None) -> pd.DataFrame:
    """Return a frame with a row for each hypothesis, test and model.

    Without `keys` it has the verdicts' tests, and a column for the p-value of `all_strict` if there is one.
    """
    tidy, strict = [], []
    for one in tested:
        for key in one.chosen(keys):
            tests = one.tests(key)
            for head in one.results if key == VERDICT else tests:
                result, test = one.results[head], tests.get(head)
                figures = (test.statistic, test.pvalue, test.reject) if test else (nan, nan, False)
                tidy.append((one.name, plain_text(head), key if keys else result.verdict.key, *figures))
                if keys is None:
                    usual = result.all_strict if result.verdict.is_conventional else None
                    strict.append((result.verdict.support or usual, result.all_strict))
    frame = pd.DataFrame(tidy, columns=["hypothesis", "model", "test", "statistic", "pvalue", "reject"])
    if any(exists for _, exists in strict):
        frame[f"{ALL_STRICT}_pvalue"] = [test.pvalue if test else nan for test, _ in strict]
    return frame


def _grid(block: TestBlock, foot: Foot, style: Style) -> Grid:
    """Lay out the hypotheses, the rows at the foot and the notes."""
    places = foot.places
    sections = (*block.sections(places.columns, style), *foot.sections(style))
    # Only statistics carry stars, so without them the legend has nothing to explain.
    if not any("statistic" in test.rows for one in block.tested for test in block.shown(one)):
        style = replace(style, stars={})
    words = {conclusion_word(result) for one in block.tested for result in one.results.values()}
    on_tests = [
        *[NOT_SUPPORTED_MEANING] * (block.shows_conclusions and NOT_SUPPORTED in words),
        *foot.definitions,
    ]
    notes = model_notes(
        places, block, style, errors_lead="Standard errors are ", on_tests=on_tests, on_foot=foot.notes()
    )
    grid = Grid(places.header(block.options.groups, style), sections, notes=notes)
    return places.arranged(grid, block.options, style)
