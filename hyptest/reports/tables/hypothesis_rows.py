"""The rows that show hypotheses in a table of models: statistics, p-values, conclusions and power.

Each model shows the test of its verdict, unless the user chooses others by key. A key names either a
statistic, such as "wald", or a further test that a result holds, such as "all_strict".
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from string import ascii_lowercase
from typing import Any

from hyptest._phrases import df_text, percent
from hyptest.errors import ArgumentError
from hyptest.inference.null.null import Null
from hyptest.inference.power.detection import Detection
from hyptest.inference.results import HypothesisResults
from hyptest.inference.single_test import TestResult
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.inference.statistics.score import KT, LM
from hyptest.inference.verdict import ANDERSON_RUBIN, COX_SHI, SMALL_SAMPLE
from hyptest.inference.verdict_power import detectable
from hyptest.render import Number, Row, Section, Style, Text, indented, plain_text
from hyptest.render.style import IN_FRAMES
from hyptest.reports.phrases import small_sample_method
from hyptest.reports.results.common import conclusion_word
from hyptest.reports.results.power import size_cell
from hyptest.reports.tables.coefficient_rows import row_keys
from hyptest.reports.tables.layout import TableOptions
from hyptest.reports.typesetting import restriction_formula, restrictions_text, written_out_text

ALL_STRICT, ONE_SIDED = "all_strict", "one_sided"
# These are keys for the two tests of a verdict, whichever they are.
VERDICT, SUPPORT = "verdict", "support"
NO_VALID_TEST = "No valid test"
_STATISTIC_DECIMALS = 3
# A row of p-values that are all this large prints as 1.000 in every column.
_NEARLY_ONE = 0.9995
# Beyond this many restrictions, the rows of power give only the largest deviation.
_MOST_POWER_ROWS = 6

_FURTHER_TESTS: dict[str, Callable[[HypothesisResults], TestResult | None]] = {
    ALL_STRICT: lambda result: result.all_strict,
    ONE_SIDED: lambda result: result.one_sided.reported if result.one_sided else None,
    COX_SHI: lambda result: result.cox_shi,
    SMALL_SAMPLE: lambda result: result.small_sample,
    ANDERSON_RUBIN: lambda result: result.anderson_rubin.reported if result.anderson_rubin else None,
}
KEYS = (*STATISTICS, *_FURTHER_TESTS)


def checked_keys(tests: object) -> list[str] | None:
    """Check the user's `tests=` argument, and return its keys, or None if it was left out."""
    if tests is None:
        return None
    keys: list[Any] = list(tests) if isinstance(tests, list | tuple) else [tests]
    if tests == "all":
        keys = list(STATISTICS)
    if not keys or not all(isinstance(key, str) and key in KEYS for key in keys):
        raise ArgumentError(f'tests must be "all" or some of {", ".join(KEYS)}, not {tests!r}.')
    # Kuhn-Tucker is the Lagrange multiplier test of inequalities, so either key asks for both.
    score_keys = [LM.key, KT.key]
    return list(dict.fromkeys(one for key in keys for one in (score_keys if key in score_keys else [key])))


def find_test(result: HypothesisResults, key: str) -> TestResult | None:
    """Return the test with this key, or None if the result lacks it."""
    if key in (VERDICT, SUPPORT):
        return result.verdict.test if key == VERDICT else result.verdict.support
    return _FURTHER_TESTS[key](result) if key in _FURTHER_TESTS else result.tests.get(key)


def hypothesis_key(null: Null) -> tuple[str, ...]:
    """Return a key that two models' nulls share if they put the same restrictions on the same terms."""
    namespace = null.estimation.namespace
    keys = Style(dict(zip(namespace.names, row_keys(namespace.parameters), strict=True)))
    return tuple(
        plain_text(written_out_text([one], namespace, keys))
        for one in null.as_written.hypothesis.restrictions
    )


