"""What a study of invariance prints: tables like I and II of Dagenais and Dufour (1991)."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from hyptest._phrases import listed, percent, yes_or_no
from hyptest.inference.invariance.study import InvarianceStudy
from hyptest.inference.invariance.table import Column, has_changed, rows_of
from hyptest.notes import for_author, for_reader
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
    plain_text,
)
from hyptest.reports.phrases import model_fact
from hyptest.reports.results.common import bullets
from hyptest.reports.typesetting import restrictions_text

INFORMATION_NAMES = {None: "", "hessian": "Hessian", "opg": "outer product", "expected": "expected"}
CHANGE_HEADS = ("Before", "After")


def invariance_blocks(study: InvarianceStudy, style: Style) -> list[Block]:
    """Return what a study of invariance prints: a table for each kind of change, then the notes."""
    builders = [
        (study.units, units_grid),
        (study.formulations, formulations_grid),
        (study.changed, change_grid),
    ]
    unnoted = replace(study, notes=())
    return [
        Heading("Invariance of the tests"),
        Paragraph(model_fact(study.first.estimation, style)),
        *(build(unnoted, style) for present, build in builders if present),
        *bullets(for_author(study.notes)),
    ]


def formulation_texts(study: InvarianceStudy, style: Style) -> list[str]:
    """Return each of the equivalent ways of writing the null, as plain text."""
    return [plain_text(restrictions_text(null, style)) for null, _ in study.formulations]


def rescaling_label(study: InvarianceStudy, style: Style) -> str:
    """Return the heading for the scale factors, such as "price and income multiplied by"."""
    return f"{listed([plain_text(style.label(name)) for name in study.rescaled])} multiplied by"


def invariance_frame(heads: Sequence[object], columns: Sequence[Column]) -> pd.DataFrame:
    """Return a frame with a row per statistic and a column per case, then `moved` and `invariant`."""
    rows = rows_of(columns)
    index = pd.MultiIndex.from_tuples(
        [(variant.statistic.key, variant.information or "") for variant in rows],
        names=["test", "information"],
    )
    return pd.DataFrame(list(rows.values()), index=index, columns=list(heads)).assign(
        moved=list(map(has_changed, rows.values())), invariant=[variant.invariant for variant in rows]
    )


def units_grid(study: InvarianceStudy, style: Style) -> Grid:
    """Return the table of the statistics when the data are multiplied by each factor."""
    heads = [f"{factor:g}" for factor in study.units]
    caption = ("Tests of ", restrictions_text(study.first, style), " under changes of units")
    grid = _statistics_grid(rescaling_label(study, style), heads, list(study.units.values()))
    return replace(grid, caption=caption, notes=(_footnote(study, style),))


def formulations_grid(study: InvarianceStudy, style: Style) -> Grid:
    """Return the table of the statistics under each way of writing the null."""
    heads = [restrictions_text(null, style) for null, _ in study.formulations]
    grid = _statistics_grid("H0", heads, [column for _, column in study.formulations])
    return replace(grid, caption="Tests under each way of writing H0", notes=(_footnote(study, style),))


def change_grid(study: InvarianceStudy, style: Style) -> Grid:
    """Return the table of the statistics before and after the user's change of variables or parameters."""
    assert study.changed is not None
    changed, change = study.changed, study.changed.change
    definitions = {
        "variables": [f"{name} becomes {text}" for name, text in change.variables.items()],
        "parameters": [f"{name} stands for {text}" for name, text in change.parameters.items()],
    }
    kinds = " and ".join(kind for kind, own in definitions.items() if own)
    parts = [part for own in definitions.values() for part in own]
    if changed.restated:
        parts.append(f"H0 reads {', '.join(changed.restated)}")
    elif change.parameters:
        parts.append("H0 is rewritten by substitution, which does not change Wald's statistic")
    grid = _statistics_grid("The change", CHANGE_HEADS, [changed.before, changed.after])
    caption = ("Tests of ", restrictions_text(study.first, style), f" under a change of {kinds}")
    return replace(grid, caption=caption, notes=((f"After: {'; '.join(parts)}. ", _footnote(study, style)),))


def _statistics_grid(span: Text, heads: Sequence[Text], columns: Sequence[Column]) -> Grid:
    """Return a table with a row for each statistic and a column for each case, under the heading `span`."""
    rows, previous = [], None
    for variant, values in rows_of(columns).items():
        method = variant.statistic.method
        names = "" if method == previous else method.title, INFORMATION_NAMES[variant.information]
        verdicts = yes_or_no(has_changed(values)), yes_or_no(variant.invariant)
        rows.append(Row((*names, *map(Number, values), *verdicts)))
        previous = method
    header = (
        ("", "", Span(span, len(heads)), "", ""),
        ("Test", "Information", *heads, "Moved", "Invariant"),
    )
    return Grid(header, (Section(tuple(rows)),))


def _footnote(study: InvarianceStudy, style: Style) -> Text:
    """Return the note under each table: the critical value, and how the statistics were computed."""
    held = [plain_text(style.label(name)) for name in study.held]
    estimation = study.first.estimation
    uses_criterion = estimation.model is not None and estimation.loglik is None and not estimation.is_robust
    return (
        f"The {percent(study.alpha)} critical value is ",
        Number(study.critical_value),
        ". Moved says whether the statistic changed here. Invariant says whether theory guarantees that it "
        "never does.",
        f" C(alpha) holds {listed(held)} at the unrestricted estimate." if held else "",
        " Wald's test uses the error variance that divides by n, not n - k."
        if estimation.unbiased_variance
        else "",
        " This fit has no likelihood, so the tests use the function that it minimises."
        if uses_criterion
        else "",
        *(f" {note}" for note in for_reader(study.notes)),
    )
