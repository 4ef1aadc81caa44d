"""What stands under an estimate, transformations, headers, transposed tables and the user's own rows."""

import pickle

import numpy as np
import pytest
from scipy import stats
from showcase import prose, row, rows
from support import load

import hyptest as ht
from hyptest.errors import ArgumentError, HypothesisError

MROZ = load("mroz")
LOGIT = ht.glm("I(hours > 0) ~ education + age", MROZ, family="logit")
TWO = ht.estimates({"a": 0.5, "b": 0.1}, np.diag([0.04, 0.09]))


def under(table, heading, count=1):
    lines = rows(table)
    start = next(index for index, cells in enumerate(lines) if cells[0] == heading)
    return [cells[-1] for cells in lines[start + 1 : start + 1 + count]]


def test_odds_ratios_are_those_of_r():
    # R's exp(cbind(coef(fit), confint.default(fit))) and summary(fit).
    table = ht.coefficient_table(LOGIT, transform=np.exp, statistic=["se", "t", "p", "ci"])
    figures = table.to_frame().set_index("parameter").loc["age"].drop("model").tolist()
    odds = 0.98489607382
    expected = [odds, odds * 0.0093703728, 0.1043378525, -1.62417787, 0.9669729612, 1.0031513963]
    assert figures == pytest.approx(expected, rel=1e-6)
    assert row(table, "age") == ["0.9849"]
    assert under(table, "age", 4) == ["(0.0092)", "[−1.62]", "[0.104]", "[0.9670, 1.0032]"]
    for words in ("exponentiated", "delta method", "untransformed coefficient is zero", "z statistics"):
        assert words in prose(table)


def test_an_interval_stays_ordered_under_a_decreasing_function():
    table = ht.coefficient_table(TWO, transform=lambda b: -2 * b, statistic=["ci", "se"], keep="a")
    assert under(table, "a", 2) == ["[−1.784, −0.216]", "(0.400)"]
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


def test_only_coefficients_and_chosen_columns_are_transformed():
    fit = ht.gls("log(invest) ~ log(value) + C(year > 1940) + C(year % 3)", load("grunfeld"), errors="ar1")
    table = ht.coefficient_table([fit, fit], transform=[None, np.exp], stars=False)
    assert row(table, "year % 3: 0") == ["0.0000", "1.0000"]
    assert len(set(row(table, "ρ"))) == 1
    assert "exponentiated in (2), except" in prose(table)


def test_a_bootstrap_interval_inverts_the_test_behind_the_stars():
    fit = ht.ols("readk ~ arm", load("star"), cluster="school")
    frame = ht.coefficient_table(fit, keep="arm[T.small]", statistic="ci", bootstrap=99).to_frame()
    expected = fit.estimate("arm[small]", bootstrap=99).bootstrap_interval
    assert frame[["lower", "upper"]].iloc[0].tolist() == pytest.approx(expected)


def test_a_function_that_cannot_be_zero_has_no_stars():
    table = ht.coefficient_table(LOGIT, estimates={"Odds": "exp(education)", "Rise": "exp(education) - 1"})
    assert [row(table, name)[0].count("*") for name in ("Odds", "Rise")] == [0, 3]
    assert "against zero" in prose(ht.coefficient_table(ht.derive(LOGIT, {"odds": "exp(age)"})))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "z"}, "'se', 't', 'p', 'ci'"),
        ({"transform": "exp"}, "takes a function"),
        ({"transform": [np.exp] * 2}, "for each model"),
        ({"transform": np.log, "statistic": "ci"}, "no number"),
        ({"transform": np.square, "statistic": "ci"}, "monotone"),
        ({"headers": ["A", "B"]}, "has 2 for 1"),
        ({"transpose": "yes"}, "True or False"),
        ({"rows": {"Fit": [TWO]}}, "whole Fit"),
    ],
)
def test_bad_options_name_their_remedy(options, message):
    with pytest.raises(ArgumentError, match=message):
        ht.coefficient_table(TWO, **options)


def test_headers_repeat_above_the_numbers():
    headers = ["OLS", "OLS", "IV"]
    for table in (
        ht.coefficient_table([TWO] * 3, headers=headers),
        ht.test_table([TWO] * 3, "a = 0", headers=headers),
    ):
        assert rows(table)[:2] == [["", *headers], ["", "(1)", "(2)", "(3)"]]


def test_a_transposed_table_has_a_row_for_each_model(tmp_path):
    options = {"headers": ["A", "A"], "groups": {"Both": "A"}, "rows": {"Mine": [1, 2]}, "statistic": "ci"}
    table = ht.coefficient_table([TWO, TWO], transpose=True, **options)
    assert rows(table)[:3] == [["", "a", "b", "Mine"], ["Both"], ["(1) A", "0.500**", "0.100", "1"]]
    assert "[0.108, 0.892]" in rows(table)[3]
    for suffix in ("tex", "html", "md", "txt", "docx"):
        assert table.save(tmp_path / f"table.{suffix}").stat().st_size


def test_a_users_cell_may_be_an_estimate_or_a_function_of_the_fit():
    other = ht.estimates({"c": 1.0}, [[1.0]])
    table = ht.coefficient_table([other, TWO], rows={"Sum": lambda fit: fit.estimate("a + b")})
    assert (row(table, "Sum"), under(table, "Sum")) == (["", "0.600*"], [f"({np.sqrt(0.13):.3f})"])
    table = ht.coefficient_table(TWO, rows={"Sum": [TWO.estimate("a + b")]}, statistic="p")
    assert under(table, "Sum") == [f"[{2 * stats.norm.sf(0.6 / np.sqrt(0.13)):.3f}]"]
    with pytest.raises(HypothesisError):
        ht.coefficient_table([other, TWO], rows={"Typo": lambda fit: fit.estimate("z")})


def test_a_users_row_looks_like_the_automatic_one_and_takes_its_place():
    fit = ht.ols("hours ~ age | youngkids", MROZ)
    own = {"observations": [5626], "R²": ["high"], "People": [np.float64(1524)], "youngkids FE": None}
    table = ht.coefficient_table(fit, rows=own, stats=["nobs", "r2"], auto_notes=False)
    assert rows(table)[-3:] == [["People", "1,524"], ["observations", "5,626"], ["R²", "high"]]
    assert "youngkids" not in prose(table)


def test_a_range_of_lags_picks_rows_however_they_were_written():
    data = load("juice")
    fits = [ht.ols(f"price ~ {terms}", data) for terms in ("fdd + lag(fdd) + lag(fdd, 2)", "lag(fdd, 0:2)")]
    frame = ht.coefficient_table(fits, keep="lag(fdd, 0:1)").to_frame()
    assert frame["parameter"].tolist() == ["fdd", "lag(fdd)"] * 2
