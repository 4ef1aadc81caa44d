"""Notes on a fit or a test. The author sees them whole, and a paper's table leaves out the advice."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Remark:
    for_author: str
    for_reader: str = ""
    """Empty where it is no concern of a paper's readers."""


Notes = tuple[str | Remark, ...]
"""A plain string serves both."""


def advising(fact: str, advice: str) -> Remark:
    return Remark(f"{fact} {advice}", fact)


def for_author(notes: Iterable[str | Remark]) -> list[str]:
    return [note if isinstance(note, str) else note.for_author for note in notes]


def for_reader(notes: Iterable[str | Remark]) -> list[str]:
    return list(filter(None, (note if isinstance(note, str) else note.for_reader for note in notes)))
