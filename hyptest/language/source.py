"""The user's text, the limits on its size, and errors that point into it."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hyptest._phrases import first_few
from hyptest.errors import HypothesisError

Span = tuple[int, int]

# These bound the time, memory and depth of recursion that any text can ask for.
MAX_LENGTH = 100_000
MAX_DEPTH = 50
MAX_RESTRICTIONS = 5_000
MAX_EXPANDED_NODES = 200_000
MAX_MATRIX_ROWS = 20
MAX_DIGITS = 100
MAX_EXPONENT = 300
"""Floats reach about 1e308."""

TOO_DEEP = f"This is nested more than {MAX_DEPTH} operations deep, which is the limit. Write it more flatly."
TOO_MANY = f"The hypothesis has more than {MAX_RESTRICTIONS:,} restrictions, which is the limit. Test fewer."
TOO_LARGE = (
    f"Written out, this has more than {MAX_EXPANDED_NODES:,} names, numbers and operations, which is the "
    "limit. Use smaller groups, vectors or definitions."
)

_WIDTH = 100
"""An error shows this many characters of a line, so that the carets stay under them on a terminal."""
_MOST_LINES = 8
_LEAD_IN = 30
"""Characters shown before the first caret when a long line is cut, to help find the place."""
_MOST_CHOICES = 12
"""All the names of a typical model, but not hundreds of dummies."""


@dataclass(frozen=True)
class Source:
    text: str

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise HypothesisError(f'Expected a string such as "a + b", not {type(self.text).__name__}.')
        if len(self.text) > MAX_LENGTH:
            raise HypothesisError(
                f"The text has {len(self.text):,} characters, and the limit is {MAX_LENGTH:,}. "
                "Name many coefficients at once with a pattern, such as all(`region[*`) == 0."
            )

    def error(self, message: str, *spans: Span) -> HypothesisError:
        """An error that shows each line on which a span starts, with carets under the spans."""
        lines: dict[int, list[Span]] = {}
        for span in sorted(set(spans)):
            lines.setdefault(self.text.rfind("\n", 0, span[0]) + 1, []).append(span)
        shown = [self._underline(start, marks) for start, marks in list(lines.items())[:_MOST_LINES]]
        if len(lines) > _MOST_LINES:
            shown.append(f"    and {len(lines) - _MOST_LINES} more lines")
        return HypothesisError("\n\n".join([message, "\n".join(shown)]) if shown else message)

    def _underline(self, line_start: int, spans: Sequence[Span]) -> str:
        line_end = (self.text + "\n").index("\n", line_start)
        start = line_start if spans[0][1] - line_start < _WIDTH else max(line_start, spans[0][0] - _LEAD_IN)
        end = min(line_end, start + _WIDTH)
        line = "... " if start > line_start else ""
        carets = " " * len(line)
        for position, character in enumerate(self.text[start:end] + " ", start):
            marked = any(first <= position < max(last, first + 1) for first, last in spans)
            line += character if character.isprintable() else " "
            carets += ("^" if marked else " ") * _columns(character)
        return f"    {line.rstrip()}{' ...' if end < line_end else ''}\n    {carets.rstrip()}"


def _columns(character: str) -> int:
    if unicodedata.combining(character):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1


def listing(names: Iterable[str]) -> str:
    """The names that an error offers as choices."""
    return first_few(names, most=_MOST_CHOICES)
