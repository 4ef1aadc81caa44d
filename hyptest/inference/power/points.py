"""Where to evaluate power: the deviations that are hardest to detect, and parameter values that have them."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.inference.constraints import signs_of
from hyptest.inference.null.null import Null
from hyptest.inference.power.deviations import Deviations
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats, zero_unless_finite
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser import Optimum, maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Region
from hyptest.numerics.optimiser.objective import Quadratic
from hyptest.numerics.projection import EmptySet, shortest_step
from hyptest.numerics.rank import independent_rows

# An inequality that is slack by this many standard errors never binds.
SLACK = 6.0
# Where a range does not allow that much slack, smaller amounts are tried in turn.
SLACKS = (*(SLACK * 0.8 ** np.arange(30)), 0.0)
# Where a standard error has grown by this factor, rounding error decides where a search stops.
MOST_GROWTH = 1e6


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
    chosen = independent_rows(slopes_near_null(null, constraints))
    maintained = len(constraints) - len(rows)
    return [rows[index - maintained] for index in chosen if index >= maintained]


def slopes_near_null(null: Null, constraints: Constraints) -> Floats:
    """Return the constraints' slopes at the null, or at the estimates for any that has none there."""
    with np.errstate(all="ignore"):
        slopes = zero_unless_finite(constraints.jacobian(null.least_favourable))
        if (is_flat := ~slopes.any(axis=1)).any():
            slopes[is_flat] = zero_unless_finite(constraints.jacobian(null.estimation.theta))[is_flat]
    return slopes


def with_deviations(null: Null, deviation: Floats, rows: list[int]) -> Constraints:
    """Return the equalities which say that these restrictions have exactly these deviations."""
    return null.constraints.at_values(signs_of(null.hypothesis.restrictions) * deviation).select(rows)


@dataclass(frozen=True)
class Alternatives:
    """The parameter values at which power is computed: the estimates under each deviation.

    The other parameters go where they best fit the data, so a regressor's origin and units do not matter.
    """

    null: Null
    fit: Estimation
    """The fit whose criterion is maximised."""
    held: tuple[int, ...] = ()
    """The parameters that keep their values."""

    @classmethod
    def of(cls, null: Null, chosen: tuple[int, ...] | None = None, is_quadratic: bool = False) -> Self:
        """Return the alternatives to a null, from the likelihood or from its quadratic approximation.

        The quadratic is exact for a linear regression's coefficients. It also serves if the user has `chosen`
        the values of some parameters, which the data would contradict.
        """
        fit, model, held = null.estimation, null.estimation.model, chosen or ()
        if model is None:
            return cls(null, fit)
        errors = model.error_parameters
        # A regression's errors stay as estimated: the misfit of an imposed coefficient is not noise.
        is_regression = model.ends_with_variance and (model.is_least_squares or not model.nonlinear)
        if is_regression and errors.isdisjoint(fit.with_maintained(null.constraints).parameters):
            held, is_quadratic = tuple(sorted({*held, *errors})), is_quadratic or not model.is_least_squares
        if is_quadratic or chosen is not None or model.is_linear:
            fit = estimates_alone(fit, fit.theta, Covariance(fit.metric))
        return cls(null, fit, held)

    def point(self, deviation: Floats, rows: list[int] | None = None, first: int | None = None) -> Floats:
        """Return the estimate under the restriction that the deviations are exactly these.

        Only `rows` get their deviations, by default the kept ones. Where restrictions depend on each other,
        `first` gets its deviation and the later ones follow.
        """
        null, estimation = self.null, self.null.estimation
        rows = rows or independent_among(null, [*([] if first is None else [first]), *null.kept])
        wanted = with_deviations(null, deviation, rows)
        if self.held:
            wanted += Constraints.holding(self.held, estimation.theta)
        if self.fit.maintained is None:
            wanted = estimation.with_maintained(wanted)
        with np.errstate(all="ignore"), suppress(ConvergenceError, EmptySet):
            point = restricted_near(self.fit, wanted, null.least_favourable).point
            if _is_in_parameter_space(estimation, point) and self._is_accurate(point):
                return point
        raise ConvergenceError(
            "The model could not be estimated with these deviations imposed. Try smaller deviations, or "
            'method="estimated".'
        )

    def _is_accurate(self, point: Floats) -> bool:
        """Say whether the likelihood has enough curvature left at this point for a search to be trusted."""
        if self.fit.model is None:
            return True
        here, usual = (
            np.linalg.norm(root, axis=1) for root in (self.fit.model.metric(point), self.fit.metric)
        )
        return bool((here <= MOST_GROWTH * usual).all())


def restricted_near(fit: Estimation, rows: Constraints, near: Floats) -> Optimum:
    """Maximise a fit's criterion under these constraints, by a local search from `near` where that works."""
    imposed, criterion = fit.with_maintained(rows), fit.criterion
    if not isinstance(criterion, Quadratic) or criterion.is_definite:  # Or a local search would run away.
        starts = [near] if imposed.is_linear else [fit.theta, near]
        with suppress(ConvergenceError):
            return maximise_locally(
                criterion, imposed, [one for one in starts if np.isfinite(criterion.objective(one))]
            )
    return fit.restrict(rows)


def estimates_alone(estimation: Estimation, point: Floats, covariance: Covariance) -> Estimation:
    """Return a fit with no model and no maintained equalities, made of this point and this covariance."""
    return replace(
        estimation, theta=point, covariance=covariance, model=None, maintained=None, unmaintained=None
    )


def andrews_point(null: Null, deviation: Floats) -> Floats:
    """Return the point with these deviations that Andrews' approximate function uses (1989, section 3.2).

    The parameters in the restrictions move as little as they can, and the others keep their estimates.
    """
    estimation = null.estimation
    rows = independent_among(null, null.kept)
    constraints = estimation.with_maintained(with_deviations(null, deviation, rows))
    with np.errstate(all="ignore"):
        moving = sorted(constraints.parameters)
        root = np.diag(np.linalg.norm(estimation.metric, axis=1))[:, moving]
        region = Region.around(constraints, estimation.theta, root)
        # The estimate may lie across a pole or a turning point from the null.
        on_null = np.where(np.isin(np.arange(len(root)), moving), null.least_favourable, estimation.theta)
        for start in (estimation.theta, on_null):
            point = region.restore(start, root)
            if point is not None and _is_in_parameter_space(estimation, point):
                is_nearest = constraints.is_linear or len(moving) == 1
                return point if is_nearest else _nearest(estimation, constraints, point)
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
