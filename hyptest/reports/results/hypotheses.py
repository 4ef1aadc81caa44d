"""What a test of restrictions on the parameters prints.

This covers the result of `test` and its relatives: the one-sided test, C(alpha) on its own, and the
Anderson-Rubin test. `common.py` lays out the parts that every test has.
"""

import math
import re
from dataclasses import replace

import numpy as np

from hyptest._phrases import percent, yes_or_no
from hyptest.errors import ConvergenceError
from hyptest.inference.each_restriction import deviations_and_errors
from hyptest.inference.null.null import Null
from hyptest.inference.results import HypothesisResults, RestrictionResults
from hyptest.inference.small_sample.doubt import could_matter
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
from hyptest.reports.doubts import brief_doubt
from hyptest.reports.phrases import (
    and_list,
    comma_list,
    model_and_size,
    model_fact,
    pvalue_in_brackets,
    unbroken,
)
from hyptest.reports.results.common import Wording, results_blocks
from hyptest.reports.typesetting import (
    expansion_text,
    parameter_text,
    restriction_formula,
    restrictions_text,
    written_out_text,
)

# A hypothesis with more characters than this is described by its kind in a report's heading.
_LONGEST_IN_HEADING = 40
# The line "As written" is cut off after this many characters.
_LONGEST_QUOTATION = 200
# A formula of up to this many characters fits beside its label on a terminal, and so is kept on one line.
_LONGEST_FORMULA = 74
_MOST_NAMED = 5
_MOST_ROWS = 20
# A model with more parameters lists only those in the hypothesis, which the controls would crowd out.
_MOST_IN_FULL = 10
_RESTRICTED_ERRORS = "Restricted standard errors take the restrictions as true."
_CONDITIONAL_ERRORS = (
    "Restricted standard errors are conditional on the binding restrictions being true equalities. "
    "They ignore that the data chose which ones bind."
)


def hypothesis_blocks(results: HypothesisResults, style: Style) -> list[Block]:
    """Return what the result of `test` prints."""
    wording = _with_further_tests(hypothesis_wording(results, style), results, style)
    details = [*_one_sided_blocks(results, style), *_detail_grids(results, style)]
    nothing_binds = not results.null.as_written.binds.any()
    return results_blocks(results, wording, style, details, nothing_binds)


def hypothesis_wording(results: HypothesisResults, style: Style) -> Wording:
    """Return the wording of a test whose null is the user's hypothesis."""
    null = results.null.as_written
    single = len(null.constraints) == 1
    noun = "restriction" if single else "restrictions"
    kind, failure = "equality", "does not hold"
    if null.has_inequalities:
        kind, failure = "equality and inequality" if null.geometry.equalities else "inequality", "is violated"
    if null.has_matrices:
        has_only_matrices = len(null.constraints) == len(null.hypothesis.matrix_restrictions)
        kind = "matrix" if has_only_matrices else "matrix and other"
    if not null.is_linear:
        kind = f"nonlinear {kind}"
    article = "" if not single else "an " if kind.startswith(("e", "i")) else "a "
    claim = "the parameters satisfy " if single else "the parameters satisfy all of: "
    alternative = f"this restriction {failure}" if single else f"at least one of these {failure}"
    description, restrictions = f"{article}{kind} {noun}", restrictions_text(null, style)
    given: Text = (", given ", restrictions_text(results.given, style)) if results.given else ""
    wording = Wording(
        title=f"Test of {description}",
        subject=restrictions if len(plain_text(restrictions)) <= _LONGEST_IN_HEADING else description,
        summary=(restrictions, given),
        facts=_facts(results, claim, alternative, style),
    )
    if not results.null.has_inequalities:
        return wording
    return replace(
        wording,
        rejected=f"The data contradict the {noun}",
        not_rejected=f"The data do not contradict the {noun}",
        reservation=_strictness_sentence(results),
    )


def _with_further_tests(wording: Wording, results: HypothesisResults, style: Style) -> Wording:
    """Return the wording with what the Anderson-Rubin, Cox-Shi and one-by-one tests add to the verdict."""
    if math.isnan(results.trusted.reported.pvalue):
        return wording
    if results.trusted is not results:
        usual = pvalue_in_brackets(results.reported)
        remark = ("With weak instruments the usual test is not reliable ", usual, ".")
        return replace(wording, reservation=Wording.reservation, remarks=(remark,))
    if results.disagreement:
        return replace(
            wording,
            not_rejected="Two tests disagree. Wolak's does not reject",
            reservation="",
            remarks=(results.disagreement.for_author, _which_failed(results, style)),
        )
    return replace(wording, remarks=(_which_failed(results, style),))


