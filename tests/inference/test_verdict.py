"""The choice of the one test to report, `test=`, and the confidence set that goes with the verdict."""

import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from support import DEMAND, load

import hyptest as ht

pytestmark = pytest.mark.filterwarnings("ignore::hyptest.HyptestWarning")
COVARIANCE = np.array([[0.09, 0.03], [0.03, 0.64]])


@pytest.fixture(scope="module")
def firms():
    return ht.ols("invest ~ value + capital", load("grunfeld"), cluster="firm")


def sample(strength=0.2):
    z, error, noise, x, other = np.random.default_rng(0).normal(size=(5, 100))
    w, groups = strength * z + x + error + noise, np.arange(100) // 5
    columns = {"y": w + error, "w": w, "z": z, "x": x, "other": other}
    return pd.DataFrame(columns).assign(g=groups, treated=1.0 * (groups == 0))


def instrumented(strength=0.2, **options):
    return ht.iv("y ~ x + other + [w ~ z]", sample(strength), **options)


@pytest.mark.parametrize("value", [0, 0.2275, 5])
def test_the_choice_does_not_depend_on_the_pvalue(firms, value):
    result = ht.test(firms, f"capital = {value}")
    assert result.verdict.pvalue == result.small_sample.pvalue
    assert "doubtful" in result.verdict.reason
    assert result.pvalue == result["f"].pvalue


def test_support_matches_the_test(firms):
    result = ht.test(firms, "capital >= 0, value >= 0")
    assert result.all_strict.reject and result.verdict.conclusion == "not rejected"
    assert result.verdict.support.pvalue == result.all_strict.small_sample.pvalue
    drawn = ht.test(firms, "value >= 0", bootstrap=99).verdict
    assert drawn.draws == drawn.support.draws == 99


def test_an_equality_is_never_supported():
    verdict = ht.test(ht.estimates({"a": 9, "b": 0}, COVARIANCE), "a >= 0, b = 0").verdict
    assert verdict.support is None and verdict.conclusion == "not rejected"


def test_one_treated_cluster_has_no_valid_test():
    fit = ht.ols("y ~ treated", sample(), cluster="g")
    verdict = ht.test(fit, "treated = 5").verdict
    assert math.isnan(verdict.pvalue) and not verdict.reject and "no valid test" in str(verdict)
    assert "doubtful" in str(ht.test(fit, "treated = 5", test="f").verdict)
    with pytest.warns(ht.HyptestWarning, match="no valid test"):
        assert fit.estimate("treated").confidence_set == [(-np.inf, np.inf)]


def test_weak_instruments_hold_through_other_fits():
    fit = instrumented(cov="HC1")
    expected = ht.test(fit, "w = 0").anderson_rubin.pvalue
    stack = pickle.loads(pickle.dumps(ht.stack({"iv": fit, "ols": ht.ols("y ~ w", sample())})))
    cases = [(fit, "w = 0"), (ht.derive(fit, {"a": "2*w"}), "a = 0"), (ht.margins(fit), "w = 0")]
    for other, hypothesis in [*cases, (stack, "iv.w = 0")]:
        assert ht.test(other, hypothesis).verdict.pvalue == pytest.approx(expected)
    assert math.isnan(ht.test(stack, "iv.w = ols.w").verdict.pvalue)
    for other, hypothesis in [(stack, "ols.w = 1"), (fit, "other = 0"), (ht.restrict(fit, "w = 1"), "x = 0")]:
        assert "weak" not in str(ht.test(other, hypothesis).verdict)


def test_anderson_rubin_is_bootstrapped_under_hac():
    verdict = ht.test(instrumented(cov="HAC"), "w >= 0").verdict
    assert verdict.name == "Anderson-Rubin" and verdict.draws == verdict.support.draws == 999


def test_anderson_rubin_for_an_exogenous_coefficient_is_limls_least_variance_ratio():
    data = sample()
    columns = np.column_stack([data.y - 2 * data.x, data.w])

    def products(*names):
        basis = np.column_stack([np.ones(100), data[list(names)]])
        return columns.T @ (columns - basis @ np.linalg.lstsq(basis, columns)[0])

    expected = 96 * (linalg.eigvalsh(products("other"), products("other", "x", "z"))[0] - 1)
    fit = instrumented()
    assert ht.test(fit, "x = 2").verdict.statistic == pytest.approx(expected)
    assert ht.test(fit, "x = 2").verdict.pvalue == pytest.approx(stats.f.sf(expected, 1, 96))


