"""A fit in a few words."""

from hyptest.models.description import Measure
from hyptest.models.estimation import Estimation
from hyptest.render import (
    Number,
    Style,
    Text,
)


def model_title(estimation: Estimation, style: Style) -> Text:
    description = estimation.description
    if not description.response:
        return description.title
    return (description.title, " for ", style.label(description.response))


def model_and_size(estimation: Estimation, style: Style) -> tuple[Text, Text]:
    size: Text = "" if estimation.nobs is None else (", ", Number(estimation.nobs, "count"), " observations")
    return model_title(estimation, style), size


def model_fact(estimation: Estimation, style: Style) -> Text:
    errors = estimation.covariance_estimator.name.label
    return (*model_and_size(estimation, style), f"; standard errors: {errors}")


def measure_number(measure: Measure, value: float) -> Number:
    return Number(value, "count" if measure.is_count else "plain")
