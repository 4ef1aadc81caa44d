"""The notes under a table: how to read it, and whatever would make it mislead if left out."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from hyptest.inference.intervals.estimates import notes_on_fit
from hyptest.inference.results import HypothesisResults
from hyptest.inference.single_test import TestResult
from hyptest.inference.statistics.score import KT
from hyptest.inference.statistics.wald import WALD, WORDING_MATTERS
from hyptest.notes import Audience, caveats_in, for_reader
from hyptest.render import (
    Style,
    Text,
    join,
    plain_text,
)
from hyptest.reports.phrases import and_list, pvalue_text
from hyptest.reports.tables.columns import Columns
from hyptest.reports.tables.estimates import ModelColumn
from hyptest.reports.tables.hypothesis_rows import (
    ALL_STRICT,
    ANDERSON_RUBIN,
    ONE_SIDED,
    TestedHypothesis,
    find_test,
    results_of,
)
from hyptest.reports.typesetting import restrictions_text

# By whether they are tested as the null, and as the alternative.
_ON_INEQUALITIES = {
    (True, True): "Inequalities are tested as the null (Wolak 1989) and as the alternative (Berger 1982); "
    "only the latter can show that they hold. Wolak's statistic is a squared distance to the hypothesis, "
    "and 0 where the estimates satisfy it.",
    (True, False): "Inequalities are the null (Wolak 1989): a large p-value does not show that they hold.",
    (False, True): "Inequalities are the alternative, in the intersection-union test (Berger 1982).",
    (False, False): "",
}
_ON_KUHN_TUCKER = "KT is the Kuhn-Tucker (score) statistic."
_ON_ONE_SIDED = "The one-sided test assumes that the inequalities hold, and asks whether any is strict."


def table_notes(sentences: Iterable[Text], style: Style) -> tuple[Text, ...]:
    """One paragraph, and the legend of the stars on a line of its own."""
    return (join([sentence for sentence in sentences if sentence], " "), style.stars_legend())


def standard_errors_note(columns: Columns, lead: str) -> Text:
    kinds = {head: one.covariance_estimator.name.phrase for head, one in columns.items()}
    return (lead, _by_column(kinds), ".")


def estimators_note(columns: Columns) -> Text:
    """Always, since no heading need say that a fit is weighted or instrumented."""
    if all(one.description.is_given for one in columns.values()):
        return ""
    methods = {head: one.description.method for head, one in columns.items()}
    return ("Estimator: " if len(set(methods.values())) == 1 else "Estimators: ", _by_column(methods), ".")


def fit_notes(columns: Columns, shows_estimates: bool = False) -> list[Text]:
    """Dropped rows, weak instruments, few clusters and the like."""
    every = [
        (note, head)
        for head, one in columns.items()
        for note in (notes_on_fit(one) if shows_estimates else one.description.all_notes)
    ]
    versions = Counter(note.in_general for note in {note for note, _ in every} if note.in_general)
    notes = dict.fromkeys(
        (note.in_general if versions[note.in_general] > 1 else note.text, head)
        for note, head in every
        if note.audience is Audience.READER
    )
    shared: dict[tuple[Text, ...], list[str]] = {tuple(columns): []}
    for note, heads in _grouped(notes).items():
        shared.setdefault(tuple(heads), []).append(note)
    return [
        " ".join(own) if len(heads) == len(columns) else ("In ", and_list(heads), ": ", " ".join(own))
        for heads, own in shared.items()
    ]


def estimate_notes(columns: Mapping[Text, ModelColumn]) -> list[Text]:
    """Where the standard errors or the stars are not the usual ones."""
    models = columns.values()
    sentences: list[Text] = []
    if results := [column.result for column in models if column.result is not None]:
        are_chosen = any(result.null.as_written.has_inequalities for result in results)
        taken = (
            "binding restrictions as true, though the data chose them"
            if are_chosen
            else "restrictions as true"
        )
        sentences.append(f"Those of restricted estimates take the {taken}.")
    if any(not one.is_linear for column in models for one in column.functions.values()):
        sentences.append("Those of nonlinear functions are by the delta method.")
    if drawn := {
        head: _draws(one.resampling.draws, one.resampling.scheme)
        for head, one in columns.items()
        if one.resampling
    }:
        sentences.append(
            ("The p-values in brackets, and any stars on estimates, are from ", _by_column(drawn), ".")
        )
    for head, column in columns.items():
        figures = (*column.coefficients.values(), *column.functions.values())
        notes = dict.fromkeys(for_reader(note for one in figures for note in one.caveats))
        sentences += [("In ", head, ": ", note) if len(columns) > 1 else note for note in notes]
    return sentences


def hypothesis_notes(
    tested: Sequence[TestedHypothesis], keys: Sequence[str] | None, style: Style
) -> list[Text]:
    sentences = _on_inequalities(tested, keys)
    if any(one.unmatched for one in tested):
        sentences.append("A test is blank where the hypothesis does not match the model's parameters.")
    subjects: dict[Text, dict[int, list[Text]]] = {}
    for index, one in enumerate(tested):
        for head, result in one.results.items():
            found = {key: find_test(result, key) for key in keys or [result.reported_key]}
            shown = {key: test for key, test in found.items() if test}
            for note in (*_conditions(result, shown, style), *pvalue_caveats(result, shown)):
                subjects.setdefault(note, {}).setdefault(index, []).append(head)
    return sentences + [_about_tests(tested, heads, note, style) for note, heads in subjects.items()]


def _on_inequalities(tested: Sequence[TestedHypothesis], keys: Sequence[str] | None) -> list[Text]:
    tested = [one for one in tested if one.first.null.as_written.has_inequalities]
    shown = {key for one in tested for chosen in one.chosen(keys) for key in chosen.values()}
    as_null = bool(shown - {ALL_STRICT, ONE_SIDED})
    as_alternative = any(one.chosen([ALL_STRICT]) for one in tested) and (keys is None or ALL_STRICT in keys)
    return [
        _ON_INEQUALITIES[as_null, as_alternative],
        _ON_ONE_SIDED if ONE_SIDED in shown else "",
        _ON_KUHN_TUCKER if KT.key in shown else "",
    ]


def pvalue_caveats(result: HypothesisResults, shown: Mapping[str, TestResult] | None = None) -> list[str]:
    """Why a p-value may not be what it seems. `shown` are the tests in view, by default the headline."""
    shown = {result.reported_key: result.reported} if shown is None else shown
    notes = for_reader(result.caveats)
    if ANDERSON_RUBIN in shown and result.anderson_rubin:
        of_fit = result.null.estimation.description.notes
        notes += for_reader(note for note in caveats_in(result.anderson_rubin.notes) if note not in of_fit)
    elif result.verdict is not result:
        pvalue = plain_text(pvalue_text(result.verdict.reported.pvalue))
        notes.append(f"The Anderson-Rubin test, which is valid with weak instruments, gives {pvalue}.")
    if result.distribution.is_bound and not result.scheme and shown.keys() & result.tests.keys():
        notes.append("The p-value is conservative: it comes from an upper bound on the null distribution.")
    if not result.null.as_written.constraints.is_linear and any(
        test.method == WALD.method for test in shown.values()
    ):
        notes.append(WORDING_MATTERS)
    return list(dict.fromkeys(notes))


def _conditions(result: HypothesisResults, shown: Mapping[str, TestResult], style: Style) -> list[Text]:
    conditions: list[Text] = []
    if result.given:
        conditions.append(("Both hypotheses maintain ", restrictions_text(result.given, style), "."))
    if draws := max((test.draws for test in shown.values()), default=0):
        analytic = list(dict.fromkeys(test.method.name for test in shown.values() if not test.draws))
        but = f", except for {plain_text(and_list(analytic))}" if analytic else ""
        if result.scheme:
            conditions.append(f"The tests' p-values are from {_draws(draws, result.scheme)}{but}.")
        else:
            conditions.append(f"The small-sample p-value is from {_draws(draws, result.scheme)}.")
    return conditions


def _draws(count: int, scheme: str) -> str:
    return " ".join([f"{count:,}", *filter(None, scheme.split("_")), "bootstrap draws"])


def _about_tests(
    tested: Sequence[TestedHypothesis], heads: Mapping[int, list[Text]], note: Text, style: Style
) -> Text:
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
