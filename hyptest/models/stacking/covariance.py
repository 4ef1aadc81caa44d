"""The covariance estimator of a stack, which keeps the dependence that its fits allow for."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from hyptest._phrases import listed
from hyptest.errors import ArgumentError, DataError
from hyptest.models.covariances.choice import CovarianceChoice
from hyptest.models.covariances.clustered import FEW_CLUSTERS
from hyptest.models.covariances.estimator import Sandwich
from hyptest.models.covariances.large_sample import large_sample_choice
from hyptest.models.data import Sample, build_sample
from hyptest.models.estimation import Estimation
from hyptest.models.notes import Notes, caveat
from hyptest.models.observations import Dependence
from hyptest.models.stacking.matching import MatchedRows
from hyptest.numerics.arrays import Integers, is_nested

# With this share of the rows spent on absorbed effects, uncorrected standard errors are 5% too small.
MANY_EFFECTS = 0.1


def stack_choice(
    matched: MatchedRows, cov: str | None, cluster: object, lags: int | None
) -> CovarianceChoice:
    """The user's; else that of the fits which allow for dependence; else each label is a cluster."""
    if cov is None and cluster is None and lags is None:
        cluster, lags = _inherited(matched)
        if cluster is None and lags is None:
            cluster = pd.Series(np.arange(len(matched.labels)), matched.labels, name="index label")
    return large_sample_choice(cov, cluster, lags, "a stack", robust_only=True)


def _inherited(matched: MatchedRows) -> tuple[list[str] | None, int | None]:
    dependent = {name: rows.dependence for name, rows in matched.fits.items() if rows.dependence.exists}
    if not dependent:
        return None, None
    if all(each.lags for each in dependent.values()):
        return None, max(each.lags or 0 for each in dependent.values())
    if all(each.clusters for each in dependent.values()):
        found = [
            [_columns_of(matched, name, codes) for codes in each.clusters] for name, each in dependent.items()
        ]
        if len({len(ways) for ways in found}) == 1:
            common = [set.intersection(*candidates) for candidates in zip(*found, strict=True)]
            if all(len(names) == 1 for names in common):
                return [names.pop() for names in common], None
    raise ArgumentError(
        f"The rows of {listed(list(dependent))} are correlated with each other (clusters, HAC or random "
        "effects), and the fits do not show one way to allow for that in the stack. Give stack cluster= or "
        "lags=."
    )


def _columns_of(matched: MatchedRows, fit: str, codes: Integers) -> set[str]:
    """The columns whose values are these clusters."""
    rows, found = matched.fits[fit], set()
    for name in filter(rows.has_whole, rows.columns):
        try:
            own = pd.factorize(rows.column(name))[0]
        except TypeError:  # Such as lists, which name no groups.
            continue
        if own.max() == codes.max() and own.min() >= 0 and is_nested(codes, own):
            found.add(name)
    return found


def joint_sandwich(
    fits: Mapping[str, Estimation], matched: MatchedRows, choice: CovarianceChoice
) -> tuple[Sandwich, Sample]:
    """With the sample of all the rows that it was built on."""
    choice = replace(choice, clusters=tuple(_clusters(matched, given) for given in choice.clusters))
    places = _unit_and_time(fits, matched) if choice.option.takes_lags else {}
    table = pd.DataFrame({"row": np.arange(len(matched.labels))}, index=matched.labels)
    sample = build_sample(table, groups=choice.groups, **places)
    estimator = choice.estimator(sample)
    assert isinstance(estimator, Sandwich)
    return estimator, sample


def _clusters(matched: MatchedRows, given: object) -> pd.Series:
    if isinstance(given, str):
        return _named_column(matched, given)
    if not (isinstance(given, pd.Series) and given.index.is_unique):
        raise ArgumentError(
            "For a stack, cluster= takes a column's name, or a Series with the index of the data and no "
            "repeated label."
        )
    return _complete(given.reindex(matched.labels))


def _named_column(matched: MatchedRows, name: str) -> pd.Series:
    if (values := matched.column(name)) is None:
        lacking = [fit for fit, rows in matched.fits.items() if not rows.has_whole(name)]
        raise DataError(
            f"No column `{name}` was kept with {listed(lacking)}. Check the name, or pass the column itself, "
            f"as in cluster=data[{name!r}]."
        )
    matched.require_agreement(name)
    return _complete(values)


def _complete(values: pd.Series) -> pd.Series:
    if (missing := values.isna()).any():
        raise DataError(
            f"The cluster is missing in {missing.sum():,} of the rows that the fits use, first at index "
            f"{missing.idxmax()}. Give each a cluster, or drop those rows and fit the models again."
        )
    return values


def _unit_and_time(fits: Mapping[str, Estimation], matched: MatchedRows) -> dict[str, pd.Series]:
    """HAC follows the fits' `time=`, or else the order of the rows."""
    panels = [fit.description.panel for fit in fits.values() if fit.description.panel]
    declared = {(panel.unit, panel.time) for panel in panels}
    if len(declared) > 1 or not (declared or matched.is_ordered):
        raise ArgumentError(
            "HAC needs one order in time for all the rows. Give each fit the same unit= and time=."
        )
    names = dict(zip(("unit", "time"), declared.pop(), strict=True)) if declared else {}
    for name in filter(None, names.values()):
        if matched.column(name) is None:
            raise ArgumentError("HAC in a stack needs each fit's unit= and time= to be names of columns.")
    return {role: _named_column(matched, name) for role, name in names.items() if name}


def covariance_doubts(fits: Mapping[str, Estimation], matched: MatchedRows, own: Dependence) -> Notes:
    """Where the stack's covariance, which allows for `own`, may be too small for one of the fits."""
    doubts = []
    for name, fit in fits.items():
        clusters = [codes[matched.places[name]] for codes in own.clusters]
        counts = [len(np.unique(codes)) for codes in clusters]
        if 1 in counts:
            raise DataError(f"All rows of {name} are in one cluster. Cluster by a column that varies in it.")
        if not _covers(replace(own, clusters=tuple(clusters)), matched.fits[name].dependence):
            fact = (
                f"{name} allows for correlation between rows (clusters, HAC or random effects) that the "
                "stack's covariance may leave out, so its standard errors may be too small."
            )
            doubts.append(caveat(fact, "Give stack the same cluster= or lags=, or coarser clusters."))
        size = len(matched.places[name])
        is_unclustered = min(counts, default=size) == size
        if is_unclustered and fit.description.fixed_effects and _spent(fit, size) > MANY_EFFECTS:
            fact = (
                f"{name} has few rows for each absorbed effect, and the stack's covariance does not "
                "correct for that, so its standard errors may be too small."
            )
            doubts.append(caveat(fact, "Give stack cluster=, with the unit of the effects."))
    return tuple(doubts)


def few_clusters_in_fits(matched: MatchedRows, own: Dependence) -> Notes:
    """Each fit's coefficients rest on its own clusters, however many the stack has."""
    notes = []
    for codes in own.clusters:
        for name, places in matched.places.items():
            if (count := len(np.unique(codes[places]))) < min(FEW_CLUSTERS, codes.max() + 1):
                notes.append(caveat(f"{name} has only {count} clusters, so tests tend to reject too often."))
    return tuple(notes)


def _spent(fit: Estimation, size: int) -> float:
    return 0.0 if fit.df_resid is None else 1 - fit.df_resid / size


def _covers(stack: Dependence, fit: Dependence) -> bool:
    if fit.clusters:
        return all(any(is_nested(own, outer) for outer in stack.clusters) for own in fit.clusters)
    return not fit.exists or (stack.lags or 0) >= (fit.lags or 1)
