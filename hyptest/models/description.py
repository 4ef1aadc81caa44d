"""The facts about a fit that tables and sentences state."""

from dataclasses import dataclass

from hyptest.data import Panel
from hyptest.notes import Notes, author_note


@dataclass(frozen=True)
class Measure:
    """A measure of fit. Code knows it by its key."""

    key: str
    label: str
    is_count: bool = False
    is_likelihood: bool = False
    r_squared_prefix: str | None = None
    """For a kind of R-squared, what stands before the symbol."""


OBSERVATIONS = Measure("nobs", "Observations", is_count=True)
LOG_LIKELIHOOD = Measure("loglik", "Log-likelihood", is_likelihood=True)


def r_squared(key: str, prefix: str = "") -> Measure:
    return Measure(key, f"{prefix}R-squared", r_squared_prefix=prefix)


R_SQUARED = r_squared("r2")
ADJUSTED_R_SQUARED = r_squared("adj_r2", "Adjusted ")
WITHIN_R_SQUARED = r_squared("within_r2", "Within ")
PSEUDO_R_SQUARED = r_squared("pseudo_r2", "Pseudo ")

Measures = tuple[tuple[Measure, float], ...]


@dataclass(frozen=True)
class Description:
    method: str
    """As it reads inside a sentence: "least squares", but "Poisson regression"."""
    response: str = ""
    measures: Measures = ()
    """Besides the number of observations and the log-likelihood."""
    notes: Notes = ()
    fixed_effects: tuple[str, ...] = ()
    """Those that were absorbed, and so have no coefficients."""
    wald_only: str = ""
    """Why there is no model to estimate again, where there is none."""
    takes_article: bool = False
    """As "the linear mixed model" does, and "least squares" does not."""
    has_weak_instruments: bool = False
    is_given: bool = False
    """The user typed the estimates in."""
    keeps_case: bool = False
    """The method is another library's identifier, such as "did2s", which a title leaves as it is."""
    is_constrained: bool = False
    """Equalities were imposed, here or on the fit that it comes from, and may fix some estimates."""
    panel: Panel | None = None
    """Each row's unit and period, if `unit=` or `time=` was given."""
    panel_evidence: str = ""
    """Otherwise, why the data of a least-squares fit look like a panel, for a later test of its residuals."""

    @property
    def title(self) -> str:
        return self.method if self.keeps_case else self.method[:1].upper() + self.method[1:]

    @property
    def all_notes(self) -> Notes:
        """A table shows the fixed effects as rows, so their note is for the author."""
        if not self.fixed_effects:
            return self.notes
        return (author_note(f"Fixed effects: {', '.join(self.fixed_effects)}."), *self.notes)
