"""What `bounds` prints: a sentence, what was assumed, and a table of the bounds and the confidence sets."""

import math
from collections.abc import Sequence
from contextlib import suppress

from hyptest._phrases import listed, percent
from hyptest.errors import HypothesisError
from hyptest.inference.bounds.results import BoundsResults
from hyptest.inference.bounds.union import UnionTest
from hyptest.inference.inversion import ConfidenceSet
from hyptest.notes import Note, Notes, caveats_in, for_author
from hyptest.render import (
    Block,
    Callout,
    Grid,
    Heading,
    Number,
    Paragraph,
    Row,
    Section,
    Strong,
    Style,
    Text,
    join,
)
from hyptest.reports.phrases import and_list, model_fact, pvalue_text, unbroken
from hyptest.reports.results.common import bullets
from hyptest.reports.typesetting import expression_formula, statement_formula

_WHOLE_LINE = ((-math.inf, math.inf),)


def bounds_blocks(results: BoundsResults, style: Style) -> list[Block]:
    """Return the conclusion and any doubts about it, then the assumptions, the table and the other notes."""
    caveats = caveats_in(results.notes)
    others = [note for note in results.notes if note not in caveats]
    return [
        Heading("Bounds under assumptions"),
        Callout(join(_conclusion(results, style), " ")),
        *bullets(for_author(caveats)),
        Paragraph(_question(results, style)),
        _grid(results, style),
        *bullets(for_author(others)),
    ]


def set_text(found: ConfidenceSet) -> Text:
    """Return a set as "[1.0, 2.0]", as several such intervals, or as "empty"."""
    pieces: list[Text] = [
        (
            "(" if math.isinf(low) else "[",
            Number(low),
            unbroken(", "),
            Number(high),
            ")" if math.isinf(high) else "]",
        )
        for low, high in found.pieces
    ]
    return and_list(pieces) if pieces else "empty"


def cell_notes(results: BoundsResults) -> Notes:
    """Return what a table must say about a cell that holds the one confidence set of these results."""
    level, test = percent(1 - results.alpha), results.first
    meaning = Note(
        f"Bounds under assumptions are {level} confidence sets, by the test of Cox and Shi (2023)."
    )
    rejected = Note("The data reject the assumptions behind the bounds, so a short interval means nothing.")
    return (meaning, *([rejected] if test.is_contradicted else []), *caveats_in(results.notes))


def target_text(results: BoundsResults, style: Style) -> Text:
    """Return the user's label for the target, or else its formula."""
    if (label := style.label(results.target)) != results.target:
        return label
    return expression_formula(results.first.bound.short_target, results.estimation.namespace, style)


def _question(results: BoundsResults, style: Style) -> Text:
    """Return the sentences that state the target and the assumptions, in the user's words if labelled."""
    bound, namespace = results.first.bound, results.estimation.namespace
    lead = ("The target is ", target_text(results, style), ". ")
    if (label := style.label(bound.source.text)) != bound.source.text:
        return (*lead, "We assume that ", label, ".")
    formulas = [statement_formula(one, namespace, style) for one in bound.short_form]
    assumed = ("We assume that ", and_list(formulas)) if formulas else "Nothing is assumed"
    names = [style.label(name) for name in dict.fromkeys(one.partition("[")[0] for one in bound.unknowns)]
    unknown = (", where ", and_list(names), " are" if names[1:] else " is", " unknown") if names else ""
    return (*lead, assumed, unknown, ".")


def _where(results: BoundsResults, tests: Sequence[UnionTest]) -> Text:
    """Return " at M = 0.5 and M = 1" for these cases, or nothing if they are all the cases."""
    places = [
        ", ".join(unbroken(f"{name} = {value:g}") for name, value in zip(results.over, values, strict=True))
        for values, test in results.cases.items()
        if test in tests
    ]
    return "" if len(places) == len(results.cases) else (" at ", join(places, "; "))


def _conclusion(results: BoundsResults, style: Style) -> list[Text]:
    """Return the sentences on what the data show, starting with any evidence against the assumptions."""
    tests, target = list(results.cases.values()), target_text(results, style)
    sentences: list[Text] = []
    if impossible := [test for test in tests if not test.is_possible]:
        sentences.append((Strong("The assumptions cannot all hold"), _where(results, impossible), "."))
    if rejected := [test for test in tests if test.is_contradicted and test not in impossible]:
        pvalue = (" (", pvalue_text(rejected[0].assumptions_pvalue), ")") if len(rejected) == 1 else ""
        lead = (Strong("The data reject the assumptions"), _where(results, rejected), pvalue)
        sentences.append((*lead, ", so a short or empty interval does not mean a precise estimate."))
    if not (tests := [test for test in tests if not test.is_contradicted]):
        return sentences
    confidence = f"With {percent(1 - results.alpha)} confidence, "
    if len(results.cases) == 1:
        sentences.append(_single_conclusion(tests[0], target, confidence))
    elif results.varying and (sentence := _breakdown_conclusion(results, target, confidence)):
        sentences.append(sentence)
    else:
        signed = [test for test in tests if test.excess(0.0) > 0]
        shown = f" at {'every' if signed else 'any'} value of {listed(list(results.over))} shown"
        where = _where(results, signed or tests) or shown
        finding = (confidence, Strong((target, f" is {_sign(signed)}")))
        doubt = Strong(("The data do not rule out that ", target, " is 0"))
        sentences.append((finding if signed else doubt, where, "."))
    for side, ends in (("on either side", (1, 1)), ("from below", (1, 0)), ("from above", (0, 1))):
        if same := [test for test in tests if tuple(map(math.isinf, test.confidence_set.hull)) == ends]:
            are_open = all(tuple(map(math.isinf, test.estimated_set.hull)) == ends for test in same)
            cause = (
                "The assumptions do not bound it" if are_open else "The data are too imprecise to bound it"
            )
            sentences.append((f"{cause} {side}", _where(results, same), "."))
    return sentences


