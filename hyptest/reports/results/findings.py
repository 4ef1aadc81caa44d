"""What a family of tests prints."""

import math

from hyptest._phrases import percent
from hyptest.inference.findings import Findings, HypothesisFindings
from hyptest.models.notes import for_author
from hyptest.render import (
    Block,
    Bullets,
    Callout,
    Facts,
    Heading,
    Strong,
    Style,
    Text,
    join,
)
from hyptest.reports.results.details import details
from hyptest.reports.results.failures import which_failed
from hyptest.reports.results.power import summary_blocks
from hyptest.reports.results.tests_grid import tests_grid
from hyptest.reports.results.wording import Wording
from hyptest.reports.results.wordings import wording_of
from hyptest.reports.text.phrases import cite


def findings_blocks(findings: Findings, style: Style) -> list[Block]:
    wording, verdict = wording_of(findings, style), findings.verdict
    notes = tuple(for_author(dict.fromkeys((*verdict.notes, *findings.notes))))
    blocks: list[Block] = [
        Heading(wording.title),
        Facts(tuple(wording.facts.items())),
        Callout(_conclusion(findings, wording, style)),
        tests_grid(list({**verdict.tests, **findings.tests}.values()), findings.invariance_matters),
    ]
    if isinstance(findings, HypothesisFindings):
        blocks += details(findings, style)
    if not verdict.reject and verdict.power and not math.isnan(verdict.headline.pvalue):
        summary = summary_blocks(verdict.power, style, for_author(verdict.power.setting.notes))
        blocks += [Heading("What the failure to reject is worth", 2), *summary]
    return [*blocks, Heading("Notes", 2), Bullets(notes)] if notes else blocks


def _conclusion(findings: Findings, wording: Wording, style: Style) -> Text:
    headline = findings.verdict.headline
    if math.isnan(headline.pvalue):
        return (Strong(f"The {headline.method.title} test gives no verdict"), ": see the notes.")
    lead = wording.rejected if headline.reject else wording.not_rejected
    sequel: list[Text] = [] if headline.reject else [wording.reservation]
    if findings.verdict is not findings:
        usual = ("The instruments are weak, so the usual test is not reliable ", cite(findings.headline), ".")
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
