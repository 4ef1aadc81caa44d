"""One equation's predictions and slopes, averaged over groups of the fit's observations.

A term of a formula can be any Python, so its derivatives are numerical.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from hyptest._phrases import counted
from hyptest.data.design import Rows
from hyptest.data.values import to_floats
from hyptest.errors import DataError, HyptestError
from hyptest.models.margins.variables import constant_column
from hyptest.models.prediction.predictor import Inputs, MeanEquation, Variable, unchanged
from hyptest.numerics.arrays import Floats, Integers

# The first step, as a share of the variable's spread. It leaves a smooth term an error of about 1e-12.
FIRST_STEP = 2.0**-10
# Each step is this many times shorter. Powers of two are added to the variable with no rounding.
SHRINKAGE = 4
MOST_STEPS = 32
# A step below this share of the value has too few digits left.
SMALLEST_STEP = 2.0**-40
# The error allowed, as a share of the derivative's size in its own row plus that in the average row.
TOLERANCE = 1e-9
# What evaluating a term, and then extrapolating, can leave as rounding error.
ROUNDING = 8 * np.finfo(float).eps
# A linear prediction is zero if it is below this share of the sizes of its terms.
CANCELLED = 1e-12


@dataclass(frozen=True, eq=False)
class Averages:
    """An equation at the estimates theta, with the columns in `held` set to other values.

    Each average has a row for each of the `groups` of observations: its value, then its gradient in theta.
    """

    equation: MeanEquation
    theta: Floats
    held: dict[str, pd.Series]
    groups: Sequence[Rows]
    memory: dict[object, Inputs] | None = None
    """Where to keep the inputs and their derivatives, if they will be needed at other parameters."""

    def prediction(self) -> Floats:
        """Return the average prediction."""
        return self._average(self._predictions, "prediction")

    def level(self, variable: Variable, value: object) -> Floats:
        """Return the average prediction if every observation had this value of the variable."""
        name, regressors = variable.name, self.equation.regressors
        inputs = self._remembered(
            (name, value), lambda: regressors.inputs({**self.held, name: constant_column(variable, value)})
        )
        return self._average(
            self.equation.mean.linearised(self._own_theta, inputs), f"marginal effect of {name}"
        )

    def slope(self, variable: Variable) -> Floats:
        """Return the average derivative of the prediction in a continuous variable."""
        return self._average(self._slopes(variable, in_logs=False), f"marginal effect of {variable.name}")

    def elasticity(self, variable: Variable) -> Floats:
        """Return the average of d log(prediction) / d log(variable)."""
        means, slopes = self._predictions[:, :1], self._slopes(variable, in_logs=True)
        is_zero = means[:, 0] == 0
        if self.equation.mean.is_linear:  # Terms that cancel leave rounding error, and not an exact zero.
            is_zero = np.abs(means[:, 0]) <= CANCELLED * np.abs(
                self._predictions[:, 1:] * self._own_theta
            ).sum(1)
        if count := sum(int(is_zero[group].sum()) for group in self.groups):
            raise DataError(
                f"The prediction is zero in {counted(count, 'row')}, and an elasticity divides by it. "
                "Leave out elasticity=True, or choose other values with at=."
            )
        rows = slopes / means
        rows[:, 1:] -= rows[:, :1] * self._predictions[:, 1:] / means
        return self._average(rows, f"elasticity of {variable.name}")

    @property
    def changes_sign(self) -> bool:
        """Whether some group has both positive and negative predictions."""
        means = self._predictions[:, 0]
        return any(means[group].min() < 0 < means[group].max() for group in self.groups)

    def _slopes(self, variable: Variable, *, in_logs: bool) -> Floats:
        """Return the derivatives of `_predictions` in a variable, or in its logarithm.

        For the logarithm, all values change in proportion, so that lags of the variable do too.
        """
        regressors, name = self.equation.regressors, variable.name
        observed = to_floats(variable.values, name, variable.values.index)
        finite = observed[np.isfinite(observed)]
        spread = float(np.nanstd(np.clip(observed[regressors.rows], finite.min(), finite.max())))
        values = self.held[name].to_numpy() if name in self.held else observed
        sizes = values[regressors.rows]
        if in_logs:
            sizes, spread = np.ones(len(sizes)), min(spread / (np.abs(finite).mean() or 1.0), 1.0)

        def shifted(step: float) -> Inputs:
            moved = values * (1 + step) if in_logs else values + step
            try:
                return regressors.inputs({**self.held, name: pd.Series(moved)})
            except HyptestError:
                # A spline refuses values outside its range, so the rows at each end have only one side.
                moved[(moved < finite.min()) | (moved > finite.max())] = np.nan
                return regressors.inputs({**self.held, name: pd.Series(moved)})

        def differentiate(function: Callable[[Inputs], Inputs]) -> Inputs:
            base = function(self._inputs)
            compute = partial(derivatives, lambda step: function(shifted(step)), base, sizes, spread)
            return self._remembered((name, "slopes"), compute) if function is unchanged else compute()

        return self.equation.mean.slopes(self._own_theta, self._inputs, differentiate)

    def _remembered(self, key: object, compute: Callable[[], Inputs]) -> Inputs:
        """Return columns that do not depend on theta, from the memory if it has them."""
        if self.memory is None:
            return compute()
        if key not in self.memory:
            self.memory[key] = compute()
        return self.memory[key]

    @cached_property
    def _inputs(self) -> Inputs:
        """The mean's inputs at the held values."""
        return self._remembered("inputs", partial(self.equation.regressors.inputs, self.held))

    @cached_property
    def _predictions(self) -> Floats:
        """A row for each observation: its prediction, and then the gradient in this equation's parameters."""
        return self.equation.mean.linearised(self._own_theta, self._inputs)

    @property
    def _own_theta(self) -> Floats:
        """The parameters of this equation."""
        return self.theta[self.equation.positions]

    def _average(self, rows: Floats, subject: str) -> Floats:
        """Return each group's weighted average of the rows, with zeros for other equations' parameters."""
        is_undefined = np.asarray(~np.isfinite(rows).all(axis=1))
        if undefined := sum(int(is_undefined[group].sum()) for group in self.groups):
            where, remedy = (
                (" at the values of at=", "Choose other values.")
                if self.held
                else ("", "Leave it out of variables=.")
            )
            raise DataError(
                f"The {subject} is infinite or undefined in {counted(undefined, 'row')}{where}, as log(x) "
                f"and the slope of sqrt(x) are at 0. {remedy}"
            )
        weights, averages = (
            self.equation.regressors.weights,
            np.zeros((len(self.groups), 1 + len(self.theta))),
        )
        averages[:, [0, *(1 + position for position in self.equation.positions)]] = [
            # In Fortran order, numpy adds each column in pairs, which keeps the rounding error small.
            np.average(np.asfortranarray(rows[group]), 0, None if weights is None else weights[group])
            for group in self.groups
        ]
        return averages


