"""Warnings about estimates that one cluster alone identifies, as when a single cluster is treated.

The fit leaves no residuals in that direction, so no cluster-robust covariance can measure the variance.
"""

from collections.abc import Sequence

import numpy as np

from hyptest._phrases import listed
from hyptest.covariances.dependence import Clusters
from hyptest.covariances.leverage_adjusted import LeverageAdjusted
from hyptest.errors import CovarianceError
from hyptest.models.estimation import Estimation
from hyptest.notes import Notes, caveat
from hyptest.numerics.arrays import Floats, Integers, Mask

# Missing this share of the variance takes a 5% test to a size of 9%.
MOST_UNSEEN = 0.25
# The exact share costs as much as CR2, so it is computed only where one cluster has this much of a variance.
DOMINANT = 0.4


def on_coefficients(estimation: Estimation) -> Notes:
    """Return a warning that names the coefficients which rest on a single cluster, if any do."""
    combinations = np.eye(len(estimation.theta))
    lone = _rest_on_one_cluster(estimation, combinations)
    if lone.any():
        lone &= ~_cluster_dummies(estimation)
    names = [name for name, is_lone in zip(estimation.names, lone, strict=True) if is_lone]
    return _caveat(estimation, names) if names else ()


def on_combinations(estimation: Estimation, combinations: Floats, subject: str) -> Notes:
    """Return a warning about `subject` if one of these combinations of coefficients rests on one cluster."""
    return _caveat(estimation, [subject]) if _rest_on_one_cluster(estimation, combinations).any() else ()


def _caveat(estimation: Estimation, names: Sequence[str]) -> Notes:
    """Return the warning that the named estimates rest on a single cluster."""
    group = "row" if estimation.covariance_estimator.cluster_counts == (estimation.nobs,) else "cluster"
    subject = listed(names) if len(names) == 1 else f"each of {listed(names)}"
    text = (
        f"The estimate of {subject} rests on a single {group}, as when only one is treated. The residuals "
        f"miss that {group}'s part of the variance, so the standard error and p-value can be far too small."
    )
    return (caveat(text, "Neither CR2, CR3 nor the wild bootstrap repairs this."),)


def _rest_on_one_cluster(estimation: Estimation, combinations: Floats) -> Mask:
    """Return whether the residuals miss over `MOST_UNSEEN` of each linear combination's variance."""
    if (
        not estimation.covariance_estimator.cluster_counts
        or (working := estimation.working_regression) is None
    ):
        return np.zeros(len(combinations), dtype=bool)
    estimation, combinations = working.estimation, working.rows(combinations)
    lone = np.zeros(len(combinations), dtype=bool)
    model, estimator = estimation.model, estimation.covariance_estimator
    if model is None or not estimator.dependence.clusters:
        return lone
    if (regressors := model.regressors(estimation.theta)) is None:
        return lone
    root = estimation.inverse_information(estimation.theta, "expected").root
    # The error in each estimate is the inner product of its column with the regression's errors.
    columns = regressors @ (root @ (np.where(np.isfinite(combinations), combinations, 0.0) @ root).T)
    absorber = model.absorber
    for clusters in estimator.dependence.clusters:
        if not (suspect := np.array([_is_dominated(each, clusters) for each in columns.T], dtype=bool)).any():
            continue
        weights = absorber.weights if absorber else None
        adjuster = LeverageAdjusted(estimator.name, Clusters((clusters,)), weights=weights, absorber=absorber)
        try:
            lone[suspect] |= adjuster.unseen_shares(regressors @ root, columns[:, suspect]) > MOST_UNSEEN
        except CovarianceError:  # Too many effects cut across the clusters.
            continue
    return lone


def _is_dominated(column: Floats, clusters: Integers) -> bool:
    """Return whether one cluster has more than the share `DOMINANT` of the column's sum of squares."""
    variances = np.bincount(clusters, column**2)
    return bool(variances.max() > DOMINANT * variances.sum())


def _cluster_dummies(estimation: Estimation) -> Mask:
    """Mark the coefficients of a full set of cluster dummies, with the intercept.

    They stand for fixed effects, which nobody reads. A test of one of them still gets its warning.
    """
    found = np.zeros(len(estimation.theta), dtype=bool)
    model, estimator = estimation.model, estimation.covariance_estimator
    if model is None or (regressors := model.regressors(estimation.theta)) is None:
        return found
    for clusters in estimator.dependence.clusters:
        sizes = np.bincount(clusters)
        counts = np.array([np.bincount(clusters, column != 0) for column in regressors.T])
        is_dummy = (counts == sizes).any(axis=1) & (np.count_nonzero(counts, axis=1) == 1)
        if is_dummy.sum() >= len(sizes) - 1 > 1:
            found |= is_dummy | (np.array(estimation.names) == "Intercept")
    return found
