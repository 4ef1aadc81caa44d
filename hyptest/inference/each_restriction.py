"""Each restriction tested alone, with p-values and intervals that allow for there being several."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyptest.errors import ConvergenceError, warn
from hyptest.inference.bootstrap.experiment import Experiment, run_experiments
from hyptest.inference.bootstrap.pvalues import MANY_FAILURES, BootstrapOptions
from hyptest.inference.constraints import signs_of
from hyptest.inference.distributions.bootstrap import rejections_allowed
from hyptest.inference.distributions.max_t import MaxT, ResampledMaxT, StudentMaxT
from hyptest.inference.distributions.tails import NormalExperiment, RangeTail, is_material
from hyptest.inference.inversion import Excess, Interval, invert_test, walk_outwards
from hyptest.inference.nearest import Borders, as_inequalities, borders_of
from hyptest.inference.null.null import Null
from hyptest.inference.plan import Plan
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.tails import t_upper_quantile, t_upper_tail

# A standard error below this share of the terms that it sums is rounding error.
_CANCELLED = 1e-14
# The search for an end of an interval tries these multiples of the delta method's margin. Beyond, it is
# taken to be infinite.
_MULTIPLES = tuple(4.0**power for power in range(10))
# The tolerance for an end, as a share of that margin.
_END_TOLERANCE = 1e-6
# The smallest tail probability that is converted. Its t quantile is still finite.
_SMALLEST_TAIL = 1e-100


def deviations_and_errors(null: Null) -> tuple[Floats, Floats]:
    """Return each restriction's left side minus its right side at the estimate, and its standard error."""
    estimation = null.estimation
    with np.errstate(all="ignore"):
        deviations = signs_of(null.hypothesis.restrictions) * null.constraints.values(estimation.theta)
        jacobian = null.constraints.jacobian(estimation.theta)
        std_errors = estimation.covariance.of(jacobian).std_errors()
        # Restrictions in given= can fix a deviation, which leaves only rounding error.
        std_errors[std_errors < _CANCELLED * np.abs(jacobian) @ estimation.covariance.std_errors()] = 0.0
    return deviations, std_errors


