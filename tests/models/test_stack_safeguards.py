"""A stack takes its fits' dependence, small-sample tests and warnings, and notices mixed reference levels."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hyptest as ht
from hyptest.covariances.dependence import Periods, Unrecorded
from hyptest.covariances.kernels import BARTLETT


def panel(units, periods):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat(range(units), periods), "t": np.tile(range(periods), units)})
    for name in ("x", "z", "y", "v"):
        data[name] = rng.normal(size=units)[data.g] + rng.normal(size=len(data))
    data = data.assign(w=rng.uniform(0.5, 2, len(data)), arm=rng.choice(list("pqrs"), len(data)))
    return data.assign(few=1.0 * (data.g < 3), one=1.0 * (data.g < 1), b=1.0 * (data.y > 0), half=data.t % 2)


DATA = panel(14, 8)


def both(first, second, **options):
    return ht.stack({"a": first, "b": second}, **options)


def near(fit, name, prefix=""):
    """Return a hypothesis that is 1.9 of the fit's standard errors from its estimate."""
    return f"{prefix}{name} = {fit.params[name] + 1.9 * fit.std_errors[name]}"


def test_periods_with_no_lags_are_kept():
    fit = ht.ols("y ~ x", DATA, unit="g", time="t", lags=0)
    assert_allclose(ht.stack({"a": fit}).cov, fit.cov)


def test_lags_do_not_cover_an_unrecorded_dependence():
    assert not Periods(BARTLETT, 4).allows_for(Unrecorded())


def test_the_coarsest_clusters_are_taken():
    fits = ht.ols("y ~ x", DATA[DATA.t < 5], cluster="g:half"), ht.ols("v ~ x", DATA[DATA.t > 2], cluster="g")
    assert_allclose(both(*fits).cov, both(*fits, cluster=DATA.g).cov)


def test_cells_are_taken_and_inherited():
    fits = [ht.ols("y ~ x", part, cluster="g:half") for part in (DATA[DATA.t < 5], DATA[DATA.t > 2])]
    expected = both(*fits, cluster=2 * DATA.g + DATA.half).cov
    assert_allclose(both(*fits).cov, expected)
    assert_allclose(both(*fits, cluster="g:half").cov, expected)


def test_clusters_of_one_observation_link_two_waves():
    fits = [ht.ols("y ~ x", DATA[DATA.t == wave], cluster="g") for wave in (0, 1)]
    assert_allclose(both(*fits).cov, both(*fits, cluster="g").cov)


@pytest.mark.parametrize("formula", ["y ~ x + C(g)", "y ~ x | g"])
def test_an_effect_for_each_pair_is_doubtful(formula):
    fit = ht.ols(formula, panel(150, 2), cov="HC1")
    result = ht.test(ht.stack({"a": fit}), f"a.x = {fit.params['x'] + 1.6 * fit.std_errors['x']}")
    assert result.reject and "doubtful" in " ".join(result.notes)
    assert not result.small_sample.reject


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: ht.ols("y ~ x + few", DATA, cluster="g"), "few"),
        (lambda: ht.ols("y ~ x + z | g + t", DATA, cluster="g", weights="w"), "x"),
        (lambda: ht.ols("y ~ x", DATA[:25], cov="HC3"), "x"),
        (lambda: ht.ols("y ~ x", DATA, cov="CR2", cluster="g"), "x"),
        (lambda: ht.ols("y ~ x", DATA[:60], lags=3), "x"),
        (lambda: ht.restrict(ht.ols("y ~ x + z + w", DATA, cluster="g"), "z = w"), "x"),
        (lambda: ht.margins(ht.glm("b ~ x", DATA, family="probit", cluster="g")), "x"),
        (lambda: ht.system({"A": "y ~ x + z", "B": "v ~ x"}, DATA, cluster="g"), "A.x"),
        (lambda: both(ht.ols("y ~ x", DATA[::2], cluster="g"), ht.ols("v ~ x | t", DATA[30:])), "b.x"),
    ],
)
def test_a_stack_of_one_fit_has_its_small_sample_test(make, name):
    fit = make()
    stacked = pickle.loads(pickle.dumps(ht.stack({"s": fit})))
    own, other = (
        ht.test(each, near(fit, name, lead)).small_sample for each, lead in ((fit, ""), (stacked, "s."))
    )
    assert_allclose([other.statistic, other.pvalue], [own.statistic, own.pvalue])


def test_a_lone_treated_cluster_is_noticed():
    fit = ht.ols("y ~ one", DATA, cluster="g")
    result = ht.test(both(fit, ht.ols("v ~ x", DATA)), near(fit, "one", "a."))
    assert "single cluster" in " ".join(result.notes)


@pytest.mark.parametrize("cov", ["CR2", "CR3"])
def test_leverage_adjustments_equal_those_of_the_interacted_regression(cov):
    """The fits overlap, and only one absorbs effects. The long regression has both tables and dummies."""
    first, second = DATA[DATA.t < 6], DATA[DATA.t > 1]
    stacked = both(ht.ols("y ~ x | t", first, cluster="g"), ht.ols("v ~ x", second), cov=cov)
    long = pd.concat([first.assign(xa=first.x, xb=0), second.assign(y=second.v, t=-1, xa=0, xb=second.x)])
    pooled = ht.ols("y ~ xa + xb + C(t)", long.reset_index(), cluster="g", cov=cov)
    got, expected = ht.test(stacked, "a.x = b.x"), ht.test(pooled, "xa = xb")
    assert_allclose(stacked.estimate("a.x - b.x").std_error, pooled.estimate("xa - xb").std_error)
    assert_allclose(got.pvalue, expected.pvalue, rtol=1e-6 if cov == "CR3" else 0.02)


