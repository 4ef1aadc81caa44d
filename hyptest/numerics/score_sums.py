"""Sums of outer products of scores: the meat of robust, clustered and Newey-West covariances.

Scores have shape (..., n, k), so that many samples can be handled at once. Where a `basis` is given, the
scores are first multiplied by it, a chunk of observations at a time to save memory.
"""

import numpy as np

from hyptest.numerics.arrays import Floats, Integers

# Observations held at a time, which bounds the memory used.
CHUNK = 8192


def by_row(scores: Floats, basis: Floats | None = None, row_scale: Floats | None = None) -> Floats:
    """Return sum_i s_i s_i' over the observations, with each score s_i multiplied by its `row_scale`."""
    total = _zeros(scores, basis)
    for start in range(0, scores.shape[-2], CHUNK):
        rows = _chunk(scores, start, start + CHUNK, basis)
        total += _gram(rows if row_scale is None else rows * row_scale[start : start + CHUNK, None])
    return total


def by_group(scores: Floats, codes: Integers, basis: Floats | None = None) -> Floats:
    """Return sum_g u_g u_g', where u_g is the total score of group g. The codes run from 0 to G - 1."""
    from scipy.sparse import csc_array

    nobs, groups = len(codes), int(codes.max()) + 1
    if scores.ndim == 2 and nobs > CHUNK:
        return _by_group_in_chunks(scores, codes, basis)
    membership = csc_array((np.ones(nobs), codes, np.arange(nobs + 1)), shape=(groups, nobs))
    rows_first = np.moveaxis(scores, -2, 0)
    totals = (membership @ rows_first.reshape(nobs, -1)).reshape(groups, *rows_first.shape[1:])
    return by_row(np.moveaxis(totals, 0, -2), basis)


def _by_group_in_chunks(scores: Floats, codes: Integers, basis: Floats | None) -> Floats:
    """Compute `by_group` for a large sample, storing totals only for groups of several observations."""
    is_shared = np.bincount(codes) > 1
    totals = np.empty((int(is_shared.sum()), scores.shape[1]), order="F")
    for total, column in zip(totals.T, scores.T, strict=True):
        total[:] = np.bincount(codes, column)[is_shared]
    if is_shared.all():
        return by_row(totals, basis)
    return by_row(totals, basis) + by_row(scores, basis, np.where(is_shared[codes], 0.0, 1.0))


def group_totals(columns: Floats, codes: Integers, row_scale: Floats) -> Floats:
    """Return each group's column totals, with observations weighted by `row_scale`, without copying."""
    from scipy.sparse import csc_array

    nobs = len(codes)
    membership = csc_array((row_scale, codes, np.arange(nobs + 1)), shape=(int(codes.max()) + 1, nobs))
    if columns.flags.c_contiguous:
        return np.asarray(membership @ columns)
    return np.column_stack([membership @ column for column in columns.T])


def by_window(scores: Floats, lags: int, basis: Floats | None = None) -> Floats:
    """Return the Newey-West sum of (1 - |t - u| / (lags + 1)) s_t s_u' over |t - u| <= lags.

    Two observations j apart share lags + 1 - j windows of length lags + 1. So this is the sum of w w' over
    the windows' totals w, divided by lags + 1, and its cost does not grow with the lags.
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
    """Return the squared length of each row of `rows @ basis`, computed in chunks."""
    chunks = (rows[start : start + CHUNK] @ basis for start in range(0, len(rows), CHUNK))
    return np.concatenate([np.einsum("ij,ij->i", chunk, chunk) for chunk in chunks])


def _chunk(scores: Floats, start: int, stop: int, basis: Floats | None) -> Floats:
    """Return the scores of the observations from `start` to `stop`, times the basis if there is one."""
    rows = scores[..., start:stop, :]
    return rows if basis is None else rows @ basis


def _gram(rows: Floats) -> Floats:
    """Return X'X for each matrix X in the stack."""
    return rows.mT @ rows


def _zeros(scores: Floats, basis: Floats | None) -> Floats:
    """Return a zero matrix for each sample, to which outer products can be added."""
    width = (scores if basis is None else basis).shape[-1]
    return np.zeros((*scores.shape[:-2], width, width))
