"""Inverse power by each of Andrews' three methods."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.inference import c_alpha, testing
from hyptest.inference.experiment import checked_executor
from hyptest.inference.laws import Law, null_law
from hyptest.inference.null import HypothesisLike, Null
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.inverse import InversePower
from hyptest.inference.power.points import point_with
from hyptest.inference.power.refitting import RefittedCurve
from hyptest.inference.power.sources import deviations_of, estimated_power, setting_of
from hyptest.inference.schemes import choose_scheme
from hyptest.inference.statistics import Plan
from hyptest.models.arguments import checked_count
from hyptest.numerics.covariance import SingularInformation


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
    """
    if method not in ("estimated", "approximate", "simulated"):
        raise ArgumentError(f'method must be "estimated", "approximate" or "simulated", not {method!r}.')
    result = testing.test(fit, hypothesis, alpha=alpha, given=given, seed=seed)
    null, outcomes, seed = result._null, result.one_sided if one_sided else result, seed or 0
    if outcomes is None:
        raise ArgumentError("one_sided=True needs inequalities that can all bind. Leave it out.")
    key = test or outcomes.headline
    rejected = outcomes[key].reject
    law = replace(result._law, one_sided=one_sided, df=null.estimation.df if key == "f" else None)
    if method == "estimated":
        return estimated_power(null, law, alpha, rejected, seed)
    if method == "approximate":
        return InversePower(
            _at_the_null(null, law, alpha, seed, refit_weights=True), setting_of(null, method, rejected)
        )
    scheme = choose_scheme(null.estimation, None, prefer="parametric")
    curve = RefittedCurve(
        estimated_power(null, law, alpha, rejected, seed)._normal
        if _lacks_expectation(null)
        else _at_the_null(null, law, alpha, seed, refit_weights=False),
        null,
        Plan.of(null, held=c_alpha.default_held(null)),
        key,
        scheme,
        checked_count(draws, "draws", least=20),
        checked_executor(executor),
    )
    note = f"{outcomes[key].name} test, on {draws:,} {scheme.replace('_', ' ')} samples at each deviation, seed {seed}."
    power = InversePower(curve, setting_of(null, method, rejected, [note]))
    if executor is not None:
        str(power)  # Run the summary's simulations now: the executor may not outlive this call.
    return power


def _at_the_null(null: Null, law: Law, alpha: float, seed: int, refit_weights: bool) -> NormalCurve:
    """Andrews (3.5): the covariance at the null, with the nuisance parameters at their unrestricted estimates."""
    estimation, model = null.estimation, null.estimation.model
    point = point_with(null, np.zeros(len(null.written)))
    covariance = estimation.covariance
    if model is not None and not model.is_linear:
        try:
            covariance = estimation.covariance_in_expectation(point)
        except SingularInformation:
            raise ArgumentError(
                'The information matrix is singular at the null. Use method="estimated".'
            ) from None
        if refit_weights and null.has_inequalities:
            law = replace(law, cones=null_law(null, covariance, "auto", seed).cones)
    return NormalCurve(
        deviations_of(null, null.written.jacobian(point), covariance, law.one_sided), law, alpha, seed
    )


def _lacks_expectation(null: Null) -> bool:
    return null.estimation.model is not None and "expected" not in null.estimation.model.informations
