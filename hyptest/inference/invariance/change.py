"""Every statistic before and after a change of parameters or of variables that the user gives.

The changes are those of Dagenais and Dufour (1991), sections 3 and 4. After a change of parameters, every
statistic is computed in the old coordinates, by their equations 3.3 to 3.7, so the map is never inverted.
After a change of variables, the model is fitted again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from hyptest._names import with_composed_accents
from hyptest._phrases import counted, listed
from hyptest.data import Columns
from hyptest.data.expression import read_expression
from hyptest.data.factors import evaluate_factor
from hyptest.data.functions import Scope
from hyptest.data.values import with_plain_dtype
from hyptest.errors import ArgumentError, ConvergenceError
from hyptest.inference.constraints import constraints_of
from hyptest.inference.invariance.equivalence import same_set
from hyptest.inference.invariance.table import Column, ColumnMaker, fits_alike
from hyptest.inference.null.construction import null_of
from hyptest.inference.null.null import HypothesisLike, Null
from hyptest.inference.statistics.c_alpha import is_same_model, keeps_apart
from hyptest.language import BoundExpression, HypothesisObject, bind, bind_expression, equate, syntax
from hyptest.language.namespace import Namespace, Parameter
from hyptest.language.restrictions import hypothesis_of, restriction_between
from hyptest.models.estimation import Estimation
from hyptest.models.model import Information, Model
from hyptest.notes import Notes, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.optimiser.constraints import Constraints

_NOT_EQUIVALENT = "so these are not equivalent problems and even invariant tests may differ."
_OTHER_MODEL = caveat(f"The new variables change what the model says, {_NOT_EQUIVALENT}")
_OTHER_NULL = caveat(
    f"After the change the hypothesis says something else, {_NOT_EQUIVALENT}",
    "Give the same null in the new terms with restated=.",
)

# The Jacobian is singular below this singular value, in standard errors and with rows of unit length.
DEPENDENT = 1e-9
# The map is tried at this many points of each path, and this many standard errors from the estimates.
STEPS, REACH = 33, 3.0


@dataclass(frozen=True)
class Change:
    """The user's change: the arguments `reparameterise`, `transform` and `restated` of `invariance`."""

    parameters: Mapping[str, str]
    variables: Mapping[str, str]
    restated: HypothesisLike | None


@dataclass(frozen=True, eq=False)
class ChangeStudy:
    """The statistics before and after a change, with any notes on the comparison."""

    change: Change
    restated: tuple[str, ...]
    """The restrictions in the new terms, if the user gave them."""
    before: Column
    after: Column
    notes: Notes


def change_of(reparameterise: object, transform: object, restated: HypothesisLike | None) -> Change | None:
    """Check the user's arguments and return them as a `Change`, or None if they ask for no change."""
    parameters = _definitions(reparameterise, 'reparameterise={"log_b": "log(b)"}')
    variables = _definitions(transform, 'transform={"x": "1.8 * x + 32"}')
    if parameters or variables:
        return Change(parameters, variables, restated)
    if restated is not None:
        raise ArgumentError(
            "restated= is the hypothesis after reparameterise= or transform=. Give one of them."
        )
    return None


