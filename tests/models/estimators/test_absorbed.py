"""Absorbed effects, against the same model with dummies and against pyfixest 0.60."""

import multiprocessing
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hyptest as ht
import hyptest.data.absorption as leverage
import hyptest.data.absorption as solvers


def unbalanced(rows=150):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(rows, 4)), columns=["x", "z", "v", "e"])
    data["firm"], data["year"] = np.arange(rows) % 15, rng.integers(5, size=rows)
    data["kind"], data["town"] = rng.choice(list("abc"), rows), rng.integers(12, size=rows)
    data["size"], data["t"] = rng.uniform(0.2, 5, rows), rng.permutation(rows)
    data["w"] = data["z"] + data["v"] + data["firm"] / 9
    data["y"] = (
        0.1 * data["w"] - 0.1 * data["x"] + data["year"] + data["v"] + data["e"] * (1 + data["x"] ** 2)
    )
    return data


DATA = unbalanced()
COVARIANCES = [
    *({"cov": name} for name in ("classical", "ml", "HC0", "HC1", "HC2", "HC3")),
    {"cluster": "town"},
    {"lags": 2, "time": "t"},
]
MODELS = {
    "ols": (ht.ols, "y ~ x + w", {}),
    "weighted": (ht.ols, "y ~ x + w", {"weights": "size"}),
    "iv": (ht.iv, "y ~ x + [w ~ z]", {}),
}


def both(model, **options):
    fit, formula, more = MODELS[model]
    effects = (" | firm + year + kind", " + C(firm) + C(year) + kind")
    return [fit(formula + each, DATA, **more, **options) for each in effects]


def assert_same_tests(fits, hypothesis, **options):
    ours, dummies = (ht.test(fit, hypothesis, **options).to_frame().select_dtypes("number") for fit in fits)
    pd.testing.assert_frame_equal(ours, dummies, rtol=1e-6)


@pytest.mark.parametrize("options", COVARIANCES, ids=str)
@pytest.mark.parametrize("model", MODELS)
def test_equals_the_dummy_model(model, options):
    fits = ours, dummies = both(model, **options)
    assert_allclose(ours.params, dummies.params[["x", "w"]], rtol=1e-8)
    assert_allclose(ours.std_errors, dummies.std_errors[["x", "w"]], rtol=1e-8)
    assert ours.df_resid == dummies.df_resid
    assert ours.loglik == pytest.approx(dummies.loglik)
    assert_same_tests(fits, "x >= 0, w <= 0")
    assert_same_tests(fits, "x = 0.1", given="x + w = 0")


@pytest.mark.parametrize(
    ("model", "options", "scheme", "hypothesis"),
    [
        ("ols", {}, "residual", "x = 0, w = 0.5"),
        ("weighted", {}, "parametric", "x >= 0, w <= 0.6"),
        ("weighted", {"cov": "HC3"}, "wild", "x = 0"),
        ("weighted", {"cov": "HC2"}, "wild", "x * w = 0.1"),
        ("ols", {"cluster": "town"}, "wild_cluster", "x = 0"),
        ("ols", {"cov": "HC3"}, "score", "x = 0"),
        ("iv", {"cov": "HC1"}, "wild", "w = 0"),
        ("iv", {}, "residual", "w = 0"),
    ],
)
def test_bootstrap_equals_the_dummy_model(model, options, scheme, hypothesis):
    assert_same_tests(both(model, **options), hypothesis, bootstrap=99, scheme=scheme, seed=3)


