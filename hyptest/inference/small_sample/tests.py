"""The test that keeps its level best in a small sample. docs/accuracy.md has the measurements.

With a robust covariance it is a bootstrap of the working regression under the null, or else the CR3 test if
there are too few effective clusters to bootstrap. Wild weights are symmetric, and miss the skewness of t
ratios outside least squares. There the CR3 test, or CR2 without clusters, must reject too.

With the classical covariance it is the F test from residual sums of squares (Gallant 1987) for least squares,
and otherwise a bootstrap of the model.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyptest.covariances.dependence import Dependence
from hyptest.covariances.leverage_adjusted import LeverageAdjusted
from hyptest.errors import CovarianceError, HyptestError
from hyptest.inference.all_strict import strictness_ratios
from hyptest.inference.bootstrap.experiment import Experiment, run_experiments
from hyptest.inference.bootstrap.linear_draws import Coordinates
from hyptest.inference.bootstrap.pvalues import least_favourable_points
from hyptest.inference.bootstrap.sampled_fit import linearised_under
from hyptest.inference.bootstrap.schemes import AUTOREGRESSIVE, choose_scheme
from hyptest.inference.citations import KLINE_SANTOS
from hyptest.inference.distributions.bootstrap import BootstrapDistribution
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.distributions.of_null import null_distribution, one_sided_distribution
from hyptest.inference.distributions.student import StudentDistribution
from hyptest.inference.null.matrix import MatrixNull
from hyptest.inference.null.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.restatement import restated
from hyptest.inference.single_test import Absence, Method, TestResult, least_significant
from hyptest.inference.small_sample.corrected import FForm
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.f import F
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.registry import STATISTICS, evaluate
from hyptest.inference.statistics.statistic import Statistic
from hyptest.models.estimation import WORKING_REGRESSION, Estimation, LinearMap, estimate_covariance
from hyptest.models.model import ErrorModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser import Optimum
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.substitution import tangents
from hyptest.numerics.projection import Polyhedron

# With fewer effective clusters the wild bootstrap has almost no power, or rejects too often if they have
# the largest variance.
FEW_FOR_WILD = 6.0
# The bootstrap takes the draws of the usual 999, or more if fewer than this many would lie in the tail.
USUAL_SAMPLES, TAIL_DRAWS = 1000, 10
# CR2 is unbiased unless one cluster is fitted exactly. If it then captures less than this share of a
# variance, there is no test.
LEAST_SEEN = 0.5
# A note computes the small-sample test unasked up to this many observations times restrictions, which is
# about a second's work. Clusters allow more, since their bootstrap reads the observations only once.
QUICK_BY_OBSERVATION, QUICK_BY_CLUSTER = 20_000, 300_000

_OF_MATRICES = Absence("nsd and psd have no small-sample test of support")


class NoSmallSampleTest(CovarianceError):
    """There is no small-sample test. The message gives the reason, as a clause to follow "because"."""


@dataclass(frozen=True, eq=False)
class SmallSampleTests:
    """The small-sample counterparts of the tests of one null. Each is computed when it is first read."""

    null: Null
    tests: Mapping[str, TestResult]
    """The usual tests of the null, with the reported one first."""
    seed: int
    usual_strict: TestResult | None = None
    """The usual test that all the inequalities hold strictly, if there is one."""

    @cached_property
    def test(self) -> TestResult | Absence:
        """The small-sample test of the null, or the reason why there is none."""
        return self._attempt(self._robust_test if self.null.estimation.is_robust else self._classical_test)

    @cached_property
    def all_strict(self) -> TestResult | Absence:
        """The small-sample test that all the inequalities hold strictly, or the reason why there is none."""
        return _OF_MATRICES if self.null.has_matrices else self._attempt(self._strict_test)

    @property
    def reported(self) -> TestResult:
        """The usual test that is reported."""
        return next(iter(self.tests.values()))

    @property
    def distribution(self) -> ChiBarDistribution:
        """The reported test's distribution under the null."""
        assert isinstance(self.reported.distribution, ChiBarDistribution)
        return self.reported.distribution

    @cached_property
    def onto(self) -> LinearMap | None:
        """The map from the fit on which the test is run: the working regression, or the classical model."""
        estimation = self.null.estimation
        if not estimation.is_robust:
            return estimation.origin
        onto = estimation.working_regression
        # A stack of one fit leads on to that fit's regression, and so has the same test.
        while onto and onto.estimation.source and not isinstance(link := onto.estimation.link, str):
            onto = onto.after(link)
        return onto

    @cached_property
    def restated(self) -> Null:
        """The null on the fit on which the test is run."""
        assert self.onto is not None
        return restated(self.null, self.onto)

    @property
    def _is_own_fit(self) -> bool:
        return self.onto is not None and self.onto.estimation is self.null.estimation

    @property
    def _invariant_distribution(self) -> ChiBarDistribution:
        """The distribution of a statistic that, unlike Wald's, measures the distance to the null itself."""
        tests = (test for key, test in self.tests.items() if not STATISTICS[key].is_as_written)
        distribution = next(tests, self.reported).distribution
        assert isinstance(distribution, ChiBarDistribution)
        return distribution

    @property
    def resampling(self) -> "Resampling":
        return Resampling(self.restated.estimation, self.reported.alpha, self.seed, self.null.estimation.nobs)

    def _tangent_point(self, null: Null) -> Floats:
        """Return the estimate under the tested null, which for the one-sided test is that all bind."""
        return null.least_favourable if self.distribution.one_sided else null.restricted.point

    @property
    def tested_rows(self) -> Floats:
        """The gradients of the restrictions, or of a matrix's entries, at the estimate under the null."""
        null = self.null
        point = self._tangent_point(null)
        return null.region.jacobian(point) if isinstance(null, MatrixNull) else null.essential.jacobian(point)

    @cached_property
    def linear_null(self) -> Null:
        """The restated null, with each nonlinear restriction replaced by its tangent under the null."""
        return _linearised(self.restated, self._tangent_point(self.restated))

    @property
    def needs_refits(self) -> bool:
        """Whether the bootstrap must fit each sample under the nonlinear restrictions themselves.

        Tangents will not do for a matrix, for a restriction that curves within a few standard errors, or for
        a nonlinear `given=`.
        """
        assert self.onto is not None
        maintained = self.onto.estimation.maintained
        is_curved = not self.null.is_linear and self._invariant_distribution.is_widened
        return self.null.has_matrices or is_curved or (maintained is not None and not maintained.is_linear)

    @property
    def is_quick(self) -> bool:
        """Whether the test takes so little time that a note or a table may compute it unasked."""
        if self.onto is None or (model := self.onto.estimation.model) is None:
            return True
        estimator, rank = self.onto.estimation.covariance_estimator, self.null.rank
        if not estimator.is_robust:
            return model.is_least_squares
        groups = max(estimator.cluster_counts) if estimator.dependence.clusters else model.nobs
        is_small = groups * rank <= QUICK_BY_OBSERVATION and model.nobs * rank <= QUICK_BY_CLUSTER
        return is_small and not self.needs_refits

    def f_form(self, rank: int) -> FForm | None:
        """Return the F form of a classical test of `rank` of the restrictions, if the model has one."""
        assert self.onto is not None
        return FForm.of(self.onto.estimation, self.onto.rows(self.tested_rows), rank)

    def corrected(self) -> tuple[TestResult, TestResult | None] | None:
        """Return the F form of the likelihood ratio and the matching test of support, if they apply."""
        if self.null.estimation.is_robust or not (form := self.f_form(self.null.rank)) or form.df < 1:
            return None
        null, fit, distribution = self.restated, form.fit, self._invariant_distribution.with_df(form.df)
        if fit.model and fit.model.error_parameters & null.constraints.parameters:
            return None
        distance = form.of_ratio(fit.likelihood_ratio(fit.objective_value, null.restricted.objective_value))
        if distribution.one_sided and null.all_bind:
            loss = fit.likelihood_ratio(fit.objective_value, null.all_bind.objective_value)
            distance = max(form.of_ratio(loss) - distance, 0.0)
        statistic = distance if distribution.inequalities else distance / distribution.equalities
        test = TestResult(Method("corrected F"), statistic, distribution, self.reported.alpha, invariant=True)
        if (strict := self.usual_strict) and (one := self.f_form(1)):
            assert isinstance(strict.distribution, StudentDistribution)
            ratio, student = strict.statistic * one.of_wald(1) ** 0.5, replace(strict.distribution, df=one.df)
            strict = TestResult(Method("corrected t"), ratio, student, strict.alpha)
        return test, strict

    def _attempt(self, compute: Callable[[], TestResult]) -> TestResult | Absence:
        """Return the computed test, or the reason why it does not apply or has failed."""
        if absence := self.why_none():
            return absence
        try:
            return compute()
        except NoSmallSampleTest as reason:
            return Absence(str(reason))
        except HyptestError as failure:
            return Absence(f"it could not be computed ({str(failure).rstrip('.')})")

    def why_none(self) -> Absence | None:
        """Return the reason why this fit and null have no small-sample test, or None if they have one."""
        estimation, onto = self.null.estimation, self.onto
        if onto is None or (estimation.is_robust and not estimation.can_examine_design):
            return Absence(
                estimation.why_no_working_regression or "the fit does not record its covariance's form"
            )
        if not onto.covers(self.null.constraints):
            return Absence(
                "it applies to the regressors' coefficients, and not to the errors' parameters or to an "
                f"intercept beside fixed effects{'. Use bootstrap=999' if estimation.model else ''}"
            )
        model = onto.estimation.model
        assert model is not None
        if not (model.is_least_squares or model.can_simulate):
            return Absence("samples cannot be drawn from this model's likelihood alone")
        return None

    def _classical_test(self) -> TestResult:
        """Return the residual F test for least squares, and otherwise bootstrap the model."""
        if self._is_own_fit and len(self.tests) == 1 and LR.key not in self.tests:
            raise NoSmallSampleTest("it needs the likelihood ratio, which this result does not have")
        if not _has_residual_f(self.restated.estimation, self.restated.constraints):
            return self._bootstrap_of_reported()
        return _residual_f(self.restated, self._invariant_distribution, self.reported.alpha)

    def _robust_test(self) -> TestResult:
        if self.needs_refits:
            return self._bootstrap_of_reported()
        # Neither the tangent under the null nor, in a linear model, the regression depends on the wording.
        test, model = self.resampling.of_null(self.linear_null, self.distribution), self.null.estimation.model
        return replace(test, invariant=model is None or model.is_linear)

    def _bootstrap_of_reported(self) -> TestResult:
        """Bootstrap the statistic that would be reported for the restated null."""
        null, one_sided = self.restated, self.distribution.one_sided
        if self._is_own_fit:
            return self.resampling.bootstrap(
                null, STATISTICS[next(iter(self.tests))], self.reported, one_sided
            )
        plan = Plan(null)
        ranked = sorted(STATISTICS.values(), key=lambda statistic: not statistic.leads(plan, one_sided))
        values = evaluate(ranked, Evaluation.of(plan), one_sided)[0]
        if not values:
            raise NoSmallSampleTest("no statistic can be computed on the original fit")
        statistic = STATISTICS[next(iter(values))]
        distribution = statistic.distribution(self._invariant_distribution.with_df(None), null)
        analytic = TestResult(statistic.method, values[statistic.key], distribution, self.reported.alpha)
        return self.resampling.bootstrap(null, statistic, analytic, one_sided)

    def _strict_test(self) -> TestResult:
        """Test the strictness of each inequality alone, and return the test with the largest p-value."""
        rows = self.restated.strict_rows
        tests = [self._strictness_of(rows.select([row])) for row in range(len(rows))]
        if rows.curves and self.usual_strict:  # The usual test allows for curvature and domains.
            tests.append(replace(self.usual_strict, bootstrap=None))
        return least_significant(tests)

    def _strictness_of(self, inequality: Constraints) -> TestResult:
        """Return the one-sided test whose alternative is that this inequality holds strictly."""
        estimation = self.restated.estimation
        if _has_residual_f(estimation, inequality):
            return _residual_t(estimation, inequality, self.reported.alpha)
        if not inequality.is_linear:
            inequality = tangents(inequality, estimation.restrict(inequality.binding([0])).point)
        return self.resampling.of_strictness(self.linear_null, inequality)