def _definitions(given: object, example: str) -> dict[str, str]:
    """Return an argument as a dict from names to expressions, or raise an error that shows `example`."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(part, str) for part in (*given, *given.values())):
        raise ArgumentError(
            f"Give a dict of names and expressions as strings, as in {example}, not {given!r}."
        )
    return dict(given)


def study_change(
    first: Null, hypothesis: HypothesisLike, change: Change, held: tuple[int, ...]
) -> ChangeStudy:
    """Compute every statistic before and after the change, and note if the problems are not equivalent.

    The variables change first, and the new parameters are then functions of that fit's parameters.
    """
    old = first.estimation
    fit = _with_new_variables(old, change.variables) if change.variables else old
    parameters = _NewParameters.of(fit, change.parameters) if change.parameters else None
    restated: tuple[str, ...] = ()
    if change.restated is not None:
        bound = bind(change.restated, (parameters or fit).namespace)
        restated = tuple(restriction.text for restriction in bound.restrictions)
        hypothesis = parameters.in_old_terms(change.restated) if parameters else change.restated
    if parameters and fit is old:
        parameters.check_near(first.as_written)  # Before a search, which a faulty map would derail.
    null = null_of(fit, hypothesis)
    notes = parameters.check_near(null.as_written) if parameters else ()

    is_equivariant = parameters is None or parameters.keeps_apart(held)
    if fit is old:
        notes += () if change.restated is None or same_set(first, null) else (_OTHER_NULL,)
    elif is_same_model(old, fit):
        is_equivariant = is_equivariant and keeps_apart(old, fit, held)
        notes += () if fits_alike(first, null) else (_OTHER_NULL,)
    else:
        is_equivariant = False
        notes += (_OTHER_MODEL,)
    maker = ColumnMaker(held, is_equivariant)
    after = _in_new_parameters(maker, null, parameters) if parameters else maker.column(null)
    return ChangeStudy(change, restated, maker.column(first), after, notes)


@dataclass(frozen=True)
class _NewParameters:
    """A one-to-one reparameterisation of a fit, in which each new parameter replaces an old one."""

    old: Estimation
    functions: Mapping[int, BoundExpression]
    """Each new parameter in terms of the old, by the position of the one that it replaces."""
    namespace: Namespace

    @classmethod
    def of(cls, estimation: Estimation, definitions: Mapping[str, str]) -> Self:
        """Read the user's definitions, and check that they are one-to-one at the estimates.

        A new name replaces the first parameter in its expression for which the map is one-to-one.
        """
        names, parameters = estimation.names, list(estimation.namespace.parameters)
        bound = {name: bind_expression(text, estimation.namespace) for name, text in definitions.items()}
        functions = {names.index(name): function for name, function in bound.items() if name in names}
        for name, function in bound.items():
            if name not in names:
                index = _index_replaced(estimation, function, functions)
                functions[index], parameters[index] = function, Parameter(name)
        if not _is_regular(estimation, functions, estimation.theta):
            raise _not_one_to_one("at the estimates")
        return cls(estimation, functions, Namespace(tuple(parameters)))

    def in_old_terms(self, hypothesis: HypothesisLike) -> HypothesisObject:
        """Rewrite a hypothesis on the new parameters as restrictions on the old ones."""
        bound, names = bind(hypothesis, self.namespace), self.old.names
        if bound.matrix_restrictions:
            raise bound.source.error("invariance() does not take nsd() or psd(). Test those with test().")
        restrictions = [
            restriction_between(
                self._substituted(one.left), one.relation, self._substituted(one.right), len(names)
            )
            for one in bound.restrictions
        ]
        return HypothesisObject(hypothesis_of(restrictions, names))

    def _substituted(self, node: syntax.Node) -> syntax.Node:
        """Return the expression with each new parameter replaced by its definition."""
        if isinstance(node, syntax.Coefficient) and node.index in self.functions:
            return self.functions[node.index].expression.tree
        return syntax.map_children(node, self._substituted)

    def check_near(self, null: Null) -> Notes:
        """Raise an error unless the map is one-to-one between the estimates and the null.

        Return a note if it has a fold or a pole elsewhere within a few standard errors of the estimates.
        """
        theta, root = self.old.theta, self.old.metric
        ends = [optimum.point for optimum in (null.restricted, null.all_bind) if optimum]
        path = [point for end in ends for point in np.linspace(theta, end, STEPS)]
        regular = all(_is_regular(self.old, self.functions, point) for point in path)
        if not regular or self._turns_over(path):
            raise _not_one_to_one("between the estimates and the null")
        used = sorted({index for one in self.functions.values() for index in one.expression.indices})
        moves = REACH * unit_rows(root[used])[0] @ root.T
        around = [point for move in moves for point in np.linspace(theta - move, theta + move, STEPS)]
        if not self._turns_over(around):
            return ()
        text = (
            f"The reparameterisation stops being one-to-one, or becomes infinite, within {REACH:g} standard "
            "errors of the estimates, so the comparison holds only on the estimates' side of that point."
        )
        return (caveat(text),)

    def _turns_over(self, points: Sequence[Floats]) -> bool:
        """Return whether the Jacobian's determinant takes both signs at these points."""
        jacobians = [_jacobian(self.functions, point) for point in points]
        signs = {np.linalg.slogdet(one)[0] for one in jacobians if np.isfinite(one).all()}
        return {-1.0, 1.0} <= signs

    def keeps_apart(self, held: Sequence[int]) -> bool:
        """Return whether the held new parameters depend only on the held old ones.

        Holding either set fixed is then the same.
        """
        changed = [self.functions[index] for index in held if index in self.functions]
        return all(set(function.expression.indices) <= set(held) for function in changed)

    def holding(self, held: Sequence[int]) -> Constraints:
        """Return the constraints that fix these new parameters at their unrestricted estimates."""
        theta = self.old.theta
        changed = [self.functions[index] for index in held if index in self.functions]
        curves = constraints_of([equate(one, one.expression.value(theta)) for one in changed], len(theta))
        return Constraints.holding([index for index in held if index not in self.functions], theta) + curves


