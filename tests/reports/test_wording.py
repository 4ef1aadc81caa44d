"""What a printed result says."""

import re

import numpy as np
import pytest
from support import DEMAND, load

import hyptest as ht
from hyptest.render import plain_text
from hyptest.reports.phrases import pvalue_text

SIGNS = "b_price <= 0, b_income >= 0, b_newcar <= 0, b_usedcar >= 0"
HYPOTHESES = [
    SIGNS,
    "b_income >= 0",
    "b_income <= 1",
    "b_income == 1, b_price <= 0",
    "b_price = b_newcar = 0",
    "-1 <= b_price <= 0, b_usedcar >= 0",
    "b_price <= 0, b_price >= 0, b_newcar >= 0, 2*b_newcar >= 0",
]


@pytest.fixture(scope="module")
def fit():
    return ht.ols(DEMAND, load("gasoline"))


def prose(result):
    return " ".join(re.sub(r"^\| ", "", str(result), flags=re.MULTILINE).split())


@pytest.mark.parametrize("hypothesis", HYPOTHESES)
def test_every_kind_of_result_reads_cleanly(fit, hypothesis):
    for model in (fit, ht.ols(DEMAND, load("gasoline"), cov="HC1"), ht.estimates(fit.params, fit.cov)):
        result = ht.test(model, hypothesis)
        for shown in filter(None, [result, result.one_sided]):
            text = str(shown)
            assert "accept" not in text.lower()
            assert text.isascii()
            assert re.search("^H0: ", text, re.MULTILINE)
            assert text.count("<- report") == 1
            assert len(re.findall(r"\bp [=<] ", prose(shown))) == 1
            assert max(map(len, text.splitlines())) <= 88
            assert "could not be computed" not in text + str(shown.details())
            assert not re.search(r"\bp( [<=])?$", text, re.MULTILINE)
            assert "Invariant" not in text
            assert len(set(shown.notes)) == len(shown.notes)
        assert hypothesis in prose(result.details())


def reported_row(result):
    (row,) = [" ".join(line.split()) for line in str(result).splitlines() if line.endswith("<- report")]
    return row


def test_not_rejected_is_not_supported(fit):
    result = ht.test(fit, SIGNS)
    assert "H0 is not rejected at the 5% level (F test, p = 0.291). It is not supported either" in prose(
        result
    )
    assert re.fullmatch(r"Is H0 rejected\? F \S+ 0.291 no <- report", reported_row(result))
    details = prose(result.details())
    assert "b_price is log(price)" in details
    assert re.findall(r"(log\(\w+\))\] [<>]= 0 \S+ \S+ \S+ yes", details) == ["log(usedcar)"]
    assert "ignore that the data chose which ones bind" in details


def test_supported_signs_report_the_test_of_support(fit):
    """The p-value is half the two-sided 0.0786 that R's lm gives log(price)."""
    result = ht.test(fit, "b_price <= 0, b_income >= 0")
    assert "H0 is supported at the 5% level (intersection-union test, p = 0.039)." in prose(result)
    assert reported_row(result) == "Is H0 supported? Intersection-union 1.819 0.039 yes <- report"
    assert "(one-sided t test, p = 0.039)" in prose(ht.test(fit, "b_price <= 0"))


def test_satisfied_signs_without_support_report_the_test_of_support(fit):
    """The p-value is half the two-sided 0.154 that R's lm gives log(usedcar)."""
    result = ht.test(fit, "b_usedcar <= 0")
    assert "not supported either, at the 5% level (one-sided t test, p = 0.077)." in prose(result)
    assert reported_row(result).endswith("0.077 no <- report")
    assert (result.verdict.conclusion, result.verdict.pvalue) == ("not rejected", 1)
    table = prose(ht.test_table([fit], ["b_usedcar <= 0"]))
    assert "0.077 Conclusion Not supported" in table and "but that could be chance" in table


def test_the_one_sided_row_needs_estimates_with_the_right_signs(fit):
    assert "Given the signs" in prose(ht.test(fit, "b_price <= 0, b_income >= 0"))
    assert "Given H0" in prose(ht.test(fit, "b_price <= 0, b_income >= 1"))
    assert "Given" not in prose(ht.test(fit, SIGNS))


