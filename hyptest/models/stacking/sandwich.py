"""The covariance estimator of a stack: the user's choice, or one that allows for every fit's dependence."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from hyptest._phrases import listed
from hyptest.covariances.choice import CovarianceChoice, hac_option, large_sample_choice
from hyptest.covariances.dependence import Dependence
from hyptest.covariances.estimator import CovarianceName, Sandwich
from hyptest.covariances.leverage_adjusted import LeverageAdjusted
from hyptest.data import Sample, build_sample
from hyptest.data.columns import cell_names, cells_of
from hyptest.errors import ArgumentError, DataError
from hyptest.models.estimation import Estimation
from hyptest.models.stacking.matching import MatchedObservations
from hyptest.notes import Notes, caveat
from hyptest.numerics.arrays import Integers, is_nested


def joint_sandwich(
    fits: Mapping[str, Estimation],
    matched: MatchedObservations,
    cov: str | None,
    cluster: object,
    lags: int | None,
) -> tuple[Sandwich, Sample]:
    """Return the covariance estimator on all the fits' observations, with the sample of those."""
    adjustment = str(cov).upper() if str(cov).upper() in ("CR2", "CR3") else None
    if adjustment:
        CovarianceChoice.of(cov, cluster, lags)
        cov = None
    if cov is None and cluster is None and lags is None:
        sandwich, sample = _inherited(fits, matched)
    else:
        sandwich, sample = _built(fits, matched, _robust_choice(cov, cluster, lags))
    if sandwich.cluster_counts == (sample.nobs,):
        label = "heteroskedasticity-robust" + (f" ({adjustment})" if adjustment else "")
        name: CovarianceName | None = CovarianceName(label)
    else:
        name = None
    if adjustment:
        if sandwich.dependence.periods:
            raise ArgumentError(
                f'cov="{adjustment}" is for clusters, and these fits allow for correlation over time. Leave '
                "cov= out: a test's verdict checks for a small sample."
            )
        sandwich = LeverageAdjusted.of(sandwich, sample.nobs, None, is_jackknife=adjustment == "CR3")
    return replace(sandwich, name=name or sandwich.name), sample


def dependence_doubts(matched: MatchedObservations, own: Dependence) -> Notes:
    """Return a warning for each fit that allows for correlation which the stack's dependence leaves out."""
    for name, places in matched.places.items():
        if own.clusters and 1 in own.at(places).cluster_counts:
            raise DataError(f"All rows of {name} are in one cluster. Cluster by a column that varies in it.")
    doubts = []
    for name in _left_out(matched, own):
        fact = (
            f"{name} allows for correlation between observations (clusters, HAC or random effects) that the "
            "stack's covariance may leave out, so its standard errors may be too small."
        )
        theirs = matched.fits[name].dependence
        advice = (
            "Give stack the same cluster= or lags=, or larger clusters."
            if theirs.clusters or theirs.periods
            else "The fit does not record its clusters or lags, so check that those of the stack cover them."
        )
        doubts.append(caveat(fact, advice))
    return tuple(doubts)


def _left_out(matched: MatchedObservations, own: Dependence) -> list[str]:
    """Return the names of the fits whose dependence the stack's does not allow for."""
    return [
        name
        for name, fit in matched.fits.items()
        if not own.at(matched.places[name]).allows_for(fit.dependence)
    ]


def _inherited(fits: Mapping[str, Estimation], matched: MatchedObservations) -> tuple[Sandwich, Sample]:
    """Return the first of `_candidates` that allows for every fit's dependence, with the stack's sample.

    If the fits have no dependence, each index label is a cluster.
    """
    stated = {name: _stated_dependence(fit, matched.fits[name].dependence) for name, fit in fits.items()}
    dependent = {name: each for name, each in stated.items() if not each.is_independent}
    for choice in _candidates(matched, dependent):
        sandwich, sample = _built(fits, matched, choice)
        if not _left_out(matched, sandwich.dependence):
            return sandwich, sample
    if all(fit.dependence.is_independent for fit in matched.fits.values()):
        return _by_label(fits, matched)
    raise ArgumentError(
        f"The observations of {listed(list(dependent))} are correlated with each other (clusters, HAC or "
        "random effects), and no one choice of clusters or lags suits all the fits. Give stack cluster= or "
        "lags=."
    )


def _by_label(fits: Mapping[str, Estimation], matched: MatchedObservations) -> tuple[Sandwich, Sample]:
    """Return the estimator in which each index label is a cluster."""
    labels = pd.Series(np.arange(len(matched.labels)), matched.labels, name="index label")
    return _built(fits, matched, _robust_choice(None, labels, None))


def _stated_dependence(fit: Estimation, dependence: Dependence) -> Dependence:
    """Return a fit's dependence, counting named clusters of one observation, which may span several fits."""
    own = fit.covariance_estimator.dependence
    return own if dependence.is_independent and own.has_named_clusters else dependence


