"""The values of a coefficient that the Anderson-Rubin test does not reject."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hyptest.inference.instruments.line_search import profile
from hyptest.inference.instruments.structure import Structure, single_equation
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.language import BoundExpression
from hyptest.models.estimation import Estimation


@dataclass(frozen=True)
class AndersonRubinSet:
    pieces: tuple[tuple[float, float], ...]
    """Intervals, in order. There is none if the test rejects every value."""

    @property
    def hull(self) -> tuple[float, float]:
        return (self.pieces[0][0], self.pieces[-1][1]) if self.pieces else (np.nan, np.nan)

    @property
    def gaps(self) -> list[tuple[float, float]]:
        return [(before[1], after[0]) for before, after in pairwise(self.pieces)]

    @property
    def widest_gap(self) -> tuple[float, float] | None:
        return max(self.gaps, key=lambda gap: gap[1] - gap[0], default=None)


def anderson_rubin_set(
    estimation: Estimation, bound: BoundExpression, alpha: float
) -> AndersonRubinSet | None:
    """None unless the expression is linear, and involves an endogenous regressor of one equation."""
    from scipy.optimize import brentq

    model, affine, maintained = single_equation(estimation), bound.expression.affine, estimation.maintained
    if model is None or affine is None or not affine[0][model.is_endogenous].any():
        return None
    if maintained is not None and not maintained.is_linear:
        return None
    row = affine[0]
    structure = Structure.of(
        estimation, model, np.vstack([row, *(maintained.linear.rows if maintained else ())])
    )
    root = estimation.covariance.root
    unit = float(np.linalg.norm(row @ root))
    form = structure.reduced_form(estimation.theta, root @ (row @ root) / unit)
    degrees = structure.degrees(form)
    critical = degrees * ChiBarLaw.chi_square(degrees, form.df).isf(alpha)

    def wald(step: float) -> float:
        span = np.delete(np.eye(2 + structure.unknowns), 1, axis=1)
        span[:2, 0] = np.array([1, step]) / np.hypot(1, step)
        return form.least_wald(span)

    steps, values = profile(wald)
    if np.isnan(values).any():
        return None
    is_kept = values <= critical
    crossings = [
        brentq(lambda step: wald(step) - critical, steps[index], steps[index + 1])
        for index in np.flatnonzero(is_kept[:-1] != is_kept[1:])
    ]
    ends = [-np.inf] * int(is_kept[0]) + crossings + [np.inf] * int(is_kept[-1])
    ends = [bound.expression.value(estimation.theta) + unit * end for end in ends]
    return AndersonRubinSet(tuple(zip(ends[::2], ends[1::2], strict=True)))
