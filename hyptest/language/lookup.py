"""What each name in one text stands for. A definition or a parameter's own name comes before a short form."""

from dataclasses import replace

import hyptest.language.syntax as syntax
from hyptest._names import spelling_key
from hyptest.language.functions import PI
from hyptest.language.levels import LevelFinder, LevelRange
from hyptest.language.names import Resolver, Unresolved
from hyptest.language.namespace import Namespace
from hyptest.language.source import listing
from hyptest.language.stars import has_star, starred
from hyptest.language.syntax import Coefficient, Identifier, Node, Pattern, Shorthand
from hyptest.language.terms import number
from hyptest.language.values import Entry, Value, Vector, leaf

Meaning = tuple[Value, Node]
"""A value and its short form."""


class Lookup:
    """Also records the aliases used, and notes on how names were read."""

    def __init__(self, namespace: Namespace) -> None:
        self.resolver = Resolver(namespace)
        self.levels = LevelFinder(namespace, self.resolver)
        self.aliases: dict[str, tuple[str, ...]] = {}
        self.notes: dict[str, bool] = {}
        """Each with whether it deserves a warning."""
        self.definitions: dict[Identifier, Value] = {}
        self.defined_later: set[Identifier] = set()
        self._order_doubts: dict[str, str] = {}
        self._found: dict[tuple[type, str, bool], Meaning | list[Entry]] = {}

    def meaning(
        self, name: Identifier, *, as_vector: bool = False, uses_order: bool = True
    ) -> Meaning | list[Entry]:
        """A list is the coefficients of a term or pattern. `as_vector` makes a vector of them instead."""
        if name in self.definitions:
            return self.definitions[name], syntax.DefinedName(name.text, name.quoted)
        key = (type(name), name.text, as_vector)
        if key not in self._found:
            self._found[key] = self._meaning(name, as_vector)
        # The order also decides which levels lie between the ends of a range.
        matters = uses_order or "[" in name.text.replace("[:]", "")
        is_vector = isinstance(found := self._found[key], tuple) and isinstance(found[0], Vector)
        if is_vector and matters and (doubt := self._order_doubts.get(name.text)):
            self.notes[doubt] = True
        return found

    def _meaning(self, name: Identifier, as_vector: bool) -> Meaning | list[Entry]:
        is_pattern = isinstance(name, Pattern)
        indices = self.resolver.match(name.text) if is_pattern else self.resolver.resolve(name.text)
        if not indices:
            return self._short_form(name, as_vector)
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
        """All the levels with the reference, if the name is that of a categorical term."""
        if len(indices) == 1 and not self.resolver.is_term(name.text, indices[0]):
            return None
        if isinstance(found := self.levels.find(name.text), LevelRange):
            return self._range(name, found)
        raise Unresolved(
            f"The names of {name.text} do not show its levels. List its coefficients: [a, b, c]."
        )

    def _short_form(self, name: Identifier, as_vector: bool) -> Meaning:
        resolver, text = self.resolver, name.text
        # Inflation is often called pi, and then neither spelling may mean 3.14.
        if text in PI and not any(one in resolver.names or resolver.users(one) for one in PI):
            return leaf(syntax.Pi()), syntax.Pi()
        if name in self.defined_later:
            raise Unresolved(f"{text} is used before it is defined. Put its definition first.")
        if has_star(text) and not name.quoted:
            matches = starred(text, resolver)
            vector = Vector(tuple(map(self._entry, matches.values())), tuple(matches), is_pattern=True)
            return vector, Shorthand(text, spelt_out=text)
        found = self.levels.find(text)
        if found is None and as_vector and "[" not in text:
            found = self.levels.find(f"{text}[:]")  # The variable's only term may be an interaction.
        if isinstance(found, LevelRange):
            return self._range(name, found)
        if found is None:
            raise resolver.unknown(text)
        self.aliases[text] = (resolver.names[found],)
        entry = self._entry(found)
        return entry, Shorthand(text, name.quoted, spelt_out=text, index=found) if "[" in text else entry.tree

    def _range(self, name: Identifier, found: LevelRange) -> Meaning:
        order, zero = found.order, replace(leaf(number(0)), has_reference=True)
        self._order_doubts[name.text] = order.doubt()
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
