"""Terms that read other rows give the fit's own values in predictions and margins, or are refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hyptest as ht

RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame({"x": np.linspace(1, 5, 120), "g": list("abc") * 40, "y": RANDOM.normal(size=120)})
PART = DATA[DATA["g"] != "a"].iloc[-9:-1]


def from_first(x):
    return x - x.iloc[0]


def share_of_largest(x):
    return x / x.max()


def trimmed(x):
    return x.clip(upper=x.quantile(0.99))


@pytest.mark.parametrize("origin", ["x.iloc[0]", "x.iloc[-1]", "x.values[3]", "x.max()", "max(x)"])
def test_one_value_of_a_column_is_kept_from_the_fit(origin):
    fit = ht.ols(f"y ~ I(x - {origin})", DATA)
    line = np.polyfit(DATA["x"], DATA["y"], 1)
    assert_allclose(fit.predict(PART), np.polyval(line, PART["x"]))
    assert_allclose(ht.margins(fit).params["x"], line[0])


@pytest.mark.parametrize(
    "term",
    [
        "from_first(x)",
        "share_of_largest(x)",
        "trimmed(x)",
        "x.rank()",
        "x.cumsum()",
        "np.cumsum(x)",
        "lag(x).rank()",
        "x.groupby(g).cumsum()",
        "g.astype('category').cat.codes",
        "pd.get_dummies(g, drop_first=True)",
    ],
)
def test_other_uses_of_the_whole_column_are_refused(term):
    fit = ht.ols(f"y ~ {term}", DATA)
    for new in (PART, PART.reset_index(drop=True)):
        with pytest.raises(ht.FormulaError, match="whole column"):
            fit.predict(new)
    with pytest.raises(ht.FormulaError, match="whole column"):
        ht.margins(fit)
    assert_allclose(fit.predict(DATA).dropna(), fit.predict())


def test_group_means_need_whole_groups():
    fit = ht.ols("y ~ x.groupby(g).transform('mean')", DATA)
    whole = DATA[DATA["g"] == "b"]
    assert_allclose(fit.predict(whole), fit.predict()[whole.index])
    with pytest.raises(ht.FormulaError, match="whole column"):
        fit.predict(PART)
    with pytest.warns(ht.HyptestWarning, match="new data alone"):
        fit.predict(PART.reset_index(drop=True))


@pytest.mark.parametrize("term", ["x.cumsum()", "center(lag(x))", "x.rolling(3).mean()"])
def test_a_series_can_be_extended(term):
    fit = ht.ols(f"y ~ {term}", DATA.iloc[:100])
    assert_allclose(fit.predict(DATA)[fit.predict().index], fit.predict())
