"""Robust covariance estimators, written once on a model's scores and bread."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from hyptest.errors import ArgumentError, CovarianceError, DataError, warn
from hyptest.models.data import Sample
from hyptest.models.model import Model
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.covariance import Covariance

KINDS = ("classical", "ml", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster")
FEW_CLUSTERS = 30


@dataclass(frozen=True)
class Sandwich:
    kind: str
    clusters: tuple[Integers, ...] = ()
    lags: int = 0

    @property
    def cluster_counts(self) -> list[int]:
        return [int(codes.max()) + 1 for codes in self.clusters]

    def around(self, bread: Covariance, model: Model, theta: Floats, df_resid: float) -> Covariance:
        """bread @ meat @ bread, with the scores at theta."""
        scores = model.scores(theta) @ bread.root
        if bread.middle is not None:
            scores = scores @ bread.middle
        leverage = _leverage(model, theta, bread) if self.kind in ("HC2", "HC3") else None
        return Covariance(bread.root, self.meat(scores, df_resid, leverage))

    def meat(self, scores: Floats, df_resid: float, leverage: Floats | None = None) -> Floats:
        """For scores of shape (..., n, k), so that many samples can go through at once."""
        nobs = scores.shape[-2]
        if self.kind == "cluster":
            return self._clustered(scores) * (nobs - 1) / df_resid
        if self.kind == "HAC":
            return self._bartlett(scores)
        if leverage is not None:
            scores = scores / (1 - leverage[:, None]) ** (0.5 if self.kind == "HC2" else 1.0)
        return _cross(scores, scores) * (nobs / df_resid if self.kind == "HC1" else 1.0)

    def _bartlett(self, scores: Floats) -> Floats:
        """Newey and West (1987)."""
        meat = _cross(scores, scores)
        for lag in range(1, self.lags + 1):
            lagged = _cross(scores[..., lag:, :], scores[..., :-lag, :])
            meat += (1 - lag / (self.lags + 1)) * (lagged + lagged.swapaxes(-1, -2))
        return meat

    def _clustered(self, scores: Floats) -> Floats:
        """Two-way by inclusion and exclusion, each part with its own G / (G - 1)."""
        if len(self.clusters) == 1:
            return _between_groups(scores, self.clusters[0])
        first, second = self.clusters
        both = np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]
        return (
            _between_groups(scores, first) + _between_groups(scores, second) - _between_groups(scores, both)
        )


def _cross(left: Floats, right: Floats) -> Floats:
    return left.swapaxes(-1, -2) @ right


def _between_groups(scores: Floats, codes: Integers) -> Floats:
    from scipy.sparse import csc_array

    nobs, groups = len(codes), int(codes.max()) + 1
    membership = csc_array((np.ones(nobs), codes, np.arange(nobs + 1)), shape=(groups, nobs))
    rows_first = np.moveaxis(scores, -2, 0)
    sums = (membership @ rows_first.reshape(nobs, -1)).reshape(groups, *rows_first.shape[1:])
    sums = np.moveaxis(sums, 0, -2)
    return _cross(sums, sums) * groups / (groups - 1)


def _leverage(model: Model, theta: Floats, bread: Covariance) -> Floats:
    regressors = model.regressors(theta)
    if regressors is None:
        raise ArgumentError('HC2 and HC3 need leverages, which this model does not have. Use cov="HC1".')
    leverage: Floats = np.square(regressors @ bread.root).sum(axis=1)
    if alone := int(np.sum(leverage > 1 - 1e-10)):
        raise CovarianceError(
            f"HC2 and HC3 are undefined: {alone} of the rows have leverage 1, as when a row is alone in "
            'its category. Drop those rows, merge the categories, or use cov="HC1".'
        )
    return leverage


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
        if lags is not None and (isinstance(lags, bool) or not isinstance(lags, Integral) or lags < 0):
            raise ArgumentError(f"lags must be a whole number, 0 or more, not {lags!r}.")
        return cls(kind, _cluster_columns(cluster), lags)

    @property
    def groups(self) -> dict[str, object]:
        """The columns that the sample must carry."""
        return dict(zip(("cluster", "second cluster"), self.clusters, strict=False))

    def sandwich(self, sample: Sample) -> Sandwich | None:
        if self.kind in ("classical", "ml"):
            return None
        if self.kind == "HAC":
            lags = int(4 * (sample.nobs / 100) ** (2 / 9)) if self.lags is None else int(self.lags)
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
            return f"HAC, Bartlett kernel with {sandwich.lags} lag{'' if sandwich.lags == 1 else 's'}"
        if self.kind == "cluster":
            pairs = zip(self._cluster_names, sandwich.cluster_counts, strict=True)
            return "clustered by " + " and ".join(f"{name} ({count} clusters)" for name, count in pairs)
        return f"heteroskedasticity-robust ({self.kind})"

    def notes(self, sandwich: Sandwich | None, sample: Sample) -> tuple[str, ...]:
        if self.kind == "HAC":
            return report_gaps(sample, "The HAC covariance")
        if sandwich and sandwich.clusters and (fewest := min(sandwich.cluster_counts)) < FEW_CLUSTERS:
            return (f"With only {fewest} clusters, cluster-robust tests tend to reject too often.",)
        return ()


def _cluster_columns(cluster: object) -> tuple[object, ...]:
    if cluster is None:
        return ()
    if not isinstance(cluster, list | tuple):
        return (cluster,)
    if not 1 <= len(cluster) <= 2:
        raise ArgumentError(
            f"cluster= takes one column or a list of two, not a list of {len(cluster)}. "
            "To give each row's group, pass an array or a Series."
        )
    return tuple(cluster)


def report_gaps(sample: Sample, user: str) -> tuple[str, ...]:
    """Warn when rows that will be treated as consecutive are not."""
    if not sample.gaps:
        return ()
    note = (
        f"The series has {sample.gaps} gap{'s' if sample.gaps > 1 else ''} inside it. {user} treats the "
        "rows on either side of a gap as consecutive. Fill the gap, or use an unbroken stretch."
    )
    warn(note)
    return (note,)
