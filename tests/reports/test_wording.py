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
            assert hypothesis in prose(shown)
            assert re.search("^Null .*^Alternative ", text, re.MULTILINE | re.DOTALL)
            assert not re.search(r"(\bp|[<>=])$|^[ |]*[<>=]=? ", re.sub("==+\n", "", text), re.MULTILINE)
            assert "Invariant" not in text
            assert len(set(shown.notes)) == len(shown.notes)


def test_not_contradicted_is_not_shown(fit):
    text = prose(ht.test(fit, SIGNS))
    assert "The data do not contradict the restrictions at the 5% level (F test, p = 0.291)." in text
    assert "But they do not show that every inequality holds strictly" in text
    assert "b_price is log(price)" in text
    assert re.findall(r"(log\(\w+\)) [<>]= 0 \S+ \S+ yes", text) == ["log(usedcar)"]
    assert "conditional on the binding restrictions" in text


def test_shown_strictly(fit):
    text = prose(ht.test(fit, "b_price <= 0, b_income >= 0"))
    assert "They go further, and show that every inequality holds strictly" in text
    assert "Nothing binds" in text


def test_rejected_inequalities_claim_nothing_more(fit):
    result = ht.test(fit, "b_income <= 1, b_price <= 0")
    assert "The data contradict the restrictions at the 5% level (F test, p < 0.001)." in prose(result)
    assert "show" not in prose(result)
    assert "Taking the restrictions as true, though they are rejected" in prose(result.one_sided)


def test_an_equality_that_is_not_rejected_is_not_shown_true(fit):
    text = prose(ht.test(fit, "b_newcar = 0"))
    assert "That does not show that the null is true." in text
    assert "Binds" not in text


def test_what_is_given_is_stated(fit):
    text = prose(ht.test(fit, "b_price = 0", given="b_newcar = b_usedcar"))
    assert "Given log(newcar) == log(usedcar), taken as true under both" in text
    assert "b_usedcar is log(usedcar)" in text


def test_a_hypothesis_in_the_parameters_own_names_is_stated_once():
    assert "As written" not in str(ht.test(ht.estimates({"a": 1, "b": 2}, np.eye(2)), "a=0; b>=0"))


def test_invariance_is_shown_where_it_matters(fit):
    assert re.search(r"Wald .* no\n", str(ht.test(fit, "b_income^3 == 1")))
    assert "Invariant" in str(ht.test(fit, "b_price = 0", given="b_income * b_newcar == -0.2"))


def test_differing_verdicts_on_a_linear_null_are_not_put_down_to_invariance(fit):
    (note,) = ht.test(fit, "b_price = b_newcar = 0", alpha=0.06).notes
    assert note.startswith("The verdicts differ: rejected by Likelihood ratio, but not by F")
    assert "invariant" not in note


def test_the_quotation_leaves_out_comments(fit):
    text = prose(ht.test(fit, "b_price<=0  # demand slopes down\n0 <= b_income <= 2"))
    assert "As written b_price<=0, 0 <= b_income <= 2 Names" in text


def test_a_tiny_pvalue_reads_well_in_a_sentence():
    assert plain_text(pvalue_text(1e-9)) == "p < 0.001"


def test_the_readmes_example_fits_on_a_screen_with_its_verdict_first():
    fit = ht.ols("log(gas / population) ~ log(price) + log(income) + log(newcar)", load("gasoline"))
    lines = str(ht.test(fit, "b_price <= 0, b_income >= 0")).splitlines()
    assert len(lines) <= 40
    assert lines[3].startswith("| The data do not contradict")
    assert not any("0.000" in line or "Binds" in line for line in lines)


def test_a_caveat_follows_the_verdict():
    result = ht.test(ht.iv("hours ~ [education ~ youngkids] + age", load("mroz")), "education = 0")
    caveat = next(note for note in result.notes if "are weak" in note)
    assert prose(result).index(caveat) < prose(result).index("Model ")


def test_the_one_sided_test_is_left_out_once_all_are_shown(fit):
    assert "one-sided F test" in prose(ht.test(fit, SIGNS))
    assert "one-sided" not in prose(ht.test(fit, "b_price <= 0, b_income >= 0"))


def test_deviations_and_estimates_do_not_repeat_each_other(fit):
    assert "Deviation:" not in str(ht.test(fit, "b_price = 0, b_income = 1"))
    assert "Deviation:" in str(ht.test(fit, "b_price = b_income"))
    text = str(ht.test(ht.ols("invest ~ value + C(year)", load("grunfeld")), "value = 0"))
    assert "Deviation:" in text
    assert "Restricted" not in text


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
    assert "The verdicts differ" in notes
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
