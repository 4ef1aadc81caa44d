"""Rows drop jointly, and the user is told. Expected values are counted by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hyptest.data import build_sample
from hyptest.data.periods import gap_ends
from hyptest.errors import DataError
from hyptest.notes import for_author

NAN = np.nan
DATA = pd.DataFrame(
    {
        "y": [NAN, 1, 2, 3, 4, 5, 6, 7],
        "x": [1, 2, 3, 4, 5, 6, 7, 8],
        "z": [1, 1, NAN, 2, 3, 5, 8, 13],
        "size": [1, 2, 3, NAN, 5, 4, 2, 1],
        "firm": ["a", "c", "a", "a", "b", None, "c", "b"],
        "unused": NAN,
    },
    index=list("pqrstuvw"),
)


def count_gaps(sample):
    return len(gap_ends(sample.source.index, sample.rows))


def test_rows_drop_jointly_from_formulas_and_roles():
    sample = build_sample(DATA, ["y ~ x", "z"], numeric={"weights": "1 / size"}, groups={"cluster": "firm"})
    assert_array_equal(sample.rows, [1, 4, 6, 7])
    assert (sample.nobs, sample.total, sample.dropped, count_gaps(sample)) == (4, 8, 4, 2)
    assert_array_equal(sample.designs[0].response, [1, 4, 6, 7])
    assert_array_equal(sample.designs[1].matrix[:, 1], [1, 3, 8, 13])
    assert sample.designs[1].response is None
    assert_allclose(sample.numeric["weights"], [0.5, 0.2, 0.5, 1])
    assert_array_equal(sample.groups["cluster"], [1, 0, 1, 0])
    assert tuple(for_author(sample.notes)) == (
        "4 of 8 rows were dropped for missing values in y (1 row), z (1 row), size (1 row), firm (1 row).",
    )
    assert sample.describe_rows(sample.numeric["weights"] == 0.5) == "2 rows (index q, v)"
    assert sample.source.names == ["y", "x", "z", "size", "firm"]


def test_the_source_refits_a_formula_with_a_dot():
    data = DATA.rename_axis("label")
    formula = "y ~ . - unused - firm"
    first = build_sample(data, [formula], groups={"cluster": "label"})
    second = build_sample(first.source.rescaled(["x"], 10), [formula], groups={"cluster": "label"})
    assert_array_equal(second.designs[0].matrix, first.designs[0].matrix * [1, 10, 1, 1])


@pytest.mark.parametrize("values", [DATA["x"], DATA["x"][::-1], DATA[["x"]], range(1, 9), np.arange(1, 9)])
def test_a_role_given_as_values(values):
    sample = build_sample(DATA, ["y ~ 1"], numeric={"weights": values}, groups={"cluster": values})
    assert_array_equal(sample.numeric["weights"], range(2, 9))
    assert_array_equal(sample.groups["cluster"], range(7))


def test_a_series_from_the_whole_frame_serves_a_subset():
    assert_array_equal(build_sample(DATA[5:], numeric={"weights": DATA["x"]}).numeric["weights"], [6, 7, 8])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (pd.Series(range(8)), "`weights`.*index does not match"),
        ([1, 2], "`weights` has 2 values and the data have 8 rows"),
        (3.0, "one value per row"),
        ("sizes", "Did you mean `size`"),
        ("the size", "no column `the size`"),
        ("firm", "`firm` holds text"),
        ([np.inf] * 8, "`weights` is infinite"),
        ("unused", r"No rows are left.*unused \(8 rows\)"),
    ],
)
def test_roles_that_are_refused(value, message):
    with pytest.raises(DataError, match=message):
        build_sample(DATA, ["y ~ x"], numeric={"weights": value})


def test_no_rows():
    with pytest.raises(DataError, match="no rows"):
        build_sample(DATA[:0], ["y ~ x"])


@pytest.mark.parametrize(
    "index",
    [
        *(
            pd.date_range("2020", periods=40, freq=step)
            for step in ("h", "D", "B", "W", "4W", "MS", "BME", "QE", "YS")
        ),
        pd.date_range("2020-03-01", periods=40, tz="Europe/Paris"),
        pd.date_range("2020", periods=40, freq="ME")[::-1],
        pd.period_range("2020", periods=40, freq="Q"),
    ],
    ids=lambda index: index.freqstr,
)
def test_skipped_dates_are_gaps(index):
    def gaps(skipped, missing=()):
        data = pd.DataFrame({"x": [NAN if row in missing else 1 for row in range(40)]}, index=index)
        return count_gaps(build_sample(data.iloc[[row for row in range(40) if row not in skipped]], ["x"]))

    assert gaps([0], missing=[1, 39]) == 0
    assert gaps([5, 6, 20]) == 2
    assert gaps([5], missing=[6, 30]) == 2


def test_irregular_dates_have_no_step_to_skip():
    index = pd.to_datetime(["2020-01-01", "2020-01-04", "2020-01-09", "2020-02-01"])
    assert count_gaps(build_sample(pd.DataFrame({"x": range(4)}, index=index), ["x"])) == 0


def test_a_lag_across_a_skipped_date_is_noted():
    data = pd.DataFrame({"x": range(5)}, index=pd.period_range("2020", periods=6, freq="Y").delete(3))
    assert "lag(x) counts rows" in for_author(build_sample(data, ["x ~ lag(x)"]).notes)[1]
