"""What nonlinear and Box-Cox regressions predict."""

from dataclasses import dataclass

import numpy as np

import hyptest.language.syntax as syntax
from hyptest.data.sample import FittedData
from hyptest.language import Regression, boxcox
from hyptest.models.prediction.predictor import Differentiate, Inputs, Mean
from hyptest.numerics.arrays import Floats


@dataclass(frozen=True)
class NonlinearMean(Mean):
    regression: Regression

    @property
    def columns(self) -> list[str]:
        """The inputs."""
        nodes = syntax.walk(self.regression.mean_tree)
        return list(dict.fromkeys(node.text for node in nodes if isinstance(node, syntax.Identifier)))

    def response(self, data: FittedData) -> Floats:
        columns = {name: data.source.numeric(name)[data.rows] for name in self.regression.columns}
        return self.regression.response(columns)

    def values(self, theta: Floats, inputs: Inputs) -> Floats:
        return self.regression.mean(theta, self._named(inputs))

    def linearised(self, theta: Floats, inputs: Inputs) -> Floats:
        return np.column_stack(
            [self.values(theta, inputs), self.regression.jacobian(theta, self._named(inputs))]
        )

    def _named(self, inputs: Inputs) -> dict[str, Floats]:
        """A mean with no columns still needs one, for the number of rows."""
        return dict(zip(self.columns or self.regression.columns, inputs, strict=False))


@dataclass(frozen=True)
class BoxCoxMean(Mean):
    """The response at an error of zero: its median, if it is transformed. theta ends with lam."""

    on_columns: list[int]
    on_response: bool

    @property
    def is_median(self) -> bool:
        return self.on_response

    def values(self, theta: Floats, inputs: Inputs) -> Floats:
        lam, index = theta[-1], self._regressors(theta[-1], inputs) @ theta[:-1]
        if not self.on_response:
            return index
        return np.exp(np.log1p(lam * index) / lam if lam else index)

    def linearised(self, theta: Floats, inputs: Inputs) -> Floats:
        lam, values = theta[-1], self.values(theta, inputs)
        of_lam = sum((theta[i] * boxcox(inputs[i], lam, 1) for i in self.on_columns), np.zeros(len(values)))
        gradient = np.column_stack([self._regressors(lam, inputs), of_lam])
        if self.on_response:
            gradient[:, -1] -= boxcox(values, lam, 1)
            gradient *= (values ** (1 - lam))[:, None]
        return np.column_stack([values, gradient])

    def slopes(self, theta: Floats, inputs: Inputs, differentiate: Differentiate) -> Floats:
        lam, moves = theta[-1], np.column_stack(differentiate(lambda moved: moved))
        of_lam = np.zeros(len(moves))
        for i in self.on_columns:
            moves[:, i] *= inputs[i] ** (lam - 1)
            of_lam += theta[i] * moves[:, i] * np.log(inputs[i])
        move = moves @ theta[:-1]
        slopes = np.column_stack([move, moves, of_lam])
        if self.on_response:
            linearised = self.linearised(theta, inputs)
            values = linearised[:, 0]
            slopes[:, 1:] += ((1 - lam) * move / values)[:, None] * linearised[:, 1:]
            slopes[:, -1] -= move * np.log(values)
            slopes *= (values ** (1 - lam))[:, None]
        return slopes

    def _regressors(self, lam: float, inputs: Inputs) -> Floats:
        return np.column_stack([boxcox(x, lam) if i in self.on_columns else x for i, x in enumerate(inputs)])
