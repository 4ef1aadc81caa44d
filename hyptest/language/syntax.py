"""The syntax tree of a hypothesis, with functions that walk it, rebuild it and print it."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Literal

from hyptest._names import spelling_key
from hyptest.language.source import Span

Relation = Literal["==", "<=", ">="]


@dataclass(frozen=True)
class Numeral:
    """An unsigned number. Its `text` is as the user typed it, such as `1e-3` or `.5`."""

    value: Decimal
    text: str = field(compare=False)


@dataclass(frozen=True)
class Pi:
    """The constant pi. It appears only after names are looked up, since a parameter may be called pi."""


@dataclass(frozen=True, eq=False)
class Identifier:
    """A name not yet matched to a parameter, or a column in a regression. Equality ignores spacing."""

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
    """A name that has been matched to the parameter at `index`."""

    index: int
    name: str


@dataclass(frozen=True)
class Negation:
    operand: "Node"


@dataclass(frozen=True)
class Sum:
    """A sum of terms. `operators` has a `+` or `-` for each operand, and the first is always `+`."""

    operands: tuple["Node", ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Product:
    """A product of factors. `operators` has a `*` or `/` for each operand, and the first is always `*`."""

    operands: tuple["Node", ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Power:
    base: "Node"
    exponent: "Node"


@dataclass(frozen=True)
class Call:
    """A call of a function, whose name is kept as the user typed it: `ln` stays `ln`."""

    function: str
    operands: tuple["Node", ...]
    span: Span = field(default=(0, 0), compare=False, repr=False)


Node = Numeral | Pi | Identifier | Coefficient | Negation | Sum | Product | Power | Call


# Binding expands these calls, so an `Expression` contains none of them but max and min.
VECTOR = "[]"
"""The vector `[a, b]` is parsed as a `Call` with this function name."""
EXTREMES = ("max", "min")
SUMMARIES = ("sum", "mean", *EXTREMES)
VECTOR_FUNCTIONS = (*SUMMARIES, "diff", "cumsum")
UNKNOWN = "unknown"
SHAPES = ("increasing", "decreasing", "convex", "concave")
MATRIX_PROPERTIES = ("symmetric", "nsd", "psd")
PROPERTIES = (*SHAPES, *MATRIX_PROPERTIES)


class Pattern(Identifier):
    """A pattern `all(...)`, which stands for every parameter whose name matches `text`."""


class DefinedName(Identifier):
    """A name that `:=` defined, kept in the tree so that a restriction can be printed as written."""


@dataclass(frozen=True, eq=False)
class Shorthand(Identifier):
    """A level, range, categorical term or starred name, kept so that it can be printed as written."""

    spelt_out: str = ""
    """The wording for a reader who does not know the language: `rel[0 to 4]` for `rel[0:]`."""
    index: int | None = None
    """The index of the parameter, if the shorthand names just one level."""


@dataclass(frozen=True)
class Definition:
    """A statement `name := body`."""

    name: Identifier
    body: Node
    span: Span = field(default=(0, 0), compare=False)


@dataclass(frozen=True)
class Comparison:
    """A chain of relations such as `0 <= (a, b) <= 1`. Each side is a group of one or more members.

    A property, such as `increasing(v)`, has that call as its only side, and no relation.
    """

    sides: tuple[tuple[Node, ...], ...]
    relations: tuple[Relation, ...]
    span: Span = field(default=(0, 0), compare=False)


Statement = Comparison | Definition


def children(node: Node) -> tuple[Node, ...]:
    """Return the operands of a node. A name or a number has none."""
    match node:
        case Sum() | Product() | Call():
            return node.operands
        case Negation():
            return (node.operand,)
        case Power():
            return (node.base, node.exponent)
    return ()


def walk(node: Node) -> Iterator[Node]:
    """Yield every node of the tree, parents first and from left to right."""
    stack = [node]
    while stack:
        yield (current := stack.pop())
        stack.extend(reversed(children(current)))


def size(node: Node) -> int:
    """Return the number of names, numbers and operations in the tree."""
    return sum(1 for _ in walk(node))


def parameter_indices(node: Node) -> set[int]:
    return {part.index for part in walk(node) if isinstance(part, Coefficient)}


def extremes(node: Node) -> list[Call]:
    """Return the calls of max and min in the tree, outermost first."""
    return [part for part in walk(node) if isinstance(part, Call) and part.function in EXTREMES]


def depth(node: Node) -> int:
    """Return the number of operations on the longest path from the root to a name or number."""
    count, level = 0, list(children(node))
    while level:
        count, level = count + 1, [child for parent in level for child in children(parent)]
    return count


def map_children(node: Node, change: Callable[[Node], Node]) -> Node:
    """Return a copy of the node with `change` applied to each of its operands."""
    match node:
        case Sum() | Product() | Call():
            return replace(node, operands=tuple(map(change, node.operands)))
        case Negation():
            return Negation(change(node.operand))
        case Power():
            return Power(change(node.base), change(node.exponent))
    return node


def with_children(node: Node, operands: Iterable[Node]) -> Node:
    """Return a copy of the node with these operands in place of its own."""
    remaining = iter(operands)
    return map_children(node, lambda _: next(remaining))


def substitute(node: Node, meaning: Callable[[Identifier], Node]) -> Node:
    """Return the tree with each name replaced by `meaning(name)`."""
    if isinstance(node, Identifier):
        return meaning(node)
    return map_children(node, lambda child: substitute(child, meaning))


def needs_brackets(parent: Node, position: int) -> bool:
    """Return whether the operand at `position` needs brackets when `parent` is written on one line."""
    child = children(parent)[position]
    if type(child) is Identifier and not child.quoted and "*" in (child.text[0], child.text[-1]):
        return not isinstance(parent, Call)  # Otherwise the star could be read as a product.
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
    """Return the tree as text that parses back to it. `quote_names` puts parameters in backticks."""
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


def show_statement(statement: Statement) -> str:
    """Return a comparison or definition as text that parses back to it."""
    if isinstance(statement, Definition):
        return f"{show(statement.name)} := {show(statement.body)}"
    sides = [
        show(side[0]) if len(side) == 1 else f"({', '.join(map(show, side))})" for side in statement.sides
    ]
    rest = zip(statement.relations, sides[1:], strict=True)
    return sides[0] + "".join(f" {relation} {side}" for relation, side in rest)


def quote(name: str) -> str:
    """Return the name in backticks. As in Markdown, a name that contains backticks gets a longer run."""
    if "`" not in name:
        return f"`{name}`"
    fence = "`" * (1 + max(map(len, re.findall("`+", name))))
    return f"{fence} {name} {fence}"


def unquote(text: str) -> str:
    """Return a quoted name without the backticks around it."""
    inner = text.strip("`")
    return inner.strip() if text.startswith("``") else inner
