"""Restricted estimates, multipliers and statistics, against R and against textbook forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DEMAND, load

import hyptest as ht

MIXTURE = "b_income + b_newcar == 1, b_price <= -0.1, b_usedcar >= 0, b_income >= 0"
ROWS = np.array([[0, 0, 1, 1, 0], [0, -1, 0, 0, 0], [0, 0, 0, 0, 1], [0, 0, 1, 0, 0]])


@pytest.fixture(scope="module")
def gasoline():
    return load("gasoline").assign(period=lambda data: data.year // 4)


def matrices(data):
    logs = np.log(data[["price", "income", "newcar", "usedcar"]])
    return np.column_stack([np.ones(len(data)), logs]), np.log(data.gas / data.population).to_numpy()


def test_restricted_estimates_and_multipliers_against_quadprog(gasoline):
    """R's quadprog::solve.QP on X'X and X'y. Its Lagrangian is for RSS / 2, and ours for RSS / sigma2."""
    result = ht.test(ht.ols(DEMAND, gasoline), MIXTURE)
    solution = [-11.7073336326943, -0.1, 1.3034253162516, -0.3034253162516, 0.0453550655953]
    lagrangian, variance = np.array([0.0140495549441, 0.0635063466728, 0, 0]), 0.00110831410971
    assert result.restricted.to_numpy() == pytest.approx(solution, rel=1e-9)
    # quadprog reports the size of an equality's multiplier without its sign.
    assert result.multipliers.abs().to_numpy() == pytest.approx(2 * lagrangian / variance, rel=1e-8)
    assert result.binding.tolist() == [True, True, False, False]


def test_multipliers_satisfy_wolaks_equation_5(gasoline):
    fit = ht.ols(DEMAND, gasoline)
    result, (x, y) = ht.test(fit, MIXTURE), matrices(gasoline)
    variance = np.mean((y - x @ result.restricted) ** 2)
    step = variance * np.linalg.solve(x.T @ x, ROWS.T @ result.multipliers) / 2
    assert (result.restricted - fit.params).to_numpy() == pytest.approx(step, rel=1e-7)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0.5360610218873, 0.0604646968105, 0.0202162008779]),
        ({"cov": "HC3"}, [0.5610970232487, 0.0633012796277, 0.0217749443198]),
        ({"cov": "HC1"}, [0.4777025733886, 0.0540615359760, 0.0180518995412]),
        ({"cluster": "period"}, [0.7222816845645, 0.0817825552878, 0.0288118242691]),
        ({"cov": "HAC", "lags": 2}, [0.6199718467426, 0.0703636835888, 0.0228946134312]),
    ],
)
def test_restricted_std_errors_against_the_substituted_model(gasoline, options, expected):
    """R's lm with the two binding restrictions substituted; sandwich's vcovHC, vcovCL and NeweyWest."""
    intercept, income, usedcar = expected
    found = ht.test(ht.ols(DEMAND, gasoline, **options), MIXTURE).restricted_std_errors
    assert found.to_numpy() == pytest.approx([intercept, 0, income, income, usedcar], rel=1e-8, abs=0)


def test_robust_lm_is_wooldridges_regression(gasoline):
    """Wooldridge, Introductory Econometrics, section 8.2: n - SSR from regressing 1 on u times r."""
    x, y = matrices(gasoline)
    kept, excluded = x[:, [0, 2, 4]], x[:, [1, 3]]

    def residuals(columns, response):
        return response - columns @ np.linalg.lstsq(columns, response, rcond=None)[0]

    products = residuals(kept, excluded) * residuals(kept, y)[:, None]
    expected = len(y) - np.sum(residuals(products, np.ones(len(y))) ** 2)
    result = ht.test(ht.ols(DEMAND, gasoline, cov="HC0"), "b_price = 0, b_newcar = 0")
    assert result["lm"].statistic == pytest.approx(expected, rel=1e-8)
    assert result["lm"].pvalue == pytest.approx(stats.chi2.sf(expected, 2))
    assert "lr" not in result


def test_one_inequality_gives_the_one_sided_t_tests(gasoline):
    fit = ht.ols(DEMAND, gasoline)
    ratio = fit.params["log(price)"] / fit.std_errors["log(price)"]
    wrong, right = ht.test(fit, "b_price >= 0"), ht.test(fit, "b_price <= 0")
    for pvalue in (wrong.pvalue, right.one_sided.pvalue, right.all_strict.pvalue):
        assert pvalue == pytest.approx(stats.t.cdf(ratio, 31))
    assert (right.statistic, right.pvalue) == (0, 1)
    assert (wrong.two_step.conclusion, right.two_step.conclusion) == ("violated", "strict")
    assert right.two_step.level == pytest.approx(0.1)


def test_all_strict_is_the_weakest_t_ratio(gasoline):
    fit = ht.ols(DEMAND, gasoline)
    ratios = (fit.params / fit.std_errors).abs()
    result = ht.test(fit, "b_price <= 0, b_income >= 0, b_newcar <= 0")
    assert result.all_strict.pvalue == pytest.approx(stats.t.sf(ratios["log(newcar)"], 31))


def test_one_sided_test_keeps_the_equalities_under_both(gasoline):
    fit, signs = ht.ols(DEMAND, gasoline), "b_price <= 0, b_newcar <= 0"
    mixed = ht.test(fit, f"b_income == 1, {signs}").one_sided
    given = ht.test(fit, signs, given="b_income == 1").one_sided
    for key in ("lr", "kt"):
        assert (mixed[key].statistic, mixed[key].pvalue) == pytest.approx(
            (given[key].statistic, given[key].pvalue)
        )


def test_a_coefficient_restricted_to_zero_is_zero(gasoline):
    fit = ht.ols(DEMAND, gasoline)
    assert ht.test(fit, "b_price = b_newcar = 0").restricted[["log(price)", "log(newcar)"]].tolist() == [0, 0]
    assert ht.test(fit, "b_price = 1e-20").restricted["log(price)"] == 1e-20


@pytest.mark.parametrize("options", [{}, {"cov": "HC3"}])
def test_every_parameter_restricted(options):
    data = pd.DataFrame({"y": [1.0, 2.0, 4.0, 9.0]})
    result = ht.test(ht.ols("y ~ 1", data, **options), "Intercept <= 0")
    assert (result.restricted.tolist(), result.restricted_std_errors.tolist()) == ([0], [0])
    assert "(fixed)" in str(result.details())


def test_a_result_can_be_pickled(gasoline):
    result = ht.test(ht.ols(DEMAND, gasoline), MIXTURE)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_a_tiny_restricted_estimate_is_not_taken_for_zero():
    fit = ht.estimates({"a": 1e-3, "b": 1e10}, np.diag([1e-6, 1e20]))
    assert ht.test(fit, "a = b").restricted.tolist() == pytest.approx([1e-3, 1e-3], rel=1e-2)
