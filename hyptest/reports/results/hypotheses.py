"""The wording of tests of restrictions."""

import re
from dataclasses import replace

import numpy as np

from hyptest._phrases import percent, yes_or_no
from hyptest.errors import ConvergenceError
from hyptest.inference.c_alpha_alone import CAlphaFindings
from hyptest.inference.each_restriction import deviations_and_errors
from hyptest.inference.null.matrix import MatrixNull
from hyptest.inference.null.null import Null
from hyptest.inference.results import HypothesisResults, OneSidedFindings, RestrictionResults
from hyptest.notes import caveats_in, for_reader
from hyptest.render import (
    Block,
    Formula,
    Grid,
    Number,
    Paragraph,
    Row,
    Section,
    Span,
    Style,
    Text,
    plain_text,
)
from hyptest.reports.phrases import and_list, model_and_size, model_fact, pvalue_in_brackets, unbroken
from hyptest.reports.results.wording import Wording
from hyptest.reports.typesetting import (
    comma_list,
    expansion_text,
    parameter_text,
    restriction_formula,
    restrictions_text,
    written_out_text,
)

LONGEST_QUOTATION = 200
# What fits beside a label on a terminal.
LONGEST_FORMULA = 74


def hypothesis_wording(findings: HypothesisResults, style: Style) -> Wording:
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


def _strictness(findings: HypothesisResults) -> Text:
    """Not being contradicted is weaker than being shown: say which of the two this is."""
    null, strict = findings.null, findings.all_strict
    single = len(null.geometry.inequalities) == 1
    claim = strict_claim(null)
    if strict is None:
        return f"That does not show that {claim}."
    is_t_test = single and null.constraints.is_linear and not isinstance(null, MatrixNull)
    name = f"one-sided {'z' if null.estimation.df is None else 't'}" if is_t_test else ""
    if strict.reject:
        return (f"They go further, and show that {claim} ", pvalue_in_brackets(strict, name), ".")
    return (f"But they do not show that {claim} ", pvalue_in_brackets(strict, name), ".")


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


def _facts(findings: RestrictionResults, claim: str, alternative: str, style: Style) -> dict[str, Text]:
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
    form = written_out_text(null.hypothesis.restrictions, null.estimation.namespace, style)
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
        many = (f"{alias} is ", comma_list(list(names), most=4))
        parts += ["; ", unbroken(f"{alias} is {names[0]}") if len(names) == 1 else many]
    return tuple(parts[1:])


# MERGED: The wording of the C(alpha) test on its own.


def c_alpha_wording(findings: CAlphaFindings, style: Style) -> Wording:
    null = findings.null.as_written
    restrictions = restrictions_text(null, style)
    subject = "this restriction" if len(null.constraints) == 1 else "at least one of these"
    facts: dict[str, Text] = {
        "Model": model_fact(null.estimation, style),
        "Null": restrictions,
        "Alternative": f"{subject} does not hold",
    }
    return Wording.titled("C(alpha) test", restrictions, facts)


# MERGED: The sentences that say whether some or all of the inequalities are strict.


def shows_one_sided(result: HypothesisResults) -> bool:
    """It is moot once the restrictions are rejected, or all shown. For a single one, the verdict says it."""
    if result.one_sided is None or result.reject or result.verdict is not result:
        return False
    is_single = len(result.one_sided.null.kept) == 1
    return not is_single and not (result.all_strict and result.all_strict.reject)


def one_sided_blocks(result: HypothesisResults, style: Style) -> list[Block]:
    if not shows_one_sided(result):
        return []
    one_sided, procedure = result.one_sided, result.two_step
    assert one_sided is not None and procedure is not None
    wording, test = one_sided_wording(one_sided, style), one_sided.reported
    finding = wording.rejected if test.reject else wording.not_rejected
    level = Number(100 * procedure.level, digits=2)
    evidence = pvalue_in_brackets(test, f"one-sided {test.method.name}")
    return [Paragraph((f"{finding} ", evidence, ". With the main test, the overall level is ", level, "%."))]


def all_strict_meaning(result: HypothesisResults) -> str:
    """For the test on its own, whose rejection supports the hypothesis."""
    assert result.all_strict is not None
    verb = "show" if result.all_strict.reject else "do not show"
    finding = f"At the {percent(result.alpha)} level, the data {verb} that {strict_claim(result.null)}."
    doubts = caveats_in(result.null.estimation.description.all_notes)
    return "\n".join([finding, *for_reader(doubts)])


# MERGED: The sentence that says which of several restrictions failed.

MOST_NAMED = 5


def names_failures(findings: HypothesisResults) -> bool:
    is_rejected = findings.reject or findings.disagreement is not None
    return is_rejected and len(findings.null.as_written.constraints) > 1 and findings.each is not None


def which_failed(findings: HypothesisResults, style: Style) -> Text:
    if not names_failures(findings):
        return ""
    assert findings.each is not None
    try:
        failed = findings.each.failed
    except ConvergenceError as failure:
        return str(failure)
    lead = "Tested one by one, with the step-down adjustment for multiple testing, "
    if not failed:
        return f"{lead}no single restriction is rejected."
    restrictions, namespace = (
        findings.null.as_written.hypothesis.restrictions,
        findings.null.estimation.namespace,
    )
    if len(failed) == len(restrictions):
        return f"{lead}every restriction is rejected."
    names: list[Text] = [
        restriction_formula(restrictions[row], namespace, style, among=restrictions) for row in failed
    ]
    listed = and_list(names) if len(names) <= MOST_NAMED else comma_list(names, MOST_NAMED)
    return (lead, listed, f" {'is' if len(names) == 1 else 'are'} rejected.")


