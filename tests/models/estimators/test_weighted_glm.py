"""Prior weights in glm, against R's glm and sandwich, and against the same data with rows repeated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hyptest as ht
from tests.support import DATA

MROZ = pd.read_csv(DATA / "mroz.csv").eval("w = 1 + oldkids")
REPEATED = MROZ.loc[MROZ.index.repeat(MROZ.w)].reset_index()
FORMULA = "participation ~ education + experience"
# Bliss's (1935) beetles.
BEETLES = pd.DataFrame(
    {
        "dose": [1.6907, 1.7242, 1.7552, 1.7842, 1.8113, 1.8369, 1.8610, 1.8839],
        "n": [59, 60, 62, 56, 63, 59, 62, 60],
        "killed": [6, 13, 18, 28, 52, 53, 61, 60],
    }
).eval("share = killed / n")


def summary(fit, name):
    test = ht.test(fit, f"{name} = 0")
    return [fit.params[name], fit.std_errors[name], fit.loglik, test["lr"].statistic, test["lm"].statistic]


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("logit", [0.14998681123, 0.024561342677, -1087.1811382, 39.099746958, 38.376193479]),
        ("probit", [0.09253542366, 0.014711185291, -1089.0859650, 40.398066114, 39.591656815]),
    ],
)
def test_estimates_and_tests_match_glm_and_anova_in_r(family, expected):
    fit = ht.glm(FORMULA, MROZ, family=family, weights="1 + oldkids")
    assert_allclose(summary(fit, "education"), expected, rtol=1e-6)
    assert f"Weighted {family}" in str(fit) and "numbers of observations, 1,772 in all" in str(fit)


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("logit", [0.043084988619, 0.043171072598, 0.043335229976, 0.043587662832, 0.042741054885]),
        ("probit", [0.025581918201, 0.025633030976, 0.025726585569, 0.025872464189, 0.025297759716]),
    ],
)
def test_robust_errors_match_sandwich_in_r(family, expected):
    choices = [*({"cov": f"HC{kind}"} for kind in range(4)), {"cluster": "age"}]
    fits = [ht.glm(FORMULA, MROZ, family=family, weights="w", **choice) for choice in choices]
    assert_allclose([fit.std_errors["education"] for fit in fits], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "expected", "hc3"),
    [
        ("logit", [34.2703257341, 2.9121400706, -18.7151346573, 272.9702183834, 227.5800964679], 4.2484507),
        ("probit", [19.7279342201, 1.4872350092, -18.158898165, 274.0826913678, 227.5800964678], 2.1678891),
    ],
)
def test_proportions_with_trials_match_r(family, expected, hc3):
    fit = ht.glm("share ~ dose", BEETLES, family=family, weights="n")
    assert_allclose(summary(fit, "dose"), expected, rtol=1e-6)
    robust = ht.glm("share ~ dose", BEETLES, family=family, weights="n", cov="HC3")
    assert_allclose(robust.std_errors["dose"], hc3, rtol=1e-6)


def test_zero_weights_and_an_offset_match_r():
    fit = ht.glm("oldkids ~ education", MROZ, family="poisson", weights="youngkids", offset="log(age)")
    assert_allclose(
        summary(fit, "education")[:3], [-0.094043919983, 0.026115191999, -272.278565866], rtol=1e-6
    )
    assert (fit.nobs, fit.df_resid) == (147, 145)
    assert "606 rows with a weight of zero" in str(fit)


@pytest.mark.parametrize(("family", "formula"), [("probit", FORMULA), ("poisson", "youngkids ~ education")])
def test_frequencies_equal_repeated_rows(family, formula):
    weighted = pickle.loads(pickle.dumps(ht.glm(formula, MROZ, family=family, weights="w")))
    repeated = ht.glm(formula, REPEATED, family=family)
    assert_allclose(summary(weighted, "education"), summary(repeated, "education"), rtol=1e-7)
    assert_allclose(ht.margins(weighted).to_frame(), ht.margins(repeated).to_frame(), rtol=1e-5)
    assert_allclose(weighted.predict(), repeated.predict(MROZ), rtol=1e-7)
    one, other = (ht.test(fit, "education = 0").power.at(0.8) for fit in (weighted, repeated))
    assert_allclose(one, other, rtol=1e-3)


def test_cr2_with_frequencies_equals_repeated_rows():
    weighted = ht.glm(FORMULA, MROZ, family="logit", weights="w", cov="CR2", cluster="age")
    repeated = ht.glm(FORMULA, REPEATED, family="logit", cov="CR2", cluster="age")
    assert_allclose(weighted.to_frame(), repeated.to_frame(), rtol=1e-6)


def test_a_stack_of_weighted_fits_has_their_hc0_errors():
    fits = {family: ht.glm(FORMULA, MROZ, family=family, weights="w") for family in ("logit", "probit")}
    errors = ht.stack(fits, cov="HC0").std_errors[["logit.education", "probit.education"]]
    assert_allclose(errors, [0.043084988619, 0.025581918201], rtol=1e-3)


@pytest.mark.parametrize(
    ("formula", "data", "family", "weights", "hypothesis"),
    [
        (FORMULA, MROZ, "logit", "w", "education = 0.125"),
        ("youngkids ~ education", MROZ, "poisson", "w", "education = 0.07"),
        ("share ~ dose", BEETLES, "probit", "n", "dose = 18"),
    ],
)
def test_the_parametric_bootstrap_draws_as_many_responses_as_the_weights(
    formula, data, family, weights, hypothesis
):
    fit = ht.glm(formula, data, family=family, weights=weights)
    analytic = ht.test(fit, hypothesis).pvalue
    assert 0.1 < analytic < 0.6
    assert ht.test(fit, hypothesis, bootstrap=999).pvalue == pytest.approx(analytic, abs=0.05)


@pytest.mark.parametrize("scale", [1e-9, 1e7])
def test_robust_tests_do_not_depend_on_the_scale_of_the_weights(scale):
    fits = [ht.glm(FORMULA, MROZ, family="probit", weights=MROZ.w * each, cov="HC1") for each in (1, scale)]
    assert_allclose(fits[1].to_frame(), fits[0].to_frame(), rtol=1e-5)
    plain, scaled = (ht.test(fit, "education * experience = 0.02")["lm"].statistic for fit in fits)
    assert_allclose(scaled, plain, rtol=1e-5)


def test_fractional_weights_call_for_a_robust_covariance():
    def notes(**options):
        return " ".join(ht.glm(FORMULA, MROZ, family="logit", weights="age / 40", **options).notes)

    assert 'sampling weights need a robust covariance: use cov="HC1"' in notes()
    assert "sampling weights" not in notes(cov="HC1")


def test_overdispersed_proportions_are_noted():
    data = BEETLES.assign(n=10 * BEETLES.n)
    assert "times the binomial one" in " ".join(
        ht.glm("share ~ dose", data, family="logit", weights="n").notes
    )


def test_separation_is_judged_on_the_rows_that_have_weight():
    data = {"y": [0, 0, 1, 1, 0], "x": [1, 2, 3, 4, 5]}
    with pytest.raises(ht.DataError, match="Separation: x"):
        ht.glm("y ~ x", data, family="logit", weights=[1, 2, 1, 3, 0])
    with pytest.raises(ht.DataError, match="Separation: x"):
        ht.glm("y ~ x", data | {"y": [0, 0, 0.5, 1, 1]}, family="logit", weights=[2] * 5)
    assert np.isfinite(
        ht.glm("y ~ x", data | {"y": [0, 0.5, 0.5, 1, 1]}, family="logit", weights=[2] * 5).loglik
    )


@pytest.mark.parametrize(
    ("formula", "weights", "message"),
    [
        ("share ~ dose", None, "give the numbers of trials as weights="),
        ("killed ~ dose", "n", "Divide a number of successes by the trials"),
        ("share ~ dose", "n - 57", "The weights are negative in 1 row"),
        ("share ~ dose", "0 * n", "Every weight is zero"),
    ],
)
def test_bad_weights_and_responses_are_explained(formula, weights, message):
    with pytest.raises(ht.DataError, match=message):
        ht.glm(formula, BEETLES, family="logit", weights=weights)
