"""Warnings for estimators that treat the rows as one unbroken series."""

from hyptest._phrases import counted
from hyptest.errors import warn
from hyptest.models.data import Sample
from hyptest.models.data.panel_signs import PANEL_ADVICE, panel_evidence
from hyptest.models.data.rows import describe_rows
from hyptest.models.data.timeline import gap_ends, is_disordered
from hyptest.models.notes import Notes, caveat


def report_gaps(sample: Sample, user: str) -> Notes:
    """Warn when rows that will be treated as consecutive are not. For a sample with no `time=`."""
    if is_disordered(sample.source.index):
        note = caveat(
            f"The dates in the index repeat or are out of order. {user} treats the rows as one series, in "
            "the order given.",
            "Name the dates with time=, and a panel's units with unit=.",
        )
    elif evidence := panel_evidence(sample.table):
        note = caveat(
            f"{user} treats the rows as one series, but the data look like a panel: {evidence}.", PANEL_ADVICE
        )
    elif len(gaps := gap_ends(sample.source.index, sample.rows)):
        note = caveat(
            f"The series has {counted(len(gaps), 'gap')} inside it, before "
            f"{describe_rows(sample.source.index, gaps)}. {user} treats the rows on either side of a gap as "
            "consecutive.",
            "Fill the gap, or use an unbroken stretch.",
        )
    else:
        return ()
    warn(note.for_author)
    return (note,)
