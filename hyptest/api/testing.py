"""The public functions that test a hypothesis or find its power: `test`, `inverse_power` and `c_alpha`."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor

from hyptest._arguments import checked_alpha, checked_seed, require_choice
from hyptest.api.fit import estimation_of
from hyptest.api.outcomes import Outcomes, inverse_power_of
from hyptest.api.power import InversePower
from hyptest.api.result import Result
from hyptest.errors import ArgumentError
from hyptest.inference.c_alpha_alone import c_alpha_test
from hyptest.inference.null.null import HypothesisLike
from hyptest.inference.power.methods import POWER_METHODS, power_by_method
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.inference.testing import Options, run_tests
from hyptest.inference.verdict import FURTHER_TESTS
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
    test: str | None = None,
) -> Result:
    """Test a hypothesis: equalities, inequalities or both, linear or not.

    The hypothesis is the null, so a large p-value says that the data do not contradict it, and not that it
    holds. The result's `power` says which deviations the test rules out, and its `all_strict` can show that
    inequalities hold.

    Parameters
    ----------
    fit : Fit or another library's fit
        One of hyptest's, or a fitted result of statsmodels, linearmodels or pyfixest.
    hypothesis : str, list of str or Hypothesis
        The null, such as "a <= 0, b = 1". The strings of a list hold jointly.
    alpha : float, default 0.05
        The significance level.
    information : {"expected", "opg", "hessian"}, optional
        The information matrix of the Wald, LM, Kuhn-Tucker and C(alpha) tests. By default Wald uses the
        fit's covariance, and the others the expected information if the model has it, or else "opg".
    hold : list of str, optional
        The parameters that C(alpha) keeps at their unrestricted estimates while it estimates the rest under
        the null. By default, those that enter the model nonlinearly and that the hypothesis leaves free.
    point : dict, optional
        Instead of `hold`, your own restricted estimate of every parameter, for C(alpha).
    given : str, list of str or Hypothesis, optional
        Equalities that are taken as true under both the null and the alternative.
    weights_method : {"auto", "exact", "simulated"}, default "auto"
        How the chi-bar-square weights of inequalities are computed, as in `chibar_weights`.
    bootstrap : int, optional
        The number of bootstrap draws, such as 999. The p-values and critical values then come from them.
    scheme : str, optional
        How the bootstrap draws: "parametric", "residual", "wild", "wild_cluster", "dependent_wild",
        "autoregressive" or "score". The default suits the fit and its covariance.
    seed : int, default 0
        The seed of all simulation.
    executor : concurrent.futures.Executor, optional
        Runs the draws in parallel. It does not change the result.
    test : str, optional
        Your own choice of test, made before you see the results: a key such as "wald" or "lr", or
        "small_sample", "cox_shi" or "anderson_rubin". The p-value, the verdict and the power follow it.

    Returns
    -------
    Result
        Every valid test, with the estimates under the hypothesis and the inverse power. Print it for the
        verdict in words.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {
    ...     "y": [1, 3, 2, 5, 4, 7, 6, 9],
    ...     "x": [1, 2, 3, 4, 5, 6, 7, 8],
    ...     "z": [0, 1, 0, 1, 1, 1, 0, 1],
    ... }
    >>> fit = ht.ols("y ~ x + z", data)
    >>> result = ht.test(fit, "x >= 1, z >= 0")
    >>> round(result.pvalue, 3), result.reject
    (0.581, False)
    >>> round(ht.test(fit, "x / z = 1").pvalue, 3)
    0.57
    """
    alpha, seed = checked_alpha(alpha), checked_seed(seed)
    if hold is not None and point is not None:
        raise ArgumentError("hold= and point= both choose the estimate for C(alpha). Leave one out.")
    require_choice(weights_method, "weights_method", METHODS)
    if test is not None:
        require_choice(test, "test", (*STATISTICS, *FURTHER_TESTS))
    options = Options(
        alpha=alpha,
        test=test,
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


# Without this, pytest would take the function for a test in any test file that imports it.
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
    """Find the deviations from a hypothesis that its test detects with a given probability (Andrews 1989).

    Parameters
    ----------
    fit, hypothesis, alpha, given, seed
        As in `test`.
    method : {"estimated", "approximate", "restricted", "simulated"}, default "estimated"
        "estimated" takes the covariance at the unrestricted estimate, "approximate" takes it at the null,
        and "restricted" at the restricted estimate. "simulated" refits samples at each of a grid of
        deviations, drawn at the estimate under that deviation.
    test : str, optional
        The test, as in `test`, such as "wald" or "small_sample". By default, the conventional one.
    one_sided : bool, default False
        Whether to describe the one-sided test of inequalities, `Result.one_sided`.
    draws : int, default 1000
        The number of samples at each deviation, for "simulated".
    executor : concurrent.futures.Executor, optional
        Runs the draws in parallel. It does not change the result. New directions use it for as long as it
        is open.
    nuisance : dict, optional
        Your own values for parameters that are not in the hypothesis, such as `{"Intercept": -2}`, in place
        of their estimates. Least squares also takes its error variance, as "sigma2". It does not work with
        "restricted".

    Returns
    -------
    InversePower
        The inverse power function.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"b": 0.5}, [[0.04]])
    >>> ht.inverse_power(fit, "b = 0").at(0.95).round(3).to_dict()
    {'b == 0': 0.721}
    """
    require_choice(method, "method", POWER_METHODS)
    seed = checked_seed(seed)
    is_further = test in FURTHER_TESTS
    if is_further and (method != "estimated" or one_sided or nuisance is not None):
        raise ArgumentError(
            f"test={test!r} has only the default power. Leave out method=, one_sided= and nuisance=."
        )
    options = Options(alpha=checked_alpha(alpha), test=test if is_further else None, seed=seed, given=given)
    of_null = run_tests(estimation_of(fit), hypothesis, options)
    if is_further:
        return inverse_power_of(of_null)
    results = of_null.one_sided if one_sided else of_null
    if results is None:
        raise ArgumentError("one_sided=True needs inequalities that can all be equalities. Leave it out.")
    key = test or results.reported_key
    power = power_by_method(results.null, key, results.test(key), method, draws, seed, executor, nuisance)
    return InversePower(results.with_doubt(power))


def c_alpha(
    fit: object,
    hypothesis: HypothesisLike,
    *,
    hold: Iterable[str] | None = None,
    point: Mapping[str, float] | None = None,
    information: str | None = None,
    alpha: float = 0.05,
) -> Outcomes:
    """Run Neyman's C(alpha) test alone, for a model that is slow or hard to estimate under the null.

    Parameters
    ----------
    fit : Fit or another library's fit
        One of hyptest's, or a fitted result of statsmodels, linearmodels or pyfixest. It must be one that
        hyptest can estimate again.
    hypothesis : str, list of str or Hypothesis
        The null, such as "a <= 0, b = 1". The strings of a list hold jointly.
    hold, point : optional
        As in `test`. `glm` and `mle` have no default for `hold`, and use instead the point of the null that
        is nearest to the estimates.
    information : {"expected", "opg", "hessian"}, optional
        The information matrix. By default the expected information if the model has it, or else "opg".
    alpha : float, default 0.05
        The significance level.

    Returns
    -------
    Outcomes
        One test, under the key "c_alpha".

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"t": [1, 2, 3, 4, 5, 7], "y": [8.3, 10.3, 19, 16, 15.6, 19.8]}
    >>> fit = ht.nls("y ~ A*(1 - exp(-k*t))", data, start={"A": 20, "k": 0.5})
    >>> round(ht.c_alpha(fit, "A = 22", hold=["k"]).pvalue, 3)
    0.345
    """
    alpha = checked_alpha(alpha)
    if hold is not None and point is not None:
        raise ArgumentError("Give c_alpha either hold= or point=: each chooses the restricted estimate.")
    return Outcomes(c_alpha_test(estimation_of(fit), hypothesis, hold, point, information, alpha))
