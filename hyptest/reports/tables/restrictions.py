"""The table that a `Restrictions` prints."""

from collections.abc import Sequence
from dataclasses import replace

from hyptest.language import EigenvalueRestriction, Namespace, Restriction
from hyptest.numerics.arrays import Floats
from hyptest.render import Grid, Number, Row, Section, Style
from hyptest.reports.typesetting import restriction_formula

_NOTE = "The deviation is the left side minus the right side, at the estimates."
_ON_MATRICES = "For nsd it is the matrix's largest eigenvalue, and for psd its smallest."


def restrictions_grid(
    restrictions: Sequence[Restriction], estimates: Floats, namespace: Namespace, style: Style
) -> Grid:
    """Return a table with each restriction, and its deviation at the estimates."""
    style = replace(style, hides_code=False)  # Each restriction then prints as it can be typed.
    rows = tuple(
        Row(
            (restriction_formula(one, namespace, style, restrictions), Number(one.deviation.value(estimates)))
        )
        for one in restrictions
    )
    has_matrices = any(isinstance(one, EigenvalueRestriction) for one in restrictions)
    notes = (_NOTE, _ON_MATRICES) if has_matrices else (_NOTE,)
    return Grid((("Restriction", "Deviation"),), (Section(rows),), notes=notes)
