"""The public function `margins`."""

from collections.abc import Iterable, Mapping

from hyptest.api.derived import as_fit
from hyptest.api.fit import Fit
from hyptest.api.printable import record_of
from hyptest.models.margins.margins import average_marginal_effects


def margins(
    fit: object, variables: str | Iterable[str] | None = None, *, at: Mapping[str, object] | None = None
) -> Fit:
    """Estimate average marginal effects, through every term that uses each variable.

    A number gives the average derivative of the prediction. A category gives the average change from its
    reference level, under a name such as `gender[male]`.

    Parameters
    ----------
    fit : Fit or another library's fit
        One of hyptest's regressions, or a statsmodels formula fit.
    variables : str or list of str, optional
        Columns of the data. By default, all that the regressors use.
    at : dict, optional
        Values to which columns are set in every row. With `at={"age": [20, 60]}`, the effects of `educ` are
        `educ[20]` and `educ[60]`.

    Returns
    -------
    Fit
        The effects, to test and tabulate. Their covariance is by the delta method, with the data taken as
        fixed.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [0, 0, 1, 0, 1, 0, 1, 1], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> fit = ht.glm("y ~ x", data, family="logit")
    >>> ht.margins(fit).params.round(3).to_dict()
    {'x': 0.104}
    """
    return Fit(average_marginal_effects(record_of(as_fit(fit)), variables, at))
