"""Rewrites assumptions that are linear but for `abs`, `max` and `min` as a union of polyhedra, called pieces.

Each of those calls is a kink, and is written as a maximum. `max(p, q) <= x` is the two rows `p <= x` and
`q <= x`. `x <= max(p, q)` is the union of `x <= p` and `x <= q`, and all the rows that share that maximum
choose the same side. `cases.py` instead conditions on the sign inside each `abs`, which suits an optimiser,
but would give 2^n pieces for `abs(v) <= 1`.
"""

from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import islice

import numpy as np
from numpy.typing import NDArray

import hyptest.language.syntax as syntax
from hyptest.errors import HypothesisError
from hyptest.language import BoundAssumptions
from hyptest.language.algebra import (
    Expansion,
    Term,
    UndefinedConstant,
    difference_node,
    number_node,
    replaced,
    term_of,
)
from hyptest.language.functions import Floats
from hyptest.language.syntax import Call, Coefficient, Negation, Node, Product

Piece = tuple[Floats, NDArray[np.bool_]]
"""The rows of `rows @ [parameters, unknowns, target, 1] <= 0`, and which of them are equalities."""

MOST_PIECES = 500
# A sum this small beside its terms is rounding error.
_ROUNDING = 1e-14


class PiecewiseLinear:
    """The assumptions, and the equation that gives the target its value, with a variable for each kink.

    The variables are the parameters, the unknowns, the kinks from the innermost out, and the target.
    """

    def __init__(self, bound: BoundAssumptions, parameters: int) -> None:
        self._source, self._first_kink = bound.source, parameters + len(bound.unknowns)
        self._kinks: dict[Node, Node] = {}
        self._branches: list[list[Node]] = []
        self._target = self._lifted(bound.target)
        self._conditions = []
        for one in bound.conditions:
            sides = (one.right, one.left) if one.relation == ">=" else (one.left, one.right)
            self._conditions.append((self._lifted(difference_node(*sides)), one.relation == "=="))
        self._size = self._first_kink + len(self._branches) + 1

    def linear_pieces(self) -> list[Piece] | None:
        """Return the pieces with the target as a variable, or None if they are not linear in it."""
        try:
            return self._pieces(Coefficient(self._size - 1, "target"), {})
        except HypothesisError:
            return None

    def pieces_at(self, value: float) -> list[Piece]:
        """Return the pieces with the target fixed at a value. There are none if that makes them undefined."""
        old, new, terms = self._target, value, dict(Expansion(self._target).terms)
        constant = float(terms.pop((), 0))
        match list(terms.items()):
            case [((index,), slope)] if index >= 0:  # Fixing 100 * effect fixes effect.
                old = next(n for n in syntax.walk(old) if isinstance(n, Coefficient) and n.index == index)
                new = (value - constant) / float(slope)
        fixed = {old: number_node(new)}
        for call, variable in self._kinks.items():  # Fixing effect also fixes abs(effect).
            if not syntax.parameter_indices(constant_call := replaced(call, old, fixed[old])):
                fixed[variable] = constant_call
        try:
            return self._pieces(number_node(value), fixed)
        except UndefinedConstant:
            return []

    def _lifted(self, node: Node) -> Node:
        """Return the tree with each kink replaced by its variable, and record the kink's branches."""
        if not (isinstance(node, Call) and node.function in ("abs", "max", "min")):
            return syntax.map_children(node, self._lifted)
        if (known := self._kinks.get(node)) is None:
            if not syntax.parameter_indices(node):
                return node
            operands = list(map(self._lifted, node.operands))
            negated: list[Node] = [Negation(operand) for operand in operands]
            variable = Coefficient(self._first_kink + len(self._branches), syntax.show(node))
            self._branches.append({"abs": operands + negated, "max": operands, "min": negated}[node.function])
            known = self._kinks[node] = Negation(variable) if node.function == "min" else variable
        return known

    def _pieces(self, value: Node, fixed: Mapping[Node, Node]) -> list[Piece]:
        """Return the pieces in which the target equals `value`, which gives values to the `fixed` trees."""
        equation = self._row(_equation(self._target, value), {})
        rows = np.array([equation, *(self._row(tree, fixed) for tree, _ in self._conditions)])
        is_equality = np.array([True, *(equality for _, equality in self._conditions)])
        branches = [np.array([self._row(tree, fixed) for tree in trees]) for trees in self._branches]
        is_smooth = is_equality & ~rows[:, self._first_kink : -2].any(axis=1)
        inequalities = np.vstack([rows[~is_smooth], -rows[is_equality & ~is_smooth]])
        pieces = list(islice(_split(inequalities, branches, self._first_kink), MOST_PIECES + 1))
        if len(pieces) > MOST_PIECES:
            raise HypothesisError(
                f"The assumptions split into more than {MOST_PIECES} cases, which is the limit. Each abs or "
                "max on the larger side of an inequality, and each min on the smaller, multiplies their "
                "number. Use fewer, as in max(abs(v)) in place of sum(abs(v)) or mean(abs(v))."
            )
        smooth = rows[is_smooth]
        return [(np.vstack([smooth, own]), np.arange(len(smooth) + len(own)) < len(smooth)) for own in pieces]

    def _row(self, tree: Node, fixed: Mapping[Node, Node]) -> Floats:
        """Return the coefficients of the variables and then the constant.

        The `fixed` values enter only where they must, so that `3 * x = 1` can hold despite rounding error.
        """

        def expanded(node: Node) -> Expansion:
            if (as_written := Expansion(node)).is_polynomial(1):
                return as_written
            return Expansion(reduce(lambda whole, old: replaced(whole, old, fixed[old]), fixed, node))

        if not (expansion := expanded(tree)).is_polynomial(1):
            term = next(n for n in reversed(list(syntax.walk(tree))) if not expanded(n).is_polynomial(1))
            raise HypothesisError(
                f"{syntax.show(term)} is not linear. Once the target has a value, the target and the "
                "assumptions must be linear in the parameters and the unknowns, apart from abs, max and min. "
                "To multiply by an unknown, make it the target, or a constant in over=. For a nonlinear "
                "function of the parameters alone, use derive first."
            )
        row = np.zeros(self._size + 1)
        for monomial, coefficient in expansion.terms.items():
            row[monomial[0] if monomial else -1] = coefficient
        return row


