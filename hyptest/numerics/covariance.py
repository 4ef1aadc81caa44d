"""Covariance matrices kept in factored form, so that the condition number is never squared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from hyptest.errors import CovarianceError
from hyptest.numerics.arrays import Floats, Mask, row_lengths
from hyptest.numerics.rank import ROW_TOLERANCE, equilibrate, independent_rows, pivots

# An eigenvalue of a matrix of order one cannot be told from rounding error below this.
SINGULAR_EIGENVALUE = 1e-12
# Nor can what is left of a factor's row or column after a projection, as a share of its length.
SINGULAR_FACTOR = 1e-12
# If collinearity inflates a standard error by more than this, the matrix is singular up to rounding.
LARGEST_INFLATION = 1e14
# A smaller singular value of unit-length columns marks a direction that the data do not identify.
UNIDENTIFIED_SINGULAR_VALUE = 1e-11
# The cutoff for the pseudo-inverse of a root with unit rows: it drops only what rounding leaves of a zero.
PSEUDO_INVERSE_CUTOFF = 1e-15
# Rounding in another library can leave a zero eigenvalue this far below zero, as a share of the largest.
CLEARLY_NEGATIVE = 1e-8


class SingularInformation(CovarianceError):
    """An information matrix has no inverse, because some parameter is not identified at this point."""

    def __init__(self, message: str = "The information matrix is singular.") -> None:
        super().__init__(message)


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix, stored as V = root @ middle @ root.T.

    `root` carries the units and the collinearity. `middle` has entries of order one, may be singular or
    indefinite, and is the identity when None.
    """

    root: Floats
    middle: Floats | None = None

    @classmethod
    def from_matrix(cls, matrix: Floats) -> "Covariance":
        """Factor a matrix into its standard errors (the root) and its correlations (the middle)."""
        scale = np.sqrt(np.abs(np.diag(matrix)))
        scale = np.where(scale > 0, scale, 1.0)
        return cls(np.diag(scale), matrix / np.outer(scale, scale))

    @classmethod
    def inverse_gram(cls, factor: Floats) -> "Covariance":
        """Return the inverse of R'R for an upper triangular factor R, or raise `SingularInformation`."""
        lengths = np.linalg.norm(factor, axis=0)
        if not (np.abs(np.diag(factor)) > SINGULAR_FACTOR * lengths).all():
            raise SingularInformation
        # scipy's triangular solve wakes its own BLAS threads, which then slow numpy's in a bootstrap.
        root = np.asarray(np.linalg.inv(factor), dtype=float)
        # Two small diagonal entries can share one dependence between them, which only the inverse shows.
        if (row_lengths(root) * lengths > LARGEST_INFLATION).any():
            raise SingularInformation
        return cls(root)

    @property
    def matrix(self) -> Floats:
        """The covariance as an ordinary symmetric matrix."""
        product = self._weighted_root @ self.root.T
        return (product + product.T) / 2

    @property
    def _weighted_root(self) -> Floats:
        """The product `root @ middle`."""
        return self.root if self.middle is None else self.root @ self.middle

    def times(self, vector: Floats) -> Floats:
        """Return V @ vector, without forming V."""
        return self._weighted_root @ (self.root.T @ vector)

    def scaled(self, factor: float) -> "Covariance":
        return Covariance(self.root * np.sqrt(factor), self.middle)

    def of(self, rows: Floats) -> "Covariance":
        """Return the covariance R V R' of the linear combinations `rows @ x`."""
        return Covariance(clean_product(rows, self.root), self.middle)

    def std_errors(self) -> Floats:
        """Return the standard errors: NaN for a negative variance, and 0 for one that is rounding error."""
        variances = np.einsum("ij,ij->i", self._weighted_root, self.root)
        rounding = SINGULAR_EIGENVALUE * np.einsum("ij,ij->i", self.root, self.root)
        variances[np.abs(variances) < rounding] = 0.0
        return np.sqrt(np.where(variances < 0, np.nan, variances))

    @cached_property
    def is_indefinite(self) -> bool:
        """Whether some linear combination has a variance too negative to be rounding error."""
        if self.middle is None or not (self.middle.size and np.isfinite(self.middle).all()):
            return False
        values = np.linalg.eigvalsh(self.middle)
        return bool(values[0] < -CLEARLY_NEGATIVE * max(values[-1], 1.0))

    def signed_root(self) -> tuple[Floats, Floats]:
        """Return L and signs s, each 1 or -1, with V = L @ diag(s) @ L.T.

        Columns of L that are only rounding error are dropped, and such rows are set to zero.
        """
        if self.middle is None:
            return self.root, np.ones(self.root.shape[1])
        values, vectors = np.linalg.eigh(self.middle)
        kept = np.abs(values) > SINGULAR_EIGENVALUE * values.max(initial=1.0)
        root: Floats = self.root @ (vectors[:, kept] * np.sqrt(np.abs(values[kept])))
        root[row_lengths(root) < np.sqrt(SINGULAR_EIGENVALUE) * row_lengths(self.root)] = 0.0
        return root, np.sign(values[kept])

    def positive_root(self) -> Floats:
        """Return L of full column rank such that L @ L.T is V without its negative part."""
        root, signs = self.signed_root()
        return root[:, signs > 0]

    def given(self, rows: Floats) -> "Covariance":
        """Return the covariance conditional on `rows @ x`, which is V - V R' (R V R')^-1 R V.

        The rows must be independent, apart from any that have no variance, which are ignored.
        """
        loadings = clean_product(rows, self.root)
        loadings = loadings[loadings.any(axis=1)]
        if not len(loadings):
            return self
        basis = np.linalg.qr(unit_rows(loadings)[0].T, mode="complete")[0]
        fixed, free = basis[:, : len(loadings)], basis[:, len(loadings) :]
        root = self.root @ free
        root[row_lengths(root) < SINGULAR_FACTOR * row_lengths(self.root)] = 0.0
        if self.middle is None:
            return Covariance(root)
        cross = free.T @ self.middle @ fixed
        inverse = linalg.pinvh(fixed.T @ self.middle @ fixed, atol=SINGULAR_EIGENVALUE, check_finite=False)
        return Covariance(root, free.T @ self.middle @ free - cross @ inverse @ cross.T)


