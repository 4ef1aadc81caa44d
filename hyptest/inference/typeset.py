"""Restrictions as mathematics."""

import re

from hyptest.language import Namespace, Restriction, syntax
from hyptest.render import (
    Digits,
    Formula,
    Fraction,
    Group,
    Maths,
    Name,
    Operator,
    Root,
    Scripts,
    Style,
    Symbol,
    Text,
    plain_text,
)

_RELATIONS = {"==": "=", "<=": "≤", ">=": "≥"}
_GREEK_NAMES = "alpha beta gamma delta epsilon zeta eta theta kappa lambda lam mu nu xi pi rho sigma tau phi chi psi omega"
_GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθκλλμνξπρστφχψω", strict=True))
_LETTER_AND_NUMBER = re.compile(r"([A-Za-z]+)_?(\d*)")


def typeset(restriction: Restriction, namespace: Namespace, style: Style) -> Formula:
    left, right = (_layout(side, namespace, style) for side in (restriction.left, restriction.right))
    layout = Group((left, Operator(_RELATIONS[restriction.relation]), right))
    texts = [syntax.show(_relabelled(side, style)) for side in (restriction.left, restriction.right)]
    return Formula(layout, f" {restriction.relation} ".join(texts))


def joined(parts: list[Text], most: int = 12) -> Text:
    shown = tuple(piece for part in parts[:most] for piece in (", ", part))[1:]
    return shown if len(parts) <= most else (*shown, f" and {len(parts) - most} more")


def _relabelled(node: syntax.Node, style: Style) -> syntax.Node:
    match node:
        case syntax.Coefficient():
            return syntax.Coefficient(node.index, plain_text(style.label(node.name)))
        case syntax.Sum() | syntax.Product():
            return type(node)(tuple(_relabelled(child, style) for child in node.operands), node.operators)
        case syntax.Call():
            return syntax.Call(node.function, tuple(_relabelled(child, style) for child in node.operands))
        case syntax.Negation():
            return syntax.Negation(_relabelled(node.operand, style))
        case syntax.Power():
            return syntax.Power(_relabelled(node.base, style), _relabelled(node.exponent, style))
    return node


def _layout(node: syntax.Node, namespace: Namespace, style: Style) -> Maths:
    bare = [_layout(child, namespace, style) for child in syntax.children(node)]
    parts = [Group((part,), "()") if syntax.needs_brackets(node, i) else part for i, part in enumerate(bare)]
    match node:
        case syntax.Number():
            return Digits(node.text.lower() if node.text[0].isdigit() else f"0{node.text.lower()}")
        case syntax.Pi():
            return Symbol("π")
        case syntax.Name():
            return Name(node.text)
        case syntax.Coefficient():
            return _parameter(node, namespace, style)
        case syntax.Negation():
            return Group((Operator("−"), parts[0]))
        case syntax.Power():
            has_exponent = isinstance(parts[0], Scripts) and parts[0].sup is not None
            needs_fence = has_exponent or (isinstance(parts[0], Digits) and "e" in parts[0].text)
            base = Group((parts[0],), "()") if needs_fence else parts[0]
            if isinstance(base, Scripts):
                return Scripts(base.base, base.sub, bare[1])
            return Scripts(base, sup=bare[1])
        case syntax.Sum():
            return _interleaved(parts, [Operator("−" if sign == "-" else "+") for sign in node.operators[1:]])
        case syntax.Product():
            return _product(node, bare, parts)
        case syntax.Call():
            if node.function == "sqrt":
                return Root(bare[0])
            if node.function == "abs":
                return Group((bare[0],), "||")
            arguments = _interleaved(bare, [Operator(",")] * (len(bare) - 1))
            return Group((Name(node.function), Group((arguments,), "()")))


def _product(node: syntax.Product, bare: list[Maths], parts: list[Maths]) -> Maths:
    def factors(operator: str) -> Maths:
        chosen = [index for index, used in enumerate(node.operators) if used == operator]
        if len(chosen) == 1:  # The fraction bar does the work of brackets.
            return bare[chosen[0]]
        return _interleaved([parts[index] for index in chosen], [Operator("·")] * (len(chosen) - 1))

    return Fraction(factors("*"), factors("/")) if "/" in node.operators else factors("*")


def _interleaved(parts: list[Maths], operators: list[Operator]) -> Group:
    return Group((parts[0], *(item for pair in zip(operators, parts[1:], strict=True) for item in pair)))


def _parameter(node: syntax.Coefficient, namespace: Namespace, style: Style) -> Maths:
    """A regression coefficient is beta, subscripted by its term. Other parameters stand for themselves."""
    parameter, label = namespace.parameters[node.index], style.label(node.name)
    if parameter.position is not None:
        return Scripts(Symbol("β"), sub=Name(label))
    match = _LETTER_AND_NUMBER.fullmatch(node.name)
    if label != node.name or not match or not (match[1] in _GREEK or len(match[1]) == 1):
        return Name(label)
    if node.name == "sigma2":
        return Scripts(Symbol("σ"), sup=Digits("2"))
    letter = Symbol(_GREEK.get(match[1], match[1]))
    return Scripts(letter, sub=Digits(match[2])) if match[2] else letter
