"""The figures of Andrews (1989), sections 1 and 4, from the published inputs alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hyptest as ht

TABLE_VI = [
    [9.93, 18.08, 23.94, 21.27],
    [18.08, 43.47, 60.60, 60.95],
    [23.94, 60.60, 93.36, 96.20],
    [21.27, 60.95, 96.20, 110.31],
]
# Direction, p, deviation, length and sum.
TABLE_VII = [
    ("lowest", 0.5, [1.86, -1.37, -0.05, 0.45], 2.36, 0.89),
    ("lowest", 0.95, [3.18, -2.33, -0.08, 0.76], 4.02, 1.53),
    ("highest", 0.5, [0.03, 0.07, 0.10, 0.11], 0.16, 0.31),
    ("highest", 0.95, [0.04, 0.11, 0.17, 0.18], 0.28, 0.50),
    ([2, 3, 2, 1], 0.5, [0.09, 0.14, 0.09, 0.05], 0.20, 0.37),
    ([2, 3, 2, 1], 0.95, [0.16, 0.24, 0.16, 0.08], 0.34, 0.64),
    ([4, 3, 2, 1], 0.5, [0.17, 0.13, 0.084, 0.042], 0.23, 0.43),
    ([4, 3, 2, 1], 0.95, [0.29, 0.22, 0.15, 0.073], 0.40, 0.73),
    ([1, 0, 0, 0], 0.5, [0.8, 0, 0, 0], 0.8, 0.8),
    ([1, 0, 0, 0], 0.95, [1.35, 0, 0, 0], 1.35, 1.35),
]


def power_of(std_error, hypothesis="a == 0", **options):
    return ht.test(ht.estimates({"a": 0.0}, [[std_error**2]]), hypothesis, **options).power


@pytest.mark.parametrize(("direction", "p", "deviation", "length", "total"), TABLE_VII)
def test_barro(direction, p, deviation, length, total):
    fit = ht.estimates(dict.fromkeys("abcd", 0.0), np.linalg.inv(TABLE_VI))
    power = ht.inverse_power(fit, "(a, b, c, d) == 0", method="approximate")
    assert_allclose(power.at(p, direction), deviation, atol=0.03)
    row = power.table([direction], p=[p]).to_frame().iloc[0]
    assert_allclose([row["length"], row["sum"]], [length, total], atol=0.03)


@pytest.mark.parametrize(("std_error", "low", "high"), [(0.4635, 0.47, 0.66), (0.5966, 0.55, 0.73)])
def test_lillard_and_aigner(std_error, low, high):
    power = power_of(std_error)
    rhos = [power.at(p, transform=lambda value: 2 / np.pi * np.arctan(value)).item() for p in (0.5, 0.95)]
    assert_allclose(rhos, [low, high], atol=0.01)


@pytest.mark.parametrize(
    ("hypothesis", "alpha", "low", "high"),
    [
        ("a == 0", 0.05, 1.960, 3.605),
        ("a == 0", 0.01, 2.576, 4.902),
        ("a <= 0", 0.05, 1.645, 3.290),
        ("a >= 0", 0.01, -2.326, -4.652),
    ],
)
def test_the_introductions_constants(hypothesis, alpha, low, high):
    power = power_of(1.0, hypothesis, alpha=alpha)
    assert_allclose([power.at(0.5).item(), power.at(1 - alpha).item()], [low, high], atol=1e-3)
