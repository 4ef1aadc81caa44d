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
    group_count,
)
from hyptest.covariances.estimator import CovarianceName, Sandwich
from hyptest.data import Columns, Sample, build_sample
from hyptest.errors import ArgumentError, DataError, warn
from hyptest.language.namespace import joint_namespace
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.influence import JointInfluence
from hyptest.models.observations import Observations
from hyptest.models.stacking.matching import MatchedObservations
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Floats, Integers, is_nested
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import Polyhedron

# Influence below this share of a fit's standard error is rounding error, as in a cell of one observation.
NO_INFLUENCE = 1e-9


def stacked_estimation(
    fits: Mapping[str, Estimation], cov: str | None, cluster: object, lags: int | None
) -> Estimation:
    """Return one fit with the parameters of all these, named `fit.term`, and their joint robust covariance.

    With psi_i for observation i's influence on all the estimates, which is 0 for a fit that does not use it,
    the covariance is the sum of w_ij psi_i psi_j'. The weights w are those of the clusters or of the HAC
    kernel.
    """
    parts = {name: _observations_and_influence(name, fit) for name, fit in fits.items()}
    matched = MatchedObservations({name: kept for name, (kept, _) in parts.items()})
    doubts = matched.doubts()
    estimator, sample = _joint_sandwich(fits, matched, _stack_choice(matched, cov, cluster, lags))
    if estimator.cluster_counts == (sample.nobs,):
        estimator = replace(estimator, name=CovarianceName("heteroskedasticity-robust"))
    dependence = estimator.dependence.simplified()
    doubts += _covariance_doubts(fits, matched, dependence)
    for doubt in doubts:
        warn(doubt.for_author)

    blocks = [np.zeros((sample.nobs, len(fit.theta))) for fit in fits.values()]
    for block, (name, (_, values)) in zip(blocks, parts.items(), strict=True):
        block[matched.places[name]] = values
    influence = JointInfluence.orthonormal(np.hstack(blocks))
    notes = (matched.note(), *doubts, *estimator.notes(sample), *_few_clusters_in_fits(matched, dependence))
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


def _observations_and_influence(name: str, fit: Estimation) -> tuple[Observations, Floats]:
    """Return a fit's observations and each one's influence on its estimates, or refuse to stack it."""
    observations = observations_of(fit)
    if observations is None or (influence := fit.row_influence()) is None:
        raise ArgumentError(
            f"{name} cannot be stacked: that needs one score for each observation, which this fit "
            f"({fit.description.method}) does not give. Fit the model with hyptest's ols, iv, glm, nls, "
            "system or mle."
        )
    values = influence.values
    values[:, np.linalg.norm(values, axis=0) < NO_INFLUENCE * fit.covariance.std_errors()] = 0.0
    return observations, values


def _joint_observations(matched: MatchedObservations, dependence: Dependence) -> Observations:
    """Return the record of all the fits' observations, so that a stack can be stacked in its turn."""
    names = dict.fromkeys(name for observations in matched.fits.values() for name in observations.columns)
    columns = {name: values for name in names if (values := matched.column(name)) is not None}
    count = len(matched.labels)
    if dependence.clusters:
        ways = tuple(codes for codes in dependence.clusters if group_count(codes) < count)
        dependence = Clusters(ways) if ways else INDEPENDENT
    return Observations(matched.labels, np.arange(count), dependence, columns)


def _linear_equalities(fits: Mapping[str, Estimation]) -> Constraints | None:
    """Return the linear equalities of the restricted fits, so that a test can drop what they make
    redundant.
    """
    imposed = [fit.maintained or Constraints.none(len(fit.theta)) for fit in fits.values()]
    own = [each.linear.select(each.linear_rows) for each in imposed]
    if not len(bounds := np.concatenate([each.bounds for each in own])):
        return None
    rows = linalg.block_diag(*(each.rows for each in own))
    return Constraints(Polyhedron(rows, bounds, np.ones(len(bounds), dtype=bool)))


def _description(fits: Mapping[str, Estimation], notes: Notes) -> Description:
    """Describe the stack: its methods, responses and shared fixed effects, with these notes and the fits'
    own.
    """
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
    """Return the fits' notes that the stack does not already have, each led by the names of its fits."""
    owners: dict[Note, list[str]] = {}
    for name, description in descriptions.items():
        for note in description.notes:
            owners.setdefault(note, []).append(name)
    leads = {note: f"In {listed(names)}: " for note, names in owners.items() if note not in own}
    return [
        replace(note, text=lead + note.text, with_advice=lead + note.for_author)
        for note, lead in leads.items()
    ]


