"""Seemingly unrelated estimation: one sandwich around the influence functions of several fits."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import linalg

from hyptest._phrases import listed
from hyptest.errors import ArgumentError, warn
from hyptest.language.namespace import joint_namespace
from hyptest.models.covariances.estimator import CovarianceName
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.influence import JointInfluence
from hyptest.models.notes import Note, Notes
from hyptest.models.observations import Dependence, Observations
from hyptest.models.stacking.covariance import (
    covariance_doubts,
    few_clusters_in_fits,
    joint_sandwich,
    stack_choice,
)
from hyptest.models.stacking.matching import MatchedRows
from hyptest.models.stacking.rows import rows_of
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.polyhedron import Polyhedron

# Influence below this share of a fit's own standard error is rounding error, as in a cell of one row.
NO_INFLUENCE = 1e-9


def stacked_estimation(
    fits: Mapping[str, Estimation], cov: str | None, cluster: object, lags: int | None
) -> Estimation:
    parts = {name: _rows_and_influence(name, fit) for name, fit in fits.items()}
    matched = MatchedRows({name: rows for name, (rows, _) in parts.items()})
    doubts = matched.doubts()
    estimator, sample = joint_sandwich(fits, matched, stack_choice(matched, cov, cluster, lags))
    if estimator.cluster_counts == (sample.nobs,):
        estimator = replace(estimator, name=CovarianceName("heteroskedasticity-robust"))
    dependence = Dependence.of(estimator)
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
    rows = rows_of(fit)
    if rows is None or (influence := fit.row_influence()) is None:
        raise ArgumentError(
            f"{name} cannot be stacked: that needs one score for each observation, which this fit "
            f"({fit.description.method}) does not give. Fit the model with hyptest's ols, iv, glm, nls, "
            "system or mle."
        )
    values = influence.values
    values[:, np.linalg.norm(values, axis=0) < NO_INFLUENCE * fit.covariance.std_errors()] = 0.0
    return rows, values


def _joint_observations(matched: MatchedRows, dependence: Dependence) -> Observations:
    """So that a stack can be stacked in its turn."""
    names = dict.fromkeys(name for rows in matched.fits.values() for name in rows.columns)
    columns = {name: values for name in names if (values := matched.column(name)) is not None}
    count = len(matched.labels)
    groups = tuple(codes for codes in dependence.clusters if codes.max() + 1 < count)
    return Observations(matched.labels, np.arange(count), replace(dependence, clusters=groups), columns)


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
