"""Small-sample tests for least squares with a robust covariance: a bootstrap under the null, or Hotelling."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hyptest.errors import CovarianceError
from hyptest.inference.all_strict import strictness_ratios
from hyptest.inference.finding import Finding, Method
from hyptest.inference.laws.bootstrap import BootstrapLaw
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.laws.null_law import null_law, one_sided_law
from hyptest.inference.laws.student import StudentLaw
from hyptest.inference.nulls.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.resampling.experiment import Experiment, run_experiments
from hyptest.inference.resampling.null_points import least_favourable_points
from hyptest.inference.resampling.schemes import AUTOREGRESSIVE, choose_scheme
from hyptest.inference.small_sample.precision import effective_count
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.f import F
from hyptest.inference.statistics.linear_draws import Coordinates
from hyptest.inference.statistics.statistic import Statistic
from hyptest.models.covariances.clustered import Clustered
from hyptest.models.covariances.estimator import Sandwich
from hyptest.models.covariances.leverage_adjusted import LeverageAdjusted
from hyptest.models.covariances.newey_west import NeweyWest
from hyptest.models.estimation import Estimation, estimate_covariance
from hyptest.models.linear.likelihood import LinearModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.polyhedron import Polyhedron

# With fewer effective clusters the wild bootstrap has almost no power, or rejects too often if they have
# the largest variance.
FEW_FOR_WILD = 6.0
# The bootstrap takes the draws of the usual 999, or more if fewer than this many would lie in the tail.
USUAL_SAMPLES, TAIL_DRAWS = 1000, 10
# CR2 is unbiased unless one cluster is fitted exactly. It then sees only the other clusters' share.
LEAST_SEEN = 0.5


class NoSmallSampleTest(CovarianceError):
    """The message completes "because ..."."""


@dataclass(frozen=True)
class RobustTests:
    estimation: Estimation
    alpha: float
    seed: int

    def of_null(self, null: Null, law: ChiBarLaw) -> Finding:
        """Of linear restrictions. `law` is their large-sample law."""
        if adjusted := self.with_cr3(null.essential):
            with suppress(CovarianceError):  # Too few degrees of freedom for so many restrictions.
                return self._hotelling(replace(null, estimation=adjusted), law.one_sided)
        value = F.compute(Evaluation.of(Plan(null)), law.one_sided)
        return self.bootstrap(null, F, Finding(F.method, value, F.law(law, null), self.alpha), law.one_sided)

    def bootstrap(self, null: Null, statistic: Statistic, analytic: Finding, one_sided: bool) -> Finding:
        fitted = null.least_favourable if one_sided else null.restricted.point
        experiments = [
            Experiment(
                Plan(at.null), self._scheme, at.point, fitted, (statistic,), one_sided, is_bootstrap=True
            )
            for at in least_favourable_points(null, all_may_bind=null.all_bind is not None)
        ]
        return self._resampled(analytic, experiments)

    def of_strictness(self, null: Null, inequality: Constraints) -> Finding:
        """Of one linear inequality of a linear null."""
        adjusted = self.with_cr3(inequality)
        estimation = adjusted or self.estimation
        law = StudentLaw(estimation.degrees_of_freedom(inequality.linear.rows))
        test = Finding(Method("CR3 t"), float(strictness_ratios(estimation, inequality)[0]), law, self.alpha)
        if adjusted:
            return test
        point = estimation.restrict(inequality.binding([0])).point
        experiment = Experiment(
            Plan(null), self._scheme, point, point, (), strict=inequality, is_bootstrap=True
        )
        return self._resampled(test, [experiment])

    @property
    def draws(self) -> int:
        return max(USUAL_SAMPLES, math.ceil(TAIL_DRAWS / self.alpha)) - 1

    @property
    def _is_by_row(self) -> bool:
        return self.estimation.covariance_estimator.cluster_counts in ((), (self.estimation.nobs,))

    @property
    def _scheme(self) -> str:
        is_serial = isinstance(self.estimation.covariance_estimator, NeweyWest)
        return choose_scheme(self.estimation, AUTOREGRESSIVE if is_serial else None)

    def _resampled(self, analytic: Finding, experiments: list[Experiment]) -> Finding:
        tables = run_experiments(experiments, self.draws, self.seed, None, "Small-sample test")
        scheme = self._scheme.removesuffix("_cluster") if self._is_by_row else self._scheme
        method = Method(f"{scheme.replace('_', ' ')} bootstrap")
        test = replace(analytic, method=method, bootstrap=BootstrapLaw.of(np.array(tables)[..., 0]))
        if math.isnan(test.pvalue):
            raise NoSmallSampleTest("the covariance is singular in almost every bootstrap sample")
        return test

    def _hotelling(self, null: Null, one_sided: bool) -> Finding:
        law = null_law(null, null.estimation.covariance, "auto", self.seed)
        law = one_sided_law(null, law, self.seed) if one_sided else law
        value = F.compute(Evaluation.of(Plan(null)), one_sided)
        return Finding(Method("CR3 F"), value, F.law(law, null), self.alpha)

    def _has_too_few_for_wild(self, estimator: Sandwich, restrictions: Constraints) -> bool:
        """A coefficient's few clusters can have most of the variance of a sum, but little of its weight."""
        varies = self.estimation.covariance.std_errors() > 0
        units = np.eye(len(varies))[restrictions.linear.rows.any(axis=0) & varies]
        rows = restrictions + Constraints(Polyhedron(units, np.zeros(len(units)), np.ones(len(units), bool)))
        each = (Coordinates.of(self.estimation, rows.select([row]), 1) for row in range(len(rows)))
        return any(effective_count(estimator, one.tested) < FEW_FOR_WILD for one in each)

    def with_cr3(self, restrictions: Constraints) -> Estimation | None:
        """On CR2's degrees of freedom, where some restriction rests on too few clusters to bootstrap."""
        estimation, estimator = self.estimation, self.estimation.covariance_estimator
        model, theta = estimation.model, estimation.theta
        assert isinstance(model, LinearModel) and isinstance(estimator, Sandwich) and estimation.df_resid
        clustered = estimator if isinstance(estimator, Clustered) else None
        if not (estimator.has_independent_rows or (clustered and len(clustered.clusters) == 1)):
            return None
        if not self._has_too_few_for_wild(estimator, restrictions):
            return None
        weights = None if model.row_scale is None else model.row_scale**2
        cr2 = LeverageAdjusted.of(clustered, model.nobs, weights, is_jackknife=False)
        cr2 = cr2.absorbing(model.absorber) if model.absorber else cr2
        # Few effective clusters have high leverage, and CR2 understates their variance if it is large.
        corrected = replace(cr2, is_jackknife=True)
        try:
            covariance = estimate_covariance(
                model, theta, corrected, estimation.df_resid, False, estimation.maintained
            )
        except CovarianceError:  # Too many effects cut across the clusters.
            return None
        root = estimation.inverse_information(theta, "expected").root
        if cr2.least_share_seen(model.regressors(theta), root, restrictions.linear.rows) < LEAST_SEEN:
            group = "row" if self._is_by_row else "cluster"
            raise NoSmallSampleTest(
                f"a tested effect is estimated from a single {group}, as when only one is treated, and the "
                "residuals cannot show its variance"
            )
        return replace(estimation, covariance=covariance, covariance_estimator=cr2)


def tangents(constraints: Constraints, point: Floats) -> Constraints:
    """On the parameters themselves, and not on a step from `point`."""
    on_step = constraints.tangent(point)
    if not (np.isfinite(on_step.rows).all() and np.isfinite(on_step.bounds).all()):
        raise CovarianceError("a restriction has no derivative at the restricted estimate")
    return Constraints(replace(on_step, bounds=on_step.bounds + on_step.rows @ point))


def linearised(null: Null, point: Floats) -> Null:
    """With each curve replaced by its tangent at `point`."""
    if null.constraints.is_linear:
        return null
    flat = replace(null, constraints=tangents(null.constraints, point))
    all_bind = null.all_bind and null.estimation.restrict(flat.all_binding)
    return replace(flat, restricted=null.estimation.restrict(flat.essential), all_bind=all_bind)
