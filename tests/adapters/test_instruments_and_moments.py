"""Weak instruments, J tests and Nickell's bias in other libraries' fits.

The expected figures are each library's own, or those of hyptest's fit of the same model.
"""

import linearmodels as lm
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.formula.api as smf
from linearmodels.iv import AbsorbingLS
from statsmodels.sandbox.regression import gmm

import hyptest as ht

pytestmark = pytest.mark.filterwarnings("ignore")
QUIET = {"optim_args": {"disp": 0}}


def sample(strength):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(500, 7)), columns=["z1", "z2", "z3", "x", "u", "v", "s"])
    data = data.assign(one=1.0, g=np.arange(500) % 40, w=strength * (data.z1 + data.z2) + data.u + data.v)
    return data.assign(y=data.w + data.x + 3 * data.u, q=data.w + data.s + data.z3)


WEAK, STRONG = sample(0.0), sample(1.0)
IV, OWN = "y ~ 1 + x + [w ~ z1 + z2]", "y ~ x + [w ~ z1 + z2]"
SYSTEM = {"a": IV, "b": "q ~ 1 + z3 + [w ~ z1 + z2]"}


def arrays(data):
    return data.y, data[["one", "x", "w"]], data[["one", "x", "z1", "z2"]]


SINGLE = {
    "IV2SLS": (lambda d: lm.IV2SLS.from_formula(IV, d).fit(), {"cov": "HC0"}),
    "IVLIML": (lambda d: lm.IVLIML.from_formula(IV, d).fit(cov_type="unadjusted"), {}),
    "IVGMM": (
        lambda d: lm.IVGMM.from_formula(IV, d).fit(cov_type="clustered", clusters=d.g),
        {"cluster": "g"},
    ),
    "IVGMMCUE": (lambda d: lm.IVGMMCUE.from_formula(IV, d).fit(debiased=True), {"cov": "HC1"}),
    "pyfixest": (lambda d: pf.feols("y ~ x | w ~ z1 + z2", d, vcov={"CRV1": "g"}), {"cluster": "g"}),
    "statsmodels IV2SLS": (lambda d: gmm.IV2SLS(*arrays(d)).fit(), {}),
    "statsmodels IVGMM": (lambda d: gmm.LinearIVGMM(*arrays(d)).fit(**QUIET), {"cov": "HC0"}),
}


@pytest.mark.parametrize("name", SINGLE)
def test_weak_instruments_are_noticed_as_in_iv(name):
    fit, options = SINGLE[name]
    ours, theirs = ht.iv(OWN, WEAK, **options), ht.as_fit(fit(WEAK))
    pd.testing.assert_frame_equal(theirs.first_stage, ours.first_stage)
    result = ht.test(fit(WEAK), "w == 0")
    assert "instruments are weak" in " ".join(result.notes)
    assert result.anderson_rubin.pvalue == pytest.approx(ht.test(ours, "w == 0").anderson_rubin.pvalue)
    assert "weak" not in " ".join(ht.as_fit(fit(STRONG)).notes)


def test_two_endogenous_regressors_have_the_conditional_f():
    data = STRONG.assign(w2=STRONG.w + STRONG.s)
    theirs = ht.as_fit(lm.IV2SLS.from_formula("y ~ 1 + [w + w2 ~ z1 + z2]", data).fit())
    pd.testing.assert_frame_equal(
        theirs.first_stage, ht.iv("y ~ [w + w2 ~ z1 + z2]", data, cov="HC0").first_stage
    )
    assert "weak" in " ".join(theirs.notes)


@pytest.mark.parametrize("kind", [lm.IV3SLS, lm.IVSystemGMM])
def test_weak_instruments_are_noticed_in_a_system(kind):
    weak = ht.as_fit(kind.from_formula(SYSTEM, WEAK).fit())
    assert "weak" in " ".join(weak.notes)
    assert list(weak.first_stage.index) == ["a_w", "b_w"]
    assert "weak" not in " ".join(ht.as_fit(kind.from_formula(SYSTEM, STRONG).fit()).notes)


def test_a_lean_fit_is_judged_by_the_first_stage_that_it_kept():
    assert "weak" in " ".join(ht.as_fit(pf.feols("y ~ x | w ~ z1 + z2", WEAK, lean=True)).notes)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: lm.IVGMM.from_formula(IV, STRONG).fit(),
        lambda: lm.IVGMMCUE.from_formula(IV, STRONG).fit(),
        lambda: lm.IVSystemGMM.from_formula(SYSTEM, STRONG).fit(),
    ],
)
def test_j_is_that_of_linearmodels(fit):
    fit = fit()
    assert ht.overid(fit).statistic == pytest.approx(fit.j_stat.stat)
    assert ht.overid(fit).pvalue == pytest.approx(fit.j_stat.pval)


def test_two_stage_least_squares_has_sargan_or_hansen():
    classical = lm.IV2SLS.from_formula(IV, STRONG).fit(cov_type="unadjusted")
    assert ht.overid(classical).statistic == pytest.approx(classical.sargan.stat)
    assert ht.overid(gmm.IV2SLS(*arrays(STRONG)).fit()).statistic == pytest.approx(classical.sargan.stat)
    robust = pf.feols("y ~ x | w ~ z1 + z2", STRONG, vcov="hetero")
    assert ht.overid(robust).statistic == pytest.approx(lm.IVGMM.from_formula(IV, STRONG).fit().j_stat.stat)


