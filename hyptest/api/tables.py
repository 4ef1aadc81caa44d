"""The public functions that make tables: `coefficient_table`, `test_table`, `weights_table` and `compare`."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from inspect import signature
from typing import Any

from hyptest._arguments import checked_seed, checked_switch
from hyptest.api.derived import as_fit
from hyptest.api.fit import Fit, estimation_of
from hyptest.api.printable import Table, make_table
from hyptest.api.result import Result, result_record
from hyptest.api.testing import test
from hyptest.errors import ArgumentError, HypothesisError, HyptestError
from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.gorica import compare_hypotheses
from hyptest.inference.null.null import HypothesisLike
from hyptest.inference.results import HypothesisResults
from hyptest.language import HypothesisObject, bind, bind_expression
from hyptest.render import USUAL_STARS, Text, make_style, plain_text
from hyptest.reports.tables.coefficient_rows import Patterns, all_rows, select_rows
from hyptest.reports.tables.coefficients import ModelColumn, coefficient_layout
from hyptest.reports.tables.columns import Columns
from hyptest.reports.tables.comparison import comparison_layout
from hyptest.reports.tables.estimates import STATISTICS, Transform, function_estimate
from hyptest.reports.tables.hypotheses import hypothesis_layout
from hyptest.reports.tables.hypothesis_rows import KEYS, TestedHypothesis, checked_keys
from hyptest.reports.tables.layout import (
    Labels,
    Stars,
    TableOptions,
    UserText,
    as_text,
    chosen_among,
    labelled,
)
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
    estimates: Mapping[UserText, str] | None = None,
    stats: str | Sequence[str] | None = None,
    rows: Mapping[UserText, Any] | None = None,
    groups: Mapping[UserText, Any] | None = None,
    show_hypotheses: bool = False,
    auto_notes: bool | str | Sequence[str] = True,
    side_by_side: bool | None = None,
    bootstrap: int | None = None,
    scheme: str | None = None,
    seed: int | None = 0,
    test_rows: str | Sequence[str] | None = None,
    power: bool | float = False,
    statistic: str | Sequence[str] = "se",
    transform: Transform | Sequence[Transform | None] | None = None,
    headers: Sequence[UserText] | None = None,
    transpose: bool = False,
) -> Table:
    """Tabulate estimates over their standard errors, with a column for each model.

    Parameters
    ----------
    models : dict, list or Fit
        The columns, as `{label: fit or result}`; a list is numbered. A fit may be another library's. A
        result of `test` shows its restricted estimates, and its test at the foot.
    tests : dict, list or str, optional
        Hypotheses to test on every fit, as `{name: hypothesis}`.
    labels : dict, optional
        What to show for the name of a parameter or variable, as `{name: label}`.
    keep, drop, order : str, pattern or list, optional
        The coefficients to show, to leave out, or to put first: names, variables, patterns with `*` or
        compiled regular expressions.
    digits : int, optional
        The number of decimals. By default three, adapted to the size of each figure.
    stars : sequence, dict or False, default (0.1, 0.05, 0.01)
        The p-values below which each further star is given, or `{symbol: p-value}`, or False for none.
    caption : str or Raw, optional
        The table's title.
    label : str, optional
        The table's key for cross-references, such as "tab:main".
    notes : str, Raw or list, optional
        Your own notes, which follow the automatic ones.
    estimates : dict, optional
        Rows for functions of the parameters, as `{label: expression}`. `keep=[]` shows these alone.
    stats : str or list of str, optional
        The measures to show, such as "nobs", "clusters", "r2", "mean", "rmse", "loglik", "aic", "bic",
        "first_stage", "overid" and "ar_interval".
    rows : dict, optional
        Rows of your own, as `{label: [an entry for each column]}` or `{label: function of the fit}`. An entry
        may be text, a number, an estimate or a test. A row replaces the automatic one of the same name.
    groups : dict, optional
        Headings that span columns, as `{heading: [labels of columns]}`.
    show_hypotheses : bool, default False
        Whether to state each named hypothesis beside its name.
    auto_notes : bool or list of str, default True
        The automatic notes: all, none, or some of "estimator", "errors", "stars", "tests", "sample" and
        "doubts".
    side_by_side : bool, optional
        Whether the equations of a system take a column each. By default they do if they share their terms.
    bootstrap : int, optional
        The number of bootstrap draws, such as 999. The stars and the `tests` then come from them.
    scheme : str, optional
        How the bootstrap draws: "parametric", "residual", "wild", "wild_cluster", "dependent_wild",
        "autoregressive" or "score". The default suits the fit and its covariance.
    seed : int, default 0
        The seed of all simulation.
    test_rows : str or list of str, optional
        The rows of each test, among "statistic", "df", "pvalue" and "support". A single row takes the
        hypothesis' name as its label.
    power : float or bool, default False
        A probability, such as 0.8. Each test gets a row with the deviation that it detects so often.
    statistic : str or list of str, default "se"
        What stands under an estimate: "se", "t", "p", or "ci" for the 95% confidence interval.
    transform : function or list, optional
        A function to apply to the coefficients and `estimates`, such as `np.exp`, or a list with one or None
        for each model. Intervals are transformed, standard errors are by the delta method, and stars still
        test that the coefficient is zero.
    headers : list of str, optional
        A heading for each model, above (1), (2) and so on. They may repeat.
    transpose : bool, default False
        Whether the models are the rows.

    Returns
    -------
    Table
        The table, to print or to save as LaTeX, Word, HTML or Markdown.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {
    ...     "y": [1, 3, 2, 5, 4, 7, 6, 9],
    ...     "x": [1, 2, 3, 4, 5, 6, 7, 8],
    ...     "z": [0, 1, 0, 1, 1, 1, 0, 1],
    ... }
    >>> models = {"Short": ht.ols("y ~ x", data), "Long": ht.ols("y ~ x + z", data)}
    >>> print(ht.coefficient_table(models, drop="Intercept", stats=["nobs"], auto_notes=False))
    ----------------------------------------
    Dependent variable            y
                        --------------------
                          Short       Long
    ----------------------------------------
    x                    1.012***   0.931***
                        (0.165)    (0.138)
    z                               1.359*
                                   (0.653)
    ----------------------------------------
    Observations            8          8
    ----------------------------------------
    """
    style = make_style(labels, digits, stars)
    across = None if side_by_side is None else checked_switch(side_by_side, "side_by_side")
    seed = checked_seed(seed)
    functions = labelled(estimates, "estimates", '{"Long run": "b_x / (1 - b_lag)"}')
    models = _by_heading(models)
    columns = {head: _model_column(item) for head, item in models.items()}
    fits = {
        head: Fit(column.estimation) if column.result else models[head] for head, column in columns.items()
    }
    fits |= {head: None for head, column in columns.items() if not column.is_fitted}
    own = _evaluated(rows, fits)
    options = TableOptions.of(
        stats, own, groups, show_hypotheses, auto_notes, test_rows, power, headers, transpose
    )
    statistics = chosen_among(list(STATISTICS), statistic, "statistic")
    # Bootstrap stars do not follow from the standard errors, so their p-values are shown too.
    options = replace(options, statistics=["se", "p"] if bootstrap and statistic == "se" else statistics)
    needs_interval = "ci" in statistics
    every_row = all_rows(column.estimation.namespace.parameters for column in columns.values())
    is_bare = bool(functions) and isinstance(keep, list | tuple) and not keep
    shown, tested = {} if is_bare else select_rows(every_row, keep, drop, order), []
    for head, column in columns.items():
        with _naming_column(head):
            if resampling := BootstrapOptions.of(column.estimation, bootstrap, scheme, seed):
                columns[head] = column.resampled(shown, resampling, needs_interval)
    for name, expression in functions.items():
        columns |= _columns_with_function(columns, name, expression, needs_interval)
    for head, function in _transforms(transform, columns).items():
        with _naming_column(head):
            columns[head] = columns[head].transformed(shown, function, needs_interval)
    if tests is not None:
        free = {head: column.estimation for head, column in columns.items() if column.result is None}
        if not free:
            raise ArgumentError("tests= needs a column that is a fit. Add one, or leave tests= out.")
        tested = tested_in_columns(free, tests, {"bootstrap": bootstrap, "scheme": scheme, "seed": seed})
    layout = coefficient_layout(columns, shown, list(functions), tested, options, across, style)
    return make_table(layout, style, caption, label, notes)


def test_table(
    models: Any,
    hypotheses: Hypotheses,
    *,
    tests: str | Sequence[str] | None = None,
    power: bool | float = True,
    labels: Labels | None = None,
    digits: int | None = None,
    stars: Stars = USUAL_STARS,
    caption: UserText | None = None,
    label: str | None = None,
    notes: UserText | Sequence[UserText] = (),
    stats: str | Sequence[str] | None = None,
    rows: Mapping[UserText, Any] | None = None,
    groups: Mapping[UserText, Any] | None = None,
    show_hypotheses: bool = False,
    auto_notes: bool | str | Sequence[str] = True,
    test_rows: str | Sequence[str] | None = None,
    headers: Sequence[UserText] | None = None,
    transpose: bool = False,
    **options: Any,
) -> Table:
    """Tabulate the test of each hypothesis on each model.

    Parameters
    ----------
    models : dict, list or Fit
        The columns, as `{label: fit}`; a list is numbered. A fit may be another library's.
    hypotheses : dict, list or str
        The hypotheses, as `{name: hypothesis}`. A cell is blank where one does not match a model's
        parameters.
    tests : str or list of str, optional
        "all", or keys such as "lr" and "wald", or "all_strict", "one_sided", "cox_shi", "small_sample" and
        "anderson_rubin". By default each column shows the test of its verdict.
    power : float or bool, default True
        A probability, such as 0.8. Each test gets a row with the deviation that it detects so often. True
        gives rows for 0.5 and 1 - alpha, and False none.
    labels, digits, stars, caption, label, notes, stats, rows, groups : optional
        As in `coefficient_table`.
    show_hypotheses, auto_notes, test_rows, headers, transpose : optional
        As in `coefficient_table`.
    **options
        Passed to `test`, such as `alpha`, `given` and `bootstrap`.

    Returns
    -------
    Table
        The table, to print or to save as LaTeX, Word, HTML or Markdown.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 2, 5, 4, 7, 6, 9], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> models = {"OLS": ht.ols("y ~ x", data)}
    >>> print(ht.test_table(models, {"Slope": "x = 1.2"}, power=False, auto_notes=False))
    --------------------------------
    Dependent variable        y
                             OLS
    --------------------------------
    Slope
      F statistic           1.298
      p-value               0.298
      Conclusion        Not rejected
    --------------------------------
    Observations              8
    --------------------------------
    """
    style, keys = make_style(labels, digits, stars), checked_keys(tests)
    models = _by_heading(models)
    known = list(signature(test).parameters)[2:]
    if unknown := [name for name in options if name not in known]:
        raise ArgumentError(f"test_table has no option {unknown[0]}=. It passes on {', '.join(known)}.")
    columns = {head: estimation_of(fit) for head, fit in models.items()}
    own = _evaluated(rows, models)
    choices = TableOptions.of(
        stats, own, groups, show_hypotheses, auto_notes, test_rows, power, headers, transpose
    )
    tested = tested_in_columns(columns, hypotheses, options)
    if not tested:
        raise ArgumentError('There is no hypothesis to test. Pass a dict such as {"Signs": "b_price <= 0"}.')
    for one in tested:
        if not one.chosen(keys):
            valid = ", ".join(key for key in KEYS if one.chosen([key]))
            raise ArgumentError(
                f"No model has a valid test among {tests!r} of {one.name}. "
                f"Leave tests= out, or choose from {valid}."
            )
    layout = hypothesis_layout(columns, tested, keys, choices)
    return make_table(layout, style, caption, label, notes)


# Without this, pytest would take the function for a test in any test file that imports it.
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
    """Tabulate how the p-values of a test of inequalities are made up from the chi-bar-square weights.

    Parameters
    ----------
    result : Result
        What `test` returned for a hypothesis with inequalities.
    labels, digits, caption, label, notes : optional
        As in `coefficient_table`.

    Returns
    -------
    Table
        A row for each number of degrees of freedom.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"a": 0.5, "b": -0.1}, [[0.04, 0.0], [0.0, 0.01]])
    >>> ht.weights_table(ht.test(fit, "a >= 0, b >= 0")).to_frame().iloc[:, :3].round(3)
        weight   wald
    df
    0     0.25  0.000
    1     0.50  0.317
    2     0.25  0.607
    """
    if not isinstance(result, Result) or not result_record(result).null.as_written.has_inequalities:
        raise ArgumentError(
            "weights_table needs the result of testing inequalities. Pass what test returned for some."
        )
    return make_table(
        weights_layout(result_record(result)), make_style(labels, digits), caption, label, notes
    )


def compare(
    fit: object,
    hypotheses: Hypotheses,
    *,
    complement: bool = False,
    seed: int | None = 0,
    labels: Labels | None = None,
    digits: int | None = None,
    caption: UserText | None = None,
    label: str | None = None,
    notes: UserText | Sequence[UserText] = (),
    given: HypothesisLike | None = None,
) -> Table:
    """Rank rival hypotheses by the GORICA, an information criterion that allows for inequalities.

    Parameters
    ----------
    fit : Fit or another library's fit
        One of hyptest's, or a fitted result of statsmodels, linearmodels or pyfixest.
    hypotheses : list, dict or str
        The rivals, or `{name: hypothesis}`. The unconstrained hypothesis is added last.
    complement : bool, default False
        Whether to set a single hypothesis against "some restriction fails" instead.
    seed : int, default 0
        The seed of all simulation.
    labels, digits, caption, label, notes : optional
        As in `coefficient_table`.
    given : str, optional
        Equalities that every rival takes as true. It is the same as comparing on `restrict(fit, given)`.

    Returns
    -------
    Table
        Its `to_frame()` has `distance`, `penalty`, `gorica` and `weight`. A weight is relative support
        among the rows, and not the probability that a hypothesis is true.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"a": 1, "b": 2, "c": 4}, [[1, 0, 0], [0, 1, 0], [0, 0, 1]])
    >>> table = ht.compare(fit, {"Rising": "a < b < c", "Flat": "a = b = c"})
    >>> table.to_frame()["weight"].round(3).to_dict()
    {'Rising': 0.652, 'Flat': 0.145, 'Unconstrained': 0.203}
    """
    style, rivals = make_style(labels, digits, None), _named_hypotheses(hypotheses)
    if not rivals:
        raise ArgumentError(
            f'Give the hypotheses as a list or dict, such as ["a < b < c", "a = b = c"], not {hypotheses!r}.'
        )
    complement = checked_switch(complement, "complement")
    if complement and len(rivals) > 1:
        raise ArgumentError(
            f"complement=True takes a single hypothesis, not {len(rivals)}. Leave it out, or join the "
            'restrictions of one hypothesis with commas, as in "a > 0, b > 0".'
        )
    written = [one for _, one in rivals]
    comparison = compare_hypotheses(estimation_of(fit), written, complement, checked_seed(seed), given)
    layout = comparison_layout(comparison, [name for name, _ in rivals])
    return make_table(layout, style, caption, label, notes)


def _by_heading(models: Any) -> dict[Text, Any]:
    """Return the user's models by the heading of their column, numbering a list as (1), (2) and so on."""
    if not isinstance(models, Mapping):
        items = models if isinstance(models, list | tuple) else [models]
        models = {f"({number})": model for number, model in enumerate(items, start=1)}
    if not models:
        raise ArgumentError('There is no model to show. Pass a dict such as {"OLS": fit}.')
    heads = {as_text(label): model for label, model in models.items()}
    if len(heads) < len(models):
        raise ArgumentError(f"Two of the labels {list(models)!r} print alike. Give each model its own.")
    return heads


