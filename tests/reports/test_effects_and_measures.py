"""One model has one set of rows and measures, however it was written and whichever library fitted it."""

import linearmodels as lm
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels.iv import AbsorbingLS
from linearmodels.iv.absorbing import Interaction
from showcase import prose, row, rows
from support import load

import hyptest as ht

GRUNFELD, MROZ = load("grunfeld"), load("mroz")
PANEL = GRUNFELD.set_index(["firm", "year"])
RNG = np.random.default_rng(1)
DATA = pd.DataFrame(
    {"firm": np.repeat(range(40), 6), "year": np.tile(range(6), 40), "x": RNG.normal(size=240)}
)
DATA = DATA.assign(industry=DATA.firm // 8, y=DATA.x + RNG.normal(size=240), n=RNG.poisson(3, 240))
DATA = DATA.assign(works=1 * (DATA.y > 0), arm=np.repeat(["control", "high", "low"], 80))
KEYS = ["mean", "rmse", "aic", "bic"]


def measures(fit, keys=KEYS):
    table = ht.coefficient_table(fit, stats=keys, digits=8, auto_notes=False)
    return [float(cells[1].replace(",", "").replace("−", "-")) for cells in rows(table)[-len(keys) :]]


def effects(models, **options):
    lines = rows(ht.coefficient_table(models, auto_notes=False, **options))
    return {cells[0].removesuffix(" fixed effects"): cells[1:] for cells in lines if "effects" in cells[0]}


@pytest.mark.parametrize(
    "make",
    [
        lambda: ht.ols("invest ~ value | firm + year", GRUNFELD, weights="capital"),
        lambda: smf.wls("invest ~ value + C(firm) + C(year)", GRUNFELD, weights=GRUNFELD.capital).fit(),
        lambda: pf.feols("invest ~ value | firm + year", GRUNFELD, weights="capital", vcov="iid"),
        lambda: lm.PanelOLS(
            PANEL.invest, PANEL.value, weights=PANEL.capital, entity_effects=True, time_effects=True
        ).fit(),
    ],
)
def test_weighted_measures_with_effects_are_those_of_r(make):
    # weighted.mean, sigma, AIC and BIC of lm on the dummies. linearmodels keeps weights with a mean of 1.
    fit = make()
    sigma = 1754.713061 / (np.sqrt(GRUNFELD.capital.mean()) if hasattr(fit, "included_effects") else 1)
    assert measures(fit) == pytest.approx([294.8327599, sigma, 2881.05952, 2989.655602], rel=1e-6)


def test_other_estimators_have_the_measures_of_r():
    formula = "I(1 * (hours > 0)) ~ education + age"
    for fit in (
        ht.glm(formula, MROZ, family="logit"),
        smf.logit(formula, MROZ).fit(disp=0),
        smf.glm(formula, MROZ, family=sm.families.Binomial()).fit(),
    ):
        assert measures(fit, ["mean", "aic", "bic"]) == pytest.approx(
            [428 / 753, 1006.05041202, 1019.9226077]
        )
    assert ht.iv("invest ~ [value ~ capital]", GRUNFELD).stats["rmse"] == pytest.approx(
        143.760153745
    )  # ivreg
    assert ht.gls("invest ~ value", GRUNFELD, errors="ar1").stats["aic"] == pytest.approx(
        2478.406217
    )  # arima


@pytest.mark.parametrize(
    "make",
    [
        lambda: ht.ols("invest ~ value + capital | firm", GRUNFELD, weights="capital"),
        lambda: smf.wls("invest ~ value + capital + C(firm)", GRUNFELD, weights=GRUNFELD.capital).fit(),
    ],
)
def test_restricted_least_squares_is_the_substituted_model_in_r(make):
    found = ht.restrict(make(), "value = capital").stats[[*KEYS, "r2", "adj_r2"]]
    expected = [294.8327599, 1271.365373, 2722.359427, 2766.476585, 0.959574055927, 0.957436145423]
    assert found.tolist() == pytest.approx(expected)


def test_a_robust_fit_shows_its_likelihood_only_on_request():
    fits = [ht.glm("n ~ x", DATA, family="poisson", **options) for options in ({}, {"cluster": "firm"})]
    assert "likelihood" not in prose(ht.coefficient_table(fits[1]))
    assert row(ht.coefficient_table(fits), "Log-likelihood")[1] == ""
    assert row(ht.coefficient_table(fits[1], stats="loglik"), "Log-likelihood") == [f"−{-fits[0].loglik:.3f}"]


def test_an_effect_is_one_thing_however_it_was_written():
    cells = DATA[["year", "industry"]].astype("category")
    firms = DATA[["firm"]].astype("category")
    fits = [
        ht.ols("y ~ x | firm + industry:year", DATA),
        ht.ols("y ~ x | C(firm) + year:industry", DATA),
        pf.feols("y ~ x | firm + year^industry", DATA),
        AbsorbingLS(DATA.y, DATA[["x"]], absorb=firms, interactions=Interaction(cells)).fit(),
        ht.ols("y ~ x + C(industry) * C(year)", DATA),
        smf.ols("y ~ x + C(firm)", DATA).fit(),
    ]
    assert effects(fits, keep="x") == {
        "firm": ["Yes"] * 4 + ["No", "Yes"],
        "industry × year": ["Yes"] * 5 + ["No"],
    }


def test_derived_and_stacked_fits_keep_their_dummies():
    logit, plain = (ht.glm(f"works ~ x{more}", DATA, family="logit") for more in (" + C(year)", ""))
    fits = [ht.margins(logit, "x"), ht.derive(logit, {"x": "2 * x"}), ht.margins(plain)]
    assert effects(fits) == {"year": ["Yes", "Yes", "No"]}
    assert effects(logit) == {}
    both = ht.stack({"a": ht.ols("y ~ x | year", DATA), "b": ht.ols("n ~ x", DATA)})
    assert "Yes No" in prose(ht.coefficient_table([both, ht.ols("y ~ x | year", DATA)], side_by_side=True))


@pytest.mark.parametrize("family", ["poisson", "logit"])
def test_a_pyfixest_glm_gets_the_table_of_our_own(family):
    response, fit = ("n", pf.fepois) if family == "poisson" else ("works", pf.feglm)
    options = {} if family == "poisson" else {"family": family}
    theirs = fit(f"{response} ~ x | year", DATA, vcov={"CRV1": "firm"}, **options)
    ours = ht.glm(f"{response} ~ x + C(year)", DATA, family=family, cluster="firm")
    for stats in (None, ["nobs", "clusters", "loglik", *KEYS]):
        one, other = (ht.coefficient_table(fit, keep="x", stats=stats, digits=1) for fit in (theirs, ours))
        assert str(one) == str(other)


def test_a_marginal_effect_shares_its_coefficients_row():
    fit = ht.glm("works ~ x + arm + C(year)", DATA.astype({"year": float}), family="logit")
    frame = ht.coefficient_table([fit, ht.margins(fit)], drop="Intercept").to_frame()
    assert set(frame["parameter"].value_counts()) == {2}


@pytest.mark.parametrize(("terms", "keep"), [("arm", None), ("arm", "arm[T.low]"), ("x * arm", "*:*")])
def test_a_column_measured_from_another_level_says_so(terms, keep):
    fits = [ht.ols(f"y ~ {terms}", data) for data in (DATA, DATA[DATA.arm != "control"])]
    assert "arm is control in (1); high in (2)" in prose(ht.coefficient_table(fits, keep=keep))
    assert "reference level" not in prose(ht.coefficient_table([fits[0]] * 2, keep=keep))


def test_an_unrecorded_reference_level_is_found_from_the_other_columns():
    panel = DATA.set_index(["firm", "year"])
    full, no_first, no_last = (
        lm.PooledOLS.from_formula("y ~ 1 + arm", panel[panel.arm != level]).fit()
        for level in ("", "control", "low")
    )
    assert "high in (2)" in prose(ht.coefficient_table([full, no_first]))
    assert "reference" not in prose(ht.coefficient_table([full, no_last]))


def test_dummies_that_the_user_made_are_an_effect():
    dummies = pd.get_dummies(DATA.year, prefix="year", drop_first=True, dtype=float)
    data = DATA.join(dummies.set_axis(list("abcde"), axis=1)).assign(year_born=DATA.n, year_hired=DATA.n**2)
    logit = ht.glm("works ~ x + a + b + c + d + e", data, family="logit")
    fits = [
        ht.ols("y ~ x | year", data),
        logit,
        ht.margins(logit, "x"),
        ht.as_fit(smf.ols("y ~ x + a + b + c + d + e", data).fit()),
        sm.OLS(DATA.y, dummies.assign(x=DATA.x, const=1.0)).fit(),
        ht.ols("y ~ x + a + b", data),
        ht.ols("y ~ x + year_born + year_hired", data),
    ]
    assert effects(fits, keep="x") == {"year": ["Yes"] * 5 + ["No"] * 2}


@pytest.mark.parametrize("weights", [None, "w"])
def test_did2s_has_the_effects_of_its_first_stage(weights):
    data = DATA.assign(on=1 * (DATA.year > DATA.industry + 1), w=1.0 + DATA.n)
    two_step = pf.did2s(data, "y", "~ x | firm + year", "~ on", "on", "firm", weights)
    found = effects([two_step, ht.ols("y ~ on | arm", data)])
    assert found == {"firm": ["Yes", "No"], "year": ["Yes", "No"], "arm": ["No", "Yes"]}


def test_a_stack_in_one_column_names_the_equations_with_an_effect():
    both = ht.stack({"a": ht.ols("y ~ x | year", DATA), "b": ht.ols("n ~ x", DATA)})
    assert effects([both, ht.ols("y ~ x | year", DATA)], side_by_side=False) == {"year": ["Yes, in a", "Yes"]}
