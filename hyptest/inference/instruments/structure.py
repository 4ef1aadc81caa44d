"""What linear equalities leave unknown in an equation with endogenous regressors."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from hyptest.models.estimation import Estimation
from hyptest.models.systems.instrumented import InstrumentedModel
from hyptest.models.systems.reduced_form import ReducedForm
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows

# A free direction of unit length that moves the endogenous coefficients by less than this leaves them fixed.
FIXED = 1e-10


def single_equation(estimation: Estimation) -> InstrumentedModel | None:
    model = estimation.model
    return model if isinstance(model, InstrumentedModel) and model.equations.responses.shape[1] == 1 else None


@dataclass(frozen=True)
class Structure:
    """The directions in which the equalities let the coefficients move, of about a standard error each."""

    estimation: Estimation
    model: InstrumentedModel
    exogenous: Floats
    """Those that move only the coefficients of exogenous regressors."""
    endogenous: Floats

    @classmethod
    def of(cls, estimation: Estimation, model: InstrumentedModel, rows: Floats) -> Self:
        scales = unit_rows(model.metric(estimation.theta))[1]
        free = linalg.null_space(unit_rows(rows * scales)[0]) if len(rows) else np.eye(len(scales))
        _, sizes, rotation = np.linalg.svd(free[model.is_endogenous])
        directions, count = scales[:, None] * free @ rotation.T, int(np.sum(sizes > FIXED))
        directions[model.is_endogenous, count:] = 0.0
        return cls(estimation, model, directions[:, count:], directions[:, :count])

    @property
    def unknowns(self) -> int:
        return int(self.endogenous.shape[1])

    def reduced_form(self, origin: Floats, *more: Floats) -> ReducedForm:
        """Of the errors at `origin`, then of their change along `more` and each endogenous direction."""
        equations = self.model.equations
        changes = -equations.regressors @ np.column_stack([*more, self.endogenous])
        return ReducedForm.of(
            np.hstack([equations.residuals(origin), changes]),
            self.model.instruments,
            equations.regressors @ self.exogenous,
            self.estimation.covariance_estimator,
            self.model.absorbed,
        )

    def degrees(self, form: ReducedForm) -> int:
        """Of the least statistic over the unknowns.

        Each takes one away under a classical covariance, which is the subset test. That is not
        valid under a robust one.
        """
        return form.excluded - (0 if self.estimation.is_robust else self.unknowns)
