"""The optimiser's entry points: the constrained maximum, its multipliers, and the nearest point of a set."""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.numerics.arrays import Floats, Mask, zero_unless_finite
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.optimiser.ascent import MAX_ROUNDS, SearchResult, local_search, newton_search
from hyptest.numerics.optimiser.constraints import Constraints, Piece, on_edge, on_kink, pieces_of, vanishes
from hyptest.numerics.optimiser.feasibility import Region, binding_rows
from hyptest.numerics.optimiser.objective import Objective, Quadratic, SmoothObjective
from hyptest.numerics.optimiser.search import MoreStarts, NoFeasiblePoint, Search, is_tied, merit
from hyptest.numerics.optimiser.singularity import clean_tangent
from hyptest.numerics.orthant import nonnegative_least_squares
from hyptest.numerics.projection import DeficientCovariance, EmptySet, Polyhedron, projection_root

# The combinations of pieces grow exponentially with the number of restrictions.
MOST_PIECES = 5_000
# By how many standard errors and rounding errors a piece's maximum may miss the constraints as written.
# Both are loose, since the point was found with other formulas for the same set.
RECHECK_SLACK = 1e-6
RECHECK_ROUNDINGS = 1e3

# A singular value of a root with unit rows counts as zero below this. It lies between the square root of the
# least eigenvalue that is kept, and its error.
NO_MOVE = 1e-9


@dataclass(frozen=True)
class Optimum:
    """A constrained maximum that has passed its checks."""

    point: Floats
    objective_value: float
    on_kink: bool = False
    """Whether a binding constraint has no derivative here."""
    on_edge: bool = False
    """Whether the point is at a pole or the end of a domain, and so only a limit of feasible points."""


class OnlyAtPole(EmptySet):
    """The constraints hold only where one of them is undefined, or within rounding error of there."""

    def __init__(self, objective_value: float) -> None:
        super().__init__(
            "the restrictions all hold only where one of them is undefined, such as at a zero denominator"
        )
        self.objective_value = objective_value


def maximise(
    objective: Objective, constraints: Constraints, centre: Floats, more_starts: MoreStarts | None = None
) -> Optimum:
    """Find the global maximum under the constraints, given the unconstrained one (or a start) at `centre`.

    Raises `EmptySet` when no feasible point is found, and `ConvergenceError` when the best one fails the
    first-order conditions.
    """
    with np.errstate(all="ignore"):
        if objective.unimodal and (found := _by_newton(objective, constraints, centre)) and found.converged:
            return Optimum(found.point, found.objective_value)
        search = Search.around(objective, centre, more_starts)
        best = None if constraints.is_linear else _best_of_pieces(search, constraints)
        if best is None or not _satisfies(search, constraints, best.point):
            best = search.maximum(constraints)
        if not best.converged:
            raise ConvergenceError(
                "the best point found does not satisfy the first-order conditions. The maximum may lie at "
                "infinity, on a kink, or where a restriction or the model is undefined"
            )
        return _optimum(best, constraints, search.quadratic.root)


def maximise_locally(
    objective: Objective, constraints: Constraints, starts: Iterable[Floats], max_rounds: int = MAX_ROUNDS
) -> Optimum:
    """Return the best local maximum reached from starts that are known to lie near the maximum.

    Raises `ConvergenceError` if the best search has not converged.
    """
    with np.errstate(all="ignore"):
        searches = (_search_near(objective, constraints, start, max_rounds) for start in starts)
        results = [result for result in searches if result]
    best = max(results, key=merit, default=None)
    if best is None or not best.converged:
        raise ConvergenceError("the search stopped at a point where the first-order conditions do not hold")
    return Optimum(best.point, best.objective_value)


def _by_newton(objective: Objective, constraints: Constraints, start: Floats) -> SearchResult | None:
    """Run Newton's method if the objective is smooth and the constraints linear, or else return None."""
    if isinstance(objective, SmoothObjective) and constraints.is_linear:
        return newton_search(objective, constraints, start)
    return None


def _search_near(
    objective: Objective, constraints: Constraints, start: Floats, max_rounds: int
) -> SearchResult | None:
    """Search locally from one start. Return None if no feasible point in the objective's domain is found."""
    if found := _by_newton(objective, constraints, start):
        if found.converged:
            return found
        if objective.unimodal and found.objective_value > objective.objective(start):
            start = found.point
    root = objective.metric(start)
    region = Region.around(constraints, start, root)
    point = region.restore(start, root)
    if point is None or not np.isfinite(objective.objective(point)):
        return None
    return local_search(objective, region, point, max_rounds)


