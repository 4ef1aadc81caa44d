"""Where the bootstrap draws its samples, for each of the three nulls that a hypothesis gives."""

from dataclasses import dataclass, replace

import numpy as np

from hyptest.errors import ArgumentError, ConvergenceError
from hyptest.inference.all_strict import strictness_ratios
from hyptest.inference.nulls.null import Null
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import project


@dataclass(frozen=True)
class NullPoint:
    """Samples are drawn at `point`, and `null` is tested on them."""

    point: Floats
    null: Null


def least_favourable_points(null: Null, all_may_bind: bool) -> list[NullPoint]:
    """One for each set of inequalities that can bind together.

    Where the data rule out that all bind, that point may lie far off, with another information matrix
    or with none. The draws then stay at the restricted estimate, and the bounds move to bind there.
    For a linear model and hypothesis the two are the same.
    """
    geometry, restricted = null.geometry, null.restricted.point
    if not null.has_inequalities:
        return [NullPoint(restricted, null)]
    if all_may_bind:
        return [NullPoint(null.least_favourable, null)]
    if geometry.binding_sets is None:
        raise ArgumentError(
            "These inequalities can bind in too many combinations to list, and the bootstrap draws at each. "
            "Use the analytic p-values, or test fewer ranges at once."
        )
    return [
        NullPoint(restricted, _binding_at_restricted(null, [*geometry.equalities, *rows]))
        for rows in geometry.binding_sets
    ]


def _binding_at_restricted(null: Null, rows: list[int]) -> Null:
    """The hypothesis, moved so that the corner where these rows bind is at the restricted estimate."""
    point, written = null.restricted.point, null.constraints
    tangent = written.tangent(point)
    corner = project(np.zeros_like(point), null.estimation.covariance, tangent.select(rows).all_binding())
    slack = np.maximum(tangent.slack(corner), 0.0)
    slack[[*rows, *np.flatnonzero(written.is_equality), *null.geometry.implied_equalities]] = 0.0
    left_sides = _with_bounds(written, np.zeros(len(written))).values(point)
    return replace(null, constraints=_with_bounds(written, left_sides - slack), all_bind=None)


def _with_bounds(constraints: Constraints, bounds: Floats) -> Constraints:
    return replace(constraints, linear=replace(constraints.linear, bounds=bounds))


def weakest_inequality(null: Null) -> tuple[Constraints, Floats]:
    """The one with the least t ratio, and the estimate where it binds: the null of `all_strict`."""
    estimation, rows = null.estimation, null.strict_rows
    weakest = rows.select([int(np.argmin(strictness_ratios(estimation, rows)))])
    try:
        return weakest, estimation.restrict(weakest.binding([0])).point
    except ConvergenceError:  # Its t ratio is then centred on the estimate.
        return weakest, estimation.theta
