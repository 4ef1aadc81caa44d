"""Build the inverse power function by the method that the user chose for `inverse_power`."""

import math
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from hyptest._arguments import checked_draws
from hyptest.errors import ArgumentError
from hyptest.inference.bootstrap.experiment import checked_executor
from hyptest.inference.bootstrap.schemes import choose_scheme
from hyptest.inference.constraints import signs_of
from hyptest.inference.distributions.bootstrap import WHOLE_NUMBER_SLACK
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.distributions.of_null import null_distribution
from hyptest.inference.null.null import Null
from hyptest.inference.plan import Plan, default_held
from hyptest.inference.power.estimated import (
    context_of,
    deviations_of,
    estimated_power,
    is_regular,
    matrix_power,
    power_at_alternative,
)
from hyptest.inference.power.inverse import PowerFunction
from hyptest.inference.power.normal import NormalPower
from hyptest.inference.power.null_covariance import (
    covariance_at_null,
    covariance_at_restricted,
    with_nuisance,
)
from hyptest.inference.power.points import Alternatives, andrews_point
from hyptest.inference.power.simulated import SimulatedPower
from hyptest.inference.single_test import TestResult
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.notes import Note
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance

POWER_METHODS = ("estimated", "approximate", "restricted", "simulated")
# A slope below this share of the slope one standard error away counts as zero.
FLAT = 1e-3


def power_by_method(
    null: Null,
    key: str,
    test: TestResult,
    method: str,
    draws: int,
    seed: int,
    executor: Executor | None,
    nuisance: object,
) -> PowerFunction:
    """Return the inverse power function of the test with this key, by one of `POWER_METHODS`."""
    distribution, alpha, rejected = test.distribution, test.alpha, test.reject
    assert isinstance(distribution, ChiBarDistribution)
    if null.has_matrices:
        if method != "estimated" or nuisance is not None:
            raise ArgumentError(
                'With nsd or psd, inverse power has only method="estimated", and no nuisance=.'
            )
        return matrix_power(null, distribution, test)
    chosen: list[str] = []
    held = None
    if nuisance is not None:
        if method == "restricted":
            raise ArgumentError(
                'method="restricted" takes every parameter at its restricted estimate, so nuisance= cannot '
                'set one. Use method="approximate".'
            )
        null, held, chosen = with_nuisance(null, nuisance, seed)
    plan = Plan(null, held=default_held(null))
    if method != "simulated":
        estimated = estimated_power(null.as_written, distribution, alpha, rejected, seed)
        curve, context = estimated.normal, estimated.context
        if method != "estimated":
            build = _at_the_null if method == "approximate" else _at_the_restricted_estimate
            curve, notes = build(null, distribution, alpha, seed)
            context = context_of(null, method, rejected, notes)
        context = replace(context, notes=tuple(map(Note, chosen)))
        return PowerFunction(curve, context, power_at_alternative(estimated.normal, plan, key, held))

    scheme = choose_scheme(null.estimation, None, prefer="parametric")
    draws = checked_draws(draws, "draws", least=math.ceil(1 / alpha - WHOLE_NUMBER_SLACK))
    alternatives = Alternatives.of(null.as_written, held)
    refitted = SimulatedPower(
        _grid_approximation(null, alternatives, distribution, alpha, seed),
        plan,
        alternatives,
        STATISTICS[key],
        scheme,
        draws,
        checked_executor(executor),
    )
    context = replace(
        context_of(null, method, rejected), notes=tuple(map(Note, [_simulation_note(refitted), *chosen]))
    )
    power = PowerFunction(refitted, context)
    if executor is not None:
        power.is_monotone()  # Run the summary's simulations now: the executor may not outlive this call.
    elif len(null.as_written.kept) == 1:
        power.at(0.5)  # The one curve that is sure to be wanted, so that its warning comes from this call.
    return power


