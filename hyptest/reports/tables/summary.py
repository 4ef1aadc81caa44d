"""The tables that `summary_table` makes: descriptive statistics, and balance across groups."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hyptest.inference.intervals.estimates import Significance
from hyptest.inference.results import HypothesisResults
from hyptest.models.estimation import Estimation
from hyptest.notes import NoteKind, Notes, caveats_in
from hyptest.numerics.arrays import Floats
from hyptest.render import Grid, Number, Row, Section, Span, Style, Text, indented
from hyptest.reports.doubts import ESTIMATES, ShownNumber
from hyptest.reports.phrases import and_list, grouped
from hyptest.reports.tables.columns import PrintedColumns
from hyptest.reports.tables.hypothesis_rows import NO_VALID_TEST
from hyptest.reports.tables.layout import TableLayout
from hyptest.reports.tables.notes import brief_doubts, errors_note, pvalue_caveats, verdict_notes, with_labels

HEADINGS = {
    "mean": "Mean",
    "se": "Std. error",
    "sd": "Std. dev.",
    "min": "Min.",
    "p25": "25th pct.",
    "median": "Median",
    "p75": "75th pct.",
    "max": "Max.",
    "nobs": "Observations",
}
_QUANTILES = {"min": 0.0, "p25": 0.25, "median": 0.5, "p75": 0.75, "max": 1.0}
# A row that needs more decimals than this is printed in powers of ten.
_MOST_DECIMALS = 7
# Sums of weights that differ by less than this share are equal but for rounding.
_SAME_WEIGHT = 1e-12


def describe(values: Floats, weights: Floats) -> dict[str, float]:
    """Return the statistics of the values that are not missing, as Stata's `summarize` defines them.

    The variance is the weighted mean square times n / (n - 1). A quantile is the first value at which the
    cumulative weight passes the probability, or the midpoint of two values if it falls between them.
    """
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    values, weights, count = values[order], weights[order], len(order)
    if not count:
        return dict.fromkeys(HEADINGS, math.nan) | {"nobs": 0}
    mean = float(values[0] + np.average(values - values[0], weights=weights))
    square = np.average((values - mean) ** 2, weights=weights)
    shares = np.cumsum(weights)[:-1] / weights.sum()
    quantiles = {
        key: float(values[np.searchsorted(shares, [p - _SAME_WEIGHT, p + _SAME_WEIGHT])].mean())
        for key, p in _QUANTILES.items()
    }
    sd = math.sqrt(square * count / (count - 1)) if count > 1 else math.nan
    return {"mean": mean, "sd": sd, "nobs": count, **quantiles, "min": values[0], "max": values[-1]}


@dataclass(frozen=True)
class Summarised:
    """One numeric variable, or the share of one level of a categorical variable."""

    variable: str
    level: str | None
    groups: Sequence[Mapping[str, float]]
    """The statistics of each group, by the keys of `HEADINGS`."""
    fit: Estimation | None = None
    """The regression on the groups' dummies. There is none if the variable is constant within groups."""
    means: Mapping[int, Significance] = field(default_factory=dict)
    differences: Mapping[int, Significance] = field(default_factory=dict)
    """Each later group's mean less the first group's, by the position of the group."""
    equality: HypothesisResults | None = None
    """With three or more groups, the test that all their means are equal."""

    @property
    def nobs(self) -> int:
        return int(sum(group["nobs"] for group in self.groups))

    def name(self, style: Style) -> Text:
        variable = style.label(self.variable)
        return variable if self.level is None else (variable, ": ", self.level_name(style))

    def level_name(self, style: Style) -> Text:
        return level_label(self.variable, self.level or "", style)

    def statistics(self, group: int) -> dict[str, float]:
        """Return all the statistics of one group, with the standard error of its mean."""
        return {**self.groups[group], "se": self.means[group].std_error if group in self.means else math.nan}

    def difference(self, group: int) -> Significance:
        """Return a group's mean less the first group's, with no standard error if there is no regression."""
        gap = self.groups[group]["mean"] - self.groups[0]["mean"]
        return self.differences.get(group, Significance(gap, math.nan, math.nan))

    def number(self, value: float, style: Style, *, is_value: bool = False, **look: str) -> Number:
        """Return a figure with the decimals that suit this variable, or none if `is_value` and it is whole.

        They show three digits of the standard deviation, and two of the largest standard error.
        """
        sizes = [(max(np.nan_to_num([group["sd"] for group in self.groups])), 2)]
        sizes.append(
            (max((one.std_error for one in (*self.means.values(), *self.differences.values())), default=0), 1)
        )
        needs = [more - math.floor(math.log10(size)) for size, more in sizes if size > 0]
        digits = style.digits if style.digits is not None else max(0, *needs) if needs else None
        if (is_value or digits is None) and all(
            float(g[key]) % 1 == 0 for g in self.groups for key in _QUANTILES
        ):
            digits = 0
        if digits is None or (style.digits is None and digits > _MOST_DECIMALS):
            return Number(value, **look)  # type: ignore[arg-type]
        # Adding zero turns -0.0 into 0.0.
        shown = (
            round(value, digits) + 0.0 if style.digits is None or abs(value) < 1e-9 * sizes[0][0] else value
        )
        return Number(shown, digits=digits, **look)  # type: ignore[arg-type]


