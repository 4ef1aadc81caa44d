"""Contrast coding, against patsy and R's model.matrix."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hyptest.data import build_sample
from hyptest.errors import DataError, FormulaError
from hyptest.language.namespace import Parameter

_RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "x": _RANDOM.normal(size=48),
        "z": _RANDOM.normal(size=48),
        "a": list("pqr") * 16,
        "b": list("uv") * 24,
        "c": ["s"] * 24 + ["t"] * 24,
        "year": [1985, 1986, 1987] * 16,
    }
)


def design(formula, data=DATA):
    return build_sample(data, [formula]).designs[0]


@pytest.mark.parametrize(
    "formula",
    [
        "a + b + x",
        "0 + x + a + b",
        "a*b*c",
        "0 + a:b",
        "a:b",
        "a + a:b",
        "a:b + b:c",
        "a:b:c",
        "a:x",
        "a:x + x + a",
        "a*x*z",
        "0 + a*x",
        "C(year, Treatment(1986))*x",
        "C(a, Sum)*b",
        "C(a, levels=['r', 'p', 'q'])",
    ],
)
def test_columns_and_names_match_patsy(formula):
    ours, theirs = design(formula), patsy.dmatrix(formula, DATA, return_type="dataframe")
    assert sorted(ours.names) == sorted(theirs.columns)
    assert_allclose(ours.matrix, theirs[ours.names])
    assert ours.matrix.flags.f_contiguous


def test_bases_match_r():
    # R: model.matrix(~ 0 + poly(x, 2) + splines::bs(x, df = 4), data.frame(x = c(1, 2, 4, 8, 9, 15)))[2, ]
    expected = [
        -0.383761289440,
        0.181047728854,
        0.449020408163,
        0.037959183673,
        0.001020408163,
        0.000000000000,
    ]
    found = design("0 + poly(x, 2) + bs(x, df=4)", {"x": [1, 2, np.nan, 4, 8, 9, 15]})
    assert_allclose(found.matrix[1], expected, atol=1e-10)
    assert {parameter.term for parameter in found.parameters} == {"poly(x, 2)", "bs(x, df=4)"}


def test_more_rows_than_one_chunk():
    x, g = np.arange(10_000.0), np.arange(10_000) % 2
    x[5000] = np.nan
    expected = np.delete(np.column_stack([np.ones(10_000), x, g, x * g]), 5000, axis=0)
    assert_array_equal(design("x*factor(g)", {"x": x, "g": g}).matrix, expected)


def test_parameters_carry_their_position_variables_and_term():
    assert design("z ~ log(x^2 / year) + C(b):x").parameters == (
        Parameter("Intercept", 0),
        Parameter("log(x^2 / year)", 1, frozenset({"x", "year"})),
        Parameter("C(b)[u]:x", 2, frozenset({"b", "x"}), "C(b):x"),
        Parameter("C(b)[v]:x", 3, frozenset({"b", "x"}), "C(b):x"),
    )
    without = design("log(z^2 / year) ~ 0 + x")
    assert (without.parameters[0].position, without.has_intercept) == (1, False)


def test_reference_levels_are_explained():
    unavailable = design("as.factor(year)*x").unavailable
    assert set(unavailable) == {f"as.factor(year)[{t}1985]{x}" for t in ("T.", "") for x in ("", ":x")}
    assert all("reference level" in why and "C(year, Treatment(1986))" in why for why in unavailable.values())
    assert design("0 + a").unavailable == {}


def test_a_missing_year_does_not_change_the_names():
    data = DATA.assign(year=DATA["year"].mask(DATA.index == 0))
    assert design("C(year)", data).names[1:] == ["C(year)[T.1986]", "C(year)[T.1987]"]


def test_long_identifiers_stay_distinct():
    data = {"id": [2**60, 2**60 + 1] * 2}
    assert_array_equal(design("C(id)", data).matrix[:, 1], [0, 1, 0, 1])


def test_a_level_emptied_by_missing_values_leaves_no_column():
    sample = build_sample(DATA.assign(x=DATA["x"].mask(DATA["a"] == "p")), ["x ~ a"])
    assert sample.designs[0].names == ["Intercept", "a[T.r]"]
    assert sample.notes[1].text == "That left no rows for level p of a."
    assert "dropped for missing values" in sample.designs[0].unavailable["a[T.p]"]


@pytest.mark.parametrize(
    ("formula", "data", "error", "message"),
    [
        ("a*b", DATA[(DATA["a"] != "q") | (DATA["b"] != "v")], DataError, r"no row has \(a = q, b = v\)\."),
        (
            "x + b",
            DATA.assign(x=DATA["x"].mask(DATA["b"] == "u")),
            DataError,
            r"`b` has only one level \('v'\)",
        ),
        ("C(x)", DATA, DataError, "different level in each"),
        ("C(a, levels=['p', 'q'])", DATA, DataError, "does not list 'r', found in 16 rows"),
        ("C(a, Treatment('k'))", DATA, FormulaError, "which are 'p', 'q', 'r'"),
        ("C(a, 'q')", DATA, FormulaError, "Treatment"),
        ("Intercept", {"Intercept": [1, 2]}, FormulaError, "named `Intercept`"),
        ("x:z", {"x": [1e200], "z": [1e200]}, DataError, "`x:z` overflows"),
    ],
)
def test_designs_that_are_refused(formula, data, error, message):
    with pytest.raises(error, match=message):
        design(formula, data)
