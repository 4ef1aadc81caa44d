"""Inverse power as tables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.models.arguments import percent
from hyptest.render import Block, Grid, Number, Paragraph, Row, Section, Span, Style, Text

if TYPE_CHECKING:
    from hyptest.inference.power.inverse import Direction, InversePower, Transform

_SIDES = {0.0: "either sign", 1.0: "positive", -1.0: "negative"}


def summary_blocks(power: "InversePower", style: Style) -> list[Block]:
    space, high = power._space, 1 - power._normal.alpha
    simulated, rejected = power._curve is not power._normal, power._setting.rejected
    rows = []
    for row in space.free:
        # The exact power of a two-sided test need not be symmetric.
        for side in (1.0, -1.0) if simulated and not space.sides[row] else (space.sides[row],):
            ray = power._curve.worst_case(row, side or 1.0)
            low, top = ray.reach(0.5), ray.reach(high)
            rows.append(Row((space.show(row, style), _SIDES[side], Number(low.inner), Number(top.outer))))
            if simulated:
                rows.append(
                    Row(
                        ("", "", Number(low.error, brackets="()"), Number(top.error, brackets="()")),
                        continues=True,
                    )
                )
    header = (
        (
            "",
            "",
            "Low power" if rejected else "Could not have seen",
            "High power" if rejected else "Rules out",
        ),
        ("Restriction", "Deviation", "sizes up to", "sizes from"),
    )
    worst = " Each figure is for the worst case of the other restrictions." if len(space.kept) > 1 else ""
    lead = (
        "The test has low power against deviations that it would miss more often than not, and high power "
        f"against those that it would detect {percent(high)} of the time."
        if rejected
        else f"The test rules out deviations that it would have detected {percent(high)} of the time. It is "
        "no evidence against those that it would have missed more often than not."
    )
    notes = ("Simulation standard errors in parentheses.",) if simulated else ()
    return [Paragraph(lead + worst), Grid(header, (Section(tuple(rows)),), notes=notes)]


def named_directions(
    power: "InversePower", directions: "Sequence[Direction] | Mapping[str, Direction] | None"
) -> "dict[str, Direction]":
    if isinstance(directions, Mapping):
        return {str(name): direction for name, direction in directions.items()}
    if directions is not None:
        return {
            _direction_name(one): one for one in ([directions] if isinstance(directions, str) else directions)
        }
    chosen = {"lowest": "lowest", "highest": "highest"}
    try:
        power._normal.ray(power._direction("estimated"))
    except ArgumentError:  # The estimate lies inside the null.
        return chosen
    return chosen | {"estimated": "estimated"}


def _direction_name(direction: "Direction") -> str:
    if isinstance(direction, str):
        return direction
    if isinstance(direction, Mapping):
        return ", ".join(f"{key}: {value}" for key, value in direction.items())
    return (
        "("
        + ", ".join(
            f"{value:.4g}" if isinstance(value, float) else str(value)
            for value in np.ravel(direction).tolist()
        )
        + ")"
    )


def by_direction(
    power: "InversePower",
    directions: "Sequence[Direction] | Mapping[str, Direction] | None",
    levels: Sequence[float] | None,
    transform: "Transform | None",
) -> pd.DataFrame:
    levels = (0.5, 1 - power._normal.alpha) if levels is None else np.atleast_1d(levels).tolist()
    rows = {}
    for name, direction in named_directions(power, directions).items():
        vector = power._direction(direction)
        for p in levels:
            deviation = power.at(p, vector, transform=transform).to_numpy()
            rows[name, p] = [*deviation, np.linalg.norm(deviation), deviation.sum()]
    index = pd.MultiIndex.from_tuples(list(rows), names=["direction", "p"])
    return pd.DataFrame(list(rows.values()), index=index, columns=[*power._space.names, "length", "sum"])


def direction_grid(power: "InversePower", frame: pd.DataFrame, style: Style) -> Grid:
    count = len(power._space.names)
    titles = {"lowest": "Lowest power", "highest": "Highest power", "estimated": "Estimated"}
    rows, previous = [], None
    for (name, p), values in zip(frame.index, frame.to_numpy(), strict=True):
        head = "" if name == previous else titles.get(name, name)
        rows.append(Row((head, percent(p), *map(Number, values)), continues=name == previous))
        previous = name
    restrictions: list[Text] = [power._space.show(row, style) for row in range(count)]
    header = (
        ("", "", Span("Deviation from", count), "", ""),
        ("Direction", "Power", *restrictions, "Length", "Sum"),
    )
    note = (
        f"The deviation (left side minus right side) that a test at the {percent(power._normal.alpha)} level "
        f"detects with the given probability: the {power._setting.method} inverse power function of Andrews (1989)."
    )
    return Grid(header, (Section(tuple(rows)),), caption="Inverse power by direction", notes=(note,))
