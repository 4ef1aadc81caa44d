import re

import numpy as np
import pandas as pd
import pytest
from showcase import demand, prose, row, rows, signs
from support import DEMAND, load

import hyptest as ht
from hyptest.errors import ArgumentError


@pytest.fixture(scope="module")
def investment():
    data = load("grunfeld").query("firm in ['Chrysler', 'IBM', 'Goodyear']")
    return ht.ols("invest ~ log(value) + capital * firm", data)


def shown(fit, **options):
    return ht.coefficient_table(fit, **options).to_frame()["parameter"].tolist()


def test_figures_agree_with_statsmodels_and_share_its_rows():
    smf = pytest.importorskip("statsmodels.formula.api")
    theirs = smf.ols(DEMAND.replace("log(", "np.log("), load("gasoline")).fit()
    table = ht.coefficient_table({"Ours": demand(), "Theirs": theirs}, labels={"income": "Income"})
    place = next(i for i, cells in enumerate(rows(table)) if cells[0] == "log(Income)")
    assert rows(table)[place][1:] == [f"{theirs.params['np.log(income)']:.3f}***"] * 2
    assert rows(table)[place + 1] == [f"({theirs.bse['np.log(income)']:.3f})"] * 2
    assert row(table, "R2")[0] == f"{theirs.rsquared:.3f}"
    assert rows(table)[0] == ["Dependent variable", "log(gas / population)"]
    assert table.to_frame()["parameter"].nunique() == 5


def test_absorbed_fixed_effects_have_rows():
    pyfixest, data = pytest.importorskip("pyfixest"), load("grunfeld")
    fits = [pyfixest.feols(f"invest ~ value | {effects}", data) for effects in ("firm", "firm + year")]
    table = ht.coefficient_table([ht.ols("invest ~ value", data), *fits], labels={"year": "Year"})
    assert row(table, "firm fixed effects") == ["No", "Yes", "Yes"]
    assert row(table, "Year fixed effects") == ["No", "No", "Yes"]


def test_a_result_shows_its_restricted_estimates_and_its_test():
    table = ht.coefficient_table({"Free": demand(), "Signed": signs()})
    dropped = ht.ols(DEMAND.removesuffix(" + log(usedcar)"), load("gasoline"))
    restricted = table.to_frame().query("model == 'Signed'").set_index("parameter")
    assert restricted["estimate"].iloc[:4].tolist() == pytest.approx(dropped.params.tolist())
    assert restricted["std_error"].iloc[:4].tolist() == pytest.approx(dropped.std_errors.tolist())
    assert "(fixed)" in prose(table)
    assert row(table, "p-value (null: the inequalities hold)") == ["", f"{signs().pvalue:.3f}"]


def test_rows_are_matched_by_name_across_models_with_other_responses():
    data = load("mroz")
    models = [
        ht.ols("hours ~ age + education + age:education", data),
        ht.ols("hours ~ education:age + education", data),
        ht.glm("participation ~ education", data, family="logit"),
    ]
    table = ht.coefficient_table(models, stars=False)
    assert rows(table)[0] == ["Dependent variable", "hours", "participation"]
    assert row(table, "education") == [f"{fit.params['education']:.3f}".replace("-", "−") for fit in models]
    assert [bool(cell) for cell in row(table, "age:education")] == [True, True, False]
    assert "least squares in (1) and (2); logit in (3)" in prose(table)


def test_labels_reach_levels_interactions_transformations_responses_and_hypotheses(investment):
    labels = {"invest": "Investment", "firm": "Firm", "capital": "Capital", "value": "Value"}
    text = prose(ht.coefficient_table(investment, labels=labels, tests="b_value = 0"))
    for expected in ["Investment", "Capital x Firm: IBM", "Null: b[log(Value)] == 0"]:
        assert expected in text


def test_a_dotted_column_is_not_an_equation():
    data = load("mroz").rename(columns={"meducation": "mother.education"})
    fit = ht.ols("hours ~ education + `mother.education`", data)
    headings = [cells[0] for cells in rows(ht.coefficient_table(fit, labels={"education": "School"}))]
    assert {"School", "mother.education"} <= set(headings)


