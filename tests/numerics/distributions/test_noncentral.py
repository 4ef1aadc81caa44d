import math

import mpmath
import numpy as np
import pytest
from scipy import stats
from support import load

from hyptest.errors import ArgumentError
from hyptest.numerics.distributions.chibar import ChiBarSquare
from hyptest.numerics.distributions.noncentral import power_at, power_constant, shift_for_power, t_test_power


def test_andrews_tables_1_to_3():
    """Andrews (1989). The file leaves out 83 scanned entries that are misprinted or misread."""
    table = load("andrews_lambda")
    found = [power_constant(row.q, row.alpha, row.p) for row in table.itertuples()]
    assert found == pytest.approx(table["printed"].tolist(), abs=0.006)


@pytest.mark.parametrize(
    ("q", "alpha", "df", "printed"),
    [(1, 0.05, 20, [2.1, 3.8]), (10, 0.05, 20, [3.7, 6.1]), (5, 0.01, 30, [3.8, 6.6])],
)
def test_andrews_tables_4_and_5(q, alpha, df, printed):
    assert [power_constant(q, alpha, p, df) for p in (0.5, 1 - alpha)] == pytest.approx(printed, abs=0.05)


def test_andrews_one_sided_constants():
    assert [shift_for_power(stats.norm.isf(0.05), p) for p in (0.5, 0.95)] == pytest.approx(
        [1.645, 3.290], abs=5e-4
    )


@pytest.mark.parametrize("q", [1, 4, 60])
@pytest.mark.parametrize("length", [0.3, 3, 9])
def test_power_against_scipy(q, length):
    chi2 = stats.ncx2.sf(stats.chi2.isf(0.05, q), q, length**2)
    f = stats.ncf.sf(stats.f.isf(0.05, q, 12), q, 12, length**2)
    assert [power_at(q, 0.05, length), power_at(q, 0.05, length, 12)] == pytest.approx([chi2, f], rel=1e-9)


@pytest.mark.parametrize("df", [1, 2.5, 30, 1e4])
@pytest.mark.parametrize("threshold", [-1.5, 0.1, 2, 12])
def test_exceedance_against_scipy(df, threshold):
    shifts = [-1, 0, 1.5, 11]
    found = [t_test_power(threshold, shift, df) for shift in shifts]
    assert found == pytest.approx(stats.nct.sf(threshold, df, shifts), abs=1e-11)


@pytest.mark.parametrize(("threshold", "shift"), [(3, -20), (1e9, 2), (1e9, 2e9), (0.5, -1)])
def test_far_tails_against_the_closed_form_for_two_degrees_of_freedom(threshold, shift):
    with mpmath.workdps(60):
        ratio = threshold / mpmath.sqrt(2 + mpmath.mpf(threshold) ** 2)
        expected = mpmath.ncdf(shift) - ratio * mpmath.exp(-(1 - ratio**2) * shift**2 / 2) * mpmath.ncdf(
            ratio * shift
        )
    assert t_test_power(threshold, shift, 2) == pytest.approx(float(expected), rel=1e-9, abs=0)


def test_many_degrees_of_freedom_give_the_normal_law():
    assert t_test_power(2, -3, 1e8) == pytest.approx(stats.norm.sf(5), rel=1e-6)
    assert power_constant(3, 0.05, 0.95, 1e8) == pytest.approx(power_constant(3, 0.05, 0.95), rel=1e-7)


@pytest.mark.parametrize("df", [None, 1, 3, 50, 1e8])
@pytest.mark.parametrize("alpha", [1e-10, 0.05])
@pytest.mark.parametrize("p", [0.06, 0.5, 1 - 1e-9])
def test_inverses(df, alpha, p):
    threshold = math.sqrt(ChiBarSquare([0, 1], df).isf(alpha))
    assert t_test_power(threshold, shift_for_power(threshold, p, df), df) == pytest.approx(p, rel=1e-10)
    assert power_at(7, alpha, power_constant(7, alpha, p, df), df) == pytest.approx(p, rel=1e-10)
    # One side is a quadrature and the other a Poisson series.
    two_sided = shift_for_power(threshold, p, df, two_sided=True)
    assert two_sided == pytest.approx(power_constant(1, alpha, p, df), rel=1e-9)


def test_power_equal_to_the_level_needs_no_deviation():
    assert power_constant(3, 0.05, 0.05) == power_constant(np.int64(3), 0.05, 1 - 0.95, 10) == 0
    # With 2 degrees of freedom, the t quantile has a closed form.
    assert shift_for_power(0.95 / np.sqrt(2 * 0.975 * 0.025), 0.05, 2, two_sided=True) == 0
    assert power_at(3, 0.05, 0) == pytest.approx(0.05, rel=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: power_constant(2, 0.05, 0.01), "never below its level"),
        (lambda: shift_for_power(1.96, 0.01, two_sided=True), "never below its level"),
        (lambda: power_constant(2, 0.05, 1), "p must"),
        (lambda: power_constant(2, "5%", 0.5), "alpha must"),
        (lambda: power_constant(0, 0.05, 0.5), "q must"),
        (lambda: power_constant(2, 0.05, 0.5, df=-1), "df must"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ArgumentError, match=message):
        call()
