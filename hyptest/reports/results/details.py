"""The tables that follow a result's tests: what the data show, what binds, and the estimates."""

import numpy as np

from hyptest._phrases import percent, yes_or_no
from hyptest.inference.finding import Finding
from hyptest.inference.findings import HypothesisFindings
from hyptest.models.restrictions import signs_of
from hyptest.render import (
    Block,
    Grid,
    Heading,
    Number,
    Paragraph,
    Row,
    Section,
    Span,
    Style,
    Text,
)
from hyptest.reports.text.typeset import parameter_text, typeset

MOST_ROWS = 20
# A standard error below this share of its terms is what cancellation left.
ROUNDING = 1e-14
_RESTRICTED_ERRORS = "Restricted standard errors take the restrictions as true."
_CONDITIONAL_ERRORS = (
    "Restricted standard errors are conditional on the binding restrictions being true equalities. "
    "They ignore that the data chose which ones bind."
)


def details(result: HypothesisFindings, style: Style) -> list[Block]:
    heading = "Which restrictions bind" if result.null.has_inequalities else "The restrictions"
    blocks: list[Block] = [*_evidence(result), Heading(heading, 2), _restrictions_grid(result, style)]
    if not result.null.binds.any():
        same = "those under what is given" if result.null.estimation.maintained else "the unrestricted ones"
        return [*blocks, Paragraph(f"Nothing binds, so the restricted estimates are {same}.")]
    return [*blocks, _estimates_grid(result, style)]


def shows_one_sided(result: HypothesisFindings) -> bool:
    """It is moot once the restrictions are rejected. For a single one, the verdict has said it all."""
    return result.one_sided is not None and not result.reject and len(result.null.simplest.kept) > 1


def _evidence(result: HypothesisFindings) -> list[Block]:
    if not shows_one_sided(result):
        return []
    one_sided, procedure = result.one_sided, result.two_step
    assert one_sided is not None and procedure is not None

    def row(claim: str, name: str, test: Finding) -> Row:
        figures = Number(test.statistic), Number(test.critical_value), Number(test.pvalue, "pvalue")
        return Row((claim, name, *figures, yes_or_no(test.reject)))

    headline = one_sided.headline
    some = "Not all are zero" if result.null.hypothesis.matrix_restrictions else "At least one is strict"
    rows = [row(some, f"One-sided {headline.method.short_title}", headline)]
    if strict := result.all_strict:
        claim = (
            "All not forced to bind are"
            if result.null.simplest.geometry.implied_equalities
            else "All hold strictly"
        )
        rows.append(row(claim, strict.method.title, strict))
    header = ("Claim", "Test", "Statistic", f"{percent(result.alpha)} critical", "p-value", "Shown")
    note = (
        "The one-sided test takes the restrictions as true. Together with the test above, its overall "
        "level is ",
        Number(100 * procedure.level, digits=2),
        "%.",
    )
    grid = Grid((header,), (Section(tuple(rows)),), notes=(note,))
    return [Heading("What the data show about the inequalities", 2), grid]


def _restrictions_grid(result: HypothesisFindings, style: Style) -> Grid:
    null, binds = result.null, result.null.binds
    estimation, restrictions = null.estimation, null.hypothesis.restrictions
    with np.errstate(all="ignore"):
        deviations = signs_of(restrictions) * null.written.values(estimation.theta)
        jacobian = null.written.jacobian(estimation.theta)
        std_errors = estimation.covariance.of(jacobian).std_errors()
        # What is given can fix a deviation, which leaves only rounding error.
        std_errors[std_errors < ROUNDING * np.abs(jacobian) @ estimation.covariance.std_errors()] = 0.0
        shown = np.sort(np.lexsort((-np.abs(deviations / std_errors), ~binds))[:MOST_ROWS])
    rows = []
    for row in shown:
        formula = typeset(restrictions[row], estimation.namespace, style, among=restrictions)
        cells: tuple[Text, ...] = (
            formula,
            Number(deviations[row], scale=std_errors[row]),
            Number(std_errors[row]),
        )
        rows.append(Row((*cells, yes_or_no(binds[row])) if null.has_inequalities else cells))
    header: tuple[Text, ...] = ("Restriction", "Deviation", "Std. error")
    where = "estimates under what is given" if estimation.maintained else "unrestricted estimates"
    note = f"Deviation: left side minus right side, at the {where}."
    if null.has_inequalities:
        header += ("Binds",)
        note += " Binds: the restricted estimates meet it with equality."
    if null.hypothesis.matrix_restrictions:
        note += (
            " A matrix's deviation is its largest eigenvalue for nsd, and its smallest for psd. It binds if "
            "that is zero. The standard error is reliable only if no other eigenvalue is near."
        )
    if len(shown) < len(restrictions):
        first = f", the {binds.sum()} that bind first" if null.has_inequalities else ""
        note += f" Listed: the {MOST_ROWS} of {len(restrictions)} with the largest t ratios{first}."
    return Grid((header,), (Section(tuple(rows)),), notes=(note,))


def _estimates_grid(result: HypothesisFindings, style: Style) -> Grid:
    null = result.null
    estimation = null.estimation
    unrestricted = estimation.theta, estimation.covariance.std_errors()
    figures = np.column_stack([*unrestricted, null.restricted.point, null.restricted_std_errors])
    count = len(figures)
    shown = range(count) if count <= MOST_ROWS else sorted(null.written.parameters)[:MOST_ROWS]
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
    header = (
        ("", Span("As given" if estimation.maintained else "Unrestricted", 2), Span("Restricted", 2)),
        ("Parameter", "Estimate", "Std. error", "Estimate", "Std. error"),
    )
    notes = [_CONDITIONAL_ERRORS if null.has_inequalities else _RESTRICTED_ERRORS]
    if estimation.maintained:
        notes.append("Both sets of estimates impose what is given.")
    if estimation.model is None:
        notes.append("The restricted estimates are the nearest that satisfy the null, not a new fit.")
    if len(shown) < count:
        notes.append(f"Listed: {len(shown)} of the {count} parameters, all from the hypothesis.")
    return Grid(header, (Section(tuple(rows)),), notes=(" ".join(notes),))
