"""What a family of tests prints."""

import math
from collections.abc import Callable, Sequence

from hyptest._phrases import listed, percent, yes_or_no
from hyptest.inference.c_alpha_alone import CAlphaFindings
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.results import AndersonRubinFindings, HypothesisResults, OneSidedFindings, TestResults
from hyptest.inference.single_test import TestResult
from hyptest.inference.specification.durbin_watson import DurbinWatsonResults
from hyptest.inference.specification.hausman import HausmanResults
from hyptest.inference.specification.overidentification import OveridResults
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
from hyptest.reports.phrases import pvalue_in_brackets, unbroken
from hyptest.reports.results.hypotheses import (
    c_alpha_wording,
    details,
    hypothesis_wording,
    one_sided_blocks,
    one_sided_wording,
    which_failed,
)
from hyptest.reports.results.power import summary_grid
from hyptest.reports.results.specification import (
    anderson_rubin_wording,
    durbin_watson_wording,
    hausman_wording,
    overid_wording,
)
from hyptest.reports.results.wording import Wording

# What rounding leaves of a statistic that is exactly 0.
ROUNDED_ZERO = 1e-12


def results_blocks(findings: TestResults, style: Style) -> list[Block]:
    """The verdict and any reason to doubt it, then what was tested, then the evidence."""
    wording, verdict = wording_of(findings, style), findings.verdict
    notes = dict.fromkeys((*verdict.notes, *findings.notes))
    caveats = caveats_in(notes)
    blocks: list[Block] = [
        Heading(wording.title),
        Callout(_conclusion(findings, wording, style)),
        *_bullets(caveats),
        Facts(tuple(wording.facts.items())),
        _tests(findings),
        *_bullets([note for note in notes if note not in caveats]),
    ]
    if isinstance(findings, HypothesisResults):
        blocks += [*one_sided_blocks(findings, style), *details(findings, style)]
    if not verdict.reject and verdict.power and not math.isnan(verdict.reported.pvalue):
        unsaid = for_author(note for note in verdict.power.setting.notes if note not in notes)
        blocks += [
            Heading("What the failure to reject is worth", 2),
            summary_grid(verdict.power, style, unsaid),
        ]
    return blocks


def _bullets(notes: Sequence[Note]) -> list[Block]:
    return [Bullets(tuple(for_author(notes)))] if notes else []


def _tests(findings: TestResults) -> Block:
    tests = list({**findings.verdict.tests, **findings.tests}.values())
    is_slack = isinstance(findings, HypothesisResults) and not findings.null.as_written.binds.any()
    if is_slack and all(abs(test.statistic) < ROUNDED_ZERO for test in tests):
        return Paragraph("Nothing binds: the estimates satisfy the null, so every test statistic is 0.")
    return tests_grid(tests, findings.invariance_matters)


def _conclusion(findings: TestResults, wording: Wording, style: Style) -> Text:
    headline = findings.verdict.reported
    if math.isnan(headline.pvalue):
        return (Strong(f"The {headline.method.title} test gives no verdict"), ": see the notes.")
    lead = wording.rejected if headline.reject else wording.not_rejected
    sequel: list[Text] = [] if headline.reject else [wording.reservation]
    if findings.verdict is not findings:
        usual = (
            "With weak instruments the usual test is not reliable ",
            pvalue_in_brackets(findings.reported),
            ".",
        )
        sequel = [usual] if headline.reject else [Wording.reservation, usual]
    elif isinstance(findings, HypothesisResults):
        if findings.disagreement:
            lead = lead if headline.reject else "Two tests disagree. Wolak's does not reject"
            sequel = [findings.disagreement.for_author]
        sequel.append(which_failed(findings, style))
    if findings.doubt:
        sequel.append(findings.doubt.for_author)
    verdict = (Strong(lead), f" at the {percent(findings.alpha)} level ", pvalue_in_brackets(headline), ".")
    return join([verdict, *filter(None, sequel)], " ")


# MERGED: The table of the tests of one null.

# Bounds that differ by less than this share print alike.
SAME_IN_PRINT = 1e-4


def tests_grid(tests: Sequence[TestResult], shows_invariance: bool) -> Grid:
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
    note = _distributions_note(tests)
    if shows_invariance:
        columns["Invariant"] = [yes_or_no(test.invariant) for test in tests]
        note = (note, " An invariant test does not depend on units or on how the null is written.")
    rows = tuple(Row(cells) for cells in zip(*columns.values(), strict=True))
    return Grid((tuple(columns),), (Section(rows),), notes=(note,))


def _distributions_note(tests: Sequence[TestResult]) -> Text:
    by_law: dict[str, list[TestResult]] = {}
    for test in tests:
        by_law.setdefault(test.distribution.name, []).append(test)
    first = tests[0]

    def each(describe: Callable[[TestResult], Text]) -> Text:
        if len(by_law) == 1:
            return describe(first)
        parts: list[Text] = []
        for alike in by_law.values():
            is_rest = len(alike) > 1 and alike[-1] is tests[-1]
            names = "the others" if is_rest else listed([test.method.title for test in alike])
            parts.append((describe(alike[0]), f" for {names}"))
        return join(parts, ", ")

    note: Text = ("Null distribution: ", each(lambda test: unbroken(test.distribution.name)), ".")
    if (
        isinstance(first.distribution, ChiBarDistribution) and first.distribution.tails
    ):  # The bounds are for cones.
        return note
    if first.bounds and not math.isclose(*first.bounds, rel_tol=SAME_IN_PRINT):
        note = (note, " Kodde-Palm bounds on the critical value: ", each(_bounds), ".")
    return note


def _bounds(test: TestResult) -> Text:
    assert test.bounds
    lower, upper = test.bounds
    return ("[", Number(lower), unbroken(", "), Number(upper), "]")


# MERGED: The wording of each kind of findings.


def wording_of(findings: TestResults, style: Style) -> Wording:
    match findings:
        case HypothesisResults():
            return hypothesis_wording(findings, style)
        case OneSidedFindings():
            return one_sided_wording(findings, style)
        case CAlphaFindings():
            return c_alpha_wording(findings, style)
        case AndersonRubinFindings():
            return anderson_rubin_wording(findings, style)
        case OveridResults():
            return overid_wording(findings, style)
        case HausmanResults():
            return hausman_wording(findings, style)
        case DurbinWatsonResults():
            return durbin_watson_wording(findings, style)
    raise TypeError(f"There is no wording for {type(findings).__name__}.")
