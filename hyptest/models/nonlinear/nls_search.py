"""The search for the least sum of squares, from start values that may be poor."""

import numpy as np

from hyptest.errors import DataError
from hyptest.models.checks import explaining_failure, perfect_fit
from hyptest.models.data import Sample
from hyptest.models.nonlinear.nls_likelihood import NonlinearRegression
from hyptest.numerics.arrays import Floats, zero_unless_finite
from hyptest.numerics.optimiser.ascent import SearchResult

# Random starts for each nonlinear parameter, and the factors by which its start value may be wrong.
SCATTERED_STARTS = 30
MAGNITUDES = 10.0 ** np.arange(-3, 4)
# The trust-region search may have a long valley to follow, so it runs until its relative steps are
# rounding error, with twice scipy's default number of evaluations.
TRUST_REGION_STEP = 1e-14
EVALUATIONS_PER_PARAMETER = 200
# Where it only checks a maximum already found it is cut short, and followed up if its log-likelihood is near.
NEARBY_EVALUATIONS = 10
NEARLY_TIED = 0.1


def least_squares_estimate(model: NonlinearRegression, start: Floats, sample: Sample) -> Floats:
    response = model.regression.response_text
    if (bad := ~np.isfinite(model.response)).any():
        raise DataError(
            f"{response} is undefined in {sample.describe_rows(bad)}. Correct or remove those rows."
        )
    best = _best_search(model, start)
    if model.is_perfect(best.point) or model.is_perfect(model.best_for_shape(start, start[[*model.shape]])):
        raise perfect_fit(response)
    bad = ~np.isfinite(model.residuals(start) + model.slopes(start).sum(axis=1))
    if bad.any() and not best.converged:
        raise DataError(
            "At the start values, the right side or its derivative is undefined in "
            f"{sample.describe_rows(bad)}. Check {', '.join(model.regression.columns[1:])} for zeros and "
            "negative values under a logarithm, power or boxcox, or change start."
        )
    remedy = "A parameter may be heading for infinity. Try other start values, or a simpler model."
    if model.is_almost_perfect(best.point):
        remedy = (
            f"The model fits {response} almost perfectly, so rounding may hide the maximum. Check that "
            f"{response} was not computed from the formula, and that every term is needed."
        )
    with explaining_failure("nonlinear regression", remedy):
        return model.confirmed_maximum(model.labelled_like(start, best.point))


def _best_search(model: NonlinearRegression, start: Floats) -> SearchResult:
    """From the user's start, and from a better one if a wide search finds it."""
    own = model.best_for_shape(start, start[list(model.shape)])
    scattered = [model.best_for_shape(start, shape) for shape in _scattered_shapes(model, start)]
    found = max([own, *scattered], key=model.objective)
    results = [model.search_from(point) for point in ([start] if found is own else [start, found])]
    best = model.highest(results, start)
    if not best.converged:
        results += [model.search_from(_trust_region(model, point)) for point in (start, found)]
    elif model.shape:
        # Long steps can pass the nearest of several equal maxima, such as those of a phase.
        nearby = _trust_region(model, start, NEARBY_EVALUATIONS)
        if model.objective(nearby) > best.objective_value - NEARLY_TIED and _is_apart(
            model, nearby, best.point
        ):
            results.append(model.search_from(nearby))
    return model.highest(results, start)


def _is_apart(model: NonlinearRegression, point: Floats, maximum: Floats) -> bool:
    """By more than a standard error in some parameter."""
    return bool((np.abs(point - maximum) > np.linalg.norm(model.metric(maximum), axis=1)).any())


def _scattered_shapes(model: NonlinearRegression, start: Floats) -> Floats:
    """Starts are often wrong by orders of magnitude, and locations and rates have a column's units."""
    columns = [model.data[name] for name in model.regression.columns[1:]]
    spreads = np.array([column.std() for column in columns if np.ptp(column) > 0])
    from_data = [*map(np.median, columns), *spreads / 2, *1 / spreads, *-1 / spreads]
    pools = [[*start[index] * MAGNITUDES, *from_data] for index in model.shape]
    if len(pools) < 2:
        return np.array(pools).T
    rng = np.random.default_rng(0)
    return np.column_stack([rng.choice(pool, SCATTERED_STARTS * len(pools)) for pool in pools])


def _trust_region(
    model: NonlinearRegression, start: Floats, evaluations: int = EVALUATIONS_PER_PARAMETER
) -> Floats:
    """Short steps in all the parameters at once, which keep clear of the plateaus that long ones reach."""
    from scipy.optimize import least_squares

    if not np.isfinite(model.rss(start)):
        return start
    rough = least_squares(
        model.residuals_at,
        start[:-1],
        jac=lambda values: -zero_unless_finite(model.slopes_at(values)),
        x_scale="jac",
        gtol=None,
        xtol=TRUST_REGION_STEP,
        max_nfev=evaluations * len(start),
    )
    return np.append(rough.x, 2 * rough.cost / model.divisor)
