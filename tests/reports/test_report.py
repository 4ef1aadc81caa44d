import re

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from showcase import demand, prose, rows, signs
from support import load
from typesetting import compile_latex, needs_latex

import hyptest as ht
from hyptest.errors import ArgumentError


def headings(report):
    return re.findall(r"^## (.*)", report.to_markdown(), re.MULTILINE)


SIGNS, CUBE = "b_price <= 0, b_income >= 0", "beta2^3 - 1 == 0"


def test_conclusions_come_first_then_models_tests_and_power_then_the_rest():
    robust = demand(cov="HC1")
    items = [{"Signs": signs()}, "A comment.", ht.test(robust, "b_income = 1"), demand(), robust]
    report = ht.report(*items, ht.weights_table(signs()))
    starts = [
        "Conclusions",
        "Model 1",
        "Model 2",
        "Tests",
        "Inverse power",
        "Test 1: Signs",
        "Tables",
        "Methods",
    ]
    assert [heading[: len(start)] for heading, start in zip(headings(report), starts, strict=True)] == starts
    assert prose(report).index("Test 1: Signs") < prose(report).index("A comment.")


def test_each_conclusion_has_the_one_pvalue_that_goes_with_it():
    hypotheses = ["b_usedcar >= 0", "b_income >= 0", "b_income <= 0", "b_newcar = 0, b_income >= 0"]
    found = [cells[1:] for cells in rows(ht.report(demand(), tests=hypotheses))[1:5]]
    assert [cells[0] for cells in found] == ["Not rejected", "Supported", "Rejected", "Not rejected"]
    assert found[1][1] == found[2][1] == "<0.001"


def test_a_conclusion_is_that_of_the_small_sample_test_with_few_clusters():
    fit = ht.ols("invest ~ value + capital", load("grunfeld"), cluster="firm")
    result = ht.test(fit, "capital = 0")
    assert result.reject
    assert rows(ht.report(fit, result))[1][1:] == ["Not rejected", f"{result.small_sample.pvalue:.3f}"]
    assert "The p-value shown is from the CR3 F test." in prose(ht.report(fit, result))


@needs_latex
@pytest.mark.parametrize("cov", [None, "HC3"])
def test_the_first_page_has_the_conclusions_estimates_tests_and_power(tmp_path, cov):
    report = ht.report(demand(cov=cov), tests=[SIGNS, CUBE], title="Demand")
    first, *others = compile_latex(report.save(tmp_path / "a.tex")).strip("\f\n").split("\f")
    assert all(words in first for words in ("Conclusions", "Intercept", "Wald", "the test rejects H0"))
    assert len(others) == 1
    assert report.to_latex().count(r"\begin{tabular}") == 4


def test_details_fold_away_in_html_and_are_an_item_in_other_formats():
    report = ht.report(demand(), tests={"Signs": "b_price >= 0", "Cube": CUBE})
    shown, *folded = report.to_html().split("<details>")
    assert shown.count("<svg") == 1
    assert [("Restricted estimates" in part) for part in (shown, *folded)] == [False, True, True]
    assert "Restricted estimates" not in report.to_latex()
    assert "Restricted estimates" in ht.report(ht.test(demand(), CUBE).details()).to_latex()


def test_hypotheses_are_tested_on_each_fit_that_has_their_terms():
    short = ht.ols("log(gas / population) ~ log(price) + log(income)", load("gasoline"))
    text = prose(ht.report(demand(), short, tests={"Signs": SIGNS, "Cars": ht.parse("b_newcar = 0")}))
    assert all(
        words in text for words in ("1. Signs", "2. Cars", "3. Signs", "Cars is not tested on model 2")
    )
    with pytest.raises(ArgumentError, match="needs a fit"):
        ht.report("Words.", tests=[SIGNS])


def test_a_paragraph_that_reads_as_a_hypothesis_gets_a_warning():
    with pytest.warns(ht.HyptestWarning, match=r"tests=\['b_price <= 0'\]"):
        ht.report(demand(), "b_price <= 0")
    assert "price <= 0" in prose(ht.report(demand(), "Theory says that price <= 0.", "Results"))


def test_a_test_without_its_fit_names_the_model_and_shows_its_estimates():
    assert headings(ht.report(signs()))[:3] == ["Conclusion", "Estimates", "Tests"]
    assert "36 observations" in prose(ht.report(signs()))


def test_a_reports_options_reach_tables_that_chose_none():
    def text(table, **options):
        return prose(ht.report(ht.coefficient_table(demand(), **table), **options))

    assert "1.373*** " in text({})
    assert "log(Income) 1.37 " in text({}, digits=2, stars=False, labels={"income": "Income"})
    own = {"digits": 1, "stars": {"+": 0.05}, "labels": {"income": "Own"}}
    assert "log(Own) 1.4+ " in text(own, digits=2, stars=False, labels={"income": "Income"})


@pytest.mark.parametrize(
    ("make", "authors"),
    [
        (demand, []),
        (signs, ["Andrews", "Berger", "Wolak", "Wolak"]),
        (lambda: ht.weights_table(signs()), ["Berger", "Kodde", "Wolak", "Wolak"]),
        (lambda: ht.test(demand(), "b_income^3 = 1"), ["Dagenais", "Self"]),
        (lambda: ht.test_table(demand(), "b_income = 1"), ["Andrews"]),
        (lambda: ht.durbin_watson(demand()), ["Durbin"]),
    ],
)
def test_the_references_are_those_of_the_methods_used(make, authors):
    methods, _, references = str(ht.report(make())).partition("\nMethods\n")[2].partition("References")
    assert re.findall(r"^- (\w+)", references, re.MULTILINE) == authors
    assert all(author in methods for author in authors)


def test_a_template_of_ones_own_reaches_the_tables_of_a_report(tmp_path):
    (tmp_path / "table.tex.j2").write_text("MINE << table.caption >>")
    report = ht.report(ht.coefficient_table(demand(), caption="R&D"), templates=tmp_path)
    assert r"MINE R\&D" in report.to_latex()


def test_bad_items_are_refused():
    for items in [(), (load("gasoline"),), (None,), (ht.report(demand()),)]:
        with pytest.raises(ArgumentError):
            ht.report(*items)


def test_a_test_with_no_pvalue_has_no_verdict():
    consistent = ht.estimates({"a": 1.0, "b": 2.0}, [[2, 0], [0, 1]])
    efficient = ht.estimates({"a": 0.9, "b": 0.0}, [[1, 0], [0, 2]])
    with pytest.warns(ht.HyptestWarning, match="indefinite"):
        text = str(ht.report(ht.hausman(consistent, efficient)))
    assert "No valid test" in text
    assert "Not rejected" not in text


def test_another_librarys_fit_prints_and_is_named_in_the_methods():
    fit = ht.as_fit(smf.ols("y ~ x", pd.DataFrame({"y": [1, 3, 2, 5, 4], "x": range(5)})).fit())
    assert str(fit).startswith("Least squares for y")
    assert "We report estimates from least squares" in ht.report(fit).to_markdown()
