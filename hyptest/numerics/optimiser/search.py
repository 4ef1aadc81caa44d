"""The search for the maximum over one set of constraints, without splitting it into pieces.

Starting points come from the quadratic approximation to the objective: from cvxpy if the set is convex, and
otherwise from a multistart search. The objective itself is then climbed from the best of them.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import clean_product, unit_rows
from hyptest.numerics.optimiser.ascent import (
    ACCEPTABLE_RESIDUAL,
    SAME_VALUE,
    SHORT_SEARCH_ROUNDS,
    TRIAL_RESTORATION_STEPS,
    SearchResult,
    local_search,
)
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Budget, Region
from hyptest.numerics.optimiser.multistart import multistart_search
from hyptest.numerics.optimiser.objective import Objective, Quadratic
from hyptest.numerics.optimiser.singularity import loses_rank_near, singular_point_near
from hyptest.numerics.optimiser.starting_values import equivalent_points
from hyptest.numerics.projection import EmptySet

# The quadratic may misrank the branches, so the best few are searched with the objective itself.
BRANCHES_SEARCHED = 4
# Added to SAME_VALUE, as a share of the objective, for the rounding in a large log-likelihood.
SAME_RELATIVE_VALUE = 1e-12
# How many standard errors away to look for a singular point, and how near one a maximum must be to pass.
SINGULARITY_RADIUS = 4.0
AT_SINGULARITY = 1e-3
# Restarts from a better neighbour of a singular point, before the search counts as failed.
SINGULARITY_ROUNDS = 10
# Neighbours lie so many standard errors away, along the gradient and along some random directions.
NEIGHBOUR_DISTANCES = (1, 0.1, 0.01)
NEIGHBOUR_DIRECTIONS = 4
# Near a singularity constraints are met less exactly, so a smaller gain, relative to the slope, is error.
NEIGHBOUR_GAIN = 1e-5
# The most scoring steps on a convex set. Each solves a convex program.
CONVEX_ROUNDS = 50

MoreStarts = Callable[[Region, list[Floats]], Iterable[Floats]]
"""A model's own way to choose feasible starts, given the region and a point on each branch of it.

If it returns any, they replace those points.
"""

# Tighter than Clarabel's default, since on a kink no Newton step can improve the solver's answer.
SOLVER_TOLERANCE = 1e-11
# An eigenvalue of the wrong sign may be rounding error up to this share of the Hessian's largest entry.
CURVATURE_TOLERANCE = 1e-9


class NoFeasiblePoint(EmptySet):
    """The search found no feasible point, and knows no more specific reason."""

    def __init__(self, message: str = "no parameter values were found that satisfy the restrictions") -> None:
        super().__init__(message)


def merit(result: SearchResult) -> float:
    """Return the key that ranks results: the objective value, with a small bonus for having converged."""
    return result.objective_value + _margin(result) * result.converged


def is_tied(result: SearchResult, best: SearchResult) -> bool:
    """Return whether the result is `best` itself, or another maximum of the same height."""
    gap = abs(result.objective_value - best.objective_value)
    return result is best or (result.converged and best.converged and gap <= _margin(best))


def _margin(result: SearchResult) -> float:
    """Return the difference below which another objective value counts as equal to this result's."""
    return SAME_VALUE + SAME_RELATIVE_VALUE * abs(result.objective_value)


