"""The intersection-union test, whose rejection shows that every inequality holds strictly (Berger 1982).

The null is that at least one inequality fails or binds. Each inequality g(b) >= 0 gets a one-sided test with
t = g(b) / se(g(b)), and the largest of their p-values is the p-value.
"""

import numpy as np

from hyptest.inference.citations import BERGER
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.distributions.of_null import with_tails
from hyptest.inference.distributions.student import StudentDistribution
from hyptest.inference.distributions.tails import NormalExperiment
from hyptest.inference.nearest import as_inequalities, borders_of
from hyptest.inference.null.null import Block, Null
from hyptest.inference.single_test import Method, TestResult
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.semidefinite import loadings, weakest_direction
from hyptest.numerics.weights import Weights

INTERSECTION_UNION = Method("intersection-union", citation=BERGER)


def all_strict(null: Null, alpha: float, seed: int) -> TestResult | None:
    """Return the intersection-union test, or None if there are no inequalities or a t ratio is undefined."""
    if not null.has_inequalities:
        return None
    estimation = null.estimation
    tests = [test for block in null.matrix_blocks for test in _matrix_tests(estimation, block, seed)]
    tests += _tests_of(estimation, null.scalar_inequalities, seed)
    if not all(np.isfinite(statistic) for statistic, _ in tests):
        return None
    statistic, distribution = max(tests, key=lambda test: (test[1].sf(test[0]), -test[0]))
    return TestResult(INTERSECTION_UNION, statistic, distribution, alpha)


def strictness_ratios(
    estimation: Estimation, inequalities: Constraints, origin: Floats | float = 0.0
) -> Floats:
    """Return by how many standard errors the estimate b satisfies each inequality g(b) >= `origin`.

    That is the t ratio for a linear inequality, and the signed Wald distance for a nonlinear one.
    """
    inequalities = as_inequalities(inequalities, origin)
    ratios = _t_ratios(estimation, inequalities)
    for row in inequalities.curves:
        ratios[row] = _signed_distance(estimation, inequalities.select([row]))[0]
    return ratios


def _t_ratios(estimation: Estimation, inequalities: Constraints) -> Floats:
    """Return g(b) / se(g(b)) for each inequality g(b) >= 0, with the delta method's standard error."""
    theta = estimation.theta
    with np.errstate(all="ignore"):
        std_errors = estimation.covariance.of(inequalities.jacobian(theta)).std_errors()
        return inequalities.values(theta) / std_errors


def _tests_of(
    estimation: Estimation, rows: Constraints, seed: int
) -> list[tuple[float, StudentDistribution]]:
    """Return the statistic and null distribution of each inequality's one-sided test, linear first."""
    ratios = _t_ratios(estimation, rows)
    dfs = estimation.df_of_each(rows.linear.rows)
    tests = [(float(ratios[row]), StudentDistribution(dfs[row])) for row in rows.linear_rows]
    return tests + [_curved_test(estimation, rows.select([row]), seed) for row in rows.curves]


def weakest_inequality(null: Null) -> Constraints:
    """Return the inequality with the smallest t ratio. For a matrix M it is v'Mv >= 0, for some vector v."""
    estimation = null.estimation
    forms = (_weakest_form(estimation, block, estimation.theta) for block in null.matrix_blocks)
    rows = sum(forms, null.scalar_inequalities)
    return rows.select([int(np.argmin(strictness_ratios(estimation, rows)))])


def _weakest_form(estimation: Estimation, block: Block, at: Floats) -> Constraints:
    """Return the inequality v'Mv >= 0 with the smallest t ratio, for the matrix M linearised at `at`."""
    slopes, root = block.tested.slopes(at), estimation.covariance.positive_root()
    value = block.tested.value(at) + slopes @ (estimation.theta - at)
    return block.quadratic_form(weakest_direction(value, loadings(slopes, root)))


def _matrix_tests(estimation: Estimation, block: Block, seed: int) -> list[tuple[float, StudentDistribution]]:
    """Return one-sided tests of v'Mv > 0, for the vectors v that could give the largest p-value.

    The matrix M is positive definite if v'Mv > 0 for every v.
    """
    matrix, theta, root = block.tested, estimation.theta, estimation.covariance.positive_root()
    weakest = _weakest_form(estimation, block, theta)
    tests = _tests_of(estimation, weakest, seed)
    if not tests[0][0] > 0 or (weakest.is_linear and not estimation.has_effective_df):
        return tests
    # With curved entries, or degrees of freedom that differ by v, the least t ratio may not be the weakest.
    axes = np.eye(len(matrix))[loadings(matrix.slopes(theta), root).diagonal().any(axis=0)]
    rivals = [block.quadratic_form(axis) for axis in axes]
    if not weakest.is_linear and (border := _signed_distance(estimation, weakest)[1]) is not None:
        rivals.append(_weakest_form(estimation, block, border))
    others = (test for rival in rivals for test in _tests_of(estimation, rival, seed))
    return tests + [test for test in others if np.isfinite(test[0])]


def _curved_test(
    estimation: Estimation, inequality: Constraints, seed: int
) -> tuple[float, StudentDistribution]:
    """Return the statistic and null distribution of the one-sided test of one nonlinear inequality."""
    distance, border = _signed_distance(estimation, inequality)
    tail = None
    if border is not None:
        tail = NormalExperiment.at(border, inequality.complement(), estimation.covariance, seed).tail()
    kept = with_tails(ChiBarDistribution((Weights(np.array([0.5, 0.5])),)), [tail]).tails
    slopes = inequality.jacobian(estimation.theta if border is None else border)
    return distance, StudentDistribution(estimation.degrees_of_freedom(slopes), *kept)


def _signed_distance(estimation: Estimation, inequality: Constraints) -> tuple[float, Floats | None]:
    """Return the signed distance in standard errors to the nearest point with g(b) = 0, and that point.

    Unlike a t ratio, it does not depend on how the inequality is written. The point is None if the inequality
    stops being defined at a shorter distance, or if no such point is found, when the distance is NaN.
    """
    borders = borders_of(estimation, inequality, estimation.theta)
    if not borders.points:
        return np.nan, None
    distance = float(borders.margins[0])
    if distance > 0 and (to_edge := _distance_to_end_of_domain(estimation, inequality)) < distance:
        return to_edge, None
    return distance, borders.points[0]


def _distance_to_end_of_domain(estimation: Estimation, inequality: Constraints) -> float:
    """Return the distance in standard errors to where a log or root in the inequality is undefined."""
    (curve,), distances = inequality.curves.values(), [np.inf]
    level = float(curve.sign * inequality.linear.bounds[0])
    for case in curve.function.cases(">=" if curve.sign > 0 else "<=", level) or ():
        for kind, function in case:
            if kind in ("domain", "implied") and function.affine:
                std_error = estimation.covariance.of(function.affine[0][None]).std_errors()[0]
                distances.append(abs(function.value(estimation.theta)) / std_error if std_error else np.inf)
    return float(min(distances))
