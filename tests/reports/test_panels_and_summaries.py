"""Stacked panels, tables of descriptive statistics and balance, and a journal's notes and rows of tests."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from showcase import demand, prose, row, rows
from specimens import Specimen
from support import load
from typesetting import compile_latex, needs_engines

import hyptest as ht
from hyptest.errors import ArgumentError, DataError
from hyptest.render import Grid, Number, Row, Section

MROZ = load("mroz").assign(has_kids=lambda data: data.oldkids > 0, kids=lambda data: data.oldkids.clip(0, 2))
HOLD, FAILS = "p-value (null: the inequality holds)", "p-value (null: the inequality fails)"


def headings(table):
    return [cells[0] for cells in rows(table)]


def notes(table):
    return " ".join(str(table).rpartition("-----\n")[2].split())


def given(estimate):
    return ht.estimates({"a": estimate}, [[0.04]])


@pytest.fixture(scope="module")
def villages():
    """Forty clusters, of which three get one treatment and one gets another."""
    rng, village = np.random.default_rng(0), np.arange(400) // 10
    data = pd.DataFrame(rng.normal(size=(400, 3)), columns=["y", "lnk", "lnl"])
    return data.assign(villnum=village, few=(village < 3) * 1.0, one=(village < 1) * 1.0)


def test_an_ordinary_table_has_under_sixty_words_of_notes():
    fits = [
        ht.ols(f"hours ~ age + education{more}", MROZ, cov="HC1") for more in ("", "+ kids", "+ youngkids")
    ]
    tests = {"No effect": "age = 0, education = 0", "Signs": "age <= 0, education >= 0"}
    assert len(notes(ht.coefficient_table(fits, tests=tests)).split()) < 60


def test_notes_use_labels_and_number_the_columns(villages):
    fit = ht.ols("y ~ lnk + lnl", villages, cluster="villnum")
    labels = {"villnum": "village", "lnk": "Capital", "lnl": "Labor"}
    text = notes(
        ht.coefficient_table({"Free": fit, "Tied": ht.restrict(fit, "lnk + lnl == 1")}, labels=labels)
    )
    assert "clustered by village (40 clusters)" in text
    assert "In column 2: The estimates impose b[Capital] + b[Labor] == 1." in text
    assert not any(name in text for name in (*labels, "Free", "Tied"))


def test_kinds_of_note_can_be_chosen():
    text = notes(ht.coefficient_table(demand(), auto_notes=["errors", "stars"]))
    assert text == "Standard errors, in parentheses, are classical. * p < 0.1, ** p < 0.05, *** p < 0.01"


def test_each_column_has_one_conclusion_and_the_pvalue_that_goes_with_it():
    table = ht.test_table([given(0.5), given(-0.5), given(-0.1)], {"Positive": "a >= 0"}, power=False)
    far, near = f"{stats.norm.sf(2.5):.3f}", f"{stats.norm.sf(0.5):.3f}"
    assert row(table, "Conclusion") == ["Supported", "Rejected", "Not rejected"]
    assert (row(table, HOLD), row(table, FAILS)) == (["", far, near], [far, "", ""])


def test_rows_follow_the_verdict_and_say_where_no_test_is_valid(villages):
    fits = [ht.ols("y ~ t", villages.assign(t=villages[name]), cluster="villnum") for name in ("few", "one")]
    table, small = ht.test_table(fits, "t = 0", power=False), ht.test(fits[0], "t = 0").small_sample.pvalue
    assert row(table, "p-value") == [f"{small:.3f}a", "No valid test"]
    assert "(a) Small-sample p-values" in notes(table)
    assert table.to_frame()["pvalue"].tolist() == pytest.approx([small, np.nan], nan_ok=True)


def test_chosen_rows_and_power():
    table = ht.coefficient_table(given(0.5), tests={"Zero": "a = 0"}, test_rows=["pvalue"], power=0.8)
    assert row(table, "Zero") == [f"{2 * stats.norm.sf(2.5):.3f}"]
    # The textbook minimum detectable effect is 2.8016 standard errors.
    assert row(table, "Detectable with 80% power") == [f"{2.8016 * 0.2:.3f}"]
    assert row(ht.test_table(demand(), "b_price = 0", test_rows=["df", "pvalue"]), "Degrees of freedom") == [
        "1, 31"
    ]
    # An equality has no test of support, but still gets a row.
    assert "p-value" in headings(ht.test_table(given(0.5), {"Zero": "a = 0"}, test_rows="support"))


def test_results_as_columns_share_their_rows():
    table = ht.coefficient_table([ht.test(demand(), text) for text in ("b_price = 0", "b_income = 1")])
    assert headings(table).count("p-value") == 1
    assert "b[log(price)] == 0 in (1); b[log(income)] == 1 in (2)" in notes(table)


def panel(data, response="hours", **options):
    fits = [ht.ols(f"{response} ~ age{more}", data, cluster="experience") for more in ("", "+ education")]
    return ht.coefficient_table(fits, keep="age", rows={"Controls": [False, True]}, stats="nobs", **options)


def test_panels_share_a_header_equal_rows_and_notes():
    young, old = panel(MROZ[:400]), panel(MROZ[400:], notes="Mine.")
    table = ht.stack_tables({"Panel A: Young": young, "Panel B: Old": old}, caption="Hours")
    assert [cells[1:] for cells in rows(table) if cells[0] == "Observations"] == [["400"] * 2, ["353"] * 2]
    assert headings(table).count("Controls") == headings(table).count("Dependent variable") == 1
    assert [notes(table).count(text) for text in ("Standard errors", "Panel B: Mine.", "p < 0.05")] == [
        1,
        1,
        1,
    ]
    assert "clusters in Panel A; " in notes(table)
    assert table.to_frame().drop(columns="panel")[2:].reset_index(drop=True).equals(old.to_frame())
    assert "** p < 0.1" not in str(ht.report(table, stars=[0.2], methods=False))
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


def test_panels_keep_their_own_dependent_variables():
    text = prose(ht.stack_tables({"A": panel(MROZ), "B": panel(MROZ, "fincome")}))
    assert "A (dependent variable: hours)" in text and "B (dependent variable: fincome)" in text


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: ht.coefficient_table(demand()), "'A' has 2 columns .* 'B' has 1"),
        (
            lambda: panel(MROZ, groups={"Long": ["(2)"]}),
            r"column 2 is headed '\(2\)' in 'A', but 'Long, \(2\)'",
        ),
        (demand, "not a table"),
    ],
)
def test_tables_that_do_not_match_are_not_stacked(other, message):
    with pytest.raises(ArgumentError, match=message):
        ht.stack_tables({"A": panel(MROZ), "B": other()})


def test_descriptive_statistics_equal_those_of_r():
    """R's mean, sd, quantile(type = 2), cov.wt, and quantile of the values repeated by their weights."""
    keys = ["mean", "sd", "p25", "median", "p75"]
    plain, weighted = (
        ht.summary_table(MROZ, ["education", "age", "experience"], stats=keys, weights=weights).to_frame()
        for weights in (None, "age")
    )
    assert plain.loc[0, keys[:2]].tolist() == pytest.approx([12.28685258964, 2.28024583426])
    assert plain.loc[1, keys[2:]].tolist() == [36, 43, 49]
    assert weighted.loc[0, keys[:2]].tolist() == pytest.approx([12.23489744310, 2.30857181667])
    assert weighted.loc[2, keys[2:]].tolist() == [4, 10, 15]


