"""The attributes through which the maketables package reads a fit."""

import pandas as pd

from hyptest.models.estimation import Estimation
from hyptest.models.fitted.coefficients import coefficient_frame

_COLUMNS = {
    "estimate": "b",
    "std_error": "se",
    "statistic": "t",
    "pvalue": "p",
    "lower": "ci95l",
    "upper": "ci95u",
}
_STATISTICS = {"R-squared": "r2", "Adjusted R-squared": "adj_r2", "Pseudo R-squared": "pseudo_r2"}


class MaketablesPlugin:
    _estimation: Estimation

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return coefficient_frame(self._estimation).rename(columns=_COLUMNS).rename_axis("Coefficient")

    @property
    def __maketables_depvar__(self) -> str:
        description = self._estimation.description
        return description.response or description.method

    @property
    def __maketables_vcov_info__(self) -> dict[str, str]:
        return {"vcov_type": self._estimation.description.errors}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        present = _statistics(self._estimation)
        return [key for key in ("N", "r2" if "r2" in present else "ll") if key in present]

    def __maketables_stat__(self, key: str) -> float | str | None:
        return _statistics(self._estimation).get(key)


def _statistics(estimation: Estimation) -> dict[str, float | str]:
    description = estimation.description
    clusters = estimation.sandwich.cluster_counts if estimation.sandwich else []
    values: dict[str, float | str | None] = {
        "N": estimation.nobs,
        "ll": estimation.loglik,
        "df_resid": estimation.df_resid,
        "se_type": description.errors,
        "n_clusters": min(clusters, default=None),
    }
    values |= {_STATISTICS.get(label, label): number.value for label, number in description.statistics}
    return {key: value for key, value in values.items() if value is not None}
