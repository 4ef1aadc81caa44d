"""Blocks of columns read side by side, a cache-sized chunk of rows at a time."""

from collections.abc import Sequence

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.numerics.arrays import Floats

# Rows in a chunk. With few columns, more rows fit in the cache.
_CHUNK_ROWS = 1024
_NARROW_CHUNK_ROWS = 2048
_NARROW_COLUMNS = 12


class RowChunks:
    """Each block is a matrix or a vector. The chunks begin at the rows `starts`."""

    def __init__(self, blocks: Sequence[Floats], row_scale: Floats | None = None) -> None:
        self._blocks = [block[:, None] if block.ndim == 1 else block for block in blocks]
        self._row_scale = row_scale
        row_counts = {len(block) for block in blocks} | (set() if row_scale is None else {len(row_scale)})
        if len(row_counts) > 1:
            raise ArgumentError(
                f"The arrays have {sorted(row_counts)} rows. Give each one row per observation."
            )
        self.nrows = max(row_counts, default=0)
        self.ncols = sum(block.shape[1] for block in self._blocks)
        self.starts = range(
            0, self.nrows, _NARROW_CHUNK_ROWS if self.ncols <= _NARROW_COLUMNS else _CHUNK_ROWS
        )

    def unscaled(self, start: int) -> Floats:
        """A fresh copy, in Fortran order, of the chunk that begins at row `start`."""
        pieces = [block[start : start + self.starts.step] for block in self._blocks]
        return np.concatenate(pieces, axis=1, out=np.empty((len(pieces[0]), self.ncols), order="F"))

    def row_scale(self, start: int) -> Floats | None:
        """The chunk's row scales, as a column."""
        return None if self._row_scale is None else self._row_scale[start : start + self.starts.step, None]

    def scaled(self, start: int) -> Floats:
        chunk, scale = self.unscaled(start), self.row_scale(start)
        if scale is not None:
            chunk *= scale
        return chunk
