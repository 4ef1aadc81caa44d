"""The refined conditional chi-square test of Cox and Shi (2023), which slack inequalities do not weaken."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hyptest._phrases import pvalue_phrase
from hyptest.errors import ConvergenceError
from hyptest.inference.citations import COX_SHI
from hyptest.inference.finding import Finding, Method
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.laws.conditional import ConditionalLaw
from hyptest.inference.laws.hotelling import denominator_df
from hyptest.inference.laws.tangents import DEPENDENT_ROWS
from hyptest.inference.nearest import borders_of, normals_at, wald_projection
from hyptest.inference.nulls.null import Null
from hyptest.models.notes import Note, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.feasibility import binding_rows
from hyptest.numerics.projection import DeficientCovariance

CONDITIONAL = Method("Cox-Shi", citation=COX_SHI)


@dataclass(frozen=True, kw_only=True)
class CoxShiFinding(Finding):
    binding: int
    """How many of the inequalities bind at the point of the null that is nearest to the estimate."""
    inequalities: int


def cox_shi(null: Null, law: ChiBarLaw, alpha: float) -> CoxShiFinding | None:
    """The Wald distance, with the rank of the binding rows as its degrees of freedom.

    `law` is the headline test's. None without inequalities, or where the nearest point cannot be found.
    """
    if not null.has_inequalities:
        return None
    estimation, rows = null.estimation, null.imposed
    try:
        point, distance = wald_projection(estimation, rows, estimation.theta)
    except (ConvergenceError, DeficientCovariance):
        return None
    binds = binding_rows(rows, point, estimation.covariance.positive_root())
    normals = normals_at(estimation, rows, point)[binds]
    normals = normals[normals.any(axis=1)]
    rank = int(np.linalg.matrix_rank(normals, DEPENDENT_ROWS)) if len(normals) else 0
    df, scale = law.df, 1.0
    if (
        rank
        and estimation.has_effective_df
        and (eta := estimation.degrees_of_freedom(rows.jacobian(point)[binds]))
    ):
        df = denominator_df(eta, rank)
        scale = df / eta
    refinement = 1.0
    if rank == 1 and not rows.is_equality.any():
        slack = borders_of(estimation, rows.select(np.flatnonzero(~binds).tolist()), point)
        refinement = 2 * float(special.ndtr(_tau(normals[0], slack.normals, slack.margins)))
    # A tangent is no stand-in for a border that curves within a few standard errors.
    tails = law.tails if binds[list(rows.curves)].any() else ()
    return CoxShiFinding(
        CONDITIONAL,
        distance,
        ConditionalLaw(rank, df, refinement, tails, scale),
        alpha,
        invariant=estimation.model is None or estimation.model.is_linear,
        binding=int(np.sum(binds & ~rows.is_equality)),
        inequalities=int(np.sum(~rows.is_equality)),
    )


def _tau(binding: Floats, others: Floats, margins: Floats) -> float:
    """How slack the other inequalities are. All rows have unit length."""
    gaps = 1 - others @ binding
    return float(np.min(margins[gaps > 0] / gaps[gaps > 0], initial=np.inf))


def disagreement(test: CoxShiFinding, headline: Finding) -> Note | None:
    """Where Wolak's test and this one reach different verdicts: that they do, and why."""
    if test.reject == headline.reject or np.isnan(headline.pvalue):
        return None
    pvalue = pvalue_phrase(test.pvalue)
    verdict = "rejects" if test.reject else "does not reject"
    advice = "Choose between the two before seeing the data: taking the smaller p-value rejects too often."
    if headline.draws:
        advice += " Only Wolak's has the bootstrap's protection in a small sample."
    fact = f"Cox and Shi's test, unlike Wolak's, {verdict} the restrictions ({pvalue})."
    return caveat(f"{fact} {_reason(test, headline)}", advice)


def _reason(test: CoxShiFinding, headline: Finding) -> str:
    if (headline.law.sf(test.statistic) <= headline.alpha) != headline.reject:
        source = "a bootstrap" if headline.draws else f"the {headline.method.name} statistic"
        return (
            "Cox and Shi's uses the minimum Wald distance to the null and an analytic distribution, whereas "
            f"Wolak's here uses {source}."
        )
    count = f"here {test.binding} of {test.inequalities}"
    if test.reject:
        return (
            "Wolak's allows for as many inequalities to bind as can, so slack ones weaken it. Cox and Shi's "
            f"counts only those that bind at the nearest point of the null, {count}."
        )
    return (
        "Cox and Shi's spends a degree of freedom on each independent inequality that binds at the nearest "
        f"point of the null ({test.binding} of the {test.inequalities} bind), so it is the weaker test when "
        "few are clearly slack."
    )
