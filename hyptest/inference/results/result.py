"""What `test` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError, warn
from hyptest.inference.laws import Law
from hyptest.inference.nulls.null import Null
from hyptest.inference.results.details import details
from hyptest.inference.results.outcome import Outcome
from hyptest.inference.results.outcomes import Outcomes
from hyptest.inference.results.plots import plot_null_law
from hyptest.inference.results.wording import strictness
from hyptest.inference.two_step import TwoStep, joint_tail, two_step
from hyptest.models.estimation import Estimation
from hyptest.models.notes import Notes
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import SingularInformation
from hyptest.numerics.optimiser import multipliers
from hyptest.numerics.optimiser.feasibility import binding_rows
from hyptest.numerics.optimiser.singularity import binding_equalities
from hyptest.numerics.projection import DeficientCovariance
from hyptest.render import Block, Style, Text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Result(Outcomes):
    """Every valid test of a hypothesis, with the estimates under it and its inverse power."""

    one_sided: Outcomes | None
    """Tests of "all the inequalities bind" against "they hold, at least one strictly"."""
    all_strict: Outcome | None
    """The intersection-union test, whose rejection shows that every inequality holds strictly."""
    _null: Null = field(kw_only=True)
    _law: Law = field(kw_only=True)
    """Of the headline test."""
    _given: Null | None = field(kw_only=True)
    _bootstrap: str = field(kw_only=True, default="")
    """The resampling scheme, if any."""
    _caveats: Notes = field(kw_only=True, default=())
    """The notes that cast doubt on the p-values, which a table must repeat."""

    @property
    def aliases(self) -> dict[str, tuple[str, ...]]:
        """The parameters to which each alias or pattern was bound."""
        return {**(self._given.hypothesis.aliases if self._given else {}), **self._null.hypothesis.aliases}

    @property
    def restricted(self) -> pd.Series:
        return self._by_parameter(self._null.restricted.point, "restricted")

    @property
    def restricted_std_errors(self) -> pd.Series:
        """Conditional on the binding restrictions being true equalities."""
        conditional = self._restricted_fit
        if conditional is None:
            return self._by_parameter(np.full(len(self._null.restricted.point), np.nan), "std_error")
        return self._by_parameter(conditional.covariance.std_errors(), "std_error")

    @property
    def binding(self) -> pd.Series:
        """Whether each restriction holds with equality at the restricted estimate."""
        return self._by_restriction(self._binds, "binding")

    @cached_property
    def _binds(self) -> Mask:
        null = self._null
        return binding_rows(null.written, null.restricted.point, null.estimation.metric)

    @cached_property
    def _restricted_fit(self) -> Estimation | None:
        null = self._null
        estimation, point = null.estimation, null.restricted.point
        binding = binding_equalities(null.written, point, estimation.metric)
        if not len(binding):
            return estimation
        try:
            return estimation.maintaining(binding, point)
        except (SingularInformation, DeficientCovariance):
            return None

    @property
    def multipliers(self) -> pd.Series:
        """Wolak's lambda: how fast LR falls as each restriction is relaxed; 0 where it is slack."""
        null = self._null
        values = np.zeros(len(null.written))
        if null.restricted.point is not null.estimation.theta:
            constraints = null.estimation.with_maintained(null.written)
            own = len(constraints) - len(null.written)
            # A redundant row would share the multiplier of the rows that imply it.
            needed = np.isin(np.arange(len(null.written)), [*null.kept, *null.geometry.implied_equalities])
            binds = np.concatenate([np.ones(own, dtype=bool), self._binds & needed])
            values = multipliers(null.estimation.criterion, constraints, null.restricted.point, binds)[own:]
        return self._by_restriction(2 * values, "multiplier")

    @property
    def weights(self) -> Floats | None:
        """Entry k is the probability that k of the inequalities are slack, in `chibar_weights` order.

        Where they cannot all bind, these belong to the set that gives the headline p-value.
        """
        if not self._null.has_inequalities:
            return None
        if self._law.is_bound:
            warn(
                "These are the weights of the upper bound on the null distribution, which the p-values "
                "use because the inequalities can bind in too many combinations."
            )
        return self._weights.copy()

    @property
    def _weights(self) -> Floats:
        return self._law.least_favourable(self.statistic or self.critical_value).values

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The Kodde-Palm bounds on the headline test's critical value."""
        return self[self.headline].bounds

    @property
    def two_step(self) -> TwoStep | None:
        """Wolak's procedure with the headline tests, each at level alpha."""
        if self.one_sided is None:
            return None
        return two_step(self._law, self.alpha, self.reject, self.one_sided.reject)

    def joint_sf(self, inequality: float, one_sided: float, *, test: str | None = None) -> float:
        """The probability that both statistics reach these values when all the inequalities bind."""
        if self.one_sided is None:
            raise ArgumentError(
                "The joint law needs inequalities that can all bind, and this hypothesis has none."
            )
        if not all(isinstance(value, Real) and not np.isnan(value) for value in (inequality, one_sided)):
            raise ArgumentError(f"joint_sf takes two numbers, not {inequality!r} and {one_sided!r}.")
        return joint_tail(self._law_of(test or self.headline), inequality, one_sided)

    def _law_of(self, key: str) -> Law:
        self._require(key)
        return self._law.with_df(self._null.estimation.df if key == "f" else None)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The headline test's null distribution, with the statistic, critical value and bounds."""
        return plot_null_law(ax, self._law, self[self.headline].name, self.statistic, self.alpha)

    def _by_parameter(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, index=self._null.estimation.names, name=name, copy=True)

    def _by_restriction(self, values: Floats | Mask, name: str) -> pd.Series:
        index = [restriction.text for restriction in self._null.hypothesis.restrictions]
        return pd.Series(values, index=index, name=name, copy=True)

    def _reservation(self) -> Text:
        return strictness(self) if self._null.has_inequalities else super()._reservation()

    def _details(self, style: Style) -> Sequence[Block]:
        return details(self, style)
