"""An author's labels, matched by name to terms and to the factors, levels and variables inside them."""

import re
from collections.abc import Mapping, Sequence

from hyptest._names import outside_brackets, split_factors, term_key, without_numpy
from hyptest.render.blocks import Raw, Text

_LEVEL = re.compile(r"\[(?:T\.)?(.*)\]|::(.+)", re.DOTALL)
_NUMERIC_LEVEL = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_CATEGORICAL = re.compile(r"(?:C|factor)\(\s*(?:`(?P<quoted>[^`]+)`|(?P<bare>[^,()]+?))\s*(?:,.*)?\)")
_SQUARE_OR_CUBE = re.compile(r"I\(\s*(`[^`]+`|[\w.]+)\s*(?:\^|\*\*)\s*([23])\s*\)")
# Strings are matched only to be passed over. A name before `(` is a function, and before `=` a keyword.
_VARIABLE = re.compile(
    r"""`(?P<quoted>[^`]+)`|"[^"]*"|'[^']*'|(?<![\w.])(?P<bare>[^\W\d][\w.]*)(?![\w.]|\s*\(|\s*=[^=])"""
)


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


def _level_text(level: str) -> str:
    """A number has a true minus sign, and a whole one no `.0`."""
    return level.replace("-", "−").removesuffix(".0") if _NUMERIC_LEVEL.fullmatch(level) else level


def join(parts: Sequence[Text], separator: str) -> Text:
    """A plain `str` if every part is one."""
    strings = [part for part in parts if isinstance(part, str)]
    if len(strings) == len(parts):
        return separator.join(strings)
    return tuple(piece for part in parts for piece in (separator, part))[1:]
