"""Inverse power by each of Andrews' three methods."""

import math
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from hyptest._arguments import checked_count, require_choice
from hyptest.errors import ArgumentError
from hyptest.inference import c_alpha, testing
from hyptest.inference.laws import Law, null_law
from hyptest.inference.nulls.null import HypothesisLike, Null
from hyptest.inference.plan import Plan
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.inverse import InversePower
from hyptest.inference.power.null_covariance import covariance_at_null
from hyptest.inference.power.points import point_with
from hyptest.inference.power.refitting import RefittedCurve
from hyptest.inference.power.sources import deviations_of, estimated_power, is_regular, setting_of
from hyptest.inference.resampling.experiment import checked_executor
from hyptest.inference.resampling.schemes import choose_scheme
from hyptest.models.restrictions import signs_of
from hyptest.numerics.arrays import Floats


def inverse_power(
    fit: object,
    hypothesis: HypothesisLike,
    *,
    method: str = "estimated",
    alpha: float = 0.05,
    test: str | None = None,
    one_sided: bool = False,
    given: HypothesisLike | None = None,
    draws: int = 1000,
    seed: int | None = 0,
    executor: Executor | None = None,
) -> InversePower:
    """The deviations that a test of the hypothesis detects with a given probability.

    method: "estimated" takes the covariance at the unrestricted estimate, "approximate" takes it at
        the null, and "simulated" refits `draws` samples at each of a grid of deviations.
    test: the key of the test, by default the headline. "f" uses the noncentral F, and the others
        the noncentral chi-square.
    one_sided: for the one-sided test of inequalities.
    given: equalities that are taken as true, as in `test`.
    executor: runs the simulations in parallel. New directions use it for as long as it is open.
    """
    require_choice(method, "method", ("estimated", "approximate", "simulated"))
    seed = checked_count(seed or 0, "seed", least=0)
    result = testing.test(fit, hypothesis, alpha=alpha, given=given, seed=seed)
    null, outcomes = result._null, result.one_sided if one_sided else result
    if outcomes is None:
        raise ArgumentError("one_sided=True needs inequalities that can all bind. Leave it out.")
    key = test or outcomes.headline
    rejected = outcomes[key].reject
    law = replace(result._law, one_sided=bool(one_sided), df=null.estimation.df if key == "f" else None)
    if method == "estimated":
        return estimated_power(null, law, alpha, rejected, seed)
    if method == "approximate":
        curve, notes = _at_the_null(null, law, alpha, seed)
        return InversePower(curve, setting_of(null, method, rejected, notes))

    scheme = choose_scheme(null.estimation, None, prefer="parametric")
    draws = checked_count(draws, "draws", least=math.ceil(1 / alpha - 1e-9))
    refitted = RefittedCurve(
        _guide(null, law, alpha, seed),
        null,
        Plan.of(null, held=c_alpha.default_held(null)),
        key,
        scheme,
        draws,
        checked_executor(executor),
    )
    power = InversePower(refitted, setting_of(null, method, rejected, [_how(outcomes[key].name, refitted)]))
    if executor is not None:
        power.is_monotone()  # Run the summary's simulations now: the executor may not outlive this call.
    elif len(null.kept) == 1:
        power.at(0.5)  # The one ray that is sure to be wanted, so that its warning comes from this call.
    return power


def _at_the_null(null: Null, law: Law, alpha: float, seed: int) -> tuple[NormalCurve, list[str]]:
    """Andrews (3.5): the covariance at the null, with the nuisance parameters at their estimates."""
    origin = signs_of(null.hypothesis.restrictions) * null.written.values(null.least_favourable)
    point = point_with(null, np.zeros_like(origin) if null.geometry.can_all_bind else origin)
    jacobian = null.written.jacobian(point)
    if not is_regular(null, jacobian, point) or _is_flat(null, point):
        raise ArgumentError(
            "The restrictions have no regular Jacobian at the null, so there is no approximate inverse "
            'power. Write them in another form, or use method="simulated".'
        )
    covariance, notes = covariance_at_null(null.estimation, point, seed)
    if covariance is not null.estimation.covariance:
        if not null.geometry.can_all_bind:
            notes.append("The inequalities cannot all bind: the null is taken at their restricted estimates.")
        if null.has_inequalities:
            law = replace(law, cones=null_law(null, covariance, "auto", seed).cones)
    return NormalCurve(deviations_of(null, jacobian, covariance, law.one_sided), law, alpha, seed), notes


def _is_flat(null: Null, point: Floats) -> bool:
    """Whether a restriction's slope at the point is nothing beside its slope one standard error away."""
    root = null.estimation.covariance.positive_root()
    with np.errstate(all="ignore"):
        here, *nearby = (
            np.linalg.norm(null.essential.jacobian(point + step) @ root, axis=1)
            for step in (0.0, root.sum(axis=1), -root.sum(axis=1))
        )
    return bool((here < 1e-3 * np.fmin(*nearby)).any())


def _guide(null: Null, law: Law, alpha: float, seed: int) -> NormalCurve:
    """The best approximation that exists, with the critical value of the user's own test."""
    try:
        return replace(_at_the_null(null, law, alpha, seed)[0], law=law)
    except ArgumentError:
        return estimated_power(null, law, alpha, False, seed)._normal


def _how(name: str, curve: RefittedCurve) -> str:
    normal, samples = curve.approximation, f"{curve.draws:,} {curve.scheme.replace('_', ' ')} samples"
    fixed = " The critical value is the one for the observed sample." if normal.is_drawn else ""
    return f"{name} test, on {samples} at each deviation, seed {normal.seed}.{fixed}"