def _model_column(item: object) -> ModelColumn:
    """Return the column of a fit's estimates, or of the restricted estimates of a result of `test`."""
    if isinstance(item, Result):
        return ModelColumn.of_test(result_record(item))
    return ModelColumn.of_fit(estimation_of(item))


def _transforms(transform: Any, heads: Collection[Text]) -> dict[Text, Transform]:
    """Return the function that `transform=` gives for each column that has one."""
    given = transform if isinstance(transform, list | tuple) else [transform] * len(heads)
    if len(given) != len(heads) or not all(one is None or callable(one) for one in given):
        raise ArgumentError(
            "transform= takes a function such as np.exp, or a list with a function or None for each model, "
            f"not {transform!r}."
        )
    return {head: one for head, one in zip(heads, given, strict=True) if one is not None}


def _evaluated(rows: object, fits: Mapping[Text, object]) -> dict[Text, object]:
    """Return the user's rows with each function replaced by its value for the column's fit.

    The cell is blank where a function names a parameter or measure that the fit lacks, unless all lack it.
    """
    found = labelled(rows, "rows", '{"Controls": ["No", "Yes"]}')
    for label, given in found.items():
        entries = [given] * len(fits) if callable(given) else given
        if not (isinstance(entries, list | tuple) and any(map(callable, entries))):
            continue
        if len(entries) != len(fits):
            raise ArgumentError(f"In rows=, {label!r} has a function, so it needs an entry for each model.")
        cells, failures = [], []
        for (head, fit), entry in zip(fits.items(), entries, strict=True):
            try:
                with _naming_column(head):
                    cells.append(_value_for(entry, fit) if callable(entry) else entry)
            except (HypothesisError, KeyError) as error:
                cells.append(None)
                failures.append(error)
        if failures and (len(failures) == len(fits) or not callable(given)):
            raise failures[0]
        found[label] = cells
    return found


