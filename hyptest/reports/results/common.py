"""What every test prints: H0, the model, the verdict, the table of tests and the inverse power.

The verdict is read from the `Verdict` record. Nothing is decided here.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from hyptest._phrases import percent, yes_or_no
from hyptest.inference.results import HypothesisResults, RestrictionResults, TestResults
from hyptest.inference.single_test import TestResult
from hyptest.inference.verdict import ANDERSON_RUBIN, NOT_SUPPORTED, ROUNDED_ZERO, SMALL_SAMPLE
from hyptest.models.estimators.first_stage import WEAK_IN_GENERAL
from hyptest.notes import caveats_in, for_author
from hyptest.render import (
    Block,
    Bullets,
    Callout,
    Grid,
    Heading,
    Number,
    Paragraph,
    Row,
    Section,
    Strong,
    Style,
    Text,
    plain_text,
)
from hyptest.reports.phrases import pvalue_text, tested_by, with_whole_formulas
from hyptest.reports.results.power import verdict_power_blocks
from hyptest.reports.typesetting import bound_and_sign

FOR, AGAINST = "Is H0 supported?", "Is H0 rejected?"
NOT_SUPPORTED_MEANING = "Not supported: the estimates satisfy the inequalities, but that could be chance."
REPORT = "← report"
_INVARIANT = "An invariant test does not depend on units or on how H0 is written."
# A null of up to this many characters is the heading.
_LONGEST_HEADING = 84


@dataclass(frozen=True, kw_only=True)
class Wording:
    """The words that are particular to one kind of test."""

    title: str
    summary: Text
    """The null hypothesis in one line."""
    lines: Sequence[Text]
    """The lines under H0, which name the model and any alternative."""
    meanings: Mapping[str, str] = field(default_factory=dict)
    """For each conclusion, the verdict's second sentence, which says what that conclusion means."""
    own_subject: Text = ""

    @property
    def subject(self) -> Text:
        """A short name for the test, for a report's heading that starts with "Test 2: "."""
        return self.own_subject or self.title


@dataclass(frozen=True)
class TestRow:
    """One line of the table of tests."""

    __test__ = False  # Despite its name, pytest must not collect it.

    question: str
    """The question to which a small p-value answers yes."""
    name: str
    test: TestResult
    remark: str = ""
    """Whether it is the test to report, the usual test that this replaces, or a test that is not valid."""


def results_blocks(
    results: TestResults, wording: Wording, style: Style, estimates: Sequence[Block] = ()
) -> list[Block]:
    """Return what a test prints, which is the same blocks whatever its conclusion."""
    null = ("H0: ", wording.summary)
    is_heading = results.kind == "hypothesis" and len(plain_text(null)) <= _LONGEST_HEADING
    return [
        *([Heading(null)] if is_heading else [Heading(wording.title), Paragraph(with_whole_formulas(null))]),
        *map(Paragraph, wording.lines),
        Callout(verdict_sentences(results, wording)),
        *optional("caveats", lambda: bullets(cautions(results))),
        *estimates,
        *optional("table of tests", lambda: [tests_grid(results)]),
        *optional("inverse power", lambda: verdict_power_blocks(results, style)),
    ]


def optional(name: str, build: Callable[[], Sequence[Block]]) -> Sequence[Block]:
    """Return one part of a printout or, if it fails, a line that says so. The other parts still print."""
    try:
        return build()
    except Exception as failure:
        return [Paragraph(f"The {name} could not be computed: {str(failure) or type(failure).__name__}")]


def bullets(sentences: Sequence[Text]) -> list[Block]:
    """Return the sentences as a bulleted list, or no block if there are none."""
    return [Bullets(tuple(dict.fromkeys(sentences)))] if sentences else []


def conclusion_word(results: TestResults) -> str:
    """Return "Supported", "Rejected", "Not supported", "Not rejected" or "No valid test"."""
    return "No valid test" if math.isnan(results.verdict.pvalue) else results.verdict.label


