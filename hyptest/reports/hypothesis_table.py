"""Hypotheses by models."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any

import pandas as pd

from hyptest._phrases import percent
from hyptest.errors import ArgumentError
from hyptest.inference.plan import NAMES
from hyptest.inference.power.inverse import InversePower
from hyptest.inference.results.table import Labels, Note, Stars, Table
from hyptest.inference.results.typeset import typeset
from hyptest.inference.testing import test
from hyptest.models.fitted.fit import Fit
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
from hyptest.reports.columns import Columns, fixed_effect_rows, header, labelled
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
    counts = [Row((style.label("Observations"), *sizes))] if any(sizes) else []
    sections.append(Section((*fixed_effect_rows(columns, style), *counts)))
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

    rows, alpha, null = [], tested.first.alpha, tested.first._null
    for p in [level for level in dict.fromkeys([0.5, 1 - alpha]) if level > alpha]:
        heading = f"Inverse power, {percent(p)}"
        sizes = {head: _sizes(result.power, p) for head, result in tested.results.items()}
        indices = sorted({index for own in sizes.values() for index in own})
        is_single = all(len(result._null.written) == 1 for result in tested.results.values())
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


def _sizes(power: InversePower, p: float) -> dict[int, float]:
    """By restriction, leaving out those that others imply."""
    deviations = power.at(p).abs().tolist()
    return {index: deviations[index] for index in power._space.summarised}
