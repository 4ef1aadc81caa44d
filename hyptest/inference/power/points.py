"""Where to evaluate power: the deviations that are hardest to detect, and parameter values that have them."""

from contextlib import suppress

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.inference.constraints import signs_of
from hyptest.inference.null.null import Null
from hyptest.inference.power.alternative_data import estimates_alone
from hyptest.inference.power.deviations import Deviations
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Region
from hyptest.numerics.projection import EmptySet, shortest_step
from hyptest.numerics.rank import independent_rows

# An inequality that is slack by this many standard errors never binds.
SLACK = 6.0
# Where a range does not allow that much slack, smaller amounts are tried in turn.
SLACKS = (*(SLACK * 0.8 ** np.arange(30)), 0.0)


def least_favourable_line(space: Deviations, row: int, sign: float, one_sided: bool) -> tuple[Floats, Floats]:
    """Return the start and direction of the line on which one restriction's deviation is hardest to detect.

    That deviation is zero at the start, and changes by `sign` along one unit of the direction.
    """
    others = [other for other in space.kept if other != row and space.sides[other]]
    if one_sided:  # The least change that keeps the others under its alternative.
        rows = np.vstack([space.loadings[row], space.loadings[others] * space.sides[others, None]])
        first = np.arange(len(rows)) == 0
        direction = space.loadings @ shortest_step(rows, sign * first, first).step
        return space.origin - abs(space.origin[row]) * direction, direction
    direction = sign * space.loadings @ (space.loadings[row] / space.std_errors[row]) / space.std_errors[row]
    return _slackest(space, row, others), direction


def _slackest(space: Deviations, row: int, others: list[int]) -> Floats:
    """Return deviations with this restriction and the equalities at zero, and `others` at their slackest."""
    zero = list(dict.fromkeys([row, *(other for other in space.kept if not space.sides[other])]))
    rows, is_zero = zero + others, np.arange(len(zero) + len(others)) < len(zero)
    to_slack = np.where(is_zero, 1.0, -space.sides[rows]) / space.std_errors[rows]
    for slack in SLACKS:
        needed = slack * ~is_zero - to_slack * space.origin[rows]
        with suppress(EmptySet):
            z = shortest_step(space.loadings[rows] * to_slack[:, None], needed, is_zero).step
            return space.origin + space.loadings @ z
    # A redundant row that is slack all over the null: the nearest point where it binds.
    return space.origin + space.loadings @ space.nearest(-space.origin[[row]], [row])


def independent_among(null: Null, rows: list[int]) -> list[int]:
    """Return those of these restrictions that do not follow from earlier ones or from the maintained ones."""
    estimation, rows = null.estimation, list(dict.fromkeys(rows))
    if estimation.maintained is None and len(null.kept) == null.rank and set(rows) <= set(null.kept):
        return rows
    constraints = estimation.with_maintained(null.constraints.select(rows))
    with np.errstate(all="ignore"):
        chosen = independent_rows(np.nan_to_num(constraints.jacobian(null.least_favourable)))
    maintained = len(constraints) - len(rows)
    return [rows[index - maintained] for index in chosen if index >= maintained]


def point_with(
    null: Null,
    deviation: Floats,
    near: Floats | None = None,
    first: int | None = None,
    rows: list[int] | None = None,
) -> Floats:
    """Return parameter values at which the restrictions have these deviations (Andrews 1989, section 2.1).

    The parameters in the restrictions move as little as they can, and the others keep their unrestricted
    estimates. Only `rows` get their deviations, by default the kept ones. Where restrictions depend on each
    other, `first` gets its deviation and the later ones follow. `near` is a point to search from.
    """
    estimation = null.estimation
    wanted = null.constraints.at_values(signs_of(null.hypothesis.restrictions) * deviation)
    rows = rows or independent_among(null, [*([] if first is None else [first]), *null.kept])
    constraints = estimation.with_maintained(wanted.select(rows))
    with np.errstate(all="ignore"):
        moving = sorted(constraints.parameters)
        root = np.diag(np.linalg.norm(estimation.metric, axis=1))[:, moving]
        region = Region.around(constraints, estimation.theta, root)
        # The estimate may lie across a pole or a turning point from the null.
        on_null = np.where(np.isin(np.arange(len(root)), moving), null.least_favourable, estimation.theta)
        for start in (estimation.theta if near is None else near, on_null):
            point = region.restore(start, root)
            if point is not None and _is_in_parameter_space(estimation, point):
                return (
                    point
                    if constraints.is_linear or len(moving) == 1
                    else _nearest(estimation, constraints, point)
                )
    raise ConvergenceError(
        "No point of the parameter space was found with these deviations and the other parameters at "
        'their estimates. Try smaller deviations, or method="estimated".'
    )


def _nearest(estimation: Estimation, constraints: Constraints, start: Floats) -> Floats:
    """Return the point of the constraints nearest to the estimates, searching from a feasible `start`.

    It is needed because, where a restriction is nearly flat, Newton's steps overshoot the nearest point.
    """
    scales = Covariance(np.diag(np.linalg.norm(estimation.metric, axis=1)))
    closeness = estimates_alone(estimation, estimation.theta, scales).criterion
    with suppress(ConvergenceError):
        point = maximise_locally(closeness, constraints, [start]).point
        if _is_in_parameter_space(estimation, point):
            return point
    return start


def _is_in_parameter_space(estimation: Estimation, point: Floats) -> bool:
    if estimation.model is not None:
        return estimation.model.is_in_parameter_space(point)
    return bool(np.isfinite(estimation.criterion.objective(point)))
