"""The Durbin-Watson test with its exact power, or Durbin's alternative where the response is lagged."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hyptest.errors import ArgumentError, DataError
from hyptest.inference.citations import DURBIN, DURBIN_WATSON
from hyptest.inference.finding import Finding, Method
from hyptest.inference.findings import Findings
from hyptest.inference.lagged_response import has_lagged_response
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.laws.durbin_watson import DurbinWatsonLaw, DurbinWatsonPower
from hyptest.inference.laws.student import StudentLaw
from hyptest.inference.power.autocorrelation import CorrelationCurve
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inverse import PowerFunction, Setting
from hyptest.language import Namespace, Parameter, bind
from hyptest.models.data.panel_signs import PANEL_ADVICE
from hyptest.models.estimation import Estimation
from hyptest.models.linear.likelihood import LinearModel
from hyptest.models.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.weights import Weights

SIDES = {"positive": 1.0, "negative": -1.0, "two-sided": 0.0}
METHOD = Method("Durbin-Watson", citation=DURBIN_WATSON)
ALTERNATIVE_METHOD = Method("Durbin's alternative", citation=DURBIN)
_CONSECUTIVE = Note("The test takes the rows as consecutive periods, even across a gap or a dropped row.")
_REPLACED = Note(
    "The regressors include a lag of the response, so the Durbin-Watson test is not valid. Durbin's "
    "alternative test takes its place: the large-sample t test of the lagged residual, in a regression of "
    "the residuals on it and the regressors."
)
_EXACT_POWER = Note("The power is exact for these regressors, under stationary normal AR(1) errors.")
_LONG_SERIES_POWER = Note("The power is a normal approximation, which is close in a series this long.")
_LOCAL_POWER = Note(
    "The power is a large-sample approximation for small correlations. At large ones it can be much lower."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class DurbinWatsonFindings(Findings):
    power: PowerFunction
    estimation: Estimation
    alternative: str


def durbin_watson_test(estimation: Estimation, alternative: str, alpha: float) -> DurbinWatsonFindings:
    model = _least_squares(estimation)
    panel, side = estimation.description.panel, SIDES[alternative]
    order = panel.order if panel else slice(None)
    residuals = model.errors(estimation.theta)[order, 0]
    basis = np.linalg.qr(model.regressors(estimation.theta)[order])[0]
    is_dynamic = has_lagged_response(model.matrix[order], model.response[order])
    finding, power = (_durbin_alternative if is_dynamic else _durbin_watson)(residuals, basis, side, alpha)
    return DurbinWatsonFindings(
        tests={"durbin_alternative" if is_dynamic else "durbin_watson": finding},
        power=power,
        notes=(
            *([_REPLACED] if is_dynamic else []),
            *estimation.description.all_notes,
            *_order_notes(estimation),
        ),
        estimation=estimation,
        alternative=alternative,
    )


def _least_squares(estimation: Estimation) -> LinearModel:
    model = estimation.data_model
    if estimation.maintained is not None:
        raise ArgumentError(
            "The Durbin-Watson test needs a least-squares fit with no restrictions. Test the unrestricted "
            "fit, or substitute the restrictions into the formula and fit that with ols."
        )
    if not isinstance(model, LinearModel):
        raise ArgumentError(
            "The Durbin-Watson test needs a least-squares fit with its data. Fit the model with ols."
        )
    if model.nobs < len(estimation.theta) + 2:
        raise DataError("The Durbin-Watson test needs two more rows than coefficients. Use more rows.")
    if (panel := estimation.description.panel) and panel.units.any():
        raise ArgumentError(
            f"The Durbin-Watson test is for one series, and this fit has several units of {panel.unit}. "
            "Fit one unit at a time, or use cluster=, which allows for autocorrelation within units."
        )
    if model.absorber:
        raise ArgumentError(
            "The Durbin-Watson test cannot allow for absorbed effects. Write them as dummies, with C()."
        )
    return model


def _order_notes(estimation: Estimation) -> Notes:
    if not (evidence := estimation.description.panel_evidence):
        return (_CONSECUTIVE,)
    text = f"The test runs from each row to the next, but the data look like a panel: {evidence}."
    return (caveat(text, PANEL_ADVICE), _CONSECUTIVE)


def _durbin_watson(
    residuals: Floats, basis: Floats, side: float, alpha: float
) -> tuple[Finding, PowerFunction]:
    """The basis is orthonormal, and spans the regressors."""
    nobs, statistic = len(residuals), float(np.sum(np.diff(residuals) ** 2) / (residuals @ residuals))
    law = DurbinWatsonLaw.of(basis, side, statistic)
    finding = Finding(METHOD, statistic, law, alpha, invariant=True)
    curve = _normal_curve(1 - statistic / 2, nobs**-0.5, side, alpha)
    rejection = DurbinWatsonPower(basis, side, alpha)
    method, note = ("exact", _EXACT_POWER) if rejection.is_exact else ("approximate", _LONG_SERIES_POWER)
    setting = Setting(method, finding.reject, nobs, notes=(note,))
    return finding, _power(curve, rejection, basis, setting)


def _durbin_alternative(
    residuals: Floats, basis: Floats, side: float, alpha: float
) -> tuple[Finding, PowerFunction]:
    """Durbin (1970). The residual before the first row is taken as zero."""
    nobs, df = len(residuals), len(residuals) - basis.shape[1] - 1
    lagged = np.append(0.0, residuals[:-1])
    lagged -= basis @ (basis.T @ lagged)
    rho = float(lagged @ residuals / (lagged @ lagged))
    std_error = float(np.linalg.norm(residuals - rho * lagged) / np.linalg.norm(lagged) / np.sqrt(df))
    ratio = rho / std_error
    statistic, law = (side * ratio, StudentLaw(df)) if side else (ratio**2, ChiBarLaw.chi_square(1, df))
    finding = Finding(ALTERNATIVE_METHOD, statistic, law, alpha, invariant=True)
    curve = _normal_curve(rho, std_error, side, alpha)
    setting = Setting("approximate", finding.reject, nobs, notes=(_LOCAL_POWER,))
    return finding, _power(curve, partial(_local_power, curve), basis, setting)


def _local_power(curve: NormalCurve, rho: float) -> float:
    return curve.power(np.array([rho]))


def _normal_curve(estimate: float, std_error: float, side: float, alpha: float) -> NormalCurve:
    namespace = Namespace((Parameter("rho"),))
    null = replace(bind("rho == 0", namespace).restrictions[0], text="rho")
    loadings, sides = np.array([[std_error]]), np.array([side])
    space = Deviations((null,), namespace, loadings, np.array([estimate]), sides, [0], np.zeros(1))
    law = ChiBarLaw((Weights(np.array([0.5, 0.5])),), one_sided=True) if side else ChiBarLaw.chi_square(1)
    return NormalCurve(space, law, alpha)


def _power(
    normal: NormalCurve, rejection: Callable[[float], float], basis: Floats, setting: Setting
) -> PowerFunction:
    nobs, size = basis.shape
    curve = CorrelationCurve(
        normal.space, normal.law, normal.alpha, rejection=rejection, nobs=nobs, lost_rows=size + 2
    )
    return PowerFunction(curve, setting)
