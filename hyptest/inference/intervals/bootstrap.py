"""The values of a function of the parameters that the bootstrap test does not reject."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from typing import Self, TypeVar

import numpy as np
from numpy.polynomial import polynomial

from hyptest.errors import ConvergenceError, CovarianceError, HypothesisError, HyptestWarning, warn
from hyptest.inference.bootstrap.experiment import Experiment, run_experiments
from hyptest.inference.bootstrap.pvalues import (
    MANY_FAILURES,
    BootstrapOptions,
    ResultsByNull,
    with_bootstrap_pvalues,
)
from hyptest.inference.bootstrap.schemes import WILD_SCHEMES
from hyptest.inference.constraints import constraints_of
from hyptest.inference.distributions.bootstrap import TIE_TOLERANCE, BootstrapDistribution
from hyptest.inference.plan import Plan
from hyptest.inference.results import HypothesisResults
from hyptest.inference.single_test import TestResult
from hyptest.inference.statistics.f import F
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.linear_draws import LinearDraws
from hyptest.inference.statistics.wald import WALD
from hyptest.inference.testing import Options, run_tests
from hyptest.language import BoundExpression, equate
from hyptest.models.estimation import Estimation
from hyptest.models.model import ErrorModel
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.projection import EmptySet

# In standard errors from the estimate. A side that is not rejected at the last is unbounded.
REACHES = (1.5, 2.5, 4.0, 7.0, 15.0, 100.0, 1e4, 1e6)
# Where trials cost little they are close together, since the p-value need not fall steadily.
FINE_GRID = tuple(np.sinh(np.linspace(0, np.arcsinh(100.0), 101)[1:]))
# Of an end, in standard errors. The p-value jumps there, so the end is put just on the side not rejected.
PRECISION = 1e-7
# Only the sign counts: the estimate is never rejected, and a value that the function never takes always is.
AT_ESTIMATE, NEVER_TAKEN = -1.0, 1.0

Interval = tuple[float, float]
T = TypeVar("T")
Excess = Callable[[float], float]


@dataclass(frozen=True)
class BootstrapSet:
    hull: Interval
    gaps: tuple[Interval, ...]
    """Rejected values inside the hull."""
    is_invariant: bool
    notes: Notes
    resampling: BootstrapOptions


@dataclass
class _Trials:
    """Tests of "expression == value", by the value's distance from the estimate in standard errors."""

    estimation: Estimation
    bound: BoundExpression
    std_error: float
    alpha: float
    resampling: BootstrapOptions
    failures: dict[float, int] = field(default_factory=dict)
    headlines: dict[float, TestResult] = field(default_factory=dict)

    def value(self, steps: float) -> float:
        return float(self.bound.expression.value(self.estimation.theta) + steps * self.std_error)

    def analytic(self, steps: float) -> HypothesisResults:
        hypothesis = f"{self.bound.text} == {self.value(steps)!r}"
        found = run_tests(self.estimation, hypothesis, Options(alpha=self.alpha, seed=self.resampling.seed))
        self.headlines[steps] = found.reported
        return found

    def excess(self, steps: float) -> float:
        """Positive where the test rejects, and continuous where its p-value is not."""
        value = self.value(steps)
        try:
            self.estimation.restrict(constraints_of([equate(self.bound, value)], len(self.estimation.theta)))
            found = self.analytic(steps)
            headline = ResultsByNull({found.reported_key: found.reported}, {}, None)
            (test,) = with_bootstrap_pvalues(
                self.resampling, Plan(found.null), self.alpha, headline
            ).tests.values()
        except EmptySet:
            return NEVER_TAKEN
        except (ConvergenceError, CovarianceError, HypothesisError) as failure:
            raise ConvergenceError(
                f"The bootstrap interval could not be found, because the test of {self.bound.text} == "
                f"{value:g} failed. Leave out bootstrap= for the other intervals. The test said: {failure}"
            ) from None
        assert isinstance(test.bootstrap, BootstrapDistribution)
        self.failures[steps] = test.bootstrap.failures
        return _excess(test.statistic, test.critical_value)


