"""The notes under a table: how to read it, and the facts without which it would mislead."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from hyptest.inference.intervals.estimates import notes_on_fit
from hyptest.inference.results import HypothesisResults
from hyptest.inference.single_test import TestResult
from hyptest.inference.statistics.score import KT
from hyptest.inference.statistics.wald import WALD, WORDING_MATTERS
from hyptest.notes import Audience, Note, caveats_in, for_reader
from hyptest.render import Style, Text, join, plain_text
from hyptest.reports.doubts import ShownNumber
from hyptest.reports.phrases import and_list, draws_phrase, grouped, pvalue_text, small_sample_method
from hyptest.reports.tables.columns import Columns
from hyptest.reports.tables.hypothesis_rows import (
    ALL_STRICT,
    ANDERSON_RUBIN,
    ONE_SIDED,
    TestedHypothesis,
    find_test,
    results_of,
)
from hyptest.reports.typesetting import restrictions_text

# The key is whether the table tests inequalities as the null, and whether it tests them as the alternative.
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
    """Return the sentences as one paragraph, followed by the legend of the stars."""
    return (join([sentence for sentence in sentences if sentence], " "), style.stars_legend())


def standard_errors_note(columns: Columns, lead: str) -> Text:
    """Return the sentence that starts with `lead` and names each column's kind of standard errors."""
    kinds = {head: one.covariance_estimator.name.phrase for head, one in columns.items()}
    return (lead, by_column(kinds), ".")


def estimators_note(columns: Columns) -> Text:
    """Return the sentence that names each column's estimator, or "" if all the estimates were given.

    It is needed because the headings may not say that a fit is weighted or instrumented.
    """
    if all(one.description.is_given for one in columns.values()):
        return ""
    methods = {head: one.description.method for head, one in columns.items()}
    return ("Estimator: " if len(set(methods.values())) == 1 else "Estimators: ", by_column(methods), ".")


def fit_notes(columns: Columns, shows_estimates: bool = False) -> list[Text]:
    """Return the fits' own notes, on matters such as dropped observations or weak instruments.

    `shows_estimates` adds the notes on the coefficients.
    """
    every = [
        (note, head)
        for head, one in columns.items()
        for note in (notes_on_fit(one) if shows_estimates else one.notes)
    ]
    return column_notes(every, columns)


def column_notes(every: Sequence[tuple[Note, Text]], columns: Columns) -> list[Text]:
    """Return the readers' notes among these pairs of a note and its column, each of them once.

    A note that applies to only some columns starts by naming them. Notes that differ only in their figures
    are replaced by one general note.
    """
    versions = Counter(note.in_general for note in {note for note, _ in every} if note.in_general)
    notes = dict.fromkeys(
        (note.in_general if versions[note.in_general] > 1 else note.text, head)
        for note, head in every
        if note.audience is Audience.READER
    )
    shared: dict[tuple[Text, ...], list[str]] = {tuple(columns): []}
    for note, heads in grouped(notes).items():
        shared.setdefault(tuple(heads), []).append(note)
    return [
        " ".join(own) if len(heads) == len(columns) else ("In ", and_list(heads), ": ", " ".join(own))
        for heads, own in shared.items()
    ]


def hypothesis_notes(
    tested: Sequence[TestedHypothesis], keys: Sequence[str] | None, style: Style
) -> list[Text]:
    """Return the notes on a table's tests: how inequalities are tested, what is assumed, and any caveats.

    Doubts about the sample's size are left to `doubt_sentences`, which gives them with those of estimates.
    """
    unasked = (test for one in tested for own in one.small_sample_tests(keys) for test in own.values())
    sentences = [small_sample_note(unasked), *_inequality_notes(tested, keys)]
    if any(one.unmatched for one in tested):
        sentences.append("A test is blank where the hypothesis does not match the model's parameters.")
    subjects: dict[Text, dict[int, list[Text]]] = {}
    for index, one in enumerate(tested):
        for head, result in one.results.items():
            found = {key: find_test(result, key) for key in keys or [result.reported_key]}
            shown = {key: test for key, test in found.items() if test}
            for note in (*_condition_notes(result, shown, style), *pvalue_caveats(result, shown)):
                subjects.setdefault(note, {}).setdefault(index, []).append(head)
    return sentences + [_with_subjects(tested, heads, note, style) for note, heads in subjects.items()]


