"""The public functions that test a hypothesis."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor

from hyptest._arguments import checked_alpha, checked_count, require_choice
from hyptest.api.fit import estimation_of
from hyptest.api.power import InversePower
from hyptest.api.result import Result
from hyptest.errors import ArgumentError
from hyptest.inference.nulls.null import HypothesisLike
from hyptest.inference.power.methods import POWER_METHODS, power_by_method
from hyptest.inference.testing import Options, run_tests
from hyptest.numerics.weights import METHODS


def test(
    fit: object,
    hypothesis: HypothesisLike,
    *,
    alpha: float = 0.05,
    information: str | None = None,
    hold: Iterable[str] | None = None,
    point: Mapping[str, float] | None = None,
    given: HypothesisLike | None = None,
    weights_method: str = "auto",
    bootstrap: int | None = None,
    scheme: str | None = None,
    seed: int | None = 0,
    executor: Executor | None = None,
) -> Result:
    """Test a hypothesis, such as "b_price <= 0, b_income >= 0", on a fit.

    fit: one of hyptest's, or a fitted result of statsmodels, linearmodels or pyfixest.
    information: "expected", "opg" or "hessian", for Wald, LM, Kuhn-Tucker and C(alpha).
    hold: parameters that C(alpha) keeps at their unrestricted estimates.
    point: instead of `hold`, your own restricted estimate for C(alpha).
    given: equalities that are taken as true under both the null and the alternative.
    weights_method: "auto", "exact" or "simulated", as in `chibar_weights`.
    bootstrap: the number of draws. `scheme` is "parametric", "residual", "wild", "wild_cluster",
        "dependent_wild", "autoregressive" or "score", and `executor` runs them in parallel.
    seed: of all simulation.
    """
    alpha, seed = checked_alpha(alpha), checked_count(seed or 0, "seed", least=0)
    if hold is not None and point is not None:
        raise ArgumentError("hold= and point= both choose the estimate for C(alpha). Leave one out.")
    require_choice(weights_method, "weights_method", METHODS)
    options = Options(
        alpha=alpha,
        seed=seed,
        information=information,
        hold=hold,
        point=point,
        given=given,
        weights_method=weights_method,
        bootstrap=bootstrap,
        scheme=scheme,
        executor=executor,
    )
    return Result(run_tests(estimation_of(fit), hypothesis, options))


# Otherwise pytest collects it in users' test suites.
test.__test__ = False  # type: ignore[attr-defined]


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
    nuisance: Mapping[str, float] | None = None,
) -> InversePower:
    """The deviations that a test of the hypothesis detects with a given probability.

    method: "estimated" takes the covariance at the unrestricted estimate, "approximate" takes it at
        the null, "restricted" takes it at the restricted estimate, and "simulated" refits `draws`
        samples at each of a grid of deviations.
    test: the key of the test, by default the headline. "f" uses the noncentral F, and the others
        the noncentral chi-square.
    one_sided: for the one-sided test of inequalities.
    given: equalities that are taken as true, as in `test`.
    executor: runs the simulations in parallel. New directions use it for as long as it is open.
    nuisance: your own values for parameters that are not in the hypothesis, such as {"Intercept": -2},
        in place of their estimates. Least squares also takes its error variance, as "sigma2".
    """
    require_choice(method, "method", POWER_METHODS)
    seed = checked_count(seed or 0, "seed", least=0)
    options = Options(alpha=checked_alpha(alpha), seed=seed, given=given)
    of_null = run_tests(estimation_of(fit), hypothesis, options)
    findings = of_null.one_sided if one_sided else of_null
    if findings is None:
        raise ArgumentError("one_sided=True needs inequalities that can all bind. Leave it out.")
    key = test or findings.headline_key
    return InversePower(
        power_by_method(findings.null, key, findings.test(key), method, draws, seed, executor, nuisance)
    )
