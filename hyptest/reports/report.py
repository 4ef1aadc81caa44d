"""Fits, results and tables as one document."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from hyptest.errors import ArgumentError
from hyptest.inference.invariance_table import Invariance
from hyptest.inference.outcomes import Outcomes
from hyptest.inference.power.figures import plot_contours, plot_curve
from hyptest.inference.power.inverse import InversePower
from hyptest.inference.result import Result
from hyptest.inference.result_text import restrictions_text
from hyptest.inference.table import Labels, Note, Stars, Table
from hyptest.models.fit import Fit, estimation_of
from hyptest.models.foreign import as_estimation
from hyptest.render import Block, Callout, Figure, Heading, Paragraph, Printable, Raw, Style, Text, make_style
from hyptest.render.printable import Folder
from hyptest.reports.methods import methods_blocks

Item = Printable | str | Raw


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Report(Printable):
    _items: tuple[Item, ...]
    _title: Text = ""
    _style: Style = Style()
    _templates: Folder = None
    _standalone: bool = True
    _figures: bool
    _methods: bool

    def _blocks(self, style: Style) -> Sequence[Block]:
        tests = [item for item in self._items if isinstance(item, Outcomes)]
        blocks: list[Block] = (
            [Heading("Verdicts"), *(_verdict(item, style) for item in tests)] if tests else []
        )
        for item in self._items:
            if isinstance(item, str | Raw):
                blocks.append(Paragraph(item))
            else:
                blocks += [*item._blocks(style), *(_figures(item, style) if self._figures else [])]
        return [*blocks, *(self._methods_blocks() if self._methods else [])]

    def _methods_blocks(self) -> list[Block]:
        used = [
            source
            for item in self._items
            for source in (item._sources if isinstance(item, Table) else [item])
        ]
        estimations = [estimation_of(item) for item in used if isinstance(item, Fit)]
        estimations += [item._null.estimation for item in used if isinstance(item, Result)]
        return methods_blocks(used, estimations)


def report(
    *items: object,
    title: Note | None = None,
    labels: Labels | None = None,
    digits: int | None = None,
    stars: Stars = False,
    figures: bool = True,
    methods: bool = True,
    templates: Folder = None,
) -> Report:
    """One document: the verdicts, then the fits, then the other items in order, then the methods.

    An item is a fit, a result, a table, or a string for a paragraph. Files in the folder
    `templates` replace the built-in ones.
    """
    if not items:
        raise ArgumentError("A report needs at least one fit, result or table. Pass them as arguments.")
    if not isinstance(title or "", str | Raw):
        raise ArgumentError(f"title must be a string, not {title!r}.")
    parts = [item if isinstance(item, Printable | str | Raw) else Fit(as_estimation(item)) for item in items]
    first_other = next(
        (index for index, part in enumerate(parts) if not isinstance(part, Fit | str | Raw)), len(parts)
    )
    ordered = [*parts[:first_other], *sorted(parts[first_other:], key=lambda part: not isinstance(part, Fit))]
    return Report(
        _items=tuple(ordered),
        _title=title or "",
        _style=make_style(labels, digits, stars),
        _templates=templates,
        _figures=figures,
        _methods=methods,
    )


def _verdict(tests: Outcomes, style: Style) -> Block:
    subject: Text = (
        ("Null: ", restrictions_text(tests._null, style))
        if isinstance(tests, Result)
        else tests._wording.title
    )
    return Callout((subject, ". ", tests._conclusion()))


def _figures(item: Printable, style: Style) -> list[Block]:
    if isinstance(item, Invariance):
        return [Figure(item.plot, "The statistics that move, beside the likelihood ratio, which does not.")]
    figures: list[Block] = []
    if isinstance(item, Result) and item._null.has_inequalities:
        figures.append(
            Figure(item.plot, "The null distribution of the test, with its statistic and critical value.")
        )
    power = item.power if isinstance(item, Outcomes) else item
    if isinstance(power, InversePower):
        caption = "The power of the test against deviations from one restriction, whatever the others."
        if len(power._space.kept) == 1:
            caption = "The power of the test against deviations from the null."
        figures.append(Figure(partial(plot_curve, power=power, direction=None, style=style), caption))
        if (
            power._curve is power._normal
            and not power._normal.law.inequalities
            and power._space.loadings[power._space.kept].shape == (2, 2)
        ):
            draw = partial(plot_contours, power=power, directions=None, style=style)
            figures.append(
                Figure(
                    draw,
                    "Deviations inside the inner ellipse are usually missed; those outside the outer one are detected.",
                )
            )
    return figures
