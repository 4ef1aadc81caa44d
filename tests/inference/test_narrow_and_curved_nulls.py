"""Nulls that are not cones at the scale of the standard errors, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import hyptest as ht

# Three standard errors of a simulated p-value near 0.15, were its draws independent.
SIMULATED = 0.017


def unit_estimates(*values):
    return ht.estimates(dict(zip("abcd", values, strict=False)), np.eye(len(values)))


@pytest.mark.parametrize("text", ["-0.01 <= d <= 0.01", "abs(d) <= 0.01"])
def test_a_narrow_range_counts_both_ends(text):
    result = ht.test(ht.estimates({"d": 0.185}, [[0.01]]), text)
    assert result.pvalue == pytest.approx(stats.norm.sf(1.75) + stats.norm.sf(1.95))
    root = np.sqrt(result.critical_value)
    assert stats.norm.sf(root) + stats.norm.sf(root + 0.2) == pytest.approx(0.05)
    assert "Kodde" not in str(result)


def test_a_range_of_no_width_tends_to_the_two_sided_t_test():
    fit = ht.estimates({"d": 2.1}, [[1.0]], df_resid=12)
    assert ht.test(fit, "-1e-7 <= d <= 1e-7").pvalue == pytest.approx(2 * stats.t.sf(2.1, 12), rel=1e-5)


def test_a_small_ball_has_the_noncentral_chi_square_distribution():
    """The distance is |b| - 1, and on the border |b|^2 is noncentral chi-square(4, 1)."""
    test = ht.test(unit_estimates(2.8, 0, 0, 0), "a^2 + b^2 + c^2 + d^2 <= 1")["distance"]
    assert test.pvalue == pytest.approx(stats.ncx2.sf(2.8**2, 4, 1), abs=SIMULATED)
    assert stats.ncx2.sf((1 + np.sqrt(test.critical_value)) ** 2, 4, 1) == pytest.approx(0.05, abs=0.01)
    assert 0 < test.pvalue_error < 0.01


def test_far_from_a_small_ball_the_bound_for_any_set_takes_over():
    test = ht.test(unit_estimates(7, 0, 0, 0), "a^2 + b^2 + c^2 + d^2 <= 1")["distance"]
    assert stats.ncx2.sf(7**2, 4, 1) <= test.pvalue == pytest.approx(stats.chi2.sf(36, 4))


def test_a_small_sphere_is_not_one_degree_of_freedom():
    test = ht.test(unit_estimates(2.6, 0.1, 0), "a^2 + b^2 + c^2 == 0.09")["distance"]
    assert test.pvalue == pytest.approx(stats.ncx2.sf(2.6**2 + 0.01, 3, 0.09), abs=SIMULATED)


def test_a_wide_circle_keeps_the_chi_square_distribution():
    test = ht.test(unit_estimates(32, 1), "a^2 + b^2 == 900")["distance"]
    assert test.pvalue == pytest.approx(stats.chi2.sf((np.hypot(32, 1) - 30) ** 2, 1))


def test_a_small_box_against_the_convolution_of_its_two_ranges():
    def tail(distance, width=0.3):
        return stats.norm.sf(np.sqrt(distance)) + stats.norm.sf(np.sqrt(distance) + width)

    def given_first(z):
        left = statistic - max(z, -z - 0.3, 0) ** 2
        return stats.norm.pdf(z) * (tail(left) if left > 0 else 1.0)

    result = ht.test(unit_estimates(1.9, -1.3), "0 <= (a, b) <= 0.3")
    statistic = 1.6**2 + 1.3**2
    assert result.statistic == pytest.approx(statistic)
    assert result.pvalue == pytest.approx(integrate.quad(given_first, -8, 8, limit=200)[0], abs=SIMULATED)


def test_leaving_a_small_disc_is_shown_on_its_own_distribution():
    """The null of `all_strict` is then the disc."""
    result = ht.test(unit_estimates(2.2, 0.3), "a^2 + b^2 >= 0.25")
    exact = stats.ncx2.sf(2.2**2 + 0.3**2, 2, 0.25)
    assert [result.all_strict.pvalue, result.one_sided.pvalue] == pytest.approx([exact] * 2, abs=SIMULATED)


def test_the_law_is_also_taken_where_the_data_are():
    """Wolak (1991): at (0, 0, 3) two inequalities bind, at another angle than where all three do."""
    cov = 1e-4 * (0.9 + 0.1 * np.eye(3))
    result = ht.test(ht.estimates({"a": -0.004, "b": -0.002, "c": 3}, cov), "a >= 0, b >= a*c, c >= 0")
    rows = np.array([[1, 0, 0], [-3, 1, 0]])
    (first, both), (_, second) = rows @ cov @ rows.T
    angle, critical = np.arccos(both / np.sqrt(first * second)), result.critical_value
    assert stats.chi2.sf(critical, 1) / 2 + angle / (2 * np.pi) * stats.chi2.sf(critical, 2) <= 0.05
