"""Other libraries' fits get the small-sample tests and warnings of hyptest's own fit of the same model."""

import pickle

import linearmodels as lm
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels.iv import AbsorbingLS

import hyptest as ht
from hyptest.adapters import read_foreign

pytestmark = pytest.mark.filterwarnings("ignore")


def panel(treated):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"g": np.repeat(np.arange(50), 8), "t": np.tile(np.arange(8), 50)})
    x, z, u, v = rng.normal(size=(4, 400))
    d = 1.0 * ((data.g < treated) & (data.t > 3))
    index = 1.2 * d + 0.3 * x
    return data.assign(
        x=x,
        z=z,
        d=d,
        e=z + v + 0.5 * u,
        y=index + u,
        w=rng.uniform(0.5, 2, 400),
        f=rng.integers(1, 4, 400),
        n=rng.poisson(np.exp(1 + index / 2)),
        b=np.where(d == 1, data.t != 5, rng.uniform(size=400) < 0.3).astype(float),
    )


def indexed(data):
    return data.set_index(["g", "t"])


def groups(data, **more):
    return {"cov_type": "cluster", "cov_kwds": {"groups": data.g, **more}}


CRV1, BY_G = {"vcov": {"CRV1": "g"}}, {"cluster": "g"}
BY_ENTITY = {"cov_type": "clustered", "cluster_entity": True}
TWO_WAY, WITHIN = "y ~ d + x + EntityEffects + TimeEffects", "y ~ d + x | g + t"
PAIRS = {
    "feols": lambda d: (pf.feols(WITHIN, d, **CRV1), ht.ols(WITHIN, d, **BY_G)),
    "feols, weights": lambda d: (
        pf.feols(WITHIN, d, weights="w", **CRV1),
        ht.ols(WITHIN, d, weights="w", **BY_G),
    ),
    "feols, frequencies": lambda d: (
        pf.feols(WITHIN, d, weights="f", weights_type="fweights", **CRV1),
        ht.ols(WITHIN, d.loc[d.index.repeat(d.f)].reset_index(), **BY_G),
    ),
    "feols, no data": lambda d: (pf.feols(WITHIN, d, store_data=False, **CRV1), ht.ols(WITHIN, d, **BY_G)),
    "feols, IV": lambda d: (
        pf.feols("y ~ d + x | g + t | e ~ z", d, **CRV1),
        ht.iv("y ~ d + x + [e ~ z] | g + t", d, **BY_G),
    ),
    "fepois": lambda d: (
        pf.fepois("n ~ d + x | t", d, iwls_tol=1e-12, **CRV1),
        ht.glm("n ~ d + x + C(t)", d, family="poisson", **BY_G),
    ),
    "feglm": lambda d: (
        pf.feglm("b ~ d + x", d, family="logit", iwls_tol=1e-12, **CRV1),
        ht.glm("b ~ d + x", d, family="logit", **BY_G),
    ),
    "PanelOLS": lambda d: (
        lm.PanelOLS.from_formula(TWO_WAY, indexed(d)).fit(**BY_ENTITY),
        ht.ols(WITHIN, d, **BY_G),
    ),
    "PanelOLS, intercept and weights": lambda d: (
        lm.PanelOLS.from_formula(TWO_WAY + " + 1", indexed(d), weights=indexed(d).w).fit(**BY_ENTITY),
        ht.ols(WITHIN, d, weights="w", **BY_G),
    ),
    "PooledOLS": lambda d: (
        lm.PooledOLS.from_formula("y ~ 1 + d + x", indexed(d)).fit(**BY_ENTITY),
        ht.ols("y ~ d + x", d, **BY_G),
    ),
    "AbsorbingLS": lambda d: (
        AbsorbingLS(d.y, sm.add_constant(d[["d", "x"]]), absorb=d[["g", "t"]].astype("category")).fit(
            cov_type="clustered", clusters=d.g
        ),
        ht.ols(WITHIN, d, **BY_G),
    ),
    "IV2SLS": lambda d: (
        lm.IV2SLS.from_formula("y ~ 1 + d + x + [e ~ z]", d, weights=d.w).fit(
            cov_type="clustered", clusters=d.g
        ),
        ht.iv("y ~ d + x + [e ~ z]", d, weights="w", **BY_G),
    ),
    "OLS": lambda d: (smf.ols("y ~ d + x", d).fit(**groups(d)), ht.ols("y ~ d + x", d, **BY_G)),
    "OLS, no correction": lambda d: (
        smf.ols("y ~ d + x", d).fit(**groups(d, use_correction=False)),
        ht.ols("y ~ d + x", d, **BY_G),
    ),
    "OLS, collinear": lambda d: (
        smf.ols("y ~ d + x + I(2 * x)", d).fit(**groups(d)),
        ht.ols("y ~ d + x", d, **BY_G),
    ),
    "WLS": lambda d: (
        smf.wls("y ~ d + x", d, weights=d.w).fit(**groups(d)),
        ht.ols("y ~ d + x", d, weights="w", **BY_G),
    ),
    "Poisson": lambda d: (
        smf.poisson("n ~ d + x", d).fit(disp=0, **groups(d)),
        ht.glm("n ~ d + x", d, family="poisson", **BY_G),
    ),
    "Probit, no correction": lambda d: (
        smf.probit("b ~ d + x", d).fit(disp=0, **groups(d, use_correction=False)),
        ht.glm("b ~ d + x", d, family="probit", **BY_G),
    ),
    "GLM, weights": lambda d: (
        smf.glm("n ~ d + x", d, family=sm.families.Poisson(), var_weights=d.w).fit(**groups(d)),
        ht.glm("n ~ d + x", d, family="poisson", weights="w", **BY_G),
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_three_treated_clusters_get_the_same_doubt_and_test(name):
    theirs, ours = PAIRS[name](panel(3))
    expected = ht.test(ours, "d == 0").small_sample.pvalue
    fit = pickle.loads(pickle.dumps(ht.as_fit(theirs)))
    for result in ht.test(theirs, "d == 0"), ht.test(ht.derive(fit, {"twice": "2 * d"}), "twice == 0"):
        assert result.small_sample.pvalue == pytest.approx(expected, rel=1e-3)
        assert "doubtful" in str(result)
    assert "doubtful" in str(fit)
    assert "doubtful" in str(ht.coefficient_table([theirs]))


@pytest.mark.parametrize("name", PAIRS)
def test_one_treated_cluster_gets_the_same_warning(name):
    theirs, ours = PAIRS[name](panel(1))
    for show in lambda fit: ht.test(fit, "d == 0"), ht.as_fit, lambda fit: ht.coefficient_table([fit]):
        assert "single cluster" in " ".join(str(show(ours)).split())
        assert "single cluster" in " ".join(str(show(theirs)).split())


@pytest.mark.parametrize("name", ["feols", "PanelOLS, intercept and weights", "AbsorbingLS", "IV2SLS", "WLS"])
def test_a_stack_keeps_the_doubt(name):
    data = panel(3)
    first, second = PAIRS[name](data), PAIRS[name](data.assign(y=data.y - data.d + data.z**2 / 4))
    theirs, ours = (
        ht.test(ht.stack({"a": a, "b": b}), "a.d == b.d") for a, b in zip(first, second, strict=True)
    )
    assert theirs.small_sample.pvalue == pytest.approx(ours.small_sample.pvalue, rel=1e-3)
    assert "doubtful" in str(theirs)


IV = "y ~ 1 + d + [e ~ z + x]"
TIMES = {"time_id": "t", "panel_id": "g"}
OTHERS = {
    "two ways": lambda d: pf.feols(WITHIN, d, vcov={"CRV1": "g+t"}),
    "CRV3": lambda d: pf.feols("y ~ d + x", d, vcov={"CRV3": "g"}, weights="w"),
    "HC3": lambda d: pf.feols("y ~ d + x", d, vcov="HC3"),
    "hetero": lambda d: pf.feols(WITHIN, d, vcov="hetero"),
    "DK": lambda d: pf.feols(WITHIN, d, vcov="DK", vcov_kwargs=TIMES),
    "NW in a panel": lambda d: pf.feols(WITHIN, d, vcov="NW", vcov_kwargs={**TIMES, "lag": 2}),
    "NW": lambda d: pf.feols(
        "y ~ d", d.assign(s=d.w.rank()), vcov="NW", vcov_kwargs={"time_id": "s", "lag": 3}
    ),
    "probit with effects": lambda d: pf.feglm("b ~ d + x | t", d, family="probit", **CRV1),
    "weighted fepois": lambda d: pf.fepois("n ~ d + x | g + t", d, weights="w", **CRV1),
    "RandomEffects": lambda d: lm.RandomEffects.from_formula("y ~ 1 + d + x", indexed(d)).fit(**BY_ENTITY),
    "differences": lambda d: lm.FirstDifferenceOLS.from_formula("y ~ d + x", indexed(d)).fit(**BY_ENTITY),
    "Driscoll-Kraay": lambda d: lm.PanelOLS.from_formula(TWO_WAY, indexed(d)).fit(cov_type="kernel"),
    "PanelOLS, two ways": lambda d: lm.PanelOLS.from_formula(TWO_WAY, indexed(d)).fit(
        **BY_ENTITY, cluster_time=True
    ),
    "Parzen": lambda d: lm.IV2SLS.from_formula(IV, d).fit(cov_type="kernel", kernel="parzen", bandwidth=4),
    "automatic lags": lambda d: lm.IV2SLS.from_formula(IV, d).fit(cov_type="kernel"),
    "LIML": lambda d: lm.IVLIML.from_formula(IV, d).fit(cov_type="clustered", clusters=d.g),
    "GMM": lambda d: lm.IVGMM.from_formula(IV, d).fit(cov_type="clustered", clusters=d.g),
    "corrected HAC": lambda d: smf.ols("y ~ d", d).fit(
        cov_type="HAC", cov_kwds={"maxlags": 3, "use_correction": True}
    ),
    "hac-panel": lambda d: smf.ols("y ~ d", d).fit(
        cov_type="hac-panel", cov_kwds={"maxlags": 2, "groups": d.g}
    ),
    "hac-groupsum": lambda d: smf.ols("y ~ d", d).fit(
        cov_type="hac-groupsum", cov_kwds={"maxlags": 2, "time": d.t.to_numpy()}
    ),
    "constrained": lambda d: smf.glm("n ~ d + x + z", d, family=sm.families.Poisson()).fit_constrained(
        "x + z = 0.1", **groups(d)
    ),
    "gamma": lambda d: smf.glm("I(n + 1) ~ d + x", d, family=sm.families.Gamma()).fit(**groups(d)),
    "negative binomial": lambda d: smf.negativebinomial("I(n * f) ~ d + x", d).fit(disp=0, **groups(d)),
}


@pytest.mark.parametrize("name", OTHERS)
def test_the_working_regression_reproduces_the_librarys_covariance(name):
    fit = OTHERS[name](panel(3))
    assert read_foreign(fit).why_no_working_regression == ""
    assert 0 < ht.test(fit, "d == 0").small_sample.pvalue <= 1


def test_a_fit_without_its_data_says_so():
    lean = pf.feols(WITHIN, panel(3), lean=True, **CRV1)
    for shown in ht.test(lean, "d == 0"), ht.as_fit(lean):
        assert "lean=True keeps no data" in " ".join(str(shown).split())


def test_data_that_do_not_reproduce_the_fit_are_not_used():
    fit = pf.feols(WITHIN, panel(3), **CRV1)
    fit._cluster_df = fit._cluster_df.assign(g=np.arange(400) % 50)
    assert "do not reproduce its covariance" in read_foreign(fit).why_no_working_regression
    fit._Y = fit._Y[::-1]
    assert "do not reproduce its estimates" in read_foreign(fit).why_no_working_regression


def test_a_later_change_of_covariance_does_not_reach_a_fit_that_was_read():
    theirs, ours = PAIRS["feols"](panel(3))
    fit = ht.as_fit(theirs)
    theirs.vcov({"CRV1": "t"})
    assert ht.test(fit, "d == 0").small_sample.pvalue == pytest.approx(
        ht.test(ours, "d == 0").small_sample.pvalue
    )
