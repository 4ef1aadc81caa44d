"""A test's result in words and tables."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hyptest.inference.null import Null
from hyptest.inference.outcomes import Outcome, Wording, cite, yes_or_no
from hyptest.inference.typeset import joined, typeset
from hyptest.models.arguments import percent
from hyptest.models.coefficients import model_title
from hyptest.models.estimation import Estimation
from hyptest.models.restrictions import signs_of
from hyptest.render import Block, Grid, Heading, Number, Row, Section, Span, Style, Text

if TYPE_CHECKING:
    from hyptest.inference.result import Result

# Beyond this many parameters, only those in the hypothesis are listed.
MOST_ESTIMATES = 15


def null_wording(null: Null, given: Null | None) -> Wording:
    single = len(null.written) == 1
    subject = "restriction" if single else "restrictions"
    if null.has_inequalities:
        kind = "inequality" if not null.geometry.equalities else "equality and inequality"
        alternative = "it is violated" if single else "at least one of them is violated"
        verdicts = f"The data contradict the {subject}", f"The data do not contradict the {subject}"
    else:
        kind, alternative = "equality", "it does not hold" if single else "at least one of them does not hold"
        verdicts = "The data reject the null", "The data do not reject the null"
    kind = kind if null.written.is_linear else f"nonlinear {kind}"
    title = f"Test of {('an ' if kind[0] in 'ei' else 'a ') if single else ''}{kind} {subject}"
    claim = "this restriction holds" if single else "these restrictions all hold"
    return Wording(title, partial(_facts, null, given, claim, alternative), *verdicts)


def one_sided_wording(null: Null, given: Null | None) -> Wording:
    claim = "each inequality holds with equality in"
    kept = ", and the equalities still hold" if null.geometry.equalities else ""
    return Wording(
        "One-sided test",
        partial(_facts, null, given, claim, f"the inequalities hold, at least one strictly{kept}"),
        "Taking the restrictions as true, the data show that at least one inequality is strict",
        "The data do not show that any inequality is strict",
    )


def model_fact(estimation: Estimation, style: Style) -> Text:
    size: Text = "" if estimation.nobs is None else (", ", Number(estimation.nobs, "count"), " observations")
    return (model_title(estimation, style), size, f"; standard errors: {estimation.description.errors}")


def restrictions_text(null: Null, style: Style) -> Text:
    return joined(
        [
            typeset(restriction, null.estimation.namespace, style)
            for restriction in null.hypothesis.restrictions
        ]
    )


def _facts(
    null: Null, given: Null | None, claim: str, alternative: str, style: Style
) -> list[tuple[Text, Text]]:
    facts: list[tuple[Text, Text]] = [
        ("Model", model_fact(null.estimation, style)),
        ("Null", (f"{claim}: ", restrictions_text(null, style))),
        ("Alternative", alternative),
    ]
    if given:
        facts.append(("Given", ("under both, ", restrictions_text(given, style))))
    aliases = {**(given.hypothesis.aliases if given else {}), **null.hypothesis.aliases}
    meanings = [(f"{alias} is ", joined(list(names))) for alias, names in aliases.items()]
    if meanings:
        facts.append(("Names", tuple(part for meaning in meanings for part in ("; ", meaning))[1:]))
    return facts


def strictness(result: "Result") -> Text:
    """Not being contradicted is weaker than being shown: say which of the two this is."""
    every = (
        "the inequality holds" if len(result._null.geometry.inequalities) == 1 else "every inequality holds"
    )
    strict = result.all_strict
    if strict is None:
        return f"That alone does not show that {every}."
    if strict.reject:
        return (f"A separate test goes further and shows that {every} strictly ", cite(strict), ".")
    return (f"But they do not show that {every} strictly ", cite(strict), ".")


def details(result: "Result", style: Style) -> list[Block]:
    blocks: list[Block] = [
        Heading("The restrictions and the estimates", 2),
        _restrictions_grid(result, style),
        _estimates_grid(result, style),
    ]
    if result._null.has_inequalities and (result.all_strict or result.one_sided):
        blocks = [Heading("Do the data show that the inequalities hold?", 2), _evidence_grid(result), *blocks]
    return blocks


def _evidence_grid(result: "Result") -> Grid:
    def row(claim: str, name: str, outcome: Outcome, shown: str) -> Row:
        figures = Number(outcome.statistic), Number(outcome.critical_value), Number(outcome.pvalue, "pvalue")
        return Row((claim, name, *figures, shown))

    rows: list[Row] = []
    notes: list[Text] = []
    if strict := result.all_strict:
        rows.append(row("All hold strictly", strict.name, strict, yes_or_no(strict.reject)))
    if (one_sided := result.one_sided) and (procedure := result.two_step):
        headline = one_sided[one_sided.headline]
        name = "One-sided " + {"lr": "LR", "kt": "KT"}.get(one_sided.headline, headline.name)
        rows.append(
            row(
                "At least one is strict",
                name,
                headline,
                "n/a" if result.reject else yes_or_no(headline.reject),
            )
        )
        notes.append(
            (
                "The one-sided test takes the restrictions as true, so it counts only if they are not rejected. "
                "Run in that order, the two tests have an overall level of ",
                Number(100 * procedure.level, digits=2),
                "%.",
            )
        )
    header = ("Claim", "Test", "Statistic", f"{percent(result.alpha)} critical", "p-value", "Shown")
    return Grid((header,), (Section(tuple(rows)),), notes=tuple(notes))


def _restrictions_grid(result: "Result", style: Style) -> Grid:
    null = result._null
    estimation, restrictions = null.estimation, null.hypothesis.restrictions
    with np.errstate(all="ignore"):
        deviations = signs_of(restrictions) * null.written.values(estimation.theta)
        std_errors = estimation.covariance.of(null.written.jacobian(estimation.theta)).std_errors()
    columns = zip(restrictions, deviations, std_errors, result.binding, result.multipliers, strict=True)
    rows = tuple(
        Row(
            (
                typeset(restriction, estimation.namespace, style),
                Number(deviation),
                Number(std_error),
                yes_or_no(binds),
                Number(multiplier),
            )
        )
        for restriction, deviation, std_error, binds, multiplier in columns
    )
    note = "A deviation is the left side minus the right side, here at the unrestricted estimates."
    if null.has_inequalities:
        note += " A restriction binds if the restricted estimates meet it with equality."
    return Grid(
        (("Restriction", "Deviation", "Std. error", "Binds", "Multiplier"),), (Section(rows),), notes=(note,)
    )


def _estimates_grid(result: "Result", style: Style) -> Grid:
    null = result._null
    estimation = null.estimation
    columns = np.column_stack(
        [
            estimation.theta,
            estimation.covariance.std_errors(),
            result.restricted,
            result.restricted_std_errors,
        ]
    )
    shown = range(len(columns)) if len(columns) <= MOST_ESTIMATES else sorted(null.written.parameters)
    rows = tuple(Row((style.label(estimation.names[index]), *map(Number, columns[index]))) for index in shown)
    header = (
        ("", Span("As given" if estimation.maintained else "Unrestricted", 2), Span("Restricted", 2)),
        ("Parameter", "Estimate", "Std. error", "Estimate", "Std. error"),
    )
    notes = [
        CONDITIONAL_ERRORS
        if null.has_inequalities
        else "Restricted standard errors take the restrictions as true."
    ]
    if len(shown) < len(columns):
        notes.append("Only the parameters in the hypothesis are listed.")
    return Grid(header, (Section(rows),), notes=(" ".join(notes),))


CONDITIONAL_ERRORS = (
    "Restricted standard errors are conditional on the binding restrictions being true equalities. "
    "They ignore that the data chose which ones bind."
)