@dataclass(frozen=True, order=True)
class _Branch:
    """A node of the branch and bound: a choice of piece for some of the constraints.

    `result` is the maximum with the `undecided` constraints left out, which no choice of their pieces can
    exceed. `cost` is minus that bound, so that a heap gives the most promising node first.
    """

    cost: float
    piece: Piece = field(compare=False)
    undecided: Mapping[int, list[Piece]] = field(compare=False)
    result: SearchResult | None = field(compare=False)


def _best_of_pieces(search: Search, constraints: Constraints) -> SearchResult | None:
    """Maximise over all combinations of the constraints' pieces, by best-first branch and bound.

    Return None if no constraint can be split, or if the pieces cannot settle the maximum.
    """
    unions = {
        row: pieces for row in constraints.curves if (pieces := pieces_of(constraints, row)) is not None
    }
    if not unions:
        return None
    whole = Piece(constraints.select([row for row in range(len(constraints)) if row not in unions]))
    first = sum((pieces[0] for pieces in unions.values() if len(pieces) == 1), whole)
    undecided = {row: pieces for row, pieces in unions.items() if len(pieces) != 1}
    queue = [_Branch(-np.inf, first, undecided, None)]
    failure: EmptySet = NoFeasiblePoint()
    for _ in range(MOST_PIECES):
        if not queue:
            raise failure
        branch = heapq.heappop(queue)
        if branch.result and not branch.undecided:
            if _is_limit(search, branch.piece, branch.result.point):
                return min([branch.result, *_ties(search, branch.result, queue)], key=search.distance)
            if not branch.piece.constraints.is_linear:
                return None
            if not isinstance(failure, OnlyAtPole):
                failure = OnlyAtPole(branch.result.objective_value)
            continue
        for piece, undecided in _choices(branch):
            try:
                result = search.maximum(piece.constraints)
            except EmptySet as empty:
                if isinstance(failure, NoFeasiblePoint):
                    failure = empty
                continue
            is_bound = result.converged or not undecided
            heapq.heappush(
                queue, _Branch(-merit(result) if is_bound else branch.cost, piece, undecided, result)
            )
    raise ConvergenceError(f"the restrictions have more than {MOST_PIECES:,} separate cases to search")


def _ties(search: Search, best: SearchResult, queue: list[_Branch]) -> Iterator[SearchResult]:
    """Yield other pieces' maxima that are as high as `best`, as both roots of b^2 == 4 may be."""
    for branch in queue:
        result = None if branch.undecided else branch.result
        if result and is_tied(result, best) and _is_limit(search, branch.piece, result.point):
            yield result


def _choices(branch: _Branch) -> Iterator[tuple[Piece, dict[int, list[Piece]]]]:
    """Yield a node's children: each piece of one more constraint, with the constraints still undecided."""
    if not branch.undecided:
        yield branch.piece, {}
        return
    chosen = min(branch.undecided, key=lambda row: len(branch.undecided[row]))
    for piece in branch.undecided[chosen]:
        yield branch.piece + piece, {row: pieces for row, pieces in branch.undecided.items() if row != chosen}


def _is_limit(search: Search, piece: Piece, point: Floats) -> bool:
    """Return whether the point is off the piece's poles, or can be approached by feasible points that are."""
    root = search.quadratic.root
    for pole in piece.poles:
        if vanishes(pole, point, root):
            across = zero_unless_finite(pole.gradient(point)) @ root
            step = root @ unit_rows(across[None] if across.any() else np.ones((1, len(across))))[0][0]
            region = search.region(piece.constraints)
            nearby = (region.restore(point + sign * step, root) for sign in (1, -1))
            if all(moved is None or vanishes(pole, moved, root) for moved in nearby):
                return False
    return True


def _satisfies(search: Search, constraints: Constraints, point: Floats) -> bool:
    """Return whether each original constraint holds at the point, or has a pole or its domain's end there."""
    root = search.quadratic.root
    jacobian = zero_unless_finite(constraints.jacobian(point))
    near = RECHECK_SLACK * np.linalg.norm(jacobian @ root, axis=1)
    tolerance = near + RECHECK_ROUNDINGS * constraints.rounding(point, jacobian)
    missed = ~(constraints.violations(constraints.values(point)) <= tolerance)
    return all(on_edge(constraints, int(row), point, root) for row in np.flatnonzero(missed))


