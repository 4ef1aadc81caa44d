"""`small_sample`, the autoregressive bootstrap, and the doubt about a p-value."""

import pickle
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, signal, stats

import hyptest as ht
from hyptest.data import Panel
from hyptest.inference.bootstrap import autoregression


def clustered(clusters, treated, size=4, seed=0):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(clusters), size)
    x, e = rng.normal(size=(2, len(g)))
    return pd.DataFrame({"g": g, "d": 1.0 * (g < treated), "x": x, "y": x + rng.normal(size=clusters)[g] + e})


def series(n, rho, seed=0):
    x, z, e, u = signal.lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=(4, n)))
    return pd.DataFrame({"x": x, "z": z, "y": x + z + e, "y2": x + u + e})


def doubts(result):
    return [note for note in result.notes if "doubtful" in note]


def test_nonlinear_f_compares_two_residual_sums():
    data = series(25, 0.0)
    free = smf.ols("y ~ x + z", data).fit()

    def rss(b):
        return np.var(data.y - b * data.x - 2 / b * data.z) * len(data)

    statistic = (optimize.minimize_scalar(rss, bounds=(0.1, 10)).fun - free.ssr) / free.scale
    fits = (
        ht.ols("y ~ x + z", data),
        ht.nls(
            "y ~ c + x * u + z * v", data.rename(columns={"x": "u", "z": "v"}), start={"c": 0, "x": 1, "z": 1}
        ),
    )
    for fit in fits:
        found = ht.test(fit, "x * z = 2").small_sample
        assert found.pvalue == pytest.approx(stats.f.sf(statistic, 1, 22), rel=1e-5)
        assert found.distribution == "F(1, 22)" and found.invariant


def test_exact_tests_are_their_own_small_sample_tests():
    data, text = series(20, 0.0), "x >= 1.3, z >= 0.7"
    exact = ht.test(ht.ols("y ~ x + z", data), text)
    for cov in ("classical", "ml"):
        result = ht.test(ht.ols("y ~ x + z", data, cov=cov), text)
        assert result.small_sample.pvalue == pytest.approx(exact.pvalue)
        assert result.one_sided.small_sample.pvalue == pytest.approx(exact.one_sided.pvalue)
        assert result.all_strict.small_sample.pvalue == pytest.approx(exact.all_strict.pvalue)


