"""From a hypothesis with `nsd` or `psd` to its `MatrixNull`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hyptest.errors import ConvergenceError, CovarianceError
from hyptest.inference.nulls.construction import geometry_notes, scalar_geometry
from hyptest.inference.nulls.matrix_blocks import extreme_vector, generic_points, matrix_block, scalar_block
from hyptest.inference.nulls.matrix_null import Block, MatrixNull
from hyptest.inference.nulls.null import Null, essential_rows
from hyptest.inference.nulls.regularity import irregularities
from hyptest.inference.nulls.testability import quoted, require_covariance
from hyptest.language import BoundHypothesis
from hyptest.language.eigenvalues import along
from hyptest.models.estimation import Estimation, exceeds
from hyptest.models.notes import Note
from hyptest.models.restrictions import constraints_of
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser import Optimum
from hyptest.numerics.projection import DeficientCovariance
from hyptest.numerics.semidefinite import room, spanned
from hyptest.numerics.semidefinite_set import ConicStep, SemidefiniteSet

# In standard errors: a set with less room than this has no interior.
NO_ROOM = 1e-7
# Where there may be several maxima, searches also start from this many pairs of points around the estimate.
START_PAIRS = 3


def matrix_null_of(estimation: Estimation, bound: BoundHypothesis) -> MatrixNull:
    theta, count = estimation.theta, len(bound.restrictions)
    scalars = constraints_of(bound.restrictions, len(theta))
    geometry, centre = scalar_geometry(estimation, bound, scalars)
    equalities = estimation.with_maintained(essential_rows(scalars, geometry).equalities())
    points = generic_points(equalities, centre, estimation.metric)
    matrices = [
        matrix_block(row, matrix, bound, estimation, points)
        for row, matrix in enumerate(bound.matrix_restrictions, start=count)
    ]
    blocks = (*(scalar_block(row, scalars, estimation, centre) for row in geometry.inequalities), *matrices)
    rows = (
        along(matrix, extreme_vector(block, theta))
        for matrix, block in zip(bound.matrix_restrictions, matrices, strict=True)
    )
    bound = replace(bound, restrictions=(*bound.restrictions, *rows))
    region = SemidefiniteSet(equalities, tuple(block.tested for block in blocks))
    if region.is_linear:
        _require_room(estimation, bound, region, centre)
    apex = _apex(estimation, region, centre)
    restricted, last_step = _restrict(estimation, bound, region, centre, apex)
    _require_dropped_rows(estimation, bound, geometry.redundant, restricted.point)
    if not region.is_linear:
        _require_room(estimation, bound, region, restricted.point)
    pencils = region.tangent(restricted.point, estimation.metric, np.zeros_like(theta))[2]
    geometry = replace(
        geometry,
        inequalities=tuple(block.row for block in blocks),
        rank=spanned(pencils).shape[1],
        can_all_bind=apex is not None,
        binding_sets=None,
    )
    written = constraints_of(bound.restrictions, len(theta))
    null = MatrixNull(
        estimation,
        bound,
        written,
        geometry,
        restricted,
        apex,
        region=region,
        blocks=blocks,
        last_step=last_step,
    )
    _require_covariance(null)
    # A matrix's row in `written` is not the set, so only the other restrictions are examined.
    others = Null(estimation, bound, scalars, geometry, restricted, None)
    notes = (*bound.notes, *geometry_notes(null), *_on_reductions(bound, matrices))
    return replace(null, notes=(*irregularities(others), *map(Note, notes)))


def _require_room(
    estimation: Estimation, bound: BoundHypothesis, region: SemidefiniteSet, point: Floats
) -> None:
    margin = room(region.tangent(point, estimation.metric, np.zeros_like(point))[2])
    if margin < -NO_ROOM:
        given = " and what is given" if estimation.maintained else ""
        raise bound.error(
            f"No parameter values satisfy {quoted(bound)}{given}. Check the signs and the constant entries. "
            "If a matrix is built from shares, they must add up to exactly 1.",
            bound.restrictions,
        )
    if margin < NO_ROOM:
        raise bound.error(
            "These restrictions hide an equality: they can hold only where a matrix is singular. For "
            "example, a zero on the diagonal forces its whole row to be zero. Write such equalities out.",
            bound.restrictions,
        )


def _apex(estimation: Estimation, region: SemidefiniteSet, start: Floats) -> Optimum | None:
    try:
        point = region.maximise(estimation.criterion, start, at_apex=True)[0]
    except ConvergenceError:
        return None
    return Optimum(point, estimation.criterion.objective(point))


def _starts(
    estimation: Estimation, region: SemidefiniteSet, centre: Floats, apex: Optimum | None
) -> Iterator[Floats]:
    yield centre
    if region.is_linear and estimation.criterion.unimodal:
        return
    if apex:
        yield apex.point
    for z in np.random.default_rng(0).standard_normal((START_PAIRS, estimation.metric.shape[1])):
        yield from (centre + 2 * estimation.metric @ z, centre - 2 * estimation.metric @ z)


def _restrict(
    estimation: Estimation,
    bound: BoundHypothesis,
    region: SemidefiniteSet,
    centre: Floats,
    apex: Optimum | None,
) -> tuple[Optimum, ConicStep]:
    theta, criterion = estimation.theta, estimation.criterion
    if centre is theta and all(np.linalg.eigvalsh(matrix.value(theta))[0] >= 0 for matrix in region.matrices):
        duals = [np.zeros((len(matrix), len(matrix))) for matrix in region.matrices]
        return Optimum(theta, estimation.objective_value), ConicStep(
            np.zeros(0), duals, np.zeros(len(region.equalities))
        )
    found, cause = [], "the likelihood is undefined at the estimates"
    for start in _starts(estimation, region, centre, apex):
        try:
            with np.errstate(all="ignore"):
                if np.isfinite(criterion.objective(start)):
                    point, step = region.maximise(criterion, start)
                    found.append((Optimum(point, criterion.objective(point)), step))
        except ConvergenceError as failure:
            cause = str(failure)
    if found:
        best = max(found, key=lambda one: one[0].objective_value)
        if not exceeds(best[0].objective_value, estimation.objective_value):
            return best
        cause = "the restricted fit is better than the unrestricted one, which is only a local maximum"
    raise ConvergenceError(
        f"The model could not be estimated under {quoted(bound)}: {cause}. "
        "Check that the restrictions can hold together, and the model's start values."
    )


def _require_dropped_rows(
    estimation: Estimation, bound: BoundHypothesis, rows: tuple[int, ...], point: Floats
) -> None:
    """A curved restriction whose tangent was redundant may still cut the set elsewhere."""
    dropped = [bound.restrictions[row] for row in rows]
    constraints = constraints_of(dropped, len(point))
    errors = np.linalg.norm(constraints.jacobian(point) @ estimation.metric, axis=1)
    if not (
        constraints.violations(constraints.values(point)) <= np.sqrt(NO_ROOM) * errors + NO_ROOM**2
    ).all():
        raise bound.error(
            "These nonlinear restrictions are flat or redundant near the estimates, and cannot be combined "
            "with nsd or psd. Write them in a linear form.",
            dropped,
        )


def _require_covariance(null: MatrixNull) -> None:
    estimation, bound = null.estimation, null.hypothesis
    require_covariance(estimation, bound, null.essential.select([]), null.rank)
    try:
        null.standard_root(null.restricted.point, estimation.covariance)
    except DeficientCovariance as failure:
        raise CovarianceError(
            f"{quoted(bound)} cannot be tested: {failure}. Test a smaller matrix, or use another covariance."
        ) from None


def _on_reductions(bound: BoundHypothesis, blocks: list[Block]) -> list[str]:
    return [
        f"The matrix in {bound.restrictions[block.row].text} is singular by construction, with rank "
        f"{len(block.kept)}. The test keeps the rows and columns that determine the rest: "
        f"{', '.join(str(row + 1) for row in block.kept)}. Eigenvalues that are zero by construction "
        "do not count."
        for block in blocks
        if len(block.kept) < len(block.whole)
    ]