def _at_the_null(
    null: Null,
    distribution: ChiBarDistribution,
    alpha: float,
    seed: int,
    alternatives: Alternatives | None = None,
) -> tuple[NormalPower, list[str]]:
    """Return the power with the covariance at the null, and notes on it (Andrews 1989, 3.5).

    The nuisance parameters keep their unrestricted estimates, unless `alternatives` is there to place them.
    """
    written = null.as_written
    origin = signs_of(written.hypothesis.restrictions) * written.constraints.values(written.least_favourable)
    origin = np.zeros_like(origin) if written.geometry.can_all_bind else origin
    point = alternatives.point(origin) if alternatives else andrews_point(written, origin)
    covariance, notes = covariance_at_null(null.estimation, point, seed)
    if covariance is not null.estimation.covariance and not written.geometry.can_all_bind:
        notes.append("The inequalities cannot all hold with equality, so the restricted estimates are used.")
    return _normal_power_at(null, point, covariance, distribution, alpha, seed), notes


def _at_the_restricted_estimate(
    null: Null, distribution: ChiBarDistribution, alpha: float, seed: int
) -> tuple[NormalPower, list[str]]:
    """Return the power with the covariance at the restricted estimates, and notes on it.

    This is the variant at the end of Andrews' section 3.1. For the one-sided test the restricted estimates
    are those at which all the inequalities bind.
    """
    written = null.as_written
    point = written.least_favourable if distribution.one_sided else written.restricted.point
    imposed = (
        written.rank if distribution.one_sided else min(int(written.binds[written.kept].sum()), written.rank)
    )
    covariance, notes = covariance_at_restricted(null.estimation, point, imposed)
    return _normal_power_at(null, point, covariance, distribution, alpha, seed), notes


def _normal_power_at(
    null: Null,
    point: Floats,
    covariance: Covariance,
    distribution: ChiBarDistribution,
    alpha: float,
    seed: int,
) -> NormalPower:
    """Return the normal power function with this covariance, and the restrictions linearised at the point."""
    written = null.as_written
    jacobian = written.constraints.jacobian(point)
    if not is_regular(written, jacobian, point) or _is_flat(written, point):
        raise ArgumentError(
            "At the null, the restrictions' derivatives are zero, dependent or undefined, so this method "
            'fails. Write them in another form, or use method="simulated".'
        )
    if covariance is not null.estimation.covariance and written.has_inequalities:
        distribution = replace(distribution, cones=null_distribution(null, covariance, "auto", seed).cones)
    return NormalPower(
        deviations_of(written, jacobian, covariance, distribution.one_sided), distribution, alpha, seed
    )


def _is_flat(null: Null, point: Floats) -> bool:
    """Say whether a restriction's slope at the point is negligible beside that one standard error away."""
    root = null.estimation.covariance.positive_root()
    with np.errstate(all="ignore"):
        here, *nearby = (
            np.linalg.norm(null.essential.jacobian(point + step) @ root, axis=1)
            for step in (0.0, root.sum(axis=1), -root.sum(axis=1))
        )
    return bool((here < FLAT * np.fmin(*nearby)).any())


def _grid_approximation(
    null: Null, alternatives: Alternatives, distribution: ChiBarDistribution, alpha: float, seed: int
) -> NormalPower:
    """Return the normal approximation that places the grid of a simulation.

    It uses the covariance at the null where it can, and the critical value of the user's own test.
    """
    try:
        return replace(
            _at_the_null(null, distribution, alpha, seed, alternatives)[0], distribution=distribution
        )
    except ArgumentError:
        return estimated_power(null.as_written, distribution, alpha, False, seed).normal


def _simulation_note(curve: SimulatedPower) -> str:
    """Return the sentence that tells the reader how the power was simulated."""
    normal, samples = curve.approximation, f"{curve.draws:,} {curve.scheme.replace('_', ' ')} samples"
    fixed = " The critical value is the one for the observed sample." if normal.is_drawn else ""
    return f"{curve.statistic.method.title} test, on {samples} at each deviation, seed {normal.seed}.{fixed}"
