"""One estimate in a table: its figures, their transformation, and the cells that stand under it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Literal

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import ArgumentError, ConvergenceError, HypothesisError
from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.intervals.estimates import Significance, estimate_function, significance_of_function
from hyptest.inference.null.construction import null_of
from hyptest.inference.small_sample.doubt import USUAL_LEVEL
from hyptest.language import bind_expression
from hyptest.models.estimation import Estimation
from hyptest.notes import caveats_in
from hyptest.numerics.projection import EmptySet
from hyptest.render import Number, Row, Style, Text
from hyptest.render.numerals import suits_decimals

Transform = Callable[[float], float]
STATISTICS = {"se": "standard errors", "t": "t statistics", "p": "p-values", "ci": "95% confidence intervals"}
# The step of a transformation's central difference, as a share of the standard error.
_STEP = 1e-4
# The points of an interval at which a transformation is checked to be monotone.
_CHECKED_POINTS = 41
_RATIO_DECIMALS = 2


def function_estimate(
    estimation: Estimation, expression: str, resampling: BootstrapOptions | None, needs_interval: bool
) -> Significance:
    """Estimate a function of the parameters. One that cannot be zero, such as exp(b), gets no p-value."""
    found = significance_of_function(estimation, expression, resampling)
    if resampling:
        return with_bootstrap_interval(found, estimation, expression, resampling) if needs_interval else found
    bound = bind_expression(expression, estimation.namespace)
    with np.errstate(all="ignore"):
        if found.is_linear or not abs(bound.expression.value(np.zeros_like(estimation.theta))) > 0:
            return found
    try:
        wald = replace(estimation, model=None, maintained=None, unmaintained=None)
        null_of(wald, f"{bound.text} == 0", tested=False).restricted  # noqa: B018
    except (ConvergenceError, EmptySet, HypothesisError):
        return replace(found, pvalue=math.nan)
    return found


def with_bootstrap_interval(
    one: Significance, estimation: Estimation, expression: str, resampling: BootstrapOptions
) -> Significance:
    """Return the estimate with the interval that inverts its bootstrap test, and so agrees with its stars."""
    if not one.std_error > 0:
        return one
    found = estimate_function(estimation, expression, USUAL_LEVEL, resampling).bootstrap_set
    assert found is not None
    return replace(
        one, interval=found.hull, caveats=tuple(dict.fromkeys(one.caveats + caveats_in(found.notes)))
    )


def transformed(one: Significance, transform: Transform, needs_interval: bool) -> Significance:
    """Return the estimate and its interval transformed, with the delta method's standard error.

    The t ratio and the p-value stay those of the untransformed estimate.
    """

    def at(points: Sequence[float]) -> list[float]:
        try:
            with np.errstate(all="ignore"):
                values = [float(transform(np.float64(point))) for point in points]
        except (ArithmeticError, TypeError, ValueError):
            values = [math.nan]
        if np.isnan(values).any():
            raise ArgumentError(
                f"transform= gives no number near {one.estimate:.4g}. Pass a function of one number, such as "
                "np.exp, and leave out with drop= the coefficients where it is undefined."
            )
        return values

    found = replace(one, estimate=at([one.estimate])[0])
    if not one.std_error > 0:
        return found
    below, above = at([one.estimate - _STEP * one.std_error, one.estimate + _STEP * one.std_error])
    found = replace(found, std_error=abs(above - below) / (2 * _STEP) or math.nan)
    if not needs_interval:
        return found
    low, high = one.interval
    values = at(
        np.linspace(low, high, _CHECKED_POINTS).tolist() if math.isfinite(high - low) else [low, high]
    )
    if sorted(values) not in (values, values[::-1]):
        raise ArgumentError(
            f"transform= both rises and falls between {low:.4g} and {high:.4g}, so it does not turn that "
            "interval into another. Use a monotone function, such as np.exp."
        )
    return replace(found, interval=(min(values), max(values)))


def estimate_cells(one: Significance, statistics: Sequence[str], decimals: int, style: Style) -> list[Text]:
    """Return the cells of an estimate and of the `statistics` under it.

    They have the column's number of decimals, unless that is too few for this estimate.
    """
    estimate, digits = Number(one.estimate, stars=style.stars_for(one.pvalue), scale=one.std_error), None
    if suits_decimals(one.estimate, one.std_error, decimals, are_chosen=style.digits is not None):
        # Adding zero turns -0.0 into 0.0.
        estimate = replace(estimate, value=round(one.estimate, decimals) + 0.0, digits=decimals)
        digits = decimals
    if one.std_error == 0:
        return [estimate, "(fixed)"]
    low, high = (Number(end, digits=digits, scale=one.std_error) for end in one.interval)
    places = _RATIO_DECIMALS if style.digits is None else style.digits
    cells: dict[str, Text] = {
        "se": Number(one.std_error, digits=digits, brackets="()"),
        "t": Number(round(one.statistic, places) + 0.0, digits=places, brackets=_fences("t", statistics)),
        "p": Number(one.pvalue, "pvalue", brackets="[]"),
        "ci": ("[", low, ", ", high, "]"),
    }
    if math.isnan(one.pvalue):
        cells |= {"t": "", "p": ""}
    if np.isnan(one.interval).any():
        cells["ci"] = ""
    return [estimate, *(cells[key] for key in statistics)]


def stacked_rows(heading: Text, columns: Sequence[Sequence[Text]]) -> list[Row]:
    """Return a row with each column's first cell, and rows under it for the cells that follow."""
    lines = [
        [own[index] if index < len(own) else "" for own in columns]
        for index in range(max(1, *map(len, columns)))
    ]
    return [Row((heading, *lines[0])), *(Row(("", *line), continues=True) for line in lines[1:] if any(line))]


def _fences(key: str, statistics: Sequence[str]) -> Literal["()", "[]"]:
    return "()" if key == "se" or (key == "t" and "se" not in statistics) else "[]"


def statistics_note(statistics: Sequence[str], is_normal: bool) -> str:
    """Return the sentence that says what stands under an estimate, unless that is its standard error."""
    names = STATISTICS | ({"t": "z statistics"} if is_normal else {})
    clauses, others = [], (key for key in statistics if key != "se")
    for fences, keys in groupby(others, lambda key: _fences(key, statistics)):
        place = "parentheses" if fences == "()" else "brackets"
        own = [names[key] for key in keys]
        clauses.append(f"{listed(own)} are in {place}" + ", in that order" * (len(own) > 1))
    return f"The {', and '.join(clauses)}." if clauses else ""
