"""Values and derivatives, against closed forms and mpmath's 40-digit numerical derivatives."""

import pickle
from fractions import Fraction

import cvxpy as cp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hyptest.language import Namespace, Parameter, bind_expression
from hyptest.language.functions import FUNCTIONS

pytestmark = pytest.mark.filterwarnings("error")


def read(text, names="ab"):
    return bind_expression(text, Namespace(tuple(map(Parameter, names)))).expression


@pytest.mark.parametrize(
    ("text", "row", "constant"),
    [
        ("0.1*a + 0.2*a - 0.3*a + b", [0, 1], 0),
        ("a^1 - -1", [1, 0], 1),
        ("2*(a - b)/3", [2 / 3, -2 / 3], 0),
        ("log(2)*a + pi", [np.log(2), 0], np.pi),
        ("(a + 1)^2 - a^2", [2, 0], 1),
        ("a*b - b*a + exp(a) - exp(a) + b", [0, 1], 0),
        ("(log(6) - log(2) - log(3))*a + b", [0, 1], 0),
        ("-2^2*a + 2^3^2 + 8/4/2*b", [-4, 1], 512),
        ("1e-20*a + b + a - a", [1e-20, 1], 0),
        ("a + (-8)^(1/3)", [1, 0], -2),
    ],
)
def test_affine(text, row, constant):
    expression = read(text)
    assert (expression.affine[0].tolist(), expression.affine[1]) == (row, constant)
    assert expression.indices == tuple(np.flatnonzero(row))
    assert expression.value([3, 5]) == pytest.approx(np.dot(row, [3, 5]) + constant)


@pytest.mark.parametrize(
    ("text", "theta"),
    [
        ("a*b/b", [1, 0]),
        ("exp(log(a))", [-1, 0]),
        ("sqrt(a)^2", [-1, 0]),
        ("a + 0*log(b)", [1, -1]),
        ("a + log(b)^0", [1, -1]),
        ("a / (1 / b)", [1, 0]),
        ("a^0.2", [-1, 0]),
        ("a^b", [-1, 0.5]),
        ("log(a)", [-1, 0]),
        ("asin(a)", [2, 0]),
        ("logit(a)", [2, 0]),
        ("boxcox(a, b)", [-1, 2]),
    ],
)
def test_domains_are_kept(text, theta):
    expression = read(text)
    assert expression.affine is None
    assert np.isnan(
        [expression.value(theta), expression.gradient(theta)[0], expression.hessian(theta)[0, 0]]
    ).all()


def logistic(u):
    return 1 / (1 + mp.exp(-u))


REFERENCES = {
    "log2": lambda u: mp.log(u, 2),
    "abs": abs,
    "logit": lambda u: mp.log(u / (1 - u)),
    **dict.fromkeys(["logistic", "expit", "invlogit"], logistic),
    **dict.fromkeys(["normcdf", "pnorm"], mp.ncdf),
}


def assert_matches(text, function, theta):
    expression = read(text)
    with mp.workdps(40):
        d = {(i, j): float(mp.diff(function, theta, (i, j))) for i in range(3) for j in range(3 - i)}
    assert_allclose(expression.value(theta), d[0, 0], rtol=1e-13)
    assert_allclose(expression.gradient(theta), [d[1, 0], d[0, 1]], rtol=1e-12)
    assert_allclose(
        expression.hessian(theta), [[d[2, 0], d[1, 1]], [d[1, 1], d[0, 2]]], rtol=1e-12, atol=1e-35
    )


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name != "boxcox"])
def test_every_function(name):
    function = REFERENCES.get(name) or getattr(mp, name)
    assert_matches(f"{name}(a*b^2 + 0.25)", lambda a, b: function(a * b**2 + 0.25), (0.75, 0.875))


