"""Writes out definitions, vectors, sums and means, within the limits on size."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import hyptest.language.syntax as syntax
from hyptest.language.lookup import Lookup, Meaning
from hyptest.language.names import Unresolved
from hyptest.language.source import MAX_DEPTH, MAX_EXPANDED_NODES, TOO_DEEP, TOO_LARGE, Source, Span, listing
from hyptest.language.syntax import Call, Definition, Identifier, Node
from hyptest.language.values import Entry, Value, Vector, added, divided, entries_of, entrywise, joined, leaf

_MOST_WORK = 2 * MAX_EXPANDED_NODES
"""Entries handled on the way. Definitions that are never used count too."""


class Expander:
    def __init__(self, source: Source, lookup: Lookup) -> None:
        self._source = source
        self._lookup = lookup
        self._work = 0

    @contextmanager
    def pointing_at(self, span: Span) -> Iterator[None]:
        try:
            yield
        except Unresolved as problem:
            raise self._source.error(str(problem), span) from None

    def define(self, definition: Definition) -> None:
        name = definition.name
        if self._lookup.resolver.claims(name.text) or self._is_level(name.text):
            message = f"{name.text} already names a parameter or term. Give the definition another name."
            raise self._source.error(message, name.span)
        with self.pointing_at(name.span):
            value, _ = self.value(definition.body, as_vector=self._is_several(definition.body))
        if isinstance(value, Entry):
            value = replace(value, shown=syntax.DefinedName(name.text, name.quoted))
        self._lookup.definitions[name] = value

    def member(self, node: Node) -> Meaning | list[Entry]:
        """A member of a side of a relation, which may also be a term or a pattern."""
        if not isinstance(node, Identifier):
            return self.value(node)
        with self.pointing_at(node.span):
            return self._lookup.meaning(node)

    def value(self, node: Node, *, as_vector: bool = False, uses_order: bool = True) -> Meaning:
        """With `as_vector`, the name of a categorical term stands for all its levels."""
        if isinstance(node, Identifier):
            with self.pointing_at(node.span):
                as_vector = as_vector or isinstance(node, syntax.Pattern)
                found = self._lookup.meaning(node, as_vector=as_vector, uses_order=uses_order)
                if isinstance(found, list):
                    raise Unresolved(
                        f"{node.text} stands for {len(found)} coefficients, so it can only be a whole side "
                        f"of a relation. Here, write the vector {node.text}[:], or name one of "
                        f"{listing(syntax.show(entry.tree) for entry in found)}."
                    )
            return found
        if not syntax.children(node):
            return leaf(node), node
        if isinstance(node, Call):
            with self.pointing_at(node.span):
                return self._call(node)
        return self._operation(node)

    def argument(self, call: Call) -> Meaning:
        """What a sum, mean or property is of, and the call's short form. Several arguments join."""
        values, short = self._operands(call, as_vector=len(call.operands) == 1)
        return values[0] if len(values) == 1 else joined(values), short

    def _call(self, call: Call) -> Meaning:
        if call.function in syntax.PROPERTIES:
            raise Unresolved(
                f"{call.function}(...) is a whole restriction. Write it alone, with no relation."
            )
        if call.function == syntax.VECTOR:
            values, short = self._operands(call)
            return self._checked(joined(values)), short
        if call.function not in syntax.SUMMARIES:
            return self._operation(call)
        value, short = self.argument(call)
        entries = entries_of(value)
        total = divided(added(entries), len(entries) if call.function == "mean" else 1)
        return self._checked(replace(total, shown=short, level=None)), short

    def _operation(self, node: Node) -> Meaning:
        values, short = self._operands(node)
        lengths = [len(value.entries) for value in values if isinstance(value, Vector)]
        self._spend(max(lengths, default=0) * (len(values) - len(lengths)))
        return self._checked(entrywise(node, values)), short

    def _operands(self, node: Node, as_vector: bool = False) -> tuple[Sequence[Value], Node]:
        uses_order = not (isinstance(node, Call) and node.function in syntax.SUMMARIES)
        meanings = [
            self.value(child, as_vector=as_vector, uses_order=uses_order) for child in syntax.children(node)
        ]
        self._spend(sum(len(value.entries) for value, _ in meanings if isinstance(value, Vector)))
        shorts = (short for _, short in meanings)
        return [value for value, _ in meanings], syntax.map_children(node, lambda _: next(shorts))

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > _MOST_WORK:
            raise Unresolved(TOO_LARGE)

    def _checked(self, value: Value) -> Value:
        entries = entries_of(value)
        if sum(entry.size for entry in entries) > MAX_EXPANDED_NODES:
            raise Unresolved(TOO_LARGE)
        if max(entry.depth for entry in entries) > MAX_DEPTH:
            raise Unresolved(TOO_DEEP)
        return value

    def _is_several(self, node: Node) -> bool:
        return isinstance(node, Identifier) and isinstance(self.member(node), list)

    def _is_level(self, text: str) -> bool:
        try:
            return isinstance(self._lookup.levels.find(text), int)
        except Unresolved:
            return False
