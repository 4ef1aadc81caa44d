"""The public specification tests."""

from collections.abc import Sequence

import numpy as np

from hyptest._arguments import checked_alpha, require_choice
from hyptest.api.fit import estimation_of
from hyptest.api.outcomes import Outcomes
from hyptest.errors import ArgumentError
from hyptest.inference.durbin_watson import SIDES, durbin_watson_test
from hyptest.inference.hausman import HausmanFindings, hausman_test
from hyptest.inference.overidentification import overid_test


class HausmanResult(Outcomes):
    """What `hausman` returns."""

    _record: HausmanFindings

    @property
    def df(self) -> int:
        """The number of independent differences that are tested."""
        return self._record.contrast.rank


def hausman(
    consistent: object,
    efficient: object,
    *,
    parameters: Sequence[str] | None = None,
    alpha: float = 0.05,
    common_variance: bool = False,
) -> HausmanResult:
    """Test that an estimator which is consistent under the null agrees with one that is consistent anyway.

    With classical covariances the second must be efficient under the null. If either fit has a robust
    covariance, so has the test. A deviation is the consistent estimate minus the efficient one.

    parameters: those to compare, by default the slopes that both fits have.
    common_variance: base both classical covariances on the efficient fit's error variance, as Stata's
        `sigmamore` does.
    """
    alpha = checked_alpha(alpha)
    if not isinstance(common_variance, bool | np.bool_):
        raise ArgumentError(f"common_variance must be True or False, not {common_variance!r}.")
    first, second = estimation_of(consistent), estimation_of(efficient)
    return HausmanResult(hausman_test(first, second, parameters, alpha, common_variance))


def durbin_watson(fit: object, *, alternative: str = "positive", alpha: float = 0.05) -> Outcomes:
    """Test a least-squares fit's errors, in time or row order, for first-order autocorrelation.

    `alternative` is "positive", "negative" or "two-sided". With a lag of the response among the regressors,
    the result is Durbin's alternative test.
    """
    alpha, estimation = checked_alpha(alpha), estimation_of(fit)
    require_choice(alternative, "alternative", SIDES)
    return Outcomes(durbin_watson_test(estimation, alternative, alpha))


def overid(fit: object, *, alpha: float = 0.05) -> Outcomes:
    """Test that the instruments agree: Sargan's test, or Hansen's J under a robust covariance.

    `fit` comes from `iv`, or from `system` with instruments, and has more instruments than it needs.
    """
    return Outcomes(overid_test(estimation_of(fit), checked_alpha(alpha)))
