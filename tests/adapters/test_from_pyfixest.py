"""Expected values are pyfixest's own."""

import numpy as np
import pyfixest as pf
import pytest
from foreign_data import assert_same_pvalues, panel, wald_pvalue

import hyptest as ht
from hyptest.errors import ArgumentError, CovarianceError, DataError, HypothesisError

pytestmark = pytest.mark.filterwarnings("ignore:::pyfixest")

DATA = panel()
FITS = {
    "iid": lambda: pf.feols("y ~ w + z | firm", DATA, vcov="iid"),
    "hetero": lambda: pf.feols("y ~ w + z", DATA, vcov="HC3", weights="times"),
    "clustered": lambda: pf.feols("y ~ w + i(g) | firm", DATA, vcov={"CRV1": "firm"}, lean=True),
    "two-way": lambda: pf.feols("y ~ w + z", DATA, vcov={"CRV1": "firm+year"}),
    "iv": lambda: pf.feols("y ~ x | firm | v ~ z + w", DATA, vcov="hetero"),
    "poisson": lambda: pf.fepois("count ~ w + z | year", DATA, vcov={"CRV1": "firm"}),
    "logit": lambda: pf.feglm("binary ~ w + z", DATA, family="logit"),
    "probit": lambda: pf.feglm("binary ~ w + z | year", DATA, family="probit"),
    "gaussian": lambda: pf.feglm("y ~ w + z", DATA, family="gaussian"),
}


@pytest.mark.parametrize("kind", FITS)
def test_single_and_joint_restrictions_reproduce_the_fits_own_tests(kind):
    fit = FITS[kind]()
    assert_same_pvalues(fit, fit.pvalue())
    before = dict(vars(fit))
    result = ht.test(fit, "all(`*`) == 0")
    assert vars(fit).keys() == before.keys()
    assert all(vars(fit)[name] is value for name, value in before.items())
    expected = fit.wald_test(np.eye(len(fit.coef())), distribution="chi2")
    assert result["wald"].statistic == pytest.approx(expected["statistic"])


def test_a_clustered_f_test_is_the_fits_own():
    fit = FITS["clustered"]()
    assert wald_pvalue(fit, "w == 0, g == 0") == pytest.approx(fit.wald_test()["pvalue"])


def test_names_of_levels():
    fit = pf.feols("y ~ i(g) + i(choice, z, ref=1) + C(year)", DATA)
    assert wald_pvalue(fit, "g::b == 0") == pytest.approx(fit.pvalue()["g::b"])
    assert wald_pvalue(fit, "choice:z == 0") == pytest.approx(
        wald_pvalue(fit, "choice::0:z == choice::2:z == 0")
    )
    for name in ("g::a", "choice::1:z", "C(year)[T.0]"):
        with pytest.raises(HypothesisError, match="is the reference level"):
            ht.test(fit, f"{name} == 0")


@pytest.mark.parametrize("method", [pf.feols, pf.fepois])
def test_dropped_regressors_are_named_and_the_others_keep_their_numbers(method):
    fit = method("count ~ x + double + size + z | firm", DATA)
    assert wald_pvalue(fit, "beta4 == 0") == pytest.approx(fit.pvalue()["z"])
    for name in ("double", "size"):
        with pytest.raises(HypothesisError, match=f"{name} cannot be tested: it was collinear"):
            ht.test(fit, f"z == {name}")


def test_refusals():
    with pytest.raises(ArgumentError, match="holds 2 fits.*fetch_model"):
        ht.test(pf.feols("y + v ~ x", DATA), "x == 0")
    with pytest.raises(CovarianceError, match="2 clusters"):
        ht.test(pf.feols("y ~ x + z", DATA, vcov={"CRV1": "binary"}), "x == z == 0")
    with pytest.raises(DataError, match="Separation: sure"):
        ht.test(pf.feglm("binary ~ x + sure | year", DATA, family="logit"), "x == 0")
