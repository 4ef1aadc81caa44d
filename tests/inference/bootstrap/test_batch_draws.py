"""Samples that are fitted together must give the statistics that each gives when it is fitted alone."""

import numpy as np
import pandas as pd
import pytest

import hyptest as ht
from hyptest.api.result import result_record
from hyptest.inference.bootstrap.experiment import BatchEngine, Experiment, RefitEngine, choose_engine
from hyptest.inference.bootstrap.schemes import draw_models
from hyptest.inference.plan import Plan
from hyptest.inference.statistics.registry import STATISTICS

FORMULA = "y ~ a + b + c + d"
HYPOTHESES = ["a = 0, b = c", "a >= 0, b >= 0, c <= 0.1", "(a, b) >= (c, d)", "c = 0, 0 <= a <= b <= 0.2"]


def sample(rows, response, scale=1.0):
    rng = np.random.default_rng(4)
    x = scale * (rng.normal(size=(rows, 4)) + rng.normal(size=(rows, 1)))
    return pd.DataFrame(x, columns=list("abcd")).assign(y=response(rng, rows), o=rng.uniform(size=rows))


def choices(rng, rows):
    return 1.0 * (rng.random(rows) < 0.4)


def series(rng, rows):
    return np.convolve(rng.normal(size=rows), [1, 0.6, 0.3])[:rows]


def panel_with_gaps():
    data = sample(60, series).assign(i=np.arange(60) // 12, t=np.arange(60) % 12)
    return ht.gls(FORMULA, data.drop([3, 17, 18, 40]), errors="ar1", unit="i", time="t")


FITS = {
    "logit": lambda: ht.glm(FORMULA, sample(150, choices), family="logit"),
    "logit in small units": lambda: ht.glm(FORMULA, sample(150, choices, scale=1e6), family="logit"),
    "probit": lambda: ht.glm(FORMULA, sample(150, choices), family="probit"),
    "poisson": lambda: ht.glm(
        FORMULA, sample(60, lambda rng, rows: rng.poisson(3, rows)), family="poisson", offset="o"
    ),
    "ar1": lambda: ht.gls(FORMULA, sample(36, series), errors="ar1"),
    "ar1 in a panel with gaps": panel_with_gaps,
}


def experiments_of(result):
    null = result_record(result).null
    shared = {"plan": Plan(null), "scheme": "parametric", "is_bootstrap": True}
    shared["point"] = shared["fitted"] = null.least_favourable
    for tests, one_sided in ((result, False), (result.one_sided, True)):
        if tests is not None:
            yield Experiment(**shared, statistics=tuple(map(STATISTICS.get, tests)), one_sided=one_sided)
    if null.has_inequalities:
        yield Experiment(**shared, statistics=(), strict=null.strict_rows.select([0]))


def both_ways(experiment, monkeypatch, draws=20):
    """The rows from the batch and from single fits, and how many of the batch were fitted alone."""
    engine = choose_engine(experiment, draws)
    assert isinstance(engine, BatchEngine)
    point, rng = experiment.point, np.random.default_rng(0)
    models = list(draw_models(experiment.estimation, "parametric", point, point, rng, draws))
    alone, refitted = [], RefitEngine.row

    def counted(self, model):
        alone.append(model)
        return refitted(self, model)

    with np.errstate(all="ignore"), monkeypatch.context() as patch:
        single = RefitEngine(experiment).table(models)
        patch.setattr(RefitEngine, "row", counted)
        return engine.table(models), single, len(alone)


@pytest.mark.parametrize("hypothesis", HYPOTHESES)
@pytest.mark.parametrize("fit", FITS)
def test_every_statistic_equals_its_refit(fit, hypothesis, monkeypatch):
    for experiment in experiments_of(ht.test(FITS[fit](), hypothesis)):
        batched, single, alone = both_ways(experiment, monkeypatch)
        assert np.isfinite(single).all() and alone <= 10
        np.testing.assert_allclose(batched, single, rtol=1e-5, atol=1e-6)
        np.testing.assert_array_equal(batched == 0, single == 0)


@pytest.mark.parametrize(
    ("fit", "hypothesis", "given"),
    [("logit", "a >= 0, b >= c", "a + d = 0"), ("ar1", "rho <= 0.2, sigma2 = 1", None)],
)
def test_under_maintained_equalities_and_on_the_errors_law(fit, hypothesis, given, monkeypatch):
    for experiment in experiments_of(ht.test(FITS[fit](), hypothesis, given=given)):
        batched, single, _ = both_ways(experiment, monkeypatch)
        np.testing.assert_allclose(batched, single, rtol=1e-5, atol=1e-6)


def test_separated_samples_fail_as_they_do_alone(monkeypatch):
    data = sample(40, choices).assign(d=[1.0] * 4 + [0.0] * 36)
    data.loc[:3, "y"] = [1.0, 0.0, 0.0, 1.0]
    for experiment in experiments_of(ht.test(ht.glm(FORMULA, data, family="logit"), "a >= 0, d >= 1")):
        batched, single, _ = both_ways(experiment, monkeypatch, draws=40)
        assert 0 < np.isnan(single[:, 0]).sum() < 30
        np.testing.assert_allclose(batched, single, rtol=1e-5, atol=1e-6)
