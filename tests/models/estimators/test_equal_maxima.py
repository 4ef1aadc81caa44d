"""Models whose terms can be exchanged, or whose signs are arbitrary."""

import pickle

import numpy as np
import pytest
from scipy import stats

import hyptest as ht

# R's datasets::Indometh, subject 1, and the estimates of R's nls.
INDOMETH = {
    "time": [0.25, 0.5, 0.75, 1, 1.25, 2, 3, 4, 5, 6, 8],
    "conc": [1.50, 0.94, 0.78, 0.48, 0.37, 0.19, 0.12, 0.11, 0.08, 0.07, 0.05],
}
FORMULA = "conc ~ A*exp(-fast*time) + B*exp(-slow*time)"
START = {"A": 1, "fast": 1, "B": 1, "slow": 0.1}
FROM_R = np.array([2.02928, 1.78495, 0.191548, 0.167331])
X = np.linspace(-3, 3, 60)
NOISE = np.random.default_rng(0).standard_normal(60)


@pytest.fixture(scope="module")
def decay():
    return ht.nls(FORMULA, INDOMETH, start=START)


@pytest.mark.parametrize(("fast", "slow"), [(1, 0.1), (0.1, 1), (100, 10), (0.001, 0.01)])
def test_terms_keep_the_order_of_the_start(fast, slow):
    fit = ht.nls(FORMULA, INDOMETH, start=START | {"fast": fast, "slow": slow})
    assert fit.params.to_numpy()[:4] == pytest.approx(FROM_R if fast > slow else np.roll(FROM_R, 2), rel=1e-4)


@pytest.mark.parametrize("start", [-30, -0.01, 0.01, 30])
def test_estimates_keep_the_sign_of_the_start(start):
    data = {"x": X, "y": 2 * np.exp(-(X**2) / 1.5**2) + 0.1 * NOISE}
    fit = ht.nls("y ~ a*exp(-x^2/c^2)", data, start={"a": 1, "c": start})
    assert fit.params["c"] == pytest.approx(1.5 * np.sign(start), abs=0.1)
    assert ht.test(fit, "c^2 == 2").restricted["c"] == pytest.approx(np.sqrt(2) * np.sign(start))


@pytest.mark.parametrize("phase", [1 - 2 * np.pi, 1, 1 + 4 * np.pi])
def test_a_phase_stays_in_the_period_of_its_start(phase):
    data = {"x": X, "y": 2 * np.sin(X + 1) + 0.1 * NOISE}
    fit = ht.nls("y ~ a*sin(x + p)", data, start={"a": 1, "p": phase + 1.3})
    assert fit.params["p"] == pytest.approx(phase, abs=0.1)


@pytest.mark.parametrize("null", ["A + B == 3", "fast*slow == 0.1", "fast == 1.5", "slow == 0.9"])
def test_restricted_estimates_keep_the_labels(decay, null):
    result = ht.test(decay, null)
    assert result.restricted["fast"] > result.restricted["slow"]
    assert not any("swap places" in note for note in result.notes)


@pytest.mark.parametrize("null", ["fast <= 1", "fast <= slow", "fast == 0.2", "fast == 1", "fast >= 0.2"])
def test_a_null_met_by_exchanging_terms_says_so(decay, null):
    with pytest.warns(UserWarning, match=r"swap places.*fast = 0\.1673"):
        result = ht.test(decay, null)
    assert "swap places" in pickle.loads(pickle.dumps(result)).notes[0]
    assert not any("Trust" in note for note in result.notes)


def test_the_interval_names_the_value_that_it_leaves_out(decay):
    assert any("fast = 0.1673" in note for note in decay.estimate("fast").notes)
    assert not any("swap places" in note for note in decay.estimate("A + B").notes)


def mixture(params, z):
    share, first, second = params
    if not 0 < share < 1:
        return np.full(len(z), -np.inf)
    return np.log(share * stats.norm.pdf(z - first) + (1 - share) * stats.norm.pdf(z - second))


def test_a_mixture_with_its_components_exchanged():
    fit = ht.mle(mixture, {"share": 0.5, "first": 0, "second": 3}, NOISE + 4 * (X > 1))
    with pytest.warns(UserWarning, match="swap places"):
        ht.test(fit, "first == 4")
    assert not any("swap places" in note for note in ht.test(fit, "first == 0.3").notes)


def test_a_mixture_keeps_the_order_of_its_start():
    fit = ht.mle(mixture, {"share": 0.5, "first": -4, "second": -3}, NOISE + 4 * (X > 1))
    assert fit.params["first"] < fit.params["second"]


def test_tiny_residuals_are_estimated_and_tested():
    time = np.linspace(0, 1.2, 25)
    exact = 0.1 * np.exp(-time) + 0.9 * np.exp(-3 * time) + 1.5 * np.exp(-5 * time)
    fit = ht.nls(
        "y ~ a*exp(-b*t) + c*exp(-d*t) + f*exp(-g*t)",
        {"t": time, "y": exact + 1e-13 * NOISE[:25]},
        start={"a": 0.5, "b": 0.7, "c": 3.6, "d": 4.2, "f": 4, "g": 6.3},
    )
    assert fit.params.to_numpy()[:6] == pytest.approx([0.1, 1, 0.9, 3, 1.5, 5], rel=1e-7)
    assert "almost perfect" in fit.notes[0]
    # So near the estimate the model is linear, where LR is n log(1 + W / n).
    result = ht.test(fit, "b == 1")
    assert result["lr"].statistic == pytest.approx(25 * np.log1p(result["wald"].statistic / 25), abs=0.1)
