"""Our fits in the real maketables, beside statsmodels' fits of the same models."""

import maketables
import statsmodels.formula.api as smf
from foreign_data import panel

import hyptest as ht

DATA = panel()


def assert_same_columns(own, other, statistics):
    table = maketables.ETable([own, other], coef_fmt="b* (se) t p", model_stats=statistics).df
    assert list(table.iloc[:, 0]) == list(table.iloc[:, 1])
    assert len(table) >= len(own.params) + len(statistics)


def test_least_squares():
    own, other = ht.ols("y ~ x + z", DATA), smf.ols("y ~ x + z", DATA).fit()
    assert_same_columns(own, other, ["N", "r2", "adj_r2", "ll"])


def test_logit():
    own, other = ht.glm("binary ~ x + z", DATA, family="logit"), smf.logit("binary ~ x + z", DATA).fit(disp=0)
    assert_same_columns(own, other, ["N", "ll"])


def test_defaults_and_the_kind_of_standard_error():
    clustered = ht.ols("y ~ x", DATA, cluster="firm")
    latex = maketables.ETable([clustered], model_stats=["se_type", "n_clusters"]).make(type="tex")
    assert "clustered by firm" in latex and "Clusters & 30" in latex
    given = maketables.ETable([ht.estimates({"a": 1.5}, [[0.25]]), clustered]).df
    assert "1.5" in given.to_string() and "300" in given.to_string()
