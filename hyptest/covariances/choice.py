"""The values of `cov=`, and how the user's `cov`, `cluster` and `lags` become an estimator."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from hyptest._arguments import checked_count
from hyptest.covariances.clustered import Clustered, LargeSampleClustered
from hyptest.covariances.dependence import Clusters, Periods
from hyptest.covariances.estimator import CLASSICAL, MAXIMUM_LIKELIHOOD, CovarianceEstimator
from hyptest.covariances.hac import HAC
from hyptest.covariances.heteroskedastic import HETEROSKEDASTIC
from hyptest.covariances.kernels import BARTLETT, Kernel
from hyptest.covariances.leverage_adjusted import LeverageAdjusted
from hyptest.data import Sample
from hyptest.data.absorption import Absorber
from hyptest.errors import ArgumentError, DataError

_MOST_LAGS = 1_000_000

# A longer list given as `cluster=` holds each observation's cluster, and not names of columns.
_LONGEST_LIST_OF_COLUMNS = 5

Builder = Callable[["CovarianceChoice", Sample], CovarianceEstimator]


@dataclass(frozen=True)
class CovarianceOption:
    """One value of `cov=`: how its estimator is built, and which other arguments it takes."""

    build: Builder
    build_for_system: Builder | None
    """What builds it for a system or a stack. None if it corrects for the coefficients of one regression."""
    takes_cluster: bool = False
    needs_cluster: bool = False
    takes_lags: bool = False


@dataclass(frozen=True)
class CovarianceChoice:
    """The user's `cov`, `cluster` and `lags`, checked against each other."""

    option: CovarianceOption
    clusters: tuple[object, ...] = ()
    """For each way of clustering, a column's name or its values."""
    lags: int | None = None

    @classmethod
    def of(cls, cov: str | None, cluster: object = None, lags: int | None = None) -> "CovarianceChoice":
        """Check a single equation's arguments. If `cov` is None, it is inferred from `cluster` or `lags`."""
        implied = "cluster" if cluster is not None else "HAC" if lags is not None else "classical"
        if (name := _option_name(implied if cov is None else cov)) is None:
            raise ArgumentError(f"cov={cov!r} is not known. Use one of {', '.join(OPTIONS)}.")
        option = OPTIONS[name]
        if option.needs_cluster and cluster is None:
            raise ArgumentError(f'cov="{name}" needs cluster=, a column name or a list of two.')
        if cluster is not None and not option.takes_cluster:
            raise ArgumentError(f"cluster= cannot be combined with cov={cov!r}. Leave one of them out.")
        if lags is not None and not option.takes_lags:
            takers = " or ".join(f'cov="{other}"' for other, each in OPTIONS.items() if each.takes_lags)
            raise ArgumentError(f"lags= belongs to {takers} only. Leave it out, or choose that covariance.")
        if lags is not None:
            lags = checked_count(lags, "lags", 0, _MOST_LAGS, "Take fewer, or count time in longer periods.")
        return cls(option, _cluster_columns(cluster), lags)

    @property
    def groups(self) -> dict[str, object]:
        """The cluster columns by their role, for `build_sample`."""
        return dict(zip(("cluster", "second cluster"), self.clusters, strict=False))

    @property
    def cluster_names(self) -> list[str]:
        """What output calls each way of clustering."""
        return [
            column if isinstance(column, str) else str(getattr(column, "name", None) or "the given groups")
            for column in self.clusters
        ]

    def clusters_in(self, sample: Sample) -> Clusters:
        """Return the dependence within the chosen clusters, of which each way must have at least two."""
        dependence = Clusters(tuple(sample.groups[role] for role in self.groups), tuple(self.cluster_names))
        for name, count in zip(self.cluster_names, dependence.cluster_counts, strict=True):
            if count < 2:
                raise DataError(f"All rows are in one cluster of {name}. Cluster by a column that varies.")
        return dependence

    def estimator(self, sample: Sample, absorber: Absorber | None = None) -> CovarianceEstimator:
        """Build the chosen estimator for this sample, and for any fixed effects that the model absorbs."""
        estimator = self.option.build(self, sample)
        return estimator.absorbing(absorber) if absorber else estimator


