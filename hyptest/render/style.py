"""An author's choices of labels, digits and significance stars."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real

from hyptest.errors import ArgumentError
from hyptest.render.blocks import Formula, Raw, Text
from hyptest.render.maths import Digits, Group, Operator, Symbol

_MOST_DIGITS = 15
_USUAL_THRESHOLDS = (0.1, 0.05, 0.01)
_COLON = r"(?<!:):(?!:)"
_LEVEL = re.compile(r"\[(?:T\.)?(.*)\]|::(.+)", re.DOTALL)
_CATEGORICAL = re.compile(r"(?:C|factor)\(\s*(?:`(?P<quoted>[^`]+)`|(?P<bare>[^,()]+?))\s*(?:,.*)?\)")


@dataclass(frozen=True)
class Style:
    labels: Mapping[str, str | Raw] = field(default_factory=dict)
    digits: int | None = None
    stars: Mapping[str, float] = field(default_factory=dict)
    """Each symbol, and the threshold that a p-value must fall below to earn it."""

    def label(self, name: str) -> Text:
        """What the reader sees for a parameter. It is a plain `str` unless a label is `Raw`."""
        found = self._find(name)
        if found is not None:
            return found
        # In `equation.term` the equation stays in view, or two equations' terms would look the same.
        first = _factors(name)[0]
        dots = _outside_brackets(first, r"\.") if self._factor_label(first) is None else []
        for dot in dots:
            equation, term = name[:dot], name[dot + 1 :]
            if self._find(term) is not None or self._factor_label(first[dot + 1 :]) is not None:
                return _joined([self._find(equation) or equation, self._term_label(term)], ": ")
        return self._term_label(name)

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
    def _labels_without_spaces(self) -> dict[str, str | Raw]:
        return {_without_spaces(name): label for name, label in self.labels.items()}

    def _find(self, name: str) -> str | Raw | None:
        return self.labels.get(name, self._labels_without_spaces.get(_without_spaces(name)))

    def _term_label(self, term: str) -> Text:
        if (found := self._find(term)) is not None:
            return found
        factors = [factor.strip() for factor in _factors(term)]
        labels = [self._factor_label(factor) for factor in factors]
        if all(label is None for label in labels):
            return term
        return _joined(
            [f if label is None else label for f, label in zip(factors, labels, strict=True)], " × "
        )

    def _factor_label(self, name: str) -> Text | None:
        if (found := self._find(name)) is not None:
            return found
        for start in _outside_brackets(name, r"(?=\[|::)"):
            variable, level = name[:start], _LEVEL.fullmatch(name, start)
            found = self._find(variable)
            if found is None and (call := _CATEGORICAL.fullmatch(variable)):
                found = self._find(call["quoted"] or call["bare"])
            if level and found is not None:
                return _joined([found, level[1] or level[2] or ""], ": ")
        return None


def _factors(term: str) -> list[str]:
    colons = _outside_brackets(term, _COLON)
    return [term[start + 1 : end] for start, end in zip([-1, *colons], [*colons, None], strict=True)]


def _without_spaces(name: str) -> str:
    return "".join(name.split())


def _outside_brackets(name: str, pattern: str) -> list[int]:
    """Where `pattern` matches outside all brackets and backticks."""
    depth, places = 0, []
    for match in re.finditer(rf"(?P<hit>{pattern})|`[^`]*`|(?P<open>[(\[{{])|(?P<close>[)\]}}])", name):
        depth += bool(match["open"]) - bool(match["close"])
        if match["hit"] is not None and depth <= 0:
            places.append(match.start())
    return places


def _joined(parts: Sequence[Text], separator: str) -> Text:
    strings = [part for part in parts if isinstance(part, str)]
    if len(strings) == len(parts):
        return separator.join(strings)
    return tuple(piece for part in parts for piece in (separator, part))[1:]


def make_style(
    labels: Mapping[str, str | Raw] | None = None,
    digits: int | None = None,
    stars: bool | Sequence[float] | Mapping[str, float] | None = False,
) -> Style:
    """A Style from a user's arguments, checked."""
    return Style(_checked_labels(labels), _checked_digits(digits), _checked_stars(stars))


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
        stars = _USUAL_THRESHOLDS if stars else ()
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