def test_inverse_power_and_invariance_equal_the_dummy_model():
    fits = both("weighted", cov="HC1")
    ours, dummies = (ht.test(fit, "x = 0").power.at(0.8) for fit in fits)
    assert_allclose(ours, dummies, rtol=1e-6)
    ours, dummies = (ht.invariance(fit, "x = 0", rescale="w", by=[1, 10]).to_frame() for fit in fits)
    pd.testing.assert_frame_equal(ours, dummies, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*singleton")
@pytest.mark.parametrize("cluster", [None, "firm", "town"])
def test_singletons_cells_and_nesting_follow_pyfixest(cluster):
    import pyfixest

    # The second row is alone in its cell only once the first, alone in its firm, is dropped.
    data = DATA.copy()
    data.loc[0, "firm"], data.loc[[0, 1], "year"], data.loc[[0, 1], "kind"] = 99, 9, "a"
    ours = ht.ols("y ~ x + w | firm + year:kind", data, weights="size", cluster=cluster)
    vcov = {"CRV1": cluster} if cluster else "iid"
    theirs = pyfixest.feols("y ~ x + w | firm + year^kind", data, weights="size", vcov=vcov)
    assert ours.nobs == theirs._N == 148
    assert any("2 singleton rows" in note for note in ours.notes)
    assert_allclose(ours.std_errors, theirs.se(), rtol=1e-6)
    assert_allclose(ht.test(ours, "x = 0").pvalue, theirs.pvalue()["x"], rtol=1e-5)
    measures = [value for _, value in ours._record.description.measures]
    assert_allclose(measures, [theirs._r2, theirs._adj_r2, theirs._r2_within], rtol=1e-6)


def test_leverage_in_chunks_with_a_redundant_effect(monkeypatch):
    monkeypatch.setattr(leverage, "CHUNK_ELEMENTS", 30)
    ours = ht.ols("y ~ x | firm + year + I(firm > 7)", DATA, cov="HC3")
    dummies = ht.ols("y ~ x + C(firm) + C(year)", DATA, cov="HC3")
    assert ours.std_errors["x"] == pytest.approx(dummies.std_errors["x"])
    monkeypatch.setattr(leverage, "MOST_LEVELS", 3)
    with pytest.raises(ht.CovarianceError, match="at most 3 levels besides those of firm"):
        ht.ols("y ~ x | firm + year", DATA, cov="HC2")


def test_a_chain_of_firms_with_effects_far_larger_than_the_rest():
    rng, worker = np.random.default_rng(0), np.arange(900) // 3
    data = pd.DataFrame({"worker": worker, "firm": worker // 3 + (np.arange(900) % 9 == 8)})
    data.loc[899, "firm"] = 99
    data["x"], data["y"] = rng.normal(size=(2, 900))
    dummies = ht.ols("y ~ x + C(worker) + C(firm)", data)
    ours = ht.ols("I(y + 1e6 * firm) ~ I(x + 1e5 * sin(firm)) | worker + firm", data)
    assert ours.params.iloc[0] == pytest.approx(dummies.params["x"], rel=1e-6)
    assert ours.std_errors.iloc[0] == pytest.approx(dummies.std_errors["x"], rel=1e-6)
    assert any("reject too often unless" in note for note in ours.notes)
    with pytest.raises(ht.DataError, match="explained by the fixed effects"):
        ht.ols("y ~ x + I(firm + sin(worker)) | worker + firm", data)


@pytest.mark.parametrize(
    ("fit", "formula", "message"),
    [
        (ht.ols, "y ~ x + sqrt(firm) | firm + year", r"regressor sqrt\(firm\) is explained by the fixed"),
        (ht.ols, "y ~ x + I(0 * x + 0.1) | firm", "is explained by the fixed"),
        (ht.ols, "y ~ x + z + I(x + year) | firm + year", "is collinear with x once the fixed effects"),
        (ht.iv, "y ~ [w ~ z + I(firm + year)] | firm + year", r"instrument I\(firm \+ year\) is explained"),
        (ht.ols, "I(firm + year + x) ~ x | firm + year", "perfectly"),
        (ht.ols, "y ~ 1 | firm", "no regressor"),
        (ht.ols, "y ~ x | t", "No rows are left"),
        (ht.ols, "y ~ x | firm:z", "holds fractions"),
        (ht.ols, "y ~ x | firm[z]", "only intercepts"),
        (ht.ols, "y ~ x | firm^year", "write a:b"),
        (ht.ols, "y ~ x |", "come last"),
        (ht.iv, "y ~ x | firm | w ~ z", "Write instruments as"),
        (partial(ht.glm, family="poisson"), "size ~ x | firm", r"Only ols\(\) and iv\(\)"),
    ],
)
def test_refusals(fit, formula, message):
    with pytest.raises(ht.HyptestError, match=message):
        fit(formula, DATA)


def test_a_solve_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(solvers, "MOST_ITERATIONS", 1)
    with pytest.raises(ht.ConvergenceError, match="not absorbed"):
        ht.ols("y ~ x | firm + year + town", DATA)


def test_the_intercept_is_absorbed_however_the_formula_is_written():
    fit = ht.ols("y ~ 0 + kind | firm", DATA)
    assert_allclose(fit.params, ht.ols("y ~ . | firm", DATA[["y", "kind", "firm"]]).params)
    with pytest.raises(ht.HyptestError, match="fixed effects of firm absorb it"):
        ht.test(fit, "Intercept = 0")


def test_tables_say_which_effects_were_absorbed():
    text = str(ht.coefficient_table([ht.ols("y ~ x", DATA), ht.ols("y ~ x | firm", DATA)]))
    assert "firm fixed effects No Yes" in " ".join(text.split())


def _bootstrap(fit):
    return ht.test(fit, "x = 0", bootstrap=99, seed=1).pvalue, ht.ols("y ~ x | firm + year", DATA).params["x"]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_pickled_fit_works_in_a_forked_process():
    fit = both("weighted")[0]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        forked = pool.apply_async(_bootstrap, (fit,)).get(timeout=60)
    assert_allclose(forked, _bootstrap(pickle.loads(pickle.dumps(fit))), rtol=1e-8)
