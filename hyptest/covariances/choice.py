"""The user's choice of covariance: checked, and turned into an estimator."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from hyptest._arguments import checked_count
from hyptest.covariances.clustered import Clustered
from hyptest.covariances.estimator import CLASSICAL, MAXIMUM_LIKELIHOOD, CovarianceEstimator
from hyptest.covariances.hac import DatedNeweyWest, DriscollKraay, NeweyWest
from hyptest.covariances.heteroskedastic import HETEROSKEDASTIC
from hyptest.covariances.leverage_adjusted import LeverageAdjusted
from hyptest.data import Sample
from hyptest.data.absorption import Absorber
from hyptest.errors import ArgumentError
from hyptest.numerics.arrays import Floats

# A longer list holds each row's group.
LONGEST_LIST_OF_COLUMNS = 5


@dataclass(frozen=True)
class CovarianceOption:
    """One value of `cov=`."""

    build: Callable[["CovarianceChoice", Sample], CovarianceEstimator]
    takes_cluster: bool = False
    needs_cluster: bool = False
    takes_lags: bool = False


@dataclass(frozen=True)
class CovarianceChoice:
    """The user's `cov`, `cluster` and `lags`, checked against each other."""

    option: CovarianceOption
    clusters: tuple[object, ...] = ()
    lags: int | None = None

    @classmethod
    def of(cls, cov: str | None, cluster: object = None, lags: int | None = None) -> "CovarianceChoice":
        implied = "cluster" if cluster is not None else "HAC" if lags is not None else "classical"
        known = {name.lower(): option for name, option in OPTIONS.items()}
        option = known.get(str(implied if cov is None else cov).lower())
        if option is None:
            raise ArgumentError(f"cov={cov!r} is not known. Use one of {', '.join(OPTIONS)}.")
        if option.needs_cluster and cluster is None:
            raise ArgumentError('cov="cluster" needs cluster=, a column name or a list of two.')
        if cluster is not None and not option.takes_cluster:
            raise ArgumentError(f"cluster= cannot be combined with cov={cov!r}. Leave one of them out.")
        if lags is not None and not option.takes_lags:
            raise ArgumentError('lags= belongs to cov="HAC" only. Leave it out, or choose that covariance.')
        return cls(
            option, _cluster_columns(cluster), None if lags is None else checked_count(lags, "lags", 0)
        )

    @property
    def groups(self) -> dict[str, object]:
        """The columns that the sample must carry."""
        return dict(zip(("cluster", "second cluster"), self.clusters, strict=False))

    def estimator(self, sample: Sample, absorber: Absorber | None = None) -> CovarianceEstimator:
        estimator = self.option.build(self, sample)
        return estimator.absorbing(absorber) if absorber else estimator


def _always(estimator: CovarianceEstimator, choice: CovarianceChoice, sample: Sample) -> CovarianceEstimator:
    return estimator


def _newey_west(choice: CovarianceChoice, sample: Sample) -> NeweyWest:
    panel = sample.panel
    if panel is None:
        return NeweyWest.of(sample.nobs, choice.lags)
    if panel.time is None:
        raise ArgumentError(
            "HAC with unit= is Driscoll-Kraay, which needs time= too. Name the periods, or use cluster=."
        )
    return (DatedNeweyWest if panel.unit is None else DriscollKraay).by(panel, choice.lags)


def _clustered(choice: CovarianceChoice, sample: Sample) -> Clustered:
    names = [
        column if isinstance(column, str) else str(getattr(column, "name", None) or "the given groups")
        for column in choice.clusters
    ]
    return Clustered.by(names, [sample.groups[role] for role in choice.groups])


def _leverage_adjusted(choice: CovarianceChoice, sample: Sample, is_jackknife: bool) -> LeverageAdjusted:
    plain = _clustered(choice, sample) if choice.clusters else None
    return LeverageAdjusted.of(plain, sample.nobs, sample.numeric.get("weights"), is_jackknife)


OPTIONS = {
    "classical": CovarianceOption(partial(_always, CLASSICAL)),
    "ml": CovarianceOption(partial(_always, MAXIMUM_LIKELIHOOD)),
    **{name: CovarianceOption(partial(_always, estimator)) for name, estimator in HETEROSKEDASTIC.items()},
    "HAC": CovarianceOption(_newey_west, takes_lags=True),
    "cluster": CovarianceOption(_clustered, takes_cluster=True, needs_cluster=True),
    "CR2": CovarianceOption(partial(_leverage_adjusted, is_jackknife=False), takes_cluster=True),
    "CR3": CovarianceOption(partial(_leverage_adjusted, is_jackknife=True), takes_cluster=True),
}


def _cluster_columns(cluster: object) -> tuple[object, ...]:
    if cluster is None:
        return ()
    if isinstance(cluster, pd.DataFrame):
        cluster = [column for _, column in cluster.items()]
    if not isinstance(cluster, list | tuple) or len(cluster) > LONGEST_LIST_OF_COLUMNS:
        return (cluster,)
    if not 1 <= len(cluster) <= 2:
        raise ArgumentError(
            f"cluster= takes one column or a list of two, not a list of {len(cluster)}. "
            "To give each row's group, pass an array or a Series."
        )
    return tuple(cluster)


# MERGED: Covariances of several equations together, which have no single n - k to correct by.


@dataclass(frozen=True)
class LargeSampleClustered(Clustered):
    """With the factor G / (G - 1) alone."""

    def meat(self, scores: Floats, df_resid: float, basis: Floats | None = None) -> Floats:
        return super().meat(scores, scores.shape[-2] - 1, basis)


def _large_sample_clustered(choice: CovarianceChoice, sample: Sample) -> LargeSampleClustered:
    usual = OPTIONS["cluster"].build(choice, sample)
    assert isinstance(usual, Clustered)
    return LargeSampleClustered(usual.name, usual.clusters)


_ROBUST = ("HC0", "HAC", "cluster")
LARGE_SAMPLE_OPTIONS = {
    **{name: OPTIONS[name] for name in ("classical", "ml", "HC0", "HAC")},
    "cluster": replace(OPTIONS["cluster"], build=_large_sample_clustered),
}


def large_sample_choice(
    cov: str | None, cluster: object, lags: int | None, subject: str, *, robust_only: bool = False
) -> CovarianceChoice:
    """The user's `cov`, `cluster` and `lags` for a `subject` such as "a system"."""
    allowed = _ROBUST if robust_only else LARGE_SAMPLE_OPTIONS
    if cov is not None and (wanted := str(cov).lower()) not in map(str.lower, allowed):
        problem = "is not known"
        if wanted in LARGE_SAMPLE_OPTIONS:
            problem = f"needs one likelihood for all the equations, which {subject} does not have"
        elif wanted in map(str.lower, OPTIONS):
            problem = f"corrects for the coefficients of one regression, and is not defined for {subject}"
        classical = "" if robust_only else '"classical", '
        raise ArgumentError(
            f'cov={cov!r} {problem}. Use {classical}"HC0", "HAC" or "cluster". In a small sample, add '
            "bootstrap=999 to the test."
        )
    choice = CovarianceChoice.of(cov, cluster, lags)
    name = next(name for name, option in OPTIONS.items() if option is choice.option)
    return replace(choice, option=LARGE_SAMPLE_OPTIONS[name])
