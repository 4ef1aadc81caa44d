"""Ranges of lags, derived vectors and functions, and their plots.

Expected values are those of the same model written out, of statsmodels, or of exact derivatives.
"""

import math
import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from support import load

import hyptest as ht

JUICE = load("juice").eval("p = 100 * log(price / ppi)")
FIRMS = load("grunfeld").sample(frac=0.9, random_state=0)
LAGGED = ht.ols("diff(p) ~ lag(fdd, 0:4) + lag(diff(p), 1:3)", JUICE)
PROJECTIONS = ht.stack(
    {f"h{h}": ht.ols(f"I(lag(p, {-h}) - lag(p)) ~ lag(fdd) + fdd", JUICE) for h in (0, 2, 10)}
)


@pytest.mark.parametrize(
    ("model", "short", "long"),
    [
        (ht.ols, "lag(value, -1:1) | firm", "lag(value, -1) + lag(value, 0) + lag(value, 1) | firm"),
        (ht.ols, "log(lag(value, 1:2)):capital", "log(lag(value, 1)):capital + log(lag(value, 2)):capital"),
        (ht.iv, "[value ~ lag(capital, 1:2)]", "[value ~ lag(capital, 1) + lag(capital, 2)]"),
    ],
)
def test_a_range_is_its_terms_written_out(model, short, long):
    one, other = (model(f"invest ~ {terms}", FIRMS, unit="firm", time="year") for terms in (short, long))
    assert one.params.equals(other.params)
    assert one.predict(FIRMS).equals(other.predict(FIRMS))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("p ~ lag(fdd, 3:1)", "backwards"),
        ("p ~ lag(fdd, 0:k)", "two whole numbers"),
        ("p ~ lag(fdd, 0:99999999)", "limit is 500"),
        ("p ~ I(lag(fdd, 0:1) * lag(ppi, 0:1))", "one range"),
        ("lag(p, 0:1) ~ fdd", "left side"),
        ("p ~ lag(p, 0:2)", "the response itself"),
    ],
)
def test_bad_ranges_are_refused(formula, words):
    with pytest.raises(ht.FormulaError, match=words):
        ht.ols(formula, JUICE)


def test_a_derived_range_keeps_its_reference_level():
    fit = ht.ols("invest ~ C(year) + value", FIRMS.query("year < 1939"))
    levels = ht.derive(fit, {"effect": "year[1935:]"})
    assert list(levels.params.index) == ["effect[1936]", "effect[1937]", "effect[1938]"]
    assert_allclose(ht.test(levels, "increasing(effect)").pvalue, ht.test(fit, "increasing(year)").pvalue)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
@pytest.mark.parametrize("t_ratio", [0.01, 2.0, 1e6])
def test_a_function_has_accurate_derivatives_in_any_units(unit, t_ratio):
    variances = np.square([unit / t_ratio, 1 / unit / t_ratio, 0.1])
    fit = ht.estimates({"a": unit, "b": 3 / unit, "rho": 0.9999}, np.diag(variances))
    found = ht.derive(fit, lambda p: {"r": p.a / p.b, "l": math.log(p.a), "m": p.b / (1 - p.rho)})
    exact = ht.derive(fit, {"r": "a / b", "l": "log(a)", "m": "b / (1 - rho)"})
    assert_allclose(pickle.loads(pickle.dumps(found)).cov, exact.cov, rtol=1e-7)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda p: p.sum(), "dict or a Series"),
        (lambda p: {0: p.sum()}, "not text"),
        (lambda p: {"a": p.sum() > 0}, "must be a number"),
        (lambda p: {"a": np.log(-abs(p.sum()))}, "undefined"),
        (lambda p: {"a": 1.0}, "no variance"),
        (lambda p: {"a": np.random.default_rng().random()}, "different values"),
    ],
)
def test_bad_functions_are_refused(function, words):
    with pytest.raises(ht.HyptestError, match=words):
        ht.derive(LAGGED, function)


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_a_distributed_lag_is_drawn_in_a_band():
    ax = LAGGED.plot(Figure().subplots())
    terms = [*(f"fdd.shift({k})" for k in range(5)), *(f"p.diff().shift({k})" for k in (1, 2, 3))]
    other = smf.ols(f"p.diff() ~ {' + '.join(terms)}", JUICE).fit()
    assert_allclose(lines(ax)["Estimate"].get_xydata(), np.c_[range(5), other.params[1:6]])
    band = np.unique(ax.collections[0].get_paths()[0].vertices, axis=0)
    assert_allclose(band[:, 1], other.conf_int()[1:6].to_numpy().ravel())


def test_projections_and_derived_vectors_share_a_plot():
    ax = PROJECTIONS.plot(Figure().subplots())
    ht.derive(PROJECTIONS, {"month": "*.fdd"}).plot(ax, label="Derived")
    first, second = lines(ax)["(1)"], lines(ax)["Derived"]
    expected = np.c_[[0, 2, 10], PROJECTIONS.params[["h0.fdd", "h2.fdd", "h10.fdd"]]]
    assert_allclose([first.get_xydata(), second.get_xydata()], [expected, expected])
    assert first.get_color() != second.get_color() and len(ax.collections) == 2
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["(1)", "Derived"]


def test_fits_share_rows_without_overprinting_and_numbered_models_are_not_horizons():
    fits = {f"m{n}": ht.ols(f"p ~ {terms}", JUICE) for n, terms in enumerate(["fdd", "ppi + fdd", "fdd"], 1)}
    ax = fits["m2"].plot(fits["m1"].plot(Figure().subplots(), drop="Intercept"), drop="Intercept")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["fdd", "ppi"]
    assert 0 < lines(ax)["(1)"].get_ydata()[0] - lines(ax)["(2)"].get_ydata()[1] < 0.5
    ax.clear()
    assert len(ht.stack(fits).plot(ax, keep="fdd").get_yticklabels()) == 3 and ax.get_legend() is None
