"""Tests of economic hypotheses, what a failure to reject is worth, and tables for papers.

The names below are the public interface. Everything in the subpackages is private.
"""

from hyptest.errors import (
    ArgumentError,
    ConvergenceError,
    CovarianceError,
    DataError,
    FormulaError,
    HypothesisError,
    HyptestError,
    HyptestWarning,
)
from hyptest.inference.durbin_watson import durbin_watson
from hyptest.inference.hausman import hausman
from hyptest.inference.invariance.study import invariance
from hyptest.inference.power.methods import inverse_power
from hyptest.inference.results.result import Result
from hyptest.inference.testing import test
from hyptest.language import Hypothesis, parse
from hyptest.models.estimates import estimates
from hyptest.models.fitted.fit import Fit
from hyptest.models.linear.gls import gls
from hyptest.models.linear.ols import ols
from hyptest.models.nonlinear.boxcox import boxcox
from hyptest.models.nonlinear.glm import glm
from hyptest.models.nonlinear.mle import mle
from hyptest.models.nonlinear.nls import nls
from hyptest.models.systems.iv import iv
from hyptest.models.systems.system import system
from hyptest.numerics.distributions.chibar import ChiBarSquare, kodde_palm_bounds
from hyptest.numerics.distributions.noncentral import power_constant
from hyptest.numerics.weights import chibar_weights
from hyptest.render import raw
from hyptest.reports.coefficient_table import coefficient_table
from hyptest.reports.hypothesis_table import test_table
from hyptest.reports.report import report
from hyptest.reports.weights_table import weights_table

__version__ = "0.1.0"

__all__ = [
    "ArgumentError",
    "ChiBarSquare",
    "ConvergenceError",
    "CovarianceError",
    "DataError",
    "Fit",
    "FormulaError",
    "Hypothesis",
    "HypothesisError",
    "HyptestError",
    "HyptestWarning",
    "Result",
    "boxcox",
    "chibar_weights",
    "coefficient_table",
    "durbin_watson",
    "estimates",
    "glm",
    "gls",
    "hausman",
    "invariance",
    "inverse_power",
    "iv",
    "kodde_palm_bounds",
    "mle",
    "nls",
    "ols",
    "parse",
    "power_constant",
    "raw",
    "report",
    "system",
    "test",
    "test_table",
    "weights_table",
]
