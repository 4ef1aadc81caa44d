"""The contrast in Hausman's test under a robust covariance. The `first` fit is the consistent one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from hyptest.covariances.clustered import Clustered
from hyptest.covariances.dependence import Clusters, Dependence, widest
from hyptest.covariances.estimator import Sandwich
from hyptest.covariances.heteroskedastic import HETEROSKEDASTIC
from hyptest.data import Columns
from hyptest.data.absorption import Absorber
from hyptest.errors import ArgumentError, CovarianceError, HyptestError
from hyptest.inference.specification.contrast import (
    NO_LOADING,
    SAME_ESTIMATES,
    Contrast,
    ContrastForm,
    difference_of,
    selector,
    whitened,
)
from hyptest.models.estimation import Estimation, estimate_covariance, least_squares
from hyptest.models.linear_model import LinearModel
from hyptest.models.stacking.matching import MatchedObservations
from hyptest.models.stacking.sandwich import joint_sandwich
from hyptest.models.stacking.stack import dependence_of, observations_of
from hyptest.notes import Note, caveat
from hyptest.numerics.arrays import Floats, Integers, Mask
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.projection import DeficientCovariance, standardise

# Where their difference has a smaller standard deviation than this many standard errors, the estimators agree
# by construction.
NO_NOISE = 1e-7
# Influences have cancelled if the clusters' totals keep less than the first share of their variance, and the
# estimates differ by less than the second share of their standard deviation.
CANCELLED, NO_STEP = 1e-10, 1e-3
# If one fit has less than this share of the other's degrees of freedom, its residuals are too small to use.
FEWER_DEGREES = 0.95

_ONLY_A_BOUND = caveat(
    "Under a covariance that is robust, or of unknown kind, the test needs the correlation of the two "
    "estimators, which these fits do not give. The p-value is an upper bound over all correlations, so a "
    "failure to reject says little, and the power figures are rough.",
    "For the usual test, fit both models with hyptest, on the same rows, and with the same clusters or lags. "
    "Against random effects, cluster by the units.",
)


def robust_contrast(first: Estimation, second: Estimation, names: Sequence[str]) -> Contrast:
    """Return the contrast under a robust covariance, where neither estimator need be efficient.

    2SLS against OLS takes the regression form, and other fits to the same observations take a joint sandwich.
    For the rest there is only an upper bound on the covariance.
    """
    if not difference_of(first, second, names).any():
        raise ArgumentError(SAME_ESTIMATES)
    # The second fit's clusters or periods apply to the first only if they have the same observations.
    shared = _shared_sandwich(first, second) if _have_same_observations(first, second) else None
    if (sandwich := shared or _shared_sandwich(first)) and _is_least_squares_of(first, second):
        return _regression_form(first, second, names, sandwich)
    if shared:
        influence, source = _influence_on_difference(first, second, names, shared.dependence)
        return _joint_sandwich(first, second, names, shared, influence, source)
    return _with_singletons(first, second, names) or _upper_bound(first, second, names)


def _with_singletons(first: Estimation, second: Estimation, names: Sequence[str]) -> Contrast | None:
    """Return the joint sandwich's contrast if the first fit has fixed effects and only some of the second's
    observations, as when it dropped the units that have one. Otherwise return None.
    """
    one, other = observations_of(first), observations_of(second)
    if not (one and other and first.model and second.model and first.description.fixed_effects):
        return None
    if not (one.index.equals(other.index) and np.isin(one.rows, other.rows).all()):
        return None
    positions = pd.RangeIndex(len(one.index))
    matched = MatchedObservations({"1": replace(one, index=positions), "2": replace(other, index=positions)})
    try:
        joint = joint_sandwich({"1": first, "2": second}, matched, None, None, None)[0]
    except HyptestError:  # Neither fit's dependence covers the other's.
        return None
    dependence, rows = joint.dependence.at(matched.places["2"]), pd.Index(other.rows).get_indexer(one.rows)
    sandwich: Sandwich = replace(joint, dependence=dependence)
    if dependence.simplified().is_independent:
        sandwich = HETEROSKEDASTIC["HC1"]
    elif dependence.clusters:
        sandwich = Clustered(joint.name, Clusters(dependence.clusters))
    if (influence := _influence_of_residuals(first, second, names, dependence.at(rows), rows)) is None:
        return None
    return _joint_sandwich(first, second, names, sandwich, influence, second, rows)


def _regression_form(iv: Estimation, ols: Estimation, names: Sequence[str], sandwich: Sandwich) -> Contrast:
    """Contrast 2SLS with OLS by adding the first-stage residuals to the regression, and testing them."""
    assert iv.instrumented is not None and iv.df_resid is not None
    augmented, bias = iv.instrumented.control_function()
    theta, count = augmented.solution.coefficients, bias.shape[1]
    if not count:
        raise ArgumentError(SAME_ESTIMATES)
    covariance = estimate_covariance(augmented, theta, sandwich, iv.df_resid - count, unbiased_variance=False)
    of_difference = covariance.of(selector(iv, names) @ bias @ np.eye(len(theta))[-count:])
    contrast = _contrast_from(ContrastForm.REGRESSION, iv, ols, names, of_difference)
    df = sandwich.degrees_of_freedom(iv.df_resid - count)
    regression = partial(_with_instruments_added, iv, names, sandwich, contrast.rank)
    return replace(contrast, df=df, covariance_name=sandwich.name, regression=regression)


def _with_instruments_added(
    iv: Estimation, names: Sequence[str], sandwich: Sandwich, rank: int
) -> Estimation:
    """Return the regression by OLS of a 2SLS fit's equation, augmented for the contrast of the two."""
    parts = _per_residual(iv, names)
    assert iv.instrumented is not None and parts is not None
    equations, added = iv.instrumented.equations, parts[0] / _scale(iv, names)
    # The reported test does not use CR2's degrees of freedom, and so must not be judged as if it did.
    sandwich = sandwich.unadjusted if sandwich.has_effective_df else sandwich
    return _augmented(iv, equations.regressors, equations.responses[:, 0], added, sandwich, rank)


