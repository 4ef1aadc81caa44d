"""Notes on a fit or a test. Code chooses among them by kind and audience, never by their words."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto


class NoteKind(Enum):
    FACT = auto()
    """What was done, such as which rows were dropped."""
    CAVEAT = auto()
    """A reason to doubt the p-values."""


class Audience(Enum):
    READER = auto()
    """The readers of a paper, and so its author too."""
    AUTHOR = auto()


@dataclass(frozen=True)
class Note:
    text: str
    kind: NoteKind = NoteKind.FACT
    audience: Audience = Audience.READER
    with_advice: str = ""
    """The fuller wording for the author, if there is one."""
    in_general: str = ""
    """A wording with no figures, which a table gives once where several fits have such a note."""

    @property
    def for_author(self) -> str:
        return self.with_advice or self.text


Notes = tuple[Note, ...]


def caveat(text: str, advice: str = "") -> Note:
    return Note(text, NoteKind.CAVEAT, with_advice=f"{text} {advice}" if advice else "")


def author_note(text: str) -> Note:
    return Note(text, audience=Audience.AUTHOR)


def caveats_in(notes: Iterable[Note]) -> Notes:
    return tuple(note for note in notes if note.kind is NoteKind.CAVEAT)


def for_author(notes: Iterable[Note]) -> list[str]:
    return [note.for_author for note in notes]


def for_reader(notes: Iterable[Note]) -> list[str]:
    return [note.text for note in notes if note.audience is Audience.READER]
