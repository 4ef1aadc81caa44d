"""An author's choices of labels, digits and significance stars."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Protocol

from hyptest._names import outside_brackets, split_factors, term_key, without_numpy
from hyptest.errors import ArgumentError
from hyptest.render.blocks import Digits, Formula, Group, Operator, Raw, Symbol, Text

_MOST_DIGITS = 15
"""A float holds no more decimal digits than this reliably."""
USUAL_STARS = (0.1, 0.05, 0.01)
"""As a default argument, it gives way to the stars of a report."""


class Named(Protocol):
    """A parameter. Only `equation` tells a system's `demand.price` from a column with a dot in its name."""

    @property
    def name(self) -> str: ...
    @property
    def equation(self) -> str | None: ...


def name_without_equation(parameter: Named) -> str:
    """The name without its equation, which other libraries join on with an underscore."""
    name, equation = parameter.name, parameter.equation
    is_prefixed = equation is not None and name.startswith((f"{equation}.", f"{equation}_"))
    return name[len(equation or "") + 1 :] if is_prefixed else name


class Labelling:
    """Each method gives None where no label applies."""

    def __init__(self, labels: Mapping[str, str | Raw], hides_code: bool = False) -> None:
        self._hides_code = hides_code
        self._exact = labels
        self._by_key = {term_key(name): label for name, label in labels.items()}

    def whole(self, name: str) -> str | Raw | None:
        return self._exact.get(name, self._by_key.get(term_key(name)))

    def term(self, term: str) -> Text | None:
        if (found := self.whole(term)) is not None:
            return found
        factors = [factor.strip() for factor in split_factors(term)]
        labels = [self._factor(factor) for factor in factors]
        if all(label is None for label in labels):
            return None
        return join([f if label is None else label for f, label in zip(factors, labels, strict=True)], " × ")

    def _factor(self, name: str) -> Text | None:
        if (found := self.whole(name)) is not None:
            return found
        for start in outside_brackets(name, r"(?=\[|::)"):
            level = _LEVEL.fullmatch(name, start)
            if level and (found := self._category(name[:start], level[0])):
                return join([found, _level_text(level[1] or level[2] or "")], ": ")
        return self._transformed(name) if name.endswith(")") else None

    def _category(self, variable: str, level: str) -> str | Raw | None:
        call = _CATEGORICAL.fullmatch(variable)
        column = call["quoted"] or call["bare"] if call else variable
        # Otherwise the brackets may be an index, as in `b[0]`.
        is_level = call is not None or level.startswith(("[T.", "::"))
        return self.whole(variable) or self.whole(column) or self._own_name(column if is_level else "")

    def _own_name(self, column: str) -> str | None:
        return column.strip("`") or None if self._hides_code else None

    def _transformed(self, call: str) -> Text | None:
        """The function stays in view: with a label for `price`, `log(price)` is still a logarithm."""
        if (power := _SQUARE_OR_CUBE.fullmatch(call)) and (
            found := self.whole(power[1]) or self._own_name(power[1])
        ):
            return join([found, "²" if power[2] == "2" else "³"], "")
        # A column called "GDP (real)" is a name, not a call.
        if not re.match(r"[\w.]+\(", call):
            return None
        call = without_numpy(call)
        parts: list[Text] = []
        end = 0
        for match in _VARIABLE.finditer(call):
            if (name := match["quoted"] or match["bare"]) and (found := self.whole(name)):
                parts += [call[end : match.start()], found]
                end = match.end()
        return join([*parts, call[end:]], "") if parts else None


@dataclass(frozen=True)
class Style:
    labels: Mapping[str, str | Raw] = field(default_factory=dict)
    digits: int | None = None
    stars: Mapping[str, float] = field(default_factory=dict)
    """Each symbol, and the threshold that a p-value must fall below to earn it."""
    stars_are_chosen: bool = False
    hides_code: bool = False
    """Levels and powers read as in a paper even with no label: `C(g)[T.a]` is "g: a"."""

    def within(self, outer: "Style") -> "Style":
        """The style of a table in a report. The table's own choices win."""
        starred = outer if outer.stars_are_chosen and not self.stars_are_chosen else self
        digits = outer.digits if self.digits is None else self.digits
        return Style({**outer.labels, **self.labels}, digits, starred.stars, starred.stars_are_chosen)

    def label(self, subject: str | Named) -> Text:
        """What the reader sees for a name or a parameter. It is a plain `str` unless a label is `Raw`."""
        if isinstance(subject, str):
            found = self._labelling.term(subject)
            return subject if found is None else found
        if subject.equation is None:
            return self.label(subject.name)
        if (found := self._labelling.whole(subject.name)) is not None:
            return found
        # The equation stays in view, or two equations' terms would look the same.
        parts = [self.label(subject.equation), self.term_label(subject)]
        return join(parts, ": ") if self.labels or self.hides_code else subject.name

    def term_label(self, parameter: Named) -> Text:
        """The label without the equation, for a row that stands under the equation's name."""
        if parameter.equation is None or self._labelling.whole(parameter.name) is not None:
            return self.label(parameter)
        return self.label(name_without_equation(parameter))

    def stars_for(self, pvalue: float) -> str:
        earned = [symbol for symbol, threshold in self.stars.items() if pvalue < threshold]
        return min(earned, key=self.stars.__getitem__, default="")

    def stars_legend(self) -> Text:
        """`* p < 0.1, ** p < 0.05`, or an empty string when stars are off."""
        parts: list[Text] = []
        for symbol, threshold in sorted(self.stars.items(), key=lambda pair: -pair[1]):
            layout = Group((Symbol("p"), Operator("<"), Digits(f"{threshold:g}")))
            parts += [", ", f"{symbol}\N{NO-BREAK SPACE}", Formula(layout, f"p < {threshold:g}")]
        return tuple(parts[1:]) or ""

    @cached_property
    def _labelling(self) -> Labelling:
        return Labelling(self.labels, self.hides_code)


