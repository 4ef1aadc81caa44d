"""The rows that show one hypothesis in a table of models: a statistic and a p-value for each model.

The user chooses the tests by key. A key names either a statistic, such as "wald", or a further test that a
result holds, such as "all_strict", the test of strictness, whose rejection shows that every inequality holds
strictly. Where `keys` is None, each model shows its reported test. A doubt is a note that says why a p-value
may be unreliable in this sample.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hyptest.errors import ArgumentError
from hyptest.inference.null.null import Null
from hyptest.inference.results import HypothesisResults, TestResults
from hyptest.inference.single_test import TestResult
from hyptest.inference.small_sample.doubt import cause_of_doubt, could_matter
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.inference.statistics.score import KT, LM
from hyptest.notes import Note
from hyptest.render import Number, Row, Section, Style, Text, indented, plain_text
from hyptest.reports.tables.coefficient_rows import row_keys
from hyptest.reports.typesetting import restrictions_text, written_out_text

ALL_STRICT, ONE_SIDED, ANDERSON_RUBIN = "all_strict", "one_sided", "anderson_rubin"
SMALL_SAMPLE = "small_sample"
_STATISTIC_DECIMALS = 3


@dataclass(frozen=True)
class _FurtherTest:
    """A test that a result holds in addition to its statistics, such as Cox and Shi's."""

    find: Callable[[HypothesisResults], TestResult | TestResults | None]
    """The function that gets the test from a result."""
    prefix: str = ""
    """The words that tell it from a statistic of the same name, such as "One-sided "."""


_FURTHER_TESTS = {
    ALL_STRICT: _FurtherTest(lambda result: result.all_strict),
    ONE_SIDED: _FurtherTest(lambda result: result.one_sided, "One-sided "),
    "cox_shi": _FurtherTest(lambda result: result.cox_shi),
    SMALL_SAMPLE: _FurtherTest(lambda result: result.small_sample, "Small-sample "),
    ANDERSON_RUBIN: _FurtherTest(lambda result: result.anderson_rubin),
}


KEYS = (*STATISTICS, *_FURTHER_TESTS)


def hypothesis_key(null: Null) -> tuple[str, ...]:
    """Return a key that two models' nulls share if they put the same restrictions on the same terms."""
    namespace = null.estimation.namespace
    keys = Style(dict(zip(namespace.names, row_keys(namespace.parameters), strict=True)))
    return tuple(
        plain_text(written_out_text([one], namespace, keys))
        for one in null.as_written.hypothesis.restrictions
    )


