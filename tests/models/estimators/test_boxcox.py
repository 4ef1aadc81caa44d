import numpy as np
import pandas as pd
import pytest
from likelihoods import highest, normalised, paper_fit, paper_sample, regression_loglik, statistics
from scipy import special, stats
from support import load

import hyptest as ht
from hyptest.errors import ArgumentError, ConvergenceError, DataError


def sample(lam, seed=0):
    rng = np.random.default_rng(seed)
    x, w = rng.lognormal(0, 0.5, (2, 150))
    group = rng.integers(0, 3, 150)
    mean = 0.15 * special.boxcox(x, lam) + 0.02 * group
    return pd.DataFrame(
        {"y": special.inv_boxcox(mean + 0.02 * rng.normal(size=150), lam), "x": x, "w": w, "g": group}
    )


def test_on_y_it_agrees_with_mass():
    """R 4.2, MASS::boxcox, its profile maximised by optimize."""
    fit = ht.boxcox("cost ~ log(output) + log(labor) + log(fuel)", load("nerlove"), transform="y")
    assert fit.params["lam"] == pytest.approx(-0.0419479546516, abs=1e-7)
    assert ht.test(fit, "lam == 0")["lr"].statistic == pytest.approx(3.8219800281893, rel=1e-8)
    assert ht.test(fit, "lam == 1")["lr"].statistic == pytest.approx(563.0789899334316, rel=1e-8)


def test_the_likelihood_has_the_jacobian_term_as_scipys_does():
    cost = load("nerlove")["cost"].to_numpy()
    fit = ht.boxcox("cost ~ 1", {"cost": cost}, transform="y")
    assert fit.params["lam"] == pytest.approx(stats.boxcox_normmax(cost, method="mle"), abs=1e-6)
    constant = len(cost) / 2 * (np.log(2 * np.pi) + 1)
    assert fit.loglik == pytest.approx(stats.boxcox_llf(fit.params["lam"], cost) - constant)


def test_on_x_it_is_the_papers_model():
    data = paper_sample(1)
    expected = statistics(ht.test(paper_fit(data), "beta2 == 0"))
    for transform in ("x", ["x1", "x2"], data.columns[1:]):
        fit = ht.boxcox("y ~ x1 + x2", data, transform=transform)
        assert statistics(ht.test(fit, "x2 == 0")) == pytest.approx(expected)


@pytest.mark.parametrize(("lam", "units"), [(-1, 1e3), (-1, 1e6), (0, 1e6), (2, 1e6), (0.5, 1e-6)])
@pytest.mark.parametrize("formula", ["y ~ x + w + C(g)", "y ~ 0 + x + w + C(g)"])
def test_units_change_neither_lam_nor_the_invariant_tests(lam, units, formula):
    data = sample(lam)
    scaled = data.assign(**{name: data[name] * units for name in "yxw"})
    plain, fit = (ht.boxcox(formula, table, transform="both") for table in (data, scaled))

    def profile(power):
        y, x, w = (normalised(scaled[name], power) for name in "yxw")
        return regression_loglik(y, x, w, data["g"] == 1, data["g"] == 2)

    assert fit.loglik == pytest.approx(highest(profile, 3), abs=1e-7)
    assert fit.std_errors["lam"] == pytest.approx(plain.std_errors["lam"], rel=1e-5)
    assert ht.test(fit, "lam == -1")["lr"].statistic == pytest.approx(
        2 * (fit.loglik - profile(-1)), abs=1e-7
    )
    expected, found = (statistics(ht.test(each, "w == 0")) for each in (plain, fit))
    for key in ("lr", "lm", "c_alpha"):
        assert found[key] == pytest.approx(expected[key], rel=1e-5)


def test_data_that_floating_point_cannot_transform_are_refused_with_the_remedy():
    data = sample(-2).dropna()
    with pytest.raises(ConvergenceError, match=r"estimate of lam is -.* Divide y by 1e\+09"):
        ht.boxcox("y ~ x + C(g)", data.assign(y=data["y"] * 1e9), transform="both")


def test_two_valued_columns_are_left_alone_and_a_missing_intercept_is_noted():
    data = sample(0).assign(sign=lambda table: np.sign(table["g"] - 0.5))
    assert "applies to x." in ht.boxcox("y ~ x + sign", data, transform="x").notes[0]
    assert "no intercept" in ht.boxcox("y ~ 0 + x", data, transform="y").notes[1]


@pytest.mark.parametrize(
    ("formula", "transform", "error", "message"),
    [
        ("y ~ x", ["z"], ArgumentError, "not a term"),
        ("y ~ x", None, ArgumentError, "transform must be"),
        ("y ~ C(g)", "x", ArgumentError, "all are dummies"),
        ("y ~ log(x)", "x", DataError, r"log\(x\) is zero or negative"),
        ("I(x^2) ~ x", "y", DataError, "perfectly"),
    ],
)
def test_bad_requests(formula, transform, error, message):
    with pytest.raises(error, match=message):
        ht.boxcox(formula, sample(0), transform=transform)
