"""Expected values come from exact rational arithmetic, or from numpy's QR."""

import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from statsmodels.datasets import longley
from statsmodels.regression.linear_model import OLS

from hyptest.errors import ArgumentError, DataError
from hyptest.numerics.least_squares import (
    DependentColumns,
    dependent_columns,
    solve_least_squares,
    triangular_factor,
)

EPS = np.finfo(float).eps
exact = np.vectorize(Fraction, otypes=[object])


def exact_fit(matrix, response, row_scale=None):
    """Coefficients, the diagonal of inverse(X'WX) and the RSS, by sweeping the cross products."""
    data = exact(np.column_stack([matrix, response]))
    data = data if row_scale is None else data * exact(row_scale)[:, None]
    swept = data.T @ data
    for j in range(matrix.shape[1]):
        pivot, column = swept[j, j], swept[j].copy()
        swept = swept - np.outer(column, column) / pivot
        swept[j] = swept[:, j] = column / pivot
        swept[j, j] = -1 / pivot
    return swept[-1, :-1], -swept.diagonal()[:-1], swept[-1, -1]


def errors(values, truth):
    return np.abs(exact(np.atleast_1d(values)) / truth - 1).astype(float)


def assert_all_digits(fit, coefficients, variances, rss):
    assert errors(fit.coefficients, coefficients).max() <= EPS
    assert errors((fit.inverse_factor**2).sum(axis=1), variances).max() <= 6 * EPS
    assert errors(fit.rss, rss).max() <= 4 * EPS


def longley_data():
    data = longley.load_pandas()
    return np.column_stack([np.ones(16), data.exog]), data.endog.to_numpy()


def quintic(low, high, noise, rows=21):
    matrix = np.vander(np.linspace(low, high, rows), 6, increasing=True)
    return matrix, matrix.sum(axis=1) + noise * np.random.default_rng(0).normal(size=rows)


def dependence(*columns):
    return dependent_columns(triangular_factor(columns))


@pytest.mark.parametrize("shape", [(1, 1), (30, 4), (40_000, 13), (1500, 70)])
def test_the_factor_is_that_of_the_whole_matrix(shape):
    rng = np.random.default_rng(0)
    matrix, vector, scale = rng.normal(size=shape), rng.normal(size=shape[0]), rng.random(shape[0])
    expected = np.linalg.qr(np.column_stack([matrix, vector]) * scale[:, None], mode="r")
    expected *= np.sign(expected.diagonal())[:, None]
    before = matrix.copy()
    factor = triangular_factor([matrix, vector], scale)
    np.testing.assert_allclose(factor[: len(expected)], expected, atol=1e-12)
    np.testing.assert_array_equal(matrix, before)


@pytest.mark.parametrize("rows", [0, 2])
def test_too_few_rows_are_padded_with_zeros(rows):
    matrix = np.random.default_rng(0).normal(size=(rows, 5))
    factor = triangular_factor([matrix])
    np.testing.assert_allclose(factor.T @ factor, matrix.T @ matrix, atol=1e-14)
    assert factor.shape == (5, 5)
    assert not factor[rows:].any()
    assert dependent_columns(factor) == (rows, list(range(rows)))


def test_blocks_must_have_the_same_rows():
    with pytest.raises(ArgumentError, match="one row per observation"):
        triangular_factor([np.ones((3, 2))], np.ones(4))


def test_the_matrix_is_never_copied_whole():
    matrix, response = quintic(0, 20, 1.0, rows=200_000)
    tracemalloc.start()
    solve_least_squares(matrix, response)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.nbytes / 2


@pytest.mark.parametrize("seed", range(5))
def test_dependence_names_only_the_columns_involved_in_any_units(seed):
    rng = np.random.default_rng(seed)
    a, b, c, d = rng.normal(size=(4, 200))
    units = 10 ** rng.uniform(-100, 100, 5)
    assert dependence(np.column_stack([a, b, c, a + 1e-6 * c, d]) * units) == (3, [0, 2])
    assert dependence(np.column_stack([a, b, 0 * c, a, d]) * units) == (2, [])
    large, larger = 1e9 + a, 1e9 + b
    assert dependence(np.column_stack([large, c, larger, d, larger - large]) * units) == (4, [0, 2])
    assert dependence(np.column_stack([large, c, larger, d, larger]) * units) == (4, [2])


