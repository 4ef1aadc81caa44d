"""The typesetting of restrictions, expressions and parameter names as mathematics.

Each function returns `Formula` objects, which hold both a layout (for LaTeX, HTML and Word) and plain text
(for the terminal). A hypothesis has a short form, which keeps vectors and patterns such as `b_*` as the user
typed them, and an expansion, which has one restriction for each element.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from hyptest.inference.null.null import Null
from hyptest.inference.power.deviations import Deviations
from hyptest.language import (
    EigenvalueRestriction,
    MatrixRestriction,
    Namespace,
    Parameter,
    Restriction,
    syntax,
)
from hyptest.language.algebra import difference_node, number_node
from hyptest.language.expression import Expression
from hyptest.language.factors import coding_of, has_dummy_coding, labelled_factors, variable_of
from hyptest.render import (
    Digits,
    Formula,
    Fraction,
    Group,
    Maths,
    Name,
    Operator,
    Root,
    Scripts,
    Style,
    Symbol,
    Text,
    plain_text,
)
from hyptest.reports.phrases import MOST_LISTED, comma_list

_RELATIONS = {"==": "=", "<=": "≤", ">=": "≥"}
_REVERSED = {"==": "==", "<=": ">=", ">=": "<="}
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda lam mu nu xi pi rho sigma tau phi chi psi "
    "omega"
)
_GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθκλλμνξπρστφχψω", strict=True))
_LETTER_AND_NUMBER = re.compile(r"([^\W\d_]+)(?:_?([0-9]+))?")
# A label with more characters than this would be hard to read as a subscript.
_LONGEST_SUBSCRIPT = 20
_PROPERTY_WORDS = {"nsd": "negative semidefinite", "psd": "positive semidefinite"}
# A hyphen that is the sign of a number, as in the level -1.
_MINUS = re.compile(r"(?<![\w)])-(?=[0-9])")
# The sides of a chain such as `a <= b <= c`, and the relations between them.
_Chain = tuple[list[syntax.Node], list[str]]


def restrictions_text(null: Null, style: Style, most: int = MOST_LISTED) -> Text:
    """Typeset a null hypothesis in its short form, with vectors and patterns as the user typed them."""
    hypothesis = null.as_written.hypothesis
    spans = {statement.span for statement in hypothesis.short_form}
    others = [one for one in hypothesis.restrictions if one.span not in spans]
    return _statements_text(others, hypothesis.short_form, null.estimation.namespace, style, most)


def expansion_text(null: Null, style: Style) -> Text:
    """Typeset a null hypothesis with its vectors and patterns expanded, or return "" if that adds nothing."""
    hypothesis, namespace = null.as_written.hypothesis, null.estimation.namespace
    if not hypothesis.short_form:
        return ""
    matrices = [_matrix_statement(matrix) for matrix in hypothesis.matrix_restrictions]
    text = _statements_text(hypothesis.restrictions, matrices, namespace, style)
    is_same = plain_text(text) == plain_text(restrictions_text(null, style))
    return "" if is_same else text


def restriction_formula(
    restriction: Restriction, namespace: Namespace, style: Style, among: Sequence[Restriction] = ()
) -> Formula:
    """Typeset one restriction.

    `among` holds the restrictions that are printed near it, so that all of them use the same notation for
    coefficients.
    """
    if isinstance(restriction, EigenvalueRestriction):
        return statement_formula(restriction.matrix.statement, namespace, style)
    sides = [side for one in (restriction, *among[:MOST_LISTED]) for side in one.shown]
    return _Typesetter.of(sides, namespace, style).chain((sides[:2], [restriction.relation]))


def quantity_and_bound(
    restriction: Restriction, namespace: Namespace, style: Style, among: Sequence[Restriction] = ()
) -> tuple[Text, Expression, Formula]:
    """Split a restriction into the name of what it restricts, that function, and a bound such as "<= 1".

    If neither side is a constant, the quantity is the larger side minus the smaller, and the bound is 0.
    """
    sign = bound_and_sign(restriction)[1]
    relation = restriction.relation if sign > 0 else _REVERSED[restriction.relation]
    (left, right), (shown, other) = (restriction.left, restriction.right)[::sign], restriction.shown[::sign]
    if syntax.parameter_indices(right):
        left, right, shown = difference_node(left, right), number_node(0), difference_node(shown, other)
    sides = [side for one in (restriction, *among[:MOST_LISTED]) for side in one.shown]
    typesetter = _Typesetter.of(sides, namespace, style)
    limit = typesetter.chain(([right], []))
    bound = Formula(Group((Operator(_RELATIONS[relation]), limit.layout)), f"{relation} {limit.text}")
    name: Text = typesetter.chain(([shown], []))
    if isinstance(restriction, EigenvalueRestriction):
        name = f"the {'largest' if restriction.matrix.sign < 0 else 'smallest'} eigenvalue"
        if sum(isinstance(one, EigenvalueRestriction) for one in among) > 1:
            name = (name, " in ", restriction_formula(restriction, namespace, style))
    return name, Expression(left, restriction.deviation.size), bound


def bound_and_sign(restriction: Restriction) -> tuple[float, int]:
    """Return the value of `quantity_and_bound`'s bound, and -1 if it swaps the two sides, or else 1."""
    size = restriction.deviation.size
    for sign, side in ((1, restriction.right), (-1, restriction.left)):
        if not syntax.parameter_indices(side):
            return float(Expression(side, size).value(np.zeros(size))), sign
    return 0.0, -1 if restriction.relation == "<=" else 1


