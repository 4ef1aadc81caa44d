"""What the tables of several models share: labelled columns, and hypotheses tested on each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hyptest.errors import ArgumentError, HypothesisError
from hyptest.inference.null import HypothesisLike
from hyptest.inference.result import Result
from hyptest.inference.result_text import restrictions_text
from hyptest.inference.testing import test
from hyptest.language import Hypothesis, bind
from hyptest.models.estimation import Estimation
from hyptest.models.fit import Fit
from hyptest.render import Number, Raw, Row, Style, Text, plain_text

Hypotheses = Mapping[str | Raw, HypothesisLike] | Sequence[HypothesisLike] | HypothesisLike


def labelled(models: Any) -> dict[Text, Any]:
    """A dict as it is; a list or a single model under the usual (1), (2), ..."""
    if not isinstance(models, Mapping):
        items = models if isinstance(models, list | tuple) else [models]
        models = {f"({number})": model for number, model in enumerate(items, start=1)}
    if not models:
        raise ArgumentError('There is no model to show. Pass a dict such as {"OLS": fit}.')
    return {label if isinstance(label, Raw) else str(label): model for label, model in models.items()}


@dataclass(frozen=True)
class Tested:
    """One hypothesis, with its result in each column where it applies."""

    label: Text
    results: Sequence[Result | None]
    notes: tuple[Text, ...] = ()

    @property
    def first(self) -> Result:
        return next(result for result in self.results if result is not None)

    def title(self, style: Style) -> Text:
        """With the mathematics, unless the columns bind it to different parameters."""
        stated = restrictions_text(self.first._null, style)
        if not self.label:
            return stated
        texts = {
            plain_text(restrictions_text(result._null, Style()))
            for result in self.results
            if result is not None
        }
        return (self.label, ": ", stated) if len(texts) == 1 else self.label

    def rows(self, keys: Sequence[str] | None, style: Style) -> list[Row]:
        """Each statistic over its p-value. Without `keys`, each column's headline test."""
        shown = [
            []
            if result is None
            else [result.headline]
            if keys is None
            else [key for key in keys if key in result]
            for result in self.results
        ]
        rows = []
        for key in dict.fromkeys(
            [key for key in keys or [key for own in shown for key in own] if any(key in own for own in shown)]
        ):
            outcomes = [
                result[key] if result is not None and key in own else None
                for result, own in zip(self.results, shown, strict=True)
            ]
            name = next(outcome.name for outcome in outcomes if outcome)
            statistics = [
                Number(outcome.statistic, stars=style.stars_for(outcome.pvalue)) if outcome else ""
                for outcome in outcomes
            ]
            pvalues = [
                Number(outcome.pvalue, "pvalue", brackets="[]") if outcome else "" for outcome in outcomes
            ]
            rows += [Row((f"{name} test", *statistics)), Row(("", *pvalues), continues=True)]
        return rows


def run_tests(
    columns: Mapping[Text, Estimation | None], hypotheses: Hypotheses, options: Mapping[str, Any]
) -> list[Tested]:
    if isinstance(hypotheses, Mapping):
        pairs = [
            (label if isinstance(label, Raw) else str(label), hypothesis)
            for label, hypothesis in hypotheses.items()
        ]
    else:
        pairs = [
            ("", hypothesis)
            for hypothesis in ([hypotheses] if isinstance(hypotheses, str | Hypothesis) else hypotheses)
        ]
    return [_run(columns, label, hypothesis, options) for label, hypothesis in pairs]


def _run(
    columns: Mapping[Text, Estimation | None],
    label: Text,
    hypothesis: HypothesisLike,
    options: Mapping[str, Any],
) -> Tested:
    results: list[Result | None] = []
    notes: list[Text] = []
    failure: Exception = ArgumentError("tests= needs a column that is a fit. Add one, or leave tests= out.")
    for column, estimation in columns.items():
        results.append(None)
        if estimation is None:
            continue
        try:
            bind(hypothesis, estimation.namespace)
        except HypothesisError as error:
            failure = error
            notes.append(
                (
                    label or str(hypothesis),
                    " is not tested in ",
                    column,
                    ", whose parameters it does not match.",
                )
            )
        else:
            results[-1] = test(Fit(estimation), hypothesis, **options)
    if all(result is None for result in results):
        raise failure
    return Tested(label, results, tuple(notes))


def results_of(tested: Sequence[Tested]) -> list[Result]:
    return [result for one in tested for result in one.results if result is not None]


def sources(estimations: Sequence[Estimation], tested: Sequence[Tested]) -> list[object]:
    return [*map(Fit, estimations), *results_of(tested)]


def pvalue_note(tested: Sequence[Tested]) -> str:
    results = results_of(tested)
    note = (
        "Bootstrap p-values in brackets."
        if all(result._bootstrap for result in results)
        else "p-values in brackets."
    )
    if any(result._null.has_inequalities for result in results):
        note += " Inequalities are the null hypothesis (Wolak 1989): a large p-value does not show that they hold."
    return note


def caveats(tested: Sequence[Tested]) -> list[Text]:
    """What would make a p-value mislead if the table left it out."""
    results = results_of(tested)
    given = {plain_text(restrictions_text(result._given, Style())) for result in results if result._given}
    return [
        *(note for one in tested for note in one.notes),
        *(f"Maintained under both hypotheses: {text}." for text in sorted(given)),
        *dict.fromkeys(note for result in results for note in result._caveats),
    ]
