"""`each`, against R's multcomp and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import load

import hyptest as ht

HOURS = "hours ~ age + education + oldkids + meducation + feducation"
TESTED = ["education", "oldkids", "meducation", "feducation"]


def independent(*values):
    return ht.estimates({f"b{index}": value for index, value in enumerate(values)}, np.eye(len(values)))


@pytest.mark.parametrize(
    ("relation", "adjusted"),
    [("==", [0.03542, 0.01682, 0.38316, 0.22833]), (">=", [0.99377, 0.00862, 0.97954, 0.19302])],
)
def test_step_down_agrees_with_multcomp(relation, adjusted):
    each = ht.test(ht.ols(HOURS, load("mroz")), [f"{name} {relation} 0" for name in TESTED]).each
    np.testing.assert_allclose(each["adjusted"], adjusted, atol=0.001)
    np.testing.assert_allclose(each["bonferroni"], np.minimum(4 * each["pvalue"], 1))


def test_independent_estimates_give_sidak():
    ratios = np.linspace(3.5, 0.5, 20)
    each = ht.test(independent(*ratios), [f"b{index} == 0" for index in range(20)]).each
    steps = 1 - (1 - 2 * stats.norm.sf(ratios)) ** np.arange(20, 0, -1)
    np.testing.assert_allclose(each["adjusted"], np.maximum.accumulate(steps), atol=0.002)
    np.testing.assert_allclose(each["upper"] - ratios, stats.norm.isf((1 - 0.95 ** (1 / 20)) / 2), atol=0.01)


def test_singular_correlations_give_tukeys_intervals():
    each = ht.test(independent(0, 1, 4), "b0 == b1, b0 == b2, b1 == b2").each
    width = stats.studentized_range.isf(0.05, 3, np.inf)
    np.testing.assert_allclose(each["upper"] - each["deviation"], width, atol=0.01)


def test_an_inequality_is_bounded_on_the_side_of_a_violation():
    each = ht.test(independent(1, 2), "b0 >= 0, b1 <= 0").each
    critical = stats.norm.ppf(0.95**0.5)
    expected = [[-np.inf, 1 + critical], [2 - critical, np.inf]]
    np.testing.assert_allclose(each[["lower", "upper"]], expected, atol=0.005)


def test_far_tails_are_bonferronis():
    each = ht.test(independent(8, 0), "b0 == 0, b1 == 0").each
    assert each["adjusted"].iloc[0] == pytest.approx(4 * stats.norm.sf(8), rel=1e-6, abs=0)


def test_a_restriction_that_is_given_is_not_counted():
    each = ht.test(independent(-2, 1), "b0 >= 0, b1 >= -1", given="b1 == 0").each
    np.testing.assert_allclose(each["adjusted"], [stats.norm.sf(2), 1])


def test_a_ratio_gets_fiellers_interval():
    each = ht.test(independent(6, 10), "b0 / b1 == 1").each
    critical = stats.chi2.isf(0.05, 1)
    ends = np.sort(np.roots([100 - critical, -120, 36 - critical]))
    np.testing.assert_allclose(each[["lower", "upper"]].iloc[0], ends - 1, atol=1e-4)
    assert each["pvalue"].iloc[0] == pytest.approx(stats.chi2.sf(8, 1), rel=1e-5)


@pytest.mark.parametrize("scheme", ["wild", "score"])
def test_the_bootstrap_is_centred_where_restrictions_are_false(scheme):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.standard_normal((300, 4)), columns=["y", "a", "b", "c"])
    fit = ht.ols("y ~ a + b + c", data.assign(y=data.y + 5 * data.a), cov="HC1")
    hypothesis = "a == 0, b >= 0, c <= 0, b - c >= 0"
    resampled = ht.test(fit, hypothesis, bootstrap=199, scheme=scheme).each["adjusted"]
    assert resampled.iloc[0] == 1 / 200
    # Three standard errors of 199 draws.
    np.testing.assert_allclose(resampled, ht.test(fit, hypothesis).each["adjusted"], atol=0.11)


def test_the_draws_follow_the_seed():
    fit = ht.ols(HOURS, load("mroz"))
    first, again, other = (
        ht.test(fit, "age == 0, meducation == 0", bootstrap=99, seed=seed).each for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("values", "rejected"),
    [
        ((5, 0, -4), ["b0", "b2"]),
        ((1.8, 1.8, 1.8), []),
        ((5, 5, 5), ["b0", "b1", "b2"]),
    ],
)
def test_the_details_say_which_failed(values, rejected):
    printed = str(ht.test(independent(*values), "b0 == 0, b1 == 0, b2 == 0").details())
    assert [line[:2] for line in printed.splitlines() if line.endswith(" yes")] == rejected
