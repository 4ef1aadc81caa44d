"""A text as a list of definitions and restrictions."""

import hyptest.language.syntax as syntax
from hyptest._names import is_plain_name
from hyptest.errors import HypothesisError
from hyptest.language.parser import DECIMAL_COMMA, RELATIONS, SEPARATORS, Parser, members_of
from hyptest.language.source import MAX_DEPTH, TOO_DEEP, Span
from hyptest.language.syntax import Comparison, Definition, Identifier, Node

Statement = Comparison | Definition


class StatementParser(Parser):
    def hypothesis(self) -> tuple[Statement, ...]:
        statements = self._statements(until="end")
        if not statements:
            raise HypothesisError('The hypothesis is empty. Write a restriction, such as "x == 0".')
        definitions = [one for one in statements if isinstance(one, Definition)]
        if len(definitions) == len(statements):
            name = definitions[-1].name
            message = f"A definition tests nothing. Add a restriction after it, such as {name.text} == 0."
            raise self._source.error(message, name.span)
        self._check_definitions(definitions)
        return tuple(statements)

    def defined_expression(self) -> tuple[list[Definition], Node]:
        """One expression, after any definitions. A last definition is itself the expression."""
        definitions: list[Definition] = []
        while self._token.kind == "newline":
            self._advance()
        while self._is_definition():
            definitions.append(self._definition())
            self._check_count(definitions)
            self._check_ended("end")
            while self._token.kind in SEPARATORS:
                self._group_comma()
        self._check_definitions(definitions)
        if definitions and self._token.kind == "end":
            return definitions, definitions[-1].name
        return definitions, self.expression()

    def _statements(self, until: str) -> list[Statement]:
        statements: list[Statement] = []
        decimal_comma = None
        while self._token.kind not in (until, "end"):
            if self._token.kind in SEPARATORS:
                decimal_comma = self._pass_separator()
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
        if self._token.kind not in (*SEPARATORS, until, "end"):
            raise self._unexpected()

    def _is_definition(self) -> bool:
        return self._token.kind in ("name", "quoted") and next(self._following()).kind == ":="

    def _definition(self) -> Definition:
        token = self._advance()
        if token.kind == "name" and not is_plain_name(token.text):
            message = "A definition needs a plain name, such as long_run. Put any other in backticks."
            raise self._source.error(message, token.span)
        self._advance()
        start = self._token.span[0]
        body = self._vector(self._sum())
        self._check_depth(body, start)
        if self._token.kind in RELATIONS:
            message = "A definition has no relation. Restrict it afterwards, as in s := a + b; s == 1."
            raise self._source.error(message, self._token.span)
        name = Identifier(token.text, token.kind == "quoted", token.span)
        return Definition(name, body, (token.span[0], self._previous.span[1]))

    def _check_definitions(self, definitions: list[Definition]) -> None:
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
        """Whether this opens `(a = b)` or `(increasing(v))`, and not `(a + b) = c`."""
        if self._token.kind != "(":
            return False
        level = 1
        for token in self._following():
            if token.kind in RELATIONS or (token.kind == "function" and token.text in syntax.PROPERTIES):
                return True
            level += (token.kind == "(") - (token.kind == ")")
            if level == 0 or token.kind == "end":
                break
        return False

    def _bracketed_statements(self) -> list[Statement]:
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
        """A comma between digits separates two restrictions only if each has a relation."""
        start = self._token.span[0]
        sides, relations = [self._side()], []
        while self._token.kind in RELATIONS:
            relations.append(RELATIONS[self._advance().kind])
            sides.append(self._side())
            self._check_count(relations)
        self._check_ended(until)
        span = (start, self._previous.span[1])
        first, *others = sides[0]
        is_property = not others and isinstance(first, syntax.Call) and first.function in syntax.PROPERTIES
        if not relations and not is_property:
            if decimal_comma := decimal_comma or self._pass_separator():
                raise self._source.error(DECIMAL_COMMA, decimal_comma)
            raise self._source.error(
                "A restriction needs a relation: add ==, <= or >=, as in x == 0. "
                "To restrict several coefficients alike, group them: (x, z) == 0.",
                span,
            )
        return Comparison(tuple(sides), tuple(relations), span)

    def _side(self) -> tuple[Node, ...]:
        start = self._token.span[0]
        members = members_of(self._sum())
        for member in members:
            self._check_depth(member, start)
        return members
