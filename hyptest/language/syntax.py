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
        return (
            isinstance(other, Identifier)
            and type(other) is type(self)
            and spelling_key(self.text) == spelling_key(other.text)
        )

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
    span: Span = field(default=(0, 0), compare=False, repr=False)


Node = Numeral | Pi | Identifier | Coefficient | Negation | Sum | Product | Power | Call


# Binding writes all of these out, so an `Expression` never meets them.
VECTOR = "[]"
"""The function of the `Call` that `[a, b]` is read as."""
SUMMARIES = ("sum", "mean")
SHAPES = ("increasing", "decreasing", "convex", "concave")
MATRIX_PROPERTIES = ("symmetric", "nsd", "psd")
PROPERTIES = (*SHAPES, *MATRIX_PROPERTIES)


class Pattern(Identifier):
    """`all(...)`: every parameter whose name fits `text`."""


class DefinedName(Identifier):
    """In a short form, a name that `:=` defined."""


@dataclass(frozen=True, eq=False)
class Shorthand(Identifier):
    """In a short form, a level, a range, a term or a starred name."""

    spelt_out: str = ""
    """For a reader who does not know the language: `rel[0 to 4]` for `rel[0:]`."""
    index: int | None = None
    """The parameter, if it names just one level."""


@dataclass(frozen=True)
class Definition:
    name: Identifier
    body: Node
    span: Span = field(default=(0, 0), compare=False)


@dataclass(frozen=True)
class Comparison:
    """A chain such as `0 <= (a, b) <= 1`. Each side is a group of one or more members.

    A property, such as `increasing(v)`, has that call as its only side, and no relation.
    """

    sides: tuple[tuple[Node, ...], ...]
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
    if type(child) is Identifier and not child.quoted and "*" in (child.text[0], child.text[-1]):
        return not isinstance(parent, Call)  # Or the star could be read as a product.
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


def show(node: Node, quote_names: bool = False) -> str:
    """The text that reads back as this tree."""
    match node:
        case Numeral():
            return node.text
        case Pi():
            return "pi"
        case Pattern():
            return f"all({quote(node.text)})"
        case Identifier():
            return quote(node.text) if node.quoted else node.text
        case Coefficient():
            return quote(node.name) if quote_names else node.name
    parts = [show(child, quote_names) for child in children(node)]
    parts = [f"({part})" if needs_brackets(node, i) else part for i, part in enumerate(parts)]
    match node:
        case Negation():
            return f"-{parts[0]}"
        case Power():
            return "^".join(parts)
        case Call() if node.function == VECTOR:
            return f"[{', '.join(parts)}]"
        case Call():
            return f"{node.function}({', '.join(parts)})"
    rest = zip(node.operators[1:], parts[1:], strict=True)
    return parts[0] + "".join(_SPACED[operator] + part for operator, part in rest)


def show_statement(statement: Comparison | Definition) -> str:
    if isinstance(statement, Definition):
        return f"{show(statement.name)} := {show(statement.body)}"
    sides = [
        show(side[0]) if len(side) == 1 else f"({', '.join(map(show, side))})" for side in statement.sides
    ]
    rest = zip(statement.relations, sides[1:], strict=True)
    return sides[0] + "".join(f" {relation} {side}" for relation, side in rest)
