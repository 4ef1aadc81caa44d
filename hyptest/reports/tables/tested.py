"""A hypothesis tested in each column of a table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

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
from hyptest.reports.tables.selection import row_keys
from hyptest.reports.text.typeset import restrictions_text, stated


def wording(null: Null) -> tuple[str, ...]:
    """The same for one hypothesis on two models, if it is about the same terms."""
    namespace = null.estimation.namespace
    keys = Style(dict(zip(namespace.names, row_keys(namespace.parameters), strict=True)))
    return tuple(plain_text(stated([one], namespace, keys)) for one in null.hypothesis.restrictions)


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

    def section(self, heads: Iterable[Text], keys: Sequence[str] | None, style: Style) -> Section:
        """Each statistic over its p-value. Without `keys`, each column's headline test."""
        title: Text = (self.label or "Null", ": ", self.statement(style))
        if self.label and not self.is_uniform:
            title = self.label
        heads = list(heads)
        rows = [row for chosen in self.chosen(keys) for row in self._rows(heads, chosen, style)]
        return Section(tuple(rows), title)

    def chosen(self, keys: Sequence[str] | None) -> list[dict[Text, str]]:
        """For each pair of rows, the key of the test that each column shows."""
        if keys is None:
            return [{head: result.headline_key for head, result in self.results.items()}]
        pairs = [{head: key for head, result in self.results.items() if key in result.tests} for key in keys]
        return list(filter(None, pairs))

    def _rows(self, heads: Sequence[Text], chosen: Mapping[Text, str], style: Style) -> list[Row]:
        def row(heading: str, cells: Mapping[Text, Text], continues: bool = True) -> Row:
            return Row((indented(heading), *(cells.get(head, "") for head in heads)), continues)

        tests = {head: self.results[head].tests[key] for head, key in chosen.items()}
        names = {head: test.method.short_title for head, test in tests.items()}
        name, *others = dict.fromkeys(names.values())
        statistics = {
            head: Number(test.statistic, stars=style.stars_for(test.pvalue), scale=1.0)
            for head, test in tests.items()
        }
        pvalues = {head: Number(test.pvalue, "pvalue") for head, test in tests.items()}
        if others:
            return [row("Test", names, False), row("Statistic", statistics), row("p-value", pvalues)]
        return [row(f"{name} statistic", statistics, False), row("p-value", pvalues)]


def results_of(tested: Iterable[Tested]) -> list[HypothesisFindings]:
    return [result for one in tested for result in one.results.values()]
