"""The rows behind a fit, with what its model says about them."""

from dataclasses import replace

from hyptest.models.data import Columns
from hyptest.models.estimation import Estimation
from hyptest.models.linear.components_likelihood import ErrorComponentsModel
from hyptest.models.linear.likelihood import LinearModel
from hyptest.models.observations import Dependence, Observations


def rows_of(estimation: Estimation) -> Observations | None:
    """None where they are unknown, or whitening by a full matrix has mixed them."""
    rows, model = estimation.observations, estimation.model
    if rows is None or (isinstance(model, LinearModel) and model.known_variance and model.row_scale is None):
        return None
    if isinstance(model, ErrorComponentsModel):
        rows = replace(rows, dependence=Dependence((model.panel.units,)))
    refit = (estimation.unmaintained or estimation).refit
    return rows.with_columns(refit.source) if refit and isinstance(refit.source, Columns) else rows
