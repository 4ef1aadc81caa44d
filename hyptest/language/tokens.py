"""Splits the text of a hypothesis into tokens. A whole name, such as `C(year)[T.1987]:educ`, is one token."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import permutations
from typing import NamedTuple

from hyptest._names import (
    ATOM,
    BLANK,
    SUPERSCRIPTS,
    TYPOGRAPHIC,
    WORD,
    atom_key,
    interaction_parts,
    spelling_key,
    without_backticks,
)
from hyptest.language.functions import FUNCTIONS
from hyptest.language.source import Source, Span
from hyptest.language.syntax import PROPERTIES, UNKNOWN, VECTOR_FUNCTIONS, unquote


class Token(NamedTuple):
    """One piece of the text, with its position.

    `kind` is "number", "name", "quoted", "pattern", "function", "superscript", "newline", "end", or for an
    operator or bracket, its standard spelling.
    """

    kind: str
    text: str
    span: Span


class Vocabulary:
    """The names that a fit knows, which tell the tokenizer where a name such as `log price` ends.

    They are stored as a prefix tree of their words and signs.
    """

    def __init__(self, names: Iterable[str] = (), is_name: Callable[[str], bool] = lambda _: False) -> None:
        self.is_name = is_name
        """Tells whether a text such as `mean(x)` is the name of a parameter, and so is not a call."""
        self._next: dict[tuple[int, str], int] = {}
        self._complete: set[int] = set()
        for name in names:
            for key in {spelling_key(name), spelling_key(without_backticks(name))}:
                parts = interaction_parts(key)
                # Longer interactions are found in any order too, provided that no factor needs quoting.
                for order in permutations(parts) if len(parts) <= _MOST_PERMUTED else [tuple(parts)]:
                    self._add([atom for part in order for atom in (":", *part)][1:])

    def _add(self, atoms: Iterable[str]) -> None:
        """Store one spelling of a name, given as its words and signs."""
        state = 0
        for atom in atoms:
            state = self._next.setdefault((state, atom), len(self._next) + 1)
        self._complete.add(state)

    def name_ends(self, text: str, start: int) -> list[int]:
        """Return the end position of each known name that begins at `start`, shortest first."""
        found, state, position = [], 0, start
        while self._next and (atom := ATOM.match(text, position)):
            for part in atom_key(atom[1]):
                state = self._next.get((state, part), -1)
            if state < 0:
                break
            position = atom.end()
            if state in self._complete:
                found.append(position)
        return found


_SIGNS = (
    {sign: sign for sign in [*"+-*/^()[],;&~", ":="]}
    | TYPOGRAPHIC
    | dict.fromkeys(["==", "="], "==")
    | dict.fromkeys(["<=", "<", "≤", "⩽", "≦"], "<=")
    | dict.fromkeys([">=", ">", "≥", "⩾", "≧"], ">=")
    | dict.fromkeys("\n\r", "newline")
)
_NOT_EQUAL = (
    "'Not equal' cannot be a null hypothesis, as values next to the excluded one would satisfy it. "
    "Test the equality with ==: rejecting it shows that the two sides differ."
)
_REFUSED = dict.fromkeys(["!=", "≠", "<>", "~="], _NOT_EQUAL) | {
    "=<": "Write <= for 'at most'.",
    "=>": "Write >= for 'at least'.",
    "|": "There is no 'or': restrictions hold jointly. For an absolute value, write abs(x).",
    "%": "Write a percentage as a fraction: 0.05 for 5%.",
    "`": "This backtick is never closed. Put one on each side of the name.",
    **dict.fromkeys("'\"‘’“”", "Quote a name with backticks, as in `my name`."),
    **dict.fromkeys("{}", "Use round brackets in arithmetic, and backticks around an unusual name."),
}

_QUOTED = r"(?P<fence>`++)(?!\s*+(?P=fence))[^\n\r]+?(?<!`)(?P=fence)(?!`)"
_QUOTED_NAME = re.compile(_QUOTED)
_SKIPPED = re.compile(rf"{BLANK}*+(?:#[^\n\r]*)?")
_SIGN = re.compile("|".join(map(re.escape, sorted(_SIGNS | _REFUSED, key=len, reverse=True))))
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?")
_SUPERSCRIPT = re.compile(f"[⁺⁻]?[{SUPERSCRIPTS[:10]}]+")
_PIECE = rf"(?:{WORD}|{_QUOTED}|\(Intercept\))"
_FIRST_PIECE = re.compile(rf"(?![0-9])\.?{_PIECE}")
_NEXT_PIECE = re.compile(rf"(?:\.+|\$|{BLANK}*+::?{BLANK}*+(?:(?<=::)-)?){_PIECE}|\.+|(?<=[)\]]){WORD}")
_OPENING = re.compile(rf"{BLANK}*+([(\[])")
_CONTINUES = re.compile(rf"[.$]|{BLANK}*+[:\[(]")
_BRACKET_THEN_MORE = re.compile(rf"\){BLANK}*+[:\[]")
_PATTERN = re.compile(
    rf"all{BLANK}*+\({BLANK}*+(?:(?P<quoted>{_QUOTED})|'(?P<single>[^'\s][^'\n\r]*)'"
    rf"|\"(?P<double>[^\"\s][^\"\n\r]*)\"){BLANK}*+\)"
)
# Quoted text may hold any bracket, and a level may be a half-open interval, as in `C(age)[T.(20, 30]]`.
_INSIDE = {
    "(": re.compile(r"""'[^'\n\r]*'|"[^"\n\r]*"|`[^`\n\r]*`|[()'"`\n\r]"""),
    "[": re.compile(r"(?<=[.\[])[(\[][^][()\n\r,]*,[^][()\n\r,]*[)\]](?=\])|[][\n\r]"),
}
# A star is part of a name only where it cannot be a product: no factor stands before it, or none after it.
_LEADING_STAR = re.compile(rf"\*(?:_(?:{WORD})?|(?=[.:\[]))")
_TRAILING_STAR = re.compile(rf"(?:{BLANK}*+::?{BLANK}*+)?\*(?!\*)")
_NO_FACTOR = rf"{BLANK}*+(?:[=<>≤≥⩽⩾≦≧,;&)\]/^:]|\*{BLANK}|\Z)"
_DOT_THEN_WORD = re.compile(r"\.[^\W\d]")
_AFTER_STAR = re.compile(_NO_FACTOR)
_SIGN_THEN_STAR = re.compile(rf"(?<=[.:]\*){BLANK}*+[-+−][^`'\"#\n\r]{{0,200}}?[.:]\*{_NO_FACTOR}")
"""Matches the rest of `men.* - women.*`, whose first star might otherwise multiply by a negative."""
_VECTOR_CALL = re.compile(rf"({'|'.join((*VECTOR_FUNCTIONS, *PROPERTIES, UNKNOWN))}){BLANK}*+\(")
_LINE_END = re.compile(rf"{BLANK}*+[#\n\r]")
_FACTOR_ENDS = ("number", "name", "quoted", "pattern", "superscript", ")", "]")
_LONGEST_BRACKET = 1_000
"""How far to look for the bracket that closes one in a name, so that the time stays linear in the text."""

