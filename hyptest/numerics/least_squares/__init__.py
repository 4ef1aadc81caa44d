"""Least squares and triangular factors, for any number of rows."""

from hyptest.numerics.least_squares.qr import (
    DependentColumns,
    LeastSquares,
    dependent_columns,
    solve_least_squares,
    triangular_factor,
)

__all__ = [
    "DependentColumns",
    "LeastSquares",
    "dependent_columns",
    "solve_least_squares",
    "triangular_factor",
]
