"""Saturated logit and Poisson models, against Woolf (1955) and the G and chi-square tests of scipy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import hyptest as ht
from hyptest.errors import ArgumentError, CovarianceError, DataError

pytestmark = pytest.mark.filterwarnings(
    "ignore:Perfect separation or prediction", "ignore::RuntimeWarning:statsmodels"
)
CELLS = pd.DataFrame({"t": [0, 1], "yes": [30, 45], "no": [70, 55], "n": 100, "p": [0.3, 0.45]})
TABLE = CELLS[["yes", "no"]].to_numpy()
POISSON = smf.glm("yes ~ t", CELLS, family=sm.families.Poisson())


@pytest.mark.parametrize(
    "make",
    [
        lambda: ht.glm("p ~ t", CELLS, family="logit", weights="n"),
        lambda: smf.glm("yes + no ~ t", CELLS, family=sm.families.Binomial()).fit(),
    ],
)
def test_a_two_by_two_table(make):
    fit = ht.as_fit(make())
    assert fit.std_errors["t"] == pytest.approx(np.sqrt((1 / TABLE).sum()), rel=1e-5)
    result = ht.test(fit, "t == 0")
    for key, power in (("lr", 0), ("lm", 1)):
        expected = stats.chi2_contingency(TABLE, correction=False, lambda_=power).statistic
        assert result[key].statistic == pytest.approx(expected, rel=1e-5)
    assert "Observations" in str(ht.coefficient_table(fit))


@pytest.mark.parametrize(
    "make",
    [
        lambda: ht.glm("yes ~ t", CELLS, family="poisson"),
        lambda: smf.poisson("yes ~ t", CELLS).fit(disp=0),
        POISSON.fit,
    ],
)
def test_two_counts(make):
    result = ht.test(make(), "t == 0")
    assert result["wald"].statistic == pytest.approx(np.log(1.5) ** 2 / (1 / 30 + 1 / 45), rel=1e-4)
    assert result["lm"].statistic == pytest.approx(stats.chisquare(CELLS.yes).statistic)
    assert str(result)


def test_what_needs_residuals_is_refused():
    with pytest.raises(DataError, match="no robust covariance"):
        ht.glm("yes ~ t", CELLS, family="poisson", cov="HC0")
    for options in ({"cov_type": "HC0"}, {"scale": "X2"}):
        with pytest.raises(CovarianceError, match="no residual degrees of freedom"):
            ht.as_fit(POISSON.fit(**options))
    fit = ht.glm("yes ~ t", CELLS, family="poisson")
    with pytest.raises(ArgumentError, match="coefficient for every observation"):
        ht.stack({"a": fit, "b": fit})
