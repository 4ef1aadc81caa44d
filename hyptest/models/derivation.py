"""Estimates of functions of another fit's parameters, by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hyptest._phrases import counted
from hyptest.language.namespace import Namespace
from hyptest.models.description import Description
from hyptest.models.estimation import Derivation, Estimation, LinearMap
from hyptest.models.estimators.iv import with_instruments_of
from hyptest.models.influence import Influence
from hyptest.models.stacking.stack import observations_of
from hyptest.notes import Notes, author_note
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import SINGULAR_FACTOR, Covariance, clean_product, unit_rows
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import Polyhedron


@dataclass(frozen=True, eq=False)
class _ChainRule:
    """The observations' influence on derived estimates: that on the source's, times the Jacobian."""

    source: Estimation
    jacobian: Floats

    def compute(self) -> Influence | None:
        """Return the derived estimates' influence, or None if the source has none."""
        inner = self.source.row_influence()
        return inner and Influence(inner.scores, clean_product(self.jacobian, inner.loadings))


def derived_estimation(
    source: Estimation,
    namespace: Namespace,
    table: Floats,
    description: Description,
    is_linear: Mask | bool,
    function: Callable[[Floats], Floats] | None,
) -> Estimation:
    """Return the fit of some functions of the source's parameters, with the covariance J V J'.

    Each row of `table` is an estimate and then its row of the Jacobian J. `function`, if there is one, gives
    that table at other parameters of the source.

    The fit keeps the source's notes, fixed effects, degrees of freedom, clusters and observations, and so can
    be stacked. Estimates that `is_linear` marks as linear functions also keep any Anderson-Rubin test.
    """
    values, jacobian, count, inherited = table[:, 0], table[:, 1:], len(table), source.description
    # This refuses any function that a collinear fit cannot estimate.
    source.with_maintained(Constraints(Polyhedron(jacobian, np.zeros(count), np.ones(count, dtype=bool))))
    covariance = source.covariance.of(jacobian)
    description = replace(
        with_instruments_of(source, description, values, jacobian, is_linear),
        notes=tuple(dict.fromkeys((*description.notes, *inherited.notes))),
        fixed_effects=inherited.fixed_effects,
        is_constrained=inherited.is_constrained or source.maintained is not None,
        panel=inherited.panel,
    )
    return Estimation(
        namespace,
        values,
        covariance,
        source.covariance_estimator,
        description,
        nobs=source.nobs,
        df_resid=source.df_resid,
        df=source.df,
        observations=observations_of(source),
        influence=_ChainRule(source, jacobian),
        source=LinearMap.through(source, jacobian, values),
        derivation=Derivation((source,), function) if function else None,
    )


def with_note_on_rank(derived: Estimation) -> Estimation:
    """Return the derived fit, with a note if some of its estimates are functions of the others."""
    notes = (*derived.description.notes, *_on_rank(derived.covariance))
    return replace(derived, description=replace(derived.description, notes=notes))


def _on_rank(covariance: Covariance) -> Notes:
    """Return a note on how many restrictions can be tested jointly, if the covariance is singular."""
    varying = covariance.root[covariance.root.any(axis=1)]
    if not len(varying):
        return ()
    rank = int(np.sum(np.linalg.svd(unit_rows(varying)[0], compute_uv=False) > SINGULAR_FACTOR))
    if rank == len(varying):
        return ()
    return (
        author_note(
            "Some of these estimates are functions of the others, so their covariance is singular. A joint "
            f"test of them can have at most {counted(rank, 'restriction')}: leave out the redundant ones."
        ),
    )