# MERGED: The tables that follow a result's tests: the deviations, what binds, and the restricted estimates.

MOST_ROWS = 20
# In a larger model the controls would crowd out the parameters that were tested.
MOST_IN_FULL = 10
_RESTRICTED_ERRORS = "Restricted standard errors take the restrictions as true."
_CONDITIONAL_ERRORS = (
    "Restricted standard errors are conditional on the binding restrictions being true equalities. "
    "They ignore that the data chose which ones bind."
)


def details(result: HypothesisResults, style: Style) -> list[Block]:
    """The deviations and the restricted estimates, each unless it would repeat the other."""
    null = result.null.as_written
    if not null.binds.any():
        return [_restrictions_grid(result, style)]
    shown = _listed_parameters(null)
    if len(shown) < len(null.estimation.theta) and not null.restricted_std_errors[shown].any():
        return [_restrictions_grid(result, style)]
    if _only_sets_values(null):
        return [_estimates_grid(result, style)]
    return [_restrictions_grid(result, style), _estimates_grid(result, style)]


def _listed_parameters(null: Null) -> list[int]:
    count = len(null.estimation.theta)
    return list(range(count)) if count <= MOST_IN_FULL else sorted(null.constraints.parameters)[:MOST_ROWS]


def _only_sets_values(null: Null) -> bool:
    """As in "a == 0, b == 1", whose deviations can be read from the estimates."""
    if null.has_inequalities or not null.constraints.is_linear:
        return False
    return bool((np.count_nonzero(null.constraints.jacobian(null.estimation.theta), axis=1) == 1).all())


def _restrictions_grid(result: HypothesisResults, style: Style) -> Grid:
    null, binds = result.null.as_written, result.null.as_written.binds
    estimation, restrictions = null.estimation, null.hypothesis.restrictions
    deviations, std_errors = deviations_and_errors(null)
    with np.errstate(all="ignore"):
        shown = np.sort(np.lexsort((-np.abs(deviations / std_errors), ~binds))[:MOST_ROWS])
    shows_binding = null.has_inequalities and binds.any()
    rows = []
    for row in shown:
        formula = restriction_formula(restrictions[row], estimation.namespace, style, among=restrictions)
        cells: tuple[Text, ...] = (
            formula,
            Number(deviations[row], scale=std_errors[row]),
            Number(std_errors[row]),
        )
        rows.append(Row((*cells, yes_or_no(binds[row])) if shows_binding else cells))
    header: tuple[Text, ...] = ("Restriction", "Deviation", "Std. error")
    where = "unrestricted estimates"
    if estimation.maintained:
        where = "estimates under what is given" if result.given else "fit's estimates"
    note = f"Deviation: left side minus right side, at the {where}."
    if shows_binding:
        header += ("Binds",)
        note += " Binds: the restricted estimates meet it with equality."
    if null.hypothesis.matrix_restrictions:
        note += (
            " A matrix's deviation is its largest eigenvalue for nsd, and its smallest for psd. Its "
            "standard error is reliable only if no other eigenvalue is near."
        )
    if len(shown) < len(restrictions):
        first = f", the {binds.sum()} that bind first" if shows_binding else ""
        note += f" Listed: the {MOST_ROWS} of {len(restrictions)} with the largest t ratios{first}."
    return Grid((header,), (Section(tuple(rows)),), notes=(note,))


def _estimates_grid(result: HypothesisResults, style: Style) -> Grid:
    null = result.null.as_written
    estimation = null.estimation
    unrestricted = estimation.theta, estimation.covariance.std_errors()
    figures = np.column_stack([*unrestricted, null.restricted.point, null.restricted_std_errors])
    count = len(figures)
    shown = _listed_parameters(null)
    rows = []
    for index in shown:
        free, free_error, restricted, error = figures[index]
        cells = (
            Number(free, scale=free_error),
            Number(free_error) if free_error else "(fixed)",
            Number(restricted, scale=error or free_error),
        )
        name = parameter_text(estimation.namespace.parameters[index], style)
        rows.append(Row((name, *cells, Number(error) if error else "(fixed)")))
    start = "As given" if result.given else "As fitted" if estimation.maintained else "Unrestricted"
    header = (
        ("", Span(start, 2), Span("Restricted", 2)),
        ("Parameter", "Estimate", "Std. error", "Estimate", "Std. error"),
    )
    notes = [_CONDITIONAL_ERRORS if null.has_inequalities else _RESTRICTED_ERRORS]
    if result.given:
        notes.append("Both sets of estimates impose what is given.")
    if estimation.model is None:
        notes.append("The restricted estimates are the nearest that satisfy the null, not a new fit.")
    if len(shown) < count:
        notes.append(f"Listed: {len(shown)} of the {count} parameters, all from the hypothesis.")
    return Grid(header, (Section(tuple(rows)),), notes=(" ".join(notes),))
