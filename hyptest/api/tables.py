"""The public functions that make tables."""

from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any

from hyptest.api.fit import Fit, estimation_of
from hyptest.api.result import Result, findings_of
from hyptest.api.table import Table, make_table
from hyptest.api.tests import test
from hyptest.errors import ArgumentError, HypothesisError, HyptestError
from hyptest.inference.findings import HypothesisFindings
from hyptest.inference.nulls.null import HypothesisLike
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.inference.statistics.score import KT, LM
from hyptest.language import Hypothesis, bind
from hyptest.render import (
    USUAL_STARS,
    Text,
    make_style,
    plain_text,
)
from hyptest.reports.tables.coefficients import ModelColumn, coefficient_layout
from hyptest.reports.tables.columns import Columns, as_text
from hyptest.reports.tables.hypotheses import hypothesis_layout
from hyptest.reports.tables.layout import Labels, Stars, UserText
from hyptest.reports.tables.selection import Patterns, all_rows, select
from hyptest.reports.tables.tested import Tested
from hyptest.reports.tables.weights import weights_layout

Hypotheses = Mapping[UserText, HypothesisLike] | Sequence[HypothesisLike] | HypothesisLike


def coefficient_table(
    models: Any,
    *,
    tests: Hypotheses | None = None,
    labels: Labels | None = None,
    keep: Patterns = None,
    drop: Patterns = None,
    order: Patterns = None,
    digits: int | None = None,
    stars: Stars = USUAL_STARS,
    caption: UserText | None = None,
    label: str | None = None,
    notes: UserText | Sequence[UserText] = (),
) -> Table:
    """Estimates over standard errors, a column for each entry of `{label: fit or result}`.

    A result shows its restricted estimates, and its test in the footer. `tests`, as
    `{label: hypothesis}`, adds footer rows for every fit. `keep`, `drop` and `order` take names,
    variables, patterns with `*` or compiled regular expressions.
    """
    style = make_style(labels, digits, stars)
    columns = {
        head: ModelColumn.of(findings_of(item) if isinstance(item, Result) else estimation_of(item))
        for head, item in _labelled(models).items()
    }
    every_row = all_rows(column.estimation.namespace.parameters for column in columns.values())
    rows, tested = select(every_row, keep, drop, order), []
    if tests is not None:
        fits = {head: column.estimation for head, column in columns.items() if column.result is None}
        if not fits:
            raise ArgumentError("tests= needs a column that is a fit. Add one, or leave tests= out.")
        tested = _test_each(fits, tests, {})
    return make_table(coefficient_layout(columns, rows, tested), style, caption, label, notes)


def test_table(
    models: Any,
    hypotheses: Hypotheses,
    *,
    tests: str | Sequence[str] | None = None,
    power: bool = True,
    labels: Labels | None = None,
    digits: int | None = None,
    stars: Stars = USUAL_STARS,
    caption: UserText | None = None,
    label: str | None = None,
    notes: UserText | Sequence[UserText] = (),
    **options: Any,
) -> Table:
    """Each of `{label: hypothesis}` tested on each of `{label: fit}`.

    `tests` is "all" or keys such as ["lr", "wald"]; by default each fit's headline test.
    `power` adds the inverse power summaries. Other options, such as `alpha`, go to `test`.
    """
    style, keys = make_style(labels, digits, stars), _keys(tests)
    known = list(signature(test).parameters)[2:]
    if unknown := [name for name in options if name not in known]:
        raise ArgumentError(f"test_table has no option {unknown[0]}=. It passes on {', '.join(known)}.")
    columns = {head: estimation_of(fit) for head, fit in _labelled(models).items()}
    tested = _test_each(columns, hypotheses, options)
    if not tested:
        raise ArgumentError('There is no hypothesis to test. Pass a dict such as {"Signs": "b_price <= 0"}.')
    for one in tested:
        if not one.chosen(keys):
            raise ArgumentError(
                f"No model has a valid test among {tests!r} of {one.name}. "
                f"Leave tests= out, or choose from {', '.join(one.first.tests)}."
            )
    return make_table(hypothesis_layout(columns, tested, keys, power), style, caption, label, notes)


# Otherwise pytest collects it in users' test suites.
test_table.__test__ = False  # type: ignore[attr-defined]


def weights_table(
    result: Result,
    *,
    labels: Labels | None = None,
    digits: int | None = None,
    caption: UserText | None = None,
    label: str | None = None,
    notes: UserText | Sequence[UserText] = (),
) -> Table:
    """How the p-values of an inequality test are made up, a row for each number of degrees of freedom."""
    if not isinstance(result, Result) or not findings_of(result).null.has_inequalities:
        raise ArgumentError(
            "weights_table needs the result of testing inequalities. Pass what test returned for some."
        )
    return make_table(weights_layout(findings_of(result)), make_style(labels, digits), caption, label, notes)


def _labelled(models: Any) -> dict[Text, Any]:
    """A dict as it is; a list or a single model under the usual (1), (2), ..."""
    if not isinstance(models, Mapping):
        items = models if isinstance(models, list | tuple) else [models]
        models = {f"({number})": model for number, model in enumerate(items, start=1)}
    if not models:
        raise ArgumentError('There is no model to show. Pass a dict such as {"OLS": fit}.')
    heads = {as_text(label): model for label, model in models.items()}
    if len(heads) < len(models):
        raise ArgumentError(f"Two of the labels {list(models)!r} print alike. Give each model its own.")
    return heads


def _keys(tests: object) -> list[str] | None:
    if tests is None:
        return None
    keys: list[Any] = list(tests) if isinstance(tests, list | tuple) else [tests]
    if tests == "all":
        keys = list(STATISTICS)
    if not keys or not all(isinstance(key, str) and key in STATISTICS for key in keys):
        raise ArgumentError(f'tests must be "all" or some of {", ".join(STATISTICS)}, not {tests!r}.')
    # Kuhn-Tucker is the Lagrange multiplier test of inequalities, so either key asks for both.
    score_keys = [LM.key, KT.key]
    return list(dict.fromkeys(one for key in keys for one in (score_keys if key in score_keys else [key])))


def _test_each(columns: Columns, hypotheses: Hypotheses, options: Mapping[str, Any]) -> list[Tested]:
    if isinstance(hypotheses, Mapping):
        pairs = [(as_text(label), hypothesis) for label, hypothesis in hypotheses.items()]
    elif isinstance(hypotheses, str | Hypothesis):
        pairs = [("", hypotheses)]
    elif isinstance(hypotheses, Sequence):
        pairs = [("", hypothesis) for hypothesis in hypotheses]
    else:
        raise ArgumentError(
            f'Give the hypotheses as {{"Signs": "b_price <= 0"}}, not as a {type(hypotheses).__name__}.'
        )
    return [_test_in_columns(columns, label, hypothesis, options) for label, hypothesis in pairs]


def _test_in_columns(
    columns: Columns, label: Text, hypothesis: HypothesisLike, options: Mapping[str, Any]
) -> Tested:
    results: dict[Text, HypothesisFindings] = {}
    failures: dict[Text, HypothesisError] = {}
    for head, estimation in columns.items():
        try:
            bind(hypothesis, estimation.namespace)
        except HypothesisError as error:
            failures[head] = error
            continue
        try:
            results[head] = findings_of(test(Fit(estimation), hypothesis, **options))
        except HyptestError as error:
            error.add_note(f"This arose in the column {plain_text(head)!r}.")
            raise
    if not results:
        raise next(iter(failures.values()))
    return Tested(label, results, tuple(failures))
