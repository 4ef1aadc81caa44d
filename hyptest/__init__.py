"""Tests of economic hypotheses, what a failure to reject is worth, and tables for papers.

The names below are the public interface. Everything in the subpackages is private.
"""

from hyptest.api.bounds import Bounds, bounds
from hyptest.api.derived import as_fit, derive, margins, predictions, restrict, stack
from hyptest.api.fit import Estimate, Fit
from hyptest.api.invariance import Invariance, invariance
from hyptest.api.models import boxcox, estimates, glm, gls, iv, mle, nls, ols, system
from hyptest.api.outcomes import Outcome, Outcomes, StrictOutcome
from hyptest.api.panels import stack_tables
from hyptest.api.power import Adequacy, InversePower
from hyptest.api.printable import Table
from hyptest.api.report import Report, report
from hyptest.api.restrictions import Hypothesis, Restrictions, linear, parse
from hyptest.api.result import Result
from hyptest.api.specification import HausmanResult, durbin_watson, hausman, overid
from hyptest.api.summary import summary_table
from hyptest.api.tables import coefficient_table, compare, test_table, weights_table
from hyptest.api.testing import c_alpha, inverse_power, test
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
from hyptest.numerics.distributions.chibar import ChiBarSquare, kodde_palm_bounds
from hyptest.numerics.distributions.noncentral import power_constant
from hyptest.numerics.weights import chibar_weights
from hyptest.render import Raw, raw

__version__ = "0.3.0"

__all__ = [
    "AbsentTestError",
    "Adequacy",
    "ArgumentError",
    "Bounds",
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
    "Restrictions",
    "Result",
    "StrictOutcome",
    "Table",
    "TwoStep",
    "as_fit",
    "bounds",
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
    "linear",
    "margins",
    "mle",
    "nls",
    "ols",
    "overid",
    "parse",
    "power_constant",
    "predictions",
    "raw",
    "report",
    "restrict",
    "stack",
    "stack_tables",
    "summary_table",
    "system",
    "test",
    "test_table",
    "weights_table",
]
