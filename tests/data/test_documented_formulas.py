"""Each kind of term in docs/data.md works beside an intercept, with none, and with absorbed effects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hyptest as ht

RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(RANDOM.uniform(-3, 8, (120, 4)), columns=["y", "x", "z", "c"]).assign(
    p=RANDOM.uniform(1, 3, 120),
    g=RANDOM.choice(list("abc"), 120),
    firm=np.arange(120) % 4,
    date=pd.date_range("2000", periods=120, freq="MS"),
    **{"net income": RANDOM.uniform(1, 2, 120)},
)
FUNCTIONS = "log log2 log10 log1p exp exp2 exp10 expm1 sqrt abs floor ceil sin cos tan tanh center scale"
TERMS = [
    *(f"{name}(p)" for name in FUNCTIONS.split()),
    *("x:z", "x*z", "(x + z + c)^2", "g/x", "I(x^2)", "I(x / z)", "{x / z}", "I(x > 0)", "log(p, 3)"),
    *("I(g == 'a' & x < 5)", "I(x > 5 | !(z > 0))", "sign(x)", "ifelse(x > 0, z, c)", "poly(x, 3)"),
    *("poly(x, 3, raw=True)", "bs(x, df=5)", "cr(x, df=5)", "cc(x, df=5)", "lag(x)", "lag(x, 2)", "diff(x)"),
    *("np.arcsinh(x)", "pd.cut(x, 4)", "date.dt.year", "C(g)", "factor(g)", "as.factor(g)", "x.fillna(0)"),
    *("C(g, Treatment('b'))", "C(g, levels=['c', 'a', 'b'])", "log(`net income`)", 'Q("net income")'),
    *(f"C(g, {name})" for name in ("Sum", "Helmert", "Diff", "Poly")),
]


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.filterwarnings("ignore:.*counts as the number 0 or 1")
def test_a_term_works_in_each_setting(term):
    dummies = ht.ols(f"y ~ {term} + C(firm)", DATA).loglik
    assert ht.ols(f"y ~ {term} | firm", DATA).loglik == pytest.approx(dummies)
    assert ht.ols(f"y ~ 0 + {term} + C(firm)", DATA).loglik == pytest.approx(dummies)
    assert ht.ols(f"y ~ 0 + {term}", DATA).loglik <= ht.ols(f"y ~ {term}", DATA).loglik + 1e-9


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize(
    "terms",
    ["cr(x, df=5)", "cc(x, df=5)", "0 + cr(x, df=4) + cc(z, df=4)", "g * cr(x, df=4)", "z:cr(x, df=4)"],
)
def test_cubic_splines_span_what_those_of_statsmodels_do(terms):
    assert ht.ols(f"y ~ {terms}", DATA).loglik == pytest.approx(smf.ols(f"y ~ {terms}", DATA).fit().llf)
