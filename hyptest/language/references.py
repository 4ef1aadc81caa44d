"""Warns of comparisons across fits whose coefficients are measured from different reference levels.

With the reference level r, the intercept is the mean m_r, and the coefficient of level l is m_l - m_r. A
slope and its interactions with the levels are related in the same way. So a function of the coefficients puts
a weight on each level's mean, and it depends on the reference if the weight on m_r is not 0.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from hyptest._phrases import listed
from hyptest.language.expression import Expression
from hyptest.language.factors import labelled_factors, number_in, variable_of
from hyptest.language.levels import UNNAMED, inferred_order
from hyptest.language.namespace import Namespace, Parameter

# A weight below this share of the largest is rounding error.
_NO_WEIGHT = 1e-9
# What the coefficients are measured from if every level has one.
_ZERO = "zero"

_Term = frozenset[tuple[str, str | None]]
"""The variables that a coefficient multiplies, each with its level, or with None if it is numeric."""


@dataclass
class _LevelCoefficients:
    """One fit's coefficients of the levels of a variable, with the intercept or slope that they shift."""

    reference: str = ""
    """What the levels are measured from, or "" if that is unknown."""
    levels: dict[str, int] = field(default_factory=dict)
    base: int | None = None

    def weights(self, gradient: Sequence[float]) -> dict[str, float]:
        """Return the weight that a function with this gradient puts on the mean of each level."""
        weights = {label: gradient[index] for label, index in self.levels.items()}
        base = 0.0 if self.base is None else gradient[self.base]
        floor = _NO_WEIGHT * max(map(abs, [base, *weights.values()]))
        weights[self.reference] = base - sum(weights.values())
        return {label: weight for label, weight in weights.items() if abs(weight) > floor}


def mixed_references(expressions: Sequence[Expression], namespace: Namespace) -> list[str]:
    """Return a warning for each variable whose levels some expression measures from different references."""
    parameters = namespace.parameters
    across = [one for one in expressions if len({parameters[index].equation for index in one.indices}) > 1]
    if not across:
        return []
    pairs = [
        (variable, first, one, second, other)
        for (variable, _), families in _families(parameters).items()
        for (first, one), (second, other) in combinations(families.items(), 2)
        if one.reference and other.reference and one.reference != other.reference
    ]
    # A point with no two values alike shows on what a nonlinear function depends.
    point = np.sqrt(np.arange(len(parameters)) + 2.0)
    gradients = [np.nan_to_num(one.gradient(point)).tolist() for one in across] if pairs else []
    warnings = (
        f"The levels of {variable} are measured from {one.reference} in {first}, but from {other.reference} "
        f"in {second}, so this compares coefficients that have different meanings. Give both fits the same "
        "reference level, or compare the differences between levels that both have."
        for variable, first, one, second, other in pairs
        if any(_mixes(one, other, gradient) for gradient in gradients)
    )
    return list(dict.fromkeys(warnings))


def _mixes(one: _LevelCoefficients, other: _LevelCoefficients, gradient: Sequence[float]) -> bool:
    """Return whether a function of two fits uses both reference levels, and a different contrast in each."""
    left, right = one.weights(gradient), other.weights(gradient)
    if one.reference not in left or other.reference not in right:
        return False
    labels = (left.keys() | right.keys()) - {_ZERO}
    weights = np.array([[side.get(label, 0.0) for label in labels] for side in (left, right)])
    return bool(np.linalg.matrix_rank(weights / np.abs(weights).max(axis=1, keepdims=True), _NO_WEIGHT) > 1)


def _families(parameters: Sequence[Parameter]) -> dict[tuple[str, _Term], dict[str, _LevelCoefficients]]:
    """Return the families of coefficients, keyed by (variable, rest of the interaction) and then by fit."""
    found: dict[tuple[str, _Term], dict[str, _LevelCoefficients]] = {}
    indices: dict[tuple[str, _Term], int] = {}
    firsts: list[tuple[_LevelCoefficients, Parameter, str, str]] = []
    for index, parameter in enumerate(parameters):
        equation, factors = parameter.equation or "", list(_factors(parameter))
        term = frozenset((variable_of(factor), label) for factor, _, label in factors)
        indices[equation, term] = index
        for factor, mark, label in factors:
            if label is not None:
                variable = variable_of(factor)
                families = found.setdefault((variable, term - {(variable, label)}), {})
                if equation not in families:
                    families[equation] = _LevelCoefficients()
                    firsts.append((families[equation], parameter, factor, mark))
                families[equation].levels[label] = index
    for family, parameter, factor, mark in firsts:
        family.reference = _reference(parameter, factor, mark, list(family.levels))
    for (_, rest), families in found.items():
        for equation, family in families.items():
            family.base = indices.get((equation, rest))
    return found


def _factors(parameter: Parameter) -> Iterator[tuple[str, str, str | None]]:
    """Yield the factor, mark and level of each part of a parameter's own name. An intercept has none."""
    name = parameter.name[len(parameter.equation) + 1 :] if parameter.equation else parameter.name
    if parameter.position != 0 and name != "Intercept":
        for factor, mark, label in labelled_factors(name):
            if label is not None and label.startswith("S.") and "Sum" in factor:
                mark, label = "S.", label.removeprefix("S.")
            yield factor, mark, label and _plain(label)


def _reference(parameter: Parameter, factor: str, mark: str, labels: list[str]) -> str:
    """Return what the levels with these labels are measured from, or "" if the fit does not show it."""
    declared = [one for one in parameter.levels if variable_of(one.factor) == variable_of(factor)]
    if not (declared or mark or factor.endswith(")")):
        return ""
    levels = declared[0] if declared else inferred_order(factor, mark, labels).levels
    if mark == "S." and declared:
        return f"the mean of {listed(sorted(map(_plain, levels.labels)), len(levels.labels))}"
    if not levels.has_dummies or levels.reference == UNNAMED:
        return ""
    if levels.reference is None:
        return "" if mark else _ZERO
    return _plain(levels.reference)


def _plain(label: str) -> str:
    """Return a level's label in one spelling, so that 2.0 in one fit is 2 in another."""
    number = number_in(label)
    return label if number is None else f"{number.normalize():f}"
