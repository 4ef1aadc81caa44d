"""The table that opens a report: one line for each test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hyptest._phrases import percent
from hyptest.inference.hausman import HausmanResult
from hyptest.inference.results.outcomes import Outcomes
from hyptest.inference.results.result import Result
from hyptest.inference.results.wording import restrictions_text
from hyptest.render import Grid, Number, Row, Section, Strong, Style, Text, join
from hyptest.reports.notes import and_list, caveats, on_fits, table_notes

_SEE_NOTES = "See the notes in the section below."


@dataclass(frozen=True)
class Verdict:
    tests: Outcomes
    number: int | None
    """None for a report's only test."""
    name: Text
    model: Text
    """Empty unless the report has several."""

    def subject(self, style: Style) -> Text:
        tests = self.tests
        null = (
            restrictions_text(tests._null, style)
            if isinstance(tests, Result)
            else _null_in_words(tests, style)
        )
        given = tests._given if isinstance(tests, Result) else None
        return (
            f"{self.number}.\N{NO-BREAK SPACE}" if self.number else "",
            (self.name, ": ") if self.name else "",
            null,
            (", given ", restrictions_text(given, style)) if given else "",
        )

    @property
    def word(self) -> str:
        tests = self.tests
        if math.isnan(tests.pvalue):
            return "No verdict"
        if tests.reject:
            return "Rejected"
        # No test can show that an equality holds.
        if not isinstance(tests, Result) or tests._null.geometry.equalities:
            return "Not rejected"
        return "Shown to hold" if tests.all_strict and tests.all_strict.reject else "Not contradicted"

    def finding(self) -> Text:
        """What shows the inequalities is another test, so its p-value goes with the words."""
        strict = self.tests.all_strict if isinstance(self.tests, Result) else None
        if self.word != "Shown to hold" or strict is None:
            return Strong(self.word)
        return (Strong(self.word), " (p = ", Number(strict.pvalue, "pvalue", digits=3), ")")

    def cautions(self) -> list[str]:
        """The test's own caveats in full, and a pointer to any on its fits."""
        tests = self.tests
        if isinstance(tests, Result):
            return [*caveats(tests), *([_SEE_NOTES] if any(on_fits({"": tests._null.estimation})) else [])]
        return [_SEE_NOTES] if isinstance(tests, HausmanResult) and tests.notes else []


def _null_in_words(tests: Outcomes, style: Style) -> Text:
    null = dict(tests._wording.facts(style)).get("Null")
    return (tests._wording.title, " (", null, ")") if null else tests._wording.title


def verdicts_grid(verdicts: Sequence[Verdict], style: Style) -> Grid:
    by_model: dict[Text, list[Row]] = {}
    for one in verdicts:
        cells = (one.subject(style), Number(one.tests.pvalue, "pvalue", digits=3), one.finding())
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
    meanings = {
        "Not rejected": "Not rejected does not mean true.",
        "Not contradicted": "Not contradicted: the data neither reject the inequalities nor show them.",
        "Shown to hold": "Shown to hold: a second test, with its own p-value, finds that all hold strictly.",
    }
    return [meaning for word, meaning in meanings.items() if any(one.word == word for one in verdicts)]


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
