"""What clusters cannot measure, and what results say about the covariance that they use."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hyptest as ht

LONE = "rests on a single cluster"


def panel():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(240, 6)), columns=["x", "v", "z1", "z2", "z3", "z4"])
    data = data.assign(state=np.repeat(np.arange(40), 6), year=np.tile(np.arange(6), 40))
    errors = rng.normal(size=240)
    return data.assign(
        one=1.0 * ((data.state == 0) & (data.year > 2)),
        two=1.0 * ((data.state < 2) & (data.year > 2)),
        capital=1.0 * (data.state == 0),
        size=rng.uniform(1, 3, 240),
        w=data.z1 + data.z2 + errors / 2 + rng.normal(size=240),
        y=0.3 * data.x + 0.4 * data.v + errors,
    )


DATA = panel()


def words(shown):
    return " ".join(str(shown).split())


def warns_of_lone_cluster(shown):
    return any(LONE in note for note in shown.notes)


@pytest.mark.parametrize("cov", ["cluster", "CR2", "CR3"])
@pytest.mark.parametrize("effects", ["| state + year", "+ C(state) + C(year)"])
def test_one_treated_cluster_has_a_caveat_and_two_have_none(cov, effects):
    fit = ht.ols(f"y ~ x + one {effects}", DATA, cov=cov, cluster="state", weights="size")
    assert f"for one: the estimate {LONE}" in words(fit)
    assert f"for one: the estimate {LONE}" in words(ht.coefficient_table(fit))
    assert warns_of_lone_cluster(ht.test(fit, "one = 0"))
    assert LONE in words(fit.estimate("2 * one"))
    assert not warns_of_lone_cluster(ht.test(fit, "x = 0"))
    assert LONE not in words(fit.estimate("x"))
    assert not warns_of_lone_cluster(ht.ols(f"y ~ x + two {effects}", DATA, cov=cov, cluster="state"))


def test_the_caveat_reaches_instruments_glms_and_the_bootstrap():
    iv = ht.iv("y ~ one + [w ~ z1] | state + year", DATA, cluster="state")
    counts = ht.glm("np.ceil(np.exp(y)) ~ x + capital", DATA, family="poisson", cluster="state")
    ols = ht.ols("y ~ x + capital", DATA, cluster="state")
    assert warns_of_lone_cluster(ht.test(iv, "one >= 0"))
    assert warns_of_lone_cluster(ht.test(counts, "capital = 0"))
    assert warns_of_lone_cluster(ht.test(ols, "capital = 0", bootstrap=99))


def test_a_curved_null_on_derived_estimates_keeps_the_degrees_of_freedom_of_cr2():
    """x^3 + x = 0.208 is x = 0.2, whose test is Satterthwaite's."""
    fit = ht.ols("y ~ x + v", DATA, cov="CR2", cluster=DATA.state % 8)
    curved = ht.test(ht.margins(fit), "x^3 + x = 0.208")
    assert curved.pvalue == pytest.approx(ht.test(fit, "x = 0.2").pvalue, rel=1e-5)
    product = ht.test(ht.margins(fit), "x * v >= 0.3")
    assert product.statistic == pytest.approx(product["distance"].statistic)
    assert product.pvalue > product["distance"].pvalue


def test_hausman_names_the_covariance_that_it_uses():
    fits = (ht.ols(f"y ~ x + v {tail}", DATA, cov="CR2", cluster="state") for tail in ("| state", ""))
    shown = words(ht.hausman(*fits))
    assert "two estimators; standard errors: clustered by state (40 clusters) " in shown
    assert "Satterthwaite" not in shown


def test_hansen_j_needs_no_variance_of_the_exogenous_moments():
    """Partialling out exogenous regressors leaves J as it is (Frisch-Waugh-Lovell)."""
    dummies = ht.iv("y ~ x + C(state) + [w ~ z1 + z2 + z3]", DATA, cluster="state")
    absorbed = ht.iv("y ~ x + [w ~ z1 + z2 + z3] | state", DATA, cluster="state")
    assert ht.overid(dummies).statistic == pytest.approx(ht.overid(absorbed).statistic)


def test_hansen_j_says_when_it_cannot_reject():
    formula = "y ~ x + [w ~ z1 + z2 + z3 + z4]"
    assert stats.chi2(3).isf(0.05) > 6
    shown = words(ht.overid(ht.iv(formula, DATA, cluster="year")))
    assert "cannot reject whatever the data" in shown and "too often" not in shown
    with pytest.raises(ht.CovarianceError, match="3 clusters"):
        ht.overid(ht.iv(formula, DATA, cluster=DATA.year % 3))


def test_two_stage_least_squares_has_no_likelihood_ratio():
    result = ht.test(ht.iv("y ~ x + [w ~ z1]", DATA), "w * x = 0.1")
    assert result["lr"].name == "Criterion difference"
    assert "likelihood" not in str(result).lower()


def test_the_methods_cite_cr2_the_hotelling_mixture_and_the_bootstrap_interval():
    fit = ht.ols("y ~ x + v", DATA, cov="CR2", cluster="state")
    shown = words(ht.report(ht.test(fit, "x >= 0.5; v >= 0.5"), fit.estimate("x", bootstrap=99)))
    for source in ("Bell, R. M.", "Pustejovsky, J. E.", "Perlman, M. D.", "Roodman, D."):
        assert source in shown