@pytest.mark.parametrize(
    ("options", "scheme"),
    [
        ({"cov": "HC1"}, "wild"),
        ({"cluster": "g", "weights": "w"}, "wild_cluster"),
        ({"lags": 3}, "autoregressive"),
    ],
)
def test_it_is_the_bootstrap_with_the_same_seed(options, scheme):
    data = series(80, 0.4).assign(g=np.arange(80) // 4, h=np.arange(80) % 3, w=1 + np.arange(80) % 2)
    fit, text = ht.ols("y ~ x + z + y2 | h", data, **options), "x <= 0.4, z <= 0.9"
    result = ht.test(fit, text, given="y2 = 0.5", seed=3)
    asked = ht.test(fit, text, given="y2 = 0.5", seed=3, bootstrap=999, scheme=scheme)
    assert result.small_sample.pvalue == asked.pvalue
    assert result.one_sided.small_sample.pvalue == asked.one_sided.pvalue
    assert result.all_strict.small_sample.pvalue == pytest.approx(asked.all_strict.pvalue, abs=0.02)
    assert pickle.loads(pickle.dumps(result)).small_sample == result.small_sample
    assert asdict(result.all_strict).keys() == asdict(result.small_sample).keys()


def test_a_curve_is_tested_on_its_tangent():
    fit = ht.ols("y ~ x + z", series(200, 0.0), cov="HC1")
    result, refitted = ht.test(fit, "x * z >= 1.2"), ht.test(fit, "z * x / 1.2 >= 1")
    assert result.small_sample.pvalue == refitted.small_sample.pvalue
    assert result.small_sample.pvalue == pytest.approx(result.pvalue, abs=0.04)


def test_two_treated_clusters_of_sixty_are_doubted_and_get_cr3_on_the_law_of_cr2():
    data = clustered(60, 2)
    fit = ht.ols("y ~ d + x", data, cluster="g")
    result, cr2, cr3 = (
        ht.test(ht.ols("y ~ d + x", data, cluster="g", cov=cov), "d = 4") for cov in ("cluster", "CR2", "CR3")
    )
    df = optimize.brentq(lambda df: stats.f.sf(cr2.statistic, 1, df) - cr2.pvalue, 0.5, 5)
    pvalue = stats.f.sf(cr3.statistic, 1, df)
    assert result.small_sample.pvalue == pytest.approx(pvalue)
    (note,) = doubts(result)
    assert "about 1 effective degree" in note and result.verdict.pvalue == pytest.approx(pvalue)
    assert "doubtful" in str(result) and "doubtful" in str(ht.test_table(fit, ["d = 4"]))
    assert f"{pvalue:.3f}" in str(ht.test_table(fit, ["d = 4"], tests=["small_sample"], auto_notes=False))
    assert not doubts(cr2) and not doubts(ht.test(fit, "x = 1"))


def test_the_doubt_replaces_the_count_of_clusters():
    fit = ht.ols("y ~ d", clustered(24, 12), cluster="g")
    assert not any("only 24 clusters" in note for note in fit.notes)
    assert not any("only 24 clusters" in note or "doubtful" in note for note in ht.test(fit, "d = 0").notes)


def test_hac_is_doubted_in_a_short_or_persistent_series():
    assert doubts(ht.test(ht.ols("y ~ x + z", series(50, 0.4), cov="HAC"), "x = 1, z = 1"))
    assert "autocorrelation" in doubts(ht.test(ht.ols("y ~ x", series(600, 0.85), cov="HAC"), "x = 1"))[0]
    assert not doubts(ht.test(ht.ols("y ~ x", series(600, 0.2), cov="HAC"), "x = 1"))


def test_a_large_sample_is_not_resampled_unasked():
    (note,) = doubts(ht.test(ht.ols("y ~ x", series(30_000, 0.95), lags=2), "x = 0.5"))
    assert "r.small_sample gives" in note


@pytest.mark.parametrize("cov", ["cluster", "CR2"])
def test_one_treated_cluster_has_no_test(cov):
    result = ht.test(ht.ols("y ~ d + x", clustered(40, 1), cluster="g", cov=cov), "d = 0")
    assert sum("as when only one is treated" in note for note in result.notes) == 1
    with pytest.warns(ht.HyptestWarning, match="single cluster"):
        assert result.small_sample is None


def test_estimates_alone_say_why_they_have_none():
    result = ht.test(ht.estimates({"a": 1.0}, [[1.0]]), "a = 0")
    with pytest.warns(ht.HyptestWarning, match="does not keep the regressors"):
        assert result.small_sample is None


def test_autoregressive_draws_keep_the_autocorrelations():
    """Of an AR(2) with coefficients 0.5 and 0.3, by the Yule-Walker equations."""
    rng = np.random.default_rng(0)
    errors = signal.lfilter([1], [1, -0.5, -0.3], rng.normal(size=5000))
    drawn = autoregression.Autoregression(errors[:, None], None).draw(rng, 20)[:, :, 0]
    found = [np.mean(drawn[:, lag:] * drawn[:, :-lag]) / np.mean(drawn**2) for lag in (1, 2)]
    assert found == pytest.approx([5 / 7, 0.5 * 5 / 7 + 0.3], abs=0.03)


def test_positive_signs_give_back_a_shuffled_panel_with_gaps(monkeypatch):
    rng = np.random.default_rng(0)
    units, periods = np.divmod(rng.permutation(120)[:100], 30)
    errors = rng.normal(size=(100, 2))
    monkeypatch.setattr(autoregression, "independent_weights", lambda rng, *shape: np.ones(shape))
    drawn = autoregression.Autoregression(errors, Panel("i", "t", units, periods)).draw(rng, 1)
    assert drawn[0] == pytest.approx(errors)


def test_a_system_with_the_same_regressors_has_the_bootstrap_of_its_equation():
    data, options = series(60, 0.5), {"bootstrap": 99, "scheme": "autoregressive"}
    system = ht.system({"one": "y ~ x + z", "two": "y2 ~ x + z"}, data, lags=3)
    result, alone = (
        ht.test(system, "one.x = 0.8", **options),
        ht.test(ht.ols("y ~ x + z", data, lags=3), "x = 0.8", **options),
    )
    assert result["wald"].pvalue == pytest.approx(alone["wald"].pvalue, abs=0.1)
    assert any("an autoregressive bootstrap" in note for note in result.notes)


def test_clusters_have_no_autoregressive_bootstrap():
    with pytest.raises(ht.ArgumentError, match="not valid for this fit"):
        ht.test(
            ht.ols("y ~ x", clustered(20, 0), cluster="g"), "x = 1", bootstrap=99, scheme="autoregressive"
        )


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_there_is_none_where_the_restricted_estimate_is_at_a_pole():
    data = clustered(20, 10).assign(y=lambda frame: frame.y - 0.9 * frame.x)
    fit = ht.ols("y ~ x + d", data.assign(y=data.y + 2 * data.d), cluster="g")
    assert 0 < fit.params["x"] < 0.3  # So the nearest values that satisfy it have x just below 0.
    with pytest.warns(ht.HyptestWarning, match="zero denominator"):
        result = ht.test(fit, "d >= 5 / x")
    assert result.restricted["x"] == pytest.approx(0, abs=1e-6)
    assert not doubts(result)
    with pytest.warns(ht.HyptestWarning, match="no derivative"):
        assert result.small_sample is None


def test_a_sum_that_holds_a_skewed_regressor_is_not_bootstrapped():
    """The sum's weight is spread over many rows, but its variance may lie in the few with a large x."""
    data = series(50, 0.0)
    fit = ht.ols("y ~ x + z", data.assign(x=np.exp(2 * data.x)), cov="HC1")
    assert ht.test(fit, "x + z = 1").small_sample.name == "CR3 F"
    assert ht.test(fit, "z = 1").small_sample.name == "Wild bootstrap"
    assert ht.test(fit, "x + z = 1", given="x = 0").small_sample.name == "Wild bootstrap"
