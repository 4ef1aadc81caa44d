"""The public function `bounds`, and the class `Bounds` that it returns."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hyptest._arguments import as_list, checked_alpha
from hyptest.api.fit import estimation_of
from hyptest.api.printable import PublicView
from hyptest.errors import ArgumentError
from hyptest.inference.bounds.results import BoundsResults, run_bounds
from hyptest.inference.bounds.union import UnionTest
from hyptest.inference.null.null import HypothesisLike
from hyptest.notes import for_author
from hyptest.render import make_style
from hyptest.reports.figures.bounds import plot_bounds
from hyptest.reports.results.bounds import cell_notes, set_text
from hyptest.reports.tables.layout import Labels, UserCell

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Bounds(PublicView[BoundsResults]):
    """What the data say about a target under assumptions: what `bounds` returns.

    Print it, `save` it, or pass it to `report`. With one confidence set, it can be a cell in `rows=`.
    The examples of its attributes and methods continue the one below.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"b": 1.0}, [[0.04]])
    >>> one = ht.bounds(fit, "b - bias", "bias := unknown(); abs(bias) <= 0.5")
    >>> several = ht.bounds(fit, "b - bias", "bias := unknown(); abs(bias) <= M", over={"M": [0.5, 1]})
    >>> one.estimate
    (0.5, 1.5)
    """

    @property
    def estimate(self) -> tuple[float, float]:
        """The least and greatest values that the assumptions allow if the parameters equal their estimates.

        Both are NaN if the estimates do not satisfy the assumptions.

        Examples
        --------
        >>> one.estimate
        (0.5, 1.5)
        """
        return self._only("estimate").estimated_set.hull

    @property
    def interval(self) -> tuple[float, float]:
        """The least and greatest values that are not rejected, which may be infinite. NaN if all are.

        If the confidence set is in pieces, this spans the gaps, and the printout lists the pieces.

        Examples
        --------
        >>> [round(end, 3) for end in one.interval]
        [0.17, 1.83]
        """
        return self._only("interval").confidence_set.hull

    @property
    def notes(self) -> list[str]:
        """Warnings and remarks about the fit and the assumptions.

        Examples
        --------
        >>> one.notes
        []
        """
        return for_author(self._record.notes)

    def pvalue(self, value: float) -> float:
        """Test that the assumptions hold and that the target has this value.

        Parameters
        ----------
        value : float
            The value of the target.

        Returns
        -------
        float
            The p-value.

        Examples
        --------
        >>> round(one.pvalue(0), 3)
        0.006
        """
        return self._only("pvalue").pvalue(_finite(value, "value"))

    def breakdown(self, value: float = 0) -> float:
        """Find the least value of the constant in `over` at which `value` is no longer rejected.

        The search is not confined to the values in `over`. It starts at 0, unless some of them are negative.

        Parameters
        ----------
        value : float, default 0
            The value of the target.

        Returns
        -------
        float
            The constant, which is infinite if `value` is rejected however large it is.

        Examples
        --------
        >>> round(several.breakdown(), 3)
        0.671
        """
        return self._record.breakdown(_finite(value, "value"))

    def to_frame(self) -> pd.DataFrame:
        """Return the estimated bounds, the confidence interval and the p-value of the assumptions alone.

        Returns
        -------
        DataFrame
            A row for each value in `over`, which is its index.

        Examples
        --------
        >>> several.to_frame().round(3)
             lower  upper  ci_lower  ci_upper  assumptions_pvalue
        M
        0.5    0.5    1.5     0.170     1.830                 1.0
        1.0    0.0    2.0    -0.329     2.329                 1.0
        """
        cases, names = self._record.cases, list(self._record.over)
        rows = [(*t.estimated_set.hull, *t.confidence_set.hull, t.assumptions_pvalue) for t in cases.values()]
        frame = pd.DataFrame(rows, columns=["lower", "upper", "ci_lower", "ci_upper", "assumptions_pvalue"])
        if names:
            index = pd.MultiIndex.from_tuples(list(cases), names=names)
            frame.index = index if len(names) > 1 else index.get_level_values(0)
        return frame

    def plot(self, ax: "Axes | None" = None, *, labels: Labels | None = None) -> "Axes":
        """Plot the intervals against the constant in `over`, beside the usual interval if there is one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        labels : dict, optional
            What to show for the target or the constant, as `{name: label}`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> several.plot().get_xlabel()
        'M'
        """
        return plot_bounds(ax, self._record, make_style(labels))

    def _table_cell(self) -> UserCell:
        found = self._only("A table's cell").confidence_set
        return UserCell(lines=(set_text(found),), caveats=cell_notes(self._record))

    def _only(self, asker: str) -> UnionTest:
        """Return the one test, or raise an error that names what asked for it if there are several."""
        if len(self._record.cases) > 1:
            raise ArgumentError(
                f"{asker} needs a single value of each constant, but over= gave several. Use to_frame(), or "
                "call bounds with one value."
            )
        return self._record.first


def bounds(
    fit: object,
    target: str,
    assuming: HypothesisLike,
    *,
    over: Mapping[str, float | Sequence[float]] | None = None,
    alpha: float = 0.05,
) -> Bounds:
    """Find what the data say about a target if some assumptions hold, which may have unknowns in them.

    The confidence set has the values that the subvector test of Cox and Shi (2023) does not reject. Once the
    target has a value, the assumptions must be linear in the parameters and the unknowns, apart from `abs`,
    `max` and `min`.

    Parameters
    ----------
    fit : Fit or another library's fit
        One of hyptest's, or a fitted result of statsmodels, linearmodels or pyfixest.
    target : str
        The quantity of interest, such as "b - bias". It may use the definitions in `assuming`.
    assuming : str or list of str
        Restrictions, written as in `test`. `bias := unknown()` defines a number that the data do not
        estimate, `unknown(3)` a vector of them, and `unknown(v)` a vector with the labels of v.
    over : dict, optional
        The values of each constant in the assumptions, such as {"M": [0.5, 1, 2]}.
    alpha : float, default 0.05
        One minus the confidence level.

    Returns
    -------
    Bounds
        The estimated bounds and the confidence set at each value of the constants.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"lo": 1, "hi": 5}, [[0.04, 0.01], [0.01, 0.09]])
    >>> between = ht.bounds(fit, "x", "x := unknown(); lo <= x <= hi")
    >>> [round(end, 3) for end in between.interval]
    [0.671, 5.493]
    """
    if not isinstance(target, str):
        raise ArgumentError(f'target must be a string such as "b - bias", not {type(target).__name__}.')
    if not isinstance(over, Mapping | None) or not all(isinstance(name, str) for name in over or ()):
        raise ArgumentError('over= takes a dict of names and values, such as {"M": [0.5, 1, 2]}.')
    constants = {}
    for name, values in (over or {}).items():
        constants[name] = tuple(
            dict.fromkeys(_finite(one, f"Each value of {name}") for one in as_list(values))
        )
        if not constants[name]:
            raise ArgumentError(f"over= gives no values for {name}. Give at least one.")
    return Bounds(run_bounds(estimation_of(fit), target, assuming, constants, checked_alpha(alpha)))


def _finite(value: object, subject: str) -> float:
    """Return a finite number as a float, or raise an error about `subject`."""
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise ArgumentError(f"{subject} must be a finite number, not {value!r}.")
    return float(value)
