"""Linear relations that the effects of a linear model obey whatever its coefficients.

With y ~ x * z, the effects of x at three values of z lie on a line. Once that is taken as given,
`increasing(x)` is the one restriction that it really is, and not two with a singular covariance.
"""

from dataclasses import replace

import numpy as np

from hyptest._phrases import listed
from hyptest.models.estimation import Estimation
from hyptest.models.notes import author_note
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.polyhedron import Polyhedron

# Of a unit row: above the error of numerical derivatives, and below what tests take for a difference.
DEPENDENT = 1e-11
# Of the sizes of a relation's terms: what the derivatives' errors can leave of zero.
NO_CONSTANT = 1e-8


def with_identities(effects: Estimation, loadings: Floats) -> Estimation:
    """`loadings` is the effects' Jacobian times a root of the source's covariance."""
    rows = _identities(loadings)
    if not len(rows):
        return effects
    # Only a restricted source gives a relation a constant. A rounding error would contradict tests.
    constants = rows @ effects.theta
    constants[np.abs(constants) <= NO_CONSTANT * (np.abs(rows) @ np.abs(effects.theta))] = 0.0
    tied = [name for name, weights in zip(effects.names, rows.T, strict=True) if weights.any()]
    note = author_note(
        f"The formula ties {listed(tied)} by exact linear relations, which tests take as given."
    )
    return replace(
        effects,
        covariance=Covariance.from_matrix(effects.covariance.matrix),
        maintained=Constraints(Polyhedron(rows, constants, np.ones(len(rows), dtype=bool))),
        description=replace(effects.description, notes=(*effects.description.notes, note)),
    )


def _identities(loadings: Floats) -> Floats:
    """Each effect that is a combination of earlier ones, less that combination."""
    unit, lengths = unit_rows(loadings)
    independent: list[int] = []
    identities = []
    for position in np.flatnonzero(loadings.any(axis=1)).tolist():
        weights = np.linalg.lstsq(unit[independent].T, unit[position], rcond=None)[0]
        if np.linalg.norm(unit[position] - weights @ unit[independent]) > DEPENDENT:
            independent.append(position)
            continue
        identity = np.zeros(len(unit))
        identity[position], identity[independent] = 1.0, np.where(np.abs(weights) > DEPENDENT, -weights, 0.0)
        identities.append(identity * lengths[position] / lengths)
    return np.reshape(identities, (len(identities), len(unit)))
