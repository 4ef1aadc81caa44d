"""Expands the expressions of a hypothesis: names become parameters, and vectors and sums are written out."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import hyptest.language.syntax as syntax
from hyptest._names import spelling_key
from hyptest.language.algebra import number_node
from hyptest.language.functions import PI
from hyptest.language.levels import LevelFinder, LevelRange, ReferenceLevel
from hyptest.language.names import Resolver, has_star, match_starred_name
from hyptest.language.namespace import Namespace
from hyptest.language.source import (
    MAX_DEPTH,
    MAX_EXPANDED_NODES,
    TOO_DEEP,
    TOO_LARGE,
    BindingError,
    Source,
    Span,
    listing,
)
from hyptest.language.syntax import Call, Coefficient, Definition, Identifier, Node, Pattern, Shorthand
from hyptest.language.vectors import Entry, Value, Vector, added, divided, entries_of, entrywise, joined, leaf

Meaning = tuple[Value, Node]
"""The value of an expression, and the tree that prints it as the user wrote it (its short form)."""


_MOST_WORK = 2 * MAX_EXPANDED_NODES
"""The most vector entries that one text may handle, counting definitions that are never used."""
_LARGEST_CHECKED = 30
"""A longer expression inside sum() lists its coefficients, so it is not searched for any that it omits."""


class NameLookup:
    """Looks up the names of one text, and records the aliases used and notes on how names were read.

    A definition or a parameter's own name takes precedence over a level, a range or a starred name.
    """

    def __init__(self, namespace: Namespace) -> None:
        self.resolver = Resolver(namespace)
        self.levels = LevelFinder(namespace, self.resolver)
        self.aliases: dict[str, tuple[str, ...]] = {}
        self.notes: dict[str, bool] = {}
        """Each note, mapped to whether it should also be given as a warning."""
        self.definitions: dict[Identifier, Value] = {}
        self.defined_later: set[Identifier] = set()
        self._order_warnings: dict[str, str] = {}
        self._found: dict[tuple[type, str, bool], Meaning | list[Entry]] = {}

    def meaning(
        self, name: Identifier, *, as_vector: bool = False, uses_order: bool = True
    ) -> Meaning | list[Entry]:
        """Return the meaning of a name, or the list of coefficients of a categorical term or a pattern.

        With `as_vector`, a term or pattern gives a vector instead. `uses_order` is false where the order of
        levels cannot matter, as in a sum, so that no warning about it is recorded.
        """
        if name in self.definitions:
            return self.definitions[name], syntax.DefinedName(name.text, name.quoted)
        key = (type(name), name.text, as_vector)
        if key not in self._found:
            self._found[key] = self._meaning(name, as_vector)
        # The order also decides which levels lie between the ends of a range.
        matters = uses_order or "[" in name.text.replace("[:]", "")
        is_vector = isinstance(found := self._found[key], tuple) and isinstance(found[0], Vector)
        if is_vector and matters and (warning := self._order_warnings.get(name.text)):
            self.notes[warning] = True
        return found

    def _meaning(self, name: Identifier, as_vector: bool) -> Meaning | list[Entry]:
        """Work out the meaning of a name that is not a definition, and record it if it is an alias."""
        is_pattern = isinstance(name, Pattern)
        try:
            indices = self.resolver.match(name.text) if is_pattern else self.resolver.resolve(name.text)
        except BindingError as problem:
            with suppress(BindingError):
                if not is_pattern and isinstance(found := self.levels.find(name.text), ReferenceLevel):
                    return self._reference(name, replace(found, why_no_estimate=str(problem)))
            raise
        if not indices:
            return self._shorthand(name, as_vector)
        entries = [self._entry(index) for index in indices]
        names = tuple(self.resolver.names[index] for index in indices)
        if as_vector and is_pattern:
            return Vector(tuple(entries), is_pattern=True), name
        if as_vector and (term := self._whole_term(name, indices)):
            return term
        if is_pattern:
            self.aliases[syntax.show(name)] = names
        elif [spelling_key(name.text)] != [spelling_key(own) for own in names]:
            self.aliases[name.text] = names
        return entries if len(entries) > 1 else (entries[0], entries[0].tree)

    def _whole_term(self, name: Identifier, indices: list[int]) -> Meaning | None:
        """Return all the levels of a categorical term, with the reference; None if the name is no term."""
        if len(indices) == 1 and not self.resolver.is_term(name.text, indices[0]):
            return None
        if isinstance(found := self.levels.find(name.text), LevelRange):
            return self._range(name, found)
        raise BindingError(
            f"The names of {name.text} do not show its levels. List its coefficients: [a, b, c]."
        )

    def _shorthand(self, name: Identifier, as_vector: bool) -> Meaning:
        """Return the meaning of a name that is no parameter's: pi, a starred name, a level or a range."""
        resolver, text = self.resolver, name.text
        # Inflation is often called pi, and then neither spelling may mean 3.14.
        if text in PI and not any(one in resolver.names or resolver.parameters_using(one) for one in PI):
            return leaf(syntax.Pi()), syntax.Pi()
        if name in self.defined_later:
            raise BindingError(f"{text} is used before it is defined. Put its definition first.")
        if has_star(text) and not name.quoted:
            matches = match_starred_name(text, resolver)
            vector = Vector(tuple(map(self._entry, matches.values())), tuple(matches), is_pattern=True)
            return vector, Shorthand(text, spelt_out=text)
        found = self.levels.find(text)
        if found is None and as_vector and "[" not in text:
            found = self.levels.find(f"{text}[:]")  # The variable's only term may be an interaction.
        if isinstance(found, LevelRange):
            return self._range(name, found)
        if isinstance(found, ReferenceLevel):
            return self._reference(name, found)
        if found is None:
            raise resolver.unknown_name_error(text)
        self.aliases[text] = (resolver.names[found],)
        entry = self._entry(found)
        return entry, Shorthand(text, name.quoted, spelt_out=text, index=found) if "[" in text else entry.tree

    def _reference(self, name: Identifier, found: ReferenceLevel) -> Meaning:
        """Return a reference level that the user named, as 0."""
        self.notes[f"{name.text} is a reference level, so it stands as 0."] = False
        zero = replace(leaf(number_node(0)), has_reference=True, level=found.level)
        short = Shorthand(name.text, name.quoted, spelt_out=name.text)
        return replace(zero, named_references=frozenset([found])), short

    def _range(self, name: Identifier, found: LevelRange) -> Meaning:
        """Return a range of levels as a vector, with 0 for the reference level."""
        order, zero = found.order, replace(leaf(number_node(0)), has_reference=True)
        self._order_warnings[name.text] = order.order_warning()
        if not order.is_complete and not order.has_reference:
            note = (
                f"{name.text} covers the levels {listing(found.labels)}. The names show no reference level."
            )
            self.notes[note] = False
        entries = tuple(
            replace(zero if index is None else self._entry(index), level=(order.variable, label))
            for label, index in zip(found.labels, found.indices, strict=True)
        )
        return Vector(entries), Shorthand(name.text, name.quoted, spelt_out=found.spelt_out)

    def _entry(self, index: int) -> Entry:
        return leaf(Coefficient(index, self.resolver.names[index]))


