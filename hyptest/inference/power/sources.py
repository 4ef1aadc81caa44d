"""The inverse power of a hypothesis on a fit."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hyptest.errors import HypothesisError
from hyptest.inference.laws import Law, local_rows
from hyptest.inference.null import Null
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inverse import InversePower, Setting
from hyptest.inference.typeset import typeset
from hyptest.language import Restriction, bind, bind_expression, syntax
from hyptest.models.restrictions import signs_of
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.projection import DeficientCovariance, standardise
from hyptest.render import Style, Text


def estimated_power(null: Null, law: Law, alpha: float, rejected: bool, seed: int) -> InversePower:
    """With the covariance at the unrestricted estimate (Andrews 1989, section 3.1)."""
    estimation, notes = null.estimation, ()
    jacobian = null.written.jacobian(estimation.theta)
    if not _has_full_rank(null, jacobian):
        jacobian = np.nan_to_num(null.written.jacobian(null.least_favourable), posinf=0.0, neginf=0.0)
        jacobian[null.kept] = local_rows(null)
        notes = (
            "The restrictions have no regular Jacobian at the estimates, so the power uses the one on the null.",
        )
    curve = NormalCurve(deviations_of(null, jacobian, estimation.covariance, law.one_sided), law, alpha, seed)
    return InversePower(curve, setting_of(null, "estimated", rejected, notes))


def setting_of(null: Null, method: str, rejected: bool, notes: Sequence[str] = ()) -> Setting:
    estimation = null.estimation
    is_clustered = estimation.df is not None and estimation.df != estimation.df_resid
    return Setting(method, rejected, estimation.nobs, is_clustered, tuple(notes))


def _has_full_rank(null: Null, jacobian: Floats) -> bool:
    if null.written.is_linear:
        return True
    try:
        return bool(
            np.isfinite(jacobian).all() and np.isfinite(null.written.values(null.estimation.theta)).all()
        ) and (standardise(jacobian[null.kept], null.estimation.covariance).rows.shape[1] >= null.rank)
    except DeficientCovariance:
        return False


def deviations_of(null: Null, jacobian: Floats, covariance: Covariance, one_sided: bool) -> Deviations:
    restrictions, geometry = null.hypothesis.restrictions, null.geometry
    signs = signs_of(restrictions)
    standard = standardise(jacobian[null.kept], covariance, null.rank)
    loadings = jacobian @ standard.back
    loadings[null.kept] = standard.rows
    kept = null.kept
    if one_sided:  # The equalities hold under its alternative too.
        loadings, kept = (
            Covariance(loadings).given(np.eye(len(signs))[list(geometry.equalities)]).root,
            list(geometry.inequalities),
        )
    is_equality = null.written.binding(geometry.implied_equalities).is_equality
    return Deviations(
        tuple(restriction.text for restriction in restrictions),
        signs[:, None] * loadings,
        signs * null.written.values(null.estimation.theta),
        np.where(is_equality, 0.0, signs if one_sided else -signs),
        kept,
        partial(_show, null),
        partial(_find, null),
        has_origin=geometry.can_all_bind,
    )


def _show(null: Null, row: int, style: Style) -> Text:
    return typeset(null.hypothesis.restrictions[row], null.estimation.namespace, style)


def _find(null: Null, key: str) -> int | None:
    """By the restriction in any spelling, by one of its sides, or by a parameter that only it has."""
    restrictions, namespace = null.hypothesis.restrictions, null.estimation.namespace

    def only(matches: list[bool]) -> int | None:
        return matches.index(True) if sum(matches) == 1 else None

    def sides(restriction: Restriction) -> tuple[str, str]:
        return syntax.show(restriction.left), syntax.show(restriction.right)

    try:
        if any(sign in key for sign in "=<>≤≥") and len(bound := bind(key, namespace).restrictions) == 1:
            return only([restriction.text == bound[0].text for restriction in restrictions])
    except HypothesisError:
        pass
    expression = bind_expression(key, namespace)
    by_side = only([expression.text in sides(restriction) for restriction in restrictions])
    if by_side is not None or not isinstance(expression.expression.tree, syntax.Coefficient):
        return by_side
    return only(
        [expression.expression.indices[0] in restriction.deviation.indices for restriction in restrictions]
    )