@dataclass(frozen=True)
class TestedHypothesis:
    """One hypothesis, with its results in each column where it applies."""

    label: Text
    """The user's name for the hypothesis, or ""."""
    results: Mapping[Text, HypothesisResults]
    """The results, by the heading of the column."""
    unmatched: tuple[Text, ...] = ()
    """The headings of the columns whose parameters the hypothesis does not match."""

    @property
    def first(self) -> HypothesisResults:
        """The results in the first column where the hypothesis applies."""
        return next(iter(self.results.values()))

    @property
    def name(self) -> str:
        """The user's name for the hypothesis, or else its restrictions, as plain text."""
        return plain_text(self.label or self.statement(Style()))

    @cached_property
    def is_uniform(self) -> bool:
        """Whether the names in the hypothesis refer to the same terms in every column."""
        return len({hypothesis_key(result.null) for result in self.results.values()}) == 1

    def statement(self, style: Style) -> Text:
        """Return the hypothesis as mathematics, or as it was typed if its meaning differs between columns."""
        if self.is_uniform:
            return restrictions_text(self.first.null, style)
        return ", ".join(filter(None, map(str.strip, self.first.null.hypothesis.source.text.splitlines())))

    def is_stated(self, show_hypotheses: bool) -> bool:
        """Return whether to print the restrictions: always if unnamed, and otherwise if the user asks."""
        return show_hypotheses or not self.label

    def section(
        self, heads: Iterable[Text], keys: Sequence[str] | None, style: Style, show_hypotheses: bool
    ) -> Section:
        """Return the table's section for this hypothesis, with each chosen statistic above its p-value.

        Without `keys` it has the reported test and, for inequalities, the p-value of `all_strict`. A doubtful
        p-value has the small-sample one under it.
        """
        title = self.label
        if self.is_stated(show_hypotheses):
            # Inequalities are not called the null, because `all_strict` tests them as the alternative.
            lead = "Hypothesis" if self.first.null.as_written.has_inequalities else "Null"
            title = (self.label or lead, ": ", self.statement(style))
        heads = list(heads)
        rows = [row for chosen in self.chosen(keys) for row in self._statistic_rows(heads, chosen, style)]
        of_null, of_strictness = self.small_sample_tests(keys)
        heading = "Small-sample p-value"
        if keys is None:
            rows += _pvalue_rows(heading, heads, of_null)
            rows += [self._statistic_rows(heads, chosen, style)[-1] for chosen in self.chosen([ALL_STRICT])]
            return Section((*rows, *_pvalue_rows(heading, heads, of_strictness)), title)
        for key, tests in ((SMALL_SAMPLE, of_null), (ALL_STRICT, of_strictness)):
            rows += _pvalue_rows(f"Small-sample {_pvalue_heading(self.first, key)}", heads, tests)
        return Section(tuple(rows), title)

    def doubts(self, keys: Sequence[str] | None) -> dict[Text, Note | None]:
        """Return, for each column, any doubt about the tests that it shows."""
        return {head: doubt_about_shown(result, keys) for head, result in self.results.items()}

    def small_sample_tests(
        self, keys: Sequence[str] | None
    ) -> tuple[dict[Text, TestResult], dict[Text, TestResult]]:
        """Return `small_sample_beside` for each column, as two dicts: tests of the null and of strictness."""
        pairs = {head: small_sample_beside(result, keys) for head, result in self.results.items()}
        return (
            {head: test for head, (test, _) in pairs.items() if test},
            {head: test for head, (_, test) in pairs.items() if test},
        )

    def chosen(self, keys: Sequence[str] | None) -> list[dict[Text, str]]:
        """Return, for each test to show, a dict from the columns that have the test to its key."""
        results = self.results.items()
        if keys is None:
            return [{head: result.reported_key for head, result in results}]
        pairs = [{head: key for head, result in results if find_test(result, key)} for key in keys]
        return list(filter(None, pairs))

    def tests(self, chosen: Mapping[Text, str]) -> dict[Text, TestResult]:
        """Return the test that each column shows, given one of the dicts from `chosen`."""
        return {head: test for head, key in chosen.items() if (test := find_test(self.results[head], key))}

    def _statistic_rows(self, heads: Sequence[Text], chosen: Mapping[Text, str], style: Style) -> list[Row]:
        """Return the rows of one test: its statistic and p-value, and its name if the columns differ."""

        def row(heading: str, cells: Mapping[Text, Text], continues: bool = True) -> Row:
            return Row((indented(heading), *(cells.get(head, "") for head in heads)), continues)

        tests = self.tests(chosen)
        names = {head: _statistic_name(chosen[head], test) for head, test in tests.items()}
        name, *others = dict.fromkeys(names.values())
        statistics = {head: _statistic_cell(test, style) for head, test in tests.items()}
        pvalues = {head: Number(test.pvalue, "pvalue") for head, test in tests.items()}
        first, key = next(iter(chosen.items()))
        last = row(_pvalue_heading(self.results[first], key), pvalues)
        if others:
            return [row("Test", names, False), row("Statistic", statistics), last]
        return [row(f"{name} statistic", statistics, False), last]


def doubt_about_shown(result: HypothesisResults, keys: Sequence[str] | None) -> Note | None:
    """Return the doubt about a result, unless it does not concern the tests with these keys.

    A doubt about a robust covariance concerns every test that uses it. Any other is about the reported test.
    It is left out if all the p-values shown are too large for it to matter, unless no valid test exists.
    """
    keys = [result.reported_key, ALL_STRICT] if keys is None else keys
    if result.doubt is None or not (result.reported_key in keys or result.null.estimation.is_robust):
        return None
    usual = (key for key in keys if key not in (SMALL_SAMPLE, ANDERSON_RUBIN))
    shown = [test for key in usual if (test := find_test(result, key))]
    if any(could_matter(test.pvalue, result.alpha) for test in shown):
        return result.doubt
    cause = cause_of_doubt(result.small_sample_tests)
    return result.doubt if shown and cause and not cause.has_remedy else None


