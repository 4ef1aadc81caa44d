"""Small pieces of sentences."""

from collections.abc import Sequence

from hyptest.inference.single_test import TestResult
from hyptest.models.description import Measure
from hyptest.models.estimation import Estimation
from hyptest.render import (
    Number,
    Style,
    Text,
    join,
)

# Below this, a sentence gives the bound and not the figure.
SMALLEST_CITED_PVALUE = 0.001


def pvalue_in_brackets(finding: TestResult, name: str = "") -> Text:
    """As in "(F test, p = 0.291)", with no line break inside the last three words."""
    lead = f"({'bootstrap ' if finding.draws else ''}{name or finding.method.name} test, "
    return (lead, pvalue_text(finding.pvalue, "\N{NO-BREAK SPACE}"), ")")


def pvalue_text(pvalue: float, space: str = " ") -> Text:
    if pvalue < SMALLEST_CITED_PVALUE:
        return f"p{space}<{space}{SMALLEST_CITED_PVALUE}"
    return (f"p{space}={space}", Number(pvalue, "pvalue", digits=3))


def unbroken(text: str, longest: int = 60) -> str:
    """With spaces at which no line ends, unless it is too long to keep on one."""
    return text.replace(" ", "\N{NO-BREAK SPACE}") if len(text) <= longest else text


def and_list(parts: Sequence[Text], conjunction: str = "and") -> Text:
    return parts[0] if len(parts) == 1 else join([join(parts[:-1], ", "), parts[-1]], f" {conjunction} ")


# MERGED: A fit in a few words.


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