def one_sided_wording(results: RestrictionResults, style: Style) -> Wording:
    """Return the wording of the test of "all the inequalities bind" against "at least one is strict"."""
    geometry = results.null.geometry
    single = len(geometry.inequalities) == 1
    # abs(a) <= b is two inequalities, and it can bind where only one of them does.
    is_split = len(results.null.constraints) > len(results.null.as_written.constraints)
    inequality = "inequality of the linear form" if is_split else "inequality"
    claim = f"{'the' if single else 'every'} {inequality} binds, that is, holds with equality, in: "
    alternative = "it holds strictly" if single else "they all hold, at least one strictly"
    if has_matrices := results.null.has_matrices:
        claim = (
            "the matrix is zero in: " if single else "every matrix is zero and every inequality binds in: "
        )
        alternative = "it is semidefinite and not zero" if single else "they all hold, and not all at zero"
    if geometry.equalities:
        alternative += "; the equalities hold under both"
    premise = "Taking the restrictions as true"
    if results.is_contradicted:
        premise += ", though they are rejected"
    facts = _facts(results, claim, alternative, style)
    some, any_ = ("the", "the") if single else ("at least one", "any")
    shown, not_shown = f"{some} {inequality} is strict", f"{any_} {inequality} is strict"
    if has_matrices:
        shown = not_shown = "the matrix is not zero" if single else "some matrix or inequality is not at zero"
    return replace(
        Wording.titled("One-sided test", facts["Null"], facts),
        rejected=f"{premise}, the data show that {shown}",
        not_rejected=f"{premise}, the data do not show that {not_shown}",
    )


def c_alpha_wording(results: RestrictionResults, style: Style) -> Wording:
    """Return the wording of the C(alpha) test when it is run on its own."""
    null = results.null.as_written
    restrictions = restrictions_text(null, style)
    subject = "this restriction" if len(null.constraints) == 1 else "at least one of these"
    facts: dict[str, Text] = {
        "Model": model_fact(null.estimation, style),
        "Null": restrictions,
        "Alternative": f"{subject} does not hold",
    }
    return Wording.titled("C(alpha) test", restrictions, facts)


def anderson_rubin_wording(results: RestrictionResults, style: Style) -> Wording:
    """Return the wording of the Anderson-Rubin test."""
    null = restrictions_text(results.null, style)
    facts: dict[str, Text] = {"Model": model_fact(results.null.estimation, style), "Null": null}
    if results.given:
        facts["Given"] = restrictions_text(results.given, style)
    return Wording.titled("Anderson-Rubin test", null, facts)


def _facts(results: RestrictionResults, claim: str, alternative: str, style: Style) -> dict[str, Text]:
    """Return the labelled lines that state the model, the null, the alternative and what is given.

    `claim` is the phrase that introduces the restrictions of the null. Empty lines are left out.
    """
    null, given, estimation = results.null, results.given, results.null.estimation
    facts: dict[str, Text] = {
        "Model": model_and_size(estimation, style),
        "Std. errors": estimation.covariance_estimator.name.label,
        "As written": _as_written(null),
        "Names": _alias_meanings(results.aliases),
        "Null": (claim, _with_whole_formulas(restrictions_text(null, style))),
        "Expands to": _with_whole_formulas(expansion_text(null, style)),
        "Same set": _same_set(null, style),
        "Alternative": alternative,
    }
    if given:
        facts["Given"] = (_with_whole_formulas(restrictions_text(given, style)), ", taken as true under both")
        facts["Given, in full"] = _with_whole_formulas(expansion_text(given, style))
    return {label: text for label, text in facts.items() if text}


def _with_whole_formulas(text: Text) -> Text:
    """Return the text with no-break spaces in its formulas, so that a terminal does not split them."""
    if isinstance(text, Formula):
        return replace(text, text=unbroken(text.text, _LONGEST_FORMULA))
    return tuple(map(_with_whole_formulas, text)) if isinstance(text, tuple) else text


def _same_set(null: Null, style: Style) -> Text:
    """Return the simpler restrictions that are equivalent to the null near the estimates, or "" if none."""
    if null.original is None:
        return ""
    form = written_out_text(null.hypothesis.restrictions, null.estimation.namespace, style)
    return (_with_whole_formulas(form), ", near the estimates")


