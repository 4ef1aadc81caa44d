import numpy as np
import pytest
from scipy import stats
from support import load

import hyptest as ht
from hyptest.errors import ArgumentError, CovarianceError

WORKING = load("mroz").query("participation == 1")
OLS, IV = (
    "log(wage) ~ education + experience",
    "log(wage) ~ experience + [education ~ meducation + feducation]",
)
EFFICIENT = np.array([[1.0, 0.3, 0.1], [0.3, 2.0, -0.4], [0.1, -0.4, 1.5]])


def pair(contrast, difference, scales=(1, 1, 1), names=("a", "b", "c")):
    units = np.outer(scales, scales)
    consistent = ht.estimates(
        dict(zip(names, np.add(contrast, 1) * scales, strict=True)), (EFFICIENT + difference) * units
    )
    return consistent, ht.estimates(dict(zip(names, map(float, scales), strict=True)), EFFICIENT * units)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-8, 0), (1e8, 0), (1, 1e4)])
@pytest.mark.parametrize("parameters", [None, ["Intercept", "education", "experience"]])
def test_iv_against_ols_has_one_degree_of_freedom(scale, shift, parameters):
    """R: q' solve(vcov(2SLS) - vcov(OLS)) q on all three coefficients, from systemfit and lm."""
    data = WORKING.assign(experience=WORKING.experience * scale + shift)
    result = ht.hausman(ht.iv(IV, data), ht.ols(OLS, data), parameters=parameters)
    assert result.df == 1
    assert result.statistic == pytest.approx(2.39387090572, rel=1e-7)
    assert result.pvalue == pytest.approx(stats.chi2.sf(2.39387090572, 1), rel=1e-7)
    assert any("leaves out Intercept" in note for note in result.notes) == (parameters is None)


@pytest.mark.parametrize("scales", [(1, 1, 1), (1e-8, 1, 1e8)])
@pytest.mark.parametrize("rank", [1, 2, 3])
def test_the_textbook_formula_and_its_power(rank, scales):
    root = np.random.default_rng(rank).standard_normal((3, rank))
    difference, contrast = root @ root.T, root @ np.arange(1.0, rank + 1)
    result = ht.hausman(*pair(contrast, difference, scales))
    assert result.df == rank
    assert result.statistic == pytest.approx(contrast @ np.linalg.pinv(difference, 1e-10) @ contrast)
    assert any("generalised inverse" in note for note in result.notes) == (rank < 3)
    sizes = ht.power_constant(rank, 0.05, 0.95) * np.sqrt(np.diag(difference))
    assert (result.power.at(0.95) / np.array(scales)).tolist() == pytest.approx(sizes)
    power = stats.ncx2.sf(stats.chi2.isf(0.05, rank), rank, result.statistic)
    assert result.power(contrast * scales) == pytest.approx(power)
    assert result.power(result.power.at(0.5, "highest")) == pytest.approx(0.5)


def test_a_parameter_with_no_gain_is_left_out_of_the_power():
    result = ht.hausman(*pair([0.0, 1.0, 0.0], np.diag([0.0, 4.0, 1.0])))
    assert (result.df, result.statistic) == (2, pytest.approx(0.25))
    assert result.power.at(0.5, {"b": 1}).tolist() == pytest.approx([0, 2 * 2.226, 0], abs=2e-3)
    assert "agreement on a" not in str(result)


def test_an_indefinite_difference_is_flagged():
    with pytest.warns(ht.HyptestWarning, match="indefinite"):
        result = ht.hausman(*pair([0.1, 1.0, 0.1], np.diag([1.0, -0.5, 1.0])))
    assert result.statistic == pytest.approx(0.01 - 2 + 0.01)
    assert np.isnan(result.pvalue)
    assert not result.reject
    assert "indefinite" in str(result)


def test_fits_that_do_not_suit_the_test():
    iv, ols = ht.iv(IV, WORKING), ht.ols(OLS, WORKING)
    with pytest.raises(CovarianceError, match="Check their order"):
        ht.hausman(ols, iv)
    with pytest.raises(ArgumentError, match="same estimates"):
        ht.hausman(ols, ols)
    with pytest.raises(ArgumentError, match="no coefficient in common"):
        ht.hausman(iv, ht.estimates({"a": 1.0}, [[1.0]]))
    with pytest.raises(ArgumentError, match="list of names"):
        ht.hausman(iv, ols, parameters=[1])
    with pytest.raises(ArgumentError, match="same estimates"):
        ht.hausman(ht.ols(OLS, WORKING, cov="HC1"), ols)
    with pytest.warns(ht.HyptestWarning, match="428 and 427"):
        ht.hausman(iv, ht.ols(OLS, WORKING[1:]), parameters="education")
