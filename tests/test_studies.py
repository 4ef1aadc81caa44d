"""The ten studies run, their tables compile, and their key figures agree with other programs."""

import contextlib
import runpy
import warnings
from pathlib import Path

import docx
import numpy as np
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from typesetting import compile_latex, needs_latex

STUDIES = Path(__file__).parent.parent / "examples" / "studies"
NAMES = sorted(script.stem for script in STUDIES.glob("*.py"))
CODE = ("C(", "I(", "[T.", "==", "_", ".Intercept")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("studies")


@pytest.fixture(scope="module")
def studies(folder):
    """The variables of each script. One process runs them all, to import the libraries once."""
    with contextlib.chdir(folder), warnings.catch_warnings(action="error", category=UserWarning):
        return {name: runpy.run_path(str(STUDIES / f"{name}.py")) for name in NAMES}


def figures(table, model, parameter):
    frame = table.to_frame().set_index(["model", "parameter"])
    return frame.loc[(model, parameter), ["estimate", "std_error"]].tolist()


def cells(table, heading):
    lines = table.to_markdown().replace("\\", "").splitlines()
    return [cell.strip() for cell in next(line for line in lines if heading in line).split("|")[2:-1]]


@needs_latex
@pytest.mark.parametrize("name", NAMES)
def test_latex_compiles(studies, folder, name):
    assert "Table 1" in compile_latex(folder / f"{name}.tex")


@pytest.mark.parametrize("name", NAMES)
def test_html_and_word_have_tables_and_no_code(studies, folder, name):
    document = docx.Document(folder / f"{name}.docx")
    assert (folder / f"{name}.html").read_text(encoding="utf-8").count("<table") == len(document.tables) > 0
    text = " ".join(document.element.xpath("//w:t/text()"))
    assert not [code for code in CODE if code in text]


@pytest.mark.parametrize("name", NAMES)
def test_notes_are_short(studies, folder, name):
    """The automatic notes are the first paragraph under a table. Juice has five unlike columns."""
    document = docx.Document(folder / f"{name}.docx")
    notes = [one.text for one in document.paragraphs if one.text.startswith(("Estimator", "Entries"))]
    assert notes and max(len(one.split()) for one in notes) < (65 if name == "juice" else 60)


def test_costs(studies):
    """R systemfit, iterated SUR, as in tests/data/calls/derived.json."""
    study = studies["costs"]
    assert figures(study["shares"], "(1)", "K.log(pK)")[0] == approx(0.0294832675505566, rel=1e-4)
    assert figures(study["elasticities"], "Capital", "K")[0] == approx(-0.4248796551430959, rel=1e-4)
    assert figures(study["elasticities"], "Capital", "L")[0] == approx(0.2526102946756032, rel=1e-4)


def test_costs_are_shown_to_be_concave(studies):
    """The own-price elasticities dominate, and each is over five standard errors below zero."""
    row = next(
        line for line in str(studies["costs"]["shares"]).splitlines() if "null: the inequality fails" in line
    )
    assert row.split()[-1] == "<0.001"


def test_castle(studies):
    """statsmodels, with dummies for the fixed effects."""
    study = studies["castle"]
    formula = "np.log(homicide) ~ C(rel, Treatment(-1)) + C(state) + C(year)"
    params = smf.ols(formula, study["data"]).fit().params
    average = np.mean([params[f"C(rel, Treatment(-1))[T.{year}]"] for year in range(5)])
    assert figures(study["table"], "(1)", "Average effect, years 0 to 4")[0] == approx(average)


def test_castles_tests(studies):
    """R clubSandwich's HTZ test, and R HonestDiD 0.2.8 (C-LF), whose errors lack CR2's slight widening."""
    study = studies["castle"]
    assert cells(study["table"], "No pre-trend") == ["0.559"]
    assert study["robust"][1].interval == approx((-0.2975, 0.5125), abs=0.02)


def test_portfolios(studies):
    """R sandwich::NeweyWest, as in tests/data/calls/models.json."""
    variance = 0.058678932554939 + 0.0340050986946268 - 2 * 0.0273172635344042
    spread = studies["portfolios"]["data"].eval("S5M5 - S5M1").mean()
    found = figures(studies["portfolios"]["table"], "Large", "Winners minus losers")
    assert found == approx([spread, variance**0.5], rel=1e-5)


def test_mroz(studies):
    """statsmodels' marginal effects."""
    study = studies["mroz"]
    effects = smf.probit(study["formula"].replace("^", "**"), study["data"]).fit(disp=0).get_margeff()
    assert figures(study["table"], "(2)", "education")[0] == approx(effects.margeff[0], rel=1e-4)


def test_star(studies):
    """R clubSandwich: coef_test(lm(readk ~ arm + factor(school)), "CR2", cluster = school)."""
    assert figures(studies["star"]["table"], "readk", "arm[T.small]") == approx(
        [11.10316896, 4.239600143], rel=1e-5
    )


def test_card(studies):
    """R AER::ivreg, and statsmodels' F test on the reduced form, as in tests/data/calls/models.json."""
    for heading, last in [("First-stage F", "9.5"), ("Sargan", "0.103"), ("95%", "[0.086, 0.317]")]:
        assert cells(studies["card"]["table"], heading)[-1] == last


def test_cards_bounds(studies):
    """R sandwich: each end lies between Fieller's one-sided and two-sided limits for that direct effect."""
    low, high = studies["card"]["robust"].interval
    assert 0.008843 < low < 0.025536 and 0.231977 < high < 0.260042
    assert studies["card"]["robust"].estimate[1] == approx(studies["card"]["ivs"][0].params["educ"])


def test_growth(studies):
    """R lm, on the free model and on the one with the restriction substituted."""
    table = studies["growth"]["table"]
    assert figures(table, "(1)", "log(s)") == approx([0.6967087498, 0.1328323604])
    assert figures(table, "(4)", "Implied α")[0] == approx(0.3082141303)
    assert figures(table, "(4)", "Implied β")[0] == approx(0.2743126946)


def test_injury(studies):
    """R lm and glm, with sandwich::vcovHC(type = "HC1")."""
    table = studies["injury"]["table"]
    found = table.to_frame()[["estimate", "std_error"]].to_numpy()
    expected = [[0.1906011995, 0.06898195706], [0.09668482548, 0.11860726537], [0.1919906348, 0.1579768026]]
    assert found[[0, 3, 4]] == approx(np.array(expected), rel=1e-5)
    counts = [line.split()[1] for line in str(table).splitlines() if "Observations" in line]
    assert counts == ["5,626", "1,524"]


def test_thornton(studies):
    """R sandwich::vcovCL, and the noncentral F(1, 118) for the detectable effect, 0.0925."""
    study = studies["thornton"]
    assert figures(study["effects"], "(1)", "any") == approx([0.44750995935, 0.0224434433])
    assert cells(study["effects"], "Detectable")[0] == "0.092"
    age = study["balance"].to_frame().set_index(["variable", "group"]).loc[("age", "1 - 0")]
    assert [age.estimate, age.std_error] == approx([1.6358884041, 0.6575849636])


def test_juice(studies):
    """R lm and sandwich::NeweyWest."""
    table = studies["juice"]["table"]
    assert figures(table, "(2)", "month[6]") == approx([0.899508130208783, 0.201670977022069], rel=1e-5)
    assert figures(table, "(5)", "month[6]")[0] == approx(0.8014855643)