@dataclass(frozen=True)
class TestedHypothesis:
    """One hypothesis, with its results in each column where it applies."""

    label: Text
    """The user's name for the hypothesis, or ""."""
    results: Mapping[Text, HypothesisResults]
    """The results, by the heading of the column."""
    unmatched: tuple[Text, ...] = ()
    """The headings of the columns whose parameters the hypothesis does not match."""

    @property
    def first(self) -> HypothesisResults:
        """The results in the first column where the hypothesis applies."""
        return next(iter(self.results.values()))

    @property
    def name(self) -> str:
        """The user's name for the hypothesis, or else its restrictions, as plain text."""
        return plain_text(self.label or self.statement(IN_FRAMES))

    @cached_property
    def is_uniform(self) -> bool:
        """Whether the names in the hypothesis refer to the same terms in every column."""
        return len({hypothesis_key(result.null) for result in self.results.values()}) == 1

    @property
    def differs_by_column(self) -> bool:
        """Whether the columns are results of different hypotheses, which the notes must then state."""
        typed = {result.null.hypothesis.source.text for result in self.results.values()}
        return len(typed) > 1 and not self.is_uniform

    @property
    def has_inequalities(self) -> bool:
        return any(result.null.as_written.has_inequalities for result in self.results.values())

    def statement(self, style: Style) -> Text:
        """Return the hypothesis as mathematics, or as it was typed if its meaning differs between columns."""
        if self.is_uniform:
            return restrictions_text(self.first.null, style)
        if self.differs_by_column:
            return "each column's restrictions"
        return ", ".join(filter(None, map(str.strip, self.first.null.hypothesis.source.text.splitlines())))

    def null_of(self, key: str) -> str:
        """Return the null of the test with this key in words, or "" for equalities, which have only one."""
        if not self.has_inequalities:
            return ""
        nulls = [result.null.as_written for result in self.results.values()]
        is_single = all(len(null.constraints) == 1 for null in nulls)
        if key == ONE_SIDED:
            return "equality" if is_single else "all are equalities"
        if key in (ALL_STRICT, SUPPORT):
            return "the inequality fails" if is_single else "some inequality fails"
        if is_single:
            return "the restriction holds" if self.differs_by_column else "the inequality holds"
        has_equalities = any(null.constraints.is_equality.any() for null in nulls)
        return f"the {'restrictions' if has_equalities else 'inequalities'} hold"

    def tests(self, key: str) -> dict[Text, TestResult]:
        """Return the test with this key in each column that has it."""
        return {head: test for head, result in self.results.items() if (test := find_test(result, key))}

    def chosen(self, keys: Sequence[str] | None) -> list[str]:
        """Return those of the user's keys that some column has a test for, or by default the verdict's."""
        return [VERDICT] if keys is None else [key for key in keys if self.tests(key)]


@dataclass(frozen=True)
class ShownTest:
    """One test of a hypothesis, as a table shows it across the columns."""

    key: str
    tests: Mapping[Text, TestResult]
    rows: Sequence[str]
    """Which of "statistic", "df" and "pvalue" it gets a row for."""


