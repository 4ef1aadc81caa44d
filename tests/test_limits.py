"""Counts past their limits are refused at once, and costly work is not repeated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hyptest as ht
from hyptest.covariances.leverage_adjusted import LeverageAdjusted
from hyptest.inference import each_restriction
from hyptest.inference.intervals import estimates
from hyptest.numerics.weights import polyhedral, simulated

HUGE = 10**12
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["y", "x"])


def calls_of(monkeypatch, owner, name):
    """Return a list that gains an entry at each call of the function."""
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or function(*given))
    return calls


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: ht.test(fit, "x = 0", bootstrap=HUGE),
        lambda fit: fit.estimate("x", bootstrap=HUGE),
        lambda fit: ht.chibar_weights(np.eye(2), method="simulated", draws=HUGE),
        lambda fit: ht.kodde_palm_bounds(HUGE),
        lambda fit: ht.ols("y ~ x", DATA, cov="HAC", lags=HUGE),
    ],
)
def test_a_huge_count_is_refused(call):
    with pytest.raises(ht.ArgumentError, match="above its limit"):
        call(ht.ols("y ~ x", DATA))


def test_a_cr2_fit_finds_its_degrees_of_freedom_and_doubts_once(monkeypatch):
    fit = ht.ols("y ~ x", DATA.assign(g=np.arange(60) % 6), cluster="g", cov="CR2")
    first = str(fit)
    dfs = calls_of(monkeypatch, LeverageAdjusted, "effective_df")
    doubts = calls_of(monkeypatch, estimates, "doubts_about_each")
    assert str(fit) == first
    assert not dfs and not doubts


def between_groups(size):
    """Return the unit rows which say that each of `size` means exceeds each of as many others."""
    identity = np.eye(2 * size)
    return np.array([identity[i] - identity[size + j] for i in range(size) for j in range(size)]) / 2**0.5


@pytest.mark.parametrize("spread", [0.0, 1.0, 3.0])
def test_faces_of_dependent_rows_are_those_of_scipys_nnls(spread):
    random = np.random.default_rng(0)
    left, singular, _ = np.linalg.svd(between_groups(5) * np.exp(spread * random.normal(size=10)))
    rows = left[:, :9] * singular[:9]
    rows, points = rows / np.linalg.norm(rows, axis=1, keepdims=True), random.normal(size=(2000, 9))
    assert (simulated._faces_by_updates(rows, points) == simulated._faces_by_nnls(rows, points)).all()


def test_an_order_of_groups_is_neither_expanded_nor_projected_point_by_point(monkeypatch):
    expansions = calls_of(monkeypatch, polyhedral._RowDependencies, "expand")
    alone = calls_of(monkeypatch, simulated, "nonnegative_least_squares")
    polyhedral.cone_weights(between_groups(8), rank=15, draws=2000)
    assert not expansions and len(alone) < 20


def test_each_end_of_a_nonlinear_interval_takes_one_global_search(monkeypatch):
    """On a disc of radius r about (1, 1), a*b lies between (1 - r / sqrt(2))^2 and (1 + r / sqrt(2))^2."""
    result = ht.test(ht.estimates({"a": 1.0, "b": 1.0}, 0.01 * np.eye(2)), "a*b = 1.1")
    searches = calls_of(monkeypatch, each_restriction, "borders_of")
    ends = (1 + np.array([-0.1, 0.1]) * stats.norm.isf(0.025) / 2**0.5) ** 2 - 1.1
    assert result.each[["lower", "upper"]].iloc[0].tolist() == pytest.approx(ends, abs=1e-6)
    assert len(searches) <= 3


def test_a_logarithm_has_no_lower_end_if_its_argument_may_be_zero():
    fit = ht.estimates({"a": 0.5, "b": 0.05}, [[0.01, 0.002], [0.002, 0.004]])
    assert ht.test(fit, "log(b) <= a, a >= 0").each["lower"].iloc[0] == -np.inf
