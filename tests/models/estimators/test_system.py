"""SUR and 3SLS. Figures from R are systemfit 1.1.28 with methodResidCov="noDfCor"; SUR is iterated."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import load

import hyptest as ht
from hyptest.errors import ArgumentError, ConvergenceError, DataError, FormulaError, HypothesisError

FIRMS = {firm: f"invest_{firm} ~ value_{firm} + capital_{firm}" for firm in ("ge", "wh", "us")}
KLEIN = {
    "c": "consump ~ corpProf + corpProfLag + wages",
    "i": "invest ~ corpProf + corpProfLag + capitalLag",
    "l": "privWage ~ gnp + gnpLag + trend",
}
INSTRUMENTS = "govExp + taxes + govWage + trend + capitalLag + corpProfLag + gnpLag"
# fmt: off
SUR = [
    -24.400677592, 0.041854150561, 0.11355000188, 1.4284561174, 0.060102311904, 0.013309222358,
    18.712053759, 0.15387780624, 0.29961452561,
]
SUR_ERRORS = [
    26.003742219, 0.012479958438, 0.022682039606, 6.3812068499, 0.011518089363, 0.042308700768,
    109.68409024, 0.053912537346, 0.11629243497,
]
SUR_RESTRICTED = [
    -47.986140798, 0.055236729904, 0.10756621381, 3.6259809755, 0.055236729904, 0.025766517568,
    35.71620153, 0.14596896134, 0.29483492319,
]
THREE_STAGE = [
    16.440790064, 0.12489047478, 0.16314409278, 0.79008093644, 28.177846868, -0.013079182418,
    0.75572396212, -0.19484824929, 1.7972177277, 0.4004918798, 0.18129101496, 0.14967411507,
]
THREE_STAGE_ERRORS = [
    1.3045487581, 0.10812904818, 0.10043819279, 0.0379379054, 6.7937701717, 0.16189623876,
    0.15293312857, 0.032530694862, 1.1158549811, 0.031813413711, 0.034158775817, 0.027935236382,
]
THREE_STAGE_RESTRICTED = [
    16.301165245, 0.094853771671, 0.17473215728, 0.80110263822, 24.333094483, 0.094853771672,
    0.66234600659, -0.17713766118, 1.7836642399, 0.4079326005, 0.17381822716, 0.14888729288,
]
# fmt: on


def market(seed=0, nobs=40):
    x, z, u, e, v = np.random.default_rng(seed).normal(size=(5, nobs))
    return pd.DataFrame({"x": x, "z": z, "u": u, "e": e, "v": v, "q": x + e, "p": u + z + 0.7 * e + v})


@pytest.mark.parametrize(
    "hypothesis", ["ge.value_ge = wh.value_wh", "ge.beta1 >= wh.b_value_wh", "ge.value_ge / wh.value_wh = 1"]
)
def test_sur_matches_r(hypothesis):
    fit = ht.system(FIRMS, load("grunfeld_wide"))
    assert_allclose([*fit.params, *fit.std_errors, fit.loglik], [*SUR, *SUR_ERRORS, -270.00694676], rtol=1e-8)
    assert (fit.nobs, fit.df_resid, fit.notes) == (20, 51, [])
    result = ht.test(fit, hypothesis)
    assert_allclose(result.restricted, SUR_RESTRICTED, rtol=1e-7)
    assert result["lr"].statistic == pytest.approx(2 * (271.62755928 - 270.00694676))


@pytest.mark.parametrize(
    "hypothesis", ["c.corpProf = i.corpProf", "c.beta1 <= i.beta1", "exp(c.beta1) = exp(i.beta1)"]
)
def test_three_stages_match_r(hypothesis):
    fit = ht.system(KLEIN, load("klein"), instruments=INSTRUMENTS)
    assert_allclose([*fit.params, *fit.std_errors], [*THREE_STAGE, *THREE_STAGE_ERRORS], rtol=1e-9)
    assert "corpProf, wages and gnp" in fit.notes[1]
    result = ht.test(fit, hypothesis)
    assert_allclose(result.restricted, THREE_STAGE_RESTRICTED, rtol=1e-7)
    assert result["lr"].statistic == pytest.approx(0.74024990582)


def test_names_in_a_system():
    fit = ht.system({"U.S. demand": "q ~ exp(x)", "supply": "p ~ z + u"}, market())
    ratios = fit.params / fit.std_errors
    for name in ("U.S. demand.exp(x)", "`U.S. demand`.b_x", "`U.S. demand`.beta1", "b_x"):
        assert ht.test(fit, f"{name} = 0")["wald"].statistic == pytest.approx(ratios.iloc[1] ** 2)
    with pytest.raises(HypothesisError, match="ambiguous"):
        ht.test(fit, "beta1 = 0")


def test_one_equation_is_ols_or_2sls():
    data = market()
    for fit, expected in [
        (ht.system({"a": "q ~ x + p"}, data), ht.ols("q ~ x + p", data, cov="ml")),
        (
            ht.system({"a": "q ~ x + p"}, data, instruments="x + z + u"),
            ht.iv("q ~ x + [p ~ z + u]", data, cov="ml"),
        ),
    ]:
        assert_allclose(fit.cov, expected.cov)
        assert ht.test(fit, "x = 2")["lr"].statistic == pytest.approx(
            ht.test(expected, "x = 2")["lr"].statistic
        )


@pytest.mark.parametrize("seed", range(12))
def test_sur_statistics_are_ordered(seed):
    """Wolak (1989), section 5."""
    fit = ht.system({"a": "q ~ x + z", "b": "p ~ z + u", "c": "I(v^2) ~ x"}, market(seed, 14 + 4 * seed))
    result = ht.test(fit, "a.z >= b.z, a.x <= 1, c.x >= 0")
    assert result["wald"].statistic >= result["lr"].statistic >= result["kt"].statistic > 0


@pytest.mark.parametrize("seed", [3, 9, 21, 26, 30, 35, 42, 52, 97, 107])
def test_sur_finds_the_highest_of_several_maxima(seed):
    """Against a grid, on small samples in which the nearest maximum is not the highest."""
    rng = np.random.default_rng(seed)
    nobs = rng.integers(5, 10)
    x = rng.normal(size=(nobs, 2))
    y = 2 * x @ rng.normal(size=(2, 2)) + rng.normal(size=(nobs, 2)) * rng.choice([0.2, 1])
    a, b = np.meshgrid(*[np.tan(np.linspace(-1.5, 1.5, 201))] * 2)
    e, f = y[:, 0] - a[..., None] * x[:, 0], y[:, 1] - b[..., None] * x[:, 1]
    determinant = (e * e).mean(-1) * (f * f).mean(-1) - (e * f).mean(-1) ** 2
    objective_values = -nobs / 2 * (2 * np.log(2 * np.pi * np.e) + np.log(determinant))

    data = pd.DataFrame(np.hstack([x, y]), columns=["x1", "x2", "y1", "y2"])
    fit = ht.system({"a": "y1 ~ 0 + x1", "b": "y2 ~ 0 + x2"}, data)
    assert fit.loglik >= objective_values.max()
    for hypothesis, allowed in (("x1 = x2", a == b), ("x1 >= x2", a >= b)):
        assert fit.loglik - ht.test(fit, hypothesis)["lr"].statistic / 2 >= objective_values[allowed].max()


@pytest.mark.parametrize("instruments", [None, "x + z + u"])
def test_memory_is_in_proportion_to_the_rows(instruments):
    data = market(nobs=200_000)
    tracemalloc.start()
    fit = ht.system({"a": "q ~ x", "b": "p ~ z + u"}, data, instruments=instruments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * data.to_numpy().nbytes
    assert_allclose(fit.params, [0, 1, 0, 1, 1], atol=0.01)


@pytest.mark.parametrize("instruments", [None, "x + z"])
@pytest.mark.parametrize("decimals", [16, 5, 3, 2])
@pytest.mark.parametrize("whole", [1, 100])
def test_shares_that_add_up_are_refused_until_one_is_dropped(instruments, decimals, whole):
    data = market()
    shares = np.column_stack([0.3 + 0.03 * data["x"] + 0.02 * data["e"], 0.25 + 0.02 * data["v"]])
    data[["s1", "s2", "s3"]] = whole * np.column_stack([shares, 1 - shares.sum(axis=1)]).round(decimals)
    equations = {"cost": "p ~ x", "a": "s1 ~ x", "b": "s2 ~ x + z"}
    with pytest.raises(DataError, match=f"of a, b and c add up to {whole},.*Drop one"):
        ht.system(equations | {"c": "s3 ~ x"}, data, instruments=instruments)
    assert ht.system(equations, data, instruments=instruments).nobs == 40


@pytest.mark.parametrize("instruments", [None, "log(pK) + log(pL) + log(pE) + log(pM) + year"])
@pytest.mark.parametrize("decimals", [5, 4, 3])
@pytest.mark.parametrize("whole", [1, 100])
def test_published_shares_are_refused_until_one_is_dropped(instruments, decimals, whole):
    """Berndt and Wood's cost shares miss one by up to 0.0002, which is more than their last decimal."""
    costs = load("costs")
    shares = [f"s{factor}" for factor in "KLEM"]
    costs[shares] = whole * costs[shares].round(decimals)
    equations = {share: f"{share} ~ log(pK) + log(pL) + log(pE) + log(pM)" for share in shares}
    with pytest.raises(DataError, match=f"sK, sL, sE and sM add up to {whole},.*Drop one"):
        ht.system(equations, costs, instruments=instruments)
    del equations["sE"]
    assert ht.system(equations, costs, instruments=instruments).nobs == 25


