"""The hypothesis language, which turns a text such as "a + b == 1" into restrictions on a fit's parameters.

The text is split by `tokens` and parsed by `parser` into the trees of `syntax`. Then `binding` looks up its
names (`names`, `levels`), expands its vectors (`expander`, `comparisons`) and returns the records of
`restrictions`. Each restriction holds an `Expression`, which gives its value and exact derivatives.
"""

from hyptest.language.binding import (
    bind,
    bind_assumptions,
    bind_expression,
    bind_quantities,
    equate,
    resolve_name,
)
from hyptest.language.expression import Expression
from hyptest.language.functions import boxcox
from hyptest.language.hypothesis import HypothesisObject
from hyptest.language.namespace import FactorLevels, Namespace, Parameter
from hyptest.language.regression import Regression, parse_regression
from hyptest.language.restrictions import (
    BoundAssumptions,
    BoundExpression,
    BoundHypothesis,
    EigenvalueRestriction,
    MatrixRestriction,
    Restriction,
)

__all__ = [
    "BoundAssumptions",
    "BoundExpression",
    "BoundHypothesis",
    "EigenvalueRestriction",
    "Expression",
    "FactorLevels",
    "HypothesisObject",
    "MatrixRestriction",
    "Namespace",
    "Parameter",
    "Regression",
    "Restriction",
    "bind",
    "bind_assumptions",
    "bind_expression",
    "bind_quantities",
    "boxcox",
    "equate",
    "parse_regression",
    "resolve_name",
]
