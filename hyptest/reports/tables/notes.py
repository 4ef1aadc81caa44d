"""The notes under a table: how to read it, and the facts without which it would mislead.

They are written for the reader of a paper. Each says one thing once, uses the author's labels, and refers to
columns by their numbers.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from hyptest._phrases import percent
from hyptest.inference.citations import ANDREWS
from hyptest.inference.derived import DELTA_METHOD
from hyptest.inference.intervals.estimates import Significance, notes_on_fit
from hyptest.inference.results import HypothesisResults
from hyptest.inference.single_test import TestResult
from hyptest.inference.statistics.score import KT
from hyptest.inference.statistics.wald import WALD, WORDING_MATTERS
from hyptest.inference.verdict import ANDERSON_RUBIN, COX_SHI, SMALL_SAMPLE
from hyptest.notes import Audience, Note, NoteKind, caveats_in, for_reader
from hyptest.render import Style, Text, join, plain_text
from hyptest.reports.doubts import ESTIMATES, TESTS, ShownNumber, doubt_sentences, named_caveats
from hyptest.reports.phrases import and_list, draws_phrase, grouped, pvalue_text
from hyptest.reports.tables.columns import Columns, PrintedColumns
from hyptest.reports.tables.hypothesis_rows import (
    ALL_STRICT,
    ONE_SIDED,
    SUPPORT,
    VERDICT,
    ShownTest,
    TestBlock,
    TestedHypothesis,
    small_sample_phrase,
    statistic_name,
)
from hyptest.reports.typesetting import restrictions_text, written_out_text

_LAGS = re.compile(r"(.+ kernel) with ([\d,]+ lags?)\)")
_NUMBERED = re.compile(r"\(\w{1,4}\)")
# A note says only "restrictions" in place of a list of more characters than this.
_LONGEST_IMPOSED = 80
# Sentences of more words than this, on which numbers are doubtful, give way to a count of those numbers.
_MOST_WORDS_OF_DOUBT = 60
_ON_KEYS = {
    KT.key: "KT is the Kuhn-Tucker (score) statistic.",
    ONE_SIDED: "The one-sided test assumes that the inequalities hold, and asks whether any is strict.",
}


class Sentence(NamedTuple):
    """A sentence whose `detail` may differ between stacked panels, which can still share the rest."""

    lead: Text
    detail: Text
    end: Text = "."


def model_notes(
    places: PrintedColumns,
    block: TestBlock,
    style: Style,
    *,
    errors_lead: str,
    on_estimates: Sequence[Text] = (),
    on_stars: Sequence[Text] = (),
    on_tests: Sequence[Text] = (),
    on_foot: Sequence[Text] = (),
    shown: Sequence[tuple[Text, Text, Significance]] = (),
) -> tuple[Text, ...]:
    """Return the sentences of the kinds that `auto_notes=` asks for, followed by the legend of the stars.

    `shown` has the row, the column's heading and the figures of each estimate in the table.
    """
    kinds, said = block.options.auto_notes, {one.doubt.in_general for _, _, one in shown if one.doubt}
    of_fits = [
        (note, head)
        for head, one in places.columns.items()
        for note in (notes_on_fit(one) if shown else one.notes)
    ]

    def on_fits(kind: NoteKind) -> list[Text]:
        return column_notes([pair for pair in of_fits if pair[0].kind is kind], places, style)

    writers: dict[str, Callable[[], Sequence[Text]]] = {
        "estimator": lambda: [_estimators_note(places)],
        "errors": lambda: [errors_note(places, errors_lead, style), *on_estimates],
        "sample": lambda: on_fits(NoteKind.FACT),
        "tests": lambda: [*_test_notes(places, block, said, style), *on_tests],
        "doubts": lambda: [
            *on_foot,
            *on_fits(NoteKind.CAVEAT),
            *_doubt_notes(places, block, shown, said, style),
        ],
        "letters": lambda: [f"({letter}) {note}" for note, letter in block.letters.items()],
        "stars": lambda: [*on_stars, style.stars_legend()] if style.stars else [],
    }
    sentences = (
        one for kind, write in writers.items() if kind in (*kinds, "letters") for one in write() if one
    )
    return tuple(_under_shared_leads(sentences))


def _under_shared_leads(sentences: Iterable[Text]) -> Iterator[Text]:
    """Yield the sentences, with "In (2):" said once for neighbours that start with it."""

    def lead(sentence: Text) -> str:
        parts = sentence[:3] if isinstance(sentence, tuple) else ()
        return plain_text(parts) if parts[::2] == ("In ", ": ") else ""

    for start, run in groupby(sentences, lead):
        own = list(run)
        yield from [(start, join([one[3:] for one in own if isinstance(one, tuple)], " "))] if start else own


def in_columns(heads: Sequence[Text], places: PrintedColumns) -> Text:
    """Return "(1) and (3)" if those are the headings, and otherwise "columns 1 and 3"."""
    if all(_NUMBERED.fullmatch(plain_text(head)) for head in places.columns):
        # Three or more neighbours are a range.
        every = list(places.columns)
        is_range = len(heads) > 2 and list(heads) == every[every.index(heads[0]) :][: len(heads)]
        return (heads[0], " to ", heads[-1]) if is_range else and_list(heads)
    numbers = [str(number) for number, place in enumerate(places.places, 1) if place.head in heads]
    return f"{places.noun}{'s' * (len(numbers) > 1)} {plain_text(and_list(numbers))}"


def by_column(phrases: Mapping[Text, Text], places: PrintedColumns) -> Text:
    """Return each column's phrase, as in "robust in (1); clustered in (2)", or the one that all share."""
    heads = grouped((phrase, head) for head, phrase in phrases.items())
    if len(heads) == 1 and len(phrases) == len(places.columns):
        return next(iter(heads))
    return join([(phrase, " in ", in_columns(own, places)) for phrase, own in heads.items()], "; ")


