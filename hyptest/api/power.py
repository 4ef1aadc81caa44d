"""The public classes `InversePower`, for the power of one test, and `Adequacy`, which `rules_out` returns."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from hyptest.api.printable import PublicView, Table, make_table
from hyptest.inference.power.inverse import (
    Direction,
    Directions,
    PowerAssessment,
    PowerFunction,
    Transform,
    assess,
)
from hyptest.notes import for_author
from hyptest.render import make_style
from hyptest.reports.figures.power import plot_contours, plot_curve
from hyptest.reports.results.power import direction_frame, direction_grid
from hyptest.reports.tables.layout import Labels, TableLayout, UserText

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class InversePower(PublicView[PowerFunction]):
    """The deviations from the null that a test detects with a given probability (Andrews 1989).

    A deviation is a restriction's left side minus its right side. Get this object from a result's `power`, or
    from `inverse_power`. The examples of its methods continue the one below.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"a": 0.5, "b": -0.1}, [[0.04, 0.0], [0.0, 0.01]])
    >>> power = ht.test(fit, "a = 0.4, b = 0").power
    >>> power.at(0.5).round(3).to_dict()
    {'a == 0.4': 0.445, 'b == 0': 0.223}
    """

    def at(self, p: float, direction: Direction = None, *, transform: Transform | None = None) -> pd.Series:
        """Find the deviation that the test detects with probability p.

        With no direction, each entry is for one restriction alone: it is the deviation that is detected with
        at least that probability, whatever the deviations from the other restrictions.

        Parameters
        ----------
        p : float
            The probability of rejecting, at least the significance level and below 1.
        direction : list, dict or str, optional
            A number for each restriction, of which only the ratios and signs matter; "lowest" or "highest"
            for where the power is least or greatest; or "estimated" for towards the estimate.
        transform : callable, optional
            Puts each deviation in other units, as `numpy.expm1` does.

        Returns
        -------
        Series
            A deviation per restriction.

        Examples
        --------
        >>> power.at(0.95).round(3).to_dict()
        {'a == 0.4': 0.786, 'b == 0': 0.393}
        >>> power.at(0.95, [1, 1]).round(3).to_dict()
        {'a == 0.4': 0.351, 'b == 0': 0.351}
        """
        return self._record.at(p, direction, transform)

    def inner(self, p: float, direction: Direction = None) -> pd.Series:
        """Find the deviation below which the power is always less than p (Andrews 1989, equation 2.1).

        It equals `outer` where the power keeps growing with the deviation.

        Parameters
        ----------
        p, direction
            As in `at`.

        Returns
        -------
        Series
            A deviation per restriction.

        Examples
        --------
        >>> power.inner(0.5).round(3).to_dict()
        {'a == 0.4': 0.445, 'b == 0': 0.223}
        """
        return self._record.deviations(p, direction, lambda size: size.inner)

    def outer(self, p: float, direction: Direction = None) -> pd.Series:
        """Find the deviation beyond which the power is always at least p (Andrews 1989, equation 2.2).

        Parameters
        ----------
        p, direction
            As in `at`.

        Returns
        -------
        Series
            A deviation per restriction, which is infinite if the power never stays that high.

        Examples
        --------
        >>> power.outer(0.95).round(3).to_dict()
        {'a == 0.4': 0.786, 'b == 0': 0.393}
        """
        return self._record.deviations(p, direction, lambda size: size.outer)

    def std_error(self, p: float, direction: Direction = None) -> pd.Series:
        """Return the standard error of `at` that is due to simulation.

        Parameters
        ----------
        p, direction
            As in `at`.

        Returns
        -------
        Series
            A standard error per restriction, which is 0 for a closed form.

        Examples
        --------
        >>> power.std_error(0.95).to_dict()
        {'a == 0.4': 0.0, 'b == 0': 0.0}
        """
        return self._record.changes(p, direction, lambda size: size.error).abs().rename("std_error")

    def is_monotone(self, direction: Direction = None) -> bool:
        """Return whether the power keeps growing with the deviation.

        Parameters
        ----------
        direction : list, dict or str, optional
            As in `at`.

        Returns
        -------
        bool
            False if the power is found to fall, as that of a Wald test can under `method="simulated"`.

        Examples
        --------
        >>> power.is_monotone()
        True
        """
        return self._record.is_monotone(direction)

    def power(self, deviation: Any) -> float:
        """Find the probability of rejecting at a deviation. Calling the object itself does the same.

        Parameters
        ----------
        deviation : float, list or dict
            A number for each restriction. Restrictions that a dict leaves out hold with equality, unless
            the others determine them.

        Returns
        -------
        float
            The power.

        Examples
        --------
        >>> round(power.power({"b": 0.3}), 3)
        0.771
        """
        return self._record.power(deviation)

    __call__ = power

    def rules_out(self, smallest: Any) -> "Adequacy":
        """Find whether the test rules out the smallest deviation that matters, and what sample size would.

        It uses the power at the alternative itself, for a deviation of each sign. In a nonlinear model that
        can differ from `at`, which uses the same covariance for every deviation.

        Parameters
        ----------
        smallest : float, list or dict
            One size for all the restrictions, a size for each, or a dict with some of them.

        Returns
        -------
        Adequacy
            The answer, with the power and the sample size needed.

        Examples
        --------
        >>> power.rules_out({"b": 0.5}).ruled_out
        True
        """
        return Adequacy(assess(self._record, smallest))

    def table(
        self,
        directions: Directions = None,
        *,
        p: Sequence[float] | None = None,
        transform: Transform | None = None,
        labels: Labels | None = None,
        digits: int | None = None,
        caption: UserText | None = None,
        label: str | None = None,
        notes: UserText | Sequence[UserText] = (),
    ) -> Table:
        """Tabulate deviations by direction, with their lengths and sums, as in table VII of Andrews (1989).

        Parameters
        ----------
        directions : list or dict, optional
            Directions as in `at`, or `{name: direction}`. By default "lowest", "highest" and, where there
            is one, "estimated".
        p : list of float, optional
            The probabilities of rejecting. By default 0.5 and 1 - alpha.
        transform : callable, optional
            Puts each deviation in other units, as `numpy.expm1` does.
        labels, digits, caption, label, notes : optional
            As in `coefficient_table`.

        Returns
        -------
        Table
            A row per direction and probability.

        Examples
        --------
        >>> power.table({"Both": [1, 1]}).to_frame().round(3)
                        a == 0.4  b == 0  length    sum
        direction p
        Both      0.50     0.199   0.199   0.282  0.398
                  0.95     0.351   0.351   0.497  0.703
        """
        function = self._record
        frame = direction_frame(function, directions, p, transform)
        layout = TableLayout(frame, partial(direction_grid, function, frame), (function,))
        return make_table(layout, make_style(labels, digits), caption, label, notes)

    def plot(
        self, ax: "Axes | None" = None, direction: Direction = None, *, labels: Labels | None = None
    ) -> "Axes":
        """Plot the power curve, with the regions of low and high power shaded and the estimate marked.

        With no direction, it shows the worst case for the restriction that is nearest to rejection.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        direction : list, dict or str, optional
            As in `at`.
        labels : dict, optional
            What to show for the name of a parameter or variable, as `{name: label}`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> power.plot().get_ylabel()
        'Probability of rejecting'
        """
        return plot_curve(ax, self._record, direction, make_style(labels))

    def plot_ellipses(
        self,
        ax: "Axes | None" = None,
        directions: Directions = None,
        *,
        labels: Labels | None = None,
    ) -> "Axes":
        """Plot the contours of low and high power for two restrictions, with the directions.

        It does not work with `method="simulated"`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        directions : list or dict, optional
            As in `table`.
        labels : dict, optional
            What to show for the name of a parameter or variable, as `{name: label}`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> power.plot_ellipses().get_xlabel().startswith("Deviation from a")
        True
        """
        return plot_contours(ax, self._record, directions, make_style(labels))

    @property
    def notes(self) -> list[str]:
        """Warnings and remarks about the method, and about the simulations run so far.

        Examples
        --------
        >>> power.notes
        []
        """
        return for_author(self._record.notes)


class Adequacy(PublicView[PowerAssessment]):
    """The answer of `rules_out`: whether a test rules out the smallest deviations that matter.

    In an `if` statement it counts as `ruled_out`. The examples of its attributes and methods continue the one
    below.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"b": 0.1}, [[0.04]], nobs=100)
    >>> adequacy = ht.test(fit, "b = 0").power.rules_out(0.5)
    >>> bool(adequacy)
    False
    """

    def __bool__(self) -> bool:
        return self.ruled_out

    @property
    def ruled_out(self) -> bool:
        """Whether the test did not reject, and has power of at least 1 - alpha against these deviations.

        Examples
        --------
        >>> adequacy.ruled_out
        False
        """
        return self._record.ruled_out

    @property
    def power(self) -> float:
        """The lowest power over the restrictions asked about and both signs. NaN if no such deviation exists.

        Examples
        --------
        >>> round(adequacy.power, 3)
        0.705
        """
        return self._record.least_power

    @property
    def nobs_needed(self) -> int | None:
        """The number of observations needed for power 1 - alpha, with more data of the same kind.

        It is None if the present number is unknown, or if no number is enough. For a clustered fit, the new
        observations must come as more clusters of the same size.

        Examples
        --------
        >>> adequacy.nobs_needed
        208
        """
        return self._record.hardest.nobs

    @property
    def sample_ratio(self) -> float:
        """The sample size needed for power 1 - alpha, divided by the present sample size.

        Examples
        --------
        >>> round(adequacy.sample_ratio, 2)
        2.08
        """
        return self._record.hardest.ratio

    def to_frame(self) -> pd.DataFrame:
        """Return the power and the sample size needed for each restriction that was asked about.

        Returns
        -------
        DataFrame
            A row per restriction. A clustered fit also has the column `clusters_needed`.

        Examples
        --------
        >>> adequacy.to_frame().round(2)
                size  power  ruled_out  nobs_needed  sample_ratio
        b == 0   0.5   0.71      False          208          2.08
        """
        function, cases = self._record.function, self._record.cases
        rows = [
            (case.size, case.power, case.is_detected and not function.context.rejected, case.nobs, case.ratio)
            for case in cases
        ]
        index = [function.space.names[case.row] for case in cases]
        frame = pd.DataFrame(
            rows, index=index, columns=["size", "power", "ruled_out", "nobs_needed", "sample_ratio"]
        )
        if function.context.clusters:
            frame["clusters_needed"] = [case.clusters for case in cases]
        return frame
