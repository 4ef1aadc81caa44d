"""The six studies run, their tables compile, and their key figures agree with other programs."""

import contextlib
import runpy
import warnings
from pathlib import Path

import docx
import numpy as np
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import stats
from typesetting import compile_latex, needs_latex

import hyptest as ht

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


def test_costs(studies):
    """R systemfit, iterated SUR, as in tests/data/calls/derived.json."""
    study = studies["costs"]
    assert figures(study["shares"], "(1)", "K.log(pK)")[0] == approx(0.0294832675505566, rel=1e-4)
    assert figures(study["elasticities"], "Capital", "K")[0] == approx(-0.4248796551430959, rel=1e-4)
    assert figures(study["elasticities"], "Capital", "L")[0] == approx(0.2526102946756032, rel=1e-4)


def test_costs_are_shown_to_be_concave(studies):
    """The own-price elasticities dominate, and each is over five standard errors below zero."""
    row = next(line for line in str(studies["costs"]["shares"]).splitlines() if "shown to hold" in line)
    assert row.split()[-1] == "<0.001"


def test_castle(studies):
    """statsmodels, with dummies for the fixed effects."""
    study = studies["castle"]
    formula = "np.log(homicide) ~ C(rel, Treatment(-1)) + C(state) + C(year)"
    params = smf.ols(formula, study["data"]).fit().params
    average = np.mean([params[f"C(rel, Treatment(-1))[T.{year}]"] for year in range(5)])
    assert figures(study["table"], "(1)", "Average effect, years 0 to 4")[0] == approx(average)


def test_castles_detectable_trend(studies):
    """The noncentral F gives 80% at that slope. The p-value and df are from R clubSandwich's HTZ test."""
    study = studies["castle"]
    trend, cov = study["slope"] * np.array([4, 3, 2, 1]), study["fit"].cov.iloc[:4, :4]
    df = 20.0863711
    power = stats.ncf.sf(stats.f.isf(0.05, 4, df), 4, df, trend @ np.linalg.solve(cov, trend))
    assert power == approx(0.8, abs=1e-4)
    assert ht.test(study["fit"], study["no_trend"]).pvalue == approx(0.559341193, rel=1e-5)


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
    lines = studies["card"]["table"].to_markdown().replace("\\", "").splitlines()
    for heading, last in [("First-stage F", "9.453"), ("Sargan", "0.103"), ("95%", "[0.086, 0.317]")]:
        row = next(line for line in lines if heading in line)
        assert row.split("|")[-2].strip() == last
