"""The text of a hypothesis, the limits on its size, and errors that show where in it a problem lies."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hyptest._phrases import first_few
from hyptest.errors import HypothesisError

Span = tuple[int, int]
"""The start and end positions of a piece of the text."""

# These bound the time, memory and depth of recursion that any text can ask for.
MAX_LENGTH = 100_000
MAX_DEPTH = 50
MAX_RESTRICTIONS = 5_000
MAX_EXPANDED_NODES = 200_000
MAX_MATRIX_ROWS = 20
MAX_DIGITS = 100
MAX_EXPONENT = 300
"""The largest power of ten in a number. Floats reach about 1e308."""

TOO_DEEP = f"This is nested more than {MAX_DEPTH} operations deep, which is the limit. Use fewer brackets."
TOO_MANY = f"The hypothesis has more than {MAX_RESTRICTIONS:,} restrictions, which is the limit. Test fewer."
TOO_LARGE = (
    f"Written out, this has more than {MAX_EXPANDED_NODES:,} names, numbers and operations, which is the "
    "limit. Use smaller groups, vectors or definitions."
)

_WIDTH = 100
"""An error shows this many characters of a line, so that the carets stay under them on a terminal."""
_MOST_LINES = 8
_LEAD_IN = 30
"""When a long line is cut, this many characters are shown before the first caret."""
_MOST_CHOICES = 12
"""An error lists this many names: all those of a typical model, but not hundreds of dummies."""


class BindingError(Exception):
    """A part of a hypothesis has no valid meaning for this fit. The caller adds its place in the text."""


@dataclass(frozen=True)
class Source:
    """The user's text, checked for its type."""

    text: str

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise HypothesisError(f'Expected a string such as "a + b", not {type(self.text).__name__}.')

    def check_length(self) -> None:
        """Raise an error if the text is too long to parse."""
        if len(self.text) > MAX_LENGTH:
            raise HypothesisError(
                f"The text has {len(self.text):,} characters, and the limit is {MAX_LENGTH:,}. "
                "Name many coefficients at once with a pattern, such as all(`region[*`) == 0."
            )

    def error(self, message: str, *spans: Span) -> HypothesisError:
        """Return an error whose message is followed by the lines concerned, with carets under the spans."""
        lines: dict[int, list[Span]] = {}
        for span in sorted(set(spans)):
            lines.setdefault(self.text.rfind("\n", 0, span[0]) + 1, []).append(span)
        shown = [self._underline(start, marks) for start, marks in list(lines.items())[:_MOST_LINES]]
        if len(lines) > _MOST_LINES:
            shown.append(f"    and {len(lines) - _MOST_LINES} more lines")
        return HypothesisError("\n\n".join([message, "\n".join(shown)]) if shown else message)

    def _underline(self, line_start: int, spans: Sequence[Span]) -> str:
        """Return one line of the text, cut if it is long, above a line of carets that mark the spans."""
        line_end = (self.text + "\n").index("\n", line_start)
        start = line_start if spans[0][1] - line_start < _WIDTH else max(line_start, spans[0][0] - _LEAD_IN)
        end = min(line_end, start + _WIDTH)
        line = "... " if start > line_start else ""
        carets = " " * len(line)
        for position, character in enumerate(self.text[start:end] + " ", start):
            marked = any(first <= position < max(last, first + 1) for first, last in spans)
            line += character if character.isprintable() else " "
            carets += ("^" if marked else " ") * _display_width(character)
        return f"    {line.rstrip()}{' ...' if end < line_end else ''}\n    {carets.rstrip()}"


def _display_width(character: str) -> int:
    """Return how many terminal columns a character fills."""
    if unicodedata.category(character) in ("Mn", "Me"):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1


def listing(names: Iterable[str]) -> str:
    """Return the names as a list for an error message, shortened if there are many."""
    return first_few(names, most=_MOST_CHOICES)
