"""The public function `invariance`, and the class `Invariance` that it returns."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from hyptest._arguments import checked_alpha, checked_count
from hyptest.api.fit import estimation_of
from hyptest.api.printable import PublicView, Table, make_table
from hyptest.errors import ArgumentError
from hyptest.inference.invariance.change import change_of
from hyptest.inference.invariance.study import InvarianceStudy, study_invariance
from hyptest.inference.null.null import HypothesisLike
from hyptest.notes import for_author
from hyptest.render import Style, make_style
from hyptest.render.style import IN_FRAMES
from hyptest.reports.figures.invariance import plot_invariance
from hyptest.reports.results.invariance import (
    CHANGE_HEADS,
    change_grid,
    formulation_texts,
    formulations_grid,
    invariance_frame,
    units_grid,
)
from hyptest.reports.tables.layout import Labels, TableLayout, UserText

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 10_000


class Invariance(PublicView[InvarianceStudy]):
    """The test statistics under equivalent forms of one problem (Dagenais and Dufour 1991).

    `invariance` returns it. In each table, `moved` says whether a statistic changed here, and `invariant`
    whether theory says that it cannot. The examples of its attributes and methods continue the one below.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 2, 5, 4, 7, 6, 9], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> fit = ht.ols("y ~ x", data)
    >>> study = ht.invariance(fit, ["x = 2", "x^3 = 8"])
    >>> study.to_frame().query("moved")["test"].unique().tolist()
    ['wald']
    """

    @property
    def notes(self) -> list[str]:
        """Warnings and remarks about the comparison.

        Examples
        --------
        >>> study.notes
        []
        """
        return for_author(self._record.notes)

    @property
    def units(self) -> pd.DataFrame | None:
        """The statistics after rescaling the data, or None without `rescale`.

        There is a row for each statistic and a column for each factor, then `moved` and `invariant`.

        Examples
        --------
        >>> ht.invariance(fit, "x = 0", rescale="x", by=[1, 10]).units.loc["lr"].round(2)
                       1.0   10.0  moved  invariant
        information
                     15.86  15.86  False       True
        """
        units = self._record.units
        return invariance_frame(list(units), list(units.values())) if units else None

    @property
    def formulations(self) -> pd.DataFrame | None:
        """The statistics under each way of writing the null, or None with a single hypothesis.

        There is a row for each statistic and a column for each hypothesis, then `moved` and `invariant`.

        Examples
        --------
        >>> study.formulations.loc["wald"].round(2)
                     x == 2  x^3 == 8  moved  invariant
        information
        hessian       47.76    251.39   True      False
        opg           32.35    170.31   True      False
        expected      47.76    251.39   True      False
        """
        study = self._record
        if not study.formulations:
            return None
        return invariance_frame(
            formulation_texts(study, IN_FRAMES), [column for _, column in study.formulations]
        )

    @property
    def changes(self) -> pd.DataFrame | None:
        """The statistics before and after `reparameterise` or `transform`, or None without either.

        There is a row for each statistic, and the last two columns are `moved` and `invariant`.

        Examples
        --------
        >>> logs = ht.invariance(fit, "x = 2", reparameterise={"c": "log(x)"}, restated="c = log(2)")
        >>> logs.changes.loc["wald"].round(2)
                     Before  After  moved  invariant
        information
        hessian       47.76  23.25   True      False
        opg           32.35  15.75   True      False
        expected      47.76  23.25   True      False
        """
        changed = self._record.changed
        return invariance_frame(CHANGE_HEADS, [changed.before, changed.after]) if changed else None

    def _frames(self) -> dict[str, pd.DataFrame | None]:
        """Return the three tables under the names that `table` takes. One that was not asked for is None."""
        return {"units": self.units, "formulations": self.formulations, "changes": self.changes}

    def to_frame(self) -> pd.DataFrame:
        """Return all the tables as one DataFrame.

        Returns
        -------
        DataFrame
            A row per statistic and case.

        Examples
        --------
        >>> study.to_frame().columns.tolist()
        ['change', 'test', 'information', 'case', 'statistic', 'moved', 'invariant']
        """
        rows = [
            (change, test, information, case, value, *row.iloc[-2:])
            for change, frame in self._frames().items()
            if frame is not None
            for (test, information), row in frame.iterrows()
            for case, value in row.iloc[:-2].items()
        ]
        return pd.DataFrame(
            rows, columns=["change", "test", "information", "case", "statistic", "moved", "invariant"]
        )

    def table(
        self,
        change: str,
        *,
        labels: Labels | None = None,
        digits: int | None = None,
        caption: UserText | None = None,
        label: str | None = None,
        notes: UserText | Sequence[UserText] = (),
    ) -> Table:
        """Return one of the tables alone, for a paper.

        Parameters
        ----------
        change : {"units", "formulations", "changes"}
            Which table.
        labels, digits, caption, label, notes : optional
            As in `coefficient_table`.

        Returns
        -------
        Table
            A row per statistic.

        Examples
        --------
        >>> study.table("formulations").to_frame().columns.tolist()
        ['x == 2', 'x^3 == 8', 'moved', 'invariant']
        """
        frame = self._frames().get(change)
        if frame is None:
            raise ArgumentError(
                'change must be "units", which needs rescale=, "formulations", which needs two hypotheses, '
                'or "changes", which needs reparameterise= or transform=.'
            )
        build = {"units": units_grid, "formulations": formulations_grid, "changes": change_grid}[change]
        layout = TableLayout(frame, partial(build, self._record), (self._record,))
        return make_table(layout, make_style(labels, digits), caption, label, notes)

    def plot(
        self, ax: "Axes | None" = None, *, tests: Sequence[str] | None = None, points: int = 25
    ) -> "Axes":
        """Plot the statistics against the factor of `rescale`, or else case by case.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        tests : list of str, optional
            The keys of the tests to show. By default LR, and one form of each test that moved.
        points : int, default 25
            The number of factors along the axis. Each takes a new fit.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> study.plot(tests=["lr", "wald"]).get_ylabel()
        'Statistic'
        """
        points = checked_count(
            points, "points", 2, _MOST_POINTS, "Each is a refit, and 100 give a smooth curve."
        )
        return plot_invariance(ax, self._record, Style(), tests, points)


def invariance(
    fit: object,
    hypotheses: HypothesisLike | Sequence[HypothesisLike],
    *,
    rescale: str | Sequence[str] | None = None,
    by: Sequence[float] = (1, 3, 10),
    hold: Iterable[str] | None = None,
    alpha: float = 0.05,
    reparameterise: Mapping[str, str] | None = None,
    transform: Mapping[str, str] | None = None,
    restated: HypothesisLike | None = None,
) -> Invariance:
    """Show which statistics depend on how a hypothesis is written, on units, or on the parameterisation.

    Parameters
    ----------
    fit : Fit or another library's fit
        One of hyptest's, or a fitted result of statsmodels, linearmodels or pyfixest. `rescale` and
        `transform` need one of hyptest's own models.
    hypotheses : str or list
        The null, or equivalent ways of writing it, such as `["b = 1", "b^3 = 1"]`.
    rescale : str or list of str, optional
        Columns to multiply by each factor, before fitting again and testing the first hypothesis.
    by : sequence of float, default (1, 3, 10)
        The factors.
    hold : list of str, optional
        For C(alpha), as in `test`.
    alpha : float, default 0.05
        The significance level.
    reparameterise : dict, optional
        New parameters as functions of the fit's, such as `{"log_b": "log(b)"}`.
    transform : dict, optional
        Columns to replace before fitting again, in the formula language, such as `{"x": "1.8 * x + 32"}`.
    restated : str, list of str or Hypothesis, optional
        The first hypothesis as it reads after those two, such as "log_b = 0".

    Returns
    -------
    Invariance
        Every statistic in every case, and whether it moved.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 2, 5, 4, 7, 6, 9], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> study = ht.invariance(ht.ols("y ~ x", data), ["x = 2", "x^3 = 8"])
    >>> study.formulations.loc[["lr", "wald"]].round(2)
                      x == 2  x^3 == 8  moved  invariant
    test information
    lr                 15.53     15.53  False       True
    wald hessian       47.76    251.39   True      False
         opg           32.35    170.31   True      False
         expected      47.76    251.39   True      False
    """
    alpha, change = checked_alpha(alpha), change_of(reparameterise, transform, restated)
    return Invariance(study_invariance(estimation_of(fit), hypotheses, rescale, by, hold, alpha, change))
