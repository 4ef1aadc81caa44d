"""One test's figures, and a family of tests of one null."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field

import pandas as pd

from hyptest._phrases import percent, yes_or_no
from hyptest.errors import AbsentTestError
from hyptest.inference.laws import Law
from hyptest.inference.power.inverse import InversePower
from hyptest.render import (
    Block,
    Bullets,
    Callout,
    Facts,
    Grid,
    Heading,
    Number,
    Printable,
    Row,
    Section,
    Strong,
    Style,
    Text,
)


@dataclass(frozen=True)
class Outcome:
    """One test. With a bootstrap, `pvalue`, `critical_value` and `reject` come from it."""

    name: str
    statistic: float
    pvalue: float
    critical_value: float
    reject: bool
    distribution: str
    invariant: bool
    """Unchanged by rewriting the hypothesis, and by changes of units."""
    analytic_pvalue: float
    """From `distribution`, with or without a bootstrap."""
    pvalue_error: float = 0.0
    """The standard error of `pvalue` that is due to simulation."""
    bounds: tuple[float, float] | None = None
    """Inequalities only: the least and the greatest critical value over all covariances."""
    draws: int = 0
    """The number of bootstrap draws."""


def judge(name: str, statistic: float, law: Law, alpha: float, invariant: bool) -> Outcome:
    pvalue = law.sf(statistic)
    return Outcome(
        name,
        statistic,
        pvalue,
        law.isf(alpha),
        pvalue <= alpha,
        law.name,
        invariant,
        pvalue,
        law.simulation_error(statistic),
        law.bounds(alpha),
    )


@dataclass(frozen=True)
class Wording:
    """How a family of tests is put to the reader."""

    title: str
    facts: Callable[[Style], Sequence[tuple[Text, Text]]]
    rejected: str
    """Starts the verdict, and is followed by the level."""
    not_rejected: str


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
        if key not in self._tests:
            reason = f", because {self._absent[key]}" if key in self._absent else ""
            raise AbsentTestError(
                f"This result has no test {key!r}{reason}. It has {', '.join(map(repr, self))}."
            )
        return self._tests[key]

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
            tests_grid(self),
            *self._details(style),
            *([] if self.reject else self.power._worth(style)),
            *notes,
        ]

    def _details(self, style: Style) -> Sequence[Block]:
        return []


def cite(outcome: Outcome) -> Text:
    """As in "(F test, p = 0.291)", with no line break inside the last three words."""
    is_common_noun = outcome.name.startswith(("Likelihood", "Intersection"))
    name = outcome.name.lower() if is_common_noun else outcome.name
    lead = f"({'bootstrap ' if outcome.draws else ''}{name} test, "
    if outcome.pvalue < 0.001:
        return lead + unbroken("p < 0.001)")
    return (lead + unbroken("p = "), Number(outcome.pvalue, "pvalue", digits=3), ")")


def unbroken(text: str, longest: int = 60) -> str:
    """With spaces at which no line ends, unless it is too long to keep on one."""
    return text.replace(" ", "\N{NO-BREAK SPACE}") if len(text) <= longest else text


def tests_grid(outcomes: Outcomes) -> Grid:
    tests = list(outcomes._tests.values())
    columns: dict[str, list[Text]] = {
        "Test": [test.name for test in tests],
        "Statistic": [Number(test.statistic) for test in tests],
        f"{percent(outcomes.alpha)} critical": [Number(test.critical_value) for test in tests],
    }
    pvalues: list[Text] = [Number(test.pvalue, "pvalue") for test in tests]
    if any(test.draws for test in tests):
        columns["Bootstrap p"] = pvalues
        columns["Analytic p"] = [Number(test.analytic_pvalue, "pvalue") for test in tests]
    else:
        columns["p-value"] = pvalues
    columns["Rejects"] = ["n/a" if math.isnan(test.pvalue) else yes_or_no(test.reject) for test in tests]
    note = _laws_note(tests)
    if outcomes._shows_invariance:
        columns["Invariant"] = [yes_or_no(test.invariant) for test in tests]
        note = (note, " An invariant test does not depend on units or on how the null is written.")
    rows = tuple(Row(cells) for cells in zip(*columns.values(), strict=True))
    return Grid((tuple(columns),), (Section(rows),), notes=(note,))


def _laws_note(tests: Sequence[Outcome]) -> Text:
    """Only F, which comes first, can have a law of its own."""
    first, last = tests[0], tests[-1]

    def each(describe: Callable[[Outcome], Text]) -> Text:
        if first.distribution == last.distribution:
            return describe(first)
        others = last.name if len(tests) == 2 else "the others"
        return (describe(first), f" for {first.name}, ", describe(last), f" for {others}")

    note: Text = ("Null distribution: ", each(lambda test: unbroken(test.distribution)), ".")
    if first.bounds and math.isclose(*first.bounds):
        note = (note, " Both Kodde-Palm bounds equal the critical value.")
    elif first.bounds:
        note = (note, " Kodde-Palm bounds on the critical value: ", each(_bounds), ".")
    return note


def _bounds(test: Outcome) -> Text:
    assert test.bounds
    lower, upper = test.bounds
    return ("[", Number(lower), unbroken(", "), Number(upper), "]")
