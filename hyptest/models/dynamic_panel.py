"""The caveat for a lagged response beside unit effects, which biases the estimates (Nickell 1981)."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from hyptest._phrases import listed
from hyptest.data import Design, Sample
from hyptest.data.lagged_response import ResponseLag, lags_in_formula, lags_within_units
from hyptest.data.panel import time_columns
from hyptest.models.model import Model
from hyptest.notes import Note, NoteKind, Notes
from hyptest.numerics.arrays import Floats, Integers, is_nested
from hyptest.numerics.covariance import Covariance

# A bias of this many standard errors makes a two-sided 5% test reject a true null 6.3% of the time.
NEGLIGIBLE_BIAS = 1 / 3
# The bias depends on the true coefficients, which are found by correcting the estimates: at most so many
# times, or until the bias changes by less than this share.
CORRECTIONS, SETTLED = 50, 0.001
# An error's effect on later responses is followed for at most this many periods.
LONGEST_HORIZON = 200
# The bias is about sqrt(N / T) standard errors. With no unit=, groups with a smaller N / T are not examined.
FEWEST_UNITS = 0.005
ADVICE = (
    "More units do not reduce the bias. Take differences and instrument the lag with an earlier level, as in "
    'iv("diff(y) ~ [lag(diff(y)) ~ lag(y, 2)]"), or use the estimator of Arellano and Bond.'
)


def dynamic_panel_notes(
    sample: Sample, model: Model, theta: Floats, covariance: Covariance, df_resid: int, random_effects: bool
) -> Notes:
    """Return a caveat for each equation that has unit effects and a lagged response with no instrument."""
    notes: list[Note] = []
    start = 0
    for design in (each for each in sample.designs if each.response is not None):
        own = slice(start, start := start + len(design.names))
        for units, found in _lags_by_grouping(sample, design, random_effects):
            endogenous = model.instrumented.is_endogenous[own] if model.instrumented else None
            lags = {at: lag for at, lag in found.items() if endogenous is None or not endogenous[at]}
            classical = None
            if lags and model.is_linear and not random_effects:
                unbiased = model.nobs / df_resid if model.is_least_squares else 1.0
                classical = model.inverse_information(theta, model.bread).matrix[own, own] * unbiased
            std_errors = covariance.std_errors()[own]
            if new := _notes(lags, design.names, theta[own], std_errors, units, classical, random_effects):
                notes += new
                break
    return tuple(notes)


def nickell_notes(
    matrix: Floats,
    response: Floats,
    names: Sequence[str],
    estimates: Floats,
    std_errors: Floats,
    units: Integers,
    periods: Integers | None = None,
    classical_variances: Floats | None = None,
    *,
    random_effects: bool = False,
) -> Notes:
    """Return the caveat for a linear regression with unit effects, from its data before any demeaning.

    `units` are codes from 0. The size of the bias needs the classical variances, for which the squared
    standard errors stand in by default.
    """
    lags = lags_within_units(matrix, response, units, [None if periods is None else pd.Series(periods)])
    variances = np.square(std_errors) if classical_variances is None else classical_variances
    classical = None if random_effects else np.diag(variances)
    return _notes(lags, names, estimates, std_errors, units, classical, random_effects)


def _lags_by_grouping(
    sample: Sample, design: Design, random_effects: bool
) -> Iterator[tuple[Integers, dict[int, ResponseLag]]]:
    """Yield each set of the model's effects that may be the units', with the response's lags within it."""
    assert design.response is not None
    groupings, panel = (
        [*(effect.codes for effect in sample.effects), *design.categories.values()],
        sample.panel,
    )
    written: dict[int, ResponseLag] = {}
    if panel and panel.unit is not None:
        groupings = [codes for codes in groupings if is_nested(codes, panel.units)]
        if random_effects or (not groupings and _has_unit_dummies(design.matrix, panel.units)):
            groupings = [panel.units]
        written = lags_in_formula(design) if groupings else {}
    else:
        groupings = [each for each in groupings if (each.max() + 1) ** 2 > FEWEST_UNITS * sample.nobs]
    if not groupings:
        return
    # With no time=, the rows may be out of order, and a column such as "year" may give it.
    if panel and panel.time:
        times = [pd.Series(panel.periods, copy=False), None]
    else:
        times = [None, *(each.iloc[sample.rows] for each in time_columns(sample.table).values())]
    for units in sorted(groupings, key=lambda codes: -codes.max()):
        if found := written | lags_within_units(design.matrix, design.response, units, times):
            yield units, dict(sorted(found.items()))


