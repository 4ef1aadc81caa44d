"""Whether the instruments are too weak for the usual test of a hypothesis.

They are if the fit calls them weak and the hypothesis depends on them. Above that rule of thumb, the t ratio
of a very endogenous regressor is still skewed, so the test's true size is worked out as well.
"""

import numpy as np
from scipy import special

from hyptest.inference.small_sample.doubt import TOLERATED_SIZE, USUAL_LEVEL, Cause
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.first_stage import first_stage_tests, weakness_notes
from hyptest.models.estimators.iv import instrumentation_of
from hyptest.models.instrumentation import Instrumentation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.memory import results_kept_by

WEAK = Cause("the instruments are weak")
_NOT_STRONG = Cause("the instruments are too weak for a regressor so strongly correlated with the error")
# An exogenous regressor predicts an endogenous one if its t ratio for that regressor is above this.
_RELATED = 2.0
# The simulated t ratios, which give a size to within about a tenth of a percentage point.
_DRAWS = 50_000


def instrument_cause(estimation: Estimation, rows: Floats, is_one_sided: bool = True) -> Cause | None:
    """Return why the instruments make the usual test of `rows @ theta` doubtful, or None if they do not."""
    if depends_on_weak_instruments(estimation, rows):
        return WEAK
    known = results_kept_by(estimation, "sizes")
    for index, equation in enumerate(instrumentation_of(estimation)):
        if _free_rows(equation, rows)[:, equation.model.is_endogenous].any():
            known[index] = known.get(index) or _sizes_of_t_tests(equation)
            if known[index][is_one_sided] > TOLERATED_SIZE:
                return _NOT_STRONG
    return None


def depends_on_weak_instruments(estimation: Estimation, rows: Floats) -> bool:
    """Return whether the fit's instruments are weak, and the combinations `rows @ theta` depend on them."""
    if not estimation.description.has_weak_instruments:
        return False
    equations = instrumentation_of(estimation)
    if len(equations) > 1:
        equations = tuple(
            each for each in equations if weakness_notes(each.model, each.estimator, each.names)
        )
    return not equations or any(_moves_with_endogenous(each, _free_rows(each, rows)) for each in equations)


def _free_rows(equation: Instrumentation, rows: Floats) -> Floats:
    """Return the gradients in the equation's coefficients, or zeros if its endogenous ones are all fixed."""
    is_fixed = False
    if len(equation.maintained.rows) and equation.is_linear:
        is_fixed = not equation.estimates()[1].std_errors()[equation.model.is_endogenous].any()
    return rows @ equation.gradients * (not is_fixed)


def _moves_with_endogenous(equation: Instrumentation, rows: Floats) -> bool:
    """Return whether an error in the endogenous coefficients carries over to these combinations.

    It does so to the coefficient of an exogenous regressor that helps to predict an endogenous one.
    """
    model = equation.model
    if rows[:, model.is_endogenous].any() or len(equation.maintained.rows) or not model.is_single_equation:
        return bool(rows.any())
    regressors = model.equations.regressors
    endogenous = regressors[:, model.is_endogenous]
    basis, factor = np.linalg.qr(regressors[:, ~model.is_endogenous])
    tested = unit_rows(np.linalg.solve(factor.T, rows[:, ~model.is_endogenous].T).T)[0]
    explained = basis.T @ endogenous
    return bool((np.abs(tested @ explained) > _RELATED * (endogenous - basis @ explained).std(axis=0)).any())


def _sizes_of_t_tests(equation: Instrumentation) -> tuple[float, float]:
    """Return the worst true size of a two-sided and of a one-sided 5% test of an endogenous coefficient.

    The t ratios are drawn from their limit under weak instruments (Staiger and Stock 1997), at the estimated
    first-stage F and the estimated correlation between the errors of the two stages.
    """
    model, sizes = equation.model, [(0.0, 0.0)]
    errors, regressors = model.equations.residuals(model.first_step()), model.equations.regressors
    endogenous = regressors[:, model.is_endogenous]
    noise = endogenous - model.instruments @ np.linalg.lstsq(model.instruments, endogenous)[0]
    owners = model.equations.owner[model.is_endogenous]
    correlations = np.abs((unit_rows(noise.T)[0] * unit_rows(errors.T)[0][owners]).sum(axis=1))
    rng = np.random.default_rng(0)
    for test, rho, owner in zip(
        first_stage_tests(model, equation.estimator), correlations, owners, strict=True
    ):
        count = test.excluded - np.count_nonzero(owners == owner) + 1
        strength = np.sqrt(count * np.maximum(test.conditional - 1, 0))
        (along, own), across = rng.standard_normal((2, _DRAWS)), 2 * rng.gamma((count - 1) / 2, size=_DRAWS)
        explained = (strength + along) ** 2 + across
        bias = rho * ((strength + along) * along + across) / explained
        bias += own * np.sqrt(max(1 - rho**2, 0) / explained)
        ratios = bias * np.sqrt(explained / (1 - 2 * rho * bias + bias**2))
        two_sided, one_sided = -special.ndtri([USUAL_LEVEL / 2, USUAL_LEVEL])
        sizes.append((float(np.mean(np.abs(ratios) > two_sided)), float(np.mean(ratios > one_sided))))
    return max(size[0] for size in sizes), max(size[1] for size in sizes)