def with_labels(text: str, names: Iterable[str], style: Style) -> Text:
    """Return the text with the user's label in place of each of these names."""
    words = "|".join(map(re.escape, sorted(filter(None, names), key=len, reverse=True)))
    parts = re.split(rf"(?<![\w-])({words})(?![\w-])", text) if words else [text]
    return join([style.label(part) if index % 2 else part for index, part in enumerate(parts)], "")


def _estimators_note(places: PrintedColumns) -> Text:
    """Return the sentence that names the estimators, except where all that is known is a name in code."""
    descriptions = {head: one.description for head, one in places.columns.items()}
    methods = {
        head: one.method.removeprefix(DELTA_METHOD) if one.is_linear_combination else one.method
        for head, one in descriptions.items()
        if not one.keeps_case
    }
    if not methods or all(one.is_given for one in descriptions.values()):
        return ""
    return Sentence(f"Estimator{'s' * (len(set(methods.values())) > 1)}: ", by_column(methods, places))


def errors_note(places: PrintedColumns, lead: str, style: Style) -> Text:
    """Return the sentence that starts with `lead` and names each column's kind of standard errors.

    Columns that differ only in their numbers of clusters share a phrase, which gives the range. So do those
    that differ only in their lags.
    """
    estimators = {head: one.covariance_estimator for head, one in places.columns.items()}
    counts = sorted({count for one in estimators.values() for count in one.cluster_counts})
    parts = {
        tuple(one.name.phrase.split(f"({one.cluster_counts[0]} clusters"))
        if len(one.cluster_counts) == 1
        else ()
        for one in estimators.values()
    }
    if len(parts) == 1 and len(shared := parts.pop()) == 2:
        extent = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
        start = (lead, with_labels(shared[0], style.labels, style), "(")
        return Sentence(start, f"{extent} clusters", f"{shared[1]}.")
    lagged = {head: found for head, one in estimators.items() if (found := _LAGS.fullmatch(one.name.phrase))}
    kernels = {found[1] for found in lagged.values()}
    lags = {head: found[2] for head, found in lagged.items()}
    if len(lagged) == len(estimators) and len(kernels) == 1 and len(set(lags.values())) > 1:
        return Sentence(lead, (f"{kernels.pop()}), with ", by_column(lags, places)))
    phrases = {
        head: with_labels(one.name.phrase, style.labels if one.cluster_counts else (), style)
        for head, one in estimators.items()
    }
    return Sentence(lead, by_column(phrases, places))


def fit_notes(columns: Columns, style: Style | None = None) -> list[Text]:
    """Return the fits' own notes, on matters such as dropped observations or weak instruments."""
    every = [(note, head) for head, one in columns.items() for note in one.notes]
    return column_notes(every, PrintedColumns.of(columns), style)


