"""The covariance of generalised least squares, whose scores are those of the whitened regression."""

from dataclasses import dataclass

from hyptest.covariances.choice import CovarianceChoice
from hyptest.covariances.clustered import LargeSampleClustered, PlainClustered
from hyptest.covariances.dependence import Clusters, group_count
from hyptest.covariances.estimator import CovarianceEstimator, Sandwich
from hyptest.covariances.heteroskedastic import HETEROSKEDASTIC
from hyptest.covariances.leverage_adjusted import LeverageAdjusted
from hyptest.data import Sample
from hyptest.errors import ArgumentError
from hyptest.numerics.arrays import Integers, is_nested


@dataclass(frozen=True, eq=False)
class Blocks:
    """Groups of observations that whitening mixes, so that only each group's total score has a meaning."""

    codes: Integers
    """Each observation's group, from 0 to G - 1."""
    name: str
    """What output calls one group, such as "firm"."""
    cause: str
    """What mixes the observations, such as "the random effect"."""


def whitened_estimator(
    choice: CovarianceChoice, sample: Sample, model_based: CovarianceEstimator, blocks: Blocks | None = None
) -> CovarianceEstimator:
    """Return the chosen robust estimator, or `model_based` if the choice is not a robust one.

    Clusters have the factor G / (G - 1) alone. No estimator may split one of the `blocks`.
    """
    if (sandwich := choice.estimator(sample).sandwich) is None:
        return model_based
    if blocks is None:
        return sandwich.for_large_samples
    if group_count(blocks.codes) == 1:
        raise ArgumentError(
            f"A robust covariance needs independent groups of observations, but {blocks.cause} links them "
            'all. Leave out cov=, cluster= and lags=, or use errors="ar1" or ols with cov="HAC".'
        )
    if sandwich.dependence.periods is not None:
        raise _splitting("HAC takes distant periods as independent", blocks)
    if not choice.clusters:
        return _by_block(sandwich, blocks)
    for name, clusters in zip(choice.cluster_names, sandwich.dependence.clusters, strict=True):
        if not is_nested(blocks.codes, clusters):
            raise _splitting(f"Clustering by {name} splits a {blocks.name} into independent parts", blocks)
    return sandwich.for_large_samples


def _by_block(sandwich: Sandwich, blocks: Blocks) -> Sandwich:
    """Return the counterpart of an estimator for independent observations, with each block as one of them.

    HC0 gets no factor, HC1 gets G / (G - 1), HC2 becomes CR2, and HC3 becomes CR3.
    """
    names, dependence = [blocks.name], Clusters((blocks.codes,), (blocks.name,))
    clustered = LargeSampleClustered.by(names, dependence)
    if corrections := sandwich.leverage_corrections:
        return LeverageAdjusted.of(clustered, len(blocks.codes), None, is_jackknife=corrections == 2)
    return PlainClustered.by(names, dependence) if sandwich is HETEROSKEDASTIC["HC0"] else clustered


def _splitting(problem: str, blocks: Blocks) -> ArgumentError:
    """Return the error for a covariance that takes parts of a block as independent."""
    return ArgumentError(
        f"{problem}, but {blocks.cause} links all the observations of each {blocks.name}, so the standard "
        f'errors would be wrong. Use cov="HC1", which sums the scores by {blocks.name}, or clusters that '
        f"keep each {blocks.name} whole. ols takes any covariance."
    )
