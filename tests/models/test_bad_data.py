"""Data as users bring it, through every model function."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import hyptest as ht
from hyptest.errors import DataError

# Each takes the right side of a formula for y.
FORMULA_MODELS = {
    "ols": lambda terms, data: ht.ols(f"y ~ {terms}", data),
    "ar1": lambda terms, data: ht.gls(f"y ~ {terms}", data, errors="ar1"),
    "known": lambda terms, data: ht.gls(f"y ~ {terms}", data, sigma=np.ones(len(data["y"]))),
    "iv": lambda terms, data: ht.iv(f"y ~ {terms} + [w ~ z]", data),
    "sur": lambda terms, data: ht.system({"a": f"y ~ {terms}", "b": "w ~ z"}, data),
    "3sls": lambda terms, data: ht.system({"a": f"y ~ {terms} + w"}, data, instruments=f"{terms} + z"),
    "glm": lambda terms, data: ht.glm(f"y ~ {terms}", data, family="poisson", cov="HC0"),
    "boxcox": lambda terms, data: ht.boxcox(f"y ~ {terms}", data, transform="y"),
}
MODELS = FORMULA_MODELS | {
    "nls": lambda term, data: ht.nls(f"y ~ a + b * {term}", data, start={"a": 0, "b": 1})
}
every_model = pytest.mark.parametrize("fit_to", MODELS.values(), ids=MODELS)
formula_models = pytest.mark.parametrize("fit_to", FORMULA_MODELS.values(), ids=FORMULA_MODELS)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(1, 3, (2, 48))
    columns = {"y": 1.0 + rng.poisson(4 * x), "x": x, "z": z, "w": 4 * z + rng.normal(size=48)}
    return pd.DataFrame(columns | {"g": list("abc") * 16, "flag": rng.random(48) < 0.5})


TABLES = {
    "duplicate index": lambda data: data.set_axis([7] * len(data)),
    "two-level index": lambda data: data.set_index(["g", "flag"]),
    "dates": lambda data: data.set_axis(pd.date_range("2001", periods=len(data))),
    "nullable": lambda data: data.convert_dtypes(),
    "arrow": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda data: data.astype(object),
    "polars": lambda data: pl.from_pandas(data),
    "dict": lambda data: {name: column.to_numpy() for name, column in data.items()},
}


@every_model
def test_every_kind_of_table_gives_the_fit_of_its_complete_rows(fit_to, data):
    data.loc[0, "x"] = data.loc[47, "y"] = np.nan
    expected, untouched = fit_to("x", data.dropna()), data.copy()
    for kind, convert in TABLES.items():
        fit = fit_to("x", convert(data))
        assert_allclose(fit.params, expected.params, err_msg=kind)
        assert fit.nobs == 46 and "2 of 48 rows were dropped" in str(fit)
    pd.testing.assert_frame_equal(data, untouched)


@formula_models
@pytest.mark.parametrize("dtype", ["string", "string[pyarrow]", "category"])
def test_text_and_booleans_are_dummies(fit_to, data, dtype):
    by_hand = data.assign(b=1.0 * (data["g"] == "b"), c=1.0 * (data["g"] == "c"), flag=1.0 * data["flag"])
    fit = fit_to("g + flag", data.astype({"g": dtype, "flag": "boolean"}))
    assert_allclose(fit.params, fit_to("b + c + flag", by_hand).params)


@every_model
@pytest.mark.parametrize("term", ["`net price`", "net.price", "année", "`2nd`"])
def test_awkward_column_names(fit_to, data, term):
    assert_allclose(
        fit_to(term, data.rename(columns={"x": term.strip("`")})).params, fit_to("x", data).params
    )


def test_rows_drop_jointly_from_weights_clusters_and_instruments(data):
    data.loc[1, "w"] = data.loc[2, "g"] = data.loc[3, "z"] = np.nan
    for fit_to in (
        lambda rows: ht.ols("y ~ w", rows, weights="z", cluster="g"),
        lambda rows: ht.iv("y ~ [w ~ z]", rows, cluster="g"),
    ):
        assert_allclose(fit_to(data).cov, fit_to(data.dropna()).cov)
        assert "3 of 48 rows" in fit_to(data).notes[0]


@every_model
@pytest.mark.parametrize(
    ("term", "value"),
    [("log(x)", 0.0), ("log(x)", -1.0), ("x", np.inf), ("x", "1,5"), ("x", "n/a"), ("x", "$3")],
)
def test_a_bad_value_is_named_with_its_row(fit_to, data, term, value):
    data["x"] = data["x"].astype(str) if isinstance(value, str) else data["x"]
    data.loc[17, "x"] = value
    with pytest.raises(DataError, match=r"(?s)(?=.*\bx\b).*index 17"):
        fit_to(term, data)


@formula_models
@pytest.mark.parametrize(("header", "message"), [(" x ", "stray spaces"), ("X", "case-sensitive")])
def test_a_mistyped_header(fit_to, data, header, message):
    with pytest.raises(ht.HyptestError, match=message):
        fit_to("x", data.rename(columns={"x": header}))


def test_a_mistyped_header_in_nls(data):
    """Its formula is in the hypothesis language, which ignores spacing but not case."""
    fit_to = MODELS["nls"]
    assert_allclose(fit_to("x", data.rename(columns={"x": " x "})).params, fit_to("x", data).params)
    with pytest.raises(ht.HyptestError, match=r"x is neither a parameter nor a column.*\bX\b"):
        fit_to("x", data.rename(columns={"x": "X"}))


@formula_models
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + twice", r"twice is collinear with (a\.)?x\."),
        ("x + five", "five is constant"),
        ("x + I(0 * x)", "zero in every row"),
        ("g * h", "empty cells"),
    ],
)
def test_dependent_columns(fit_to, data, terms, message):
    data = data.assign(twice=2 * data["x"], five=5, h=np.where((data["g"] == "a") & data["flag"], "p", "q"))
    with pytest.raises(DataError, match=message):
        fit_to(terms, data)


@every_model
def test_too_few_rows(fit_to, data):
    for rows, message in (
        (data[:2], "2 (rows|observations)"),
        (data[:0], "no rows"),
        (data.assign(x=np.nan), "No rows are left"),
    ):
        with pytest.raises(DataError, match=message):
            fit_to("x", rows)


@pytest.mark.parametrize("model", ["ols", "ar1", "iv", "sur", "3sls", "boxcox", "nls"])
@pytest.mark.parametrize("slope", [0.0, 0.3])
def test_a_perfect_fit(model, data, slope):
    with pytest.raises(DataError, match="fits y perfectly"):
        MODELS[model]("x", data.assign(y=2 + slope * data["x"]))


@pytest.mark.parametrize("weight", [0, -1])
def test_weights_must_be_positive(data, weight):
    data.loc[5, "z"] = weight
    with pytest.raises(DataError, match=r"weights z are zero or negative in 1 row \(index 5\)"):
        ht.ols("y ~ x", data, weights="z")


@pytest.mark.parametrize("model", ["ols", "ar1", "iv", "sur"])
@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_units_beyond_floating_point(model, data, unit):
    with pytest.raises(DataError, match="other units"):
        MODELS[model]("x", data.assign(y=unit * data["y"]))
