import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from linearmodels import IV2SLS

import hyptest as ht

FORMULA = "y ~ x + [w ~ z1 + z2]"


def weighted_panel():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(240, 4)), columns=["x", "z1", "z2", "shared"])
    data = data.assign(firm=np.repeat(np.arange(20), 12), year=np.tile(np.arange(12), 20))
    data["size"] = rng.uniform(0.2, 5, len(data))
    data["w"] = data.z1 + 0.5 * data.z2 + data.shared + rng.normal(size=len(data))
    errors = (data.shared + rng.normal(size=len(data))) / np.sqrt(data["size"])
    return data.assign(y=1 + data.x + 0.5 * data.w + 0.1 * data.firm + errors)


DATA = weighted_panel()


def test_agrees_with_linearmodels():
    theirs = IV2SLS.from_formula("y ~ 1 + x + [w ~ z1 + z2]", DATA, weights=DATA["size"])
    theirs = theirs.fit(cov_type="unadjusted", debiased=True)
    fit = ht.iv(FORMULA, DATA, weights="size")
    assert fit.params.to_dict() == pytest.approx(theirs.params.to_dict(), rel=1e-10)
    assert fit.std_errors.to_dict() == pytest.approx(theirs.std_errors.to_dict(), rel=1e-10)
    np.testing.assert_allclose(fit.resid, theirs.resids, atol=1e-10)
    assert "Weighted two-stage least squares" in str(fit)


@pytest.mark.parametrize(
    ("ours", "vcov"), [({}, "iid"), ({"cov": "HC1"}, "hetero"), ({"cluster": "firm"}, {"CRV1": "firm"})]
)
def test_with_absorbed_effects_agrees_with_pyfixest(ours, vcov):
    theirs = pf.feols("y ~ x | firm + year | w ~ z1 + z2", DATA, weights="size", vcov=vcov)
    fit = ht.iv(f"{FORMULA} | firm + year", DATA, weights="size", **ours)
    assert fit.params.to_dict() == pytest.approx(theirs.coef().to_dict(), rel=1e-6)
    assert fit.std_errors.to_dict() == pytest.approx(theirs.se().to_dict(), rel=1e-6)


def test_first_stage_and_anderson_rubin_are_weighted_f_tests():
    """Expected values: statsmodels' WLS."""

    def excluded(response):
        fit = smf.wls(f"{response} ~ x + z1 + z2", DATA, weights=DATA["size"]).fit(cov_type="HC1", use_t=True)
        return fit.f_test("z1 = 0, z2 = 0")

    fit = ht.iv(FORMULA, DATA, weights="size", cov="HC1")
    assert fit.first_stage["F"].item() == pytest.approx(excluded("w").fvalue, rel=1e-9)
    anderson_rubin = ht.test(fit, "w = 0.4").anderson_rubin
    assert anderson_rubin.pvalue == pytest.approx(float(excluded("I(y - 0.4 * w)").pvalue), rel=1e-9)


def test_sargan_is_n_times_the_weighted_r_squared():
    fit = ht.iv(FORMULA, DATA, weights="size")
    auxiliary = smf.wls("e ~ x + z1 + z2", DATA.assign(e=fit.resid), weights=DATA["size"]).fit()
    assert ht.overid(fit).statistic == pytest.approx(len(DATA) * auxiliary.rsquared, rel=1e-8)


@pytest.mark.parametrize("options", [{}, {"cov": "HC2"}])
def test_absorbed_effects_give_the_dummy_models_tests_and_bootstrap(options):
    absorbed = ht.iv(f"{FORMULA} | firm", DATA, weights="size", **options)
    dummies = ht.iv(f"{FORMULA} + C(firm)", DATA, weights="size", **options)
    for draws in (None, 99):
        ours, expected = (ht.test(fit, "w >= 0.55, x <= 1", bootstrap=draws) for fit in (absorbed, dummies))
        assert ours.pvalue == pytest.approx(expected.pvalue, rel=1e-7)
    np.testing.assert_allclose(absorbed.predict(DATA.head()), dummies.predict(DATA.head()), rtol=1e-7)


def test_hausman_is_the_weighted_regression_form():
    """Expected value: statsmodels' WLS with the first-stage residual added."""
    residual = smf.wls("w ~ x + z1 + z2", DATA, weights=DATA["size"]).fit().resid
    augmented = smf.wls("y ~ x + w + v", DATA.assign(v=residual), weights=DATA["size"])
    expected = augmented.fit(cov_type="HC1", use_t=True).pvalues["v"]
    iv = ht.iv(FORMULA, DATA, weights="size", cov="HC1")
    ols = ht.ols("y ~ x + w", DATA, weights="size", cov="HC1")
    assert ht.hausman(iv, ols).pvalue == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("weights", [None, "1 / size"])
def test_a_common_variance_needs_the_same_weights(weights):
    iv, ols = ht.iv(FORMULA, DATA, weights="size"), ht.ols("y ~ x + w", DATA, weights=weights)
    with pytest.raises(ht.ArgumentError, match="not weighted alike"):
        ht.hausman(iv, ols, common_variance=True)


def test_weights_must_be_positive():
    with pytest.raises(ht.DataError, match="zero or negative"):
        ht.iv(FORMULA, DATA, weights="x")
