"""The public function `summary_table`, and the regressions behind its standard errors and tests."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hyptest._arguments import as_list
from hyptest.api.derived import stack
from hyptest.api.fit import Fit, estimation_of
from hyptest.api.models import ols
from hyptest.api.printable import Table, make_table
from hyptest.api.result import result_record
from hyptest.api.testing import test
from hyptest.covariances.choice import CovarianceChoice
from hyptest.data import Columns, Sample, build_sample
from hyptest.data.checks import root_weights
from hyptest.data.columns import to_series
from hyptest.data.expression import InvalidPython, column_expression, read_factor
from hyptest.data.factors import evaluate_factor, factorize, level_text, refuse_invalid
from hyptest.data.functions import Categories, Scope
from hyptest.data.values import aligned
from hyptest.errors import AbsentTestError, ArgumentError, CovarianceError, DataError, HyptestError
from hyptest.inference.intervals.estimates import Significance, significance_of_function
from hyptest.inference.results import HypothesisResults
from hyptest.inference.verdict import SMALL_SAMPLE
from hyptest.notes import Note, caveat
from hyptest.numerics.arrays import Floats, Integers
from hyptest.render import USUAL_STARS, make_style
from hyptest.reports.tables.layout import Labels, Stars, UserText, checked_note_kinds
from hyptest.reports.tables.summary import HEADINGS, Summarised, Summary, describe

# More groups than this do not fit a page, and more levels than this suggest an identifier or a measurement.
_MOST_GROUPS, _MOST_LEVELS = 12, 100
# A variable is a combination of others if they leave less than this share of its length unexplained.
_DEPENDENT = 1e-6


def summary_table(
    data: object,
    variables: str | Sequence[str],
    *,
    by: object = None,
    weights: object = None,
    cluster: object = None,
    cov: str | None = None,
    stats: str | Sequence[str] | None = None,
    labels: Labels | None = None,
    digits: int | None = None,
    stars: Stars = USUAL_STARS,
    caption: UserText | None = None,
    label: str | None = None,
    notes: UserText | Sequence[UserText] = (),
    auto_notes: bool | Sequence[str] = True,
) -> Table:
    """Tabulate descriptive statistics or, with `by`, the balance of variables across groups.

    A balance table has each group's means and size, each later group's difference from the first, and a
    joint test that no mean differs. Each variable uses all the rows in which it is not missing.

    Parameters
    ----------
    data : DataFrame or dict
        The data, in any form that `ols` takes.
    variables : str or list of str
        Columns, or expressions such as "log(wage)". Text, categories and "C(x)" give each level's share.
    by : str or array, optional
        Each row's group. The groups are sorted, unless the column is a Categorical with its own order.
    weights : str or array, optional
        Positive weights, as in `ols`.
    cluster : str, array or list, optional
        Each row's cluster, as in `ols`.
    cov : str, optional
        The covariance, such as "HC2" or "CR2". The default is "HC1", or "cluster" with `cluster`.
    stats : str or list of str, optional
        The columns, among "mean", "se", "sd", "min", "p25", "median", "p75", "max" and "nobs". With `by`,
        what stands under each mean: "se" (the default), "sd" or both.
    labels : dict, optional
        What to show for a variable or a level, as in `{"age": "Age", "treated[0]": "Control"}`.
    digits : int, optional
        The number of decimals. By default they suit each variable's size.
    stars, caption, label, notes, auto_notes : optional
        As in `coefficient_table`. Only differences get stars.

    Returns
    -------
    Table
        Its `to_frame()` has a row for each variable, or with `by` for each mean, difference and test.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"age": [31, 45, 27, 52, 38, 41], "wage": [9.5, 21.0, 12.25, None, 17.5, 14.0]}
    >>> ht.summary_table(data, ["age", "wage"], stats=["mean", "nobs"]).to_frame()
      variable   mean  nobs
    0      age  39.00     6
    1     wage  14.85     5
    """
    style, columns = make_style(labels, digits, stars), Columns.of(data)
    shown = _checked_stats(stats, by is not None, wants_errors=cluster is not None or cov is not None)
    cov = "HC1" if cov is None and cluster is None else cov
    choice = CovarianceChoice.of(cov, cluster)
    if choice.option.takes_lags:
        raise ArgumentError(
            f'summary_table does not take cov={cov!r}. Use a covariance such as "HC2" or "CR2".'
        )
    sample = build_sample(
        columns,
        numeric={} if weights is None else {"weights": weights},
        groups=choice.groups | ({} if by is None else {"by": by}),
    )
    root_weights(sample, weights)
    name, codes, levels = _groups(by, sample)
    found = dict(_read_variables(columns, variables, sample.rows))
    regressions = _Regressions.of(list(found.values()), codes, sample, choice, cov)
    is_fitted = by is not None or "se" in shown
    lines = [regressions.summarised(number, *key, is_fitted) for number, key in enumerate(found)]
    facts = list(sample.notes)
    if weights is not None:
        named = isinstance(weights, str)
        facts.append(
            Note(f"Observations are weighted{f' by {weights}' * named}.", names=(str(weights),) * named)
        )
    sizes = np.bincount(codes).tolist()
    summary = Summary(lines, sizes, shown, tuple(facts), checked_note_kinds(auto_notes), name, levels)
    if by is not None:
        summary = _with_joint_test(summary, list(found.values()), cov)
    return make_table(summary.layout(), style, caption, label, notes)


def _checked_stats(stats: object, has_groups: bool, wants_errors: bool) -> list[str]:
    """Return the keys of the statistics to show."""
    known = ["se", "sd"] if has_groups else list(HEADINGS)
    if stats is None:
        return ["se"] if has_groups else ["mean", *["se"] * wants_errors, "sd", "min", "max", "nobs"]
    if not (keys := as_list(stats)) or not all(isinstance(key, str) and key in known for key in keys):
        raise ArgumentError(
            f"{'With by=, ' * has_groups}stats= takes some of {', '.join(map(repr, known))}, not {stats!r}."
        )
    return list(dict.fromkeys(keys))


def _groups(by: object, sample: Sample) -> tuple[str | None, Integers, list[str]]:
    """Return the name of the groups' variable, each observation's group, and the groups' names."""
    if by is None:
        return None, np.zeros(sample.nobs, dtype=np.intp), []
    name = by if isinstance(by, str) else str(getattr(by, "name", None) or "")
    values = sample.table.series(by) if isinstance(by, str) else to_series(by, "by")
    if isinstance(by, pd.Series):
        values = aligned(values, sample.table.index, "by")
    codes, levels = factorize(values.iloc[sample.rows], name or "by")
    if not 2 <= len(levels) <= _MOST_GROUPS:
        raise DataError(
            f"A balance table needs from 2 to {_MOST_GROUPS} groups, and by= gives {len(levels):,}. Use a "
            "column that names each row's group, or leave by= out."
        )
    return name, codes, list(map(level_text, levels))


