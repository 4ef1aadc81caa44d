import pickle

import numpy as np
import pytest
from scipy import stats
from showcase import demand, prose, row, rows
from support import load

import hyptest as ht
from hyptest.errors import ArgumentError, HypothesisError

CONTRADICTED, SHOWN = "p-value (null: the inequalities hold)", "p-value (null: some inequality fails)"
TWO = ht.estimates({"a": 0.5, "b": 0.1}, np.diag([0.04, 0.09]))


@pytest.fixture(scope="module")
def shares():
    prices = "log(pK / pM) + log(pL / pM)"
    return ht.system({"K": f"sK ~ {prices}", "L": f"sL ~ {prices}"}, load("costs"))


def test_an_estimate_has_its_closed_form_and_is_blank_where_it_does_not_apply():
    other = ht.estimates({"c": 1.0}, [[1.0]])
    table = ht.coefficient_table([TWO, other], estimates={"Sum": "a + b"}, keep=[])
    assert row(table, "Sum") == ["0.600*", ""]
    error = np.sqrt(0.13)
    expected = [0.6, error, 2 * stats.norm.sf(0.6 / error)]
    assert table.to_frame().iloc[:, 2:].to_numpy().tolist() == [pytest.approx(expected)]
    with pytest.raises(HypothesisError):
        ht.coefficient_table(TWO, estimates={"Typo": "a + z"})


def test_an_estimate_that_the_restrictions_fix_has_no_stars():
    result = ht.test(demand(), "b_price + b_income = 1")
    table = ht.coefficient_table(result, estimates={"Sum": "b_price + b_income"}, keep=[])
    assert row(table, "Sum") == ["1.000"]
    assert ["(fixed)"] in rows(table)


def test_inequalities_answer_both_questions_under_their_name_alone():
    hypothesis = {"Equivalent": "-0.5 <= b <= 0.5"}
    # Two one-sided tests (Schuirmann 1987): the nearer bound is 0.4 away, with standard error 0.3.
    shown = stats.norm.sf(0.4 / 0.3)
    for table in (ht.test_table(TWO, hypothesis), ht.coefficient_table(TWO, tests=hypothesis)):
        assert ["Equivalent"] in rows(table)
        assert row(table, SHOWN) == [f"{shown:.3f}"]
        assert CONTRADICTED not in prose(table)
    both = ht.coefficient_table(TWO, tests=hypothesis, test_rows=["pvalue", "support"])
    assert (row(both, CONTRADICTED), row(both, SHOWN)) == (["1.000"], [f"{shown:.3f}"])
    assert ht.test_table(TWO, hypothesis).to_frame()["all_strict_pvalue"].tolist() == pytest.approx([shown])
    assert "Equivalent: -0.5 <= b <= 0.5" in prose(ht.test_table(TWO, hypothesis, show_hypotheses=True))


def test_further_tests_are_those_of_the_result():
    result = ht.test(TWO, "a >= 0, b >= 0.5")
    table = ht.test_table(TWO, "a >= 0, b >= 0.5", tests=["all_strict", "one_sided", "cox_shi"])
    expected = [result.all_strict.pvalue, result.one_sided.pvalue, result.cox_shi.pvalue]
    assert table.to_frame()["pvalue"].tolist() == pytest.approx(expected)
    assert "Inverse power" not in prose(table)
    with pytest.raises(ArgumentError, match="No model has a valid test"):
        ht.test_table(TWO, "a = 0", tests="all_strict")


def test_the_wording_note_follows_the_wald_statistic():
    hypothesis, note = "b_price * b_income = -0.1", "depends on how it is written"
    assert note in prose(ht.test_table(demand(), hypothesis, tests=["wald"], power=False))
    assert note not in prose(ht.test_table(demand(), hypothesis, tests=["lr"], power=False))


def test_an_iv_column_shows_the_checks_of_its_instruments():
    exact, over = (
        ht.iv(f"log(wage) ~ exper + [educ ~ {instruments}]", load("card"))
        for instruments in ("nearc4", "nearc2 + nearc4")
    )
    table = ht.coefficient_table([exact, over])
    assert row(table, "First-stage F") == [f"{fit.first_stage['F'].iloc[0]:.1f}" for fit in (exact, over)]
    assert row(table, "Overidentification p-value (Sargan)") == ["", f"{ht.overid(over).pvalue:.3f}"]
    frame = ht.test_table(over, "educ = 0.2", tests="anderson_rubin").to_frame()
    assert frame["pvalue"].item() == pytest.approx(ht.test(over, "educ = 0.2").anderson_rubin.pvalue)


def test_bootstrap_stars_are_those_of_the_test():
    fit = ht.ols("readk ~ arm", load("star"), cluster="school")
    options = {"bootstrap": 99, "seed": 3}
    gap = "arm[small] - arm[regular]"
    table = ht.coefficient_table(fit, keep="arm[T.small]", estimates={"Gap": gap}, **options)
    expected = [ht.test(fit, f"{name} = 0", **options).pvalue for name in ("arm[small]", gap)]
    assert table.to_frame()["pvalue"].tolist() == pytest.approx(expected)
    assert [f"[{expected[0]:.3f}]"] in rows(table)
    assert "99 wild cluster bootstrap draws" in prose(table)


