"""Options of tables that are right alone stay right together."""

import numpy as np
import pandas as pd
from showcase import prose, row, rows

import hyptest as ht

RNG = np.random.default_rng(1)
DATA = pd.DataFrame(RNG.normal(size=(240, 4)), columns=["x", "z", "y", "w"])
DATA = DATA.assign(region=RNG.integers(1, 4, 240), arm=np.tile([0, 1], 120))
FITS = [ht.ols("y ~ x + z + C(region)", DATA), ht.ols("y ~ x", DATA)]


def test_a_wide_transposed_table_has_no_blank_lines():
    text = str(ht.coefficient_table(FITS, transpose=True, statistic="ci", tests={"Equal": "x = z"}))
    assert "(continued)" in text and "\n\n" not in text.replace("\n\n(continued)", "")


def test_transposed_panels_may_have_different_dependent_variables():
    panels = {name: ht.coefficient_table([ht.ols(f"{name} ~ x", DATA)] * 2, transpose=True) for name in "yw"}
    assert "w (dependent variable: w)" in prose(ht.stack_tables(panels))


def test_balance_tables_stack_though_only_one_has_missing_values():
    data = DATA.assign(z=DATA.z.where(DATA.index >= 10))
    table = ht.stack_tables({name.upper(): ht.summary_table(data, name, by="arm") for name in "xz"})
    assert rows(table)[1][-1] == "Observations" and (row(table, "x")[-1], row(table, "z")[-1]) == ("", "230")


def test_each_panels_legend_of_stars_ends_its_sentence():
    panels = {"A": ht.coefficient_table(FITS, stars=[0.05]), "B": ht.coefficient_table(FITS)}
    assert "0.05. B:" in " ".join(str(ht.stack_tables(panels)).split())


def test_tests_beside_transformed_estimates_state_their_scale():
    table = ht.coefficient_table(FITS, transform=np.exp, tests={"None": "x = 0"}, power=0.8, stars=False)
    assert "Tests are of the untransformed coefficients" in prose(table)


def test_a_differences_standard_error_stands_with_the_others():
    lines = rows(ht.summary_table(DATA, "x", by="arm", stats=["sd", "se"]))
    assert [cell[:1] for line in lines[3:5] for cell in line] == ["[", "[", "", "(", "(", "("]


def test_single_precision_levels_have_no_stray_digits():
    data = DATA.assign(dose=np.where(DATA.arm, 0.2, 0.1).astype("float32"))
    assert rows(ht.summary_table(data, "x", by="dose"))[1][1:3] == ["0.1", "0.2"]
    assert ht.summary_table(data, "C(dose)").to_frame()["variable"].tolist() == ["dose[0.1]", "dose[0.2]"]
    assert ht.margins(ht.ols("y ~ x * dose", data), "x", by="dose").params.index.tolist() == [
        "x[0.1]",
        "x[0.2]",
    ]


def test_a_function_in_rows_is_blank_where_the_fit_lacks_its_parameter():
    table = ht.coefficient_table(FITS, rows={"Twice z": lambda fit: 2 * fit.params["z"]})
    assert [bool(cell) for cell in row(table, "Twice z")] == [True, False]


def test_a_printed_restriction_can_be_typed_again():
    restrictions = ht.parse("region[2] >= x").bind(FITS[0])
    printed = str(restrictions).splitlines()[3].rsplit(maxsplit=1)[0]
    assert ht.parse(printed).bind(FITS[0]).R.to_numpy().tolist() == restrictions.R.to_numpy().tolist()


def test_rules_out_states_the_power_of_its_table():
    """The normal power of a two-sided 5% test at one standard error is 0.170."""
    text = " ".join(str(ht.test(ht.estimates({"b": 0.1}, [[1.0]]), "b = 0").power.rules_out(1)).split())
    assert "17.0%" in text and "0.170" in text


def test_a_doubt_about_every_entry_names_none():
    table = ht.coefficient_table([ht.ols("y ~ x + z", DATA[:12], cov="HC0")] * 3, stars=False)
    assert "Standard errors are doubtful: " in prose(table)


def test_a_letter_marks_an_unusual_test_whichever_notes_are_chosen():
    fits = [FITS[1], ht.iv("y ~ [x ~ z]", DATA)]
    table = ht.coefficient_table(fits, tests="x = 0", auto_notes=["stars"])
    assert [cell[-1].isalpha() for cell in row(table, "p-value")] == [False, True]
    assert "(a) The Anderson-Rubin test" in prose(table) and "tatistic" not in prose(table)


def test_equalities_take_one_row_beside_both_rows_of_inequalities():
    table = ht.coefficient_table(
        FITS, tests={"Zero": "x = 0", "Sign": "x >= 0"}, test_rows=["pvalue", "support"]
    )
    assert all(row(table, "Zero")) and all(row(table, "p-value (null: the inequality fails)"))


def test_long_notes_do_not_split_a_table_that_nearly_fits():
    fit = ht.estimates({f"b{number}": 1.0 for number in range(11)}, np.eye(11))
    assert "begin{longtable}" not in ht.coefficient_table(fit, notes=["A line."] * 25).to_latex(
        standalone=True
    )
