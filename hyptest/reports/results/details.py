"""The tables that follow a result's tests: the deviations, what binds, and the restricted estimates."""

import numpy as np

from hyptest._phrases import yes_or_no
from hyptest.inference.each_restriction import deviations_and_errors
from hyptest.inference.findings import HypothesisFindings
from hyptest.inference.nulls.null import Null
from hyptest.render import (
    Block,
    Grid,
    Number,
    Row,
    Section,
    Span,
    Style,
    Text,
)
from hyptest.reports.text.typeset import parameter_text, typeset

MOST_ROWS = 20
# In a larger model the controls would crowd out the parameters that were tested.
MOST_IN_FULL = 10
_RESTRICTED_ERRORS = "Restricted standard errors take the restrictions as true."
_CONDITIONAL_ERRORS = (
    "Restricted standard errors are conditional on the binding restrictions being true equalities. "
    "They ignore that the data chose which ones bind."
)


def details(result: HypothesisFindings, style: Style) -> list[Block]:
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


def _restrictions_grid(result: HypothesisFindings, style: Style) -> Grid:
    null, binds = result.null.as_written, result.null.as_written.binds
    estimation, restrictions = null.estimation, null.hypothesis.restrictions
    deviations, std_errors = deviations_and_errors(null)
    with np.errstate(all="ignore"):
        shown = np.sort(np.lexsort((-np.abs(deviations / std_errors), ~binds))[:MOST_ROWS])
    shows_binding = null.has_inequalities and binds.any()
    rows = []
    for row in shown:
        formula = typeset(restrictions[row], estimation.namespace, style, among=restrictions)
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


def _estimates_grid(result: HypothesisFindings, style: Style) -> Grid:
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