class Expander:
    """Expands the expressions of one text into entries and vectors, within the limits on size."""

    def __init__(self, source: Source, lookup: NameLookup) -> None:
        self._source = source
        self._lookup = lookup
        self._work = 0

    @contextmanager
    def pointing_at(self, span: Span) -> Iterator[None]:
        """Turn a `BindingError` in the block into a `HypothesisError` with carets under `span`."""
        try:
            yield
        except BindingError as problem:
            raise self._source.error(str(problem), span) from None

    def define(self, definition: Definition) -> None:
        """Expand a definition, and store it for the statements that follow."""
        name = definition.name
        if self._lookup.resolver.is_name(name.text) or self._is_level(name.text):
            message = f"{name.text} already names a parameter or term. Give the definition another name."
            raise self._source.error(message, name.span)
        with self.pointing_at(name.span):
            value, _ = self.value(definition.body, as_vector=self._names_several(definition.body))
        if isinstance(value, Entry):
            value = replace(value, shown=syntax.DefinedName(name.text, name.quoted))
        self._lookup.definitions[name] = value

    def member(self, node: Node) -> Meaning | list[Entry]:
        """Expand one member of a side of a relation. A term or pattern gives a list of coefficients."""
        if not isinstance(node, Identifier):
            return self.value(node)
        with self.pointing_at(node.span):
            return self._lookup.meaning(node)

    def value(self, node: Node, *, as_vector: bool = False, uses_order: bool = True) -> Meaning:
        """Expand an expression. With `as_vector`, a categorical term stands for all its levels."""
        if isinstance(node, Identifier):
            with self.pointing_at(node.span):
                as_vector = as_vector or isinstance(node, syntax.Pattern)
                found = self._lookup.meaning(node, as_vector=as_vector, uses_order=uses_order)
                if isinstance(found, list):
                    raise BindingError(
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
        """Expand the argument of a sum, mean or property. Several arguments are joined into a vector."""
        values, short = self._operands(call, as_vector=len(call.operands) == 1)
        if len(values) == 1 and isinstance(values[0], Entry):
            self._check_lone_coefficient(call, values[0])
        return values[0] if len(values) == 1 else joined(values), short

    def _check_lone_coefficient(self, call: Call, entry: Entry) -> None:
        """Object to a call such as sum(x) where x is one coefficient, and the model also has lag(x) or x:z.

        A sum or mean keeps its meaning, with a warning. A shape cannot be formed, and is refused.
        """
        if entry.size > _LARGEST_CHECKED:
            return
        resolver, indices = self._lookup.resolver, syntax.parameter_indices(entry.tree)
        for index in sorted(indices):
            if not (others := resolver.related_to(index)) or not indices.isdisjoint(others):
                continue
            message = (
                f"{syntax.show(call)} covers the one coefficient {resolver.names[index]}, and leaves out "
                f"{listing(resolver.names[one] for one in others)}. To include the rest, list them: "
                f"{call.function}([{listing(resolver.names[one] for one in sorted([index, *others]))}])."
            )
            if call.function in syntax.SHAPES:
                raise BindingError(message)
            if call.function == "mean":
                message += " For a variable's average effect over the sample, use margins."
            self._lookup.notes[f"{message} For that one coefficient, leave out {call.function}()."] = True
            return

    def _call(self, call: Call) -> Meaning:
        """Expand a vector in brackets, a sum, a mean, or a call of an ordinary function."""
        if call.function in syntax.PROPERTIES:
            raise BindingError(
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
        """Expand an arithmetic operation or a function, entry by entry if an operand is a vector."""
        values, short = self._operands(node)
        lengths = [len(value.entries) for value in values if isinstance(value, Vector)]
        self._count_work(max(lengths, default=0) * (len(values) - len(lengths)))
        return self._checked(entrywise(node, values)), short

    def _operands(self, node: Node, as_vector: bool = False) -> tuple[Sequence[Value], Node]:
        """Return the expanded operands of a node, and the node's short form."""
        uses_order = not (isinstance(node, Call) and node.function in syntax.SUMMARIES)
        meanings = [
            self.value(child, as_vector=as_vector, uses_order=uses_order) for child in syntax.children(node)
        ]
        self._count_work(sum(len(value.entries) for value, _ in meanings if isinstance(value, Vector)))
        return [value for value, _ in meanings], syntax.with_children(node, (short for _, short in meanings))

    def _count_work(self, work: int) -> None:
        """Count `work` more vector entries, and raise an error past the limit."""
        self._work += work
        if self._work > _MOST_WORK:
            raise BindingError(TOO_LARGE)

    def _checked(self, value: Value) -> Value:
        """Return the value, or raise an error if it is too large or too deeply nested."""
        entries = entries_of(value)
        if sum(entry.size for entry in entries) > MAX_EXPANDED_NODES:
            raise BindingError(TOO_LARGE)
        if max(entry.depth for entry in entries) > MAX_DEPTH:
            raise BindingError(TOO_DEEP)
        return value

    def _names_several(self, node: Node) -> bool:
        """Return whether the node is the name of a term or pattern that stands for several coefficients."""
        return isinstance(node, Identifier) and isinstance(self.member(node), list)

    def _is_level(self, text: str) -> bool:
        """Return whether the text names a single level of a categorical variable."""
        try:
            return isinstance(self._lookup.levels.find(text), int)
        except BindingError:
            return False
