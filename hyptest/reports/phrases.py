"""Short phrases that results, tables and documents share: p-values, lists and descriptions of a fit."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from hyptest._phrases import SMALLEST_PVALUE
from hyptest.inference.single_test import TestResult
from hyptest.models.description import Measure
from hyptest.models.estimation import Estimation
from hyptest.render import Formula, Number, Style, Text, join

# A longer list ends with words such as "and 3 more".
MOST_LISTED = 12
_LONGEST_UNBROKEN = 70

_Key = TypeVar("_Key", bound=Hashable)
_Value = TypeVar("_Value")


def tested_by(test: TestResult, *, short: bool = False) -> str:
    """Return a test's name as it reads inside a sentence, such as "likelihood ratio" or "bootstrap F"."""
    name = (short and test.method.abbreviation) or test.method.name
    return f"bootstrap {name}" if test.draws and "bootstrap" not in name else name


def pvalue_text(pvalue: float, space: str = " ") -> Text:
    """Return a phrase such as "p = 0.291" or "p < 0.001", with `space` on both sides of the sign."""
    if pvalue < SMALLEST_PVALUE:
        return f"p{space}<{space}{SMALLEST_PVALUE}"
    return (f"p{space}={space}", Number(pvalue, "pvalue", digits=3))


def unbroken(text: str) -> str:
    """Return a short text with no-break spaces, so that it stays on one line."""
    return text.replace(" ", "\N{NO-BREAK SPACE}") if len(text) <= _LONGEST_UNBROKEN else text


def with_whole_formulas(text: Text) -> Text:
    """Return the text with its formulas unbroken, so that a terminal does not split them."""
    if isinstance(text, Formula):
        return replace(text, text=unbroken(text.text))
    return tuple(map(with_whole_formulas, text)) if isinstance(text, tuple) else text


def and_list(parts: Sequence[Text], conjunction: str = "and") -> Text:
    """Join the parts as in "a, b and c"."""
    return parts[0] if len(parts) == 1 else join([join(parts[:-1], ", "), parts[-1]], f" {conjunction} ")


def comma_list(parts: Sequence[Text], most: int = MOST_LISTED) -> Text:
    """Join the first `most` parts with commas, and say how many more there are."""
    shown = tuple(piece for part in parts[:most] for piece in (", ", part))[1:]
    return shown if len(parts) <= most else (*shown, f" and {len(parts) - most} more")


def grouped(pairs: Iterable[tuple[_Key, _Value]]) -> dict[_Key, list[_Value]]:
    """Return the values that go with each key, in order, so that a note can name them all at once."""
    groups: dict[_Key, list[_Value]] = {}
    for key, value in pairs:
        groups.setdefault(key, []).append(value)
    return groups


def draws_phrase(count: int, scheme: str) -> str:
    """Return the number of bootstrap draws and any scheme, as in "999 wild cluster"."""
    return f"{count:,} {scheme.replace('_', ' ')}".rstrip()


def small_sample_method(test: TestResult) -> str:
    """Return a small-sample test's name for a sentence: "the CR3 F test", or "the wild bootstrap"."""
    return f"the {test.method.name}{'' if test.draws else ' test'}"


def model_title(estimation: Estimation, style: Style) -> Text:
    """Return the name of a fit's estimator, followed by its dependent variable if it has one."""
    description = estimation.description
    if not description.response:
        return description.title
    return (description.title, " for ", style.label(description.response))


def model_fact(estimation: Estimation, style: Style) -> Text:
    """Return one line with a fit's title, its number of observations and its kind of standard errors."""
    size: Text = "" if estimation.nobs is None else (", ", Number(estimation.nobs, "count"), " observations")
    kind = estimation.covariance_estimator.name
    follows_noun = kind.follows_noun or "," in kind.phrase
    errors = f"standard errors {kind.phrase}" if follows_noun else f"{kind.phrase} standard errors"
    effects = [style.label(name) for name in estimation.description.fixed_effects]
    absorbed = (" with ", and_list(effects), " fixed effects") if effects else ""
    return (model_title(estimation, style), absorbed, size, f", {errors}")


def measure_number(measure: Measure, value: float) -> Number:
    """Return a measure of fit as a number to print, with no decimals if it is a count."""
    return Number(value, "count" if measure.is_count else "plain")
