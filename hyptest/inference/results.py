"""Families of tests of one null."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from hyptest.errors import AbsentTestError
from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.cox_shi import cox_shi, disagreement
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.each_restriction import EachRestriction
from hyptest.inference.instruments import anderson_rubin, anderson_rubin_power
from hyptest.inference.null.null import Null
from hyptest.inference.power.inverse import PowerFunction
from hyptest.inference.single_test import Absence, TestResult
from hyptest.inference.small_sample.doubt import doubt_about
from hyptest.inference.small_sample.tests import SmallSampleTests
from hyptest.inference.two_step import TwoStep, two_step
from hyptest.notes import Note, Notes, caveats_in
from hyptest.numerics.arrays import Floats

Kind = Literal["hypothesis", "one_sided", "c_alpha", "anderson_rubin", "hausman", "overid", "durbin_watson"]


@dataclass(frozen=True, eq=False, kw_only=True)
class TestResults:
    __test__ = False  # Despite its name, pytest must not collect it.

    kind: Kind = "hypothesis"  # TEMPORARY default
    tests: Mapping[str, TestResult]
    """By key. The first gives the verdict."""
    power: PowerFunction | None
    notes: Notes = ()
    absent: Mapping[str, Absence] = field(default_factory=dict)
    invariance_matters: bool = False

    def __post_init__(self) -> None:  # TEMPORARY
        kinds = {
            "HausmanResults": "hausman",
            "OveridResults": "overid",
            "DurbinWatsonResults": "durbin_watson",
        }
        object.__setattr__(self, "kind", kinds.get(type(self).__name__, self.kind))

    def test(self, key: str) -> TestResult:
        if key not in self.tests:
            reason = f", because {self.absent[key].reason}" if key in self.absent else ""
            raise AbsentTestError(
                f"This result has no test {key!r}{reason}. It has {', '.join(map(repr, self.tests))}."
            )
        return self.tests[key]

    @property
    def small_sample_or_absence(self) -> TestResult | Absence:
        return Absence("there is one only for restrictions on the parameters", is_notable=False)

    @property
    def small_sample(self) -> TestResult | None:
        """The test of the same null whose size is closest to its level in a small sample."""
        found = self.small_sample_or_absence
        return found if isinstance(found, TestResult) else None

    @property
    def doubt(self) -> Note | None:
        """Why the headline's p-value may be far off, with the small-sample one."""
        return None

    @property
    def all_notes(self) -> Notes:
        """With those that take further tests to find."""
        return (self.doubt, *self.notes) if self.doubt else self.notes

    @property
    def reported_key(self) -> str:
        return next(iter(self.tests))

    @property
    def reported(self) -> TestResult:
        return self.tests[self.reported_key]

    @property
    def verdict(self) -> "TestResults":
        """The tests that the reader is told to trust: these, unless weak instruments undermine them."""
        return self

    @property
    def alpha(self) -> float:
        return self.reported.alpha

    @property
    def reject(self) -> bool:
        return self.reported.reject


@dataclass(frozen=True, eq=False, kw_only=True)
class RestrictionResults(TestResults):
    """Of restrictions on the parameters."""

    null: Null
    given: Null | None
    seed: int = 0
    is_contradicted: bool = False

    @cached_property
    def small_sample_tests(self) -> SmallSampleTests:
        return SmallSampleTests(self.null.without_original, self.tests, self.seed)

    @property
    def small_sample_or_absence(self) -> TestResult | Absence:
        return self.small_sample_tests.test

    @cached_property
    def doubt(self) -> Note | None:
        return doubt_about(self.small_sample_tests)

    @property
    def aliases(self) -> dict[str, tuple[str, ...]]:
        return {**(self.given.hypothesis.aliases if self.given else {}), **self.null.hypothesis.aliases}

    def distribution_of(self, key: str) -> ChiBarDistribution:
        distribution = self.test(key).distribution
        assert isinstance(distribution, ChiBarDistribution)
        return distribution

    @property
    def distribution(self) -> ChiBarDistribution:
        return self.distribution_of(self.reported_key)


@dataclass(frozen=True, eq=False, kw_only=True)
class OneSidedFindings(RestrictionResults):  # TEMPORARY
    """Of "all the inequalities bind" against "they hold, at least one strictly"."""


@dataclass(frozen=True, eq=False, kw_only=True)
class AndersonRubinFindings(RestrictionResults):  # TEMPORARY
    """Of the hypothesis, by the test that weak instruments do not distort."""


@dataclass(frozen=True, eq=False, kw_only=True)
class HypothesisResults(RestrictionResults):
    """Of the hypothesis as the null, with the two tests that ask whether its inequalities are strict."""

    power: PowerFunction
    one_sided: OneSidedFindings | None
    all_strict: TestResult | None
    scheme: str = ""
    """Of the bootstrap, if there was one."""
    paired: "HypothesisResults | None" = None
    """Where `one_sided` leaves out some rows of the linear form, the findings without those rows."""

    @cached_property
    def small_sample_tests(self) -> SmallSampleTests:
        return SmallSampleTests(self.null.without_original, self.tests, self.seed, self.all_strict)

    @cached_property
    def anderson_rubin(self) -> AndersonRubinFindings | None:
        if self.null.has_matrices or not (found := anderson_rubin(self.null, self.alpha)):
            return None
        test, notes = found
        power = anderson_rubin_power(self.null.as_written, test, self.power)
        return AndersonRubinFindings(
            kind="anderson_rubin",
            tests={"anderson_rubin": test},
            power=power,
            notes=notes,
            null=self.null,
            given=self.given,
        )

    @property
    def verdict(self) -> TestResults:
        is_weak = self.null.estimation.description.has_weak_instruments
        return (self.anderson_rubin if is_weak else None) or self

    @cached_property
    def cox_shi(self) -> TestResult | None:
        if self.null.has_matrices:
            return None
        return cox_shi(self.null, self.distribution, self.alpha)

    @cached_property
    def disagreement(self) -> Note | None:
        """Between the headline and Cox and Shi's test, which for a single inequality is only Wald's again."""
        if self.cox_shi is None or len(self.null.imposed) < 2:
            return None
        return disagreement(self.cox_shi, self.reported)

    @cached_property
    def each(self) -> EachRestriction | None:
        if self.null.has_matrices:
            return None
        resampling = (
            BootstrapOptions(self.reported.draws, self.scheme, self.seed, None) if self.scheme else None
        )
        return EachRestriction(self.null.as_written, self.distribution.df, self.alpha, self.seed, resampling)

    @property
    def all_notes(self) -> Notes:
        notes = super().all_notes
        return (self.disagreement, *notes) if self.disagreement else notes

    @property
    def caveats(self) -> Notes:
        """Those that do not come from the fit."""
        of_fit = self.null.estimation.description.notes
        return tuple(note for note in caveats_in(self.all_notes) if note not in of_fit)

    @property
    def weights(self) -> Floats:
        """Where the inequalities cannot all bind, those of the set that gives the headline p-value."""
        return self.distribution.least_favourable(
            self.reported.statistic or self.reported.critical_value
        ).values

    @property
    def two_step(self) -> TwoStep | None:
        if self.one_sided is None:
            return None
        return two_step((self.paired or self).distribution, self.alpha, self.reject, self.one_sided.reject)
