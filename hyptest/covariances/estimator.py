"""What every covariance estimator can do, the estimators that need no scores, and the base of sandwiches.

The bread is the inverse of the information, and the meat is the estimated variance of the total score.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from hyptest.covariances.dependence import (
    INDEPENDENT,
    Dependence,
    Unrecorded,
    group_count,
)
from hyptest.data import Sample
from hyptest.data.absorption import Absorber
from hyptest.notes import Notes
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.covariance import Covariance


class ScoredModel(Protocol):
    """What a covariance estimator needs of a model."""

    def scores(self, theta: Floats) -> Floats:
        """Return each observation's derivatives of the log-likelihood, in shape (n, k)."""

    def regressors(self, theta: Floats) -> Floats | None:
        """Return X, such that x_i' I^-1 x_i is observation i's leverage for the information I, or None."""

    def standardised_residuals(self, theta: Floats) -> Floats | None:
        """Return the residuals which, times `regressors`, give the coefficients' scores, or None."""

    def error_regressors(self, theta: Floats) -> Floats | None:
        """Return `regressors` for the errors' parameters, or None if all rows are equally informative."""


@dataclass(frozen=True)
class CovarianceName:
    """How output refers to a covariance estimator."""

    label: str
    """The name standing alone, as in "HAC, Bartlett kernel with 3 lags"."""
    in_sentence: str = ""
    """What completes "The standard errors are", where the label does not."""
    follows_noun: bool = False
    """Whether it reads like "standard errors clustered by state", and not "classical standard errors"."""

    @property
    def phrase(self) -> str:
        """The name as it reads inside a sentence."""
        return self.in_sentence or self.label


@dataclass(frozen=True)
class CovarianceEstimator:
    """A way to estimate the covariance of estimates. This base class takes the inverse of the information."""

    name: CovarianceName
    dependence: Dependence = field(default=INDEPENDENT, init=False)
    """The correlation between observations that the estimator allows for."""

    def around(self, bread: Covariance, model: ScoredModel, theta: Floats, df_resid: float) -> Covariance:
        """Return the covariance of the estimates theta, given `bread`, the inverse of the information."""
        return bread

    def absorbing(self, absorber: Absorber) -> Self:
        """Return the estimator for a model from which these fixed effects were removed.

        The `df_resid` that its methods receive already counts the effects.
        """
        return self

    @property
    def is_robust(self) -> bool:
        """Whether it allows the likelihood to be wrong, so that the likelihood ratio test is not valid."""
        return False

    @property
    def sandwich(self) -> "Sandwich | None":
        """This estimator if it is a sandwich that hyptest can compute from scores, and otherwise None."""
        return None

    @property
    def corrects_variance(self) -> bool:
        """Whether least squares divides the residual sum of squares by n - k, and not by n."""
        return False

    @property
    def can_be_indefinite(self) -> bool:
        """Whether it can give some combination of the estimates a negative variance."""
        return self.is_robust

    @property
    def cluster_counts(self) -> tuple[int, ...]:
        """The number of clusters in each way of clustering, or of a panel's periods under HAC."""
        return self.dependence.cluster_counts

    @property
    def cluster_noun(self) -> str:
        """The word for what `cluster_counts` counts."""
        return self.dependence.cluster_noun

    @property
    def rank_limit(self) -> int | None:
        """The most restrictions that can be tested jointly: G - 1 with one set of G clusters, else None."""
        return self.cluster_counts[0] - 1 if len(self.cluster_counts) == 1 else None

    def degrees_of_freedom(self, df_resid: float) -> float:
        """Return the t and F degrees of freedom: G - 1 for the fewest clusters, else `df_resid`."""
        return min(self.cluster_counts) - 1 if self.cluster_counts else df_resid

    @property
    def needs_t(self) -> bool:
        """Whether its tests use t and F distributions, even in a model that otherwise uses the normal."""
        return False

    @property
    def has_effective_df(self) -> bool:
        """Whether each hypothesis has its own degrees of freedom, from `effective_df`."""
        return False

    def effective_df(
        self,
        regressors: Floats,
        root: Floats,
        combinations: list[Floats],
        error_regressors: Floats | None = None,
    ) -> list[float]:
        """Return the degrees of freedom for a joint test of each matrix of linear combinations.

        `root @ root.T` is the inverse of the expected information. Both kinds of regressors are the model's.
        """
        raise NotImplementedError

    @property
    def count_caveats(self) -> Notes:
        """The warning, by a rule of thumb, that there are too few clusters or periods."""
        return self.dependence.count_caveats

    def notes(self, sample: Sample) -> Notes:
        """Return the notes that a fit to this sample carries on account of its covariance."""
        return (*self.dependence.sample_notes(sample), *self.count_caveats)

    def cluster_meat(self, nobs: int, df_resid: float) -> "ClusterMeat | None":
        """Return the meat as sums over clusters, which speeds up the bootstrap, or None if it is not that."""
        return None


