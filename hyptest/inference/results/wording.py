"""A test's null, alternative and verdict in words."""

import re
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from hyptest.inference.nulls.null import Null
from hyptest.inference.results.outcome import cite, unbroken
from hyptest.inference.results.outcomes import Wording
from hyptest.inference.results.typeset import joined, stated
from hyptest.models.estimation import Estimation
from hyptest.models.fitted.coefficients import model_title
from hyptest.render import Formula, Number, Style, Text, plain_text

if TYPE_CHECKING:
    from hyptest.inference.results.result import Result

LONGEST_QUOTATION = 200
# What fits beside a label on a terminal.
LONGEST_FORMULA = 74


def null_wording(null: Null, given: Null | None) -> Wording:
    single = len(null.written) == 1
    subject = "restriction" if single else "restrictions"
    if null.has_inequalities:
        kind = "equality and inequality" if null.geometry.equalities else "inequality"
        failure = "is violated"
        verdicts = f"The data contradict the {subject}", f"The data do not contradict the {subject}"
    else:
        kind, failure = "equality", "does not hold"
        verdicts = Wording.rejected, Wording.not_rejected
    if not null.written.is_linear:
        kind = f"nonlinear {kind}"
    article = "" if not single else "an " if null.written.is_linear else "a "
    claim = "the parameters satisfy " if single else "the parameters satisfy all of: "
    alternative = f"this restriction {failure}" if single else f"at least one of these {failure}"
    return Wording(
        f"Test of {article}{kind} {subject}", partial(_facts, null, given, claim, alternative), *verdicts
    )


def one_sided_wording(null: Null, given: Null | None, contradicted: bool) -> Wording:
    single = len(null.geometry.inequalities) == 1
    claim = f"{'the' if single else 'every'} inequality binds, that is, holds with equality, in: "
    alternative = "it holds strictly" if single else "they all hold, at least one strictly"
    if null.geometry.equalities:
        alternative += "; the equalities hold under both"
    premise = "Taking the restrictions as true"
    if contradicted:
        premise += ", though they are rejected"
    return Wording(
        "One-sided test",
        partial(_facts, null, given, claim, alternative),
        f"{premise}, the data show that {'the' if single else 'at least one'} inequality is strict",
        f"{premise}, the data do not show that {'the' if single else 'any'} inequality is strict",
    )


def strictness(result: "Result") -> Text:
    """Not being contradicted is weaker than being shown: say which of the two this is."""
    single = len(result._null.geometry.inequalities) == 1
    which = " that is not forced to bind" if result._null.geometry.implied_equalities else ""
    claim, strict = f"{'the' if single else 'every'} inequality{which} holds strictly", result.all_strict
    if strict is None:
        return f"That does not show that {claim}."
    if single:
        strict = replace(strict, name="one-sided z" if result._null.estimation.df is None else "one-sided t")
    if strict.reject:
        return (f"They go further, and show that {claim} ", cite(strict), ".")
    return (f"But they do not show that {claim} ", cite(strict), ".")


def model_fact(estimation: Estimation, style: Style) -> Text:
    return (*_model_and_size(estimation, style), f"; standard errors: {estimation.description.errors}")


def _model_and_size(estimation: Estimation, style: Style) -> tuple[Text, Text]:
    size: Text = "" if estimation.nobs is None else (", ", Number(estimation.nobs, "count"), " observations")
    return model_title(estimation, style), size


def restrictions_text(null: Null, style: Style) -> Text:
    return stated(null.hypothesis.restrictions, null.estimation.namespace, style)


def _with_whole_formulas(text: Text) -> Text:
    if isinstance(text, Formula):
        return replace(text, text=unbroken(text.text, LONGEST_FORMULA))
    return tuple(map(_with_whole_formulas, text)) if isinstance(text, tuple) else text


def _facts(
    null: Null, given: Null | None, claim: str, alternative: str, style: Style
) -> list[tuple[Text, Text]]:
    estimation = null.estimation
    facts: dict[str, Text] = {
        "Model": _model_and_size(estimation, style),
        "Std. errors": estimation.description.errors,
        "As written": _as_written(null),
        "Names": _meanings({**(given.hypothesis.aliases if given else {}), **null.hypothesis.aliases}),
        "Null": (claim, _with_whole_formulas(restrictions_text(null, style))),
        "Alternative": alternative,
    }
    if given:
        facts["Given"] = (_with_whole_formulas(restrictions_text(given, style)), ", taken as true under both")
    return [(label, text) for label, text in facts.items() if text]


def _as_written(null: Null) -> str:
    """The user's own text, unless the null reads the same."""
    hypothesis = null.hypothesis
    spans = dict.fromkeys(restriction.span for restriction in hypothesis.restrictions)
    pieces = [" ".join(hypothesis.source.text[slice(*span)].split()) for span in spans if span]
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
