"""The small-sample tests and the doubts that every fit has through its working regression."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import hyptest as ht
from hyptest.inference.small_sample.tests import Resampling


def panel(clusters, periods, treated=0, seed=1):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": np.repeat(range(clusters), periods), "t": np.tile(range(periods), clusters)})
    data["x"], data["z"], noise, other = rng.normal(size=(4, len(data)))
    data["d"] = 1.0 * (data.g < treated)
    data["y"] = 0.3 * data.x + 0.2 * data.z + rng.normal(size=clusters)[data.g] + noise
    data["w"], data["yes"] = data.z + (noise + other) / 3, 1 * (data.y > 0)
    data["count"] = rng.poisson(np.exp(data.y / 2))
    return data


def poisson_loglike(p, data):
    index = p["Intercept"] + p["x"] * data.x + p["z"] * data.z + p["d"] * data.d
    return data["count"] * index - np.exp(index)


FITS = {
    "ols": lambda data, **cov: ht.ols("y ~ x + z + d", data, **cov),
    "iv": lambda data, **cov: ht.iv("y ~ x + d + [w ~ z]", data, **cov),
    "logit": lambda data, **cov: ht.glm("yes ~ x + z + d", data, family="logit", **cov),
    "poisson": lambda data, **cov: ht.glm("count ~ x + z + d", data, family="poisson", **cov),
    "mle": lambda data, **cov: ht.mle(
        poisson_loglike, start=dict.fromkeys(["Intercept", "x", "z", "d"], 0.0), data=data, **cov
    ),
}


def doubts(result):
    return [note for note in result.notes if "doubtful" in note]


def words(shown):
    return " ".join(str(shown).split())


def standard_errors_away(fit, name, count):
    return f"{name} = {fit.params[name] + count * fit.std_errors[name]}"


@pytest.mark.parametrize("kind", FITS)
def test_a_linear_function_has_the_small_sample_test_and_the_doubt_of_its_source(kind):
    fit = FITS[kind](panel(50, 6, treated=3), cluster="g")
    value = fit.params["d"] + 4 * fit.std_errors["d"]
    source = ht.test(fit, f"d = {value}")
    derived = ht.test(ht.derive(fit, {"twice": "2 * d + 1"}), f"twice = {2 * value + 1}")
    assert derived.small_sample.pvalue == pytest.approx(source.small_sample.pvalue)
    assert "few clusters" in doubts(source)[0] and "few clusters" in doubts(derived)[0]


@pytest.mark.parametrize("cov", [{}, {"cluster": "g"}])
@pytest.mark.parametrize(
    ("hypothesis", "given"), [("x >= 0.5, z >= 0", None), ("x * z = 0.01", None), ("x = 0.2", "z = d")]
)
def test_derived_estimates_keep_every_kind_of_hypothesis(cov, hypothesis, given):
    fit = FITS["ols"](panel(20, 6, treated=10), **cov)
    derived = pickle.loads(pickle.dumps(ht.derive(fit, {name: name for name in "xzd"})))
    one, other = (ht.test(each, hypothesis, given=given) for each in (fit, derived))
    assert other.small_sample.pvalue == pytest.approx(one.small_sample.pvalue)
    if one.one_sided:
        assert other.one_sided.small_sample.pvalue == pytest.approx(one.one_sided.small_sample.pvalue)
        assert other.all_strict.small_sample.pvalue == pytest.approx(one.all_strict.small_sample.pvalue)


def test_margins_and_derive_keep_the_wild_bootstrap_of_ten_firms():
    fit = ht.ols("y ~ x + z", panel(10, 20), cluster="g")
    expected = ht.test(fit, "z = 0.1").small_sample.pvalue
    for made in (ht.derive(fit, {"z": "z"}), ht.margins(fit)):
        assert ht.test(made, "z = 0.1").small_sample.pvalue == pytest.approx(expected)


def test_poisson_is_bootstrapped_on_its_regression_under_the_null(monkeypatch):
    """The regression is built by hand from the fit of statsmodels without the tested regressor."""
    data = panel(20, 8)
    mean = sm.GLM(data["count"], sm.add_constant(data.x), sm.families.Poisson()).fit().mu
    root = np.sqrt(mean)
    working = data.assign(one=root, x=root * data.x, z=root * data.z, y=(data["count"] - mean) / root)
    expected = ht.test(ht.ols("y ~ 0 + one + x + z", working, cluster="g"), "z = 0").small_sample
    fit = ht.glm("count ~ x + z", data, family="poisson", cluster="g")
    # The CR3 test must reject too, and here it has the larger p-value. Its covariance has no (G - 1) / G.
    jackknife = ht.glm("count ~ x + z", data, family="poisson", cluster="g", cov="CR3")
    both = ht.test(fit, "z = 0").small_sample
    assert both.name == "CR3 F" and both.pvalue > expected.pvalue
    assert both.statistic == pytest.approx((jackknife.params.z / jackknife.std_errors.z) ** 2 * 19 / 20)
    monkeypatch.setattr(Resampling, "against_skewness", lambda self: None)
    found = ht.test(fit, "z = 0").small_sample
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-3)
    assert found.pvalue == pytest.approx(expected.pvalue, abs=0.002)


def test_a_classical_logit_gets_its_parametric_bootstrap_and_no_doubt():
    fit = FITS["logit"](panel(20, 6, treated=10))
    result = ht.test(fit, "z = 0")
    assert result.small_sample.pvalue == ht.test(fit, "z = 0", bootstrap=999).pvalue
    assert not doubts(result)


@pytest.mark.parametrize("kind", FITS)
def test_one_treated_cluster_is_noticed_in_every_fit_and_what_is_made_from_it(kind):
    fit = FITS[kind](panel(30, 12, treated=1, seed=2), cluster="g")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        made = [(fit, "d"), (ht.derive(fit, {"d": "d"}), "d"), (ht.stack({"a": fit}), "a.d")]
    for each, name in made + ([] if kind == "mle" else [(ht.margins(fit), "d")]):
        assert "rests on a single cluster" in doubts(ht.test(each, f"{name} = 0"))[0]


def test_one_treated_period_is_noticed_wherever_its_estimate_is_shown():
    data = panel(30, 40).assign(event=lambda data: 1.0 * ((data.t == 20) & (data.g < 15)))
    fit = ht.ols("y ~ x + event | g + t", data, unit="g", time="t", cov="HAC")
    for shown in (ht.test(fit, "event = 0"), fit, fit.estimate("event")):
        assert "single period" in words(shown)
    assert "single period" not in words(ht.test(fit, "x = 0"))


def test_many_effects_make_the_likelihood_ratio_doubtful_and_give_the_f_test():
    """LR = n log(1 + F / (n - k)) for one restriction."""
    fit = ht.ols("y ~ x + z | g", panel(200, 2))
    product = fit.estimate("x * z")
    hypothesis = f"x * z = {product.value + 1.7 * product.std_error:.4f}"
    result = ht.test(fit, hypothesis)
    expected = f"{stats.f.sf(198 * np.expm1(result.statistic / 400), 1, 198):.3f}"
    (note,) = doubts(result)
    assert "202 of 400 degrees of freedom" in note and f"{result.verdict.pvalue:.3f}" == expected
    assert expected in str(ht.test_table(fit, [hypothesis], power=False))
    assert not doubts(ht.test(fit, "x = 0"))


def test_many_effects_are_named_as_the_cause_under_hc0():
    fit = ht.iv("y ~ x + [w ~ z] | g", panel(150, 2), cov="HC0")
    (note,) = doubts(ht.test(fit, standard_errors_away(fit, "x", 2)))
    assert "many fixed effects" in note and "effective degrees" not in note


def test_a_doubt_does_not_depend_on_the_pvalue():
    fit = FITS["ols"](panel(50, 6, treated=3), cluster="g")
    hypothesis = standard_errors_away(fit, "d", 0.1)
    (note,) = doubts(ht.test(fit, hypothesis))
    assert note.startswith("The p-value is doubtful")


def test_a_bootstrap_is_doubted_by_its_design_and_not_by_the_count_of_clusters():
    fit = FITS["ols"](panel(20, 6, treated=2), cluster="g")
    few, enough = (ht.test(fit, standard_errors_away(fit, name, 9), bootstrap=99) for name in "dx")
    assert "for a bootstrap to be reliable" in doubts(few)[0]
    assert not any("doubtful" in note or "only 20 clusters" in note for note in enough.notes)


def test_one_hypothesis_on_restricted_derived_estimates_has_one_pvalue():
    fit = ht.derive(FITS["ols"](panel(50, 6, treated=3), cov="CR2", cluster="g"), {"d": "d", "x": "x"})
    one, other = (ht.test(fit, hypothesis, given="d = x").pvalue for hypothesis in ("d = 0", "x = 0"))
    assert one == pytest.approx(other)
