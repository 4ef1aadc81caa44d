"""The null of a hypothesis with `nsd` or `psd`, which requires a matrix of parameters to be semidefinite."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyptest.errors import ConvergenceError, CovarianceError
from hyptest.inference.constraints import constraints_of, entries_of
from hyptest.inference.null.construction import geometry_notes, quoted, require_covariance, scalar_geometry
from hyptest.inference.null.null import Block, Null, essential_rows, with_values_at
from hyptest.inference.null.regularity import irregularities
from hyptest.language import BoundHypothesis, MatrixRestriction
from hyptest.language.restrictions import eigenvalue_restriction
from hyptest.models.estimation import Estimation, exceeds
from hyptest.notes import notes_from
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import Covariance, SingularInformation
from hyptest.numerics.optimiser import Optimum
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import binding_rows
from hyptest.numerics.projection import DeficientCovariance, Polyhedron, standardise
from hyptest.numerics.semidefinite import (
    SINGULAR,
    ConicStep,
    MatrixFunction,
    SemidefiniteSet,
    basis_of_slopes,
    eigenvalue_margin,
    loadings,
    solve_equalities,
)

# In standard errors: a smaller eigenvalue is the error of the solver.
ZERO_EIGENVALUE = 1e-5
# A matrix that is moved to zero keeps this share of its value, so that its set keeps an interior.
KEPT_SHARE = 1e-4


@dataclass(frozen=True, kw_only=True)
class MatrixNull(Null):
    """A null that requires one or more matrices to be semidefinite.

    `region` is the set that is tested. A matrix's row in `constraints` is only its quadratic form along one
    eigenvector, which serves for display.
    """

    region: SemidefiniteSet
    """The set of parameter values that satisfy the null, with the maintained equalities first."""
    last_step: ConicStep
    """The last step of the search for the restricted estimate, which holds the multipliers."""

    @property
    def approximation_notes(self) -> list[str]:
        """Return the sentences that say where this test is only local or conservative."""
        notes = []
        if not self.region.is_linear:
            notes.append(
                "The restrictions are nonlinear in the parameters, so the p-value uses their linear "
                "approximation. The restricted estimate is the best of several searches."
            )
        if self.all_bind is None:
            notes.append(
                "There is no one-sided test: no parameter values were found that make every matrix zero and "
                "every inequality an equality."
            )
            if self.region.is_linear:
                notes.append("The p-values are upper bounds, and may be conservative.")
        return notes

    def estimate_on(self, estimation: Estimation, all_bind: bool) -> Optimum:
        """Return a sample's estimate in the region, with every matrix zero if `all_bind`."""
        theta, criterion = estimation.theta, estimation.criterion
        if not (all_bind or self.geometry.equalities) and _is_semidefinite(self.region, theta):
            return Optimum(theta, estimation.objective_value)
        region = replace(self.region, equalities=estimation.with_maintained(self.essential.equalities()))
        if estimation.linear_regression and region.is_linear:  # Least squares needs only one projection.
            root = estimation.metric
            point = theta + root @ region.nearest(theta, root, np.zeros_like(theta), all_bind).z
        else:
            point = region.maximise(criterion, theta, at_apex=all_bind)[0]
        return Optimum(point, criterion.objective(point))

    def _rewritten(self, rewrite: Callable[[Constraints], Constraints]) -> "MatrixNull":
        matrices = tuple(replace(one, entries=rewrite(one.entries)) for one in self.region.matrices)
        region = SemidefiniteSet(rewrite(self.region.equalities), matrices)
        return replace(self, constraints=rewrite(self.constraints), region=region)

    def bound_at_restricted(self) -> list[Null]:
        """Return the null with each matrix shifted to be zero at the restricted estimate."""
        point = self.restricted.point
        matrices = tuple(
            replace(one, entries=with_values_at(one.entries, point, KEPT_SHARE * one.entries.values(point)))
            for one in self.region.matrices
        )
        return [replace(self, region=replace(self.region, matrices=matrices), all_bind=None)]

    @cached_property
    def enclosing(self) -> Constraints:
        """Return ordinary inequalities whose set contains the null.

        They are v'Mv >= 0 for each eigenvector v of each matrix M at the restricted estimate.
        """
        rows, point = self.essential.equalities() + self.scalar_inequalities, self.restricted.point
        for block in self.matrix_blocks:
            values, vectors = np.linalg.eigh(block.tested.value(point))
            for value, vector in zip(values, vectors.T, strict=True):
                form = block.quadratic_form(vector)
                error = value if value < ZERO_EIGENVALUE else 0.0
                rows += replace(form, linear=replace(form.linear, bounds=form.linear.bounds + error))
        return rows

    @cached_property
    def effective_df(self) -> float | None:
        """Return Hotelling's degrees of freedom for all the entries, or None if the covariance has none."""
        if not self.estimation.has_effective_df:
            return None
        return self.estimation.degrees_of_freedom(
            self._varying_rows(self.least_favourable, self.estimation.covariance)
        )

    def _varying_rows(self, point: Floats, covariance: Covariance) -> Floats:
        """Return the gradients of those equalities and matrix entries that have a positive variance."""
        rows = self.region.jacobian(point)
        varying: Floats = rows[loadings(rows, covariance.root).any(axis=1)]
        return varying

    def standard_root(self, point: Floats, covariance: Covariance) -> Floats:
        """Return a square root of the covariance, in the directions that the restrictions involve."""
        rows = self._varying_rows(point, covariance)
        if not len(rows) or not np.isfinite(rows).all():
            raise DeficientCovariance("a restriction is undefined or has no slope at the values tested")
        return standardise(rows, covariance).back

    def step_to_set(self, point: Floats, step: Floats, covariance: Covariance, one_sided: bool) -> Floats:
        """Return `Null.step_to_set` for the semidefinite set, where "all bind" means every matrix is 0."""
        root = self.standard_root(point, covariance)
        move = self.region.nearest(point, root, step, at_apex=False).z
        return move - self.region.nearest(point, root, step, at_apex=True).z if one_sided else move

    def _null_vectors(self, block: Block) -> Floats:
        """Return as columns a block's eigenvectors with eigenvalue zero at the restricted estimate."""
        values, vectors = np.linalg.eigh(block.tested.value(self.restricted.point))
        return vectors[:, values < ZERO_EIGENVALUE]

    @cached_property
    def binds(self) -> Mask:
        """Return which restrictions bind. A matrix does if an eigenvalue is zero, but not by construction."""
        binds = binding_rows(self.constraints, self.restricted.point, self.estimation.metric)
        for block in self.blocks:
            binds[block.row] = self._null_vectors(block).size > 0
        return binds

    @cached_property
    def restricted_fit(self) -> Estimation | None:
        """Return the fit in which each matrix keeps its restricted rank, or None if a parameter is then not
        identified.

        To first order that means U'MU = 0, where U holds the eigenvectors of M with eigenvalue zero.
        """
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
        """Return how fast LR falls as each restriction, or a matrix's bound on eigenvalues, is relaxed."""
        result, equalities = np.zeros(len(self.constraints)), list(self.geometry.equalities)
        if equalities:
            result[equalities] = self.last_step.multipliers[-len(equalities) :]
        for block, dual in zip(self.blocks, self.last_step.duals, strict=True):
            relaxation = block.basis[block.kept] @ block.basis[block.kept].T / block.tested.divisors
            result[block.row] = np.sum(dual * relaxation) if self.binds[block.row] else 0.0
        return 2 * result


