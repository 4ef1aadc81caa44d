"""Average marginal effects, as a fit with their covariance by the delta method."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hyptest._phrases import listed
from hyptest.data.values import kind_of, quoted
from hyptest.errors import ArgumentError
from hyptest.language.namespace import FactorLevels, Namespace, Parameter
from hyptest.models.derivation import derived_estimation, with_note_on_rank
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.margins.averages import Averages
from hyptest.models.margins.variables import HeldValues, is_discrete, levels_of, named_variables, obstacle
from hyptest.models.prediction.predictor import MeanEquation, Variable, require_predictor
from hyptest.notes import Note, author_note
from hyptest.numerics.arrays import Floats
from hyptest.numerics.collinearity import changes_along
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import Polyhedron

_Effects = list[tuple[Parameter, Floats]]
"""Each effect's name, with a vector of its value and then its gradient in the source's parameters."""
_ONLY_STEPS = "enters only through terms that jump, such as I(x > 40), whose slope is zero"
# A unit row this close to the span of others depends on them. It is above the derivatives' numerical error.
DEPENDENT = 1e-11
# A relation's constant is zero if it is below this share of the sizes of its terms.
NO_CONSTANT = 1e-8


def average_marginal_effects(source: Estimation, variables: object, at: object) -> Estimation:
    """Return the average marginal effects of `variables` (by default all), holding fixed those in `at`."""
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
        whole, directions = equation.with_dropped(len(source.theta))
        with np.errstate(all="ignore"):
            own_effects = _equation_effects(whole, np.pad(source.theta, (0, len(directions))), chosen, held)
        left_out |= _not_estimable(own_effects, directions)
        effects += [(parameter, row[: 1 + len(source.theta)]) for parameter, row in own_effects]
        if directions:  # The check above sees the dropped columns too, and so replaces that of hypotheses.
            source = replace(source, namespace=source.namespace.as_identified())
    effects = [effect for effect in effects if effect[0].variables.isdisjoint(left_out)]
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
            *_notes(equations, shown, held),
            *map(author_note, reasons),
        ),
        wald_only="marginal effects cannot be estimated again under restrictions",
    )
    table = np.array([row for _, row in effects])
    namespace = Namespace(tuple(parameter for parameter, _ in effects))
    is_linear = all(each.mean.is_linear for each in equations)
    derived = derived_estimation(source, namespace, table[:, 0], table[:, 1:], description, is_linear)
    if is_linear and (not source.maintained or source.maintained.is_linear):
        square = Covariance.from_matrix(derived.covariance.matrix)
        return _with_identities(replace(derived, covariance=square), derived.covariance.root)
    return with_note_on_rank(derived)


def _not_estimable(effects: _Effects, directions: dict[str, Floats]) -> dict[str, str]:
    """Return the reason, by variable, for each whose effect depends on a dropped column's coefficient."""
    return {
        variable: f"is not estimable, as it depends on the coefficient of {dropped}, which was dropped as "
        "collinear"
        for dropped, direction in directions.items()
        for parameter, row in effects
        if changes_along(row[1:], direction)
        for variable in parameter.variables
    }


def _merged(used: list[dict[str, Variable]]) -> dict[str, Variable]:
    """Return the variables of all the equations. One that is categorical in any equation is so in all."""
    known: dict[str, Variable] = {}
    for variable in (each for variables in used for each in variables.values()):
        other = known.get(variable.name, variable)
        known[variable.name] = replace(
            other if other.is_declared else variable,
            has_steps=variable.has_steps or other.has_steps,
            is_lagged=variable.is_lagged or other.is_lagged,
        )
    return known


def _equation_effects(
    equation: MeanEquation, theta: Floats, variables: list[Variable], held: HeldValues
) -> _Effects:
    """Return one equation's effects of these variables, at each combination of the held values.

    A variable that enters only through jumps, so that its slope is zero, is left out.
    """
    by_variable: dict[str, _Effects] = {variable.name: [] for variable in variables}
    for setting in held.settings:
        averages = Averages(equation, theta, held.columns(setting))
        for variable in variables:
            for level, row in _variable_effects(averages, variable):
                parameter = held.parameter(variable.name, setting, level)
                by_variable[variable.name].append((_in_equation(parameter, equation.name), row))
    for variable in variables:
        is_flat = not any(row.any() for _, row in by_variable[variable.name])
        if is_flat and variable.has_steps and not is_discrete(variable):
            del by_variable[variable.name]
    return [effect for effects in by_variable.values() for effect in effects]


