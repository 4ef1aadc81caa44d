"""A sample's designs with its fixed effects removed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import DataError
from hyptest.models.absorption.absorber import Absorber
from hyptest.models.checks import perfect_fit, response_of
from hyptest.models.data import Design
from hyptest.models.notes import Audience, Note, NoteKind, Notes
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import triangular_factor

# If the effects and the other columns leave less of a column than this, the solver's error may matter.
LITTLE_LEFT = 1e-3
# After a second solve, what is left below this share is the solver's error, and the column is explained.
NOTHING_LEFT = 1e-10
# Of a column's mean: what storing its values can leave as rounding error.
ROUNDING = 1e-15
# A column that contributes less than this share to another is not named as collinear with it.
LEAST_NAMED_SHARE = 1e-6
# With this share of the degrees of freedom absorbed, the likelihood ratio test's size is about 7% for 5%.
MANY_EFFECTS = 0.15


def within_designs(absorber: Absorber, design: Design, instruments: Design | None = None) -> list[Design]:
    """The designs demeaned, unless the effects explain one of their columns.

    A regressor that is its own instrument is solved for once, so that the two stay identical.
    """
    size = len(design.names)
    columns, places = [*design.matrix.T, response_of(design)], []
    for column in instruments.matrix.T if instruments else ():
        same = (index for index in range(size) if np.array_equal(columns[index], column))
        places.append(next(same, len(columns)))
        if places[-1] == len(columns):
            columns.append(column)
    demeaned, lengths = _demeaned(absorber, columns)

    equation = list(range(size + 1))
    if _leaves_little(absorber, demeaned, lengths):
        demeaned = absorber.demean(demeaned)
        root = None if absorber.weights is None else np.sqrt(absorber.weights / absorber.weights.mean())
        factor = triangular_factor([demeaned], root) / lengths
        _refuse_explained(factor[:, equation[:-1]], design.names, "regressor", absorber)
        if instruments:
            _refuse_explained(factor[:, places], instruments.names, "instrument", absorber)
        if triangular_factor([factor[:, equation]])[-1, -1] < NOTHING_LEFT:
            raise perfect_fit(design.response_name)
    within = replace(design, matrix=demeaned[:, :size], response=demeaned[:, size])
    return [within, replace(instruments, matrix=demeaned[:, places])] if instruments else [within]


def _demeaned(absorber: Absorber, columns: Sequence[Floats]) -> tuple[Floats, Floats]:
    """With the length against which each column's error is measured. Centring first keeps that small."""
    centred, lengths = np.empty((len(columns[0]), len(columns)), order="F"), []
    for target, column in zip(centred.T, columns, strict=True):
        mean = column.mean()
        np.subtract(column, mean, out=target)
        rounding = ROUNDING * abs(mean) * np.sqrt(len(column))
        lengths.append(np.linalg.norm(target) + rounding / NOTHING_LEFT or 1.0)
    return absorber.demean(centred), np.array(lengths)


def _leaves_little(absorber: Absorber, demeaned: Floats, lengths: Floats) -> bool:
    weights = absorber.weights
    weighted = demeaned if weights is None else demeaned * (weights / weights.mean())[:, None]
    products = demeaned.T @ weighted / lengths / lengths[:, None]
    return bool(np.isfinite(products).all() and np.linalg.eigvalsh(products)[0] < LITTLE_LEFT**2)


def _refuse_explained(columns: Floats, names: Sequence[str], role: str, absorber: Absorber) -> None:
    factor = triangular_factor([columns])
    explained = np.flatnonzero(factor.diagonal() < NOTHING_LEFT)
    if not len(explained):
        return
    index, lengths = int(explained[0]), np.linalg.norm(factor, axis=0)
    effects = f"the fixed effects of {listed(absorber.names)}"
    if lengths[index] < NOTHING_LEFT:
        cause = f"is explained by {effects}: it does not vary once they are absorbed"
    else:
        shares = np.linalg.solve(factor[:index, :index], factor[:index, index]) * lengths[:index]
        others = np.flatnonzero(np.abs(shares) > LEAST_NAMED_SHARE * lengths[index]).tolist()
        cause = f"is collinear with {listed([names[other] for other in others])} once {effects} are absorbed"
    raise DataError(
        f"The {role} {names[index]} {cause}. Remove it from the formula, or absorb fewer effects."
    )


def many_effects_notes(absorber: Absorber, nobs: int) -> Notes:
    """For tests whose error variance is the mean squared residual."""
    if absorber.count < MANY_EFFECTS * nobs:
        return ()
    text = (
        f"The fixed effects use {absorber.count:,} of {nobs:,} degrees of freedom. The likelihood ratio, "
        "score and C(alpha) tests do not allow for that, and reject too often unless they are bootstrapped."
    )
    return (Note(text, NoteKind.CAVEAT, Audience.AUTHOR),)
