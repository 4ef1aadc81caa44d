"""The bootstrap t ratios of a linear function in least squares, at every value that might be tested.

The restricted residuals are linear in that value. So each draw's estimation error is linear in it too, and
its variance is quadratic: three runs of the bootstrap give all the others exactly.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import polynomial

from hyptest.inference.bootstrap.experiment import Experiment, run_experiments
from hyptest.inference.bootstrap.linear_draws import LinearDraws
from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.bootstrap.sampled_fit import SampledFit
from hyptest.inference.bootstrap.schemes import WILD_SCHEMES
from hyptest.inference.null.null import Null
from hyptest.inference.statistics.draws import Draws
from hyptest.inference.statistics.wald import WALD
from hyptest.models.model import ErrorModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import Polyhedron

# The values that are bootstrapped, in standard errors from the estimate. They span the usual intervals, and
# avoid the estimate itself.
_NODES = (-4.0, 0.5, 4.0)
# The values to try, in standard errors. They are close together, since the p-value need not fall steadily.
FINE_GRID = tuple(np.sinh(np.linspace(0, np.arcsinh(100.0), 101)[1:]))


@dataclass(frozen=True)
class Interpolation:
    """Each draw's estimation error and variance, as polynomials in the value tested."""

    errors: Floats
    variances: Floats
    """The coefficients of the two polynomials, with a column for each draw."""

    @classmethod
    def of(cls, null: Null, slopes: Floats, resampling: BootstrapOptions) -> Self | None:
        """Bootstrap the function `slopes @ theta`, which is one of the null's, at three values.

        Return None if the samples are not those of least squares, or if a draw fails.
        """
        fit, sampled, rows = null.estimation, SampledFit.of(null, resampling.scheme), slopes[None]
        if sampled.is_linearised:
            return None
        parts = (replace(WALD, on_draws=_estimation_errors), replace(WALD, on_draws=_variances))
        experiments = []
        for steps in _NODES:
            value = rows @ fit.theta + steps * fit.covariance.of(rows).std_errors()
            equality = Constraints(Polyhedron(rows, value, np.ones(1, dtype=bool)))
            experiment = replace(sampled.t_ratio_experiment(null, equality), strict=None, statistics=parts)
            if not experiment.is_least_squares:
                return None
            experiments.append(experiment)
        tables = np.array(run_experiments(experiments, resampling.draws, resampling.seed, None, "Bootstrap"))
        if np.isnan(tables).any():
            return None
        scales = np.array([[_error_scale(experiment)] for experiment in experiments])
        errors = tables[..., 0] / scales * sampled.t_ratio_scale(equality)
        variances = tables[..., 1] / scales**2
        return cls(polynomial.polyfit(_NODES, errors, 1), polynomial.polyfit(_NODES, variances, 2))

    def t_ratios(self, steps: float) -> Floats:
        """Return the draws' t ratios, in a test of the value this many standard errors above the estimate."""
        errors, variances = polynomial.polyval(steps, self.errors), polynomial.polyval(steps, self.variances)
        # Two-way clustering can make a variance negative, and that draw then fails.
        return np.asarray(errors / np.sqrt(np.where(variances > 0, variances, np.nan)))


def _estimation_errors(draws: Draws, one_sided: bool) -> Floats:
    """Return each draw's estimate of the function minus its true value."""
    assert isinstance(draws, LinearDraws)
    return draws.estimation_errors[:, 0]


def _variances(draws: Draws, one_sided: bool) -> Floats:
    """Return each draw's estimate of the function's variance, or NaN where its test fails."""
    assert isinstance(draws, LinearDraws)
    return np.where(np.isnan(draws.own_distances(one_sided)), np.nan, draws.variances()[:, 0])


def _error_scale(experiment: Experiment) -> float:
    """Return the factor by which the scheme multiplies all the errors that it draws.

    The factor is not linear in the value tested, and must be divided out. No t ratio depends on it.
    """
    model, point = experiment.estimation.model, experiment.point
    assert isinstance(model, ErrorModel)
    if experiment.scheme in WILD_SCHEMES:
        return 1.0
    deviation = float(abs(model.error_factor(point, point)[0, 0]))
    return deviation if experiment.scheme == "parametric" else deviation / float(model.errors(point).std())