def column_notes(
    every: Sequence[tuple[Note, Text]], places: PrintedColumns, style: Style | None = None
) -> list[Text]:
    """Return the readers' notes among these pairs of a note and its column, each of them once.

    A note that applies to only some columns starts by naming them. Notes that differ only in their figures
    are replaced by one general note.
    """
    versions = Counter(note.in_general for note in {note for note, _ in every} if note.in_general)
    notes: dict[tuple[Text, Text], None] = {}
    for note, head in every:
        if note.audience is Audience.READER:
            is_general = versions[note.in_general] > 1
            # A general fact is true of the table as a whole, but a caveat must name its columns.
            heads = places.columns if is_general and note.kind is NoteKind.FACT else [head]
            text = note.in_general if is_general else _labelled(note, style or Style())
            notes |= dict.fromkeys((text, one) for one in heads)
    shared: dict[tuple[Text, ...], list[Text]] = {}
    for text, own in grouped(notes).items():
        shared.setdefault(tuple(own), []).append(text)
    everywhere = shared.pop(tuple(places.columns), [])
    return [
        *everywhere,
        *(("In ", in_columns(heads, places), ": ", join(own, " ")) for heads, own in shared.items()),
    ]


def _labelled(note: Note, style: Style) -> Text:
    """Return a note's text with the user's labels, and with any restrictions that it concerns typeset."""
    if (
        note.imposed
        and len(plain_text(imposed := written_out_text(*note.imposed, style))) <= _LONGEST_IMPOSED
    ):
        return ("The estimates impose ", imposed, ".")
    return with_labels(note.text, note.names, style)


def _cells(block: TestBlock) -> Iterator[tuple[TestedHypothesis, Text, dict[str, TestResult]]]:
    """Yield each hypothesis and column, with the tests that the table shows there, by key."""
    for one in block.tested:
        shown = block.shown(one)
        for head in one.results:
            yield one, head, {test.key: test.tests[head] for test in shown if head in test.tests}


def _test_notes(places: PrintedColumns, block: TestBlock, said: Collection[str], style: Style) -> list[Text]:
    """Return the sentences on what the rows of tests show, and on where their p-values come from."""
    shown = [(one, test) for one in block.tested for test in block.shown(one)]
    keys = {
        one.results[head].verdict.key if test.key == VERDICT else test.key
        for one, test in shown
        for head in test.tests
        if test.key != VERDICT or "statistic" in test.rows
    }
    sentences: list[Text] = [_single_rows_note([pair for pair in shown if block.is_one_row(pair[0])])]
    for one in block.tested:
        if one.differs_by_column:
            nulls = {head: restrictions_text(result.null, style) for head, result in one.results.items()}
            sentences.append(("The restrictions are ", by_column(nulls, places), "."))
    nulls_of = {test.key for one, test in shown if one.has_inequalities} - {COX_SHI, ONE_SIDED}
    works = ["Wolak (1989)"] * bool(nulls_of - {ALL_STRICT, SUPPORT})
    works += ["Berger (1982)"] * bool(nulls_of & {ALL_STRICT, SUPPORT})
    if works:
        sentences.append(f"Tests of inequalities follow {' and '.join(works)}.")
    sentences += [text for key, text in _ON_KEYS.items() if key in keys]
    if places.is_split and shown:
        sentences.append("Each test is of the whole system, and stands under its first equation.")
    if any(len(test.tests) < len(one.results) for one, test in shown if test.key in (block.keys or ())):
        sentences.append("A statistic is left out where it is not valid.")
    if block.concludes and any(one.unmatched for one in block.tested):
        sentences.append("A test is blank where the hypothesis does not match the model's parameters.")
    if any(not found.failure for one in block.tested for found in block.detections(one).values()):
        sentences.append(_power_note(block))
    notes = [
        (note, one, head)
        for one, head, tests in _cells(block)
        for note in (*_method_notes(one.results[head], tests, said, style), *_power_limits(block, one, head))
    ]
    return [*sentences, *_with_subjects(notes, places, block, style)]


def _single_rows_note(rows: Sequence[tuple[TestedHypothesis, ShownTest]]) -> str:
    """Return the sentence that says what is in the rows that are labelled only by a hypothesis' name."""
    if not rows:
        return ""
    shown = rows[0][1]
    if shown.rows[0] == "statistic":
        names = (
            statistic_name(one.results[head], own.key, test)
            for one, own in rows
            for head, test in own.tests.items()
        )
        return f"Tests show {' or '.join(dict.fromkeys(names)) or 'their'} statistics."
    if shown.rows[0] == "df":
        return "Tests show degrees of freedom."
    if shown.key in (SUPPORT, ALL_STRICT, ONE_SIDED):
        return f"Tests show p-values (null: {rows[0][0].null_of(shown.key) or 'equality'})."
    has_inequalities = any(one.has_inequalities for one, _ in rows)
    return "Tests show p-values (null: the hypothesis holds)." if has_inequalities else "Tests show p-values."