# In standard errors: if no point makes every eigenvalue this large, the set has no interior.
NO_ROOM = 1e-7
# Where there may be several maxima, searches also start from this many pairs of points around the estimate.
START_PAIRS = 3


def matrix_null_of(estimation: Estimation, bound: BoundHypothesis) -> MatrixNull:
    """Return the null of a hypothesis with nsd or psd, with its restricted estimates and notes."""
    theta, count = estimation.theta, len(bound.restrictions)
    scalars = constraints_of(bound.restrictions, len(theta))
    geometry, centre = scalar_geometry(estimation, bound, scalars)
    equalities = estimation.with_maintained(essential_rows(scalars, geometry).equalities())
    points = _generic_points(equalities, centre, estimation.metric)
    matrices = [
        _matrix_block(row, matrix, bound, estimation, points)
        for row, matrix in enumerate(bound.matrix_restrictions, start=count)
    ]
    blocks = (*(_scalar_block(row, scalars, estimation, centre) for row in geometry.inequalities), *matrices)
    rows = (
        eigenvalue_restriction(matrix, _extreme_vector(block, theta))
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
        rank=basis_of_slopes(pencils).shape[1],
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
    # A matrix's row in `constraints` does not describe its set, so only the other restrictions are examined.
    others = Null(estimation, bound, scalars, geometry, restricted, None)
    notes = (*bound.notes, *geometry_notes(null), *_on_reductions(bound, matrices))
    return replace(null, notes=(*irregularities(others), *notes_from(notes, bound.warnings)))


def _require_room(
    estimation: Estimation, bound: BoundHypothesis, region: SemidefiniteSet, point: Floats
) -> None:
    """Raise an error unless some parameter values, to first order at `point`, make every matrix definite."""
    margin = eigenvalue_margin(region.tangent(point, estimation.metric, np.zeros_like(point))[2])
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
    """Return the estimate with every matrix zero and every inequality binding, or None if none is found."""
    try:
        point = region.maximise(estimation.criterion, start, at_apex=True)[0]
    except ConvergenceError:
        return None
    return Optimum(point, estimation.criterion.objective(point))


def _starts(
    estimation: Estimation, region: SemidefiniteSet, centre: Floats, apex: Optimum | None
) -> Iterator[Floats]:
    """Yield starting points for the restricted estimate: one if the maximum is unique, else several."""
    yield centre
    if region.is_linear and estimation.criterion.unimodal:
        return
    if apex:
        yield apex.point
    for z in np.random.default_rng(0).standard_normal((START_PAIRS, estimation.metric.shape[1])):
        yield from (centre + 2 * estimation.metric @ z, centre - 2 * estimation.metric @ z)


def _is_semidefinite(region: SemidefiniteSet, point: Floats) -> bool:
    """Return whether every matrix of the region is positive semidefinite at the point."""
    return all(np.linalg.eigvalsh(matrix.value(point))[0] >= 0 for matrix in region.matrices)


def _restrict(
    estimation: Estimation,
    bound: BoundHypothesis,
    region: SemidefiniteSet,
    centre: Floats,
    apex: Optimum | None,
) -> tuple[Optimum, ConicStep]:
    """Return the best restricted estimate over all starting points, and the last step of its search."""
    theta, criterion = estimation.theta, estimation.criterion
    if centre is theta and _is_semidefinite(region, theta):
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
    if estimation.model is None and estimation.covariance.is_indefinite:
        raise CovarianceError(
            f"{quoted(bound)} cannot be tested, because the covariance estimate is indefinite: some "
            "combination of the estimates has a negative variance. Test it on the original model, or use "
            "another covariance, such as one-way clustering."
        )
    raise ConvergenceError(
        f"The model could not be estimated under {quoted(bound)}: {cause}. "
        "Check that the restrictions can hold together, and the model's start values."
    )


def _require_dropped_rows(
    estimation: Estimation, bound: BoundHypothesis, rows: tuple[int, ...], point: Floats
) -> None:
    """Raise an error if the restricted estimate violates a restriction that was dropped as redundant.

    A nonlinear restriction whose tangent is redundant at one point may still matter at another.
    """
    dropped = [bound.restrictions[row] for row in rows]
    constraints = constraints_of(dropped, len(point))
    errors = np.linalg.norm(constraints.jacobian(point) @ estimation.metric, axis=1)
    if not (
        constraints.violations(constraints.values(point)) <= np.sqrt(NO_ROOM) * errors + NO_ROOM**2
    ).all():
        raise bound.error(
            "These nonlinear restrictions have zero slope or are redundant near the estimates, and cannot "
            "be combined with nsd or psd. Write them in a linear form.",
            dropped,
        )


def _require_covariance(null: MatrixNull) -> None:
    """Raise an error unless the covariance of the matrices' entries has the rank that the test needs."""
    estimation, bound = null.estimation, null.hypothesis
    require_covariance(estimation, bound, null.essential.select([]), null.rank)
    try:
        null.standard_root(null.restricted.point, estimation.covariance)
    except DeficientCovariance as failure:
        raise CovarianceError(
            f"{quoted(bound)} cannot be tested: {failure}. Test a smaller matrix, or use another covariance."
        ) from None


def _on_reductions(bound: BoundHypothesis, blocks: list[Block]) -> list[str]:
    """Return a sentence for each matrix that is singular by construction, naming the rows that are tested."""
    return [
        f"The matrix in {bound.restrictions[block.row].text} is singular by construction, with rank "
        f"{len(block.kept)}. The test keeps the rows and columns that determine the rest: "
        f"{', '.join(str(row + 1) for row in block.kept)}. Eigenvalues that are zero by construction "
        "do not count."
        for block in blocks
        if len(block.kept) < len(block.whole)
    ]


# How many points a matrix's rank is checked at, and how many Newton steps put each on nonlinear equalities.
POINTS, NEWTON_STEPS = 4, 8
# Their distance in standard errors: near enough that the entries are defined, and far above rounding.
RADIUS = 0.3


def _generic_points(equalities: Constraints, centre: Floats, root: Floats) -> list[Floats]:
    """Return the centre and a few random points near it that satisfy the equalities.

    A matrix that is singular at all of them is singular by construction.
    """
    points = []
    for z in np.random.default_rng(0).standard_normal((POINTS, root.shape[1])):
        point = centre + RADIUS * root @ z
        with suppress(ConvergenceError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                rows = loadings(equalities.jacobian(point), root)
                point = point + root @ solve_equalities(rows, equalities.values(point))[0]
            points.append(point)
    return [centre, *points]


def _scalar_block(row: int, scalars: Constraints, estimation: Estimation, centre: Floats) -> Block:
    """Return an ordinary inequality as a 1 by 1 matrix that must be positive semidefinite."""
    whole = MatrixFunction(scalars.select([row]), np.ones(1))
    return Block(row, whole, [0], whole.standardised(centre, estimation.metric), np.eye(1))


def _matrix_block(
    row: int, matrix: MatrixRestriction, bound: BoundHypothesis, estimation: Estimation, points: list[Floats]
) -> Block:
    """Return a matrix restriction as a block, without the rows and columns that follow from the others.

    A matrix that is singular by construction is semidefinite if a principal submatrix of full rank is.
    """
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
    return Block(
        row, whole, kept, whole.principal(kept).standardised(points[0], estimation.metric), basis, matrix
    )


def _extreme_vector(block: Block, point: Floats) -> Floats:
    """Return the unit vector v that minimises v'Mv for the block's matrix M at this point."""
    vector: Floats = (
        block.basis @ np.linalg.eigh(block.basis.T @ block.whole.value(point) @ block.basis)[1][:, 0]
    )
    return vector
