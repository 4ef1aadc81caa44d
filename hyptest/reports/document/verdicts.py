"""The table that opens a report, with a line for each test's verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from hyptest._phrases import percent
from hyptest.inference.results import HypothesisResults, TestResults
from hyptest.notes import caveats_in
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
from hyptest.reports.doubts import TESTS, ShownNumber, doubt_sentences
from hyptest.reports.phrases import and_list, grouped, pvalue_text
from hyptest.reports.presentation import wording_of
from hyptest.reports.tables.hypothesis_rows import small_sample_beside
from hyptest.reports.tables.notes import fit_notes, pvalue_caveats, table_notes

_SEE_NOTES = "See the notes in the section below."


class _Conclusion(Enum):
    """The words in the table's last column."""

    NONE = "No verdict"
    REJECTED = "Rejected"
    NOT_REJECTED = "Not rejected"
    NOT_CONTRADICTED = "Not contradicted"
    SHOWN = "Shown to hold"
    DISPUTED = "Tests disagree"


_MEANINGS = {
    _Conclusion.NOT_REJECTED: "Not rejected does not mean true.",
    _Conclusion.NOT_CONTRADICTED: "Not contradicted: the data neither reject the inequalities nor show them.",
    _Conclusion.SHOWN: "Shown to hold: a second test, with its own p-value, finds that all hold strictly.",
    _Conclusion.DISPUTED: "Where the tests disagree, the p-value shown is that of Wolak's test.",
}


@dataclass(frozen=True)
class Verdict:
    """One test's line in the table of verdicts."""

    results: TestResults
    number: int | None
    """The test's number in the report, or None if it is the only test."""
    name: Text
    """The user's name for the test, or ""."""
    model: Text
    """The heading of the test's model, or "" if the report has only one model."""

    def row(self, style: Style) -> Row:
        """Return the test's null, p-value and conclusion."""
        subject = (
            f"{self.number}.\N{NO-BREAK SPACE}" if self.number else "",
            (self.name, ": ") if self.name else "",
            wording_of(self.results, style).summary,
        )
        pvalue = Number(self.results.trusted.reported.pvalue, "pvalue", digits=3)
        return Row((subject, pvalue, self._conclusion_cell()))

    @property
    def conclusion(self) -> _Conclusion:
        """Whether the null is rejected or not, or no verdict if the p-value is NaN."""
        verdict = self.results.trusted
        if math.isnan(verdict.reported.pvalue):
            return _Conclusion.NONE
        return _Conclusion.REJECTED if verdict.reject else _Conclusion.NOT_REJECTED

    def cautions(self) -> list[str]:
        """Return the table's note on this test, which points to its caveats if it has any."""
        return [_SEE_NOTES] if caveats_in(self.results.notes) else []

    def _conclusion_cell(self) -> Text:
        return Strong(self.conclusion.value)


class HypothesisVerdict(Verdict):
    """The line of a result of `test`, whose further tests can qualify a failure to reject."""

    results: HypothesisResults

    @property
    def conclusion(self) -> _Conclusion:
        """The verdict, which for unrejected inequalities also says whether they are shown to hold."""
        results, usual = self.results, super().conclusion
        if usual is not _Conclusion.NOT_REJECTED or results.trusted is not results:
            return usual
        if results.disagreement:
            return _Conclusion.DISPUTED
        if results.null.geometry.equalities:  # No test can show that an equality holds.
            return usual
        is_shown = results.all_strict and results.all_strict.reject
        return _Conclusion.SHOWN if is_shown else _Conclusion.NOT_CONTRADICTED

    def cautions(self) -> list[str]:
        """Return the test's own caveats in full, and where to find the notes on its fit, if it has any."""
        has_fit_notes = any(fit_notes({"": self.results.null.estimation}))
        return [*pvalue_caveats(self.results), *([_SEE_NOTES] if has_fit_notes else [])]

    def _conclusion_cell(self) -> Text:
        """Return the conclusion, with `all_strict`'s p-value if "Shown to hold", and any small-sample one."""
        cell, strict = super()._conclusion_cell(), self.results.all_strict
        small, small_strict = small_sample_beside(self.results, None)
        figures: list[Text] = []
        if strict and self.conclusion is _Conclusion.SHOWN:
            figures, small = [pvalue_text(strict.pvalue)], small_strict
        if small:
            figures.append(("small-sample ", pvalue_text(small.pvalue)))
        return (cell, " (", join(figures, "; "), ")") if figures else cell


def verdicts_grid(verdicts: Sequence[Verdict], style: Style) -> Grid:
    """Return the table of verdicts, with a section for each model."""
    by_model = grouped((one.model, one.row(style)) for one in verdicts)
    sections = tuple(Section(tuple(rows), model) for model, rows in by_model.items())
    tests = [
        ShownNumber(f"test {one.number}" if one.number else "this test", "", one.results.trusted.doubt)
        for one in verdicts
    ]
    cautions = [*doubt_sentences(tests, TESTS), *_caution_notes(verdicts)]
    notes = table_notes([_levels_note(verdicts), *_meanings_of_conclusions(verdicts), *cautions], Style())
    return Grid((("Null hypothesis", "p-value", "Verdict"),), sections, notes=notes)


def _levels_note(verdicts: Sequence[Verdict]) -> Text:
    """Return the sentence that gives the significance level, or each test's level if they differ."""
    numbers = grouped((percent(one.results.alpha), f"test {one.number}") for one in verdicts)
    if len(numbers) == 1:
        return f"At the {next(iter(numbers))} level."
    return (
        "The level is ",
        join([(level, " in ", and_list(own)) for level, own in numbers.items()], "; "),
        ".",
    )


def _meanings_of_conclusions(verdicts: Sequence[Verdict]) -> list[str]:
    """Return an explanation of each conclusion in the table that could be misread."""
    reached = {one.conclusion for one in verdicts}
    return [meaning for conclusion, meaning in _MEANINGS.items() if conclusion in reached]


def _caution_notes(verdicts: Sequence[Verdict]) -> list[Text]:
    """Return each caution once, led by the numbers of its tests unless it applies to them all."""
    numbers = grouped((caution, str(one.number)) for one in verdicts for caution in one.cautions())
    return [
        caution
        if len(own) == len(verdicts)
        else (f"Test{'s' * (len(own) > 1)} ", and_list(own), f": {caution}")
        for caution, own in numbers.items()
    ]
