"""A hypothesis tested in each column of a table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hyptest.errors import ArgumentError
from hyptest.inference.null.null import Null
from hyptest.inference.results import HypothesisResults, TestResults
from hyptest.inference.single_test import TestResult
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.inference.statistics.score import KT, LM
from hyptest.render import (
    Number,
    Row,
    Section,
    Style,
    Text,
    indented,
    plain_text,
)
from hyptest.reports.tables.coefficient_rows import row_keys
from hyptest.reports.typesetting import restrictions_text, written_out_text

_STATISTIC_DECIMALS = 3


def hypothesis_key(null: Null) -> tuple[str, ...]:
    """The same for one hypothesis on two models, if it is about the same terms."""
    namespace = null.estimation.namespace
    keys = Style(dict(zip(namespace.names, row_keys(namespace.parameters), strict=True)))
    return tuple(
        plain_text(written_out_text([one], namespace, keys))
        for one in null.as_written.hypothesis.restrictions
    )


@dataclass(frozen=True)
class TestedHypothesis:
    """One hypothesis, with its result in each column where it applies."""

    label: Text
    results: Mapping[Text, HypothesisResults]
    unmatched: tuple[Text, ...] = ()
    """The columns whose parameters it does not fit."""

    @property
    def first(self) -> HypothesisResults:
        return next(iter(self.results.values()))

    @property
    def name(self) -> str:
        return plain_text(self.label or self.statement(Style()))

    @cached_property
    def is_uniform(self) -> bool:
        """Whether its names are bound to the same terms in every column."""
        return len({hypothesis_key(result.null) for result in self.results.values()}) == 1

    def statement(self, style: Style) -> Text:
        """As mathematics, unless that would be true of only some columns."""
        if self.is_uniform:
            return restrictions_text(self.first.null, style)
        return ", ".join(filter(None, map(str.strip, self.first.null.hypothesis.source.text.splitlines())))

    def is_stated(self, show_hypotheses: bool) -> bool:
        """A named hypothesis goes by its name alone, unless the author asks for more."""
        return show_hypotheses or not self.label

    def section(
        self, heads: Iterable[Text], keys: Sequence[str] | None, style: Style, show_hypotheses: bool
    ) -> Section:
        """Each statistic over its p-value. Without `keys`, the headline, and the p-value of `all_strict`."""
        title = self.label
        if self.is_stated(show_hypotheses):
            # The null of the test that shows inequalities is their opposite.
            lead = "Hypothesis" if self.first.null.as_written.has_inequalities else "Null"
            title = (self.label or lead, ": ", self.statement(style))
        heads = list(heads)
        rows = [row for chosen in self.chosen(keys) for row in self._rows(heads, chosen, style)]
        if keys is None:
            rows += [self._rows(heads, chosen, style)[-1] for chosen in self.chosen([ALL_STRICT])]
        return Section(tuple(rows), title)

    def chosen(self, keys: Sequence[str] | None) -> list[dict[Text, str]]:
        """For each pair of rows, the key of the test that each column shows."""
        results = self.results.items()
        if keys is None:
            return [{head: result.reported_key for head, result in results}]
        pairs = [{head: key for head, result in results if find_test(result, key)} for key in keys]
        return list(filter(None, pairs))

    def findings(self, chosen: Mapping[Text, str]) -> dict[Text, TestResult]:
        return {head: test for head, key in chosen.items() if (test := find_test(self.results[head], key))}

    def _rows(self, heads: Sequence[Text], chosen: Mapping[Text, str], style: Style) -> list[Row]:
        def row(heading: str, cells: Mapping[Text, Text], continues: bool = True) -> Row:
            return Row((indented(heading), *(cells.get(head, "") for head in heads)), continues)

        tests = self.findings(chosen)
        names = {head: statistic_name(chosen[head], test) for head, test in tests.items()}
        name, *others = dict.fromkeys(names.values())
        statistics = {head: _statistic(test, style) for head, test in tests.items()}
        pvalues = {head: Number(test.pvalue, "pvalue") for head, test in tests.items()}
        first, key = next(iter(chosen.items()))
        last = row(pvalue_heading(self.results[first], key), pvalues)
        if others:
            return [row("Test", names, False), row("Statistic", statistics), last]
        return [row(f"{name} statistic", statistics, False), last]


def _statistic(test: TestResult, style: Style) -> Number:
    """A statistic has no units, so one near zero needs no more decimals."""
    decimals = _STATISTIC_DECIMALS if style.digits is None else style.digits
    value = test.statistic if round(test.statistic, decimals) else 0.0
    return Number(value, stars=style.stars_for(test.pvalue), scale=1.0)


def results_of(tested: Iterable[TestedHypothesis]) -> list[HypothesisResults]:
    return [result for one in tested for result in one.results.values()]


# MERGED: The tests that a table can show of a hypothesis, and what each one's p-value answers.

ALL_STRICT, ONE_SIDED, ANDERSON_RUBIN = "all_strict", "one_sided", "anderson_rubin"


@dataclass(frozen=True)
class _Further:
    """A test that a result holds beside those under its keys."""

    find: Callable[[HypothesisResults], TestResult | TestResults | None]
    prefix: str = ""
    """Tells it from a statistic of the same name."""


_FURTHER = {
    ALL_STRICT: _Further(lambda result: result.all_strict),
    ONE_SIDED: _Further(lambda result: result.one_sided, "One-sided "),
    "cox_shi": _Further(lambda result: result.cox_shi),
    "small_sample": _Further(lambda result: result.small_sample, "Small-sample "),
    ANDERSON_RUBIN: _Further(lambda result: result.anderson_rubin),
}
KEYS = (*STATISTICS, *_FURTHER)


def checked_keys(tests: object) -> list[str] | None:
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
    if key not in _FURTHER:
        return result.tests.get(key)
    found = _FURTHER[key].find(result)
    return found.reported if isinstance(found, TestResults) else found


def statistic_name(key: str, finding: TestResult) -> str:
    if key not in _FURTHER:
        return finding.method.short_title
    prefix = _FURTHER[key].prefix
    return prefix + (finding.method.abbreviation or finding.method.name) if prefix else finding.method.title


def pvalue_heading(result: HypothesisResults, key: str) -> str:
    """Inequalities can be contradicted or shown, by different tests, so the heading says which."""
    if not result.null.as_written.has_inequalities:
        return "p-value"
    if key == ONE_SIDED:
        return "p-value (null: all are equalities)"
    if key != ALL_STRICT:
        return "p-value (small if contradicted)"
    has_equalities = result.null.constraints.is_equality.any()
    return f"p-value (small if {'inequalities are ' if has_equalities else ''}shown to hold)"
