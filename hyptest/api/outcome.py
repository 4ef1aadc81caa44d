"""One test's figures."""

import math
from dataclasses import InitVar, asdict, dataclass

from hyptest._phrases import notebook_html
from hyptest.errors import warn
from hyptest.inference.finding import Absence, Finding
from hyptest.inference.small_sample.choice import SmallSampleTests


@dataclass(frozen=True)
class Outcome:
    """One test's figures, as in `result["wald"]` or `result.all_strict`.

    Attributes
    ----------
    name : str
        The name of the test.
    statistic : float
        The test statistic.
    pvalue : float
        The p-value, from the bootstrap if there is one. NaN if the test has none, as when a statistic that
        should be positive is negative.
    critical_value : float
        The critical value at level alpha, from the bootstrap if there is one.
    reject : bool
        Whether `pvalue` is at most alpha.
    distribution : str
        The name of the statistic's null distribution.
    invariant : bool
        Whether the test is unchanged by rewriting the hypothesis, and by changes of units.
    analytic_pvalue : float
        The p-value from `distribution`, with or without a bootstrap.
    pvalue_error : float
        The standard error of `pvalue` that is due to simulation.
    bounds : tuple of float or None
        For inequalities, the least and the greatest critical value over all covariances.
    draws : int
        The number of bootstrap draws, or 0.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"a": 0.5, "b": -0.1}, [[0.04, 0.0], [0.0, 0.01]])
    >>> wald = ht.test(fit, "a >= 0, b >= 0")["wald"]
    >>> wald.name, wald.distribution, wald.invariant
    ('Wald', 'chi-bar-square', False)
    >>> round(wald.statistic, 3), round(wald.critical_value, 3), wald.reject
    (1.0, 4.231, False)
    >>> round(wald.pvalue, 3), round(wald.analytic_pvalue, 3), wald.pvalue_error, wald.draws
    (0.31, 0.31, 0.0, 0)
    >>> [round(bound, 3) for bound in wald.bounds]
    [2.706, 5.138]
    """

    name: str
    statistic: float
    pvalue: float
    critical_value: float
    reject: bool
    distribution: str
    invariant: bool
    analytic_pvalue: float
    pvalue_error: float = 0.0
    bounds: tuple[float, float] | None = None
    draws: int = 0
    _meaning: InitVar[str] = ""
    """A sentence to print first, where "rejects" alone would mislead. It is no field, and so no column."""

    def __post_init__(self, _meaning: str) -> None:
        vars(self)["_lead"] = _meaning

    def __repr__(self) -> str:
        law = "the bootstrap" if self.draws else self.distribution
        verdict = f"p-value {self.pvalue:.3g} from {law}; {'rejects' if self.reject else 'does not reject'}"
        if math.isnan(self.pvalue):
            return f"{self.name} test: statistic {self.statistic:.4g}, with no p-value and no verdict"
        figures = f"statistic {self.statistic:.4g}, critical value {self.critical_value:.4g}"
        return f"{vars(self).get('_lead', '')}\n{self.name} test: {figures}, {verdict}".lstrip()

    def _repr_html_(self) -> str:
        return notebook_html(str(self))


def outcome_of(finding: Finding, meaning: str = "") -> Outcome:
    return Outcome(
        name=finding.method.title,
        statistic=finding.statistic,
        pvalue=finding.pvalue,
        critical_value=finding.critical_value,
        reject=finding.reject,
        distribution=finding.law.name,
        invariant=finding.invariant,
        analytic_pvalue=finding.analytic_pvalue,
        pvalue_error=finding.pvalue_error,
        bounds=finding.bounds,
        draws=finding.draws,
        _meaning=meaning,
    )


class StrictOutcome(Outcome):
    """The test of whether every inequality holds strictly: an `Outcome` that also has `small_sample`.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 2, 5, 4, 7, 6, 9], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> strict = ht.test(ht.ols("y ~ x", data, cov="HC1"), "x >= 0.8").all_strict
    >>> round(strict.pvalue, 2)
    0.09
    """

    _small_sample_tests: SmallSampleTests

    @property
    def small_sample(self) -> Outcome | None:
        """The same test, with each inequality's small-sample p-value. If there is none, None and a warning.

        Examples
        --------
        >>> round(strict.small_sample.pvalue, 2)
        0.15
        """
        return small_sample_outcome(self._small_sample_tests.all_strict)


def strict_outcome(finding: Finding, meaning: str, small_sample_tests: SmallSampleTests) -> StrictOutcome:
    """The tests are no field, so that `asdict` and `==` see the figures alone."""
    outcome = StrictOutcome(**asdict(outcome_of(finding)), _meaning=meaning)
    object.__setattr__(outcome, "_small_sample_tests", small_sample_tests)
    return outcome


def small_sample_outcome(found: Finding | Absence) -> Outcome | None:
    if isinstance(found, Finding):
        return outcome_of(found)
    if found.is_notable:
        warn(f"This result has no small-sample test, because {found.reason}.")
    return None
