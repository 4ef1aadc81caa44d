"""Fits made of published figures. Expected values are closed forms."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hyptest as ht
from hyptest.errors import ArgumentError, CovarianceError

PARAMS = {"a": 1.0, "b": 3.0}
COV = np.array([[1.0, 0.5], [0.5, 4.0]])
FRAME = pd.DataFrame(COV, ["a", "b"], ["a", "b"])


@pytest.mark.parametrize(
    "cov",
    [
        COV.tolist(),
        pd.DataFrame(COV),
        FRAME.iloc[::-1, ::-1],
        FRAME.iloc[::-1],
        FRAME.iloc[::-1, ::-1].reset_index(drop=True),
        FRAME.iloc[::-1].to_dict(),
        FRAME.reindex(index=["c", "b", "a"], columns=["b", "c", "a"]),
        pl.DataFrame({"b": [4.0, 0.5], "a": [0.5, 1.0]}),
    ],
)
def test_labels_decide_the_order(cov):
    assert_allclose(ht.estimates(PARAMS, cov).cov, COV)


def test_numbers_as_labels_decide_the_order_too():
    assert_allclose(ht.estimates(pd.Series([3.0, 1.0], [1, 0]), pd.DataFrame(COV)).std_errors, [2, 1])


def test_df_resid_chooses_the_law():
    assert ht.test(ht.estimates(PARAMS, COV), "a = b").pvalue == pytest.approx(2 * stats.norm.sf(1))
    fit = ht.estimates(PARAMS, COV, nobs=9.0, df_resid=7)
    assert ht.test(fit, "a = b").pvalue == pytest.approx(2 * stats.t.sf(1, 7))


@pytest.mark.parametrize(
    ("cov", "message"),
    [
        ([[1, 0.5], [0.4, 4]], "not symmetric.*a and b"),
        ([[1e-20, 0.0], [5e-21, 4e-20]], "not symmetric"),
        ([[1, 3], [3, 4]], "indefinite.*a and b"),
        ([[0, 1e-9], [1e-9, 4]], "indefinite"),
        ([[1, 0], [0, -4]], "b has a negative variance"),
        ([[1, np.nan], [0, 4]], "not finite"),
        ([1, 2], "np.diag"),
        ([[1], [0.5, 4]], "both halves"),
        (PARAMS, "square matrix"),
        (COV * 1j, "real numbers"),
        (FRAME.rename(columns={"b": "B"}), "do not for b"),
    ],
)
def test_bad_covariances(cov, message):
    with pytest.raises(CovarianceError, match=message):
        ht.estimates(PARAMS, cov)


def test_a_singular_covariance_tests_only_what_it_can():
    fit = ht.estimates(PARAMS, np.ones((2, 2)))
    assert ht.test(fit, "b = 0")["wald"].statistic == pytest.approx(9)
    with pytest.raises(CovarianceError, match="rank"):
        ht.test(fit, "a = b = 0")


@pytest.mark.parametrize(
    ("params", "options"),
    [([1, 3], {}), ({"a": 1, "b": np.nan}, {}), (PARAMS, {"nobs": 2.5}), (PARAMS, {"df_resid": 0})],
)
def test_bad_arguments(params, options):
    with pytest.raises(ArgumentError):
        ht.estimates(params, COV, **options)
