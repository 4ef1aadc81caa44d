"""Seemingly unrelated estimation: one sandwich around the influence functions of several fits."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import linalg

from hyptest._phrases import listed
from hyptest.covariances.clustered import Clustered
from hyptest.covariances.dependence import Clusters, Dependence
from hyptest.covariances.estimator import Sandwich
from hyptest.data import Columns
from hyptest.errors import ArgumentError, warn
from hyptest.language.namespace import joint_namespace
from hyptest.models.description import Description
from hyptest.models.estimation import Derivation, Estimation, LinearMap
from hyptest.models.estimators.first_stage import WEAK_IN_GENERAL, weakness_notes
from hyptest.models.estimators.iv import instrumentation_of
from hyptest.models.influence import Influence
from hyptest.models.instrumentation import Instrumentation
from hyptest.models.observations import Observations
from hyptest.models.stacking.blocks import StackedRegression
from hyptest.models.stacking.matching import MatchedObservations
from hyptest.models.stacking.sandwich import dependence_doubts, joint_sandwich
from hyptest.notes import Note, Notes
from hyptest.numerics.arrays import Floats, Integers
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
    kernel. CR2 and CR3 are those of the working regression, which has a block for each fit.
    """
    parts = {name: _observations_and_influence(name, fit) for name, fit in fits.items()}
    matched = MatchedObservations({name: kept for name, (kept, _) in parts.items()})
    doubts = matched.doubts()
    estimator, sample = joint_sandwich(fits, matched, cov, cluster, lags)
    dependence = estimator.dependence.simplified()
    doubts += dependence_doubts(matched, dependence)
    weakness = {name: _weakness(fit, matched.places[name], estimator) for name, fit in fits.items()}
    doubts += tuple(_in_fits([name], note) for name, found in weakness.items() for note in found)
    is_weak = any(weakness[name] or fit.description.has_weak_instruments for name, fit in fits.items())
    for doubt in doubts:
        warn(doubt.for_author)

    blocks = [np.zeros((sample.nobs, len(fit.theta))) for fit in fits.values()]
    for block, (name, (_, values)) in zip(blocks, parts.items(), strict=True):
        block[matched.places[name]] = values
    source = StackedRegression(fits, matched.places, estimator, sample.panel)
    influence = Influence.orthonormal(np.hstack(blocks))
    if estimator.needs_residuals:
        working = source.compute()
        covariance = working.estimation.covariance.of(working.jacobian)
    else:
        covariance = Covariance(influence.loadings, estimator.meat(influence.scores, sample.nobs))
    notes = (matched.note(), *doubts, *estimator.notes(sample))
    description = replace(
        _description(fits, notes),
        panel=sample.panel,
        has_weak_instruments=is_weak,
        instrumentation=tuple(
            each for name in fits for each in _equations_of(name, fits, matched, estimator)
        ),
    )
    return Estimation(
        joint_namespace({name: fit.namespace for name, fit in fits.items()}, "fits"),
        np.concatenate([fit.theta for fit in fits.values()]),
        covariance,
        estimator,
        description,
        nobs=sample.nobs,
        df=estimator.degrees_of_freedom(sample.nobs - 1) if estimator.needs_t else None,
        maintained=_linear_equalities(fits),
        observations=_joint_observations(matched, dependence),
        influence=influence,
        source=source,
        derivation=Derivation(tuple(fits.values())),
    )


def _observations_and_influence(name: str, fit: Estimation) -> tuple[Observations, Floats]:
    """Return a fit's observations and each one's influence on its estimates, or refuse to stack it."""
    if fit.df_resid == 0:
        raise ArgumentError(
            f"{name} cannot be stacked: it has a coefficient for every observation, and so no residuals to "
            "give a joint covariance. Fit it to data with a row for each individual, or use fewer terms."
        )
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


def _weakness(fit: Estimation, places: Integers, sandwich: Sandwich) -> Notes:
    """Return a caveat if a fit's instruments, though not weak under its covariance, are under the stack's."""
    if any(note.in_general == WEAK_IN_GENERAL for note in fit.description.notes):
        return ()
    notes: Notes = ()
    for record, rows in _instrumented_equations(fit, places):
        notes += weakness_notes(record.model, _sandwich_for(record, rows, sandwich), record.names)
    return notes


def _sandwich_for(equation: Instrumentation, rows: Integers, sandwich: Sandwich) -> Sandwich:
    """Return the stack's covariance estimator on the observations of one instrumented equation."""
    dependence, absorber = sandwich.dependence.at(rows), equation.model.absorber
    if dependence.clusters:  # With the small-sample factor that the fit itself would have.
        own: Sandwich = Clustered(sandwich.name, Clusters(dependence.clusters))
    else:
        own = replace(sandwich, dependence=dependence)
    return own.absorbing(absorber) if absorber else own


