"""Parses tokens into syntax trees, by recursive descent.

Python's own parser cannot be used: a name such as `C(year)[T.1987]:educ` is not Python, where a name ends
depends on the fit, and an error must point into what the user typed.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import hyptest.language.syntax as syntax
from hyptest._names import is_plain_name, without_typography
from hyptest.errors import HypothesisError
from hyptest.language.functions import FUNCTIONS
from hyptest.language.source import (
    MAX_DEPTH,
    MAX_DIGITS,
    MAX_EXPONENT,
    MAX_RESTRICTIONS,
    TOO_DEEP,
    TOO_MANY,
    Source,
    Span,
)
from hyptest.language.syntax import (
    Comparison,
    Definition,
    Identifier,
    Node,
    Numeral,
    Pattern,
    Relation,
    Statement,
)
from hyptest.language.tokens import Token, Vocabulary, tokenize

_RELATIONS: dict[str, Relation] = {"==": "==", "<=": "<=", ">=": ">="}
_SEPARATORS = (",", ";", "&", "newline")
_OPERANDS = ("number", "name", "quoted", "function", "pattern", "(", "[")
_LONGEST_EXPONENT = 5
"""The most characters after the e of a number. Decimal cannot hold every longer exponent."""
_DEEPEST_RECURSION = 2 * MAX_DEPTH + 2
"""This is twice the depth allowed, as printing may bracket each operation and must still parse back."""
_DECIMAL_COMMA = (
    "A comma cannot stand inside a number. Write decimals with a point (0.5) and "
    "thousands with nothing (1000)."
)


@dataclass(frozen=True)
class _GroupedSide:
    """A group `(a, b)` or a pattern. It is valid only as a whole side of a relation."""

    members: tuple[Node, ...]
    span: Span


class Parser:
    """A parser of expressions. Without `vectors` it accepts only arithmetic, as a regression needs."""

    def __init__(self, source: Source, vocabulary: Vocabulary, *, vectors: bool = True) -> None:
        source.check_length()
        self._source = source
        self._tokens = tokenize(source, vocabulary, vectors=vectors)
        self._ahead: deque[Token] = deque()
        self._previous = Token("start", "", (0, 0))
        self._token = next(self._tokens)
        self._open_brackets = 0
        self._nesting = 0

    def expression(self, until: str = "end") -> Node:
        """Parse one expression that has no relation in it, and consume the token `until` that must follow."""
        self._open_brackets = 1  # As inside brackets, new lines are ignored.
        if self._token.kind == "newline":
            self._advance()
        start = self._token.span[0]
        node = self._single(self._sum())
        self._check_depth(node, start)
        if self._token.kind in (*_RELATIONS, *_SEPARATORS):
            message = "Write one expression here, with no relation or list, and a point for decimals."
            raise self._source.error(message, self._token.span)
        if self._token.kind != until:
            raise self._unexpected()
        self._advance()
        return node

    def _advance(self) -> Token:
        """Move to the next token and return the one just passed. New lines inside brackets are skipped."""
        self._previous, self._token = self._token, self._next()
        while self._open_brackets and self._token.kind == "newline":
            self._token = self._next()
        return self._previous

    def _next(self) -> Token:
        """Return the next token, which may have been read ahead already."""
        return self._ahead.popleft() if self._ahead else next(self._tokens)

    def _following(self) -> Iterator[Token]:
        """Yield the tokens after the current one without consuming them."""
        yield from self._ahead
        while True:
            self._ahead.append(next(self._tokens))
            yield self._ahead[-1]

    def _skip_separator(self) -> Span | None:
        """Consume a separator. If it looks like a decimal comma, as in `0,5`, return that number's span."""
        before, comma, after = self._previous, self._advance(), self._token
        digits = before.kind == after.kind == "number" and before.text.isdigit() and after.text[0].isdigit()
        is_tight = comma.kind == "," and before.span[1] + 1 == after.span[0]
        return (before.span[0], after.span[1]) if digits and is_tight else None

    def _skip_group_comma(self) -> None:
        """Consume a separator, and raise an error if it looks like a decimal comma."""
        if span := self._skip_separator():
            raise self._source.error(_DECIMAL_COMMA, span)

    def _check_count(self, items: Sequence[object]) -> None:
        """Raise an error if there are more items than a hypothesis may have restrictions."""
        if len(items) > MAX_RESTRICTIONS:
            raise self._source.error(TOO_MANY, self._previous.span)

    def _check_depth(self, node: Node, start: int) -> None:
        """Raise an error if the expression that began at `start` is nested too deeply."""
        if syntax.depth(node) > MAX_DEPTH:
            raise self._source.error(TOO_DEEP, (start, self._previous.span[1]))

    def _sum(self) -> Node | _GroupedSide:
        """Parse terms joined by `+` and `-`."""
        return self._series(syntax.Sum, ("+", "-"), self._product)

    def _product(self) -> Node | _GroupedSide:
        """Parse factors joined by `*` and `/`."""
        return self._series(syntax.Product, ("*", "/"), self._signed)

    def _series(
        self,
        kind: type[syntax.Sum | syntax.Product],
        signs: tuple[str, str],
        operand: Callable[[], Node | _GroupedSide],
    ) -> Node | _GroupedSide:
        """Parse operands joined by `signs` into one flat node, so that a long sum makes no deep tree."""
        first = operand()
        if self._token.kind not in signs:
            return first
        operands, operators = [self._single(first)], [signs[0]]
        while self._token.kind in signs:
            operators.append(self._advance().kind)
            operands.append(self._single(operand()))
        return kind(tuple(operands), tuple(operators))

    def _signed(self) -> Node | _GroupedSide:
        """Parse a factor with any leading `+` or `-` and any exponent."""
        # The depth is checked here because every recursion passes through this method.
        self._nesting += 1
        if self._nesting > _DEEPEST_RECURSION:
            raise self._source.error(TOO_DEEP, self._token.span)
        node: Node | _GroupedSide
        if self._token.kind in ("+", "-"):
            negative = self._advance().kind == "-"
            operand = self._single(self._signed())
            node = syntax.Negation(operand) if negative else operand
        else:
            node = self._with_exponent(self._primary())
        self._nesting -= 1
        return node

    def _with_exponent(self, base: Node | _GroupedSide) -> Node | _GroupedSide:
        """Return `base` raised to the exponent that follows it, if one does."""
        if self._token.kind == "^":
            self._advance()
            return syntax.Power(self._single(base), self._single(self._signed()))
        if self._token.kind == "superscript":
            token = self._advance()
            power = self._number(without_typography(token.text).lstrip("+-"), token.span)
            return syntax.Power(self._single(base), syntax.Negation(power) if "⁻" in token.text else power)
        return base

    def _primary(self) -> Node | _GroupedSide:
        """Parse a number, name, call, pattern, vector, group or expression in brackets."""
        token = self._token
        if token.kind == "(":
            items = self._bracketed(self._skip_group_comma)
            members = tuple(member for item in items for member in _members_of(item))
            return (
                items[0]
                if len(items) == 1
                else _GroupedSide(members, (token.span[0], self._previous.span[1]))
            )
        if token.kind == "[":
            # In a vector such as [0,1], a comma is never taken for a decimal comma.
            entries = tuple(map(self._vector, self._bracketed(self._advance, closing="]")))
            return syntax.Call(syntax.VECTOR, entries, (token.span[0], self._previous.span[1]))
        if token.kind not in _OPERANDS:
            after = f" after {self._previous.text}" if self._previous.text.strip() else ""
            raise self._source.error(f"Something is missing{after}. Add a name or a number here.", token.span)
        self._advance()
        if token.kind == "number":
            return self._number(without_typography(token.text), token.span)
        if token.kind == "pattern":
            return _GroupedSide((Pattern(token.text, span=token.span),), token.span)
        if token.kind == "function":
            return self._call(token)
        return Identifier(token.text, token.kind == "quoted", token.span)

    def _call(self, function: Token) -> Node:
        """Parse the arguments of a function, and check how many there are."""
        if function.text == syntax.UNKNOWN and next(self._following()).kind == ")":
            self._advance()
            return syntax.Call(function.text, (), (function.span[0], self._advance().span[1]))
        items = self._bracketed(self._advance if function.text in FUNCTIONS else self._skip_group_comma)
        span = (function.span[0], self._previous.span[1])
        if function.text not in FUNCTIONS:
            return syntax.Call(function.text, tuple(one for item in items for one in _members_of(item)), span)
        arguments = tuple(map(self._single, items))
        if len(arguments) != (arity := FUNCTIONS[function.text].arity):
            example = f"{function.text}({'x' if arity == 1 else 'x, lam'})"
            message = f"{function.text} was given {len(arguments)} argument(s). Write it as {example}."
            raise self._source.error(message, span)
        return syntax.Call(function.text, arguments, span)

    def _bracketed(self, skip_comma: Callable[[], object], closing: str = ")") -> list[Node | _GroupedSide]:
        """Parse a list in brackets, calling `skip_comma` to consume each comma."""
        self._open_brackets += 1
        opening = self._advance()
        items = [self._sum()]
        while self._token.kind == ",":
            skip_comma()
            items.append(self._sum())
            self._check_count(items)
        if self._token.kind in (*_RELATIONS, *_SEPARATORS, "end"):
            message = (
                "This bracket is not closed. Close it before the relation or the end of the restriction."
            )
            raise self._source.error(message, opening.span)
        if self._token.kind != closing:
            raise self._unexpected()
        self._open_brackets -= 1
        self._advance()
        return items

    def _number(self, text: str, span: Span) -> Numeral:
        """Return the node for a number, or raise an error if it is too long, too large or too small."""
        digits, _, exponent = text.lower().partition("e")
        if len(digits) <= MAX_DIGITS and len(exponent) <= _LONGEST_EXPONENT:
            value = Decimal(text)
            if not value or abs(value.adjusted()) <= MAX_EXPONENT:
                return Numeral(value, text)
        raise self._source.error(
            f"A number may have {MAX_DIGITS} digits, and a size from 1e-{MAX_EXPONENT} to 1e{MAX_EXPONENT}. "
            "Round it, or change the units.",
            span,
        )

    def _vector(self, node: Node | _GroupedSide) -> Node:
        """Return the node where a vector is allowed: a pattern is accepted too, but a group is an error."""
        members = _members_of(node)
        return members[0] if len(members) == 1 else self._single(node)

    def _single(self, node: Node | _GroupedSide) -> Node:
        """Return the node where one expression is needed: a group or a pattern is an error."""
        if isinstance(node, _GroupedSide):
            message = (
                "A list such as (a, b), or all(...), must stand alone on one side of ==, <= or >=. "
                "Here, write a vector, as in [a, b], or a sum(...)."
            )
            raise self._source.error(message, node.span)
        return node

    def _unexpected(self) -> HypothesisError:
        """Return the error for a current token that cannot stand here, with the likeliest remedy."""
        token = self._token
        if token.kind in (")", "]"):
            message = "This bracket closes nothing. Remove it, or open one of its kind before it."
        elif token.kind == ":=":
            message = "A definition has one new name on its left, as in total := a + b."
        elif token.text.lower() in ("and", "or"):
            message = "Separate restrictions with a comma. They hold jointly: there is no 'or'."
        elif token.kind in _OPERANDS:
            message = (
                "An operator or a comma is missing before this. Write a product as 2*x, "
                "and put backticks around a name with a space or a leading digit."
            )
        elif token.kind == "end":
            message = "The text ends too soon. Write a regression as y ~ a + b*x."
        else:
            message = (
                f"{token.text} cannot stand here. Remove it, or add brackets to show what it applies to."
            )
        return self._source.error(message, token.span)