_MOST_PERMUTED = 3
"""An interaction of up to this many factors is stored in every order. The orders grow as a factorial."""


def tokenize(source: Source, vocabulary: Vocabulary, *, vectors: bool = True) -> Iterator[Token]:
    """Yield the tokens one at a time, so that an error does not wait for the rest of the text.

    After the last one, "end" tokens follow for ever. Without `vectors`, there are no square brackets, starred
    names or functions of vectors.
    """
    text, position = source.text, 0
    # A new line ends a statement only after a relation or a definition has been seen.
    open_brackets, after_factor, is_listing = 0, False, False
    while (position := _match_end(_SKIPPED, text, position)) < len(text):
        call = _vector_call(source, position, vocabulary) if vectors else None
        token = call or _word_token(source, position, vocabulary) or _sign_token(source, position)
        lines_separate = is_listing and not open_brackets
        if vectors:
            token = _with_star(source, vocabulary, token, after_factor, lines_separate)
        elif token.kind in ("[", "]"):
            raise source.error(_REFUSED["{"], token.span)
        open_brackets += (token.kind in ("(", "[", "function")) - (token.kind in (")", "]"))
        is_listing |= token.kind in ("==", "<=", ">=", ":=")
        if token.kind != "newline" or lines_separate:
            after_factor = token.kind in _FACTOR_ENDS
        yield token
        position = token.span[1]
        if token.kind == "function":  # The bracket in exp(Intercept) does not start the name (Intercept).
            position = text.index("(", position) + 1
            yield Token("(", "(", (position - 1, position))
    end = len(text.rstrip())
    while True:
        yield Token("end", "", (end, end))


def _match_end(pattern: re.Pattern[str], text: str, start: int) -> int:
    """Return where a match of the pattern at `start` ends, or `start` if there is no match."""
    match = pattern.match(text, start)
    return match.end() if match else start


def _sign_token(source: Source, start: int) -> Token:
    """Return the operator, bracket or superscript at `start`. Raise an error for any other character."""
    if match := _SUPERSCRIPT.match(source.text, start):
        return Token("superscript", match[0], match.span())
    match = _SIGN.match(source.text, start)
    if match is None:
        message = (
            f"{source.text[start]!r} has no meaning here. If it is part of a name, put that in backticks."
        )
        raise source.error(message, (start, start + 1))
    if match[0] in _REFUSED:
        raise source.error(_REFUSED[match[0]], match.span())
    return Token(_SIGNS[match[0]], match[0], match.span())


