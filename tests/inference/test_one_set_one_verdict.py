"""A verdict belongs to the set that a hypothesis describes, and not to its wording."""

import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import hyptest as ht

# Each list describes one set, at least near estimates of a and b about 1, and of c about 5.
LINEAR = {
    "bound": [
        "a >= 1",
        "a^3 >= 1",
        "a^3 - 1 >= 0",
        "exp(a) >= exp(1)",
        "(a - 1)^3 >= 0",
        "a / c >= 1 / c",
        "log(a + 9) >= log(10)",
    ],
    "range": [
        "-0.2 <= a - b <= 0.2",
        "abs(a - b) <= 0.2",
        "(a - b)^2 <= 0.2^2",
        "exp(abs(b - a)) <= exp(0.2)",
    ],
    "order": ["a >= b", "exp(a) >= exp(b)", "a^3 >= b^3", "a + a^3 >= b + b^3"],
    "quadratic": ["0.9 <= a <= 1.2", "a^2 - 2.1*a + 1.08 <= 0", "(a - 0.9) * (a - 1.2) <= 0"],
    "ratio": ["5*a <= c", "a / c <= 0.2", "(a / c)^3 <= 0.008"],
    "equality": [
        "a == b",
        "(a - b)^3 == 0",
        "exp(a - b) == 1",
        "(a - b) / c == 0",
        "exp(a) == exp(b)",
        "abs(a - b) == 0",
    ],
    "mixture": ["a == 1, b >= 1, c <= 5", "a^3 == 1, exp(b) >= exp(1), 1 / c >= 0.2"],
    "diamond": [
        "a + b <= 2.2, a + b >= 1.8, a - b <= 0.2, b - a <= 0.2",
        "abs(a - 1) + abs(b - 1) <= 0.2",
    ],
    "box": ["0.9 <= a <= 1.1, 0.95 <= b <= 1.05", "(b - 1)^2 <= 0.05^2, abs(1 - a) <= 0.1"],
}
CURVED = {
    "disc": [
        "(a - 1)^2 + (b - 1)^2 <= 0.04",
        "sqrt((a - 1)^2 + (b - 1)^2) <= 0.2",
        "exp((a - 1)^2 + (b - 1)^2) <= exp(0.04)",
    ],
    "gap": ["abs(a - b) >= 0.05", "(a - b)^2 >= 0.05^2", "exp((b - a)^2) >= exp(0.0025)"],
    "product": ["a * c >= 5, b >= 1", "a >= 5 / c, b^3 >= 1"],
}


def sample(seed, n=60):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(3, n)) + 0.5 * rng.normal(size=n)
    return dict(zip("abc", x, strict=True)) | {"y": np.array([1, 1, 5]) @ x + 1.2 * rng.normal(size=n)}


def estimates_alone(data):
    fit = ht.ols("y ~ a + b + c", data)
    return ht.estimates(fit.params, fit.cov)


FITS = {
    "ols": lambda data: ht.ols("y ~ a + b + c", data),
    "robust": lambda data: ht.ols("y ~ a + b + c", data, cov="HC1"),
    "statsmodels": lambda data: smf.ols("y ~ a + b + c", data).fit(cov_type="HC1"),
    "estimates": estimates_alone,
}


def verdicts(result):
    """With estimates alone the reported test is Wald as written, and the distance stands for the set."""
    reported = result["distance"] if result.headline == "wald" and "distance" in result else result
    return [test.pvalue if test else np.nan for test in (reported, result.one_sided, result.all_strict)]


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("wordings", LINEAR.values(), ids=LINEAR)
def test_a_polyhedron_has_the_verdicts_of_its_linear_form(wordings, fit):
    for seed in range(3):
        fitted = FITS[fit](sample(seed))
        with quietly():
            linear, *others = (verdicts(ht.test(fitted, text)) for text in wordings)
        for text, other in zip(wordings[1:], others, strict=True):
            np.testing.assert_allclose(other, linear, rtol=1e-6, atol=1e-9, err_msg=f"{text}, seed {seed}")


@pytest.mark.parametrize("fit", ["ols", "estimates"])
@pytest.mark.parametrize("wordings", CURVED.values(), ids=CURVED)
def test_a_curved_set_has_one_verdict(wordings, fit):
    """To the accuracy of the searches behind a simulated distribution."""
    for seed in range(2):
        fitted = FITS[fit](sample(seed))
        with quietly():
            first, *others = (verdicts(ht.test(fitted, text)) for text in wordings)
        for text, other in zip(wordings[1:], others, strict=True):
            np.testing.assert_allclose(other, first, atol=2e-3, err_msg=f"{text}, seed {seed}")


