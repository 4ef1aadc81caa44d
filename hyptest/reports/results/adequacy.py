"""Whether a test rules out the smallest deviation that matters."""

import math

import numpy as np

from hyptest._phrases import percent
from hyptest.inference.power.adequacy import PowerAssessment, SizeAssessment
from hyptest.inference.power.deviations import Deviations
from hyptest.models.notes import for_author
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
from hyptest.reports.results.power import subject_of
from hyptest.reports.text.typeset import deviation_text


def adequacy_blocks(assessment: PowerAssessment, style: Style) -> list[Block]:
    function, setting = assessment.function, assessment.function.setting
    space, level = function.space, percent(function.high)
    rows = tuple(
        Row((deviation_text(space, case.row, style), Number(case.size), _power(case), _needed(case)))
        for case in assessment.cases
    )
    needed = "Sample needed, times" if setting.nobs is None else "Observations needed"
    note = f"The sample is the one needed for power {level}, with more data of the same kind."
    if setting.clusters:
        groups = setting.cluster_noun
        needed = f"{groups.capitalize()} needed"
        note = f"The {groups} are those needed for power {level}. There are {setting.clusters:,} now."
    if len(space.kept) > 1:
        note += " Each row is for the worst case of the other restrictions."
    by_sign = [sentence for case in assessment.cases for sentence in _on_signs(space, case)]
    of_claims = function.claim_notes([case.row for case in assessment.cases])
    notes = (note, *by_sign, *for_author((*of_claims, *setting.notes, *setting.caveats)))
    return [
        Heading("The smallest deviation that matters"),
        Callout(_answer(assessment, level)),
        Grid((("Restriction", "Size", "Power", needed),), (Section(rows),), notes=notes),
    ]


def _on_signs(space: Deviations, case: SizeAssessment) -> list[str]:
    name, powers = space.names[case.row], list(case.by_sign.values())
    if missing := [f"{sign * case.size:g}" for sign, power in case.by_sign.items() if np.isnan(power)]:
        return [f"No parameter values were found that deviate from {name} by {' or '.join(missing)}."]
    if len({f"{power:.2f}" for power in powers}) == 1:
        return []
    positive, negative = powers
    return [f"For {name}, the power is {positive:.2f} at {case.size:g} and {negative:.2f} at {-case.size:g}."]


def _power(case: SizeAssessment) -> Number | str:
    return "" if np.isnan(case.power) else Number(case.power)


def _needed(case: SizeAssessment) -> Number | str:
    if not np.isfinite(case.ratio):
        return "" if np.isnan(case.power) else "unknown"
    count = case.clusters or case.nobs
    return Number(case.ratio, digits=2) if count is None else Number(count, "count")


def _answer(assessment: PowerAssessment, level: str) -> Text:
    setting = assessment.function.setting
    if setting.rejected:
        return (Strong("The test rejected the null"), ", so it rules out no deviation from it.")
    if any(np.isnan(case.power) for case in assessment.cases):
        return (
            Strong("No parameter values were found with a deviation of this size"),
            ". Ask about a smaller one.",
        )
    subject = subject_of(setting)
    if assessment.ruled_out:
        return (
            Strong(f"{subject} rules out deviations of this size"),
            f": it would have detected them at least {level} of the time.",
        )
    return (
        Strong(f"{subject} does not rule out deviations of this size"),
        f": its power may be as low as {math.floor(100 * assessment.least_power)}%. "
        f"{_remedy(assessment.hardest, level, setting.cluster_noun)}",
    )


def _remedy(case: SizeAssessment, level: str, groups: str) -> str:
    if not np.isfinite(case.ratio):
        return f"Its power does not reach {level} and stay there as the deviation grows."
    if case.clusters:
        return (
            f"That would take about {case.clusters:,} {groups} of the same size. "
            f"More rows in the same {groups} may not help."
        )
    if case.nobs is None:
        return f"That would take a sample about {case.ratio:.3g} times as large."
    return f"That would take about {case.nobs:,} observations."