def _word_token(source: Source, start: int, vocabulary: Vocabulary) -> Token | None:
    """Return the longest number, name, function or pattern at `start`, or None if there is none."""
    text = source.text
    known = start
    for end in vocabulary.name_ends(text, start):
        known = known if _CONTINUES.match(text, end) else end
    if known == start and text[start] in _SIGNS and text[start] != "(":
        return None
    number = _match_end(_NUMBER, text, start)
    if number > start and number >= known:
        return Token("number", text[start:number], (start, number))
    if (match := _PATTERN.match(text, start)) and match.end() > known:
        pattern = unquote(match["quoted"]) if match["quoted"] else match["single"] or match["double"]
        return Token("pattern", pattern.strip(), match.span())
    first = _match_end(_FIRST_PIECE, text, start)
    if known <= first and _is_call(text, start, first):
        return Token("function", text[start:first], (start, first))
    # A known name counts only if no dot, colon or bracket follows it, so it needs no lengthening.
    end = known if known > start else _name_end(source, first) if first > start else start
    return _name_token(text, start, end) if end > start else None


def _vector_call(source: Source, start: int, vocabulary: Vocabulary) -> Token | None:
    """Return the token of a vector function such as `mean(` at `start`, unless it begins a name."""
    text = source.text
    call = _VECTOR_CALL.match(text, start)
    if not call or any(end >= call.end() for end in vocabulary.name_ends(text, start)):
        return None
    closed = _closing_bracket(text, call.end() - 1)
    continues = closed and (_name_end(source, closed) > closed or _BRACKET_THEN_MORE.match(text, closed - 1))
    if continues or (closed and vocabulary.is_name(text[start:closed])):
        return None
    return Token("function", call[1], call.span(1))


def _with_star(
    source: Source, vocabulary: Vocabulary, token: Token, after_factor: bool, lines_separate: bool
) -> Token:
    """Return the token extended to a starred name such as `men.*` or `*.educ`, if it begins one.

    `after_factor` says that the previous token could be the left side of a product, and `lines_separate` that
    a new line ends a restriction here.
    """
    text, (start, end) = source.text, token.span
    if token.kind == "*" and not after_factor and (star := _LEADING_STAR.match(text, start)):
        end = _name_end(source, star.end())
    elif token.kind in ("name", "quoted") and (star := _TRAILING_STAR.match(text, end)):
        ends_equation = _DOT_THEN_WORD.match(text, star.end()) and not vocabulary.is_name(token.text)
        if ends_equation or text.startswith(":", star.end()):
            end = _name_end(source, star.end())
        elif (
            ":" in star[0]
            or _AFTER_STAR.match(text, star.end())
            or (_SIGN_THEN_STAR.match(text, star.end()) and not vocabulary.is_name(token.text))
            or (lines_separate and _LINE_END.match(text, star.end()))
        ):
            end = star.end()
    return token if end == token.span[1] else Token("name", text[start:end], (start, end))


def _name_token(text: str, start: int, end: int) -> Token:
    """Return the token for the name from `start` to `end`, unquoted if it is wholly in backticks."""
    name = text[start:end]
    if _match_end(_QUOTED_NAME, text, start) == end:
        return Token("quoted", unquote(name), (start, end))
    return Token("name", name, (start, end))


def _is_call(text: str, start: int, end: int) -> bool:
    """Return whether the word from `start` to `end` calls a function: `log(a)` does, `log(a):b` is a name."""
    opening = _OPENING.match(text, end)
    if text[start:end] not in FUNCTIONS or not opening or opening[1] != "(":
        return False
    if not _BRACKET_THEN_MORE.search(text, end, end + _LONGEST_BRACKET):
        return True
    closed = _closing_bracket(text, opening.start(1))
    return closed is None or not _BRACKET_THEN_MORE.match(text, closed - 1)


def _name_end(source: Source, position: int) -> int:
    """Return where the name that continues at `position` ends, judged by its dots, colons and brackets."""
    text = source.text
    while True:
        if match := _NEXT_PIECE.match(text, position):
            position = match.end()
        elif match := _OPENING.match(text, position):
            closed = _closing_bracket(text, match.start(1))
            if closed is None:
                raise source.error(
                    "This bracket, or a quote in it, is never closed. Close it.", match.span(1)
                )
            position = closed
        else:
            return position


def _closing_bracket(text: str, opening: int) -> int | None:
    """Return the position after the bracket that closes the one at `opening`, or None if none does."""
    level = 1
    for match in _INSIDE[text[opening]].finditer(text, opening + 1, opening + _LONGEST_BRACKET):
        if match[0] in ("\n", "\r", "'", '"', "`"):
            break
        level += (match[0] in ("(", "[")) - (match[0] in (")", "]"))
        if level == 0:
            return match.end()
    return None
