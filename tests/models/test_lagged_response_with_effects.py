"""The caveat for a lagged response with unit effects. The sizes are from Nickell (1981)."""

import re

import numpy as np
import pandas as pd
import pytest

import hyptest as ht

PANEL = {"unit": "g", "time": "year"}


def panel(units, periods, rho=0.5):
    """Return a stationary dynamic panel, in which `before` is the previous period's response."""
    rng, rows = np.random.default_rng(0), []
    effect, y = rng.normal(size=units), np.zeros(units)
    for year in range(-60, periods + 1):
        before, y, x = y, rho * y + effect + rng.normal(size=units), rng.normal(size=units)
        if year >= 0:
            columns = {"y": y, "before": before, "x": x, "z": x + rng.normal(size=units)}
            rows.append(pd.DataFrame({"g": range(units), "year": 2000 + year, **columns}))
    d = pd.concat(rows).sort_values(["g", "year"], ignore_index=True)
    return d.assign(level=np.exp(d.y / 3), growth=d.y - d.before, up=(d.y > 0) * 1, was_up=(d.before > 0) * 1)


def caveat(item):
    return " ".join(note for note in item.notes if "lagged response" in note)


@pytest.fixture(scope="module")
def data():
    return panel(60, 5)


@pytest.mark.parametrize(
    ("periods", "rho", "bias"), [(5, 0.0, 1 / 5), (2, 0.5, 1.5 / 2), (3, 0.5, 2.5 * 1.5 / (2 * 3.5))]
)
def test_the_size_is_nickells(periods, rho, bias):
    text = caveat(ht.ols("y ~ lag(y) | g", panel(30_000, periods, rho), **PANEL))
    assert f"{periods} periods per unit" in text
    assert float(re.search(r"too low by roughly ([\d.]+),", text)[1]) == pytest.approx(bias, rel=0.1)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ lag(y, 2) | g",
        "y ~ lag(y) + x | year + g",
        "y ~ C(g) + lag(y)",
        "log(level) ~ lag(log(level)) | g",
        "log(level) ~ lag(level) | g",
        "diff(y) ~ lag(y) | g",
        "y ~ lag(y):x | g",
    ],
)
def test_a_written_lag_is_found(data, formula):
    assert "Nickell" in caveat(ht.ols(formula, data, **PANEL))


@pytest.mark.parametrize(
    "formula", ["y ~ before | g", "y ~ before + C(g)", "growth ~ before | g", "up ~ was_up | g"]
)
def test_a_ready_made_lag_is_found_with_no_declared_panel(data, formula):
    shuffled = data.sample(frac=0.9, random_state=0).astype({"before": "float32"})
    assert "Nickell" in caveat(ht.ols(formula, shuffled))


def test_a_ready_made_lag_is_found_in_two_periods():
    assert "Nickell" in caveat(ht.ols("y ~ before | g", panel(100, 1)))


def test_ready_made_dummies_are_unit_effects(data):
    dummies = pd.get_dummies(data.g, prefix="d", drop_first=True, dtype=float)
    assert "Nickell" in caveat(ht.ols(f"y ~ lag(y) + {' + '.join(dummies)}", data.join(dummies), **PANEL))


@pytest.mark.parametrize("formula", ["y ~ lag(y)", "y ~ lag(y) | year", "y ~ lag(x) + year | g"])
def test_other_models_get_no_caveat(data, formula):
    assert not caveat(ht.ols(formula, data, **PANEL))


def test_a_long_panel_gets_no_caveat():
    assert not caveat(ht.ols("y ~ lag(y) | g", panel(3, 300, 0.3), **PANEL))


def test_instrumenting_the_lag_removes_the_caveat(data):
    assert "Nickell" in caveat(ht.iv("y ~ lag(y) + [x ~ z] | g", data, **PANEL))
    assert not caveat(ht.iv("y ~ [lag(y) ~ lag(y, 2)] | g", data, **PANEL))


def test_random_effects_get_a_caveat(data):
    assert "correlated with the random effects" in caveat(
        ht.gls("y ~ lag(y)", data, errors="components", **PANEL)
    )


def test_the_caveat_follows_the_fit(data):
    fit = ht.ols("y ~ lag(y) + x | g", data, cluster="g", **PANEL)
    assert "Nickell" in caveat(ht.test(fit, "lag(y) = 0"))
    assert "Nickell" in caveat(ht.derive(fit, {"long_run": "x / (1 - lag(y))"}))
    assert "Nickell" in caveat(ht.stack({"a": fit, "b": ht.ols("x ~ z", data)}, cluster="g"))
    assert "Nickell" in str(ht.coefficient_table({"within": fit}))