def _optimum(best: SearchResult, constraints: Constraints, root: Floats) -> Optimum:
    """Turn a search's result into an `Optimum`, noting whether it is at a kink, a pole or a domain's end."""
    edge = any(on_edge(constraints, row, best.point, root) for row in constraints.curves)
    kinks = [row for row in constraints.curves if on_kink(constraints, row, best.point, root)]
    kink = bool(kinks and binding_rows(constraints, best.point, root)[kinks].any())
    return Optimum(best.point, best.objective_value, on_kink=best.on_kink or kink or edge, on_edge=edge)


def multipliers(objective: Objective, constraints: Constraints, point: Floats, binds: Mask) -> Floats:
    """Return the Kuhn-Tucker multipliers m, which solve score + jacobian.T @ m = 0.

    They are zero for constraints that do not bind, and never negative for inequalities. A constraint that has
    a pole or the end of its domain at the point has no gradient, and gets NaN.
    """
    result = np.zeros(len(constraints))
    if not binds.any():
        return result
    root = objective.metric(point)
    edges = [row for row in constraints.curves if on_edge(constraints, row, point, root)]
    jacobian = clean_tangent(constraints, point, root, point).rows if edges else constraints.jacobian(point)
    rows, lengths = unit_rows(np.nan_to_num(jacobian[binds]) @ root)
    either_sign = constraints.is_equality[binds]
    columns = np.vstack([rows, -rows[either_sign]]).T
    parts = nonnegative_least_squares(columns, -root.T @ objective.score(point))[0]
    parts[: len(rows)][either_sign] -= parts[len(rows) :]
    result[binds] = parts[: len(rows)] / lengths
    result[edges] = np.nan
    return result


def nearest_point(centre: Floats, covariance: Covariance, constraints: Constraints) -> Optimum:
    """Return the feasible point with the least Wald distance from `centre`.

    The objective value is minus half that distance. The covariance may be singular or indefinite. It is not
    repaired, but is used only on what the constraints involve, as the Wald statistic uses it. Raises
    `DeficientCovariance` if it is not positive there.
    """
    slopes = zero_unless_finite(constraints.jacobian(centre))
    if not (covariance.of(slopes[slopes.any(axis=1)]).std_errors() > 0).all():
        raise DeficientCovariance("a restriction has no positive variance")
    involved = np.vstack([constraints.linear.rows, np.eye(len(centre))[constraints.curved_parameters]])
    try:
        root = projection_root(involved, covariance)
    except DeficientCovariance:
        # A curved set then has no nearest point. Move as the projection on its tangent does.
        root = projection_root(slopes, covariance)
    root[np.linalg.norm(root, axis=1) < NO_MOVE * np.linalg.norm(covariance.root, axis=1)] = 0.0
    return _within_span(Quadratic(centre, root), constraints)


def nearest_along(centre: Floats, root: Floats, constraints: Constraints) -> Optimum:
    """Return the feasible point `centre + root @ z` with the shortest z. The root may be singular."""
    quadratic = Quadratic(centre, root)
    if quadratic.is_definite:
        return maximise(quadratic, constraints, centre)
    return _within_span(quadratic, constraints)


def _within_span(quadratic: Quadratic, constraints: Constraints) -> Optimum:
    """Maximise a quadratic whose root is singular, over the points that the root can reach.

    A search may start anywhere, so the directions that the root lacks are ruled out by added equalities.
    """
    centre, used = quadratic.centre, sorted(constraints.parameters)
    unit, lengths = unit_rows(quadratic.root[used])
    axes, sizes, moves = np.linalg.svd(unit)
    rank = np.count_nonzero(sizes > NO_MOVE)
    closed = np.zeros((len(used) - rank, len(centre)))
    closed[:, used] = axes[:, rank:].T / lengths
    equalities = Constraints(Polyhedron(closed, closed @ centre, np.ones(len(closed), dtype=bool)))
    square = np.eye(len(centre))
    square[np.ix_(used, used)] = lengths[:, None] * axes * np.append(sizes[:rank], np.ones(len(closed)))
    optimum = maximise(Quadratic(centre, square), constraints + equalities, centre)

    z = axes[:, :rank].T @ ((optimum.point - centre)[used] / lengths) / sizes[:rank]
    point = centre + quadratic.root @ (moves[:rank].T @ z)
    point[used] = optimum.point[used]
    return replace(optimum, point=point)
