"""The results of several tests of one null, with their notes and power.

`TestResults` serves any null. `RestrictionResults` adds what is known of restrictions on the parameters, and
`HypothesisResults` the further tests that `test` offers. Costly ones are computed when first read.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from hyptest.errors import AbsentTestError
from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.cox_shi import cox_shi
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.each_restriction import EachRestriction
from hyptest.inference.instruments import anderson_rubin, anderson_rubin_power, equation_for
from hyptest.inference.null.null import Null
from hyptest.inference.power.inverse import PowerFunction, guarded
from hyptest.inference.single_test import Absence, TestResult
from hyptest.inference.small_sample.doubt import Cause, cause_of_doubt, doubt_about
from hyptest.inference.small_sample.tests import SmallSampleTests
from hyptest.inference.two_step import TwoStep, two_step
from hyptest.inference.verdict import ANDERSON_RUBIN, COX_SHI, Candidates, Verdict
from hyptest.notes import Note, Notes, caveats_in
from hyptest.numerics.arrays import Floats

Kind = Literal["hypothesis", "one_sided", "c_alpha", "anderson_rubin", "hausman", "overid", "durbin_watson"]


@dataclass(frozen=True, eq=False, kw_only=True)
class TestResults:
    """The results of every test of one null. The first of them is the one that is reported."""

    __test__ = False  # Despite its name, pytest must not collect it.

    kind: Kind
    """Which question was tested. Reports choose their wording by it."""
    tests: Mapping[str, TestResult]
    """The result of each test, by key, with the reported test first."""
    power: PowerFunction | None
    """The inverse power function of the reported test, if it has one."""
    notes: Notes = ()
    absent: Mapping[str, Absence] = field(default_factory=dict)
    """The reason why each other test is missing, by key."""
    invariance_matters: bool = False
    """Whether units or wording could change some statistic. A report then marks the invariant ones."""

    def test(self, key: str) -> TestResult:
        """Return the test with this key, or raise an error that says why it is absent."""
        if key not in self.tests:
            reason = f", because {self.absent[key].reason}" if key in self.absent else ""
            raise AbsentTestError(
                f"This result has no test {key!r}{reason}. It has {', '.join(map(repr, self.tests))}."
            )
        return self.tests[key]

    @property
    def small_sample_or_absence(self) -> TestResult | Absence:
        """Return the small-sample test of the same null, or the reason why there is none."""
        return Absence("there is one only for restrictions on the parameters", is_notable=False)

    @property
    def small_sample(self) -> TestResult | None:
        """Return the test of the same null whose size is closest to its level in a small sample, or None."""
        found = self.small_sample_or_absence
        return found if isinstance(found, TestResult) else None

    @property
    def doubt(self) -> Note | None:
        """Return a caveat if the sample is too small for the first test's p-value to be trusted."""
        return None

    def with_doubt(self, power: PowerFunction) -> PowerFunction:
        """Return an inverse power function of these tests with any doubt about them, to stand alone."""
        return power

    @property
    def all_notes(self) -> Notes:
        """Return `notes`, preceded by those that need further tests, such as a small-sample caveat."""
        return (self.doubt, *self.notes) if self.doubt else self.notes

    @property
    def reported_key(self) -> str:
        return next(iter(self.tests))

    @property
    def reported(self) -> TestResult:
        """Return the test that is reported, which is the first."""
        return self.tests[self.reported_key]

    @cached_property
    def verdict(self) -> Verdict:
        """Return the one test to report. Where there is nothing to choose between, that is the first."""
        reason = "This is the test that was asked for."
        return Verdict(self.reported_key, self.reported, reason, is_conventional=True, doubt=self.doubt)

    @property
    def chosen_or_first(self) -> TestResult:
        """Return the test that gives the public `pvalue`: the one that the user named, or else the first."""
        return self.reported

    @property
    def alpha(self) -> float:
        return self.reported.alpha

    @property
    def reject(self) -> bool:
        return self.reported.reject