def test_leverage_adjustments_cover_the_errors_parameters():
    fit = ht.gls("y ~ x", DATA, errors="components", unit="g", cov="CR2", cluster="g")
    stacked = both(fit, ht.ols("v ~ x", DATA), cov="CR2")
    assert_allclose(stacked.cov.iloc[:2, :2], fit.cov.iloc[:2, :2])
    assert (stacked.std_errors > 0).all()


def test_leverage_adjustments_are_refused_over_time():
    with pytest.raises(ht.ArgumentError, match="is for clusters"):
        ht.stack({"a": ht.ols("y ~ x", DATA, lags=2)}, cov="CR2")


WITHOUT_P = DATA[DATA.arm != "p"]


@pytest.mark.parametrize(
    ("formula", "data", "hypothesis", "is_mixed"),
    [
        ("v ~ x * arm", WITHOUT_P, "a.arm[r] = b.arm[r]", True),
        ("v ~ x * arm", WITHOUT_P, "a.Intercept = b.Intercept", True),
        ("v ~ x * arm", WITHOUT_P, "a.x = b.x", True),
        ("v ~ x * arm", WITHOUT_P, "a.arm[r] / b.arm[r] = 1", True),
        ("v ~ x * C(arm, Treatment('s'))", DATA, "a.arm[r] >= b.arm[r]", True),
        ("v ~ 0 + arm", DATA, "a.arm[r] = b.arm[r]", True),
        ("v ~ x * arm", DATA[DATA.arm != "q"], "a.arm[r] = b.arm[r], a.Intercept = b.Intercept", False),
        ("v ~ x * arm", WITHOUT_P, "a.arm[r] - a.arm[s] = b.arm[r] - b.arm[s]", False),
        ("v ~ x * arm", WITHOUT_P, "a.arm[r] - a.arm[q] = b.arm[r]", False),
        ("v ~ x * arm", WITHOUT_P, "a.Intercept + a.arm[r] = b.Intercept + b.arm[r]", False),
        ("v ~ x * arm", WITHOUT_P, "a.arm[r] = 0, b.arm[r] = 0", False),
        ("v ~ x * arm + z", WITHOUT_P, "a.z = b.z", False),
        ("v ~ x * C(arm, Treatment('s'))", DATA, "a.arm[s] = -b.arm[p]", False),
        ("v ~ x", DATA, "a.Intercept = b.Intercept", False),
    ],
)
def test_mixed_reference_levels(formula, data, hypothesis, is_mixed):
    stacked = both(ht.ols("y ~ x * arm + z", DATA), ht.ols(formula, data))
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = ht.test(stacked, hypothesis)
    assert any("measured from p in a" in str(each.message) for each in caught) == is_mixed
    assert any("measured from" in note for note in result.notes) == is_mixed


def test_mixed_reference_levels_in_patterns_estimates_and_other_libraries():
    reordered = DATA.assign(arm=pd.Categorical(DATA.arm, list("qprs")))
    stacked = both(ht.ols("y ~ arm", DATA[:50]), ht.ols("y ~ arm", reordered[50:]))
    foreign = both(smf.ols("y ~ arm", DATA).fit(), smf.ols("v ~ arm", WITHOUT_P).fit())
    lacking = both(ht.ols("y ~ arm", DATA[DATA.arm != "q"]), ht.ols("v ~ arm", WITHOUT_P))
    for use in (
        lambda: ht.test(lacking, "a.* == b.*"),
        lambda: ht.test(stacked, "a.arm[r] == b.arm[r], a.arm[s] == b.arm[s]"),
        lambda: stacked.estimate("a.arm[r] - b.arm[r]"),
        lambda: ht.derive(stacked, {"gap": "a.arm[r] - b.arm[r]"}),
        lambda: ht.test(foreign, "a.arm[r] = b.arm[r]"),
    ):
        with pytest.warns(ht.HyptestWarning, match="from p in a, but from q in b"):
            use()


@pytest.mark.filterwarnings("ignore::hyptest.HyptestWarning")
@pytest.mark.parametrize("options", [{"cluster": "g"}, {"lags": 40}])
def test_instruments_are_judged_again_under_the_stacks_dependence(options):
    data = panel(30, 30)
    data["z"] = data.groupby("g").z.transform("mean")
    data["x"] += (0.3 - ht.ols("x ~ z", data).params["z"]) * data.z
    fit, own = ht.iv("y ~ [x ~ z]", data), ht.iv("y ~ [x ~ z]", data, **options)
    (expected,) = [note for note in own.notes if "weak" in note]
    assert "weak" not in str(ht.stack({"a": fit}))
    inner = ht.stack({"b": fit})
    for part in (fit, ht.derive(fit, {"q": "2 * x"}), inner, ht.derive(inner, {"q": "b.x"})):
        assert f"In a: {expected}" in ht.stack({"a": part}, **options).notes
    assert sum("weak" in note for note in ht.stack({"a": own}).notes) == 1


def test_derived_quantities_keep_the_warning_on_reference_levels():
    stack = both(ht.ols("y ~ arm", DATA), ht.ols("y ~ arm", DATA[DATA.arm != "p"]))
    levels = ht.derive(stack, {"u": "a.arm[s]", "v": "b.arm[s]"})
    assert "measured from" in " ".join(ht.test(levels, "u = v").notes)
    with pytest.warns(ht.HyptestWarning, match="measured from"):
        assert "measured from" in " ".join(ht.derive(stack, {"gap": "a.arm[s] - b.arm[s]"}).notes)
    contrasts = ht.derive(stack, {"u": "a.arm[s] - a.arm[r]", "v": "b.arm[s] - b.arm[r]"})
    assert "measured from" not in " ".join(contrasts.notes)
