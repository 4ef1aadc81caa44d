"""The equations and instruments behind a fit, which tests that allow for weak instruments need.

A fit by 2SLS or 3SLS has its own. A derived fit has its source's, and another library's has rebuilt ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyptest.covariances.estimator import CovarianceEstimator
from hyptest.models.model import InstrumentedRegression
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import Covariance, clean_product
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import Polyhedron, project
from hyptest.numerics.rank import independent_rows


@dataclass(frozen=True, eq=False)
class Instrumentation:
    """Linear equations with instruments, and how a fit's parameters depend on their coefficients b.

    The parameters are `offsets + loadings @ b`. One that is not a linear function of b has a row of NaN.
    """

    model: InstrumentedRegression
    estimator: CovarianceEstimator
    names: list[str]
    """The names of the equations' coefficients."""
    loadings: Floats
    offsets: Floats
    maintained: Polyhedron
    """The equalities on the coefficients that the fit takes as true. A nonlinear one is a row of NaN."""
    gradients: Floats
    """The derivatives of the parameters with respect to b, at the estimates."""
    is_own: bool = True
    """Whether the coefficients are among the fit's own parameters, as they are unless it is derived."""

    @classmethod
    def of(
        cls,
        model: InstrumentedRegression,
        estimator: CovarianceEstimator,
        names: Sequence[str],
        theta: Floats,
        positions: Sequence[int] | None = None,
    ) -> Self:
        """Return the record for a fit whose parameters at `positions`, by default all, are the equation's b.

        `theta` gives only the number of parameters. Any others get rows of NaN.
        """
        own = list(range(len(theta)) if positions is None else positions)
        loadings = np.full((len(theta), len(own)), np.nan)
        loadings[own] = np.eye(len(own))
        free, labels = Constraints.none(len(own)).linear, [names[each] for each in own]
        return cls(model, estimator, labels, loadings, np.zeros(len(theta)), free, np.nan_to_num(loadings))

    def estimates(self) -> tuple[Floats, Covariance]:
        """Return the 2SLS estimates of b and their classical covariance, under the maintained equalities."""
        point = self.model.first_step()
        covariance, rows = self.model.inverse_information(point, "expected"), self.maintained.rows
        if not len(rows):
            return point, covariance
        return project(point, covariance, self.maintained), covariance.given(rows[independent_rows(rows)])

    @property
    def is_linear(self) -> bool:
        """Whether the maintained equalities are linear in b."""
        return not np.isnan(self.maintained.rows).any()

    def on_coefficients(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return A and c with `rows @ parameters` = A b + c. Where that is not linear, A has a row of NaN."""
        is_nonlinear = np.isnan(self.loadings).any(axis=1)
        slopes = clean_product(rows[:, ~is_nonlinear], self.loadings[~is_nonlinear])
        slopes[rows[:, is_nonlinear].any(axis=1)] = np.nan
        return slopes, rows @ self.offsets

    def restated(self, constraints: Constraints) -> Polyhedron:
        """Restate constraints on b. A row that is not linear in b is NaN, as are all if one is nonlinear."""
        rows, constants = self.on_coefficients(constraints.linear.rows)
        if not constraints.is_linear:
            rows = np.full_like(rows, np.nan)
        return replace(constraints.linear, rows=rows, bounds=constraints.linear.bounds - constants)

    def maintaining(self, equalities: Constraints) -> Self:
        """Return the record once these further equalities on the parameters are taken as true."""
        joined = Constraints(self.maintained) + Constraints(self.restated(equalities))
        return replace(self, maintained=joined.linear)

    def within(self, model: InstrumentedRegression, own: Mask) -> Self:
        """Return the record for one equation of an unrestricted system, whose coefficients `own` marks."""
        loadings = np.where(self.loadings[:, ~own].any(axis=1, keepdims=True), np.nan, self.loadings[:, own])
        return replace(
            self,
            model=model,
            names=np.array(self.names)[own].tolist(),
            loadings=loadings,
            maintained=Constraints.none(int(own.sum())).linear,
            gradients=self.gradients[:, own],
        )

    def derived(self, jacobian: Floats, constants: Floats, is_linear: Mask | bool) -> Self:
        """Return the record for new parameters, which are `constants + jacobian @ parameters` if linear."""
        loadings, offsets = self.on_coefficients(jacobian)
        loadings[~np.broadcast_to(is_linear, len(loadings))] = np.nan
        offsets, gradients = offsets + constants, jacobian @ self.gradients
        return replace(self, loadings=loadings, offsets=offsets, gradients=gradients, is_own=False)
