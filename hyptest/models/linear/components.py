"""Error components, or random effects, by maximum likelihood."""

from dataclasses import fields
from functools import partial

import numpy as np

from hyptest.errors import DataError
from hyptest.models.assembly import assemble, namespace_of
from hyptest.models.checks import checked_least_squares, explaining_failure, require_enough_rows, response_of
from hyptest.models.covariances.estimator import MAXIMUM_LIKELIHOOD
from hyptest.models.data import build_sample
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.linear.components_likelihood import ErrorComponentsModel
from hyptest.models.linear.panel import UnitGroups
from hyptest.models.notes import Note, Notes, author_note, caveat
from hyptest.models.prediction.formulas import (
    design_predictor,
)
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.optimiser import Optimum
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.polyhedron import Polyhedron

# Of a column's length: less variation within units than this is what subtracting the means leaves.
NO_VARIATION = 1e-12
# The usual rule of thumb for when tests that rest on the number of groups reject too often.
FEW_UNITS = 30


class ComponentsEstimation(Estimation):
    """No hypothesis can be met by a negative unit variance."""

    def restrict(self, constraints: Constraints) -> Optimum:
        if len(self.theta) - 2 not in self.with_maintained(constraints).parameters:
            return super().restrict(constraints)
        bound = Polyhedron(np.eye(len(self.theta))[[-2]], np.zeros(1), np.zeros(1, dtype=bool))
        return super().restrict(constraints + Constraints(bound))


def fit_components(formula: str, data: object, *, unit: object, time: object = None) -> Estimation:
    sample = build_sample(data, [formula], unit=unit, time=time)
    assert sample.panel is not None
    (design,) = sample.designs
    namespace = namespace_of(design, "sigma2_unit", "sigma2")
    require_enough_rows(sample, len(design.names) + 1)
    start = checked_least_squares(design)
    panel = UnitGroups(sample.panel.units)
    _check_units(panel)
    model = ErrorComponentsModel(design.matrix, response_of(design), panel)
    _check_variation(model, design.response_name)
    with explaining_failure("random-effects regression", "Check that the response varies within units."):
        theta = model.estimate(np.append(start, [0.0, 1.0]))
    estimation = assemble(
        model,
        theta,
        namespace,
        sample,
        Description(
            "random-effects maximum likelihood", design.response_name, notes=_notes(panel, unit, theta)
        ),
        refit=partial(fit_components, formula, unit=unit, time=time),
        loglik=model.objective(theta),
        estimator=MAXIMUM_LIKELIHOOD,
        coefficients=len(design.names),
        predictor=design_predictor(sample),
    )
    return ComponentsEstimation(**{part.name: getattr(estimation, part.name) for part in fields(Estimation)})


def _check_units(panel: UnitGroups) -> None:
    if panel.count == 1:
        raise DataError("All rows are in one unit. Give unit= a column that varies, such as the firm.")
    if panel.sizes.max() == 1:
        raise DataError(
            "Every unit has one row, so the unit effects cannot be told from the other errors. Give unit= "
            "a column whose values repeat, or use ols."
        )


def _check_variation(model: ErrorComponentsModel, response: str) -> None:
    """Each variance needs residuals of its own."""
    strata = model.strata
    within = unit_rows(strata.rows.T)[0].T[strata.of_row == 0]
    rank = np.linalg.matrix_rank(within[:, :-1], NO_VARIATION)
    if np.linalg.matrix_rank(within, NO_VARIATION) == rank:
        raise DataError(
            f"Within units, {response} is constant or is fitted perfectly, so sigma2 is zero and the "
            "likelihood has no maximum. Use ols on one row for each unit, or use fewer regressors."
        )
    if model.matrix.shape[1] - rank >= model.panel.count:
        raise DataError(
            "The regressors fit every unit's mean, as dummies for the units do, so there is no random "
            "effect to estimate. Remove regressors that are constant within units, or use ols."
        )


def _notes(panel: UnitGroups, unit: object, theta: Floats) -> Notes:
    fewest, most = panel.sizes.min(), panel.sizes.max()
    rows = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    name = f" ({unit})" if isinstance(unit, str) else ""
    notes = [Note(f"Random effects for {panel.count:,} units{name}, with {rows} rows each.")]
    if theta[-2] == 0:
        notes.append(
            Note(
                "The unit variance is estimated at zero, its lower bound, so the coefficients are those of "
                "pooled least squares, and the normal law does not hold for sigma2_unit."
            )
        )
    if panel.count < FEW_UNITS:
        fact = f"With only {panel.count} units, tests of effects that vary mainly between units"
        notes.append(caveat(f"{fact} tend to reject too often.", "Use bootstrap=999."))
    advice = (
        'To test for no unit effects, write "sigma2_unit <= 0". Zero is on the boundary, where the '
        'chi-square p-value of "sigma2_unit = 0" is twice too large.'
    )
    return (*notes, author_note(advice))
