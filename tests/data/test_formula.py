"""Reading and evaluating formulas. Expected values are computed by hand or directly with numpy."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hyptest.data import build_sample
from hyptest.errors import DataError, FormulaError, HyptestError, HyptestWarning

X = np.array([1.0, 2.0, 3.0, 5.0, 8.0, 100.0])
DATA = pd.DataFrame(
    {"y": X[::-1], "x": X.astype(np.int8), "z": X + 1, "w": X - 2, "g": list("ababab"), "flag": X > 2}
)
NAN = np.nan


def design(formula, data=DATA):
    return build_sample(data, [formula]).designs[0]


@pytest.mark.parametrize(
    ("factor", "name", "expected"),
    [
        ("I(x^2)", "I(x^2)", X**2),
        ("I( x**2 )", "I(x ** 2)", X**2),
        ("I(2*x^2+1)", "I(2 * x^2 + 1)", 2 * X**2 + 1),
        ("I(-x^2)", "I(-x^2)", -(X**2)),
        ("I(x^2^3)", "I(x^2^3)", X**8),
        ("I(x^-1)", "I(x^(-1))", 1 / X),
        ("I(x^12 + x**2)", "I(x^12 + x ** 2)", X**12 + X**2),
        ("{x^2}", "{x^2}", X**2),
        ("log(x^2)", "log(x^2)", 2 * np.log(X)),
        ("log(z/x)", "log(z / x)", np.log(1 + 1 / X)),
        ("log(x, 2)", "log(x, 2)", np.log2(X)),
        ("log(x, base=10)", "log(x, base=10)", np.log10(X)),
        ("np.square(x)", "np.square(x)", X**2),
        ("sqrt(x)", "sqrt(x)", X**0.5),
        ("abs(w)", "abs(w)", abs(X - 2)),
        ("log1p(x)", "log1p(x)", np.log(1 + X)),
        ("exp10(x)", "exp10(x)", 10**X),
        ("I(x * 1e-3)", "I(x * 0.001)", X / 1000),
        ("flag", "flag", X > 2),
        ("I(flag + flag)", "I(flag + flag)", 2 * (X > 2)),
        ("I(x > 1 & x < 5)", "I(x > 1 & x < 5)", [0, 1, 1, 0, 0, 0]),
        ("I((x < 2) | ~(x < 9))", "I((x < 2) | ~(x < 9))", [1, 0, 0, 0, 0, 1]),
        ("I(g in ['a', ')^'])", "I(g in ['a', ')^'])", [1, 0, 1, 0, 1, 0]),
        ("center(x)", "center(x)", X - X.mean()),
        ("scale(x)", "scale(x)", (X - X.mean()) / X.std(ddof=1)),
        ("x.apply(lambda v: v^2)", "x.apply(lambda v: v^2)", X**2),
    ],
)
def test_values_and_names_on_either_side(factor, name, expected):
    right, left = design(f"y ~ {factor}"), design(f"{factor} ~ y")
    assert (right.names[1], left.response_name) == (name, name)
    assert_allclose([right.matrix[:, 1], left.response], [expected] * 2, rtol=1e-13)


@pytest.mark.parametrize(
    "name",
    [
        "I",
        "C",
        "Q",
        "log",
        "np",
        "base",
        "lambda",
        "yield",
        "class",
        "in",
        "None",
        "a.b",
        "x.1",
        "prix_é",
        "2x",
    ],
)
def test_any_word_can_be_a_column(name):
    found = design(
        f"y ~ {name} + I({name}^2) + log({name}, base=2) + np.log({name}) + C(g)", DATA.assign(**{name: X})
    )
    assert_allclose(found.matrix[:, 1:5].T, [X, X**2, np.log2(X), np.log(X)])
    assert found.names[1] == name
    assert {parameter.variables for parameter in found.parameters[1:5]} == {frozenset([name])}


@pytest.mark.parametrize("name", ["net income", "p (in $)", "2020", "a-b", "it's"])
def test_other_names_need_backticks(name):
    data = DATA.assign(**{name: X})
    found = design(f'y ~ `{name}` + log(`{name}`) + Q("{name}"):z', data)
    assert found.names[1:] == [name, f"log(`{name}`)", f"Q({name!r}):z"]
    assert_allclose(found.matrix[:, 1:].T, [X, np.log(X), X * (X + 1)])
    for formula in (f"y ~ {name}", f"y ~ log({name})"):
        with pytest.raises(HyptestError, match="in backticks: `"):
            design(formula, data)


def test_either_encoding_of_an_accent_finds_the_column():
    assert_array_equal(design("log(é) ~ é", {unicodedata.normalize("NFD", "é"): X}).matrix[:, 1], X)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ x:z + w + 1 + x", "Intercept x:z w x"),
        ("y ~ (x + z)^2 + w", "Intercept x z x:z w"),
        ("y ~ x*z*w - z:w", "Intercept x z w x:z x:w x:z:w"),
        ("y ~ 0 + x", "x"),
        ("y ~ -1 + x", "x"),
        ("(y) ~ x + x", "Intercept x"),
        ("log(y / z) ~ . - g", "Intercept x w flag"),
        ("y ~ g/x", "Intercept g[T.b] g[a]:x g[b]:x"),
        ("y ~ I(x^2) + z - I(x ** 2)", "Intercept z"),
        ("~ x\n + z", "Intercept x z"),
        ("y ~ 1", "Intercept"),
    ],
)
def test_terms_and_their_order(formula, names):
    assert design(formula).names == names.split()


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("y ~ x^2", r"I\(x\^2\)"),
        ("y ~ z + (x)**2", r"I\(x\*\*2\)"),
        ("y ~ log(x)^2", r"I\(log\(x\)\^2\)"),
        ("y ~ x*x", r"I\(x\^2\)"),
        ("y ~ x - z", r"I\(... - z\)"),
        ("y ~ x / z", r"I\(x / z\)"),
    ],
)
def test_arithmetic_that_a_formula_would_lose_warns(formula, remedy):
    with pytest.warns(HyptestWarning, match=remedy):
        design(formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y - x ~ z", r"I\(y - x\)"),
        ("y / x ~ z", r"I\(y / x\)"),
        ("y^2 ~ z", r"I\(y\^2\)"),
        ("y + x ~ z", "system"),
        ("C(g) ~ z", "one column of numbers"),
        ("y ~ x | g", r"C\(firm\)"),
        ("y ~ x + [w ~ z]", r"iv\(\)"),
        ("y ~ x + offset(z)", "offset="),
        ("y ~ 2*x", r"I\(2 \* x\)"),
        ("y ~ x^0.5", "For a power"),
        ("y = x", "not a formula operator"),
        ("y ~ x z", "operator is missing"),
        ("y ~ x +", "Cannot read"),
        ("y ~ log(x", "never closed"),
        ("y ~", "no terms"),
        ("y ~ 0", "no terms"),
        ("y ~ x + y", "both sides"),
        ("y ~ ln(x)", "Did you mean `log`"),
        ("y ~ np.log(x, 2)", "takes 1 argument"),
        ("y ~ I(3)", "one value for each row"),
        ("y ~ poly(flag, 2)", "needs 3 distinct values"),
    ],
)
def test_formulas_that_are_refused(formula, message):
    with pytest.raises(FormulaError, match=message):
        design(formula)


@pytest.mark.parametrize("name", ["zz", "id", "class", "a.b", "x.b"])
@pytest.mark.parametrize("template", ["{}", "log({})", "I({} / x)"])
def test_a_name_that_is_no_column(name, template):
    with pytest.raises(DataError, match=f"no column `{name}`"):
        design("y ~ " + template.format(name))


def test_the_callers_functions_and_constants_but_not_their_data():
    import math as log  # noqa: F401

    def double(values):
        return 2 * values

    power, order, x, vector, frame = 3, ["b", "a"], "shadowed", X, DATA  # noqa: F841
    sample = build_sample(DATA, ["y ~ double(x^power) + log(x) + C(g, levels=order)"])
    assert_allclose(sample.designs[0].matrix[:, 1:].T, [2 * X**3, np.log(X), [1, 0] * 3])
    # A refit from another frame finds the same function and constants.
    assert_allclose(design("y ~ double(x^power)", sample.source.rescaled(["x"], 2)).matrix[:, 1], 16 * X**3)
    for factor in ("vector", "log(vector)", "I(x * frame.z)", "I(frame['z'])"):
        with pytest.raises(HyptestError, match="column"):
            build_sample(DATA, [f"y ~ {factor}"])


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        ("I(x > 2)", [0, NAN, 1, 1, 1]),
        ("I(x != 1)", [0, NAN, 1, 1, 1]),
        ("I((x > 2).astype(int))", [0, NAN, 1, 1, 1]),
        ("x.isin([3])", [0, NAN, 1, 0, 0]),
        ("np.where(x > 3, log(x - 3), 0)", [0, NAN, 0, 0, np.log(5)]),
        ("np.select([x > 3], [1])", [0, NAN, 0, 1, 1]),
        ("I([v > 3 for v in x])", [0, NAN, 0, 1, 1]),
        ("g.str.contains('a')", [1, 0, 1, 0, NAN]),
        ("x.fillna(0)", [1, 0, 3, 4, 8]),
        ("x.isna()", [0, 1, 0, 0, 0]),
        ("center(x)", [-3, NAN, -1, 0, 4]),
        ("I(x - np.median(x))", [-2.5, NAN, -0.5, 0.5, 4.5]),
        ("poly(x, 1)", np.array([-3, NAN, -1, 0, 4]) / 26**0.5),
        ("lag(x)", [NAN, 1, NAN, 3, 4]),
        ("x.shift(-1)", [NAN, 3, 4, 8, NAN]),
        ("diff(x)", [NAN, NAN, NAN, 1, 4]),
        ("I(lag(x) > 2)", [NAN, 0, NAN, 1, 1]),
        ("lag(x > 2)", [NAN, 0, NAN, 1, 1]),
        ("x.groupby(g).shift()", [NAN, NAN, 1, NAN, NAN]),
        ("x.groupby(g, dropna=False).rolling(1).sum()", [1, NAN, 3, 4, 8]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*counts as the number 0 or 1")
def test_missing_values_pass_through_every_step(factor, expected):
    data = pd.DataFrame({"x": [1, NAN, 3, 4, 8], "g": ["a", "b", "a", "b", None]}, index=[7, 7, 5, 5, 1])
    sample = build_sample(data, [f"0 + {factor}"])
    present = ~np.isnan(expected)
    assert_array_equal(sample.rows, np.flatnonzero(present))
    assert_allclose(sample.designs[0].matrix[:, 0], np.array(expected)[present], atol=1e-15)


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        ("log(w)", r"2 rows \(index 0, 1\), because `w` is zero or negative"),
        ("np.log(x - 1)", r"1 row \(index 0\), because `x - 1` is zero or negative"),
        ("sqrt(w)", "`w` is negative"),
        ("I(x / w)", "`w` is zero"),
        ("I(w / w)", "`w` is zero"),
        ("I(w^0.5 + 1)", r"because of `w\^0.5`"),
        ("exp(x * 10)", "too large"),
        ("I(log(w) > 0)", r"1 row \(index 0\)"),
        ("lag(log(w))", r"2 rows \(index 1, 2\)"),
        ("center(log(w))", r"2 rows \(index 0, 1\)"),
        ("C(sqrt(w))", "`w` is negative"),
        ("pd.cut(x, [0, 4, 9])", r"1 row \(index 5\)"),
        ("big", r"`big` is infinite or undefined in 1 row \(index 5\)"),
        ("I(big + 1)", "because `big` is infinite"),
    ],
)
def test_values_that_are_not_finite_are_never_dropped(factor, message):
    with pytest.raises(DataError, match=message):
        design(f"y ~ {factor}", DATA.assign(big=[1, 2, 3, 4, 5, np.inf]))


def test_a_bad_value_in_a_row_that_drops_anyway_is_harmless():
    found = design("y ~ log(w)", DATA.assign(y=[NAN, NAN, 1, 2, 3, 4]))
    assert_allclose(found.matrix[:, 1], np.log(X[2:] - 2))


def test_any_string_gives_a_design_or_one_of_our_errors():
    pieces = ["x", "z", "g", "log(", "I(", "C(", "{", "}", "`", "'", "**", "%in%", *"()()++-*/:^~|.[], 012"]
    random = np.random.default_rng(1)
    built = 0
    for _ in range(1500):
        formula = "y ~ " + "".join(random.choice(pieces, random.integers(1, 7)))
        try:
            matrix = design(formula).matrix
        except (HyptestError, HyptestWarning):
            continue
        assert np.isfinite(matrix).all()
        built += 1
    assert built > 10