def test_anderson_rubin_under_mixed_inequalities_is_the_least_over_a_grid():
    data = sample()
    free = np.linalg.qr(np.column_stack([np.ones(100), data.other, data.x, data.z]))[0]
    w, x = (each.ravel() for each in np.meshgrid(np.linspace(-3, 0, 61), np.linspace(2, 6, 201)))
    errors = data.y.to_numpy()[:, None] - np.outer(data.w, w) - np.outer(data.x, x)
    ratios = np.square(free[:, 2:].T @ errors).sum(0) / np.square(errors - free @ (free.T @ errors)).sum(0)
    verdict = ht.test(instrumented(), "-3 <= w <= 0, x >= 2").verdict
    assert verdict.statistic == pytest.approx(48 * ratios.min(), rel=1e-3)


def test_a_first_stage_above_ten_can_be_too_weak_for_one_side():
    fit = instrumented(0.7)
    assert fit.first_stage.F.iloc[0] > 10
    assert ht.test(fit, "w >= 0").verdict.name == "Anderson-Rubin"
    assert ht.test(instrumented(5), "w >= 0").verdict.name == "F"


def test_a_slow_small_sample_test_waits_to_be_asked_for():
    data = sample().head(24).assign(binary=lambda d: 1.0 * (d.other > 0))
    verdict = ht.test(ht.glm("binary ~ x + z + w", data, family="logit"), "x = 0").verdict
    assert verdict.draws == 0 and "doubtful" in str(verdict)


@pytest.mark.parametrize("key", ["lr", "wald", "cox_shi", "small_sample"])
def test_the_users_choice_gives_the_pvalue(key):
    fit, hypothesis = ht.ols(DEMAND, load("gasoline")), "b_price >= -0.1, b_income >= 0"
    usual, chosen = ht.test(fit, hypothesis), ht.test(fit, hypothesis, test=key)
    expected = usual[key] if key in usual else getattr(usual, key)
    assert (chosen.pvalue, chosen.statistic, chosen.headline) == (expected.pvalue, expected.statistic, key)
    assert chosen.verdict.pvalue == expected.pvalue
    assert chosen.power.at(0.5).equals(ht.inverse_power(fit, hypothesis, test=key).at(0.5))


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("lr", "robust covariance.*'f'"),
        ("cox_shi", "inequalities"),
        ("anderson_rubin", "instr"),
        ("t", "wald"),
    ],
)
def test_an_unavailable_choice_is_an_error(firms, key, message):
    with pytest.raises(ht.HyptestError, match=message):
        ht.test(firms, "capital = 0", test=key)


@pytest.mark.parametrize(("a", "b"), [(1.0, 0.5), (0.62, 0.001)])
def test_fiellers_set_in_two_pieces(a, b):
    (v_aa, v_ab), (_, v_bb) = stats.chi2.isf(0.05, 1) * COVARIANCE
    low, high = np.sort(np.roots([b**2 - v_bb, -2 * (a * b - v_ab), a**2 - v_aa]))
    found = ht.estimates({"a": a, "b": b}, COVARIANCE).estimate("a / b").confidence_set
    np.testing.assert_allclose(found, [(-np.inf, low), (high, np.inf)], rtol=1e-6)


def test_the_confidence_set_ends_where_the_verdict_changes(firms):
    (ends,) = firms.estimate("capital").confidence_set
    assert [ht.test(firms, f"capital = {end}").verdict.pvalue for end in ends] == pytest.approx([0.05, 0.05])


def test_a_specification_test_is_its_own_verdict():
    result = ht.durbin_watson(ht.ols(DEMAND, load("gasoline")))
    assert (result.verdict.pvalue, result.verdict.conclusion) == (result.pvalue, "rejected")


def multivariate(equations, nobs=16):
    """A system whose equations have the same regressors, with its responses and those regressors."""
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(nobs, 3)), rng.normal(size=(nobs, equations)) + rng.normal(size=(nobs, 1))
    data = pd.DataFrame(np.hstack([x, y]), columns=[*"abc", *(f"y{j}" for j in range(equations))])
    return ht.system({f"e{j}": f"y{j} ~ a + b + c" for j in range(equations)}, data), data


@pytest.mark.parametrize("tested", ["a", "ab", "abc"])
def test_a_small_system_gets_the_f_form_of_wilks_lambda(tested):
    """The expected values are statsmodels' MANOVA."""
    from statsmodels.multivariate.manova import MANOVA

    fit, data = multivariate(3)
    result = ht.test(fit, [f"e{j}.{x} = 0" for j in range(3) for x in tested])
    manova = MANOVA.from_formula("y0 + y1 + y2 ~ a + b + c", data)
    table = manova.mv_test([("h", np.eye(4)[1 : len(tested) + 1])]).results["h"]["stat"]
    assert result.verdict.pvalue == pytest.approx(table.loc["Wilks' lambda", "Pr > F"], rel=1e-6)
    assert result.pvalue == result["lr"].pvalue < result.verdict.pvalue
    assert "Report r.verdict" in " ".join(result.notes)


