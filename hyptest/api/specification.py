"""The public specification tests: `hausman`, `durbin_watson` and `overid`."""

from collections.abc import Sequence

from hyptest._arguments import checked_alpha, checked_switch, require_choice
from hyptest.api.fit import estimation_of
from hyptest.api.outcomes import Outcomes
from hyptest.inference.specification.durbin_watson import SIDES, durbin_watson_test
from hyptest.inference.specification.hausman import HausmanResults, hausman_test
from hyptest.inference.specification.overidentification import overid_test


class HausmanResult(Outcomes):
    """The result of `hausman`: an `Outcomes` that also has the degrees of freedom.

    Examples
    --------
    >>> import hyptest as ht
    >>> result = ht.hausman(ht.estimates({"b": 1.0}, [[0.05]]), ht.estimates({"b": 0.5}, [[0.01]]))
    >>> round(result.statistic, 3), result.reject
    (6.25, True)
    """

    _record: HausmanResults

    @property
    def df(self) -> int:
        """The number of independent differences that are tested.

        Examples
        --------
        >>> result.df
        1
        """
        return self._record.contrast.rank


def hausman(
    consistent: object,
    efficient: object,
    *,
    parameters: Sequence[str] | None = None,
    alpha: float = 0.05,
    common_variance: bool = False,
) -> HausmanResult:
    """Test that two estimators agree, where the second is consistent only under the null.

    If either fit has a robust covariance, the test is robust too.

    Parameters
    ----------
    consistent : Fit or another library's fit
        The fit that is consistent under both the null and the alternative.
    efficient : Fit or another library's fit
        The fit that is consistent only under the null. With classical covariances, it must then be
        efficient too.
    parameters : list of str, optional
        Those to compare. By default, the slopes that both fits have.
    alpha : float, default 0.05
        The significance level.
    common_variance : bool, default False
        Whether to base both classical covariances on the efficient fit's error variance, as Stata's
        `sigmamore` does.

    Returns
    -------
    HausmanResult
        The test. In its `power`, a deviation is the consistent estimate minus the efficient one.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {
    ...     "y": [2, 3, 6, 5, 9, 8, 12, 11, 15, 13],
    ...     "w": [1, 2, 4, 3, 6, 5, 8, 8, 10, 9],
    ...     "z1": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
    ...     "z2": [0, 1, 1, 0, 1, 0, 0, 1, 1, 0],
    ... }
    >>> result = ht.hausman(ht.iv("y ~ [w ~ z1 + z2]", data), ht.ols("y ~ w", data))
    >>> result.df, round(result.pvalue, 3)
    (1, 0.346)
    """
    alpha, common_variance = checked_alpha(alpha), checked_switch(common_variance, "common_variance")
    first, second = estimation_of(consistent), estimation_of(efficient)
    return HausmanResult(hausman_test(first, second, parameters, alpha, common_variance))


def durbin_watson(fit: object, *, alternative: str = "positive", alpha: float = 0.05) -> Outcomes:
    """Test the errors of a least-squares fit for first-order autocorrelation.

    Parameters
    ----------
    fit : Fit or another library's fit
        A least-squares fit. Its errors are taken in the order of its `time`, or else of its rows.
    alternative : {"positive", "negative", "two-sided"}, default "positive"
        The sign of the autocorrelation under the alternative.
    alpha : float, default 0.05
        The significance level.

    Returns
    -------
    Outcomes
        One test, under the key "durbin_watson". With a lag of the response among the regressors, it is
        Durbin's alternative test, under the key "durbin_alternative".

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 4, 5, 4, 4, 6, 9, 11, 12], "x": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
    >>> result = ht.durbin_watson(ht.ols("y ~ x", data))
    >>> round(result.statistic, 3), round(result.pvalue, 3)
    (0.757, 0.002)
    """
    alpha, estimation = checked_alpha(alpha), estimation_of(fit)
    require_choice(alternative, "alternative", SIDES)
    return Outcomes(durbin_watson_test(estimation, alternative, alpha))


def overid(fit: object, *, alpha: float = 0.05) -> Outcomes:
    """Test the overidentifying restrictions, by Sargan's test or, with a robust covariance, Hansen's J.

    Parameters
    ----------
    fit : Fit
        From `iv`, or from `system` with instruments. It must have more instruments than it needs.
    alpha : float, default 0.05
        The significance level.

    Returns
    -------
    Outcomes
        One test, under the key "sargan" or "hansen".

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {
    ...     "y": [2, 3, 6, 5, 9, 8, 12, 11, 15, 13],
    ...     "w": [1, 2, 4, 3, 6, 5, 8, 8, 10, 9],
    ...     "z1": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
    ...     "z2": [0, 1, 1, 0, 1, 0, 0, 1, 1, 0],
    ... }
    >>> result = ht.overid(ht.iv("y ~ [w ~ z1 + z2]", data))
    >>> result.headline, round(result.pvalue, 3)
    ('sargan', 0.154)
    """
    return Outcomes(overid_test(estimation_of(fit), checked_alpha(alpha)))
