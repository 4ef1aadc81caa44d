"""Text and a fit's parameters to restrictions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product
from math import isfinite

import hyptest.language.syntax as syntax
from hyptest._names import spelling_key
from hyptest.errors import HypothesisError
from hyptest.language.algebra import UndefinedConstant
from hyptest.language.expression import Expression
from hyptest.language.functions import PI
from hyptest.language.hypothesis import Hypothesis, hypothesis_source
from hyptest.language.names import Resolver, Unresolved
from hyptest.language.namespace import Namespace
from hyptest.language.parser import TOO_MANY, Parser
from hyptest.language.source import MAX_EXPANDED_NODES, MAX_RESTRICTIONS, Source, Span, listing
from hyptest.language.syntax import Coefficient, Comparison, Identifier, Node, Pattern, Relation
from hyptest.language.terms import minus, number


@dataclass(frozen=True)
class Restriction:
    """`left relation right`. `deviation` is left minus right, and `text` uses the parameters' own names."""

    relation: Relation
    left: Node
    right: Node
    text: str = field(compare=False)
    deviation: Expression = field(compare=False, repr=False)
    span: Span | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class BoundHypothesis:
    restrictions: tuple[Restriction, ...]
    aliases: Mapping[str, tuple[str, ...]]
    source: Source

    def error(self, message: str, restrictions: Iterable[Restriction] = ()) -> HypothesisError:
        """An error that shows the hypothesis with carets under these restrictions."""
        own = {(r.span, r.left, r.right) for r in self.restrictions}
        spans = [r.span for r in restrictions if r.span and (r.span, r.left, r.right) in own]
        return self.source.error(message, *spans)


@dataclass(frozen=True)
class BoundExpression:
    expression: Expression
    text: str
    aliases: Mapping[str, tuple[str, ...]]


def bind(hypothesis: str | Sequence[str] | Hypothesis, namespace: Namespace) -> BoundHypothesis:
    """Read a hypothesis knowing the parameters' names, and expand its chains, groups and patterns."""
    binder = _Binder(hypothesis_source(hypothesis), namespace)
    # All sizes are checked before any algebra is done, so that a refusal is prompt.
    pairs = [pair for comparison in binder.parser().hypothesis() for pair in binder.expand(comparison)]
    return BoundHypothesis(tuple(binder.restriction(*pair) for pair in pairs), binder.aliases, binder.source)


def bind_expression(text: str, namespace: Namespace) -> BoundExpression:
    """Read a function of the parameters, such as `a / (1 - b)`."""
    binder = _Binder(Source(text), namespace)
    tree = binder.tree(binder.parser().expression())
    shown = binder.show(tree)
    return BoundExpression(binder.expression(tree, shown, (0, len(text))), shown, binder.aliases)


def equate(bound: BoundExpression, value: float) -> Restriction:
    """The restriction that the expression equals `value`."""
    if not isfinite(value):
        raise HypothesisError(f"{bound.text} cannot be set to {value}. Give a finite number.")
    left, right = bound.expression.tree, number(value)
    deviation = Expression(minus(left, right), bound.expression.size)
    return Restriction("==", left, right, f"{bound.text} == {syntax.show(right)}", deviation)


def resolve_name(text: str, namespace: Namespace) -> int:
    """The index of the one parameter that a name or alias stands for."""
    binder = _Binder(Source(text), namespace)
    if namespace.names.count(text) == 1:
        return namespace.names.index(text)
    tree = binder.tree(binder.parser().expression())
    if not isinstance(tree, Coefficient):
        message = f"This is not the name of a parameter. Choose one of {listing(namespace.names)}."
        raise binder.source.error(message, (0, len(text)))
    return tree.index


def _size(nodes: Iterable[Node]) -> int:
    return sum(map(syntax.size, nodes))


def _is_constant(node: Node) -> bool:
    return not syntax.parameter_indices(node)


