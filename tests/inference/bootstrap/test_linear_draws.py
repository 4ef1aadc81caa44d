"""The vectorised statistics must equal those from refitting the same samples."""

import numpy as np
import pandas as pd
import pytest

import hyptest as ht
from hyptest.api.result import result_record
from hyptest.inference.bootstrap.experiment import Experiment, LeastSquaresEngine, RefitEngine, choose_engine
from hyptest.inference.plan import Plan
from hyptest.inference.statistics.registry import STATISTICS

N = 60
FORMULA = "y ~ a + b + c + d"
FITS = {
    "classical": lambda data: ht.ols(FORMULA, data),
    "ml": lambda data: ht.ols(FORMULA, data, cov="ml"),
    "weights": lambda data: ht.ols(FORMULA, data, weights="w"),
    "HC0": lambda data: ht.ols(FORMULA, data, cov="HC0"),
    "HC1": lambda data: ht.ols(FORMULA, data, cov="HC1"),
    "HC2": lambda data: ht.ols(FORMULA, data, cov="HC2"),
    "HC3 weights": lambda data: ht.ols(FORMULA, data, cov="HC3", weights="w"),
    "HAC": lambda data: ht.ols(FORMULA, data, lags=3),
    "cluster": lambda data: ht.ols(FORMULA, data, cluster="g", weights="w"),
    "two-way": lambda data: ht.ols(FORMULA, data, cluster=["g", "h"]),
    "known": lambda data: ht.gls(FORMULA, data, sigma=0.5 ** np.abs(np.subtract.outer(range(N), range(N)))),
}
HYPOTHESES = [
    ("a = 0, b = c", None),
    ("a >= 0, b >= 0, c <= 0.1", None),
    ("a = 0, b >= 0, c + a >= 0", None),
    ("(a, b) >= (c, d)", None),
    ("0 <= a <= 0.1, b >= 0", None),
    ("c = 0, 0 <= a <= b <= 0.2", None),
    ("0 <= a <= 1e9, -1e12 <= b <= 0", None),
    ("a >= 0, b >= c", "a + d = 0"),
    ("a = 0", "b = c"),
]


def sample(scale=1.0):
    rng = np.random.default_rng(4)
    data = pd.DataFrame(rng.normal(size=(N, 4)) + rng.normal(size=(N, 1)), columns=list("abcd"))
    return data.assign(
        y=scale * rng.normal(size=N), w=rng.uniform(0.5, 2, N), g=np.arange(N) // 2, h=np.arange(N) % 29
    )


def assert_paths_agree(result, draws, information=None, scale=1.0, rtol=1e-6):
    null = result_record(result).null
    estimation, plan, point = null.estimation, Plan(null, information), null.least_favourable
    experiments = [
        Experiment(plan, "wild", point, point, tuple(STATISTICS[key] for key in tests), one_sided)
        for tests, one_sided in ((result, False), (result.one_sided, True))
        if tests is not None
    ]
    if null.has_inequalities:
        experiments.append(Experiment(plan, "wild", point, point, (), strict=null.strict_rows.select([0])))
    errors = scale * np.random.default_rng(0).normal(size=(40, estimation.nobs, 1))
    for experiment in experiments:
        engine, alone = choose_engine(experiment, len(errors)), RefitEngine(experiment)
        assert isinstance(engine, LeastSquaresEngine)
        refitted = [alone.row(estimation.model.with_errors(point, e)) for e in errors[:draws]]
        assert np.isfinite(refitted).mean() > 0.5
        np.testing.assert_allclose(engine.table(errors)[:draws], refitted, rtol=rtol, atol=1e-8)


@pytest.mark.parametrize("fit", FITS)
def test_every_statistic_equals_its_refit(fit):
    fitted = FITS[fit](sample())
    for hypothesis, given in HYPOTHESES:
        assert_paths_agree(ht.test(fitted, hypothesis, given=given), draws=6)


def test_with_the_expected_information_named():
    result = ht.test(ht.ols(FORMULA, sample()), "a >= 0, b = 0", information="expected")
    assert_paths_agree(result, draws=6, information="expected")


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("cov", ["classical", "HC1"])
def test_in_any_units(scale, cov):
    result = ht.test(ht.ols(FORMULA, sample(scale), cov=cov), "a >= 0, b >= 0, c = 0")
    assert_paths_agree(result, draws=6, scale=scale)


@pytest.mark.parametrize("hypothesis", ["(a, b, c) = 0", "(a, b, c) >= 0", "a = 0, b <= 0, c >= 0"])
@pytest.mark.parametrize("cov", ["classical", "HC1"])
def test_with_nearly_collinear_regressors(hypothesis, cov):
    year = 1950.0 + np.arange(N)
    data = sample().assign(a=year, b=year**2, c=year**3)
    assert_paths_agree(ht.test(ht.ols(FORMULA, data, cov=cov), hypothesis), draws=6, rtol=1e-5)
