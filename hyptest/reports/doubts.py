"""The sentences that say which standard errors and p-values are doubtful, and why.

Fits, tables and plots all use them. Each cause gets one sentence, which names every row and column that it
affects.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from hyptest.inference.intervals.estimates import advice_on, doubts_about_coefficients, notes_on_fit
from hyptest.models.estimation import Estimation
from hyptest.notes import Note, Notes, caveats_in, for_author, for_reader
from hyptest.render import Style, Text, join, plain_text
from hyptest.reports.phrases import and_list, comma_list, grouped
from hyptest.reports.typesetting import parameter_text

ESTIMATES, TESTS = "Standard errors and p-values are", "The p-values are"
# A longer list of rows ends with words such as "and 3 more".
_MOST_NAMED = 8


@dataclass(frozen=True)
class ShownNumber:
    """One estimate or test that is shown, with the doubt about it if there is one."""

    row: Text
    column: Text
    doubt: Note | None = None


def doubt_sentences(
    entries: Sequence[ShownNumber], lead: str = ESTIMATES, *, stand_alone: bool = False
) -> list[Text]:
    """Return a sentence for each cause, such as "The p-values are doubtful for a and b in (2): ...".

    `entries` are all those that are shown, so that a sentence can say "every row" in place of a long list.
    Unless the sentences must `stand_alone`, only the first starts with `lead`.
    """
    shown = grouped((one.column, one.row) for one in entries)
    by_cause = grouped((one.doubt.in_general, one) for one in entries if one.doubt)
    sentences: list[Text] = []
    for cause, affected in by_cause.items():
        start = "They are also" if sentences and not stand_alone else lead
        sentences.append((f"{start} doubtful for ", _places(affected, shown), f": {cause}."))
    return sentences


def named_caveats(caveats: Sequence[tuple[ShownNumber, Notes]]) -> list[Text]:
    """Return each caveat once, led by the rows and columns that it concerns unless it concerns them all."""
    shown = grouped((one.column, one.row) for one, _ in caveats)
    affected = grouped((text, one) for one, notes in caveats for text in dict.fromkeys(for_reader(notes)))
    return [
        text if len(own) == len(caveats) else ("For ", _places(own, shown), ": ", text)
        for text, own in affected.items()
    ]


def _places(affected: Sequence[ShownNumber], shown: Mapping[Text, Sequence[Text]]) -> Text:
    """Return the affected rows and columns, to follow "for": "a and b in (1), and for c in (3)"."""
    rows = grouped((one.column, one.row) for one in affected)
    columns = grouped((_row_names(own, shown[column]), column) for column, own in rows.items())
    parts: list[Text] = [
        (names, "" if len(own) == len(shown) else (" in ", and_list(own))) for names, own in columns.items()
    ]
    return parts[0] if len(parts) == 1 else (join(parts[:-1], ", for "), ", and for ", parts[-1])


def _row_names(rows: Sequence[Text], shown: Sequence[Text]) -> Text:
    """Return the rows' names, or "every row (but ...)" if they are all or nearly all of many `shown`."""
    others = [row for row in shown if row not in rows] if len(shown) - len(rows) <= 2 else None
    if others is not None and len(rows) > (_MOST_NAMED // 2 if others else 2):
        return ("every row but ", and_list(others)) if others else "every row"
    return and_list(rows) if len(rows) <= _MOST_NAMED else comma_list(rows, _MOST_NAMED)


def coefficient_entries(estimation: Estimation, positions: Iterable[int], style: Style) -> list[ShownNumber]:
    """Return the coefficients at these positions under the user's labels, with any doubts about them."""
    parameters = estimation.namespace.parameters
    doubts = doubts_about_coefficients(estimation, list(positions))
    return [
        ShownNumber(parameter_text(parameters[index], style), "", doubt) for index, doubt in doubts.items()
    ]


def authors_notes_on_fit(estimation: Estimation, style: Style) -> list[Text]:
    """Return every note under a printed fit, with advice: the fit's own, then the doubts about its rows."""
    entries = coefficient_entries(estimation, range(len(estimation.theta)), style)
    advice = {one.doubt.in_general: advice_on(one.doubt) for one in entries if one.doubt}
    doubts = [
        (sentence, " ", remedy)
        for sentence, remedy in zip(doubt_sentences(entries, stand_alone=True), advice.values(), strict=True)
    ]
    return [*for_author(notes_on_fit(estimation)), *doubts]


def caption_on_coefficients(estimation: Estimation, positions: Iterable[int], style: Style) -> str:
    """Return the note under a plot of some coefficients: the fit's caveats, and the doubts about those."""
    doubts = doubt_sentences(coefficient_entries(estimation, positions, style), "The intervals are")
    return plain_text(join([*for_reader(caveats_in(notes_on_fit(estimation))), *doubts], " "))


def brief_doubt(subject: str, doubt: Note | None) -> str:
    """Return a caption's sentence that says why `subject` is doubtful, or "" if there is no doubt."""
    if doubt is None:
        return ""
    return f"{subject} is doubtful: {doubt.in_general}." if doubt.in_general else doubt.text
