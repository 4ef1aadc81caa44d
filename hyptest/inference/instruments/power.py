"""The power of the Anderson-Rubin test, which weak instruments keep low however large the deviation."""

from dataclasses import dataclass

import numpy as np

from hyptest.inference.finding import Finding
from hyptest.inference.instruments.line_search import profile
from hyptest.inference.instruments.structure import Structure, single_equation
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.nulls.null import Null
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.inverse import PowerFunction, Setting
from hyptest.inference.power.rays import Ray, Reach
from hyptest.models.notes import Note
from hyptest.models.systems.reduced_form import ReducedForm
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.noncentral import power_at

# A power closer to 1 cannot be turned back into a noncentrality.
ALMOST_CERTAIN = 1 - 1e-9
_ESTIMATED = Note(
    "The power takes the first stage and the errors as estimated. With weak instruments both are imprecise, "
    "so it is only a guide."
)


@dataclass(frozen=True, kw_only=True)
class AndersonRubinCurve(NormalCurve):
    form: ReducedForm
    """Of the errors at the estimates, and of their change for a unit of deviation."""

    def rejection(self, deviation: float) -> float:
        """The errors under the null are the true ones plus the deviation times the regressor."""
        form, first_stage = self.form, np.array([0.0, 1.0])
        # Sampling noise adds one to the expected F statistic of the first stage.
        signal = max(1 - form.excluded / form.wald(first_stage), 0.0)
        noncentrality = signal * form.wald(np.array([1.0, deviation]), deviation * form.coefficients[:, 1])
        return power_at(form.excluded, self.alpha, float(np.sqrt(noncentrality)), df=form.df)

    def worst_case(self, row: int, sign: float) -> Ray:
        return AndersonRubinRay(self, sign)

    def ray(self, direction: Floats) -> Ray:
        return AndersonRubinRay(self, float(direction[0]))

    def power(self, deviation: Floats) -> float:
        return self.rejection(float(deviation[0]))


@dataclass(frozen=True)
class AndersonRubinRay(Ray):
    curve: AndersonRubinCurve
    unit: float
    """The deviation at a multiple of 1."""

    def power(self, multiple: float) -> float:
        return self.curve.rejection(multiple * self.unit)

    def reach(self, p: float) -> Reach:
        from scipy.optimize import brentq

        scale = float(self.curve.space.std_errors[0] / abs(self.unit))
        steps, powers = profile(lambda step: self.power(step * scale), low=0.0)
        reached = powers >= p
        if reached.all() or not reached.any():
            return Reach(0.0, 0.0) if reached.all() else Reach(np.inf, np.inf)

        def crossing(left: int) -> float:
            return scale * float(brentq(lambda step: self.power(step * scale) - p, *steps[left : left + 2]))

        inner = 0.0 if reached[0] else crossing(int(reached.argmax()) - 1)
        return Reach(inner, crossing(int(np.flatnonzero(~reached)[-1])) if reached[-1] else np.inf)

    def detects(self, multiple: float, p: float) -> bool:
        return self.power(multiple) >= p

    def shortfall(self, multiple: float, p: float) -> float:
        """The noncentrality grows in step with the sample."""
        usual = self.curve.closed_form(0)
        worth = usual.reach(min(self.power(multiple), ALMOST_CERTAIN)).outer
        return usual.reach(p).outer / worth if worth > 0 else np.inf


def anderson_rubin_power(null: Null, test: Finding, usual: PowerFunction) -> PowerFunction | None:
    """It has a meaning for one linear equality that fixes the coefficient of every endogenous regressor."""
    estimation, model = null.estimation, single_equation(null.estimation)
    assert model is not None and isinstance(test.law, ChiBarLaw)
    constraints = estimation.with_maintained(null.constraints)
    if len(null.constraints) > 1 or null.has_inequalities or not constraints.is_linear:
        return None
    structure = Structure.of(estimation, model, constraints.linear.rows)
    if structure.unknowns:
        return None
    row, root = null.constraints.linear.rows[0], estimation.covariance.root
    form = structure.reduced_form(estimation.theta, -root @ (row @ root) / np.sum((row @ root) ** 2))
    curve = AndersonRubinCurve(usual.space, test.law, test.alpha, form=form)
    setting = Setting(
        "estimated",
        test.reject,
        estimation.nobs,
        is_clustered=usual.setting.is_clustered,
        clusters=usual.setting.clusters,
        notes=(_ESTIMATED,),
    )
    return PowerFunction(curve, setting)
