"""The precision of a meat under each dependence, against closed forms."""

import numpy as np
import pytest
from scipy import linalg, signal

import hyptest as ht
from hyptest.covariances.dependence import INDEPENDENT, Clusters, Periods
from hyptest.covariances.kernels import BARTLETT

NOBS = 60
GROUPS = np.repeat(np.arange(12), 5)


def bartlett_matrix(dates, lags):
    return np.maximum(1 - np.abs(dates[:, None] - dates) / (lags + 1), 0)


@pytest.mark.parametrize(
    ("dependence", "weights"),
    [
        (INDEPENDENT, np.eye(NOBS)),
        (Clusters((GROUPS,)), linalg.block_diag(*[np.ones((5, 5))] * 12)),
        (Periods(BARTLETT, 7), bartlett_matrix(np.arange(NOBS), 7)),
        (Periods(BARTLETT, 3, GROUPS, is_panel=True), bartlett_matrix(GROUPS, 3)),
    ],
)
def test_the_effective_count_is_satterthwaites(dependence, weights):
    """A quadratic form e'Ae in standard normals has the degrees of freedom tr(A)^2 / tr(A^2)."""
    column = np.random.default_rng(0).normal(size=NOBS)
    column /= np.linalg.norm(column)
    form = np.outer(column, column) * weights
    expected = np.trace(form) ** 2 / np.trace(form @ form)
    assert dependence.effective_count(column[:, None]) == pytest.approx(expected)


def test_the_doubt_about_a_mean_gives_the_degrees_of_freedom_of_its_long_run_variance():
    """The meat is e'MWMe / n, with M the centring matrix. Satterthwaite's formula applies to it."""
    nobs, lags = 300, 39
    centring = np.eye(nobs) - 1 / nobs
    form = centring @ bartlett_matrix(np.arange(nobs), lags) @ centring
    expected = np.trace(form) ** 2 / np.trace(form @ form)
    fit = ht.ols("y ~ 1", {"y": np.random.default_rng(0).normal(size=nobs)}, lags=lags)
    (note,) = (note for note in ht.test(fit, "Intercept = 0").notes if "doubtful" in note)
    assert float(note.split("about ")[1].split()[0]) == pytest.approx(expected, abs=1)


def test_bartletts_kernel_captures_the_known_share_of_an_autoregressions_variance():
    """With M = lags + 1, the share is Var(total of M terms) / M over the long-run variance."""
    rho, width = 0.8, 6
    scores = signal.lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=200_000))
    expected = 1 - 2 * rho * (1 - rho**width) / (width * (1 - rho**2))
    assert Periods(BARTLETT, width - 1).share_within_lags(scores[:, None]) == pytest.approx(
        expected, rel=0.02
    )
