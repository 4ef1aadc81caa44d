"""Hypotheses by models."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.inference.statistics import NAMES
from hyptest.inference.table import Labels, Note, Stars, Table
from hyptest.models.arguments import percent
from hyptest.models.estimation import Estimation
from hyptest.models.foreign import as_estimation
from hyptest.render import Grid, Number, Row, Section, Style, Text, make_style, plain_text
from hyptest.reports.columns import Hypotheses, Tested, caveats, labelled, pvalue_note, run_tests, sources


def test_table(
    models: Any,
    hypotheses: Hypotheses,
    *,
    tests: str | Sequence[str] | None = None,
    power: bool = True,
    labels: Labels | None = None,
    digits: int | None = None,
    stars: Stars = True,
    caption: Note | None = None,
    label: str | None = None,
    notes: Note | Sequence[Note] = (),
    **options: Any,
) -> Table:
    """Each of `{label: hypothesis}` tested on each of `{label: fit}`.

    `tests` is "all" or keys such as ["lr", "wald"]; by default each fit's headline test.
    `power` adds the inverse power summaries. Other options, such as `alpha`, go to `test`.
    """
    style = make_style(labels, digits, stars)
    keys = (
        None
        if tests is None
        else list(NAMES)
        if tests == "all"
        else [tests]
        if isinstance(tests, str)
        else list(tests)
    )
    if keys is not None and not (keys and set(keys) <= set(NAMES)):
        raise ArgumentError(f'tests must be "all" or some of {", ".join(NAMES)}, not {tests!r}.')
    columns = {head: as_estimation(fit) for head, fit in labelled(models).items()}
    tested = run_tests(columns, hypotheses, options)
    if not tested:
        raise ArgumentError('There is no hypothesis to test. Pass a dict such as {"Signs": "b_price <= 0"}.')
    tidy = [
        (
            plain_text(one.label or one.title(Style())),
            plain_text(head),
            key,
            result[key].statistic,
            result[key].pvalue,
            result[key].reject,
        )
        for one in tested
        for head, result in zip(columns, one.results, strict=True)
        if result is not None
        for key in keys or [result.headline]
        if key in result
    ]
    frame = pd.DataFrame(tidy, columns=["hypothesis", "model", "test", "statistic", "pvalue", "reject"])
    return Table(
        frame,
        partial(_grid, columns, tested, keys, power),
        style,
        caption,
        label,
        notes,
        sources(list(columns.values()), tested),
    )


# Otherwise pytest collects it in users' test suites.
test_table.__test__ = False  # type: ignore[attr-defined]


def _grid(
    columns: dict[Text, Estimation],
    tested: Sequence[Tested],
    keys: Sequence[str] | None,
    power: bool,
    style: Style,
) -> Grid:
    sections = [
        Section((*one.rows(keys, style), *(_power_rows(one, style) if power else ())), one.title(style))
        for one in tested
    ]
    sizes = [Number(estimation.nobs, "count") if estimation.nobs else "" for estimation in columns.values()]
    if any(sizes):
        sections.append(Section((Row(("Observations", *sizes)),)))
    sentences: list[Text] = [pvalue_note(tested)]
    if power:
        sentences.append(
            "A power row gives the size of deviation from the restriction that a test at the "
            f"{percent(tested[0].first.alpha)} level detects with at least that probability (Andrews 1989)."
        )
    note = tuple(part for sentence in [*sentences, *caveats(tested)] for part in (" ", sentence))[1:]
    return Grid(
        (("", *columns),), tuple(sections), notes=(note, *([style.stars_legend()] if style.stars else []))
    )


def _power_rows(tested: Tested, style: Style) -> list[Row]:
    """A pattern may give each model its own restrictions, so rows are matched by name where they differ."""
    powers = [None if result is None else result.power for result in tested.results]
    by_position = len({len(power._space.names) for power in powers if power is not None}) == 1
    subjects: dict[object, Text] = {}
    sizes: dict[tuple[object, float, int], Number] = {}
    levels = 0.5, 1 - tested.first.alpha
    for column, power in enumerate(powers):
        for p in levels if power is not None else ():
            assert power is not None
            for row, size in enumerate(power.at(p).abs()):
                key = row if by_position else power._space.names[row]
                subjects.setdefault(key, power._space.show(row, style))
                sizes[key, p, column] = Number(size)
    return [
        Row(
            (
                f"Power {percent(p)}" if len(subjects) == 1 else (f"Power {percent(p)}: ", subject),
                *(sizes.get((key, p, column), "") for column in range(len(powers))),
            )
        )
        for key, subject in subjects.items()
        for p in levels
    ]
