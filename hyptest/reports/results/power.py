"""Inverse power as tables."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from hyptest._phrases import percent
from hyptest.errors import ArgumentError
from hyptest.inference.citations import (
    ANDREWS,
)
from hyptest.inference.power.inverse import Direction, Directions, PowerFunction, Transform
from hyptest.models.notes import for_author, for_reader
from hyptest.render import (
    Block,
    Bullets,
    Grid,
    Heading,
    Number,
    Paragraph,
    Row,
    Section,
    Span,
    Style,
    Text,
)
from hyptest.reports.text.typeset import deviation_text

MOST_ROWS = 20
TITLES = {"lowest": "Lowest power", "highest": "Highest power", "estimated": "As estimated"}
_SIDES = {0.0: "either sign", 1.0: "positive", -1.0: "negative"}


def power_blocks(power: PowerFunction, style: Style) -> list[Block]:
    notes = [Bullets(tuple(for_author(power.notes)))] if power.notes else []
    return [Heading(f"Inverse power ({power.setting.method})"), *summary_blocks(power, style), *notes]


def summary_blocks(power: PowerFunction, style: Style, more_notes: Sequence[str] = ()) -> list[Block]:
    """A closed form, unless the user asked for the simulated method."""
    rejected, simulated = power.setting.rejected, power.is_simulated
    titles = ("Low power", "High power") if rejected else ("Could not have seen", "Rules out")
    header = (("", "", *titles), ("Restriction", "Deviation", "sizes up to", "sizes from"))
    summarised = power.space.summarised
    rows = tuple(line for row in summarised[:MOST_ROWS] for line in _summary_rows(power, row, style))
    notes = ["Simulation standard errors in parentheses."] if simulated else []
    if len(summarised) > MOST_ROWS:
        notes.append(f"The first {MOST_ROWS} of {len(summarised)} restrictions: power.at(p) has them all.")
    if not simulated and power.normal.is_drawn and _is_bound(power):
        notes.append("The sizes are upper bounds: the test may see somewhat smaller deviations.")
    return [Paragraph(_lead(power)), Grid(header, (Section(rows),), notes=(*notes, *more_notes))]


def _is_bound(power: PowerFunction) -> bool:
    """The closed form is attained where every other restriction can be left slack."""
    law = power.normal.law
    return law.one_sided or law.equalities > 0


def _lead(power: PowerFunction) -> str:
    high = percent(power.high)
    lead = (
        "The test has low power against deviations that it would miss more often than not, and high power "
        f"against those that it would detect {high} of the time."
        if power.setting.rejected
        else f"The test rules out deviations that it would have detected {high} of the time. It is "
        "no evidence against those that it would have missed more often than not."
    )
    if len(power.space.kept) == 1:
        return lead
    proviso = ", provided that they hold" if power.normal.law.one_sided else ""
    return f"{lead} Each figure is for the worst case of the other restrictions{proviso}."


def _summary_rows(power: PowerFunction, row: int, style: Style) -> Iterator[Row]:
    space, simulated = power.space, power.is_simulated
    # The exact power of a two-sided test need not be symmetric.
    for side in space.signs(row) if simulated else (space.sides[row],):
        ray = power.curve.worst_case(row, side or 1.0)
        low, high = ray.reach(0.5), ray.reach(power.high)
        yield Row((deviation_text(space, row, style), _SIDES[side], _size(low.inner), _size(high.outer)))
        if simulated:
            errors = (
                Number(one.error, brackets="()") if np.isfinite(one.error) else "" for one in (low, high)
            )
            yield Row(("", "", *errors), continues=True)


def _size(size: float) -> Number | str:
    return Number(size) if np.isfinite(size) else "not reached"


def named_directions(power: PowerFunction, directions: Directions) -> dict[str, Direction]:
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
    """Rather than a list or dict of them."""
    if isinstance(directions, str) or not isinstance(directions, Collection):
        return True
    elements = directions.values() if isinstance(directions, Mapping) else directions
    return len(directions) > 0 and all(isinstance(element, Real) for element in elements)


def _direction_name(direction: Direction) -> str:
    def shown(value: object) -> str:
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    if isinstance(direction, str):
        return direction
    if isinstance(direction, Mapping):
        return ", ".join(f"{key}: {shown(value)}" for key, value in direction.items())
    return f"({', '.join(map(shown, np.asarray(direction, dtype=object).ravel()))})"


def by_direction(
    power: PowerFunction,
    directions: Directions,
    levels: Sequence[float] | None,
    transform: Transform | None,
) -> pd.DataFrame:
    levels = (0.5, power.high) if levels is None else np.atleast_1d(levels).tolist()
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
    count = len(power.space.names)
    rows, previous = [], None
    for (name, p), values in zip(frame.index, frame.to_numpy(), strict=True):
        head = "" if name == previous else TITLES.get(name, name)
        rows.append(Row((head, percent(p), *map(_size, values)), continues=name == previous))
        previous = name
    restrictions: list[Text] = [deviation_text(power.space, row, style) for row in range(count)]
    header = (
        ("", "", Span("Deviation from", count), "", ""),
        ("Direction", "Power", *restrictions, "Length", "Sum"),
    )
    note = (
        "The deviation (left side minus right side) that a test at the "
        f"{percent(power.normal.alpha)} level detects with the given probability: the "
        f"{power.setting.method} inverse power function of {ANDREWS}."
    )
    if not power.is_simulated and power.normal.is_drawn:
        note += f" It has no closed form here, and rests on {power.normal.chibar.draws:,} normal draws."
    notes = (note, *for_reader(power.setting.caveats), *for_reader(power.setting.notes))
    return Grid(header, (Section(tuple(rows)),), caption="Inverse power by direction", notes=notes)