def _with_wide_added(
    wide: Estimation,
    narrow: Estimation,
    names: Sequence[str],
    sandwich: Sandwich,
    rank: int,
    rows: Integers | slice,
) -> Estimation | None:
    """Return a linear fit's regression, augmented for its contrast with a least squares fit to these `rows`.

    For fixed against random effects, this adds the demeaned regressors to the quasi-demeaned regression.
    Return None for other kinds of fit.
    """
    model, other = wide.linear_regression, narrow.model
    if not (model and model.is_least_squares and other and (other.is_linear or other.error_parameters)):
        return None
    regressors, residuals = other.regressors(narrow.theta), other.standardised_residuals(narrow.theta)
    if regressors is None or residuals is None or (parts := _per_residual(wide, names)) is None:
        return None
    if narrow.instrumented or narrow.maintained or wide.description.response != narrow.description.response:
        return None
    added = np.zeros((other.nobs, len(names)))
    added[rows] = parts[0] / _scale(wide, names)
    added[rows] *= 1 if model.row_scale is None else model.row_scale[:, None]
    added /= 1 if other.row_scale is None else other.row_scale[:, None]
    return _augmented(narrow, regressors[:, regressors.any(axis=0)], residuals, added, sandwich, rank)


def _augmented(
    fit: Estimation, regressors: Floats, response: Floats, added: Floats, sandwich: Sandwich, rank: int
) -> Estimation:
    """Return the regression on the regressors, and then on the `rank` directions that `added` adds to them.

    It has the weights and the absorbed effects of `fit`.
    """
    assert fit.model is not None and fit.df_resid is not None
    basis, absorber = np.linalg.qr(regressors)[0], fit.model.absorber
    added = absorber.demean_scaled(added) if absorber else added
    directions = np.linalg.svd(added - basis @ (basis.T @ added), full_matrices=False)[0]
    return least_squares(
        np.hstack([basis, directions[:, :rank]]),
        response,
        np.zeros(basis.shape[1] + rank),
        sandwich,
        fit.df_resid - rank,
        row_scale=fit.model.row_scale,
        absorber=absorber,
        panel=fit.description.panel,
    )


