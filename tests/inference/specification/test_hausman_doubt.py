"""Hausman's test doubts a design with few informative clusters, and has a small-sample test."""

import pickle

import numpy as np
import pandas as pd
import pytest

import hyptest as ht


def panel(treated, bias=1.0):
    """Return 40 clusters, in `treated` of which the instrument z and the treatment d are not 0."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat(range(40), 8), "t": np.tile(range(8), 40)})
    is_treated, effect, noise = 1.0 * (data.g < treated), rng.normal(size=40)[data.g], rng.normal(size=320)
    data = data.assign(z=is_treated, w=5 * is_treated + noise, d=is_treated * (data.t > 3))
    errors = effect + rng.normal(size=320)
    return data.assign(
        y=errors + 2 * bias * noise, v=errors + 4 * bias * is_treated, k=rng.uniform(1, 2, 320)
    )


def instrumented(data, **options):
    options |= {"cluster": "g"}
    return ht.hausman(ht.iv("y ~ [w ~ z]", data, **options), ht.ols("y ~ w", data, **options))


def effects(data):
    random = ht.gls("v ~ d", data, errors="components", unit="g", cluster="g")
    return ht.hausman(ht.ols("v ~ d | g", data, cluster="g"), random)


def is_doubted(result):
    return "p-value is doubtful" in " ".join(result.notes)


@pytest.mark.parametrize(("compare", "treated"), [(instrumented, 1), (instrumented, 3), (effects, 3)])
def test_few_treated_clusters_are_doubted_everywhere(compare, treated):
    result = compare(panel(treated))
    assert is_doubted(result) and is_doubted(pickle.loads(pickle.dumps(result)))
    for text in (str(result), ht.report(result, figures=False).to_markdown()):
        assert "doubtful" in text


def test_cr2_is_doubted_since_the_test_does_not_use_its_degrees_of_freedom():
    assert is_doubted(instrumented(panel(3), cov="CR2"))


def test_fits_with_no_augmented_regression_are_judged_by_their_own_designs():
    data = panel(3).eval("n = w - 5 * z + k")
    result = ht.hausman(ht.iv("y ~ [w ~ z]", data, cluster="g"), ht.iv("y ~ [w ~ z + n]", data, cluster="g"))
    assert is_doubted(result) and result.small_sample is None


@pytest.mark.parametrize("compare", [instrumented, effects])
def test_no_doubt_for_a_good_design_or_a_large_pvalue(compare):
    good, quiet = compare(panel(20)), compare(panel(3, bias=0.0))
    assert good.reject and not is_doubted(good)
    assert quiet.pvalue > 0.2 and not is_doubted(quiet)


@pytest.mark.parametrize("treated", [3, 20])
@pytest.mark.parametrize("options", [{}, {"weights": "k"}])
def test_small_sample_is_that_of_the_control_function_regression(treated, options):
    data = panel(treated, bias=0.1)
    data["control"] = data.w - ht.ols("w ~ z", data, **options).params["z"] * data.z
    expected = ht.test(ht.ols("y ~ w + control", data, cluster="g", **options), "control = 0").small_sample
    assert instrumented(data, **options).small_sample.pvalue == pytest.approx(expected.pvalue)


def test_small_sample_against_pooled_least_squares_is_that_of_mundlaks_regression():
    data = panel(3, bias=0.2)
    data["between"] = data.groupby("g").d.transform("mean")
    expected = ht.test(ht.ols("v ~ d + between", data, cluster="g"), "between = 0").small_sample
    result = ht.hausman(ht.ols("v ~ d | g", data, cluster="g"), ht.ols("v ~ d", data, cluster="g"))
    assert result.small_sample.pvalue == pytest.approx(expected.pvalue)


def test_several_well_estimated_differences_are_not_doubted():
    data = panel(20)
    random = ht.gls("v ~ d + w + k", data, errors="components", unit="g", cluster="g")
    result = ht.hausman(ht.ols("v ~ d + w + k | g", data, cluster="g"), random)
    assert result.reject and not is_doubted(result)
    assert result.small_sample.reject
