"""The tails for narrow and curved nulls against scipy's normal, t, chi-square and F distributions."""

import numpy as np
import pytest
from scipy import stats

import hyptest as ht
from hyptest.inference.distributions.tails import PointTail, RangeTail, SimulatedTail

pytestmark = pytest.mark.parametrize("df", [None, 4, 30])


def t_tail(ratio, df):
    return stats.norm.sf(ratio) if df is None else stats.t.sf(ratio, df)


def squared_length_tail(distance, dimension, df):
    return (
        stats.chi2.sf(distance, dimension) if df is None else stats.f.sf(distance / dimension, dimension, df)
    )


def chi_square_quantiles(dimension, count):
    return stats.chi2.ppf((np.arange(count) + 0.5) / count, dimension)


def test_a_range_is_missed_at_either_end_with_students_t(df):
    assert RangeTail(0.5).sf(2.0**2, df) == pytest.approx(t_tail(2.0, df) + t_tail(2.5, df), rel=1e-10)


def test_the_distance_to_a_point_is_a_multiple_of_f(df):
    assert PointTail(3).sf(7.0, df) == pytest.approx(squared_length_tail(7.0, 3, df), rel=1e-10)


def test_simulated_chi_squares_over_an_estimated_variance_are_a_multiple_of_f(df):
    count, expected = 20_000, squared_length_tail(7.0, 2, df)
    tail = SimulatedTail(chi_square_quantiles(2, count), ceiling=PointTail(10))
    assert tail.sf(7.0, df) == pytest.approx(expected, abs=2 / count)
    assert tail.simulation_error(7.0, df) == pytest.approx(
        np.sqrt(expected * (1 - expected) / count), rel=0.01
    )


def test_a_simulated_tail_is_capped_by_that_of_a_point(df):
    tail = SimulatedTail(chi_square_quantiles(5, 1000), ceiling=PointTail(2))
    assert tail.sf(7.0, df) == pytest.approx(squared_length_tail(7.0, 2, df), rel=1e-10)
    assert tail.simulation_error(7.0, df) == 0


def test_the_pvalue_of_a_narrow_range_uses_the_fits_degrees_of_freedom(df):
    fit = ht.estimates({"b": 2.5}, [[1.0]], df_resid=df)
    assert ht.test(fit, "0 <= b <= 0.5").pvalue == pytest.approx(t_tail(2.0, df) + t_tail(2.5, df), rel=1e-6)
