"""Checks that instruments identify an equation."""

import numpy as np

from hyptest.errors import DataError
from hyptest.models.assembly import listed, naming_collinear, perfect_fit, response_of
from hyptest.models.data import Design
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import (
    DependentColumns,
    dependent_columns,
    solve_least_squares,
    triangular_factor,
)

WEAK_FIRST_STAGE = 10.0


def checked_least_squares(design: Design, prefix: str = "") -> Floats:
    """The equation's OLS coefficients, unless it is collinear or fits perfectly."""
    with naming_collinear([name if name == "Intercept" else prefix + name for name in design.names]):
        solution = solve_least_squares(design.matrix, response_of(design))
    if solution.is_perfect:
        raise perfect_fit(design.response_name)
    return solution.coefficients


def check_instruments(design: Design, instruments: Design, equation: str) -> tuple[str, ...]:
    """Raise if the order or rank condition fails. Return a note if the instruments are weak."""
    nobs, count = instruments.matrix.shape
    factor = triangular_factor([instruments.matrix, design.matrix])
    with naming_collinear(instruments.names, "instrument"):
        if found := dependent_columns(factor[:count, :count]):
            raise DependentColumns(*found)
    projected, unexplained = factor[:count, count:], factor[count:, count:]
    is_endogenous = np.linalg.norm(unexplained, axis=0) > 1e-10 * np.linalg.norm(projected, axis=0)
    endogenous = [name for name, flag in zip(design.names, is_endogenous, strict=True) if flag]
    excluded = count - int(np.sum(~is_endogenous))
    if excluded < len(endogenous):
        raise DataError(
            f"{equation} is not identified: it has {excluded} excluded instruments for {len(endogenous)} "
            f"endogenous regressors ({listed(endogenous)}). Add instruments, and list every exogenous "
            "regressor among them."
        )
    if not endogenous:
        return ()
    # Cragg and Donald (1993), from the smallest canonical correlation with the instruments.
    basis = np.linalg.qr(factor[:, count:])[0]
    correlation = min(np.linalg.svd(basis[:count], compute_uv=False).min(), 1 - 1e-15)
    if correlation < 1e-9:
        raise DataError(
            f"{equation} is not identified: the instruments do not predict {listed(endogenous)} apart "
            "from the other regressors. Add instruments that do."
        )
    strength = correlation**2 / (1 - correlation**2) * (nobs - count) / excluded
    if strength >= WEAK_FIRST_STAGE:
        return ()
    return (
        f"{equation} has weak instruments (Cragg-Donald F = {strength:.3g}, below {WEAK_FIRST_STAGE:g}), "
        "so tests may reject too often.",
    )