class Classical(CovarianceEstimator):
    """The inverse of the information, which for least squares is s^2 (X'X)^-1 with s^2 = RSS / (n - k)."""

    @property
    def corrects_variance(self) -> bool:
        return True


CLASSICAL = Classical(CovarianceName("classical"))
MAXIMUM_LIKELIHOOD = CovarianceEstimator(
    CovarianceName("maximum likelihood", "from maximum likelihood", follows_noun=True)
)


@dataclass(frozen=True)
class ReportedCovariance(CovarianceEstimator):
    """A covariance that the user or another library computed, of which only the kind is known."""

    robust: bool = False
    clusters: tuple[int, ...] = ()
    """The number of clusters in each way of clustering."""

    def __post_init__(self) -> None:
        if self.robust or self.clusters:
            object.__setattr__(self, "dependence", Unrecorded(self.clusters))

    @property
    def is_robust(self) -> bool:
        return self.robust


@dataclass(frozen=True)
class Sandwich(CovarianceEstimator, ABC):
    """The robust covariance bread @ meat @ bread, where the meat estimates the variance of the total score.

    A subclass supplies `meat`, and each instance is given its `dependence`.
    """

    dependence: Dependence = field()  # With no default: taking independence for granted would be unsafe.

    @abstractmethod
    def meat(self, scores: Floats, df_resid: float, basis: Floats | None = None) -> Floats:
        """Return the estimated variance of the total of `scores @ basis`, with any small-sample factor.

        The scores have the shape (..., n, k), so that many bootstrap samples can go through at once. The meat
        must be a quadratic function of them. Without a `basis`, they are taken as they are.
        """

    def around(self, bread: Covariance, model: ScoredModel, theta: Floats, df_resid: float) -> Covariance:
        """Return the covariance bread @ meat @ bread, with the meat of the model's scores at theta."""
        return Covariance(bread.root, self.meat(model.scores(theta), df_resid, score_basis(bread)))

    def batch_meat(self, residuals: Floats, columns: Floats, basis: Floats, df_resid: float) -> Floats:
        """Return the meat of the scores `columns * residuals`, for each row of `residuals`.

        Each row holds the residuals of one regression on the orthonormal columns of `basis`.
        """
        # Built with the observations on the last axis, where they are contiguous.
        scores = residuals[:, None, :] * np.ascontiguousarray(columns.T)
        return self.meat(scores.swapaxes(1, 2), df_resid)

    @property
    def is_robust(self) -> bool:
        return True

    @property
    def sandwich(self) -> Self:
        return self

    @property
    def needs_residuals(self) -> bool:
        """Whether it adjusts a working regression's residuals, so that scores alone cannot give its meat."""
        return False

    @property
    def leverage_corrections(self) -> int:
        """The power of 1 / (1 - leverage) in the meat: 1 in HC2 and CR2, 2 in HC3 and CR3, and else 0."""
        return 0

    @property
    def unadjusted(self) -> "Sandwich":
        """The sandwich with the same dependence and no correction for leverage."""
        return self

    @property
    def for_large_samples(self) -> "Sandwich":
        """The same sandwich, but without the factor (n - 1) / (n - k) that plain clusters have."""
        return self


@dataclass(frozen=True)
class ClusterMeat:
    """A meat that depends on the scores only through their totals in groups of observations."""

    parts: tuple[tuple[float, Integers], ...]
    """A factor and each observation's group, for each term. A term adds factor * u u' for each total u."""
    weighted_by: Integers
    """Each observation's cluster in the wild bootstrap, which gives the clusters `independent_weights`."""
    adjust: Callable[[Floats, Floats], Floats] | None = None
    """Corrects columns for leverage before they multiply the residuals, given the regressors' basis."""

    @cached_property
    def groups(self) -> int:
        """The number of groups in all the terms together."""
        return sum(group_count(codes) for _, codes in self.parts)

    @cached_property
    def weights(self) -> int:
        """The number of wild weights in one bootstrap sample."""
        return group_count(self.weighted_by)


def score_basis(bread: Covariance) -> Floats:
    """Return B, such that the sandwich is `bread.root @ meat @ bread.root.T` for the meat of `scores @ B`."""
    return bread.root if bread.middle is None else bread.root @ bread.middle