def _joint_sandwich(
    first: Estimation,
    second: Estimation,
    names: Sequence[str],
    sandwich: Sandwich,
    influence: Floats,
    source: Estimation,
    rows: Integers | slice = slice(None),
) -> Contrast:
    """Return the contrast whose covariance is the sandwich of each observation's influence on the difference.

    It is rescaled as Hotelling's T-square is, to allow for the noise in that covariance. `source` is the fit
    whose residuals the influence has, and the other fit has these `rows` of it.
    """
    assert source.model is not None and source.df_resid is not None
    # A difference of two estimators has no leverages. The residuals lose the degrees of freedom of their fit.
    sandwich, df_resid = sandwich.unadjusted.absorbing(source.model.absorber or Absorber(())), source.df_resid
    scale = _scale(first, names)
    basis, sizes, axes = np.linalg.svd((influence - influence.mean(axis=0)) / scale, full_matrices=False)
    if not (kept := sizes > NO_NOISE).any():
        raise ArgumentError(SAME_ESTIMATES)
    root = axes[kept].T * sizes[kept]
    variances, directions = np.linalg.eigh(sandwich.meat(basis[:, kept], df_resid))
    # Influences can cancel within every cluster, as those on the time effects of a balanced panel do. The
    # estimators then agree in that direction by construction, and it is no degree of freedom.
    steps = directions.T @ np.linalg.lstsq(root, difference_of(first, second, names) / scale)[0]
    differs = (np.abs(variances) > CANCELLED) | (np.abs(steps) > NO_STEP)
    covariance = Covariance(scale[:, None] * root @ directions[:, differs], np.diag(variances[differs]))
    contrast = _contrast_from(ContrastForm.JOINT_SANDWICH, first, second, names, covariance)
    degrees = sandwich.degrees_of_freedom(df_resid)
    if (df := degrees - contrast.rank + 1) < 1:
        raise CovarianceError("There are too few clusters for this test. Compare fewer parameters.")
    wide = second if source is first else first
    return replace(
        contrast,
        loadings=contrast.loadings * np.sqrt(degrees / df),
        distance=contrast.distance * df / degrees,
        df=df,
        covariance_name=sandwich.name,
        regression=partial(_with_wide_added, wide, source, names, sandwich, contrast.rank, rows),
    )


def _influence_on_difference(
    first: Estimation, second: Estimation, names: Sequence[str], dependence: Dependence
) -> tuple[Floats, Estimation]:
    """Return each observation's influence on the difference, and the fit whose degrees of freedom apply."""
    for sign, wide, narrow in ((1, first, second), (-1, second, first)):
        if (influence := _influence_of_residuals(wide, narrow, names, dependence)) is not None:
            return sign * influence, narrow
    influence = _influence(first, _null_point(first, second, names), names)
    narrow = max(first, second, key=lambda fit: fit.df_resid or 0)
    return influence - _influence(second, second.theta, names), narrow


def _influence_of_residuals(
    wide: Estimation,
    narrow: Estimation,
    names: Sequence[str],
    dependence: Dependence,
    rows: Integers | slice = slice(None),
) -> Floats | None:
    """Return each observation's influence on the difference between a `wide` and a `narrow` fit.

    The wide fit has fixed effects and the narrow one does not; return None for any other pair. Both are
    linear in the response, so they differ by exactly (A_wide - A_narrow)' e, for the narrow fit's residuals
    e. The wide fit's own residuals would be too small, and would add noise in the directions in which the two
    must agree. The wide fit has these `rows` of the narrow one's, with this `dependence`.
    """
    model, other = wide.model, narrow.model
    assert model and other and wide.df_resid is not None and narrow.df_resid is not None
    differ_in_effects = (
        wide.description.fixed_effects != narrow.description.fixed_effects
        or wide.df_resid < FEWER_DEGREES * narrow.df_resid
        or (other.error_parameters and dependence_of(narrow).clusters)
    )
    if not (differ_in_effects and model.is_linear and wide.predictor and narrow.predictor):
        return None
    own = np.asarray(wide.predictor.residuals(wide.theta))
    residuals = np.asarray(narrow.predictor.residuals(narrow.theta))[rows]
    of_wide, of_narrow = _per_residual(wide, names), _per_residual(narrow, names)
    if of_wide is None or not own.shape == residuals.shape == (model.nobs,):
        return None
    if model.absorber and (nested := model.absorber.nested(dependence.clusters)):
        # This changes no total in those clusters, and removes noise from a second way of clustering.
        residuals = Absorber(nested, model.absorber.weights).demean(residuals[:, None])[:, 0]
    weights = 1.0 if model.row_scale is None else model.row_scale
    scale = np.linalg.norm(of_wide[1]) / np.linalg.norm(weights * own)
    part = of_wide[0] * (scale * weights * residuals)[:, None]
    # The total is the difference of the estimates only if the wide model contains the narrow one.
    error = part.sum(axis=0) - difference_of(wide, narrow, names)
    if (np.abs(error) > SAME_SOLUTION * _scale(wide, names)).any():
        return None
    influence = -(
        of_narrow[0] * of_narrow[1][:, None] if of_narrow else _influence(narrow, narrow.theta, names)
    )
    influence[rows] += part
    return influence


