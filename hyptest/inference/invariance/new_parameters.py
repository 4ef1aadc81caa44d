"""A reparameterisation that the user gives (Dagenais and Dufour 1991, section 3).

Every statistic is computed in the old coordinates, by their equations 3.3 to 3.7, so the map is never
inverted.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import ArgumentError
from hyptest.inference.nulls.null import HypothesisLike, Null
from hyptest.language import BoundExpression, bind, bind_expression, equate, syntax
from hyptest.language.namespace import Namespace, Parameter
from hyptest.models.estimation import Estimation
from hyptest.models.model import Information, Model
from hyptest.models.notes import Notes, caveat
from hyptest.models.restrictions import constraints_of
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.optimiser.constraints import Constraints

# Of rows at unit length in standard errors: below this singular value they are dependent.
DEPENDENT = 1e-9
# The map is tried at this many points of each path, and this many standard errors from the estimates.
STEPS, REACH = 33, 3.0


@dataclass(frozen=True)
class NewParameters:
    old: Estimation
    functions: Mapping[int, BoundExpression]
    """Each new parameter in terms of the old, by the position of the one that it replaces."""
    namespace: Namespace

    @classmethod
    def of(cls, estimation: Estimation, definitions: Mapping[str, str]) -> Self:
        """A new name replaces the first parameter in its expression for which the map is one-to-one."""
        names, parameters = estimation.names, list(estimation.namespace.parameters)
        bound = {name: bind_expression(text, estimation.namespace) for name, text in definitions.items()}
        functions = {names.index(name): function for name, function in bound.items() if name in names}
        for name, function in bound.items():
            if name not in names:
                index = _replaced(estimation, function, functions)
                functions[index], parameters[index] = function, Parameter(name)
        if not _is_regular(estimation, functions, estimation.theta):
            raise _not_one_to_one("at the estimates")
        return cls(estimation, functions, Namespace(tuple(parameters)))

    def in_old_terms(self, hypothesis: HypothesisLike) -> list[str]:
        def text(tree: syntax.Node) -> str:
            return syntax.show(self._substituted(tree), quote_names=True)

        restrictions = bind(hypothesis, self.namespace).restrictions
        return [f"{text(one.left)} {one.relation} {text(one.right)}" for one in restrictions]

    def _substituted(self, node: syntax.Node) -> syntax.Node:
        if isinstance(node, syntax.Coefficient) and node.index in self.functions:
            return self.functions[node.index].expression.tree
        return syntax.map_children(node, self._substituted)

    def check_near(self, null: Null) -> Notes:
        """The tests need a one-to-one map from the estimates to the null. Further off, it is a caveat."""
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
            f"The reparameterisation has a fold or a pole within {REACH:g} standard errors of the estimates, "
            "so the comparison holds only on their side of it."
        )
        return (caveat(text),)

    def _turns_over(self, points: Sequence[Floats]) -> bool:
        """Whether the Jacobian's determinant takes both signs, where it is defined."""
        jacobians = [_jacobian(self.functions, point) for point in points]
        signs = {np.linalg.slogdet(one)[0] for one in jacobians if np.isfinite(one).all()}
        return {-1.0, 1.0} <= signs

    def keeps_apart(self, held: Sequence[int]) -> bool:
        """Whether holding these new parameters is the same as holding the old ones."""
        changed = [self.functions[index] for index in held if index in self.functions]
        return all(set(function.expression.indices) <= set(held) for function in changed)

    def holding(self, held: Sequence[int]) -> Constraints:
        """These new parameters at their unrestricted estimates."""
        theta = self.old.theta
        changed = [self.functions[index] for index in held if index in self.functions]
        curves = constraints_of([equate(one, one.expression.value(theta)) for one in changed], len(theta))
        return Constraints.holding([index for index in held if index not in self.functions], theta) + curves


class ReparameterisedModel(Model):
    """The model in its old coordinates, but with the Hessian that the new parameters give (equation 3.5)."""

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


def _replaced(estimation: Estimation, function: BoundExpression, taken: Mapping[int, BoundExpression]) -> int:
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
    """Of the new parameters in the old."""
    jacobian = np.eye(len(point))
    for index, function in functions.items():
        jacobian[index] = function.expression.gradient(point)
    return jacobian


def _is_regular(estimation: Estimation, functions: Mapping[int, BoundExpression], point: Floats) -> bool:
    scale = unit_rows(estimation.metric)[1]
    if not np.isfinite(jacobian := _jacobian(functions, point)).all():
        return False
    return bool(np.linalg.svd(unit_rows(jacobian * scale)[0], compute_uv=False)[-1] > DEPENDENT)


def _not_one_to_one(where: str) -> ArgumentError:
    return ArgumentError(
        f"reparameterise must be one-to-one and smooth, but its Jacobian is singular or undefined {where}. "
        "Choose new parameters from which the old ones can be recovered."
    )
