"""A test's null, alternative and verdict in words."""

from collections.abc import Mapping
from dataclasses import dataclass

from hyptest.render import (
    Text,
)


@dataclass(frozen=True)
class Wording:
    """How a family of tests is put to the reader."""

    title: str
    subject: str
    """For a heading that already says that this is a test."""
    summary: Text
    """The null, for a line of a table."""
    facts: Mapping[str, Text]
    rejected: str = "The data reject the null"
    """Starts the verdict, and is followed by the level."""
    not_rejected: str = "The data do not reject the null"
    reservation: Text = "That does not show that the null is true."
    """What a failure to reject does not mean."""

    @classmethod
    def titled(cls, title: str, null: Text, facts: Mapping[str, Text]) -> "Wording":
        """For a test that goes by its name."""
        return cls(title, title, (title, " (", null, ")"), facts)