def _per_residual(estimation: Estimation, names: Sequence[str]) -> tuple[Floats, Floats] | None:
    """Return the named estimates' influence per unit of standardised residual, and those residuals."""
    model, theta = estimation.model, estimation.theta
    assert model is not None
    regressors, residuals = model.regressors(theta), model.standardised_residuals(theta)
    if regressors is None or residuals is None:
        return None
    bread = estimation.inverse_information(theta, model.bread)
    return regressors @ bread.times(selector(estimation, names).T), residuals


def _null_point(first: Estimation, second: Estimation, names: Sequence[str]) -> Floats:
    """Return the parameters at which to evaluate the first fit's scores.

    Two estimators of one linear equation share their residuals under the null, so these are then the second
    fit's estimates. With each fit's own, directions in which they must agree would count as degrees of
    freedom.
    """
    is_one_equation = (
        all(fit.model is not None and fit.model.is_linear for fit in (first, second))
        and first.description.response == second.description.response
        and set(first.names) == set(second.names)
        and all(one.name in names or one.position == 0 for one in first.namespace.parameters)
    )
    return selector(second, first.names) @ second.theta if is_one_equation else first.theta


def _influence(estimation: Estimation, point: Floats, names: Sequence[str]) -> Floats:
    """Return each observation's first-order contribution to the error in the named estimates, at `point`."""
    model = estimation.model
    assert model is not None
    bread = estimation.inverse_information(point, model.bread)
    return model.scores(point) @ bread.times(selector(estimation, names).T)


def _upper_bound(first: Estimation, second: Estimation, names: Sequence[str]) -> Contrast:
    """Return a conservative contrast, for estimators a and b whose correlation is unknown.

    Var(a - b) is at most (1 + c) Var(a) + (1 + 1 / c) Var(b), for any c > 0. For one parameter, the c chosen
    here makes the standard error the sum of the two.
    """
    root, whitener = whitened(first, names)
    other = second.covariance.of(whitener @ selector(second, names)).matrix
    ratio = max(np.sqrt(abs(np.trace(other)) / len(names)), NO_LOADING)
    bound = Covariance(root, (1 + ratio) * np.eye(len(names)) + (1 + 1 / ratio) * other)
    contrast = _contrast_from(ContrastForm.UPPER_BOUND, first, second, names, bound)
    df = min((fit.df for fit in (first, second) if fit.df is not None), default=None)
    return replace(contrast, df=df, notes=(_ONLY_A_BOUND, *contrast.notes))


def _scale(estimation: Estimation, names: Sequence[str]) -> Floats:
    """Return a positive unit for each named parameter, of about the size of its standard error."""
    scale: Floats = np.linalg.norm(selector(estimation, names) @ estimation.covariance.root, axis=1)
    return np.where(scale > 0, scale, 1.0)


