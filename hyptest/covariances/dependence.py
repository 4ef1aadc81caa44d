"""How observations depend on each other: not at all, within clusters, or across nearby periods.

Every covariance estimator states its dependence. The wild bootstrap, the degrees of freedom, the small-sample
checks and stacking all follow from that, and never from the estimator's class.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn, Self

import numpy as np
import pandas as pd

from hyptest.covariances.kernels import Kernel
from hyptest.data import Sample
from hyptest.data.sample import report_gaps
from hyptest.data.sample_notes import period_notes
from hyptest.errors import ArgumentError, DataError
from hyptest.notes import Notes, caveat
from hyptest.numerics import score_sums
from hyptest.numerics.arrays import Floats, Integers, is_nested

# The usual rule of thumb for when cluster-robust tests reject too often. A panel's periods count as clusters.
FEW_CLUSTERS = 30
# With fewer independent weights, two-point weights give too few distinct samples (Webb 2023).
FEW_FOR_RADEMACHER = 12
WEBB_WEIGHTS = np.sqrt([0.5, 1.0, 1.5, 0.5, 1.0, 1.5]) * [1, 1, 1, -1, -1, -1]


class Dependence(ABC):
    """Which pairs of observations may be correlated, and the weight w_ij that each pair's product gets."""

    is_independent = False
    """Whether this is `INDEPENDENT`. Clusters of one observation count as that only after `simplified()`."""

    @property
    def clusters(self) -> tuple[Integers, ...]:
        """Each observation's cluster, for each way of clustering. Empty unless it is `Clusters`."""
        return ()

    @property
    def cluster_names(self) -> tuple[str, ...]:
        """What output calls each way of clustering."""
        return ()

    @property
    def has_named_clusters(self) -> bool:
        """Whether the user chose these clusters, which may then reach beyond the fit's observations."""
        return False

    @property
    def periods(self) -> "Periods | None":
        """This dependence if it is across periods, and otherwise None."""
        return None

    @property
    def cluster_counts(self) -> tuple[int, ...]:
        """The numbers of groups that limit the covariance's rank and the degrees of freedom, if any do."""
        return ()

    @property
    def cluster_noun(self) -> str:
        """The word for what `cluster_counts` counts."""
        return "clusters"

    @property
    def count_caveats(self) -> Notes:
        """The warning, by a rule of thumb, that there are too few clusters or periods."""
        return ()

    def sample_notes(self, sample: Sample) -> Notes:
        """Return notes on features of the sample, such as gaps in time, that this dependence overlooks."""
        return ()

    def simplified(self) -> "Dependence":
        """Return `INDEPENDENT` if no two observations are correlated, and otherwise this."""
        return self

    @abstractmethod
    def at(self, rows: Integers) -> "Dependence":
        """Return the dependence among the observations at these positions.

        A position may repeat, as when several equations use one observation. Its copies are correlated.
        """

    @abstractmethod
    def allows_for(self, other: "Dependence") -> bool:
        """Return whether this is known to allow for all the correlation that `other` does."""

    @property
    @abstractmethod
    def wild_scheme(self) -> str:
        """The value of `scheme=` for the bootstrap that uses `wild_weights`."""

    @abstractmethod
    def wild_weights(self, rng: np.random.Generator, count: int, nobs: int) -> Floats:
        """Draw bootstrap weights of shape (count, nobs), with mean 0, variance 1 and this dependence."""

    @abstractmethod
    def meat(self, scores: Floats, basis: Floats | None = None) -> Floats:
        """Return the sum over i and j of w_ij s_i s_j', where s = `scores @ basis`.

        The scores have the shape (..., n, k). There is no small-sample factor.
        """

    @abstractmethod
    def meat_variance(self, columns: Floats) -> float:
        """Return about the total variance of the entries of the meat of `columns * errors`.

        The columns are orthonormal, and the errors independent and standard normal.
        """

    def effective_count(self, columns: Floats) -> float:
        """Return how many equal, independent clusters would estimate these columns' meat as precisely.

        With q orthonormal columns it is q (q + 1) / `meat_variance`, as for a Wishart matrix. For one column
        that is the effective number of clusters of Carter, Schnepel and Steigerwald (2017).
        """
        rank = int(columns.shape[1])
        return rank * (rank + 1) / self.meat_variance(columns)


