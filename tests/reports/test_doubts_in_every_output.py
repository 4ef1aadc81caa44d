"""A warning about a number follows it into tables, inverse power and the other outputs."""

import numpy as np
import pandas as pd
import pytest

import hyptest as ht

pytestmark = pytest.mark.filterwarnings("ignore::hyptest.HyptestWarning")


def words(printed):
    return " ".join(str(printed).split())


def panel(treated):
    rng, groups = np.random.default_rng(0), np.repeat(range(40), 8)
    data = pd.DataFrame({"g": groups, "D": 1.0 * (groups < treated), "x": rng.normal(size=320)})
    error = rng.normal(size=40)[groups] + rng.normal(size=320)
    return data.assign(y=3 * data.D + error, k=rng.poisson(np.exp(0.3 * error + data.D + 1)))


@pytest.mark.parametrize("tests", [None, ["wald"]])
def test_one_treated_cluster_is_doubted_even_where_the_score_test_cannot_reject(tests):
    """One cluster bounds the robust score statistic at about 1, while Wald's is in the hundreds."""
    fit = ht.glm("k ~ D + x", panel(1), family="poisson", cluster="g")
    assert ht.test(fit, "D = 0")["lm"].pvalue > 0.2
    assert "single cluster" in words(ht.test_table(fit, ["D = 0"], tests=tests, power=False))


def test_a_table_doubts_the_test_that_it_shows():
    fit = ht.glm("k ~ D + x", panel(2), family="poisson", cluster="g")
    result = ht.test(fit, f"D = {fit.params['D'] + 0.01 * fit.std_errors['D']}")
    assert result["wald"].pvalue > 0.99
    assert "doubtful" in words(ht.test_table(fit, ["D = 0"], tests=["wald"], power=False))
    assert "Small-sample p-values" in words(ht.test_table(fit, [f"D = {fit.params['D']}"], power=False))


@pytest.mark.parametrize(("treated", "is_doubted"), [(1, True), (3, True), (20, False)])
def test_inverse_power_and_invariance_carry_the_doubt(treated, is_doubted):
    fit = ht.ols("y ~ D", panel(treated), cluster="g")
    power = ht.test(fit, "D = 0").power
    outputs = [power, power.rules_out(1), ht.inverse_power(fit, "D = 0")]
    for output in (*outputs, ht.invariance(fit, ["D = 0", "exp(D) = 1"])):
        assert ("doubtful" in words(output)) == is_doubted


def test_tables_warn_of_levels_that_are_measured_from_different_references():
    data = panel(0).assign(f=np.resize(list("abc"), 320))
    both = ht.stack({"all": ht.ols("y ~ f", data), "some": ht.ols("y ~ f", data[data.f != "a"])})
    hypothesis = "all.f[T.c] = some.f[T.c]"
    assert "measured from" in words(ht.test_table(both, [hypothesis], power=False))
    assert "measured from" in words(ht.coefficient_table(both, tests=[hypothesis]))
    assert "measured from" in words(ht.compare(both, {"Equal": hypothesis}))


def test_a_system_with_a_dummy_for_each_pair_is_doubted():
    """Dividing by n in place of n - k, with k = 31 of 60, shrinks the errors by 1 - sqrt(29 / 60) = 30%."""
    data = panel(0).head(60).assign(pair=np.arange(60) // 2)
    fit = ht.system({"a": "y ~ x + C(pair)", "b": "k ~ x"}, data)
    for output in (fit, ht.test(fit, "a.x = 0"), ht.coefficient_table(ht.derive(fit, {"x": "a.x"}))):
        assert "about 30% too small" in words(output)
    assert "doubtful" not in words(ht.system({"a": "y ~ x", "b": "k ~ x"}, data))
