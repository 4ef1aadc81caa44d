"""Average predictions, marginal effects and elasticities, as a fit with the delta method's covariance."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from hyptest._phrases import listed
from hyptest.data.design import Rows
from hyptest.data.values import kind_of, quoted
from hyptest.errors import ArgumentError, DataError, warn
from hyptest.language.namespace import FactorLevels, Namespace, Parameter
from hyptest.models.derivation import derived_estimation, with_note_on_rank
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.margins.averages import Averages
from hyptest.models.margins.groups import Groups
from hyptest.models.margins.variables import HeldValues, is_discrete, levels_of, named_variables, obstacle
from hyptest.models.prediction.predictor import MeanEquation, Predictor, Variable, require_predictor
from hyptest.notes import Note, author_note, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.collinearity import changes_along
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import Polyhedron

_Estimates = list[tuple[Parameter, Floats]]
"""Each estimate's name, with a vector of its value and then its gradient in the source's parameters."""
_Level = tuple[str, FactorLevels]
"""A label, and the levels of which it is one."""
_Quantity = Callable[[Averages], Iterable[tuple[_Level | None, Floats]]]
"""Gives the averages to estimate, each after its category's level if it has one."""
_ONLY_STEPS = "enters only through terms that jump, such as I(x > 40), whose slope is zero"
_LOGARITHM = re.compile(r"(np\.)?log(10|2|1p)?\(")
# A unit row this close to the span of others depends on them. It is above the derivatives' numerical error.
DEPENDENT = 1e-11
# A relation's constant is zero if it is below this share of the sizes of its terms.
NO_CONSTANT = 1e-8
# Power is computed on the source fit only if the inputs that it must keep hold at most this many numbers.
MOST_REMEMBERED = 5_000_000
_CHANGES_SIGN = caveat(
    "Some predictions are positive and some negative, so those near zero may dominate the average.",
    "Report marginal effects, or use a model with a positive mean.",
)


@dataclass(frozen=True, eq=False)
class _Recipe:
    """How to compute some of the estimates again at other parameters."""

    names: list[str]
    predictor: Predictor
    equation: int
    held: dict[str, pd.Series]
    groups: list[Rows]
    quantity: _Quantity

    def __getstate__(self) -> dict[str, object]:
        """Leave out the averages, which are large, and which patsy's designs cannot pickle."""
        return {name: value for name, value in vars(self).items() if name != "_averages"}

    @cached_property
    def _averages(self) -> Averages:
        return Averages(self.predictor.equations[self.equation], np.empty(0), self.held, self.groups, {})

    def rows(self, theta: Floats) -> Floats:
        """Return each estimate's value and gradient at theta, or NaN if some are undefined there."""
        whole, dropped = self._averages.equation.with_dropped(len(theta))
        averages = replace(self._averages, equation=whole, theta=np.pad(theta, (0, len(dropped))))
        try:
            with np.errstate(all="ignore"):
                return np.vstack([table for _, table in self.quantity(averages)])[:, : 1 + len(theta)]
        except DataError:
            return np.full((len(self.names), 1 + len(theta)), np.nan)


def _table_at(recipes: list[_Recipe], names: list[str], theta: Floats) -> Floats:
    """Return the value and gradient of each named estimate at the parameters theta."""
    rows = {name: row for each in recipes for name, row in zip(each.names, each.rows(theta), strict=True)}
    return np.array([rows[name] for name in names])


