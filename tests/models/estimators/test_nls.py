import numpy as np
import pandas as pd
import pytest
from likelihoods import highest, normalised, paper_fit, paper_sample, regression_loglik, statistics
from scipy import optimize, special

import hyptest as ht
from hyptest.errors import ConvergenceError, DataError

UNIT = np.random.default_rng(0).uniform(0.02, 1.1, (2, 60))
NOISE = np.random.default_rng(1).standard_normal(60)

# The formula, its mean, x, the error's size, the true values, and a poor start.
PROBLEMS = {
    "Michaelis-Menten": (
        "a*x/(b + x)", lambda x, z, a, b: a * x / (b + x), 1e6 * UNIT[0], 10, [212, 6e4], [1, 1]),
    "growth": ("a*exp(b*x)", lambda x, z, a, b: a * np.exp(b * x), 1e3 * UNIT[0], 1, [5, 0.003], [1, 1]),
    "decay": (
        "a + b*exp(-c*x)", lambda x, z, a, b, c: a + b * np.exp(-c * x), 10 * UNIT[0], 0.1, [1, 5, 0.5],
        [0, 0, 0]),
    "logistic": (
        "a/(1 + exp((b - x)/c))", lambda x, z, a, b, c: a * special.expit((x - b) / c), 1800 + 200 * UNIT[0],
        4, [300, 1930, 30], [1, 1, 1]),
    "power": ("a*x^b", lambda x, z, a, b: a * x**b, 1e6 * UNIT[0], 1e5, [0.002, 1.6], [1, -3]),
    "CES": (
        "a*(b*x^(-c) + (1 - b)*z^(-c))^(-1/c)",
        lambda x, z, a, b, c: a * (b * x**-c + (1 - b) * z**-c) ** (-1 / c), 3 * UNIT[0], 0.05, [2, 0.4, 0.6],
        [1, 0.5, -0.5]),
}  # fmt: skip


@pytest.mark.parametrize("name", PROBLEMS)
def test_poor_starts_reach_what_scipy_finds_from_the_truth(name):
    formula, mean, x, size, truth, start = PROBLEMS[name]
    y = mean(x, UNIT[1], *truth) + size * NOISE

    def least(complete, guess):
        tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "x_scale": "jac"}
        return optimize.least_squares(lambda free: y - mean(x, UNIT[1], *complete(free)), guess, **tight)

    free, fixed = least(list, truth), least(lambda rest: [*rest, truth[-1]], truth[:-1])
    fit = ht.nls(
        f"y ~ {formula}", {"y": y, "x": x, "z": UNIT[1]}, start=dict(zip("abc", start, strict=False))
    )
    assert fit.params.iloc[:-1].to_numpy() == pytest.approx(free.x, rel=1e-5)
    result = ht.test(fit, f"{fit.params.index[-2]} == {truth[-1]}")
    assert result["lr"].statistic == pytest.approx(60 * np.log(fixed.cost / free.cost), abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_optima_of_the_papers_model_are_those_of_the_profile(seed):
    data = paper_sample(seed)
    y, x1, x2 = data.to_numpy().T

    def profile(lam):
        return regression_loglik(y, normalised(x1, lam), normalised(x2, lam))

    fit = paper_fit(data)
    assert fit.loglik == pytest.approx(highest(profile), abs=1e-8)
    restricted = {
        "beta2 == 0": highest(lambda lam: regression_loglik(y, normalised(x1, lam))),
        "beta2 == 1": highest(
            lambda lam: regression_loglik(y - special.boxcox(x2, lam), normalised(x1, lam))
        ),
        "lam == 0": profile(0),
        "lam == 1e-9": profile(1e-9),
        "lam >= 1": profile(1),
    }
    for hypothesis, loglik in restricted.items():
        assert ht.test(fit, hypothesis)["lr"].statistic == pytest.approx(2 * (fit.loglik - loglik), abs=1e-7)


def test_tests_of_the_variance_have_their_closed_forms():
    fit = paper_fit(paper_sample(0))
    ratio, found = fit.params["sigma2"] / 2, statistics(ht.test(fit, "sigma2 == 2"))
    assert found["lr"] == pytest.approx(50 * (ratio - 1 - np.log(ratio)))
    assert found["lm"] == pytest.approx(25 * (ratio - 1) ** 2)
    assert found["wald"] == pytest.approx(25 * (1 - 1 / ratio) ** 2)


@pytest.mark.parametrize("options", [{"cov": "HC0"}, {"cov": "HC3"}, {"cluster": np.arange(50) % 35}])
def test_a_linear_mean_gives_the_robust_tests_of_ols(options):
    data, hypothesis = paper_sample(0), "x1 <= 0, x2 <= 1"
    curved = ht.nls("y ~ a + b*x1 + c*x2", data, start={"a": 0, "b": 0, "c": 0}, **options)
    expected = statistics(ht.test(ht.ols("y ~ x1 + x2", data, **options), hypothesis))
    assert statistics(ht.test(curved, "b <= 0, c <= 1")) == pytest.approx(expected)


def test_a_parameter_that_vanishes_under_the_null_is_reported():
    data = paper_sample(0)
    fit = ht.nls("y ~ a + b*x1^c", data, start={"a": 1, "b": 1, "c": -1})
    with pytest.warns(ht.HyptestWarning, match="not identified"):
        result = ht.test(fit, "b == 0")
    assert result["lr"].statistic == pytest.approx(2 * (fit.loglik - regression_loglik(data["y"].to_numpy())))
    assert "lm" not in result


@pytest.mark.parametrize(
    ("formula", "y", "error", "message"),
    [
        ("y ~ a*b*x", NOISE, DataError, "do not identify a and b"),
        ("y ~ a*exp(b*x)", 2 * np.exp(UNIT[0]), DataError, "perfectly"),
        ("y ~ a*boxcox(x - 0.5, b)", NOISE, DataError, "undefined in"),
        ("y ~ a*x + exp(b)", UNIT[0] - 5 + NOISE, (ConvergenceError, DataError), "infinity|identify b"),
    ],
)
def test_failures_name_their_cause(formula, y, error, message):
    with pytest.raises(error, match=message):
        ht.nls(formula, pd.DataFrame({"y": y, "x": UNIT[0]}), start={"a": 1, "b": 3})
