"""The one test to report, chosen from the model, the design and the hypothesis, and never from p-values.

It is the user's choice; else Anderson and Rubin's test under weak instruments; else the small-sample test
or the corrected F where the usual one is doubtful; else a test that does not depend on the wording.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from hyptest.errors import AbsentTestError, HyptestError
from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.cox_shi import cox_shi
from hyptest.inference.instrument_strength import WEAK, instrument_cause
from hyptest.inference.instruments import (
    anderson_rubin,
    anderson_rubin_support,
    resampling_for_verdict,
)
from hyptest.inference.null.null import Null
from hyptest.inference.single_test import Absence, TestResult
from hyptest.inference.small_sample.doubt import (
    VERDICT_SIZE,
    Cause,
    binary_cause,
    cause_of_doubt,
    doubt_about,
)
from hyptest.inference.small_sample.tests import SmallSampleTests
from hyptest.inference.statistics.f import F
from hyptest.inference.statistics.wald import WALD, WORDING_MATTERS
from hyptest.notes import Note, Notes, caveat

SMALL_SAMPLE, COX_SHI, ANDERSON_RUBIN = "small_sample", "cox_shi", "anderson_rubin"
FURTHER_TESTS = (SMALL_SAMPLE, COX_SHI, ANDERSON_RUBIN)
CORRECTED = "corrected_f"

Conclusion = Literal["rejected", "supported", "not rejected"]
NOT_SUPPORTED = "Not supported"

_CHOSEN = "This test was chosen in advance, with test=."
_REMEDY = 'Testing with test="small_sample"'
_WALD_MISLEADS = (
    "Wald's test and the standard error of a nonlinear function can mislead, because they depend on how the "
    "hypothesis is written. The reported test does not."
)
# A statistic below this is 0, apart from rounding.
ROUNDED_ZERO = 1e-12


@dataclass(frozen=True)
class Verdict:
    """The test to report, why it was chosen, and what it concludes."""

    key: str
    """The test's key among the result's tests, one of `FURTHER_TESTS`, or `CORRECTED`."""
    test: TestResult | None
    """The test of the hypothesis as the null, or None if no test is valid."""
    reason: str
    """One sentence that says why this test is reported, or why none is valid."""
    support: TestResult | None = None
    """The matching test that all the inequalities hold strictly. None if the hypothesis has an equality."""
    is_conventional: bool = False
    """Whether the test is the first of the result's tests."""
    doubt: Note | None = None
    """The reason to doubt this very test, if the user chose it or nothing better could be computed."""
    notes: Notes = ()
    """Notes on this test that are not among those of the result's own tests."""

    @property
    def pvalue(self) -> float:
        """The p-value of the test, or NaN if no test is valid."""
        return self.test.pvalue if self.test else math.nan

    @property
    def reject(self) -> bool:
        return self.test is not None and self.test.reject

    @property
    def conclusion(self) -> Conclusion:
        if self.reject:
            return "rejected"
        return "supported" if self.support and self.support.reject else "not rejected"

    @property
    def is_satisfied(self) -> bool:
        """Whether the estimates satisfy a hypothesis of inequalities, so only its support is in doubt."""
        return bool(self.test and self.support and abs(self.test.statistic) < ROUNDED_ZERO)

    @property
    def deciding_test(self) -> TestResult | None:
        """The test behind the conclusion: `support` if H0 is supported or satisfied, and otherwise `test`."""
        is_tested = self.support is not None and not math.isnan(self.support.pvalue)
        return (
            self.support if is_tested and (self.conclusion == "supported" or self.is_satisfied) else self.test
        )

    @property
    def label(self) -> str:
        """The printed conclusion, which is "Not supported" if it rests on a `support` that fails."""
        rests_on_support = self.support is not None and self.deciding_test is self.support
        if rests_on_support and self.conclusion == "not rejected":
            return NOT_SUPPORTED
        return self.conclusion.capitalize()

    @property
    def reported_pvalue(self) -> float:
        """The one p-value that goes with the conclusion, or NaN if no test is valid."""
        return self.deciding_test.pvalue if self.deciding_test else math.nan