def _in_new_parameters(maker: ColumnMaker, null: Null, parameters: _NewParameters) -> Column:
    """Return the table's column for the model written in the new parameters."""
    fit, point = null.estimation, None
    if fit.model is None:
        return maker.column(null)
    if not parameters.keeps_apart(maker.held):
        try:
            point = fit.restrict(null.as_written.imposed + parameters.holding(maker.held)).point
        except ConvergenceError as failure:
            raise ConvergenceError(
                f"C(alpha) cannot hold the new parameters under the null: {failure}. Change hold=."
            ) from None
    return maker.column(null, _ReparameterisedModel(fit.model, parameters.functions), point)


class _ReparameterisedModel(Model):
    """A model in its old coordinates, but with the Hessian that the new parameters give.

    That is H - sum_j s_j G_j, where s_j is the score of new parameter j and G_j is that parameter's Hessian
    in the old ones (Dagenais and Dufour 1991, equation 3.5).
    """

    def __init__(self, model: Model, functions: Mapping[int, BoundExpression]) -> None:
        self.model, self.functions = model, functions
        self.nobs, self.informations = model.nobs, model.informations
        self.least_curvature = model.least_curvature

    def objective(self, theta: Floats) -> float:
        return self.model.objective(theta)

    def scores(self, theta: Floats) -> Floats:
        return self.model.scores(theta)

    def regressors(self, theta: Floats) -> Floats | None:
        return self.model.regressors(theta)

    def metric(self, theta: Floats) -> Floats:
        return self.model.metric(theta)

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        score = np.linalg.solve(_jacobian(self.functions, theta).T, self.model.score(theta))
        bend = np.sum(
            [score[at] * one.expression.hessian(theta) for at, one in self.functions.items()], axis=0
        )
        hessian: Floats = self.model.hessian_along(theta, directions) - directions.T @ bend @ directions
        return hessian

    def inverse_information(self, theta: Floats, kind: Information) -> Covariance:
        if kind == "hessian":
            return super().inverse_information(theta, kind)
        return self.model.inverse_information(theta, kind)


def _index_replaced(
    estimation: Estimation, function: BoundExpression, taken: Mapping[int, BoundExpression]
) -> int:
    """Return the position of the old parameter that a new one replaces, among those not yet taken."""
    nodes = syntax.walk(function.expression.tree)
    used = dict.fromkeys(node.index for node in nodes if isinstance(node, syntax.Coefficient))
    if not (free := [index for index in used if index not in taken]):
        names = listed([estimation.names[index] for index in used])
        raise ArgumentError(
            f"reparameterise is not one-to-one: {function.text} would replace {names}, which another new "
            "parameter has replaced. Give one new parameter for each old one that it replaces."
        )
    regular = (
        index for index in free if _is_regular(estimation, {**taken, index: function}, estimation.theta)
    )
    return next(regular, free[0])


