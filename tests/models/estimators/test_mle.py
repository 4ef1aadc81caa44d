import math

import numpy as np
import pandas as pd
import pytest
from likelihoods import statistics
from scipy import optimize, special, stats

import hyptest as ht
from hyptest.errors import ArgumentError, ConvergenceError, DataError

RNG = np.random.default_rng(0)
X, Z, NORMAL = RNG.standard_normal((3, 200))
BINARY = {"x": X, "z": Z, "y": 1.0 * (RNG.logistic(size=200) < X + 0.2 * Z), "g": np.arange(200) % 40}


def logit(params, data):
    intercept, x, z = params
    index = intercept + x * data["x"] + z * data["z"]
    return data["y"] * index - np.logaddexp(0, index)


def normal(params, y):
    return -(np.log(2 * np.pi * params["v"]) + (y - params.m) ** 2 / params["v"]) / 2


@pytest.mark.parametrize(("scale", "shift", "start"), [(1, 0, 30), (1e6, 0, 0), (1e-6, 0, 1), (1, 1e4, 0)])
def test_a_logit_by_hand_is_glm(scale, shift, start):
    data = BINARY | {"x": X * scale + shift, "z": Z / scale}
    fit = ht.mle(logit, dict.fromkeys(["Intercept", "x", "z"], start), data)
    exact = ht.glm("y ~ x + z", data, family="logit")
    assert fit.params.to_dict() == pytest.approx(exact.params.to_dict(), rel=1e-6, abs=0)
    for hypothesis, information in (("z == 0", "opg"), ("x <= 0, z >= 0", "hessian")):
        found, expected = (ht.test(each, hypothesis, information=information) for each in (fit, exact))
        assert statistics(found) == pytest.approx(statistics(expected), rel=1e-6)


@pytest.mark.parametrize("library", ["dict", "pandas", "polars"])
def test_clusters_come_from_any_table(library):
    data = BINARY if library == "dict" else pytest.importorskip(library).DataFrame(BINARY)
    fit = ht.mle(logit, dict.fromkeys(["Intercept", "x", "z"], 0), data, cluster="g")
    exact = ht.glm("y ~ x + z", BINARY, family="logit", cluster="g")
    assert statistics(ht.test(fit, "z == 0")) == pytest.approx(statistics(ht.test(exact, "z == 0")), rel=1e-6)


@pytest.mark.parametrize(("mean", "spread"), [(0, 1), (1e6, 1e3), (1e6, 1), (1e-6, 1e-6), (5, 1e6)])
def test_the_normal_model_has_its_closed_forms(mean, spread):
    y = mean + spread * NORMAL
    fit, variance = ht.mle(normal, {"m": 0, "v": 1}, y), y.var()
    assert fit.params.tolist() == pytest.approx([y.mean(), variance], rel=1e-7, abs=0)
    assert fit.std_errors.tolist() == pytest.approx([(variance / 200) ** 0.5, variance / 10], rel=1e-6, abs=0)
    assert ht.test(fit, f"v == {2 * variance}")["lr"].statistic == pytest.approx(200 * (np.log(2) - 0.5))


@pytest.mark.parametrize(("shape", "scale"), [(0.05, 1e6), (2, 1), (50, 1e-6)])
def test_the_gamma_model_has_its_closed_forms(shape, scale):
    y = np.random.default_rng(1).gamma(shape, scale, 200)
    fit = ht.mle(lambda p, y: stats.gamma.logpdf(y, p["k"], scale=p["s"]), {"k": 1, "s": 1}, y)
    k = optimize.brentq(lambda k: np.log(k / y.mean()) - special.digamma(k) + np.log(y).mean(), 1e-3, 1e3)
    s = y.mean() / k
    information = 200 * np.array([[special.polygamma(1, k), 1 / s], [1 / s, k / s**2]])
    assert fit.params.tolist() == pytest.approx([k, s], rel=1e-6, abs=0)
    assert fit.cov.to_numpy() == pytest.approx(np.linalg.inv(information), rel=1e-6, abs=0)