def level_label(variable: str, level: str, style: Style) -> Text:
    """Return the user's label for `variable[level]` or for the level alone, or else the level."""
    return style.labels.get(f"{variable}[{level}]", style.labels.get(level, level))


@dataclass(frozen=True)
class Summary:
    """The variables of a table of descriptive statistics or of balance, and how to show them."""

    lines: Sequence[Summarised]
    sizes: Sequence[int]
    """The number of rows in each group, whether or not they have missing values."""
    stats: Sequence[str]
    notes: Notes
    """The notes on the sample, such as that on rows whose group or weight is missing."""
    auto_notes: Sequence[str]
    by: str | None = None
    levels: Sequence[str] = ()
    joint: HypothesisResults | None = None
    """The test that every variable has the same mean in every group, unless a note says why there is none."""

    def layout(self) -> TableLayout:
        tests = [self.joint, *(line.equality for line in self.lines)]
        return TableLayout(pd.DataFrame(self._records()), self._grid, tuple(filter(None, tests)))

    def _records(self) -> Iterator[dict[str, object]]:
        """Yield the rows of `to_frame`: one for each variable, or for each variable and printed column."""
        for line in self.lines:
            name = line.variable if line.level is None else f"{line.variable}[{line.level}]"
            if self.by is None:
                yield {"variable": name} | {key: line.statistics(0)[key] for key in self.stats}
                continue
            for group, level in enumerate(self.levels):
                own = line.statistics(group)
                figures = {"estimate": own["mean"], "std_error": own["se"], "pvalue": math.nan}
                yield {"variable": name, "group": level, **figures, "sd": own["sd"], "nobs": own["nobs"]}
            for group, level in enumerate(self.levels[1:], 1):
                one = line.difference(group)
                figures = {"estimate": one.estimate, "std_error": one.std_error, "pvalue": one.pvalue}
                nobs = line.groups[0]["nobs"] + line.groups[group]["nobs"]
                yield {"variable": name, "group": f"{level} - {self.levels[0]}", **figures, "nobs": nobs}
            if line.equality:
                pvalue = line.equality.verdict.pvalue
                yield {"variable": name, "group": "all equal", "pvalue": pvalue, "nobs": line.nobs}
        if self.by is not None:
            pvalue = self.joint.verdict.pvalue if self.joint else math.nan
            yield {"variable": "joint test", "group": "all equal", "pvalue": pvalue, "nobs": sum(self.sizes)}

    @property
    def _has_gaps(self) -> bool:
        return any(line.nobs < sum(self.sizes) for line in self.lines)

    def _grid(self, style: Style) -> Grid:
        """Lay out a row for each variable, with the levels of a categorical one under its name."""
        rows = []
        for variable, lines in grouped((line.variable, line) for line in self.lines).items():
            if is_categorical := lines[0].level is not None:
                rows.append(Row((style.label(variable),)))
            for line in lines:
                heading = indented(line.level_name(style)) if is_categorical else line.name(style)
                first, *below = self._cells(line, style)
                rows.append(
                    Row((heading, *first), continues=is_categorical and (line is lines[0] or not below))
                )
                rows += [Row(("", *cells), continues=True) for cells in below if any(cells)]
        notes = tuple(note for kind, note in self._notes(style) if kind in self.auto_notes and note)
        if self.by is None:
            header = ("", *(style.label(HEADINGS[key]) for key in self.stats))
            return Grid((header,), (Section(tuple(rows)),), notes=notes)
        return Grid(self._header(style), (Section(tuple(rows)), self._foot(style)), notes=notes)

    def _cells(self, line: Summarised, style: Style) -> list[list[Text]]:
        """Return a variable's cells, and then any that stand beneath them."""
        if self.by is None:
            own = line.statistics(0)
            return [[
                Number(own[key], "count")
                if key == "nobs"
                else line.number(own[key], style, is_value=key in _QUANTILES)
                for key in self.stats
            ]]  # fmt: skip

        def beneath(values: Iterable[float], brackets: str) -> list[Text]:
            return ["" if math.isnan(one) else line.number(one, style, brackets=brackets) for one in values]

        groups = [line.statistics(group) for group in range(len(self.levels))]
        gaps = [line.difference(group) for group in range(1, len(self.levels))]
        first: list[Text] = [line.number(group["mean"], style) for group in groups]
        first += [line.number(one.estimate, style, stars=style.stars_for(one.pvalue)) for one in gaps]
        first += [_pvalue_cell(line.equality)] * (len(groups) > 2)
        first += [Number(line.nobs, "count")] * self._has_gaps
        under = [
            beneath((group[key] for group in groups), "()" if key == "se" else "[]") for key in self.stats
        ]
        under[self.stats.index("se") if "se" in self.stats else 0] += beneath(
            (one.std_error for one in gaps), "()"
        )
        return [first, *under]

    def _header(self, style: Style) -> tuple[tuple[Text | Span, ...], ...]:
        """Return the headings of the groups, of their differences and of the columns that follow those."""
        names = [level_label(self.by or "", level, style) for level in self.levels]
        count, extra = len(names), [style.label("Observations")] * self._has_gaps
        top: list[Text | Span] = ["", Span(style.label(self.by or ""), count)]
        if count == 2:
            last = ("", *names, style.label("Difference"), *extra)
            # Labelled groups explain themselves, but 0 and 1 need the name of their variable.
            return (last,) if names[0] != self.levels[0] or not self.by else (tuple(top), last)
        top += [Span(("Difference from ", names[0]), count - 1), "All equal"]
        return tuple(top), ("", *names, *names[1:], "p-value", *extra)

    def _foot(self, style: Style) -> Section:
        """Return the groups' sizes, and the joint test under the last column that compares them."""
        before = 2 if len(self.levels) == 2 else 2 * len(self.levels) - 1
        sizes = Row((style.label("Observations"), *(Number(size, "count") for size in self.sizes)))
        joint = Row((style.label("Joint test, p-value"), *[""] * before, _pvalue_cell(self.joint)))
        return Section((sizes, joint), is_foot=True)

    def _notes(self, style: Style) -> Iterator[tuple[str, Text]]:
        """Yield each sentence of the notes, with its kind."""
        fits = {line.name(style): line.fit for line in self.lines if line.fit}
        if self.by is not None:
            brackets = ", with standard deviations in brackets" if "sd" in self.stats else ""
            yield "estimator", f"Entries are means{brackets}."
        if fits and (self.by is not None or "se" in self.stats):
            lead = "Standard errors are " if self.by is None else "Standard errors, in parentheses, are "
            name, fit = max(fits.items(), key=lambda pair: pair[1].nobs or 0)
            yield "errors", errors_note(PrintedColumns.of({name: fit}), lead, style)
        of_fits = [note for fit in fits.values() for note in caveats_in(fit.notes)]
        for note in dict.fromkeys((*self.notes, *of_fits[:1])):
            kind = "sample" if note.kind is NoteKind.FACT else "doubts"
            yield kind, with_labels(note.text, note.names, style)
        if self._has_gaps:
            yield "sample", "Each variable is summarised where it is not missing."
        entries = [
            ShownNumber(line.name(style), "", next((one.doubt for one in own if one.doubt), None))
            for line in self.lines
            if (own := [*line.differences.values(), *line.means.values()])
        ]
        if self.joint:
            entries.append(ShownNumber("the joint test", "", self.joint.verdict.doubt))
        if self.by is not None:
            yield from self._test_notes({one.doubt.in_general for one in entries if one.doubt}, style)
        lead = "Standard errors are" if self.by is None else ESTIMATES
        yield from (("doubts", sentence) for sentence in brief_doubts(entries, lead))
        if self.by is not None:
            yield "stars", style.stars_legend()

    def _test_notes(self, said: Collection[str], style: Style) -> Iterator[tuple[str, Text]]:
        """Yield the sentences on what is tested, and on any p-value that is not the usual one."""
        if self.joint:
            yield "tests", "The null of the joint test is that no mean differs between the groups."
        if constant := [line.name(style) for line in self.lines if not (line.differences or line.equality)]:
            cause = ", for lack of data or variation within groups."
            yield "doubts", ("No test covers ", and_list(constant), cause)
        tests = {line.name(style): line.equality for line in self.lines} | {"the joint test": self.joint}
        done = {name: result for name, result in tests.items() if result}
        for kind, write in (("tests", verdict_notes), ("doubts", pvalue_caveats)):
            covered = grouped((note, name) for name, one in done.items() for note in write(one, said=said))
            for names, notes in grouped((tuple(names), note) for note, names in covered.items()).items():
                lead = "" if len(names) == len(done) > 1 else ("For ", and_list(names), ": ")
                yield kind, (lead, " ".join(notes))


def _pvalue_cell(result: HypothesisResults | None) -> Text:
    """Return the p-value of a test's verdict, or a dash if there is no test."""
    if result and result.verdict.test is None:
        return NO_VALID_TEST
    return Number(result.verdict.pvalue if result else math.nan, "pvalue")