def _members_of(node: Node | _GroupedSide) -> tuple[Node, ...]:
    """Return the members of a group, or a single expression as a group of one."""
    return node.members if isinstance(node, _GroupedSide) else (node,)


class StatementParser(Parser):
    """A parser of whole hypotheses, which are lists of definitions and comparisons."""

    def hypothesis(self) -> tuple[Statement, ...]:
        """Parse the whole text into statements, of which at least one must be a restriction."""
        statements = self.assumptions()
        if not statements:
            raise HypothesisError('The hypothesis is empty. Write a restriction, such as "x == 0".')
        definitions = [one for one in statements if isinstance(one, Definition)]
        if len(definitions) == len(statements):
            name = definitions[-1].name
            message = f"A definition tests nothing. Add a restriction after it, such as {name.text} == 0."
            raise self._source.error(message, name.span)
        return statements

    def assumptions(self) -> tuple[Statement, ...]:
        """Parse the whole text into statements, of which there may be none."""
        statements = self._statements(until="end")
        self._check_definitions([one for one in statements if isinstance(one, Definition)])
        return tuple(statements)

    def defined_expression(self) -> tuple[list[Definition], Node]:
        """Parse any definitions and then one expression. If none follows, the last definition is used."""
        definitions: list[Definition] = []
        while self._token.kind == "newline":
            self._advance()
        while self._is_definition():
            definitions.append(self._definition())
            self._check_count(definitions)
            self._check_ended("end")
            while self._token.kind in _SEPARATORS:
                self._skip_group_comma()
        self._check_definitions(definitions)
        if definitions and self._token.kind == "end":
            return definitions, definitions[-1].name
        return definitions, self.expression()

    def _statements(self, until: str) -> list[Statement]:
        """Parse statements up to the token `until` or the end of the text."""
        statements: list[Statement] = []
        decimal_comma = None
        while self._token.kind not in (until, "end"):
            if self._token.kind in _SEPARATORS:
                decimal_comma = self._skip_separator()
            elif self._is_definition():
                statements.append(self._definition())
                self._check_ended(until)
            elif self._is_bracketed_restriction():
                statements += self._bracketed_statements()
                if self._token.kind != "(":
                    self._check_ended(until)
            else:
                statements.append(self._comparison(decimal_comma, until))
            self._check_count(statements)
        return statements

    def _check_ended(self, until: str) -> None:
        """Raise an error unless the current token can end a statement."""
        if self._token.kind not in (*_SEPARATORS, until, "end"):
            raise self._unexpected()

    def _is_definition(self) -> bool:
        """Return whether the next tokens are a name and `:=`."""
        return self._token.kind in ("name", "quoted") and next(self._following()).kind == ":="

    def _definition(self) -> Definition:
        """Parse `name := expression`."""
        token = self._advance()
        if token.kind == "name" and not is_plain_name(token.text):
            message = "A definition needs a plain name, such as long_run. Put any other in backticks."
            raise self._source.error(message, token.span)
        self._advance()
        start = self._token.span[0]
        body = self._vector(self._sum())
        self._check_depth(body, start)
        if self._token.kind in _RELATIONS:
            message = "A definition has no relation. Restrict it afterwards, as in s := a + b; s == 1."
            raise self._source.error(message, self._token.span)
        name = Identifier(token.text, token.kind == "quoted", token.span)
        return Definition(name, body, (token.span[0], self._previous.span[1]))

    def _check_definitions(self, definitions: list[Definition]) -> None:
        """Raise an error if a name is defined in two different ways, or in terms of itself."""
        bodies: dict[Identifier, Node] = {}
        for definition in definitions:
            name = definition.name
            if bodies.setdefault(name, definition.body) != definition.body:
                raise self._source.error(
                    f"{name.text} is defined twice. Give this one another name.", name.span
                )
            for node in syntax.walk(definition.body):
                if isinstance(node, Identifier) and node == name:
                    raise self._source.error(
                        f"The definition of {name.text} refers to itself. Give it a name that is not a "
                        "parameter's, and define it by parameters and earlier definitions.",
                        node.span,
                    )

    def _is_bracketed_restriction(self) -> bool:
        """Return whether a bracket here opens a restriction, as in `(a = b)` and unlike `(a + b) = c`."""
        if self._token.kind != "(":
            return False
        level = 1
        for token in self._following():
            if token.kind in _RELATIONS or (token.kind == "function" and token.text in syntax.PROPERTIES):
                return True
            level += (token.kind == "(") - (token.kind == ")")
            if level == 0 or token.kind == "end":
                break
        return False

    def _bracketed_statements(self) -> list[Statement]:
        """Parse statements that stand inside one pair of round brackets."""
        self._open_brackets += 1
        opening = self._advance()
        if self._open_brackets > MAX_DEPTH:
            raise self._source.error(TOO_DEEP, opening.span)
        statements = self._statements(until=")")
        if self._token.kind != ")":
            raise self._source.error(
                "This bracket is not closed. Close it after the restriction.", opening.span
            )
        self._open_brackets -= 1
        self._advance()
        return statements

    def _comparison(self, decimal_comma: Span | None, until: str) -> Comparison:
        """Parse a chain of relations, or a property such as `increasing(v)`.

        `decimal_comma` marks a comma between digits just before it. Such a comma separates two restrictions
        only if each has a relation.
        """
        start = self._token.span[0]
        sides, relations = [self._side()], []
        while self._token.kind in _RELATIONS:
            relations.append(_RELATIONS[self._advance().kind])
            sides.append(self._side())
            self._check_count(relations)
        self._check_ended(until)
        span = (start, self._previous.span[1])
        first, *others = sides[0]
        is_property = not others and isinstance(first, syntax.Call) and first.function in syntax.PROPERTIES
        if not relations and not is_property:
            if decimal_comma := decimal_comma or self._skip_separator():
                raise self._source.error(_DECIMAL_COMMA, decimal_comma)
            raise self._source.error(
                "A restriction needs a relation: add ==, <= or >=, as in x == 0. "
                "To restrict several coefficients alike, group them: (x, z) == 0.",
                span,
            )
        return Comparison(tuple(sides), tuple(relations), span)

    def _side(self) -> tuple[Node, ...]:
        """Parse one side of a relation, and return its members."""
        start = self._token.span[0]
        members = _members_of(self._sum())
        for member in members:
            self._check_depth(member, start)
        return members