@dataclass(frozen=True, eq=False, kw_only=True)
class RestrictionResults(TestResults):
    """The results of tests of restrictions on a fit's parameters.

    The kind "one_sided" tests that all the inequalities bind, against the alternative that they hold and at
    least one strictly. The other kinds test the restrictions themselves.
    """

    null: Null
    given: Null | None
    """The equalities that both the null and the alternative take as true, if any."""
    seed: int = 0
    scheme: str = ""
    """The bootstrap's scheme, or "" if there was no bootstrap."""
    chosen: str | None = None
    """The key of the test that the user named with `test=`, if any."""
    is_contradicted: bool = False
    """For the one-sided tests, which take the inequalities as true: whether the main test rejected those."""

    @cached_property
    def small_sample_tests(self) -> SmallSampleTests:
        """Return the small-sample tests of this null, each of which is computed when first read."""
        return SmallSampleTests(self.null.without_original, self.tests, self.seed)

    @cached_property
    def cause_of_doubt(self) -> Cause | None:
        """Return why the design makes the usual tests unreliable, or None if it does not."""
        return None if self.kind == "anderson_rubin" else cause_of_doubt(self.small_sample_tests)

    @property
    def _resampling(self) -> BootstrapOptions | None:
        """Return the options of the bootstrap, which the further tests share, or None if there was none."""
        return BootstrapOptions(self.reported.draws, self.scheme, self.seed, None) if self.scheme else None

    @cached_property
    def verdict(self) -> Verdict:
        if self.kind not in ("hypothesis", "one_sided"):
            return super().verdict
        candidates = Candidates(self.null, self.small_sample_tests, self.cause_of_doubt, self._resampling)
        return candidates.named(self.chosen) if self.chosen else candidates.best()

    @property
    def chosen_or_first(self) -> TestResult:
        return (self.verdict.test if self.chosen else None) or self.reported

    @property
    def small_sample_or_absence(self) -> TestResult | Absence:
        if self.kind == "anderson_rubin":
            return Absence("the Anderson-Rubin test has the bootstrap in its place. Use bootstrap=999")
        return self.small_sample_tests.test

    @cached_property
    def doubt(self) -> Note | None:
        return doubt_about(self.small_sample_tests, self.cause_of_doubt)

    @property
    def all_notes(self) -> Notes:
        """Return the notes with any doubt, which with the classical covariance follows graver caveats."""
        if (cause := self.cause_of_doubt) is None or (doubt := self.doubt) is None:
            return self.notes
        if self.verdict.test and not self.verdict.doubt:
            name = "r.one_sided.verdict" if self.kind == "one_sided" else "r.verdict"
            subject = "The usual p-value" if self.chosen else "The p-value"
            doubt = cause.about(subject, f"Report {name}, which allows for that.")
        graver = () if self.null.estimation.is_robust else caveats_in(self.notes)
        return tuple(dict.fromkeys((*graver, doubt, *self.notes)))

    def with_doubt(self, power: PowerFunction) -> PowerFunction:
        if (cause := self.cause_of_doubt) is None:
            return power
        doubted, context = copy(power), power.context
        doubted.context = replace(context, caveats=(cause.about("The inverse power"), *context.caveats))
        return doubted

    @property
    def aliases(self) -> dict[str, tuple[str, ...]]:
        """Return the parameters that each short name in the hypothesis and in `given` stood for."""
        return {**(self.given.hypothesis.aliases if self.given else {}), **self.null.hypothesis.aliases}

    def distribution_of(self, key: str) -> ChiBarDistribution:
        """Return the analytic null distribution of the test with this key."""
        distribution = self.test(key).distribution
        assert isinstance(distribution, ChiBarDistribution)
        return distribution

    @property
    def distribution(self) -> ChiBarDistribution:
        """Return the analytic null distribution of the reported test."""
        return self.distribution_of(self.reported_key)


@dataclass(frozen=True, eq=False, kw_only=True)
class HypothesisResults(RestrictionResults):
    """What `test` returns: tests of a hypothesis as the null, and of whether its inequalities are strict."""

    power: PowerFunction
    one_sided: RestrictionResults | None
    """The tests whose rejection shows that at least one inequality is strict, if all can bind together."""
    all_strict: TestResult | None
    """The test whose rejection shows that every inequality is strict."""
    paired: "HypothesisResults | None" = None
    """The results without any sign restrictions that the linear form added. They supply `one_sided`."""

    @cached_property
    def small_sample_tests(self) -> SmallSampleTests:
        return SmallSampleTests(self.null.without_original, self.tests, self.seed, self.all_strict)

    @cached_property
    def anderson_rubin(self) -> RestrictionResults | None:
        """Return the Anderson-Rubin test of restrictions on an endogenous regressor, or None."""
        null = self.null
        if null.has_matrices or not equation_for(null.estimation, null.essential.linear.rows, or_weak=False):
            return None
        found = anderson_rubin(null.estimation, null.essential, self.alpha, self._resampling)
        return self._anderson_rubin_results(*found) if found else None

    @cached_property
    def anderson_rubin_of_verdict(self) -> RestrictionResults | None:
        """Return the verdict's test with its power, if it is Anderson-Rubin. Under HAC it is bootstrapped."""
        verdict = self.verdict
        if verdict.key != ANDERSON_RUBIN or verdict.test is None:
            return None
        return self._anderson_rubin_results(verdict.test, verdict.notes)

    def _anderson_rubin_results(self, test: TestResult, notes: Notes) -> RestrictionResults:
        power = guarded(anderson_rubin_power, self.null.as_written, test, self.power)
        return RestrictionResults(
            kind="anderson_rubin",
            tests={"anderson_rubin": test},
            power=power,
            notes=notes,
            null=self.null,
            given=self.given,
        )

    @cached_property
    def cox_shi(self) -> TestResult | None:
        """Return Cox and Shi's conditional test of the inequalities, or None if there is none."""
        return cox_shi(self.null, self.distribution, self.alpha)

    @cached_property
    def each(self) -> EachRestriction | None:
        """Return the tests of each restriction on its own, or None for a hypothesis with nsd or psd."""
        if self.null.has_matrices:
            return None
        return EachRestriction(
            self.null.as_written, self.distribution.df, self.alpha, self.seed, self._resampling
        )

    @property
    def all_notes(self) -> Notes:
        """Return the notes, led by those on the Anderson-Rubin test where that is the one to report."""
        is_weak = self.chosen or self.null.estimation.description.has_weak_instruments
        return (*self.verdict.notes, *super().all_notes) if is_weak else super().all_notes

    @property
    def weights(self) -> Floats:
        """Return the chi-bar-square weights: those behind the p-value, if there are several sets."""
        return self.distribution.least_favourable(
            self.reported.statistic or self.reported.critical_value
        ).values

    @property
    def two_step(self) -> TwoStep | None:
        """Return the conclusion and level of Wolak's two-step procedure, or None without a one-sided test."""
        if self.one_sided is None:
            return None
        steps = two_step((self.paired or self).distribution, self.alpha, self.reject, self.one_sided.reject)
        return replace(steps, _doubt=self.two_step_doubt)

    @property
    def two_step_doubt(self) -> str:
        """Return a caveat if the usual tests, which the two steps use, are not to be trusted, or else ""."""
        is_sound = self.verdict.key in (*self.tests, COX_SHI) and not self.verdict.doubt
        return "" if is_sound else "That rests on the usual tests, which may reject too often here."