def expression_formula(node: syntax.Node, namespace: Namespace, style: Style) -> Formula:
    """Typeset a function of the parameters as a hypothesis shows it, such as `2*b[log(income)]`."""
    return _Typesetter.of([node], namespace, style).chain(([node], []))


def statement_formula(statement: syntax.Comparison, namespace: Namespace, style: Style) -> Formula:
    """Typeset a comparison as it was typed, without expanding its vectors and patterns."""
    trees = [tree for side in statement.sides for tree in side]
    return _Typesetter.of(trees, namespace, style).statement(statement)


def coefficient_formula(namespace: Namespace, index: int, style: Style) -> Formula:
    """Typeset one parameter as a hypothesis shows it, such as `b[log(income)]`."""
    return expression_formula(syntax.Coefficient(index, namespace.parameters[index].name), namespace, style)


def written_out_text(restrictions: Sequence[Restriction], namespace: Namespace, style: Style) -> Text:
    """Typeset a list of restrictions in full, with `a = b = 0` and `0 <= a <= 1` as chains."""
    matrices = [
        _matrix_statement(one.matrix) for one in restrictions if isinstance(one, EigenvalueRestriction)
    ]
    return _statements_text(restrictions, matrices, namespace, style)


def deviation_text(space: Deviations, row: int, style: Style) -> Text:
    """Return the name of one row of a power calculation: its restriction, or "agreement on" a parameter."""
    subject = space.subjects[row]
    if isinstance(subject, Parameter):
        return ("agreement on ", style.label(subject))
    among = [other for other in space.subjects if isinstance(other, Restriction)]
    return restriction_formula(subject, space.namespace, style, among)


def parameter_text(parameter: Parameter, style: Style) -> Text:
    """Return the name to print for a parameter: its label, or a symbol for the likes of rho and sigma2."""
    label = style.label(parameter)
    symbol = _symbol(parameter.name) if parameter.position is None and label == parameter.name else None
    return label if symbol is None else Formula(symbol, parameter.name)


def _matrix_statement(matrix: MatrixRestriction) -> syntax.Comparison:
    """Return the statement `nsd([[...]])` or `psd([[...]])` with every entry of the matrix written out."""
    rows = tuple(syntax.Call(syntax.VECTOR, tuple(entry.tree for entry in row)) for row in matrix.entries)
    call = syntax.Call("nsd" if matrix.sign < 0 else "psd", (syntax.Call(syntax.VECTOR, rows),))
    return syntax.Comparison(((call,),), (), matrix.span)