@dataclass(frozen=True)
class _Independent(Dependence):
    """No two observations are correlated."""

    is_independent = True

    def at(self, rows: Integers) -> Dependence:
        """Return independence, or if positions repeat, a cluster for the copies of each observation."""
        return Clusters((pd.factorize(rows)[0],)).simplified()

    def allows_for(self, other: Dependence) -> bool:
        return other.simplified().is_independent

    @property
    def wild_scheme(self) -> str:
        return "wild"

    def wild_weights(self, rng: np.random.Generator, count: int, nobs: int) -> Floats:
        return independent_weights(rng, count, nobs)

    def meat(self, scores: Floats, basis: Floats | None = None) -> Floats:
        return score_sums.by_row(scores, basis)

    def meat_variance(self, columns: Floats) -> float:
        return _variance_within_groups(columns, None)[0]


INDEPENDENT: Dependence = _Independent()


@dataclass(frozen=True, eq=False)
class Clusters(Dependence):
    """Observations may be correlated if they share a cluster, in one or two ways of clustering."""

    ways: tuple[Integers, ...]
    """For each way of clustering, each observation's cluster, from 0 to G - 1."""
    names: tuple[str, ...] = ()
    """What each way of clustering is called, if that is known."""

    @property
    def clusters(self) -> tuple[Integers, ...]:
        return self.ways

    @property
    def cluster_names(self) -> tuple[str, ...]:
        return self.names or ("the given groups",) * len(self.ways)

    @property
    def has_named_clusters(self) -> bool:
        return bool(self.names)

    @cached_property
    def cluster_counts(self) -> tuple[int, ...]:
        return tuple(map(group_count, self.ways))

    @property
    def count_caveats(self) -> Notes:
        return few_clusters_notes(self.cluster_counts)

    def simplified(self) -> Dependence:
        return INDEPENDENT if self.cluster_counts == (len(self.ways[0]),) else self

    def at(self, rows: Integers) -> Self:
        return replace(self, ways=tuple(np.unique(way[rows], return_inverse=True)[1] for way in self.ways))

    def allows_for(self, other: Dependence) -> bool:
        """Return whether each cluster of `other`, or each period if it has no lags, lies in one of these."""
        other = other.simplified()
        ways = other.clusters
        if (periods := other.periods) and not periods.lags and periods.dates is not None:
            ways = (periods.dates,)
        is_covered = (any(is_nested(fine, coarse) for coarse in self.ways) for fine in ways)
        return all(is_covered) if ways else other.is_independent

    @property
    def wild_scheme(self) -> str:
        return "wild_cluster"

    def wild_weights(self, rng: np.random.Generator, count: int, nobs: int) -> Floats:
        return independent_weights(rng, count, min(self.cluster_counts))[:, self.bootstrap_clusters]

    @property
    def bootstrap_clusters(self) -> Integers:
        """The clusters that get wild weights: the way with the fewest clusters (MacKinnon et al. 2021)."""
        return self.ways[self.cluster_counts.index(min(self.cluster_counts))]

    def meat(self, scores: Floats, basis: Floats | None = None) -> Floats:
        return np.asarray(sum(sign * score_sums.by_group(scores, codes, basis) for sign, codes in self.terms))

    @cached_property
    def terms(self) -> list[tuple[int, Integers]]:
        """The sign and the groups of each one-way term of the meat.

        Two ways give first + second - cells, since pairs that share both clusters would count twice.
        """
        if len(self.ways) == 1:
            return [(1, self.ways[0])]
        first, second = self.ways
        cells = pd.factorize(first.astype(np.int64) * group_count(second) + second)[0]
        return [(1, first), (1, second), (-1, cells)]

    def meat_variance(self, columns: Floats) -> float:
        return sum(_variance_within_groups(columns, codes)[0] for codes in self.ways)


