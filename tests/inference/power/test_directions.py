import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import DEMAND, load

import hyptest as ht
from hyptest.errors import ArgumentError
from hyptest.inference.power.inequalities import ChiBarPower

COV = np.array([[1.0, 0.9], [0.9, 2.25]])
FIT = ht.estimates({"a": -0.5, "b": 1.0}, COV)
BOTH = ht.test(FIT, "a == 0, b == 0").power


@pytest.mark.parametrize(
    "direction",
    [
        [-1, 2],
        (-0.1, 0.2),
        np.array([-5, 10]),
        pd.Series([-1, 2]),
        pd.Series({"b": 2, "a": -1}),
        {"b = 0": 2, "a==0": -1},
        {"beta1": -1, "b_b": 2},
        "estimated",
    ],
)
def test_every_spelling_of_a_direction(direction):
    """Andrews (3.3), with the power from scipy's noncentral chi-square."""
    deviation = BOTH.at(0.8, direction).to_numpy()
    assert deviation[0] < 0
    assert deviation[1] == pytest.approx(-2 * deviation[0])
    noncentrality = deviation @ np.linalg.solve(COV, deviation)
    assert stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, noncentrality) == pytest.approx(0.8)


@pytest.mark.parametrize(
    "direction",
    [[1], [1, 2, 3], [0, 0], [1, np.nan], "up", ["a", "b"], {}, {0: 1}, {"0": 1}, {"a": 1, "a=0": 1}],
)
def test_a_bad_direction_is_refused(direction):
    with pytest.raises(ht.HyptestError):
        BOTH.at(0.5, direction)


@pytest.mark.parametrize("p", [0.01, 1, 95, "0.5", None, np.nan])
def test_a_bad_probability_is_refused(p):
    with pytest.raises(ArgumentError, match="p must be"):
        BOTH.at(p)


@pytest.mark.parametrize("hypothesis", ["0 == a", "b == a", "2*a == 1", "0 <= a <= 1"])
def test_a_name_that_is_not_the_deviation_is_refused(hypothesis):
    with pytest.raises(ArgumentError, match="left side minus right side"):
        ht.test(FIT, hypothesis).power({"a": 1})


def test_directions_that_do_not_exist():
    with pytest.raises(ArgumentError, match="gains no power"):
        ht.test(FIT, "a >= 0, b >= 0").power.at(0.5, [1, 1])
    with pytest.raises(ArgumentError, match="no estimated direction"):
        ht.test(FIT, "a <= 0, b >= 0").power.at(0.5, "estimated")
    with pytest.raises(ArgumentError, match="cannot all hold with equality"):
        ht.test(FIT, "0 <= a <= 1").power.at(0.5, "lowest")
    with pytest.raises(ArgumentError, match="No parameter values"):
        ht.test(FIT, "a == 0, b == 0, a + b == 0").power.at(0.5, [1, 1, 1])


def test_redundant_rows_follow_the_others():
    dependent = ht.test(FIT, "a == 0, b == 0, a + b == 0").power.at(0.5, {"a": 1, "b": 2})
    assert_allclose(dependent, BOTH.at(0.5, [1, 2]).iloc[0] * np.array([1, 2, 3]))
    slack = ht.test(FIT, "a >= 0, a >= -1").power
    z = stats.norm.isf(0.05)
    assert_allclose(slack.at(0.5, "estimated"), [-z, 1 - z])
    assert slack({"a >= -1": 1 - z}) == pytest.approx(0.5)
    assert "a >= -1" not in str(slack)


def test_given_uses_the_conditional_variance():
    power = ht.test(FIT, "a <= 0, a + b >= -1", given="a + b == 0").power
    variance = COV[0, 0] - COV[0].sum() ** 2 / COV.sum()
    assert_allclose(power.at(0.5), [stats.norm.isf(0.05) * np.sqrt(variance), 1])


def test_the_axes_survive_extreme_units():
    scales = np.array([1e-8, 1.0, 1e8])
    correlation = 0.5 + 0.5 * np.eye(3)
    fit = ht.estimates(dict.fromkeys("abc", 0.0), correlation * np.outer(scales, scales))
    power, constant = ht.test(fit, "(a, b, c) == 0").power, ht.power_constant(3, 0.05, 0.5)
    shortest = 1e-8 / np.sqrt(np.linalg.inv(correlation)[0, 0])
    assert np.linalg.norm(power.at(0.5, "highest")) == pytest.approx(constant * shortest, rel=1e-6, abs=0)
    assert np.linalg.norm(power.at(0.5, "lowest")) == pytest.approx(constant * 1e8)


@pytest.mark.parametrize(("cov", "one_sided"), [(COV, False), (COV, True), (np.eye(2), False)])
def test_no_violating_direction_is_more_extreme(cov, one_sided):
    power = ht.inverse_power(ht.estimates(FIT.params, cov), "a >= 0, b >= 0", one_sided=one_sided)
    angles = np.linspace(0, np.pi / 2, 7)
    fan = np.column_stack([np.cos(angles), np.sin(angles)]) * (1 if one_sided else -1)
    lengths = [np.linalg.norm(power.at(0.5, direction)) for direction in fan]
    assert np.linalg.norm(power.at(0.5, "lowest")) >= 0.995 * max(lengths)
    assert np.linalg.norm(power.at(0.5, "highest")) <= 1.005 * min(lengths)


def test_a_table_takes_one_direction_or_many():
    assert len(BOTH.table([1, 2]).to_frame()) == len(BOTH.table({"a": 1}).to_frame()) == 2
    frame = BOTH.table({"only a": [1, 0], "worst": "lowest"}, p=[0.5], transform=np.expm1).to_frame()
    expected = np.expm1(ht.power_constant(2, 0.05, 0.5) / np.sqrt(np.linalg.inv(COV)[0, 0]))
    assert_allclose(frame.loc["only a", 0.5], [expected, 0, expected, expected])


def test_printing_and_reporting_never_simulate(monkeypatch):
    def refuse(self, points):
        raise AssertionError("simulated")

    monkeypatch.setattr(ChiBarPower, "distances", refuse)
    result = ht.test(ht.ols(DEMAND, load("gasoline")), "b_price <= 0, b_newcar >= 0")
    assert "Inverse power" in str(result)
    assert "<svg" in ht.report(result).to_html()
    monkeypatch.undo()  # The one-sided test's worst case has no closed form.
    assert "provided that they hold" in " ".join(str(result.one_sided.power).split())
