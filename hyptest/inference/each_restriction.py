"""Each restriction tested alone, with p-values and intervals that allow for there being several."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hyptest.errors import ConvergenceError, warn
from hyptest.inference.bootstrap.experiment import run_experiments
from hyptest.inference.bootstrap.interpolation import FINE_GRID, Interpolation
from hyptest.inference.bootstrap.pvalues import MANY_FAILURES, BootstrapOptions
from hyptest.inference.bootstrap.sampled_fit import SampledFit
from hyptest.inference.constraints import signs_of
from hyptest.inference.distributions.bootstrap import TIE_TOLERANCE, BootstrapDistribution, rejections_allowed
from hyptest.inference.distributions.max_t import MaxT, ResampledMaxT, StudentMaxT
from hyptest.inference.distributions.student import JUST_POSITIVE
from hyptest.inference.distributions.tails import (
    NormalExperiment,
    RangeTail,
    Tail,
    critical_value,
    is_material,
)
from hyptest.inference.inversion import Excess, Interval, invert_test, walk_outwards
from hyptest.inference.nearest import Borders, as_inequalities, borders_of
from hyptest.inference.null.null import Null
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.distributions.tails import t_upper_quantile, t_upper_tail
from hyptest.numerics.optimiser.ellipsoid import greatest_value

# A standard error below this share of the terms that it sums is rounding error.
_CANCELLED = 1e-14
# The search for an end of an interval tries these multiples of the delta method's margin. Beyond, it is
# taken to be infinite.
_MULTIPLES = tuple(4.0**power for power in range(10))
# The tolerance for an end, as a share of that margin.
_END_TOLERANCE = 1e-6
# A local search that ends more margins away than this may have run up a pole, and is not trusted.
_FARTHEST_LOCAL_END = 100.0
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
        """The largest of the restrictions' degrees of freedom, to which every t ratio is converted."""
        return max((df for df in self._own_dfs if df is not None), default=None)

    @cached_property
    def _max_t(self) -> MaxT:
        """The t ratios of the tested restrictions, with their joint distribution."""
        rows, borders = self._tested, self._borders
        if not rows:
            raise ConvergenceError(
                "The restrictions cannot be tested one by one, because no parameter values were found at "
                "which any of them holds with equality. Write them without ratios or logarithms."
            )
        is_equality, margins = self.null.constraints.is_equality[rows], borders.margins[rows]
        statistics = np.where(is_equality, np.abs(margins), -margins)
        if self.resampling:
            return ResampledMaxT(statistics, is_equality, -self._drawn_ratios[:, self._has_succeeded])
        converted = (
            self._shape_corrected_ratio(row, _same_tail(each, self._own_dfs[row], self.df))
            for row, each in zip(rows, statistics, strict=True)
        )
        return StudentMaxT(np.array(list(converted)), is_equality, borders.normals[rows], self.df, self.seed)

    @cached_property
    def _shape_tails(self) -> dict[int, Tail]:
        """By row, the distribution of the squared t ratio of each violated restriction whose set is narrow or
        curved. Estimates miss such a set more often than they miss a half-space.
        """
        tails, covariance = {}, self.null.estimation.covariance
        for row, border in self._borders.points.items():
            own = self.null.constraints.select([row])
            if (
                self.resampling
                or row not in self._tested
                or (self._sides(row) == 1 and self._borders.margins[row] >= 0)
            ):
                continue
            tail = NormalExperiment.at(border, own, covariance, self.seed).tail()
            if tail and (
                isinstance(tail, RangeTail) or is_material([tail], partial(_usual_isf, self._sides(row)))
            ):
                tails[row] = tail
        return tails

    def _sides(self, row: int) -> int:
        """Return the number of sides on which a restriction can be violated."""
        return 2 if self.null.constraints.is_equality[row] else 1

    def _shape_corrected_ratio(self, row: int, ratio: float) -> float:
        """Return a restriction's t ratio, lowered where its set is narrow or curved, to the true tail."""
        if (tail := self._shape_tails.get(row)) is None or ratio <= 0:
            return ratio
        return min(ratio, t_upper_quantile(tail.sf(ratio**2, self.df) / self._sides(row), self.df))

    def _critical_ratio(self, row: int, joint: float) -> float:
        """Return the t ratio of one restriction that becomes `joint` once it is converted and corrected."""
        if (tail := self._shape_tails.get(row)) is not None:
            level, least = self._sides(row) * float(t_upper_tail(joint, self.df)), max(joint, JUST_POSITIVE)
            if tail.sf(least**2, self.df) > level:
                joint = critical_value(lambda ratio: tail.sf(ratio**2, self.df), level, least)
        return _same_tail(joint, self.df, self._own_dfs[row])

    @cached_property
    def _drawn_ratios(self) -> Floats:
        """Bootstrap t ratios, with a row for each tested restriction, and NaN where a draw failed.

        Each row is drawn with its own restriction imposed and no other, and all use the same random numbers.
        The draws for the true restrictions then do not depend on the false ones, so the family-wise error is
        controlled whichever are true.
        """
        null, resampling = self.null, self.resampling
        assert resampling is not None
        sampled = SampledFit.of(null, resampling.scheme)
        rows = [null.constraints.select([row]) for row in self._tested]
        pairs = [(sampled.under(row, null.estimation.theta), row) for row in rows]
        experiments = [fit.t_ratio_experiment(null, row) for fit, row in pairs]
        tables = run_experiments(
            experiments, resampling.draws, self.seed, None, "Bootstrap for each restriction"
        )
        return np.hstack(tables).T * [[fit.t_ratio_scale(row)] for fit, row in pairs]

    @cached_property
    def _has_succeeded(self) -> Mask:
        """Whether each bootstrap draw has all its t ratios. Warn if many do not, and refuse if too few do."""
        succeeded = np.asarray(~np.isnan(self._drawn_ratios).any(axis=0))
        draws, kept = len(succeeded), int(succeeded.sum())
        failed = f"Estimation failed in {draws - kept:,} of the {draws:,} draws for each restriction's test"
        if not rejections_allowed(self.alpha, kept):
            raise ConvergenceError(f"{failed}. Take more draws, or leave out bootstrap=.")
        if draws - kept > MANY_FAILURES * draws:
            warn(f"{failed}, and the p-values leave those out. So many failures can bias them.")
        return succeeded

    @property
    def count(self) -> int:
        """The number of restrictions that the adjustment allows for."""
        return len(self._tested)

    @cached_property
    def pvalues(self) -> tuple[Floats, Floats]:
        """The p-value of each restriction alone, and after the adjustment for there being several."""
        # A restriction that is not tested cannot fail, unless the search for its border did.
        is_unknown = np.isinf(self._borders.margins) & (
            self.null.constraints.is_equality | (self._borders.margins < 0)
        )
        pvalues, adjusted = np.where(is_unknown, np.nan, np.ones((2, len(is_unknown))))
        pvalues[self._tested], adjusted[self._tested] = self._max_t.pvalues(), self._max_t.adjusted()
        return pvalues, adjusted

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """The columns of the table of results, by name, each with an entry for every restriction."""
        (deviations, std_errors), (pvalues, adjusted) = deviations_and_errors(self.null), self.pvalues
        lower, upper = self._intervals(deviations, std_errors)
        # An end is found only to a tolerance, which must not put zero outside where the test does not reject.
        is_kept = adjusted > self.alpha
        lower[is_kept], upper[is_kept] = np.minimum(lower[is_kept], 0.0), np.maximum(upper[is_kept], 0.0)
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
        critical = np.array([self._critical_ratio(row, joint) for row in range(len(values))])
        least = np.where(constraints.is_equality, values - critical * std_errors, -np.inf)
        most = values + critical * std_errors
        for row in constraints.curves:
            least[row], most[row] = self._nonlinear_hull(row, values[row], std_errors[row], critical[row])
        for row in set(self._tested).difference(constraints.curves):
            if steps := self._bootstrap_hull(row):
                least[row], most[row] = values[row] + np.array(steps) * std_errors[row]
        return np.where(signs > 0, least, -most), np.where(signs > 0, most, -least)

    def _bootstrap_hull(self, row: int) -> Interval | None:
        """Return the least and the greatest value of a linear restriction that the bootstrap does not reject.

        They are in standard errors from the estimate. Each value is imposed on that restriction's draws, and
        the others keep theirs. Return None unless the samples are those of least squares, which is quick.
        """
        constraints, rows = self.null.constraints, self._tested
        drawn = self.resampling and Interpolation.of(self.null, constraints.linear.rows[row], self.resampling)
        if not drawn:
            return None
        ratios, is_equality = self._drawn_ratios[:, self._has_succeeded], constraints.is_equality[row]
        violations = np.where(constraints.is_equality[rows, None], np.abs(ratios), -ratios)
        others = np.delete(violations, rows.index(row), axis=0).max(axis=0, initial=-np.inf)

        def excess(steps: float) -> float:
            own = -drawn.t_ratios(steps)[self._has_succeeded]
            largest = np.maximum(others, np.abs(own) if is_equality else own)
            ratio = (abs(steps) if is_equality else steps) - TIE_TOLERANCE / 2 * abs(steps)
            return ratio - BootstrapDistribution.of(largest[None]).isf(self.alpha)

        grid = sorted({0.0, *FINE_GRID, *(-each for each in FINE_GRID)})
        return invert_test(excess, 0.0, 1.0, lambda _: grid, _END_TOLERANCE).hull

    def _nonlinear_hull(self, row: int, estimate: float, std_error: float, critical: float) -> Interval:
        """Return the least and the greatest v for which "restriction == v" is within `critical` standard
        errors of the fit.

        An inequality's interval has no lower end. If its critical value is negative, as at a level above one
        half, its upper end lies that far below the estimate.
        """
        estimation, own = self.null.estimation, self.null.constraints.select([row])
        is_equality, reach = own.is_equality[0], abs(critical)
        if not (std_error and np.isfinite(estimate + reach * std_error)):
            return np.nan if is_equality else -np.inf, np.nan
        if not reach:
            return estimate if is_equality else -np.inf, estimate

        def excess(value: float) -> float:
            distance = abs(borders_of(estimation, as_inequalities(own, value), estimation.theta).margins[0])
            return float(min(distance - reach, reach))  # The distance is infinite if v is impossible.

        def end(sign: float) -> float:
            # Each excess costs a global search. One is enough if it confirms what a local search finds.
            margin, root = reach * std_error, reach * estimation.covariance.positive_root()
            local = sign * greatest_value(own if sign > 0 else own.complement(), estimation.theta, root)
            is_near = abs(local - estimate) < _FARTHEST_LOCAL_END * margin
            if np.isinf(local) or (is_near and excess(local + sign * _END_TOLERANCE * margin) > 0):
                return local

            def search(at: Excess) -> list[float]:
                return sorted(walk_outwards(at, [sign * each for each in _MULTIPLES]))

            low, high = invert_test(excess, estimate, margin, search, _END_TOLERANCE).hull
            return high if sign > 0 else low

        return end(-1.0) if is_equality else -np.inf, end(1.0 if critical > 0 else -1.0)


def _usual_isf(sides: int, level: float) -> float:
    """Return the critical value of a squared normal t ratio, in a test with one side or two."""
    return t_upper_quantile(level / sides, None) ** 2


def _same_tail(ratio: float, df: float | None, other_df: float | None) -> float:
    """Return the t ratio on `other_df` degrees of freedom whose tail probability is that of this one."""
    if df == other_df:
        return ratio
    tail = max(float(t_upper_tail(abs(ratio), df)), _SMALLEST_TAIL)
    return float(np.copysign(t_upper_quantile(tail, other_df), ratio))
