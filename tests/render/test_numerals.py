import math

import numpy as np
import pytest

from hyptest.render import Number, plain_text


@pytest.mark.parametrize(
    ("number", "shown"),
    [
        (Number(-1.23456), "-1.235"),
        (Number(-0.0), "0.000"),
        (Number(0.0042), "0.0042"),
        (Number(-0.00012), "-0.00012"),
        (Number(1.234e-9), "1.23e-09"),
        (Number(1234.5678), "1234.568"),
        (Number(123456789.1), "123,456,789"),
        (Number(2e12), "2.00e+12"),
        (Number(-math.inf), "-inf"),
        (Number(math.nan, brackets="()", stars="*"), "-"),
        (Number(0.5, brackets="[]", stars="**"), "[0.500]**"),
        (Number(np.int64(1234567), "count"), "1,234,567"),
        (Number(0.0, "pvalue"), "<0.001"),
        (Number(0.00099, "pvalue"), "<0.001"),
        (Number(0.001, "pvalue"), "0.001"),
        (Number(0.04, "pvalue", digits=0), "0.04"),
        (Number(0.034, digits=2), "0.03"),
        (Number(-0.004, digits=2), "-0.0040"),
    ],
)
def test_how_numbers_read(number, shown):
    assert plain_text(number) == shown


def test_every_size_keeps_two_significant_digits():
    for value in -np.geomspace(1e-12, 1e12, 2001):
        assert float(plain_text(Number(value)).replace(",", "")) == pytest.approx(value, rel=0.05, abs=0)


def test_a_numbers_own_digits_beat_the_styles():
    assert plain_text((Number(1.23456), " ", Number(1.23456, digits=1)), 4) == "1.2346 1.2"


@pytest.mark.parametrize(
    ("value", "scale", "shown"),
    [
        (0.00341, 0.05, "0.003"),
        (0.11453, 0.0055, "0.1145"),
        (-0.00004, 0.05, "-0.00004"),
        (0.0034, 0, "0.0034"),
    ],
)
def test_an_estimate_takes_the_decimals_of_its_standard_error(value, scale, shown):
    assert plain_text(Number(value, scale=scale)) == shown