class _Averaging:
    """Averages over a fit's observations, at each combination of the `at=` values and in each `by=` group."""

    def __init__(
        self, source: Estimation, noun: str, at: object, by: object, is_elasticity: bool = False
    ) -> None:
        self.source, self.noun, self.is_elasticity = source, noun, is_elasticity
        self.predictor = require_predictor(source.predictor, source.description.method, noun)
        self.equations = self.predictor.equations
        self.used = [equation.regressors.variables() for equation in self.equations]
        self.known, regressors = _merged(self.used), self.equations[0].regressors
        self.held = HeldValues.of(at, self.known, regressors.rows)
        self.groups = Groups.of(by, self.known, regressors, source)
        self.not_estimable: dict[str, str] = {}
        """For each variable, or "" for the prediction, a dropped column on which its estimates depend."""
        self.caveats: list[Note] = []
        self._recipes: list[_Recipe] = []

    def require_whole_mean(self) -> None:
        """Raise an error if the fit has absorbed effects, which a slope does not need and a level does."""
        if any(equation.has_absorbed_effects for equation in self.equations):
            raise ArgumentError(
                f"Average {self.noun} depend on the fixed effects, which are absorbed and so have no "
                'standard errors. Write them as dummies: "y ~ x + C(firm)" in place of "y ~ x | firm".'
            )

    def estimates(self, equation: MeanEquation, variable: str, quantity: _Quantity) -> _Estimates:
        """Return one equation's estimates of a variable's effect, or of the prediction if it is ""."""
        equation.regressors.require_row_by_row([*self.held.values, variable])
        size, members = len(self.source.theta), self.groups.members
        whole, directions = equation.with_dropped(size)
        theta, found = np.pad(self.source.theta, (0, len(directions))), []
        number, groups = self.equations.index(equation), list(members.values())
        for setting in self.held.settings:
            averages = Averages(whole, theta, self.held.columns(setting), groups)
            with np.errstate(all="ignore"):
                tables = list(quantity(averages))
            if self.is_elasticity and averages.changes_sign:
                self.caveats.append(_CHANGES_SIGN)
            held = [(setting[each.factor], each) for each in self.held.in_names(bool(self.groups.levels))]
            cells = [[*held, *zip(labels, self.groups.levels, strict=True)] for labels in members]
            own = [
                (_in_equation(_parameter(variable, level, cell), equation.name), row)
                for level, table in tables
                for cell, row in zip(cells, table, strict=True)
            ]
            names = [parameter.name for parameter, _ in own]
            self._recipes.append(_Recipe(names, self.predictor, number, averages.held, groups, quantity))
            found += own
        for dropped, direction in directions.items():
            if any(changes_along(row[1:], direction) for _, row in found):
                self.not_estimable[variable] = dropped
        if directions:  # The check above sees the dropped columns too, and so replaces that of hypotheses.
            self.source = replace(self.source, namespace=self.source.namespace.as_identified())
        return [(parameter, row[: 1 + size]) for parameter, row in found]

    def fit(self, estimates: _Estimates, notes: Iterable[Note]) -> Estimation:
        """Return the fit of these estimates, with the notes on the averages and then `notes`."""
        source, caveats = self.source, dict.fromkeys(self.caveats)
        for note in caveats:
            warn(note.for_author)
        description = Description(
            f"average {self.noun} after {source.description.method}",
            source.description.response,
            notes=(*self._notes(), *notes, *caveats),
            wald_only=f"{self.noun} cannot be estimated again under restrictions",
        )
        table = np.array([row for _, row in estimates])
        namespace = Namespace(tuple(parameter for parameter, _ in estimates))
        is_linear = not self.is_elasticity and all(each.mean.is_linear for each in self.equations)
        is_small = (source.nobs or 0) * table.size <= MOST_REMEMBERED
        function = partial(_table_at, self._recipes, namespace.names) if is_small else None
        derived = derived_estimation(source, namespace, table, description, is_linear, function)
        if is_linear and (not source.maintained or source.maintained.is_linear):
            square = Covariance.from_matrix(derived.covariance.matrix)
            return _with_identities(replace(derived, covariance=square), derived.covariance.root)
        return with_note_on_rank(derived)

    def _notes(self) -> Iterator[Note]:
        """Yield the notes on what was averaged, and over which observations."""
        if self.equations[0].mean.is_median:
            subject = "predictions are of" if self.noun == "predictions" else "effects are on"
            yield Note(f"The {subject} the median of the response, in its own units.")
        if self.equations[0].regressors.weights is not None:
            yield Note("The averages use the fit's weights.")
        if held := self.held.values:
            values = " and ".join(f"{name} = {_either(list(labels))}" for name, labels in held.items())
            subject = self.noun.removeprefix("marginal ")
            yield Note(
                f"The {subject} are averaged with every observation set to {values}.", names=tuple(held)
            )
        yield from self.groups.notes


def average_predictions(source: Estimation, at: object, by: object) -> Estimation:
    """Return the average predictions at the values in `at`, within the groups of `by`."""
    averaging = _Averaging(source, "predictions", at, by)
    averaging.require_whole_mean()
    estimates = [each for one in averaging.equations for each in averaging.estimates(one, "", _prediction)]
    if dropped := averaging.not_estimable.get(""):
        raise ArgumentError(
            f"These predictions are not estimable: they depend on the coefficient of {dropped}, which was "
            "dropped as collinear. Give at= values that can occur together, or remove it from the formula."
        )
    return averaging.fit(estimates, ())


def average_marginal_effects(
    source: Estimation, variables: object, at: object, by: object, elasticity: bool
) -> Estimation:
    """Return the average effects or elasticities of `variables` (by default all), as `margins` describes."""
    averaging = _Averaging(source, "elasticities" if elasticity else "marginal effects", at, by, elasticity)
    known, held = averaging.known, averaging.held.values
    if elasticity:
        averaging.require_whole_mean()
    if variables is None:
        names = [name for name, variable in known.items() if variable.is_regressor]
    else:
        names = named_variables(variables, known, "variables")
    left_out = {name: reason for name in names if (reason := obstacle(known[name], held, elasticity))}
    quantity = _elasticity if elasticity else _effects
    effects: _Estimates = []
    for equation, own in zip(averaging.equations, averaging.used, strict=True):
        for variable in (known[name] for name in names if name in own and name not in left_out):
            found = averaging.estimates(equation, variable.name, partial(quantity, variable))
            if is_discrete(variable) or not variable.has_steps or any(row.any() for _, row in found):
                effects += found
    for name, dropped in averaging.not_estimable.items():
        left_out[name] = (
            f"is not estimable, as it depends on the coefficient of {dropped}, which was dropped as collinear"
        )
    effects = [effect for effect in effects if effect[0].variables.isdisjoint(left_out)]
    shown = [name for name in names if any(name in parameter.variables for parameter, _ in effects)]
    noun = "elasticity" if elasticity else "marginal effect"
    reasons = [
        f"No {noun} of {name} can be computed: it {left_out.get(name, _ONLY_STEPS)}."
        for name in names
        if name not in shown
    ]
    if not effects or (reasons and variables is not None):
        raise ArgumentError(" ".join(reasons) or f"The model has no regressors, and so no {averaging.noun}.")
    if elasticity and _LOGARITHM.match(response := source.description.response or ""):
        text = f"These are elasticities of {response} itself, and not of the variable inside the logarithm."
        advice = "For that variable's elasticity, read the coefficient on log(x), or use a Poisson model."
        averaging.caveats.append(caveat(text, advice))
    notes = _on_variables(averaging.equations[0], [known[name] for name in shown], elasticity)
    return averaging.fit(effects, [*notes, *map(author_note, reasons)])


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


