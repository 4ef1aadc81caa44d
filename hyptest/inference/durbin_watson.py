"""The Durbin-Watson test, with the inverse power of Andrews (1989), section 3.2."""

from dataclasses import dataclass, replace

import numpy as np

from hyptest.errors import ArgumentError, DataError
from hyptest.inference.citations import DURBIN_WATSON
from hyptest.inference.finding import Finding, Method
from hyptest.inference.findings import Findings
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.laws.durbin_watson import DurbinWatsonLaw
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inverse import PowerFunction, Setting
from hyptest.language import Namespace, Parameter, bind
from hyptest.models.estimation import Estimation
from hyptest.models.linear.likelihood import LinearModel
from hyptest.models.notes import Note
from hyptest.numerics.arrays import Floats
from hyptest.numerics.weights import Weights

SIDES = {"positive": 1.0, "negative": -1.0, "two-sided": 0.0}
METHOD = Method("Durbin-Watson", citation=DURBIN_WATSON)
_ASSUMPTIONS = Note(
    "The test takes the rows as consecutive periods, even across a dropped row, and the regressors "
    "as free of lags of the response."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class DurbinWatsonFindings(Findings):
    estimation: Estimation
    alternative: str


def durbin_watson_test(estimation: Estimation, alternative: str, alpha: float) -> DurbinWatsonFindings:
    residuals, basis = _residuals_and_basis(estimation)
    statistic, side = float(np.sum(np.diff(residuals) ** 2) / (residuals @ residuals)), SIDES[alternative]
    finding = Finding(METHOD, statistic, DurbinWatsonLaw.of(basis, side, statistic), alpha, invariant=True)
    return DurbinWatsonFindings(
        tests={"durbin_watson": finding},
        power=_power(len(residuals), side, 1 - statistic / 2, alpha, finding.reject),
        notes=(*estimation.description.all_notes, _ASSUMPTIONS),
        estimation=estimation,
        alternative=alternative,
    )


def _residuals_and_basis(estimation: Estimation) -> tuple[Floats, Floats]:
    """The basis is orthonormal, and spans the regressors."""
    model = estimation.data_model
    if not isinstance(model, LinearModel) or estimation.maintained is not None:
        raise ArgumentError(
            "The Durbin-Watson test needs a least-squares fit with its data. Fit the model with ols."
        )
    if model.nobs < len(estimation.theta) + 2:
        raise DataError("The Durbin-Watson test needs two more rows than coefficients. Use more rows.")
    return model.errors(estimation.theta)[:, 0], np.linalg.qr(model.regressors(estimation.theta))[0]


def _power(nobs: int, side: float, estimate: float, alpha: float, rejected: bool) -> PowerFunction:
    """Under the null, the estimate of rho has standard error 1 / sqrt(n)."""
    loadings, sides = np.array([[nobs**-0.5]]), np.array([side])
    namespace = Namespace((Parameter("rho"),))
    null = replace(bind("rho == 0", namespace).restrictions[0], text="rho")
    space = Deviations((null,), namespace, loadings, np.array([estimate]), sides, [0], np.zeros(1))
    law = ChiBarLaw((Weights(np.array([0.5, 0.5])),), one_sided=True) if side else ChiBarLaw.chi_square(1)
    note = "The sizes are large-sample approximations: in a short series the power is lower."
    return PowerFunction(
        NormalCurve(space, law, alpha), Setting("approximate", rejected, nobs, notes=(Note(note),))
    )
