"""The blocks and figures of any one record."""

from functools import partial

from hyptest.inference.intervals.estimates import FunctionEstimate
from hyptest.inference.invariance.study import InvarianceStudy
from hyptest.inference.power.inverse import PowerAssessment, PowerFunction
from hyptest.inference.results import HypothesisResults, TestResults
from hyptest.models.estimation import Estimation
from hyptest.render import (
    Block,
    Figure,
    Style,
)
from hyptest.reports.figures.invariance import plot_invariance
from hyptest.reports.figures.null_distribution import plot_null_distribution
from hyptest.reports.figures.power import report_figures
from hyptest.reports.results.fits import estimate_blocks, fit_blocks
from hyptest.reports.results.invariance import invariance_blocks
from hyptest.reports.results.power import adequacy_blocks, power_blocks
from hyptest.reports.results.tests import results_blocks
from hyptest.reports.tables.layout import TableLayout

Item = (
    Estimation
    | TestResults
    | FunctionEstimate
    | PowerFunction
    | PowerAssessment
    | InvarianceStudy
    | TableLayout
)


def blocks_of(item: Item, style: Style) -> list[Block]:
    match item:
        case Estimation():
            return fit_blocks(item, style)
        case TestResults():
            return results_blocks(item, style)
        case FunctionEstimate():
            return estimate_blocks(item, style)
        case PowerFunction():
            return power_blocks(item, style)
        case PowerAssessment():
            return adequacy_blocks(item, style)
        case InvarianceStudy():
            return invariance_blocks(item, style)
        case TableLayout():
            return [item.grid(style)]


def figures_of(item: Item, style: Style) -> list[Figure]:
    if isinstance(item, InvarianceStudy):
        caption = "The test statistics in each case, with the critical value."
        return [Figure(partial(plot_invariance, study=item, style=style), caption)]
    figures = []
    if isinstance(item, HypothesisResults) and item.null.as_written.has_inequalities:
        caption = "The null distribution, with the statistic and its critical value."
        figures.append(Figure(partial(plot_null_distribution, finding=item.reported), caption))
    # As in the text, power matters where a test does not reject.
    power = item.verdict.power if isinstance(item, TestResults) and not item.verdict.reject else item
    return [*figures, *(report_figures(power, style) if isinstance(power, PowerFunction) else [])]