def _statements_text(
    restrictions: Sequence[Restriction],
    statements: Sequence[syntax.Comparison],
    namespace: Namespace,
    style: Style,
    most: int = MOST_LISTED,
) -> Text:
    """Typeset single restrictions and unexpanded statements as one list, in the order typed.

    Eigenvalue restrictions are skipped, because `statements` holds the matrices that they come from.
    """
    everything: list[Restriction | syntax.Comparison] = [
        *(one for one in restrictions if not isinstance(one, EigenvalueRestriction)),
        *statements,
    ]
    if statements:
        everything.sort(key=lambda one: one.span or (0, 0))
    shown = everything[:most]
    trees = [side for one in shown if isinstance(one, Restriction) for side in (one.left, one.right)]
    trees += [
        tree for one in shown if isinstance(one, syntax.Comparison) for side in one.sides for tree in side
    ]
    typesetter = _Typesetter.of(trees, namespace, style)
    parts: list[Text] = []
    for _, group in groupby(shown, lambda one: one.span):
        typed = list(group)
        parts += [typesetter.statement(one) for one in typed if isinstance(one, syntax.Comparison)]
        if single := [one for one in typed if isinstance(one, Restriction)]:
            parts += map(typesetter.chain, _chains(single))
    text = comma_list(parts)
    return text if len(shown) == len(everything) else (text, f" and {len(everything) - len(shown)} more")


def _chains(restrictions: Sequence[Restriction]) -> list[_Chain]:
    """Join restrictions that were typed as one comparison back into chains such as `a <= b <= c`."""
    if all(one.relation == "==" and one.right == restrictions[0].right for one in restrictions):
        return [([*(one.left for one in restrictions), restrictions[0].right], ["=="] * len(restrictions))]
    chains: list[_Chain] = []
    for one in restrictions:
        if not chains or chains[-1][0][-1] != one.left:
            chains.append(([one.left], []))
        chains[-1][0].append(one.right)
        chains[-1][1].append(one.relation)
    return chains


def _symbol(name: str) -> Maths | None:
    """Return the mathematical symbol for a name such as `a`, `beta2` or `lam`, or None for any other name."""
    match = _LETTER_AND_NUMBER.fullmatch(name)
    if not match or not (match[1] in _GREEK or len(match[1]) == 1):
        return None
    if name == "sigma2":
        return Scripts(Symbol("σ"), sup=Digits("2"))
    letter = Symbol(_GREEK.get(match[1], match[1]))
    return Scripts(letter, sub=Digits(match[2])) if match[2] else letter


def _are_letters(namespace: Namespace) -> bool:
    """Return whether the parameters are named like a, b and c, or b1 and b2, and so are not columns."""
    names = [parameter.name for parameter in namespace.parameters]
    return all(map(_symbol, names)) and any(name.startswith("b") for name in names)


def _parameter_label(parameter: Parameter, style: Style) -> Text:
    """Return the user's label for a parameter, or else its name with any factor coding left out.

    For example, `C(rel, Treatment(-1))[T.0]` becomes `rel[0]`, which is how a hypothesis can write it.
    """
    label = style.label(parameter)
    (factor, _, level), *others = labelled_factors(parameter.name)
    is_coded_level = level is not None and not others and coding_of(factor) and has_dummy_coding(factor)
    return f"{variable_of(factor)}[{level}]" if label == parameter.name and is_coded_level else label


def _coefficients(trees: Iterable[syntax.Node]) -> list[syntax.Coefficient]:
    """Return every reference to a parameter in these expressions."""
    return [node for tree in trees for node in syntax.walk(tree) if isinstance(node, syntax.Coefficient)]