def test_highly_correlated_returns_are_fitted():
    returns = load("portfolios").drop(columns="month")
    returns["tracker"] = returns["S5M3"] + 0.001 * market(nobs=len(returns))["e"]
    assert_allclose(ht.system({name: f"{name} ~ 1" for name in returns}, returns).params, returns.mean())


@pytest.mark.parametrize(
    "responses",
    [
        ("I(500 + 1000 * x + e)", "I(500 - 1000 * x + v)"),
        ("I(0.5 + 0.05 * e)", "I(0.498 - 0.05 * e + 0.0003 * v)"),
        ("I(z > 0)", "I(z < 0.2)"),
    ],
)
def test_responses_that_only_nearly_add_up_are_fitted(responses):
    """With the same regressors in each equation, SUR is least squares."""
    fit = ht.system(
        {name: f"{response} ~ x" for name, response in zip("ab", responses, strict=True)}, market()
    )
    assert_allclose(fit.params.iloc[:2], ht.ols(f"{responses[0]} ~ x", market()).params)


@pytest.mark.parametrize(
    ("equations", "instruments", "error", "message"),
    [
        (["q ~ x"], None, ArgumentError, "dict"),
        ({1: "q ~ x"}, None, ArgumentError, "named 1"),
        ({"a": "x"}, None, FormulaError, "equation a has no left side"),
        ({"a": "q ~ x", "b": "q ~ x"}, None, DataError, "a and b are linearly dependent"),
        ({"a": "q ~ p + x", "b": "p ~ q + z"}, None, DataError, "no maximum.*instruments="),
        (
            {"a": "q ~ x", "b": "p ~ u", "c": "I(p + q) ~ z"},
            None,
            DataError,
            "a, b and c satisfy an identity",
        ),
        ({"a": "q ~ p + x", "b": "q ~ p + x + z"}, "x + z", DataError, "equation b is not identified"),
        ({"a": "q ~ p"}, "z + I(2 * z)", DataError, "instrument .* collinear with z"),
        ({"a": "q ~ p"}, "z + q", FormulaError, "cannot be an instrument"),
        ({"a": "q ~ p"}, "p ~ z", FormulaError, "no left side"),
        ({"a": "q ~ p"}, ["z"], ArgumentError, "one formula"),
    ],
)
def test_systems_that_cannot_be_fitted(equations, instruments, error, message):
    with pytest.raises(error, match=message):
        ht.system(equations, market(), instruments=instruments)


