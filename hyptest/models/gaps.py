"""Warnings for estimators that treat the rows as one unbroken series."""

from hyptest._phrases import counted
from hyptest.errors import warn
from hyptest.models.data import Sample
from hyptest.models.data.panel_signs import PANEL_ADVICE, panel_evidence
from hyptest.models.data.rows import describe_rows
from hyptest.models.data.timeline import gap_ends, is_disordered
from hyptest.models.notes import Notes, caveat


def report_gaps(sample: Sample, user: str) -> Notes:
    """Say when rows that will be treated as consecutive are not. For a sample with no `time=`."""
    notes = _index_notes(sample, user)
    for note in notes:
        warn(note.for_author)
    if is_disordered(sample.source.index) or not (evidence := panel_evidence(sample.table)):
        return notes
    # A guess from the columns, and so a note with no warning.
    text = f"{user} treats the rows as one series, but the data look like a panel: {evidence}."
    return (*notes, caveat(text, PANEL_ADVICE))


def _index_notes(sample: Sample, user: str) -> Notes:
    if is_disordered(sample.source.index):
        note = caveat(
            f"The dates in the index repeat or are out of order. {user} treats the rows as one series, in "
            "the order given.",
            "Name the dates with time=, and a panel's units with unit=.",
        )
    elif len(gaps := gap_ends(sample.source.index, sample.rows)):
        note = caveat(
            f"The series has {counted(len(gaps), 'gap')} inside it, before "
            f"{describe_rows(sample.source.index, gaps)}. {user} treats the rows on either side of a gap as "
            "consecutive.",
            "Fill the gap, use an unbroken stretch, or name the periods with time=.",
        )
    else:
        return ()
    return (note,)
