"""The user's choices of labels, digits and significance stars, and how labels are matched to names."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Protocol

from hyptest._names import MARKS, outside_brackets, split_factors, term_key, without_numpy
from hyptest.errors import ArgumentError
from hyptest.render.blocks import Digits, Formula, Group, Operator, Raw, Symbol, Text

_MOST_DIGITS = 15
"""A float holds no more decimal digits than this reliably."""
USUAL_STARS = (0.1, 0.05, 0.01)
"""The default thresholds. When they come from a default argument, a report's own stars override them."""


_LEVEL = re.compile(r"\[(?:T\.)?(.*)\]|::(.+)", re.DOTALL)
_NUMERIC_LEVEL = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_CATEGORICAL = re.compile(r"(?:C|factor)\(\s*(?:`(?P<quoted>[^`]+)`|(?P<bare>[^,()]+?))\s*(?:,.*)?\)")
_SQUARE_OR_CUBE = re.compile(rf"I\(\s*(`[^`]+`|[\w.{MARKS}]+)\s*(?:\^|\*\*)\s*([23])\s*\)")
# Strings are matched only to be passed over. A name before `(` is a function, and before `=` a keyword.
_VARIABLE = re.compile(
    r"""`(?P<quoted>[^`]+)`|"[^"]*"|'[^']*'|"""
    rf"(?<![\w.{MARKS}])(?P<bare>[^\W\d][\w.{MARKS}]*)(?![\w.{MARKS}]|\s*\(|\s*=[^=])"
)


class Named(Protocol):
    """A parameter. Its `equation` tells a system's `demand.price` from a column with a dot in its name."""

    @property
    def name(self) -> str: ...
    @property
    def equation(self) -> str | None: ...


def name_without_equation(parameter: Named) -> str:
    """Return a parameter's name without its prefix `equation.`, or other libraries' `equation_`."""
    name, equation = parameter.name, parameter.equation
    is_prefixed = equation is not None and name.startswith((f"{equation}.", f"{equation}_"))
    return name[len(equation or "") + 1 :] if is_prefixed else name


@dataclass(frozen=True)
class Style:
    """The labels, number of decimals and significance stars of a table or report."""

    labels: Mapping[str, str | Raw] = field(default_factory=dict)
    digits: int | None = None
    stars: Mapping[str, float] = field(default_factory=dict)
    """Each symbol, and the threshold that a p-value must fall below to earn it."""
    stars_are_chosen: bool = False
    """Whether the user chose the stars, or left the default."""
    hides_code: bool = False
    """Whether levels and powers read as in a paper even with no label: `C(g)[T.a]` as "g: a"."""
    marks_coefficients: bool = True
    """Whether a hypothesis in plain text has `b[x]` for a coefficient. A DataFrame's labels have `x`."""

    def within(self, outer: "Style") -> "Style":
        """Return the style of this table inside a report styled `outer`. The table's own choices win."""
        starred = outer if outer.stars_are_chosen and not self.stars_are_chosen else self
        digits = outer.digits if self.digits is None else self.digits
        return Style({**outer.labels, **self.labels}, digits, starred.stars, starred.stars_are_chosen)

    def label(self, subject: str | Named) -> Text:
        """Return the text to print for a name or a parameter. It is a `str` unless a label is `Raw`."""
        if isinstance(subject, str):
            found = self._matcher.term(subject)
            return subject if found is None else found
        if subject.equation is None:
            return self.label(subject.name)
        if (found := self._matcher.whole(subject.name)) is not None:
            return found
        # The equation stays in view, or two equations' terms would look the same.
        parts = [self.label(subject.equation), self.term_label(subject)]
        return join(parts, ": ") if self.labels or self.hides_code else subject.name

    def term_label(self, parameter: Named) -> Text:
        """Return a parameter's label without its equation, for a row under the equation's name."""
        if parameter.equation is None or self._matcher.whole(parameter.name) is not None:
            return self.label(parameter)
        return self.label(name_without_equation(parameter))

    def stars_for(self, pvalue: float) -> str:
        """Return the symbol of the smallest threshold that the p-value is below, or "" if there is none."""
        earned = [symbol for symbol, threshold in self.stars.items() if pvalue < threshold]
        return min(earned, key=self.stars.__getitem__, default="")

    def stars_legend(self) -> Text:
        """Return a legend such as `* p < 0.1, ** p < 0.05`, or an empty string when stars are off."""
        parts: list[Text] = []
        for symbol, threshold in sorted(self.stars.items(), key=lambda pair: -pair[1]):
            layout = Group((Symbol("p"), Operator("<"), Digits(f"{threshold:g}")))
            parts += [", ", f"{symbol}\N{NO-BREAK SPACE}", Formula(layout, f"p < {threshold:g}")]
        return tuple(parts[1:]) or ""

    @cached_property
    def _matcher(self) -> "_LabelMatcher":
        return _LabelMatcher(self.labels, self.hides_code)