# With this share of the observations spent on absorbed effects, standard errors are 5% too small.
MANY_EFFECTS = 0.1


def _stack_choice(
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
    """Return the names of the fit's columns that group its observations exactly as these cluster codes do."""
    observations, found = matched.fits[fit], set()
    for name in filter(observations.has_whole, observations.columns):
        try:
            own = pd.factorize(observations.column(name))[0]
        except TypeError:  # Such as lists, which name no groups.
            continue
        if own.max() == codes.max() and own.min() >= 0 and is_nested(codes, own):
            found.add(name)
    return found


def _joint_sandwich(
    fits: Mapping[str, Estimation], matched: MatchedObservations, choice: CovarianceChoice
) -> tuple[Sandwich, Sample]:
    """Build the chosen covariance estimator on all the fits' observations, and return it with their
    sample.
    """
    choice = replace(choice, clusters=tuple(_clusters(matched, given) for given in choice.clusters))
    places = _unit_and_time(fits, matched) if choice.option.takes_lags else {}
    table = pd.DataFrame({"row": np.arange(len(matched.labels))}, index=matched.labels)
    sample = build_sample(table, groups=choice.groups, **places)
    sandwich = choice.estimator(sample).sandwich
    assert sandwich is not None
    return sandwich, sample


def _clusters(matched: MatchedObservations, given: object) -> pd.Series:
    """Return each observation's cluster, given a column's name or a Series."""
    if isinstance(given, str):
        return _named_column(matched, given)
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
    """Return the `unit=` and `time=` columns that the fits declare. With none, HAC follows the data's
    order.
    """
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


def _covariance_doubts(
    fits: Mapping[str, Estimation], matched: MatchedObservations, own: Dependence
) -> Notes:
    """Return a warning for each fit whose variance the stack, with the dependence `own`, may understate."""
    doubts = []
    for name, fit in fits.items():
        clusters = [codes[matched.places[name]] for codes in own.clusters]
        counts = [len(np.unique(codes)) for codes in clusters]
        if 1 in counts:
            raise DataError(f"All rows of {name} are in one cluster. Cluster by a column that varies in it.")
        if not own.at(matched.places[name]).allows_for(matched.fits[name].dependence):
            fact = (
                f"{name} allows for correlation between rows (clusters, HAC or random effects) that the "
                "stack's covariance may leave out, so its standard errors may be too small."
            )
            doubts.append(caveat(fact, "Give stack the same cluster= or lags=, or coarser clusters."))
        size = len(matched.places[name])
        is_unclustered = min(counts, default=size) == size
        if is_unclustered and fit.description.fixed_effects and _share_spent(fit, size) > MANY_EFFECTS:
            fact = (
                f"{name} has few rows for each absorbed effect, and the stack's covariance does not "
                "correct for that, so its standard errors may be too small."
            )
            doubts.append(caveat(fact, "Give stack cluster=, with the unit of the effects."))
    return tuple(doubts)


def _few_clusters_in_fits(matched: MatchedObservations, own: Dependence) -> Notes:
    """Return a warning for each fit that has few clusters, and fewer than the stack as a whole."""
    notes = []
    for codes in own.clusters:
        for name, places in matched.places.items():
            if (count := len(np.unique(codes[places]))) < min(FEW_CLUSTERS, codes.max() + 1):
                notes.append(caveat(f"{name} has only {count} clusters, so tests tend to reject too often."))
    return tuple(notes)


def _share_spent(fit: Estimation, size: int) -> float:
    """Return the share of a fit's `size` observations that its coefficients and fixed effects use up."""
    return 0.0 if fit.df_resid is None else 1 - fit.df_resid / size


def observations_of(estimation: Estimation) -> Observations | None:
    """Return the fit's record of its observations, with the columns that its model read, or None.

    Those columns are stored only once, for refitting, and so are added here.
    """
    observations, refit = estimation.observations, (estimation.unmaintained or estimation).refit
    if observations is not None and refit and isinstance(refit.source, Columns):
        return observations.with_columns(refit.source)
    return observations


def dependence_of(estimation: Estimation) -> Dependence:
    """Return how a fit's observations are correlated, by its covariance or by its model's random effects."""
    own = estimation.covariance_estimator.dependence.simplified()
    return estimation.observations.dependence if estimation.observations else own
