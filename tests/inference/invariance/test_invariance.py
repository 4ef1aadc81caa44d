import numpy as np
import pytest
from likelihoods import paper_fit, paper_sample
from matplotlib.figure import Figure
from support import load

import hyptest as ht
from hyptest.errors import ArgumentError

DATA = paper_sample(0)


@pytest.fixture(scope="module")
def fit():
    return paper_fit(load("boxcox_x1"))


@pytest.fixture(scope="module")
def table_one(fit):
    return ht.invariance(fit, "beta2 == 0", rescale=["x1", "x2"])


def test_table_one_has_the_papers_pattern_and_the_statistics_of_separate_fits(table_one):
    units = table_one.units
    assert units["moved"].tolist() == [key == "wald" or kind == "hessian" for key, kind in units.index]
    assert (units["moved"] != units["invariant"]).all()
    separate = ht.test(paper_fit(load("boxcox_x10")), "beta2 == 0", information="hessian")
    for key in ("wald", "lm", "c_alpha"):
        assert units.loc[(key, "hessian"), 10] == pytest.approx(separate[key].statistic, rel=1e-6)
    assert "C(alpha) holds lam" in " ".join(str(table_one).split())
    assert len(table_one.to_frame()) == 30


def test_in_table_two_only_wald_moves(fit):
    table = ht.invariance(fit, ["beta2 == 1", "beta2^3 == 1"]).formulations
    assert table["moved"].tolist() == [key == "wald" for key, _ in table.index]


def test_published_figures_give_the_delta_method_under_each_wording():
    published = ht.estimates({"b": 2.0}, [[0.25]])
    table = ht.invariance(published, ["b == 1", "b^3 == 1", "log(b) == 0"]).formulations
    assert table.iloc[0, :3].tolist() == pytest.approx([4, (7 / 6) ** 2, (4 * np.log(2)) ** 2])
    with pytest.raises(ArgumentError, match="fits the model again"):
        ht.invariance(published, "b == 1", rescale="x")


def exponential(params, data):
    return -((data["y"] - np.exp(params["a"] + params["b"] * data["x1"])) ** 2) / 2


@pytest.mark.parametrize(
    ("model", "hypothesis"),
    [
        (lambda: ht.ols("y ~ x1 + x2", DATA, cov="HC1"), "x1 <= 0, x2 <= 0"),
        (lambda: ht.glm("I(y > 7) ~ log(x1) + x2", DATA, family="probit"), "x2 == 0"),
        (lambda: ht.nls("y ~ a*exp(b*x1) + c*x2", DATA, start={"a": 1, "b": 1, "c": 1}), "c == 0"),
        (lambda: ht.mle(exponential, {"a": 0, "b": 0}, {n: DATA[n].to_numpy() for n in DATA}), "b == 0"),
    ],
)
def test_any_model_survives_a_large_change_of_units_with_no_false_warning(model, hypothesis):
    units = ht.invariance(model(), hypothesis, rescale="x1", by=[1, 3000]).units
    assert units.notna().all(axis=None)
    assert not units["moved"].any()


@pytest.mark.parametrize("cov", [None, "HC1"])
@pytest.mark.parametrize("hypothesis", ["x2 == 1", "x2 <= 100"])
def test_a_hypothesis_that_depends_on_the_units_is_warned_of(cov, hypothesis):
    with pytest.warns(ht.HyptestWarning, match="not equivalent"):
        ht.invariance(ht.ols("y ~ x1 + x2", DATA, cov=cov), hypothesis, rescale="x2")


@pytest.mark.parametrize("other", ["x2^2 == 1", "x2 >= 1", "x1 == 1"])
def test_different_hypotheses_are_warned_of(other):
    with pytest.warns(ht.HyptestWarning, match="not equivalent"):
        ht.invariance(ht.ols("y ~ x1 + x2", DATA), ["x2 == 1", other])


def test_the_figure_passes_through_the_table(table_one):
    lines = {line.get_label(): line for line in table_one.plot(Figure().subplots(), points=3).lines}
    assert list(lines)[:3] == ["LR", "Wald, expected", "LM, Hessian"]
    drawn = dict(lines["Wald, expected"].get_xydata())
    assert [drawn[k] for k in (1, 3, 10)] == table_one.units.loc["wald", "expected"].iloc[:3].tolist()


@pytest.mark.parametrize(
    "options", [{}, {"rescale": 3}, {"rescale": "x1", "by": [1, -1]}, {"rescale": "x1", "by": 1}]
)
def test_bad_requests(fit, options):
    with pytest.raises(ArgumentError):
        ht.invariance(fit, "beta2 == 0", **options)