def _read_variables(
    columns: Columns, variables: object, rows: Integers
) -> Iterator[tuple[tuple[str, str | None], Floats]]:
    """Yield each variable's name and level, and its values in these rows. Each level is a dummy."""
    names = as_list(variables)
    if isinstance(variables, Mapping) or not names or not all(isinstance(name, str) for name in names):
        raise ArgumentError(
            'variables takes a list of columns, such as ["age", "log(wage)"]. Give their labels in labels=.'
        )
    for name in names:
        try:
            expression = column_expression(name) if name in columns else read_factor(name, columns, name)
        except InvalidPython:
            raise columns.unknown(name) from None
        factor = evaluate_factor(expression, Scope(columns, None), numeric=False)
        refuse_invalid(factor, np.isin(np.arange(len(columns)), rows), columns)
        if not isinstance(factor.values, Categories):
            for suffix, values in factor.values.items():
                yield (name + suffix, None), values[rows].astype(float)
            continue
        codes, levels = factorize(factor.values.values.iloc[rows], name)
        if len(levels) > _MOST_LEVELS:
            raise DataError(
                f"`{name}` has {len(levels):,} levels, too many to list. Merge them, or leave it out."
            )
        variable = (
            min(expression.variables) if name.startswith("C(") and len(expression.variables) == 1 else name
        )
        variable = name if variable in names else variable
        for code, level in enumerate([*map(level_text, levels)] or [None]):
            yield (variable, level), np.where(codes < 0, np.nan, codes == code)


