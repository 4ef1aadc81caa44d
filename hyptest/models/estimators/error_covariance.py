"""Checks that the errors of a system have a regular covariance Sigma."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from hyptest._phrases import listed
from hyptest.errors import DataError
from hyptest.models.equations import Equations
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.least_squares import triangular_factor

SINGULAR = 1e-6
"""The length of a combination of residuals, next to their own, below which it counts as zero."""
NEARLY_ONE = 0.02
"""How little the total of some shares varies, next to their residuals, if they add to one."""
WHOLES = (1, 100)
"""What shares add up to: they are fractions or percentages."""
DISCREPANCY = 0.002
"""Of the whole. Published shares miss it by more than their last decimal if their sources were rounded."""
COARSEST_SHARE = 0.01
"""Of the whole. Figures in larger steps than whole percentages are counts or dummies, not rounded shares."""
CONSTANT_TOTAL = 0.1
"""The most that a total of rounded shares varies, next to the sum of the shares' variances."""
RANGE_MARGIN = 1.001
"""Floating point can put the range of a total just beyond what rounding the shares allows."""
MOST_DECIMALS = 6
"""Data with more decimals count as not rounded."""
SINGLE_PRECISION = 1e-7
"""Rounded figures that were stored in single precision are this far from round."""
DEPENDENT_REGRESSORS = 1e-13
"""Equations share regressors, which leaves singular values of the size of rounding error."""
LEAST_WEIGHT = 1e-4
"""An equation with less weight in a combination of unit length takes no part in it."""


def check_adding_up(responses: Floats, residuals: Floats, names: Sequence[str]) -> None:
    """Refuse responses with a constant total, even if rounding has hidden it, as in published shares."""
    factor = triangular_factor([np.ones(len(responses)), responses])[1:, 1:]
    for last in range(1, len(names)):
        slopes = np.linalg.lstsq(factor[:last, :last], factor[:last, last], rcond=None)[0]
        members = [*np.flatnonzero(np.rint(slopes) == -1), last]
        if len(members) > 1 and _add_up(responses[:, members], residuals[:, members]):
            total = responses[:, members].sum(axis=1).mean()
            raise _singular(
                f"the responses of {listed([names[each] for each in members])} add up to {total:.3g}"
            )


def _add_up(shares: Floats, residuals: Floats) -> bool:
    total, count = shares.sum(axis=1), shares.shape[1]
    is_whole = any(total.min() <= whole <= total.max() for whole in WHOLES)
    if is_whole and total.std() < NEARLY_ONE * residuals.std(axis=0).min():
        return True
    if any(_are_shares_of(whole, shares) for whole in WHOLES):
        return True
    if total.var() > CONSTANT_TOTAL * shares.var(axis=0).sum():
        return False
    # Rounding moves each share by half a unit at most, with a variance of unit^2 / 12.
    unit = _last_decimal(shares)
    is_fine = unit < shares.std(axis=0).mean()
    is_in_range = np.ptp(total) <= count * unit * RANGE_MARGIN
    return bool(is_fine and is_in_range and total.var() <= count * unit**2 / 6)


def _are_shares_of(whole: float, shares: Floats) -> bool:
    """Whether every row's total is near the whole, with no shortfall that an omitted share would leave."""
    if shares.min() < 0 or shares.max() > whole:
        return False
    gaps, unit = shares.sum(axis=1) / whole - 1, _last_decimal(shares) / whole
    rounding = shares.shape[1] * unit / 2 if unit <= COARSEST_SHARE else 0.0
    lower, upper = np.quantile(gaps, [0.25, 0.75])
    is_centred = lower <= SINGLE_PRECISION and upper >= -SINGLE_PRECISION
    return bool(is_centred and np.abs(gaps).max() <= rounding + DISCREPANCY)


def _last_decimal(values: Floats) -> float:
    """The unit to which the values were rounded, or 0 if they were not."""
    for decimals in range(MOST_DECIMALS + 1):
        if np.allclose(values, np.round(values, decimals), rtol=SINGLE_PRECISION, atol=0):
            return 10.0**-decimals
    return 0.0


def check_regular(residuals: Floats, names: Sequence[str]) -> None:
    """Refuse residuals that are linearly dependent."""
    if (linked := _linked(unit_rows(residuals.T)[0].T)).any():
        raise _singular(f"the residuals of {_named(names, linked)} are linearly dependent")


def unbounded_equations(compressed: Equations, residuals: Floats) -> Mask:
    """The equations whose residuals some coefficients make dependent, so that the likelihood is infinite.

    That is so when a combination of their responses is one of their regressors taken together.
    `residuals` are those of least squares, on the rows of `compressed`.
    """
    unit = unit_rows(residuals.T)[0].T
    suspects = np.ones(unit.shape[1], dtype=bool)
    while suspects.any():
        regressors = unit_rows(compressed.regressors[:, suspects[compressed.owner]].T)[0].T
        span = linalg.orth(regressors, DEPENDENT_REGRESSORS)
        linked = _linked(unit[:, suspects] - span @ (span.T @ unit[:, suspects]))
        if linked.all():
            break
        suspects[suspects] = linked
    return suspects


def no_maximum(names: Sequence[str], linked: Mask) -> DataError:
    return DataError(
        "The likelihood has no maximum, because some coefficients make the error covariance Sigma singular: "
        f"the responses and regressors of {_named(names, linked)} satisfy an identity. If one equation's "
        "response is a regressor in another, give instruments=. Otherwise drop one of these equations."
    )


def _linked(columns: Floats) -> Mask:
    """The columns that take part in a combination of negligible length."""
    _, lengths, combinations = np.linalg.svd(triangular_factor([columns]))
    linked: Mask = np.linalg.norm(combinations[lengths < SINGULAR], axis=0) > LEAST_WEIGHT
    return linked


def _named(names: Sequence[str], chosen: Mask) -> str:
    return listed([name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen])


def _singular(cause: str) -> DataError:
    return DataError(
        f"The error covariance Sigma is singular: {cause}, as with shares that add to one. "
        "Drop one of these equations; its coefficients follow from the others."
    )
