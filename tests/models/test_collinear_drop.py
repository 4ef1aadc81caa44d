"""collinear="drop". The reference values are from R's lm and AER's ivreg on the same data."""

import pickle

import numpy as np
import pytest
from support import load

import hyptest as ht

pytestmark = pytest.mark.filterwarnings("ignore::hyptest.HyptestWarning")
KEPT = "education + youngkids + oldkids"


@pytest.fixture(scope="module")
def data():
    d = load("mroz")
    return d.assign(
        kids=d.youngkids + d.oldkids,
        product=d.age * d.education,
        a=d.youngkids.clip(upper=2),
        b=2 - np.digitize(d.age, [38, 50]),
        works=(d.hours > 0) * 1,
    )


def dropping(formula, data, **options):
    return ht.ols(formula, data, collinear="drop", **options)


MODELS = {
    "ols": lambda x, d, **o: ht.ols(f"hours ~ {x}", d, **o),
    "absorbed": lambda x, d, **o: ht.ols(f"hours ~ {x} | age", d, weights="age", cov="HC1", **o),
    "iv": lambda x, d, **o: ht.iv(f"hours ~ {x} + [experience ~ age]", d, **o),
    "logit": lambda x, d, **o: ht.glm(f"works ~ {x}", d, family="logit", **o),
    "ar1": lambda x, d, **o: ht.gls(f"hours ~ {x}", d, errors="ar1", **o),
    "components": lambda x, d, **o: ht.gls(f"hours ~ {x}", d, errors="components", unit="age", **o),
    "variance": lambda x, d, **o: ht.gls(f"hours ~ {x}", d, variance=x, **o),
    "boxcox": lambda x, d, **o: ht.boxcox(f"age ~ {x}", d, transform="y", **o),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_model_is_the_one_without_the_last_column(model, data):
    with pytest.raises(ht.DataError, match='collinear="drop"'):
        model(f"{KEPT} + kids", data)
    with pytest.warns(ht.HyptestWarning, match="kids was dropped"):
        fit = pickle.loads(pickle.dumps(model(f"{KEPT} + kids", data, collinear="drop")))
    plain = model(KEPT, data)
    np.testing.assert_allclose(fit.to_frame(), plain.to_frame(), rtol=1e-9)
    np.testing.assert_allclose(fit.predict(data), plain.predict(), rtol=1e-7)
    assert fit.df_resid == plain.df_resid
    assert "youngkids and oldkids are not separately identified" in " ".join(str(fit).split())
    assert ht.test(fit, "youngkids = oldkids").pvalue == pytest.approx(
        ht.test(plain, "youngkids = oldkids").pvalue
    )
    assert ht.margins(fit).params["education"] == pytest.approx(ht.margins(plain).params["education"])
    for hypothesis in ("youngkids = 0", "kids = 0"):
        with pytest.raises(ht.HypothesisError, match="not estimable"):
            ht.test(fit, hypothesis)


@pytest.mark.parametrize(
    ("formula", "weights", "df", "name", "value"),
    [
        ("hours ~ age:education + product + age", None, 750, "product", 0.9983625057),
        ("hours ~ C(a)*C(b)", None, 745, "C(a)[T.2]:C(b)[T.1]", 1014.9730792),
        ("hours ~ kids + youngkids + oldkids + education", "age", 749, "youngkids", -328.8104522),
        (
            "hours ~ education + I(age^2) + I(education + age^2) + oldkids | age",
            None,
            720,
            "oldkids",
            -111.64883728,
        ),
    ],
)
def test_the_same_columns_are_dropped_as_by_lm(data, formula, weights, df, name, value):
    fit = dropping(formula, data, weights=weights)
    assert (fit.df_resid, fit.params[name]) == (df, pytest.approx(value, rel=1e-8))


def test_instruments_are_dropped_as_by_ivreg(data):
    formula = "hours ~ youngkids + oldkids + kids + [education ~ age + experience + I(age - experience)]"
    fit = ht.iv(formula, data, collinear="drop")
    assert [fit.params["education"], fit.std_errors["education"]] == pytest.approx([1016.086961, 247.6426886])
    assert fit.first_stage["df_num"].tolist() == [2]
    assert any("The instrument I(age - experience) was dropped" in note for note in fit.notes)


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: ht.test(fit, "beta4 = 0"),
        lambda fit: ht.test(fit, "youngkids / oldkids = 1"),
        lambda fit: ht.test(fit, "education = 0", given="oldkids = 0"),
        lambda fit: fit.estimate("youngkids"),
        lambda fit: ht.derive(fit, {"total": "youngkids + oldkids"}),
        lambda fit: ht.restrict(fit, "oldkids = 0"),
        lambda fit: ht.test(ht.restrict(fit, "education = 50"), "oldkids = 0"),
        lambda fit: ht.margins(fit, "kids"),
        lambda fit: ht.margins(fit, "oldkids"),
        lambda fit: fit.predict({"education": [12], "youngkids": [1], "oldkids": [1], "kids": [3]}),
    ],
)
def test_what_is_not_estimable_is_refused(data, use):
    with pytest.raises(ht.HyptestError, match="not estimable"):
        use(dropping(f"hours ~ {KEPT} + kids", data))


def test_systems_and_stacks_remember_the_collinearity(data):
    formulas = {"h": f"hours ~ {KEPT} + kids", "e": "experience ~ kids + youngkids"}
    stack = ht.stack({name: dropping(formula, data) for name, formula in formulas.items()})
    for fit in (ht.system(formulas, data, collinear="drop"), stack):
        assert ht.test(fit, "h.youngkids - h.oldkids = e.youngkids").pvalue < 1
        with pytest.raises(ht.HypothesisError, match="not estimable"):
            ht.test(fit, "h.youngkids = e.youngkids")


def test_a_margin_through_a_dropped_column_can_be_estimable(data):
    effect = ht.margins(dropping("hours ~ age + I(2 * age)", data))
    assert effect.params["age"] == pytest.approx(np.polyfit(data.age, data.hours, 1)[0])


def test_single_precision_is_collinear_and_a_cubic_in_years_is_not(data):
    d = data.assign(u=(data.age / 7).astype("f4"), v=(data.experience / 3).astype("f4"))
    d = d.assign(total=d.u + d.v, year=1990.25 + d.education)
    fit = dropping("hours ~ u + v + total + year + I(year^2) + I(year^3)", d)
    assert len(fit.params) == 6 and "total" not in fit.params
    assert ht.test(fit, "u = v").pvalue < 1


@pytest.mark.parametrize("value", [True, None, "omit", ["drop"]])
def test_a_bad_value_is_refused(data, value):
    with pytest.raises(ht.ArgumentError, match='Use "error", or "drop"'):
        ht.ols("hours ~ age", data, collinear=value)
