"""Levels reach the language from every kind of fit. Expected values are the hypotheses written out."""

import numpy as np
import pandas as pd
import pytest

import hyptest as ht
from hyptest.adapters.names import namespace_from_names, with_reference_levels
from hyptest.errors import HypothesisError
from hyptest.language import bind

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(120, 3)), columns=["y", "z", "x"]).assign(
    t=np.tile([-2, -1, 0, 3], 30), g=np.repeat(["low", "mid", "high"], 40)
)


def assert_same(fit, short, long):
    assert ht.test(fit, short).statistic == pytest.approx(ht.test(fit, long).statistic)


def test_own_fits_and_systems():
    fit = ht.ols("y ~ C(t, Treatment(-1)) * x", DATA)
    assert_same(fit, "mean(t[-2:0]) = 0", "t[-2] + t[0] = 0")
    assert_same(fit, "x:t[-1:] = 0", "t[0]:x = t[3]:x = 0")
    assert fit.estimate("mean(t)").value == pytest.approx(fit.params.iloc[1:4].sum() / 4)
    system = ht.system({"a": "y ~ C(t)", "b": "z ~ C(t)"}, DATA)
    assert_same(system, "a.t[:0] = b.t[:0]", "a.C(t)[T.-1] = b.C(t)[T.-1], a.C(t)[T.0] = b.C(t)[T.0]")


def test_a_declared_order_is_followed_without_a_warning():
    ordered = DATA.assign(g=pd.Categorical(DATA.g, ["low", "mid", "high"]))
    assert_same(ht.ols("y ~ g", ordered), "mean(g[:mid]) = 1", "g[T.mid] = 2")
    assert_same(ht.ols("y ~ C(g, levels=['low', 'mid', 'high'])", DATA), "mean(g[:mid]) = 1", "g[mid] = 2")


@pytest.mark.parametrize("coding", ["Sum", "Poly", "Helmert", "Diff"])
def test_other_contrasts_are_refused(coding):
    with pytest.raises(HypothesisError, match="contrasts"):
        ht.test(ht.ols(f"y ~ C(t, {coding})", DATA), "increasing(t)")


def test_numbers_stored_as_text_go_in_numerical_order():
    namespace = with_reference_levels(namespace_from_names(["g[T.10]", "g[T.2]"]), {"g": ["1", "10", "2"]})
    bound = bind("increasing(g)", namespace)
    assert [one.text for one in bound.restrictions] == ["0 <= g[T.2]", "g[T.2] <= g[T.10]"]
    assert not bound.warnings


def test_statsmodels():
    smf = pytest.importorskip("statsmodels.formula.api")
    assert_same(smf.ols("y ~ C(t, Treatment(0))", DATA).fit(), "increasing(t)", "t[-2] <= t[-1] <= 0 <= t[3]")
    with pytest.raises(HypothesisError, match="contrasts"):
        ht.test(smf.ols("y ~ C(t, Sum)", DATA).fit(), "increasing(t)")


@pytest.mark.parametrize(("term", "suffix"), [("i(t, ref=-1)", ""), ("i(t, x, ref=-1)", ":x")])
def test_pyfixest(term, suffix):
    fit = pytest.importorskip("pyfixest").feols(f"y ~ {term}", DATA)
    before, at, after = (f"`t::{level}{suffix}`" for level in (-2, 0, 3))
    assert_same(fit, "mean(t[-2:0]) = 1", f"{before} + {at} = 3")
    assert_same(fit, "convex(t[-1:])", f"{at} <= ({after} - {at}) / 3")
    assert_same(fit, "increasing(t)", f"{before} <= 0 <= {at} <= {after}")
