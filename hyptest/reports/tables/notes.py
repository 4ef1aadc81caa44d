"""The notes under a table: how to read it, and whatever would make it mislead if left out."""

from collections.abc import Iterable, Mapping, Sequence

from hyptest.inference.estimates.coefficients import notes_of
from hyptest.inference.findings import HypothesisFindings
from hyptest.inference.statistics.wald import WALD, WORDING_MATTERS
from hyptest.models.notes import for_reader
from hyptest.render import (
    Style,
    Text,
    join,
    plain_text,
)
from hyptest.reports.tables.columns import Columns
from hyptest.reports.tables.tested import Tested, results_of
from hyptest.reports.text.phrases import and_list, pvalue_text
from hyptest.reports.text.typeset import restrictions_text


def table_notes(sentences: Iterable[Text], style: Style) -> tuple[Text, ...]:
    """One paragraph, and the legend of the stars on a line of its own."""
    return (join([sentence for sentence in sentences if sentence], " "), style.stars_legend())


def on_errors(columns: Columns, lead: str) -> Text:
    kinds = {head: one.covariance_estimator.name.phrase for head, one in columns.items()}
    return (lead, _by_column(kinds), ".")


def on_estimators(columns: Columns) -> Text:
    """Always, since no heading need say that a fit is weighted or instrumented."""
    if all(one.description.is_given for one in columns.values()):
        return ""
    methods = {head: one.description.method for head, one in columns.items()}
    return ("Estimator: " if len(set(methods.values())) == 1 else "Estimators: ", _by_column(methods), ".")


def on_fits(columns: Columns) -> list[Text]:
    """Dropped rows, weak instruments, few clusters and the like."""
    notes = ((note, head) for head, one in columns.items() for note in for_reader(notes_of(one)))
    shared: dict[tuple[Text, ...], list[str]] = {tuple(columns): []}
    for note, heads in _grouped(notes).items():
        shared.setdefault(tuple(heads), []).append(note)
    return [
        " ".join(own) if len(heads) == len(columns) else ("In ", and_list(heads), ": ", " ".join(own))
        for heads, own in shared.items()
    ]


def on_tests(tested: Sequence[Tested], style: Style) -> list[Text]:
    sentences: list[Text] = []
    if any(result.null.has_inequalities for result in results_of(tested)):
        sentences.append(
            "Inequalities are the null (Wolak 1989): a large p-value does not show that they hold."
        )
    if any(one.unmatched for one in tested):
        sentences.append("A test is blank where the hypothesis does not match the model's parameters.")
    subjects: dict[Text, dict[int, list[Text]]] = {}
    for index, one in enumerate(tested):
        for head, result in one.results.items():
            for note in (*_conditions(result, style), *caveats(result)):
                subjects.setdefault(note, {}).setdefault(index, []).append(head)
    return sentences + [_about_tests(tested, heads, note, style) for note, heads in subjects.items()]


def caveats(result: HypothesisFindings) -> list[str]:
    """Why a p-value may not be what it seems."""
    null, notes = result.null, for_reader(result.caveats)
    if result.verdict is not result:
        pvalue = plain_text(pvalue_text(result.verdict.headline.pvalue))
        notes.append(f"The Anderson-Rubin test, which is valid with weak instruments, gives {pvalue}.")
    if result.law.is_bound and not result.scheme:
        notes.append("The p-value is conservative: it comes from an upper bound on the null distribution.")
    if result.headline_key == WALD.key and not null.written.is_linear:
        notes.append(WORDING_MATTERS)
    return notes


def _conditions(result: HypothesisFindings, style: Style) -> list[Text]:
    conditions: list[Text] = []
    if result.given:
        conditions.append(("Both hypotheses maintain ", restrictions_text(result.given, style), "."))
    if result.scheme:
        scheme, draws = result.scheme.replace("_", " "), result.headline.draws
        conditions.append(f"The p-values are from {draws:,} {scheme} bootstrap draws.")
    return conditions


def _about_tests(tested: Sequence[Tested], heads: Mapping[int, list[Text]], note: Text, style: Style) -> Text:
    """The note, led by the hypotheses and columns that it concerns unless it concerns them all."""
    if sum(map(len, heads.values())) == len(results_of(tested)):
        return note
    subjects = []
    for index, shared in heads.items():
        one = tested[index]
        name = [one.label or one.statement(style)] if len(tested) > 1 else []
        subjects.append(
            join([*name, *([and_list(shared)] if len(shared) < len(one.results) else [])], " in ")
        )
    return (join(subjects, "; "), ": ", note)


def _by_column(kinds: Mapping[Text, str]) -> Text:
    heads = _grouped((kind, head) for head, kind in kinds.items())
    if len(heads) == 1:
        return next(iter(heads))
    return join([(kind, " in ", and_list(shared)) for kind, shared in heads.items()], "; ")


def _grouped(pairs: Iterable[tuple[str, Text]]) -> dict[str, list[Text]]:
    groups: dict[str, list[Text]] = {}
    for text, head in pairs:
        groups.setdefault(text, []).append(head)
    return groups
