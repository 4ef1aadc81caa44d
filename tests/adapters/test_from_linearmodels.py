"""Expected values are linearmodels' own."""

import linearmodels as lm
import numpy as np
import pandas as pd
import pytest
from foreign_data import assert_same_pvalues, panel, wald_pvalue
from linearmodels.iv import AbsorbingLS

import hyptest as ht
from hyptest.errors import CovarianceError, HypothesisError, HyptestWarning

pytestmark = pytest.mark.filterwarnings("ignore::linearmodels.panel.utility.AbsorbingEffectWarning")

DATA = panel()
PANEL = DATA.set_index(["firm", "year"])
FIRMS = DATA[["firm"]].astype("category")
IV, POOLED, WITHIN = "y ~ 1 + x + [v ~ z + w]", "y ~ 1 + x + z", "y ~ 1 + x + z + EntityEffects"
SUR = {"a": "y ~ 1 + x + g", "b_c": "positive ~ 1 + np.log(w) + z"}
SIMULTANEOUS = {"a": IV, "b": "positive ~ 1 + z + [v ~ x + w]"}
BY_FIRM = {"cov_type": "clustered", "clusters": DATA.firm.to_numpy()}

FITS = {
    "2SLS": (lambda: lm.IV2SLS.from_formula(IV, DATA), {"cov_type": "unadjusted"}),
    "arrays": (lambda: lm.IV2SLS(DATA.y.to_numpy(), DATA[["x", "z"]].to_numpy(), None, None), {}),
    "LIML": (lambda: lm.IVLIML.from_formula(IV, DATA), BY_FIRM),
    "GMM": (lambda: lm.IVGMM.from_formula(IV, DATA), {"cov_type": "kernel"}),
    "absorbing": (lambda: AbsorbingLS(DATA.y, DATA[["x", "z"]], absorb=FIRMS), {}),
    "within": (lambda: lm.PanelOLS.from_formula(WITHIN, PANEL), {"cov_type": "kernel"}),
    "pooled": (
        lambda: lm.PooledOLS.from_formula(POOLED, PANEL),
        {"cov_type": "clustered", "cluster_time": True},
    ),
    "between": (lambda: lm.BetweenOLS.from_formula(POOLED, PANEL), {}),
    "differences": (lambda: lm.FirstDifferenceOLS.from_formula("y ~ x + z", PANEL), {"cov_type": "robust"}),
    "random": (lambda: lm.RandomEffects.from_formula(POOLED, PANEL), {}),
    "Fama-MacBeth": (lambda: lm.FamaMacBeth.from_formula(POOLED, PANEL), {}),
    "SUR": (lambda: lm.SUR.from_formula(SUR, DATA), BY_FIRM),
    "3SLS": (lambda: lm.IV3SLS.from_formula(SIMULTANEOUS, DATA), {"cov_type": "unadjusted"}),
    "system GMM": (lambda: lm.IVSystemGMM.from_formula(SIMULTANEOUS, DATA), {}),
}


@pytest.mark.parametrize("debiased", [False, True])
@pytest.mark.parametrize("kind", FITS)
def test_single_and_joint_restrictions_reproduce_the_fits_own_tests(kind, debiased):
    model, options = FITS[kind]
    fit = model().fit(debiased=debiased, **options)
    assert_same_pvalues(fit, fit.pvalues[-2:])
    names = fit.params.index[-2:]
    result = ht.test(fit, [f"`{name}` == 0" for name in names])
    assert ("f" in result) == debiased
    expected = fit.params[names] @ np.linalg.solve(fit.cov.loc[names, names], fit.params[names])
    if hasattr(fit, "wald_test"):
        expected = fit.wald_test(np.eye(len(fit.params))[-2:], np.zeros(2)).stat
    assert result["wald"].statistic == pytest.approx(expected)


def test_a_system_answers_to_both_kinds_of_name():
    fit = lm.SUR.from_formula(SUR, DATA).fit()
    for name in ("b_c_np.log(w)", "b_c.np.log(w)", "b_c.b_w", "b_c.beta1", "b_w"):
        assert wald_pvalue(fit, f"{name} == 0") == pytest.approx(fit.pvalues["b_c_np.log(w)"])
    assert wald_pvalue(fit, "a.g == 0") == pytest.approx(wald_pvalue(fit, "a_g[T.b] == a.g[T.c] == 0"))


def test_a_systems_own_constraints_are_taken_as_given():
    model = lm.SUR.from_formula(SUR, DATA)
    model.add_constraints(pd.DataFrame([{"a_x": 1.0, "b_c_z": -1.0}], columns=model.param_names).fillna(0.0))
    fit = model.fit()
    assert wald_pvalue(fit, "a.x == b_c.z == 0") == pytest.approx(fit.pvalues["a_x"])


@pytest.mark.parametrize(
    "model",
    [
        lambda: lm.PanelOLS.from_formula("y ~ x + size + z + EntityEffects", PANEL, drop_absorbed=True),
        lambda: AbsorbingLS(DATA.y, DATA[["x", "size", "z"]], absorb=FIRMS, drop_absorbed=True),
    ],
)
def test_an_absorbed_regressor_is_named_and_the_others_keep_their_numbers(model):
    fit = model().fit()
    assert wald_pvalue(fit, "beta3 == 0") == pytest.approx(fit.pvalues["z"])
    for name in ("size", "b_size", "beta2"):
        with pytest.raises(HypothesisError, match="size cannot be tested: it was absorbed"):
            ht.test(fit, f"{name} == 0")


def test_an_absorbed_factor_is_named():
    model = lm.PanelOLS.from_formula("y ~ 1 + C(size) + z + EntityEffects", PANEL, drop_absorbed=True)
    fit = model.fit()
    assert_same_pvalues(fit, fit.pvalues[["z"]])
    with pytest.raises(HypothesisError, match="absorbed"):
        ht.test(fit, "C(size) == 0")


def test_clusters_limit_the_rank():
    fit = lm.PooledOLS.from_formula(POOLED, PANEL).fit(cov_type="clustered", clusters=PANEL.binary)
    with pytest.raises(CovarianceError, match="2 clusters"):
        ht.test(fit, "x == 0, z == 0")


def test_hausman_doubts_a_robust_efficient_fit():
    within = lm.PanelOLS.from_formula(WITHIN, PANEL).fit()
    random = lm.RandomEffects.from_formula(POOLED, PANEL).fit(cov_type="robust")
    with pytest.warns(HyptestWarning) as caught:
        ht.hausman(within, random)
    assert any("robust, or of unknown kind" in str(warning.message) for warning in caught)