def _single_conclusion(test: UnionTest, target: Text, confidence: str) -> Text:
    """Return the sentence that states one confidence set."""
    if not (pieces := test.confidence_set.pieces):
        return (Strong(("The data reject every value of ", target)), ", so the assumptions are in doubt.")
    if pieces == _WHOLE_LINE:
        return (Strong(("No value of ", target, " is ruled out")), ".")
    ranges = and_list([_range_text(*piece) for piece in pieces], "or")
    condition = " if the assumptions hold" if test.bound.conditions else ""
    return (confidence, Strong((target, " is ", ranges)), f"{condition}.")


def _range_text(low: float, high: float) -> Text:
    """Return an interval in words, such as "at least 1.0"."""
    if math.isinf(low):
        return ("at most ", Number(high))
    if math.isinf(high):
        return ("at least ", Number(low))
    return Number(low) if low == high else ("between ", Number(low), " and ", Number(high))


def _breakdown_conclusion(results: BoundsResults, target: Text, confidence: str) -> Text:
    """Return the sentence on how large the constant must be before the target can be 0.

    It is "" if 0 is never rejected, or is rejected again later, as where a larger constant assumes more.
    """
    name, breakdown = results.varying, results.breakdown(0.0)
    if any(value > breakdown and test.excess(0.0) > 0 for value, test in results.along.items()):
        return ""
    before = [test for value, test in results.along.items() if value < breakdown]
    if not before and breakdown > 0:
        with suppress(HypothesisError):  # The assumptions may be undefined there.
            before = [results.at_constant(breakdown / 2)]
    if not (signed := [test for test in before if test.excess(0.0) > 0 and not test.is_contradicted]):
        return ""
    limit = (
        f"however large {name} is" if math.isinf(breakdown) else f"unless {name} is {breakdown:.3g} or more"
    )
    return (confidence, Strong((target, f" is {_sign(signed)} {limit}")), ".")


def _sign(tests: Sequence[UnionTest]) -> str:
    """Return what confidence sets that leave out 0 say about the target's sign."""
    ends = [end for test in tests for end in test.confidence_set.hull]
    return (
        "positive"
        if all(end > 0 for end in ends)
        else "negative"
        if all(end < 0 for end in ends)
        else "not 0"
    )


def _grid(results: BoundsResults, style: Style) -> Grid:
    """Return the table, with a row for each value of the constants."""
    level = percent(1 - results.alpha)
    header = [*map(style.label, results.over), "Estimated bounds", f"{level} confidence set"]
    rows = [
        [*(f"{value:g}" for value in values), set_text(test.estimated_set), set_text(test.confidence_set)]
        for values, test in results.cases.items()
    ]
    notes: list[Text] = [
        (model_fact(results.estimation, style), "."),
        "The confidence set has the values that Cox and Shi's (2023) test does not reject.",
        "The estimated bounds ignore sampling error.",
    ]
    if any(not test.estimated_set.pieces for test in results.cases.values()):
        header.append("p of the assumptions")
        for row, test in zip(rows, results.cases.values(), strict=True):
            row.append(Number(test.assumptions_pvalue, "pvalue"))
        notes.append(
            "They are empty where the estimates themselves do not satisfy the assumptions. The p-value tests "
            "whether chance can explain that."
        )
    if results.first.bound.unknowns and results.usual:
        lead = f"The usual {level} interval, which makes no allowance for the unknowns, is "
        notes.append((lead, set_text(results.usual), "."))
    return Grid(
        (tuple(header),), (Section(tuple(Row(tuple(row)) for row in rows)),), notes=(join(notes, " "),)
    )


def methods_sentence(citation: str) -> str:
    """Return what a report's paragraph on methods says about bounds, given the citation of Cox and Shi."""
    return (
        "We write assumptions that hold only approximately as a union of sets of linear inequalities in the "
        "parameters and in unknown quantities, and report the values of the target that the refined "
        f"subvector test of {citation} does not reject for at least one of those sets."
    )
