from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import hyptest as ht
from hyptest.errors import ArgumentError

RNG = np.random.default_rng(3)
DATA = pd.DataFrame(RNG.standard_normal((200, 3)), columns=["a", "b", "y"])
DATA["b"] += DATA.a / 2
DATA["z"] = (DATA.a - 0.5 + RNG.logistic(size=200) > 0).astype(float)
SMALL = ht.ols("y ~ a + b", DATA[:20])
LAMBDA = ht.power_constant(1, 0.05, 0.5)


def approximate(fit, hypothesis, **options):
    return ht.inverse_power(fit, hypothesis, method="approximate", **options)


def logit_std_error_at_null(params):
    matrix = np.column_stack([np.ones(200), DATA.a, DATA.b])
    chances = special.expit(matrix @ (params.to_numpy() * [1, 0, 1]))
    return np.sqrt(np.linalg.inv(matrix.T * (chances * (1 - chances)) @ matrix)[1, 1])


def test_approximate_logit_uses_the_information_at_the_null():
    fit = ht.glm("z ~ a + b", DATA, family="logit")
    assert approximate(fit, "a == 0").at(0.5).item() == pytest.approx(
        LAMBDA * logit_std_error_at_null(fit.params)
    )
    assert ht.inverse_power(fit, "a == 0").at(0.5).item() == pytest.approx(LAMBDA * fit.std_errors["a"])


def test_approximate_nonlinear_restriction_uses_its_slope_at_the_null():
    fit = ht.estimates({"a": 1.5}, [[0.04]])
    assert approximate(fit, "a^3 == 1").at(0.5).item() == pytest.approx(LAMBDA * 3 * 0.2)
    assert ht.inverse_power(fit, "a^3 == 1").at(0.5).item() == pytest.approx(LAMBDA * 3 * 1.5**2 * 0.2)


@pytest.mark.filterwarnings("ignore::hyptest.HyptestWarning")
def test_approximate_refuses_a_restriction_that_is_flat_at_the_null():
    with pytest.raises(ArgumentError, match="derivatives are zero"):
        approximate(ht.estimates({"a": 1.5}, [[0.04]]), "a^2 == 0")


def test_a_sandwich_at_the_null_ignores_order_and_units():
    sizes = []
    for formula in ("z ~ a + b", "z ~ I(1000 * b + 5) + a"):
        power = approximate(ht.glm(formula, DATA, family="logit", cov="HC0"), "a == 0")
        assert "stay in proportion" in power.notes[0]
        sizes.append(power.at(0.5).item())
    assert sizes[0] == pytest.approx(sizes[1], rel=1e-6)


def test_a_likelihood_without_an_expected_information():
    """A normal mean's information is n / sigma2, and a variance's n / (2 sigma2^2)."""

    def loglike(params, y):
        return -(np.log(params["v"]) + (y - params["m"]) ** 2 / params["v"]) / 2

    def simulate(params, y, rng):
        return rng.normal(params["m"], np.sqrt(params["v"]), len(y))

    y = np.random.default_rng(0).standard_normal(2000)
    drawn = approximate(ht.mle(loglike, {"m": 0, "v": 1}, y, simulate=simulate), "v == 2")
    assert drawn.at(0.5).item() == pytest.approx(LAMBDA * 2 * np.sqrt(2 / 2000), rel=0.02)
    assert "simulated samples" in drawn.notes[0]
    kept = approximate(ht.mle(loglike, {"m": 0, "v": 1}, y), "v == 2")
    assert kept.at(0.5).item() == pytest.approx(LAMBDA * y.var() * np.sqrt(2 / 2000), rel=1e-4)
    assert "covariance at the estimates" in kept.notes[0]


def noncentral_f_multiple(p, direction):
    rows = np.flatnonzero(direction) + 1
    unit = np.asarray(direction, dtype=float)[rows - 1]
    noncentrality = unit @ np.linalg.solve(SMALL.cov.to_numpy()[np.ix_(rows, rows)], unit)
    critical = stats.f.isf(0.05, len(rows), 17)
    return np.sqrt(
        optimize.brentq(lambda nc: stats.ncf.sf(critical, len(rows), 17, nc) - p, 0.1, 50) / noncentrality
    )


def errors_over_stated(seeds, draws):
    levels, scores = (0.2, 0.5, 0.95), []
    exact = [noncentral_f_multiple(p, [1, -1]) for p in levels]
    for seed in seeds:
        power = ht.inverse_power(SMALL, "(a, b) == 0", method="simulated", seed=seed, draws=draws)
        assert power.is_monotone([1, -1])
        found = [power.at(p, [1, -1]).iloc[0] for p in levels]
        scores.append(np.subtract(found, exact) / [power.std_error(p, [1, -1]).iloc[0] for p in levels])
    return np.array(scores)


def test_simulated_agrees_with_the_noncentral_f():
    assert np.abs(errors_over_stated([0], draws=50_000)).max() < 3


def test_the_stated_simulation_error_is_honest():
    root_mean_square = np.sqrt(np.mean(errors_over_stated(range(25), draws=1000) ** 2, axis=0))
    assert_allclose(root_mean_square, 1, atol=0.4)


@pytest.mark.parametrize(
    ("hypothesis", "draws"), [("a == 0", 5000), ("a >= 0, b >= 0", 3000), ("0 <= a <= 5, b >= 0", 200)]
)
def test_the_simulated_summary_agrees_with_the_closed_form(hypothesis, draws):
    power = ht.inverse_power(SMALL, hypothesis, method="simulated", draws=draws)
    for p in (0.5, 0.95):
        assert (abs(power.at(p) - ht.test(SMALL, hypothesis).power.at(p)) < 3.5 * power.std_error(p)).all()
        assert power.inner(p).equals(power.outer(p))
    assert "Simulation standard errors" in str(power)


def test_the_wald_test_in_a_logit_loses_its_power():
    """Hauck and Donner (1977)."""
    data = pd.DataFrame({"x": np.repeat([0, 1], 40), "y": np.tile([0, 1], 40)})
    fit = ht.glm("y ~ x", data, family="logit")
    with pytest.warns(ht.HyptestWarning, match="positive deviations from x <= 0: the power is not monotone"):
        power = ht.inverse_power(fit, "x <= 0", method="simulated", test="wald", draws=20)
    assert not power.is_monotone()
    assert power.inner(0.5).item() < 1.5
    assert power.outer(0.5).item() == np.inf
    assert "never" in str(power)
    assert not power.rules_out(2.0)


def test_an_executor_changes_nothing_even_once_closed():
    with ThreadPoolExecutor(2) as executor:
        parallel = ht.inverse_power(SMALL, "a == 0", method="simulated", draws=100, executor=executor)
    serial = ht.inverse_power(SMALL, "a == 0", method="simulated", draws=100)
    assert parallel.at(0.5).equals(serial.at(0.5))
    assert parallel.power(0.3) == serial.power(0.3)


def test_bad_arguments():
    with pytest.raises(ArgumentError, match="method must be"):
        ht.inverse_power(SMALL, "a == 0", method="exact")
    with pytest.raises(ArgumentError, match="one_sided=True needs"):
        ht.inverse_power(SMALL, "a == 0", one_sided=True)
    with pytest.raises(ArgumentError, match="cannot be drawn"):
        ht.inverse_power(ht.estimates({"a": 1.0}, [[1.0]]), "a == 0", method="simulated")
    with pytest.raises(ArgumentError, match="Use more draws"):
        ht.inverse_power(SMALL, "a == 0", method="simulated", draws=100).at(0.999)