@dataclass(frozen=True)
class _Typesetter:
    """Turns the syntax tree of an expression into a mathematical layout, with the user's labels."""

    namespace: Namespace
    style: Style
    subscripts: bool
    """Whether a coefficient's label is a subscript of beta, and not in square brackets at full size."""
    stacks: bool = True
    """Whether a fraction has a bar. In an exponent or in another fraction it has a slash instead."""

    @classmethod
    def of(cls, trees: Sequence[syntax.Node], namespace: Namespace, style: Style) -> "_Typesetter":
        """Return a typesetter for these expressions, which uses subscripts only if every label is short."""
        labels = (_parameter_label(namespace.parameters[node.index], style) for node in _coefficients(trees))
        shorthands = (
            node for tree in trees for node in syntax.walk(tree) if isinstance(node, syntax.Shorthand)
        )
        marks = [*labels, *(_shorthand_label(node, namespace, style) for node in shorthands)]
        return cls(namespace, style, all(len(plain_text(mark)) <= _LONGEST_SUBSCRIPT for mark in marks))

    def statement(self, statement: syntax.Comparison) -> Formula:
        """Typeset a comparison as it was typed, without expanding its vectors and patterns."""
        layouts = [[self.layout(member) for member in side] for side in statement.sides]
        sides = [side[0] if len(side) == 1 else _fenced_list(side, "()") for side in layouts]
        labelled = tuple(tuple(map(self._relabelled, side)) for side in statement.sides)
        text = syntax.show_statement(replace(statement, sides=labelled))
        return Formula(_interleaved(sides, [_RELATIONS[r] for r in statement.relations]), text)

    def chain(self, chain: _Chain) -> Formula:
        """Typeset expressions that are joined by relations, such as `0 <= a <= 1`."""
        sides, relations = chain
        layout = _interleaved([self.layout(side) for side in sides], [_RELATIONS[r] for r in relations])
        first, *others = (syntax.show(self._relabelled(side)) for side in sides)
        return Formula(layout, first + "".join(f" {r} {t}" for r, t in zip(relations, others, strict=True)))

    def _relabelled(self, node: syntax.Node) -> syntax.Node:
        """Return the expression for plain text: with the user's labels, and a coefficient as `b[term]`."""
        if isinstance(node, syntax.Coefficient):
            parameter = self.namespace.parameters[node.index]
            label = plain_text(_parameter_label(parameter, self.style))
            is_bare = self._is_symbol(parameter) or _are_letters(self.namespace)
            return replace(
                node, name=label if is_bare or not self.style.marks_coefficients else f"b[{label}]"
            )
        if isinstance(node, syntax.DefinedName):
            return replace(node, text=plain_text(self.style.label(node.text)), quoted=False)
        if isinstance(node, syntax.Shorthand):
            label = plain_text(_shorthand_label(node, self.namespace, self.style))
            if not self.style.marks_coefficients:
                return node if label == node.spelt_out else replace(node, text=label, quoted=False)
            return replace(node, text=f"b[{node.text if label == node.spelt_out else label}]", quoted=False)
        return syntax.map_children(node, self._relabelled)

    def layout(self, node: syntax.Node) -> Maths:
        """Return the mathematical layout of an expression."""
        match node:
            case syntax.Numeral():
                return Digits(node.text.lower() if node.text[0].isdigit() else f"0{node.text.lower()}")
            case syntax.Pi():
                return Symbol("π")
            case syntax.Identifier():
                return self._identifier(node)
            case syntax.Coefficient():
                return self._parameter(self.namespace.parameters[node.index])
            case syntax.Negation():
                return Group((Operator("−"), self._child(node, 0)))
            case syntax.Power():
                return self._power(node)
            case syntax.Sum():
                terms = [self._child(node, index) for index in range(len(node.operands))]
                return _interleaved(terms, ["−" if sign == "-" else "+" for sign in node.operators[1:]])
            case syntax.Product():
                return self._product(node)
            case syntax.Call():
                return _call_layout(node.function, [self.layout(operand) for operand in node.operands])

    def _identifier(self, node: syntax.Identifier) -> Maths:
        """Lay out a name: a shorthand or a pattern as a marked beta, and any other as a symbol or a word."""
        if isinstance(node, syntax.Shorthand):
            label = _shorthand_label(node, self.namespace, self.style)
            return self._beta(_MINUS.sub("−", label) if isinstance(label, str) else label)
        if isinstance(node, syntax.Pattern):
            return self._beta(node.text)
        label = self.style.label(node.text)
        return (_symbol(node.text) if label == node.text else None) or Name(label)

    def _child(self, parent: syntax.Node, index: int) -> Maths:
        """Lay out one operand of an expression, in brackets if precedence requires them."""
        layout = self.layout(syntax.children(parent)[index])
        return Group((layout,), "()") if syntax.needs_brackets(parent, index) else layout

    def _power(self, node: syntax.Power) -> Maths:
        """Lay out a power, with brackets around a base that already has an exponent."""
        base, exponent = self._child(node, 0), replace(self, stacks=False).layout(node.exponent)
        if isinstance(base, Scripts) and base.sup is None:
            return replace(base, sup=exponent)
        is_raised = isinstance(base, Scripts) or (isinstance(base, Digits) and "e" in base.text)
        return Scripts(Group((base,), "()") if is_raised else base, sup=exponent)

    def _product(self, node: syntax.Product) -> Maths:
        """Lay out a product, as a fraction with a bar if it divides and there is room for one."""
        if "/" not in node.operators or not self.stacks:
            return self.factors(node, range(len(node.operands)), slashes=True)
        inner = replace(self, stacks=False)
        halves = []
        for operator in "*/":
            chosen = [index for index, used in enumerate(node.operators) if used == operator]
            # A single factor needs no brackets above or below the bar.
            alone = len(chosen) == 1
            halves.append(inner.layout(node.operands[chosen[0]]) if alone else inner.factors(node, chosen))
        return Fraction(halves[0], halves[1], large=bool(_coefficients([node])))

    def factors(self, node: syntax.Product, chosen: Sequence[int], *, slashes: bool = False) -> Maths:
        """Lay out the chosen factors of a product on one line.

        Factors are separated by a dot, or by nothing after a leading number, as in 2b. With `slashes`, a
        divisor follows a slash.
        """
        items = [self._child(node, chosen[0])]
        for index in chosen[1:]:
            factor = self._child(node, index)
            if slashes and node.operators[index] == "/":
                items.append(Operator("/"))
            elif not (
                len(items) == 1 and _is_number(node.operands[chosen[0]]) and _can_follow_number(factor)
            ):
                items.append(Operator("·"))
            items.append(factor)
        return Group(tuple(items))

    def _parameter(self, parameter: Parameter) -> Maths:
        """Lay out a regression coefficient as beta marked with its term, and other parameters by name."""
        label = _parameter_label(parameter, self.style)
        if self._is_symbol(parameter):
            return (_symbol(parameter.name) if label == parameter.name else None) or Name(label)
        return self._beta(label)

    def _beta(self, label: Text) -> Maths:
        """Return beta, marked with the label as a subscript or in square brackets."""
        if self.subscripts:
            return Scripts(Symbol("β"), sub=Name(label))
        return Group((Symbol("β"), Group((Name(label),), "[]")))

    def _is_symbol(self, parameter: Parameter) -> bool:
        """Return whether a name such as `rho` or `gamma` names the parameter, and not a column of data.

        A Greek name is a column's if the fit has an intercept. Estimates copied from a paper have none.
        """
        if parameter.position is None:
            return True
        is_greek = parameter.name.rstrip("_0123456789") in _GREEK
        return is_greek and all(other.position != 0 for other in self.namespace.parameters)