def quietly():
    """Wald as written may warn of its own wording."""
    return warnings.catch_warnings(action="ignore", category=ht.HyptestWarning)


def test_a_bootstrap_draws_the_same_samples_for_each_wording():
    fit = FITS["robust"](sample(0))
    linear, cubed = (ht.test(fit, text, bootstrap=39) for text in ("a >= 1.1", "a^3 >= 1.1^3"))
    assert verdicts(cubed) == pytest.approx(verdicts(linear))
    assert cubed["wald"].draws == 39


@pytest.mark.parametrize(
    "text", ["-0.05 <= b <= 0.05", "b^2 <= 0.05^2", "abs(b) <= 0.05", "b^2 + b^4 <= 0.00250625"]
)
@pytest.mark.parametrize("estimate", [0.005, 0.0])
def test_equivalence_is_shown_only_by_two_one_sided_tests(text, estimate):
    with quietly():
        result = ht.test(ht.estimates({"b": estimate}, [[0.054**2]]), text)
    assert result.all_strict.pvalue == pytest.approx(stats.norm.sf((0.05 - estimate) / 0.054), abs=1e-6)
    assert result.pvalue == 1


@pytest.mark.parametrize(("estimate", "bound"), [(1.8, 0.0), (1.85, 0.05), (-2.5, 0.7)])
def test_a_large_absolute_value_is_shown_with_both_tails(estimate, bound):
    """The folded normal distribution."""
    fit = ht.estimates({"a": estimate + 1, "b": 1}, np.eye(2) / 2)
    with quietly():
        result = ht.test(fit, f"abs(a - b) > {bound}")
    folded = special.ndtr(bound - abs(estimate)) + special.ndtr(-bound - abs(estimate))
    assert [result.all_strict.pvalue, result.one_sided.pvalue] == pytest.approx([folded] * 2, abs=1e-6)


@pytest.mark.parametrize("estimate", [0.0, 1e-9])
def test_an_estimate_on_the_kink_has_its_distance_to_the_nearer_edge(estimate):
    assert ht.test(ht.estimates({"b": estimate}, [[0.04]]), "abs(b) > 0.5").statistic == pytest.approx(6.25)


def test_wald_stays_as_written_and_a_note_says_when_the_distance_disagrees():
    result = ht.test(ht.estimates({"b": 0.7}, [[0.04]]), "b^3 == 1")
    assert result.keys() == ["wald", "distance"]
    assert result.statistic == pytest.approx(((0.7**3 - 1) / (3 * 0.7**2 * 0.2)) ** 2)
    assert result["distance"].statistic == pytest.approx(1.5**2)
    assert result.reject and not result["distance"].reject
    assert any("disagree" in note for note in result.notes)
    assert result.verdict.pvalue == result["distance"].pvalue


def fit_near_a_pole():
    """c is 5.5 standard errors from zero, so its sign is part of the linear form of b / c >= 1."""
    rng = np.random.default_rng(0)
    columns = np.linalg.qr(rng.normal(size=(200, 3)))[0]
    data = {"b": columns[:, 0], "c": columns[:, 1], "y": columns @ [6.5, 5.5, np.sqrt(198)]}
    return ht.ols("y ~ 0 + b + c", data)


@pytest.mark.parametrize(
    ("hypothesis", "t_ratio"),
    [
        ("b / c >= 1", 0.5**0.5),
        ("log(b) >= log(c)", 0.5**0.5),
        ("log(c) <= log(7)", 1.5),
        ("1 / c >= 1 / 7", 1.5),
    ],
)
def test_the_sign_of_a_denominator_or_a_logarithm_is_not_what_one_sided_shows(hypothesis, t_ratio):
    """Expected values: the one-sided t test of the same border."""
    result = ht.test(fit_near_a_pole(), hypothesis)
    assert result.one_sided.pvalue == pytest.approx(stats.t.sf(t_ratio, 198))
    assert result.two_step.conclusion == "undecided"
    assert "no one-sided test" not in " ".join(result.notes)


def test_an_equality_of_logarithms_has_no_inequality():
    result = ht.test(fit_near_a_pole(), "log(b) == log(c)")
    assert result.pvalue == pytest.approx(2 * stats.t.sf(0.5**0.5, 198))
    assert result.one_sided is None and result.all_strict is None


def test_one_sided_says_that_it_is_about_the_linear_form():
    one_sided = ht.test(fit_near_a_pole(), "abs(c) <= b").one_sided
    assert "every inequality in the linear form of abs(c) <= b is an equality" in " ".join(
        str(one_sided).replace("|", "").split()
    )
