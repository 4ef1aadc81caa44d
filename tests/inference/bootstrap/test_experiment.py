"""Seeds, executors and the progress bar."""

import io
import sys
import types
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import hyptest as ht
from hyptest import _progress
from hyptest.api.fit import estimation_of
from hyptest.errors import ArgumentError
from hyptest.inference.bootstrap.schemes import wild_weights


def data():
    rng = np.random.default_rng(5)
    return {"a": rng.normal(size=80), "b": rng.normal(size=80), "y": rng.poisson(2.0, 80)}


def figures(seed=3, executor=None):
    """From a vectorised and a refitted bootstrap, each of several tasks."""
    options = {"seed": seed, "executor": executor}
    linear = ht.test(ht.ols("y ~ a + b", data(), cov="HC1"), "a >= 0.1, b <= 0", bootstrap=2499, **options)
    poisson = ht.test(ht.glm("y ~ a + b", data(), family="poisson"), "a = b", bootstrap=39, **options)
    outcomes = [linear["kt"], linear.one_sided["f"], linear.all_strict, poisson["lr"]]
    return [(outcome.pvalue, outcome.critical_value) for outcome in outcomes]


@pytest.fixture(scope="module")
def serial():
    return figures()


def test_the_seed_decides_and_global_state_is_untouched(serial):
    before = repr(np.random.get_state())  # noqa: NPY002
    assert figures() == serial != figures(seed=4)
    assert repr(np.random.get_state()) == before  # noqa: NPY002


def test_threads(serial):
    with ThreadPoolExecutor(3) as executor:
        assert figures(executor=executor) == serial


def test_processes(serial):
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as executor:
        assert figures(executor=executor) == serial


def test_dask(serial):
    from distributed import Client, LocalCluster

    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster, Client(cluster) as client:
        assert figures(executor=client.get_executor()) == serial


def test_a_likelihood_that_processes_cannot_receive():
    fit = ht.mle(lambda params, y: -((y - params["m"]) ** 2), {"m": 0}, data()["a"], cov="HC0")
    with ProcessPoolExecutor(1) as executor, pytest.raises(ArgumentError, match="top level"):
        ht.test(fit, "m = 0", bootstrap=19, executor=executor)


def test_dependent_wild_weights_have_the_bartlett_kernel():
    estimation = estimation_of(ht.ols("y ~ a", data(), lags=3))
    weights = wild_weights(estimation, np.random.default_rng(0), 20000)
    np.testing.assert_allclose(weights[:, 0] @ weights[:, :6] / 20000, [1, 0.75, 0.5, 0.25, 0, 0], atol=0.04)


@pytest.mark.parametrize(("terminal", "notebook"), [(True, False), (False, True), (False, False)])
def test_the_bar_shows_on_a_terminal_or_in_a_notebook_only(monkeypatch, terminal, notebook):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "QUIET_SECONDS", 0.0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    ht.test(ht.ols("y ~ a", data()), "a = 0", bootstrap=19)
    assert ("Bootstrap" in stream.getvalue()) == (terminal or notebook)