def _value_for(function: Callable[[Any], object], fit: object) -> object:
    """Call a function on a fit. If it needs an attribute that only hyptest's fits have, pass it one."""
    try:
        return None if fit is None else function(fit)
    except AttributeError as error:
        if not hasattr(Fit, error.name or ""):
            raise
    return function(as_fit(fit))


def _columns_with_function(
    columns: Mapping[Text, ModelColumn], label: Text, expression: object, needs_interval: bool
) -> dict[Text, ModelColumn]:
    """Estimate an expression in each column that has its parameters, and return those columns with it added.

    It is an error if no column has them.
    """
    if not isinstance(expression, str):
        raise ArgumentError(f'estimates= takes expressions, such as "b_x + b_z", not {expression!r}.')
    found, failures = {}, []
    for head, column in columns.items():
        try:
            bind_expression(expression, column.estimation.namespace)
        except HypothesisError as error:
            failures.append(error)
            continue
        if column.is_fitted:
            with _naming_column(head):
                estimate = function_estimate(column.estimation, expression, column.resampling, needs_interval)
            found[head] = replace(column, functions={**column.functions, label: estimate})
    if len(failures) == len(columns):
        raise failures[0]
    return found


@contextmanager
def _naming_column(head: Text) -> Iterator[None]:
    """Add the column's heading to any hyptest error that is raised inside the `with` block."""
    try:
        yield
    except HyptestError as error:
        error.add_note(f"This arose in the column {plain_text(head)!r}.")
        raise


