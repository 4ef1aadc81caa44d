"""Which test keeps its level best in a small sample. docs/calibration.md has the measurements."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from hyptest.errors import HyptestError
from hyptest.inference.finding import Absence, Finding
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.nulls.null import Null
from hyptest.inference.small_sample.normal_errors import residual_f, residual_t
from hyptest.inference.small_sample.robust import NoSmallSampleTest, RobustTests, linearised, tangents
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.models.covariances.estimator import Sandwich
from hyptest.models.estimation import Estimation
from hyptest.models.linear.likelihood import LinearModel
from hyptest.models.nonlinear.nls_likelihood import NonlinearRegression
from hyptest.numerics.optimiser.constraints import Constraints

NOT_LEAST_SQUARES = Absence(
    "there is one only for ols, and for nls with the classical covariance. For other fits, use bootstrap=999"
)
_OF_MATRICES = Absence("that of nsd and psd is only for the hypothesis itself, with the classical covariance")


def is_robust_least_squares(estimation: Estimation) -> bool:
    model, estimator = estimation.model, estimation.covariance_estimator
    return isinstance(model, LinearModel) and model.allows_any_errors and isinstance(estimator, Sandwich)


@dataclass(frozen=True, eq=False)
class SmallSampleTests:
    """Each is computed when it is first read."""

    null: Null
    tests: Mapping[str, Finding]
    """The usual tests of one null, the headline first."""
    seed: int
    usual_strict: Finding | None = None

    @cached_property
    def test(self) -> Finding | Absence:
        return self._attempt(self._robust_test if self.null.estimation.is_robust else self._classical_test)

    @cached_property
    def all_strict(self) -> Finding | Absence:
        return _OF_MATRICES if self.null.hypothesis.matrix_restrictions else self._attempt(self._strict_test)

    @property
    def reported(self) -> Finding:
        return next(iter(self.tests.values()))

    @property
    def law(self) -> ChiBarLaw:
        assert isinstance(self.reported.law, ChiBarLaw)
        return self.reported.law

    @property
    def robust(self) -> RobustTests:
        return RobustTests(self.null.estimation, self.reported.alpha, self.seed)

    @cached_property
    def flat_null(self) -> Null:
        """Linear, and the same as the null near the estimate under it."""
        null = self.null
        return linearised(null, null.least_favourable if self.law.one_sided else null.restricted.point)

    @property
    def needs_refits(self) -> bool:
        """No tangent can stand in for a border that curves within a few standard errors, or for `given=`."""
        maintained = self.null.estimation.maintained
        is_curved = not self.null.constraints.is_linear and self.law.is_widened
        return is_curved or (maintained is not None and not maintained.is_linear)

    def _attempt(self, compute: Callable[[], Finding]) -> Finding | Absence:
        if absence := self._why_none():
            return absence
        try:
            return compute()
        except NoSmallSampleTest as reason:
            return Absence(str(reason))
        except HyptestError as failure:
            return Absence(f"it could not be computed ({str(failure).rstrip('.')})")

    def _why_none(self) -> Absence | None:
        null, estimation, model = self.null, self.null.estimation, self.null.estimation.model
        if model is None:
            return Absence(estimation.description.wald_only)
        if estimation.is_robust:
            if not is_robust_least_squares(estimation):
                return NOT_LEAST_SQUARES
            return _OF_MATRICES if null.hypothesis.matrix_restrictions else None
        if not (isinstance(model, LinearModel | NonlinearRegression) and model.allows_any_errors):
            return NOT_LEAST_SQUARES
        if model.error_parameters & estimation.with_maintained(null.constraints).parameters:
            return Absence("the F test does not apply to the error variance. Use bootstrap=999")
        return None

    def _classical_test(self) -> Finding:
        if LR.key not in self.tests:
            raise NoSmallSampleTest("it needs the likelihood ratio, which this result does not have")
        law = self.tests[LR.key].law
        assert isinstance(law, ChiBarLaw)
        return residual_f(self.null, law, self.reported.alpha)

    def _robust_test(self) -> Finding:
        if self.needs_refits:
            statistic = STATISTICS[next(iter(self.tests))]
            return self.robust.bootstrap(self.null, statistic, self.reported, self.law.one_sided)
        return self.robust.of_null(self.flat_null, self.law)

    def _strict_test(self) -> Finding:
        """The largest p-value of the inequalities, each tested alone."""
        rows = self.null.strict_rows
        tests = [self._strictness_of(rows.select([row])) for row in range(len(rows))]
        if rows.curves and self.usual_strict:  # It allows for the curvature, and for where a domain ends.
            tests.append(replace(self.usual_strict, bootstrap=None))
        return max(tests, key=lambda test: (test.pvalue, -test.statistic))

    def _strictness_of(self, inequality: Constraints) -> Finding:
        estimation = self.null.estimation
        if not estimation.is_robust:
            return residual_t(estimation, inequality, self.reported.alpha)
        if not inequality.is_linear:
            inequality = tangents(inequality, estimation.restrict(inequality.binding([0])).point)
        return self.robust.of_strictness(self.flat_null, inequality)