def test_three_stage_least_squares_has_the_j_of_system_gmm():
    expected = lm.IVSystemGMM.from_formula(SYSTEM, STRONG).fit().j_stat
    assert ht.overid(lm.IV3SLS.from_formula(SYSTEM, STRONG).fit()).pvalue == pytest.approx(expected.pval)


def test_an_inefficient_weight_matrix_does_not_give_the_j():
    efficient = lm.IVGMM.from_formula(IV, STRONG).fit().j_stat.stat
    one_step = lm.IVGMM.from_formula(IV, STRONG).fit(iter_limit=1)
    assert one_step.j_stat.stat > 5 * efficient
    assert ht.overid(one_step).statistic == pytest.approx(efficient)
    assert ht.overid(gmm.LinearIVGMM(*arrays(STRONG)).fit(maxiter=1, **QUIET)).statistic == pytest.approx(
        efficient, rel=0.02
    )
    by_cluster = lm.IVGMM.from_formula(IV, STRONG, weight_type="clustered", clusters=STRONG.g).fit()
    unclustered_weights = lm.IVGMM.from_formula(IV, STRONG).fit(cov_type="clustered", clusters=STRONG.g)
    assert ht.overid(unclustered_weights).statistic == pytest.approx(by_cluster.j_stat.stat)


def test_an_exactly_identified_fit_has_no_j():
    with pytest.raises(ht.ArgumentError, match="exactly identified"):
        ht.overid(lm.IVGMM.from_formula("y ~ 1 + [w ~ z1]", STRONG).fit())


class Euler(gmm.GMM):
    def momcond(self, params):
        growth, gross_return = self.exog.T
        return self.instrument * (params[0] * gross_return * growth ** -params[1] - 1)[:, None]


@pytest.mark.parametrize("options", [{"maxiter": 2}, {}, {"weights_method": "hac", "wargs": {"maxlag": 3}}])
def test_an_euler_equation_shows_its_j(options):
    growth = np.exp(0.02 + 0.02 * (STRONG.z1 + STRONG.u))
    gross_return = growth**2 * np.exp(0.03 + 0.05 * STRONG.v + 0.008 * STRONG.z2)
    data = np.zeros(500), np.column_stack([growth, gross_return]), STRONG[["one", "z1", "z2"]].to_numpy()
    fit = Euler(*data, k_moms=3, k_params=2).fit(np.array([1.0, 1.0]), **options, **QUIET)
    statistic, pvalue, _ = fit.jtest()
    assert (ht.overid(fit).statistic, ht.overid(fit).pvalue) == pytest.approx((statistic, pvalue))
    assert "Hansen" in str(ht.coefficient_table([fit]))


@pytest.mark.parametrize("kind", [lm.TradedFactorModel, lm.LinearFactorModel, lm.LinearFactorModelGMM])
def test_a_factor_model_has_its_j(kind):
    factor = STRONG[["x"]] + 0.5
    returns = STRONG[["u", "v", "s"]] + factor.to_numpy() * [0.5, 1.0, 1.5] + 0.1
    fit = kind(returns, factor).fit(**({"disp": 0} if kind is lm.LinearFactorModelGMM else {}))
    assert ht.overid(fit).pvalue == pytest.approx(fit.j_statistic.pval)
    assert ht.test(fit, "lambda_x == 0").statistic == pytest.approx(fit.risk_premia_tstats["x"] ** 2)


def dynamic_panel():
    rng = np.random.default_rng(2)
    y = rng.normal(size=(100, 1)) + rng.normal(size=(100, 6))
    for period in range(1, 6):
        y[:, period] += 0.5 * y[:, period - 1]
    index = pd.MultiIndex.from_product([range(100), range(2001, 2006)], names=["firm", "year"])
    data = pd.DataFrame(
        {"y": y[:, 1:].ravel(), "before": y[:, :-1].ravel(), "x": rng.normal(size=500)}, index
    )
    return data.sample(frac=1, random_state=0)


WITHIN = {
    "pyfixest": lambda d, x: pf.feols(f"y ~ {x} | firm + year", d.reset_index()),
    "pyfixest, a function": lambda d, x: pf.feols(
        f"y ~ np.log({x}) | firm", d.assign(**{x: np.exp(d[x])}).reset_index()
    ),
    "PanelOLS": lambda d, x: lm.PanelOLS.from_formula(f"y ~ {x} + EntityEffects", d).fit(),
    "RandomEffects": lambda d, x: lm.RandomEffects.from_formula(f"y ~ 1 + {x}", d).fit(),
    "AbsorbingLS": lambda d, x: AbsorbingLS(
        d.y.to_numpy(), d[[x]].reset_index(drop=True), absorb=d.index.to_frame(index=False).astype("category")
    ).fit(),
    "statsmodels": lambda d, x: smf.ols(f"y ~ {x} + C(firm)", d.reset_index()).fit(),
}


@pytest.mark.parametrize("name", WITHIN)
def test_a_lagged_response_with_unit_effects_has_a_caveat(name):
    assert "lagged response" in " ".join(ht.as_fit(WITHIN[name](dynamic_panel(), "before")).notes)
    assert "lagged response" not in " ".join(ht.as_fit(WITHIN[name](dynamic_panel(), "x")).notes)
