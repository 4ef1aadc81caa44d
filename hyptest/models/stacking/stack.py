"""Seemingly unrelated estimation: one sandwich around the influence functions of several fits."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg

from hyptest._phrases import listed
from hyptest.covariances.choice import CovarianceChoice, hac_option, large_sample_choice
from hyptest.covariances.dependence import (
    FEW_CLUSTERS,
    INDEPENDENT,
    Clusters,
    Dependence,
    allows_for,
    group_count,
)
from hyptest.covariances.estimator import CovarianceName, Sandwich
from hyptest.data import Columns, Sample, build_sample
from hyptest.errors import ArgumentError, DataError, warn
from hyptest.language.namespace import joint_namespace
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.ols import LinearModel
from hyptest.models.estimators.random_effects import ErrorComponentsModel
from hyptest.models.influence import JointInfluence
from hyptest.models.observations import Observations
from hyptest.models.stacking.matching import MatchedObservations
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Floats, Integers, is_nested
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import Polyhedron

# Influence below this share of a fit's own standard error is rounding error, as in a cell of one row.
NO_INFLUENCE = 1e-9


def stacked_estimation(
    fits: Mapping[str, Estimation], cov: str | None, cluster: object, lags: int | None
) -> Estimation:
    parts = {name: _rows_and_influence(name, fit) for name, fit in fits.items()}
    matched = MatchedObservations({name: rows for name, (rows, _) in parts.items()})
    doubts = matched.doubts()
    estimator, sample = joint_sandwich(fits, matched, stack_choice(matched, cov, cluster, lags))
    if estimator.cluster_counts == (sample.nobs,):
        estimator = replace(estimator, name=CovarianceName("heteroskedasticity-robust"))
    dependence = estimator.dependence.simplified()
    doubts += covariance_doubts(fits, matched, dependence)
    for doubt in doubts:
        warn(doubt.for_author)

    blocks = [np.zeros((sample.nobs, len(fit.theta))) for fit in fits.values()]
    for block, (name, (_, values)) in zip(blocks, parts.items(), strict=True):
        block[matched.places[name]] = values
    influence = JointInfluence.orthonormal(np.hstack(blocks))
    notes = (matched.note(), *doubts, *estimator.notes(sample), *few_clusters_in_fits(matched, dependence))
    return Estimation(
        joint_namespace({name: fit.namespace for name, fit in fits.items()}, "fits"),
        np.concatenate([fit.theta for fit in fits.values()]),
        Covariance(influence.loadings, estimator.meat(influence.scores, sample.nobs)),
        estimator,
        replace(_description(fits, notes), panel=sample.panel),
        nobs=sample.nobs,
        maintained=_linear_equalities(fits),
        observations=_joint_observations(matched, dependence),
        influence=influence,
    )


def _rows_and_influence(name: str, fit: Estimation) -> tuple[Observations, Floats]:
    rows = observations_of(fit)
    if rows is None or (influence := fit.row_influence()) is None:
        raise ArgumentError(
            f"{name} cannot be stacked: that needs one score for each observation, which this fit "
            f"({fit.description.method}) does not give. Fit the model with hyptest's ols, iv, glm, nls, "
            "system or mle."
        )
    values = influence.values
    values[:, np.linalg.norm(values, axis=0) < NO_INFLUENCE * fit.covariance.std_errors()] = 0.0
    return rows, values


def _joint_observations(matched: MatchedObservations, dependence: Dependence) -> Observations:
    """So that a stack can be stacked in its turn."""
    names = dict.fromkeys(name for rows in matched.fits.values() for name in rows.columns)
    columns = {name: values for name in names if (values := matched.column(name)) is not None}
    count = len(matched.labels)
    if dependence.clusters:
        ways = tuple(codes for codes in dependence.clusters if group_count(codes) < count)
        dependence = Clusters(ways) if ways else INDEPENDENT
    return Observations(matched.labels, np.arange(count), dependence, columns)


def _linear_equalities(fits: Mapping[str, Estimation]) -> Constraints | None:
    """Those of restricted fits, so that a test drops the restrictions that they make redundant."""
    imposed = [fit.maintained or Constraints.none(len(fit.theta)) for fit in fits.values()]
    own = [each.linear.select(each.linear_rows) for each in imposed]
    if not len(bounds := np.concatenate([each.bounds for each in own])):
        return None
    rows = linalg.block_diag(*(each.rows for each in own))
    return Constraints(Polyhedron(rows, bounds, np.ones(len(bounds), dtype=bool)))


def _description(fits: Mapping[str, Estimation], notes: Notes) -> Description:
    each = {name: fit.description for name, fit in fits.items()}
    methods = list(dict.fromkeys(one.method for one in each.values()))
    absorbed = [one.fixed_effects for one in each.values()]
    shared = tuple(effect for effect in absorbed[0] if all(effect in own for own in absorbed))
    facts = []
    if len(methods) > 1:
        facts.append(f"The fits are {'; '.join(f'{name}, {one.method}' for name, one in each.items())}.")
    for name, one in each.items():
        if others := [effect for effect in one.fixed_effects if effect not in shared]:
            facts.append(f"{name} has fixed effects for {listed(others)}.")
    return Description(
        f"stacked {listed(methods)}",
        ", ".join(dict.fromkeys(one.response for one in each.values() if one.response)),
        notes=(*notes, *map(Note, facts), *_inherited_notes(each, notes)),
        fixed_effects=shared,
        wald_only="a stack has no joint likelihood",
        is_constrained=any(one.is_constrained for one in each.values()),
    )


def _inherited_notes(descriptions: Mapping[str, Description], own: Notes) -> list[Note]:
    """Each says which fits it is about."""
    owners: dict[Note, list[str]] = {}
    for name, description in descriptions.items():
        for note in description.notes:
            owners.setdefault(note, []).append(name)
    leads = {note: f"In {listed(names)}: " for note, names in owners.items() if note not in own}
    return [
        replace(note, text=lead + note.text, with_advice=lead + note.for_author)
        for note, lead in leads.items()
    ]


# MERGED: The covariance estimator of a stack, which keeps the dependence that its fits allow for.

# With this share of the rows spent on absorbed effects, uncorrected standard errors are 5% too small.
MANY_EFFECTS = 0.1


def stack_choice(
    matched: MatchedObservations, cov: str | None, cluster: object, lags: int | None
) -> CovarianceChoice:
    """Return the user's choice of covariance, or else one with the dependence that the fits allow for.

    If they allow for none, each index label is a cluster.
    """
    if cov is not None or cluster is not None or lags is not None:
        return _robust_choice(cov, cluster, lags)
    dependent = {
        name: fit.dependence for name, fit in matched.fits.items() if not fit.dependence.is_independent
    }
    if not dependent:
        labels = pd.Series(np.arange(len(matched.labels)), matched.labels, name="index label")
        return _robust_choice(None, labels, None)
    serial = [each.periods for each in dependent.values() if each.periods]
    if len(serial) == len(dependent) and all(each.kernel == serial[0].kernel for each in serial):
        return CovarianceChoice(hac_option(serial[0].kernel), lags=max(each.lags for each in serial))
    if columns := _shared_cluster_columns(matched, dependent):
        return _robust_choice(None, columns, None)
    raise ArgumentError(
        f"The rows of {listed(list(dependent))} are correlated with each other (clusters, HAC or random "
        "effects), and the fits do not show one way to allow for that in the stack. Give stack cluster= or "
        "lags=."
    )


def _robust_choice(cov: str | None, cluster: object, lags: int | None) -> CovarianceChoice:
    return large_sample_choice(cov, cluster, lags, "a stack", robust_only=True)


def _shared_cluster_columns(matched: MatchedObservations, dependent: Mapping[str, Dependence]) -> list[str]:
    """Return the columns by which all these fits are clustered, or none unless each way has exactly one."""
    found = [
        [_columns_of(matched, name, codes) for codes in each.clusters] for name, each in dependent.items()
    ]
    if len({len(ways) for ways in found}) > 1:
        return []
    common = [set.intersection(*candidates) for candidates in zip(*found, strict=True)]
    return [names.pop() for names in common] if all(len(names) == 1 for names in common) else []


def _columns_of(matched: MatchedObservations, fit: str, codes: Integers) -> set[str]:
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
    fits: Mapping[str, Estimation], matched: MatchedObservations, choice: CovarianceChoice
) -> tuple[Sandwich, Sample]:
    """With the sample of all the rows that it was built on."""
    choice = replace(choice, clusters=tuple(_clusters(matched, given) for given in choice.clusters))
    places = _unit_and_time(fits, matched) if choice.option.takes_lags else {}
    table = pd.DataFrame({"row": np.arange(len(matched.labels))}, index=matched.labels)
    sample = build_sample(table, groups=choice.groups, **places)
    sandwich = choice.estimator(sample).sandwich
    assert sandwich is not None
    return sandwich, sample


def _clusters(matched: MatchedObservations, given: object) -> pd.Series:
    if isinstance(given, str):
        return _named_column(matched, given)
    if not (isinstance(given, pd.Series) and given.index.is_unique):
        raise ArgumentError(
            "For a stack, cluster= takes a column's name, or a Series with the index of the data and no "
            "repeated label."
        )
    return _complete(given.reindex(matched.labels))


def _named_column(matched: MatchedObservations, name: str) -> pd.Series:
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


def _unit_and_time(fits: Mapping[str, Estimation], matched: MatchedObservations) -> dict[str, pd.Series]:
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


def covariance_doubts(fits: Mapping[str, Estimation], matched: MatchedObservations, own: Dependence) -> Notes:
    """Where the stack's covariance, which allows for `own`, may be too small for one of the fits."""
    doubts = []
    for name, fit in fits.items():
        clusters = [codes[matched.places[name]] for codes in own.clusters]
        counts = [len(np.unique(codes)) for codes in clusters]
        if 1 in counts:
            raise DataError(f"All rows of {name} are in one cluster. Cluster by a column that varies in it.")
        if not allows_for(Clusters(tuple(clusters)) if clusters else own, matched.fits[name].dependence):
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


def few_clusters_in_fits(matched: MatchedObservations, own: Dependence) -> Notes:
    """Each fit's coefficients rest on its own clusters, however many the stack has."""
    notes = []
    for codes in own.clusters:
        for name, places in matched.places.items():
            if (count := len(np.unique(codes[places]))) < min(FEW_CLUSTERS, codes.max() + 1):
                notes.append(caveat(f"{name} has only {count} clusters, so tests tend to reject too often."))
    return tuple(notes)


def _spent(fit: Estimation, size: int) -> float:
    return 0.0 if fit.df_resid is None else 1 - fit.df_resid / size


# MERGED: The rows behind a fit, with what its model says about them.


def observations_of(estimation: Estimation) -> Observations | None:
    """None where they are unknown, or whitening by a full matrix has mixed them."""
    rows, model = estimation.observations, estimation.model
    if rows is None or (isinstance(model, LinearModel) and model.known_variance and model.row_scale is None):
        return None
    if isinstance(model, ErrorComponentsModel):
        rows = replace(rows, dependence=Clusters((model.panel.units,)))
    refit = (estimation.unmaintained or estimation).refit
    return rows.with_columns(refit.source) if refit and isinstance(refit.source, Columns) else rows