def _effects(variable: Variable, averages: Averages) -> Iterator[tuple[_Level | None, Floats]]:
    """Yield a continuous variable's average slope, or a discrete one's changes from its reference level."""
    if not is_discrete(variable):
        yield None, averages.slope(variable)
    elif kind_of(variable.values) == "boolean" and not variable.is_declared:
        yield None, averages.level(variable, True) - averages.level(variable, False)
    else:
        values, levels = levels_of(variable, averages.equation.regressors.rows)
        means = {str(value): averages.level(variable, value) for value in values}
        reference = means.pop(str(levels.reference))
        yield from (((label, levels), mean - reference) for label, mean in means.items())


def _elasticity(variable: Variable, averages: Averages) -> Iterator[tuple[None, Floats]]:
    yield None, averages.elasticity(variable)


def _prediction(averages: Averages) -> Iterator[tuple[None, Floats]]:
    yield None, averages.prediction()


def _parameter(variable: str, level: _Level | None, parts: list[_Level]) -> Parameter:
    """Name the effect of a variable, or the prediction if it is "", at the values and groups in `parts`.

    The name is `educ[20]` if one label is enough, and otherwise like an interaction, `sex[male]:age[20]`.
    """
    if level is not None:
        parts = [level, *parts]
    elif variable and len(parts) == 1:
        parts = [(parts[0][0], replace(parts[0][1], factor=variable))]
    bare = [variable or "prediction"] if not parts or (variable and level is None and len(parts) > 1) else []
    factors: list[FactorLevels] = []
    for _, levels in parts:  # A column may both be changed and form the groups, which come last.
        is_repeated = levels.factor in (each.factor for each in factors)
        factors.append(replace(levels, factor=f"by_{levels.factor}") if is_repeated else levels)
    labelled = (f"{levels.factor}[{label}]" for (label, _), levels in zip(parts, factors, strict=True))
    return Parameter(
        ":".join([*bare, *labelled]),
        variables=frozenset({variable} if variable else {levels.axis for levels in factors}),
        term=":".join([*bare, *(levels.factor for levels in factors)]) if parts else None,
        levels=tuple(factors),
    )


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
    note = author_note(f"The formula implies exact linear relations among {listed(tied)}, taken as given.")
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


def _on_variables(equation: MeanEquation, variables: list[Variable], elasticity: bool) -> Iterator[Note]:
    """Yield what a reader must know about each variable's effect, such as its reference level."""
    continuous = [each for each in variables if not is_discrete(each)]
    if references := {
        each.name: f"{each.name} = {levels_of(each, equation.regressors.rows)[1].reference}"
        for each in variables
        if is_discrete(each)
    }:
        text = f"Effects of categories are changes from {listed(list(references.values()))}."
        yield Note(text, names=tuple(references))
    if lagged := tuple(each.name for each in variables if each.is_lagged):
        text = "all observations change at once, so it includes any lags and group means"
        yield Note(f"For {listed(lagged)}, {text}.", names=lagged)
    if stepped := tuple(each.name for each in continuous if each.has_steps):
        text = "the effect is a slope, and leaves out any jumps in the formula's terms"
        yield Note(f"For {listed(stepped)}, {text}.", names=stepped)
    dummies = [each.name for each in continuous if _is_zero_or_one(each)]
    if dummies and elasticity:
        yield author_note(
            f"For {listed(dummies)}, the only values are 0 and 1, so an elasticity means little."
        )
    elif dummies and not equation.mean.is_linear:
        yield author_note(
            f"For {listed(dummies)}, the effect is a derivative. For the change from 0 to 1, write "
            f"C({quoted(dummies[0])}) in the formula."
        )


def _is_zero_or_one(variable: Variable) -> bool:
    return bool(variable.values.dropna().isin([0, 1]).all())


def _either(labels: list[str]) -> str:
    """Return the labels as alternatives in words, such as "1, 2 or 3"."""
    return " or ".join(filter(None, [", ".join(labels[:-1]), labels[-1]]))
