"""The bootstrap law of a linear function in least squares, at any value that is tested.

The restricted residuals are linear in that value. So each draw's error in the function is linear in it
too, and its variance is quadratic: three runs of the bootstrap give all the others.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import polynomial

from hyptest.inference.findings import HypothesisFindings
from hyptest.inference.laws.bootstrap import BootstrapLaw
from hyptest.inference.plan import Plan
from hyptest.inference.resampling.bootstrap import Resampling
from hyptest.inference.resampling.experiment import Experiment, run_experiments
from hyptest.inference.resampling.schemes import WILD
from hyptest.inference.statistics.f import F
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.linear_draws import LinearDraws
from hyptest.inference.statistics.wald import WALD
from hyptest.models.model import ErrorModel
from hyptest.numerics.arrays import Floats

# In standard errors from the estimate. They span the usual intervals, and avoid the estimate itself.
NODES = (-4.0, 0.5, 4.0)
# Each rises with the squared t ratio, so that they have the same bootstrap p-value.
LIKE_T_RATIO = (F.key, WALD.key, LR.key)


def _error(draws: LinearDraws, one_sided: bool) -> Floats:
    return draws.shifts[:, 0]


def _variance(draws: LinearDraws, one_sided: bool) -> Floats:
    """NaN for a draw that fails."""
    return np.where(np.isnan(draws.own_distances(one_sided)), np.nan, draws.variances()[:, 0])


_PARTS = (replace(WALD, on_linear_draws=_error), replace(WALD, on_linear_draws=_variance))


@dataclass(frozen=True)
class LinearTrials:
    errors: Floats
    variances: Floats
    """The polynomials' coefficients, with a column for each draw."""

    @classmethod
    def of(cls, test_at: Callable[[float], HypothesisFindings], resampling: Resampling) -> Self | None:
        """None where each value needs its own run, as when a draw fails."""
        experiments = []
        for found in map(test_at, NODES):
            point = found.null.restricted.point
            experiment = Experiment(Plan(found.null), resampling.scheme, point, point, _PARTS)
            if not (experiment.is_vectorised and found.headline_key in LIKE_T_RATIO):
                return None
            experiments.append(experiment)
        tables = np.array(run_experiments(experiments, resampling.draws, resampling.seed, None, "Bootstrap"))
        if np.isnan(tables).any():
            return None
        scales = np.array([[_scale(experiment)] for experiment in experiments])
        errors, variances = tables[..., 0] / scales, tables[..., 1] / scales**2
        return cls(polynomial.polyfit(NODES, errors, 1), polynomial.polyfit(NODES, variances, 2))

    def law(self, steps: float) -> BootstrapLaw:
        """Of the squared t ratio, for the value this many standard errors from the estimate."""
        errors, variances = polynomial.polyval(steps, self.errors), polynomial.polyval(steps, self.variances)
        # Two-way clustering can make a variance negative, and that draw then fails.
        return BootstrapLaw.of(np.atleast_2d(errors) ** 2 / np.where(variances > 0, variances, np.nan))


def _scale(experiment: Experiment) -> float:
    """What the scheme multiplies all errors by. It is not linear in the value, and t ratios ignore it."""
    model, point = experiment.estimation.model, experiment.point
    assert isinstance(model, ErrorModel)
    if experiment.scheme in WILD:
        return 1.0
    deviation = float(abs(model.error_factor(point, point)[0, 0]))
    return deviation if experiment.scheme == "parametric" else deviation / float(model.errors(point).std())
