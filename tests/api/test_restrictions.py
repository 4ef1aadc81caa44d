"""Restriction objects. Expected values are closed forms, statsmodels', or those of the same string."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import load

import hyptest as ht

FORMULA = "log(gas / population) ~ log(price) + log(income)"


@pytest.fixture(scope="module")
def fit():
    return ht.ols(FORMULA, load("gasoline"))


def given(**values):
    return ht.estimates(values, 0.01 * np.eye(len(values)))


def test_the_matrices_are_as_written(fit):
    h = ht.parse("b_price <= 0, 2*b_income >= 1 + b_price, b_price <= 0").bind(fit)
    assert_array_equal(h.R, [[0, 1, 0], [0, -1, 2], [0, 1, 0]])
    assert list(h.R.columns) == list(fit.params.index)
    assert (h.r.tolist(), h.relations.tolist()) == ([0, 1, 0], ["<=", ">=", "<="])
    assert_allclose(h.value(), h.R @ fit.params - h.r)
    assert [one.r.item() for one in h] == [0, 1, 0]
    assert (len(h), len(h[1:]), h[-2].relations.item(), len(h.to_frame())) == (3, 2, ">=", 3)
    assert_array_equal(ht.linear(h.R, h.r, h.relations).bind(fit).R, h.R)


def test_values_and_derivatives_at_any_point(fit):
    h = ht.parse("beta2^3 - 1 == 0").bind(fit)
    reordered = pd.Series([2, 0, 0], fit.params.index[::-1])
    for params in ([0, 0, 2], {"log(income)": 2}, {"b_income": 2}, reordered):
        assert h.value(params).tolist() == [7]
        assert_array_equal(h.jacobian(params), [[0, 0, 12]])
    for params, message in [
        ([1, 2], "shape"),
        ({"b_price": 1}, "no value for log.income"),
        ({"z": 1}, "'z'"),
    ]:
        with pytest.raises(ht.HyptestError, match=message):
            h.value(params)
    with pytest.raises(ht.HypothesisError, match="not linear"):
        _ = h.R


def test_a_matrix_is_one_row_with_its_extreme_eigenvalue():
    fit = given(a=-1.0, b=2.0, c=-1.0)
    h = ht.parse("nsd([[a, b], [b, c]]), a <= 0").bind(fit)
    assert_allclose(h.value(), [1, -1])
    assert_allclose(h.jacobian(), [[0.5, 1, 0.5], [1, 0, 0]])
    assert not h.is_linear
    assert ht.test(fit, h[0]).statistic == pytest.approx(ht.test(fit, "nsd([[a, b], [b, c]])").statistic)
    assert "eigenvalue" in str(h)


def test_cvxpy_finds_the_nearest_point():
    import cvxpy as cp

    fit, x = given(a=3.0, b=4.0, c=1.0), cp.Variable(3)
    for text, nearest in [("a^2 + b^2 <= 1, c == 2", [0.6, 0.8, 2]), ("nsd([[a, 0], [0, c]])", [0, 4, 0])]:
        constraints = ht.parse(text).bind(fit).to_cvxpy(x)
        cp.Problem(cp.Minimize(cp.sum_squares(x - [3, 4, 1])), constraints).solve(solver="CLARABEL")
        assert_allclose(x.value, nearest, atol=1e-4)
    for text in ("a^2 >= 1", "a*b <= 1", "exp(a) == 2"):
        with pytest.raises(ht.HypothesisError, match="convex"):
            ht.parse(text).bind(fit).to_cvxpy(x)
    with pytest.raises(ht.ArgumentError, match=r"Variable\(3\)"):
        ht.parse("a == 0").bind(fit).to_cvxpy(cp.Variable(2))


def test_another_librarys_fit_and_its_own_test():
    smf = pytest.importorskip("statsmodels.formula.api")
    theirs = smf.ols("gas ~ price + income", load("gasoline")).fit()
    rows, bounds = np.array([[0, 1 / 3, 0], [0, 0.1, 1e3]]), [-5, 30]
    h = ht.linear(rows, bounds).bind(theirs)
    assert ht.test(theirs, h).pvalue == pytest.approx(theirs.f_test((rows, bounds)).pvalue)


def test_entries_are_exact_in_hundreds_of_rows():
    rng = np.random.default_rng(0)
    rows, bounds = (
        rng.normal(size=(300, 20)) * 10.0 ** rng.integers(-200, 200, (300, 20)),
        rng.normal(size=300),
    )
    h = ht.linear(rows, bounds, "<=").bind(given(**{f"x{i}": 0.0 for i in range(20)}))
    assert_array_equal(h.R, rows)
    assert_array_equal(h.r, bounds)


def test_labels_are_names_and_never_code():
    names = ["a", "b", "a + b", "`x`; # 1", "2"]
    fit, frame = (
        given(**dict.fromkeys(names, 1.0)),
        pd.DataFrame(np.diag([1, -1, -2]), list("pqs"), names[2:]),
    )
    h = ht.linear(frame, pd.Series({"s": 3, "q": 2, "p": 1})).bind(fit)
    assert_array_equal(h.R, np.c_[np.zeros((3, 2)), frame])
    assert h.r.tolist() == [1, 2, 3]
    with pytest.raises(ht.HypothesisError, match="unknown label 'a - b'"):
        ht.linear(pd.Series({"a - b": 1})).bind(fit)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 0]],), "wrong shape"),
        ((np.ones((1, 1, 3)),), "shape"),
        (([],), "shape"),
        (([[1, 0, 0], [1]],), "real numbers"),
        (([[1j, 0, 0]],), "real numbers"),
        (([[np.nan, 1, 0]],), "finite"),
        (([[0, 1, 0]], np.inf), "finite"),
        (([[0, 1, 0]], [1, 2]), "r has the shape"),
        (([[0, 1, 0]], 0, ["<=", ">="]), "relation has the shape"),
        (([[0, 1, 0]], 0, "!="), "Each relation"),
        (([[0, 1, 0], [0, 0, 0]],), "Row 1 .* all zeros"),
        ((pd.DataFrame([[0, 1, 0]]),), "pass an array"),
        ((pd.DataFrame({"b_price": [1], "log(price)": [1]}),), "twice"),
    ],
)
def test_bad_matrices(fit, arguments, message):
    with pytest.raises(ht.HypothesisError, match=message):
        ht.test(fit, ht.linear(*arguments))


def test_an_object_keeps_to_its_parameters():
    h = ht.parse("a == 0").bind(given(a=1.0, b=1.0))
    assert ht.test(given(a=0.2, b=0.0), h).statistic == pytest.approx(4)
    for other in (given(a=1.0, c=1.0), given(b=1.0, a=1.0)):
        with pytest.raises(ht.HypothesisError, match="other parameters"):
            ht.test(other, h)
        with pytest.raises(ht.HypothesisError, match="other parameters"):
            h & ht.parse("a == 1").bind(other)


def test_joining_keeps_the_order_and_the_places_of_errors():
    fit, row = given(a=1.0, b=1.0, c=1.0), ht.linear([0, 1, 0], 2)
    for middle in (row, row.bind(fit)):
        joint = pickle.loads(pickle.dumps("s := 2*a; s == 1" & middle & "[c] == 3"))
        assert ht.parse(joint).bind(fit).r.tolist() == [1, 2, 3]
        assert "s == 1, b == 2, [c] == 3" in str(ht.test(fit, joint))
    assert isinstance(row & row.bind(fit), ht.Restrictions)
    with pytest.raises(ht.HypothesisError, match=r"b == 2\n +\^{6}\n +b == 3\n +\^{6}$"):
        ht.test(fit, "a == 0" & row & "b == 3")


USES = {
    "test": lambda fit, h: ht.test(fit, [h, "b_price >= 0"]).statistic,
    "given": lambda fit, h: ht.test(fit, "b_price = 0", given=h).statistic,
    "inverse_power": lambda fit, h: ht.inverse_power(fit, h).table().to_frame().select_dtypes("number"),
    "c_alpha": lambda fit, h: ht.c_alpha(fit, h).statistic,
    "restrict": lambda fit, h: ht.restrict(fit, h).params,
    "invariance": lambda fit, h: ht.invariance(fit, [h, "b_income^3 = 8"]).formulations.iloc[:, 0],
    "rescale": lambda fit, h: ht.invariance(fit, h, rescale="price").units.iloc[:, 0],
    "test_table": lambda fit, h: ht.test_table({"OLS": fit}, h).to_frame().statistic,
    "compare": lambda fit, h: ht.compare(fit, [h, "b_price = 0"]).to_frame(),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_whatever_takes_a_string_takes_an_object(fit, use):
    expected = use(fit, "b_income = 2")
    for h in (ht.linear([0, 0, 1], 2), ht.parse("b_income = 2").bind(fit)):
        assert_allclose(use(fit, h), expected)


def test_it_prints_in_every_format(fit):
    h = ht.parse("b_price <= 0").bind(fit) & ht.linear([0, -1, 1 / 3], 1)
    assert "-b[log(price)] + 0.333333*b[log(income)] == 1" in str(h)
    assert r"\beta" in h.to_latex()
    assert "Deviation" in ht.report(fit, h).to_html()
    assert "log(income)" in str(ht.coefficient_table({"OLS": fit}, tests=h))
    assert str(pickle.loads(pickle.dumps(h))) == str(h)
