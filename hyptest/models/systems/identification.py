"""Checks that instruments identify an equation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hyptest._phrases import counted, listed
from hyptest.errors import DataError
from hyptest.models.checks import naming_collinear
from hyptest.models.data import Design
from hyptest.models.notes import Notes, caveat
from hyptest.numerics.least_squares import DependentColumns, dependent_columns, triangular_factor

# The rule of thumb of Staiger and Stock (1997).
WEAK_FIRST_STAGE = 10.0
WEAK_IN_GENERAL = "The instruments are weak, so the usual tests may reject too often."
# A regressor is among the instruments if what they leave unexplained is below this share: only rounding.
EXPLAINED_EXACTLY = 1e-12
# Keeps the F statistic finite where the first stage is perfect.
LARGEST_CORRELATION = 1 - 1e-15
# A smaller canonical correlation is rounding error, and the rank condition fails.
SMALLEST_CORRELATION = 1e-9


@dataclass(frozen=True)
class FirstStage:
    endogenous: list[str]
    strength: float = np.inf
    """The F statistic of Cragg and Donald (1993)."""


def first_stage(design: Design, instruments: Design, equation: str, absorbed: int = 0) -> FirstStage:
    """How well the instruments predict the regressors, unless the order or rank condition fails."""
    nobs, count = instruments.matrix.shape
    factor = triangular_factor([instruments.matrix, design.matrix])
    with naming_collinear(instruments.names, "instrument"):
        if found := dependent_columns(factor[:count, :count]):
            raise DependentColumns(*found)
    projected, unexplained = np.hypot.reduce(factor[:count, count:]), np.hypot.reduce(factor[count:, count:])
    is_endogenous = np.abs(unexplained) > EXPLAINED_EXACTLY * np.abs(projected)
    endogenous = [name for name, flag in zip(design.names, is_endogenous, strict=True) if flag]
    if not endogenous:
        return FirstStage([])
    excluded = count - int(np.sum(~is_endogenous))
    if excluded < len(endogenous):
        raise DataError(
            f"{equation} is not identified: it has {counted(excluded, 'excluded instrument')} for "
            f"{counted(len(endogenous), 'endogenous regressor')} ({listed(endogenous)}). Add instruments, "
            "and list every exogenous regressor among them."
        )
    # The smallest canonical correlation between the regressors and the instruments.
    basis = np.linalg.qr(factor[:, count:])[0]
    correlation = min(np.linalg.svd(basis[:count], compute_uv=False).min(), LARGEST_CORRELATION)
    if correlation < SMALLEST_CORRELATION:
        raise DataError(
            f"{equation} is not identified: the instruments do not predict {listed(endogenous)} apart "
            "from the other regressors. Add instruments that do."
        )
    return FirstStage(
        endogenous, correlation**2 / (1 - correlation**2) * (nobs - count - absorbed) / excluded
    )


def weakness_notes(stages: Mapping[str, FirstStage]) -> Notes:
    """One note on the equations with weak instruments. A lone equation needs no name."""
    weak = [
        f"{stage.strength:.3g}" + (f" in {name}" if len(stages) > 1 else "")
        for name, stage in stages.items()
        if stage.strength < WEAK_FIRST_STAGE
    ]
    if not weak:
        return ()
    note = caveat(
        f"The instruments are weak, so the usual tests may reject too often: the Cragg-Donald F is "
        f"{listed(weak)}, where {WEAK_FIRST_STAGE:g} is the usual minimum."
    )
    return (replace(note, in_general=WEAK_IN_GENERAL),)
