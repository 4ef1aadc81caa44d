"""Terrell's (2002) gradient statistic, added only as "Add a statistic" in docs/architecture.md says."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hyptest as ht
from hyptest.inference.citations import Citation
from hyptest.inference.single_test import Absence, Method
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.inference.statistics.statistic import Statistic

TERRELL = Citation(
    "Terrell (2002)",
    "Terrell, G. R. (2002)",
    "The gradient statistic",
    "Computing Science and Statistics",
    "34, 206–215",
)
NOBS = 50


def why_invalid(plan):
    estimation = plan.null.estimation
    if estimation.model is None or estimation.is_robust:
        return Absence("it needs a likelihood and the classical covariance")
    return None


def compute(evaluation, one_sided):
    """The score at the estimate under the null, times the step to the estimate under the alternative."""
    estimation, null = evaluation.estimation, evaluation.optimum(one_sided).point
    alternative = evaluation.optimum(False).point if one_sided else estimation.theta
    return max(float(estimation.model.score(null) @ (alternative - null)), 0.0)


def is_invariant(plan):
    return False


GRADIENT = Statistic(
    key="gradient",
    method=Method("gradient", citation=TERRELL),
    why_invalid=why_invalid,
    compute=compute,
    is_invariant=is_invariant,
)


@pytest.fixture(autouse=True)
def first_in_the_registry():
    usual = dict(STATISTICS)
    STATISTICS.clear()
    STATISTICS.update({GRADIENT.key: GRADIENT, **usual})
    yield
    del STATISTICS[GRADIENT.key]


@pytest.fixture
def data():
    a, b, error = np.random.default_rng(3).standard_normal((3, NOBS))
    return pd.DataFrame({"a": a, "b": b, "y": 1 + 0.4 * a - 0.4 * b + error})


@pytest.fixture
def fit(data):
    return ht.ols("y ~ a + b", data)


def test_in_least_squares_it_is_n_times_r_squared(data, fit):
    """That is its closed form for the null that every slope is zero."""
    design = np.column_stack([np.ones(NOBS), data.a, data.b])
    expected = NOBS * (1 - np.linalg.lstsq(design, data.y, rcond=None)[1][0] / (NOBS * np.var(data.y)))
    result = ht.test(fit, "a = b = 0")
    assert result.headline == "gradient"
    assert result.statistic == pytest.approx(expected)
    assert result.pvalue == pytest.approx(stats.chi2.sf(expected, 2))


def test_inequalities_and_the_one_sided_test_have_it(fit):
    """In least squares it equals the score statistic."""
    result = ht.test(fit, "a >= 0, b >= 0")
    for tests in (result, result.one_sided):
        assert tests["gradient"].statistic > 0
        assert tests["gradient"].pvalue == pytest.approx(tests["kt"].pvalue)


def test_the_bootstrap_refits_each_sample_for_it(fit):
    result = ht.test(fit, "a = b = 0", bootstrap=39)
    assert result["gradient"].draws == 39
    assert result["gradient"].pvalue == result["lm"].pvalue


@pytest.mark.parametrize("method", ["estimated", "simulated"])
def test_it_has_the_power_of_the_score_test(fit, method):
    """With so few draws, both statistics see the same samples."""
    options = {"method": method} | ({"draws": 25} if method == "simulated" else {})
    gradient, score = (ht.inverse_power(fit, "a = 0", test=key, **options) for key in ("gradient", "lm"))
    assert gradient.at(0.5).iloc[0] == pytest.approx(score.at(0.5).iloc[0])


def test_results_tables_and_references_name_it(fit):
    result = ht.test(fit, "a = b = 0")
    assert "Gradient" in str(result)
    assert "Gradient" in str(ht.test_table(fit, "a = b = 0"))
    assert "The gradient statistic" in ht.report(fit, result).to_markdown()


def test_its_absence_is_explained(data):
    result = ht.test(ht.ols("y ~ a + b", data, cov="HC1"), "a = 0")
    assert "gradient" not in result
    assert any("no gradient test, because it needs a likelihood" in note for note in result.notes)
