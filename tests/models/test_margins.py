"""`margins`. Expected values are closed forms, or differences of statsmodels' predictions."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import load

import hyptest as ht
from hyptest.adapters import read_foreign_with_data
from hyptest.api.printable import record_of
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import Polyhedron

MROZ = load("mroz").assign(kids=lambda data: data["youngkids"].map({0: "none", 1: "one"}).fillna("more"))
FIRMS = load("grunfeld")
LOGIT = "participation ~ education + age + experience + I(experience**2) + youngkids"


def assert_delta_method(margins, fit, effects, rtol=1e-7):
    """`effects` is a closed form in the parameters, whose gradient comes from complex steps."""
    theta = fit.params.to_numpy()
    jacobian = np.array([np.imag(effects(theta + 1e-40j * each)) * 1e40 for each in np.eye(len(theta))]).T
    cov = np.asarray(fit.cov if isinstance(fit, ht.Fit) else fit.cov_params())
    assert_allclose(margins.params, effects(theta), rtol=rtol)
    assert_allclose(margins.cov, jacobian @ cov @ jacobian.T, rtol=2 * rtol)


@pytest.mark.parametrize("library", ["hyptest", "statsmodels"])
def test_logit_through_a_square(library):
    fit = ht.glm(LOGIT, MROZ, family="logit") if library == "hyptest" else smf.logit(LOGIT, MROZ).fit(disp=0)
    table = ht.margins(fit).to_frame()[["estimate", "std_error"]]
    assert list(table.index) == ["education", "age", "experience", "youngkids"]
    expected = [[0.03274885162476966, 0.006910969064225877], [0.0264120808096648, 0.0021433879163672074]]
    assert_allclose(table.loc[["education", "experience"]], expected, rtol=1e-5)
    table = ht.margins(fit, "experience", at={"experience": [0, 40]}).to_frame()[["estimate", "std_error"]]
    expected = [[0.03353860796983033, 0.00316596070485195], [-0.003983204655624998, 0.007308246754320543]]
    assert_allclose(table.loc[["experience[0]", "experience[40]"]], expected, rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_derivatives_are_accurate_in_any_units(unit):
    random = np.random.default_rng(0)
    x, year = unit * np.exp(4 * random.normal(size=300)), random.integers(1990, 2020, 300)
    data = {"x": x, "year": year, "y": np.log(x) + (year - 2000) ** 2 / 50 + random.normal(size=300)}
    fit = ht.ols("y ~ log(x) + sqrt(x) + year + I(year^2)", data)
    assert_delta_method(
        ht.margins(fit),
        fit,
        lambda b: np.array([np.mean(b[1] / x + b[2] / (2 * np.sqrt(x))), b[3] + 2 * b[4] * year.mean()]),
    )


@pytest.mark.parametrize("fitter", [ht.ols, lambda *arguments: smf.ols(*arguments).fit()])
def test_a_spline_with_no_knots_is_a_cubic_up_to_the_ends_of_its_range(fitter):
    cubic, age = ht.ols("hours ~ age + I(age^2) + I(age^3)", MROZ), MROZ["age"].to_numpy()
    fit = fitter("hours ~ bs(age, df=3)", MROZ)
    assert_delta_method(
        ht.margins(fit), cubic, lambda b: [np.mean(b[1] + 2 * b[2] * age + 3 * b[3] * age**2)]
    )
    ends = np.array([30, 60])
    assert_delta_method(
        ht.margins(fit, at={"age": ends}), cubic, lambda b: b[1] + 2 * b[2] * ends + 3 * b[3] * ends**2
    )


def test_categories_booleans_and_dummies():
    data = MROZ.assign(old=MROZ["age"] > 45, college=(MROZ["education"] > 12).astype(int))
    formula = "participation ~ C(kids, Treatment('none')) * college + old"
    theirs = smf.probit(formula, data).fit(disp=0, tol=1e-12)

    def change(name, new, old):
        return np.mean(
            theirs.predict(data.assign(**{name: new})) - theirs.predict(data.assign(**{name: old}))
        )

    slope = change("college", data["college"] + 1e-5, data["college"] - 1e-5) / 2e-5
    expected = {"kids[more]": change("kids", "more", "none"), "kids[one]": change("kids", "one", "none")}
    expected |= {"college": slope, "old": change("old", True, False)}
    for fit in (ht.glm(formula, data, family="probit"), theirs):
        margins = ht.margins(fit)
        assert margins.params.to_dict() == pytest.approx(expected, rel=1e-6)
        assert any("C(college)" in note for note in margins.notes)


def test_names_and_ranges_under_at():
    fit = ht.ols("hours ~ education * age * kids", MROZ, cluster="feducation")
    one = ht.margins(fit, ["education", "kids"], at={"age": [60, 30, 45.5], "education": 12})
    assert list(one.params.index[:4]) == [
        "education[30]",
        "education[45.5]",
        "education[60]",
        "kids[none]:age[30]",
    ]
    long = ht.test(one, "education[30] <= education[45.5]").pvalue
    assert ht.test(one, "increasing(education[30:45.5])").pvalue == pytest.approx(long)
    two = pickle.loads(
        pickle.dumps(ht.margins(fit, "education", at={"age": [30, 60], "kids": ["one", "more"]}))
    )
    b = fit.params
    assert_allclose(two.params["education:age[60]:kids[more]"], b["education"] + 60 * b["education:age"])
    # The law is the fit's, with its clusters.
    assert ht.test(two, "increasing(education:age:kids[more])").pvalue == pytest.approx(
        ht.test(fit, "education:age >= 0").pvalue
    )


@pytest.mark.parametrize("values", [[8, 12, 16], [7.1, 9.3, 10, 16.7, 17]])
@pytest.mark.parametrize("terms", ["age * education + log(fincome)", "education * log(age) + I(age^2)"])
def test_effects_on_a_line_are_one_restriction(terms, values):
    fit = ht.ols(f"hours ~ {terms}", MROZ, cov="HC1")
    margins = ht.margins(fit, at={"education": values})
    slope = next(name for name in fit.params.index if ":" in name)
    equal = " == ".join(f"age[{value}]" for value in values)
    for ours, plain in (("increasing(age)", ">= 0"), ("decreasing(age)", "<= 0"), (equal, "== 0")):
        assert ht.test(margins, ours).pvalue == pytest.approx(ht.test(fit, f"`{slope}` {plain}").pvalue)


def test_weights_lags_and_absorbed_effects():
    fit = ht.ols(
        "invest ~ log(value) + lag(value) | firm", FIRMS, weights="capital", unit="firm", time="year"
    )
    used = FIRMS[FIRMS["year"] > 1935]
    inverse = np.average(1 / used["value"], weights=used["capital"])
    assert_delta_method(ht.margins(fit), fit, lambda b: [b[0] * inverse + b[1]])


def test_offsets():
    fit = ht.glm("oldkids ~ age", MROZ, family="poisson", offset="log(age)")
    age = MROZ["age"].to_numpy()
    assert_delta_method(
        ht.margins(fit), fit, lambda b: [np.mean(np.exp(b[0] + b[1] * age) * (1 + b[1] * age))]
    )
    theirs = smf.poisson("oldkids ~ age", MROZ, exposure=MROZ["age"]).fit(disp=0)
    assert_delta_method(
        ht.margins(theirs), theirs, lambda b: [np.mean(np.exp(b[0] + b[1] * age) * b[1] * age)]
    )


def test_another_link_of_statsmodels_with_dropped_rows():
    data = MROZ.assign(age=MROZ["age"].mask(MROZ.index == 3))
    fit = smf.glm("participation ~ age", data, family=sm.families.Binomial(sm.families.links.CLogLog())).fit()
    age = data["age"].dropna().to_numpy()
    assert_delta_method(
        ht.margins(fit),
        fit,
        lambda b: [np.mean(b[1] * np.exp(b[0] + b[1] * age - np.exp(b[0] + b[1] * age)))],
    )


def test_nonlinear_regressions():
    x = FIRMS["value"].to_numpy()
    fit = ht.nls("invest ~ a * value^b", FIRMS, start={"a": 0.1, "b": 1})
    assert_delta_method(ht.margins(fit), fit, lambda b: [np.mean(b[0] * b[1] * x ** (b[1] - 1))])
    fit = ht.boxcox("invest ~ value", FIRMS, transform="both")

    def slope(b):
        return [
            np.mean((1 + b[2] * b[0] + b[1] * (x ** b[2] - 1)) ** (1 / b[2] - 1) * b[1] * x ** (b[2] - 1))
        ]

    assert_delta_method(ht.margins(fit), fit, slope)


def test_a_system():
    fit = ht.system({"i": "invest ~ value * capital", "v": "value ~ log(capital)"}, FIRMS)
    margins, means = ht.margins(fit), FIRMS[["value", "capital"]].mean()
    assert list(margins.params.index) == ["i.value", "i.capital", "v.capital"]
    inverse = np.mean(1 / FIRMS["capital"])
    assert_delta_method(
        margins, fit, lambda b: [b[1] + b[3] * means["capital"], b[2] + b[3] * means["value"], b[5] * inverse]
    )


def test_a_restricted_fit_is_the_smaller_model():
    source = record_of(ht.glm("participation ~ age + education", MROZ, family="logit"))
    zero = Constraints(Polyhedron(np.array([[0.0, 0, 1]]), np.zeros(1), np.ones(1, dtype=bool)))
    restricted = ht.Fit(source.maintaining(zero, source.restrict(zero).point))
    expected = smf.logit("participation ~ age", MROZ).fit(disp=0).get_margeff()
    margins = ht.margins(restricted)
    assert_allclose(margins.params, [*expected.margeff, 0], rtol=1e-6, atol=1e-14)
    assert_allclose(margins.std_errors, [*expected.margeff_se, 0], rtol=1e-6)


def test_jumps_are_left_out_and_noted():
    fit = ht.ols("hours ~ age + I(age >= 40) + pd.cut(education, 3)", MROZ)
    margins = ht.margins(fit)
    assert margins.params.to_dict() == pytest.approx({"age": fit.params["age"]})
    assert any("jumps" in note for note in margins.notes)
    assert any("education" in note for note in margins.notes)


@pytest.mark.parametrize(
    ("terms", "arguments", "message"),
    [
        ("age", {"variables": "agee"}, "Did you mean age"),
        ("age", {"at": {"age": "old"}}, "finite number"),
        ("age", {"at": "mean"}, "must map columns"),
        ("age + kids", {"at": {"kids": "many"}}, "not among its levels"),
        ("log(age)", {"at": {"age": -1}}, "undefined"),
        ("sqrt(experience)", {}, "infinite or undefined"),
        ("bs(age, df=4)", {"at": {"age": 99}}, "outside the range"),
        ("I(age > 40)", {"variables": "age"}, "terms that jump"),
        ("age:kids | kids", {"variables": "kids"}, "fixed effects"),
        ("age.rank()", {}, "whole column"),
        ("1", {}, "no regressors"),
    ],
)
def test_errors(terms, arguments, message):
    with pytest.raises(ht.HyptestError, match=message):
        ht.margins(ht.ols(f"hours ~ {terms}", MROZ), **arguments)


def test_fits_that_have_no_margins():
    for fit, message in (
        (ht.estimates({"a": 1.0}, [[1.0]]), "no marginal effects"),
        (sm.OLS(MROZ["hours"], MROZ[["age"]]).fit(), "formula"),
        (smf.mnlogit("youngkids ~ age", MROZ).fit(disp=0), "X @ params alone"),
        (smf.ols("hours ~ I(age - age.mean())", MROZ).fit(), "whole column"),
    ):
        with pytest.raises(ht.HyptestError, match=message):
            ht.margins(fit)


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_a_statsmodels_fit_predicts_as_it_does_itself(engine, monkeypatch):
    if hasattr(statsmodels.formula, "options"):  # Before 0.15 there is only patsy.
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
    formula = "participation ~ bs(age, df=4) + C(kids) + center(education)"
    theirs = smf.logit(formula, MROZ).fit(disp=0, tol=1e-12)
    fit = ht.Fit(read_foreign_with_data(theirs))
    assert_allclose(fit.predict(MROZ.iloc[[700, 5]]), theirs.predict()[[700, 5]])
    assert_allclose(fit.resid, theirs.resid_response)
    ours = ht.margins(ht.glm(formula, MROZ, family="logit")).to_frame()
    assert_allclose(ht.margins(fit).to_frame().loc[ours.index], ours, rtol=1e-5)
    with pytest.raises(ht.FormulaError, match="many"):
        fit.predict(MROZ.assign(kids="many"))
