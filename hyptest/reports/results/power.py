"""What an inverse power function prints: the deviations from the null that a test can detect.

A deviation is a restriction's left side minus its right side. This module has the summary under a test, the
table of deviations by direction, and the answer to `rules_out`.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from hyptest._phrases import percent
from hyptest.errors import ArgumentError
from hyptest.inference.citations import ANDREWS
from hyptest.inference.power.detection import Detected, Detection, summary_of
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inverse import (
    Direction,
    Directions,
    PowerAssessment,
    PowerFunction,
    SizeAssessment,
    Transform,
)
from hyptest.inference.results import TestResults
from hyptest.inference.verdict_power import detectable
from hyptest.language import Parameter
from hyptest.notes import NoteKind, for_author, for_reader
from hyptest.render import (
    Block,
    Bullets,
    Callout,
    Grid,
    Heading,
    Number,
    Paragraph,
    Row,
    Section,
    Span,
    Strong,
    Style,
    Text,
)
from hyptest.reports.typesetting import (
    bound_and_sign,
    coefficient_formula,
    deviation_text,
    quantity_and_bound,
)

# The block under a test has a line for this many restrictions.
_MOST_IN_RESULT = 5
DIRECTION_TITLES = {"lowest": "Lowest power", "highest": "Highest power", "estimated": "As estimated"}
_SIDES = {0.0: "is", 1.0: "rises to", -1.0: "falls to"}
_NEVER = "never"
_WHY_NEVER = (
    f'"{_NEVER.capitalize()}" means that the test does not reject that often, however large the deviation.'
)


def verdict_power_blocks(results: TestResults, style: Style) -> list[Block]:
    """Return the short table of inverse power under a test, or a sentence on why it cannot be computed."""
    if (detection := detectable(results)) is None:
        return []
    detection = replace(detection, most=_MOST_IN_RESULT)
    if detection.failure:
        return [Paragraph(detection.failure)]
    grid = detection_grid(detection, style)
    notes = list(grid.notes)
    if any(note.kind is NoteKind.CAVEAT for note in detection.notes):
        notes.append("These figures are approximate: print the result's power to see why.")
    return [replace(grid, notes=(" ".join(map(str, notes)),) if notes else ())]


def power_blocks(power: PowerFunction, style: Style) -> list[Block]:
    """Return what an inverse power function prints: its summary, and Andrews' figures if they differ."""
    blocks: list[Block] = [Heading(f"Inverse power ({power.context.method})")]
    detection = summary_of(power)
    if detection.failure:
        return [*blocks, Paragraph(detection.failure)]
    grid = detection_grid(detection, style)
    blocks.append(replace(grid, notes=(*_how_to_read(power), *grid.notes, *for_author(detection.notes))))
    if power.at_alternative is not power.andrews:
        lead = (
            f"The method at(p) uses the approximation of {ANDREWS}, in which the standard errors are the "
            "same at every true value. It gives:"
        )
        blocks += [Paragraph(lead), detection_grid(replace(detection, is_approximate=True), style)]
    notes = for_author(note for note in power.notes if note not in detection.notes)
    return [*blocks, Bullets(tuple(notes))] if notes else blocks


def _how_to_read(power: PowerFunction) -> Iterator[str]:
    """Yield the sentences that explain the summary table."""
    yield "Values nearer to the hypothesis than those in the 50% column are missed more often than not."
    if not (power.context.rejected or power.context.other_test):
        yield f"The test did not reject, so it rules out values past the {percent(power.high_power)} column."
    if len(power.space.kept) > 1:
        proviso = ", provided that they hold" if power.normal.distribution.one_sided else ""
        yield f"Each figure is the worst case over the true values in the other restrictions{proviso}."


def detection_grid(detection: Detection, style: Style) -> Grid:
    """Return the table of the true values that a test would detect, with a column for each probability."""
    space, rows, notes = detection.power.space, [], []
    for line in detection.lines:
        name, shown = _as_shown(space, line, style)
        heading = ("if ", name, f" {_SIDES[shown.sign]}", " any value" * bool(np.isinf(line.sizes).all()))
        rows.append(Row((heading, *(_value_cell(shown, size) for size in line.sizes))))
        if line.errors:
            errors = (Number(error, brackets="()") if np.isfinite(error) else "" for error in line.errors)
            rows.append(Row(("", *errors), continues=True))
    if not detection.is_of_verdict:
        notes.append(
            f"These figures are for {detection.subject}; the reported test may need larger deviations."
        )
    elif detection.power.context.scheme and not detection.is_approximate:
        notes.append("These figures are for the bootstrap test, whose critical value varies between samples.")
    if any(np.isinf(line.sizes).any() for line in detection.lines):
        notes.append(_WHY_NEVER)
    if any(row.continues for row in rows):
        notes.append("Simulation standard errors are in parentheses.")
    if detection.most and len(space.summarised) > detection.most:
        notes.append(
            f"The {detection.most} restrictions nearest to rejection are shown, of {len(space.summarised)}."
        )
    header = (
        "Inverse power: the test rejects H0",
        *(f"{percent(p)} of the time" for p in detection.probabilities),
    )
    return Grid((header,), (Section(tuple(rows)),), notes=tuple(notes))


