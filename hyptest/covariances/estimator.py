"""What every covariance estimator can do, and those that need no scores."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from hyptest.data import Sample
from hyptest.data.absorption import Absorber
from hyptest.models.model import Model
from hyptest.notes import Notes
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.covariance import Covariance

# With fewer independent weights, two-point weights give too few distinct samples (Webb 2023).
FEW_FOR_RADEMACHER = 12
WEBB_WEIGHTS = np.sqrt([0.5, 1.0, 1.5, 0.5, 1.0, 1.5]) * [1, 1, 1, -1, -1, -1]


@dataclass(frozen=True)
class CovarianceName:
    label: str
    """Standing alone, as in "HAC, Bartlett kernel with 3 lags"."""
    in_sentence: str = ""
    """What completes "The standard errors are", where the label does not."""
    follows_noun: bool = False
    """As in "standard errors clustered by state", and not "classical standard errors"."""

    @property
    def phrase(self) -> str:
        return self.in_sentence or self.label


@dataclass(frozen=True)
class ClusterMeat:
    """A meat that depends on the scores only through their totals in groups of rows."""

    parts: tuple[tuple[float, Integers], ...]
    """A factor and each row's group. The meat adds up factor * u u' over the totals u of each part."""
    weighted_by: Integers
    """Each row's cluster in the wild bootstrap, which gives the clusters `independent_weights`."""

    @cached_property
    def groups(self) -> int:
        return sum(int(codes.max()) + 1 for _, codes in self.parts)

    @cached_property
    def weights(self) -> int:
        """How many a draw takes."""
        return int(self.weighted_by.max()) + 1


@dataclass(frozen=True)
class CovarianceEstimator:
    """By itself, the inverse of the information matrix."""

    name: CovarianceName

    @property
    def is_robust(self) -> bool:
        """Whether it allows the likelihood to be wrong, so that the likelihood ratio test is not valid."""
        return False

    @property
    def corrects_variance(self) -> bool:
        """Whether least squares divides the residual sum of squares by n - k, and not by n."""
        return False

    @property
    def cluster_counts(self) -> tuple[int, ...]:
        return ()

    @property
    def cluster_noun(self) -> str:
        """What `cluster_counts` counts."""
        return "clusters"

    @property
    def rank_limit(self) -> int | None:
        """The most restrictions that it can support, where clusters limit that."""
        return self.cluster_counts[0] - 1 if len(self.cluster_counts) == 1 else None

    def degrees_of_freedom(self, df_resid: float) -> float:
        """Of the t and F laws."""
        return min(self.cluster_counts) - 1 if self.cluster_counts else df_resid

    @property
    def has_effective_df(self) -> bool:
        """Whether each hypothesis has its own degrees of freedom, from `effective_df`."""
        return False

    def effective_df(self, regressors: Floats, root: Floats, combinations: list[Floats]) -> list[float]:
        """For each matrix of rows, where `root` is that of the inverse information."""
        raise NotImplementedError

    @property
    def count_caveats(self) -> Notes:
        """Rules of thumb on the number of clusters or periods."""
        return ()

    def notes(self, sample: Sample) -> Notes:
        return self.count_caveats

    def absorbing(self, absorber: Absorber) -> Self:
        """For scores and regressors from which these effects were removed. `df_resid` counts the effects."""
        return self

    def around(self, bread: Covariance, model: Model, theta: Floats, df_resid: float) -> Covariance:
        """The covariance at theta, where the inverse information is `bread`."""
        return bread

    def wild_weights(self, rng: np.random.Generator, count: int, nobs: int) -> Floats:
        """Of shape (count, nobs), with mean 0, variance 1 and the dependence that it allows for."""
        return independent_weights(rng, count, nobs)

    def cluster_meat(self, nobs: int, df_resid: float) -> ClusterMeat | None:
        """Where its meat and its wild weights have this form, the bootstrap needs the rows only once."""
        return None


class Classical(CovarianceEstimator):
    @property
    def corrects_variance(self) -> bool:
        return True


CLASSICAL = Classical(CovarianceName("classical"))
MAXIMUM_LIKELIHOOD = CovarianceEstimator(
    CovarianceName("maximum likelihood", "from maximum likelihood", follows_noun=True)
)


@dataclass(frozen=True)
class ReportedCovariance(CovarianceEstimator):
    """One that the user or another library computed, of which only the kind is known."""

    robust: bool = False
    clusters: tuple[int, ...] = ()

    @property
    def is_robust(self) -> bool:
        return self.robust

    @property
    def cluster_counts(self) -> tuple[int, ...]:
        return self.clusters


class Sandwich(CovarianceEstimator, ABC):
    """bread @ meat @ bread."""

    wild_scheme: ClassVar[str]
    """The name of the bootstrap that uses its wild weights."""
    has_independent_rows: ClassVar[bool] = False

    @property
    def is_robust(self) -> bool:
        return True

    @property
    def leverage_corrections(self) -> int:
        """HC2 and CR2 make up for the leverage once, and HC3 and CR3 twice."""
        return 0

    @property
    def unadjusted(self) -> "Sandwich":
        """The same dependence, with no correction for the leverage."""
        return self

    @abstractmethod
    def meat(self, scores: Floats, df_resid: float, basis: Floats | None = None) -> Floats:
        """The variance of the total of `scores @ basis`, for scores of shape (..., n, k)."""

    def plain_meat(self, scores: Floats) -> Floats:
        """With no small-sample factor, as the weights of GMM take it."""
        return self.meat(scores, len(scores))

    def around(self, bread: Covariance, model: Model, theta: Floats, df_resid: float) -> Covariance:
        return Covariance(bread.root, self.meat(model.scores(theta), df_resid, score_basis(bread)))

    def batch_meat(self, residuals: Floats, columns: Floats, basis: Floats, df_resid: float) -> Floats:
        """The meat of these columns in many regressions, one for each row of `residuals`.

        `basis` is orthonormal, and spans the regressors.
        """
        # Built with the rows last, where they are contiguous.
        scores = residuals[:, None, :] * np.ascontiguousarray(columns.T)
        return self.meat(scores.swapaxes(1, 2), df_resid)


def score_basis(bread: Covariance) -> Floats:
    """What the scores are multiplied by, so that their meat is the middle around the bread's root."""
    return bread.root if bread.middle is None else bread.root @ bread.middle


def independent_weights(rng: np.random.Generator, count: int, size: int) -> Floats:
    if size < FEW_FOR_RADEMACHER:
        return rng.choice(WEBB_WEIGHTS, size=(count, size))
    return 2.0 * rng.integers(2, size=(count, size), dtype=np.int8) - 1.0


def weights_from_streams(streams: Iterable[np.random.PCG64], count: int, size: int) -> Floats:
    """The `independent_weights` that each new stream would give, one below another."""
    if size < FEW_FOR_RADEMACHER:
        return np.vstack([independent_weights(np.random.Generator(each), count, size) for each in streams])
    # numpy takes each sign from the top bit of a byte. Reading the bytes saves most of the cost of a call.
    words = -(-count * size // np.dtype(np.uint64).itemsize)
    raw = np.array([stream.random_raw(words) for stream in streams], dtype="<u8")
    return 2.0 * (raw.view(np.int8)[:, : count * size] < 0).reshape(-1, size) - 1.0
