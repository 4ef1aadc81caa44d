import pickle

import numpy as np
import pytest
from scipy import stats
from support import load

import hyptest as ht
from hyptest.errors import ArgumentError

WORKING = load("mroz").query("participation == 1")
OLS = "log(wage) ~ education + experience"
IV = "log(wage) ~ experience + [education ~ meducation + feducation]"
CARD = load("card").assign(band=lambda card: card.exper // 2)


@pytest.mark.parametrize(
    ("options", "statistic", "df"),
    [
        ({"cov": "HC0"}, 2.23402812892, 424),
        ({"cov": "HC1"}, 2.21314936136, 424),
        ({"cov": "HC3"}, 2.16421708628, 424),
        ({"cluster": "age"}, 2.01776913673, 30),
        ({"cov": "HAC", "lags": 3}, 1.95044270758, 424),
    ],
)
def test_2sls_against_ols_is_the_regression_form(options, statistic, df):
    """R: lm with the first-stage residual, and sandwich's covariances. HC1 is AER's Wu-Hausman too."""
    iv, ols = ht.iv(IV, WORKING, **options), ht.ols(OLS, WORKING, **options)
    for pair in ((iv, ols), (ht.iv(IV, WORKING), ols), (iv, ht.ols(OLS, WORKING))):
        result = ht.hausman(*pair)
        assert (result.df, result.statistic) == (1, pytest.approx(statistic, rel=1e-9))
        assert result.pvalue == pytest.approx(stats.f.sf(statistic, 1, df))
    # At the estimated difference, the noncentrality is the statistic.
    difference = (iv.params - ols.params)[["experience", "education"]].to_dict()
    power = stats.ncf.sf(stats.f.isf(0.05, 1, df), 1, df, statistic)
    assert result.power(difference) == pytest.approx(power, rel=1e-5)
    assert pickle.loads(pickle.dumps(result)).pvalue == result.pvalue


@pytest.mark.parametrize(
    ("terms", "options", "statistic", "distribution"),
    [
        ("exper + [educ ~ nearc4 + nearc2]", {"cov": "HC1"}, 3.97786108, "F(1, 3002)"),
        ("exper + [educ ~ nearc4 + nearc2]", {"cluster": "band"}, 1.93523299, "F(1, 11)"),
        ("[educ + exper ~ nearc4 + nearc2 + black:nearc4]", {"cov": "HC1"}, 2.10758449, "F(2, 3001)"),
    ],
)
def test_statas_estat_endogenous(terms, options, statistic, distribution):
    """Stata 18's published output on Card's data, whose log wage is in single precision."""
    shared = "log(wage) ~ I(exper^2) + black + south + smsa + "
    result = ht.hausman(
        ht.iv(shared + terms, CARD, **options), ht.ols(shared + "educ + exper", CARD, **options)
    )
    assert result.statistic == pytest.approx(statistic, rel=1e-5)
    assert result["wald"].distribution == distribution
    assert "In the first fit: The instruments are weak" in " ".join(result.power.notes)
    assert "first-stage residuals" in " ".join(str(ht.report(result)).split())


def test_a_common_variance_is_durbins_statistic():
    """Closed form: the fall in RSS from adding the first-stage residual, over OLS's error variance."""
    y, x = np.log(WORKING.wage), np.column_stack([np.ones(428), WORKING[["experience", "education"]]])
    z = np.column_stack([x[:, :2], WORKING[["meducation", "feducation"]]])
    wider = np.column_stack([x, z @ np.linalg.lstsq(z, x[:, 2], rcond=None)[0]])
    short, long = (np.linalg.lstsq(each, y, rcond=None)[1][0] for each in (x, wider))
    result = ht.hausman(ht.iv(IV, WORKING), ht.ols(OLS, WORKING), common_variance=True)
    assert (result.df, result.statistic) == (1, pytest.approx((short - long) / (short / 425)))


def test_fits_with_no_common_variance():
    ols = ht.ols(OLS, WORKING)
    for other, cause in [
        (ht.iv(IV, WORKING, cov="HC1"), "classical covariances"),
        (ht.ols(OLS, WORKING, weights="age"), "weighted"),
        (ht.estimates({"education": 0.0}, [[1.0]]), "has none for the consistent"),
    ]:
        with pytest.raises(ArgumentError, match=cause):
            ht.hausman(other, ols, common_variance=True)


def test_the_joint_sandwich_is_that_of_the_stacked_regression():
    """Closed form: the HC1 variance of the difference of the two influence functions."""
    y, influences, slopes = np.log(WORKING.wage.to_numpy()), [], []
    for columns in (["education", "experience"], ["education"]):
        x = np.column_stack([np.ones(428), WORKING[columns]])
        inverse = np.linalg.pinv(x)
        slopes.append(inverse[1] @ y)
        influences.append(inverse[1] * (y - x @ inverse @ y))
    variance = np.sum(np.subtract(*influences) ** 2) * 428 / 426
    result = ht.hausman(ht.ols(OLS, WORKING, cov="HC1"), ht.ols("log(wage) ~ education", WORKING, cov="HC1"))
    assert result.statistic == pytest.approx(np.subtract(*slopes) ** 2 / variance)


def test_more_instruments_differ_in_one_direction_only():
    fewer = ht.iv("log(wage) ~ experience + [education ~ meducation]", WORKING, cov="HC1")
    assert ht.hausman(fewer, ht.iv(IV, WORKING, cov="HC1")).df == 1


def test_rows_that_cannot_be_paired_get_the_bound():
    """Closed form: whatever the correlation, the standard error is at most the sum of the two."""
    one = ht.ols(OLS, WORKING, cov="HC1")
    other = ht.ols("log(wage) ~ education", WORKING[::-1], cov="HC1")
    with pytest.warns(ht.HyptestWarning, match="upper bound"):
        result = ht.hausman(one, other)
    ratio = (one.params - other.params) / (one.std_errors + other.std_errors)
    assert result.statistic == pytest.approx(ratio["education"] ** 2)