def _equation(target: Node, value: Node) -> Node:
    """Return a tree that is zero where the target equals the value. A ratio n / d gives n - value * d."""
    whole = term_of(target)
    if not (below := {factor: -power for factor, power in whole.factors.items() if power < 0}):
        return difference_node(target, value)
    above = whole.times(denominator := Term(1, below))
    return difference_node(above.tree(), Product((value, denominator.tree()), ("*", "*")))


def _split(rows: Floats, branches: list[Floats], first_kink: int) -> Iterator[Floats]:
    """Yield the pieces of `rows <= 0`, where each kink's column stands for the greatest of its branches."""
    pending = [(rows, len(branches) - 1)]
    while pending:
        rows, kink = pending.pop()
        if kink < 0:
            yield rows
            continue
        column = first_kink + kink
        changes = branches[kink] - np.eye(1, rows.shape[1], column)
        above, below = rows[rows[:, column] > 0], rows[rows[:, column] < 0]
        if (above[:, first_kink:column] > 0).any():
            # In a sum of kinks the rows would multiply, so the kink stays as an unknown above its branches.
            above = np.vstack([above, changes])
        else:
            above = np.vstack([_substituted(above, column, change) for change in changes])
        kept = np.vstack([rows[rows[:, column] == 0], above])
        sides = [_substituted(below, column, change) for change in changes] if len(below) else [below]
        pending += [(np.vstack([kept, side]), kink - 1) for side in reversed(sides)]


def _substituted(rows: Floats, column: int, change: Floats) -> Floats:
    """Return the rows with a branch in place of a kink. `change` is the branch minus the kink."""
    added = rows[:, column, None] * change
    return np.where(np.abs(rows + added) > _ROUNDING * np.abs(added), rows + added, 0.0)
