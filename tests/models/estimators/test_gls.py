"""GLS with a known covariance against its closed form, and AR(1) against nlme and brute force."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal, sparse, stats
from support import DEMAND, load

import hyptest as ht
from hyptest.api.fit import estimation_of
from hyptest.errors import ArgumentError, ConvergenceError, CovarianceError

RHOS = np.tanh(np.linspace(-6, 6, 601))


def series(seed, nobs, rho):
    rng = np.random.default_rng(seed)
    x, z, shocks = rng.normal(size=(3, nobs))
    return pd.DataFrame({"x": x, "z": z, "y": 1 + 0.1 * x + signal.lfilter([1], [1, -rho], shocks)})


def profile(columns):
    """The log-likelihood at each of RHOS, from the Prais-Winsten regression of the last column."""
    rows, rho = np.column_stack([np.ones(len(columns[0])), *columns]), RHOS[:, None, None]
    filtered = np.concatenate([np.sqrt(1 - rho**2) * rows[:1], rows[1:] - rho * rows[:-1]], axis=1)
    variances = np.linalg.qr(filtered, mode="r")[:, -1, -1] ** 2 / len(rows)
    return np.log(1 - RHOS**2) / 2 - len(rows) / 2 * (np.log(2 * np.pi * variances) + 1)


@pytest.mark.parametrize("is_diagonal", [False, True])
def test_known_covariance_with_dropped_rows(is_diagonal):
    data, deviations = series(0, 30, 0.5), np.linspace(1, 3, 30)
    data.loc[[3, 17], "x"] = np.nan
    sigma = linalg.toeplitz((0.0 if is_diagonal else 0.6) ** np.arange(30)) * np.outer(deviations, deviations)
    fit = ht.gls("y ~ x + z", data, sigma=np.diag(sigma) if is_diagonal else sigma)

    kept = data.dropna()
    x, omega = np.column_stack([np.ones(28), kept["x"], kept["z"]]), sigma[np.ix_(kept.index, kept.index)]
    cov = np.linalg.inv(x.T @ np.linalg.solve(omega, x))
    beta = cov @ x.T @ np.linalg.solve(omega, kept["y"])
    assert_allclose(fit.params, beta, rtol=1e-10)
    assert_allclose(fit.cov, cov, rtol=1e-10)
    assert fit.loglik == pytest.approx(stats.multivariate_normal.logpdf(kept["y"], x @ beta, omega))
    # Wolak (1989), section 3: the statistics are equal.
    result = ht.test(fit, "x >= 2, z <= 5")
    assert_allclose([result[key].statistic for key in ("wald", "lr", "kt")], (beta[1] - 2) ** 2 / cov[1, 1])


def test_labelled_and_sparse_sigma():
    data = series(0, 20, 0).set_axis(range(1990, 2010))
    variances = pd.Series(np.linspace(1, 9, 20), data.index)
    expected = ht.ols("y ~ x", data, weights=1 / variances).params
    frame = pd.DataFrame(np.diag(variances), data.index, data.index.tolist())
    for sigma in (variances[::-1], frame.iloc[::-1], sparse.diags_array(variances.to_numpy())):
        assert_allclose(ht.gls("y ~ x", data, sigma=sigma).params, expected)


@pytest.mark.parametrize(
    ("sigma", "message"),
    [
        (np.eye(9), "10 rows"),
        (np.arange(10), "positive variance"),
        (np.triu(np.ones((10, 10))), "not symmetric"),
        (np.ones((10, 10)), "not positive definite"),
        ("x", "numbers"),
    ],
)
def test_bad_sigma(sigma, message):
    with pytest.raises(CovarianceError, match=message):
        ht.gls("y ~ x", series(0, 10, 0), sigma=sigma)


@pytest.mark.parametrize("options", [{}, {"errors": "none"}, {"errors": "ar1", "sigma": np.ones(10)}])
def test_the_errors_must_be_chosen(options):
    with pytest.raises(ArgumentError, match="ar1"):
        ht.gls("y ~ x", series(0, 10, 0), **options)


def test_ar1_matches_nlme():
    """nlme 3.1.162, gls(method="ML") with corAR1, free and fixed. Its covariance is times (n - k) / n."""
    fit = ht.gls(DEMAND, load("gasoline"), errors="ar1")
    assert_allclose(
        [*fit.params, fit.loglik],
        [
            -9.7551296671,
            -0.20816829841,
            1.0817885822,
            0.08837757335,
            -0.034958941332,
            0.93037928616,
            0.00030944616165,
            93.367800291,
        ],
        rtol=1e-6,
    )
    assert_allclose(
        fit.std_errors.iloc[:5],
        [1.0521483868, 0.03239269837, 0.11810438363, 0.11577980455, 0.061074337526],
        rtol=1e-6,
    )
    for hypothesis, loglik in zip(
        ["rho = 0", "rho^2 <= 0.25", "rho >= 0.99"], [74.373195712, 85.837346429, 92.317331832], strict=True
    ):
        assert ht.test(fit, hypothesis)["lr"].statistic == pytest.approx(2 * (93.367800291 - loglik))


def test_ar1_expected_information_is_that_of_the_multivariate_normal():
    """X' V^-1 X for the coefficients, and tr(V^-1 V_i V^-1 V_j) / 2 for rho and sigma2."""
    data = series(1, 12, 0.7)
    fit = ht.gls("y ~ x", data, errors="ar1")

    def covariance(rho, variance):
        return linalg.toeplitz(rho ** np.arange(12)) * variance / (1 - rho**2)

    point, x = fit.params.to_numpy()[2:], np.column_stack([np.ones(12), data["x"]])
    inverse = np.linalg.inv(covariance(*point))
    slopes = [inverse @ (covariance(*point + h) - covariance(*point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    of_errors = [[np.trace(first @ second) / 2 for first in slopes] for second in slopes]
    assert_allclose(np.linalg.inv(fit.cov), linalg.block_diag(x.T @ inverse @ x, of_errors), 1e-6, 1e-9)


@pytest.mark.parametrize("rho", [-1.02, -0.999, 0.999, 1.02])
def test_ar1_near_the_boundary(rho):
    data = series(2, 200, rho)
    fit = ht.gls("y ~ x", data, errors="ar1")
    assert 0 <= fit.loglik - profile([data["x"], data["y"]]).max() < 1e-3


def test_ar1_finds_the_highest_of_several_maxima():
    """With a lagged response, its coefficient and rho can nearly change places."""
    several = 0
    for seed in range(20):
        y = series(seed, 21, 0.95)["y"].to_numpy()
        objective_values = profile([y[:-1], y[1:]])
        several += len(signal.argrelmax(objective_values)[0]) > 1
        assert (
            ht.gls("y ~ past", {"y": y[1:], "past": y[:-1]}, errors="ar1").loglik
            >= objective_values.max() - 1e-9
        )
    assert several >= 5


def test_a_unit_root_is_outside_the_model():
    fit = ht.gls("y ~ x", series(0, 30, 0.9), errors="ar1")
    for hypothesis in ("rho = 1", "rho >= 1", "rho = -1, x = 0"):
        with pytest.raises(ConvergenceError, match="unit root needs another kind of test"):
            ht.test(fit, hypothesis)
    with pytest.raises(ConvergenceError, match=r"inside the parameter space\.$"):
        ht.test(fit, "sigma2 = -1")


@pytest.mark.parametrize("seed", range(12))
def test_ar1_statistics_are_ordered(seed):
    """Wolak (1989), section 5."""
    fit = ht.gls("y ~ x + z", series(seed, 12 + 5 * seed, 0.15 * seed - 0.8), errors="ar1")
    result = ht.test(fit, "x >= 0.9, z <= 0, x + z >= 0.5")
    assert result["wald"].statistic >= result["lr"].statistic >= result["kt"].statistic > 0


def test_ar1_needs_memory_in_proportion_to_the_rows():
    data = series(0, 1_000_000, 0.7)
    tracemalloc.start()
    fit = ht.gls("y ~ x + z", data, errors="ar1")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * data.to_numpy().nbytes
    assert_allclose(estimation_of(fit).theta, [1, 0.1, 0, 0.7, 1], atol=0.015)