def _is_number(node: syntax.Node) -> bool:
    """Return whether the expression is a numeral, with or without a minus sign."""
    return isinstance(node.operand if isinstance(node, syntax.Negation) else node, syntax.Numeral)


def _can_follow_number(factor: Maths) -> bool:
    """Return whether the factor can follow a number with no multiplication sign, as in 2b and 2(a + b)."""
    match factor:
        case Scripts():
            return _can_follow_number(factor.base)
        case Group():
            return factor.fences == "()" or (not factor.fences and _can_follow_number(factor.items[0]))
    return isinstance(factor, Symbol | Root)


def _call_layout(function: str, arguments: list[Maths]) -> Maths:
    """Lay out a function call, with special notation for roots, absolute values, vectors and shapes."""
    if function == "sqrt":
        return Root(arguments[0])
    if function == "abs":
        return Group((arguments[0],), "||")
    if function == syntax.VECTOR:
        return _fenced_list(arguments, "[]")
    if function in syntax.PROPERTIES:
        subject = arguments[0] if len(arguments) == 1 else _fenced_list(arguments, "[]")
        return Group((subject, Name(" "), Name(_PROPERTY_WORDS.get(function, function))))
    return Group((Symbol("Δ") if function == "diff" else Name(function), _fenced_list(arguments, "()")))


def _fenced_list(items: list[Maths], fences: str) -> Group:
    """Lay out the items with commas between them, inside a pair of brackets such as "()"."""
    return Group((_interleaved(items, [","] * (len(items) - 1)),), fences)


def _shorthand_label(node: syntax.Shorthand, namespace: Namespace, style: Style) -> Text:
    """Return the label for a shorthand such as `rel[0]`, preferring a label for the parameter's full name."""
    if node.index is not None:
        parameter = namespace.parameters[node.index]
        if (label := style.label(parameter)) != parameter.name:
            return label
    return style.label(node.spelt_out)


def _interleaved(parts: list[Maths], operators: Sequence[str]) -> Group:
    """Lay out the parts with one of the operators between each two."""
    pairs = zip(map(Operator, operators), parts[1:], strict=True)
    return Group((parts[0], *(item for pair in pairs for item in pair)))
