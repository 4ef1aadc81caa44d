"""The wording of tests of restrictions."""

import re
from dataclasses import replace

from hyptest.inference.findings import HypothesisFindings, NullFindings, OneSidedFindings
from hyptest.inference.nulls.matrix_null import MatrixNull
from hyptest.inference.nulls.null import Null
from hyptest.render import (
    Formula,
    Style,
    Text,
    plain_text,
)
from hyptest.reports.results.wording import Wording
from hyptest.reports.text.models import model_and_size
from hyptest.reports.text.phrases import cite, unbroken
from hyptest.reports.text.typeset import expansion_text, joined, restrictions_text, stated

LONGEST_QUOTATION = 200
# What fits beside a label on a terminal.
LONGEST_FORMULA = 74


def hypothesis_wording(findings: HypothesisFindings, style: Style) -> Wording:
    null = findings.null.as_written
    single = len(null.constraints) == 1
    noun = "restriction" if single else "restrictions"
    kind, failure = "equality", "does not hold"
    if null.has_inequalities:
        kind, failure = "equality and inequality" if null.geometry.equalities else "inequality", "is violated"
    if null.hypothesis.matrix_restrictions:
        kind = (
            "matrix"
            if len(null.constraints) == len(null.hypothesis.matrix_restrictions)
            else "matrix and other"
        )
    if not null.constraints.is_linear:
        kind = f"nonlinear {kind}"
    article = "" if not single else "an " if kind.startswith(("e", "i")) else "a "
    claim = "the parameters satisfy " if single else "the parameters satisfy all of: "
    alternative = f"this restriction {failure}" if single else f"at least one of these {failure}"
    subject, facts = f"{article}{kind} {noun}", _facts(findings, claim, alternative, style)
    wording = Wording(f"Test of {subject}", subject, restrictions_text(null, style), facts)
    if not findings.null.has_inequalities:
        return wording
    return replace(
        wording,
        rejected=f"The data contradict the {noun}",
        not_rejected=f"The data do not contradict the {noun}",
        reservation=_strictness(findings),
    )


def one_sided_wording(findings: OneSidedFindings, style: Style) -> Wording:
    geometry = findings.null.geometry
    single = len(geometry.inequalities) == 1
    # abs(a) <= b is two inequalities, and it can bind where only one of them does.
    is_split = len(findings.null.constraints) > len(findings.null.as_written.constraints)
    inequality = "inequality of the linear form" if is_split else "inequality"
    claim = f"{'the' if single else 'every'} {inequality} binds, that is, holds with equality, in: "
    alternative = "it holds strictly" if single else "they all hold, at least one strictly"
    if has_matrices := bool(findings.null.hypothesis.matrix_restrictions):
        claim = (
            "the matrix is zero in: " if single else "every matrix is zero and every inequality binds in: "
        )
        alternative = "it is semidefinite and not zero" if single else "they all hold, and not all at zero"
    if geometry.equalities:
        alternative += "; the equalities hold under both"
    premise = "Taking the restrictions as true"
    if findings.is_contradicted:
        premise += ", though they are rejected"
    facts = _facts(findings, claim, alternative, style)
    some, any_ = ("the", "the") if single else ("at least one", "any")
    shown, not_shown = f"{some} {inequality} is strict", f"{any_} {inequality} is strict"
    if has_matrices:
        shown = not_shown = "the matrix is not zero" if single else "some matrix or inequality is not at zero"
    return replace(
        Wording.titled("One-sided test", facts["Null"], facts),
        rejected=f"{premise}, the data show that {shown}",
        not_rejected=f"{premise}, the data do not show that {not_shown}",
    )


def strict_claim(null: Null) -> str:
    """What a rejection by the intersection-union test shows."""
    if isinstance(null, MatrixNull):
        return _definiteness(null)
    single = len(null.geometry.inequalities) == 1
    which = " that is not forced to bind" if null.geometry.implied_equalities else ""
    return f"{'the' if single else 'every'} inequality{which} holds strictly"


def _strictness(findings: HypothesisFindings) -> Text:
    """Not being contradicted is weaker than being shown: say which of the two this is."""
    null, strict = findings.null, findings.all_strict
    single = len(null.geometry.inequalities) == 1
    claim = strict_claim(null)
    if strict is None:
        return f"That does not show that {claim}."
    is_t_test = single and null.constraints.is_linear and not isinstance(null, MatrixNull)
    name = f"one-sided {'z' if null.estimation.df is None else 't'}" if is_t_test else ""
    if strict.reject:
        return (f"They go further, and show that {claim} ", cite(strict, name), ".")
    return (f"But they do not show that {claim} ", cite(strict, name), ".")


def _definiteness(null: MatrixNull) -> str:
    matrices = null.hypothesis.matrix_restrictions
    claim = "every matrix is definite"
    if len(matrices) == 1:
        claim = f"the matrix is {'negative' if matrices[0].sign < 0 else 'positive'} definite"
    if any(len(block.kept) < len(block.whole) for block in null.blocks):
        claim += ", apart from the eigenvalues that are zero by construction"
    if len(null.blocks) == len(matrices):
        return claim
    which = " that is not forced to bind" if null.geometry.implied_equalities else ""
    return f"every inequality{which} holds strictly and {claim}"


def _with_whole_formulas(text: Text) -> Text:
    if isinstance(text, Formula):
        return replace(text, text=unbroken(text.text, LONGEST_FORMULA))
    return tuple(map(_with_whole_formulas, text)) if isinstance(text, tuple) else text


def _facts(findings: NullFindings, claim: str, alternative: str, style: Style) -> dict[str, Text]:
    null, given, estimation = findings.null, findings.given, findings.null.estimation
    facts: dict[str, Text] = {
        "Model": model_and_size(estimation, style),
        "Std. errors": estimation.covariance_estimator.name.label,
        "As written": _as_written(null),
        "Names": _meanings(findings.aliases),
        "Null": (claim, _with_whole_formulas(restrictions_text(null, style))),
        "Expands to": _with_whole_formulas(expansion_text(null, style)),
        "Same set": _same_set(null, style),
        "Alternative": alternative,
    }
    if given:
        facts["Given"] = (_with_whole_formulas(restrictions_text(given, style)), ", taken as true under both")
        facts["Given, in full"] = _with_whole_formulas(expansion_text(given, style))
    return {label: text for label, text in facts.items() if text}


def _same_set(null: Null, style: Style) -> Text:
    if null.original is None:
        return ""
    form = stated(null.hypothesis.restrictions, null.estimation.namespace, style)
    return (_with_whole_formulas(form), ", near the estimates")


def _as_written(null: Null) -> str:
    """The user's own text, unless the null reads the same."""
    hypothesis = null.as_written.hypothesis
    pieces = [" ".join(hypothesis.source.text[slice(*span)].split()) for span in hypothesis.spans]
    if _bare("".join(pieces)) == _bare(plain_text(restrictions_text(null, Style()))):
        return ""
    text = ", ".join(map(unbroken, pieces))
    return text if len(text) <= LONGEST_QUOTATION else f"{text[:LONGEST_QUOTATION]} ..."


def _bare(text: str) -> str:
    return re.sub(r"[\s,;]", "", text).replace("==", "=")


def _meanings(aliases: dict[str, tuple[str, ...]]) -> Text:
    parts: list[Text] = []
    for alias, names in aliases.items():
        many = (f"{alias} is ", joined(list(names), most=4))
        parts += ["; ", unbroken(f"{alias} is {names[0]}") if len(names) == 1 else many]
    return tuple(parts[1:])
