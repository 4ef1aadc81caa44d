"""One working regression for several fits or equations, made of theirs block by block."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from hyptest.covariances.estimator import CovarianceEstimator
from hyptest.covariances.leverage_adjusted import MOST_DUMMY_ELEMENTS
from hyptest.data import Panel
from hyptest.data.absorption import Absorber
from hyptest.errors import CovarianceError
from hyptest.models.estimation import Estimation, LinearMap, least_squares
from hyptest.models.model import LinearRegression
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.substitution import substituted, tangents

# A combination of dummies with less than this sum of squares is redundant.
REDUNDANT = 1e-9


def joined(
    parts: Sequence[LinearMap],
    estimator: CovarianceEstimator,
    df_resid: float | None = None,
    panel: Panel | None = None,
) -> LinearMap:
    """Return the regression with the parts' observations one below another, and block-diagonal regressors.

    The parts are working regressions, whose maintained equalities are kept. `estimator` and `panel` describe
    all their observations in that order, and the estimator is used as it is. `df_resid` is what its
    small-sample factor is given, by default the total over the parts.
    """
    fits = [part.estimation.unmaintained or part.estimation for part in parts]
    models = [fit.linear_regression for fit in fits if fit.linear_regression]
    # With a mean weight of 1 and residuals of variance 1, no block dominates by its units.
    weights = [_relative_weights(model) for model in models]
    is_weighted = any(model.row_scale is not None for model in models)
    all_weights = np.concatenate(weights) if is_weighted else None
    absorber = _joint_absorber(models, all_weights)
    blocks, jacobians, coefficients = [], [], []
    start = 0
    for part, fit, model, own in zip(parts, fits, models, weights, strict=True):
        clusters = [codes[start : start + model.nobs] for codes in estimator.dependence.clusters]
        start += model.nobs
        dummies = np.empty((model.nobs, 0)) if absorber else _dummies(model, own, clusters)
        extra = dummies.shape[1]
        blocks.append(np.hstack([model.regressors(fit.theta), dummies]))
        jacobians.append(np.pad(part.jacobian, ((0, 0), (0, extra))))
        coefficients.append(np.pad(fit.theta, (0, extra)))
    residuals = [
        model.errors(fit.theta)[:, 0] / model.variance(fit.theta) ** 0.5
        for fit, model in zip(fits, models, strict=True)
    ]
    regression = least_squares(
        linalg.block_diag(*blocks),
        np.concatenate(residuals),
        np.concatenate(coefficients),
        estimator,
        df_resid or sum(fit.df_resid or 0 for fit in fits),
        row_scale=None if all_weights is None else np.sqrt(all_weights),
        absorber=absorber,
        panel=panel,
    )
    if any(fit.linearise for fit in fits):
        starts = np.cumsum([0, *map(len, coefficients[:-1])])
        regression = replace(
            regression, linearise=partial(_joined_at, fits, starts, estimator, df_resid, panel)
        )
    regression = replace(
        regression,
        is_approximate=any(fit.is_approximate for fit in fits),
        regresses_on_scores=any(fit.regresses_on_scores for fit in fits),
    )
    if equalities := _joint_equalities([part.estimation for part in parts], [len(b) for b in coefficients]):
        regression = regression.maintaining(equalities, regression.restrict(equalities).point)
    offset = np.concatenate([part.offset for part in parts])
    return LinearMap(regression, linalg.block_diag(*jacobians), offset)


def _joined_at(
    fits: Sequence[Estimation],
    starts: Integers,
    estimator: CovarianceEstimator,
    df_resid: float | None,
    panel: Panel | None,
    coefficients: Floats,
) -> Estimation:
    """Return the joint regression with each block taken at its coefficients, which begin at `starts`."""
    moved = (
        fit.linearised_at(coefficients[start : start + len(fit.theta)])
        for fit, start in zip(fits, starts, strict=True)
    )
    return joined(list(map(LinearMap.identity, moved)), estimator, df_resid, panel).estimation


def _relative_weights(model: LinearRegression) -> Floats:
    """Return the observations' weights, scaled to a mean of 1."""
    weights = np.ones(model.nobs) if model.row_scale is None else model.row_scale**2
    return np.asarray(weights / weights.mean())


def _joint_absorber(models: Sequence[LinearRegression], weights: Floats | None) -> Absorber | None:
    """Return the absorber of every block's effects, or None unless each block has some.

    Its j-th effect has the levels of each block's j-th. A block with fewer effects repeats its first.
    """
    each = [model.absorber.effects for model in models if model.absorber]
    if len(each) < len(models):
        return None
    effects = []
    for index in range(max(map(len, each))):
        own = [effects_of[index if index < len(effects_of) else 0] for effects_of in each]
        starts = np.cumsum([0, *(effect.count for effect in own[:-1])])
        codes = np.concatenate([effect.codes + start for effect, start in zip(own, starts, strict=True)])
        effects.append(replace(own[0], codes=codes))
    return Absorber(tuple(effects), weights)


def _dummies(model: LinearRegression, weights: Floats, clusters: Sequence[Integers]) -> Floats:
    """Return orthonormal columns for a block's effects, net of those that are nested in the clusters.

    They serve where another block has no effects. Nested effects change no cluster's total, and need none.
    """
    if model.absorber is None:
        return np.empty((model.nobs, 0))
    nested = model.absorber.nested(clusters)
    crossed = [effect for effect in model.absorber.effects if not any(effect is each for each in nested)]
    if not crossed:
        return np.empty((model.nobs, 0))
    if model.nobs * sum(effect.count for effect in crossed) > MOST_DUMMY_ELEMENTS / 10:
        raise CovarianceError("only some of the fits absorb effects, and those have too many levels")
    columns = np.hstack([effect.codes[:, None] == np.arange(effect.count) for effect in crossed])
    columns = columns * np.sqrt(weights)[:, None]
    if nested:
        columns = Absorber(nested, weights).demean_scaled(columns)
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > REDUNDANT * len(columns)
    return np.asarray(columns @ (vectors[:, kept] / np.sqrt(values[kept])))


def _joint_equalities(fits: Sequence[Estimation], sizes: Sequence[int]) -> Constraints:
    """Return the tangents of the fits' maintained equalities, on blocks of coefficients of these sizes."""
    total = sum(sizes)
    equalities = Constraints.none(total)
    for fit, start in zip(fits, np.cumsum([0, *sizes[:-1]]), strict=True):
        if fit.maintained:
            size = len(fit.theta)
            equalities += substituted(
                tangents(fit.maintained, fit.theta), np.eye(size, total, start), np.zeros(size)
            )
    return equalities