def small_sample_beside(
    result: HypothesisResults, keys: Sequence[str] | None
) -> tuple[TestResult | None, TestResult | None]:
    """Return the small-sample tests of the null and of strictness, to stand beside doubtful p-values.

    Each is None if the usual p-value is not shown, is not in doubt or is too large to matter, or if the test
    would take long. Under weak instruments the small-sample test is no more valid than the usual one.
    """
    tests = result.small_sample_tests
    if not (doubt_about_shown(result, keys) and tests.is_quick) or result.trusted is not result:
        return None, None
    shows_null = keys is None or (SMALL_SAMPLE not in keys and any(key in result.tests for key in keys))
    strict = result.all_strict if keys is None or ALL_STRICT in keys else None
    of_null = tests.test if shows_null and could_matter(result.reported.pvalue, result.alpha) else None
    of_strictness = tests.all_strict if strict and could_matter(strict.pvalue, result.alpha) else None
    return (
        of_null if isinstance(of_null, TestResult) else None,
        of_strictness if isinstance(of_strictness, TestResult) else None,
    )


def _pvalue_rows(heading: str, heads: Sequence[Text], tests: Mapping[Text, TestResult]) -> list[Row]:
    """Return one row with these tests' p-values, or no row if there are no tests."""
    cells = (Number(tests[head].pvalue, "pvalue") if head in tests else "" for head in heads)
    return [Row((indented(heading), *cells), continues=True)] if tests else []


def _statistic_cell(test: TestResult, style: Style) -> Number:
    """Return a statistic with its stars. It has no units, so one near zero gets no extra decimals."""
    decimals = _STATISTIC_DECIMALS if style.digits is None else style.digits
    value = test.statistic if round(test.statistic, decimals) else 0.0
    return Number(value, stars=style.stars_for(test.pvalue), scale=1.0)


def sources_of(tested: Sequence[TestedHypothesis], keys: Sequence[str] | None) -> list[object]:
    """Return the results behind a table's tests, and the further tests that `keys` asks for by name."""
    results = results_of(tested)
    small_sample = [result.small_sample for result in results if SMALL_SAMPLE in (keys or ())]
    anderson_rubin = [result.anderson_rubin for result in results if ANDERSON_RUBIN in (keys or ())]
    return [*results, *filter(None, [*small_sample, *anderson_rubin])]


def results_of(tested: Iterable[TestedHypothesis]) -> list[HypothesisResults]:
    """Return the results of all the hypotheses in all the columns, as one list."""
    return [result for one in tested for result in one.results.values()]


def checked_keys(tests: object) -> list[str] | None:
    """Check the user's `tests=` argument, and return its keys, or None if it was left out."""
    if tests is None:
        return None
    keys: list[Any] = list(tests) if isinstance(tests, list | tuple) else [tests]
    if tests == "all":
        keys = list(STATISTICS)
    if not keys or not all(isinstance(key, str) and key in KEYS for key in keys):
        raise ArgumentError(f'tests must be "all" or some of {", ".join(KEYS)}, not {tests!r}.')
    # Kuhn-Tucker is the Lagrange multiplier test of inequalities, so either key asks for both.
    score_keys = [LM.key, KT.key]
    return list(dict.fromkeys(one for key in keys for one in (score_keys if key in score_keys else [key])))


def find_test(result: HypothesisResults, key: str) -> TestResult | None:
    """Return the test with this key, a statistic or a further test, or None if the result lacks it."""
    if key not in _FURTHER_TESTS:
        return result.tests.get(key)
    found = _FURTHER_TESTS[key].find(result)
    return found.reported if isinstance(found, TestResults) else found


def _statistic_name(key: str, test: TestResult) -> str:
    """Return the name of a test for its row, such as "LR" or "One-sided F"."""
    if key not in _FURTHER_TESTS:
        return test.method.short_title
    prefix = _FURTHER_TESTS[key].prefix
    return prefix + (test.method.abbreviation or test.method.name) if prefix else test.method.title


def _pvalue_heading(result: HypothesisResults, key: str) -> str:
    """Return the heading of a row of p-values.

    For inequalities it says what a small p-value means, because one test can contradict them and another can
    show that they hold.
    """
    if not result.null.as_written.has_inequalities:
        return "p-value"
    if key == ONE_SIDED:
        return "p-value (null: all are equalities)"
    if key != ALL_STRICT:
        return "p-value (small if contradicted)"
    has_equalities = result.null.constraints.is_equality.any()
    return f"p-value (small if {'inequalities are ' if has_equalities else ''}shown to hold)"