@pytest.mark.parametrize(
    ("text", "function", "theta"),
    [
        ("a / (1 - b) - a*a*b", lambda a, b: a / (1 - b) - a * a * b, (2, 0.25)),
        ("-a^b + 2^(a*b)", lambda a, b: -(a**b) + 2 ** (a * b), (1.5, -0.5)),
        ("a^3*b^-2 + b^(0.1*30)", lambda a, b: a**3 / b**2 + b**3, (-2, -3)),
        ("a^(1/3)*b^(2/3)", lambda a, b: -mp.cbrt(-a) * mp.cbrt(b**2), (-8, -2)),
        ("boxcox(a, b)", lambda a, b: (a**b - 1) / b, (3, 0.25)),
        ("logistic(a*b)", lambda a, b: logistic(a * b), (-10, 5)),
        ("tanh(a*b)", lambda a, b: mp.tanh(a * b), (4, 5)),
    ],
)
def test_compound_expressions(text, function, theta):
    assert_matches(text, function, theta)


@pytest.mark.parametrize(
    ("text", "a", "expected"),
    [
        ("a^2", 0, (0, 0, 2)),
        ("a^3", 0, (0, 0, 0)),
        ("exp(a)*a^1", 0, (0, 1, 2)),
        ("sqrt(a)", 0, (0, np.inf, -np.inf)),
        ("logistic(a)", -2000, (0, 0, 0)),
        ("tanh(a)", 2000, (1, 0, 0)),
        ("(2*a)^(9^9)", 1, (np.inf, np.inf, np.inf)),
    ],
)
def test_extreme_points(text, a, expected):
    expression = read(text, "a")
    assert (expression.value([a]), expression.gradient([a])[0], expression.hessian([a])[0, 0]) == expected


def test_a_thousand_terms():
    names = [f"x{i}" for i in range(1000)]
    theta = np.linspace(-1, 1, 1000)
    expression = read(f"log({' + '.join(f'exp({name})' for name in names)})", names)
    shares = np.exp(theta) / np.exp(theta).sum()
    assert_allclose(expression.gradient(theta), shares)
    assert_allclose(expression.hessian(theta), np.diag(shares) - np.outer(shares, shares))


def test_magnitude_bounds_the_rounding_error():
    expression = read("1e6*((a + b)^2 - a^2) / b")
    for a, b in np.random.default_rng(0).uniform(1, 2, (50, 2)) * [1e4, 1e-4]:
        error = abs(Fraction(expression.value([a, b])) - 10**6 * (2 * Fraction(a) + Fraction(b)))
        assert error <= 2.3e-16 * expression.magnitude([a, b]) < 1e-13 * 1e6 * a**2 / b
    assert read("2*a - b - 1").magnitude([3, 5]) == 12
    assert np.isfinite(read("sqrt(a - b)").magnitude([1, 1]))


def test_pickling_after_use():
    expression = read("a / b")
    assert expression.value([1, 2]) == pickle.loads(pickle.dumps(expression)).value([1, 2]) == 0.5


@pytest.mark.parametrize(
    "text",
    [
        "a - 2*b + 1",
        "a^2 + b*b - 1",
        "a^2 + a*b + b^2 - a",
        "0.01*a^2 - 0.2*a*b + b^2",
        "(a - b)^6 / 3",
        "a^(4/3) + abs(b)^3",
        "a^1.5 + b^-0.5",
        "-log(a) - sqrt(b) - log10(a) - log2(b) - log1p(a)",
        "exp(a) + 2^b + expm1(a) + cosh(b)",
    ],
)
def test_convex_expressions_translate_with_their_domains(text):
    expression, x = read(text), cp.Variable(2)
    translated = expression.to_cvxpy([x[0], x[1]])
    assert translated.is_convex()
    assert translated.shape == ()
    for theta in np.random.default_rng(0).normal(size=(12, 2)):
        x.value = theta
        inside = all(constraint.value() for constraint in translated.domain)
        assert inside == np.isfinite(expression.value(theta))
        if inside:
            assert_allclose(translated.value, expression.value(theta), rtol=1e-12)


@pytest.mark.parametrize(
    "text", ["a^3", "a*a*a", "1/a", "a^-2", "a^(1/3)", "a^0.123456", "a*b", "a/b", "a^b", "sin(a)", "a + b/b"]
)
def test_no_translation_where_cvxpy_would_change_the_function(text):
    x = cp.Variable(2)
    assert read(text).to_cvxpy([x[0], x[1]]) is None