def clean_product(rows: Floats, root: Floats) -> Floats:
    """Return `rows @ root`, with exact zeros in each row that cancels to rounding error.

    Call it before `unit_rows`, which would magnify that error to unit length.
    """
    product: Floats = rows @ root
    product[row_lengths(product) < SINGULAR_FACTOR * (np.abs(rows) @ row_lengths(root))] = 0.0
    return product


def unit_rows(rows: Floats) -> tuple[Floats, Floats]:
    """Return the rows scaled to unit length, and the divisor of each. A zero row stays zero."""
    largest = np.abs(rows).max(axis=1, initial=0.0)
    largest[largest == 0] = 1.0
    shrunk = rows / largest[:, None]
    lengths = np.maximum(np.sqrt(np.einsum("ij,ij->i", shrunk, shrunk)), 1.0)
    return shrunk / lengths[:, None], lengths * largest


def damped_inverse_root(factor: Floats) -> Floats:
    """Return a root of the inverse of `factor.T @ factor` that stays bounded if that is singular."""
    columns, lengths = unit_rows(factor.T)
    vectors, singular_values, _ = np.linalg.svd(columns)
    identified = singular_values > UNIDENTIFIED_SINGULAR_VALUE
    root: Floats = vectors / np.where(identified, singular_values, 1.0) / lengths[:, None]
    return root


def with_equalities_imposed(covariance: Covariance, rows: Floats) -> Covariance:
    """Return the covariance with exactly no variance in `rows @ x`, where it had rounding error.

    This is for estimates that satisfy known linear equalities. The root must be square and diagonal, as that
    of `Covariance.from_matrix` is.
    """
    assert covariance.middle is not None
    rows = rows[independent_rows(rows)]
    moves = ~_fixed_parameters(rows)
    root = covariance.root[:, moves]
    rank = len(rows) - np.count_nonzero(~moves)
    free = np.linalg.svd(unit_rows(rows @ root)[0])[2][rank:].T
    return Covariance(root @ free, free.T @ covariance.middle[np.ix_(moves, moves)] @ free)


def with_equalities_released(covariance: Covariance, rows: Floats) -> Covariance:
    """Return a covariance in which `rows @ x` varies, and which conditional on it is the given one.

    Equalities that the estimates already satisfy can then be treated as ordinary constraints. Otherwise they
    would have zero variance.
    """
    assert covariance.middle is not None
    rows = rows[independent_rows(rows)]
    scales = np.linalg.norm(covariance.root, axis=1)
    sizes = np.abs(rows) @ scales
    for column in np.flatnonzero(scales == 0):  # A fixed parameter takes its units from the others.
        shared = (sizes > 0) & (rows[:, column] != 0)
        scales[column] = min(sizes[shared] / np.abs(rows[shared, column]), default=1.0)
    across = scales[:, None] * np.linalg.qr(unit_rows(rows * scales)[0].T)[0]
    middle = linalg.block_diag(covariance.middle, np.eye(len(rows)))
    return Covariance(np.hstack([covariance.root, across]), middle)


def _fixed_parameters(rows: Floats) -> Mask:
    """Return which parameters the equalities in `rows` fix at a constant.

    Only the rows are used, since such a parameter's reported variance is noise in unknown units.
    """
    balanced = equilibrate(rows)[0]
    chosen, columns = pivots(balanced)
    echelon = np.linalg.solve(balanced[np.ix_(chosen, columns)], balanced[chosen])
    is_fixed = np.zeros(rows.shape[1], dtype=bool)
    is_fixed[columns] = np.count_nonzero(np.abs(echelon) > ROW_TOLERANCE, axis=1) == 1
    return is_fixed


# Constraints whose unit rows have a smaller singular value are dependent, up to rounding.
_DEPENDENT_CONSTRAINTS = 1e-12


def moves_keeping(rows: Floats, moves: Floats) -> Floats:
    """Return the combinations of the columns of `moves` along which `rows @ theta` does not change."""
    if not len(rows):
        return moves
    return np.asarray(moves @ linalg.null_space(unit_rows(rows @ moves)[0], _DEPENDENT_CONSTRAINTS))
