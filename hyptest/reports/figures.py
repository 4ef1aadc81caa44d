"""The figures that go with an item of a report."""

from functools import partial

from hyptest.inference.invariance.table import Invariance
from hyptest.inference.power.inverse import InversePower
from hyptest.inference.results.outcomes import Outcomes
from hyptest.inference.results.result import Result
from hyptest.render import Figure, Style


def figures_of(item: object, style: Style) -> list[Figure]:
    if isinstance(item, Invariance):
        return [
            Figure(
                partial(item._plot, style=style),
                "The statistics that move, beside the likelihood ratio, which does not.",
            )
        ]
    figures = []
    if isinstance(item, Result) and item._null.has_inequalities:
        figures.append(Figure(item.plot, "The null distribution, with the statistic and its critical value."))
    # As in the text, power matters where a test does not reject.
    power = item.power if isinstance(item, Outcomes) and not item.reject else item
    return [*figures, *(power._figures(style) if isinstance(power, InversePower) else [])]