def _jacobian(functions: Mapping[int, BoundExpression], point: Floats) -> Floats:
    """Return the derivatives of the new parameters with respect to the old ones."""
    jacobian = np.eye(len(point))
    for index, function in functions.items():
        jacobian[index] = function.expression.gradient(point)
    return jacobian


def _is_regular(estimation: Estimation, functions: Mapping[int, BoundExpression], point: Floats) -> bool:
    """Return whether the map's Jacobian is finite and nonsingular at the point."""
    scale = unit_rows(estimation.metric)[1]
    if not np.isfinite(jacobian := _jacobian(functions, point)).all():
        return False
    return bool(np.linalg.svd(unit_rows(jacobian * scale)[0], compute_uv=False)[-1] > DEPENDENT)


def _not_one_to_one(where: str) -> ArgumentError:
    """Return the error for a reparameterisation whose Jacobian is singular or undefined `where`."""
    return ArgumentError(
        f"reparameterise must be one-to-one and smooth, but its Jacobian is singular or undefined {where}. "
        "Choose new parameters from which the old ones can be recovered."
    )


def _with_new_variables(estimation: Estimation, definitions: Mapping[str, str]) -> Estimation:
    """Fit the same model again, with each named column replaced by an expression in the old columns."""
    if (refit := estimation.refit) is None:
        raise ArgumentError(
            "transform= fits the model again, which needs one of hyptest's own models and its data. Leave "
            "it out, and compare ways of writing the hypothesis."
        )
    data = refit.source.rescaled([], 1.0)
    columns = Columns.of(data)
    new, read = {}, set(map(with_composed_accents, definitions))
    for name, text in definitions.items():
        expression = read_expression(text, columns, text)
        values = evaluate_factor(expression, Scope(columns), numeric=True).values
        assert isinstance(values, dict)
        new[with_composed_accents(name)] = np.array(values[""], dtype=float)
        read |= expression.variables
    _require_one_to_one(columns, new, sorted(read))
    try:
        return refit.fit(_with_columns(data, new))
    except ConvergenceError as failure:
        raise ConvergenceError(f"With the new variables: {failure}") from None


def _require_one_to_one(columns: Columns, new: Mapping[str, Floats], read: list[str]) -> None:
    """Raise an error if the new variables lose an observation, or make two different ones the same."""
    before = pd.DataFrame({name: columns.series(name).to_numpy() for name in read})
    complete = before.notna().all(axis=1).to_numpy()
    for name, values in new.items():
        if lost := int(np.sum(~np.isfinite(values) & ~np.isnan(columns.numeric(name)) & complete)):
            raise ArgumentError(
                f"transform leaves {name} undefined in {counted(lost, 'row')}. Use a function that is "
                "defined for all its values."
            )
    after = before.assign(**new)
    if after[complete].duplicated().sum() > before[complete].duplicated().sum():
        raise ArgumentError(
            "transform must be one-to-one, but it gives the same values to rows that differ. Choose new "
            "variables from which the old ones can be recovered."
        )


def _with_columns(data: Any, new: Mapping[str, Floats]) -> object:
    """Return the data with these columns replaced.

    The kind of table stays the same, since the user's own likelihood may read it.
    """
    if isinstance(data, Columns):
        readers = {name: partial(with_plain_dtype, pd.Series(values)) for name, values in new.items()}
        return Columns({**data.readers, **readers}, data.index, data.index_levels, captured=data.captured)
    if isinstance(data, dict):
        return {**data, **new}
    return data.assign(**new) if isinstance(data, pd.DataFrame) else data.with_columns(**new)
