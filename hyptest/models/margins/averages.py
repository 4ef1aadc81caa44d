"""One equation's effects, averaged over the fit's rows. Each is followed by its gradient in theta."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hyptest._phrases import counted
from hyptest.errors import DataError, HyptestError
from hyptest.models.data.kinds import to_floats
from hyptest.models.margins.derivatives import derivatives
from hyptest.models.margins.variables import constant_column
from hyptest.models.prediction.means import Inputs
from hyptest.models.prediction.predictor import MeanEquation, Variable
from hyptest.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Averages:
    equation: MeanEquation
    theta: Floats
    held: dict[str, pd.Series]

    def level(self, variable: Variable, value: object) -> Floats:
        """The average prediction if every row had this value."""
        inputs = self.equation.regressors.inputs(
            {**self.held, variable.name: constant_column(variable, value)}
        )
        return self._average(self.equation.mean.linearised(self._own_theta, inputs), variable)

    def slope(self, variable: Variable) -> Floats:
        regressors, name = self.equation.regressors, variable.name
        observed = to_floats(variable.values, name, variable.values.index)
        finite = observed[np.isfinite(observed)]
        spread = float(np.nanstd(np.clip(observed[regressors.rows], finite.min(), finite.max())))
        values = self.held[name].to_numpy() if name in self.held else observed

        def shifted(step: float) -> Inputs:
            moved = values + step
            try:
                return regressors.inputs({**self.held, name: pd.Series(moved)})
            except HyptestError:
                # A spline refuses values outside its range, so the rows at each end have only one side.
                moved[(moved < finite.min()) | (moved > finite.max())] = np.nan
                return regressors.inputs({**self.held, name: pd.Series(moved)})

        def differentiate(function: Callable[[Inputs], Inputs]) -> Inputs:
            base = function(self._inputs)
            return derivatives(lambda step: function(shifted(step)), base, values[regressors.rows], spread)

        return self._average(
            self.equation.mean.slopes(self._own_theta, self._inputs, differentiate), variable
        )

    @cached_property
    def _inputs(self) -> Inputs:
        return self.equation.regressors.inputs(self.held)

    @property
    def _own_theta(self) -> Floats:
        return self.theta[self.equation.positions]

    def _average(self, rows: Floats, variable: Variable) -> Floats:
        if undefined := int((~np.isfinite(rows).all(axis=1)).sum()):
            where, remedy = (
                (" at the values of at=", "Choose other values.")
                if self.held
                else ("", "Leave it out of variables=.")
            )
            raise DataError(
                f"The marginal effect of {variable.name} is infinite or undefined in "
                f"{counted(undefined, 'row')}{where}, as that of sqrt(x) is at 0. {remedy}"
            )
        average = np.average(rows, axis=0, weights=self.equation.regressors.weights)
        padded = np.zeros(1 + len(self.theta))
        padded[[0, *(1 + position for position in self.equation.positions)]] = average
        return padded
