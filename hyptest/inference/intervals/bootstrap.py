"""Bootstrap confidence sets: the values of a function of the parameters that the bootstrap does not reject.

Every value is tested with the same seed, and so on the same random numbers.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from hyptest.errors import ConvergenceError, CovarianceError, HypothesisError, HyptestWarning, warn
from hyptest.inference.bootstrap.interpolation import FINE_GRID, Interpolation
from hyptest.inference.bootstrap.pvalues import (
    MANY_FAILURES,
    BootstrapOptions,
    ResultsByNull,
    with_bootstrap_pvalues,
)
from hyptest.inference.constraints import constraints_of
from hyptest.inference.distributions.bootstrap import TIE_TOLERANCE, BootstrapDistribution
from hyptest.inference.inversion import ConfidenceSet, Excess, invert_test, walk_outwards
from hyptest.inference.plan import Plan
from hyptest.inference.results import HypothesisResults
from hyptest.inference.single_test import TestResult
from hyptest.inference.statistics.f import F
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.wald import WALD
from hyptest.inference.testing import Options, run_tests
from hyptest.language import BoundExpression, equate
from hyptest.models.estimation import Estimation
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.projection import EmptySet

# In standard errors from the estimate. A side that is not rejected at the last is unbounded.
_DISTANCES = (1.5, 2.5, 4.0, 7.0, 15.0, 100.0, 1e4, 1e6)
# The tolerance for an end, in standard errors.
_TOLERANCE = 1e-7
# Only the sign counts: the estimate is never rejected, and a value that the function never takes always is.
_AT_ESTIMATE, _NEVER_TAKEN = -1.0, 1.0
# These statistics rise with the squared t ratio, and so have the same bootstrap p-value.
_LIKE_T_RATIO = (F.key, WALD.key, LR.key)

T = TypeVar("T")


@dataclass(frozen=True)
class BootstrapSet(ConfidenceSet):
    """A confidence set from the bootstrap, with a record of how it was found."""

    is_invariant: bool
    """Whether the tests that decide its ends do not depend on how the function is written."""
    notes: Notes
    resampling: BootstrapOptions


def invert_bootstrap(
    estimation: Estimation,
    bound: BoundExpression,
    std_error: float,
    alpha: float,
    resampling: BootstrapOptions,
) -> BootstrapSet:
    """Return the values v for which the bootstrap of the reported test does not reject "function == v"."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HyptestWarning)  # They are about values that the user did not test.
        trials = _Trials(estimation, bound, std_error, alpha, resampling)
        found = invert_test(trials.excess, trials.estimate, std_error, trials.search, _TOLERANCE)
    # The p-value jumps at an end, so each is put just on the side that is not rejected.
    inwards = 2 * _TOLERANCE * std_error
    found = ConfidenceSet(tuple((low + inwards, high - inwards) for low, high in found.pieces))
    tests, failures = _at_ends(trials.tests, found), max(_at_ends(trials.failures, found))
    notes = (*_method_notes(resampling, tests, found), *_failure_notes(failures, resampling.draws))
    return BootstrapSet(found.pieces, all(test.invariant for test in tests), notes, resampling)


def bootstrap_reported_test(
    found: HypothesisResults, resampling: BootstrapOptions, alpha: float
) -> tuple[TestResult, Notes]:
    """Return the reported test with a bootstrap p-value, and the bootstrap's notes. No other test is run."""
    analytic = ResultsByNull({found.reported_key: found.reported}, {}, None)
    drawn = with_bootstrap_pvalues(resampling, Plan(found.null), alpha, analytic)
    return drawn.tests[found.reported_key], drawn.notes


