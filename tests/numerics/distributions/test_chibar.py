import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from hyptest.errors import ArgumentError
from hyptest.numerics.distributions.chibar import ChiBarSquare, bounding_distributions, kodde_palm_bounds

WOLAK = [0.068, 0.347, 0.432, 0.153]  # Wolak (1989), table 3


def test_wolak_table_3():
    distribution = ChiBarSquare(WOLAK)
    assert distribution.sf([6.321, 5.581, 4.448]) == pytest.approx([0.037, 0.053, 0.092], abs=5e-4)
    assert distribution.isf(0.05) == pytest.approx(5.714, abs=5e-4)
    assert kodde_palm_bounds(3) == pytest.approx((2.706, 7.045), abs=5e-4)


@pytest.mark.parametrize(
    ("q", "printed"),
    [
        (2, [3.808, 5.138, 8.273]),
        (5, [8.574, 10.371, 14.325]),
        (10, [15.377, 17.670, 22.525]),
        (20, [27.835, 30.814, 36.935]),
    ],
)
def test_upper_bounds_of_kodde_and_palm_1986(q, printed):
    assert [kodde_palm_bounds(q, alpha)[1] for alpha in (0.1, 0.05, 0.01)] == pytest.approx(printed, abs=1e-3)


def test_bounds_for_one_inequality_are_the_one_sided_normal_test():
    assert kodde_palm_bounds(1, 0.01) == pytest.approx([stats.norm.isf(0.01) ** 2] * 2, rel=1e-12)


def test_equalities_add_degrees_of_freedom_to_both_bounds():
    lower, upper = bounding_distributions(3, equalities=2, df=9)
    assert lower.weights.tolist() == [0, 0, 0.5, 0.5, 0, 0]
    assert upper.weights.tolist() == [0, 0, 0, 0, 0.5, 0.5]
    assert lower.df == upper.df == 9
    assert [distribution.weights.tolist() for distribution in bounding_distributions(0, equalities=2)] == [
        [0, 0, 1]
    ] * 2


@pytest.mark.parametrize("df", [1, 7.5, 300])
def test_f_form_against_scipy(df):
    c = np.array([0.01, 1, 6, 400])
    expected = sum(WOLAK[j] * stats.f.sf(c / j, j, df) for j in (1, 2, 3))
    distribution = ChiBarSquare(WOLAK, df)
    assert distribution.sf(c) == pytest.approx(expected, rel=1e-11, abs=0)
    assert distribution.cdf(c) == pytest.approx(1 - expected, rel=1e-11)


def test_far_tail_against_mpmath():
    expected = sum(WOLAK[j] * mpmath.gammainc(j / 2, 690, regularized=True) for j in (1, 2, 3))
    assert ChiBarSquare(WOLAK).sf(1380) == pytest.approx(float(expected), rel=1e-11, abs=0)


@pytest.mark.parametrize("df", [None, 3, 40, 1e8])
@pytest.mark.parametrize("weights", [WOLAK, [0, 0, 1], [0.3, 0.3, *[0] * 100, 0.4]])
def test_quantiles_invert_the_tails(weights, df):
    distribution = ChiBarSquare(weights, df)
    levels = np.array([1e-300, 1e-40, 1e-6, 0.05, 0.4, 0.69])
    assert distribution.sf(distribution.isf(levels)) == pytest.approx(levels, rel=1e-9, abs=0)
    assert distribution.cdf(distribution.ppf([0.31, 0.5, 0.999])) == pytest.approx(
        [0.31, 0.5, 0.999], rel=1e-11
    )


def test_the_atom_at_zero_and_the_ends():
    distribution = ChiBarSquare(WOLAK)
    assert distribution.sf([-1, 0, math.inf]).tolist() == [1, 1, 0]
    assert distribution.cdf([-1, 0, math.inf]) == pytest.approx([0, 0.068, 1], abs=1e-15)
    assert distribution.isf([0, 1 - 0.068, 1]).tolist() == [math.inf, 0, 0]
    assert distribution.ppf([0, 0.068, 1]).tolist() == [0, 0, math.inf]
    assert ChiBarSquare([1]).isf(0.05) == ChiBarSquare([1]).sf(0.1) == 0


@pytest.mark.parametrize("name", ["sf", "cdf", "isf", "ppf"])
def test_shapes_and_missing_values_carry_through(name):
    function = getattr(ChiBarSquare(WOLAK), name)
    assert type(function(np.float32(0.5))) is float
    assert function(np.full((2, 3), 0.5)).shape == (2, 3)
    assert math.isnan(function(math.nan))


def test_rounded_weights_are_rescaled_in_a_copy():
    printed = np.array([0.333, 0.5, 0.166])
    assert ChiBarSquare(printed).weights == pytest.approx(printed / 0.999)
    assert printed[0] == 0.333


@pytest.mark.parametrize(
    "weights",
    [[], [0.5, 0.49], [0.50012, 0.49901], [1.1, -0.1], [math.nan, 1], np.eye(2) / 2, ["a"], None, WOLAK[1:]],
)
def test_bad_weights(weights):
    with pytest.raises(ArgumentError, match="weights"):
        ChiBarSquare(weights)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ChiBarSquare(WOLAK, df=0), "df must"),
        (lambda: ChiBarSquare(WOLAK).isf(5), "Write 5% as 0.05"),
        (lambda: kodde_palm_bounds(0), "q must"),
        (lambda: kodde_palm_bounds(2.5), "q must"),
        (lambda: kodde_palm_bounds(2, 5), "alpha must"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ArgumentError, match=message):
        call()
