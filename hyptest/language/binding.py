"""Binds a text to a fit: parses it, looks up its names, and returns restrictions or an expression."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import isfinite

import hyptest.language.syntax as syntax
from hyptest._phrases import listed
from hyptest.errors import ArgumentError, HypothesisError
from hyptest.language.algebra import UndefinedConstant, difference_node, holds, number_node
from hyptest.language.comparisons import ComparisonExpander, ExpandedStatement, Matrix, has_shorthand
from hyptest.language.expander import Expander, NameLookup
from hyptest.language.expression import Expression
from hyptest.language.hypothesis import HypothesisLike, parts_of
from hyptest.language.namespace import Namespace
from hyptest.language.parser import Parser, StatementParser
from hyptest.language.references import mixed_references
from hyptest.language.restrictions import (
    BoundAssumptions,
    BoundExpression,
    BoundHypothesis,
    MatrixRestriction,
    Restriction,
    joint_hypothesis,
    restriction_between,
)
from hyptest.language.source import MAX_RESTRICTIONS, TOO_MANY, Source, Span, listing
from hyptest.language.syntax import Coefficient, Comparison, Definition, Identifier, Node, Relation
from hyptest.language.vectors import Entry, Value, Vector, entries_of, leaf

_EXTREME_ESTIMATE = (
    "The standard error of a max or min ignores that the data chose the entry. If another entry is within a "
    "few standard errors of it, the estimate is biased, and its interval and p-value may be wrong. "
    'For an interval that allows for this, use bounds(fit, target, "") with the max or min as the target.'
)


def bind(hypothesis: HypothesisLike, namespace: Namespace) -> BoundHypothesis:
    """Return the restrictions that a hypothesis puts on the parameters in `namespace`."""
    parts = [
        _bind_text(part, namespace) if isinstance(part, str) else part.bound_to(namespace)
        for part in parts_of(hypothesis)
    ]
    if sum(len(part.restrictions) for part in parts) > MAX_RESTRICTIONS:
        raise HypothesisError(TOO_MANY)
    return joint_hypothesis(parts)


def _bind_text(text: str, namespace: Namespace) -> BoundHypothesis:
    binder = _Binder(Source(text), namespace)
    # All sizes are checked before any algebra is done, so that a refusal is prompt.
    statements = binder.statements()
    matrices = tuple(binder.matrix(one.short, one.matrix) for one in statements if one.matrix)
    restrictions = tuple(restriction for one in statements for restriction in binder.restrictions(one))
    if not restrictions and not matrices:
        message = "This holds whatever the parameters are, so there is nothing to test. Check its names."
        raise binder.source.error(message, *(one.short.span for one in statements))
    short_form = tuple(one.short for one in statements if one.uses_shorthand)
    return BoundHypothesis(
        restrictions,
        binder.lookup.aliases,
        binder.source,
        short_form,
        matrices,
        *binder.notes(),
        binder.spans,
        tuple(namespace.names),
    )


def bind_expression(text: str, namespace: Namespace) -> BoundExpression:
    """Return the function of the parameters that a text such as `a / (1 - b)` states.

    Definitions may come before it.
    """
    binder = _Binder(Source(text), namespace)
    return binder.quantities(binder.single())[0]


def bind_quantities(text: str, namespace: Namespace) -> dict[str | None, BoundExpression]:
    """Return each entry of the vector that a text states, by its label. One expression has the label None.

    An entry of a vector may be constant, as that of a reference level is.
    """
    binder = _Binder(Source(text), namespace)
    value = binder.value()
    labels: Sequence[str | None] = value.labels if isinstance(value, Vector) else [None]
    return dict(zip(labels, binder.quantities(value), strict=True))


def bind_assumptions(
    target: str,
    assuming: HypothesisLike,
    namespace: Namespace,
    constants: Mapping[str, float],
) -> BoundAssumptions:
    """Return a target and assumptions, which may use unknowns and these named constants."""
    parts = parts_of(assuming)
    others = [part.bound_to(namespace) for part in parts if not isinstance(part, str)]
    binder = _Binder(Source("\n".join(part for part in parts if isinstance(part, str))), namespace)
    binder.allow_unknowns(constants)
    statements, source = binder.statements(), binder.source
    if any(one.matrix for one in statements) or any(other.matrix_restrictions for other in others):
        raise HypothesisError(
            "bounds cannot use nsd or psd. Write linear restrictions on the entries instead."
        )
    binder.read(Source(target))
    entry = binder.single()  # The target comes first, as it may define more unknowns.
    binder.quantities(entry)
    binder.read(source)
    # A condition may hold trivially at one value of a constant, and is then dropped as in a vector.
    relaxed = [replace(one, has_vectors=one.has_vectors or bool(constants)) for one in statements]
    conditions = tuple(condition for one in relaxed for condition in binder.restrictions(one))
    if unused := [name for name in constants if Identifier(name) not in binder.lookup.used]:
        raise ArgumentError(
            f"over= gives {listed(unused)}, which the assumptions do not use. Check the name."
        )
    whole = joint_hypothesis([BoundHypothesis(conditions, {}, source, (), (), *binder.notes()), *others])
    added = whole.restrictions[len(conditions) :]
    short_form = (
        *binder.lookup.equations,
        *(one.short for one in statements),
        *(Comparison(((one.left,), (one.right,)), (one.relation,)) for one in added),
    )
    unknowns = tuple(binder.lookup.unknowns or ())
    return BoundAssumptions(
        entry.tree,
        entry.shown,
        whole.restrictions,
        unknowns,
        short_form,
        whole.source,
        whole.notes,
        whole.warnings,
    )


def equate(bound: BoundExpression, value: float) -> Restriction:
    """Return the restriction that the expression equals `value`."""
    if not isfinite(value):
        raise HypothesisError(f"{bound.text} cannot be set to {value}. Give a finite number.")
    restriction = restriction_between(bound.expression.tree, "==", number_node(value), bound.expression.size)
    return replace(restriction, text=f"{bound.text} == {syntax.show(restriction.right)}")


def resolve_name(text: str, namespace: Namespace) -> int:
    """Return the index of the one parameter that a name or alias stands for."""
    binder = _Binder(Source(text), namespace)
    if namespace.names.count(text) == 1:
        return namespace.names.index(text)
    tree = binder.single().tree
    if not isinstance(tree, Coefficient):
        message = f"This is not the name of a parameter. Choose one of {listing(namespace.names)}."
        raise binder.source.error(message, (0, len(text)))
    return tree.index


class _Binder:
    """Holds the state of binding one text to one namespace."""

    def __init__(self, source: Source, namespace: Namespace) -> None:
        self.lookup = NameLookup(namespace)
        self.read(source)
        self.spans: tuple[Span, ...] = ()
        self._names = self.lookup.resolver.names
        self._namespace = namespace
        self._expressions: list[Expression] = []

    def read(self, source: Source) -> None:
        """Turn to this text, keeping the definitions of any earlier one."""
        self.source = source
        self._expander = Expander(source, self.lookup)

    def allow_unknowns(self, constants: Mapping[str, float]) -> None:
        """Read the text as assumptions, which may define unknowns and use these constants."""
        self.lookup.unknowns = []
        for name, value in constants.items():
            if self._expander.is_taken(name):
                raise ArgumentError(
                    f"{name} in over= already names a parameter. Give the constant another name."
                )
            entry = leaf(number_node(value))
            self.lookup.definitions[Identifier(name)] = replace(entry, shown=syntax.DefinedName(name))

    def _define_later(self, definitions: Sequence[Definition]) -> None:
        """Record the names that the text defines, and refuse one that has a meaning already."""
        self.lookup.defined_later = {definition.name for definition in definitions}
        for name in self.lookup.defined_later & self.lookup.definitions.keys():
            message = f"{name.text} is already defined, in over= or in the assumptions. Define it only once."
            raise self.source.error(message, *(one.name.span for one in definitions if one.name == name))

    def statements(self) -> list[ExpandedStatement]:
        """Parse the text as a hypothesis, and return its comparisons and properties, expanded."""
        parser, is_tested = (
            StatementParser(self.source, self.lookup.resolver.vocabulary),
            self.lookup.unknowns is None,
        )
        statements = parser.hypothesis() if is_tested else parser.assumptions()
        self._define_later([one for one in statements if isinstance(one, Definition)])
        self.spans = tuple(statement.span for statement in statements)
        comparisons, written = ComparisonExpander(self.lookup, self._expander), []
        for statement in statements:
            if isinstance(statement, Definition):
                self._expander.define(statement)
            else:
                written.append(comparisons.expand(statement))
        return list(map(comparisons.without_extremes, written)) if is_tested else written

    def value(self) -> Value:
        """Parse the text as one expression or vector after any definitions, and return it expanded."""
        definitions, node = StatementParser(self.source, self.lookup.resolver.vocabulary).defined_expression()
        self._define_later(definitions)
        for definition in definitions:
            self._expander.define(definition)
        span = (0, len(self.source.text))
        with self._expander.pointing_at(span):
            value, _ = self._expander.value(node)
        self._check_named_references(entries_of(value), span, in_vector=isinstance(value, Vector))
        return value

    def single(self) -> Entry:
        """Return the text's one expression, and refuse a vector."""
        if isinstance(value := self.value(), Vector):
            message = "This is a vector, not one expression. Take its sum(...) or mean(...), or one entry."
            raise self.source.error(message, (0, len(self.source.text)))
        return value

    def quantities(self, value: Value) -> list[BoundExpression]:
        """Return each entry of the text's value as a function. At least one must depend on a parameter."""
        entries, span = entries_of(value), (0, len(self.source.text))
        functions = [self._expression(entry.tree, span) for entry in entries]
        texts = [self.show(entry.shown) for entry in entries]
        if not any(function.indices for function in functions):
            raise self._no_parameter(entries[0].tree, texts[0], span)
        self._expressions += functions
        if self.lookup.unknowns is None and any(syntax.extremes(entry.tree) for entry in entries):
            self.lookup.notes[_EXTREME_ESTIMATE] = True
        expansions = [self.show(entry.tree) if has_shorthand(entry.shown) else "" for entry in entries]
        notes = self.notes()
        return [
            BoundExpression(function, text, self.lookup.aliases, expansion, *notes)
            for function, text, expansion in zip(functions, texts, expansions, strict=True)
        ]

    def _check_named_references(self, entries: Sequence[Entry], span: Span, *, in_vector: bool) -> None:
        """Refuse a named reference level unless it is compared with its term's other levels, or in a vector.

        Anywhere else, as when it is compared with another equation, the user probably expects an estimate.
        """
        references = [reference for entry in entries for reference in entry.named_references]
        used = {i for entry in entries for i in syntax.parameter_indices(entry.tree)} if references else set()
        if max(used, default=0) >= len(self._names):
            return  # An unknown may be compared with any level.
        equations = {self._namespace.parameters[index].equation for index in used}
        for reference in sorted(references, key=lambda one: one.why_no_estimate):
            if not (used & reference.others or (in_vector and equations <= {reference.equation})):
                raise self.source.error(reference.why_no_estimate, span)

    def notes(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return all the notes on how the text was read, and those of them that are warnings."""
        known = [one for one in self._expressions if max(one.indices, default=0) < len(self._names)]
        notes = self.lookup.notes | dict.fromkeys(mixed_references(known, self._namespace), True)
        return tuple(notes), tuple(note for note, is_warning in notes.items() if is_warning)

    def restrictions(self, statement: ExpandedStatement) -> Iterator[Restriction]:
        """Yield a restriction for each pair of expressions that the statement compares.

        Where vectors are compared, a pair with no parameter is dropped if true, and is an error if false.
        """
        span, dropped = statement.short.span, []
        for left, relation, right in statement.pairs:
            self._check_named_references([left, right], span, in_vector=statement.has_vectors)
            text = f"{self.show(left.shown)} {relation} {self.show(right.shown)}"
            tree, has_reference = (
                difference_node(left.tree, right.tree),
                left.has_reference or right.has_reference,
            )
            if statement.has_vectors and (holds := self._constant_truth(tree, relation, span)) is not None:
                if not holds:
                    cause = (
                        ", as a reference level counts as 0. Leave that level out"
                        if has_reference
                        else ". Correct it"
                    )
                    raise self.source.error(f"This includes {text}, which can never hold{cause}.", span)
                dropped += [] if has_reference else [text]
                continue
            if not (deviation := self._expression(tree, span)).indices:
                raise self._no_parameter(tree, text, span)
            self._expressions.append(deviation)
            yield Restriction(
                relation, left.tree, right.tree, text, deviation, span, (left.shown, right.shown)
            )
        if dropped:
            self.lookup.notes[f"Dropped as true whatever the parameters are: {listed(dropped)}."] = False

    def matrix(self, short: Comparison, matrix: Matrix) -> MatrixRestriction:
        """Return the restriction of an `nsd` or `psd` statement, or raise an error if it has no parameter."""
        call, text = short.sides[0][0], syntax.show_statement(short)
        entries = tuple(tuple(self._expression(entry.tree, short.span) for entry in row) for row in matrix)
        if not any(entry.indices for row in entries for entry in row):
            raise self.source.error(
                f"{text} does not depend on any parameter. Check its entries.", short.span
            )
        is_negative = isinstance(call, syntax.Call) and call.function == "nsd"
        return MatrixRestriction(-1 if is_negative else 1, entries, text, short.span, short)

    def _constant_truth(self, deviation: Node, relation: Relation, span: Span) -> bool | None:
        """Return whether `deviation relation 0` holds, or None if that depends on the parameters."""
        expression = self._expression(deviation, span)
        if expression.indices or expression.affine is None:
            return None
        return holds(expression.affine[1], relation)

    def _expression(self, tree: Node, span: Span) -> Expression:
        """Return the tree as an `Expression`, with an error at `span` for a constant such as 1/0."""
        try:
            return Expression(tree, len(self._names) + len(self.lookup.unknowns or ()))
        except UndefinedConstant as problem:
            raise self.source.error(str(problem), span) from None

    def _no_parameter(self, tree: Node, text: str, span: Span) -> HypothesisError:
        """Return the error for a restriction or expression that depends on no parameter."""
        numbers = {node.text for node in syntax.walk(tree) if isinstance(node, syntax.Numeral)}
        shadowed = [name for name in self._names if name in numbers]
        remedy = f"For the parameter named {shadowed[0]}, write `{shadowed[0]}`." if shadowed else ""
        return self.source.error(
            f"{text} does not depend on any parameter, so the data say nothing about it. "
            + (remedy or "Check its names and signs, or remove it."),
            span,
        )

    def show(self, tree: Node) -> str:
        """Return the tree as text, with its names in backticks only if it would otherwise be misread."""
        text = syntax.show(tree)
        if isinstance(tree, Coefficient) and tree.name.isidentifier():
            return text
        if has_shorthand(tree):
            return text
        try:
            again = Parser(Source(text), self.lookup.resolver.vocabulary).expression()
        except HypothesisError:
            return syntax.show(tree, quote_names=True)
        named = [node.name for node in syntax.walk(tree) if isinstance(node, Coefficient)]
        read = [node.text for node in syntax.walk(again) if isinstance(node, Identifier)]
        same = [name for name in read if name != "pi"] == [name for name in named if name != "pi"]
        return text if same else syntax.show(tree, quote_names=True)