@dataclass(frozen=True, eq=False)
class EachRestriction:
    """Step-down max-t tests of a hypothesis' restrictions, and simultaneous confidence intervals.

    The t ratio of a nonlinear restriction is the distance, in standard errors, from the estimate to the
    nearest point where it holds with equality. That does not depend on how the restriction is written.
    """

    null: Null
    reported_df: float | None
    """The denominator degrees of freedom of the reported joint test, or None if it has none."""
    alpha: float
    seed: int
    resampling: BootstrapOptions | None

    @cached_property
    def _borders(self) -> Borders:
        """The distance and direction from the estimate to where each restriction holds with equality."""
        return borders_of(self.null.estimation, self.null.constraints, self.null.estimation.theta)

    @cached_property
    def _tested(self) -> list[int]:
        """The positions of the restrictions that can be tested.

        That leaves out those that `given=` fixes, and those for which no point of equality was found.
        """
        is_fixed = deviations_and_errors(self.null)[1] == 0
        is_fixed[list(self.null.constraints.curves)] = False
        has_border = np.isfinite(self._borders.margins) & self._borders.normals.any(axis=1)
        return [int(row) for row in np.flatnonzero(has_border & ~is_fixed)]

    @cached_property
    def _own_dfs(self) -> list[float | None]:
        """The degrees of freedom of each restriction's t ratio, which differ under CR2."""
        estimation, constraints = self.null.estimation, self.null.constraints
        if self.resampling or not estimation.has_effective_df:
            return [self.reported_df] * len(constraints)
        return estimation.df_of_each(constraints.jacobian(estimation.theta))

    @cached_property
    def df(self) -> float | None:
        """The degrees of freedom of the joint distribution, to which every t ratio is converted."""
        return max((df for df in self._own_dfs if df is not None), default=None)

    @cached_property
    def _max_t(self) -> MaxT:
        """The t ratios of the tested restrictions, with their joint distribution."""
        rows, borders = self._tested, self._borders
        if not rows:
            raise ConvergenceError(
                "The restrictions cannot be tested one by one, because no point was found at which any of "
                "them holds with equality. Write them without ratios or logarithms."
            )
        is_equality, margins = self.null.constraints.is_equality[rows], borders.margins[rows]
        statistics = np.where(is_equality, np.abs(margins), -margins)
        if self.resampling:
            return ResampledMaxT(statistics, is_equality, -self._resampled_ratios(self.resampling).T)
        on_joint_law = [
            _same_tail(each, self._own_dfs[row], self.df) for row, each in zip(rows, statistics, strict=True)
        ]
        statistics = np.array(
            [self._allowing_for_shape(*pair) for pair in zip(rows, on_joint_law, strict=True)]
        )
        return StudentMaxT(statistics, is_equality, borders.normals[rows], self.df, self.seed)

    def _allowing_for_shape(self, row: int, statistic: float) -> float:
        """Return a restriction's t ratio, lowered if the set that it allows is narrow or curved.

        Estimates miss such a set more often than they miss a half-space. The ratio returned has the true tail
        probability.
        """
        if row not in self._borders.points or statistic <= 0:
            return statistic
        own, covariance = self.null.constraints.select([row]), self.null.estimation.covariance
        tail = NormalExperiment.at(self._borders.points[row], own, covariance, self.seed).tail()
        sides = 2 if own.is_equality[0] else 1

        def usual_isf(level: float) -> float:
            return t_upper_quantile(level / sides, None) ** 2

        if tail is None or not (isinstance(tail, RangeTail) or is_material([tail], usual_isf)):
            return statistic
        return min(statistic, t_upper_quantile(tail.sf(statistic**2, self.df) / sides, self.df))

    def _resampled_ratios(self, resampling: BootstrapOptions) -> Floats:
        """Return bootstrap draws of the centred t ratios, with a row for each draw that did not fail.

        They are drawn at the unrestricted estimate, so that they are valid whichever restrictions are true.
        """
        null, theta = self.null, self.null.estimation.theta
        rows = as_inequalities(null.constraints.select(self._tested))
        experiment = Experiment(
            Plan(null), resampling.scheme, theta, theta, (), strict=rows, is_bootstrap=True
        )
        draws = resampling.draws
        (ratios,) = run_experiments([experiment], draws, self.seed, None, "Bootstrap for each restriction")
        kept: Floats = ratios[~np.isnan(ratios).any(axis=1)]
        failed = (
            f"Estimation failed in {draws - len(kept):,} of the {draws:,} draws for each restriction's test"
        )
        if not rejections_allowed(self.alpha, len(kept)):
            raise ConvergenceError(f"{failed}. Take more draws, or use the analytic p-values.")
        if draws - len(kept) > MANY_FAILURES * draws:
            warn(f"{failed}, and the p-values leave those out. So many failures can bias them.")
        return kept

    @property
    def count(self) -> int:
        """The number of restrictions that the adjustment allows for."""
        return len(self._tested)

    @property
    def failed(self) -> list[int]:
        """The positions of the restrictions rejected after the adjustment, the most significant first."""
        family = self._max_t
        rejected = family.rejected(self.alpha)
        return [self._tested[index] for index in np.argsort(-family.statistics) if rejected[index]]

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """The columns of the table of results, by name, each with an entry for every restriction."""
        deviations, std_errors = deviations_and_errors(self.null)
        # A restriction that is not tested cannot fail, unless the search for its border did.
        is_unknown = np.isinf(self._borders.margins) & (
            self.null.constraints.is_equality | (self._borders.margins < 0)
        )
        pvalues, adjusted = np.where(is_unknown, np.nan, np.ones((2, len(deviations))))
        pvalues[self._tested], adjusted[self._tested] = self._max_t.pvalues(), self._max_t.adjusted()
        lower, upper = self._intervals(deviations, std_errors)
        return {
            "deviation": deviations,
            "std_error": std_errors,
            "pvalue": pvalues,
            "adjusted": adjusted,
            "lower": lower,
            "upper": upper,
            "bonferroni": np.minimum(self.count * pvalues, 1.0),
        }

    def _intervals(self, deviations: Floats, std_errors: Floats) -> tuple[Floats, Floats]:
        """Return the lower and the upper ends of simultaneous intervals for the deviations.

        An inequality's interval is bounded only on the side that can show a violation.
        """
        constraints, signs = self.null.constraints, signs_of(self.null.hypothesis.restrictions)
        joint, values = self._max_t.critical_value(self.alpha), signs * deviations
        critical = np.array([_same_tail(joint, self.df, df) for df in self._own_dfs])
        least = np.where(constraints.is_equality, values - critical * std_errors, -np.inf)
        most = values + critical * std_errors
        for row in constraints.curves:
            margin = critical[row] * std_errors[row]
            least[row], most[row] = self._nonlinear_interval(row, values[row], margin, critical[row])
        return np.where(signs > 0, least, -most), np.where(signs > 0, most, -least)

    def _nonlinear_interval(self, row: int, estimate: float, margin: float, critical: float) -> Interval:
        """Return the values v for which "restriction == v" is within `critical` standard errors of the fit.

        `margin` is the half-width by the delta method. An inequality's interval has no lower end.
        """
        estimation, own = self.null.estimation, self.null.constraints.select([row])
        is_equality = own.is_equality[0]
        if not (margin and np.isfinite(estimate + margin)):
            return np.nan if is_equality else -np.inf, np.nan

        def excess(value: float) -> float:
            distance = abs(borders_of(estimation, as_inequalities(own, value), estimation.theta).margins[0])
            return float(min(distance - critical, critical))  # The distance is infinite if v is impossible.

        def search(at: Excess) -> list[float]:
            below = walk_outwards(at, [-each for each in _MULTIPLES]) if is_equality else []
            return sorted({*below, *walk_outwards(at, _MULTIPLES)})

        low, high = invert_test(excess, estimate, margin, search, _END_TOLERANCE).hull
        return low if is_equality else -np.inf, high


def _same_tail(ratio: float, df: float | None, other_df: float | None) -> float:
    """Return the t ratio on `other_df` degrees of freedom whose tail probability is that of this one."""
    if df == other_df:
        return ratio
    tail = max(float(t_upper_tail(abs(ratio), df)), _SMALLEST_TAIL)
    return float(np.copysign(t_upper_quantile(tail, other_df), ratio))
