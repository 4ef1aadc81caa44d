"""Samples and brute-force answers for the tests of the likelihood models."""

import numpy as np
import pandas as pd
from scipy import optimize, special

import hyptest as ht

PAPER_MODEL = "y ~ gamma + beta1*boxcox(x1, lam) + beta2*boxcox(x2, lam)"
PAPER_START = {"gamma": 10, "beta1": 1, "beta2": 1, "lam": -1}


def paper_sample(seed, nobs=50):
    """Dagenais and Dufour (1991), footnote 6."""
    rng, normal_correlation = np.random.default_rng(seed), 2 * np.sin(0.7 * np.pi / 6)
    draws = rng.multivariate_normal([0, 0], [[1, normal_correlation], [normal_correlation, 1]], nobs)
    z1, z2 = -2.5 + 2.5 * special.ndtr(draws[:, 0]), -3.5 + 3 * special.ndtr(draws[:, 1])
    y = 10 + z1 + z2 + 0.85 * rng.standard_normal(nobs)
    return pd.DataFrame({"y": y, "x1": 1 / (1 - z1), "x2": 1 / (1 - z2)})


def paper_fit(data, **options):
    return ht.nls(PAPER_MODEL, data, start=PAPER_START, **options)


def regression_loglik(y, *columns):
    """With an intercept."""
    matrix = np.column_stack([np.ones(len(y)), *columns])
    matrix = matrix / np.abs(matrix).max(axis=0)
    residuals = y - matrix @ np.linalg.lstsq(matrix, y, rcond=None)[0]
    return -len(y) / 2 * (np.log(2 * np.pi * np.mean(residuals**2)) + 1)


def normalised(values, lam):
    """Box and Cox's transformation of unit Jacobian, up to an added constant."""
    typical = np.exp(np.log(values).mean())
    return typical * special.boxcox(np.asarray(values) / typical, lam)


def highest(profile, reach=8):
    grid = np.linspace(-reach, reach, 4 * reach + 1)
    best = grid[np.argmax([profile(value) for value in grid])]
    bounds = best - 0.5, best + 0.5
    return -optimize.minimize_scalar(
        lambda value: -profile(value), bounds=bounds, options={"xatol": 1e-9}
    ).fun


def statistics(result):
    return {key: result[key].statistic for key in ("lr", "wald", "lm", "kt", "c_alpha") if key in result}