def _candidates(
    matched: MatchedObservations, dependent: Mapping[str, Dependence]
) -> Iterator[CovarianceChoice]:
    """Yield each choice of covariance that extends some fit's dependence to all the observations."""
    serial = [each.periods for each in dependent.values() if each.periods]
    if serial and all(each.kernel == serial[0].kernel for each in serial):
        yield CovarianceChoice(hac_option(serial[0].kernel), lags=max(each.lags for each in serial))
    for fit, each in dependent.items():
        ways = [_extended(matched, fit, *way) for way in zip(each.clusters, each.cluster_names, strict=True)]
        if ways and all(way is not None for way in ways):
            yield _robust_choice(None, ways, None)


def _extended(matched: MatchedObservations, fit: str, codes: Integers, name: str) -> str | pd.Series | None:
    """Return a column, or its name, that extends one fit's cluster `codes` to the whole stack, or None.

    It is the column `name`, or else one that groups the fit's observations in the same way.
    """
    observations, places = matched.fits[fit], matched.places[fit]
    kept = list(filter(observations.has_whole, observations.columns))

    def groups_alike(columns: tuple[str, ...]) -> bool:
        try:
            own = pd.factorize(cells_of(list(map(observations.column, columns))))[0]
        except TypeError:  # Such as lists, which name no groups.
            return False
        return bool(own.max() == codes.max() and own.min() >= 0 and is_nested(codes, own))

    if set(named := cell_names(name, kept)) <= set(kept) and groups_alike(named):
        found = [name]
    else:  # Any column of distinct values would match clusters of one observation.
        found = [column for column in kept if codes.max() + 1 < len(codes) and groups_alike((column,))]
    if len(places) == len(matched.labels):
        return pd.Series(codes, matched.labels[places], name=found[0] if len(found) == 1 else name)
    if len(found) > 1:  # Columns that are alike in this fit serve only if they are alike in all.
        columns = [values for column in found if (values := matched.column(column)) is not None]
        if len({pd.factorize(values)[0].tobytes() for values in columns}) != 1:
            return None
        return str(columns[0].name)
    return found[0] if found else None


def _robust_choice(cov: str | None, cluster: object, lags: int | None) -> CovarianceChoice:
    """Return the choice of a covariance that has no correction for degrees of freedom."""
    return large_sample_choice(cov, cluster, lags, "a stack", robust_only=True)


def _built(
    fits: Mapping[str, Estimation], matched: MatchedObservations, choice: CovarianceChoice
) -> tuple[Sandwich, Sample]:
    """Build the chosen covariance estimator on all the fits' observations, and return it with its sample."""
    choice = replace(choice, clusters=tuple(_clusters(matched, given) for given in choice.clusters))
    places = _unit_and_time(fits, matched) if choice.option.takes_lags else {}
    table = pd.DataFrame({"row": np.arange(len(matched.labels))}, index=matched.labels)
    sample = build_sample(table, groups=choice.groups, **places)
    sandwich = choice.estimator(sample).sandwich
    assert sandwich is not None
    return sandwich, sample


def _clusters(matched: MatchedObservations, given: object) -> pd.Series:
    """Return each observation's cluster, given a column's name, cells such as "a:b", or a Series."""
    if isinstance(given, str):
        known = {name for fit in matched.fits.values() for name in fit.columns}
        return cells_of([_named_column(matched, name) for name in cell_names(given, known)]).rename(given)
    if not (isinstance(given, pd.Series) and given.index.is_unique):
        raise ArgumentError(
            "For a stack, cluster= takes a column's name, or a Series with the index of the data and no "
            "repeated label."
        )
    return _without_missing(given.reindex(matched.labels))


def _named_column(matched: MatchedObservations, name: str) -> pd.Series:
    """Return a column's value for every observation of the stack, once the fits are seen to agree on it."""
    if (values := matched.column(name)) is None:
        lacking = [fit for fit, observations in matched.fits.items() if not observations.has_whole(name)]
        raise DataError(
            f"No column `{name}` was kept with {listed(lacking)}. Check the name, or pass the column itself, "
            f"as in cluster=data[{name!r}]."
        )
    matched.require_agreement(name)
    return _without_missing(values)


def _without_missing(values: pd.Series) -> pd.Series:
    """Return these clusters, or raise an error if one is missing."""
    if (missing := values.isna()).any():
        raise DataError(
            f"The cluster is missing in {missing.sum():,} of the rows that the fits use, first at index "
            f"{missing.idxmax()}. Give each a cluster, or drop those rows and fit the models again."
        )
    return values


def _unit_and_time(fits: Mapping[str, Estimation], matched: MatchedObservations) -> dict[str, pd.Series]:
    """Return the `unit=` and `time=` columns that the fits declare. With none, HAC uses the data's order."""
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
