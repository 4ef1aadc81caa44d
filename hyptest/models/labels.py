"""Infer what parameters are from their names alone, for estimates made elsewhere."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from hyptest.errors import ArgumentError
from hyptest.language.factors import QUOTED_ARGUMENT, factors_of
from hyptest.language.namespace import Namespace, Parameter

INTERCEPTS = frozenset({"Intercept", "(Intercept)", "intercept", "const", "_cons"})

_QUOTED_COLUMN = re.compile(r"""`([^`]*)`|\bQ\(\s*(?:'([^']*)'|"([^"]*)")\s*\)""")
_VARIABLE = re.compile(r"(?<![\w.])[^\W\d][\w.]*+(?!\s*(?:\(|=(?!=)))")
_CODING = re.compile(r"^(C|factor|as\.factor)(\([^(),]*),.*")
_NOT_VARIABLES = frozenset({"True", "False", "None", "and", "or", "not", "in", "if", "else"})


def namespace_from_names(
    names: Sequence[str], coefficients: Collection[str] | None = None, intercept: str | None = None
) -> Namespace:
    """Only `coefficients` (by default all) get aliases. `intercept` may have an unusual name."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ArgumentError(f"More than one parameter is named {repeated[0]!r}. Give each its own name.")
    intercept = next((name for name in names if name in INTERCEPTS), intercept)
    chosen = set(names if coefficients is None else coefficients)
    slopes = [name for name in names if name != intercept and name in chosen]
    positions = {intercept: 0} | {name: position for position, name in enumerate(slopes, start=1)}
    return Namespace(
        tuple(_coefficient(name, positions[name]) if name in positions else Parameter(name) for name in names)
    )


def joined_equations(equations: Mapping[str, Namespace]) -> Namespace:
    """One namespace for a system, with names of the form `equation_term`."""
    parameters = [
        replace(parameter, name=f"{equation}_{parameter.name}", equation=equation)
        for equation, namespace in equations.items()
        for parameter in namespace.parameters
    ]
    unavailable = {
        f"{equation}{joint}{name}": reason
        for equation, namespace in equations.items()
        for name, reason in namespace.unavailable.items()
        for joint in "._"
    }
    return Namespace(tuple(parameters), unavailable)


def _coefficient(name: str, position: int) -> Parameter:
    factors = [factor for factor, _ in factors_of(name)]
    term = ":".join(factors)
    variables = frozenset(variable for factor in factors for variable in _variables(factor))
    return Parameter(name, position, variables, term if term != name else None)


def _variables(factor: str) -> set[str]:
    if not re.search(r"\w\(|[`^*]", factor):
        return {factor}  # A plain label, such as "net income", is one variable.
    quoted = {"".join(groups) for groups in _QUOTED_COLUMN.findall(factor)}
    code = _CODING.sub(r"\1\2)", QUOTED_ARGUMENT.sub("", _QUOTED_COLUMN.sub("", factor)))
    return quoted | (set(_VARIABLE.findall(code)) - _NOT_VARIABLES)
