"""Notes on a fit or a test. Code chooses among them by kind and audience, never by their words."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any


class NoteKind(Enum):
    """Whether a note states a fact or casts doubt."""

    FACT = auto()
    """What was done, such as which observations were dropped."""
    CAVEAT = auto()
    """A reason to doubt the p-values."""


class Audience(Enum):
    """Who should see a note: a paper's readers, or only its author."""

    READER = auto()
    """The readers of a paper, and so its author too."""
    AUTHOR = auto()


@dataclass(frozen=True)
class Note:
    """A sentence or two that is printed with a fit, a test or a table."""

    text: str
    kind: NoteKind = NoteKind.FACT
    audience: Audience = Audience.READER
    with_advice: str = ""
    """A fuller wording that tells the author what to do, if there is one."""
    in_general: str = ""
    """A wording with no figures, which a table gives once where several fits have such a note."""
    names: tuple[str, ...] = field(default=(), compare=False)
    """The user's names in the text, which a table replaces with their labels."""
    imposed: tuple[Any, Any] | None = field(default=None, compare=False, repr=False)
    """For the note on a restricted fit, its restrictions and their namespace, which a table typesets."""

    @property
    def for_author(self) -> str:
        """The wording with advice if there is one, and otherwise the plain text."""
        return self.with_advice or self.text


Notes = tuple[Note, ...]


def caveat(text: str, advice: str = "") -> Note:
    """Return a note that gives a reason to doubt the p-values. Only the author sees the advice."""
    return Note(text, NoteKind.CAVEAT, with_advice=f"{text} {advice}" if advice else "")


def notes_from(texts: Iterable[str], warnings: Collection[str]) -> Notes:
    """Return these sentences as notes. Those that are among the `warnings` become caveats."""
    return tuple(caveat(text) if text in warnings else Note(text) for text in texts)


def author_note(text: str) -> Note:
    """Return a note that the author sees, and that a paper's table leaves out."""
    return Note(text, audience=Audience.AUTHOR)


def caveats_in(notes: Iterable[Note]) -> Notes:
    """Return the notes that give a reason to doubt the p-values."""
    return tuple(note for note in notes if note.kind is NoteKind.CAVEAT)


def for_author(notes: Iterable[Note]) -> list[str]:
    """Return the text of every note, with any advice."""
    return [note.for_author for note in notes]


def for_reader(notes: Iterable[Note]) -> list[str]:
    """Return the text of the notes that belong in a paper, without advice."""
    return [note.text for note in notes if note.audience is Audience.READER]