def make_style(
    labels: Mapping[str, str | Raw] | None = None,
    digits: int | None = None,
    stars: bool | Sequence[float] | Mapping[str, float] | None = None,
) -> Style:
    """A Style from a user's arguments, checked."""
    chosen = stars is not None and stars is not USUAL_STARS
    return Style(_checked_labels(labels), _checked_digits(digits), _checked_stars(stars), chosen)


def _checked_labels(labels: object) -> dict[str, str | Raw]:
    if labels is None:
        return {}
    if not hasattr(labels, "items"):
        raise ArgumentError(
            f"labels are matched by name, so they must be a dict, not a {type(labels).__name__}. "
            'Write labels={"log(price)": "Log price"}.'
        )
    for name, label in labels.items():
        if not isinstance(name, str) or not isinstance(label, str | Raw):
            raise ArgumentError(
                f"labels has the entry {name!r}: {label!r}. Map each name to a string or to raw(...)."
            )
    return dict(labels.items())


def _checked_digits(digits: object) -> int | None:
    if digits is None:
        return None
    if isinstance(digits, bool) or not isinstance(digits, Integral) or not 0 <= int(digits) <= _MOST_DIGITS:
        raise ArgumentError(f"digits must be a whole number from 0 to {_MOST_DIGITS}, not {digits!r}.")
    return int(digits)


def _checked_stars(stars: object) -> dict[str, float]:
    if stars is None or isinstance(stars, bool):
        stars = USUAL_STARS if stars else ()
    if isinstance(stars, str) or not isinstance(stars, Iterable):
        raise ArgumentError(
            "stars must be True, False, thresholds such as [0.05, 0.01], "
            f'or a dict such as {{"+": 0.1, "*": 0.05}}, not {stars!r}.'
        )
    if not isinstance(stars, Mapping):
        return {"*" * rank: cut for rank, cut in enumerate(sorted(_thresholds(stars), reverse=True), 1)}
    if not all(isinstance(symbol, str) and symbol.strip() for symbol in stars):
        raise ArgumentError(f'The keys of stars must be symbols, as in {{"*": 0.05}}, not {list(stars)!r}.')
    return dict(zip(stars, _thresholds(stars.values()), strict=True))


def _thresholds(values: Iterable[object]) -> list[float]:
    thresholds: list[float] = []
    for value in values:
        if not isinstance(value, Real) or not 0 < float(value) < 1:
            raise ArgumentError(f"A threshold in stars must lie between 0 and 1, like 0.05, not {value!r}.")
        if float(value) in thresholds:
            raise ArgumentError(f"stars has the threshold {value} twice. Give each symbol its own.")
        thresholds.append(float(value))
    return thresholds


# MERGED: An author's labels, matched by name to terms and to the factors, levels and variables inside them.

_LEVEL = re.compile(r"\[(?:T\.)?(.*)\]|::(.+)", re.DOTALL)
_NUMERIC_LEVEL = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_CATEGORICAL = re.compile(r"(?:C|factor)\(\s*(?:`(?P<quoted>[^`]+)`|(?P<bare>[^,()]+?))\s*(?:,.*)?\)")
_SQUARE_OR_CUBE = re.compile(r"I\(\s*(`[^`]+`|[\w.]+)\s*(?:\^|\*\*)\s*([23])\s*\)")
# Strings are matched only to be passed over. A name before `(` is a function, and before `=` a keyword.
_VARIABLE = re.compile(
    r"""`(?P<quoted>[^`]+)`|"[^"]*"|'[^']*'|(?<![\w.])(?P<bare>[^\W\d][\w.]*)(?![\w.]|\s*\(|\s*=[^=])"""
)


def _level_text(level: str) -> str:
    """A number has a true minus sign, and a whole one no `.0`."""
    return level.replace("-", "−").removesuffix(".0") if _NUMERIC_LEVEL.fullmatch(level) else level


def join(parts: Sequence[Text], separator: str) -> Text:
    """A plain `str` if every part is one."""
    strings = [part for part in parts if isinstance(part, str)]
    if len(strings) == len(parts):
        return separator.join(strings)
    return tuple(piece for part in parts for piece in (separator, part))[1:]