def test_a_dummy_trap_in_many_rows():
    rng = np.random.default_rng(0)
    group = rng.integers(3, size=1_000_000)
    dummies = group[:, None] == np.arange(3)
    assert dependence(np.ones(len(group)), rng.normal(size=len(group)), dummies) == (4, [0, 2, 3])


def test_ill_conditioned_columns_are_not_dependent():
    assert dependence(longley_data()[0]) is None
    assert dependence(np.vander(np.arange(2010.0, 2021), 4, increasing=True)) is None
    # The degree and the range of NIST's Filip problem.
    assert dependence(np.vander(np.linspace(-8.8, -3.1, 82), 11, increasing=True)) is None


def test_dependent_columns_are_an_error_that_survives_pickling():
    with pytest.raises(DependentColumns) as caught:
        solve_least_squares(np.column_stack([np.ones(5), np.arange(5.0), np.full(5, 3.0)]), np.ones(5))
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.column, error.others) == (2, [0])
    assert "Column 2 is a linear combination" in str(error)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_data_must_be_finite(bad):
    with pytest.raises(DataError, match="infinite"):
        solve_least_squares(np.ones((3, 1)), np.array([1.0, bad, 2.0]))


@pytest.mark.parametrize(
    "data",
    [longley_data(), quintic(0, 20, 1e3), quintic(0, 20, 1e-6), quintic(0, 1, 1), quintic(10, 20, 1e6)],
)
def test_every_digit_is_correct_where_statsmodels_loses_some(data):
    matrix, response = data
    truth = exact_fit(matrix, response)
    fit, peer = solve_least_squares(matrix, response), OLS(response, matrix).fit(method="qr")
    assert_all_digits(fit, *truth)
    assert (errors(fit.coefficients, truth[0]) <= errors(peer.params, truth[0])).all()
    assert not fit.is_perfect


def test_weights_cost_no_digits():
    matrix, response = longley_data()
    scale = np.random.default_rng(0).lognormal(size=16)
    fit = solve_least_squares(matrix, response, scale)
    assert_all_digits(fit, *exact_fit(matrix, response, scale))
    np.testing.assert_allclose(fit.factor.T @ fit.factor, (matrix.T * scale**2) @ matrix, rtol=1e-13)


def test_many_rows_cost_no_digits():
    # Repeating the data leaves the coefficients alone and multiplies the cross products.
    matrix, response = longley_data()
    coefficients, variances, rss = exact_fit(matrix, response)
    fit = solve_least_squares(np.tile(matrix, (3000, 1)), np.tile(response, 3000))
    assert_all_digits(fit, coefficients, variances / 3000, rss * 3000)


def test_well_conditioned_data_in_many_rows():
    rng = np.random.default_rng(0)
    matrix, response = rng.normal(size=(50_000, 4)), rng.normal(size=50_000)
    coefficients, rss, *_ = np.linalg.lstsq(matrix, response)
    fit = solve_least_squares(matrix, response)
    np.testing.assert_allclose(fit.coefficients, coefficients, atol=1e-15)
    np.testing.assert_allclose(fit.factor @ fit.inverse_factor, np.eye(4), atol=1e-15)
    assert fit.rss == pytest.approx(rss[0], rel=1e-13)


def test_wampler_1_is_recovered_exactly():
    fit = solve_least_squares(*quintic(0, 20, 0.0))
    assert fit.coefficients.tolist() == [1.0] * 6
    assert fit.is_perfect


@pytest.mark.parametrize("units", [1e-100, 1.0, 1e100])
@pytest.mark.parametrize("rows", [20, 30_000])
def test_a_perfect_fit_is_told_from_small_noise(units, rows):
    rng = np.random.default_rng(0)
    matrix = np.column_stack([np.ones(rows), rng.normal(size=(rows, 2))])
    line = matrix @ [1e9, 0.3, -0.7]
    assert solve_least_squares(matrix, line * units).is_perfect
    assert solve_least_squares(matrix * units, 0 * line).is_perfect
    assert not solve_least_squares(matrix, (line + 1e-4 * rng.normal(size=rows)) * units).is_perfect


def test_no_columns():
    fit = solve_least_squares(np.zeros((2, 0)), np.array([3.0, 4.0]))
    assert (fit.coefficients.shape, fit.factor.shape, fit.rss) == ((0,), (0, 0), 25.0)