def _as_written(null: Null) -> str:
    """Return the hypothesis as the user typed it, or "" if the typeset null reads the same."""
    hypothesis = null.as_written.hypothesis
    pieces = [" ".join(hypothesis.source.text[slice(*span)].split()) for span in hypothesis.spans]
    if _without_punctuation("".join(pieces)) == _without_punctuation(
        plain_text(restrictions_text(null, Style()))
    ):
        return ""
    text = ", ".join(map(unbroken, pieces))
    return text if len(text) <= _LONGEST_QUOTATION else f"{text[:_LONGEST_QUOTATION]} ..."


def _without_punctuation(text: str) -> str:
    """Return the text without spaces, commas and semicolons, and with "=" for "=="."""
    return re.sub(r"[\s,;]", "", text).replace("==", "=")


def _alias_meanings(aliases: dict[str, tuple[str, ...]]) -> Text:
    """Return the parameters that each alias stands for, as in "b_price is log(price)"."""
    parts: list[Text] = []
    for alias, names in aliases.items():
        many = (f"{alias} is ", comma_list(list(names), most=4))
        parts += ["; ", unbroken(f"{alias} is {names[0]}") if len(names) == 1 else many]
    return tuple(parts[1:])


def _strict_claim(null: Null) -> str:
    """Return what the intersection-union test can establish, such as "every inequality holds strictly"."""
    if null.has_matrices:
        return _definiteness_claim(null)
    single = len(null.geometry.inequalities) == 1
    which = " that is not forced to bind" if null.geometry.implied_equalities else ""
    return f"{'the' if single else 'every'} inequality{which} holds strictly"


def _strictness_sentence(results: HypothesisResults) -> Text:
    """Return the sentence that says whether inequalities that are not rejected are also shown to hold."""
    null, strict = results.null, results.all_strict
    single = len(null.geometry.inequalities) == 1
    claim = _strict_claim(null)
    if strict is None:
        return f"That does not show that {claim}."
    is_t_test = single and null.is_linear and not null.has_matrices
    name = f"one-sided {'z' if null.estimation.df is None else 't'}" if is_t_test else ""
    if strict.reject:
        return (f"They go further, and show that {claim} ", pvalue_in_brackets(strict, name), ".")
    return (f"But they do not show that {claim} ", pvalue_in_brackets(strict, name), ".")


def _definiteness_claim(null: Null) -> str:
    """Return the clause that says that the matrices are definite, and any other inequalities strict."""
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


def shows_one_sided(results: HypothesisResults) -> bool:
    """Return whether the printed result reports the one-sided test.

    It does not if the inequalities are rejected or are all shown to be strict, if there is only one, or if
    the Anderson-Rubin test gives the verdict.
    """
    if results.one_sided is None or results.reject or results.trusted is not results:
        return False
    is_single = len(results.one_sided.null.kept) == 1
    return not is_single and not (results.all_strict and results.all_strict.reject)


def _one_sided_blocks(results: HypothesisResults, style: Style) -> list[Block]:
    """Return the paragraph on whether at least one inequality is strict, if the result reports that test."""
    if not shows_one_sided(results):
        return []
    one_sided, procedure = results.one_sided, results.two_step
    assert one_sided is not None and procedure is not None
    wording, test = one_sided_wording(one_sided, style), one_sided.reported
    sentence = wording.rejected if test.reject else wording.not_rejected
    level = Number(100 * procedure.level, digits=2)
    evidence = pvalue_in_brackets(test, f"one-sided {test.method.name}")
    return [Paragraph((f"{sentence} ", evidence, ". With the main test, the overall level is ", level, "%."))]


def all_strict_meaning(results: HypothesisResults) -> str:
    """Return what the intersection-union test shows, to be printed above its figures.

    The words are needed because its rejection supports the hypothesis, unlike that of the other tests.
    """
    assert results.all_strict is not None
    verb = "show" if results.all_strict.reject else "do not show"
    sentence = f"At the {percent(results.alpha)} level, the data {verb} that {_strict_claim(results.null)}."
    doubts = for_reader(caveats_in(results.null.estimation.notes))
    if results.doubt and could_matter(results.all_strict.pvalue, results.alpha):
        doubts.append(brief_doubt("The p-value", results.doubt))
    return "\n".join([sentence, *doubts])


def names_failures(results: HypothesisResults) -> bool:
    """Return whether the printed result says which of several restrictions are rejected one by one."""
    if results.trusted is not results:
        return False
    is_rejected = results.reject or results.disagreement is not None
    return is_rejected and len(results.null.as_written.constraints) > 1 and results.each is not None


