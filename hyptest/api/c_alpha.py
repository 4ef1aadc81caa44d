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
    """Run Neyman's C(alpha) test alone, for a model that is slow or hard to estimate under the null.

    Parameters
    ----------
    fit : Fit or another library's fit
        One of hyptest's, or a fitted result of statsmodels, linearmodels or pyfixest. It must be one that
        hyptest can estimate again.
    hypothesis : str, list of str or Hypothesis
        The null, such as "a <= 0, b = 1". The strings of a list hold jointly.
    hold : list of str, optional
        The parameters that C(alpha) keeps at their unrestricted estimates while it estimates the rest under
        the null. By default, those that enter the model nonlinearly and that the hypothesis leaves free.
        `glm` and `mle` name none, and use instead the point of the null that is nearest to the estimates.
    point : dict, optional
        Instead of `hold`, your own restricted estimate of every parameter, for C(alpha).
    information : {"expected", "opg", "hessian"}, optional
        The information matrix. By default the expected information if the model has it, or else "opg".
    alpha : float, default 0.05
        The significance level.

    Returns
    -------
    Outcomes
        One test, under the key "c_alpha".

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"t": [1, 2, 3, 4, 5, 7], "y": [8.3, 10.3, 19, 16, 15.6, 19.8]}
    >>> fit = ht.nls("y ~ A*(1 - exp(-k*t))", data, start={"A": 20, "k": 0.5})
    >>> round(ht.c_alpha(fit, "A = 22", hold=["k"]).pvalue, 3)
    0.345
    """
    alpha = checked_alpha(alpha)
    if hold is not None and point is not None:
        raise ArgumentError("Give c_alpha either hold= or point=: each chooses the restricted estimate.")
    return Outcomes(c_alpha_test(estimation_of(fit), hypothesis, hold, point, information, alpha))
