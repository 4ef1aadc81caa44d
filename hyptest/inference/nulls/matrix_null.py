"""A null that asks some matrix to be semidefinite."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyptest.inference.nulls.null import Null
from hyptest.language.eigenvalues import along
from hyptest.models.estimation import Estimation
from hyptest.models.restrictions import constraints_of
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import Covariance, SingularInformation
from hyptest.numerics.matrix_function import MatrixFunction, loadings
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import binding_rows
from hyptest.numerics.polyhedron import Polyhedron
from hyptest.numerics.projection import DeficientCovariance, standardise
from hyptest.numerics.semidefinite_set import ConicStep, SemidefiniteSet

# In standard errors: a smaller eigenvalue is the error of the solver.
ZERO_EIGENVALUE = 1e-5


@dataclass(frozen=True)
class Block:
    """An inequality, as a matrix that must be positive semidefinite."""

    row: int
    """Of `Null.constraints`."""
    whole: MatrixFunction
    """In the user's units."""
    kept: list[int]
    """Its rows that do not follow from the others by construction."""
    tested: MatrixFunction
    """The principal submatrix of those rows, standardised."""
    basis: Floats
    """Orthonormal, of the vectors on which the whole matrix is not zero by construction."""


@dataclass(frozen=True, kw_only=True)
class MatrixNull(Null):
    """A matrix's row in `written` is only its quadratic form along one eigenvector. `region` is the set."""

    region: SemidefiniteSet
    """With the maintained equalities first."""
    blocks: tuple[Block, ...]
    last_step: ConicStep

    @property
    def matrix_blocks(self) -> tuple[Block, ...]:
        return self.blocks[-len(self.hypothesis.matrix_restrictions) :]

    @property
    def scalar_inequalities(self) -> Constraints:
        rows = self.strict_rows
        return rows.select(range(len(rows) - len(self.matrix_blocks)))

    def quadratic_form(self, block: Block, vector: Floats) -> Constraints:
        """The inequality v'Mv >= 0, for the tested matrix of one of `matrix_blocks`."""
        whole = np.zeros(len(block.whole))
        whole[block.kept] = vector / block.tested.scales
        matrix = self.hypothesis.matrix_restrictions[block.row - self.matrix_blocks[0].row]
        return constraints_of([along(matrix, whole)], len(self.estimation.theta))

    @cached_property
    def enclosing(self) -> Constraints:
        """A set around the null: each matrix along its eigenvectors at the restricted estimate."""
        rows, point = self.essential.equalities() + self.scalar_inequalities, self.restricted.point
        for block in self.matrix_blocks:
            values, vectors = np.linalg.eigh(block.tested.value(point))
            for value, vector in zip(values, vectors.T, strict=True):
                form = self.quadratic_form(block, vector)
                error = value if value < ZERO_EIGENVALUE else 0.0
                rows += replace(form, linear=replace(form.linear, bounds=form.linear.bounds + error))
        return rows

    @cached_property
    def effective_df(self) -> float | None:
        """Those of all the entries together."""
        if not self.estimation.has_effective_df:
            return None
        return self.estimation.degrees_of_freedom(
            self._varying_rows(self.least_favourable, self.estimation.covariance)
        )

    def _varying_rows(self, point: Floats, covariance: Covariance) -> Floats:
        rows = self.region.jacobian(point)
        varying: Floats = rows[loadings(rows, covariance.root).any(axis=1)]
        return varying

    def standard_root(self, point: Floats, covariance: Covariance) -> Floats:
        """A root of the covariance, in the directions that the restrictions involve."""
        rows = self._varying_rows(point, covariance)
        if not len(rows) or not np.isfinite(rows).all():
            raise DeficientCovariance("a restriction is undefined or flat where this test evaluates it")
        return standardise(rows, covariance).back

    def move(self, point: Floats, step: Floats, covariance: Covariance, one_sided: bool) -> Floats:
        """Standardised: from `point + step` to the set linearised at `point`, or on to its apex."""
        root = self.standard_root(point, covariance)
        move = self.region.nearest(point, root, step, at_apex=False).z
        return move - self.region.nearest(point, root, step, at_apex=True).z if one_sided else move

    def _null_vectors(self, block: Block) -> Floats:
        values, vectors = np.linalg.eigh(block.tested.value(self.restricted.point))
        return vectors[:, values < ZERO_EIGENVALUE]

    @cached_property
    def binds(self) -> Mask:
        """A matrix binds if it has a zero eigenvalue that it does not have by construction."""
        binds = binding_rows(self.constraints, self.restricted.point, self.estimation.metric)
        for block in self.blocks:
            binds[block.row] = self._null_vectors(block).size > 0
        return binds

    @cached_property
    def restricted_fit(self) -> Estimation | None:
        """Each matrix keeps its rank, to first order: U'MU stays zero, for its null vectors U."""
        estimation, point = self.estimation, self.restricted.point
        if not self.binds.any():
            return estimation
        faces = []
        for block in self.blocks:
            vectors = self._null_vectors(block)
            slopes = np.einsum("ia,jb,ijk->abk", vectors, vectors, block.tested.slopes(point))
            faces.append(slopes[np.triu_indices(len(slopes))])
        rows = np.vstack(faces)
        face = Constraints(Polyhedron(rows, rows @ point, np.ones(len(rows), dtype=bool)))
        try:
            return estimation.maintaining(self.essential.equalities() + face, point)
        except (SingularInformation, DeficientCovariance):
            return None

    @property
    def multipliers(self) -> Floats:
        """A matrix is relaxed by moving the bound on its eigenvalues."""
        result, equalities = np.zeros(len(self.constraints)), list(self.geometry.equalities)
        if equalities:
            result[equalities] = self.last_step.multipliers[-len(equalities) :]
        for block, dual in zip(self.blocks, self.last_step.duals, strict=True):
            relaxation = block.basis[block.kept] @ block.basis[block.kept].T / block.tested.divisors
            result[block.row] = np.sum(dual * relaxation) if self.binds[block.row] else 0.0
        return 2 * result
