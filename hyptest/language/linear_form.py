"""A linear restriction that the package derived, written as a user would write it."""

from dataclasses import replace
from decimal import Decimal

import numpy as np

import hyptest.language.syntax as syntax
from hyptest.language.arrays import Floats
from hyptest.language.bound import Restriction
from hyptest.language.expression import Expression
from hyptest.language.namespace import Namespace
from hyptest.language.syntax import Node, Relation
from hyptest.language.terms import minus


def linear_restriction(
    row: Floats, bound: float, is_equality: bool, namespace: Namespace, source: Restriction
) -> Restriction:
    """`row @ theta >= bound`, or `==`, with a first coefficient of one. Errors point at its `source`."""
    indices = np.flatnonzero(row).tolist()
    lead = float(row[indices[0]])
    scales = row[indices] / lead
    terms = [
        _times(abs(scale), syntax.Coefficient(index, namespace.parameters[index].name))
        for index, scale in zip(indices, scales.tolist(), strict=True)
    ]
    signs = tuple("+" if scale > 0 else "-" for scale in scales)
    left = terms[0] if len(terms) == 1 else syntax.Sum(tuple(terms), signs)
    right = _number(bound / lead)
    relation: Relation = "==" if is_equality else ">=" if lead > 0 else "<="
    return replace(
        source,
        relation=relation,
        left=left,
        right=right,
        text=f"{syntax.show(left)} {relation} {syntax.show(right)}",
        deviation=Expression(minus(left, right), len(row)),
        short_sides=None,
    )


def _times(scale: float, coefficient: Node) -> Node:
    return coefficient if scale == 1 else syntax.Product((_number(scale), coefficient), ("*", "*"))


def _number(value: float) -> Node:
    """Exact in value, and rounded in print."""
    unsigned = syntax.Numeral(Decimal(repr(abs(float(value)))), f"{abs(value):.6g}")
    return syntax.Negation(unsigned) if value < 0 else unsigned