def test_a_system_has_a_section_for_each_equation():
    fit = ht.system({"ge": "invest_ge ~ value_ge", "wh": "invest_wh ~ value_ge"}, load("grunfeld_wide"))
    labels = {"ge": "General Electric", "value_ge": "Value"}
    table = ht.coefficient_table(fit, labels=labels, drop="Intercept", tests="ge.value_ge = wh.value_ge")
    headings = [cells[0] for cells in rows(table) if not cells[0].startswith("(")]
    assert headings[1:5] == ["General Electric", "Value", "wh", "Value"]
    assert "b[General Electric: Value] == b[wh: Value]" in prose(table)
    assert shown(fit, keep="wh") == ["wh.Intercept", "wh.value_ge"]


def test_keep_drop_and_order(investment):
    assert shown(investment, keep="capital") == ["capital"]
    assert shown(investment, keep=["value", "firm[*"]) == ["log(value)", "firm[T.Goodyear]", "firm[T.IBM]"]
    assert shown(investment, drop=["firm", "(Intercept)"]) == ["log(value)", "capital"]
    assert shown(investment, keep=re.compile("IBM")) == ["firm[T.IBM]", "capital:firm[T.IBM]"]
    assert shown(investment, order=["capital", "value"])[:3] == ["capital", "log(value)", "Intercept"]


def test_columns_with_like_names_keep_their_own_rows():
    names = ["a b", "ab", "const"]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 4)), columns=["y", *names])
    assert len(set(shown(ht.ols("y ~ `a b` + ab + const", data)))) == 4


def test_numbers_are_readable_at_every_scale():
    values = {"a": -1.234e-9, "b": -0.0004, "c": 0.00341, "d": 0.000123, "e": 1234567890.1}
    errors = np.array([2e-10, 0.5, 0.05, 0.000045, 2e8])
    table = ht.coefficient_table(ht.estimates(values, np.diag(errors**2)), stars=False)
    expected = ["−1.23×10−9", "0.000", "0.003", "0.000123", "1,234,567,890"]
    assert [row(table, name)[0] for name in values] == expected


@pytest.mark.parametrize(
    ("formula", "model", "options", "caveat"),
    [
        ("hours ~ [education ~ youngkids] + age", ht.iv, {}, "weak"),
        ("hours ~ gappy", ht.ols, {}, "3 of 753 rows were dropped"),
    ],
)
def test_a_fits_caveats_are_kept(formula, model, options, caveat):
    data = load("mroz").assign(gappy=lambda frame: frame["age"].shift(3))
    models = {"Plain": ht.ols("hours ~ age", data), "Doubtful": model(formula, data, **options)}
    for table in (ht.coefficient_table(models), ht.test_table(models, "Intercept = 0")):
        assert caveat in prose(table).partition("In column 2:")[2]


def test_advice_to_the_author_stays_out_of_the_table():
    fit = ht.glm("hours ~ age", load("mroz"), family="poisson")
    assert 'use cov="HC1"' in fit.notes[0]
    notes = prose(ht.coefficient_table(fit))
    assert "times the mean" in notes
    assert "HC1" not in notes


def test_advice_on_a_hypothesis_stays_out_of_the_table():
    with pytest.warns(ht.HyptestWarning, match="If you can, write"):
        table = ht.test_table(ht.ols("hours ~ age", load("mroz")), "age^2 + 2*age + 1 == 0")
    assert "zero or collinear" in prose(table)
    assert "If you can" not in prose(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "prise"}, "Did you mean"),
        ({"keep": 3}, "takes names"),
        ({"drop": "*"}, "leave no coefficient"),
        ({"caption": 3}, "must be a string"),
        ({"notes": 3}, "must be a string"),
        ({"tests": 3}, "Give the hypotheses"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ArgumentError, match=message):
        ht.coefficient_table(demand(), **options)
