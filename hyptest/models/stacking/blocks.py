"""The working regression of a stack, which has each fit's own as one block."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hyptest.covariances.estimator import Sandwich
from hyptest.covariances.heteroskedastic import HETEROSKEDASTIC
from hyptest.covariances.leverage_adjusted import LeverageAdjusted
from hyptest.data import Panel
from hyptest.models.estimation import Estimation, LinearMap, estimate_covariance, regression_on_scores
from hyptest.models.working_regression import joined
from hyptest.numerics.arrays import Integers, Mask


@dataclass(frozen=True, eq=False)
class _PlacedRegression:
    """A working regression, with the position of each of its observations among those of the stack."""

    regression: LinearMap
    places: Integers


@dataclass(frozen=True, eq=False)
class StackedRegression:
    """The source of a stack's working regression, which is built only when it is needed.

    An observation that several fits use appears once in each of their blocks, and its copies are in one
    cluster or one period.
    """

    fits: Mapping[str, Estimation]
    places: Mapping[str, Integers]
    """For each fit, the positions of its observations among those of the stack."""
    sandwich: Sandwich
    """The stack's covariance estimator, on the stack's observations."""
    panel: Panel | None

    def __getstate__(self) -> dict[str, object]:
        """Save the blocks in place of the fits, which may hold functions that cannot be saved."""
        return {**self.__dict__, "_blocks": self._blocks, "fits": {}}

    def compute(self) -> LinearMap:
        """Return the map from the coefficients of the working regression."""
        blocks, plain = self._blocks, self.sandwich.unadjusted
        plain = replace(plain, dependence=plain.dependence.at(self.rows))
        is_independent = plain.dependence.simplified().is_independent and not plain.dependence.periods
        if is_independent and not self.sandwich.needs_residuals:
            plain = HETEROSKEDASTIC["HC0"]
        panel = _series_of(blocks, self.panel) if plain.dependence.periods else None
        working = joined([block.regression for block in blocks], plain, panel=panel)
        if self.sandwich.needs_residuals:
            adjusted = _adjusted(working.estimation, is_jackknife=not self.sandwich.has_effective_df)
            return _with_errors_in_place(replace(working, estimation=adjusted))
        if len(blocks) > 1:
            return working
        return replace(working, estimation=_linked(working.estimation, blocks[0], self.sandwich))

    @property
    def rows(self) -> Integers:
        """The stack's observation to which each observation of the working regression belongs."""
        return np.concatenate([block.places for block in self._blocks])

    @cached_property
    def _blocks(self) -> list[_PlacedRegression]:
        """Each fit's block, and blocks for the errors' parameters, which CR2 and CR3 must also cover."""
        own, of_errors = [], []
        for name, fit in self.fits.items():
            places = self.places[name]
            if (working := fit.working_regression) is None:  # Every fit of a stack has scores, at least.
                own.append(_PlacedRegression(_on_scores(fit, np.ones(len(fit.theta), dtype=bool)), places))
                continue
            own.append(_PlacedRegression(working, places[_observation_of_each(fit, working, len(places))]))
            if self.sandwich.needs_residuals and np.isnan(working.offset).any():
                of_errors.append(_PlacedRegression(_on_scores(fit, np.isnan(working.offset)), places))
        return own + of_errors


def _observation_of_each(fit: Estimation, working: LinearMap, count: int) -> Integers:
    """Return, for each row of a fit's working regression, which of the fit's `count` observations it is.

    A system has its equations one below another, and a stack knows the places of its own blocks.
    """
    while fit.source is not None:
        if isinstance(fit.source, StackedRegression):
            return fit.source.rows
        assert not isinstance(fit.link, str)
        fit = fit.link.estimation
    assert working.estimation.nobs is not None
    return np.arange(working.estimation.nobs) % count


def _linked(regression: Estimation, block: _PlacedRegression, sandwich: Sandwich) -> Estimation:
    """Return a one-fit stack's regression, with the fit's own as its source if both have one dependence.

    The two then differ only in their small-sample factors, and share the fit's small-sample test.
    """
    own = block.regression.estimation
    estimator, dependence = own.covariance_estimator, sandwich.dependence.at(block.places)
    is_alike = dependence.allows_for(estimator.dependence) and estimator.dependence.allows_for(dependence)
    if not (estimator.sandwich and is_alike):
        return regression
    source = LinearMap.identity(own.unmaintained or own)
    base = regression.unmaintained and replace(regression.unmaintained, source=source)
    return replace(regression, source=source, unmaintained=base)


def _series_of(blocks: list[_PlacedRegression], panel: Panel | None) -> Panel:
    """Return the panel in which each unit of each equation is a time series of its own."""
    series: list[Integers] = []
    for block in blocks:
        equations = pd.Series(block.places).groupby(block.places).cumcount().to_numpy()
        units = np.zeros_like(equations) if panel is None else panel.units[block.places]
        series.append(np.column_stack([np.full(len(units), len(series)), equations, units]))
    codes = np.unique(np.vstack(series), axis=0, return_inverse=True)[1].ravel()
    rows = np.concatenate([block.places for block in blocks])
    return Panel("series" if codes.any() else None, "period", codes, panel.periods[rows] if panel else rows)


def _adjusted(regression: Estimation, is_jackknife: bool) -> Estimation:
    """Return a clustered regression with the CR2 covariance, or with CR3 if `is_jackknife`."""
    base = regression.unmaintained or regression
    model, plain = base.model, base.covariance_estimator.sandwich
    assert model is not None and plain is not None and base.df_resid is not None
    weights = None if model.row_scale is None else model.row_scale**2
    estimator = LeverageAdjusted.of(plain, model.nobs, weights, is_jackknife)
    estimator = estimator.absorbing(model.absorber) if model.absorber else estimator
    covariance = estimate_covariance(model, base.theta, estimator, base.df_resid, False)
    base = replace(base, covariance=covariance, covariance_estimator=estimator)
    return base.maintaining(regression.maintained, regression.theta) if regression.maintained else base


def _on_scores(fit: Estimation, chosen: Mask) -> LinearMap:
    """Return the regression of ones on the scores of some parameters, such as an error variance."""
    whole = fit.row_influence()
    assert whole is not None
    values = whole.values[:, chosen]
    return regression_on_scores(values, fit.theta[chosen], HETEROSKEDASTIC["HC0"], len(values))


def _with_errors_in_place(working: LinearMap) -> LinearMap:
    """Move the last rows of a map, which are for the errors' parameters, to those parameters' places."""
    undetermined = np.flatnonzero(np.isnan(working.offset))
    order = np.arange(len(working.offset) - len(undetermined))
    order[undetermined] = len(order) + np.arange(len(undetermined))
    return LinearMap(working.estimation, working.jacobian[order], working.offset[order])