def make_style(
    labels: Mapping[str, str | Raw] | None = None,
    digits: int | None = None,
    stars: bool | Sequence[float] | Mapping[str, float] | None = None,
) -> Style:
    """Check the user's `labels`, `digits` and `stars`, and return them as a `Style`."""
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
    """Return the threshold of each symbol, from a `stars` that is a bool, a list or a dict."""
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
    """Return the thresholds as floats, checking that they are distinct and lie between 0 and 1."""
    thresholds: list[float] = []
    for value in values:
        if not isinstance(value, Real) or not 0 < float(value) < 1:
            raise ArgumentError(f"A threshold in stars must lie between 0 and 1, like 0.05, not {value!r}.")
        if float(value) in thresholds:
            raise ArgumentError(f"stars has the threshold {value} twice. Give each symbol its own.")
        thresholds.append(float(value))
    return thresholds


class _LabelMatcher:
    """Matches the user's labels to terms, and to the factors, levels and variables inside them.

    Each method returns None where no label applies.
    """

    def __init__(self, labels: Mapping[str, str | Raw], hides_code: bool = False) -> None:
        self._hides_code = hides_code
        self._exact = labels
        self._by_key = {term_key(name): label for name, label in labels.items()}

    def whole(self, name: str) -> str | Raw | None:
        """Return the label given for this whole name, however it is spaced or its factors are ordered."""
        return self._exact.get(name, self._by_key.get(term_key(name)))

    def term(self, term: str) -> Text | None:
        """Return a term's own label, or else the labels of its factors joined by a multiplication sign."""
        if (found := self.whole(term)) is not None:
            return found
        factors = [factor.strip() for factor in split_factors(term)]
        labels = [self._factor(factor) for factor in factors]
        if all(label is None for label in labels):
            return None
        return join([f if label is None else label for f, label in zip(factors, labels, strict=True)], " × ")

    def _factor(self, name: str) -> Text | None:
        """Return the label of one factor of a term: a variable, a level or a transformed variable."""
        if (found := self.whole(name)) is not None:
            return found
        for start in outside_brackets(name, r"(?=\[|::)"):
            level = _LEVEL.fullmatch(name, start)
            if level and (found := self._category(name[:start], level[0])):
                return join([found, _level_text(level[1] or level[2] or "")], ": ")
        return self._transformed(name) if name.endswith(")") else None

    def _category(self, variable: str, level: str) -> str | Raw | None:
        """Return the label of the categorical variable that precedes `level` in a name."""
        call = _CATEGORICAL.fullmatch(variable)
        column = call["quoted"] or call["bare"] if call else variable
        # Without one of these signs of a level, the brackets may be an index, as in `b[0]`.
        is_level = call is not None or level.startswith(("[T.", "::"))
        return self.whole(variable) or self.whole(column) or self._own_name(column if is_level else "")

    def _own_name(self, column: str) -> str | None:
        """Return a column's name to serve as its label, if the style hides formula code."""
        return column.strip("`") or None if self._hides_code else None

    def _transformed(self, call: str) -> Text | None:
        """Return a call with the variables inside it labelled: `log(price)` becomes `log(Price)`."""
        if (power := _SQUARE_OR_CUBE.fullmatch(call)) and (
            found := self.whole(power[1]) or self._own_name(power[1])
        ):
            return join([found, "²" if power[2] == "2" else "³"], "")
        # A column called "GDP (real)" is a name, not a call.
        if not re.match(rf"[\w.{MARKS}]+\(", call):
            return None
        call = without_numpy(call)
        parts: list[Text] = []
        end = 0
        for match in _VARIABLE.finditer(call):
            if (name := match["quoted"] or match["bare"]) and (found := self.whole(name)):
                parts += [call[end : match.start()], found]
                end = match.end()
        return join([*parts, call[end:]], "") if parts else None


def _level_text(level: str) -> str:
    """Return a level as printed: a number gets a true minus sign, and a whole number loses its `.0`."""
    return level.replace("-", "−").removesuffix(".0") if _NUMERIC_LEVEL.fullmatch(level) else level


def join(parts: Sequence[Text], separator: str) -> Text:
    """Join pieces of text with a separator. The result is a plain `str` if every piece is one."""
    strings = [part for part in parts if isinstance(part, str)]
    if len(strings) == len(parts):
        return separator.join(strings)
    return tuple(piece for part in parts for piece in (separator, part))[1:]


IN_FRAMES = Style(marks_coefficients=False)
"""The style of hypotheses as a DataFrame's labels. Programs look rows up by those, so they never change."""
