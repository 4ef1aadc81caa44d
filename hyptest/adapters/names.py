"""Work out what parameters are from their names, for estimates that were made elsewhere.

A name shows a parameter's variables and term. A patsy or formulaic design adds the levels of categories.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from hyptest._names import MARKS
from hyptest.errors import ArgumentError
from hyptest.language.factors import QUOTED_ARGUMENT, coding_of, factors_of, has_dummy_coding
from hyptest.language.namespace import FactorLevels, Namespace, Parameter

INTERCEPTS = frozenset({"Intercept", "(Intercept)", "intercept", "const", "_cons"})
_QUOTED_COLUMN = re.compile(r"""`([^`]*)`|\bQ\(\s*(?:'([^']*)'|"([^"]*)")\s*\)""")
_VARIABLE = re.compile(rf"(?<![\w.{MARKS}])[^\W\d][\w.{MARKS}]*+(?!\s*(?:\(|=(?!=)))")
_CODING = re.compile(r"^(C|factor|as\.factor)(\([^(),]*),.*")
_NOT_VARIABLES = frozenset({"True", "False", "None", "and", "or", "not", "in", "if", "else"})
Levels = Mapping[str, Sequence[str]]
"""The labels of each categorical factor's levels, by the factor's name."""


def namespace_from_names(
    names: Sequence[str], coefficients: Collection[str] | None = None, intercept: str | None = None
) -> Namespace:
    """Return a namespace for these parameter names, with the variables and term that each name shows.

    Only the `coefficients`, by default all, get aliases such as `beta1`. `intercept` names the intercept if
    its name is not one of the usual ones.
    """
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
    """Join the namespaces of a system's equations into one, with names of the form `equation_term`."""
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
    """Return the parameter for a coefficient's name, such as `C(g)[T.b]:x`, with its variables and term."""
    factors = [factor for factor, _ in factors_of(name)]
    term = ":".join(factors)
    variables = frozenset(variable for factor in factors for variable in _variables(factor))
    return Parameter(name, position, variables, term if term != name else None)


def _variables(factor: str) -> set[str]:
    """Return the names of the variables in the text of a factor, such as `x` in `np.log(x)`."""
    if not re.search(r"\w\(|[`^*]", factor):
        return {factor}  # A plain label, such as "net income", is one variable.
    quoted = {"".join(groups) for groups in _QUOTED_COLUMN.findall(factor)}
    code = _CODING.sub(r"\1\2)", QUOTED_ARGUMENT.sub("", _QUOTED_COLUMN.sub("", factor)))
    return quoted | (set(_VARIABLE.findall(code)) - _NOT_VARIABLES)


def levels_of(design: Any) -> dict[str, list[str]]:
    """Return the labels of each categorical factor in a patsy or formulaic design, or none with no design."""
    found = {factor.name(): info.categories for factor, info in getattr(design, "factor_infos", {}).items()}
    for factor, (_, state) in getattr(design, "encoder_state", {}).items():
        found[factor] = state.get("categories")
        # pyfixest's i(g, h) keeps a state for each of its variables.
        for key, inner in state.items():
            if key.startswith("__contrasts_"):
                found[key.removeprefix("__contrasts_").removesuffix("__")] = inner.get("categories")
    return {factor: list(map(str, labels)) for factor, labels in found.items() if labels is not None}


def with_reference_levels(namespace: Namespace, levels: Levels) -> Namespace:
    """Add each parameter's levels to a namespace, and an explanation for any name of a reference level."""
    terms: dict[str, list[list[tuple[str, str]]]] = {}
    for parameter in namespace.parameters:
        if parameter.term:
            terms.setdefault(parameter.term, []).append(factors_of(parameter.name))
    reasons = {}
    described: dict[str | None, tuple[FactorLevels, ...]] = {}
    for term, columns in terms.items():
        factors = (_factor_levels(factor, levels) for factor in zip(*columns, strict=False))
        described[term] = tuple(filter(None, factors))
        choices = [_level_spellings(factor, levels) for factor in zip(*columns, strict=False)]
        for choice in product(*(each.items() for each in choices)):
            if reason := next((reason for _, reason in choice if reason), ""):
                reasons[":".join(name for name, _ in choice)] = reason
    parameters = tuple(
        replace(one, levels=described.get(one.term, one.levels)) for one in namespace.parameters
    )
    return replace(namespace, parameters=parameters, unavailable={**reasons, **namespace.unavailable})


def _factor_levels(factor: Sequence[tuple[str, str]], levels: Levels) -> FactorLevels | None:
    """Describe a factor's levels and reference, or return None if the design's labels do not fit its names.

    `factor` holds the factor's name and its level in each column of a term.
    """
    name, used = factor[0][0], {level for _, level in factor}
    labels = tuple(levels.get(name, ()))
    is_ordered = "levels" in coding_of(name) or list(labels) != sorted(labels)
    for pattern in ("[T.{}]", "::{}", "[{}]"):
        absent = [label for label in labels if pattern.format(label) not in used]
        if labels and len(labels) == len(used) + len(absent):
            reference = absent[0] if len(absent) == 1 and pattern != "[{}]" else None
            return FactorLevels(name, labels, reference, is_ordered, has_dummy_coding(name))
    return None


def _level_spellings(factor: Sequence[tuple[str, str]], levels: Levels) -> dict[str, str]:
    """Map each spelling of a factor's levels to "" if it is in use, or to why the reference has no column."""
    name, used = factor[0][0], {level for _, level in factor}
    choices = {name + level: "" for level in sorted(used)}
    labels = levels.get(name, ())
    for pattern, spellings in (("[T.{}]", ("[T.{}]", "[{}]")), ("::{}", ("::{}",))):
        absent = [label for label in labels if pattern.format(label) not in used]
        if len(absent) == 1 and len(labels) == len(used) + 1:
            reason = (
                f"{absent[0]} is the reference level of {name}: its coefficient is 0 by construction, and "
                "the other levels are measured from it. Write 0 in its place, or choose another reference."
            )
            choices |= {name + spelling.format(absent[0]): reason for spelling in spellings}
    return choices