def _as_shown(space: Deviations, line: Detected, style: Style) -> tuple[Text, Detected]:
    """Return what a line measures, named as the table of estimates has it, and the line in its units."""
    subject, namespace = space.subjects[line.row], space.namespace
    if line.parameter is not None:
        return coefficient_formula(namespace, namespace.parameters.index(line.parameter), style), line
    if isinstance(subject, Parameter):
        return ("the difference in ", style.label(subject)), line
    among = [one for one in space.subjects if not isinstance(one, Parameter)]
    name, (bound, sign) = quantity_and_bound(subject, namespace, style, among)[0], bound_and_sign(subject)
    return name, replace(line, null_value=bound, sign=sign * line.sign)


def _value_cell(line: Detected, size: float) -> Text:
    """Return the true value, or the two values, at this distance from the hypothesis."""
    if not np.isfinite(size):
        return _NEVER
    if not (line.sign or line.null_value):
        return ("±", Number(size))
    values = [Number(line.null_value + sign * size, scale=size) for sign in (-1, 1)]
    return values[line.sign > 0] if line.sign else (values[0], " or ", values[1])


def size_cell(size: float) -> Number | str:
    """Return the size of a deviation as a cell, or "never" if the power never gets that high."""
    return Number(size) if np.isfinite(size) else _NEVER


def named_directions(power: PowerFunction, directions: Directions) -> dict[str, Direction]:
    """Return the user's `directions` as a dict from names to directions.

    The default is the directions of lowest and highest power and, if there is one, that of the estimate.
    """
    if directions is None:
        chosen = {"lowest": "lowest", "highest": "highest"}
        try:
            power.estimated_direction()
        except ArgumentError:
            return chosen
        return chosen | {"estimated": "estimated"}
    if _is_one_direction(directions):
        return {_direction_name(directions): directions}
    if not len(directions):
        raise ArgumentError("directions is empty. Give a list of directions, or leave it out.")
    if isinstance(directions, Mapping):
        return {str(name): direction for name, direction in directions.items()}
    return {_direction_name(one): one for one in directions}


def _is_one_direction(directions: object) -> bool:
    """Return whether the argument is a single direction, as opposed to a list or dict of directions."""
    if isinstance(directions, str) or not isinstance(directions, Collection):
        return True
    elements = directions.values() if isinstance(directions, Mapping) else directions
    return len(directions) > 0 and all(isinstance(element, Real) for element in elements)


def _direction_name(direction: Direction) -> str:
    """Return a name for a direction that the user did not name, such as "(1, -1)"."""

    def shown(value: object) -> str:
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    if isinstance(direction, str):
        return direction
    if isinstance(direction, Mapping):
        return ", ".join(f"{key}: {shown(value)}" for key, value in direction.items())
    return f"({', '.join(map(shown, np.asarray(direction, dtype=object).ravel()))})"


def direction_frame(
    power: PowerFunction, directions: Directions, levels: Sequence[float] | None, transform: Transform | None
) -> pd.DataFrame:
    """Return the deviations that the test detects, with a row for each direction and probability.

    The columns are the restrictions, then the Euclidean length and the sum of the row.
    """
    levels = (0.5, power.high_power) if levels is None else np.atleast_1d(levels).tolist()
    if not levels:
        raise ArgumentError("p is empty. Give the probabilities to show, such as [0.5, 0.95].")
    rows = {}
    for name, direction in named_directions(power, directions).items():
        for p in levels:
            deviation = power.at(p, direction, transform=transform).to_numpy()
            rows[name, p] = [*deviation, np.linalg.norm(deviation), sum(deviation.tolist())]
    index = pd.MultiIndex.from_tuples(list(rows), names=["direction", "p"])
    return pd.DataFrame(list(rows.values()), index=index, columns=[*power.space.names, "length", "sum"])


def direction_grid(power: PowerFunction, frame: pd.DataFrame, style: Style) -> Grid:
    """Return the printed table of a frame that `direction_frame` made."""
    count = len(power.space.names)
    rows, previous = [], None
    for (name, p), values in zip(frame.index, frame.to_numpy(), strict=True):
        head = "" if name == previous else DIRECTION_TITLES.get(name, name)
        rows.append(Row((head, percent(p), *map(size_cell, values)), continues=name == previous))
        previous = name
    restrictions: list[Text] = [deviation_text(power.space, row, style) for row in range(count)]
    header = (
        ("", "", Span("Deviation from", count), "", ""),
        ("Direction", "Power", *restrictions, "Length", "Sum"),
    )
    source = "by simulation" if power.is_simulated else f"by the method of {ANDREWS}"
    note = (
        "The deviation (left side minus right side) that a test at the "
        f"{percent(power.normal.alpha)} level detects with the given probability, {source}."
    )
    if power.at_alternative is not power.andrews:
        note += " It assumes the same standard errors at every deviation, so the true power can differ."
    if not power.is_simulated and power.normal.is_drawn:
        note += f" It is computed from {power.normal.chibar.draws:,} simulated estimates."
    notes = (
        note,
        *for_reader(power.context.caveats),
        *for_reader((*power.context.method_notes, *power.context.notes)),
    )
    return Grid(header, (Section(tuple(rows)),), caption="Inverse power by direction", notes=notes)


