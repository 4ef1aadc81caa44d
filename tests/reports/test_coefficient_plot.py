"""`fit.plot`. Expected intervals are statsmodels'."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure

import hyptest as ht

CASTLE = pd.read_csv(Path(__file__).parents[1] / "data" / "castle.csv")
FORMULA = "homicide ~ C(rel, Treatment(-1)) + poverty"
FIT = ht.ols(FORMULA, CASTLE)


def plot(fit, **options):
    ax = fit.plot(Figure().subplots(), **options)
    return ax, {line.get_label(): line.get_xydata() for line in ax.lines}


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_numeric_levels_lie_on_their_axis_with_the_reference_at_zero():
    ax, series = plot(FIT, keep="rel", alpha=0.1, labels={"rel": "Years"})
    other = smf.ols(FORMULA, CASTLE).fit()
    assert series["Estimate"][:, 0].tolist() == [-5, -4, -3, -2, 0, 1, 2, 3, 4]
    assert series["Estimate"][:, 1] == pytest.approx(other.params.to_numpy()[1:-1])
    intervals = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert intervals == pytest.approx(other.conf_int(0.1).to_numpy()[1:-1])
    assert series["Reference level"].tolist() == [[-1, 0]]
    assert ax.get_xlabel() == "Years" and "90%" in ax.get_ylabel()


def test_restricted_estimates_have_the_shape_that_was_tested():
    _, series = plot(FIT, keep="rel", restricted=ht.test(FIT, "rel[:-2] == 0"))
    places, values = series["Restricted estimate"].T
    assert places.tolist() == list(range(-5, 5))
    assert values[:5] == pytest.approx(0, abs=1e-10) and values[5:].all()


def test_other_coefficients_are_named_from_the_top():
    fit = ht.ols("homicide ~ post + poverty", CASTLE)
    ax, series = plot(fit, drop="Intercept", labels={"post": "$Law$"})
    assert names(ax) == [r"\$Law\$", "poverty"]
    assert series["Estimate"].tolist() == [[fit.params["post"], 1], [fit.params["poverty"], 0]]


@pytest.mark.parametrize("term", ["C(rel, Sum)", "C(rel, Poly)", "C(text)", "C(mixed, Treatment('never'))"])
def test_what_is_no_numeric_level_is_named(term):
    text = CASTLE["rel"].astype(str)
    data = CASTLE.assign(text="r" + text, mixed=text.replace("-1", "never"))
    ax, series = plot(ht.ols(f"homicide ~ {term}", data), drop="Intercept")
    assert len(names(ax)) == 9 and "Reference level" not in series and "95%" in ax.get_xlabel()


def test_a_system_names_its_equations_and_one_of_them_can_be_an_event_study():
    fit = ht.system({"crime": FORMULA, "jobs": "unemployment ~ post"}, CASTLE)
    assert names(plot(fit)[0])[-2:] == ["jobs.Intercept", "jobs.post"]
    assert plot(fit, keep="rel")[1]["Reference level"].tolist() == [[-1, 0]]


def test_a_fixed_parameter_has_a_mark_of_its_own():
    _, series = plot(ht.estimates({"a": 1.0, "b": 0.3}, cov=np.diag([0.04, 0.0])))
    assert series["Fixed"][:, 0] == pytest.approx([0.3]) and len(series["Estimate"]) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "povrty"}, "Did you mean poverty"),
        ({"alpha": 95}, "alpha must be"),
        ({"restricted": "poverty = 0"}, "takes a result of test"),
        ({"restricted": ht.test(ht.ols(FORMULA, CASTLE[50:]), "poverty = 0")}, "another fit"),
    ],
)
def test_bad_arguments_are_explained(options, message):
    with pytest.raises(ht.ArgumentError, match=message):
        plot(FIT, **options)
