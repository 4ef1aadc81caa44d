"""restrict, derive and as_fit, against substitution and closed forms."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hyptest as ht

DATA = pd.read_csv(Path(__file__).parents[1] / "data" / "grunfeld.csv")
FORMULA = "invest ~ value + capital"
SUBSTITUTED = "invest ~ I(value + capital)"


@pytest.mark.parametrize("options", [{}, {"cov": "HC1"}, {"cluster": "firm"}])
def test_restriction_equals_substitution_and_given(options):
    fit = ht.ols(FORMULA, DATA, **options)
    restricted = pickle.loads(pickle.dumps(ht.restrict(fit, "value = capital")))
    substituted = ht.ols(SUBSTITUTED, DATA, **options)
    assert_allclose(restricted.to_frame().iloc[:2], substituted.to_frame(), rtol=1e-7)
    assert_allclose(restricted.estimate("2 * value").std_error, 2 * substituted.std_errors.iloc[1])
    on_restricted = ht.test(restricted, "value = 0.13", bootstrap=49)
    assert on_restricted.pvalue == ht.test(fit, "value = 0.13", given="value = capital", bootstrap=49).pvalue


def test_a_restricted_fit_says_what_it_imposes():
    restricted = ht.restrict(ht.restrict(ht.ols(FORMULA, DATA), "value = 0.1"), "Intercept = 0")
    for shown in (restricted, ht.coefficient_table([restricted]), ht.derive(restricted, {"v": "2 * value"})):
        text = " ".join(str(shown).split())
        text = text.replace("==", "=").replace("b[", "").replace("]", "")
        assert "(fixed)" in text and "value = 0.1" in text and "Intercept = 0" in text
    by_hand = ht.ols("I(invest - 0.1 * value) ~ 0 + capital", DATA).resid
    expected = 1 - (by_hand**2).mean() / DATA.invest.var(ddof=0)
    assert restricted.__maketables_stat__("r2") == pytest.approx(expected)


def test_restrict_refuses_inequalities():
    with pytest.raises(ht.HypothesisError, match=r"r\.restricted"):
        ht.restrict(ht.ols(FORMULA, DATA), "value >= capital")


def test_derived_quantities_keep_the_law_and_the_caveats():
    fit = ht.ols(FORMULA, DATA, cluster="firm")
    derived = pickle.loads(pickle.dumps(ht.derive(fit, {"gap": "value - capital"})))
    assert_allclose(ht.test(derived, "gap = 0").pvalue, ht.test(fit, "value = capital")["f"].pvalue)
    (doubt,) = set(fit.notes) - set(derived.notes)  # It names the fit's own coefficients.
    assert all("few clusters inform" in text for text in (doubt, " ".join(derived.notes)))


def test_ratio_of_another_librarys_fit():
    """R's car::deltaMethod."""
    fit = smf.ols(FORMULA, DATA).fit()
    assert_allclose(ht.as_fit(fit).estimate("value / capital").std_error, 0.069247447025947)
    assert_allclose(ht.derive(fit, {"q": "value / capital"}).std_errors, 0.069247447025947)


def test_restricting_derived_quantities_equals_deriving_from_the_restricted():
    fit, names = ht.ols(FORMULA, DATA), {"sum": "value + capital", "gap": "value - capital"}
    first = ht.restrict(ht.derive(fit, names), "gap = 0")
    assert_allclose(first.params["sum"], 2 * ht.ols(SUBSTITUTED, DATA).params.iloc[1])


def test_dependent_quantities_are_not_tested_together():
    derived = ht.derive(ht.ols(FORMULA, DATA), {"a": "value / capital", "b": "capital / value", "c": "value"})
    assert any("at most 2 restrictions" in note for note in derived.notes)
    for hypothesis in ("a = 1, b = 1", "a = 1, b = 1, c = 0"):
        with pytest.raises(ht.CovarianceError, match="cannot be tested"):
            ht.test(derived, hypothesis)


def test_only_estimable_functions_are_derived():
    fit = smf.ols(f"{FORMULA} + twice", DATA.assign(twice=2 * DATA.value)).fit()
    assert_allclose(ht.derive(fit, {"b": "value + 2 * twice"}).params, ht.ols(FORMULA, DATA).params["value"])
    with pytest.raises(ht.HyptestError, match="estimable"):
        ht.derive(fit, {"b": "value"})


@pytest.mark.parametrize("expressions", ["value", {}, {"a": 1}, {"a": "log(-value)"}])
def test_bad_expressions(expressions):
    with pytest.raises(ht.HyptestError, match=r"dict of names|undefined"):
        ht.derive(ht.ols(FORMULA, DATA), expressions)


def test_restricted_given_estimates_are_the_weighted_mean():
    fit = ht.restrict(ht.estimates({"a": 1, "b": 2}, np.diag([1.0, 3.0])), "a = b")
    assert_allclose([fit.params["a"], fit.cov.loc["a", "a"]], [1.25, 0.75])
