"""Expands the expressions of a hypothesis: names become parameters, and vectors and sums are written out."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import hyptest.language.syntax as syntax
from hyptest._names import spelling_key
from hyptest.errors import HypothesisError
from hyptest.language.algebra import UndefinedConstant, number_node
from hyptest.language.functions import PI
from hyptest.language.levels import LevelFinder, LevelRange, ReferenceLevel, positions_in
from hyptest.language.names import Resolver, as_spelt_in, has_star, match_starred_name
from hyptest.language.namespace import Namespace
from hyptest.language.source import (
    MAX_DEPTH,
    MAX_EXPANDED_NODES,
    MAX_RESTRICTIONS,
    TOO_DEEP,
    TOO_LARGE,
    BindingError,
    Source,
    Span,
    listing,
)
from hyptest.language.syntax import (
    Call,
    Coefficient,
    Comparison,
    Definition,
    Identifier,
    Node,
    Pattern,
    Shorthand,
)
from hyptest.language.vectors import (
    Entry,
    Value,
    Vector,
    entries_of,
    entrywise,
    joined,
    leaf,
    running,
    summary,
)

Meaning = tuple[Value, Node]
"""The value of an expression, and the tree that prints it as the user wrote it (its short form)."""


_MOST_WORK = 2 * MAX_EXPANDED_NODES
"""The most vector entries that one text may handle, counting definitions that are never used."""
_LARGEST_CHECKED = 30
"""A longer expression inside sum() lists its coefficients, so it is not searched for any that it omits."""
_INDEXED = re.compile(r"`?([^`\[]+?)`?\s*\[(.+)\]")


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
        self.unknowns: list[str] | None = None
        """The names of the unknowns, which are numbered after the parameters. None if none is allowed."""
        self.equations: list[Comparison] = []
        """Each definition as `name == body`, for printing. Unknowns have none."""
        self.used: set[Identifier] = set()
        """The definitions that have been referred to."""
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
            self.used.add(name)
            return self.definitions[name], syntax.DefinedName(name.text, name.quoted)
        key = (type(name), name.text, as_vector)
        if key not in self._found:
            self._found[key] = self._marked_or_plain(name, as_vector)
        # The order also decides which levels lie between the ends of a range.
        matters = uses_order or "[" in name.text.replace("[:]", "")
        is_vector = isinstance(found := self._found[key], tuple) and isinstance(found[0], Vector)
        if is_vector and matters and (warning := self._order_warnings.get(name.text)):
            self.notes[warning] = True
        return found

    def _marked_or_plain(self, name: Identifier, as_vector: bool) -> Meaning | list[Entry]:
        """Return the meaning of a name. If `b[text]`, as output writes it, has none, return that of text."""
        try:
            return self._meaning(name, as_vector)
        except BindingError:
            if (match := _INDEXED.fullmatch(name.text)) and match[1] == "b":
                with suppress(BindingError):
                    found = self._meaning(replace(name, text=match[2].strip()), as_vector)
                    # A single coefficient would have been found already, unless the text is an alias or pi.
                    if isinstance(found, list) or isinstance(found[1], Identifier):
                        return found
            raise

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
        """Return the meaning of any other name: pi, a starred name, a level, or a range of levels or lags."""
        resolver, text = self.resolver, name.text
        # Inflation is often called pi, and then neither spelling may mean 3.14.
        if text in PI and not any(one in resolver.names or resolver.parameters_using(one) for one in PI):
            return leaf(syntax.Pi()), syntax.Pi()
        if name in self.defined_later:
            raise BindingError(f"{text} is used before it is defined. Put its definition first.")
        if lags := resolver.lags(text):
            return Vector(self._labelled(lags)), Shorthand(text, name.quoted, spelt_out=text)
        if has_star(text) and not name.quoted:
            matches = match_starred_name(text, resolver)
            spelt = {as_spelt_in(resolver.names[index], key): index for key, index in matches.items()}
            vector = Vector(self._labelled(spelt), tuple(matches), is_pattern=True)
            return vector, Shorthand(text, spelt_out=text)
        found = self.levels.find(text)
        if found is None and as_vector and "[" not in text:
            found = self.levels.find(f"{text}[:]")  # The variable's only term may be an interaction.
        if isinstance(found, LevelRange):
            return self._range(name, found)
        if isinstance(found, ReferenceLevel):
            return self._reference(name, found)
        if found is None:
            return self._part_of_definition(name)
        self.aliases[text] = (resolver.names[found],)
        entry = self._entry(found)
        return entry, Shorthand(text, name.quoted, spelt_out=text, index=found) if "[" in text else entry.tree

    def _part_of_definition(self, name: Identifier) -> Meaning:
        """Return an entry or a range of a defined vector, such as `bias[0]`. Any other name is an error."""
        match = _INDEXED.fullmatch(name.text)
        if match and isinstance(vector := self.definitions.get(Identifier(match[1])), Vector):
            short, labels = syntax.DefinedName(name.text, name.quoted), vector.labels
            entries = tuple(replace(e, label=one) for e, one in zip(vector.entries, labels, strict=True))
            found = entries[positions_in(match[1], labels, match[2])]
            return Vector(found) if isinstance(found, tuple) else replace(found, shown=short), short
        problem = self.resolver.unknown_name_error(name.text)
        if self.unknowns is None or not name.text.isidentifier():
            raise problem
        raise BindingError(
            f"{problem} If it is a constant, give its values, as in over={{{name.text!r}: [1, 2]}}. If the "
            f"data do not estimate it, write {name.text} := unknown() first."
        )

    def _reference(self, name: Identifier, found: ReferenceLevel) -> Meaning:
        """Return a reference level that the user named, as 0."""
        self.notes[f"{name.text} is a reference level, so it counts as 0."] = False
        zero = replace(leaf(number_node(0)), has_reference=True, level=found.level, label=found.level[1])
        short = Shorthand(name.text, name.quoted, spelt_out=name.text)
        return replace(zero, named_references=frozenset([found])), short

    def _range(self, name: Identifier, found: LevelRange) -> Meaning:
        """Return a range of levels as a vector, with 0 for the reference level."""
        order, zero = found.order, replace(leaf(number_node(0)), has_reference=True)
        self._order_warnings[name.text] = order.order_warning()
        if not order.is_complete and not order.has_reference:
            note = (
                f"{name.text} covers the levels {listing(found.labels)}. No reference level was added as 0."
            )
            self.notes[note] = False
        entries = tuple(
            replace(zero if index is None else self._entry(index), level=(order.variable, label), label=label)
            for label, index in zip(found.labels, found.indices, strict=True)
        )
        return Vector(entries), Shorthand(name.text, name.quoted, spelt_out=found.spelt_out)

    def _entry(self, index: int) -> Entry:
        level = self.levels.label_of(index)
        return replace(leaf(Coefficient(index, self.resolver.names[index])), label=level and level[1])

    def _labelled(self, indices: Mapping[str, int]) -> tuple[Entry, ...]:
        return tuple(replace(self._entry(index), label=label) for label, index in indices.items())

    def indices_of(self, labels: Iterable[object], argument: str) -> list[int]:
        """Return the parameter that each label of `argument` names. A label is never parsed."""
        found: dict[int, str] = {}
        for label in map(str, labels):
            try:
                indices: Sequence[object] = self.resolver.resolve(label) or [self.levels.find(label)]
            except BindingError as problem:
                raise HypothesisError(f"{argument} has the label {label!r}. {problem}") from None
            if len(indices) > 1 or not isinstance(index := indices[0], int):
                raise HypothesisError(
                    f"{argument} has the unknown label {label!r}. A label must name one parameter, and the "
                    f"parameters are {listing(self.resolver.names)}. To go by position, pass an array."
                )
            if index in found:
                raise HypothesisError(
                    f"{argument} names one parameter twice, as {found[index]!r} and {label!r}. Keep one."
                )
            found[index] = label
        return list(found)

    def level_of(self, entry: Entry) -> tuple[str, str] | None:
        """Return the variable and level that an entry belongs to, or None if it has none."""
        if entry.level is None and isinstance(entry.tree, Coefficient):
            return self.levels.label_of(entry.tree.index)
        return entry.level

    def check_neighbours(self, word: str, value: Value) -> None:
        """Raise an error unless the function `word` can compare each entry of the value with the next."""
        if isinstance(value, Vector) and value.is_matrix:
            raise BindingError(
                f"{word} takes a vector. For the curvature of a matrix, write nsd(M) or psd(M)."
            )
        named = set(filter(None, map(self.level_of, entries_of(value))))
        if isinstance(value, Vector) and value.is_pattern and len(named) > len(dict(named)):
            raise BindingError(
                f"A pattern leaves out the reference level, so {word} cannot take these levels from it. "
                f"Name the term or a range, as in {word}({min(named)[0]})."
            )

    def new_unknown(self, name: str) -> Entry:
        """Return a new unknown, numbered after the parameters and the earlier unknowns."""
        if self.unknowns is None:
            raise BindingError(
                "The data do not estimate an unknown(), so it can be used only in bounds(fit, target, "
                "assuming). That gives the range of values that the data and your assumptions allow."
            )
        self.unknowns.append(name)
        return leaf(Coefficient(len(self.resolver.names) + len(self.unknowns) - 1, name))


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
        except (BindingError, UndefinedConstant) as problem:
            raise self._source.error(str(problem), span) from None

    def define(self, definition: Definition) -> None:
        """Expand a definition, and store it for the statements that follow."""
        name = definition.name
        shown = syntax.DefinedName(name.text, name.quoted)
        if self.is_taken(name.text):
            message = f"{name.text} already names a parameter or term. Give the definition another name."
            raise self._source.error(message, name.span)
        if isinstance(body := definition.body, Call) and body.function == syntax.UNKNOWN:
            with self.pointing_at(body.span):
                value = self._lookup.definitions.get(name) or self._unknown(name.text, body)
        else:
            with self.pointing_at(name.span):
                value, short = self.value(body, as_vector=self._names_several(body))
            self._lookup.equations.append(Comparison(((shown,), (short,)), ("==",)))
        if isinstance(value, Entry):
            value = replace(value, shown=shown)
        self._lookup.definitions[name] = value

    def _unknown(self, name: str, call: Call) -> Value:
        """Return one unknown, a vector of a given number of them, or one with another vector's labels."""
        if not call.operands or self._lookup.unknowns is None:
            return self._lookup.new_unknown(name)
        count = call.operands[0].value if isinstance(call.operands[0], syntax.Numeral) else 0
        like, _ = self.value(call.operands[0], as_vector=True)
        if isinstance(like, Entry) and count == int(count) and 1 <= count <= MAX_RESTRICTIONS:
            like = Vector((like,) * int(count))
        if len(call.operands) > 1 or not isinstance(like, Vector):
            raise BindingError(
                "Write unknown() for one number, unknown(3) for three, or unknown(v) for one for each entry "
                f"of the vector v. A vector can have from 1 to {MAX_RESTRICTIONS:,} unknowns."
            )
        self._count_work(len(like.entries))
        entries = (
            replace(self._lookup.new_unknown(f"{name}[{label}]"), level=entry.level, label=label)
            for entry, label in zip(like.entries, like.labels, strict=True)
        )
        return Vector(tuple(entries), like.keys)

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
                        f"{node.text} stands for {len(found)} coefficients, so it must stand alone on one "
                        f"side of ==, <= or >=. Here, write the vector {node.text}[:], or name one of "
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
        """Expand the argument of a function of vectors. Several arguments are joined into one vector."""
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
        for index in sorted(index for index in indices if index < len(resolver.names)):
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
        """Expand a vector in brackets, or a call of any function."""
        if call.function in syntax.PROPERTIES:
            raise BindingError(
                f"{call.function}(...) is a whole restriction. Write it alone, with no relation."
            )
        if call.function == syntax.VECTOR:
            values, short = self._operands(call)
            return self._checked(joined(values)), short
        if call.function == syntax.UNKNOWN:
            raise BindingError("An unknown needs a name, as in x := unknown(), and is for use in bounds().")
        if call.function not in syntax.VECTOR_FUNCTIONS:
            return self._operation(call)
        value, short = self.argument(call)
        is_summary, entries = call.function in syntax.SUMMARIES, entries_of(value)
        if call.function in ("sum", "mean") or (is_summary and isinstance(value, Vector)):
            total = replace(summary(call.function, entries), shown=short, level=None, label=None)
            return self._checked(total), short
        # In diff(x, 2), the user means a term of the formula, and not the difference between x and 2.
        if not isinstance(value, Vector) or len(call.operands) > 1:
            raise BindingError(
                f"{self._lookup.resolver.unknown_name_error(syntax.show(call))} As a function, "
                f"{call.function} takes one vector, as in {call.function}([a, b, c])."
            )
        if call.function == "cumsum":
            self._count_work(len(entries) ** 2 // 2)
        elif len(entries) < 2:
            raise BindingError("diff needs at least 2 entries, and this has 1. Give it more.")
        if call.function == "diff" or value.is_matrix:
            self._lookup.check_neighbours(call.function, value)
        return self._checked(running(call.function, value)), short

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

    def is_taken(self, text: str) -> bool:
        """Return whether the text names a parameter, a term, or one level of a categorical variable."""
        try:
            return self._lookup.resolver.is_name(text) or isinstance(self._lookup.levels.find(text), int)
        except BindingError:
            return False
