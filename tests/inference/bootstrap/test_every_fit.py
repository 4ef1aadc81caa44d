"""The bootstrap on every kind of fit, of each restriction alone, and of nsd and psd."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import hyptest as ht
from hyptest.errors import ArgumentError

pytestmark = pytest.mark.filterwarnings("ignore::hyptest.errors.HyptestWarning")


def panel(seed=0, clusters=30, size=6, treated=15):
    rng = np.random.default_rng(seed)
    g = np.repeat(range(clusters), size)
    data = pd.DataFrame(rng.normal(size=(len(g), 4)), columns=["a", "b", "z", "v"]).assign(g=g)
    error = rng.normal(size=clusters)[g] + rng.normal(size=len(g))
    data = data.assign(D=1.0 * (g < treated), x=data.z + data.v, y=0.2 * data.a + error + 0.3 * data.v)
    return data.assign(won=1 * (data.y > 0), w=rng.normal(size=len(g)) + error)


DATA = panel()
FITS = {
    "ols": lambda **cov: ht.ols("y ~ a + b", DATA, **cov),
    "iv": lambda **cov: ht.iv("y ~ a + b + [x ~ z]", DATA, **cov),
    "logit": lambda **cov: ht.glm("won ~ a + b", DATA, family="logit", **cov),
    "nls": lambda **cov: ht.nls("y ~ c + exp(p*a) + q*b", DATA, start={"c": 0, "p": 0, "q": 0}, **cov),
}


@pytest.mark.parametrize("cov", [None, "cluster", "CR2", "CR3"])
@pytest.mark.parametrize("model", FITS)
def test_a_linear_function_has_the_pvalue_of_its_source(model, cov):
    fit = FITS[model](**({"cov": cov, "cluster": "g"} if cov else {}))
    first, second = ("p", "q") if model == "nls" else ("a", "b")
    derived = ht.derive(fit, {"gap": f"{first} - 2*{second} + 1", "other": first})
    own = ht.test(derived, "gap = 1", bootstrap=39)
    assert own.pvalue == ht.test(fit, f"{first} = 2*{second}", bootstrap=39)["wald"].pvalue


def test_a_derived_fit_has_the_strict_tests_and_intervals_of_its_source():
    fit = FITS["ols"](cluster="g")
    derived = ht.derive(fit, {"p": "a", "q": "a + b"})
    own, source = (
        ht.test(one, text, bootstrap=199)
        for one, text in [(derived, "p >= 0, q >= 0"), (fit, "a >= 0, a + b >= 0")]
    )
    assert own.one_sided.pvalue == source.one_sided.pvalue
    assert own.all_strict.pvalue == source.all_strict.pvalue
    np.testing.assert_allclose(own.each, source.each, atol=1e-6)
    np.testing.assert_allclose(
        derived.estimate("q", bootstrap=199).interval,
        fit.estimate("a + b", bootstrap=199).interval,
        atol=1e-6,
    )


def test_the_score_bootstrap_of_least_squares_is_the_wild_bootstrap():
    fit = FITS["ols"](cluster="g")
    assert (
        ht.test(fit, "a = 0", bootstrap=199, scheme="score").pvalue
        == ht.test(fit, "a = 0", bootstrap=199).pvalue
    )


def test_a_stack_of_one_fit_and_another_has_that_fits_pvalue():
    fit = FITS["ols"](cluster="g")
    both = ht.stack({"one": fit, "two": ht.ols("w ~ a", DATA, cluster="g")})
    stacked, alone = ht.test(both, "one.a = 0", bootstrap=999), ht.test(fit, "a = 0", bootstrap=999)
    assert stacked.pvalue == pytest.approx(alone.pvalue, abs=4 * alone["f"].pvalue_error)


def test_each_keeps_its_level_with_two_treated_clusters():
    rejections = 0
    for seed in range(100):
        result = ht.test(ht.ols("y ~ D", panel(seed, 40, 5, 2), cluster="g"), "D = 0", bootstrap=99)
        row = result.each.iloc[0]
        assert row["adjusted"] == result.pvalue
        assert result.reject or row["lower"] <= 0 <= row["upper"]
        rejections += result.reject
    assert rejections <= stats.binom.ppf(0.99, 100, 0.05)


def test_a_false_restriction_does_not_change_the_pvalue_of_a_true_one():
    fit = FITS["ols"](cluster="g")
    near, far = (ht.test(fit, f"a = {value}, b = 0", bootstrap=199).each for value in (2, 200))
    assert near["adjusted"].iloc[1] == far["adjusted"].iloc[1] == ht.test(fit, "b = 0", bootstrap=199).pvalue


def test_the_interval_of_one_restriction_inverts_its_bootstrap_test():
    fit = ht.ols("y ~ D", panel(treated=6), cluster="g")
    row = ht.test(fit, "D = 0", bootstrap=199).each.iloc[0]
    for end, outwards in ((row["lower"], -1e-3), (row["upper"], 1e-3)):
        assert ht.test(fit, f"D = {end + outwards}", bootstrap=199).reject
        assert not ht.test(fit, f"D = {end - outwards}", bootstrap=199).reject


@pytest.mark.parametrize("estimate", [0.17, 0.185, 0.195, 0.2, 0.3])
def test_an_interval_excludes_zero_only_if_a_narrow_null_is_rejected(estimate):
    row = ht.test(ht.estimates({"d": estimate}, [[0.01]]), "abs(d) <= 0.01").each.iloc[0]
    pvalue = stats.norm.sf((estimate - 0.01) / 0.1) + stats.norm.sf((estimate + 0.01) / 0.1)
    assert row["adjusted"] == pytest.approx(pvalue)
    assert (row["lower"] > 0) == (pvalue <= 0.05)


def test_a_negative_critical_value_gives_an_end_below_the_estimate():
    fit, hypothesis = FITS["ols"](), "exp(a) >= 1.5"
    rows = [
        ht.test(fit, hypothesis, alpha=0.49, bootstrap=19, seed=seed).each.iloc[0] for seed in range(4, 8)
    ]
    assert all(abs(row["upper"] - row["deviation"]) < row["std_error"] for row in rows)
    assert any(row["upper"] < row["deviation"] for row in rows)


def test_a_diagonal_matrix_has_the_bootstrap_of_its_inequalities():
    fit = FITS["logit"](cluster="g")
    matrix, signs = (ht.test(fit, text, bootstrap=39) for text in ("nsd([[a, 0], [0, b]])", "a <= 0, b <= 0"))
    assert matrix.pvalue == signs.pvalue
    assert matrix.one_sided.pvalue == signs.one_sided.pvalue
    assert matrix.all_strict is not None


@pytest.mark.parametrize(
    "hypothesis", ["nsd([[p, q], [q, r]])", "psd([[0.01, p], [p, 0.01]]), q = 0, r >= 0"]
)
def test_a_matrix_of_derived_estimates_is_bootstrapped_on_its_source(hypothesis):
    fit = ht.ols("y ~ a + b + z", DATA, cluster="g")
    derived = ht.derive(fit, {"p": "a", "q": "b", "r": "z"})
    on_source = hypothesis.replace("[p", "[a").replace("p]", "a]").translate(str.maketrans("qr", "bz"))
    own = ht.test(derived, hypothesis, bootstrap=39)
    assert own["wald"].pvalue == ht.test(fit, on_source, bootstrap=39)["wald"].pvalue


@pytest.mark.parametrize("cov", [{}, {"cov_type": "HC0"}])
def test_a_model_that_cannot_simulate_says_so(cov):
    counts = DATA.assign(n=np.random.default_rng(0).negative_binomial(2, 0.4, len(DATA)))
    fit = smf.negativebinomial("n ~ a", counts).fit(disp=0, **cov)
    with pytest.raises(ArgumentError, match="Samples cannot be drawn") as refusal:
        ht.inverse_power(fit, "a = 0", method="simulated")
    assert "simulate=" not in str(refusal.value)
    assert "classical" not in str(refusal.value)