@dataclass(frozen=True)
class Resampling:
    """The bootstrap and CR3 tests of a working regression, and the bootstrap of a classical model."""

    estimation: Estimation
    alpha: float
    seed: int
    nobs: int | None
    """The observations of the user's fit. A stack's working regression has several rows for each."""

    def of_null(self, null: Null, distribution: ChiBarDistribution) -> TestResult:
        """Test linear restrictions, by CR3 if too few clusters count, and otherwise by bootstrapping F.

        `distribution` is their large-sample distribution.
        """
        tests, few = [], self.with_cr3(null.essential)
        if adjusted := few or self.against_skewness():
            own, correction = replace(null, estimation=adjusted), "CR3" if few else self._second_correction
            with suppress(CovarianceError):  # Too few degrees of freedom for so many restrictions.
                tests.append(self._hotelling(own, distribution.one_sided, correction))
        if few and tests:
            return tests[0]
        regression = linearised_under(
            self.estimation, null.all_binding if distribution.one_sided else null.essential
        )
        null = restated(null, LinearMap.identity(regression))
        value = F.compute(Evaluation.of(Plan(null)), distribution.one_sided)
        analytic = TestResult(F.method, value, F.distribution(distribution, null), self.alpha)
        return least_significant([self.bootstrap(null, F, analytic, distribution.one_sided), *tests])

    def bootstrap(
        self, null: Null, statistic: Statistic, analytic: TestResult, one_sided: bool
    ) -> TestResult:
        """Return the `analytic` test with its p-value from samples drawn under the null."""
        fitted = null.least_favourable if one_sided else null.restricted.point
        experiments = [
            Experiment(
                Plan(at.null), self._scheme, at.point, fitted, (statistic,), one_sided, is_bootstrap=True
            )
            for at in least_favourable_points(null, all_may_bind=null.all_bind is not None)
        ]
        return self._resampled(analytic, experiments)

    def of_strictness(self, null: Null, inequality: Constraints) -> TestResult:
        """Test that one inequality of a linear null is strict, by its CR3 or its bootstrapped t ratio."""
        if few := self.with_cr3(inequality):
            return self._t_test(few, inequality)
        estimation = linearised_under(self.estimation, inequality.binding([0]))
        point = estimation.restrict(inequality.binding([0])).point
        null = restated(null, LinearMap.identity(estimation))
        experiment = Experiment(
            Plan(null), self._scheme, point, point, (), strict=inequality, is_bootstrap=True
        )
        tests = [self._resampled(self._t_test(estimation, inequality), [experiment])]
        if adjusted := self.against_skewness():
            tests.append(self._t_test(adjusted, inequality, self._second_correction))
        return least_significant(tests)

    def _t_test(self, estimation: Estimation, inequality: Constraints, correction: str = "CR3") -> TestResult:
        """Return the one-sided t test that an inequality is strict, with the covariance of this fit."""
        distribution = StudentDistribution(estimation.degrees_of_freedom(inequality.linear.rows))
        ratio = float(strictness_ratios(estimation, inequality)[0])
        return TestResult(Method(f"{correction} t"), ratio, distribution, self.alpha)

    @property
    def _is_unclustered(self) -> bool:
        """Whether there are no clusters, or each observation is its own."""
        return self.estimation.covariance_estimator.cluster_counts in ((), (self.nobs,))

    @property
    def _scheme(self) -> str:
        """The fit's default bootstrap, or under HAC the autoregressive one if there are errors to model."""
        is_serial = self.estimation.covariance_estimator.dependence.periods is not None
        has_errors = not self.estimation.regresses_on_scores
        return choose_scheme(self.estimation, AUTOREGRESSIVE if is_serial and has_errors else None)

    def _resampled(self, analytic: TestResult, experiments: list[Experiment]) -> TestResult:
        """Draw the samples, and return the `analytic` statistic judged on their distribution."""
        tables = run_experiments(experiments, draws_for(self.alpha), self.seed, None, "Small-sample test")
        scheme = self._scheme.removesuffix("_cluster") if self._is_unclustered else self._scheme
        is_of_scores = self.estimation.description.method == WORKING_REGRESSION
        method = Method(
            f"{scheme.replace('_', ' ')} bootstrap", citation=KLINE_SANTOS if is_of_scores else None
        )
        test = replace(analytic, method=method, bootstrap=BootstrapDistribution.of(np.array(tables)[..., 0]))
        if math.isnan(test.pvalue):
            raise NoSmallSampleTest("the covariance is singular in almost every bootstrap sample")
        return test

    def _hotelling(self, null: Null, one_sided: bool, correction: str) -> TestResult:
        """Return the F test of a null whose fit comes from `leverage_adjusted`."""
        distribution = null_distribution(null, null.estimation.covariance, "auto", self.seed)
        distribution = one_sided_distribution(null, distribution, self.seed) if one_sided else distribution
        value = F.compute(Evaluation.of(Plan(null)), one_sided)
        return TestResult(Method(f"{correction} F"), value, F.distribution(distribution, null), self.alpha)

    def _has_too_few_for_wild(self, dependence: Dependence, restrictions: Constraints) -> bool:
        """Return whether a restriction, or a coefficient in one, has too few effective clusters to bootstrap.

        The coefficients count because their few clusters can have most of a sum's variance but little of its
        weight.
        """
        varies = self.estimation.covariance.std_errors() > 0
        units = np.eye(len(varies))[restrictions.linear.rows.any(axis=0) & varies]
        rows = restrictions + Constraints(Polyhedron(units, np.zeros(len(units)), np.ones(len(units), bool)))
        each = (Coordinates.of(self.estimation, rows.select([row]), 1) for row in range(len(rows)))
        return any(dependence.effective_count(one.tested) < FEW_FOR_WILD for one in each)

    def with_cr3(self, restrictions: Constraints) -> Estimation | None:
        """Return the fit with the CR3 covariance and CR2's degrees of freedom, or None to use the bootstrap.

        It is for restrictions with too few effective clusters, under independence or one way of clustering.
        Raise `NoSmallSampleTest` if they rest on a single cluster.
        """
        dependence = self.estimation.covariance_estimator.dependence
        if not (self.can_adjust and self._has_too_few_for_wild(dependence, restrictions)):
            return None
        # Few effective clusters have high leverage, and CR2 understates their variance if it is large.
        if (adjusted := self.leverage_adjusted(is_jackknife=True)) is None:
            return None
        theta, model = adjusted.theta, adjusted.linear_regression
        assert model is not None
        root = adjusted.inverse_information(theta, "expected").root
        if self._cr2.least_share_seen(model.regressors(theta), root, restrictions.linear.rows) < LEAST_SEEN:
            group = "observation" if self._is_unclustered else "cluster"
            raise NoSmallSampleTest(
                f"a tested effect is estimated from a single {group}, as when only one is treated, and the "
                "residuals cannot show its variance"
            )
        return adjusted

    def against_skewness(self) -> Estimation | None:
        """Return the fit for a second test that must also reject, or None if the bootstrap suffices.

        It has the CR3 covariance with clusters. Without them it has CR2, since CR3 would correct twice for
        the leverage of many fixed effects.
        """
        if not (self.estimation.is_approximate and self.can_adjust):
            return None
        adjusted = self.leverage_adjusted(is_jackknife=not self._is_unclustered)
        if adjusted is None or self._is_unclustered:
            return adjusted
        (count,) = adjusted.covariance_estimator.cluster_counts
        # Without the jackknife's factor (G - 1) / G, as in clubSandwich, which leaves more room for skewness.
        return replace(adjusted, covariance=adjusted.covariance.scaled(count / (count - 1)))

    @property
    def _second_correction(self) -> str:
        """The name of the covariance that `against_skewness` uses."""
        return "CR2" if self._is_unclustered else "CR3"

    @property
    def can_adjust(self) -> bool:
        """Whether CR2 and CR3 apply: to a robust regression, with independence or one way of clustering."""
        sandwich = self.estimation.covariance_estimator.sandwich
        if self.estimation.linear_regression is None or sandwich is None:
            return False
        return sandwich.dependence.is_independent or len(sandwich.dependence.clusters) == 1

    @cached_property
    def _cr2(self) -> LeverageAdjusted:
        """The CR2 estimator on the regression's clusters."""
        model, sandwich = self.estimation.linear_regression, self.estimation.covariance_estimator.sandwich
        assert model is not None and sandwich is not None
        weights = None if model.row_scale is None else model.row_scale**2
        cr2 = LeverageAdjusted.of(sandwich, model.nobs, weights, is_jackknife=False)
        return cr2.absorbing(model.absorber) if model.absorber else cr2

    def leverage_adjusted(self, is_jackknife: bool) -> Estimation | None:
        """Return the fit with the CR3 or else the CR2 covariance, and CR2's degrees of freedom.

        Return None if too many fixed effects cut across the clusters for these to be computed.
        """
        fit = self.estimation
        assert fit.model is not None and fit.df_resid is not None
        estimator = replace(self._cr2, is_jackknife=True) if is_jackknife else self._cr2
        try:
            covariance = estimate_covariance(
                fit.model, fit.theta, estimator, fit.df_resid, False, fit.maintained
            )
        except CovarianceError:
            return None
        return replace(fit, covariance=covariance, covariance_estimator=self._cr2)


