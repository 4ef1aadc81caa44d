"""A hypothesis on one fit: its restrictions, which of them matter, and the estimates under them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyptest.errors import ArgumentError, CovarianceError
from hyptest.inference.constraints import constraints_of
from hyptest.language import BoundHypothesis, MatrixRestriction
from hyptest.language.hypothesis import HypothesisLike as HypothesisLike
from hyptest.language.restrictions import eigenvalue_restriction
from hyptest.models.estimation import Estimation
from hyptest.notes import Notes
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import Covariance, SingularInformation
from hyptest.numerics.geometry import Geometry
from hyptest.numerics.optimiser import Optimum, multipliers
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import binding_rows
from hyptest.numerics.optimiser.singularity import binding_equalities
from hyptest.numerics.projection import DeficientCovariance, Polyhedron, project, shortest_step, standardise
from hyptest.numerics.semidefinite import MatrixFunction


class UndefinedStatistic(CovarianceError):
    """A statistic does not exist for these data. The message completes "because ..."."""


@dataclass(frozen=True)
class Block:
    """One inequality of a null with nsd or psd, as a matrix that must be positive semidefinite."""

    row: int
    """Its position among the null's restrictions."""
    whole: MatrixFunction
    """The matrix as a function of the parameters, in the user's units."""
    kept: list[int]
    """The rows of the matrix that do not follow from the others by construction."""
    tested: MatrixFunction
    """The principal submatrix of those rows, standardised."""
    basis: Floats
    """An orthonormal basis of the vectors on which the whole matrix is not zero by construction."""
    restriction: MatrixRestriction | None = None
    """The user's nsd or psd, or None for an ordinary inequality, which is a 1 by 1 matrix."""

    def quadratic_form(self, vector: Floats) -> Constraints:
        """Return the inequality v'Mv >= 0, for this vector v and the tested submatrix M of an nsd or psd."""
        assert self.restriction is not None
        whole = np.zeros(len(self.whole))
        whole[self.kept] = vector / self.tested.scales
        form = eigenvalue_restriction(self.restriction, whole)
        return constraints_of([form], form.deviation.size)


