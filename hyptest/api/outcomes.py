"""The public classes `Outcome`, for one test, and `Outcomes`, for several tests of the same null."""

import math
from collections.abc import Iterator
from dataclasses import InitVar, asdict, dataclass
from functools import cached_property

import pandas as pd

from hyptest._phrases import notebook_html, pvalue_phrase
from hyptest.api.power import InversePower
from hyptest.api.printable import Details, PublicView
from hyptest.errors import warn
from hyptest.inference.results import TestResults
from hyptest.inference.single_test import Absence, TestResult
from hyptest.inference.small_sample.tests import SmallSampleTests
from hyptest.inference.verdict import Verdict
from hyptest.inference.verdict_power import power_of_verdict
from hyptest.notes import for_author
from hyptest.reports.presentation import DetailsOfTest
from hyptest.reports.tables.layout import UserCell, verdict_cell


@dataclass(frozen=True)
class Outcome:
    """The statistic, p-value and decision of one test, such as `result["wald"]` or `result.all_strict`.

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
    """A sentence to print first if "rejects" alone would mislead. Frames omit it, as it is not a field.
    """

    def __post_init__(self, _meaning: str) -> None:
        vars(self)["_lead"] = _meaning

    def __repr__(self) -> str:
        source = "the bootstrap" if self.draws else self.distribution
        verdict = (
            f"p-value {self.pvalue:.3g} from {source}; {'rejects' if self.reject else 'does not reject'}"
        )
        if math.isnan(self.pvalue):
            return f"{self.name} test: statistic {self.statistic:.4g}, with no p-value and no verdict"
        figures = f"statistic {self.statistic:.4g}, critical value {self.critical_value:.4g}"
        return f"{vars(self).get('_lead', '')}\n{self.name} test: {figures}, {verdict}".lstrip()

    def _repr_html_(self) -> str:
        return notebook_html(str(self))


def outcome_of(test: TestResult, meaning: str = "") -> Outcome:
    """Return the public form of one test's result."""
    return Outcome(
        name=test.method.title,
        statistic=test.statistic,
        pvalue=test.pvalue,
        critical_value=test.critical_value,
        reject=test.reject,
        distribution=test.distribution.name,
        invariant=test.invariant,
        analytic_pvalue=test.analytic_pvalue,
        pvalue_error=test.pvalue_error,
        bounds=test.bounds,
        draws=test.draws,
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


def strict_outcome(test: TestResult, meaning: str, small_sample_tests: SmallSampleTests) -> StrictOutcome:
    """Return the public form of the intersection-union test, which prints `meaning` above its figures."""
    outcome = StrictOutcome(**asdict(outcome_of(test)), _meaning=meaning)
    # This is not a field, so that `asdict` and `==` see only the figures.
    object.__setattr__(outcome, "_small_sample_tests", small_sample_tests)
    return outcome


def small_sample_outcome(found: TestResult | Absence) -> Outcome | None:
    """Return the public form of a small-sample test, or None, with a warning if the user would expect one."""
    if isinstance(found, TestResult):
        return outcome_of(found)
    if found.is_notable:
        warn(f"This result has no small-sample test, because {found.reason}.")
    return None


@dataclass(frozen=True, repr=False, kw_only=True)
class VerdictOutcome(Outcome):
    """The one test to report: an `Outcome` with a conclusion. With no valid test, its figures are NaN.

    Attributes
    ----------
    conclusion : {"rejected", "supported", "not rejected"}
        "supported" means that `support` shows every inequality to hold strictly.
    reason : str
        Why this test is reported, or why no test is valid.
    support : Outcome or None
        The matching test that every inequality holds strictly. None if the hypothesis has an equality.
    """

    conclusion: str
    reason: str
    support: Outcome | None
    _label: str = ""
    _doubt: str = ""
    _rests_on_support: bool = False

    def __repr__(self) -> str:
        if not self.name:
            return self.reason
        test = self.support if self.support and self._rests_on_support else self
        figures = f"{test.name} test, {pvalue_phrase(test.pvalue)}"
        return f"{self._label} ({figures}). {self.reason} {self._doubt}".rstrip()


def verdict_outcome(verdict: Verdict) -> VerdictOutcome:
    """Return the public form of a verdict."""
    no_test = Outcome("", math.nan, math.nan, math.nan, False, "", False, math.nan)
    return VerdictOutcome(
        **asdict(outcome_of(verdict.test) if verdict.test else no_test),
        conclusion=verdict.conclusion,
        reason=verdict.reason,
        support=outcome_of(verdict.support) if verdict.support else None,
        _label=verdict.label,
        _doubt=verdict.doubt.text if verdict.doubt else "",
        _rests_on_support=verdict.deciding_test is verdict.support,
    )


def inverse_power_of(results: TestResults) -> InversePower:
    """Return the inverse power of the test that gives `pvalue`, which the user may have named."""
    if results.chosen_or_first is results.reported:
        power = results.power and results.with_doubt(results.power)
    else:
        power = power_of_verdict(results)
    assert power is not None
    return InversePower(power)


class Outcomes(PublicView[TestResults]):
    """Several tests of the same null. `pvalue` is the conventional one, and `verdict` the one to report.

    `outcomes[key]` is one test's `Outcome`, and `key in outcomes` tells whether there is such a test: one
    that is not valid for the fit is left out. The examples of its attributes and methods continue the one
    below.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 2, 5, 4, 7, 6, 9], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> outcomes = ht.test(ht.ols("y ~ x", data), "x = 1.2")
    >>> round(outcomes["lr"].pvalue, 3), "kt" in outcomes
    (0.211, False)
    """

    def __getitem__(self, key: str) -> Outcome:
        self._record.test(key)
        return self._outcomes[key]

    @cached_property
    def _outcomes(self) -> dict[str, Outcome]:
        """The public form of each test, by key."""
        return {key: outcome_of(test) for key, test in self._record.tests.items()}

    def __contains__(self, key: object) -> bool:
        return key in self._record.tests

    def __iter__(self) -> Iterator[str]:
        return iter(self._record.tests)

    def keys(self) -> list[str]:
        """Return the keys of the tests.

        Returns
        -------
        list of str
            Their keys, with the reported test first.

        Examples
        --------
        >>> outcomes.keys()
        ['f', 'lr', 'lm', 'wald']
        """
        return list(self._record.tests)

    @property
    def alpha(self) -> float:
        """The significance level.

        Examples
        --------
        >>> outcomes.alpha
        0.05
        """
        return self._record.alpha

    @property
    def headline(self) -> str:
        """The key of the reported test, which gives `statistic`, `pvalue` and `reject`.

        Examples
        --------
        >>> outcomes.headline
        'f'
        """
        record = self._record
        return record.reported_key if record.chosen_or_first is record.reported else record.verdict.key

    @property
    def statistic(self) -> float:
        """The reported test's statistic.

        Examples
        --------
        >>> round(outcomes.statistic, 3)
        1.298
        """
        return self._record.chosen_or_first.statistic

    @property
    def pvalue(self) -> float:
        """The reported test's p-value, from the bootstrap if there is one.

        Examples
        --------
        >>> round(outcomes.pvalue, 3)
        0.298
        """
        return self._record.chosen_or_first.pvalue

    @property
    def critical_value(self) -> float:
        """The reported test's critical value, from the bootstrap if there is one.

        Examples
        --------
        >>> round(outcomes.critical_value, 3)
        5.987
        """
        return self._record.chosen_or_first.critical_value

    @property
    def reject(self) -> bool:
        """Whether the reported test rejects the null at level `alpha`.

        Examples
        --------
        >>> outcomes.reject
        False
        """
        return self._record.chosen_or_first.reject

    @property
    def verdict(self) -> VerdictOutcome:
        """The one test to report: an `Outcome` that also has `conclusion`, `reason` and `support`.

        It is chosen from the model, the design and the hypothesis, and never from the p-values. The
        conclusion is "rejected", "not rejected", or "supported" if `support` shows that every inequality
        holds strictly. Where no test is valid, `pvalue` is NaN and `reason` says why.

        Examples
        --------
        >>> outcomes.verdict.conclusion, round(outcomes.verdict.pvalue, 3)
        ('not rejected', 0.298)
        """
        return verdict_outcome(self._record.verdict)

    @property
    def small_sample(self) -> Outcome | None:
        """The test of the same null that rejects at closest to the nominal rate in a small sample.

        Where there is none it is None, and on a result of `test` a warning says why.

        Examples
        --------
        >>> round(ht.test(ht.ols("y ~ x", data, cov="HC1"), "x = 1.2").small_sample.pvalue, 2)
        0.34
        """
        return small_sample_outcome(self._record.small_sample_or_absence)

    @property
    def power(self) -> InversePower | None:
        """The inverse power function of the test. None if a deviation has no size, as for `overid`.

        Examples
        --------
        >>> outcomes.power.at(0.95).round(3).to_dict()
        {'x == 1.2': 0.721}
        """
        return inverse_power_of(self._record) if self._record.power else None

    @property
    def notes(self) -> list[str]:
        """Warnings and remarks about the tests, as plain sentences.

        Examples
        --------
        >>> outcomes.notes
        []
        """
        return for_author(self._record.all_notes)

    def _table_cell(self) -> UserCell:
        return verdict_cell(self._record.verdict)

    def details(self) -> Details:
        """Return what the printout leaves out, such as the restricted estimates and the weights.

        Returns
        -------
        Details
            Print it, or `save` it in any format.

        Examples
        --------
        >>> "Restricted estimates" in str(outcomes.details())
        True
        """
        return Details(DetailsOfTest(self._record))

    def to_frame(self) -> pd.DataFrame:
        """Return all the tests as a DataFrame.

        Returns
        -------
        DataFrame
            A row per test, indexed by its key, and a column per attribute of `Outcome`. Any `bounds` are in
            `lower_bound` and `upper_bound`.

        Examples
        --------
        >>> outcomes.to_frame()[["statistic", "pvalue"]].round(3)
              statistic  pvalue
        test
        f         1.298   0.298
        lr        1.567   0.211
        lm        1.423   0.233
        wald      1.298   0.255
        """
        frame = pd.DataFrame([asdict(self[key]) for key in self], index=pd.Index(self.keys(), name="test"))
        if (bounds := frame.pop("bounds")).notna().any():
            frame[["lower_bound", "upper_bound"]] = bounds.tolist()
        return frame
