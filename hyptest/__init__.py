"""Tests of economic hypotheses, what a failure to reject is worth, and tables for papers.

The names below are the public interface. Everything in the subpackages is private.
"""

from hyptest.api.adequacy import Adequacy
from hyptest.api.c_alpha import c_alpha
from hyptest.api.compare import compare
from hyptest.api.derived import as_fit, derive, restrict, stack
from hyptest.api.estimate import Estimate
from hyptest.api.fit import Fit
from hyptest.api.invariance import Invariance, invariance
from hyptest.api.margins import margins
from hyptest.api.models.boxcox import boxcox
from hyptest.api.models.estimates import estimates
from hyptest.api.models.glm import glm
from hyptest.api.models.gls import gls
from hyptest.api.models.iv import iv
from hyptest.api.models.mle import mle
from hyptest.api.models.nls import nls
from hyptest.api.models.ols import ols
from hyptest.api.models.system import system
from hyptest.api.outcome import Outcome
from hyptest.api.outcomes import Outcomes
from hyptest.api.power import InversePower
from hyptest.api.report import Report, report
from hyptest.api.result import Result
from hyptest.api.specification import HausmanResult, durbin_watson, hausman, overid
from hyptest.api.table import Table
from hyptest.api.tables import coefficient_table, test_table, weights_table
from hyptest.api.tests import inverse_power, test
from hyptest.errors import (
    AbsentTestError,
    ArgumentError,
    ConvergenceError,
    CovarianceError,
    DataError,
    FormulaError,
    HypothesisError,
    HyptestError,
    HyptestWarning,
)
from hyptest.inference.two_step import TwoStep
from hyptest.language import Hypothesis, parse
from hyptest.numerics.distributions.chibar import ChiBarSquare, kodde_palm_bounds
from hyptest.numerics.distributions.noncentral import power_constant
from hyptest.numerics.weights import chibar_weights
from hyptest.render import Raw, raw

__version__ = "0.2.0"

__all__ = [
    "AbsentTestError",
    "Adequacy",
    "ArgumentError",
    "ChiBarSquare",
    "ConvergenceError",
    "CovarianceError",
    "DataError",
    "Estimate",
    "Fit",
    "FormulaError",
    "HausmanResult",
    "Hypothesis",
    "HypothesisError",
    "HyptestError",
    "HyptestWarning",
    "Invariance",
    "InversePower",
    "Outcome",
    "Outcomes",
    "Raw",
    "Report",
    "Result",
    "Table",
    "TwoStep",
    "as_fit",
    "boxcox",
    "c_alpha",
    "chibar_weights",
    "coefficient_table",
    "compare",
    "derive",
    "durbin_watson",
    "estimates",
    "glm",
    "gls",
    "hausman",
    "invariance",
    "inverse_power",
    "iv",
    "kodde_palm_bounds",
    "margins",
    "mle",
    "nls",
    "ols",
    "overid",
    "parse",
    "power_constant",
    "raw",
    "report",
    "restrict",
    "stack",
    "system",
    "test",
    "test_table",
    "weights_table",
]
