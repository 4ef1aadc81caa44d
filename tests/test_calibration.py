"""Small seeded parts of the studies in benchmarks/, and the counts that docs/accuracy.md takes from them."""

import importlib
from pathlib import Path

import pytest
from scipy import stats


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module


@pytest.mark.parametrize(
    ("model", "setting", "kinds"),
    [
        ("ols", "small", ["mixture", "range"]),
        ("iv", "large", ["dependent"]),
        ("poisson", "large", ["nonlinear equality"]),
    ],
)
def test_usual_tests_keep_their_level(script, model, setting, kinds):
    """At the 20% level, where 200 replications can tell a wrong distribution from the right one."""
    calibration = script("calibration")
    counts = calibration.replicate(model, setting, 0, range(200), kinds, alpha=0.2)
    rows = calibration.tidy(model, setting, counts, 200, 0).query("is_usual")
    assert set(kinds) <= set(rows.hypothesis)
    for row in rows.itertuples():
        assert row.failed == 0
        assert stats.binomtest(row.rejected, 200, 0.2).pvalue > 0.003, row.hypothesis


def test_a_miss_is_reported(script):
    calibration = script("calibration")
    counts = {"range|LR|ran": 990, "range|LR|rejected": 99, "range|Wald|ran": 1000, "range|Wald|rejected": 50}
    missed = calibration.misses(calibration.tidy("logit", "large", counts, 1000, 0))
    assert missed[["test", "is_usual", "percent_rejected", "failed"]].values.tolist() == [
        ["LR", True, 10, 10]
    ]


def test_a_rerun_replaces_only_its_own_rows(script, monkeypatch, tmp_path):
    pages = script("pages")
    monkeypatch.setattr(pages, "DOCS", tmp_path)
    (tmp_path / "accuracy").mkdir()
    pages.save("study", {"design": ["a", "a", "b"], "rate": [1, 2, 3]}, ["design"])
    pages.save("study", {"design": ["a"], "rate": [4]}, ["design"])
    assert pages.saved("study").values.tolist() == [["a", 4], ["b", 3]]


def test_every_case_has_been_run(script):
    cases = script("calibration_cases").CASES
    assert sorted(script("pages").saved("cases").case) == sorted(case.name for case in cases)


def test_the_pages_counts_are_those_of_the_files(script):
    pages = script("pages")
    text = " ".join(pages.PAGE.read_text(encoding="utf-8").split())
    large, power = pages.saved("tests").query("setting == 'large' and is_usual"), pages.saved("power")
    assert f"{len(large) - len(script('calibration').misses(large))} of {len(large)}" in text
    assert f"{((power.found - power.claimed).abs().round(6) <= 0.05).sum()} of {len(power)}" in text
