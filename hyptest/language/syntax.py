"""The syntax tree, and how it prints."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Literal

from hyptest._names import spelling_key
from hyptest.language.source import Span
from hyptest.language.spelling import quote

Relation = Literal["==", "<=", ">="]


@dataclass(frozen=True)
class Numeral:
    """An unsigned number. `text` is as it was typed: `1e-3`, `.5`."""

    value: Decimal
    text: str = field(compare=False)


@dataclass(frozen=True)
class Pi:
    """The constant. Only in a bound tree, since a parameter may have this name."""


@dataclass(frozen=True, eq=False)
class Identifier:
    """A name that is not yet bound; in a regression, a column. Spacing does not count in equality."""

    text: str
    quoted: bool = False
    span: Span = (0, 0)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identifier) and spelling_key(self.text) == spelling_key(other.text)

    def __hash__(self) -> int:
        return hash(spelling_key(self.text))


@dataclass(frozen=True)
class Coefficient:
    """A name bound to the parameter at `index`."""

    index: int
    name: str


@dataclass(frozen=True)
class Negation:
    operand: "Node"


@dataclass(frozen=True)
class Sum:
    """`operators` has a `+` or `-` for each operand, and the first is always `+`."""

    operands: tuple["Node", ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Product:
    """`operators` has a `*` or `/` for each operand, and the first is always `*`."""

    operands: tuple["Node", ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Power:
    base: "Node"
    exponent: "Node"


@dataclass(frozen=True)
class Call:
    """`function` is as it was typed: `ln` stays `ln`."""

    function: str
    operands: tuple["Node", ...]


Node = Numeral | Pi | Identifier | Coefficient | Negation | Sum | Product | Power | Call


@dataclass(frozen=True)
class Pattern:
    """`all(...)`: every parameter whose name fits `text`."""

    text: str
    span: Span = field(default=(0, 0), compare=False)


@dataclass(frozen=True)
class Comparison:
    """A chain such as `0 <= (a, b) <= 1`. Each side is a group of one or more members."""

    sides: tuple[tuple[Node | Pattern, ...], ...]
    relations: tuple[Relation, ...]
    span: Span = field(default=(0, 0), compare=False)


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Sum() | Product() | Call():
            return node.operands
        case Negation():
            return (node.operand,)
        case Power():
            return (node.base, node.exponent)
    return ()


def walk(node: Node) -> Iterator[Node]:
    """Every node of the tree, from left to right."""
    stack = [node]
    while stack:
        yield (current := stack.pop())
        stack.extend(reversed(children(current)))


def size(node: Node) -> int:
    """How many names, numbers and operations the tree has."""
    return sum(1 for _ in walk(node))


def parameter_indices(node: Node) -> set[int]:
    return {part.index for part in walk(node) if isinstance(part, Coefficient)}


def depth(node: Node) -> int:
    """How many operations lie on the longest path from the top to a name or number."""
    count, level = 0, list(children(node))
    while level:
        count, level = count + 1, [child for parent in level for child in children(parent)]
    return count


def map_children(node: Node, change: Callable[[Node], Node]) -> Node:
    match node:
        case Sum() | Product() | Call():
            return replace(node, operands=tuple(map(change, node.operands)))
        case Negation():
            return Negation(change(node.operand))
        case Power():
            return Power(change(node.base), change(node.exponent))
    return node


def substitute(node: Node, meaning: Callable[[Identifier], Node]) -> Node:
    """The tree with each name replaced by its meaning."""
    if isinstance(node, Identifier):
        return meaning(node)
    return map_children(node, lambda child: substitute(child, meaning))


def needs_brackets(parent: Node, position: int) -> bool:
    """Whether `children(parent)[position]` needs brackets when the parent is written on one line."""
    child = children(parent)[position]
    match parent:
        case Sum():
            return isinstance(child, Sum) or (position > 0 and isinstance(child, Negation))
        case Product():
            return isinstance(child, Sum | Product) or (position > 0 and isinstance(child, Negation))
        case Negation():
            return isinstance(child, Sum | Product | Negation)
        case Power():
            return isinstance(child, Sum | Product | Negation | Power)
    return False


_SPACED = {"+": " + ", "-": " - ", "*": "*", "/": " / "}


def show(node: Node | Pattern, quote_names: bool = False) -> str:
    """The text that reads back as this tree."""
    match node:
        case Numeral():
            return node.text
        case Pi():
            return "pi"
        case Identifier():
            return quote(node.text) if node.quoted else node.text
        case Coefficient():
            return quote(node.name) if quote_names else node.name
        case Pattern():
            return f"all({quote(node.text)})"
    parts = [show(child, quote_names) for child in children(node)]
    parts = [f"({part})" if needs_brackets(node, i) else part for i, part in enumerate(parts)]
    match node:
        case Negation():
            return f"-{parts[0]}"
        case Power():
            return "^".join(parts)
        case Call():
            return f"{node.function}({', '.join(parts)})"
    rest = zip(node.operators[1:], parts[1:], strict=True)
    return parts[0] + "".join(_SPACED[operator] + part for operator, part in rest)


def show_comparison(comparison: Comparison) -> str:
    sides = [
        show(side[0]) if len(side) == 1 else f"({', '.join(map(show, side))})" for side in comparison.sides
    ]
    rest = zip(comparison.relations, sides[1:], strict=True)
    return sides[0] + "".join(f" {relation} {side}" for relation, side in rest)