def _variable_effects(
    averages: Averages, variable: Variable
) -> Iterator[tuple[tuple[str, FactorLevels] | None, Floats]]:
    """Yield a continuous variable's average slope, or a discrete one's change from its reference level.

    Each comes after its level, which is None if the variable has a single effect.
    """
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
    """Return the parameter with its equation's name as a prefix, if it belongs to a system."""
    if not equation:
        return parameter
    term = parameter.term and f"{equation}.{parameter.term}"
    return replace(parameter, name=f"{equation}.{parameter.name}", term=term, equation=equation)


def _with_identities(effects: Estimation, loadings: Floats) -> Estimation:
    """Return the effects of a linear model, maintaining the linear relations that they always obey.

    With y ~ x * z, the effects of x at three values of z lie on a line. Once that is taken as given,
    `increasing(x)` is one restriction, and not two with a singular covariance. `loadings` is the effects'
    Jacobian times a root of the source's covariance.
    """
    rows = _identities(loadings)
    if not len(rows):
        return effects
    # Only a restricted source gives a relation a constant. A rounding error would contradict tests.
    constants = rows @ effects.theta
    constants[np.abs(constants) <= NO_CONSTANT * (np.abs(rows) @ np.abs(effects.theta))] = 0.0
    tied = [name for name, weights in zip(effects.names, rows.T, strict=True) if weights.any()]
    note = author_note(
        f"The formula ties {listed(tied)} by exact linear relations, which tests take as given."
    )
    return replace(
        effects,
        covariance=Covariance.from_matrix(effects.covariance.matrix),
        maintained=Constraints(Polyhedron(rows, constants, np.ones(len(rows), dtype=bool))),
        description=replace(effects.description, notes=(*effects.description.notes, note)),
    )


def _identities(loadings: Floats) -> Floats:
    """Return a row w with w @ effects = 0 for each effect that is a linear combination of earlier ones."""
    unit, lengths = unit_rows(loadings)
    independent: list[int] = []
    identities = []
    for position in np.flatnonzero(loadings.any(axis=1)).tolist():
        weights = np.linalg.lstsq(unit[independent].T, unit[position], rcond=None)[0]
        if np.linalg.norm(unit[position] - weights @ unit[independent]) > DEPENDENT:
            independent.append(position)
            continue
        identity = np.zeros(len(unit))
        identity[position], identity[independent] = 1.0, np.where(np.abs(weights) > DEPENDENT, -weights, 0.0)
        identities.append(identity * lengths[position] / lengths)
    return np.reshape(identities, (len(identities), len(unit)))


def _notes(equations: Sequence[MeanEquation], variables: list[Variable], held: HeldValues) -> Iterator[Note]:
    """Yield what a reader must know to read the effects, such as the reference levels and the held values."""
    mean, regressors = equations[0].mean, equations[0].regressors
    continuous = [each for each in variables if not is_discrete(each)]
    if mean.is_median:
        yield Note("The effects are on the median of the response, in its own units.")
    if regressors.weights is not None:
        yield Note("The averages use the fit's weights.")
    if held.values:
        values = [f"{name} = {_either(list(labels))}" for name, labels in held.values.items()]
        yield Note(f"The effects are averaged with every row set to {' and '.join(values)}.")
    if references := [
        f"{each.name} = {levels_of(each, regressors.rows)[1].reference}"
        for each in variables
        if is_discrete(each)
    ]:
        yield Note(f"Effects of categories are changes from {listed(references)}.")
    if lagged := [each.name for each in variables if each.is_lagged]:
        yield Note(
            f"For {listed(lagged)}, the change is made in all rows at once, so it includes "
            "any lags and group means."
        )
    if stepped := [each.name for each in continuous if each.has_steps]:
        yield Note(
            f"For {listed(stepped)}, the effect is a slope, and leaves out any jumps in the formula's terms."
        )
    dummies = [each.name for each in continuous if _is_zero_or_one(each)]
    if dummies and not mean.is_linear:
        yield author_note(
            f"For {listed(dummies)}, the effect is a derivative. For the change from 0 to 1, write "
            f"C({quoted(dummies[0])}) in the formula."
        )


def _is_zero_or_one(variable: Variable) -> bool:
    return bool(variable.values.dropna().isin([0, 1]).all())


def _either(labels: list[str]) -> str:
    """Return the labels as alternatives in words, such as "1, 2 or 3"."""
    return " or ".join(filter(None, [", ".join(labels[:-1]), labels[-1]]))