class _Binder:
    """Binds the names of one text, and records its aliases."""

    def __init__(self, source: Source, namespace: Namespace) -> None:
        self.source = source
        self.aliases: dict[str, tuple[str, ...]] = {}
        self._resolver = Resolver(namespace)
        self._names = self._resolver.names
        self._found: dict[tuple[type, str], list[Node]] = {}
        self._restrictions = self._nodes = 0

    def parser(self) -> Parser:
        return Parser(self.source, self._resolver.vocabulary)

    def tree(self, node: Node) -> Node:
        return syntax.substitute(node, self._single)

    def expand(self, comparison: Comparison) -> list[tuple[Node, Relation, Node, Span]]:
        """Each member of a side against each member of the side it is compared with."""
        pairs: list[tuple[Node, Relation, Node, Span]] = []
        for relation, (lefts, rights) in zip(comparison.relations, self._compared(comparison), strict=True):
            self._restrictions += len(lefts) * len(rights)
            if self._restrictions > MAX_RESTRICTIONS:
                raise self.source.error(TOO_MANY, comparison.span)
            self._nodes += _size(lefts) * len(rights) + _size(rights) * len(lefts)
            if self._nodes > MAX_EXPANDED_NODES:
                raise self.source.error(
                    f"Written out, the hypothesis has more than {MAX_EXPANDED_NODES:,} names, numbers and "
                    "operations, which is the limit. Use smaller groups.",
                    comparison.span,
                )
            pairs += [(left, relation, right, comparison.span) for left, right in product(lefts, rights)]
        return pairs

    def _compared(self, comparison: Comparison) -> Iterable[tuple[list[Node], list[Node]]]:
        """Neighbouring sides, but `a = b = 0` sets each to 0: its deviations are a and b, not a - b."""

        def side(index: int) -> list[Node]:
            return self._side(comparison.sides[index], comparison.span)

        count = len(comparison.sides)
        if count > 2 and set(comparison.relations) == {"=="}:
            for end, others in ((-1, range(count - 1)), (0, range(1, count))):
                if all(map(_is_constant, constant := side(end))):
                    return ((side(index), constant) for index in others)
        return pairwise(map(side, range(count)))

    def restriction(self, left: Node, relation: Relation, right: Node, span: Span) -> Restriction:
        text = f"{self.show(left)} {relation} {self.show(right)}"
        return Restriction(relation, left, right, text, self.expression(minus(left, right), text, span), span)

    def expression(self, tree: Node, text: str, span: Span) -> Expression:
        try:
            expression = Expression(tree, len(self._names))
        except UndefinedConstant as problem:
            raise self.source.error(str(problem), span) from None
        if not expression.indices:
            numbers = {node.text for node in syntax.walk(tree) if isinstance(node, syntax.Numeral)}
            shadowed = [name for name in self._names if name in numbers]
            remedy = f"For the parameter named {shadowed[0]}, write `{shadowed[0]}`." if shadowed else ""
            raise self.source.error(
                f"{text} does not depend on any parameter, so the data say nothing about it. "
                + (remedy or "Check its names and signs, or remove it."),
                span,
            )
        return expression

    def show(self, tree: Node) -> str:
        """The tree in the parameters' own names, quoted only if it would otherwise read as something else."""
        text = syntax.show(tree)
        if isinstance(tree, Coefficient) and tree.name.isidentifier():
            return text
        try:
            again = Parser(Source(text), self._resolver.vocabulary).expression()
        except HypothesisError:
            return syntax.show(tree, quote_names=True)
        named = [node.name for node in syntax.walk(tree) if isinstance(node, Coefficient)]
        read = [node.text for node in syntax.walk(again) if isinstance(node, Identifier)]
        same = [name for name in read if name != "pi"] == [name for name in named if name != "pi"]
        return text if same else syntax.show(tree, quote_names=True)

    def _side(self, members: Sequence[Node | Pattern], span: Span) -> list[Node]:
        nodes: list[Node] = []
        for member in members:
            nodes += self._lookup(member) if isinstance(member, Identifier | Pattern) else [self.tree(member)]
            if len(nodes) > MAX_RESTRICTIONS:
                raise self.source.error(TOO_MANY, span)
        if sum(map(_is_constant, nodes)) > 1:
            raise self.source.error(
                "Groups are not paired off: every member is compared with every member of the other side, "
                "so a group cannot hold two numbers. Write each restriction out, as in a == 0, b == 1.",
                span,
            )
        return nodes

    def _single(self, name: Identifier) -> Node:
        nodes = self._lookup(name)
        if len(nodes) > 1:
            raise self.source.error(
                f"{name.text} stands for {len(nodes)} coefficients, so it can only be a whole side of a "
                f"relation. Here, name one of {listing(map(syntax.show, nodes))}.",
                name.span,
            )
        return nodes[0]

    def _lookup(self, item: Identifier | Pattern) -> list[Node]:
        key = (type(item), item.text)
        if key not in self._found:
            try:
                self._found[key] = self._meaning(item)
            except Unresolved as problem:
                raise self.source.error(str(problem), item.span) from None
        return self._found[key]

    def _meaning(self, item: Identifier | Pattern) -> list[Node]:
        resolver = self._resolver
        indices = resolver.match(item.text) if isinstance(item, Pattern) else resolver.resolve(item.text)
        if not indices:
            # Inflation is often called pi, and then neither spelling may mean 3.14.
            if item.text in PI and not any(name in self._names or resolver.users(name) for name in PI):
                return [syntax.Pi()]
            raise resolver.unknown(item.text)
        names = tuple(self._names[index] for index in indices)
        if isinstance(item, Pattern):
            self.aliases[syntax.show(item)] = names
        elif [spelling_key(item.text)] != [spelling_key(name) for name in names]:
            self.aliases[item.text] = names
        return [Coefficient(index, self._names[index]) for index in indices]