def test_both_tables_show_the_larger_side_minus_the_smaller():
    """The standard error of b - a is 1, so the test rejects half the time at -1.645."""
    text = prose(ht.test(ht.estimates({"a": 1, "c": 3}, np.eye(2) / 2), "a <= c"))
    assert re.search(r"c\]? - (b\[)?a\]? 2.000 1.000 >= 0", text)
    assert re.search(r"c\]? - (b\[)?a\]? falls to -1.645", text)


def test_an_estimate_marks_the_confidence_set():
    ratio = ht.estimates({"a": 1.0, "b": 0.5}, 0.01 * np.eye(2)).estimate("a / b")
    ((low, high),) = ratio.confidence_set
    assert reported_row(ratio) == f"Confidence set {low:.3f} {high:.3f} <- report"


def test_a_stack_s_printed_names_parse_back(fit):
    both = ht.stack({"m": fit, "n": ht.ols("gas ~ price", load("gasoline"))})
    assert ht.test(both, "b[n: price] == 0").pvalue == ht.test(both, "n.price == 0").pvalue


def test_rejected_inequalities_claim_nothing_more(fit):
    result = ht.test(fit, "b_income <= 1, b_price <= 0")
    assert "H0 is rejected at the 5% level (F test, p < 0.001)." in prose(result)
    assert "One-sided" not in prose(result)
    assert "Taking the restrictions as true, though they are rejected" in prose(result.one_sided)


@pytest.mark.parametrize("hypothesis", ["b_newcar = 0", "b_newcar = 0, b_income >= 0"])
def test_an_equality_that_is_not_rejected_is_not_shown_true(fit, hypothesis):
    text = prose(ht.test(fit, hypothesis))
    assert "That does not show that H0 is true" in text
    assert "supported" not in text


def test_what_is_given_is_stated(fit):
    result = ht.test(fit, "b_price = 0", given="b_newcar = b_usedcar")
    assert prose(result).startswith("H0: b[log(price)] == 0, given b[log(newcar)] == b[log(usedcar)] ")
    assert "b_usedcar is log(usedcar)" in prose(result.details())


@pytest.mark.parametrize(
    "hypothesis",
    [
        "beta1^3 - 1 == 0",
        "0 <= value <= 1",
        "firm[IBM] = 0",
        "increasing(year[1936:1939])",
        "year[1940] >= 0",
    ],
)
def test_the_printed_hypothesis_parses_back(hypothesis):
    fit = ht.ols("invest ~ value + C(firm) + C(year, Treatment(1936))", load("grunfeld"))
    result = ht.test(fit, hypothesis)
    shown = re.search(r"H0: (.*?) (=====|Least squares)", prose(result))[1]
    assert "b[" in shown
    assert ht.test(fit, shown).binding.equals(result.binding)


def test_the_estimates_stand_beside_what_the_hypothesis_says(fit):
    assert "b[log(price)] -0.059 0.032 >= -1 and <= 0" in prose(ht.test(fit, "-1 <= b_price <= 0"))
    assert "b[log(income)] 1.373 0.076 b[log(income)]^3 - 1 1.591" in prose(ht.test(fit, "beta2^3 - 1 == 0"))
    assert "b[log(price)] - b[log(income)] -1.432" in prose(ht.test(fit, "b_price = b_income"))


def test_a_verdict_that_is_not_the_usual_test_shows_both_and_says_why():
    result = ht.test(ht.estimates({"a": 0.1, "b": 0.19}, 0.01 * np.eye(2)), "a / b == 10")
    assert "Minimum distance 3.208 0.073 no yes <- report" in reported_row(result)  # 1.8^2 / 1.01
    assert re.search(r"Wald .* less reliable", str(result))
    assert prose(result).count(result.verdict.reason) == 1


def test_no_valid_test_marks_none_to_report():
    data = load("grunfeld").assign(one=lambda data: 1.0 * (data["firm"] == data["firm"].iloc[0]))
    text = prose(ht.test(ht.ols("invest ~ one", data, cluster="firm"), "one = 0"))
    assert "Draw no conclusion, and report no p-value. There is no valid test" in text
    assert "<- report" not in text and "Inverse power" not in text


def test_the_rest_prints_if_the_power_fails(fit, monkeypatch):
    monkeypatch.setattr("hyptest.reports.results.common.verdict_power_blocks", lambda *_: 1 / 0)
    text = prose(ht.test(fit, SIGNS))
    assert "The inverse power could not be computed: division by zero" in text
    assert "<- report" in text


