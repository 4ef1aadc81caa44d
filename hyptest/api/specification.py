"""The public specification tests."""

from collections.abc import Sequence

from hyptest._arguments import checked_alpha, require_choice
from hyptest.api.fit import estimation_of
from hyptest.api.outcomes import Outcomes
from hyptest.inference.durbin_watson import SIDES, durbin_watson_test
from hyptest.inference.hausman import HausmanFindings, hausman_test


class HausmanResult(Outcomes):
    """What `hausman` returns."""

    _record: HausmanFindings

    @property
    def df(self) -> int:
        """The rank of the difference of the covariances."""
        return self._record.df


def hausman(
    consistent: object, efficient: object, *, parameters: Sequence[str] | None = None, alpha: float = 0.05
) -> HausmanResult:
    """Test that an estimator which is efficient under the null agrees with one that is consistent anyway.

    `parameters` are those to compare: by default the slopes that both fits have. A deviation is the
    consistent estimate minus the efficient one.
    """
    alpha = checked_alpha(alpha)
    return HausmanResult(hausman_test(estimation_of(consistent), estimation_of(efficient), parameters, alpha))


def durbin_watson(fit: object, *, alternative: str = "positive", alpha: float = 0.05) -> Outcomes:
    """Test a least-squares fit's errors, in the order of the rows, for first-order autocorrelation.

    `alternative` is "positive", "negative" or "two-sided". No regressor may be a lag of the response.
    """
    alpha, estimation = checked_alpha(alpha), estimation_of(fit)
    require_choice(alternative, "alternative", SIDES)
    return Outcomes(durbin_watson_test(estimation, alternative, alpha))
