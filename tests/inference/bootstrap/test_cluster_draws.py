"""Draws from sums must equal those made row by row, which test_linear_draws.py checks against refits."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hyptest as ht
import hyptest.inference.bootstrap.experiment as module
from hyptest.api.result import result_record
from hyptest.covariances.dependence import independent_weights
from hyptest.inference.bootstrap.experiment import (
    ClusterEngine,
    Experiment,
    LeastSquaresEngine,
    choose_engine,
    run_experiments,
)
from hyptest.inference.plan import Plan
from hyptest.inference.statistics.registry import STATISTICS

DRAWS = 99
FITS = {
    "plain": ("", {"cluster": "g"}),
    "few": ("", {"cluster": "few", "weights": "w"}),
    "nested": ("| inner", {"cluster": "g", "weights": "w"}),
    "crossed": ("| h", {"cluster": "g"}),
    "both": ("| g + h", {"cluster": "g", "weights": "w"}),
    "two-way": ("", {"cluster": ["g", "h"], "weights": "w"}),
    "two-way effects": ("| g + few", {"cluster": ["g", "h"]}),
    "two-way, many cells": ("", {"cluster": ["inner", "few"]}),
    "CR2": ("", {"cluster": "g", "cov": "CR2"}),
    "CR2, both": ("| inner + h", {"cluster": "g", "cov": "CR2", "weights": "w"}),
    "CR3, crossed": ("| h", {"cluster": "g", "cov": "CR3"}),
}


def sample(rows=1200):
    rng = np.random.default_rng(2)
    data = pd.DataFrame(rng.normal(size=(rows, 4)) + rng.normal(size=(rows, 1)), columns=list("abcy"))
    sizes = {"inner": 60, "h": 13, "few": 7}
    data = data.assign(**{name: rng.integers(size, size=rows) for name, size in sizes.items()})
    return data.assign(g=data.inner // 3, w=rng.uniform(0.5, 2, rows))


def experiments_of(result):
    null = result_record(result).null
    main = Experiment(Plan(null), "wild_cluster", null.least_favourable, null.restricted.point, ())
    yield replace(main, statistics=tuple(STATISTICS[key] for key in result))
    if result.one_sided:
        yield replace(main, statistics=tuple(STATISTICS[key] for key in result.one_sided), one_sided=True)
        yield replace(main, strict=null.strict_rows)


@pytest.mark.filterwarnings("ignore::hyptest.HyptestWarning")
@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(
    ("hypothesis", "given"), [("a = 0", None), ("a >= 0.3, b >= 0.2", None), ("a = 0, b <= 0", "c = b + a")]
)
def test_sums_give_the_draws_of_the_rows(name, hypothesis, given, monkeypatch):
    monkeypatch.setattr(module, "ELEMENTS_PER_TASK", 10_000)  # Many streams in a job, and several jobs.
    effects, options = FITS[name]
    result = ht.test(ht.ols(f"y ~ a + b + c {effects}", sample(), **options), hypothesis, given=given)
    for experiment in experiments_of(result):
        assert isinstance(choose_engine(experiment, DRAWS), ClusterEngine)
        engine = LeastSquaresEngine(experiment)
        size = engine.task_size
        starts = enumerate(range(0, DRAWS, size))
        with np.errstate(all="ignore"):
            by_rows = np.vstack([engine.run(5, task, min(size, DRAWS - start)) for task, start in starts])
        assert np.isfinite(by_rows).mean() > 0.3
        (by_sums,) = run_experiments([experiment], DRAWS, 5, None, "")
        np.testing.assert_allclose(by_sums, by_rows, rtol=1e-6, atol=1e-7)


def test_many_small_clusters_take_no_square_table():
    data = sample(6000).assign(pair=np.arange(6000) // 2)
    (plain,) = experiments_of(ht.test(ht.ols("y ~ a", data, cluster="pair"), "a = 0"))
    assert len(pickle.dumps(choose_engine(plain, DRAWS).sums)) < 100 * len(data)
    (crossed,) = experiments_of(ht.test(ht.ols("y ~ a | h", data, cluster="pair"), "a = 0"))
    assert not isinstance(choose_engine(crossed, 9999), ClusterEngine)


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**128 - 1, 2**128, 3**200])
@pytest.mark.parametrize(("count", "size"), [(1, 50), (3, 13), (4, 5)])
def test_raw_bytes_give_the_weights_that_numpy_gives(seed, count, size):
    sequences = [np.random.SeedSequence(seed, spawn_key=(9, child)) for child in range(65_530, 65_540)]
    expected = np.vstack([independent_weights(np.random.default_rng(one), count, size) for one in sequences])
    found = module._cluster_weights(map(np.random.PCG64, sequences), count, size)
    np.testing.assert_array_equal(found, expected)