@dataclass(frozen=True, eq=False)
class Periods(Dependence):
    """Observations may be correlated if they are at most `lags` periods apart, with the kernel's weight."""

    kernel: Kernel
    lags: int
    dates: Integers | None = None
    """Each observation's period, or None if the observations are consecutive periods.

    A gap longer than the lags is shortened to one period more, which changes no weight.
    """
    is_panel: bool = False
    """Whether several units share each period, as in Driscoll and Kraay (1998)."""

    @classmethod
    def of(cls, sample: Sample, kernel: Kernel, lags: int | None) -> Self:
        """Return the dependence along the sample's `time=`, or else along the order of its observations.

        For T periods the lags are by default 4 (T / 100)^(2/9), rounded down (Newey and West 1994).
        """
        if (panel := sample.panel) is None:
            lags = _default_lags(sample.nobs) if lags is None else lags
            if lags >= sample.nobs:
                raise ArgumentError(f"lags={lags} must be below the number of observations, {sample.nobs}.")
            return cls(kernel, lags)
        if panel.time is None:
            raise ArgumentError(
                "HAC with unit= is Driscoll-Kraay, which needs time= too. Name the periods, or use cluster=."
            )
        occurring, ranks = np.unique(panel.periods, return_inverse=True)
        if len(occurring) < 2:
            raise DataError(f"All observations are in one period of {panel.time}. Use another covariance.")
        lags = _default_lags(len(occurring)) if lags is None else lags
        if lags > occurring[-1]:
            raise ArgumentError(f"lags={lags} must be below the number of periods, {occurring[-1] + 1}.")
        dates = np.cumsum(np.minimum(np.diff(occurring, prepend=0), lags + 1))
        return cls(kernel, lags, dates[ranks], is_panel=panel.unit is not None)

    @property
    def periods(self) -> Self:
        return self

    @property
    def cluster_counts(self) -> tuple[int, ...]:
        """A panel's T periods limit the rank, and leave T - 1 degrees of freedom, as in fixest."""
        if self.dates is None or not self.is_panel:
            return ()
        return (int(np.count_nonzero(np.bincount(self.dates))),)

    @property
    def cluster_noun(self) -> str:
        return "periods" if self.is_panel else "clusters"

    @property
    def count_caveats(self) -> Notes:
        if (count := min(self.cluster_counts, default=FEW_CLUSTERS)) >= FEW_CLUSTERS:
            return ()
        return (caveat(f"With only {count} periods, Driscoll-Kraay tests tend to reject too often."),)

    def sample_notes(self, sample: Sample) -> Notes:
        notes = period_notes(sample.panel) if sample.panel else report_gaps(sample, "The HAC covariance")
        return tuple(notes)

    def simplified(self) -> Dependence:
        shares_periods = self.dates is not None and np.bincount(self.dates).max() > 1
        return self if self.lags or shares_periods else INDEPENDENT

    def at(self, rows: Integers) -> Self:
        if self.dates is None and np.array_equal(rows, np.arange(len(rows))):
            return self
        return replace(self, dates=rows if self.dates is None else self.dates[rows])

    def allows_for(self, other: Dependence) -> bool:
        """Return whether `other` has no more lags, and each of its periods or clusters is in one period."""
        other = other.simplified()
        groups = other.clusters
        if periods := other.periods:
            groups = () if periods.dates is None else (periods.dates,)
        elif not groups:
            return other.is_independent
        dates = (np.arange(len(each)) if self.dates is None else self.dates for each in groups)
        return all(map(is_nested, groups, dates)) and self.lags >= (periods.lags if periods else 0)

    @property
    def wild_scheme(self) -> str:
        return "dependent_wild"

    def wild_weights(self, rng: np.random.Generator, count: int, nobs: int) -> Floats:
        """Draw a weight for each period, with the kernel's weights as their autocorrelations."""
        length = nobs if self.dates is None else group_count(self.dates)
        if self.lags:
            weights = self.kernel.normal_series(rng, count, length, self.lags)
        else:
            weights = independent_weights(rng, count, length)
        return weights if self.dates is None else weights[:, self.dates]

    def meat(self, scores: Floats, basis: Floats | None = None) -> Floats:
        return self.kernel.weighted_products(self._totals(scores), self.lags, basis)

    def meat_variance(self, columns: Floats) -> float:
        within, traces = _variance_within_groups(columns, self.dates)
        weights = enumerate(self.kernel.weights(self.lags), 1)
        across = sum(weight**2 * (traces[lag:] @ traces[:-lag]) for lag, weight in weights)
        return float(within + 2 * (1 + 1 / columns.shape[1]) * across)

    def share_within_lags(self, scores: Floats) -> float:
        """Return the share of the scores' long-run variance that the kernel captures, if they are AR(1).

        With their first autocorrelation rho, it is (1 + 2 sum_j weight_j rho^j) (1 - rho) / (1 + rho).
        """
        totals = self._totals(scores)
        if not totals.any():
            return 1.0
        rho = max(float(np.vdot(totals[1:], totals[:-1]) / np.vdot(totals, totals)), 0.0)
        captured = 1 + 2 * self.kernel.weights(self.lags) @ rho ** np.arange(1, self.lags + 1)
        return float(captured * (1 - rho) / (1 + rho))

    def _totals(self, scores: Floats) -> Floats:
        """Return each period's total of the scores, which is 0 for a period with no observations."""
        if self.dates is None:
            return scores
        from scipy.sparse import csc_array

        nobs = len(self.dates)
        membership = csc_array((np.ones(nobs), self.dates, np.arange(nobs + 1)))
        by_observation = np.moveaxis(scores, -2, 0)
        totals: Floats = (membership @ by_observation.reshape(nobs, -1)).reshape(
            -1, *by_observation.shape[1:]
        )
        return np.moveaxis(totals, 0, -2)