def large_sample_choice(
    cov: str | None, cluster: object, lags: int | None, subject: str, *, robust_only: bool = False
) -> CovarianceChoice:
    """Check the arguments of a fit of several equations, which has no single n - k to correct by.

    `subject` names the fit in errors, as in "a system".
    """
    if cov is not None and (problem := _problem_in_system(cov, subject, robust_only)):
        others = '"CR2" or "CR3" (with or without clusters), ' if robust_only else '"classical", '
        raise ArgumentError(
            f'cov={cov!r} {problem}. Use {others}"HC0", "HAC" or "cluster". In a small sample, add '
            "bootstrap=999 to the test."
        )
    choice = CovarianceChoice.of(cov, cluster, lags)
    assert choice.option.build_for_system is not None
    return replace(choice, option=replace(choice.option, build=choice.option.build_for_system))


def _problem_in_system(cov: str, subject: str, robust_only: bool) -> str | None:
    """Return why several equations cannot have this covariance, or None if they can."""
    if (name := _option_name(cov)) is None:
        return "is not known"
    if OPTIONS[name].build_for_system is None:
        return f"corrects for the coefficients of one regression, and is not defined for {subject}"
    if robust_only and name in ("classical", "ml"):
        return f"needs one likelihood for all the equations, which {subject} does not have"
    return None


def _option_name(cov: object) -> str | None:
    """Return the key of `OPTIONS` that matches in any case, or None."""
    return next((name for name in OPTIONS if name.lower() == str(cov).lower()), None)


def _cluster_columns(cluster: object) -> tuple[object, ...]:
    """Return the user's `cluster=` as one item for each way of clustering."""
    if cluster is None:
        return ()
    if isinstance(cluster, pd.DataFrame):
        cluster = [column for _, column in cluster.items()]
    if not isinstance(cluster, list | tuple) or len(cluster) > _LONGEST_LIST_OF_COLUMNS:
        return (cluster,)
    if not 1 <= len(cluster) <= 2:
        raise ArgumentError(
            f"cluster= takes one column or a list of two, not a list of {len(cluster)}. "
            "To give each row's group, pass an array or a Series."
        )
    return tuple(cluster)


def hac_option(kernel: Kernel) -> CovarianceOption:
    """Return the option for the HAC covariance with this kernel."""
    build = partial(_hac, kernel)
    return CovarianceOption(build, build, takes_lags=True)


def _fixed_option(estimator: CovarianceEstimator, suits_system: bool) -> CovarianceOption:
    """Return the option for an estimator that is the same in every sample."""
    build = partial(_always, estimator)
    return CovarianceOption(build, build if suits_system else None)


def _always(estimator: CovarianceEstimator, choice: CovarianceChoice, sample: Sample) -> CovarianceEstimator:
    """Return `estimator` whatever the choice and the sample. With it bound, this is a `Builder`."""
    return estimator


def _hac(kernel: Kernel, choice: CovarianceChoice, sample: Sample) -> HAC:
    return HAC.over(Periods.of(sample, kernel, choice.lags))


def _clustered(choice: CovarianceChoice, sample: Sample, kind: type[Clustered] = Clustered) -> Clustered:
    return kind.by(choice.cluster_names, choice.clusters_in(sample))


def _leverage_adjusted(choice: CovarianceChoice, sample: Sample, is_jackknife: bool) -> LeverageAdjusted:
    """Build CR2, or CR3 if `is_jackknife`. Without clusters, each observation is its own."""
    plain = _clustered(choice, sample) if choice.clusters else HETEROSKEDASTIC["HC1"]
    return LeverageAdjusted.of(plain, sample.nobs, sample.numeric.get("weights"), is_jackknife)


OPTIONS = {
    "classical": _fixed_option(CLASSICAL, suits_system=True),
    "ml": _fixed_option(MAXIMUM_LIKELIHOOD, suits_system=True),
    **{name: _fixed_option(each, suits_system=name == "HC0") for name, each in HETEROSKEDASTIC.items()},
    "HAC": hac_option(BARTLETT),
    "cluster": CovarianceOption(
        _clustered, partial(_clustered, kind=LargeSampleClustered), takes_cluster=True, needs_cluster=True
    ),
    "CR2": CovarianceOption(partial(_leverage_adjusted, is_jackknife=False), None, takes_cluster=True),
    "CR3": CovarianceOption(partial(_leverage_adjusted, is_jackknife=True), None, takes_cluster=True),
}
