import numpy as np
import pytest
from scipy.optimize import isotonic_regression, nnls

from hyptest.errors import CovarianceError
from hyptest.numerics import orthant
from hyptest.numerics.orthant import project_orthant


def assert_agrees_with_nnls(points, cov, rel=1e-9):
    distances, positives = project_orthant(points, cov)
    whiteners = np.broadcast_to(np.linalg.inv(np.linalg.cholesky(cov)), (len(points), *cov.shape[-2:]))
    solved = [nnls(white, white @ point) for white, point in zip(whiteners, points, strict=True)]
    assert distances == pytest.approx([norm**2 for _, norm in solved], rel=rel, abs=1e-12)
    assert positives.tolist() == [np.count_nonzero(x) for x, _ in solved]


def problem(count, size, stacked=False):
    rng = np.random.default_rng(size)
    factors = rng.normal(size=(count, size, size + 1) if stacked else (size, size + 1))
    return (factors @ rng.normal(size=(count, size + 1, 1)))[..., 0], factors @ factors.swapaxes(-1, -2)


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize(("count", "size"), [(50, 1), (5, 4), (600, 2), (600, 6), (200, 10), (200, 30)])
def test_against_nnls(count, size, stacked):
    assert_agrees_with_nnls(*problem(count, size, stacked))


def test_points_that_pivoting_leaves_unsettled(monkeypatch):
    monkeypatch.setattr(orthant, "MAX_ROUNDS", 0)
    assert_agrees_with_nnls(*problem(300, 6))


@pytest.mark.parametrize("gap", [1e-6, 1e-9])
def test_nearly_singular(gap):
    signs = np.array([1, -1, 1, 1, -1])
    cov = (1 - gap) * np.outer(signs, signs) + gap * np.eye(5)
    points = np.random.default_rng(0).normal(size=(300, 5)) @ np.linalg.cholesky(cov).T
    assert_agrees_with_nnls(points, cov, rel=1e-14 / gap)


def test_units_do_not_matter():
    points, cov = problem(300, 5)
    scale = np.logspace(-8, 8, 5)
    distances, positives = project_orthant(points, cov)
    scaled = project_orthant(points * scale, cov * np.outer(scale, scale))
    assert scaled[0] == pytest.approx(distances, rel=1e-10)
    assert (scaled[1] == positives).all()


@pytest.mark.parametrize("copies", [1, 40])
def test_points_inside_on_the_boundary_and_missing(copies):
    points = np.tile([[1, 2], [0, 2], [0, 0], [-3, 1], [np.nan, 1]], (copies, 1))
    distances, positives = project_orthant(points, np.eye(2))
    np.testing.assert_array_equal(distances[:5], [0, 0, 0, 9, np.nan])
    assert positives[:4].tolist() == [2, 1, 0, 1]


def test_singular_covariance():
    with pytest.raises(CovarianceError, match="not positive definite"):
        project_orthant(np.ones((3, 2)), np.ones((2, 2)))


@pytest.mark.parametrize("rounds", [2, orthant.MAX_ACTIVE_SET_ROUNDS])
def test_the_polar_of_an_order_binds_once_for_each_step_of_the_isotonic_regression(rounds, monkeypatch):
    """The reference is scipy's pool-adjacent-violators algorithm, with unequal weights."""
    monkeypatch.setattr(orthant, "MAX_ACTIVE_SET_ROUNDS", rounds)
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.1, 10, 60)
    means = rng.standard_normal((200, 60)) / np.sqrt(weights)
    differences = np.diff(np.eye(60), axis=0)
    polar_cov = np.linalg.inv(differences / weights @ differences.T)
    steps = [len(isotonic_regression(row, weights=weights).weights) - 1 for row in means]
    assert orthant.count_binding(-means @ differences.T @ polar_cov, polar_cov).tolist() == steps
