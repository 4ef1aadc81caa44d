"""The part of each matrix restriction that can vary."""

from contextlib import suppress

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.inference.nulls.matrix_null import Block
from hyptest.language import BoundHypothesis, MatrixRestriction
from hyptest.models.estimation import Estimation
from hyptest.models.restrictions import entries_of
from hyptest.numerics.arrays import Floats
from hyptest.numerics.matrix_function import SINGULAR, MatrixFunction, loadings
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.semidefinite import solve_equalities

# Points at which a rank is taken, and Newton steps that put each on curved equalities.
POINTS, NEWTON_STEPS = 4, 8
# In standard errors: near enough to stay in the domain of the entries, and far above rounding.
RADIUS = 0.3


def generic_points(equalities: Constraints, centre: Floats, root: Floats) -> list[Floats]:
    """Points near the centre that satisfy the equalities, and nothing else by design."""
    points = []
    for z in np.random.default_rng(0).standard_normal((POINTS, root.shape[1])):
        point = centre + RADIUS * root @ z
        with suppress(ConvergenceError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                rows = loadings(equalities.jacobian(point), root)
                point = point + root @ solve_equalities(rows, equalities.values(point))[0]
            points.append(point)
    return [centre, *points]


def scalar_block(row: int, scalars: Constraints, estimation: Estimation, centre: Floats) -> Block:
    whole = MatrixFunction(scalars.select([row]), np.ones(1))
    return Block(row, whole, [0], whole.standardised(centre, estimation.metric), np.eye(1))


def matrix_block(
    row: int, matrix: MatrixRestriction, bound: BoundHypothesis, estimation: Estimation, points: list[Floats]
) -> Block:
    """A matrix that is singular by construction is semidefinite if a full-rank principal submatrix is."""
    whole = MatrixFunction(entries_of(matrix, len(estimation.theta)), np.ones(len(matrix.entries)))
    with np.errstate(all="ignore"):
        if not all(np.isfinite(whole.slopes(at)).all() for at in (estimation.theta, points[0])):
            message = f"An entry of {matrix.text} has no value or no slope at the estimates. Rewrite it."
            raise bound.source.error(message, matrix.span)
        points = [point for point in points if np.isfinite(whole.value(point)).all()]
    scaled = whole.standardised(points[0], estimation.metric)
    kept = scaled.independent_rows(points)
    values = [scaled.value(point) for point in points]
    if not kept or (len(points) > 1 and np.allclose(values, values[0], rtol=0, atol=SINGULAR)):
        raise bound.source.error(
            f"The equalities fix every entry of {matrix.text}, so the data say nothing about it. "
            "Remove it, or one of them.",
            matrix.span,
        )
    basis = np.eye(len(whole))
    if len(kept) < len(whole):
        basis = np.linalg.qr(whole.value(points[-1])[:, kept])[0]
    return Block(row, whole, kept, whole.principal(kept).standardised(points[0], estimation.metric), basis)


def extreme_vector(block: Block, point: Floats) -> Floats:
    """The unit vector along which the matrix comes nearest to failing, or fails by most."""
    vector: Floats = (
        block.basis @ np.linalg.eigh(block.basis.T @ block.whole.value(point) @ block.basis)[1][:, 0]
    )
    return vector