@dataclass(frozen=True)
class Unrecorded(Dependence):
    """The unknown dependence in another library's covariance. At most the numbers of clusters are known."""

    counts: tuple[int, ...] = ()

    @property
    def cluster_counts(self) -> tuple[int, ...]:
        return self.counts

    def at(self, rows: Integers) -> Self:
        return self

    def allows_for(self, other: Dependence) -> bool:
        return other.simplified().is_independent

    @property
    def wild_scheme(self) -> str:
        self._refuse()

    def wild_weights(self, rng: np.random.Generator, count: int, nobs: int) -> Floats:
        self._refuse()

    def meat(self, scores: Floats, basis: Floats | None = None) -> Floats:
        self._refuse()

    def meat_variance(self, columns: Floats) -> float:
        self._refuse()

    def _refuse(self) -> NoReturn:
        """Raise the error for weights or a meat, which cannot be computed without the dependence."""
        raise ArgumentError(
            "The fit does not record how its observations are correlated. Fit it with hyptest."
        )


def widest(dependences: Sequence[Dependence]) -> Dependence | None:
    """Return the first of these that allows for all the others on the same observations, or None."""
    for candidate in dependences:
        if all(each is candidate or candidate.allows_for(each) for each in dependences):
            return candidate
    return None


def independent_weights(rng: np.random.Generator, count: int, size: int) -> Floats:
    """Draw wild weights of shape (count, size): random signs, or Webb's six values if the size is small."""
    if size < FEW_FOR_RADEMACHER:
        return rng.choice(WEBB_WEIGHTS, size=(count, size))
    return 2.0 * rng.integers(2, size=(count, size), dtype=np.int8) - 1.0


def few_clusters_notes(counts: Sequence[int]) -> Notes:
    """Return a warning if some way of clustering has fewer than `FEW_CLUSTERS` clusters."""
    if (fewest := min(counts, default=FEW_CLUSTERS)) >= FEW_CLUSTERS:
        return ()
    return (caveat(f"With only {fewest} clusters, cluster-robust tests tend to reject too often."),)


def group_count(codes: Integers) -> int:
    """Return the number of groups G, given codes from 0 to G - 1."""
    return int(codes.max()) + 1


def _default_lags(periods: int) -> int:
    return int(4 * (periods / 100) ** (2 / 9))


def _variance_within_groups(columns: Floats, groups: Integers | None) -> tuple[float, Floats]:
    """Return the part of `meat_variance` that pairs within a group give, and each group's tr(P).

    A group whose part of the columns is C adds tr(P)^2 + tr(P^2), where P = C'C. Without `groups`, each
    observation is one.
    """
    if groups is None:
        traces = np.einsum("ij,ij->i", columns, columns)
        squares = traces**2
    else:
        diagonals = np.array([np.bincount(groups, column**2) for column in columns.T])
        traces, ranks = diagonals.sum(axis=0), np.clip(np.bincount(groups), 1, columns.shape[1])
        # Two lower bounds stand in for tr(P^2), which would take a pass for each pair of columns.
        squares = np.maximum(traces**2 / ranks, np.sum(diagonals**2, axis=0))
    return float(traces @ traces + squares.sum()), traces
