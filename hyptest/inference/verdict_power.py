"""The power of the test that a result's verdict rests on. Printouts, tables and reports all read it here."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import cast

import numpy as np

from hyptest.inference.distributions.chibar import denominator_df
from hyptest.inference.null.null import Null
from hyptest.inference.power.conditional import ConditionalPower
from hyptest.inference.power.detection import Detection
from hyptest.inference.power.estimated import deviations_of, power_at_alternative, power_of_test, slopes_of
from hyptest.inference.power.inverse import PowerFunction, guarded
from hyptest.inference.power.normal import NormalPower
from hyptest.inference.results import HypothesisResults, TestResults
from hyptest.inference.small_sample.tests import SmallSampleTests
from hyptest.inference.statistics.f import F
from hyptest.inference.verdict import ANDERSON_RUBIN, COX_SHI
from hyptest.numerics.memory import results_kept_by


def detectable(results: TestResults, probabilities: Sequence[float] | None = None) -> Detection | None:
    """Return the deviations that the verdict's test detects, by default with probability 0.5 and 1 - alpha.

    Return None if there is no valid test, or if a deviation from its null has no size.
    """
    power = power_of_verdict(results)
    return Detection(power, tuple(probabilities or power.usual_probabilities)) if power else None


def power_of_verdict(results: TestResults) -> PowerFunction | None:
    """Return the power function of the verdict's test, or else that of another test, which it then names."""
    if results.power is None or results.verdict.test is None:
        return None
    known = results_kept_by(results, "power")
    if not known:
        usual = f"conventional {results.reported.method.name} test"
        known["verdict"] = guarded(_own_power, results) or named_power(results.power, usual)
    return cast(PowerFunction, known["verdict"])


def named_power(power: PowerFunction, test: str) -> PowerFunction:
    """Return a power function that says that it describes this test, and not the verdict's."""
    named = copy(power)
    named.context = replace(power.context, other_test=test)
    return named


def _own_power(results: HypothesisResults) -> PowerFunction | None:
    """Return the power function of the verdict's test, or None if it is not known."""
    key, test, usual = results.verdict.key, results.verdict.test, results.power
    assert test is not None
    if key == results.reported_key:
        return usual
    if key == ANDERSON_RUBIN:
        return results.anderson_rubin_of_verdict.power if results.anderson_rubin_of_verdict else None
    if (plan := usual.context.plan) is None:
        return None
    if key in results.tests:
        return power_of_test(plan, key, test, results.seed, usual.context.scheme)
    normal, other_test = usual.normal, ""
    if key == COX_SHI:
        own = ConditionalPower(normal.space, normal.distribution, test.alpha, normal.seed)
        adjusted = own if normal.is_drawn else normal
    elif found := _small_sample_power(results.small_sample_tests, plan.null.as_written, normal):
        adjusted, name = found
        other_test = name if test.bootstrap else ""
    else:
        return None
    context = replace(usual.context, rejected=test.reject, other_test=other_test, notes=())
    if key != COX_SHI:  # The small-sample test answers any caveat about the number of clusters.
        answered = set(plan.null.estimation.description.notes) - set(plan.null.estimation.notes)
        context = replace(context, caveats=tuple(note for note in context.caveats if note not in answered))
    return PowerFunction(adjusted, context, power_at_alternative(normal, plan, F.key, adjusted=adjusted))


def _small_sample_power(
    tests: SmallSampleTests, null: Null, normal: NormalPower
) -> tuple[NormalPower, str] | None:
    """Return the normal approximation to a small-sample test's power, and the name of the test it describes.

    With a robust covariance, the estimates are taken to have the CR2 covariance, which is unbiased, and the
    test has its Satterthwaite degrees of freedom. A test that uses the larger CR3 covariance needs a
    proportionally larger deviation. Return None where neither applies, as under HAC.
    """
    resampling = tests.resampling
    if not null.estimation.is_robust:
        regression = tests.restated.estimation
        is_exact = regression.model is not None and regression.model.is_least_squares
        return (normal.with_df(regression.df_resid), "F test") if is_exact else None
    if not resampling.can_adjust or (cr2 := resampling.leverage_adjusted(is_jackknife=False)) is None:
        return None
    assert tests.onto is not None
    rows = tests.linear_null.essential.linear.rows
    used = resampling.with_cr3(tests.linear_null.essential) or resampling.against_skewness() or cr2
    ratios = used.covariance.of(rows).std_errors() / cr2.covariance.of(rows).std_errors()
    inflation, eta = float(np.mean(ratios**2)), cr2.degrees_of_freedom(rows)
    assert eta is not None
    covariance, distribution = cr2.covariance.of(tests.onto.jacobian), normal.distribution
    adjusted = replace(
        normal,
        space=deviations_of(null, slopes_of(null)[0], covariance, distribution.one_sided),
        distribution=distribution.with_df(denominator_df(eta, null.rank)),
        inflation=inflation,
    )
    return adjusted, "CR2 test" if np.isclose(inflation, 1) else "CR3 test"
