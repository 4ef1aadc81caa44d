import numpy as np
import pytest
from scipy import stats
from showcase import demand, prose, row, rows, signs
from support import load

import hyptest as ht
from hyptest.errors import ArgumentError, HypothesisError


def test_a_single_restriction_has_the_closed_forms():
    table = ht.test_table(ht.estimates({"a": 0.5}, [[0.04]]), {"Zero": "a = 0"})
    assert row(table, "Wald statistic") == ["6.250**"]
    assert row(table, "p-value") == [f"{2 * stats.norm.sf(2.5):.3f}"]
    # Andrews (1989), table I: lambda is 1.960 at p = 0.5 and 3.605 at p = 0.95.
    assert row(table, "Inverse power, 50%") == [f"{1.960 * 0.2:.3f}"]
    assert row(table, "Inverse power, 95%") == [f"{3.605 * 0.2:.3f}"]


def test_statistics_of_different_kinds_show_only_on_request_and_are_named():
    logit = ht.glm("participation ~ age", load("mroz"), family="logit")
    fits = [ht.ols("hours ~ age", load("mroz")), logit]
    assert "tatistic" not in str(ht.test_table(fits, "age = 0", power=False))
    table = ht.test_table(fits, "age = 0", power=False, test_rows=["statistic", "pvalue"])
    assert row(table, "Test") == ["F", "LR"]
    assert all(row(table, "Statistic"))


def test_what_does_not_apply_is_blank_and_explained():
    short = ht.ols("log(gas) ~ log(price)", load("gasoline"), cov="HC1")
    table = ht.test_table([demand(), short], ["b_newcar = 0", "b_price <= 0"], tests=["lr", "lm"])
    filled = [(cells[0], *map(bool, cells[1:])) for cells in rows(table) if cells[0].endswith(" statistic")]
    assert filled == [
        ("LR statistic", True, False),
        ("LM statistic", True, False),
        ("LR statistic", True, False),
        ("KT statistic", True, True),
    ]
    assert "does not match" in prose(table)
    assert "not valid" in prose(table)


def test_a_hypothesis_about_different_terms_is_not_stated_for_one_model_only():
    levels = ht.ols("gas ~ price", load("gasoline"))
    text = prose(ht.test_table([demand(), levels], "b_price = 0"))
    assert "Null: b_price = 0" in text
    assert "log(price)" not in text


def test_many_restrictions_give_the_largest_deviation():
    fit = ht.ols("invest ~ firm", load("grunfeld"))
    largest = ht.test(fit, "firm = 0").power.at(0.5).abs().max()
    assert row(ht.test_table(fit, "firm = 0"), "Inverse power, 50% (largest)") == [f"{largest:.3f}"]


def test_a_redundant_inequality_has_no_power_row_and_no_note():
    plain, padded = (ht.test_table(demand(), text) for text in ("b_price <= 0", "b_price <= 0, b_price <= 1"))
    assert row(padded, "βlog(price)≤0") == row(plain, "Inverse power, 50%")
    assert "βlog(price)≤1" not in [cells[0] for cells in rows(padded)]
    assert rows(padded)[-1] == rows(plain)[-1]


def test_a_bound_in_place_of_the_law_is_noted():
    fit = ht.estimates({f"x{i}": -0.5 for i in range(10)}, np.eye(10))
    result = ht.test(fit, "0 <= all(`x*`) <= 1")
    for shown in (ht.coefficient_table(result), ht.weights_table(result)):
        assert "upper bound on the null distribution" in prose(shown)


def test_options_reach_the_tests_and_the_notes():
    text = prose(ht.test_table(demand(), "b_price = 0", alpha=0.1, given="b_income = 1", bootstrap=99))
    for expected in ["Inverse power, 90%", "assume b[log(income)] == 1", "bootstrap"]:
        assert expected in text


def test_a_law_that_fails_is_noted_for_its_hypothesis():
    with pytest.warns(ht.HyptestWarning):
        table = ht.test_table(
            demand(), {"Plain": "b_price = 0", "Root": "b_price^2 - 2*b_price + 1 = 0"}, power=False
        )
    assert "not chi-square" in prose(table).rpartition("Root:")[2]


@pytest.mark.parametrize(
    ("hypotheses", "options", "error", "message"),
    [
        ({}, {}, ArgumentError, "no hypothesis"),
        ("b_prise = 0", {}, HypothesisError, "price"),
        ("b_price = 0", {"tests": "t"}, ArgumentError, "tests must be"),
        ("b_price = 0", {"tests": "lr"}, ArgumentError, "No model has a valid test"),
        ("b_price = 0", {"keep": "price"}, ArgumentError, "no option keep="),
    ],
)
def test_bad_arguments_are_named(hypotheses, options, error, message):
    with pytest.raises(error, match=message):
        ht.test_table(demand(cov="HC1"), hypotheses, **options)


def test_the_weights_table_adds_up_to_the_pvalues():
    frame = ht.weights_table(signs()).to_frame()
    assert frame["lr"].iloc[1:].tolist() == pytest.approx(stats.chi2.sf(signs()["lr"].statistic, range(1, 5)))
    for key in signs():
        assert frame["weight"] @ frame[key] == pytest.approx(signs()[key].pvalue)


def test_independent_inequalities_have_binomial_weights_and_negligible_ones_share_a_row():
    fit = ht.estimates({f"x{i}": -0.5 for i in range(40)}, np.eye(40))
    table = ht.weights_table(ht.test(fit, "all(`x*`) >= 0"))
    assert table.to_frame()["weight"].tolist() == pytest.approx(stats.binom.pmf(range(41), 40, 0.5), abs=5e-3)
    assert rows(table)[2][0].startswith("0 to ")
    assert " 0.000" not in str(table)


def test_the_weights_table_needs_inequalities():
    with pytest.raises(ArgumentError, match="inequalities"):
        ht.weights_table(ht.test(demand(), "b_price = 0"))
