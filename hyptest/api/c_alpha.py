"""The public C(alpha) test."""

from collections.abc import Iterable, Mapping

from hyptest._arguments import checked_alpha
from hyptest.api.fit import estimation_of
from hyptest.api.outcomes import Outcomes
from hyptest.errors import ArgumentError
from hyptest.inference.c_alpha_alone import c_alpha_test
from hyptest.inference.nulls.null import HypothesisLike


def c_alpha(
    fit: object,
    hypothesis: HypothesisLike,
    *,
    hold: Iterable[str] | None = None,
    point: Mapping[str, float] | None = None,
    information: str | None = None,
    alpha: float = 0.05,
) -> Outcomes:
    """Neyman's C(alpha) test alone, for a model that is slow or hard to estimate under the null.

    hold: parameters kept at their unrestricted estimates while the rest are estimated under the null. By
        default, those that enter nonlinearly. `glm` and `mle` name none, and use instead the point of the
        null that is nearest to the estimates.
    point: instead of `hold`, your own restricted estimate of every parameter.
    information: "expected", "opg" or "hessian".

    The result has one test, "c_alpha", as in `c_alpha(fit, "beta2 == 0", hold=["lam"]).pvalue`.
    """
    alpha = checked_alpha(alpha)
    if hold is not None and point is not None:
        raise ArgumentError("Give c_alpha either hold= or point=: each chooses the restricted estimate.")
    return Outcomes(c_alpha_test(estimation_of(fit), hypothesis, hold, point, information, alpha))
