"""The table of the tests of one null."""

import math
from collections.abc import Callable, Sequence

from hyptest._phrases import listed, percent, yes_or_no
from hyptest.inference.finding import Finding
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.render import (
    Grid,
    Number,
    Row,
    Section,
    Text,
    join,
)
from hyptest.reports.text.phrases import unbroken

# Bounds that differ by less than this share print alike.
SAME_IN_PRINT = 1e-4


def tests_grid(tests: Sequence[Finding], shows_invariance: bool) -> Grid:
    columns: dict[str, list[Text]] = {
        "Test": [test.method.title for test in tests],
        "Statistic": [Number(test.statistic) for test in tests],
        f"{percent(tests[0].alpha)} critical": [Number(test.critical_value) for test in tests],
    }
    pvalues: list[Text] = [Number(test.pvalue, "pvalue") for test in tests]
    if any(test.draws for test in tests):
        columns["Bootstrap p"] = pvalues
        columns["Analytic p"] = [Number(test.analytic_pvalue, "pvalue") for test in tests]
    else:
        columns["p-value"] = pvalues
    columns["Rejects"] = ["n/a" if math.isnan(test.pvalue) else yes_or_no(test.reject) for test in tests]
    note = _laws_note(tests)
    if shows_invariance:
        columns["Invariant"] = [yes_or_no(test.invariant) for test in tests]
        note = (note, " An invariant test does not depend on units or on how the null is written.")
    rows = tuple(Row(cells) for cells in zip(*columns.values(), strict=True))
    return Grid((tuple(columns),), (Section(rows),), notes=(note,))


def _laws_note(tests: Sequence[Finding]) -> Text:
    by_law: dict[str, list[Finding]] = {}
    for test in tests:
        by_law.setdefault(test.law.name, []).append(test)
    first = tests[0]

    def each(describe: Callable[[Finding], Text]) -> Text:
        if len(by_law) == 1:
            return describe(first)
        parts: list[Text] = []
        for alike in by_law.values():
            is_rest = len(alike) > 1 and alike[-1] is tests[-1]
            names = "the others" if is_rest else listed([test.method.title for test in alike])
            parts.append((describe(alike[0]), f" for {names}"))
        return join(parts, ", ")

    note: Text = ("Null distribution: ", each(lambda test: unbroken(test.law.name)), ".")
    if isinstance(first.law, ChiBarLaw) and first.law.tails:  # The bounds are for cones.
        return note
    if first.bounds and not math.isclose(*first.bounds, rel_tol=SAME_IN_PRINT):
        note = (note, " Kodde-Palm bounds on the critical value: ", each(_bounds), ".")
    return note


def _bounds(test: Finding) -> Text:
    assert test.bounds
    lower, upper = test.bounds
    return ("[", Number(lower), unbroken(", "), Number(upper), "]")
