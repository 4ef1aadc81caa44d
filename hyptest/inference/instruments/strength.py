"""The first stage of a fit with instruments."""

import pandas as pd

from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.models.estimation import Estimation
from hyptest.models.systems.first_stage import first_stage_tests
from hyptest.models.systems.instrumented import InstrumentedModel

COLUMNS = ["F", "df_num", "df_denom", "pvalue", "partial_r2", "conditional_F"]


def first_stage_frame(estimation: Estimation) -> pd.DataFrame | None:
    if not isinstance(model := estimation.model, InstrumentedModel):
        return None
    rows = {
        estimation.names[test.parameter]: (
            test.statistic,
            test.excluded,
            test.df,
            ChiBarLaw.chi_square(test.excluded, test.df).sf(test.statistic),
            test.partial_r_squared,
            test.conditional,
        )
        for test in first_stage_tests(model, estimation.covariance_estimator)
    }
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=COLUMNS)
