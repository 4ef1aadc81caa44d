"""Hypotheses by models."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any

import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.inference.statistics import NAMES
from hyptest.inference.table import Labels, Note, Stars, Table
from hyptest.inference.testing import test
from hyptest.inference.typeset import typeset
from hyptest.models.arguments import percent
from hyptest.models.fit import Fit
from hyptest.models.foreign import as_estimation
from hyptest.render import (
    USUAL_STARS,
    Grid,
    Number,
    Row,
    Section,
    Style,
    Text,
    indented,
    make_style,
    plain_text,
)
from hyptest.reports.columns import Columns, header, labelled
from hyptest.reports.notes import on_errors, on_estimators, on_fits, on_tests, table_notes
from hyptest.reports.tested import Hypotheses, Tested, results_of, run_tests

# Beyond this many restrictions, the power rows give only the largest deviation.
_MOST_POWER_ROWS = 6


def test_table(
    models: Any,
    hypotheses: Hypotheses,
    *,
    tests: str | Sequence[str] | None = None,
    power: bool = True,
    labels: Labels | None = None,
    digits: int | None = None,
    stars: Stars = USUAL_STARS,
    caption: Note | None = None,
    label: str | None = None,
    notes: Note | Sequence[Note] = (),
    **options: Any,
) -> Table:
    """Each of `{label: hypothesis}` tested on each of `{label: fit}`.

    `tests` is "all" or keys such as ["lr", "wald"]; by default each fit's headline test.
    `power` adds the inverse power summaries. Other options, such as `alpha`, go to `test`.
    """
    style, keys = make_style(labels, digits, stars), _keys(tests)
    known = list(signature(test).parameters)[2:]
    if unknown := [name for name in options if name not in known]:
        raise ArgumentError(f"test_table has no option {unknown[0]}=. It passes on {', '.join(known)}.")
    columns = {head: as_estimation(fit) for head, fit in labelled(models).items()}
    tested = run_tests(columns, hypotheses, options)
    if not tested:
        raise ArgumentError('There is no hypothesis to test. Pass a dict such as {"Signs": "b_price <= 0"}.')
    for one in tested:
        if not one.chosen(keys):
            raise ArgumentError(
                f"No model has a valid test among {tests!r} of {_name(one)}. "
                f"Leave tests= out, or choose from {', '.join(one.first)}."
            )
    sources = [*map(Fit, columns.values()), *results_of(tested), *([tested[0].first.power] if power else [])]
    build = partial(_grid, columns, tested, keys, power)
    return Table(_frame(tested, keys), build, style, caption, label, notes, sources)


# Otherwise pytest collects it in users' test suites.
test_table.__test__ = False  # type: ignore[attr-defined]


def _keys(tests: object) -> list[str] | None:
    if tests is None:
        return None
    keys: list[Any] = (
        list(NAMES) if tests == "all" else list(tests) if isinstance(tests, list | tuple) else [tests]
    )
    if not keys or not all(isinstance(key, str) and key in NAMES for key in keys):
        raise ArgumentError(f'tests must be "all" or some of {", ".join(NAMES)}, not {tests!r}.')
    # Kuhn-Tucker is the Lagrange multiplier test of inequalities, so either key asks for both.
    return list(
        dict.fromkeys(one for key in keys for one in (["lm", "kt"] if key in ("lm", "kt") else [key]))
    )


def _name(tested: Tested) -> str:
    return plain_text(tested.label or tested.statement(Style()))


def _frame(tested: Sequence[Tested], keys: Sequence[str] | None) -> pd.DataFrame:
    tidy = []
    for one in tested:
        for chosen in one.chosen(keys):
            for head, key in chosen.items():
                outcome = one.results[head][key]
                tidy.append(
                    (_name(one), plain_text(head), key, outcome.statistic, outcome.pvalue, outcome.reject)
                )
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
    if any(sizes):
        sections.append(Section((Row((style.label("Observations"), *sizes)),)))
    lacks_some = any(len(chosen) < len(one.results) for one in tested for chosen in one.chosen(keys))
    sentences = [
        on_estimators(columns),
        on_errors(columns, "Standard errors are "),
        *on_fits(columns),
        *on_tests(tested, style),
        "A statistic is left out where it is not valid." if lacks_some else "",
        _on_power(tested[0].first.alpha) if power else "",
    ]
    return Grid(header(columns, style), tuple(sections), notes=table_notes(sentences, style))


def _on_power(alpha: float) -> str:
    return (
        f"Inverse power is the size of deviation from a restriction that a {percent(alpha)} test detects "
        "with the stated probability (Andrews 1989)."
    )


def _power(columns: Columns, tested: Tested, style: Style) -> list[Row]:
    def row(heading: Text, sizes: Mapping[Text, float], continues: bool = False) -> Row:
        return Row((heading, *(Number(sizes[head]) if head in sizes else "" for head in columns)), continues)

    rows, alpha = [], tested.first.alpha
    for p in [level for level in dict.fromkeys([0.5, 1 - alpha]) if level > alpha]:
        heading = f"Inverse power, {percent(p)}"
        sizes = {head: result.power.at(p).abs().tolist() for head, result in tested.results.items()}
        count = max(map(len, sizes.values()))
        if not (tested.is_uniform and 1 < count <= _MOST_POWER_ROWS):
            largest = {head: max(own) for head, own in sizes.items()}
            rows.append(row(indented(heading if count == 1 else f"{heading} (largest)"), largest))
            continue
        rows.append(row(indented(heading), {}))
        null = tested.first._null
        for index, restriction in enumerate(null.hypothesis.restrictions):
            subject = indented(typeset(restriction, null.estimation.namespace, style), 2)
            rows.append(row(subject, {head: own[index] for head, own in sizes.items()}, continues=True))
    return rows
