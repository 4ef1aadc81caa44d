"""The table that says how each kind of record is presented.

To present a new kind of record, write its functions in a module of `results/` and add an entry to
`_PRESENTATIONS`. It then prints, saves in every format, and can go into a report.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from hyptest.inference.bounds.results import BoundsResults
from hyptest.inference.intervals.estimates import FunctionEstimate
from hyptest.inference.invariance.study import InvarianceStudy
from hyptest.inference.power.inverse import PowerAssessment, PowerFunction
from hyptest.inference.results import RestrictionResults, TestResults
from hyptest.models.estimation import Estimation
from hyptest.render import Block, Figure, Heading, Style, Text
from hyptest.reports.figures.bounds import bounds_figures
from hyptest.reports.figures.invariance import plot_invariance
from hyptest.reports.figures.power import power_figures
from hyptest.reports.results.bounds import bounds_blocks
from hyptest.reports.results.common import Wording, results_blocks, verdict_sentences
from hyptest.reports.results.details import details_blocks, hypothesis_details
from hyptest.reports.results.fits import estimate_blocks, fit_blocks
from hyptest.reports.results.hypotheses import hypothesis_blocks, hypothesis_wording, one_sided_wording
from hyptest.reports.results.invariance import invariance_blocks
from hyptest.reports.results.power import adequacy_blocks, power_blocks
from hyptest.reports.results.specification import durbin_watson_wording, hausman_wording, overid_wording
from hyptest.reports.tables.layout import TableLayout


@dataclass(frozen=True)
class DetailsOfTest:
    """A test's results, presented by what their short printout leaves out."""

    results: TestResults


# A record that prints, and so can be an item of a report.
Item = (
    Estimation
    | TestResults
    | DetailsOfTest
    | FunctionEstimate
    | PowerFunction
    | PowerAssessment
    | InvarianceStudy
    | BoundsResults
    | TableLayout
)


@dataclass(frozen=True)
class _Presentation:
    """The functions that present one kind of record. Each takes the record as its first argument."""

    blocks: Callable[[Any, Style], list[Block]]
    figures: Callable[[Any, Style], list[Figure]] = lambda record, style: []
    fits: Callable[[Any], list[Estimation]] = lambda record: []
    wording: Callable[[Any, Style], Wording] | None = None
    """Only the results of tests have a wording, and details."""
    details: Callable[[Any, Style], list[Block]] = details_blocks


def blocks_of(item: Item, style: Style) -> list[Block]:
    """Return what a record prints."""
    return _PRESENTATIONS[_kind_of(item)].blocks(item, style)


def figures_of(item: Item, style: Style) -> list[Figure]:
    """Return the figures that a report adds after a record's text."""
    return _PRESENTATIONS[_kind_of(item)].figures(item, style)


def fits_of(item: object) -> list[Estimation]:
    """Return the fits whose estimators a report describes for this item. A paragraph or figure has none."""
    presentation = _PRESENTATIONS.get(_kind_of(item))
    return presentation.fits(item) if presentation else []


def wording_of(results: TestResults, style: Style) -> Wording:
    """Return the words that describe a test: its title, its null and its possible verdicts."""
    wording = _PRESENTATIONS[results.kind].wording
    assert wording is not None
    return wording(results, style)


def verdict_text(results: TestResults, style: Style) -> Text:
    """Return a test's verdict in two sentences, with the one p-value to report."""
    return verdict_sentences(results, wording_of(results, style))


def details_of(results: TestResults, style: Style) -> list[Block]:
    """Return everything about a test that `blocks_of` leaves out."""
    return _PRESENTATIONS[results.kind].details(results, style)


def _kind_of(item: object) -> type | str:
    """Return an item's key in `_PRESENTATIONS`: a test's `kind`, or else the item's class or a base of it."""
    if isinstance(item, TestResults):
        return item.kind
    return next((base for base in type(item).__mro__ if base in _PRESENTATIONS), type(item))


def _test_presentation(
    wording: Callable[[Any, Style], Wording],
    fits: Callable[[Any], list[Estimation]],
    layout: Callable[[Any, Wording, Style], list[Block]] = results_blocks,
) -> _Presentation:
    """Return the presentation of a test that has the common layout, and words of its own."""

    def blocks(results: TestResults, style: Style) -> list[Block]:
        return layout(results, wording(results, style), style)

    return _Presentation(blocks, fits=fits, wording=wording)


def _invariance_figures(study: InvarianceStudy, style: Style) -> list[Figure]:
    """Return a report's one figure of a study of invariance, which plots the statistics in each case."""
    caption = "The test statistics in each case, with the critical value."
    return [Figure(partial(plot_invariance, study=study, style=style), caption)]


def _headed_details(details: DetailsOfTest, style: Style) -> list[Block]:
    heading = Heading(("Details for H0: ", wording_of(details.results, style).summary))
    return [heading, *details_of(details.results, style)]


def _own_fit(record: Any) -> list[Estimation]:
    return [record.estimation]


def _fit_of_null(results: RestrictionResults) -> list[Estimation]:
    return [results.null.estimation]


def _of_restrictions(title: str) -> _Presentation:
    """Return the presentation of a test whose null is the user's hypothesis, which shows the estimates."""
    return _test_presentation(partial(hypothesis_wording, title=title), _fit_of_null, hypothesis_blocks)


_PRESENTATIONS: dict[type | str, _Presentation] = {
    Estimation: _Presentation(fit_blocks, fits=lambda estimation: [estimation]),
    FunctionEstimate: _Presentation(estimate_blocks, fits=_own_fit),
    PowerFunction: _Presentation(power_blocks, power_figures),
    PowerAssessment: _Presentation(adequacy_blocks),
    InvarianceStudy: _Presentation(
        invariance_blocks, _invariance_figures, lambda study: [study.first.estimation]
    ),
    DetailsOfTest: _Presentation(_headed_details),
    BoundsResults: _Presentation(bounds_blocks, bounds_figures, _own_fit),
    TableLayout: _Presentation(lambda table, style: [table.grid(style)]),
    "hypothesis": replace(_of_restrictions(""), details=hypothesis_details),
    "one_sided": _test_presentation(one_sided_wording, _fit_of_null),
    "c_alpha": _of_restrictions("C(alpha) test"),
    "anderson_rubin": _of_restrictions("Anderson-Rubin test"),
    "overid": _test_presentation(overid_wording, _own_fit),
    "durbin_watson": _test_presentation(durbin_watson_wording, _own_fit),
    "hausman": _test_presentation(hausman_wording, lambda results: [results.consistent, results.efficient]),
}