@dataclass(frozen=True)
class Search:
    """An objective to be maximised over one or more sets of constraints, with a shared limit on the work."""

    objective: Objective
    quadratic: Quadratic
    """The approximation that replaces the objective while starting points are sought."""
    more_starts: MoreStarts | None = None
    budget: Budget = field(default_factory=Budget)

    @classmethod
    def around(cls, objective: Objective, centre: Floats, more_starts: MoreStarts | None = None) -> "Search":
        """Set up a search with the quadratic approximation at `centre`, the unconstrained maximum."""
        root = objective.metric(centre)
        if objective.unimodal and objective.is_linear and not isinstance(objective, Quadratic):
            # Under maintained restrictions the estimate is not the maximum, but one scoring step reaches it.
            centre = centre + root @ (root.T @ objective.score(centre))
        return cls(
            objective, objective if isinstance(objective, Quadratic) else Quadratic(centre, root), more_starts
        )

    @property
    def _quadratic_is_exact(self) -> bool:
        """Whether the quadratic ranks points exactly as the objective does."""
        return self.objective.unimodal and self.objective.is_linear

    def region(self, constraints: Constraints) -> Region:
        """Return the feasible region of the constraints, sharing this search's limit on the work."""
        region = Region.around(constraints, self.quadratic.centre, self.quadratic.root)
        return replace(region, budget=self.budget)

    def maximum(self, constraints: Constraints) -> SearchResult:
        """Return the best point found under the constraints, or raise `EmptySet` if none is feasible."""
        region = self.region(constraints)
        convex = self._convex_start(region)
        one_is_enough = self._quadratic_is_exact or (
            self.objective.unimodal and (constraints.is_linear or convex is not None)
        )
        best = self._best_local_search(region, self._starts(region, convex), one_is_enough)
        if not (best.converged or self.objective.unimodal):
            best = max([best, *self._from_relabellings(region)], key=merit)
        if best.converged or constraints.is_linear:
            return best
        if convex is not None and (kink := self._convex_maximum(region, convex)):
            return kink
        return self._settle_at_singularity(region, best)

    def _from_relabellings(self, region: Region) -> Iterator[SearchResult]:
        """Yield searches from the other unconstrained maxima, as when a mixture's components swap labels.

        The constraints may be easy to meet near one of those maxima.
        """
        for other in equivalent_points(self.objective, self.quadratic.centre)[:BRANCHES_SEARCHED]:
            start = region.restore(other, self.objective.metric(other))
            if start is not None and np.isfinite(self.objective.objective(start)):
                yield local_search(self.objective, region, start)

    def _settle_at_singularity(self, region: Region, best: SearchResult) -> SearchResult:
        """Try to confirm or improve an unconverged result near a point where the Jacobian loses rank.

        The first-order conditions say nothing there, so a point with no better neighbour counts as a maximum.
        """
        root = self.quadratic.root
        for _ in range(SINGULARITY_ROUNDS):
            if best.converged:
                break
            singular = singular_point_near(region.constraints, best.point, root, SINGULARITY_RADIUS)
            if singular is None:
                break
            point = region.restore(singular, root)
            if (
                point is not None
                and (objective_value := self.objective.objective(point)) > best.objective_value
            ):
                best = SearchResult(point, objective_value, converged=False)
            if (better := self._better_neighbour(region, best)) is not None:
                best = local_search(self.objective, region, better, max_rounds=SHORT_SEARCH_ROUNDS)
            else:
                is_singular = loses_rank_near(region.constraints, best.point, root, AT_SINGULARITY)
                return replace(best, converged=is_singular)
        return best

    def _better_neighbour(self, region: Region, best: SearchResult) -> Floats | None:
        """Return a nearby feasible point with a clearly higher objective, or None if none is found."""
        root = self.objective.metric(best.point)
        gradient = root.T @ self.objective.score(best.point)
        # With the parameters of the nonlinear constraints held, the others may still have room.
        held = unit_rows(root[region.constraints.curved_parameters])[0]
        free = gradient - np.linalg.pinv(held) @ (held @ gradient)
        around = np.random.default_rng(0).standard_normal((NEIGHBOUR_DIRECTIONS, len(gradient)))
        directions = unit_rows(np.vstack([gradient, free, around, -around]))[0]
        clearly_better = best.objective_value + NEIGHBOUR_GAIN * (1 + np.linalg.norm(gradient))
        for move in (free, *(length * way for length in NEIGHBOUR_DISTANCES for way in directions)):
            point = region.restore(best.point + root @ move, root, max_steps=TRIAL_RESTORATION_STEPS)
            if point is not None and self.objective.objective(point) > clearly_better:
                return point
        return None

    def _convex_start(self, region: Region) -> Floats | None:
        """Return the quadratic's global maximum under nonlinear constraints if it is easy to find, else None.

        It is easy if the set is convex, or if the centre is feasible and the quadratic is exact.
        """
        constraints, centre = region.constraints, self.quadratic.centre
        if constraints.is_linear:
            return None
        if self._quadratic_is_exact and not constraints.violations(constraints.values(centre)).any():
            return centre
        return _nearest_convex_point(self.quadratic, region)

    def _starts(self, region: Region, convex: Floats | None) -> Iterator[Floats | None]:
        """Yield feasible starting points, most promising first. None stands for a failed attempt."""
        centre, root = self.quadratic.centre, self.quadratic.root
        branches = self._branches(region, convex)
        if self._quadratic_is_exact:
            yield from branches[:1]
            return
        if own := list(self.more_starts(region, branches) if self.more_starts else ()):
            yield from own
            return
        restricted = sorted(region.constraints.parameters)
        for branch in branches:
            yield branch
            # Far from the estimate the quadratic misleads about other parameters: try them unchanged too.
            point = centre.copy()
            point[restricted] = branch[restricted]
            if not self.objective.objective(point) <= self.objective.objective(branch):
                yield point
        if not branches:
            yield region.restore(centre, np.diag(unit_rows(root)[1]))

    def _branches(self, region: Region, convex: Floats | None) -> list[Floats]:
        """Return the quadratic's few best local maxima in the region. `convex` is from `_convex_start`."""
        if region.constraints.is_linear or convex is not None:
            nearest = region.restore(self.quadratic.centre if convex is None else convex, self.quadratic.root)
            if nearest is not None:
                return [nearest]
            if region.constraints.is_linear:
                return []
        results = multistart_search(self.quadratic, region, best_only=self._quadratic_is_exact)
        return [result.point for result in sorted(results, key=merit, reverse=True)[:BRANCHES_SEARCHED]]

    def _best_local_search(
        self, region: Region, starts: Iterable[Floats | None], one_is_enough: bool
    ) -> SearchResult:
        """Climb from each start, and return the best result. Of ties, the nearest to the centre wins.

        With `one_is_enough`, stop at the first search that converges.
        """
        results, feasible = [], False
        for start in starts:
            feasible = feasible or start is not None
            if start is not None and np.isfinite(self.objective.objective(start)):
                results.append(local_search(self.objective, region, start))
                if one_is_enough and results[-1].converged:
                    break
        if not feasible:
            raise NoFeasiblePoint
        if not results:
            raise EmptySet("the model is undefined at all values found to satisfy the restrictions")
        best = max(results, key=merit)
        return min((result for result in results if is_tied(result, best)), key=self.distance)

    def distance(self, result: SearchResult) -> float:
        """Return half the Wald distance of a result from the unconstrained maximum.

        This breaks ties: of equal maxima, the nearest keeps the estimates' signs and labels.
        """
        return -self.quadratic.objective(result.point)

    def _convex_maximum(self, region: Region, start: Floats) -> SearchResult | None:
        """Maximise over a convex set by scoring, with a convex program for each step, or return None.

        This needs no derivative of the constraints, so it works on a kink.
        """
        objective, point = self.objective, start
        for _ in range(CONVEX_ROUNDS):
            if not np.isfinite(objective.objective(point)):
                return None
            root = objective.metric(point)
            local = Quadratic(point + root @ (root.T @ objective.score(point)), root)
            moved = _nearest_convex_point(local, region)
            if moved is None:
                return None
            if np.linalg.norm(local.standardised(moved) - local.standardised(point)) < ACCEPTABLE_RESIDUAL:
                return SearchResult(moved, objective.objective(moved), converged=True, on_kink=True)
            point = moved
        return None


