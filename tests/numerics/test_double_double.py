"""Expected values come from exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from hyptest.numerics.double_double import cross_product, gram, two_product, two_sum

exact = np.vectorize(Fraction, otypes=[object])


def test_sums_and_products_are_exact():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 100)) * 10 ** rng.uniform(-20, 20, (2, 100))
    assert (exact(two_sum(a, b)).sum(axis=0) == exact(a) + exact(b)).all()
    assert (exact(two_product(a, b)).sum(axis=0) == exact(a) * exact(b)).all()


@pytest.mark.parametrize("rows", [1, 7, 2048])
def test_cross_products_have_31_digits(rows):
    rng = np.random.default_rng(0)
    a = np.column_stack([rng.uniform(0.9, 1, rows), rng.lognormal(sigma=8, size=rows)])
    truth, lengths = exact(a).T @ exact(a), np.linalg.norm(a, axis=0)
    for result in gram(a), cross_product(a, a):
        assert (abs(exact(result).sum(axis=0) - truth) < 1e-31 * np.outer(lengths, lengths)).all()