def tested_entries(
    tested: Sequence[TestedHypothesis], keys: Sequence[str] | None, style: Style, lead: str = ""
) -> list[ShownNumber]:
    """Return each test that a table shows, with any doubt about it. `lead` goes before its name."""
    return [
        ShownNumber((lead, one.label or one.statement(style)), head, doubt)
        for one in tested
        for head, doubt in one.doubts(keys).items()
    ]


def small_sample_note(tests: Iterable[TestResult]) -> Text:
    """Return the sentence that names the methods behind these small-sample p-values, or "" if none."""
    names = dict.fromkeys(
        small_sample_method(test) + (f" ({test.draws:,} draws)" if test.draws else "") for test in tests
    )
    return ("Small-sample p-values are from ", and_list(list(names), "or"), ".") if names else ""


def _inequality_notes(tested: Sequence[TestedHypothesis], keys: Sequence[str] | None) -> list[Text]:
    """Return the sentences that explain those tests of inequalities that the table shows."""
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
    """Return the caveats, besides the result's `doubt`, on the tests `shown`, or else on the reported one."""
    shown = {result.reported_key: result.reported} if shown is None else shown
    notes = for_reader(note for note in result.caveats if note != result.any_doubt)
    if ANDERSON_RUBIN in shown and result.anderson_rubin:
        of_fit = result.null.estimation.description.notes
        notes += for_reader(note for note in caveats_in(result.anderson_rubin.notes) if note not in of_fit)
    elif (verdict := result.trusted) is not result:
        name = f"{'bootstrap ' if verdict.reported.draws else ''}Anderson-Rubin test"
        pvalue = plain_text(pvalue_text(verdict.reported.pvalue))
        notes.append(f"The {name}, which is valid with weak instruments, gives {pvalue}.")
        notes += for_reader(caveats_in(verdict.notes))
    if result.distribution.is_bound and not result.scheme and shown.keys() & result.tests.keys():
        notes.append("The p-value is conservative: it comes from an upper bound on the null distribution.")
    if not result.null.as_written.is_linear and any(test.method == WALD.method for test in shown.values()):
        notes.append(WORDING_MATTERS)
    return list(dict.fromkeys(notes))


def _condition_notes(result: HypothesisResults, shown: Mapping[str, TestResult], style: Style) -> list[Text]:
    """Return the sentences on any maintained hypothesis, and on the bootstrap behind the p-values."""
    conditions = [maintained_note(result, style)] if result.given else []
    if draws := max((test.draws for test in shown.values()), default=0):
        analytic = list(dict.fromkeys(test.method.name for test in shown.values() if not test.draws))
        but = f", except for {plain_text(and_list(analytic))}" if analytic else ""
        if result.scheme:
            conditions.append(f"The tests' p-values are from {bootstrap_phrase(draws, result.scheme)}{but}.")
        else:
            conditions.append(f"The small-sample p-value is from {bootstrap_phrase(draws, result.scheme)}.")
    return conditions


def bootstrap_phrase(draws: int, scheme: str) -> str:
    """Return a phrase such as "999 wild cluster bootstrap draws"."""
    return f"{draws_phrase(draws, scheme)} bootstrap draws"


def maintained_note(results: HypothesisResults, style: Style) -> Text:
    """Return the sentence that states the equalities of `given=`, or "" if there are none."""
    return (
        ("Both hypotheses maintain ", restrictions_text(results.given, style), ".") if results.given else ""
    )


def _with_subjects(
    tested: Sequence[TestedHypothesis], heads: Mapping[int, list[Text]], note: Text, style: Style
) -> Text:
    """Return the note, led by the hypotheses and columns that it concerns unless it concerns them all.

    `heads` maps the index of a hypothesis in `tested` to the headings of those columns.
    """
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


def by_column(kinds: Mapping[Text, str]) -> Text:
    """Return each column's phrase, as in "robust in (1); clustered in (2)", or the one that all share."""
    heads = grouped((kind, head) for head, kind in kinds.items())
    if len(heads) == 1:
        return next(iter(heads))
    return join([(kind, " in ", and_list(shared)) for kind, shared in heads.items()], "; ")