def test_invariance_is_shown_where_it_matters(fit):
    assert re.search(r"Wald .* no\n", str(ht.test(fit, "b_income^3 == 1")))
    assert "Invariant" in str(ht.test(fit, "b_price = 0", given="b_income * b_newcar == -0.2"))


def test_differing_verdicts_on_a_linear_null_are_not_put_down_to_invariance(fit):
    (note,) = ht.test(fit, "b_price = b_newcar = 0", alpha=0.06).notes
    assert note.startswith("The tests disagree: rejected by Likelihood ratio, but not by F")
    assert "invariant" not in note


def test_the_quotation_leaves_out_comments(fit):
    text = prose(ht.test(fit, "b_price<=0  # demand slopes down\n0 <= b_income <= 2").details())
    assert "As written b_price<=0, 0 <= b_income <= 2 Names" in text


def test_a_tiny_pvalue_reads_well_in_a_sentence():
    assert plain_text(pvalue_text(1e-9)) == "p < 0.001"


@pytest.mark.parametrize("hypothesis", ["b_price <= 0, b_income >= 0", "beta2^3 - 1 == 0"])
def test_a_result_fits_on_a_screen(fit, hypothesis):
    text = str(ht.test(fit, hypothesis))
    assert len(text.splitlines()) <= 28
    assert (
        text.index("| H0 is")
        < text.index("Std. error")
        < text.index("<- report")
        < text.index("Inverse power")
    )


def test_thirty_restrictions_stay_short():
    fit = ht.estimates({f"x{i}": np.sin(i) for i in range(30)}, np.eye(30))
    text = str(ht.test(fit, ", ".join(f"x{i} = 0" for i in range(30))))
    assert len(text.splitlines()) <= 38
    assert "Of the 30 restrictions" in text


def test_a_caveat_follows_the_verdict():
    result = ht.test(ht.iv("hours ~ [education ~ youngkids] + age", load("mroz")), "education = 0")
    caveat = next(note for note in result.notes if "Cragg-Donald" in note)
    assert prose(result).index("H0 is") < prose(result).index(caveat) < prose(result).index("Std. error")


def test_a_restricted_fit_is_not_said_to_be_given(fit):
    assert "given" not in prose(ht.test(ht.restrict(fit, "b_income = 1"), "b_price = b_newcar"))


def test_advice_never_goes_against_the_verdict():
    fit = ht.nls(
        "log(gas) ~ a + exp(b) * log(income)", load("gasoline"), start={"a": 0, "b": 0}, debiased=True
    )
    hypothesis = f"b = {fit.params['b'] + 2 * fit.std_errors['b']}"
    result = ht.test(fit, hypothesis)
    nearest = max(result[key].pvalue for key in result if result[key].invariant)
    assert result.headline == "f" and nearest < result.pvalue
    notes = " ".join(ht.test(fit, hypothesis, alpha=(nearest + result.pvalue) / 2).notes)
    assert "The tests disagree" in notes
    assert "Trust" not in notes


def test_driscoll_kraay_counts_periods_and_not_clusters():
    data = load("grunfeld").query("year < 1938")
    fit = ht.ols("invest ~ value + capital", data, cov="HAC", lags=1, unit="firm", time="year")
    with pytest.raises(ht.CovarianceError, match="with 3 periods.*use more periods"):
        ht.test(fit, "Intercept = value = capital = 0")
    assert "cluster" not in str(ht.test(fit, "value = 0").power.rules_out(0.001)).lower()


def test_durbin_watson_blames_the_restrictions(fit):
    with pytest.raises(ht.ArgumentError, match="no restrictions. Test the unrestricted fit"):
        ht.durbin_watson(ht.restrict(fit, "b_income = 1"))


def test_a_mean_of_all_levels_has_no_order_to_warn_of():
    data = {"y": np.sin(np.arange(24.0)), "k": list("abcd") * 6}
    fit = ht.ols("y ~ k", data)
    for hypothesis in ("mean(k) = 0", "sum(k[:]) = 0"):
        assert "alphabetical" not in str(ht.test(fit, hypothesis))
    for hypothesis in ("mean(k[b:c]) = 0", "mean(k) >= 0, increasing(k)", "sum(k[:] * [1, 2, 3, 4]) = 0"):
        with pytest.warns(ht.HyptestWarning, match="alphabetical"):
            ht.test(fit, hypothesis)
