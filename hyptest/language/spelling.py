"""Names in the text of a hypothesis: their backticks, and where a known one ends."""

import re
from collections.abc import Callable, Iterable
from itertools import permutations

from hyptest._names import ATOM, atom_key, interaction_parts, spelling_key, without_backticks

_MOST_PERMUTED = 3
"""Every order of this many factors is stored, and the number of orders grows as a factorial."""


def quote(name: str) -> str:
    """The name in backticks. As in Markdown, a name that holds backticks takes a longer run of them."""
    if "`" not in name:
        return f"`{name}`"
    fence = "`" * (1 + max(map(len, re.findall("`+", name))))
    return f"{fence} {name} {fence}"


def unquote(text: str) -> str:
    inner = text.strip("`")
    return inner.strip() if text.startswith("``") else inner


class Vocabulary:
    """The names that a fit knows, as a trie of their words and signs."""

    def __init__(self, names: Iterable[str] = (), claims: Callable[[str], bool] = lambda _: False) -> None:
        self.claims = claims
        """Whether a text such as `mean(x)` is some spelling of a name, and so is not a call."""
        self._next: dict[tuple[int, str], int] = {}
        self._complete: set[int] = set()
        for name in names:
            for key in {spelling_key(name), spelling_key(without_backticks(name))}:
                parts = interaction_parts(key)
                # Longer interactions are found in any order too, provided that no factor needs quoting.
                for order in permutations(parts) if len(parts) <= _MOST_PERMUTED else [tuple(parts)]:
                    self._add([atom for part in order for atom in (":", *part)][1:])

    def _add(self, atoms: Iterable[str]) -> None:
        state = 0
        for atom in atoms:
            state = self._next.setdefault((state, atom), len(self._next) + 1)
        self._complete.add(state)

    def ends(self, text: str, start: int) -> list[int]:
        """Where each known name that begins at `start` ends, shortest first."""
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
