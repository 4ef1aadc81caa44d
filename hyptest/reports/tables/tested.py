"""A hypothesis tested in each column of a table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from hyptest.inference.finding import Finding
from hyptest.inference.findings import HypothesisFindings
from hyptest.inference.nulls.null import Null
from hyptest.render import (
    Number,
    Row,
    Section,
    Style,
    Text,
    indented,
    plain_text,
)
from hyptest.reports.tables.questions import ALL_STRICT, finding_of, pvalue_heading, statistic_name
from hyptest.reports.tables.selection import row_keys
from hyptest.reports.text.typeset import restrictions_text, stated

_STATISTIC_DECIMALS = 3


def wording(null: Null) -> tuple[str, ...]:
    """The same for one hypothesis on two models, if it is about the same terms."""
    namespace = null.estimation.namespace
    keys = Style(dict(zip(namespace.names, row_keys(namespace.parameters), strict=True)))
    return tuple(
        plain_text(stated([one], namespace, keys)) for one in null.as_written.hypothesis.restrictions
    )


@dataclass(frozen=True)
class Tested:
    """One hypothesis, with its result in each column where it applies."""

    label: Text
    results: Mapping[Text, HypothesisFindings]
    unmatched: tuple[Text, ...] = ()
    """The columns whose parameters it does not fit."""

    @property
    def first(self) -> HypothesisFindings:
        return next(iter(self.results.values()))

    @property
    def name(self) -> str:
        return plain_text(self.label or self.statement(Style()))

    @cached_property
    def is_uniform(self) -> bool:
        """Whether its names are bound to the same terms in every column."""
        return len({wording(result.null) for result in self.results.values()}) == 1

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
            return [{head: result.headline_key for head, result in results}]
        pairs = [{head: key for head, result in results if finding_of(result, key)} for key in keys]
        return list(filter(None, pairs))

    def findings(self, chosen: Mapping[Text, str]) -> dict[Text, Finding]:
        return {head: test for head, key in chosen.items() if (test := finding_of(self.results[head], key))}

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


def _statistic(test: Finding, style: Style) -> Number:
    """A statistic has no units, so one near zero needs no more decimals."""
    decimals = _STATISTIC_DECIMALS if style.digits is None else style.digits
    value = test.statistic if round(test.statistic, decimals) else 0.0
    return Number(value, stars=style.stars_for(test.pvalue), scale=1.0)


def results_of(tested: Iterable[Tested]) -> list[HypothesisFindings]:
    return [result for one in tested for result in one.results.values()]