def _named_hypotheses(hypotheses: Hypotheses) -> list[tuple[Text, HypothesisLike]] | None:
    """Return each hypothesis with its name, or "". Return None if the argument is of the wrong type."""
    if isinstance(hypotheses, str | HypothesisObject):
        return [("", hypotheses)]
    if isinstance(hypotheses, Mapping):
        return [(as_text(name), hypothesis) for name, hypothesis in hypotheses.items()]
    if isinstance(hypotheses, Sequence):
        return [("", hypothesis) for hypothesis in hypotheses]
    return None


def tested_in_columns(
    columns: Columns, hypotheses: Hypotheses, options: Mapping[str, Any]
) -> list[TestedHypothesis]:
    """Test each hypothesis in each column, passing `options` to `test`."""
    if (pairs := _named_hypotheses(hypotheses)) is None:
        raise ArgumentError(
            f'Give the hypotheses as {{"Signs": "b_price <= 0"}}, not as a {type(hypotheses).__name__}.'
        )
    return [_test_in_columns(columns, label, hypothesis, options) for label, hypothesis in pairs]


def _test_in_columns(
    columns: Columns, label: Text, hypothesis: HypothesisLike, options: Mapping[str, Any]
) -> TestedHypothesis:
    """Test one hypothesis in each column that has its parameters. It is an error if no column has them."""
    results: dict[Text, HypothesisResults] = {}
    failures: dict[Text, HypothesisError] = {}
    for head, estimation in columns.items():
        try:
            bind(hypothesis, estimation.namespace)
        except HypothesisError as error:
            failures[head] = error
            continue
        with _naming_column(head):
            results[head] = result_record(test(Fit(estimation), hypothesis, **options))
    if not results:
        raise next(iter(failures.values()))
    return TestedHypothesis(label, results, tuple(failures))
