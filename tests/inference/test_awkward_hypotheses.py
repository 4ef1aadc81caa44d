"""Hypotheses and covariances that trip up other packages, through real fits."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hyptest as ht
from hyptest.errors import CovarianceError, HypothesisError

SIZE = 180


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(SIZE, 4)), columns=["y", "x", "z", "educ"])
    rows = np.arange(SIZE)
    return frame.assign(year=1985 + rows % 3, group=rows % 9, half=rows % 2, region=np.tile([*"nsew"], 45))


def assert_is_f_test(fit, hypothesis, rows, values=0.0):
    """`rows` gives each restriction as {parameter: coefficient}."""
    matrix = pd.DataFrame(rows, columns=fit.params.index).fillna(0.0).to_numpy(float)
    gap = matrix @ fit.params.to_numpy() - values
    statistic = gap @ np.linalg.solve(matrix @ fit.cov.to_numpy() @ matrix.T, gap) / len(rows)
    result = ht.test(fit, hypothesis)
    assert result.statistic == pytest.approx(statistic)
    assert result.pvalue == pytest.approx(stats.f.sf(statistic, len(rows), fit.df_resid))
    return result


@pytest.mark.parametrize(
    ("hypothesis", "rows", "values"),
    [
        ("C(year)[T.1987]:educ = 0", [{"C(year)[T.1987]:educ": 1}], 0),
        ("educ:C(year)[T.1987] = 0", [{"C(year)[T.1987]:educ": 1}], 0),
        ("x + x:z = 0", [{"x": 1, "x:z": 1}], 0),
        ("x = -1", [{"x": 1}], -1),
        ("x = z = 1", [{"x": 1}, {"z": 1}], 1),
    ],
)
def test_spellings(data, hypothesis, rows, values):
    assert_is_f_test(ht.ols("y ~ x * z + C(year) * educ", data), hypothesis, rows, values)


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("x - x = 0", "x - x"),
        ("x != 0", "(?s)==.*x != 0"),
        ("", "empty"),
        ([], "empty"),
        ("eudc = 0", "(?s)eudc.*educ"),
        ("C(year)[T.1985] = 0", "reference"),
        ("region[T.e] = 0", "reference"),
        ("x >= 1, z >= 0, educ = 0, x + z <= 0", r"each other: x >= 1, z >= 0 and x \+ z <= 0\."),
        ("x = 1, x = 2", "contradict each other: x == 1 and x == 2"),
    ],
)
def test_hypotheses_that_cannot_be_tested(data, hypothesis, message):
    with pytest.raises(HypothesisError, match=message):
        ht.test(ht.ols("y ~ x + z + educ + C(year) + region", data), hypothesis)


@pytest.mark.parametrize("name", ["gamma", "lambda", "E", "I", "exp", "beta2"])
def test_a_parameter_with_a_loaded_name(data, name):
    fit = ht.ols(f"y ~ {name} + z", data.rename(columns={"x": name}))
    assert_is_f_test(fit, f"2*{name} - z = 0.1", [{name: 2, "z": -1}], 0.1)


def test_24_restrictions_of_rank_8(data):
    fit = ht.ols("y ~ 0 + C(group)", data)
    pairs = list(combinations(fit.params.index, 2))[:24]
    rows = [{first: 1, second: -1} for first, second in pairs[:8]]
    result = assert_is_f_test(fit, [f"{first} = {second}" for first, second in pairs], rows)
    assert result.pvalue == pytest.approx(stats.f_oneway(*(y for _, y in data.groupby("group").y)).pvalue)
    assert (result["f"].distribution, result["lr"].distribution) == ("F(8, 171)", "chi-square(8)")
    assert "redundant" in result.notes[0]


def test_500_fixed_effects_are_an_analysis_of_variance():
    y = np.random.default_rng(1).normal(size=(501, 2))
    fit = ht.ols("y ~ C(unit)", {"y": y.ravel(), "unit": np.repeat(np.arange(501), 2)})
    result = ht.test(fit, "C(unit) == 0")
    assert (result.statistic, result.pvalue) == pytest.approx(tuple(stats.f_oneway(*y)))
    assert "Of the 500 restrictions, these 5" in " ".join(str(result).split())


def test_a_collinear_coefficient_is_named(data):
    with pytest.raises(ht.HyptestError, match="twice"):
        ht.test(ht.ols("y ~ x + twice", data.assign(twice=2 * data.x)), "twice = 0")


def test_a_level_whose_rows_were_all_dropped(data):
    fit = ht.ols("y ~ x + region", data.assign(x=data.x.where(data.region != "w")))
    with pytest.raises(HypothesisError, match=r"(?s)region\[T.w\].*(no rows|dropped|missing)"):
        ht.test(fit, "region[T.w] = 0")


@pytest.mark.parametrize("hypothesis", ["x = 0, z = 0", "x >= 0, z >= 0", "x = 0, 0 <= z <= 1"])
def test_two_slopes_and_two_clusters(data, hypothesis):
    with pytest.raises(CovarianceError, match="2 clusters.*rank 1.*more clusters"):
        ht.test(ht.ols("y ~ x + z", data, cluster="half"), hypothesis)


def test_fixed_effects_that_are_also_the_clusters(data):
    with pytest.raises(CovarianceError, match=r"C\(group\)\[T.1\] == 0.*rank"):
        ht.test(ht.ols("y ~ x + C(group)", data, cluster="group"), "C(group) = 0")


@pytest.mark.parametrize(
    ("cov", "message"),
    [
        ([[1, 0.5], [0.2, 1]], "not symmetric.*a and b"),
        ([[1, 2], [2, 1]], "indefinite.*a and b"),
        ([[1, 1], [1, 1]], "a == 0 and b == 0 cannot be tested.*rank 1"),
        ([[1, 0], [0, 0]], "b == 0 cannot be tested"),
    ],
)
def test_a_bad_covariance_given_to_estimates(cov, message):
    with pytest.raises(CovarianceError, match=message):
        ht.test(ht.estimates({"a": 1.0, "b": 2.0}, cov), "a = 0, b = 0")


def test_a_singular_covariance_serves_the_restrictions_it_can():
    result = ht.test(ht.estimates({"a": 1.0, "b": 2.0}, [[1, 1], [1, 1]]), "a + b <= 0")
    assert result.statistic == pytest.approx(9 / 4)
    assert result.restricted.tolist() == pytest.approx([-0.5, 0.5])


def test_a_covariance_labelled_in_another_order():
    cov = pd.DataFrame([[4.0, 0.0], [0.0, 1.0]], index=["b", "a"], columns=["b", "a"])
    assert ht.test(ht.estimates({"a": 1.0, "b": 3.0}, cov), "b = 0").statistic == pytest.approx(9 / 4)


@pytest.mark.parametrize(
    "options", [{"alpha": 5}, {"seed": -1}, {"weights_method": "fast"}, {"information": "observed"}]
)
def test_a_bad_option_is_named(data, options):
    with pytest.raises(ht.HyptestError, match=next(iter(options))):
        ht.test(ht.ols("y ~ x", data), "x >= 0", **options)
