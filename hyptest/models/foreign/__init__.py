"""Fitted results of other libraries."""

from hyptest.errors import ArgumentError
from hyptest.models.estimation import Estimation
from hyptest.models.fit import Fit, estimation_of


def as_estimation(fit: object) -> Estimation:
    if isinstance(fit, Fit):
        return estimation_of(fit)
    raise ArgumentError(f"A {type(fit).__name__} is not a fit. Pass the result of ols, or of another model.")
