"""Restrictions as mathematics."""

from collections.abc import Sequence
from itertools import groupby

from hyptest.inference.nulls.null import Null
from hyptest.inference.power.deviations import Deviations
from hyptest.language import (
    BoundHypothesis,
    EigenvalueRestriction,
    MatrixRestriction,
    Namespace,
    Parameter,
    Restriction,
    syntax,
)
from hyptest.render import (
    Formula,
    Style,
    Text,
    plain_text,
)
from hyptest.reports.text import notation
from hyptest.reports.text.notation import Chain, Typesetter

_MOST_STATED = 12


def typeset(
    restriction: Restriction, namespace: Namespace, style: Style, among: Sequence[Restriction] = ()
) -> Formula:
    """In the notation that also suits the restrictions it stands `among`."""
    if isinstance(restriction, EigenvalueRestriction):
        statement = restriction.matrix.statement
        return Typesetter.of(statement.sides[0], namespace, style).statement(statement)
    sides = [side for one in (restriction, *among[:_MOST_STATED]) for side in one.shown]
    return Typesetter.of(sides, namespace, style).chain((sides[:2], [restriction.relation]))


def stated(restrictions: Sequence[Restriction], namespace: Namespace, style: Style) -> Text:
    """Restrictions written out in one notation, with `a = b = 0` and `0 <= a <= 1` as chains."""
    matrices = [_written_out(one.matrix) for one in restrictions if isinstance(one, EigenvalueRestriction)]
    return _stated(restrictions, matrices, namespace, style)


def restrictions_text(null: Null, style: Style) -> Text:
    """The hypothesis in its short form."""
    return short_text(null.as_written.hypothesis, null.estimation.namespace, style)


def short_text(hypothesis: BoundHypothesis, namespace: Namespace, style: Style) -> Text:
    spans = {statement.span for statement in hypothesis.short_form}
    others = [one for one in hypothesis.restrictions if one.span not in spans]
    return _stated(others, hypothesis.short_form, namespace, style)


def expansion_text(null: Null, style: Style) -> Text:
    """The hypothesis written out, or nothing if it has no short form."""
    hypothesis, namespace = null.as_written.hypothesis, null.estimation.namespace
    if not hypothesis.short_form:
        return ""
    matrices = [_written_out(matrix) for matrix in hypothesis.matrix_restrictions]
    text = _stated(hypothesis.restrictions, matrices, namespace, style)
    is_same = plain_text(text) == plain_text(short_text(hypothesis, namespace, style))
    return "" if is_same else text


def _written_out(matrix: MatrixRestriction) -> syntax.Comparison:
    rows = tuple(syntax.Call(syntax.VECTOR, tuple(entry.tree for entry in row)) for row in matrix.entries)
    call = syntax.Call("nsd" if matrix.sign < 0 else "psd", (syntax.Call(syntax.VECTOR, rows),))
    return syntax.Comparison(((call,),), (), matrix.span)


def _stated(
    restrictions: Sequence[Restriction],
    statements: Sequence[syntax.Comparison],
    namespace: Namespace,
    style: Style,
) -> Text:
    """Both kinds in the order in which they were typed."""
    everything: list[Restriction | syntax.Comparison] = [
        *(one for one in restrictions if not isinstance(one, EigenvalueRestriction)),
        *statements,
    ]
    if statements:
        everything.sort(key=lambda one: one.span or (0, 0))
    shown = everything[:_MOST_STATED]
    trees = [side for one in shown if isinstance(one, Restriction) for side in (one.left, one.right)]
    trees += [
        tree for one in shown if isinstance(one, syntax.Comparison) for side in one.sides for tree in side
    ]
    typesetter = Typesetter.of(trees, namespace, style)
    parts: list[Text] = []
    for _, group in groupby(shown, lambda one: one.span):
        typed = list(group)
        parts += [typesetter.statement(one) for one in typed if isinstance(one, syntax.Comparison)]
        if single := [one for one in typed if isinstance(one, Restriction)]:
            parts += map(typesetter.chain, _chains(single))
    text = joined(parts)
    return text if len(shown) == len(everything) else (text, f" and {len(everything) - len(shown)} more")


def deviation_text(space: Deviations, row: int, style: Style) -> Text:
    """What this row is a deviation from."""
    subject = space.subjects[row]
    if isinstance(subject, Parameter):
        return ("agreement on ", style.label(subject))
    among = [other for other in space.subjects if isinstance(other, Restriction)]
    return typeset(subject, space.namespace, style, among)


def joined(parts: list[Text], most: int = _MOST_STATED) -> Text:
    shown = tuple(piece for part in parts[:most] for piece in (", ", part))[1:]
    return shown if len(parts) <= most else (*shown, f" and {len(parts) - most} more")


def parameter_text(parameter: Parameter, style: Style) -> Text:
    """The heading of a parameter's row: its label, or a symbol for the likes of rho and sigma2."""
    label = style.label(parameter)
    symbol = (
        notation.symbol(parameter.name) if parameter.position is None and label == parameter.name else None
    )
    return label if symbol is None else Formula(symbol, parameter.name)


def _chains(restrictions: Sequence[Restriction]) -> list[Chain]:
    """Of restrictions that were typed as one comparison."""
    if all(one.relation == "==" and one.right == restrictions[0].right for one in restrictions):
        return [([*(one.left for one in restrictions), restrictions[0].right], ["=="] * len(restrictions))]
    chains: list[Chain] = []
    for one in restrictions:
        if not chains or chains[-1][0][-1] != one.left:
            chains.append(([one.left], []))
        chains[-1][0].append(one.right)
        chains[-1][1].append(one.relation)
    return chains