def _power_note(block: TestBlock) -> str:
    """Return the sentence that explains the rows of power."""
    found = [each for one in block.tested for each in block.detections(one).values()]
    test = f"a {percent(block.tested[0].first.alpha)} test"
    if block.options.power is not True:
        return f"Detectable sizes are distances from the null, for {test}."
    works = {each.citation for each in found}
    credit = " (Andrews 1989)" if works == {ANDREWS} else ""
    return f"Inverse power is the deviation from the null that {test} detects with that probability{credit}."


def _power_limits(block: TestBlock, one: TestedHypothesis, head: Text) -> list[str]:
    """Return what a reader must know about one column's power: that it failed, or is another test's."""
    if (found := block.detections(one).get(head)) is None:
        return []
    if found.failure:
        return [found.failure]
    whose = [] if found.is_of_verdict else [f"The power is that of {found.subject}."]
    return [*whose, *for_reader(caveats_in(found.notes))]


def _method_notes(
    result: HypothesisResults, shown: Mapping[str, TestResult], said: Collection[str], style: Style
) -> Iterator[Text]:
    """Yield the sentences on any maintained hypothesis, and on p-values that are not the usual ones."""
    if result.given:
        yield maintained_note(result, style)
    if shown.keys() & {VERDICT, SUPPORT}:
        yield from () if said else verdict_notes(result)[1:]  # A letter on the cell names the test.
    elif SMALL_SAMPLE in shown:
        yield f"Small-sample p-values are from {small_sample_phrase(shown[SMALL_SAMPLE])}."
    if result.scheme and (draws_made := max((test.draws for test in shown.values()), default=0)):
        analytic = list(dict.fromkeys(test.method.name for test in shown.values() if not test.draws))
        but = f", except for {plain_text(and_list(analytic))}" if analytic else ""
        yield f"The tests' p-values are from {draws_phrase(draws_made, result.scheme)} bootstrap draws{but}."


def verdict_notes(result: HypothesisResults, said: Collection[str] = ()) -> list[str]:
    """Return the sentences that name a small-sample verdict's test, and its cause unless that was `said`."""
    if result.verdict.key != SMALL_SAMPLE or result.verdict.test is None:
        return []
    sentences = [f"Small-sample p-values are from {small_sample_phrase(result.verdict.test)}."]
    if (cause := result.cause_of_doubt) and cause.in_general not in said:
        sentences.append(f"The usual p-values are doubtful: {cause.in_general}.")
    return sentences


def _doubt_notes(
    places: PrintedColumns,
    block: TestBlock,
    shown: Sequence[tuple[Text, Text, Significance]],
    said: Collection[str],
    style: Style,
) -> list[Text]:
    """Return the caveats on the estimates and tests that the table shows, and the doubts about them."""
    columns = {head: in_columns([head], places) for head in places.columns}
    estimates = [(ShownNumber(row, columns[head], one.doubt), one.caveats) for row, head, one in shown]
    entries = [entry for entry, _ in estimates]
    has_pvalues = style.stars or block.tested or "p" in block.options.statistics
    lead = (
        (ESTIMATES if has_pvalues else "Standard errors are") if any(one.doubt for one in entries) else TESTS
    )
    caveats: list[tuple[Text, TestedHypothesis, Text]] = []
    for one, head, tests in _cells(block):
        result, name = one.results[head], one.label or one.statement(style)
        entries.append(
            ShownNumber(("the test of " if shown else "", name), columns[head], _doubt(result, tests))
        )
        caveats += [(note, one, head) for note in pvalue_caveats(result, tests, said)]
    return [
        *named_caveats(estimates),
        *brief_doubts(entries, lead),
        *_with_subjects(caveats, places, block, style),
    ]


