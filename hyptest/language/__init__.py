"""Text to restrictions."""

from hyptest.language.binding import (
    bind,
    bind_expression,
    equate,
    resolve_name,
)
from hyptest.language.bound import (
    BoundExpression,
    BoundHypothesis,
    EigenvalueRestriction,
    MatrixRestriction,
    Restriction,
)
from hyptest.language.expression import Expression
from hyptest.language.hypothesis import Hypothesis, parse
from hyptest.language.namespace import FactorLevels, Namespace, Parameter
from hyptest.language.regression import Regression, parse_regression
from hyptest.language.transform import boxcox

__all__ = [
    "BoundExpression",
    "BoundHypothesis",
    "EigenvalueRestriction",
    "Expression",
    "FactorLevels",
    "Hypothesis",
    "MatrixRestriction",
    "Namespace",
    "Parameter",
    "Regression",
    "Restriction",
    "bind",
    "bind_expression",
    "boxcox",
    "equate",
    "parse",
    "parse_regression",
    "resolve_name",
]