def draws_for(alpha: float) -> int:
    """Return the number of bootstrap samples to draw unasked: 999, or more at a very small level."""
    return max(USUAL_SAMPLES, math.ceil(TAIL_DRAWS / alpha)) - 1


def _has_residual_f(estimation: Estimation, constraints: Constraints) -> bool:
    """Return whether the fit is classical least squares, and no restriction involves its error variance."""
    model = estimation.model
    if estimation.is_robust or model is None or not model.is_least_squares:
        return False
    return not model.error_parameters & estimation.with_maintained(constraints).parameters


def _residual_f(null: Null, distribution: ChiBarDistribution, alpha: float) -> TestResult:
    """Return the test F = (RSS_0 - RSS) / (q s^2) of q restrictions, where s^2 = RSS / (n - k).

    With inequalities there is no division by q. The one-sided test takes the further rise in RSS when all of
    them bind. `distribution` is that of the likelihood ratio, whose invariance this test shares.
    """
    estimation = null.estimation
    distance = _scaled_rise_in_rss(estimation, null.restricted)
    if distribution.one_sided:
        assert null.all_bind is not None
        loss = estimation.likelihood_ratio(null.restricted.objective_value, null.all_bind.objective_value)
        distance = max(_scaled_rise_in_rss(estimation, null.all_bind) - distance, 0.0) if loss else 0.0
    statistic = distance if null.has_inequalities else distance / null.rank
    return TestResult(
        Method("F"), statistic, distribution.with_df(estimation.df_resid), alpha, invariant=True
    )


