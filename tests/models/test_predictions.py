"""`predictions`, `by=` and elasticities. Expected values are closed forms, or statsmodels' own."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import load

import hyptest as ht
from hyptest.api.printable import record_of

MROZ = load("mroz").assign(
    kids=lambda data: data["youngkids"].map({0: "none", 1: "one"}),
    older=lambda data: data["age"] > 45,
    works=lambda data: data["participation"] * 1,
)
FORMULA = "works ~ education * older + age"
LOGIT = ht.glm(FORMULA, MROZ, family="logit")


def test_weighted_group_predictions_leave_out_rows_with_no_group():
    fit = ht.ols("hours ~ education + older", MROZ, weights="age", cov="HC1")
    found = ht.predictions(fit, at={"education": [8, 16]}, by=["kids", "older"])
    cell = MROZ.query("kids == 'one' and older")
    other = smf.wls("hours ~ older + education", MROZ, weights=MROZ["age"]).fit(cov_type="HC1")
    expected = other.t_test([1, 1, 16])
    name = "education[16]:kids[one]:older[True]"
    assert len(cell) and len(found.params) == 8
    assert_allclose([found.params[name], found.std_errors[name]], [expected.effect[0], expected.sd.item()])
    cell = MROZ.query("kids == 'one'")
    mean = np.average(other.predict(cell), weights=cell["age"])
    assert_allclose(ht.predictions(fit, by="kids").params["kids[one]"], mean)
    assert any("leave out 29 observations" in note for note in found.notes)
    assert any("no term in kids" in note for note in found.notes)


def test_saturated_predictions_are_group_means_and_take_shapes_and_ranges():
    fit = ht.ols("hours ~ C(youngkids)", MROZ)
    means = ht.predictions(fit, by="youngkids")
    assert_allclose(means.params, MROZ.groupby("youngkids")["hours"].mean())
    for hypothesis in ("increasing(youngkids)", "decreasing(youngkids[1:3])"):
        assert_allclose(ht.test(means, hypothesis).pvalue, ht.test(fit, hypothesis).pvalue, rtol=1e-7)


def test_a_category_has_effects_within_its_own_groups():
    fit = ht.glm("works ~ C(older) + education", MROZ, family="logit")
    cell = MROZ[MROZ["older"]]
    effect = (fit.predict(cell) - fit.predict(cell.assign(older=False))).mean()
    assert_allclose(ht.margins(fit, "older", by="older").params["older[True]:by_older[True]"], effect)


def test_other_libraries_and_pickled_fits_take_groups():
    expected = ht.predictions(LOGIT, by="kids")
    gee = smf.gee(FORMULA, np.arange(len(MROZ)), MROZ, family=sm.families.Binomial()).fit()
    assert_allclose(ht.predictions(gee, by=MROZ["kids"][::-1]).params, expected.params)
    assert_allclose(
        ht.predictions(smf.logit(FORMULA, MROZ).fit(disp=0), by="kids").cov, expected.cov, rtol=1e-6
    )
    saved = pickle.loads(pickle.dumps(LOGIT))
    with pytest.raises(ht.ArgumentError, match=r"by=data\['kids'\]"):
        ht.predictions(saved, by="kids")
    assert_allclose(pickle.loads(pickle.dumps(ht.predictions(saved, by=MROZ["kids"]))).cov, expected.cov)


def test_predictions_keep_the_small_sample_test():
    fit = ht.ols("invest ~ value + capital", load("grunfeld"), cluster="firm")
    found = ht.test(ht.predictions(fit, at={"value": [0, 1]}), "value[1] = value[0]")
    assert_allclose(found.small_sample.pvalue, ht.test(fit, "value = 0").small_sample.pvalue, rtol=1e-6)


def test_elasticities_agree_with_statsmodels():
    formula = "works ~ education + age"
    expected = smf.probit(formula, MROZ).fit(disp=0).get_margeff(method="eyex")
    found = ht.margins(smf.probit(formula, MROZ).fit(disp=0), elasticity=True)
    assert_allclose([found.params, found.std_errors], [expected.margeff, expected.margeff_se], rtol=1e-6)


def test_the_elasticity_in_a_distributed_lag_is_the_sum_of_its_coefficients():
    fit = ht.glm(
        "invest ~ lag(log(value), 0:2)",
        load("grunfeld"),
        family="poisson",
        cov="HC1",
        unit="firm",
        time="year",
    )
    found, total = ht.margins(fit, elasticity=True), fit.estimate("sum(lag(log(value), 0:2))")
    assert_allclose([found.params.item(), found.std_errors.item()], [total.value, total.std_error])


@pytest.mark.parametrize("elasticity", [False, True])
def test_margins_can_be_computed_again_at_other_parameters(elasticity):
    other = ht.restrict(LOGIT, "age = 0")
    function = record_of(ht.margins(LOGIT, by="older", elasticity=elasticity)).derivation.function
    function(LOGIT.params.to_numpy())
    expected = ht.margins(other, by="older", elasticity=elasticity).params
    assert_allclose(function(other.params.to_numpy())[:, 0], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "words"),
    [("log(age) ~ education", "of log.age. itself"), ("I(age - 42) ~ education", "negative")],
)
def test_an_elasticity_that_may_mislead_gets_a_warning(formula, words):
    with pytest.warns(ht.HyptestWarning, match=words):
        ht.margins(ht.ols(formula, MROZ), elasticity=True)


def test_refusals_name_their_cause():
    through_zero, absorbed = ht.ols("hours ~ 0 + age", MROZ), ht.ols("hours ~ age | youngkids", MROZ)
    for call, words in [
        (lambda: ht.margins(LOGIT, "older", elasticity=True), "is a category"),
        (lambda: ht.margins(through_zero, at={"age": 0}, elasticity=True), "prediction is zero"),
        (lambda: ht.margins(absorbed, elasticity=True), "as dummies"),
        (lambda: ht.predictions(absorbed), "as dummies"),
        (lambda: ht.predictions(LOGIT, by="kidz"), "Did you mean kids"),
        (lambda: ht.predictions(LOGIT, by=3), "name of a column"),
        (lambda: ht.predictions(LOGIT, by=MROZ["age"] * np.nan), "lacks a value"),
    ]:
        with pytest.raises(ht.HyptestError, match=words):
            call()


def test_margins_of_a_patsy_fit_pickle_after_their_power_is_computed(monkeypatch):
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", "patsy")
    fit = smf.logit("works ~ np.log(age)", MROZ).fit(disp=0)
    effects = ht.margins(fit)
    expected = record_of(effects).derivation.function(fit.params.to_numpy())
    saved = record_of(pickle.loads(pickle.dumps(effects)))
    assert_allclose(saved.derivation.function(fit.params.to_numpy()), expected)