@dataclass(frozen=True)
class Candidates:
    """The tests of one null among which the verdict is chosen. Each is computed only if it is needed."""

    null: Null
    small_sample: SmallSampleTests
    """The usual tests, and their small-sample counterparts."""
    cause: Cause | None
    """Why the design makes the usual tests doubtful, if it does."""
    resampling: BootstrapOptions | None = None
    """The bootstrap that the user asked for, if any."""

    def best(self) -> Verdict:
        """Return the verdict where the user has named no test."""
        small, cause = self.small_sample, self.cause
        if cause and not cause.has_remedy and not self.resampling:
            return _no_valid_test(SMALL_SAMPLE, cause.in_general)
        if weakness := self._weakness:
            resampling = self.resampling or resampling_for_verdict(
                self.null.estimation, self._alpha, small.seed
            )
            reason = f"The usual test is doubtful: {weakness.in_general}. Anderson-Rubin allows for that."
            if verdict := self._anderson_rubin(reason, resampling):
                return verdict
            if weakness is WEAK and not self.resampling:
                does_not_apply = "the Anderson-Rubin test does not apply to this hypothesis"
                return _no_valid_test(ANDERSON_RUBIN, f"{weakness.in_general}, and {does_not_apply}")
        return self._with_weakness(self._best_with_strong_instruments())

    def _best_with_strong_instruments(self) -> Verdict:
        small = self.small_sample
        if self.resampling:
            return replace(self._invariant(), reason="The bootstrap was chosen in advance, with bootstrap=.")
        cause = self.cause
        if small.is_quick or not self.null.estimation.is_robust:
            cause = cause or cause_of_doubt(small, VERDICT_SIZE)
        if cause:
            fault = "is doubtful" if self.cause else "may reject too often"
            reason = f"The usual test {fault}: {cause.with_figures or cause.in_general}."
            if verdict := self._small_sample(reason) if small.is_quick else self._corrected(reason):
                return verdict
        model = self.null.estimation.model
        if model and model.nonlinear and small.reported is small.tests.get(F.key) and small.is_quick:
            reason = "The usual F test depends on how the model is written. The reported test does not."
            if not self.null.estimation.is_robust and (verdict := self._small_sample(reason)):
                return verdict
        return self._invariant()

    def named(self, key: str) -> Verdict:
        """Return the verdict of the test that the user named, or raise an error if there is none."""
        if key == SMALL_SAMPLE:
            verdict, absence = self._small_sample(_CHOSEN), self.small_sample.test
            reason = absence.reason if isinstance(absence, Absence) else ""
        elif key == ANDERSON_RUBIN:
            verdict = self._anderson_rubin(_CHOSEN, self.resampling)
            reason = "it needs a fit with instruments, and linear restrictions on an endogenous regressor"
        elif key == COX_SHI and self.resampling:
            verdict, reason = None, "it has no bootstrap, so it cannot be used with bootstrap="
        elif key == COX_SHI:
            verdict, reason = self._cox_shi(), "it needs inequalities, and does not apply to nsd or psd"
        else:
            verdict, reason = self._usual(key, _CHOSEN), ""
        if verdict is None:
            raise unavailable(key, reason, list(self.small_sample.tests))
        return verdict if key == ANDERSON_RUBIN else self._with_weakness(verdict)

    def _with_weakness(self, verdict: Verdict) -> Verdict:
        """Return a verdict that does not allow for weak instruments, with a caveat if it should have."""
        return replace(verdict, doubt=self._weakness.about("The p-value")) if self._weakness else verdict

    @property
    def _alpha(self) -> float:
        return self.small_sample.reported.alpha

    @cached_property
    def _weakness(self) -> Cause | None:
        """Why the instruments make the usual tests doubtful, if they do."""
        estimation = self.null.estimation
        rows = np.nan_to_num(self.null.involved.jacobian(estimation.theta), nan=1.0, posinf=1.0, neginf=1.0)
        return instrument_cause(estimation, rows, self.null.has_inequalities)

    @property
    def _can_be_supported(self) -> bool:
        """Whether the hypothesis has only inequalities. No data can show that an equality holds exactly."""
        return self.small_sample.usual_strict is not None and not self.null.geometry.equalities

    def _usual(self, key: str, reason: str) -> Verdict:
        """Return the verdict of one of the result's own tests, with any doubt about it."""
        small = self.small_sample
        support = small.usual_strict if self._can_be_supported else None
        doubt = doubt_about(small, self.cause, _REMEDY)
        if key == WALD.key and not self.null.as_written.is_linear:
            doubt = doubt or caveat(WORDING_MATTERS)
        return Verdict(key, small.tests[key], reason, support, small.tests[key] is small.reported, doubt)

    def _invariant(self) -> Verdict:
        """Return the verdict of the conventional test, unless that is Wald's of a nonlinear hypothesis."""
        tests = self.small_sample.tests
        first = next(iter(tests))
        if first == WALD.key and not self.null.as_written.is_linear:
            for key in (key for key, test in tests.items() if test.invariant):
                return self._usual(key, _WALD_MISLEADS)
        return self._usual(first, "This is the usual test for this model and hypothesis.")

    def _small_sample(self, reason: str) -> Verdict | None:
        small = self.small_sample
        if isinstance(small.test, Absence):
            return None
        support = small.all_strict if self._can_be_supported else None
        if isinstance(support, Absence):
            note = caveat(f"The hypothesis cannot be shown to hold in this sample, because {support.reason}.")
            return Verdict(SMALL_SAMPLE, small.test, reason, notes=(note,))
        return Verdict(SMALL_SAMPLE, small.test, reason, support)

    def _corrected(self, reason: str) -> Verdict | None:
        """Return the verdict of the F form. It cannot remove the bias of a crowded logit or probit."""
        try:
            found = self.small_sample.corrected()
        except HyptestError:  # The null of a derived fit could not be estimated on the original one.
            return None
        if not found:
            return None
        doubt = doubt_about(self.small_sample, binary_cause(self.null.estimation), _REMEDY)
        return Verdict(CORRECTED, found[0], reason, found[1] if self._can_be_supported else None, doubt=doubt)

    def _anderson_rubin(self, reason: str, resampling: BootstrapOptions | None) -> Verdict | None:
        null = self.null
        if null.has_matrices or self.small_sample.distribution.one_sided:
            return None
        if not (found := anderson_rubin(null.estimation, null.essential, self._alpha, resampling)):
            return None
        support = anderson_rubin_support(null, self._alpha, resampling) if self._can_be_supported else None
        return Verdict(ANDERSON_RUBIN, found[0], reason, support, notes=found[1])

    def _cox_shi(self) -> Verdict | None:
        if not (test := cox_shi(self.null, self.small_sample.distribution, self._alpha)):
            return None
        return replace(self._invariant(), key=COX_SHI, test=test, reason=_CHOSEN, is_conventional=False)


def _no_valid_test(key: str, cause: str) -> Verdict:
    return Verdict(key, None, f"There is no valid test, because {cause}.")


def unavailable(key: str, reason: str, keys: list[str]) -> AbsentTestError:
    """Return the error for a `test=` that this fit and hypothesis do not have."""
    others = [each for each in FURTHER_TESTS if each != key]
    return AbsentTestError(
        f"test={key!r} is not available, because {reason}. Choose {' or '.join(map(repr, keys))}, or where "
        f"they apply {' or '.join(map(repr, others))}."
    )
