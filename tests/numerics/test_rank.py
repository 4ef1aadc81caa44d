"""The matrices are built with a known rank."""

import numpy as np
import pytest

from hyptest.numerics.rank import independent_rows


@pytest.mark.parametrize("seed", range(20))
def test_combinations_of_earlier_rows_are_found_despite_units_and_noise(seed):
    rng = np.random.default_rng(seed)
    first = [0, *sorted(rng.choice(range(1, 24), 7, replace=False))]
    rows = (rng.normal(size=(24, 8)) * (np.arange(24)[:, None] >= first)) @ rng.normal(size=(8, 12))
    rows *= 1 + 1e-12 * rng.normal(size=rows.shape)
    assert independent_rows(rows * 10 ** rng.uniform(-8, 8, (24, 1)) * 10 ** rng.uniform(-8, 8, 12)) == first


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([[1, 0], [1, 1e-16]], [0, 1]),
        ([[1, 1], [1, 1 + 1e-8]], [0, 1]),
        ([[1 / 3, -1], [1, -3]], [0]),
        ([[0, 0], [1, 2], [2, 4], [0, 1]], [1, 3]),
        ([[0, 0]], []),
        (np.zeros((0, 2)), []),
        (np.zeros((2, 0)), []),
    ],
)
def test_small_cases(rows, expected):
    assert independent_rows(np.array(rows, dtype=float)) == expected


def test_a_long_chain_of_ratios_is_independent():
    assert independent_rows(np.eye(30) - 10 * np.eye(30, k=1)) == list(range(30))
