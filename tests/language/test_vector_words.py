"""What a name means in a vector word: one coefficient of several, a reference level, or a word with marks."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hyptest as ht

random = np.random.default_rng(0)
DATA = pd.DataFrame(random.normal(size=(120, 4)), columns=["y", "x", "z", "x_lag1"])
DATA["dose"] = ["high", "low", "none"] * 40


@pytest.mark.parametrize("other", ["lag(x)", "I(x^2)", "x:z", "x_lag1"])
@pytest.mark.parametrize("word", ["sum", "mean"])
def test_a_summary_of_one_coefficient_names_those_that_it_leaves_out(word, other):
    fit = ht.ols(f"y ~ x + z + {other}", DATA)
    with pytest.warns(ht.HyptestWarning, match="covers the one coefficient x") as caught:
        assert fit.estimate(f"{word}(x)").value == fit.params["x"]
    remedy = str(caught[0].message).split("list them: ")[1].split(". ")[0]
    assert fit.estimate(remedy).value == pytest.approx(getattr(fit.params[["x", other]], word)())


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: ht.test(fit, "sum(2*b_x + Intercept) = 1"),
        lambda fit: ht.derive(fit, {"total": "sum(x)"}),
        lambda fit: str(ht.coefficient_table(fit, estimates={"Total": "sum(x)"})),
        lambda fit: ht.test(ht.estimates(fit.params, np.eye(3)), "sum(x) = 1"),
    ],
)
def test_every_use_of_such_a_sum_warns(use):
    with pytest.warns(ht.HyptestWarning, match=r"leaves out lag\(x\)"):
        use(ht.ols("y ~ x + lag(x)", DATA))


def test_a_shape_of_one_coefficient_is_refused_with_the_vector_to_write():
    with pytest.raises(ht.HypothesisError, match=r"decreasing\(\[x, lag\(x\)\]\)"):
        ht.test(ht.ols("y ~ x + lag(x)", DATA), "decreasing(x)")


def test_a_sum_that_leaves_nothing_out_does_not_warn():
    fit = ht.ols("y ~ x + lag(x) + z + dose", DATA)
    with warnings.catch_warnings(action="error"):
        for text in ["sum(z)", "sum([x])", "sum(x, lag(x))", "sum(x + lag(x))", "sum(dose)"]:
            fit.estimate(text)


@pytest.mark.parametrize(
    "text",
    [
        "increasing([dose[none], dose[low], dose[high]])",
        "increasing(dose[T.none], dose[T.low], dose[T.high])",
        "dose[none] <= dose[low] <= dose[high]",
        "[dose[none], dose[low]] <= [dose[low], dosehigh]",
    ],
)
def test_a_reference_level_stands_as_zero_by_name(text):
    fit = ht.ols("y ~ dose", DATA)
    assert ht.test(fit, text).pvalue == pytest.approx(ht.test(fit, "dose[none] <= dose[low] <= 0").pvalue)


def test_a_difference_from_the_reference_level_is_that_of_the_means():
    means = DATA.groupby("dose")["y"].mean()
    found = ht.ols("y ~ dose", DATA).estimate("dose[high] - dose[low]").value
    assert found == pytest.approx(means["high"] - means["low"])


@pytest.mark.parametrize("text", ["dose[high] = 0", "dose[high] = x", "dose[high] = dose[low] = 0"])
def test_a_reference_level_is_refused_where_an_estimate_is_expected(text):
    with pytest.raises(ht.HypothesisError, match="high is the reference level"):
        ht.test(ht.ols("y ~ dose + x", DATA), text)


@pytest.mark.parametrize("name", ["कीमत", "รายได้", "விலை", "น้ำ", "می\u200cرود"])
def test_a_name_with_combining_marks_is_read_bare(name):
    assert str(ht.parse(f"2*{name}=1")) == f"2*{name} == 1"
    fit = ht.nls(f"y ~ a + b_{name}*{name}", DATA.rename(columns={"x": name}), start={"a": 0, f"b_{name}": 1})
    assert fit.estimate(f"2*b_{name}").value == pytest.approx(2 * np.polyfit(DATA["x"], DATA["y"], 1)[0])