def _excess(statistic: float, critical_value: float) -> float:
    """Roots are nearly linear in the value tested."""
    return float(np.sqrt(max(statistic, 0.0) * (1 - TIE_TOLERANCE)) - np.sqrt(max(critical_value, 0.0)))


def invert_bootstrap(
    estimation: Estimation,
    bound: BoundExpression,
    std_error: float,
    alpha: float,
    resampling: BootstrapOptions,
) -> BootstrapSet:
    """Every trial has the same seed, and so the same draws."""
    trials = _Trials(estimation, bound, std_error, alpha, resampling)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HyptestWarning)  # They are about values that the user did not test.
        linear = LinearTrials.of(trials.analytic, resampling) if bound.expression.affine else None

        @cache
        def excess(steps: float) -> float:
            if steps == 0:
                return AT_ESTIMATE
            if linear and abs(steps) <= FINE_GRID[-1]:
                distribution = linear.distribution(steps)
                if not np.isnan(critical_value := distribution.isf(alpha)):
                    trials.failures[steps] = distribution.failures
                    return _excess(steps**2, critical_value)
            return trials.excess(steps)

        steps = _search(excess, FINE_GRID if linear else (), zero=-trials.value(0) / std_error)
        edges = [_crossing(excess, *pair) for pair in pairwise(steps) if _differ(excess, *pair)]
        edges = [-np.inf] * (excess(steps[0]) <= 0) + edges + [np.inf] * (excess(steps[-1]) <= 0)
    low, *inner, high = map(trials.value, edges)
    gaps = tuple(zip(inner[::2], inner[1::2], strict=True))
    tests, failures = _nearest(trials.headlines, edges), max(_nearest(trials.failures, edges))
    notes = (*_on_method(resampling, tests, (low, high), gaps), *_on_failures(failures, resampling.draws))
    return BootstrapSet((low, high), gaps, all(test.invariant for test in tests), notes, resampling)


def _search(excess: Excess, grid: tuple[float, ...], zero: float) -> list[float]:
    """Trials in order: on each side the grid, and then outwards until one is rejected."""
    further = [reach for reach in REACHES if reach > max(grid, default=0.0)]
    sides = {sign: [0.0, *(sign * step for step in grid)] for sign in (-1, 1)}
    for sign, side in sides.items():
        for reach in further:
            if excess(side[-1]) <= 0:
                side.append(sign * reach)
    # A set that runs off to infinity through a pole comes back from the other side. What it leaves
    # out may be narrow, but for a ratio it lies around zero.
    if any(excess(side[-1]) <= 0 for side in sides.values()):
        return sorted({*sides[-1], *sides[1], zero, *further, *(-reach for reach in further)})
    return sorted({*sides[-1], *sides[1]})


def _differ(excess: Excess, low: float, high: float) -> bool:
    return (excess(low) > 0) != (excess(high) > 0)


def _crossing(excess: Excess, low: float, high: float) -> float:
    from scipy.optimize import brentq

    inwards = 1 if excess(low) > 0 else -1
    return float(brentq(excess, low, high, xtol=PRECISION) + 2 * inwards * PRECISION)


def _nearest(by_steps: Mapping[float, T], edges: list[float]) -> list[T]:
    """From the trials that decide the ends."""
    tried = np.array(list(by_steps))
    closest = np.abs(tried[:, None] - np.clip(edges, tried.min(), tried.max())).argmin(axis=0)
    return [by_steps[steps] for steps in tried[closest]]