def _equations_of(
    name: str, fits: Mapping[str, Estimation], matched: MatchedObservations, sandwich: Sandwich
) -> Iterator[Instrumentation]:
    """Yield one fit's instrumented equations in the stack's parameters, for the Anderson-Rubin test."""
    is_own = np.concatenate([np.full(len(fit.theta), key == name) for key, fit in fits.items()])
    for each in instrumentation_of(fits[name]):
        is_matched = each.model.nobs == len(rows := matched.places[name])
        own = replace(each, estimator=_sandwich_for(each, rows, sandwich)) if is_matched else each
        yield own.derived(np.eye(len(is_own))[:, is_own], np.zeros(len(is_own)), is_own & is_matched)


def _instrumented_equations(fit: Estimation, places: Integers) -> Iterator[tuple[Instrumentation, Integers]]:
    """Yield the instrumented equations behind a fit, each with its observations' places in the stack."""
    if records := [record for record in instrumentation_of(fit) if record.is_own]:
        yield from ((record, places) for record in records if record.model.nobs == len(places))
    elif isinstance(source := fit.source, StackedRegression):
        for name, part in source.fits.items():
            yield from _instrumented_equations(part, places[source.places[name]])
    elif isinstance(source, LinearMap):
        yield from _instrumented_equations(source.estimation, places)


def _joint_observations(matched: MatchedObservations, dependence: Dependence) -> Observations:
    """Return the record of all the fits' observations, so that a stack can be stacked in its turn."""
    names = dict.fromkeys(name for observations in matched.fits.values() for name in observations.columns)
    columns = {name: values for name in names if (values := matched.column(name)) is not None}
    return Observations(matched.labels, np.arange(len(matched.labels)), dependence, columns)


def _linear_equalities(fits: Mapping[str, Estimation]) -> Constraints | None:
    """Return the restricted fits' linear equalities, so that a test can drop what they make redundant."""
    imposed = [fit.maintained or Constraints.none(len(fit.theta)) for fit in fits.values()]
    own = [each.linear.select(each.linear_rows) for each in imposed]
    if not len(bounds := np.concatenate([each.bounds for each in own])):
        return None
    rows = linalg.block_diag(*(each.rows for each in own))
    return Constraints(Polyhedron(rows, bounds, np.ones(len(bounds), dtype=bool)))


def _description(fits: Mapping[str, Estimation], notes: Notes) -> Description:
    """Describe the stack: its methods, responses and shared fixed effects, with `notes` and the fits' own."""
    each = {name: fit.description for name, fit in fits.items()}
    methods = list(dict.fromkeys(one.method for one in each.values()))
    absorbed = [one.fixed_effects for one in each.values()]
    shared = tuple(effect for effect in absorbed[0] if all(effect in own for own in absorbed))
    facts = []
    if len(methods) > 1:
        text = f"The fits are {'; '.join(f'{name}, {one.method}' for name, one in each.items())}."
        facts.append(Note(text, names=tuple(each)))
    for name, one in each.items():
        if others := [effect for effect in one.fixed_effects if effect not in shared]:
            facts.append(Note(f"{name} has fixed effects for {listed(others)}.", names=(name, *others)))
    return Description(
        f"stacked {listed(methods)}",
        ", ".join(dict.fromkeys(one.response for one in each.values() if one.response)),
        notes=(*notes, *facts, *_inherited_notes(fits, notes)),
        fixed_effects=shared,
        wald_only="a stack has no joint likelihood",
        is_constrained=any(one.is_constrained for one in each.values()),
    )


def _inherited_notes(fits: Mapping[str, Estimation], own: Notes) -> list[Note]:
    """Return the fits' notes that the stack does not already have, each led by the names of its fits."""
    owners: dict[Note, list[str]] = {}
    for name, fit in fits.items():
        for note in fit.description.notes:
            if note not in fit.covariance_estimator.count_caveats:  # The stack has a covariance of its own.
                owners.setdefault(note, []).append(name)
    return [_in_fits(names, note) for note, names in owners.items() if note not in own]


def _in_fits(names: list[str], note: Note) -> Note:
    """Return the note, led by the names of the fits that it concerns."""
    lead = f"In {listed(names)}: "
    return replace(
        note, text=lead + note.text, with_advice=lead + note.for_author, names=(*names, *note.names)
    )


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