@dataclass(frozen=True)
class TestBlock:
    """All the hypotheses of a table, with the user's choices of what to show for each."""

    __test__ = False  # Despite its name, pytest must not collect it.

    tested: Sequence[TestedHypothesis]
    options: TableOptions
    keys: Sequence[str] | None = None
    """The tests that the user chose, or None for the verdicts."""
    concludes: bool = False
    """Whether each column gives its conclusion, and only the one p-value that goes with it."""

    @property
    def shows_conclusions(self) -> bool:
        return self.concludes and self.keys is None and self.options.test_rows is None

    @property
    def sources(self) -> list[object]:
        """The results behind the rows, and the further tests that `keys` asks for, for a report's methods."""
        results = [result for one in self.tested for result in one.results.values()]
        small_sample = [result.small_sample for result in results if SMALL_SAMPLE in (self.keys or ())]
        anderson_rubin = [result.anderson_rubin for result in results if ANDERSON_RUBIN in (self.keys or ())]
        powers = [result.power for result in results if self.options.power]
        return [*results, *filter(None, [*small_sample, *anderson_rubin]), *powers]

    def shown(self, one: TestedHypothesis) -> list[ShownTest]:
        """Return the tests to show for a hypothesis. There is always at least one."""
        asked = self.options.test_rows
        rows = ["statistic", "pvalue"] if asked is None else [row for row in asked if row != SUPPORT]
        if asked is None and self.keys is None:
            return self._informative_tests(one)
        shown = [ShownTest(key, one.tests(key), rows) for key in one.chosen(self.keys) if rows]
        if SUPPORT in (asked or ()) and (support := one.tests(SUPPORT)):
            shown.append(ShownTest(SUPPORT, support, ["pvalue"]))
        return shown or [ShownTest(key, one.tests(key), ["pvalue"]) for key in one.chosen(self.keys)]

    def _informative_tests(self, one: TestedHypothesis) -> list[ShownTest]:
        """Return the verdicts' two tests, without any row that is 1.000 in every column."""
        of_null, support = one.tests(VERDICT), one.tests(SUPPORT)
        is_valid = len(of_null) == len(one.results)
        if is_valid and len(support) == len(of_null) and _tells_nothing(of_null):
            return [ShownTest(SUPPORT, support, ["pvalue"])]
        if self.concludes:
            support = {
                head: test
                for head, test in support.items()
                if test is one.results[head].verdict.deciding_test
            }
            of_null = {head: test for head, test in of_null.items() if head not in support}
        # The statistic of inequalities is a distance that is often 0, and says nothing without its p-value.
        # Statistics of different kinds cannot be compared along a row.
        kinds = {statistic_name(one.results[head], VERDICT, test) for head, test in of_null.items()}
        is_telling = not one.has_inequalities and len(kinds) <= 1
        shown = [ShownTest(VERDICT, of_null, ["statistic", "pvalue"] if is_telling else ["pvalue"])]
        shown = [] if is_valid and not of_null else shown
        return shown if _tells_nothing(support) else [*shown, ShownTest(SUPPORT, support, ["pvalue"])]

    def is_one_row(self, one: TestedHypothesis) -> bool:
        """Return whether the user asked for a single row, which then takes the hypothesis' name."""
        asked, (first, *others) = self.options.test_rows or (), self.shown(one)
        if {*asked} == {"pvalue", SUPPORT} and not one.has_inequalities:
            asked = ["pvalue"]
        # Without the test that was asked for, the row shows another, and must say which.
        is_as_asked = (first.key == SUPPORT) == (SUPPORT in asked)
        return len(asked) == 1 and is_as_asked and not others and not self.is_stated(one, unnamed=False)

    def is_stated(self, one: TestedHypothesis, *, unnamed: bool = True) -> bool:
        """Return whether to print the restrictions: if the user asks, or by default if there is no name."""
        return self.options.show_hypotheses if one.label else unnamed

    @cached_property
    def letters(self) -> dict[str, str]:
        """The letter that marks the cells of each unusual test, by the note that explains it."""
        notes = dict.fromkeys(
            _unusual_test(one.results[head], test.key)
            for one in self.tested
            for test in self.shown(one)
            for head in test.tests
            if self.options.auto_notes and {*test.rows} != {"df"}
        )
        return dict(zip(filter(None, notes), ascii_lowercase, strict=False))

    def detections(self, one: TestedHypothesis) -> dict[Text, Detection]:
        """Return what each column's test of a hypothesis can detect, or nothing if power is not shown."""
        return self._detections[id(one)]

    @cached_property
    def _detections(self) -> dict[int, dict[Text, Detection]]:
        power = self.options.power
        probabilities = None if power is True else (float(power or 0),)
        return {
            id(one): {
                head: found
                for head, result in one.results.items()
                if power and (found := detectable(result, probabilities))
            }
            for one in self.tested
        }

    def sections(self, heads: Iterable[Text], style: Style) -> list[Section]:
        """Return a section for each hypothesis, with a cell for each model. Single rows share a section."""
        heads, sections = list(heads), list[Section]()
        for one in self.tested:
            lines = [line for test in self.shown(one) for line in _test_lines(one, test, self.letters, style)]
            if self.shows_conclusions:
                lines.append((indented("Conclusion"), _conclusions(one)))
            title = name = one.label or one.statement(style)
            if self.is_one_row(one):
                title, lines = "", [(name, lines[-1][1])]
            elif self.is_stated(one):
                # Inequalities are not called the null, because one row tests them as the alternative.
                lead = "Hypothesis" if one.has_inequalities else "Null"
                title = (one.label or lead, ": ", one.statement(style))
            rows = tuple(
                Row((heading, *(cells.get(head, "") for head in heads)), continues=index > 0)
                for index, (heading, cells) in enumerate([*lines, *self._power_lines(one, style)])
            )
            if sections and not title and not sections[-1].title:
                rows = (*sections.pop().rows, *rows)
            sections.append(Section(rows, title))
        return sections

    def _power_lines(self, one: TestedHypothesis, style: Style) -> Iterator["_Line"]:
        """Yield the deviations that the tests detect with each probability.

        If the table states the restrictions and they are few, each gets a row. Otherwise one row gives the
        largest deviation.
        """
        found = {head: each for head, each in self.detections(one).items() if not each.failure}
        null = one.first.null.as_written
        is_single = all(len(result.null.as_written.constraints) == 1 for result in one.results.values())
        for p in dict.fromkeys(p for each in found.values() for p in each.probabilities):
            share = percent(p)
            heading = (
                f"Inverse power, {share}" if self.options.power is True else f"Detectable with {share} power"
            )
            sizes = {head: each.sizes(p) for head, each in found.items() if p in each.probabilities}
            indices = sorted({index for own in sizes.values() for index in own})
            if is_single or not (self.is_stated(one) and one.is_uniform) or len(indices) > _MOST_POWER_ROWS:
                largest = {head: size_cell(max(map(abs, own.values()))) for head, own in sizes.items() if own}
                yield indented(heading if is_single else f"{heading} (largest)"), largest
                continue
            yield indented(heading), {}
            restrictions = null.hypothesis.restrictions
            for index in indices:
                subject = restriction_formula(
                    restrictions[index], null.estimation.namespace, style, restrictions
                )
                cells = {head: size_cell(own[index]) for head, own in sizes.items() if index in own}
                yield indented(subject, 2), cells