def _on_method(
    resampling: BootstrapOptions, tests: list[TestResult], hull: Interval, gaps: tuple[Interval, ...]
) -> Notes:
    names = dict.fromkeys(test.method.name for test in tests)
    texts = [
        f"The bootstrap interval inverts the {' or '.join(names)} test, with a "
        f"{resampling.scheme.replace('_', ' ')} bootstrap under the null: {resampling.draws:,} draws, "
        f"seed {resampling.seed}."
    ]
    if not np.isfinite(hull).all():
        texts.append("The bootstrap interval is unbounded: the test does not rule out values of any size.")
    texts += [
        f"The bootstrap test also rejects the values from {low:.4g} to {high:.4g}." for low, high in gaps
    ]
    return tuple(map(Note, texts))


def _on_failures(worst: int, draws: int) -> Notes:
    if not worst:
        return ()
    text = (
        f"Estimation failed in up to {worst:,} of the {draws:,} bootstrap draws at the ends of the interval, "
        "which leaves those out."
    )
    if worst > MANY_FAILURES * draws:
        warn(f"{text} So many failures can bias it.")
    return (caveat(text),)


# MERGED: The bootstrap law of a linear function in least squares, at any value that is tested.
# MERGED:
# MERGED: The restricted residuals are linear in that value. So each draw's error in the function is linear in it
# MERGED: too, and its variance is quadratic: three runs of the bootstrap give all the others.

# In standard errors from the estimate. They span the usual intervals, and avoid the estimate itself.
NODES = (-4.0, 0.5, 4.0)
# Each rises with the squared t ratio, so that they have the same bootstrap p-value.
LIKE_T_RATIO = (F.key, WALD.key, LR.key)


def _error(draws: LinearDraws, one_sided: bool) -> Floats:
    return draws.estimation_errors[:, 0]


def _variance(draws: LinearDraws, one_sided: bool) -> Floats:
    """NaN for a draw that fails."""
    return np.where(np.isnan(draws.own_distances(one_sided)), np.nan, draws.variances()[:, 0])


_PARTS = (replace(WALD, on_draws=_error), replace(WALD, on_draws=_variance))


@dataclass(frozen=True)
class LinearTrials:
    errors: Floats
    variances: Floats
    """The polynomials' coefficients, with a column for each draw."""

    @classmethod
    def of(cls, test_at: Callable[[float], HypothesisResults], resampling: BootstrapOptions) -> Self | None:
        """None where each value needs its own run, as when a draw fails."""
        experiments = []
        for found in map(test_at, NODES):
            point = found.null.restricted.point
            experiment = Experiment(Plan(found.null), resampling.scheme, point, point, _PARTS)
            if not (experiment.is_least_squares and found.reported_key in LIKE_T_RATIO):
                return None
            experiments.append(experiment)
        tables = np.array(run_experiments(experiments, resampling.draws, resampling.seed, None, "Bootstrap"))
        if np.isnan(tables).any():
            return None
        scales = np.array([[_scale(experiment)] for experiment in experiments])
        errors, variances = tables[..., 0] / scales, tables[..., 1] / scales**2
        return cls(polynomial.polyfit(NODES, errors, 1), polynomial.polyfit(NODES, variances, 2))

    def distribution(self, steps: float) -> BootstrapDistribution:
        """Of the squared t ratio, for the value this many standard errors from the estimate."""
        errors, variances = polynomial.polyval(steps, self.errors), polynomial.polyval(steps, self.variances)
        # Two-way clustering can make a variance negative, and that draw then fails.
        return BootstrapDistribution.of(
            np.atleast_2d(errors) ** 2 / np.where(variances > 0, variances, np.nan)
        )


def _scale(experiment: Experiment) -> float:
    """What the scheme multiplies all errors by. It is not linear in the value, and t ratios ignore it."""
    model, point = experiment.estimation.model, experiment.point
    assert isinstance(model, ErrorModel)
    if experiment.scheme in WILD_SCHEMES:
        return 1.0
    deviation = float(abs(model.error_factor(point, point)[0, 0]))
    return deviation if experiment.scheme == "parametric" else deviation / float(model.errors(point).std())
