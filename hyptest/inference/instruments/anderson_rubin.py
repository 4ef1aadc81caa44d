"""The test of Anderson and Rubin (1949), whose size does not depend on the instruments' strength."""

import numpy as np

from hyptest.inference.citations import ANDERSON_RUBIN
from hyptest.inference.finding import Finding, Method
from hyptest.inference.instruments.line_search import profile
from hyptest.inference.instruments.structure import Structure, single_equation
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.nulls.null import Null
from hyptest.models.notes import Note, Notes
from hyptest.numerics.covariance import clean_product

METHOD = Method("Anderson-Rubin", "AR", ANDERSON_RUBIN)
_PROJECTED = Note(
    "The Anderson-Rubin p-value is the largest over the values that the null allows the endogenous "
    "regressors' coefficients, so it is conservative."
)
_JOINT = Note(
    "With more instruments than endogenous regressors, the Anderson-Rubin test also rejects when an "
    "instrument is not valid."
)


def anderson_rubin(null: Null, alpha: float) -> tuple[Finding, Notes] | None:
    """None unless the hypothesis is linear, and restricts an endogenous regressor of one equation."""
    estimation = null.estimation
    constraints, model = estimation.with_maintained(null.essential), single_equation(estimation)
    if model is None or not constraints.is_linear:
        return None
    if not model.is_endogenous[sorted(null.constraints.parameters)].any():
        return None
    structure = Structure.of(estimation, model, constraints.equalities().linear.rows)
    origin = null.restricted.point
    form = structure.reduced_form(origin)
    if not null.has_inequalities:
        wald, degrees = form.least_wald(np.eye(1 + structure.unknowns)), structure.degrees(form)
    elif (limits := _limits(null, structure)) is not None:
        values = profile(lambda step: form.wald(np.array([1.0, step])), *limits)[1]
        wald, degrees = float(np.min(values)), form.excluded
    else:
        return None
    if np.isnan(wald):
        return None
    finding = Finding(METHOD, wald / degrees, ChiBarLaw.chi_square(degrees, form.df), alpha)
    is_projected = structure.unknowns > 0 and degrees == form.excluded
    notes: Notes = (_PROJECTED,) if is_projected else ()
    return finding, (*notes, _JOINT) if form.excluded > model.is_endogenous.sum() else notes


def _limits(null: Null, structure: Structure) -> tuple[float, float] | None:
    """How far the inequalities let the one unknown coefficient go from the restricted estimate."""
    inequalities = null.essential.inequalities().linear
    if structure.unknowns != 1 or clean_product(inequalities.rows, structure.exogenous).any():
        return None
    slopes, slack = inequalities.rows @ structure.endogenous[:, 0], inequalities.slack(null.restricted.point)
    with np.errstate(all="ignore"):
        ends = -np.maximum(slack, 0.0) / slopes
    return float(ends[slopes > 0].max(initial=-np.inf)), float(ends[slopes < 0].min(initial=np.inf))