@dataclass(frozen=True)
class _Regressions:
    """The regressions of each variable on the dummies of the groups, whose coefficients are its means."""

    codes: Integers
    weights: Floats
    data: pd.DataFrame
    """The variables, named y0, y1 and so on, and the dummies, named g0, g1 and so on."""
    options: Mapping[str, Any]
    """The arguments of `ols` that give the weights and the covariance."""

    @classmethod
    def of(
        cls,
        values: Sequence[Floats],
        codes: Integers,
        sample: Sample,
        choice: CovarianceChoice,
        cov: str | None,
    ) -> "_Regressions":
        columns = {f"y{number}": own for number, own in enumerate(values)}
        columns |= {f"g{group}": (codes == group).astype(float) for group in range(codes.max() + 1)}
        ways = zip(choice.groups, choice.cluster_names, strict=True)
        clusters = [pd.Series(sample.groups[role], name=name) for role, name in ways]
        weights = sample.numeric.get("weights")
        options = {"weights": weights, "cov": cov, "cluster": clusters or None}
        return cls(codes, np.ones(len(codes)) if weights is None else weights, pd.DataFrame(columns), options)

    def summarised(self, number: int, variable: str, level: str | None, is_fitted: bool) -> Summarised:
        """Return a variable's statistics in each group, with standard errors and tests if `is_fitted`."""
        values = self.data[f"y{number}"].to_numpy()
        members = (self.codes == group for group in range(self.codes.max() + 1))
        groups = [describe(values[rows], self.weights[rows]) for rows in members]
        line = Summarised(variable, level, groups)
        varying = [group for group, own in enumerate(groups) if own["min"] < own["max"]]
        if not is_fitted or not varying:
            return line
        present = [group for group, own in enumerate(groups) if own["nobs"]]
        try:
            fit = ols(
                f"y{number} ~ 0 + {' + '.join(f'g{group}' for group in present)}", self.data, **self.options
            )
        except HyptestError as error:
            error.add_note(f"This arose in the variable {variable!r}.")
            raise
        means = _estimates(fit, {group: f"g{group}" for group in varying})
        differences = _estimates(fit, {group: f"g{group} - g0" for group in present[1:] if present[0] == 0})
        line = replace(line, fit=estimation_of(fit), means=means, differences=differences)
        return replace(line, equality=_test(fit, _equal_means(line))) if len(groups) > 2 else line


def _estimates(fit: Fit, expressions: Mapping[int, str]) -> dict[int, Significance]:
    """Estimate each expression, leaving out any with no variance, such as the mean of a single cluster."""
    found = {}
    for group, expression in expressions.items():
        with suppress(CovarianceError):
            found[group] = significance_of_function(estimation_of(fit), expression, None)
    return found


def _equal_means(line: Summarised, prefix: str = "") -> list[str]:
    """Return the restrictions that a variable's means are equal.

    Two groups in which it is constant have a difference with no variance, so only the first is compared.
    """
    varying = [group for group, own in enumerate(line.groups) if own["min"] < own["max"]]
    constant = [group for group, own in enumerate(line.groups) if own["min"] == own["max"]]
    first, *others = sorted(varying + constant[:1])
    return [f"{prefix}g{group} = {prefix}g{first}" for group in others]


def _test(fit: Fit, hypothesis: Sequence[str]) -> HypothesisResults | None:
    """Test the restrictions, or return None if there are none or their covariance is singular.

    The small-sample test replaces a doubtful one, even where it is too slow to be the default.
    """
    result = None
    with suppress(CovarianceError, AbsentTestError):
        result = result_record(test(fit, hypothesis)) if hypothesis else None
        if result and result.verdict.doubt:
            result = result_record(test(fit, hypothesis, test=SMALL_SAMPLE))
    return result


def _with_joint_test(summary: Summary, values: Sequence[Floats], cov: str | None) -> Summary:
    """Add the test that all the differences are zero, on a stack of the variables' regressions.

    A variable that is a combination of earlier ones, as the last level of a category is, adds nothing to it.
    """
    fits, basis = {}, np.empty((len(values[0]), 0))
    hypothesis: list[str] = []
    for number, (line, own) in enumerate(zip(summary.lines, values, strict=True)):
        if not (line.fit and _equal_means(line)):
            continue
        centred = np.nan_to_num(own - np.nanmean(own))
        rest = centred - basis @ (basis.T @ centred)
        if (length := np.linalg.norm(rest)) > _DEPENDENT * np.linalg.norm(centred):
            basis = np.column_stack([basis, rest / length])
            fits[f"v{number}"] = Fit(line.fit)
            hypothesis += _equal_means(line, f"v{number}.")
    if not fits:
        return summary
    adjustment = cov if str(cov).upper() in ("CR2", "CR3") else None
    if joint := _test(stack(fits, cov=adjustment), hypothesis):
        return replace(summary, joint=joint)
    reason = caveat("There is no joint test: too few observations or clusters inform so many differences.")
    return replace(summary, notes=(*summary.notes, reason))
