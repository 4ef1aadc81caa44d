"""Dagenais and Dufour (1991), section 3, against fits that are written in the new terms."""

import pickle

import numpy as np
import pytest
from likelihoods import PAPER_START, paper_fit
from matplotlib.figure import Figure
from support import load

import hyptest as ht
from hyptest.errors import ArgumentError

DATA = load("boxcox_x1")
LINEAR = ht.ols("y ~ x1 + x2", DATA)


@pytest.mark.filterwarnings("ignore:The reparameterisation stops being")
@pytest.mark.parametrize(
    ("new", "formula", "restated", "hold", "invariant"),
    [
        (
            {"beta2": "log(beta2)"},
            "beta1*boxcox(x1, lam) + exp(beta2)*boxcox(x2, lam)",
            "beta2 == 0",
            ["lam"],
            True,
        ),
        (
            {"beta1": "beta1 / beta2"},
            "beta1*beta2*boxcox(x1, lam) + beta2*boxcox(x2, lam)",
            "beta2 == 1",
            ["lam", "beta1"],
            False,
        ),
    ],
)
def test_new_parameters_give_the_statistics_of_the_rewritten_model(new, formula, restated, hold, invariant):
    study = ht.invariance(paper_fit(DATA), "beta2 == 1", reparameterise=new, restated=restated, hold=hold)
    rewritten, table = ht.nls(f"y ~ gamma + {formula}", DATA, start=PAPER_START), study.changes
    for kind in ("hessian", "opg"):
        result = ht.test(rewritten, restated, information=kind, hold=hold)
        for key in ("wald", "lm", "c_alpha"):
            assert table.loc[(key, kind), "After"] == pytest.approx(result[key].statistic, rel=1e-5)
    assert table.loc[("c_alpha", "opg"), "invariant"] == invariant
    assert not (table["moved"] & table["invariant"]).any()


def test_published_figures_give_the_delta_method_in_the_new_parameter():
    published = ht.estimates({"b": 2.0}, [[0.25]])
    study = ht.invariance(published, "b == 1", reparameterise={"c": "log(b)"}, restated="c == 0")
    assert study.changes.iloc[0, :2].tolist() == pytest.approx([4, (4 * np.log(2)) ** 2])
    assert "c stands for log(b)" in str(pickle.loads(pickle.dumps(study)).table("changes"))
    assert len(study.plot(Figure().subplots()).get_xticks()) == len(study.to_frame()) == 2


def test_a_pole_near_the_estimates_is_warned_of():
    with pytest.warns(ht.HyptestWarning, match="stops being one-to-one"):
        ht.invariance(ht.estimates({"a": 1, "b": 1}, np.eye(2)), "a == b", reparameterise={"r": "a / b"})


def test_new_variables_give_the_statistics_of_a_fit_on_them():
    new = {"x1": "x1 + x2", "y": "1.8 * y + 32"}
    table = ht.invariance(LINEAR, "x2 == 0", transform=new, restated="x1 + x2 == 0").changes
    assert not table["moved"].any()
    with pytest.warns(ht.HyptestWarning, match="change what the model says"):
        table = ht.invariance(LINEAR, "x2 == 0", transform={"x1": "log(x1)"}).changes
    expected = ht.test(ht.ols("y ~ log(x1) + x2", DATA), "x2 == 0")["lr"].statistic
    assert table.loc[("lr", ""), "After"] == pytest.approx(expected)


def test_the_users_own_likelihood_takes_new_variables():
    def loglike(params, data):
        return -((data["y"] - params["a"] - params["b"] * data["x1"]) ** 2) / 2

    fit = ht.mle(loglike, {"a": 0, "b": 0}, DATA)
    assert not ht.invariance(fit, "b == 0", transform={"x1": "2 * x1 - 1"}).changes["moved"].any()


@pytest.mark.parametrize(
    "options", [{"transform": {"x2": "2 * x2"}}, {"reparameterise": {"c": "2 * x2"}, "restated": "c == 1"}]
)
def test_a_null_that_is_no_longer_the_same_is_warned_of(options):
    with pytest.warns(ht.HyptestWarning, match="says something else"):
        ht.invariance(LINEAR, "x2 == 1", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reparameterise": {"c": "(x2 - 1.3)^2"}}, "between the estimates and the null"),
        ({"reparameterise": {"c": "log(x2 - 2)"}}, "between the estimates and the null"),
        ({"reparameterise": {"c": "x1 + x2", "d": "2*x1 + 2*x2"}}, "at the estimates"),
        ({"reparameterise": {"c": "x2", "d": "x2^3"}}, "not one-to-one"),
        ({"reparameterise": "log(x2)"}, "dict of names"),
        ({"transform": {"x1": "x1 > 0.5"}}, "same values"),
        ({"transform": {"x1": "log(x1 - 0.5)"}}, "undefined in"),
        ({"transform": {"x3": "x1"}}, "does not use"),
        ({"restated": "x2 == 1"}, "Give one of them"),
    ],
)
def test_bad_changes(options, message):
    with pytest.raises(ArgumentError, match=message):
        ht.invariance(LINEAR, "x2 == 1", **options)