def _contrast_from(
    form: ContrastForm, first: Estimation, second: Estimation, names: Sequence[str], covariance: Covariance
) -> Contrast:
    """Return the named parameters' contrast, given the possibly singular covariance of their difference."""
    difference, scale = difference_of(first, second, names), _scale(first, names)
    varies = np.linalg.norm(covariance.root, axis=1) > NO_NOISE * scale
    if not varies.any():
        raise ArgumentError("The two estimators of these parameters cannot differ. Compare others.")
    try:
        rows = standardise(np.eye(len(names))[varies], covariance).rows
    except DeficientCovariance as cause:
        raise CovarianceError(f"The fits cannot be compared: {cause}. Compare fewer parameters.") from None
    loadings = np.zeros((len(names), rank := rows.shape[1]))
    loadings[varies] = rows
    coordinates = np.linalg.lstsq(loadings / scale[:, None], difference / scale, rcond=None)[0]
    singular = Note(
        f"The covariance of the differences has rank {rank} for {len(names)} parameters. The test uses a "
        "generalised inverse, and the rank as its degrees of freedom."
    )
    return Contrast(
        form=form,
        difference=difference,
        loadings=loadings,
        distance=float(coordinates @ coordinates),
        rank=rank,
        notes=(singular,) if rank < len(names) and form is not ContrastForm.REGRESSION else (),
    )


# Two programs' least squares estimates differ by no more than this many standard errors.
SAME_SOLUTION = 1e-6


def _shared_sandwich(*fits: Estimation) -> Sandwich | None:
    """Return a sandwich that allows for every fit's dependence, preferring one that a fit already uses.

    Return None if there is none, or if some fit has a robust covariance that hyptest cannot compute.
    """
    robust = [fit.covariance_estimator for fit in fits if fit.is_robust]
    known = [estimator.sandwich for estimator in robust if estimator.sandwich]
    if not known or len(known) < len(robust):
        return None
    if (dependence := widest([dependence_of(fit) for fit in fits]) or _both_ways(fits)) is None:
        return None
    if own := [each for each in known if each.dependence.allows_for(dependence)]:
        return own[0]
    clusters = Clusters(dependence.clusters)
    return Clustered.by(dependence.cluster_names, clusters) if clusters.ways else None


def _both_ways(fits: Sequence[Estimation]) -> Dependence | None:
    """Return the two-way clusters of two fits that are each clustered in one way, and otherwise None."""
    each = [dependence_of(fit) for fit in fits]
    if [len(one.clusters) for one in each] != [1, 1]:
        return None
    return Clusters(each[0].clusters + each[1].clusters, each[0].cluster_names + each[1].cluster_names)


def _is_least_squares_of(iv: Estimation, other: Estimation) -> bool:
    """Return whether `iv` is 2SLS, and `other` is least squares on the same equation and data."""
    model = iv.instrumented
    if model is None or not model.is_single_equation or iv.maintained is not None:
        return False
    if set(iv.names) != set(other.names) or iv.nobs != other.nobs:
        return False
    ols = LinearModel(model.equations.regressors, model.equations.responses[:, 0])
    theta = ols.solution.coefficients
    difference = ols.working_factor(theta) @ (selector(other, iv.names) @ other.theta - theta)
    return bool(np.linalg.norm(difference) < SAME_SOLUTION)


def _have_same_observations(first: Estimation, second: Estimation) -> bool:
    """Return whether both fits have scores, known to be of the same observations in the same order."""
    if first.model is None or second.model is None or first.model.nobs != second.model.nobs:
        return False
    one, other = _response(first), _response(second)
    if one is not None and other is not None and np.array_equal(one, other):
        return True
    left, right = (fit.refit.source if fit.refit else None for fit in (first, second))
    if not (isinstance(left, Columns) and isinstance(right, Columns) and left.index.equals(right.index)):
        return False
    shared = [name for name in left.names if name in right]
    return (
        bool(shared)
        and all(left.series(name).equals(right.series(name)) for name in shared)
        and np.array_equal(_incomplete(left), _incomplete(right))
    )


def _response(estimation: Estimation) -> Floats | None:
    """Return the dependent variable if the fit is of a single linear equation, and otherwise None."""
    if (model := estimation.instrumented) and model.is_single_equation:
        return model.equations.responses[:, 0]
    return estimation.linear_regression.response if estimation.linear_regression else None


def _incomplete(columns: Columns) -> Mask:
    """Mark the observations in which any of the columns is missing."""
    missing: Mask = np.any([columns.series(name).isna().to_numpy() for name in columns.names], axis=0)
    return missing
