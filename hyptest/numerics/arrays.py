"""The array types used in annotations, and small array operations that numpy lacks."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]
# A floor for a divisor or a bracket that must not be zero, a little above underflow.
TINY = 1e-300


def zero_unless_finite(values: Floats) -> Floats:
    """Return the values with NaN and infinities replaced by zero."""
    return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)


def powers_of_two_above(sizes: Floats) -> Floats:
    """Return the next power of two above each size. Dividing by it rescales without rounding error."""
    scales: Floats = np.ldexp(1.0, np.frexp(sizes)[1])
    return scales


def is_nested(inner: Integers, outer: Integers) -> bool:
    """Return whether each inner group lies within one outer group, given each observation's two codes."""
    containing = np.zeros(inner.max() + 1, dtype=outer.dtype)
    containing[inner] = outer
    return bool((containing[inner] == outer).all())


def order_by_group(codes: Integers) -> Integers:
    """Return the positions in the order of their codes. numpy sorts short integers in linear time."""
    return np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")


def row_lengths(rows: Floats) -> Floats:
    """Return the Euclidean length of each row, without overflow or underflow in the squares."""
    lengths: Floats = np.hypot.reduce(rows, axis=1, initial=0.0)
    return lengths


def connected_rows(links: Mask) -> list[Integers]:
    """Group the rows that are connected, directly or through others, by being True in the same column.

    The groups are in the order of their first rows.
    """
    labels = np.arange(len(links))
    for column in links.T[links.sum(axis=0) > 1]:
        is_joined = np.bincount(labels[column], minlength=len(labels)) > 0
        labels[is_joined[labels]] = is_joined.argmax()
    return [np.flatnonzero(labels == first) for first in np.unique(labels)]