@dataclass(frozen=True)
class _Probe:
    """The columns at one step above and one step below the variable's values."""

    step: float
    above: Inputs
    below: Inputs


def derivatives(shifted: Callable[[float], Inputs], base: Inputs, values: Floats, spread: float) -> Inputs:
    """Return the derivatives of the columns `shifted(step)` at step 0, or NaN where there is none.

    `base` is those columns at 0, and `values` and `spread` are the variable's. At a jump, the result is the
    slope beside it.

    No one step suits every row: log(x) needs a tiny one where x is tiny, and a spline has only one side at
    the end of its range. So the step shrinks, and each entry is settled once two Richardson extrapolations
    agree. All rows move by the same step, so that a lag of the variable moves as the variable does.
    """
    sizes = np.nan_to_num(np.abs(values))
    scale = max(spread, FIRST_STEP * sizes.max()) or 1.0
    step = 2.0 ** np.floor(np.log2(FIRST_STEP * scale))
    probes = [_Probe(step, shifted(step), shifted(-step))]
    slopes, pending, typical = [np.zeros(len(sizes)) for _ in base], {}, {}
    for column, (above, below) in enumerate(zip(probes[0].above, probes[0].below, strict=True)):
        if not (np.array_equal(above, base[column]) and np.array_equal(below, base[column])):
            pending[column], slopes[column][:] = np.arange(len(sizes)), np.nan
            changes = np.fmin(np.abs(above - base[column]), np.abs(below - base[column]))
            typical[column] = changes[np.isfinite(changes)].sum() / (len(changes) * step)
    for _ in range(MOST_STEPS):
        if not pending:
            break
        step /= SHRINKAGE
        probes = [*probes[-2:], _Probe(step, shifted(step), shifted(-step))]
        for column in list(pending) if len(probes) == 3 else ():
            for side in (0, 1, -1):
                rows = pending[column]
                slope, error = _extrapolated(probes, column, rows, base[column][rows], side)
                rounding = ROUNDING * (np.abs(base[column][rows]) + sizes[rows] * np.abs(slope)) / step
                settled = error <= TOLERANCE * (np.abs(slope) + typical[column]) + rounding
                settled &= np.isfinite(slope) & (step >= SMALLEST_STEP * sizes[rows])
                slopes[column][rows[settled]], pending[column] = slope[settled], rows[~settled]
            if not len(pending[column]):
                del pending[column]
    return slopes


def _extrapolated(
    probes: list[_Probe], column: int, rows: Integers, base: Floats, side: int
) -> tuple[Floats, Floats]:
    """Return a Richardson-extrapolated slope and its error. `side` is 1 (above), -1 (below) or 0 (both)."""
    quotients = []
    for probe in probes:
        upper = base if side < 0 else probe.above[column][rows]
        lower = base if side > 0 else probe.below[column][rows]
        quotients.append((upper - lower) / (probe.step if side else 2 * probe.step))
    coarse, middle, fine = quotients
    gain = (SHRINKAGE if side else SHRINKAGE**2) - 1
    first, second = middle + (middle - coarse) / gain, fine + (fine - middle) / gain
    # Of two central estimates that agree, the one from the longer steps has less rounding error.
    return second if side else first, np.abs(second - first)