def verdict_sentences(results: TestResults, wording: Wording) -> Text:
    """Return the conclusion with its one p-value, and a sentence that says what it means."""
    verdict, test = results.verdict, results.verdict.deciding_test
    if test is None or math.isnan(test.pvalue):
        why = (
            f"There is no valid test, because the {tested_by(test)} test has no p-value here." if test else ""
        )
        return (Strong("Draw no conclusion"), ", and report no p-value. ", why or verdict.reason)
    lead: Text = Strong(f"H0 is {verdict.conclusion}")
    meaning = wording.meanings[verdict.conclusion]
    if conclusion_word(results) == NOT_SUPPORTED:
        lead = (Strong("H0 is not rejected, but it is not supported either"), ",")
        meaning = "The estimates satisfy it, but that could be chance."
    return (
        lead,
        f" at the {percent(results.alpha)} level ({_name_of(test, results)} test, ",
        pvalue_text(test.pvalue, "\N{NO-BREAK SPACE}"),
        f"). {meaning}",
    )


def _name_of(test: TestResult, results: TestResults) -> str:
    """Return a test's name for a sentence. For one linear inequality, the test of support is a t test."""
    if isinstance(results, HypothesisResults) and test is results.all_strict:
        null = results.null
        if len(null.geometry.inequalities) == 1 and null.is_linear and not null.has_matrices:
            return "bootstrap " * bool(test.draws) + f"one-sided {'z' if null.estimation.df is None else 't'}"
    verdict, name = results.verdict, tested_by(test)
    is_small_sample = verdict.key == SMALL_SAMPLE and (test is verdict.test or test is verdict.support)
    if is_small_sample and (parts := re.fullmatch(r"(?:(CR\d) )?([tF])", name)):
        return f"small-sample {parts[2]}" + (f" ({parts[1]})" if parts[1] else "")
    return name


def _is_named_by_user(results: TestResults) -> bool:
    """Return whether the user chose the verdict's test with `test=`."""
    return isinstance(results, RestrictionResults) and bool(results.chosen)


def cautions(results: TestResults) -> list[str]:
    """Return why the verdict's test is not the usual one, if it is not, and then each caveat."""
    verdict = results.verdict
    is_chosen = isinstance(results, RestrictionResults) and bool(results.chosen or results.scheme)
    reasons = [verdict.reason] if verdict.test and (is_chosen or not verdict.is_conventional) else []
    notes = caveats_in(filter(None, (verdict.doubt, *verdict.notes, *results.notes)))
    weak = next((note for note in notes if note.in_general == WEAK_IN_GENERAL), None)
    if weak and verdict.test and (verdict.key == ANDERSON_RUBIN or results.kind in ("overid", "hausman")):
        advice = "The Anderson-Rubin test allows for that."
        if verdict.key != ANDERSON_RUBIN:
            advice = "Do not rely on this p-value, which may be too small or too large."
        reasons = [*(reasons if _is_named_by_user(results) else []), f"{weak.text} {advice}"]
        notes = tuple(note for note in notes if note != weak)
    return [*reasons, *for_author(notes)]