def _has_unit_dummies(matrix: Floats, units: Integers) -> bool:
    """Return whether as many columns as there are units are constant within units, and so span them."""
    count = units.max() + 1
    if not 1 < count <= matrix.shape[1]:
        return False
    first = np.unique(units, return_index=True)[1][units]
    return bool(sum(np.array_equal(column, column[first]) for column in matrix.T) >= count)


def _notes(
    lags: Mapping[int, ResponseLag],
    names: Sequence[str],
    estimates: Floats,
    std_errors: Floats,
    units: Integers,
    classical: Floats | None,
    random_effects: bool,
) -> Notes:
    """Return the caveat, unless the bias is small beside the standard errors.

    Without the `classical` covariance of a linear regression, all that is known is that it is of order 1 / T.
    """
    if not lags:
        return ()
    columns, sizes = list(lags), np.bincount(units)
    sizes = sizes[sizes > 0]
    periods = sizes.mean()
    if classical is None or any(":" in names[column] for column in columns):
        bias, is_sized = np.array([1 / (periods * abs(lag.scale)) for lag in lags.values()]), False
    else:
        block = classical[np.ix_(columns, columns)]
        bias, is_sized = nickell_bias(list(lags.values()), estimates[columns], block, sizes), True
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(np.abs(bias) / std_errors[columns])
    if ratios.max() < NEGLIGIBLE_BIAS:
        return ()
    worst, lagged = int(ratios.argmax()), listed([names[column] for column in columns])
    length = (
        f"{periods:.0f} periods per unit"
        if np.ptp(sizes) == 0
        else f"{periods:.1f} periods per unit on average"
    )
    if random_effects:
        cause = "a lagged response is correlated with the random effects"
        text = (
            f"A lagged response ({lagged}) is correlated with the random effects, which the model assumes it "
            f"is not. With {length}, its coefficient is biased, usually upwards, and the tests are not "
            "valid, unless each unit's first response is unrelated to its effect."
        )
    else:
        cause = "the model has both a lagged response and unit effects (Nickell 1981)"
        size = (
            f"the coefficient of {names[columns[worst]]} is too {'low' if bias[worst] < 0 else 'high'} by "
            f"roughly {abs(bias[worst]):.2g}, or {ratios[worst]:.1f} standard errors"
            if is_sized
            else f"the bias is of the order of 1 / {periods:.0f}"
        )
        text = (
            f"With unit effects, a lagged response ({lagged}) biases the estimates (Nickell 1981). With "
            f"{length}, {size}. Tests of it, and of regressors that are correlated with it, are not valid."
        )
    in_general = f"The estimates are biased, because {cause}."
    return (Note(text, NoteKind.CAVEAT, with_advice=f"{text} {ADVICE}", in_general=in_general),)


def nickell_bias(
    lags: Sequence[ResponseLag], estimates: Floats, classical: Floats, sizes: Integers
) -> Floats:
    """Return the bias of the lags' coefficients, from their classical covariance V and the units' sizes T.

    Demeaning correlates a lag with the errors. If an error moves a lag by m_h after h periods, the bias is
    -V g, where g is the sum of m_h (T - h) / T over the units and over h < T. For one lag with coefficient
    rho and no other regressor, that is about -(1 + rho) / T.
    """
    horizons = np.arange(min(sizes.max(), LONGEST_HORIZON))
    lengths, counts = np.unique(sizes, return_counts=True)
    shares = counts @ np.maximum(1 - horizons / lengths[:, None], 0.0)
    bias, precision = np.zeros(len(lags)), np.linalg.pinv(classical)
    for _ in range(CORRECTIONS):
        # The biased fit also understates the error variance, and with it V.
        excess = bias @ precision @ bias / max(sizes.sum() - len(sizes), 1)
        moves = _impulse_responses(lags, estimates - bias, len(horizons))
        previous, bias = bias, -(1 + min(float(excess), 1.0)) * classical @ (shares @ moves)
        if np.allclose(bias, previous, rtol=SETTLED, atol=0.0):
            break
    return bias


def _impulse_responses(lags: Sequence[ResponseLag], coefficients: Floats, horizon: int) -> Floats:
    """Return how one unit of error moves each lag in each period. An explosive effect is capped at 1."""
    response, moves = [1.0], np.zeros((horizon, len(lags)))
    for period in range(1, horizon):
        for column, lag in enumerate(lags):
            earlier = response[period - lag.periods] if period >= lag.periods else 0.0
            moved = earlier + lag.is_level * moves[period - 1, column] / lag.scale
            moves[period, column] = lag.scale * min(max(moved, -1.0), 1.0)
        response.append(float(moves[period] @ coefficients))
    return moves
