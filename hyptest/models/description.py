"""The facts about a fit that tables and sentences state."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hyptest.data import Panel
from hyptest.models.instrumentation import Instrumentation
from hyptest.notes import Notes, author_note


@dataclass(frozen=True)
class Measure:
    """A measure of fit, such as R-squared. Code knows it by its key, and tables print its label."""

    key: str
    label: str
    is_count: bool = False
    is_likelihood: bool = False
    r_squared_prefix: str | None = None
    """For a kind of R-squared, the word before the symbol, such as "Adjusted "."""
    is_usual: bool = True
    """Whether fits and tables print it without being asked."""


OBSERVATIONS = Measure("nobs", "Observations", is_count=True)
LOG_LIKELIHOOD = Measure("loglik", "Log-likelihood", is_likelihood=True)
MEAN = Measure("mean", "Mean of dependent variable", is_usual=False)
RMSE = Measure("rmse", "Root mean squared error", is_usual=False)
AIC, BIC = Measure("aic", "AIC", is_usual=False), Measure("bic", "BIC", is_usual=False)


def r_squared(key: str, prefix: str = "") -> Measure:
    """Return the measure for a kind of R-squared."""
    return Measure(key, f"{prefix}R-squared", r_squared_prefix=prefix)


R_SQUARED = r_squared("r2")
ADJUSTED_R_SQUARED = r_squared("adj_r2", "Adjusted ")
WITHIN_R_SQUARED = r_squared("within_r2", "Within ")
PSEUDO_R_SQUARED = r_squared("pseudo_r2", "Pseudo ")

Measures = tuple[tuple[Measure, float], ...]


def residual_measures(response: Any, residuals: Any, weights: Any, df_resid: float | None) -> Measures:
    """Return the weighted mean of the response, and the root of the weighted RSS over `df_resid`."""
    weights = np.ones(np.size(response)) if weights is None else np.ravel(weights)
    mean = (MEAN, float(np.average(np.ravel(response), weights=weights)))
    if residuals is None or not (df_resid and df_resid > 0):
        return (mean,)
    return mean, (RMSE, math.sqrt(weights @ np.ravel(residuals) ** 2 / df_resid))


@dataclass(frozen=True)
class ReportedOverid:
    """The test of the overidentifying restrictions that another library computed with its fit."""

    statistic: float
    df: int
    """The number of moments less the number of parameters."""
    is_robust: bool = True
    """Whether it is Hansen's J, and not Sargan's statistic."""


@dataclass(frozen=True)
class Description:
    """What a fit is called, what it measured, and the notes that go with it."""

    method: str
    """The estimator's name as it reads inside a sentence: "least squares", but "Poisson regression"."""
    response: str = ""
    measures: Measures = ()
    """The measures of fit, besides the number of observations and the log-likelihood."""
    notes: Notes = ()
    fixed_effects: tuple[str, ...] = ()
    """The names of the effects that were absorbed, and so have no coefficients."""
    effect_aliases: tuple[tuple[str, str], ...] = ()
    """Pairs of an effect's name and another library's name for it, which `labels=` also accepts."""
    wald_only: str = ""
    """For a fit with no model, why it cannot be estimated again. It follows "because"."""
    takes_article: bool = False
    """Whether the name needs "the", as "the linear mixed model" does and "least squares" does not."""
    has_weak_instruments: bool = False
    instrumentation: tuple[Instrumentation, ...] = ()
    """For a fit with no model of its own, the instrumented equations behind it."""
    reported_overid: ReportedOverid | str | None = None
    """Another library's test of overidentification, or a sentence that says why its fit has no valid one."""
    is_linear_combination: bool = False
    """Whether the estimates are linear functions of another fit's, for which the delta method is exact."""
    is_given: bool = False
    """Whether the user typed the estimates in."""
    keeps_case: bool = False
    """Whether the method is another library's identifier, such as "did2s", which is never capitalised."""
    is_constrained: bool = False
    """Whether equalities, which may fix some estimates, were imposed on this fit or on its source."""
    likelihood_parameters: int | None = None
    """The likelihood's free parameters: 0 for a quasi-likelihood, and None to count the model's."""
    panel: Panel | None = None
    """Each observation's unit and period, if `unit=` or `time=` was given."""
    panel_evidence: str = ""
    """Without those, any sign that the data are a panel, for the Durbin-Watson test to warn of."""

    @property
    def title(self) -> str:
        """The method's name as it starts a heading."""
        return self.method if self.keeps_case else self.method[:1].upper() + self.method[1:]

    @property
    def all_notes(self) -> Notes:
        """The notes, after one for the author that lists the fixed effects. Tables show those as rows."""
        if not self.fixed_effects:
            return self.notes
        return (author_note(f"Fixed effects: {', '.join(self.fixed_effects)}."), *self.notes)