# A row's heading, and its cell in each column that has one.
_Line = tuple[Text, Mapping[Text, Text]]


def _tells_nothing(tests: Mapping[Text, TestResult]) -> bool:
    """Return whether all these tests' p-values print as 1.000."""
    return all(test.pvalue >= _NEARLY_ONE for test in tests.values())


def _conclusions(one: TestedHypothesis) -> dict[Text, Text]:
    """Return each column's conclusion. One with no valid test has said so in place of its p-value."""
    return {head: conclusion_word(result) for head, result in one.results.items() if result.verdict.test}


def small_sample_phrase(test: TestResult) -> str:
    return small_sample_method(test) + (f" ({test.draws:,} draws)" if test.draws else "")


def _unusual_test(result: HypothesisResults, key: str) -> str:
    """Return the note that names a verdict's test, or "" if that is the usual one or is not what is shown."""
    verdict = result.verdict
    if key not in (VERDICT, SUPPORT) or verdict.is_conventional or verdict.test is None:
        return ""
    if verdict.key == SMALL_SAMPLE:
        return f"Small-sample p-values, from {small_sample_phrase(verdict.test)}."
    why = ", which allows for weak instruments" if verdict.key == ANDERSON_RUBIN else ""
    return f"The {verdict.test.method.name} test{why}."


def _test_lines(
    one: TestedHypothesis, shown: ShownTest, letters: Mapping[str, str], style: Style
) -> list[_Line]:
    """Return the rows of one test: its name if the columns differ, and then the rows that were chosen."""
    tests, null = shown.tests, one.null_of(shown.key)
    names = {head: statistic_name(one.results[head], shown.key, test) for head, test in tests.items()}
    name = next(iter(names.values())) if len(set(names.values())) == 1 else ""
    # With no statistic above them, the p-values of a test that the user chose must name it.
    lead = f"{name} " if name and shown.key in KEYS and "statistic" not in shown.rows else ""
    marks = {head: letters.get(_unusual_test(one.results[head], shown.key), "") for head in tests}
    lines: dict[str, _Line] = {
        "statistic": (
            f"{name} statistic" if name else "Statistic",
            {
                head: _statistic_cell(test, "" if "pvalue" in shown.rows else marks[head], style)
                for head, test in tests.items()
            },
        ),
        "df": ("Degrees of freedom", {head: _degrees_cell(test) for head, test in tests.items()}),
        "pvalue": (
            f"{lead}p-value" + (f" (null: {null})" if null else ""),
            {head: Number(test.pvalue, "pvalue", stars=marks[head]) for head, test in tests.items()},
        ),
    }
    chosen = [lines[row] for row in shown.rows]
    if shown.key == VERDICT:
        invalid = {head: NO_VALID_TEST for head, result in one.results.items() if not result.verdict.test}
        chosen[-1] = (chosen[-1][0], {**chosen[-1][1], **invalid})
    if names and not name and "statistic" in shown.rows:
        chosen.insert(0, ("Test", names))
    return [(indented(heading), cells) for heading, cells in chosen]


def statistic_name(result: HypothesisResults, key: str, test: TestResult) -> str:
    """Return the name of a test for its row, such as "LR" or "One-sided F"."""
    key, method = result.verdict.key if key == VERDICT else key, test.method
    if key == ONE_SIDED:
        return f"One-sided {method.abbreviation or method.name}"
    if key == SMALL_SAMPLE:
        return "Small-sample"
    return method.title if key in _FURTHER_TESTS else method.short_title


def _statistic_cell(test: TestResult, letter: str, style: Style) -> Number:
    """Return a statistic with its stars. It has no units, so one near zero gets no extra decimals."""
    decimals = _STATISTIC_DECIMALS if style.digits is None else style.digits
    value = test.statistic if round(test.statistic, decimals) else 0.0
    return Number(value, stars=style.stars_for(test.pvalue) + letter, scale=1.0)


def _degrees_cell(test: TestResult) -> str:
    """Return a test's degrees of freedom, as in "2, 31". Tests of inequalities have no fixed ones."""
    return ", ".join(map(df_text, test.distribution.degrees)) or "n/a"
