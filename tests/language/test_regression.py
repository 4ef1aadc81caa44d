"""Regressions on columns, against derivatives worked out by hand."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hyptest.errors import FormulaError
from hyptest.language import parse_regression

pytestmark = pytest.mark.filterwarnings("error")

X = np.array([0.5, 1.0, 2.0, 7.0])
DATA = {"y": X + 1, "x": X, "my var": 2 * X, "z": -X}
WEIGHTS = np.array([1.0, -2.0, 0.5, 3.0])


def test_box_cox_at_the_logarithm():
    model = parse_regression("log(y / my var) ~ a + b*boxcox(x, lam)", ["a", "b", "lam"], list(DATA))
    theta, log = np.array([1.0, 3.0, 0.0]), np.log(X)
    assert_allclose(model.mean(theta, DATA), 1 + 3 * log)
    model = pickle.loads(pickle.dumps(model))
    assert (model.columns, model.response_text) == (("y", "my var", "x"), "log(y / my var)")
    assert_allclose(model.response(DATA), np.log((X + 1) / (2 * X)))
    assert_allclose(model.jacobian(theta, DATA), np.column_stack([np.ones(4), log, 3 * log**2 / 2]))
    cross, own = WEIGHTS @ log**2 / 2, WEIGHTS @ log**3
    assert_allclose(model.curvature(theta, DATA, WEIGHTS), [[0, 0, 0], [0, 0, cross], [0, cross, own]])


@pytest.mark.parametrize(
    "mean", ["a*x^b", "(a*x)^b", "a*exp(b*log(x))", "sqrt(a*x) + b*x", "a / (1 + (2 / x)^b)"]
)
def test_a_row_at_zero_has_zero_derivatives(mean):
    model = parse_regression(f"y ~ {mean}", ["a", "b"], ["x", "y"])
    theta, data = np.array([2.0, 0.5]), {"x": np.array([0.0, 3.0]), "y": np.ones(2)}
    assert model.jacobian(theta, data)[0].tolist() == [0, 0]
    assert not model.curvature(theta, data, np.array([1.0, 0.0])).any()


def test_a_constant_mean_fills_every_row():
    model = parse_regression("y ~ a^2", ["a"], list(DATA))
    assert model.mean([3], DATA).tolist() == [9] * 4
    assert model.jacobian([3], DATA).tolist() == [[6]] * 4
    assert model.curvature([3], DATA, WEIGHTS).tolist() == [[2 * WEIGHTS.sum()]]


def test_rows_outside_the_domain_are_nan():
    model = parse_regression("y ~ log(x - a)", ["a"], list(DATA))
    assert np.isnan(model.mean([0.75], DATA)).tolist() == [True, False, False, False]
    assert np.isnan(model.jacobian([0.75], DATA)[:, 0]).tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    ("mean", "nonlinear"),
    [
        ("a + b*x + c*log(x) / 2", ""),
        ("a + b*boxcox(x, c)", "c"),
        ("a*exp(b*x) + c", "b"),
        ("a*(b*x + c*z)", "a"),
        ("a*x / (b + x) - c^1", "b"),
        ("a*a*x + a*b + c", "a"),
        ("a*b*c*x", "bc"),
    ],
)
def test_which_parameters_are_nonlinear(mean, nonlinear):
    assert parse_regression(f"y ~ {mean}", list("abc"), list(DATA)).nonlinear == set(
        map("abc".index, nonlinear)
    )


@pytest.mark.parametrize(
    ("text", "parameters", "message"),
    [
        ("y = a*x", ["a"], "needs a ~"),
        ("y ~ x", ["x"], "both a parameter and a column"),
        ("y ~ a*xx", ["a"], "neither a parameter nor a column. Did you mean x"),
        ("y ~ a*x", ["a", "b"], "does not use b"),
        ("y - a ~ a*x", ["a"], "left side may use only columns"),
        ("1 ~ a*x", ["a"], "uses no column"),
        ("y ~ a*x / 0", ["a"], "divides by zero"),
        ("y ~ a ~ x", ["a"], "cannot stand here"),
    ],
)
def test_errors(text, parameters, message):
    with pytest.raises(FormulaError, match=message):
        parse_regression(text, parameters, list(DATA))
