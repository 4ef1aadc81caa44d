"""A hypothesis tested in each column of a table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hyptest.errors import ArgumentError, HypothesisError, HyptestError
from hyptest.inference.nulls.null import HypothesisLike, Null
from hyptest.inference.plan import SHORT_NAMES
from hyptest.inference.results.outcome import Outcome
from hyptest.inference.results.result import Result
from hyptest.inference.results.typeset import typeset
from hyptest.inference.results.wording import restrictions_text
from hyptest.inference.testing import test
from hyptest.language import Hypothesis, bind
from hyptest.models.fitted.fit import Fit
from hyptest.render import Number, Raw, Row, Section, Style, Text, indented, plain_text
from hyptest.reports.columns import Columns, as_text
from hyptest.reports.selection import row_keys

Hypotheses = Mapping[str | Raw, HypothesisLike] | Sequence[HypothesisLike] | HypothesisLike


def wording(null: Null) -> tuple[str, ...]:
    """The same for one hypothesis on two models, if it is about the same terms."""
    namespace = null.estimation.namespace
    keys = Style(dict(zip(namespace.names, row_keys(namespace.parameters), strict=True)))
    return tuple(typeset(restriction, namespace, keys).text for restriction in null.hypothesis.restrictions)


@dataclass(frozen=True)
class Tested:
    """One hypothesis, with its result in each column where it applies."""

    label: Text
    results: Mapping[Text, Result]
    unmatched: tuple[Text, ...] = ()
    """The columns whose parameters it does not fit."""

    @property
    def first(self) -> Result:
        return next(iter(self.results.values()))

    @cached_property
    def is_uniform(self) -> bool:
        """Whether its names are bound to the same terms in every column."""
        return len({wording(result._null) for result in self.results.values()}) == 1

    def statement(self, style: Style) -> Text:
        """As mathematics, unless that would be true of only some columns."""
        if self.is_uniform:
            return restrictions_text(self.first._null, style)
        return ", ".join(filter(None, map(str.strip, self.first._null.hypothesis.source.text.splitlines())))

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
            return [{head: result.headline for head, result in self.results.items()}]
        pairs = [{head: key for head, result in self.results.items() if key in result} for key in keys]
        return list(filter(None, pairs))

    def _rows(self, heads: Sequence[Text], chosen: Mapping[Text, str], style: Style) -> list[Row]:
        def row(heading: str, cells: Mapping[Text, Text], continues: bool = True) -> Row:
            return Row((indented(heading), *(cells.get(head, "") for head in heads)), continues)

        outcomes: dict[Text, Outcome] = {head: self.results[head][key] for head, key in chosen.items()}
        names = {head: SHORT_NAMES[key] for head, key in chosen.items()}
        name, *others = dict.fromkeys(names.values())
        statistics = {
            head: Number(outcome.statistic, stars=style.stars_for(outcome.pvalue), scale=1.0)
            for head, outcome in outcomes.items()
        }
        pvalues = {head: Number(outcome.pvalue, "pvalue") for head, outcome in outcomes.items()}
        if others:
            return [row("Test", names, False), row("Statistic", statistics), row("p-value", pvalues)]
        return [row(f"{name} statistic", statistics, False), row("p-value", pvalues)]


def run_tests(columns: Columns, hypotheses: Hypotheses, options: Mapping[str, Any]) -> list[Tested]:
    if isinstance(hypotheses, Mapping):
        pairs = [(as_text(label), hypothesis) for label, hypothesis in hypotheses.items()]
    elif isinstance(hypotheses, str | Hypothesis):
        pairs = [("", hypotheses)]
    elif isinstance(hypotheses, Sequence):
        pairs = [("", hypothesis) for hypothesis in hypotheses]
    else:
        raise ArgumentError(
            f'Give the hypotheses as {{"Signs": "b_price <= 0"}}, not as a {type(hypotheses).__name__}.'
        )
    return [_run(columns, label, hypothesis, options) for label, hypothesis in pairs]


def _run(columns: Columns, label: Text, hypothesis: HypothesisLike, options: Mapping[str, Any]) -> Tested:
    results: dict[Text, Result] = {}
    failures: dict[Text, HypothesisError] = {}
    for head, estimation in columns.items():
        try:
            bind(hypothesis, estimation.namespace)
        except HypothesisError as error:
            failures[head] = error
            continue
        try:
            results[head] = test(Fit(estimation), hypothesis, **options)
        except HyptestError as error:
            error.add_note(f"This arose in the column {plain_text(head)!r}.")
            raise
    if not results:
        raise next(iter(failures.values()))
    return Tested(label, results, tuple(failures))


def results_of(tested: Iterable[Tested]) -> list[Result]:
    return [result for one in tested for result in one.results.values()]