def _which_failed(results: HypothesisResults, style: Style) -> Text:
    """Return the sentence that names the restrictions that the step-down procedure rejects, or ""."""
    if not names_failures(results):
        return ""
    assert results.each is not None
    try:
        failed = results.each.rejected
    except ConvergenceError as failure:
        return str(failure)
    lead = "Tested one by one, with the step-down adjustment for multiple testing, "
    if not failed:
        return f"{lead}no single restriction is rejected."
    null = results.null.as_written
    restrictions, namespace = null.hypothesis.restrictions, null.estimation.namespace
    if len(failed) == len(restrictions):
        return f"{lead}every restriction is rejected."
    names: list[Text] = [
        restriction_formula(restrictions[row], namespace, style, among=restrictions) for row in failed
    ]
    listed = and_list(names) if len(names) <= _MOST_NAMED else comma_list(names, _MOST_NAMED)
    return (lead, listed, f" {'is' if len(names) == 1 else 'are'} rejected.")


def _detail_grids(results: HypothesisResults, style: Style) -> list[Block]:
    """Return the tables of deviations and of restricted estimates, leaving out one that adds nothing."""
    null = results.null.as_written
    if not null.binds.any():
        return [_restrictions_grid(results, style)]
    shown = _listed_parameters(null)
    if len(shown) < len(null.estimation.theta) and not null.restricted_std_errors[shown].any():
        return [_restrictions_grid(results, style)]
    if _only_sets_values(null):
        return [_estimates_grid(results, style)]
    return [_restrictions_grid(results, style), _estimates_grid(results, style)]


def _listed_parameters(null: Null) -> list[int]:
    """Return the indices of the parameters to list: all in a small model, or else those in the hypothesis."""
    count = len(null.estimation.theta)
    return list(range(count)) if count <= _MOST_IN_FULL else sorted(null.constraints.parameters)[:_MOST_ROWS]


def _only_sets_values(null: Null) -> bool:
    """Return whether each restriction just sets one parameter to a value, as in "a == 0, b == 1"."""
    if null.has_inequalities or not null.is_linear:
        return False
    return bool((np.count_nonzero(null.constraints.jacobian(null.estimation.theta), axis=1) == 1).all())


def _restrictions_grid(results: HypothesisResults, style: Style) -> Grid:
    """Return the table of each restriction's deviation, its standard error, and whether it binds."""
    null, binds = results.null.as_written, results.null.as_written.binds
    estimation, restrictions = null.estimation, null.hypothesis.restrictions
    deviations, std_errors = deviations_and_errors(null)
    with np.errstate(all="ignore"):
        shown = np.sort(np.lexsort((-np.abs(deviations / std_errors), ~binds))[:_MOST_ROWS])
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
        where = "estimates under what is given" if results.given else "fit's estimates"
    note = f"Deviation: left side minus right side, at the {where}."
    if shows_binding:
        header += ("Binds",)
        note += " Binds: the restricted estimates meet it with equality."
    if null.has_matrices:
        note += (
            " A matrix's deviation is its largest eigenvalue for nsd, and its smallest for psd. Its "
            "standard error is reliable only if no other eigenvalue is near."
        )
    if len(shown) < len(restrictions):
        first = f", the {binds.sum()} that bind first" if shows_binding else ""
        note += f" Listed: the {_MOST_ROWS} of {len(restrictions)} with the largest t ratios{first}."
    return Grid((header,), (Section(tuple(rows)),), notes=(note,))


def _estimates_grid(results: HypothesisResults, style: Style) -> Grid:
    """Return the table of the unrestricted and the restricted estimates, with their standard errors."""
    null = results.null.as_written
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
    start = "As given" if results.given else "As fitted" if estimation.maintained else "Unrestricted"
    header = (
        ("", Span(start, 2), Span("Restricted", 2)),
        ("Parameter", "Estimate", "Std. error", "Estimate", "Std. error"),
    )
    notes = [_CONDITIONAL_ERRORS if null.has_inequalities else _RESTRICTED_ERRORS]
    if results.given:
        notes.append("Both sets of estimates impose what is given.")
    if estimation.model is None:
        notes.append("The restricted estimates are the nearest that satisfy the null, not a new fit.")
    if len(shown) < count:
        notes.append(f"Listed: {len(shown)} of the {count} parameters, all from the hypothesis.")
    return Grid(header, (Section(tuple(rows)),), notes=(" ".join(notes),))