@dataclass
class _Trials:
    """Runs bootstrap tests of "function == value", and keeps what the notes need to say about them."""

    estimation: Estimation
    bound: BoundExpression
    std_error: float
    alpha: float
    resampling: BootstrapOptions
    failures: dict[float, int] = field(default_factory=dict)
    """The number of failed draws at each value tested."""
    tests: dict[float, TestResult] = field(default_factory=dict)
    """The reported analytic test at each value where it was run."""

    def __post_init__(self) -> None:
        self.estimate = float(self.bound.expression.value(self.estimation.theta))
        self.interpolation = None
        if self.bound.expression.affine:
            found = self.analytic_tests(self.value_at(_DISTANCES[0]))
            if found.reported_key in _LIKE_T_RATIO:
                slopes = self.bound.expression.affine[0]
                self.interpolation = Interpolation.of(found.null, slopes, self.resampling)

    def value_at(self, steps: float) -> float:
        """Return the value that lies this many standard errors above the estimate."""
        return float(self.estimate + steps * self.std_error)

    def search(self, excess: Excess) -> list[float]:
        """Return the steps to try: on each side any fine grid, and then outwards until one is rejected."""
        grid = (0.0, *(FINE_GRID if self.interpolation else ()))
        further = [steps for steps in _DISTANCES if steps > grid[-1]]
        walks = [
            walk_outwards(excess, [sign * each for each in further], sign * grid[-1]) for sign in (-1, 1)
        ]
        tried = {*grid, *(-each for each in grid), *walks[0], *walks[1]}
        # A set that runs off to infinity through a pole comes back from the other side. What it leaves
        # out may be narrow, but for a ratio it lies around zero.
        if any(excess(walk[-1]) <= 0 for walk in walks):
            tried |= {-self.estimate / self.std_error, *further, *(-each for each in further)}
        return sorted(tried)

    def excess(self, value: float) -> float:
        """Return a number that is positive where the test rejects, and unlike the p-value is continuous."""
        if value == self.estimate:
            return _AT_ESTIMATE
        if self.interpolation and self.value_at(-FINE_GRID[-1]) <= value <= self.value_at(FINE_GRID[-1]):
            steps = (value - self.estimate) / self.std_error
            distribution = BootstrapDistribution.of(self.interpolation.t_ratios(steps)[None] ** 2)
            if not np.isnan(critical_value := distribution.isf(self.alpha)):
                self.failures[value] = distribution.failures
                return excess_of_roots(steps**2, critical_value)
        return self._excess_from_new_draws(float(value))

    def _excess_from_new_draws(self, value: float) -> float:
        """Return the `excess` from a run of the bootstrap at this very value."""
        try:
            self.estimation.restrict(constraints_of([equate(self.bound, value)], len(self.estimation.theta)))
            test = bootstrap_reported_test(self.analytic_tests(value), self.resampling, self.alpha)[0]
        except EmptySet:
            return _NEVER_TAKEN
        except (ConvergenceError, CovarianceError, HypothesisError) as failure:
            raise ConvergenceError(
                f"The bootstrap interval could not be found, because the test of {self.bound.text} == "
                f"{value:g} failed. Leave out bootstrap= for the other intervals. The test said: {failure}"
            ) from None
        assert isinstance(test.bootstrap, BootstrapDistribution)
        self.failures[value] = test.bootstrap.failures
        return excess_of_roots(test.statistic, test.critical_value)

    def analytic_tests(self, value: float) -> HypothesisResults:
        """Test "function == value" without the bootstrap."""
        options = Options(alpha=self.alpha, seed=self.resampling.seed)
        found = run_tests(self.estimation, f"{self.bound.text} == {value!r}", options)
        self.tests[value] = found.reported
        return found


def excess_of_roots(statistic: float, critical_value: float, is_drawn: bool = True) -> float:
    """Return sqrt(statistic) - sqrt(critical value), which is nearly linear in the value tested."""
    statistic *= 1 - TIE_TOLERANCE * is_drawn  # A draw that ties with the statistic counts as reaching it.
    return float(np.sqrt(max(statistic, 0.0)) - np.sqrt(max(critical_value, 0.0)))


def _at_ends(by_value: Mapping[float, T], found: ConfidenceSet) -> list[T]:
    """Return the entries for the values that lie nearest to each end of the set."""
    tried = np.array(list(by_value))
    ends = np.clip(np.ravel(found.pieces), tried.min(), tried.max())
    return [by_value[value] for value in tried[np.abs(tried[:, None] - ends).argmin(axis=0)]]


def _method_notes(resampling: BootstrapOptions, tests: list[TestResult], found: ConfidenceSet) -> Notes:
    """Return notes that say which test was inverted, and whether the set is unbounded or in pieces."""
    names = dict.fromkeys(test.method.name for test in tests)
    texts = [
        f"The bootstrap interval inverts the {' or '.join(names)} test, with a "
        f"{resampling.scheme.replace('_', ' ')} bootstrap under the null: {resampling.draws:,} draws, "
        f"seed {resampling.seed}."
    ]
    if found.is_unbounded:
        texts.append("The bootstrap interval is unbounded: the test does not rule out values of any size.")
    for low, high in found.gaps:
        texts.append(f"The bootstrap test also rejects the values from {low:.4g} to {high:.4g}.")
    return tuple(map(Note, texts))


def _failure_notes(worst: int, draws: int) -> Notes:
    """Return a caveat if any draws failed at the ends of the interval, and also warn if many did."""
    if not worst:
        return ()
    text = (
        f"Estimation failed in up to {worst:,} of the {draws:,} bootstrap draws at the ends of the interval, "
        "which leaves those out."
    )
    if worst > MANY_FAILURES * draws:
        warn(f"{text} So many failures can bias it.")
    return (caveat(text),)
