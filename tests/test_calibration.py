"""A small seeded part of benchmarks/calibration.py."""

import importlib
from pathlib import Path

import pytest
from scipy import stats


@pytest.fixture
def calibration(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module("calibration")


@pytest.mark.parametrize(
    ("model", "setting", "kinds"),
    [
        ("ols", "small", ["mixture", "range"]),
        ("iv", "large", ["dependent"]),
        ("poisson", "large", ["nonlinear equality"]),
    ],
)
def test_default_tests_keep_their_level(calibration, model, setting, kinds):
    """At the 20% level, where 200 replications can tell a wrong law from the right one."""
    counts = calibration.replicate(model, setting, 0, range(200), kinds, alpha=0.2)
    assert all(calibration.rates(counts, kind) for kind in kinds)
    for column in calibration.COLUMNS:
        if found := calibration.rates(counts, column):
            rate, ran = next(iter(found.values()))
            assert ran == 200
            assert stats.binomtest(round(rate * ran), ran, 0.2).pvalue > 0.003, column


def test_a_miss_is_reported(calibration):
    counts = {"range|LR|ran": 990, "range|LR|rejected": 99, "range|Wald|ran": 1000, "range|Wald|rejected": 50}
    text = calibration.report(
        {"large": {"logit": {"replications": 1000, "counts": counts}}, "small": {}, "bootstrap": {}}
    )
    assert "0 of the 1 default tests" in text
    assert "logit, range: LR rejects in 10.0%" in text
    assert "| **10.0** |" in text and "| 10 |" in text
