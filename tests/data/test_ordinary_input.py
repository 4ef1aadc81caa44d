"""Ordinary data and formulas that could silently mean something else, be refused, or cost too much."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from formulaic.parser import DefaultFormulaParser
from numpy.testing import assert_allclose

import hyptest as ht
from hyptest.data import build_sample

RANDOM = np.random.default_rng(0)
FIRM, YEAR = np.repeat(np.arange(40), 6), np.tile(np.arange(2000, 2006), 40)
DATA = pd.DataFrame(RANDOM.normal(size=(240, 4)), columns=list("yxzw")).assign(
    firm=FIRM, year=YEAR, flag=RANDOM.random(240) < 0.5, treated=FIRM < 20, post=YEAR > 2002
)
USES = [
    ("y ~ x + g", {}),
    ("y ~ x | g", {}),
    ("y ~ x | g:year", {}),
    ("y ~ x", {"cluster": "g"}),
    ("y ~ x", {"cluster": "g:year"}),
    ("I(g == 'east') ~ x", {}),
]


@pytest.mark.parametrize(("formula", "options"), USES)
@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(
    ("odd", "message"), [("", "blank in 60 rows"), (" \t", "blank"), ("East ", "differ")]
)
def test_blank_and_lookalike_labels_are_flagged(formula, options, dtype, odd, message):
    data = DATA.assign(g=pd.Series(np.array(["east", "west", "north", odd])[FIRM % 4], dtype=dtype))
    with pytest.warns(ht.HyptestWarning, match=f"g .*{message}"):
        assert any(message in note for note in ht.ols(formula, data, **options).notes)


@pytest.mark.parametrize(
    "pair", [(7, "7"), (7.0, "07"), ("Z\u00fcrich", "Zu\u0308rich"), ("a b", "a\u00a0b")]
)
def test_lookalike_units_are_flagged(pair):
    data = DATA.assign(g=[pair[firm] if firm < 2 else f"f{firm}" for firm in FIRM])
    with pytest.warns(ht.HyptestWarning, match="differ only"):
        ht.ols("y ~ lag(x)", data, unit="g", time="year")


def test_blank_units_explain_repeated_periods_and_handled_labels_are_not_flagged():
    data = DATA.assign(g=np.array(["east", "west", "East", ""])[FIRM % 4])
    with pytest.raises(ht.DataError, match="g is blank"):
        ht.ols("y ~ x", data, unit="g", time="year")
    ht.ols("y ~ I(g == '') + I(g in ['east', 'East', ''])", data)
    ht.ols("y ~ g.str.lower()", data[data["g"] != ""])


SINGLE = DATA.assign(
    age=(YEAR - RANDOM.uniform(1940, 1980, 40)[FIRM]).astype("float32"),
    a=np.exp(DATA["z"] + 15).astype("float32"),
    b=np.exp(DATA["w"] + 15).astype("float32"),
    total=(np.exp(DATA["z"] + 15) + np.exp(DATA["w"] + 15)).astype("float32"),
    ratio=np.exp(DATA["z"] - DATA["w"]).astype("float32").astype(float),
    date=RANDOM.uniform(2000, 2010, 240).astype("float32"),
)


@pytest.mark.parametrize(
    ("model", "formula", "term"),
    [
        (ht.ols, "y ~ x{} | firm + year", " + age"),
        (ht.ols, "y ~ x{} | firm + year", " + scale(age)"),
        (ht.ols, "y ~ C(firm) + C(year){}", " + age"),
        (ht.ols, "y ~ log(a) + log(b){}", " + log(ratio)"),
        (ht.iv, "y ~ [x ~ a + b{}]", " + total"),
        (lambda *given, **options: ht.glm(*given, family="logit", **options), "flag ~ a + b{}", " + total"),
    ],
)
def test_collinearity_is_seen_through_single_precision(model, formula, term):
    with pytest.raises(ht.DataError, match="single precision"):
        model(formula.format(term), SINGLE)
    with pytest.warns(ht.HyptestWarning) as caught:
        dropped = model(formula.format(term), SINGLE, collinear="drop")
        assert_allclose(dropped.params, model(formula.format(""), SINGLE).params)
    assert "was dropped" in str(caught[0].message)


def through_text(data, float_format=None):
    return pd.read_csv(io.StringIO(data.to_csv(index=False, float_format=float_format)))


STORED = {
    "binary": SINGLE,
    "text": through_text(SINGLE),
    "seven digits": through_text(SINGLE, "%.7g"),
    "eight digits": through_text(SINGLE, "%.8g"),
}


@pytest.mark.parametrize("data", STORED.values(), ids=STORED)
def test_blurred_collinearity_is_seen_however_the_data_were_stored(data):
    data = data.assign(rest=(data["x"] - data["z"]).map("{:.7g}".format).astype(float))
    with pytest.raises(ht.DataError, match="single precision"):
        ht.ols("y ~ x + age | firm + year", data)
    with pytest.raises(ht.DataError, match="cannot tell the parameters p, q and r apart"):
        ht.nls("y ~ c + exp(p*x + q*z + r*rest)", data, start=dict.fromkeys("cpqr", 0.1))
    theirs = smf.ols("y ~ x + age + C(firm) + C(year)", data).fit()
    with pytest.raises(ht.HypothesisError, match="not estimable"):
        ht.test(theirs, "age = 0")
    without = smf.ols("y ~ x + C(firm) + C(year)", data).fit()
    assert_allclose(ht.test(theirs, "x = 0").pvalue, without.pvalues["x"], rtol=1e-6)


def test_another_library_s_square_of_a_rounded_date_is_not_collinear():
    data = through_text(SINGLE.assign(date=1800 + SINGLE["date"].astype(float) / 10), "%.7g")
    theirs = smf.ols("y ~ date + I(date**2)", data).fit()
    assert_allclose(ht.test(theirs, "beta2 = 0").pvalue, theirs.pvalues.iloc[2])


@pytest.mark.parametrize("data", STORED.values(), ids=STORED)
@pytest.mark.parametrize("collinear", ["error", "drop"])
def test_a_cubic_in_single_precision_dates_is_the_centred_cubic(data, collinear):
    fit = ht.ols("y ~ date + I(date^2) + I(date^3)", data, collinear=collinear)
    expected = np.polyfit(data["date"].astype(float) - 2005, data["y"], 3)[0]
    assert_allclose(fit.params.iloc[-1], expected, rtol=1e-5)


@pytest.mark.parametrize("terms", ["{}:x", "{0} + {0}:x", "0 + {} + x", "{}:C(year)"])
def test_a_boolean_that_is_not_r_s_model_warns_and_the_remedies_work(terms):
    with pytest.warns(ht.HyptestWarning, match=r"write C\(flag\)"):
        product = ht.ols("y ~ " + terms.format("flag"), DATA)
    assert_allclose(ht.ols("y ~ " + terms.format("I(1 * flag)"), DATA).params, product.params)
    patsy = smf.ols("y ~ " + terms.format("flag"), DATA).fit()
    assert_allclose(ht.ols("y ~ " + terms.format("C(flag)"), DATA).predict(), patsy.fittedvalues)


@pytest.mark.parametrize(
    "terms", ["flag * x", "x + flag:x", "treated:post + C(firm) + C(year)", "I(z > 0):x + I(z <= 0):x"]
)
@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_a_boolean_that_is_r_s_model_does_not_warn(terms):
    assert_allclose(ht.ols(f"y ~ {terms}", DATA).predict(), smf.ols(f"y ~ {terms}", DATA).fit().fittedvalues)


@pytest.mark.parametrize("name", ["कीमत", "รายได้", "விலை"])
def test_names_with_combining_marks(name):
    fit = ht.ols(f"y ~ {name} + I({name}^2 if {name} > 0 else 0)", DATA.rename(columns={"x": name}))
    assert fit.params.index[1] == name


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("year // 4", YEAR // 4),
        ("year >> 1", YEAR >> 1),
        ("year << 2", YEAR << 2),
        ("year % 1_000", YEAR % 1000),
        (r"year.astype(str).str.contains(r'\d3')", YEAR == 2003),
    ],
)
def test_python_operators(term, expected):
    assert_allclose(build_sample(DATA, [f"y ~ I({term})"]).designs[0].matrix[:, 1], expected)


@pytest.mark.parametrize("effects", ["firm + pair:year", "firm + pair:year + pair + year + side:year"])
def test_matched_pairs_use_the_rank_of_the_dummies(effects):
    data = DATA[YEAR < 2002].assign(pair=lambda d: d["firm"] // 2, side=lambda d: d["firm"] % 2)
    cells = (data[term.split(":")].astype(str).agg("/".join, axis=1) for term in effects.split(" + "))
    matrix = np.column_stack([data["x"], *map(pd.get_dummies, cells)]).astype(float)
    inverse, df = np.linalg.pinv(matrix, 1e-10), len(data) - np.linalg.matrix_rank(matrix)
    residuals = data["y"] - matrix @ inverse @ data["y"]
    fit = ht.ols(f"y ~ x | {effects}", data)
    assert_allclose(fit.params["x"], inverse[0] @ data["y"])
    assert_allclose(fit.std_errors["x"], np.linalg.norm(inverse[0]) * np.sqrt(residuals @ residuals / df))


def test_a_chain_of_effects_is_absorbed_without_threads(monkeypatch):
    monkeypatch.setattr("hyptest.data.absorption._threads_are_lost", True)
    a = np.repeat(np.arange(3000), 4)
    x, y = np.random.default_rng(1).normal(size=(2, len(a)))
    fit = ht.ols("y ~ x | a + b", {"a": a, "b": a + np.tile([0, 0, 1, 1], 3000), "x": x, "y": y})
    # The levels form a tree, so the effects fit each cell's mean, and only differences in cells are left.
    dx, dy = x[::2] - x[1::2], y[::2] - y[1::2]
    assert_allclose(fit.params["x"], dx @ dy / (dx @ dx), rtol=1e-9)


def test_a_high_power_has_the_terms_that_formulaic_gives_the_highest_useful_one():
    expected = sorted(map(str, DefaultFormulaParser().get_terms("0 + (x + z + w)^3").root))
    assert sorted(ht.ols("y ~ 0 + (x + z + w)^1000000", DATA).params.index) == expected


def test_limits_on_terms_and_columns():
    wide = {f"v{number}": DATA["x"] for number in range(30)}
    for terms in (" * ".join(wide), f"({' + '.join(wide)})^30"):
        with pytest.raises(ht.FormulaError, match="more than 10,000 terms"):
            ht.ols(f"v0 ~ {terms}", wide)
    rows = np.arange(24_000)
    for terms in ("C(g)", "C(g % 150):C(g // 150)"):
        with pytest.raises(ht.DataError, match="12,000 columns.*limit is 10,000.*Absorb"):
            ht.ols(f"y ~ {terms}", {"y": rows, "g": rows // 2})


@pytest.mark.parametrize("term", ["poly(x, 1001, raw=True)", "bs(x, df=1001)", "pd.qcut(x, 10001)"])
def test_limits_on_degrees_and_bins(term):
    with pytest.raises(ht.FormulaError, match="Ask for fewer"):
        ht.ols(f"y ~ {term}", DATA)


def test_levels_that_the_formula_lists_are_meant():
    data = {"g": ["AA", "Aa", "aa"] * 4, "y": [1, 3, 2, 5, 4, 7, 6, 9, 1, 2, 8, 4]}
    assert ht.ols("y ~ C(g, levels=['AA', 'Aa', 'aa'])", data).notes == []
