"""Whether a test rules out the smallest deviation that matters."""

import math

import numpy as np

from hyptest._phrases import percent
from hyptest.inference.power.adequacy import PowerAssessment, SizeAssessment
from hyptest.render import (
    Block,
    Callout,
    Grid,
    Heading,
    Number,
    Row,
    Section,
    Strong,
    Style,
    Text,
)
from hyptest.reports.text.typeset import deviation_text


def adequacy_blocks(assessment: PowerAssessment, style: Style) -> list[Block]:
    function = assessment.function
    space, level = function.space, percent(function.high)
    rows = tuple(
        Row((deviation_text(space, case.row, style), Number(case.size), Number(case.power), _needed(case)))
        for case in assessment.cases
    )
    needed = "Sample needed, times" if function.setting.nobs is None else "Observations needed"
    note = f"The sample is the one needed for power {level}, with more data of the same kind."
    if len(space.kept) > 1:
        note += " Each row is for the worst case of the other restrictions."
    return [
        Heading("The smallest deviation that matters"),
        Callout(_answer(assessment, level)),
        Grid((("Restriction", "Size", "Power", needed),), (Section(rows),), notes=(note,)),
    ]


def _needed(case: SizeAssessment) -> Number | str:
    if not np.isfinite(case.ratio):
        return "unknown"
    return Number(case.ratio, digits=2) if case.nobs is None else Number(case.nobs, "count")


def _answer(assessment: PowerAssessment, level: str) -> Text:
    if assessment.function.setting.rejected:
        return (Strong("The test rejected the null"), ", so it rules out no deviation from it.")
    if assessment.ruled_out:
        return (
            Strong("The test rules out deviations of this size"),
            f": it would have detected them at least {level} of the time.",
        )
    hardest = assessment.hardest
    if not np.isfinite(hardest.ratio):
        remedy = "Its power does not stay high as the deviation grows."
    elif hardest.nobs is None:
        remedy = f"That would take a sample about {hardest.ratio:.3g} times as large."
    else:
        remedy = f"That would take about {hardest.nobs:,} observations."
    return (
        Strong("The test does not rule out deviations of this size"),
        f": its power may be as low as {math.floor(100 * assessment.least_power)}%. {remedy}",
    )
