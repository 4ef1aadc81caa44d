"""The public class `Result`, which `test` returns."""

from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hyptest.api.outcomes import (
    Outcome,
    Outcomes,
    StrictOutcome,
    inverse_power_of,
    outcome_of,
    strict_outcome,
)
from hyptest.api.power import InversePower
from hyptest.api.printable import record_of
from hyptest.api.restrictions import Restrictions
from hyptest.errors import ArgumentError, warn
from hyptest.inference.results import HypothesisResults
from hyptest.inference.two_step import TwoStep, joint_tail
from hyptest.numerics.arrays import Floats, Mask
from hyptest.reports.doubts import brief_doubt
from hyptest.reports.figures.axes import note_below
from hyptest.reports.figures.null_distribution import plot_null_distribution
from hyptest.reports.results.hypotheses import all_strict_meaning

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(Outcomes):
    """Every valid test of a hypothesis, with the restricted estimates and the inverse power.

    `test` returns it. It has everything that `Outcomes` has, such as `pvalue` and `reject`. Its keys are
    whichever of "f", "lr", "lm" (for inequalities "kt"), "wald", "distance" and "c_alpha" apply. The examples
    of its attributes and methods continue the one below.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"a": 0.5, "b": -0.1}, [[0.04, 0.0], [0.0, 0.01]])
    >>> result = ht.test(fit, "a >= 0, b >= 0")
    >>> round(result.pvalue, 3), result.reject
    (0.31, False)
    """

    _record: HypothesisResults

    @property
    def restrictions(self) -> Restrictions:
        """The restrictions as written, with their matrix, values and derivatives.

        Examples
        --------
        >>> result.restrictions.relations.tolist()
        ['>=', '>=']
        """
        null = self._record.null.as_written
        return Restrictions(null.hypothesis, null.estimation.namespace, null.estimation.theta)

    @property
    def one_sided(self) -> Outcomes | None:
        """Tests of "all the inequalities bind" against "they hold, at least one strictly".

        They take the inequalities as true, so alone they are no evidence for them. None unless there are
        inequalities that can all bind.

        Examples
        --------
        >>> round(result.one_sided.pvalue, 3)
        0.017
        """
        return Outcomes(self._record.one_sided) if self._record.one_sided else None

    @property
    def all_strict(self) -> StrictOutcome | None:
        """The intersection-union test, whose rejection shows that every inequality holds strictly.

        None without inequalities, or where it cannot be computed.

        Examples
        --------
        >>> round(result.all_strict.pvalue, 3)
        0.841
        """
        strict = self._record.all_strict
        if strict is None:
            return None
        return strict_outcome(strict, all_strict_meaning(self._record), self._record.small_sample_tests)

    @property
    def power(self) -> InversePower:
        """The deviations from the hypothesis that the reported test detects with a given probability.

        Examples
        --------
        >>> result.power.at(0.95).round(3).to_dict()
        {'a >= 0': -0.74, 'b >= 0': -0.37}
        """
        return inverse_power_of(self._record)

    @property
    def anderson_rubin(self) -> Outcomes | None:
        """The Anderson-Rubin test, which is valid however weak the instruments.

        With weak instruments it is the `verdict`, while `pvalue` and `reject` stay those of the usual test.
        None unless the hypothesis has a linear form in one instrumented equation, and restricts an
        endogenous regressor.

        Examples
        --------
        >>> data = {"y": [1, 3, 2, 5, 4, 7], "w": [1, 2, 3, 4, 5, 6], "z": [1, 1, 2, 2, 4, 3]}
        >>> round(ht.test(ht.iv("y ~ [w ~ z]", data), "w = 0").anderson_rubin.pvalue, 3)
        0.227
        """
        return Outcomes(self._record.anderson_rubin) if self._record.anderson_rubin else None

    @property
    def cox_shi(self) -> Outcome | None:
        """Cox and Shi's (2023) test of inequalities, which keeps its power when some are far from binding.

        `test="cox_shi"` makes it the verdict. It has no bootstrap. It is None without
        inequalities, with `nsd` or `psd`, or where it cannot be computed.

        Examples
        --------
        >>> round(result.cox_shi.pvalue, 3)
        0.16
        """
        return outcome_of(self._record.cox_shi) if self._record.cox_shi else None

    @property
    def each(self) -> pd.DataFrame | None:
        """A row per restriction, tested alone: an equality on both sides, an inequality for a violation.

        None with `nsd` or `psd`. The columns are:

        - `deviation`, `std_error`: the left side minus the right side, at the unrestricted estimate.
        - `pvalue`: with no allowance for the other restrictions.
        - `adjusted`: by step-down max-t, which with a bootstrap is Romano and Wolf's procedure.
        - `lower`, `upper`: intervals that cover all the deviations together with probability 1 - alpha.
        - `bonferroni`: `pvalue` times the number of restrictions, at most 1.

        Examples
        --------
        >>> result.each[["deviation", "pvalue", "bonferroni"]].round(3)
                     deviation  pvalue  bonferroni
        restriction
        a >= 0             0.5   0.994       1.000
        b >= 0            -0.1   0.159       0.317
        """
        if self._record.each is None:
            return None
        index = pd.Index(self._restriction_texts, name="restriction")
        return pd.DataFrame(self._record.each.columns, index=index, copy=True)

    @property
    def aliases(self) -> dict[str, tuple[str, ...]]:
        """The names of the parameters that each alias or pattern in the hypothesis stands for.

        Examples
        --------
        >>> ht.test(ht.estimates({"log(price)": -0.2}, [[0.01]]), "b_price <= 0").aliases
        {'b_price': ('log(price)',)}
        """
        return self._record.aliases

    @property
    def restricted(self) -> pd.Series:
        """The estimates under the hypothesis.

        Examples
        --------
        >>> result.restricted.round(3).to_dict()
        {'a': 0.5, 'b': 0.0}
        """
        return self._by_parameter(self._record.null.as_written.restricted.point, "restricted")

    @property
    def restricted_std_errors(self) -> pd.Series:
        """The standard errors of `restricted`, if the binding restrictions are true equalities.

        They ignore that the data chose which inequalities bind, so do not build tests on them.

        Examples
        --------
        >>> result.restricted_std_errors.round(3).to_dict()
        {'a': 0.2, 'b': 0.0}
        """
        return self._by_parameter(self._record.null.as_written.restricted_std_errors, "std_error")

    @property
    def binding(self) -> pd.Series:
        """Whether each restriction holds with equality at the restricted estimate.

        Examples
        --------
        >>> result.binding.to_dict()
        {'a >= 0': False, 'b >= 0': True}
        """
        return self._by_restriction(self._record.null.as_written.binds, "binding")

    @property
    def multipliers(self) -> pd.Series:
        """The Lagrange multipliers (Wolak's lambda): how fast LR falls as each restriction is relaxed.

        That of an inequality that does not bind is 0. That of an equality can have either sign.

        Examples
        --------
        >>> result.multipliers.round(3).to_dict()
        {'a >= 0': 0.0, 'b >= 0': 20.0}
        """
        return self._by_restriction(self._record.null.as_written.multipliers, "multiplier")

    @property
    def weights(self) -> Floats | None:
        """The chi-bar-square weights, in the order of `chibar_weights`. None without inequalities.

        Entry k is the probability that k inequalities are slack at the restricted estimate when all bind in
        truth. Where they cannot all bind, the weights belong to the set that gives the reported p-value.

        Examples
        --------
        >>> result.weights.round(3).tolist()
        [0.25, 0.5, 0.25]
        """
        if not self._record.null.has_inequalities:
            return None
        if self._record.distribution.is_bound:
            warn(
                "These are the weights of the upper bound on the null distribution, which the p-values use "
                "because too many sets of the inequalities can hold as equalities."
            )
        return self._record.weights.copy()

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The Kodde-Palm bounds on the reported test's critical value. None without inequalities.

        Examples
        --------
        >>> [round(bound, 3) for bound in result.bounds]
        [2.706, 5.138]
        """
        return self._record.reported.bounds

    @property
    def two_step(self) -> TwoStep | None:
        """Wolak's two-step procedure: the reported test and then the one-sided test, each at level alpha.

        It is None if `one_sided` is.

        Examples
        --------
        >>> result.two_step.conclusion
        'strict'
        """
        return self._record.two_step

    def joint_sf(self, inequality: float, one_sided: float, *, test: str | None = None) -> float:
        """Return the probability that both statistics reach these values when all the inequalities bind.

        Parameters
        ----------
        inequality : float
            A value of the statistic that tests the inequalities.
        one_sided : float
            A value of the one-sided statistic.
        test : str, optional
            The key of the test, such as "wald". By default, the reported test.

        Returns
        -------
        float
            The joint upper tail probability (Wolak 1989, theorem 2).

        Examples
        --------
        >>> round(result.joint_sf(2.0, 3.0), 4)
        0.0065
        """
        if self.one_sided is None:
            raise ArgumentError(
                "The joint distribution needs inequalities that can all hold as equalities, and this "
                "hypothesis has none."
            )
        if not all(isinstance(value, Real) and not np.isnan(value) for value in (inequality, one_sided)):
            raise ArgumentError(f"joint_sf takes two numbers, not {inequality!r} and {one_sided!r}.")
        record = self._record.paired or self._record
        return joint_tail(record.distribution_of(test or record.reported_key), inequality, one_sided)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the reported test's null distribution, with the statistic, the critical value and its bounds.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> result.plot().get_xlabel()
        'Wald statistic'
        """
        drawn = plot_null_distribution(ax, self._record.reported)
        note_below(drawn, brief_doubt("The test", self._record.doubt), is_new=ax is None)
        return drawn

    def _by_parameter(self, values: Floats, name: str) -> pd.Series:
        """Return a copy of the values as a Series, indexed by the names of the parameters."""
        return pd.Series(values, index=self._record.null.estimation.names, name=name, copy=True)

    def _by_restriction(self, values: Floats | Mask, name: str) -> pd.Series:
        """Return a copy of the values as a Series, indexed by the text of the restrictions."""
        return pd.Series(values, index=self._restriction_texts, name=name, copy=True)

    @property
    def _restriction_texts(self) -> list[str]:
        """The text of each of the user's restrictions, after vectors and patterns are expanded."""
        return [restriction.text for restriction in self._record.null.as_written.hypothesis.restrictions]


def result_record(result: Result) -> HypothesisResults:
    """Return the internal record of what `test` returned."""
    results = record_of(result)
    assert isinstance(results, HypothesisResults)
    return results
