"""Cox and Shi's (2023) test, against its formula in cases with a closed form."""

import pickle

import numpy as np
import pytest
from scipy import stats

import hyptest as ht


def given(*values, correlation=0.0, df=None):
    covariance = (1 - correlation) * np.eye(len(values)) + correlation
    return ht.estimates({f"b{index}": value for index, value in enumerate(values)}, covariance, df_resid=df)


def signs(*values, **options):
    return ht.test(given(*values, **options), [f"b{index} >= 0" for index in range(len(values))])


def words(printable):
    return " ".join(str(printable).replace("|", " ").split())


def test_one_binding_inequality_is_refined_by_the_slack_of_the_others():
    # The projection moves the second estimate to 1 + 0.3 * 2.2, and its gap is 1 - 0.3.
    expected = stats.chi2.sf(2.2**2, 1) / (2 * stats.norm.cdf(1.66 / 0.7))
    assert signs(-2.2, 1, 3, 4, correlation=0.3).cox_shi.pvalue == pytest.approx(expected)


def test_the_f_version_counts_the_binding_rows():
    outcome = signs(-2, -1, 3, df=12).cox_shi
    assert outcome.pvalue == pytest.approx(stats.f.sf(5 / 2, 2, 12))
    assert outcome.critical_value == pytest.approx(2 * stats.f.isf(0.05, 2, 12))


@pytest.mark.parametrize(
    ("hypothesis", "expected"),
    [
        ("b0 >= 0", stats.norm.sf(2)),
        ("b0 == 0, b2 >= 0", stats.chi2.sf(4, 1)),
        ("b0 >= 0, b2 == 0", stats.chi2.sf(13, 2)),
        ("b0 >= 0, b1 >= 0, b0 + b1 >= 0, 2 * b0 >= 0", stats.chi2.sf(5, 2)),
        ("0 <= b0 <= 1", stats.chi2.sf(4, 1) / (2 * stats.norm.cdf(0.5))),
        ("b0^2 <= 1", stats.chi2.sf(1, 1) / (2 * stats.norm.cdf(1))),
        ("b0 <= 0, b2 >= 0", 1.0),
    ],
)
def test_equalities_dependent_rows_and_ranges(hypothesis, expected):
    assert ht.test(given(-2, -1, 3), hypothesis).cox_shi.pvalue == pytest.approx(expected)


def test_what_is_given_conditions_the_estimates():
    result = ht.test(given(-1, 2, correlation=0.5), "b0 >= 0", given="b1 == 0")
    assert result.cox_shi.pvalue == pytest.approx(stats.norm.sf(2 / 0.75**0.5))


def test_the_wording_of_a_curve_does_not_matter():
    fit = given(20, 15, 1)
    product = ht.test(fit, "b0 * b1 >= 360, b2 >= 0").cox_shi
    logarithms = ht.test(fit, "log(b0) + log(b1) >= log(360), exp(b2) >= 1").cox_shi
    assert logarithms.pvalue == pytest.approx(product.pvalue, rel=1e-5)


def test_equalities_have_no_such_test():
    assert ht.test(given(1, 2), "b0 == b1 == 0").cox_shi is None


def test_it_is_the_verdict_only_if_chosen():
    fit, hypothesis = given(-3.0, *[5.0] * 7), [f"b{index} >= 0" for index in range(8)]
    assert not ht.test(fit, hypothesis).verdict.reject
    chosen = pickle.loads(pickle.dumps(ht.test(fit, hypothesis, test="cox_shi")))
    assert chosen.verdict.reject and "Cox-Shi" in words(chosen)
    assert "Review of Economic Studies" in words(ht.report(chosen, figures=False))
