"""A family of tests of one null, with its verdict."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field

import pandas as pd

from hyptest._phrases import percent
from hyptest.errors import AbsentTestError
from hyptest.inference.power.inverse import InversePower
from hyptest.inference.results.outcome import Outcome, cite
from hyptest.inference.results.outcome_grid import tests_grid
from hyptest.render import (
    Block,
    Bullets,
    Callout,
    Facts,
    Heading,
    Printable,
    Strong,
    Style,
    Text,
)


@dataclass(frozen=True)
class Wording:
    """How a family of tests is put to the reader."""

    title: str
    facts: Callable[[Style], Sequence[tuple[Text, Text]]]
    rejected: str = "The data reject the null"
    """Starts the verdict, and is followed by the level."""
    not_rejected: str = "The data do not reject the null"


@dataclass(frozen=True, repr=False, eq=False)
class Outcomes(Printable):
    """Tests of one null, by key. The first is the headline."""

    alpha: float
    power: InversePower
    _tests: Mapping[str, Outcome] = field(kw_only=True)
    _wording: Wording = field(kw_only=True)
    _notes: tuple[str, ...] = field(kw_only=True, default=())
    _absent: Mapping[str, str] = field(kw_only=True, default_factory=dict)
    _shows_invariance: bool = field(kw_only=True, default=False)

    def __getitem__(self, key: str) -> Outcome:
        self._require(key)
        return self._tests[key]

    def _require(self, key: str) -> None:
        if key not in self._tests:
            reason = f", because {self._absent[key]}" if key in self._absent else ""
            raise AbsentTestError(
                f"This result has no test {key!r}{reason}. It has {', '.join(map(repr, self))}."
            )

    def __contains__(self, key: object) -> bool:
        return key in self._tests

    def __iter__(self) -> Iterator[str]:
        return iter(self._tests)

    def keys(self) -> list[str]:
        return list(self._tests)

    @property
    def headline(self) -> str:
        """The key of the test that gives the verdict."""
        return next(iter(self._tests))

    @property
    def statistic(self) -> float:
        return self[self.headline].statistic

    @property
    def pvalue(self) -> float:
        return self[self.headline].pvalue

    @property
    def critical_value(self) -> float:
        return self[self.headline].critical_value

    @property
    def reject(self) -> bool:
        return self[self.headline].reject

    @property
    def notes(self) -> list[str]:
        """What the reader must know, in plain sentences."""
        return list(self._notes)

    def to_frame(self) -> pd.DataFrame:
        """One row per test, indexed by its key."""
        frame = pd.DataFrame(
            [asdict(outcome) for outcome in self._tests.values()], index=pd.Index(self.keys(), name="test")
        )
        if (bounds := frame.pop("bounds")).notna().any():
            frame[["lower_bound", "upper_bound"]] = bounds.tolist()
        return frame

    def _verdict(self) -> Text:
        lead = self._wording.rejected if self.reject else self._wording.not_rejected
        return (Strong(lead), f" at the {percent(self.alpha)} level ", cite(self[self.headline]), ".")

    def _conclusion(self) -> Text:
        if math.isnan(self.pvalue):
            return (Strong(f"The {self[self.headline].name} test gives no verdict"), ": see the notes.")
        return self._verdict() if self.reject else (self._verdict(), " ", self._reservation())

    def _reservation(self) -> Text:
        """What a failure to reject does not mean."""
        return "That does not show that the null is true."

    def _blocks(self, style: Style) -> Sequence[Block]:
        notes: list[Block] = [Heading("Notes", 2), Bullets(self._notes)] if self._notes else []
        return [
            Heading(self._wording.title),
            Facts(tuple(self._wording.facts(style))),
            Callout(self._conclusion()),
            tests_grid(list(self._tests.values()), self.alpha, self._shows_invariance),
            *self._details(style),
            *([] if self.reject else self.power._worth(style)),
            *notes,
        ]

    def _details(self, style: Style) -> Sequence[Block]:
        return []
