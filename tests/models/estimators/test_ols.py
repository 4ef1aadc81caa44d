"""Least squares through its formula: measures of fit, accuracy and memory."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from numpy.testing import assert_allclose
from statsmodels.datasets import longley
from statsmodels.regression.linear_model import OLS
from support import load

import hyptest as ht

LONGLEY = longley.load_pandas().data
EMPLOYMENT = "TOTEMP ~ GNPDEFL + GNP + UNEMP + ARMED + POP + YEAR"
QUINTIC = "y ~ x + I(x^2) + I(x^3) + I(x^4) + I(x^5)"


def test_weighted_measures_of_fit_match_r():
    """logLik and summary of lm(weights = 1 / value)."""
    fit = ht.ols("invest ~ value + capital", load("grunfeld"), weights="1 / value")
    assert fit.loglik == pytest.approx(-1134.7976945, rel=1e-10)
    assert "R-squared 0.788 Adjusted R-squared 0.786" in " ".join(str(fit).split())


def longley_case():
    matrix = np.column_stack([np.ones(16), LONGLEY.drop(columns="TOTEMP")])
    return EMPLOYMENT, LONGLEY, matrix, LONGLEY["TOTEMP"].to_numpy()


def quintic_case(noise):
    x = np.arange(21.0)
    matrix = np.vander(x, 6, increasing=True)
    y = matrix.sum(axis=1) + noise * np.random.default_rng(0).normal(size=21)
    return QUINTIC, {"x": x, "y": y}, matrix, y


@pytest.mark.parametrize("case", [longley_case(), quintic_case(1e-3), quintic_case(1e4)])
def test_as_many_correct_digits_as_statsmodels(case):
    """Against exact rational arithmetic."""
    formula, data, matrix, response = case
    x, y = (sympy.Matrix(np.vectorize(Fraction)(values)) for values in (matrix, response))
    inverse = (x.T * x).inv()
    beta = inverse * x.T * y
    variance = (y - x * beta).dot(y - x * beta) / (x.rows - x.cols)
    exact = np.array(
        [list(beta), [sympy.sqrt(each.evalf(30)) for each in variance * inverse.diagonal()]], float
    )

    fit, peer = ht.ols(formula, data), OLS(response, matrix).fit(method="qr")
    ours = np.abs(np.array([fit.params, fit.std_errors]) / exact - 1).max(axis=1)
    theirs = np.abs(np.array([peer.params, peer.bse]) / exact - 1).max(axis=1)
    assert (ours <= theirs).all() and (ours < 1e-14).all()


@pytest.mark.parametrize(
    "fit_to",
    [
        lambda data: ht.ols(EMPLOYMENT, data, cov="HC3"),
        lambda data: ht.gls(EMPLOYMENT, data, errors="ar1"),
        lambda data: ht.system({"a": EMPLOYMENT, "b": "log(UNEMP) ~ log(GNP)"}, data),
    ],
)
def test_longley_tests_agree_with_those_on_centred_data(fit_to):
    centred = LONGLEY.assign(YEAR=LONGLEY["YEAR"] - 1954, POP=LONGLEY["POP"] - 117_000)
    found, expected = (ht.test(fit_to(data), "YEAR <= 0, POP >= 0") for data in (LONGLEY, centred))
    assert_allclose(found.pvalue, expected.pvalue, rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "limit"),
    [({}, 1.5), ({"cov": "HC3"}, 2.5), ({"cov": "HAC"}, 2.5), ({"cluster": "g"}, 2.5)],
)
def test_memory_in_units_of_the_design_matrix(options, limit):
    values = np.random.default_rng(0).normal(size=(200_000, 20))
    data = pd.DataFrame(values).add_prefix("x").assign(g=np.arange(200_000) % 500)
    # Where pandas does not copy on write, the fit also keeps a copy of the columns.
    limit += int(pd.__version__.partition(".")[0]) < 3
    ht.test(ht.ols("x0 ~ . - g", data[:1000], **options), "x1 >= 1")  # Imports take memory too.
    tracemalloc.start()
    ht.test(ht.ols("x0 ~ . - g", data, **options), "x1 >= 1")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < limit * values.nbytes
