"""The slopes of a null's restrictions on its border, where they do not depend on the wording."""

from contextlib import suppress

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.inference.nulls.null import Null
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.quadratic import Quadratic
from hyptest.numerics.optimiser.singularity import clean_tangent

# Below this singular value, standardised tangents count as dependent.
DEPENDENT_ROWS = 1e-9


def tangents_of(null: Null) -> list[Floats]:
    """The kept rows' Jacobian where all bind, and beside the restricted estimate.

    The first need not be least favourable for nonlinear inequalities (Wolak 1991).
    """
    if null.constraints.is_linear:
        return [null.essential.linear.rows]
    jacobians = [_jacobian_at(null, null.all_bind.point)] if null.all_bind else []
    if len(null.kept) > 1 or not jacobians or not _has_full_rank(null, jacobians[0]):
        jacobians.append(_beside_restricted(null))
    return [rows for rows in jacobians if _has_full_rank(null, rows)] or jacobians[-1:]


def _jacobian_at(null: Null, point: Floats) -> Floats:
    return clean_tangent(null.essential, point, null.estimation.metric, null.estimation.theta).rows


def _beside_restricted(null: Null) -> Floats:
    """A slack inequality takes its slope at the nearest point where it binds."""
    point, essential = null.restricted.point, null.essential
    rows, around = _jacobian_at(null, point), Quadratic(point, null.estimation.metric)
    for row in essential.curves:
        if not null.binds[null.kept[row]]:
            with suppress(ConvergenceError):
                border = maximise_locally(around, essential.select([row]).binding([0]), [point]).point
                rows[row] = _jacobian_at(null, border)[row]
    return rows


def _has_full_rank(null: Null, rows: Floats) -> bool:
    standardised = unit_rows(rows @ null.estimation.covariance.root)[0]
    return bool(np.linalg.matrix_rank(standardised, DEPENDENT_ROWS) == null.rank)