@dataclass(frozen=True)
class Null:
    """A hypothesis on one fit, in the form that is tested, with the estimates under it.

    Nonlinear restrictions have been replaced by linear ones wherever both describe the same set, so that a
    verdict does not depend on the wording. `as_written` gives the user's own restrictions.
    """

    estimation: Estimation
    hypothesis: BoundHypothesis
    constraints: Constraints
    """The restrictions as functions of the parameters, one row for each."""
    geometry: Geometry
    """Which rows are equalities, inequalities or redundant, by their tangents at the restricted estimate."""
    restricted: Optimum
    """The estimate under the null."""
    all_bind: Optimum | None
    """The estimate with every inequality binding, or None if there are none or they cannot all bind."""
    notes: Notes = ()
    """Notes on the null. Its caveats, already issued as warnings, say why the usual distributions fail."""
    original: "Null | None" = None
    """The null as the user wrote it, if linear restrictions have replaced some of its nonlinear ones."""
    sign_rows: tuple[int, ...] = ()
    """The rows that the linear form added only to keep a ratio, a logarithm or a root defined."""
    blocks: tuple[Block, ...] = ()
    """For a null with nsd or psd, every inequality as a matrix, the ordinary ones first. Otherwise empty."""

    @property
    def as_written(self) -> "Null":
        """Return the null with the user's own restrictions, which reports and inverse power use."""
        return self.original or self

    @cached_property
    def without_original(self) -> "Null":
        """Return this null as if the user had written its linear form, which Wald's test then uses too."""
        return replace(self, original=None, notes=()) if self.original else self

    def with_estimation(self, estimation: Estimation) -> "Null":
        """Return the same restrictions and restricted estimates, attached to another fit."""
        original = self.original and self.original.with_estimation(estimation)
        return replace(self, estimation=estimation, original=original)

    def rewritten(self, estimation: Estimation, rewrite: Callable[[Constraints], Constraints]) -> "Null":
        """Return this null on another fit, with the estimates under it there.

        `rewrite` states constraints in that fit's parameters. The result has no `original`, and its
        `hypothesis` still names the first fit's parameters.
        """
        moved = replace(self._rewritten(rewrite), estimation=estimation, original=None)
        all_bind = self.all_bind and moved.estimate_on(estimation, all_bind=True)
        return replace(moved, restricted=moved.estimate_on(estimation, all_bind=False), all_bind=all_bind)

    def _rewritten(self, rewrite: Callable[[Constraints], Constraints]) -> "Null":
        """Return a copy with every restriction rewritten, and all else as it was."""
        return replace(self, constraints=rewrite(self.constraints))

    def of_one(self, estimation: Estimation, restriction: Constraints, restricted: Optimum) -> "Null":
        """Return the null that one restriction holds with equality, for drawing its t ratio.

        The restriction is a part of this null, stated on the parameters of `estimation`.
        """
        hypothesis = replace(self.hypothesis, matrix_restrictions=())
        geometry = Geometry((0,), (), (), (), 0, True, None)
        return Null(estimation, hypothesis, restriction.binding([0]), geometry, restricted, None)

    def estimate_on(self, estimation: Estimation, all_bind: bool) -> Optimum:
        """Return a sample's estimate under the null, with every inequality binding if `all_bind`."""
        return estimation.restrict(self.all_binding if all_bind else self.imposed)

    def bound_at_restricted(self) -> list["Null"]:
        """Return the null with its bounds moved to bind at the restricted estimate, once for each set of
        inequalities that can bind together.
        """
        if self.geometry.binding_sets is None:
            raise ArgumentError(
                "Too many sets of these inequalities can hold as equalities, and the bootstrap needs samples "
                "for each. Leave out bootstrap=, or test fewer ranges at once."
            )
        return [self._bound_at([*self.geometry.equalities, *rows]) for rows in self.geometry.binding_sets]

    def _bound_at(self, rows: list[int]) -> "Null":
        """Return the null with its bounds moved, so that these rows bind at the restricted estimate."""
        point, constraints = self.restricted.point, self.constraints
        tangent = constraints.tangent(point)
        corner = project(np.zeros_like(point), self.estimation.covariance, tangent.select(rows).all_binding())
        slack = np.maximum(tangent.slack(corner), 0.0)
        slack[[*rows, *np.flatnonzero(constraints.is_equality), *self.geometry.implied_equalities]] = 0.0
        return replace(self, constraints=with_values_at(constraints, point, slack), all_bind=None)

    @property
    def involved(self) -> Constraints:
        """Return every function of the parameters that the null restricts, a matrix's entries among them."""
        return sum((block.whole.entries for block in self.matrix_blocks), self.constraints)

    @property
    def kept(self) -> list[int]:
        """Return the positions of the restrictions that are not redundant, with the equalities first."""
        return [*self.geometry.equalities, *self.geometry.inequalities]

    @property
    def has_inequalities(self) -> bool:
        return bool(self.geometry.inequalities)

    @property
    def has_matrices(self) -> bool:
        """Return whether the hypothesis has an nsd or a psd."""
        return bool(self.hypothesis.matrix_restrictions)

    @property
    def is_linear(self) -> bool:
        return self.constraints.is_linear

    @property
    def matrix_blocks(self) -> list[Block]:
        """Return the blocks of the nsd and psd restrictions."""
        return [block for block in self.blocks if block.restriction is not None]

    @property
    def approximation_notes(self) -> list[str]:
        """Return the sentences that say where a test of nsd or psd is only local or conservative."""
        return []

    @property
    def rank(self) -> int:
        """Return the number of linearly independent restrictions."""
        return rank_of(self.geometry)

    @cached_property
    def effective_df(self) -> float | None:
        """Return the restrictions' Hotelling degrees of freedom, or None if the covariance has none."""
        if not self.estimation.has_effective_df:
            return None
        return self.estimation.degrees_of_freedom(self.essential.jacobian(self.least_favourable))

    @cached_property
    def essential(self) -> Constraints:
        """Return the restrictions that are not redundant, with the equalities first."""
        return essential_rows(self.constraints, self.geometry)

    @cached_property
    def imposed(self) -> Constraints:
        """Return the constraints to estimate under. A nonlinear null keeps its redundant ones, which may
        matter elsewhere.
        """
        return (
            self.essential if self.is_linear else self.constraints.binding(self.geometry.implied_equalities)
        )

    @cached_property
    def all_binding(self) -> Constraints:
        """Return the constraints with every inequality that is not redundant turned into an equality."""
        return all_binding_rows(self.constraints, self.geometry)

    @property
    def strict_rows(self) -> Constraints:
        """Return the inequalities that can hold strictly."""
        return self.imposed.inequalities()

    @property
    def scalar_inequalities(self) -> Constraints:
        """Return the inequalities that can hold strictly, apart from nsd and psd."""
        rows = self.strict_rows
        return rows.select(range(len(rows) - len(self.matrix_blocks))) if self.has_matrices else rows

    @property
    def measured(self) -> Constraints:
        """Return the restrictions that a distance is measured to, with the equalities first.

        They include a nonlinear inequality that is redundant at the restricted estimate, since it may bind
        at another point.
        """
        if self.is_linear or not self.has_inequalities:
            return self.essential
        return self.essential.equalities() + self.imposed.inequalities()

    def tangent(self, point: Floats, one_sided: bool) -> Polyhedron:
        """Return the restrictions that a statistic uses, linearised in the step from `point`."""
        tangent = (self.essential if one_sided else self.measured).tangent(point)
        if not (np.isfinite(tangent.rows).all() and np.isfinite(tangent.bounds).all() and tangent.rows.any()):
            raise UndefinedStatistic("a restriction is undefined or has no slope at the values tested")
        return tangent

    def step_to_set(self, point: Floats, step: Floats, covariance: Covariance, one_sided: bool) -> Floats:
        """Return the shortest step, in standard errors, from `point + step` to the null linearised at
        `point`.

        If `one_sided`, return the step between that projection and the one where all the inequalities bind.
        For a cone, its squared length is the difference between the two squared distances.
        """
        tangent = self.tangent(point, one_sided)
        # Nonlinear inequalities can differ in rank from one point to another.
        standard = standardise(tangent.rows, covariance, self.rank if self.is_linear else None)
        if not self.has_inequalities and standard.rows.shape[1] < self.rank:
            raise UndefinedStatistic(
                "the restrictions' derivatives are zero or collinear where this test evaluates it"
            )
        needed = -tangent.slack(step)
        move = shortest_step(standard.rows, needed, tangent.is_equality).step
        if one_sided:
            return move - shortest_step(standard.rows, needed, tangent.all_binding().is_equality).step
        return move

    @property
    def least_favourable(self) -> Floats:
        """Return the estimate with every inequality binding if there is one, else the restricted one."""
        return (self.all_bind or self.restricted).point

    @cached_property
    def binds(self) -> Mask:
        """Return whether each restriction holds with equality at the restricted estimate."""
        return binding_rows(self.constraints, self.restricted.point, self.estimation.metric)

    @cached_property
    def restricted_fit(self) -> Estimation | None:
        """Return the fit with the binding restrictions as equalities, or None if that is not identified."""
        estimation, point = self.estimation, self.restricted.point
        binding = binding_equalities(self.constraints, point, estimation.metric)
        if not len(binding):
            return estimation
        try:
            return estimation.maintaining(binding, point)
        except (SingularInformation, DeficientCovariance):
            return None

    @property
    def restricted_std_errors(self) -> Floats:
        """Return the standard errors of the restricted estimates, or NaN if a parameter is not identified."""
        if self.restricted_fit is None:
            return np.full(len(self.restricted.point), np.nan)
        return self.restricted_fit.covariance.std_errors()

    @property
    def multipliers(self) -> Floats:
        """Return Wolak's lambda: how fast LR falls as each restriction is relaxed, or 0 if it is slack."""
        estimation, point = self.estimation, self.restricted.point
        if point is estimation.theta:
            return np.zeros(len(self.constraints))
        constraints = estimation.with_maintained(self.constraints)
        own = len(constraints) - len(self.constraints)
        # A redundant row would share the multiplier of the rows that imply it.
        needed = np.isin(np.arange(len(self.constraints)), [*self.kept, *self.geometry.implied_equalities])
        binds = np.concatenate([np.ones(own, dtype=bool), self.binds & needed])
        return 2 * multipliers(estimation.criterion, constraints, point, binds)[own:]


def with_values_at(constraints: Constraints, point: Floats, values: Floats) -> Constraints:
    """Return the constraints with their bounds moved, so that they take these values at the point."""
    unbounded = replace(constraints, linear=replace(constraints.linear, bounds=np.zeros(len(constraints))))
    return replace(constraints, linear=replace(constraints.linear, bounds=unbounded.values(point) - values))


def rank_of(geometry: Geometry) -> int:
    """Return the number of linearly independent restrictions, counting equalities and inequalities."""
    return len(geometry.equalities) + geometry.rank


def essential_rows(constraints: Constraints, geometry: Geometry) -> Constraints:
    """Return the constraints that are not redundant, with the equalities, written or implied, first."""
    return constraints.binding(geometry.equalities).select([*geometry.equalities, *geometry.inequalities])


def all_binding_rows(constraints: Constraints, geometry: Geometry) -> Constraints:
    """Return the constraints with each inequality that is not redundant as an equality.

    Redundant rows are dropped from a linear set, and kept in a nonlinear one.
    """
    kept = [*geometry.equalities, *geometry.inequalities]
    bound = constraints.binding(kept)
    return bound.select(kept) if constraints.is_linear else bound