def adequacy_blocks(assessment: PowerAssessment, style: Style) -> list[Block]:
    """Return what `rules_out` prints: its answer, and each restriction's power and the sample size needed."""
    function, context = assessment.function, assessment.function.context
    space, level = function.space, percent(function.high_power)
    rows = tuple(
        Row(
            (
                deviation_text(space, case.row, style),
                Number(case.size),
                _power_cell(case),
                _sample_needed_cell(case),
            )
        )
        for case in assessment.cases
    )
    needed = "Sample needed, as a multiple" if context.nobs is None else "Observations needed"
    note = f"The last column is the sample that would give {level} power, with more data of the same kind."
    if context.clusters:
        groups = context.cluster_noun
        needed = f"{groups.capitalize()} needed"
        note = f"The last column is for {level} power. The sample now has {context.clusters:,} {groups}."
    if len(space.kept) > 1:
        note += " Each row is the worst case over the true values in the other restrictions."
    by_sign = [sentence for case in assessment.cases for sentence in _notes_on_signs(space, case)]
    of_claims = function.notes_at_alternative([case.row for case in assessment.cases])
    notes = (note, *by_sign, *for_author((*of_claims, *context.notes, *context.caveats)))
    return [
        Heading("The smallest deviation that matters"),
        Callout(_adequacy_answer(assessment, level)),
        Grid((("Restriction", "Size", "Power", needed),), (Section(rows),), notes=notes),
    ]


def _notes_on_signs(space: Deviations, case: SizeAssessment) -> list[str]:
    """Return a note if the power differs between the two signs of a deviation, or if a sign is impossible."""
    name, powers = space.names[case.row], list(case.by_sign.values())
    if missing := [f"{sign * case.size:g}" for sign, power in case.by_sign.items() if np.isnan(power)]:
        return [f"No parameter values were found that deviate from {name} by {' or '.join(missing)}."]
    if len({f"{power:.2f}" for power in powers}) == 1:
        return []
    positive, negative = powers
    return [f"For {name}, the power is {positive:.2f} at {case.size:g} and {negative:.2f} at {-case.size:g}."]


def _power_cell(case: SizeAssessment) -> Number | str:
    """Return the power against a deviation as a cell, which is blank if no such deviation exists."""
    return "" if np.isnan(case.power) else Number(case.power)


def _sample_needed_cell(case: SizeAssessment) -> Number | str:
    """Return the number of clusters or observations needed, or else their ratio to the present sample."""
    if not np.isfinite(case.ratio):
        return "" if np.isnan(case.power) else "unknown"
    count = case.clusters or case.nobs
    return Number(case.ratio, digits=2) if count is None else Number(count, "count")


def _adequacy_answer(assessment: PowerAssessment, level: str) -> Text:
    """Return the sentence that says whether the test rules out deviations of the size asked about."""
    context = assessment.function.context
    if context.rejected:
        return (Strong("The test rejected the null"), ", so it rules out no deviation from it.")
    if any(np.isnan(case.power) for case in assessment.cases):
        return (
            Strong("No parameter values were found with a deviation of this size"),
            ". Ask about a smaller one.",
        )
    subject = f"The {context.other_test or 'test'}"
    if assessment.ruled_out:
        return (
            Strong(f"{subject} rules out deviations of this size"),
            f": it would have detected them at least {level} of the time.",
        )
    # Rounding must not lift the power to the level that it misses.
    least = min(assessment.least_power, assessment.function.high_power - 0.001)
    return (
        Strong(f"{subject} does not rule out deviations of this size"),
        f": its power may be as low as {least:.1%}. "
        f"{_sample_needed_sentence(assessment.hardest, level, context.cluster_noun)}",
    )


def _sample_needed_sentence(case: SizeAssessment, level: str, groups: str) -> str:
    """Return the sentence on the sample needed for the power `level`. `groups` is the word for clusters."""
    if not np.isfinite(case.ratio):
        return f"No sample size was found that would raise it to {level}."
    if case.clusters:
        return (
            f"Raising it to {level} would take about {case.clusters:,} {groups} of the same size. "
            f"More observations in the same {groups} may not help."
        )
    if case.nobs is None:
        return f"Raising it to {level} would take a sample about {case.ratio:.3g} times as large."
    return f"Raising it to {level} would take about {case.nobs:,} observations."
