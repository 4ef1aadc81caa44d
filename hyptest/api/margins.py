"""The public function `margins`."""

from collections.abc import Iterable, Mapping

from hyptest.api.derived import as_fit
from hyptest.api.fit import Fit
from hyptest.api.printable import record_of
from hyptest.models.margins.margins import average_marginal_effects


def margins(
    fit: object, variables: str | Iterable[str] | None = None, *, at: Mapping[str, object] | None = None
) -> Fit:
    """Average marginal effects, through every term that uses a variable, as a `Fit` to test and tabulate.

    `fit` is one of hyptest's regressions, or a statsmodels formula fit. `variables` are columns of the
    data, by default all that the regressors use. A number gives the average derivative of the prediction,
    and a category gives `gender[male]`, the average change from its reference level.

    `at` sets columns to given values in every row: `margins(fit, "educ", at={"age": [20, 60]})` gives
    `educ[20]` and `educ[60]`. The covariance is by the delta method, with the data taken as fixed.
    """
    return Fit(average_marginal_effects(record_of(as_fit(fit)), variables, at))
