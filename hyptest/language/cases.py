"""Rewrites a nonlinear restriction as a union of simpler cases, most of them linear.

`a / b >= 1` holds where `a >= b >= 0` or `a <= b <= 0`, and `b^2 == 1` where `b == 1` or `b == -1`. Within
one case an optimiser meets no pole, kink or turning point, so it cannot stop on the wrong side of one.

Each `_solve_*` rule that takes `terms` solves `sum(terms) relation 0`, or returns None if it does not apply.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from math import inf, log
from typing import Literal

import numpy as np

import hyptest.language.syntax as syntax
from hyptest.language.algebra import (
    Expansion,
    Factors,
    Scalar,
    Term,
    UndefinedConstant,
    constant_value,
    difference_node,
    holds,
    is_odd_root,
    number_node,
    replaced,
    sum_node,
    term_of,
    terms_of,
)
from hyptest.language.functions import OPERATIONS
from hyptest.language.syntax import Call, Node, Power, Relation

Kind = Literal["==", ">=", "!=", "domain", "side", "implied"]
"""How a condition compares its tree with zero.

The last three all mean `>=`. "domain" keeps an argument inside its function's domain, "side" picks one side
of the kink of abs(), and "implied" is a limit of a domain that the case's other conditions already ensure.
"""
Case = tuple[tuple[Kind, Node], ...]
"""Conditions that must all hold."""
Cases = list[Case]
"""A union: the points that satisfy at least one of the cases."""

_ALWAYS: Cases = [()]
_NEVER: Cases = []
_MOST_CASES = 64
"""The limit on the number of cases, each of which needs an optimisation of its own."""
_MOST_NODES = 400
"""A larger tree is left whole, because the rules expand each subtree repeatedly."""
_MOST_SIGNED_FACTORS = 6
"""The limit on factors that may have either sign, each of which doubles the cases."""
_MOST_ROOTS = 4
"""The limit on square roots. Each is set to zero in turn, so the work grows as a factorial."""
_REVERSED: dict[Relation, Relation] = {"==": "==", "<=": ">=", ">=": "<="}


class _TooManyCases(Exception):
    """The union would take longer to search than the restriction as written."""


def cases_of(tree: Node, relation: Relation, level: float) -> Cases | None:
    """Return the cases in which `tree relation level` holds, or None if the tree is better left whole."""
    if syntax.size(tree) > _MOST_NODES:
        return None
    try:
        with np.errstate(all="ignore"):
            cases = _intersection(
                [
                    _solve(difference_node(tree, number_node(level)), relation),
                    *map(_domain, syntax.walk(tree)),
                ]
            )
    except (_TooManyCases, UndefinedConstant, ArithmeticError, RecursionError):
        return None
    return [tuple(c for c in case if c[0] != "domain" or ("implied", c[1]) not in case) for case in cases]


def _intersection(parts: Iterable[Cases]) -> Cases:
    """Return the cases in which all the parts hold."""
    cases = _ALWAYS
    for part in parts:
        cases = _union([tuple(dict.fromkeys(case + other)) for other in part] for case in cases)
    return cases


def _union(parts: Iterable[Cases]) -> Cases:
    """Return the cases in which at least one of the parts holds."""
    cases: Cases = []
    for part in parts:
        cases = list(dict.fromkeys([*cases, *part]))
        if len(cases) > _MOST_CASES:
            raise _TooManyCases
    return _ALWAYS if () in cases else cases


def _domain(node: Node) -> Cases:
    """Return the cases in which the node is defined, given that its operands are."""
    match node:
        case syntax.Product():
            pairs = zip(node.operators, node.operands, strict=True)
            return _intersection(_nonzero(operand) for operator, operand in pairs if operator == "/")
        case Power() if (power := constant_value(node.exponent)) is not None:
            signed = power == int(power) or is_odd_root(node.exponent, power)
            bounded = _ALWAYS if signed else _nonnegative("domain", node.base)
            return _intersection([bounded, _nonzero(node.base)]) if power < 0 else bounded
        case Call(function="sqrt"):
            return _nonnegative("domain", node.operands[0])
        case Call() if ends := OPERATIONS[node.function].open_domain:
            u, (low, high) = node.operands[0], ends
            gaps = [difference_node(u, number_node(low)) if low else u] + (
                [difference_node(number_node(high), u)] if high < inf else []
            )
            return _intersection(
                part for gap in gaps for part in (_nonnegative("domain", gap), _nonzero(gap))
            )
    return _ALWAYS


def _nonzero(node: Node) -> Cases:
    """Return the case in which no factor of the node is zero."""
    return [tuple(("!=", factor) for factor in term_of(node).factors)]


def _nonnegative(mark: Kind, node: Node) -> Cases:
    """Return the cases in which the node is not negative, with their inequalities given the kind `mark`."""
    return [tuple((mark if kind == ">=" else kind, tree) for kind, tree in c) for c in _solve(node, ">=")]


def _solve(node: Node, relation: Relation) -> Cases:
    """Return the cases in which `node relation 0` holds, among the points at which the node is defined."""
    if (value := constant_value(node)) is not None:
        return _ALWAYS if holds(value, relation) else _NEVER
    if Expansion(node).is_polynomial(1):
        return _single_case(node, relation)
    terms = terms_of(node)
    if Expansion(simplified := sum_node(terms)).is_polynomial(1):
        return _solve(simplified, relation)
    for rule in (
        _solve_one_sign,
        _solve_by_factoring,
        _solve_by_inverse,
        _solve_two_logs,
        _solve_log_or_root,
    ):
        if (cases := rule(terms, relation)) is not None:
            return cases
    return _split_at_kinks(node, relation)


def _single_case(node: Node, relation: Relation) -> Cases:
    """Return `node relation 0` as a single case, without simplifying it."""
    return [((">=", syntax.Negation(node)) if relation == "<=" else (relation, node),)]


def _compare(node: Node, relation: Relation, level: Scalar) -> Cases:
    """Return the cases in which `node relation level` holds."""
    if level == inf:  # The level overflowed, as for log(b) == 1000.
        return _ALWAYS if relation == "<=" else _NEVER
    return _solve(difference_node(node, number_node(level)), relation)


def _after_dividing(relation: Relation, scale: Scalar) -> Relation:
    """Return the relation that holds after both sides are divided by `scale`."""
    return relation if scale > 0 else _REVERSED[relation]


def _level(terms: list[Term], scale: Scalar) -> float:
    """Return the sum of the constant terms, moved to the other side and divided by `scale`."""
    return float(-sum(term.scale for term in terms if not term.factors) / scale)


def _solve_one_sign(terms: list[Term], relation: Relation) -> Cases | None:
    """Solve a sum of terms that all have one sign, such as squares: it is zero only where each term is."""
    squares = all(
        power % 2 == 0 or (isinstance(factor, Call) and factor.function in ("exp", "abs", "sqrt"))
        for term in terms
        for factor, power in term.factors.items()
    )
    if len(terms) < 2 or not squares or len({term.scale > 0 for term in terms}) > 1:
        return None
    if _after_dividing(relation, terms[0].scale) == ">=":
        return _ALWAYS
    return _intersection(_solve(term.tree(), "==") for term in terms)


def _solve_by_factoring(terms: list[Term], relation: Relation) -> Cases | None:
    """Solve by taking out the common factors and denominator, and considering the sign of each."""
    least = {f: min(term.factors.get(f, 0) for term in terms) for term in terms for f in term.factors}
    common = Term(Fraction(1), {factor: power for factor, power in least.items() if power})
    if not common.factors or (len(terms) == 1 and terms[0].alone):
        return None
    rest = sum_node([term.times(common, -1) for term in terms])
    zeros = [
        _solve(factor, "==")
        for factor, power in common.factors.items()
        if power > 0 and (relation == "==" or power % 2 == 0)
    ]
    odd = {factor: power for factor, power in common.factors.items() if power % 2 and relation != "=="}
    return _union([*zeros, *_by_signs(odd, rest, relation)])


def _by_signs(factors: Factors, rest: Node, relation: Relation) -> Iterator[Cases]:
    """Yield the cases of `rest * factors relation 0`, for each sign that the factors can have."""
    if not factors:
        yield _solve(rest, relation)
        return
    if len(factors) > _MOST_SIGNED_FACTORS:
        raise _TooManyCases
    first = next(iter(factors))
    others = {factor: power for factor, power in factors.items() if factor != first}
    yield _intersection([_solve(first, ">="), _union(_by_signs(others, rest, relation))])
    yield _intersection([_solve(first, "<="), _union(_by_signs(others, rest, _REVERSED[relation]))])


def _solve_by_inverse(terms: list[Term], relation: Relation) -> Cases | None:
    """Solve a single power or monotone function compared with a number, by applying its inverse."""
    varying = [term for term in terms if term.factors]
    if len(varying) != 1 or len(varying[0].factors) != 1:
        return None
    [(node, power)], scale = varying[0].factors.items(), varying[0].scale
    level = _level(terms, scale)
    relation = _after_dividing(relation, scale)
    match node:
        case _ if power > 1:
            return _solve_power(node, relation, level, Fraction(power), signed=True)
        case Call(function="sqrt"):
            return _solve_power(node.operands[0], relation, level, Fraction(1, 2), signed=False)
        case Call() if inverse := OPERATIONS[node.function].inverse:
            if inverse.low < level < inverse.high:
                return _compare(node.operands[0], relation, inverse.value(level))
            return _ALWAYS if relation == (">=" if level <= inverse.low else "<=") else _NEVER
        case Power() if exponent := constant_value(node.exponent):
            return _solve_power(
                node.base, relation, level, Fraction(exponent), is_odd_root(node.exponent, exponent)
            )
        case Power() if (base := constant_value(node.base)) and base > 0:
            exponential = Call("exp", (Term(log(base), {node.exponent: 1}).tree(),))
            return _compare(exponential, relation, level)
    return None


def _solve_power(base: Node, relation: Relation, level: float, power: Fraction, signed: bool) -> Cases:
    """Solve `base^power relation level` for a positive power. `signed` says if the base may be negative."""
    root = abs(level) ** float(1 / power)
    if signed and power.numerator % 2:
        return _compare(base, relation, -root if level < 0 else root)
    if level <= 0 and relation == ">=":
        return _ALWAYS
    if level <= 0:
        return _NEVER if level else _solve(base, "==")
    if not signed:
        return _compare(base, relation, root)
    sides = [_compare(base, relation, root), _compare(base, _REVERSED[relation], -root)]
    return _intersection(sides) if relation == "<=" else _union(sides)


def _argument(term: Term, *functions: str) -> Node | None:
    """Return u if the term is a multiple of f(u) for one of these functions, and None otherwise."""
    call = term.alone
    return call.operands[0] if isinstance(call, Call) and call.function in functions else None


def _solve_two_logs(terms: list[Term], relation: Relation) -> Cases | None:
    """Solve log(u) - log(v) compared with a number, or log(u) + log(v) equal to one, by exponentiating."""
    varying = [term for term in terms if term.factors]
    if len(varying) != 2 or abs(varying[0].scale) != abs(varying[1].scale):
        return None
    (u, v), scale = (_argument(term, "log", "ln") for term in varying), varying[0].scale
    if u is None or v is None:
        return None
    level = np.exp(_level(terms, scale))
    if varying[1].scale != scale:
        return _solve(difference_node(u, Term(level, {v: 1}).tree()), _after_dividing(relation, scale))
    # As an inequality, the sum is better as it is: cvxpy can see that it is concave.
    return _compare(Term(1.0, {u: 1, v: 1}).tree(), "==", level) if relation == "==" else None


def _solve_log_or_root(terms: list[Term], relation: Relation) -> Cases | None:
    """Solve one log or square root plus linear terms by inverting it, which removes its infinite slope."""
    steep = [(term, u) for term in terms if (u := _argument(term, "log", "ln", "sqrt"))]
    if len(steep) != 1:
        return None
    [(term, u)] = steep
    level = sum_node([Term(-other.scale / term.scale, other.factors) for other in terms if other is not term])
    relation = _after_dividing(relation, term.scale)
    if not Expansion(level).is_polynomial(1):
        return None
    # Imposing u >= 0 as well would add a constraint that only touches the set, and stalls an optimiser.
    implied: Cases = _ALWAYS if relation == "<=" else [(("implied", u),)]
    if not _argument(term, "sqrt"):
        return _intersection([implied, _solve(difference_node(u, Call("exp", (level,))), relation)])
    squared = _intersection(
        [implied, _solve(level, ">="), _solve(difference_node(u, Power(level, number_node(2))), relation)]
    )
    return _union([squared, _solve(level, "<=")]) if relation == ">=" else squared


def _is_extreme(operand: Node, call: Call) -> Iterator[Cases]:
    """Yield the conditions under which this operand is the value of a max() or min()."""
    for other in call.operands:
        larger, smaller = (operand, other) if call.function == "max" else (other, operand)
        yield _nonnegative("side", difference_node(larger, smaller))


def _split_at_kinks(node: Node, relation: Relation) -> Cases:
    """Solve `node relation 0` when no other rule applies, by splitting at a max(), min() or abs().

    With none, sqrt(u^2) is read as abs(u). Failing that, the cases are the restriction as it stands, and
    the restriction with each square root in turn set to zero.
    """
    for call in syntax.extremes(node)[:1]:
        return _union(
            _intersection([*_is_extreme(one, call), _solve(replaced(node, call, one), relation)])
            for one in call.operands
        )
    calls = [part for part in syntax.walk(node) if isinstance(part, Call)]
    if absolutes := [call for call in dict.fromkeys(calls) if call.function == "abs"]:
        if 2 ** len(absolutes) > _MOST_CASES:
            raise _TooManyCases
        u = absolutes[0].operands[0]
        return _union(
            _intersection([_nonnegative("side", side), _solve(replaced(node, absolutes[0], side), relation)])
            for side in (u, syntax.Negation(u))
        )
    roots = [call for call in dict.fromkeys(calls) if call.function == "sqrt"]
    for root in roots:
        if isinstance(square := root.operands[0], Power) and constant_value(square.exponent) == 2:
            return _solve(replaced(node, root, Call("abs", (square.base,))), relation)
    if len(roots) > _MOST_ROOTS:
        raise _TooManyCases
    edges = [
        _intersection([_solve(r.operands[0], "=="), _solve(replaced(node, r, number_node(0)), relation)])
        for r in roots
    ]
    return _union([_single_case(node, relation), *edges])
