"""Sums and products to about 32 digits, each held as a rounded value and its rounding error.

numpy's longdouble is no substitute: on some platforms it is a plain double, and BLAS does not use it.
"""

import numpy as np

from hyptest.numerics.arrays import Floats, powers_of_two_above

Pair = tuple[Floats, Floats]

# The ratio of terms to their sum up to which a plain product still keeps 12 digits.
_LARGEST_CANCELLATION = 1e4


def two_sum(a: Floats, b: Floats) -> Pair:
    """Return a + b and its exact rounding error (Knuth)."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def two_product(a: Floats, b: Floats) -> Pair:
    """Return a * b and its exact rounding error (Dekker 1971)."""
    (a1, a2), (b1, b2) = _halves(a), _halves(b)
    product = a * b
    return product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2


def add(a: Pair, b: Pair) -> Pair:
    """Return the sum of two numbers that are each held as a value and its rounding error."""
    total, error = two_sum(a[0], b[0])
    return two_sum(total, error + (a[1] + b[1]))


def cross_product(a: Floats, b: Floats) -> Pair:
    """Return a'b and its rounding error, by the splitting of Ozaki, Ogita, Oishi and Rump (2012).

    Each column is cut into slices with so few bits that BLAS multiplies them without rounding. Only products
    some 2^-60 below the columns' largest entries are rounded.
    """
    (a1, a2, a3), (_, _, a_rest) = _slices(a)
    (b1, b2, b3), (after_b1, after_b2, after_b3) = _slices(b)
    small = a1.T @ after_b3 + a2.T @ after_b2 + a3.T @ after_b1 + a_rest.T @ b
    return _total([a1.T @ b1, a1.T @ b2, a2.T @ b1, a1.T @ b3, a2.T @ b2, a3.T @ b1], small)


def careful_product(a: Floats, b: Floats) -> Floats:
    """Return the matrix product a @ b, using 32 digits if a column loses more than 4 to cancellation."""
    product = a @ b
    terms = np.abs(a) @ np.abs(b)
    if not (terms.max(axis=0) > _LARGEST_CANCELLATION * np.abs(product).max(axis=0)).any():
        return product
    # Slices are cut relative to the largest factor, so the units of a's columns must first go to b.
    scale = powers_of_two_above(np.abs(a).max(axis=0))
    return cross_product((a / scale).T, b * scale[:, None])[0]


def gram(a: Floats) -> Pair:
    """Return a'a and its rounding error, as `cross_product(a, a)` does, at half the cost."""
    (a1, a2, a3), (_, after_a2, after_a3) = _slices(a)
    p12, p13, small = a1.T @ a2, a1.T @ a3, a1.T @ after_a3 + a2.T @ after_a2
    return _total([a1.T @ a1, p12, p12.T, p13, p13.T, a2.T @ a2], small + small.T + after_a2.T @ after_a2)


def _halves(a: Floats) -> Pair:
    """Split each number into its leading 26 bits and the rest, so that products of halves are exact."""
    spread = a * (2.0**27 + 1)
    high = spread - (spread - a)
    return high, a - high


def _slices(a: Floats) -> tuple[list[Floats], list[Floats]]:
    """Return three slices of each column's leading bits, and the remainder after each slice."""
    bits = (53 - (len(a) - 1).bit_length()) // 2
    exponent = np.frexp(np.abs(a).max(axis=0))[1]
    slices, remainders = [], []
    for level in (1, 2, 3):
        # Adding and removing this rounds to a multiple of 2^(exponent - level * bits).
        shift = np.ldexp(1.5, exponent + (52 - level * bits))
        leading = a + shift
        leading -= shift
        a = a - leading
        slices.append(leading)
        remainders.append(a)
    return slices, remainders


def _total(terms: list[Floats], low: Floats) -> Pair:
    """Return the sum of the terms and of the small correction `low`, with its rounding error."""
    high = terms[0]
    for term in terms[1:]:
        high, error = two_sum(high, term)
        low = low + error
    return two_sum(high, low)
