"""CR2 and CR3. Reference values are from R's clubSandwich, on lm() with dummies, or from refits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import load

import hyptest as ht

BOTH = ["post", "poverty"]
FORMULA = "log(homicide) ~ post + poverty"


def unbalanced():
    data = load("castle")
    data = data[np.arange(1, len(data) + 1) % 7 != 0].copy()
    data["w"] = 1 + np.arange(1, len(data) + 1) % 5 + data.poverty / 10
    return data.assign(by_state=data.groupby("state").w.transform("mean"))


DATA = unbalanced()
FIT = ht.ols(f"{FORMULA} | state + year", DATA, cov="CR2", cluster="state")


@pytest.mark.parametrize(
    ("effects", "options", "std_errors", "pvalues", "joint"),
    [
        (
            "",
            {"weights": "w", "cluster": "state"},
            [0.085626077517, 0.0200543086345],
            [0.652459553696, 0.000134679130664],
            [13.4846193733, 0.000201690880629],
        ),
        (
            "| state + year",
            {"weights": "w", "cluster": "state"},
            [0.045296415004, 0.0127366503086],
            [0.353658902525, 0.0122125572326],
            [3.58118608119, 0.0417086930826],
        ),
        (
            "| state + year",
            {"weights": "by_state", "cluster": "state"},
            [0.0490543106623, 0.0158134518284],
            [0.242424445767, 0.0357396897831],
            [2.56580130986, 0.095084125989],
        ),
        (
            "| state + year",
            {"cluster": "year"},
            [0.0442294662565, 0.0145347439629],
            [0.204182261119, 0.0387686759577],
            [2.68474457254, 0.141832767994],
        ),
        (
            "",
            {},
            [0.0611416825936, 0.00768445668322],
            [0.456391344263, 2.29238857159e-25],
            [94.5995311326, 1.39090095572e-26],
        ),
    ],
)
def test_cr2_agrees_with_clubsandwich(effects, options, std_errors, pvalues, joint):
    fit = ht.ols(f"{FORMULA} {effects}", DATA, cov="CR2", **options)
    result = ht.test(fit, "post = 0, poverty = 0")
    np.testing.assert_allclose(fit.std_errors[BOTH], std_errors, rtol=1e-7)
    np.testing.assert_allclose(fit.to_frame().pvalue[BOTH], pvalues, rtol=1e-6)
    np.testing.assert_allclose([result.statistic, result.pvalue], joint, rtol=1e-6)
    np.testing.assert_allclose(result.each["pvalue"], pvalues, rtol=1e-6)


def test_cr3_is_the_jackknife_with_weights_and_effects():
    data, formula = DATA[DATA.state.isin(DATA.state.unique()[:12])], f"{FORMULA} | state + year"
    fit = ht.ols(formula, data, weights="w", cov="CR3", cluster="state")
    changes = np.array(
        [
            ht.ols(formula, data[data.state != out], weights="w").params - fit.params
            for out in data.state.unique()
        ]
    )
    np.testing.assert_allclose(fit.cov, 11 / 12 * changes.T @ changes, rtol=1e-6)
    ratio = fit.params["post"] / fit.std_errors["post"]
    assert ht.test(fit, "post = 0").pvalue == pytest.approx(2 * stats.t(11).sf(abs(ratio)))


def test_every_way_to_one_restriction_has_its_degrees_of_freedom():
    pvalue = ht.test(FIT, "post + poverty = 0").pvalue
    assert ht.test(ht.derive(FIT, {"total": "post + poverty"}), "total = 0").pvalue == pytest.approx(pvalue)
    signed = ht.test(pickle.loads(pickle.dumps(FIT)), "post + poverty >= 0")
    assert [signed.one_sided.pvalue, signed.all_strict.pvalue] == pytest.approx([pvalue / 2] * 2)
    assert ht.test(FIT, "post + poverty <= 0").cox_shi.pvalue == pytest.approx(pvalue / 2)
    assert FIT.estimate("post", alpha=ht.test(FIT, "post = 0").pvalue).interval[0] == pytest.approx(
        0, abs=1e-9
    )


def test_given_is_as_good_as_substitution():
    short = ht.ols("log(homicide) ~ post | state + year", DATA, cov="CR2", cluster="state")
    expected = ht.test(short, "post = 0").pvalue
    assert ht.test(FIT, "post = 0", given="poverty = 0").pvalue == pytest.approx(expected)


def test_the_mean_of_equal_clusters_has_hotellings_own_law():
    """With only an intercept and equal clusters, the test is the t test on the clusters' means."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=60), "g": np.arange(60) % 6})
    expected = stats.ttest_1samp(data.groupby("g").y.mean(), 0).pvalue
    fit = ht.ols("y ~ 1", data, cov="CR2", cluster="g")
    assert ht.test(fit, "Intercept = 0").pvalue == pytest.approx(expected)


def test_what_has_no_cr2_is_refused():
    with pytest.raises(ht.ArgumentError, match="scores are not regressors times residuals"):
        ht.mle(lambda p, d: -((d["poverty"] - p["m"]) ** 2), {"m": 0}, DATA, cov="CR2", cluster="state")
    with pytest.raises(ht.ArgumentError, match="one column of clusters"):
        ht.ols(FORMULA, DATA, cov="CR2", cluster=["state", "year"])


def test_the_score_bootstrap_is_refused():
    with pytest.raises(ht.ArgumentError, match="Use 'wild_cluster'"):
        ht.test(FIT, "post = 0", bootstrap=99, scheme="score")
