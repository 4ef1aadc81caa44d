"""Every kind of table gives the same numbers. Expected values are the inputs themselves."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from hyptest.data import Columns, build_sample
from hyptest.errors import DataError

TABLE = {
    "y": [1.5, 2.5, 0.5, 4.0, 3.0, 7.0, 2.0],
    "k": [1, 2, None, 4, 5, 6, 7],
    "g": ["a", "b", "a", None, "b", "a", "b"],
    "flag": [True, False, True, True, None, False, True],
}
FRAME = pd.DataFrame(TABLE)
TABLES = {
    "plain": lambda: FRAME,
    "object": lambda: pd.DataFrame(TABLE, dtype=object),
    "nullable": lambda: FRAME.convert_dtypes(),
    "arrow": lambda: pa.table(TABLE).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow dictionary": lambda: pa.table({**TABLE, "g": pa.array(TABLE["g"]).dictionary_encode()}),
    "category": lambda: FRAME.assign(g=pd.Categorical(TABLE["g"], categories=["z", "a", "b"])),
    "sparse": lambda: FRAME.assign(k=pd.arrays.SparseArray(FRAME["k"])),
    "decimal": lambda: FRAME.assign(y=[Decimal(str(value)) for value in TABLE["y"]]),
    "duplicate index": lambda: FRAME.set_axis([3] * 7),
    "dates": lambda: FRAME.set_axis(pd.date_range("2020", periods=7)[::-1]),
    "index levels": lambda: FRAME.set_index(["g", "k"]),
    "polars": lambda: pl.DataFrame(TABLE),
    "polars enum": lambda: pl.DataFrame(TABLE).cast({"g": pl.Enum(["a", "z", "b"]), "y": pl.Decimal(9, 2)}),
    "polars categorical": lambda: pl.DataFrame(TABLE).cast({"g": pl.Categorical}),
    "pyarrow": lambda: pa.table(TABLE),
    "lists": lambda: TABLE,
    "mixed dict": lambda: {
        "y": pd.Series(TABLE["y"]),
        "k": np.ma.masked_equal([1, 2, -9, 4, 5, 6, 7], -9),
        "g": pl.Series(TABLE["g"]),
        "flag": pa.array(TABLE["flag"]),
    },
}


@pytest.mark.parametrize("kind", TABLES)
def test_every_kind_of_table_gives_the_same_design(kind):
    sample = build_sample(TABLES[kind](), ["y ~ k + g + flag + I(k^2 * (g == 'b')) + I(!flag)"])
    design = sample.designs[0]
    assert design.names[:4] == ["Intercept", "k", "g[T.b]", "flag"]
    expected = [[1, 1, 0, 1, 0, 0], [1, 2, 1, 0, 4, 1], [1, 6, 0, 0, 0, 1], [1, 7, 1, 1, 49, 0]]
    assert_array_equal(design.matrix, expected)
    assert_array_equal(design.response, [1.5, 2.5, 7, 2])
    assert_array_equal(sample.rows, [0, 1, 5, 6])
    assert_array_equal(pickle.loads(pickle.dumps(sample)).source.numeric("k"), [1, 2, np.nan, 4, 5, 6, 7])


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, dict])
def test_a_snapshot_survives_later_edits(make):
    data = make({"x": np.array([1.0, 2.0]), "z": np.array([3.0, 4.0])})
    snapshot = Columns.of(data).keeping(["x"])
    if make is dict:
        data["x"][0] = 9
    else:
        (data.loc if make is pd.DataFrame else data)[0, "x"] = 9
    assert snapshot.names == ["x"]
    assert_array_equal(snapshot.numeric("x"), [1, 2])


def test_the_input_is_never_modified():
    def spoil(values):
        values.iloc[:] = 5.0
        return values

    data = {"y": np.arange(3.0), "x": np.arange(3.0)}
    sample = build_sample(data, ["y ~ spoil(x) + x"], numeric={"weights": "x"})
    sample.designs[0].response[:] = sample.numeric["weights"][:] = -1
    assert_array_equal(sample.designs[0].matrix[:, 2], [0, 1, 2])
    assert_array_equal([data["y"], data["x"]], [[0, 1, 2]] * 2)
    assert not Columns.of(data).numeric("x").flags.writeable


def test_rescaling_leaves_the_original_alone():
    columns = Columns.of(FRAME)
    assert Columns.of(columns) is columns
    assert_array_equal(columns.rescaled(["k"], 10).numeric("k"), 10 * FRAME["k"])
    assert_array_equal(columns.numeric("k"), FRAME["k"])


def test_headers_that_are_not_distinct_strings():
    columns = Columns.of(pd.DataFrame([[1, 2, 3, 4]], columns=[2020, "x", "x", ("a", "b")]))
    assert (columns.names, len(columns)) == (["2020", "x", "a.b"], 1)
    assert (columns.numeric("2020"), columns.numeric("a.b")) == (1, 4)
    with pytest.raises(DataError, match="more than one column named `x`"):
        columns.numeric("x")


def test_series_in_a_dict_are_matched_by_label():
    a = pd.Series([1.0, 2.0], index=["p", "q"])
    assert_array_equal(Columns.of({"a": a, "b": a[::-1]}).numeric("b"), [1, 2])
    with pytest.raises(DataError, match="`b`.*index does not match"):
        Columns.of({"a": a, "b": a.set_axis(["p", "r"])}).numeric("b")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"a": [1, 2], "b": [1]}, "unequal lengths: `a` has 2 rows and `b` has 1"),
        ({"a": 1.0}, "`a` must be a list"),
        ({"a": np.ones((2, 2))}, r"shape \(2, 2\)"),
        ("data.csv", "not str"),
        (pl.LazyFrame(TABLE), "collect"),
    ],
)
def test_what_is_not_a_table(data, message):
    with pytest.raises(DataError, match=message):
        Columns.of(data)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("prices", "Did you mean `prices`"),
        ("Price", "case-sensitive"),
        (" price\xa0", "stray spaces"),
        ("\ufeffprice", "byte-order mark"),
        ("ï»¿price", "byte-order mark"),
        ("price;income", "sep="),
        ("wage", "The columns are wage"),
    ],
)
def test_an_unknown_column_gets_the_likely_cause(header, message):
    with pytest.raises(DataError, match=f"no column `price`.*{message}"):
        Columns.of({header: [1.0]}).numeric("price")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,5", "2,5", "3"], r"'1,5', '2,5' in 2 rows \(index 0, 1\).*decimal="),
        ([1.5, "n/a", 2], r"'n/a' in 1 row \(index 1\).*na_values="),
        (["$3", "$4", "$4"], r"'\$3'"),
        (["12%", "(3)", "."], "'12%'"),
        (["1", "2", "2"], "numbers stored as text"),
        ([f"{number} kg" for number in range(30)], "'0 kg'"),
        (["2020-01-31", "2020-02-29", "2020-02-29"], "parse_dates"),
        (pd.date_range("2020", periods=3, tz="UTC"), "dates"),
        (pd.period_range("2020", periods=3, freq="Q"), "dates"),
        ([datetime.date(2020, 1, day) for day in (1, 2, 3)], "dates"),
        ([1j, 2j, 3j], "complex"),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ x", "x ~ y", "y ~ log(x)", "y ~ I(x * 2)"])
def test_columns_that_are_not_numbers(values, message, formula):
    with pytest.raises(DataError, match=f"`x`.*{message}"):
        build_sample({"y": np.arange(len(values)), "x": values}, [formula])


def test_text_that_is_meant_as_categories():
    data = {"code": ["01", "02", "02"], "age": ["18-24", "25-34", "18-24"]}
    assert build_sample(data, ["C(code) + age"]).designs[0].names[1:] == ["C(code)[T.02]", "age[T.25-34]"]
    with pytest.raises(DataError, match=r"I\(age == '18-24'\)"):
        build_sample(data, ["age ~ 1"])
    with pytest.raises(DataError, match="`code` holds numbers stored as text"):
        build_sample(data, ["I(code == 1)"])