def test_one_equation_of_such_a_system_has_the_verdict_of_least_squares():
    fit, data = multivariate(3)
    alone = ht.ols("y0 ~ a + b + c", data)
    for route, name in [(fit, "e0.a"), (ht.derive(fit, {"a": "e0.a"}), "a")]:
        for bound in (-2, 0.5):
            verdict, exact = ht.test(route, f"{name} >= {bound}").verdict, ht.test(alone, f"a >= {bound}")
            assert verdict.pvalue == pytest.approx(exact.pvalue, rel=1e-6)
            assert verdict.support.pvalue == pytest.approx(exact.all_strict.pvalue, rel=1e-6)


def test_a_verdict_with_no_cheap_remedy_carries_its_doubt():
    result = ht.test(ht.gls("y ~ x + other + z", sample()[:20], errors="ar1"), "rho = 0")
    assert "doubtful" in repr(result.verdict)
    assert 'test="small_sample"' in " ".join(str(result).split())


def test_a_sum_with_a_doubtful_coefficient_gets_the_small_sample_test_in_any_wording():
    data = sample()
    data["skewed"] = np.exp(1.5 * data.z)
    fit = ht.ols("y ~ skewed + other", data, cov="HC1")
    assert ht.test(fit, "other = 0").verdict.name == "F"
    for hypothesis in ("skewed + other = 1", "skewed / (1 - other) = 1"):
        result = ht.test(fit, hypothesis)
        assert result.verdict.name == result.small_sample.name != "F"
    large = ht.ols("y ~ x + other", pd.concat([data] * 10), cov="HC1")
    assert ht.test(large, "x + other = 1").verdict.name == "F"


def test_notes_printouts_and_rows_follow_the_verdict(firms):
    result = ht.test(firms, "capital = 0")
    assert "r.small_sample" not in " ".join(result.notes)
    assert str(result).count("less reliable") == len(result.keys())
    table = " ".join(str(ht.coefficient_table([firms], rows={"Mine": [result]})).split())
    assert f"Mine {result.verdict.pvalue:.3f}" in table
    assert "uses the CR3 F test" in table


def test_cox_and_shi_cannot_be_bootstrapped(firms):
    with pytest.raises(ht.HyptestError, match="has no bootstrap"):
        ht.test(firms, "capital >= 0", test="cox_shi", bootstrap=99)


def test_c_alpha_alone_says_whose_power_it_prints():
    assert "for the Wald test" in str(ht.c_alpha(ht.ols("y ~ x + z", sample()), "x * z = 1"))


def test_hausman_with_weak_instruments_says_not_to_rely_on_its_pvalue():
    result = ht.hausman(instrumented(), ht.ols("y ~ x + other + w", sample()))
    assert "Do not rely on this p-value" in " ".join(str(result).split())


def test_the_two_step_procedure_says_when_its_tests_are_doubtful(firms):
    result = ht.test(firms, "value >= 0, capital >= 0")
    assert all(
        "reject too often" in " ".join(str(one).split()) for one in (result.two_step, result.details())
    )
    assert "too often" not in str(ht.test(ht.ols("y ~ x + z", sample()), "x >= 0, z >= 0").two_step)


@pytest.mark.parametrize("strength", [0.05, 0.16])
@pytest.mark.parametrize("options", [{}, {"cov": "HC0"}, {"cluster": "g"}])
@pytest.mark.parametrize("hypothesis", ["{}w = 1.1", "{}w >= 0.5"])
def test_an_equation_of_a_system_has_the_anderson_rubin_test_that_it_has_alone(strength, options, hypothesis):
    rng = np.random.default_rng(0)
    z1, z2, error, own, second = rng.normal(size=(5, 500))
    w = strength * (z1 + z2) + 0.9 * error + 0.4 * own
    data = {"y1": w + error, "y2": z1 + second, "w": w, "z1": z1, "z2": z2, "g": np.arange(500) // 5}
    with warnings.catch_warnings(action="ignore", category=ht.HyptestWarning):
        alone = ht.iv("y1 ~ [w ~ z1 + z2]", data, **options)
        system = ht.system({"two": "y2 ~ z1", "one": "y1 ~ w"}, data, instruments="z1 + z2", **options)
    expected, found = ht.test(alone, hypothesis.format("")), ht.test(system, hypothesis.format("one."))
    assert found.verdict.name == expected.verdict.name == "Anderson-Rubin"
    assert found.verdict.pvalue == pytest.approx(expected.verdict.pvalue)
    if expected.verdict.support:
        assert found.verdict.support.pvalue == pytest.approx(expected.verdict.support.pvalue)
    assert "could not be computed" not in f"{found}{found.details()}"
    assert ht.test(system, "one.w = two.z1").anderson_rubin is None
    assert system.estimate("one.w").confidence_set == pytest.approx(
        np.array(alone.estimate("w").confidence_set), rel=1e-4
    )
