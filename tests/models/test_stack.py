"""stack, against one regression with interactions and each model's own sandwich."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hyptest as ht


def simulated(n=400):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x", "z", "u", "v"])
    data = data.assign(g=np.arange(n) // 10, t=np.arange(n) % 10, male=rng.integers(2, size=n))
    data["w"] = data.z + data.u + rng.normal(size=n)
    data["y"] = data.x + data.u + rng.normal(size=n // 10)[data.g]
    return data.assign(b=1.0 * (data.y > 0), p=rng.uniform(1, 2, n), k=rng.choice(list("abc"), n))


DATA = simulated()
MEN, WOMEN = DATA[DATA.male == 1], DATA[DATA.male == 0]
SYSTEM = {"one": "y ~ x + z", "two": "v ~ x + z"}


def both(first, second, **options):
    return ht.stack({"a": first, "b": second}, **options)


def test_subsamples_equal_the_interacted_regression():
    stacked = ht.stack({"men": ht.ols("y ~ x", MEN), "women": ht.ols("y ~ x", WOMEN)}, cluster="g")
    groups = {"groups": DATA.g, "use_correction": False}
    pooled = smf.ols("y ~ x * male", DATA).fit(cov_type="cluster", cov_kwds=groups)
    expected = pooled.wald_test("male = 0, x:male = 0", scalar=True).statistic * 39 / 40
    result = ht.test(pickle.loads(pickle.dumps(stacked)), "men.* == women.*")
    assert_allclose(result["wald"].statistic, expected)
    assert result.pvalue == result["wald"].pvalue
    assert "share no rows" in stacked.notes[0]


@pytest.mark.parametrize(
    "make",
    [
        lambda **cov: ht.ols("y ~ x | t", DATA, weights="p", **cov),
        lambda **cov: ht.iv("y ~ x + [w ~ z]", DATA, **cov),
        lambda **cov: ht.glm("b ~ x", DATA, family="probit", **cov),
        lambda **cov: ht.system(SYSTEM, DATA, **cov),
        lambda **cov: ht.derive(ht.restrict(ht.ols("y ~ x + z", DATA, **cov), "x + z = 1"), {"q": "x^2"}),
    ],
)
def test_each_block_is_the_fits_own_sandwich(make):
    stacked, own = both(make(), ht.ols("v ~ z", MEN), cov="HC0"), make(cov="HC0")
    size = len(own.params)
    assert_allclose(stacked.cov.iloc[:size, :size], own.cov, atol=1e-12)


def test_other_libraries_equal_our_own():
    from linearmodels import IV2SLS, PanelOLS
    from pyfixest import feols, fepois

    other, panel = ht.ols("v ~ x", DATA), DATA.set_index(["g", "t"])
    pairs = [
        (smf.logit("b ~ x", MEN).fit(disp=0), ht.glm("b ~ x", MEN, family="logit"), other),
        (feols("y ~ x | g", DATA, weights="p"), ht.ols("y ~ x | g", DATA, weights="p"), other),
        (feols("y ~ 1 | w ~ z", DATA), ht.iv("y ~ [w ~ z]", DATA), other),
        (fepois("b ~ x", DATA), ht.glm("b ~ x", DATA, family="poisson"), other),
        (IV2SLS.from_formula("y ~ 1 + [w ~ z]", DATA).fit(), ht.iv("y ~ [w ~ z]", DATA), other),
        (
            PanelOLS.from_formula("y ~ x + EntityEffects", panel).fit(),
            ht.ols("y ~ x | g", panel),
            ht.ols("v ~ x", panel),
        ),
    ]
    for foreign, own, second in pairs:
        assert_allclose(*(both(fit, second, cluster="g").cov for fit in (foreign, own)), rtol=2e-3)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (MEN.reset_index(drop=True), WOMEN.reset_index(drop=True)),
        (DATA, DATA.drop(350).reset_index(drop=True)),
    ],
)
def test_labels_that_merely_coincide(first, second):
    first, second = (table[["x", "y", "z", "v"]] for table in (first, second))
    for make in (ht.ols, lambda *arguments: smf.ols(*arguments).fit()):
        with pytest.raises(ht.DataError, match=r"different observations.*same observations"):
            both(make("y ~ x", first), make("v ~ z", second))


def test_rows_that_cannot_be_confirmed_warn():
    with pytest.warns(ht.HyptestWarning, match="could not confirm"):
        both(ht.ols("y ~ x", DATA[["y", "x", "t"]]), ht.ols("v ~ z", DATA[["v", "z", "t"]]))


def test_shuffled_rows_are_matched_by_label():
    first = ht.ols("y ~ x", DATA)
    with warnings.catch_warnings(action="error"):
        stacks = [both(first, ht.ols("u ~ z", table)) for table in (MEN, MEN.sample(frac=1, random_state=0))]
    assert_allclose(stacks[0].cov, stacks[1].cov)
    assert f"share {len(MEN)}" in stacks[0].notes[0]


def test_dependence_is_inherited_or_reported():
    plain = ht.ols("v ~ x", DATA)
    for fit in (ht.ols("y ~ x", DATA, cluster="g"), ht.gls("y ~ x", DATA, errors="components", unit="g")):
        assert_allclose(both(fit, plain).cov, both(fit, plain, cluster=DATA.g).cov)
        with pytest.warns(ht.HyptestWarning, match="may leave out"):
            both(fit, plain, cov="HC0")
    for table, options in ((DATA, {}), (DATA.sample(frac=1, random_state=0), {"unit": "t", "time": "g"})):
        serial = ht.ols("y ~ x", table, lags=2, **options)
        with warnings.catch_warnings(action="error"):
            assert_allclose(both(serial, plain).cov.iloc[:2, :2], serial.cov)
    with pytest.raises(ht.ArgumentError, match="cluster= or lags="):
        both(ht.ols("y ~ x", DATA, cluster="g"), ht.ols("v ~ x", DATA, cluster="t"))


def test_restricted_fits_equal_substitution():
    restricted = both(*(ht.restrict(ht.ols("y ~ x + z", part), "x = z") for part in (MEN, WOMEN)))
    substituted = both(*(ht.ols("y ~ I(x + z)", part) for part in (MEN, WOMEN)))
    assert_allclose(*(ht.test(fit, "a.* == b.*")["wald"].statistic for fit in (restricted, substituted)))
    assert 0 < ht.test(restricted, "a.x = b.x", given="a.Intercept = 0", bootstrap=19).pvalue <= 1


def test_a_restricted_stack_can_be_stacked():
    inner = ht.restrict(both(ht.ols("y ~ x", DATA), ht.ols("u ~ x", DATA), cluster="g"), "a.x - b.x = 1")
    assert_allclose(both(inner, ht.ols("v ~ x", DATA)).cov.iloc[:4, :4], inner.cov)


def test_systems_and_levels_pair_off():
    systems = both(ht.system(SYSTEM, MEN), ht.system(SYSTEM, WOMEN))
    levels = both(ht.ols("y ~ k", MEN), ht.ols("y ~ k", WOMEN))
    for fit, short, long in (
        (systems, "a.* == b.*", [f"{name} = b{name[1:]}" for name in systems.params.index[:6]]),
        (levels, "a.k[*] = b.k[*]", "a.k[b] = b.k[b], a.k[c] = b.k[c]"),
    ):
        assert_allclose(ht.test(fit, short).pvalue, ht.test(fit, long).pvalue)


def test_the_bootstrap_agrees_with_the_normal_law():
    stacked = both(ht.ols("y ~ x", MEN), ht.ols("y ~ x", WOMEN))
    for fit, hypothesis in ((stacked, "a.x = b.x"), (ht.derive(stacked, {"gap": "a.x - b.x"}), "gap = 0")):
        # Three standard errors of the simulation, at most.
        assert abs(ht.test(fit, hypothesis, bootstrap=399).pvalue - ht.test(fit, hypothesis).pvalue) < 0.075


def test_a_saved_fit_has_no_unused_column():
    saved = pickle.dumps(ht.ols("y ~ x", DATA.assign(name="confidential")))
    assert b"confidential" not in saved
    with pytest.raises(ht.DataError, match="pass the column itself"):
        both(pickle.loads(saved), pickle.loads(saved), cluster="g")


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: ht.ols("y ~ x", DATA.set_index("g")), {}, "repeated"),
        (lambda: ht.estimates({"a": 1}, [[1]]), {}, "cannot be stacked"),
        (lambda: ht.gls("y ~ x", DATA, sigma=np.eye(400) + 0.1), {}, "cannot be stacked"),
        (lambda: ht.ols("y ~ x", DATA), {"cov": "classical"}, "one likelihood"),
        (lambda: ht.ols("y ~ x", DATA), {"cluster": MEN.g}, "missing"),
        (lambda: ht.ols("y ~ x", MEN), {"cluster": "male"}, "one cluster"),
    ],
)
def test_refusals(make, options, message):
    with pytest.raises(ht.HyptestError, match=message):
        both(make(), ht.ols("v ~ x", DATA), **options)