def test_balance_equals_r_with_sandwich_and_car():
    frame = ht.summary_table(MROZ, "education", by="has_kids", weights="age", cluster="experience").to_frame()
    assert frame["estimate"][[0, 2]].tolist() == pytest.approx([12.1839823298429, 0.0823376580401])
    assert frame["std_error"][[0, 2]].tolist() == pytest.approx([0.237812052091, 0.224934034782])
    # The joint test is Wald's, with vcovCL on lm(cbind(education, youngkids) ~ has_kids), each row a cluster.
    frame = ht.summary_table(MROZ, ["education", "youngkids"], by="has_kids").to_frame()
    assert frame["std_error"][2] == pytest.approx(0.184939076480)
    assert frame["pvalue"].iloc[-1] == pytest.approx(0.0109677017686)
    frame = ht.summary_table(MROZ, "education", by="kids").to_frame().set_index(["variable", "group"])
    assert frame.loc[("education", "all equal"), "pvalue"] == pytest.approx(0.8966, abs=5e-5)


def test_levels_and_complements_enter_the_joint_test_once():
    data = MROZ.assign(stage=np.digitize(MROZ.education, [12, 13]), constant=0.1)
    data = data.assign(
        low=data.stage == 0, middle=data.stage == 1, name=data.stage.map(dict(enumerate("abc")))
    )
    tables = [
        ht.summary_table(data, names, by="has_kids")
        for names in (["low", "middle"], ["name", "low", "constant"])
    ]
    assert tables[1].to_frame()["pvalue"].iloc[-1] == pytest.approx(tables[0].to_frame()["pvalue"].iloc[-1])
    assert "No test covers constant" in notes(tables[1])


def test_missing_values_are_counted():
    data = MROZ.assign(age=MROZ.age.shift(3), kids=MROZ.kids.shift(-2))
    table = ht.summary_table(data, ["age", "education"], by="kids")
    assert (row(table, "age")[-1], row(table, "education")[-1]) == ("748", "751")
    assert "2 of 753 rows were dropped" in notes(table)


def test_balance_has_no_joint_test_with_one_treated_cluster(villages):
    table = ht.summary_table(villages, ["lnk", "lnl"], by="one", cluster="villnum")
    assert row(table, "Joint test, p-value")[-1] == "No valid test"
    assert notes(table).count("single cluster") == 1


def test_each_row_has_its_own_decimals():
    table = ht.summary_table({"big": [10000, 30000, 50000], "small": [0.001, 0.003, 0.005]}, ["big", "small"])
    assert (row(table, "big")[:2], row(table, "small")[:2]) == (["30,000", "20,000"], ["0.00300", "0.00200"])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"variables": "agee"}, DataError, "Did you mean `age`"),
        ({"variables": []}, ArgumentError, "list of columns"),
        ({"by": "age"}, DataError, "from 2 to 12 groups"),
        ({"weights": "hours"}, DataError, "zero or negative"),
        ({"by": "kids", "stats": "median"}, ArgumentError, "With by=, stats="),
    ],
)
def test_bad_arguments_of_a_summary_are_named(options, error, message):
    with pytest.raises(error, match=message):
        ht.summary_table(MROZ, **{"variables": "education"} | options)


@needs_engines
def test_every_page_of_a_long_table_has_its_header(tmp_path):
    def table(length):
        body = Section(tuple(Row((f"Row {number}", Number(1.5))) for number in range(length)))
        foot = Section((Row(("Observations", Number(9, "count"))),))
        return Grid((("", "Heading"),), (body, foot), "Long", notes=("A long note. " * 50,))

    fragments = [Specimen(table(length)).to_latex() + "\\clearpage\n" for length in range(66, 86, 3)]
    (tmp_path / "a.tex").write_text("".join(fragments), encoding="ascii")
    pages = [page for page in compile_latex(tmp_path / "a.tex").split("\f") if page.strip()]
    assert all("Heading" in page and "Row" in page for page in pages)