def _residual_t(estimation: Estimation, inequality: Constraints, alpha: float) -> TestResult:
    """Return the test that one inequality is strict: t is the signed root of the F for making it an
    equality.
    """
    root = np.sqrt(_scaled_rise_in_rss(estimation, estimation.restrict(inequality.binding([0]))))
    ratio = float(np.copysign(root, inequality.values(estimation.theta)[0]))
    return TestResult(Method("t"), ratio, StudentDistribution(estimation.df_resid), alpha, invariant=True)


def _scaled_rise_in_rss(estimation: Estimation, optimum: Optimum) -> float:
    """Return (RSS_0 - RSS) / s^2, where RSS_0 is at the restricted `optimum` and s^2 = RSS / (n - k)."""
    model = estimation.model
    assert isinstance(model, ErrorModel) and estimation.df_resid is not None
    if not estimation.likelihood_ratio(estimation.objective_value, optimum.objective_value):
        return 0.0
    free, restricted = model.errors(estimation.theta), model.errors(optimum.point)
    rise = np.sum((restricted - free) * (restricted + free))
    return max(float(estimation.df_resid * rise / np.sum(free**2)), 0.0)


def _linearised(null: Null, point: Floats) -> Null:
    """Return the null with each nonlinear restriction replaced by its tangent at `point`."""
    if null.is_linear:
        return null
    linear = replace(null, constraints=tangents(null.constraints, point))
    all_bind = null.all_bind and null.estimation.restrict(linear.all_binding)
    return replace(linear, restricted=null.estimation.restrict(linear.essential), all_bind=all_bind)
