"""The attributes through which the maketables package reads a fit."""

import pandas as pd

from hyptest.inference.intervals.estimates import coefficient_frame
from hyptest.models.estimation import Estimation
from hyptest.models.measures import further_measures, measures_of_fit

_COLUMNS = {
    "estimate": "b",
    "std_error": "se",
    "statistic": "t",
    "pvalue": "p",
    "lower": "ci95l",
    "upper": "ci95u",
}


class MaketablesPlugin:
    """The attributes and methods that let `maketables.ETable` take a `Fit` as a column."""

    _record: Estimation

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return coefficient_frame(self._record).rename(columns=_COLUMNS).rename_axis("Coefficient")

    @property
    def __maketables_depvar__(self) -> str:
        description = self._record.description
        return description.response or description.title

    @property
    def __maketables_vcov_info__(self) -> dict[str, str]:
        return {"vcov_type": self._record.covariance_estimator.name.label}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        present = _statistics(self._record)
        return [key for key in ("N", "r2" if "r2" in present else "ll") if key in present]

    def __maketables_stat__(self, key: str) -> float | str | None:
        further = {measure.key: value for measure, value in further_measures(self._record).items()}
        return (further | _statistics(self._record)).get(key)


def _statistics(estimation: Estimation) -> dict[str, float | str]:
    """Return a fit's statistics under maketables' keys, and also under hyptest's keys and labels."""
    estimator = estimation.covariance_estimator
    values: dict[str, float | str | None] = {
        "N": estimation.nobs,
        "ll": estimation.loglik,
        "df_resid": estimation.df_resid,
        "se_type": estimator.name.label,
        "n_clusters": min(estimator.cluster_counts, default=None),
    }
    for measure, value in measures_of_fit(estimation).items():
        values[measure.key] = values[measure.label] = value
    return {key: value for key, value in values.items() if value is not None}
