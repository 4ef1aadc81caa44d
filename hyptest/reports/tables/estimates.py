"""One model's estimates, and their cells."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.intervals.estimates import Significance, bootstrap_coefficients, coefficient_frame
from hyptest.inference.results import HypothesisResults
from hyptest.models.estimation import Estimation
from hyptest.render import Number, Style, Text
from hyptest.render.numerals import suits_decimals
from hyptest.reports.tables.coefficient_rows import row_keys
from hyptest.reports.tables.measures import MeasureCells, measure_cells

FIGURES = ["estimate", "std_error", "pvalue"]
REFERENCE = Significance(0.0, math.nan, math.nan)
"""Stands for a reference level, which is zero by construction."""


@dataclass(frozen=True)
class ModelColumn:
    estimation: Estimation
    coefficients: Mapping[str, Significance]
    """By row key."""
    measures: MeasureCells
    result: HypothesisResults | None
    functions: Mapping[Text, Significance] = field(default_factory=dict)
    """By the author's label."""
    resampling: BootstrapOptions | None = None

    @classmethod
    def of(cls, item: Estimation | HypothesisResults) -> "ModelColumn":
        result = item if isinstance(item, HypothesisResults) else None
        estimation = (
            item
            if isinstance(item, Estimation)
            else item.null.as_written.restricted_fit or item.null.estimation
        )
        frame, parameters = coefficient_frame(estimation)[FIGURES], estimation.namespace.parameters
        if result is not None and result.null.as_written.restricted_fit is None:
            # Some parameter is not identified under the null, as the result's caveat says.
            frame = frame.assign(
                estimate=result.null.as_written.restricted.point, std_error=np.nan, pvalue=np.nan
            )
        lines = zip(row_keys(parameters), parameters, frame.to_numpy().tolist(), strict=True)
        coefficients = {key: replace(Significance(*line), equation=one.equation) for key, one, line in lines}
        return cls(
            estimation, coefficients, measure_cells(estimation, counts_only=_lacks_fit(result)), result
        )

    @property
    def is_fitted(self) -> bool:
        return not _lacks_fit(self.result)

    def resampled(self, shown: Collection[str], resampling: BootstrapOptions) -> "ModelColumn":
        """With bootstrap p-values for the coefficients that are shown."""
        keys = list(self.coefficients)
        tested = {
            index: one
            for index, (key, one) in enumerate(self.coefficients.items())
            if key in shown and one.std_error > 0 and not is_variance(key)
        }
        drawn = bootstrap_coefficients(self.estimation, tested, resampling)
        coefficients = {
            key: drawn.get(index) or replace(self.coefficients[key], pvalue=math.nan)
            for index, key in enumerate(keys)
        }
        return replace(self, coefficients=coefficients, resampling=resampling)


def _lacks_fit(result: HypothesisResults | None) -> bool:
    return result is not None and result.null.as_written.restricted_fit is None


def is_variance(key: str) -> bool:
    """Zero is the edge of a variance's range, so stars on it would mislead."""
    return key.rpartition(".")[2] in ("sigma2", "sigma2_unit")


def estimate_cells(one: Significance | None, decimals: int, style: Style) -> Sequence[Text]:
    """The estimate, its standard error and its p-value, with the column's decimals if those suit it."""
    if one is None:
        return "", "", ""
    if one is REFERENCE:
        return Number(0.0, digits=decimals), "(reference)", ""
    estimate = Number(one.estimate, stars=style.stars_for(one.pvalue), scale=one.std_error)
    error = Number(one.std_error, brackets="()")
    if suits_decimals(one.estimate, one.std_error, decimals, are_chosen=style.digits is not None):
        # Adding zero turns -0.0 into 0.0.
        estimate = replace(estimate, value=round(one.estimate, decimals) + 0.0, digits=decimals)
        error = replace(error, digits=decimals)
    pvalue = "" if math.isnan(one.pvalue) else Number(one.pvalue, "pvalue", brackets="[]")
    return estimate, "(fixed)" if one.std_error == 0 else error, pvalue
