"""Sums of outer products of scores: by row, by group, and over nearby rows.

Scores have shape (..., n, k), so that many samples can go through at once. Each function sums over
the rows of `scores @ basis` where a basis is given, and never holds more than a chunk of that.
"""

import numpy as np

from hyptest.numerics.arrays import Floats, Integers

# Rows held at a time, which bounds the memory used.
CHUNK = 8192


def by_row(scores: Floats, basis: Floats | None = None, row_scale: Floats | None = None) -> Floats:
    """The sum of s s' over the rows s, each multiplied first by its `row_scale`."""
    total = _zeros(scores, basis)
    for start in range(0, scores.shape[-2], CHUNK):
        rows = _chunk(scores, start, start + CHUNK, basis)
        total += _gram(rows if row_scale is None else rows * row_scale[start : start + CHUNK, None])
    return total


def by_group(scores: Floats, codes: Integers, basis: Floats | None = None) -> Floats:
    """The sum of u u' over the groups' totals u. The codes run from 0 to G - 1."""
    from scipy.sparse import csc_array

    nobs, groups = len(codes), int(codes.max()) + 1
    if scores.ndim == 2 and nobs > CHUNK:
        return _by_group_in_chunks(scores, codes, basis)
    membership = csc_array((np.ones(nobs), codes, np.arange(nobs + 1)), shape=(groups, nobs))
    rows_first = np.moveaxis(scores, -2, 0)
    totals = (membership @ rows_first.reshape(nobs, -1)).reshape(groups, *rows_first.shape[1:])
    return by_row(np.moveaxis(totals, 0, -2), basis)


def _by_group_in_chunks(scores: Floats, codes: Integers, basis: Floats | None) -> Floats:
    """A row that is alone in its group is its own total, so only the other groups take memory."""
    is_shared = np.bincount(codes) > 1
    totals = np.empty((int(is_shared.sum()), scores.shape[1]), order="F")
    for total, column in zip(totals.T, scores.T, strict=True):
        total[:] = np.bincount(codes, column)[is_shared]
    if is_shared.all():
        return by_row(totals, basis)
    return by_row(totals, basis) + by_row(scores, basis, np.where(is_shared[codes], 0.0, 1.0))


def group_totals(columns: Floats, codes: Integers, row_scale: Floats) -> Floats:
    """Each group's total of the rows times their `row_scale`, with no copy of the columns."""
    from scipy.sparse import csc_array

    nobs = len(codes)
    membership = csc_array((row_scale, codes, np.arange(nobs + 1)), shape=(int(codes.max()) + 1, nobs))
    if columns.flags.c_contiguous:
        return np.asarray(membership @ columns)
    return np.column_stack([membership @ column for column in columns.T])


def by_window(scores: Floats, lags: int, basis: Floats | None = None) -> Floats:
    """The sum of (1 - |t - u| / (lags + 1)) s_t s_u' over the pairs of rows at most `lags` apart.

    Two rows j apart share lags + 1 - j windows of lags + 1 rows. So this is the sum of w w' over the
    windows' totals w, divided by lags + 1, and its cost does not grow with the lags.
    """
    nobs, total = scores.shape[-2], _zeros(scores, basis)
    step = max(CHUNK, lags)
    for start in range(0, nobs + lags, step):
        first = max(start - lags, 0)
        running = np.cumsum(_chunk(scores, first, start + step, basis), axis=-2)
        ends = np.arange(start, min(start + step, nobs + lags)) - first
        windows = np.take(running, ends, axis=-2, mode="clip")
        if (later := int(np.sum(ends > lags))) > 0:
            windows[..., -later:, :] -= running[..., :later, :]
        total += _gram(windows)
    return total / (lags + 1)


def squared_lengths(rows: Floats, basis: Floats) -> Floats:
    """Of each row of `rows @ basis`."""
    chunks = (rows[start : start + CHUNK] @ basis for start in range(0, len(rows), CHUNK))
    return np.concatenate([np.einsum("ij,ij->i", chunk, chunk) for chunk in chunks])


def _chunk(scores: Floats, start: int, stop: int, basis: Floats | None) -> Floats:
    rows = scores[..., start:stop, :]
    return rows if basis is None else rows @ basis


def _gram(rows: Floats) -> Floats:
    return rows.swapaxes(-1, -2) @ rows


def _zeros(scores: Floats, basis: Floats | None) -> Floats:
    width = (scores if basis is None else basis).shape[-1]
    return np.zeros((*scores.shape[:-2], width, width))
