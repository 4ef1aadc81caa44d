"""The table that opens a report: one line for each test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from hyptest._phrases import percent
from hyptest.inference.findings import Findings, HypothesisFindings
from hyptest.models.notes import caveats_in
from hyptest.render import (
    Grid,
    Number,
    Row,
    Section,
    Strong,
    Style,
    Text,
    join,
)
from hyptest.reports.results.wordings import wording_of
from hyptest.reports.tables.notes import caveats, on_fits, table_notes
from hyptest.reports.text.phrases import and_list, pvalue_text
from hyptest.reports.text.typeset import restrictions_text

_SEE_NOTES = "See the notes in the section below."


class Conclusion(Enum):
    NONE = "No verdict"
    REJECTED = "Rejected"
    NOT_REJECTED = "Not rejected"
    NOT_CONTRADICTED = "Not contradicted"
    SHOWN = "Shown to hold"
    DISPUTED = "Tests disagree"


_MEANINGS = {
    Conclusion.NOT_REJECTED: "Not rejected does not mean true.",
    Conclusion.NOT_CONTRADICTED: "Not contradicted: the data neither reject the inequalities nor show them.",
    Conclusion.SHOWN: "Shown to hold: a second test, with its own p-value, finds that all hold strictly.",
    Conclusion.DISPUTED: "Where the tests disagree, the p-value shown is that of Wolak's test.",
}


@dataclass(frozen=True)
class Verdict:
    tests: Findings
    number: int | None
    """None for a report's only test."""
    name: Text
    model: Text
    """Empty unless the report has several."""

    def subject(self, style: Style) -> Text:
        tests = self.tests
        null = wording_of(tests, style).summary
        given = tests.given if isinstance(tests, HypothesisFindings) else None
        return (
            f"{self.number}.\N{NO-BREAK SPACE}" if self.number else "",
            (self.name, ": ") if self.name else "",
            null,
            (", given ", restrictions_text(given, style)) if given else "",
        )

    @property
    def conclusion(self) -> Conclusion:
        tests = self.tests
        if math.isnan(tests.verdict.reported.pvalue):
            return Conclusion.NONE
        if tests.reject:
            return Conclusion.REJECTED
        if tests.verdict is not tests:
            return Conclusion.REJECTED if tests.verdict.reject else Conclusion.NOT_REJECTED
        if isinstance(tests, HypothesisFindings) and tests.disagreement:
            return Conclusion.DISPUTED
        # No test can show that an equality holds.
        if not isinstance(tests, HypothesisFindings) or tests.null.geometry.equalities:
            return Conclusion.NOT_REJECTED
        is_shown = tests.all_strict and tests.all_strict.reject
        return Conclusion.SHOWN if is_shown else Conclusion.NOT_CONTRADICTED

    def cell(self) -> Text:
        """What shows the inequalities is another test, so its p-value goes with the words."""
        strict = self.tests.all_strict if isinstance(self.tests, HypothesisFindings) else None
        if self.conclusion is not Conclusion.SHOWN or strict is None:
            return Strong(self.conclusion.value)
        return (Strong(self.conclusion.value), " (", pvalue_text(strict.pvalue), ")")

    def cautions(self) -> list[str]:
        """The test's own caveats in full, and a pointer to any on its fits."""
        tests = self.tests
        if isinstance(tests, HypothesisFindings):
            return [*caveats(tests), *([_SEE_NOTES] if any(on_fits({"": tests.null.estimation})) else [])]
        return [_SEE_NOTES] if caveats_in(tests.notes) else []


def verdicts_grid(verdicts: Sequence[Verdict], style: Style) -> Grid:
    by_model: dict[Text, list[Row]] = {}
    for one in verdicts:
        cells = (
            one.subject(style),
            Number(one.tests.verdict.reported.pvalue, "pvalue", digits=3),
            one.cell(),
        )
        by_model.setdefault(one.model, []).append(Row(cells))
    sections = tuple(Section(tuple(rows), model) for model, rows in by_model.items())
    notes = table_notes([_on_levels(verdicts), *_on_words(verdicts), *_on_caveats(verdicts)], Style())
    return Grid((("Null hypothesis", "p-value", "Verdict"),), sections, notes=notes)


def _on_levels(verdicts: Sequence[Verdict]) -> Text:
    numbers: dict[str, list[Text]] = {}
    for one in verdicts:
        numbers.setdefault(percent(one.tests.alpha), []).append(f"test {one.number}")
    if len(numbers) == 1:
        return f"At the {next(iter(numbers))} level."
    return (
        "The level is ",
        join([(level, " in ", and_list(own)) for level, own in numbers.items()], "; "),
        ".",
    )


def _on_words(verdicts: Sequence[Verdict]) -> list[str]:
    reached = {one.conclusion for one in verdicts}
    return [meaning for conclusion, meaning in _MEANINGS.items() if conclusion in reached]


def _on_caveats(verdicts: Sequence[Verdict]) -> list[Text]:
    numbers: dict[str, list[Text]] = {}
    for one in verdicts:
        for caution in one.cautions():
            numbers.setdefault(caution, []).append(str(one.number))
    return [
        caution
        if len(own) == len(verdicts)
        else (f"Test{'s' * (len(own) > 1)} ", and_list(own), f": {caution}")
        for caution, own in numbers.items()
    ]
