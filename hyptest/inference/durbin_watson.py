"""The Durbin-Watson test, with the inverse power of Andrews (1989), section 3.2."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, special

from hyptest._arguments import checked_alpha, require_choice
from hyptest.errors import ArgumentError, DataError
from hyptest.inference.laws import Law
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inverse import InversePower, Setting
from hyptest.inference.results.outcome import Outcome
from hyptest.inference.results.outcomes import Outcomes, Wording
from hyptest.inference.results.wording import model_fact
from hyptest.models.estimation import Estimation
from hyptest.models.foreign import as_estimation
from hyptest.models.linear.likelihood import LinearModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.quadratic_forms import below_zero
from hyptest.numerics.weights import Weights
from hyptest.render import Digits, Formula, Group, Operator, Style, Symbol, Text

# Beyond this the eigenvalues are slow, and the beta law is as good.
MOST_EXACT_ROWS = 600
_SIDES = {"positive": 1.0, "negative": -1.0, "two-sided": 0.0}

Tail = Callable[[float], float]


def durbin_watson(fit: object, *, alternative: str = "positive", alpha: float = 0.05) -> Outcomes:
    """Test a least-squares fit's errors, in the order of the rows, for first-order autocorrelation.

    `alternative` is "positive", "negative" or "two-sided". No regressor may be a lag of the response.
    """
    alpha, estimation = checked_alpha(alpha), as_estimation(fit)
    require_choice(alternative, "alternative", _SIDES)
    residuals, basis = _residuals_and_basis(estimation)
    statistic, side = float(np.sum(np.diff(residuals) ** 2) / (residuals @ residuals)), _SIDES[alternative]
    outcome = _judge(statistic, basis, side, alpha)
    return Outcomes(
        alpha,
        _power(len(residuals), side, 1 - statistic / 2, alpha, outcome.reject),
        _tests={"durbin_watson": outcome},
        _wording=Wording("Durbin-Watson test", partial(_facts, estimation, alternative)),
        _notes=(
            *estimation.description.author_notes,
            "The test takes the rows as consecutive periods, even across a dropped row, and the regressors "
            "as free of lags of the response.",
        ),
    )


def _residuals_and_basis(estimation: Estimation) -> tuple[Floats, Floats]:
    """The basis is orthonormal, and spans the regressors."""
    model = estimation.model
    if not isinstance(model, LinearModel) or estimation.maintained is not None:
        raise ArgumentError(
            "The Durbin-Watson test needs a least-squares fit with its data. Fit the model with ols."
        )
    if model.nobs < len(estimation.theta) + 2:
        raise DataError("The Durbin-Watson test needs two more rows than coefficients. Use more rows.")
    return model.errors(estimation.theta)[:, 0], np.linalg.qr(model.regressors(estimation.theta))[0]


def _judge(statistic: float, basis: Floats, side: float, alpha: float) -> Outcome:
    from scipy.optimize import brentq

    exact = len(basis) <= MOST_EXACT_ROWS
    below, above = (_exact_tails if exact else _beta_tails)(basis)
    # A two-sided test reports the critical value on the side where the statistic fell.
    tail = below if side > 0 or (not side and below(statistic) < 0.5) else above
    share = 1.0 if side else 0.5
    pvalue = min(tail(statistic) / share, 1.0)
    critical = float(brentq(lambda value: tail(value) - share * alpha, 0.0, 4.0, xtol=1e-8))
    law = "exact under normal errors" if exact else "beta with the exact mean and variance"
    return Outcome("Durbin-Watson", statistic, pvalue, critical, pvalue <= alpha, law, True, pvalue)


def _exact_tails(basis: Floats) -> tuple[Tail, Tail]:
    """The statistic is a ratio of quadratic forms in the residual space (Durbin and Watson 1950)."""
    differences = np.diff(linalg.qr(basis)[0][:, basis.shape[1] :], axis=0)
    values = np.linalg.eigvalsh(differences.T @ differences)
    return lambda value: below_zero(values - value), lambda value: below_zero(value - values)


def _beta_tails(basis: Floats) -> tuple[Tail, Tail]:
    """Durbin and Watson (1971): d / 4 is close to a beta variable."""
    nobs, size = basis.shape
    differences = np.diff(basis, axis=0)
    inner, outer = differences.T @ differences, np.diff(differences, axis=0, prepend=0, append=0)
    trace = 2 * (nobs - 1) - np.trace(inner)
    trace_of_square = 2 * (3 * nobs - 4) - 2 * np.sum(outer**2) + np.sum(inner**2)
    free = nobs - size
    mean = trace / free
    variance = 2 * (trace_of_square - trace * mean) / (free * (free + 2))
    total = mean * (4 - mean) / variance - 1
    shape = total * mean / 4, total * (1 - mean / 4)
    return (
        lambda value: float(special.betainc(*shape, value / 4)),
        lambda value: float(special.betaincc(*shape, value / 4)),
    )


def _power(nobs: int, side: float, estimate: float, alpha: float, rejected: bool) -> InversePower:
    """Under the null, the estimate of rho has standard error 1 / sqrt(n)."""
    loadings, sides = np.array([[nobs**-0.5]]), np.array([side])
    space = Deviations(("rho",), loadings, np.array([estimate]), sides, [0], np.zeros(1), _show)
    law = Law((Weights(np.array([0.5, 0.5])),), one_sided=True) if side else Law.chi_square(1)
    note = "The sizes are large-sample approximations: in a short series the power is lower."
    return InversePower(NormalCurve(space, law, alpha), Setting("approximate", rejected, nobs, notes=(note,)))


def _show(row: int, style: Style) -> Text:
    return Formula(Group((Symbol("ρ"), Operator("="), Digits("0"))), "rho == 0")


def _facts(estimation: Estimation, alternative: str, style: Style) -> list[tuple[Text, Text]]:
    kind = "" if alternative == "two-sided" else f"{alternative}ly "
    return [
        ("Model", model_fact(estimation, style)),
        ("Null", ("the errors have no first-order autocorrelation: ", _show(0, style))),
        ("Alternative", f"they are {kind}autocorrelated"),
    ]
