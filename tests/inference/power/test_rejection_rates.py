"""Samples drawn at the reported deviations, and tested by brute force, reject at the stated rates."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import hyptest as ht

NOBS, SAMPLES = 30, 40_000
RNG = np.random.default_rng(5)
X = RNG.standard_normal((NOBS, 3)) @ np.array([[1, 0.6, -0.4], [0, 1, 0.5], [0, 0, 1]])
FIT = ht.ols("y ~ 0 + a + b + c", pd.DataFrame(X, columns=list("abc")).assign(y=RNG.standard_normal(NOBS)))
COV = FIT.cov.to_numpy()
NOISE = np.sqrt(COV[0, 0] / np.linalg.inv(X.T @ X)[0, 0]) * RNG.standard_normal((SAMPLES, NOBS))
ERRORS = NOISE @ np.linalg.pinv(X).T
VARIANCES = np.sum((NOISE - ERRORS @ X.T) ** 2, axis=1) / (NOBS - 3)


def extra_rss(estimates, equalities):
    """The least over every choice of coefficients to set to zero that leaves the others not negative."""
    least = np.full(len(estimates), np.inf)
    for count in range(4 - equalities):
        for free in map(list, combinations(range(equalities, 3), count)):
            restricted = np.zeros_like(estimates)
            restricted[:, free] = estimates @ X.T @ np.linalg.pinv(X[:, free]).T
            gap = estimates - restricted
            rss = np.sum(gap @ (X.T @ X) * gap, axis=1)
            least = np.where((restricted >= 0).all(axis=1), np.minimum(least, rss), least)
    return least


HYPOTHESES = {
    "equality": ("(a, b, c) == 0", lambda estimates: extra_rss(estimates, 3) / 3),
    "inequality": ("(a, b, c) >= 0", lambda estimates: extra_rss(estimates, 0)),
    "mixture": ("a == 0, (b, c) >= 0", lambda estimates: extra_rss(estimates, 1)),
    "one-sided": ("(a, b, c) >= 0", lambda estimates: extra_rss(estimates, 3) - extra_rss(estimates, 0)),
    "one-sided mixture": (
        "a == 0, (b, c) >= 0",
        lambda estimates: extra_rss(estimates, 3) - extra_rss(estimates, 1),
    ),
}


def result_of(kind):
    result = ht.test(FIT, HYPOTHESES[kind][0])
    return result.one_sided if kind.startswith("one-sided") else result


def rate(kind, result, truth):
    return np.mean(HYPOTHESES[kind][1](ERRORS + np.asarray(truth)) / VARIANCES >= result.critical_value)


def allowance(p):
    """Four standard errors of a rate."""
    return 4 * np.sqrt(p * (1 - p) / SAMPLES)


@pytest.mark.parametrize(
    ("kind", "direction"),
    [
        ("equality", [1, -2, 1]),
        ("equality", "lowest"),
        ("inequality", [-1, -1, -1]),
        ("inequality", [-1, 3, 0]),
        ("mixture", [1, -1, 0]),
        ("mixture", [0, 0, -1]),
        ("one-sided", [1, 0, 2]),
        ("one-sided", [1, -0.3, 0]),
        ("one-sided mixture", [0, 1, 1]),
    ],
)
def test_in_a_direction(kind, direction):
    result = result_of(kind)
    for p in (0.5, 0.95):
        deviation = result.power.at(p, direction)
        assert rate(kind, result, deviation) == pytest.approx(p, abs=allowance(p))
        assert result.power(deviation) == pytest.approx(p, abs=1e-6)


@pytest.mark.parametrize("kind", ["equality", "inequality", "mixture", "one-sided"])
def test_the_summary_holds_whatever_the_other_restrictions(kind):
    result, std_errors = result_of(kind), np.sqrt(np.diag(COV))
    for row, size in enumerate(result.power.at(0.8)):
        others = np.arange(3) != row
        hardest = size * COV[row] / COV[row, row]
        slack = hardest + 8 * std_errors * others * [kind == "inequality", *[kind != "equality"] * 2]
        truths = [slack, size * ~others, hardest]
        if kind == "one-sided":  # Its alternative keeps every inequality.
            truths = [np.maximum(truth, 0) for truth in truths]
        rates = [rate(kind, result, truth) for truth in truths]
        assert min(rates) >= 0.8 - allowance(0.8)
        if kind in ("equality", "inequality"):  # There the bound is attained.
            assert rates[0] == pytest.approx(0.8, abs=allowance(0.8))


def test_inside_the_null_and_on_a_range():
    result = result_of("inequality")
    for truth in ([0, 0, 0], [0.1, 0, 0.2]):
        assert result.power(truth) == pytest.approx(rate("inequality", result, truth), abs=0.008)
    ranged = ht.test(FIT, "0 <= a <= 0.1")
    estimates = 0.4 + ERRORS[:, 0]
    outside = np.maximum(-estimates, estimates - 0.1).clip(0)
    statistics = outside**2 / (VARIANCES * np.linalg.inv(X.T @ X)[0, 0])
    assert ranged.power({"a <= 0.1": 0.3}) == pytest.approx(
        np.mean(statistics >= ranged.critical_value), abs=0.015
    )


def test_more_inequalities_than_their_rank():
    """Four inequalities around a square cone, whose distance has a closed form when V = I."""
    result = ht.test(ht.estimates(dict.fromkeys("abc", 0.0), np.eye(3)), "c >= a, c >= -a, c >= b, c >= -b")
    deviation = result.power.at(0.5, {"c >= a": -1, "c >= -a": -1, "c >= b": -1})
    assert deviation.tolist() == pytest.approx([deviation.iloc[0]] * 4)
    draws = np.random.default_rng(1).standard_normal((SAMPLES, 3))
    sides, objective_value = np.abs(draws[:, :2]), draws[:, 2] + deviation.iloc[0]
    levels = np.max(
        [
            0 * objective_value,
            objective_value,
            (objective_value + sides.max(1)) / 2,
            (objective_value + sides.sum(1)) / 3,
        ],
        axis=0,
    )
    distances = (levels - objective_value) ** 2 + np.sum((sides - levels[:, None]).clip(0) ** 2, axis=1)
    assert np.mean(distances >= result.critical_value) == pytest.approx(0.5, abs=allowance(0.5))