def _nearest_convex_point(quadratic: Quadratic, region: Region) -> Floats | None:
    """Return the quadratic's maximum, or None unless cvxpy proves the set convex and finds it."""
    constraints = region.constraints
    if _plainly_not_convex(constraints, quadratic):
        return None

    import cvxpy as cp

    # Solvers' tolerances are absolute, so the unknown is in standard errors.
    used = sorted(constraints.parameters)
    basis = np.linalg.qr(unit_rows(quadratic.root[used])[0].T)[0]
    moves = quadratic.root @ basis
    z = cp.Variable(basis.shape[1])
    conditions = _conditions(constraints, region.typical, quadratic.centre, moves, z)
    if conditions is None:
        return None
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z)), conditions)
    if not problem.is_dcp():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(
                solver=cp.CLARABEL,
                tol_gap_abs=SOLVER_TOLERANCE,
                tol_gap_rel=SOLVER_TOLERANCE,
                tol_feas=SOLVER_TOLERANCE,
            )
        except cp.SolverError:
            return None
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None
    point: Floats = quadratic.centre + moves @ z.value
    return point


def _plainly_not_convex(constraints: Constraints, quadratic: Quadratic) -> bool:
    """Return whether there is a nonlinear equality, or an inequality that is not concave at the centre.

    This quick check often saves importing cvxpy.
    """
    for row, curve in constraints.curves.items():
        if constraints.is_equality[row]:
            return True
        hessian = curve.sign * quadratic.root.T @ curve.function.hessian(quadratic.centre) @ quadratic.root
        if (
            np.isfinite(hessian).all()
            and np.linalg.eigvalsh(hessian)[-1] > CURVATURE_TOLERANCE * np.abs(hessian).max()
        ):
            return True
    return False


def _conditions(
    constraints: Constraints, typical: Floats, centre: Floats, moves: Floats, z: object
) -> list[object] | None:
    """Return the constraints on `centre + moves @ z` in cvxpy's form, or None if one has no such form."""
    import cvxpy as cp

    parameters = [centre[index] + cp.matmul(moves[index], z) for index in range(len(centre))]
    rows, lengths = unit_rows(clean_product(constraints.linear.rows, moves))
    slack = constraints.linear.slack(centre)
    conditions: list[object] = []
    for row in range(len(constraints)):
        if curve := constraints.curves.get(row):
            function = curve.function.to_cvxpy(parameters)
            if function is None:
                return None
            value = (curve.sign * function + slack[row]) / (typical[row] or 1.0)
        else:
            value = cp.matmul(rows[row], z) + slack[row] / lengths[row]
        conditions.append(value == 0 if constraints.is_equality[row] else value >= 0)
    return conditions