def test_a_function_that_cannot_be_zero_has_no_bootstrap_stars():
    table = ht.coefficient_table(demand(), estimates={"Factor": "exp(b_price)"}, keep=[], bootstrap=19)
    assert table.to_frame()["pvalue"].isna().all()
    assert "could not be fitted with it at zero" in prose(table)


def test_rows_groups_stats_and_notes():
    table = ht.coefficient_table(
        [demand()] * 3,
        rows={"Controls": [False, "Some", None], "Mean": [1.5, 2, 3.25]},
        groups={"Men": ["(1)", "(2)"]},
        stats=["r2", "nobs"],
        auto_notes=False,
        notes="Mine.",
    )
    assert rows(table)[1] == ["", "Men", ""]
    assert [cells[0] for cells in rows(table)[-5:]] == ["Controls", "Mean", "R2", "Observations", "Mine."]
    assert (row(table, "Controls"), row(table, "Mean")) == (["No", "Some", ""], ["1.500", "2", "3.250"])
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": {"Controls": ["No"]}}, "has 1 for 3"),
        ({"rows": ["No"]}, "takes a dict"),
        ({"groups": {"Men": ["(1)", "(3)"]}}, "next to each other"),
        ({"groups": {"Men": ["(1)"], "All": ["(1)", "(2)"]}}, "no other group"),
        ({"groups": {"Men": ["(4)"]}}, "no column"),
        ({"stats": ["rsq"]}, "'r2'"),
        ({"auto_notes": "no"}, "True or False"),
    ],
)
def test_bad_options_fail_when_the_table_is_made(options, message):
    with pytest.raises(ArgumentError, match=message):
        ht.coefficient_table([demand()] * 3, **options)
    with pytest.raises(ArgumentError, match=message):
        ht.test_table([demand()] * 3, "b_price = 0", **options)


def test_equations_with_the_same_terms_stand_side_by_side(shares):
    estimates = {"Own": "2 * L.Intercept", "Both": "K.Intercept + L.Intercept"}
    table = ht.coefficient_table(shares, estimates=estimates, stars=False, digits=3)
    assert rows(table)[0] == ["", "K", "L"]
    assert row(table, "Intercept") == [f"{shares.params[f'{name}.Intercept']:.3f}" for name in "KL"]
    assert [bool(cell) for cell in row(table, "Own")] == [False, True]
    assert ["Across equations"] in rows(table)
    assert ["K"] in rows(ht.coefficient_table(shares, side_by_side=False))
    assert row(ht.coefficient_table(shares, labels={"L.Intercept": "Labour share"}), "Labour share")


def test_decimals_are_the_same_down_a_column():
    values, errors = (
        {"a": 0.0527, "b": -0.00004, "c": 1.5, "d": -0.0025},
        np.array([0.004, 0.03, 0.5, 0.0003]),
    )
    table = ht.coefficient_table(ht.estimates(values, np.diag(errors**2)), stars=False)
    assert [row(table, name)[0] for name in values] == ["0.0527", "0.0000", "1.5000", "−0.0025"]


def test_levels_print_as_levels():
    fit = ht.ols("homicide ~ C(rel, Treatment(-1))", load("castle"))
    assert row(ht.coefficient_table(fit), "rel: −2")
    assert row(ht.coefficient_table(fit, labels={"rel": "Year"}), "Year: −2")


def test_a_column_named_after_its_response_is_headed_once():
    fits = {name: ht.ols(f"{name} ~ arm", load("star")) for name in ("readk", "mathk")}
    table = ht.coefficient_table(fits, labels={"readk": "Reading"})
    assert rows(table)[0] == ["Dependent variable", "Reading", "mathk"]
    assert rows(table)[1][0] == "Intercept"


def test_a_wide_fraction_leaves_a_number_unbracketed():
    fit = ht.estimates({f"effect{i}": 1.0 for i in range(9)}, np.eye(9))
    latex = ht.test_table(fit, f"({' + '.join(fit.params.index)}) / 9 = 0", power=False).to_latex()
    assert r"\frac" not in latex
    assert "(9)" not in latex.replace(" ", "")


@pytest.mark.parametrize(("count", "is_long"), [(19, False), (40, True)])
def test_a_table_a_little_over_a_page_is_not_continued(count, is_long):
    fit = ht.estimates({f"x{i}": 1.0 for i in range(count)}, np.eye(count))
    assert (r"\begin{longtable}" in ht.coefficient_table(fit).to_latex()) == is_long


def test_dropped_rows_are_noted_once_for_several_fits():
    fits = {name: ht.ols(f"{name} ~ arm", load("star")) for name in ("readk", "mathk")}
    for models in (fits, ht.stack(fits)):
        assert prose(ht.coefficient_table(models)).count("missing values") == 1
