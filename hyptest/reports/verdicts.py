"""The table that opens a report: one line for each test."""

from collections.abc import Sequence
from dataclasses import dataclass

from hyptest.inference.outcomes import Outcomes
from hyptest.inference.result import Result
from hyptest.models.arguments import percent
from hyptest.render import Grid, Number, Row, Section, Strong, Style, Text, join
from hyptest.reports.notes import and_list, caveats, table_notes
from hyptest.reports.tested import null_text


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
        null = null_text(tests._null, style) if isinstance(tests, Result) else _null_in_words(tests, style)
        given = tests._given if isinstance(tests, Result) else None
        return (
            f"{self.number}.\N{NO-BREAK SPACE}" if self.number else "",
            (self.name, ": ") if self.name else "",
            null,
            (", given ", null_text(given, style)) if given else "",
        )

    @property
    def word(self) -> str:
        tests = self.tests
        if tests.reject:
            return "Rejected"
        # No test can show that an equality holds.
        if not isinstance(tests, Result) or tests._null.geometry.equalities:
            return "Not rejected"
        return "Shown to hold" if tests.all_strict and tests.all_strict.reject else "Not contradicted"


def _null_in_words(tests: Outcomes, style: Style) -> Text:
    null = dict(tests._wording.facts(style)).get("Null")
    return (tests._wording.title, " (", null, ")") if null else tests._wording.title


def verdicts_grid(verdicts: Sequence[Verdict], style: Style) -> Grid:
    by_model: dict[Text, list[Row]] = {}
    for one in verdicts:
        cells = (one.subject(style), Number(one.tests.pvalue, "pvalue", digits=3), Strong(one.word))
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
        "Shown to hold": "Shown to hold: a separate test finds that every inequality holds strictly.",
    }
    return [meaning for word, meaning in meanings.items() if any(one.word == word for one in verdicts)]


def _on_caveats(verdicts: Sequence[Verdict]) -> list[str]:
    return [
        f"Test {one.number}: {note}" if one.number else note
        for one in verdicts
        if isinstance(one.tests, Result)
        for note in caveats(one.tests)
    ]