def rows_of_tests(results: TestResults) -> list[TestRow]:
    """Return a row for each test, grouped by question. The one to report is marked, if there is one."""
    verdict, usual = results.verdict, results.reported
    further = results if isinstance(results, HypothesisResults) else None
    usual_support = further.all_strict if further and verdict.support else None
    analytic = replace(usual, bootstrap=None) if usual.draws else None
    one_sided = further.one_sided if further and shows_one_sided(further) else None
    asked: dict[str, list[TestResult | None]] = {
        FOR: [verdict.support, usual_support],
        AGAINST: [verdict.test, *results.tests.values(), analytic],
    }
    if one_sided:
        are_signs = not any(
            bound_and_sign(one)[0] for one in one_sided.null.as_written.hypothesis.restrictions
        )
        question = "Given the signs, is any nonzero?" if are_signs else "Given H0, is any not at its bound?"
        asked[question] = [one_sided.reported]
    replaced = "usual test" if _is_named_by_user(results) else "less reliable"
    all_replaced = not _is_named_by_user(results) and verdict.key not in results.tests
    rows = []
    for question, tests in asked.items():
        for test in {id(test): test for test in tests if test}.values():
            name = _name_of(test, results)
            if question not in (FOR, AGAINST):
                name = f"one-sided {tested_by(test, short=True)}"
            if math.isnan(verdict.pvalue):
                remark = "not valid"
            elif test is verdict.deciding_test:
                remark = REPORT
            else:
                is_usual = test is usual or test is usual_support or (all_replaced and question == AGAINST)
                is_replaced = test is not tests[0] and is_usual
                remark = "no bootstrap" if test is analytic else replaced * is_replaced
            rows.append(TestRow(question, name[0].upper() + name[1:], test, remark))
    return _with_zeros_merged(rows, is_plain=verdict.is_conventional and not usual.draws)


def _with_zeros_merged(rows: list[TestRow], is_plain: bool) -> list[TestRow]:
    """Return the rows with one for all the statistics that are 0, as they are if the estimates satisfy H0."""
    alike = [row for row in rows if row.question == AGAINST]
    if not all(abs(row.test.statistic) < ROUNDED_ZERO for row in alike) or len(alike) == 1:
        return rows
    first, names = alike[0], ", ".join(dict.fromkeys(row.test.method.short_title for row in alike))
    names = names if is_plain else "All the tests"
    return [
        replace(row, name=names) if row is first else row
        for row in rows
        if row is first or row.question != AGAINST
    ]


def shows_one_sided(results: HypothesisResults) -> bool:
    """Return whether the table has the one-sided test, which takes several inequalities as true.

    It is left to the details unless the estimates satisfy them and the usual tests give the verdict.
    """
    one_sided, verdict = results.one_sided, results.verdict
    is_credible = verdict.is_conventional and verdict.is_satisfied
    return is_credible and one_sided is not None and len(one_sided.null.kept) > 1


def tests_grid(results: TestResults) -> Grid:
    """Return the table of all the tests, with a column on invariance where some statistic could change."""
    lines = rows_of_tests(results)
    questions = [line.question for line in lines]
    columns: dict[str, list[Text]] = {
        "Question": [text if questions.index(text) == row else "" for row, text in enumerate(questions)],
        "Test": [line.name for line in lines],
        "Statistic": [statistic_cell(line.test) for line in lines],
        "p-value": [Number(line.test.pvalue, "pvalue") for line in lines],
        "Answer": [
            "" if math.isnan(line.test.pvalue + results.verdict.pvalue) else yes_or_no(line.test.reject)
            for line in lines
        ],
    }
    against = [line.test for line in lines if line.question == AGAINST]
    shows_invariance = results.invariance_matters and any(
        abs(one.statistic) > ROUNDED_ZERO for one in against
    )
    if shows_invariance:
        columns["Invariant"] = [yes_or_no(one.test.invariant) * (one.question != FOR) for one in lines]
    columns[""] = [Strong(line.remark) if line.remark == REPORT else line.remark for line in lines]
    return grid_of(columns, [_INVARIANT] * shows_invariance)


def statistic_cell(test: TestResult) -> Number:
    """Return a test's statistic for a table, as 0 if it differs from that only by rounding."""
    return Number(0.0 if abs(test.statistic) < ROUNDED_ZERO else test.statistic)


def grid_of(columns: Mapping[str, Sequence[Text]], notes: Sequence[Text] = ()) -> Grid:
    """Return a table with one row of headings, from its columns."""
    rows = tuple(map(Row, zip(*columns.values(), strict=True)))
    return Grid((tuple(columns),), (Section(rows),), notes=tuple(notes), centres_words=False)