def test_a_tobit_has_the_information_of_olsens_closed_form():
    """In Olsen's (1978) parameters: b = beta / sigma and h = 1 / sigma."""
    y = np.maximum(X + NORMAL, 0)

    def tobit(p, _):
        return np.where(y > 0, np.log(p.h) - (p.h * y - p.b * X) ** 2 / 2, special.log_ndtr(-p.b * X))

    fit = ht.mle(tobit, {"b": 0, "h": 50}, None)
    b, h = fit.params
    mills = stats.norm.pdf(b * X) / special.ndtr(-b * X)
    weights = np.where(y > 0, 1, mills * (mills - b * X))
    information = [[weights @ X**2, -X @ y], [-X @ y, y @ y + np.sum(y > 0) / h**2]]
    assert np.where(y > 0, h * y - b * X, -mills) @ X == pytest.approx(0, abs=1e-7)
    assert fit.cov.to_numpy() == pytest.approx(np.linalg.inv(information), rel=1e-6)


def test_a_null_on_the_edge_of_the_domain_has_one_sided_derivatives():
    def walled(params, y):
        return normal(params, y) if params["v"] >= 1 else -np.inf

    fits = (ht.mle(loglike, {"m": 0, "v": 1}, 1.2 * NORMAL) for loglike in (walled, normal))
    found, expected = (statistics(ht.test(fit, "v == 1")) for fit in fits)
    assert found == pytest.approx(expected, rel=1e-6)


def test_a_dummy_for_one_row_has_no_score_but_is_identified():
    first = np.arange(200) == 0
    fit = ht.mle(lambda p, y: normal(p, y - p["d"] * first), {"m": 0, "v": 1, "d": 0}, NORMAL)
    assert fit.params["d"] == pytest.approx(NORMAL[0] - NORMAL[1:].mean())
    assert fit.std_errors["d"] == pytest.approx(np.sqrt(fit.params["v"] * (1 + 1 / 199)), rel=1e-6)


def test_errors_in_the_users_function_are_never_hidden():
    def picky(error):
        def loglike(params, y):
            if params["v"] < 0.5:
                raise error
            return normal(params, y)

        return loglike

    with pytest.raises(ValueError, match="mine"):
        ht.mle(picky(ValueError("mine")), {"m": 0, "v": 0.1}, NORMAL)
    with pytest.raises(KeyError, match="mine"):
        ht.mle(picky(KeyError("mine")), {"m": 0, "v": 9}, 0.1 * NORMAL)
    with pytest.warns(ht.HyptestWarning, match="mine"), pytest.raises(ConvergenceError):
        ht.mle(picky(ValueError("mine")), {"m": 0, "v": 9}, 0.5 * NORMAL)
    quiet = ht.mle(lambda p, y: -math.log(p.v) - y**2 / p.v, {"v": 1e3}, NORMAL)
    assert quiet.params["v"] == pytest.approx(np.mean(NORMAL**2))


@pytest.mark.parametrize(
    ("loglike", "error", "message"),
    [
        (lambda p, y: -np.sum((y - p["a"] - p["size"]) ** 2), ArgumentError, "Do not sum"),
        (lambda p, y: -((y - p["a"]) ** 2) / p.size, ArgumentError, r"write params\['size'\]"),
        (lambda p, y: np.log(y - p["a"] - p["size"]), DataError, "At the start values"),
        (lambda p, y: -((y - p["a"] - p["size"]) ** 2), DataError, "do not identify a and size"),
        (lambda p, y: -((y + 1 - p["a"] * p["size"]) ** 2), DataError, "do not identify a and size"),
        (lambda p, y: (y - p["a"]) ** 2 / p["size"] + np.log(p["size"]), ConvergenceError, "wrong sign"),
        (
            lambda p, y: -np.abs(y[1:] - p["a"]) / p["size"] - np.log(p["size"]),
            ConvergenceError,
            "smooth|kink",
        ),
    ],
)
def test_mistakes_are_named(loglike, error, message):
    with pytest.raises(error, match=message):
        ht.mle(loglike, pd.Series({"a": 2, "size": 1}), NORMAL)