def brief_doubts(entries: Sequence[ShownNumber], lead: str = ESTIMATES) -> list[Text]:
    """Return the sentences on which numbers are doubtful and why, with a count in place of a long list."""
    doubts = [one.doubt for one in entries if one.doubt]
    causes = list(dict.fromkeys(doubt.in_general for doubt in doubts))
    # One cause may join several others. One that every entry has needs no list of entries.
    shared = [cause for cause in causes if all(cause in other for other in causes)]
    if shared and len(doubts) == len(entries) > 2:
        return [f"{lead} doubtful: {shared[0]}."]
    sentences = doubt_sentences(entries, lead)
    if len(plain_text(tuple(sentences)).split()) <= _MOST_WORDS_OF_DOUBT:
        return sentences
    distinct = [cause for cause in causes if not any(cause != other and other in cause for other in causes)]
    columns = list(dict.fromkeys(one.column for one in entries if one.doubt))
    where = (" in ", and_list(columns)) if len({one.column for one in entries}) > 1 else ""
    total = sum(one.column in columns for one in entries)
    share = "every entry" if len(doubts) == total else f"{len(doubts)} of the {total} entries"
    return [(f"{lead} doubtful for {share}", where, f": {'; '.join(distinct)}.")]


def _doubt(result: HypothesisResults, shown: Mapping[str, TestResult]) -> Note | None:
    """Return the doubt about a result, unless it does not concern the tests `shown`.

    A doubt about a robust covariance concerns every test that uses it. Any other is about the first test.
    """
    if shown.keys() & {VERDICT, SUPPORT}:
        return result.verdict.doubt
    usual = shown.keys() - {SMALL_SAMPLE, ANDERSON_RUBIN}
    is_affected = bool(usual) and (result.reported_key in usual or result.null.estimation.is_robust)
    return result.doubt if is_affected else None


def pvalue_caveats(
    result: HypothesisResults, shown: Mapping[str, TestResult] | None = None, said: Collection[str] = ()
) -> list[str]:
    """Return the caveats, besides any doubt, on the tests `shown`, or else on the verdict.

    Where the user chose to show other tests than a verdict that differs from them, one caveat gives it. The
    reason why no test is valid is left out if its cause is among those that other notes have `said`.
    """
    verdict, of_fit = result.verdict, result.null.estimation.description.notes
    if shown is None:
        shown = {VERDICT: verdict.test} if verdict.test else {}
    is_verdict = bool(shown.keys() & {VERDICT, SUPPORT})
    is_usual = not is_verdict or verdict.is_conventional
    notes = [*(result.notes if is_usual else result.null.notes), *(verdict.notes if is_verdict else ())]
    if ANDERSON_RUBIN in shown and result.anderson_rubin:
        notes += result.anderson_rubin.notes
    texts = for_reader(note for note in caveats_in(notes) if note not in of_fit)
    if verdict.test is None:
        cause = result.cause_of_doubt
        texts += [] if cause and not cause.has_remedy and cause.in_general in said else [verdict.reason]
    elif not is_verdict and not verdict.is_conventional and verdict.key not in shown:
        name = "small-sample" if verdict.key == SMALL_SAMPLE else verdict.test.method.name
        texts.append(
            f"The {name} test, which is more reliable here, gives {plain_text(pvalue_text(verdict.pvalue))}."
        )
    of_null = [test for key, test in shown.items() if key == VERDICT or key in result.tests]
    if result.distribution.is_bound and not result.scheme and of_null:
        texts.append("The p-value is conservative: it comes from an upper bound on the null distribution.")
    if not result.null.as_written.is_linear and any(test.method == WALD.method for test in of_null):
        texts.append(WORDING_MATTERS)
    return list(dict.fromkeys(texts))


def maintained_note(results: HypothesisResults, style: Style) -> Text:
    """Return the sentence that states the equalities of `given=`, or "" if there are none."""
    return ("Both hypotheses assume ", restrictions_text(results.given, style), ".") if results.given else ""


def _with_subjects(
    notes: Sequence[tuple[Text, TestedHypothesis, Text]],
    places: PrintedColumns,
    block: TestBlock,
    style: Style,
) -> Iterator[Text]:
    """Yield each note once, led by the hypotheses and columns that it concerns unless it concerns all."""
    by_cells = grouped(dict.fromkeys((note, (id(one), head)) for note, one, head in notes))
    for cells, own_notes in grouped((tuple(cells), note) for note, cells in by_cells.items()).items():
        heads = grouped(cells)
        names = grouped(
            (
                in_columns(own, places) if len(own) < len(one.results) else "",
                one.label or one.statement(style),
            )
            for one in block.tested
            if (own := heads.get(id(one)))
        )
        subjects = [
            join(list(filter(None, [and_list(own) if len(own) < len(block.tested) else "", where])), " in ")
            for where, own in names.items()
        ]
        if not any(subjects):
            yield from own_notes
            continue
        is_named = any(len(own) < len(block.tested) for own in names.values())
        yield ("For " if is_named else "In ", join(subjects, "; "), ": ", join(own_notes, " "))
