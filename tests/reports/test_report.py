import re

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from showcase import demand, prose, rows, signs
from support import load

import hyptest as ht
from hyptest.errors import ArgumentError


def headings(report):
    return re.findall(r"^## (.*)", report.to_markdown(), re.MULTILINE)


def test_verdicts_come_first_then_models_then_the_rest_under_distinct_headings():
    robust = demand(cov="HC1")
    items = [{"Signs": signs()}, "A comment.", ht.test(robust, "b_income = 1"), demand(), robust]
    report = ht.report(*items, ht.weights_table(signs()))
    starts = ["Verdicts", "Model 1", "Model 2", "Test 1: Signs", r"Test 2: $\beta", "Tables", "Methods"]
    assert [heading[: len(start)] for heading, start in zip(headings(report), starts, strict=True)] == starts
    assert prose(report).index("Test 1: Signs") < prose(report).index("A comment.")


def test_verdicts_keep_not_contradicted_apart_from_shown():
    hypotheses = [
        "b_usedcar >= 0",
        "b_income >= 0",
        "b_income <= 0",
        "b_newcar = 0",
        "b_newcar = 0, b_income >= 0",
    ]
    report = ht.report([ht.test(demand(), text) for text in hypotheses], figures=False)
    verdicts = [cells[2].partition(" (")[0] for cells in rows(report)[1:6]]
    assert verdicts == ["Not contradicted", "Shown to hold", "Rejected", "Not rejected", "Not rejected"]
    assert rows(report)[2][1:] == ["1.000", "Shown to hold (p < 0.001)"]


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
        (signs, ["Andrews", "Berger", "Gourieroux", "Kodde", "Wolak"]),
        (lambda: ht.weights_table(signs()), ["Kodde", "Wolak"]),
        (lambda: ht.test(demand(), "b_income^3 = 1"), ["Dagenais"]),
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
    assert "No verdict" in text
    assert "Not rejected" not in text


def test_another_librarys_fit_prints_and_is_named_in_the_methods():
    fit = ht.as_fit(smf.ols("y ~ x", pd.DataFrame({"y": [1, 3, 2, 5, 4], "x": range(5)})).fit())
    assert str(fit).startswith("Least squares for y")
    assert "We report estimates from least squares" in ht.report(fit).to_markdown()
