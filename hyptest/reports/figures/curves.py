"""Which coefficients lie along a numeric axis: lags, the horizons of local projections, or levels."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hyptest.language import Parameter
from hyptest.language.factors import factors_of, labelled_factors, lag_of, number_in
from hyptest.language.levels import distinct_numbers, inferred_order, known_order
from hyptest.render import name_without_equation

# Fewer points do not make a curve, and more curves than this cannot be told apart.
_FEWEST_POINTS, _MOST_CURVES = 3, 6
_NUMBERED = re.compile(r"(\D*?)[ _=]*(-?[0-9]{1,3})")
# Names such as m1, m2, m3 number models and not periods, unless they start with one of these or count from 0.
_PERIOD = re.compile("|h|k|t|lp|horizon|lag|lead|period|day|week|month|quarter|year")

_Point = tuple[str, str, float]
"""A coefficient's axis, the name of its curve, and its place on the axis."""


@dataclass(frozen=True)
class Curve:
    """Coefficients that differ only in a number, such as the lags of one variable."""

    name: str
    """What the coefficients have in common. It is empty if the axis says it all."""
    axis: str
    places: dict[str, float]
    """The place of each coefficient on the axis, by its name."""
    has_band: bool
    reference: float | None = None
    """The omitted level, if it is known and numeric."""


def curves_of(parameters: Sequence[Parameter]) -> list[Curve]:
    """Return the curves that hold all these parameters, or none if they must be listed by name."""
    for read in (_horizons, _levels, _lags):
        curves = _joined(parameters, list(read(parameters)))
        fewest = 2 if read is _levels else _FEWEST_POINTS
        sizes = [len(curve.places) for curve in curves]
        if sum(sizes) == len(parameters) and len(sizes) <= _MOST_CURVES and min(sizes) >= fewest:
            return curves
    return _event_study(parameters)


def impulse_responses(parameters: Sequence[Parameter], response: str) -> list[Curve]:
    """Return what to plot by default: any distributed lags, or local projections' first unlagged regressor.

    Lags of the response are controls, and are left out.
    """
    slopes = [parameter for parameter in parameters if parameter.position]
    projections = _joined(slopes, list(_horizons(slopes)))
    if not (curves := sorted(projections, key=lambda curve: "lag(" in curve.name)[:1]):
        words = set(re.findall(r"\w+", response))
        slopes = [one for one in slopes if not (one.equation or one.variables <= words)]
        curves = _joined(slopes, list(_lags(slopes)))
    return [curve for curve in curves if curve.has_band][:_MOST_CURVES]


def _joined(parameters: Sequence[Parameter], points: Sequence[_Point | None]) -> list[Curve]:
    """Return the curves through these points, or none unless they share an axis and no place is repeated."""
    places: dict[tuple[str, str], dict[str, float]] = {}
    for parameter, point in zip(parameters, points, strict=True):
        if point:
            places.setdefault(point[:2], {})[parameter.name] = point[2]
    if len({axis for axis, _ in places}) > 1 or any(
        len({*own.values()}) < len(own) for own in places.values()
    ):
        return []
    return [Curve(name, axis, own, len(own) >= _FEWEST_POINTS) for (axis, name), own in places.items()]


def _periods(labels: Sequence[str]) -> dict[str, float]:
    """Return the number in each of labels such as h0, h1 and h2, or nothing unless they count periods."""
    found = [match for label in labels if (match := _NUMBERED.fullmatch(label))]
    words, numbers = {match[1].lower() for match in found}, {match[0]: float(match[2]) for match in found}
    counts_periods = len(words) == 1 and (_PERIOD.fullmatch(min(words)) or 0 in numbers.values())
    return numbers if counts_periods and len(found) == len(labels) else {}


def _horizons(parameters: Sequence[Parameter]) -> Iterator[_Point | None]:
    """Place each coefficient of a stack at the horizon in its fit's name."""
    horizons = _periods([parameter.equation or "" for parameter in parameters])
    for one in parameters:
        yield ("Horizon", name_without_equation(one), horizons[one.equation or ""]) if horizons else None


def _levels(parameters: Sequence[Parameter]) -> Iterator[_Point | None]:
    """Place each entry of a derived vector, and each of the margins, at its first numeric label."""
    for one in parameters:
        factors, point = labelled_factors(name_without_equation(one)), None
        labels = {factor: label for factor, _, label in factors if label is not None}
        for levels in (each for each in one.levels if each.axis and each.factor in labels):
            numbers = _periods(levels.labels)
            if all(
                (number := number_in(label)) is not None and number.is_finite() for label in levels.labels
            ):
                numbers = {label: float(number_in(label) or 0) for label in levels.labels}
            if numbers and point is None:
                others = [
                    f"{own}[{label}]" if label else own for own, _, label in factors if own != levels.factor
                ]
                name = ":".join([levels.factor] * (levels.factor != levels.axis) + others)
                curve = ".".join(filter(None, [one.equation, name]))
                point = (levels.axis, curve, numbers[labels[levels.factor]])
        yield point


def _lags(parameters: Sequence[Parameter]) -> Iterator[_Point | None]:
    """Place each coefficient at the lag of its lagged factor, or at 0 if it has none."""
    for one in parameters:
        factors = [(*lag_of(factor), level) for factor, level in factors_of(name_without_equation(one))]
        name = ":".join(variable + level for variable, _, level in factors)
        lags = {lag for _, lag, _ in factors if lag} or {0}
        yield ("Lag", ".".join(filter(None, [one.equation, name])), lags.pop()) if len(lags) == 1 else None


def _event_study(parameters: Sequence[Parameter]) -> list[Curve]:
    """Return one curve if the parameters differ only in the numeric level of one categorical factor."""
    names = [labelled_factors(name_without_equation(parameter)) for parameter in parameters]
    terms = {(one.equation, *(part[0] for part in name)) for one, name in zip(parameters, names, strict=True)}
    if len(terms) > 1:
        return []
    varying = [parts for parts in zip(*names, strict=True) if len(set(parts)) > 1]
    if len(varying) != 1:
        return []
    (factor, mark, _), labels = varying[0][0], [label or "" for _, _, label in varying[0]]
    known = [levels for levels in parameters[0].levels if f".{factor}".endswith(f".{levels.factor}")]
    order = known_order(known[0]) if known else inferred_order(factor, mark, labels)
    numbers = distinct_numbers(labels)
    if not (order.levels.has_dummies and numbers and all(number.is_finite() for number in numbers)):
        return []
    # This is None too if the reference has a coefficient of its own, or no name shows which level it is.
    everything = distinct_numbers([*labels, order.levels.reference or ""])
    if known and order.levels.reference not in (None, *labels) and not everything:
        return []  # A reference such as "never" has no place on the axis.
    reference = float(everything[-1]) if everything and everything[-1].is_finite() else None
    places = {one.name: float(number) for one, number in zip(parameters, numbers, strict=True)}
    return [Curve("", order.variable, places, has_band=False, reference=reference)]
