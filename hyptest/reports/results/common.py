"""The layout that every printed test shares: the verdict, what was tested, the statistics and the power."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from hyptest._phrases import listed, percent, yes_or_no
from hyptest.inference.results import TestResults
from hyptest.inference.single_test import TestResult
from hyptest.notes import Note, caveats_in, for_author
from hyptest.render import (
    Block,
    Bullets,
    Callout,
    Facts,
    Grid,
    Heading,
    Number,
    Paragraph,
    Row,
    Section,
    Strong,
    Style,
    Text,
    join,
)
from hyptest.reports.phrases import grouped, pvalue_in_brackets, unbroken
from hyptest.reports.results.power import summary_block

# A statistic below this is 0, apart from rounding.
_ROUNDED_ZERO = 1e-12
# Bounds that differ by less than this fraction would print as the same number.
_SAME_IN_PRINT = 1e-4


@dataclass(frozen=True)
class Wording:
    """The words that are particular to one kind of test, which `results_blocks` puts into its layout."""

    title: str
    subject: Text
    """A short description of the test, for a report's heading that starts with "Test 2: "."""
    summary: Text
    """The null in one line, for a report's table of verdicts."""
    facts: Mapping[str, Text]
    """The labelled lines that state the model, the null and the alternative."""
    rejected: str = "The data reject the null"
    """The start of the verdict if the test rejects. The significance level follows it."""
    not_rejected: str = "The data do not reject the null"
    """The start of the verdict if the test does not reject."""
    reservation: Text = "That does not show that the null is true."
    """The sentence that follows a failure to reject, and says what that does not mean."""
    remarks: tuple[Text, ...] = ()
    """Further sentences, which follow either verdict."""

    @classmethod
    def titled(cls, title: str, null: Text, facts: Mapping[str, Text]) -> "Wording":
        """Return the wording of a test that is known by its name, such as "Hausman test"."""
        return cls(title, title, (title, " (", null, ")"), facts)


def results_blocks(
    results: TestResults,
    wording: Wording,
    style: Style,
    details: Sequence[Block] = (),
    nothing_binds: bool = False,
) -> list[Block]:
    """Return what a test prints.

    The order is: the verdict and any reason to doubt it, what was tested, the statistics, other notes, the
    `details`, and the power if the test does not reject. If `nothing_binds` and every statistic is 0, one
    sentence replaces the table of statistics.
    """
    verdict = results.trusted
    notes = dict.fromkeys((*verdict.notes, *results.notes))
    caveats = caveats_in(notes)
    blocks: list[Block] = [
        Heading(wording.title),
        Callout(_conclusion(results, wording)),
        *_bullets(caveats),
        Facts(tuple(wording.facts.items())),
        _statistics(results, nothing_binds),
        *_bullets([note for note in notes if note not in caveats]),
        *details,
    ]
    if not verdict.reject and verdict.power and not math.isnan(verdict.reported.pvalue):
        unsaid = for_author(note for note in verdict.power.context.notes if note not in notes)
        if verdict.any_doubt and not verdict.doubt:  # The p-value is too large for the doubt to matter to it.
            unsaid.insert(0, verdict.any_doubt.for_author)
        blocks += [
            Heading("What the failure to reject is worth", 2),
            summary_block(verdict.power, style, unsaid),
        ]
    return blocks


def _conclusion(results: TestResults, wording: Wording) -> Text:
    """Return the verdict in words, with its level and p-value, followed by any remarks and doubts."""
    test = results.trusted.reported
    if math.isnan(test.pvalue):
        return (Strong(f"The {test.method.title} test gives no verdict"), ": see the notes.")
    lead = wording.rejected if test.reject else wording.not_rejected
    sentences: list[Text] = [
        (Strong(lead), f" at the {percent(results.alpha)} level ", pvalue_in_brackets(test), "."),
        "" if test.reject else wording.reservation,
        *wording.remarks,
        results.trusted.doubt.for_author if results.trusted.doubt else "",
    ]
    return join([sentence for sentence in sentences if sentence], " ")


def _statistics(results: TestResults, nothing_binds: bool) -> Block:
    """Return the table of the statistics, or the sentence that says that all of them are 0."""
    tests = list({**results.trusted.tests, **results.tests}.values())
    if nothing_binds and all(abs(test.statistic) < _ROUNDED_ZERO for test in tests):
        return Paragraph("Nothing binds: the estimates satisfy the null, so every test statistic is 0.")
    return _tests_grid(tests, results.invariance_matters)


def _bullets(notes: Sequence[Note]) -> list[Block]:
    """Return the notes as a bulleted list, or no block if there are none."""
    return [Bullets(tuple(for_author(notes)))] if notes else []


def _tests_grid(tests: Sequence[TestResult], shows_invariance: bool) -> Grid:
    """Return the table with each test's statistic, critical value, p-value and decision."""
    columns: dict[str, list[Text]] = {
        "Test": [test.method.title for test in tests],
        "Statistic": [Number(test.statistic) for test in tests],
        f"{percent(tests[0].alpha)} critical": [Number(test.critical_value) for test in tests],
    }
    pvalues: list[Text] = [Number(test.pvalue, "pvalue") for test in tests]
    if any(test.draws for test in tests):
        columns["Bootstrap p"] = [
            pvalue if test.draws else "n/a" for test, pvalue in zip(tests, pvalues, strict=True)
        ]
        columns["Analytic p"] = [Number(test.analytic_pvalue, "pvalue") for test in tests]
    else:
        columns["p-value"] = pvalues
    columns["Rejects"] = ["n/a" if math.isnan(test.pvalue) else yes_or_no(test.reject) for test in tests]
    note = _distributions_note(tests)
    if shows_invariance:
        columns["Invariant"] = [yes_or_no(test.invariant) for test in tests]
        note = (note, " An invariant test does not depend on units or on how the null is written.")
    rows = tuple(Row(cells) for cells in zip(*columns.values(), strict=True))
    return Grid((tuple(columns),), (Section(rows),), notes=(note,))


def _distributions_note(tests: Sequence[TestResult]) -> Text:
    """Return the note that names the tests' null distributions, with any Kodde-Palm bounds."""
    by_distribution = grouped((test.distribution.name, test) for test in tests)
    first = tests[0]

    def each(describe: Callable[[TestResult], Text]) -> Text:
        if len(by_distribution) == 1:
            return describe(first)
        parts: list[Text] = []
        for alike in by_distribution.values():
            is_rest = len(alike) > 1 and alike[-1] is tests[-1]
            names = "the others" if is_rest else listed([test.method.title for test in alike])
            parts.append((describe(alike[0]), f" for {names}"))
        return join(parts, ", ")

    note: Text = ("Null distribution: ", each(lambda test: unbroken(test.distribution.name)), ".")
    if not first.distribution.has_kodde_palm_bounds:
        return note
    if first.bounds and not math.isclose(*first.bounds, rel_tol=_SAME_IN_PRINT):
        note = (note, " Kodde-Palm bounds on the critical value: ", each(_bounds_text), ".")
    return note


def _bounds_text(test: TestResult) -> Text:
    """Return the bounds on a test's critical value as "[lower, upper]"."""
    assert test.bounds
    lower, upper = test.bounds
    return ("[", Number(lower), unbroken(", "), Number(upper), "]")
