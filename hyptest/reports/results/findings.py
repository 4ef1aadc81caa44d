"""What a family of tests prints."""

import math
from collections.abc import Sequence

from hyptest._phrases import percent
from hyptest.inference.findings import Findings, HypothesisFindings
from hyptest.models.notes import Note, caveats_in, for_author
from hyptest.render import (
    Block,
    Bullets,
    Callout,
    Facts,
    Heading,
    Paragraph,
    Strong,
    Style,
    Text,
    join,
)
from hyptest.reports.results.details import details
from hyptest.reports.results.failures import which_failed
from hyptest.reports.results.power import summary_grid
from hyptest.reports.results.strictness import one_sided_blocks
from hyptest.reports.results.tests_grid import tests_grid
from hyptest.reports.results.wording import Wording
from hyptest.reports.results.wordings import wording_of
from hyptest.reports.text.phrases import cite

# What rounding leaves of a statistic that is exactly 0.
ROUNDED_ZERO = 1e-12


def findings_blocks(findings: Findings, style: Style) -> list[Block]:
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
    if isinstance(findings, HypothesisFindings):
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


def _tests(findings: Findings) -> Block:
    tests = list({**findings.verdict.tests, **findings.tests}.values())
    is_slack = isinstance(findings, HypothesisFindings) and not findings.null.as_written.binds.any()
    if is_slack and all(abs(test.statistic) < ROUNDED_ZERO for test in tests):
        return Paragraph("Nothing binds: the estimates satisfy the null, so every test statistic is 0.")
    return tests_grid(tests, findings.invariance_matters)


def _conclusion(findings: Findings, wording: Wording, style: Style) -> Text:
    headline = findings.verdict.reported
    if math.isnan(headline.pvalue):
        return (Strong(f"The {headline.method.title} test gives no verdict"), ": see the notes.")
    lead = wording.rejected if headline.reject else wording.not_rejected
    sequel: list[Text] = [] if headline.reject else [wording.reservation]
    if findings.verdict is not findings:
        usual = (
            "With weak instruments the usual test is not reliable ",
            cite(findings.reported),
            ".",
        )
        sequel = [usual] if headline.reject else [Wording.reservation, usual]
    elif isinstance(findings, HypothesisFindings):
        if findings.disagreement:
            lead = lead if headline.reject else "Two tests disagree. Wolak's does not reject"
            sequel = [findings.disagreement.for_author]
        sequel.append(which_failed(findings, style))
    if findings.doubt:
        sequel.append(findings.doubt.for_author)
    verdict = (Strong(lead), f" at the {percent(findings.alpha)} level ", cite(headline), ".")
    return join([verdict, *filter(None, sequel)], " ")
