"""The user's choice of covariance: checked, described, and turned into a sandwich."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from hyptest._arguments import checked_count
from hyptest._phrases import counted
from hyptest.errors import ArgumentError, DataError, warn
from hyptest.models.data import Sample
from hyptest.models.data.rows import describe_rows
from hyptest.models.data.timeline import gap_ends, is_disordered
from hyptest.models.notes import Notes, advising
from hyptest.models.sandwich import Sandwich

KINDS = ("classical", "ml", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster")
FEW_CLUSTERS = 30


@dataclass(frozen=True)
class CovarianceChoice:
    """The user's `cov`, `cluster` and `lags`, checked against each other."""

    kind: str
    clusters: tuple[object, ...] = ()
    lags: int | None = None

    @classmethod
    def of(cls, cov: str | None, cluster: object = None, lags: int | None = None) -> "CovarianceChoice":
        implied = "cluster" if cluster is not None else "HAC" if lags is not None else "classical"
        known = {kind.lower(): kind for kind in KINDS}
        kind = implied if cov is None else known.get(str(cov).lower())
        if kind is None:
            raise ArgumentError(f"cov={cov!r} is not known. Use one of {', '.join(KINDS)}.")
        if (kind == "cluster") != (cluster is not None):
            raise ArgumentError(
                'cov="cluster" needs cluster=, a column name or a list of two.'
                if cluster is None
                else f"cluster= cannot be combined with cov={cov!r}. Leave one of them out."
            )
        if lags is not None and kind != "HAC":
            raise ArgumentError('lags= belongs to cov="HAC" only. Leave it out, or choose that covariance.')
        return cls(kind, _cluster_columns(cluster), None if lags is None else checked_count(lags, "lags", 0))

    @property
    def groups(self) -> dict[str, object]:
        """The columns that the sample must carry."""
        return dict(zip(("cluster", "second cluster"), self.clusters, strict=False))

    def sandwich(self, sample: Sample) -> Sandwich | None:
        if self.kind in ("classical", "ml"):
            return None
        if self.kind == "HAC":
            lags = int(4 * (sample.nobs / 100) ** (2 / 9)) if self.lags is None else self.lags
            if lags >= sample.nobs:
                raise ArgumentError(f"lags={lags} must be below the number of rows, {sample.nobs}.")
            return Sandwich("HAC", lags=lags)
        sandwich = Sandwich(self.kind, tuple(sample.groups[role] for role in self.groups))
        for name, count in zip(self._cluster_names, sandwich.cluster_counts, strict=True):
            if count < 2:
                raise DataError(f"All rows are in one cluster of {name}. Cluster by a column that varies.")
        return sandwich

    @property
    def _cluster_names(self) -> list[str]:
        return [
            column if isinstance(column, str) else str(getattr(column, "name", None) or "the given groups")
            for column in self.clusters
        ]

    def describe(self, sandwich: Sandwich | None) -> str:
        if sandwich is None:
            return "maximum likelihood" if self.kind == "ml" else "classical"
        if self.kind == "HAC":
            return f"HAC, Bartlett kernel with {counted(sandwich.lags, 'lag')}"
        if self.kind == "cluster":
            pairs = zip(self._cluster_names, sandwich.cluster_counts, strict=True)
            return "clustered by " + " and ".join(f"{name} ({count} clusters)" for name, count in pairs)
        return f"heteroskedasticity-robust ({self.kind})"

    def notes(self, sandwich: Sandwich | None, sample: Sample) -> Notes:
        if self.kind == "HAC":
            return report_gaps(sample, "The HAC covariance")
        return few_clusters_notes(sandwich.cluster_counts if sandwich else ())


def few_clusters_notes(counts: Sequence[int]) -> tuple[str, ...]:
    if (fewest := min(counts, default=FEW_CLUSTERS)) >= FEW_CLUSTERS:
        return ()
    return (f"With only {fewest} clusters, cluster-robust tests tend to reject too often.",)


def _cluster_columns(cluster: object) -> tuple[object, ...]:
    if cluster is None:
        return ()
    if isinstance(cluster, pd.DataFrame):
        cluster = [column for _, column in cluster.items()]
    # A long list holds each row's group.
    if not isinstance(cluster, list | tuple) or len(cluster) > 5:
        return (cluster,)
    if not 1 <= len(cluster) <= 2:
        raise ArgumentError(
            f"cluster= takes one column or a list of two, not a list of {len(cluster)}. "
            "To give each row's group, pass an array or a Series."
        )
    return tuple(cluster)


def report_gaps(sample: Sample, user: str) -> Notes:
    """Warn when rows that will be treated as consecutive are not."""
    if is_disordered(sample.source.index):
        note = advising(
            f"The dates in the index repeat or are out of order. {user} treats the rows as one series, in "
            "the order given.",
            "Sort them by date, and use one series at a time.",
        )
    elif len(gaps := gap_ends(sample.source.index, sample.rows)):
        note = advising(
            f"The series has {counted(len(gaps), 'gap')} inside it, before "
            f"{describe_rows(sample.source.index, gaps)}. {user} treats the rows on either side of a gap as "
            "consecutive.",
            "Fill the gap, or use an unbroken stretch.",
        )
    else:
        return ()
    warn(note.for_author)
    return (note,)
