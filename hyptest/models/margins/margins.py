"""Average marginal effects, as an estimation with their delta-method covariance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.language.namespace import FactorLevels, Namespace, Parameter
from hyptest.models.data.kinds import kind_of
from hyptest.models.derivation import derived_estimation, with_note_on_rank
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.margins.averages import Averages
from hyptest.models.margins.identities import with_identities
from hyptest.models.margins.notes import margins_notes
from hyptest.models.margins.settings import HeldValues
from hyptest.models.margins.variables import is_discrete, levels_of, named_variables, obstacle
from hyptest.models.notes import author_note
from hyptest.models.prediction.predictor import MeanEquation, Variable, require_predictor
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance

_Effects = list[tuple[Parameter, Floats]]
"""Each with its value, and then its gradient in the source's parameters."""

_ONLY_STEPS = "enters only through terms that jump, such as I(x > 40), whose slope is zero"


def average_marginal_effects(source: Estimation, variables: object, at: object) -> Estimation:
    equations = require_predictor(source.predictor, source.description.method, "marginal effects").equations
    used = [equation.regressors.variables() for equation in equations]
    known = _merged(used)
    held = HeldValues.of(at, known, equations[0].regressors.rows)
    if variables is None:
        names = [name for name, variable in known.items() if variable.is_regressor]
    else:
        names = named_variables(variables, known, "variables")
    left_out = {name: reason for name in names if (reason := obstacle(known[name], held.values))}
    effects: _Effects = []
    for equation, own in zip(equations, used, strict=True):
        chosen = [known[name] for name in names if name in own and name not in left_out]
        equation.regressors.require_row_by_row([*held.values, *(each.name for each in chosen)])
        with np.errstate(all="ignore"):
            effects += _of_equation(equation, source.theta, chosen, held)
    found = {name for parameter, _ in effects for name in parameter.variables}
    shown = [known[name] for name in names if name in found]
    left_out = {name: left_out.get(name, _ONLY_STEPS) for name in names if name not in found}
    reasons = [
        f"No marginal effect of {name} can be computed: it {reason}." for name, reason in left_out.items()
    ]
    if not effects or (reasons and variables is not None):
        raise ArgumentError(" ".join(reasons) or "The model has no regressors, and so no marginal effects.")
    description = Description(
        f"average marginal effects after {source.description.method}",
        source.description.response,
        notes=(
            *margins_notes(equations, shown, held),
            *map(author_note, reasons),
        ),
        wald_only="marginal effects cannot be estimated again under restrictions",
    )
    table = np.array([row for _, row in effects])
    namespace = Namespace(tuple(parameter for parameter, _ in effects))
    derived = derived_estimation(source, namespace, table[:, 0], table[:, 1:], description)
    if all(each.mean.is_linear for each in equations) and (
        not source.maintained or source.maintained.is_linear
    ):
        square = Covariance.from_matrix(derived.covariance.matrix)
        return with_identities(replace(derived, covariance=square), derived.covariance.root)
    return with_note_on_rank(derived)


def _merged(used: list[dict[str, Variable]]) -> dict[str, Variable]:
    """A variable that is a category in one equation is one in all."""
    known: dict[str, Variable] = {}
    for variable in (each for variables in used for each in variables.values()):
        other = known.get(variable.name, variable)
        known[variable.name] = replace(
            other if other.is_declared else variable,
            has_steps=variable.has_steps or other.has_steps,
            is_lagged=variable.is_lagged or other.is_lagged,
        )
    return known


def _of_equation(
    equation: MeanEquation, theta: Floats, variables: list[Variable], held: HeldValues
) -> _Effects:
    by_variable: dict[str, _Effects] = {variable.name: [] for variable in variables}
    for setting in held.settings:
        averages = Averages(equation, theta, held.columns(setting))
        for variable in variables:
            for level, row in _of_variable(averages, variable):
                parameter = held.parameter(variable.name, setting, level)
                by_variable[variable.name].append((_in_equation(parameter, equation.name), row))
    for variable in variables:
        is_flat = not any(row.any() for _, row in by_variable[variable.name])
        if is_flat and variable.has_steps and not is_discrete(variable):
            del by_variable[variable.name]
    return [effect for effects in by_variable.values() for effect in effects]


def _of_variable(
    averages: Averages, variable: Variable
) -> Iterator[tuple[tuple[str, FactorLevels] | None, Floats]]:
    if not is_discrete(variable):
        yield None, averages.slope(variable)
    elif kind_of(variable.values) == "boolean" and not variable.is_declared:
        yield None, averages.level(variable, True) - averages.level(variable, False)
    else:
        values, levels = levels_of(variable, averages.equation.regressors.rows)
        means = {str(value): averages.level(variable, value) for value in values}
        reference = means.pop(str(levels.reference))
        yield from (((label, levels), mean - reference) for label, mean in means.items())


def _in_equation(parameter: Parameter, equation: str) -> Parameter:
    if not equation:
        return parameter
    term = parameter.term and f"{equation}.{parameter.term}"
    return replace(parameter, name=f"{equation}.{parameter.name}", term=term, equation=equation)
