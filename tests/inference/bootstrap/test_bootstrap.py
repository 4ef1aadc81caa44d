"""Bootstrap p-values against exact laws, enumeration and implementations written here."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import hyptest as ht
from hyptest.errors import ArgumentError, ConvergenceError


def sample(n=48, seed=2):
    rng = np.random.default_rng(seed)
    a, b, z, e, other = rng.normal(size=(5, n))
    b = b + 0.7 * a
    columns = {
        "a": a,
        "b": b,
        "z": z,
        "w": z + e / 2 + other / 2,
        "g": np.arange(n) // 4,
        "y": e,
        "y2": other + e,
    }
    binary, count = rng.random(n) < special.expit(a), rng.poisson(np.exp(a / 2))
    return pd.DataFrame(columns).assign(d=1.0 * binary, count=count, positive=np.exp(a + e / 2))


def assert_close(outcome, expected):
    """Within four simulation errors."""
    assert 0.005 < expected < 0.95
    assert abs(outcome.pvalue - expected) < 4 * np.sqrt(expected * (1 - expected) / outcome.draws)


def test_parametric_draws_give_the_exact_f_law():
    result = ht.test(ht.ols("y ~ a + b", sample(12)), "a = 0.5, b = 0", bootstrap=19999, scheme="parametric")
    for key in result:  # All are monotone in F.
        assert_close(result[key], stats.f.sf(result["f"].statistic, 2, 9))
    assert result["f"].critical_value == pytest.approx(stats.f.isf(0.05, 2, 9), rel=0.05)


@pytest.mark.parametrize("hypothesis", ["a >= 0.5, b >= -0.5", "a >= 0.5, b >= -50"])
def test_parametric_draws_give_wolaks_exact_mixture(hypothesis):
    fit = ht.ols("y ~ a + b", sample(12))
    result = ht.test(fit, hypothesis, bootstrap=19999, scheme="parametric")
    both = np.arccos(fit.cov.loc["a", "b"] / fit.std_errors["a"] / fit.std_errors["b"]) / (2 * np.pi)
    value = result["f"].statistic
    assert_close(result["f"], stats.f.sf(value, 1, 9) / 2 + both * stats.f.sf(value / 2, 2, 9))


def test_one_sided_and_all_strict_give_the_exact_t_law():
    fit = ht.ols("y ~ a + b", sample(12))
    result = ht.test(fit, "a >= -0.8", bootstrap=19999, scheme="parametric")
    exact = stats.t.sf((fit.params["a"] + 0.8) / fit.std_errors["a"], 9)
    assert_close(result.one_sided["f"], exact)
    assert_close(result.all_strict, exact)
    assert result.pvalue == 1


@pytest.mark.parametrize("width", [0.2, 100])
def test_a_range_counts_both_ends(width):
    fit = ht.gls("y ~ a + b", sample(), sigma=np.ones(48))
    estimate, error = fit.params["a"], fit.std_errors["a"]
    lower = estimate + 1.2 * error
    result = ht.test(fit, f"{lower} <= a <= {lower + width * error}", bootstrap=9999)
    assert_close(result["lr"], stats.norm.sf(1.2) + stats.norm.sf(1.2 + width))


def cluster_t(x, responses, groups, value):
    """Of the second coefficient, for each row of responses, without the constant factor."""
    solve = np.linalg.pinv(x)
    residuals = responses - responses @ (x @ solve)
    sums = (residuals * solve[1]) @ np.eye(groups.max() + 1)[groups]
    return (responses @ solve[1] - value) / np.linalg.norm(sums, axis=-1)


def test_wild_cluster_agrees_with_full_enumeration():
    data = sample()
    x, y, groups = np.column_stack([np.ones(48), data.a, data.b]), data.y.to_numpy(), data.g.to_numpy()
    others, value = x[:, [0, 2]], -0.3
    mean = value * x[:, 1] + others @ np.linalg.lstsq(others, y - value * x[:, 1])[0]
    signs = np.array(list(itertools.product([-1, 1], repeat=12)))
    drawn, observed = (
        cluster_t(x, mean + signs[:, groups] * (y - mean), groups, value),
        cluster_t(x, y, groups, value),
    )

    fit = ht.ols("y ~ a + b", data, cluster="g")
    assert_close(ht.test(fit, "a = -0.3", bootstrap=19999)["f"], np.mean(abs(drawn) >= abs(observed) - 1e-9))
    result = ht.test(fit, "a >= -0.3", bootstrap=19999)
    assert_close(result.one_sided["f"], np.mean(drawn >= observed - 1e-9))
    assert result.all_strict.pvalue == pytest.approx(result.one_sided.pvalue)


def test_score_bootstrap_agrees_with_full_enumeration():
    """With no slope the logit is the sample mean, and the efficient scores have a closed form."""
    data = sample(seed=3)
    scores = ((data.d - data.d.mean()) * (data.z - data.z.mean())).groupby(data.g).sum().to_numpy()
    signs = np.array(list(itertools.product([-1, 1], repeat=12)))
    exact = np.mean(abs(signs @ scores) >= abs(scores.sum()) - 1e-9)
    assert_close(
        ht.test(ht.glm("d ~ z", data, family="logit", cluster="g"), "z = 0", bootstrap=499)["lm"], exact
    )


def test_poisson_draws_give_the_exact_law():
    counts = np.array([3, 0, 2, 4, 1, 2, 3, 2])
    result = ht.test(ht.glm("y ~ 1", {"y": counts}, family="poisson"), "Intercept = 0.4", bootstrap=399)
    totals, mean = np.arange(1, 60), 8 * np.exp(0.4)
    assert_close(
        result["lm"], stats.poisson.pmf(totals[abs(totals - mean) >= counts.sum() - mean], mean).sum()
    )


def normal_loglike(params, data):
    return -((data["y"] - params["a"] * data["a"] - params["b"] * data["b"]) ** 2) / 2


def normal_simulate(params, data, rng):
    return data | {"y": params["a"] * data["a"] + params["b"] * data["b"] + rng.normal(size=len(data["a"]))}


def normal_mle(data, **options):
    return ht.mle(
        normal_loglike, {"a": 0, "b": 0}, {name: data[name].to_numpy() for name in "aby"}, **options
    )


MODELS = {
    "hac": (lambda data: ht.ols("y ~ a + b", data, lags=2), "dependent wild"),
    "ar1": (lambda data: ht.gls("y ~ a + b", data, errors="ar1"), "residual"),
    "iv": (lambda data: ht.iv("y ~ a + b + [w ~ z]", data, cov="HC1"), "wild"),
    "probit": (lambda data: ht.glm("d ~ z + b", data.assign(a=data.z), family="probit"), "parametric"),
    "poisson": (lambda data: ht.glm("count ~ a + b", data, family="poisson", cov="HC3"), "score"),
    "nls": (
        lambda data: ht.nls("y ~ a*z + exp(b*y2/9)", data[["y", "z", "y2"]], start={"a": 0, "b": 0}),
        "residual",
    ),
    "boxcox": (lambda data: ht.boxcox("positive ~ a + b", data, transform="y"), "parametric"),
    "mle": (lambda data: normal_mle(data, simulate=normal_simulate), "parametric"),
    "robust mle": (lambda data: normal_mle(data, cov="HC0"), "score"),
    "sur": (lambda data: ht.system({"p": "y ~ a + b", "q": "y2 ~ z"}, data), "residual"),
    "3sls": (
        lambda data: ht.system({"p": "y ~ a + w", "q": "y2 ~ b"}, data, instruments="a + b + z"),
        "residual",
    ),
}


@pytest.mark.parametrize("model", MODELS)
def test_every_model_draws_under_the_null(model):
    """A null that is far from true is rejected, as it would not be with draws at the estimate."""
    build, scheme = MODELS[model]
    fit = build(sample(120))
    name = fit.params.index[1]
    result = ht.test(fit, f"`{name}` = {fit.params[name] + 5 * fit.std_errors[name]}", bootstrap=19)
    assert result.pvalue == 0.05
    assert result.critical_value < 12
    assert any(f"a {scheme} bootstrap" in note for note in result.notes)


def test_a_nonlinear_way_of_writing_a_linear_null_gives_the_same_lr_pvalue():
    fit = ht.ols("y ~ a + b", sample())
    linear, cubed = (
        ht.test(fit, text, bootstrap=19, scheme="parametric") for text in ("a = 0.2", "a^3 = 0.008")
    )
    assert cubed["lr"].pvalue == linear["lr"].pvalue
    assert cubed["lr"].critical_value == pytest.approx(linear["lr"].critical_value, rel=1e-6)


def test_a_distant_bound_does_not_move_the_draws():
    """Where both bind, every count would be zero."""
    fit = ht.glm("count ~ a", sample(200), family="poisson")
    bound = fit.params["a"] + 1.2 * fit.std_errors["a"]
    with pytest.warns(ht.HyptestWarning, match="for the (one-sided test|test of support)"):
        result = ht.test(fit, f"a >= {bound}, Intercept >= -20", bootstrap=99)
    assert_close(result["lr"], result["lr"].analytic_pvalue)
    assert np.isnan(result.one_sided.pvalue)
    assert any("shifted to be an equality" in note for note in result.notes)


def test_failed_draws_are_counted_and_left_out():
    data = {"d": [1, 0, 0, 0, 1, 1, 1, 0], "x": [0, 0, 0, 0, 1, 1, 1, 1]}
    with pytest.warns(ht.HyptestWarning, match="failed in"):
        result = ht.test(ht.glm("d ~ x", data, family="logit"), "x = 0", bootstrap=99)
    failed = int(next(note for note in result.notes if "failed in" in note).split()[3])
    # A sample is separated when either group of four is constant.
    assert stats.binomtest(failed, 99, 1 - (7 / 8) ** 2).pvalue > 0.001
    assert result.pvalue * (100 - failed) == pytest.approx(round(result.pvalue * (100 - failed)))
    with pytest.raises(ConvergenceError, match="Too few"), pytest.warns(ht.HyptestWarning):
        ht.test(ht.glm("d ~ x", data, family="logit"), "x = 0", bootstrap=19)


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (lambda data: ht.ols("y ~ a", data), {"bootstrap": 5}, "19 or more"),
        (lambda data: ht.ols("y ~ a", data), {"bootstrap": 19, "alpha": 0.01}, "Take more"),
        (lambda data: ht.ols("y ~ a", data), {"scheme": "wild"}, "Add bootstrap"),
        (lambda data: ht.ols("y ~ a", data), {"bootstrap": 19, "executor": 4}, "concurrent.futures"),
        (
            lambda data: ht.ols("y ~ a", data, cluster="g"),
            {"bootstrap": 19, "scheme": "wild"},
            "wild_cluster",
        ),
        (MODELS["boxcox"][0], {"bootstrap": 19, "scheme": "residual"}, "Use 'parametric'"),
        (normal_mle, {"bootstrap": 19}, "simulate="),
        (lambda data: ht.estimates({"a": 1.0}, [[1.0]]), {"bootstrap": 19}, "Fit the model"),
    ],
)
def test_refusals(build, options, message):
    with pytest.raises(ArgumentError, match=message):
        ht.test(build(sample()), "a = 0", **options)


def test_wild_draws_cannot_test_the_variance():
    with pytest.raises(ArgumentError, match="cannot test sigma2"):
        ht.test(MODELS["ar1"][0](sample()), "sigma2 = 1", bootstrap=19, scheme="wild")