def test_instruments_that_fail_the_rank_condition():
    data = {"y": [1, 3, 2, 7, 4, 4, 9, 1], "w": [1, 1, -1, -1] * 2, "z": [1, -1] * 4}
    with pytest.raises(DataError, match="do not predict w"):
        ht.iv("y ~ [w ~ z]", data)


def test_weak_instruments_are_noted():
    """With one endogenous regressor, the Cragg-Donald statistic is the first stage's F."""
    strength = ht.test(ht.ols("q ~ x + z + u", market()), "z = u = 0")["f"].statistic
    assert f"F is {strength:.3g}," in ht.iv("v ~ x + [q ~ z + u]", market()).notes[0]


def test_a_response_among_the_regressors_of_sur_is_noted():
    assert "responses too: q." in ht.system({"a": "q ~ x", "b": "p ~ q + z"}, market()).notes[0]


def test_too_few_rows_for_the_equations():
    wide = load("grunfeld").pivot(index="year", columns="firm")
    wide.columns = [f"{variable}{firm}" for variable in ("y", "x", "z") for firm in range(11)]
    equations = {f"e{firm}": f"y{firm} ~ x{firm} + z{firm}" for firm in range(11)}
    with pytest.warns(ht.HyptestWarning, match="only a local maximum"):
        ht.system(dict(list(equations.items())[:7]), wide)
    with pytest.raises(ConvergenceError, match="20 observations for 11 equations"):
        ht.system(equations, wide)
