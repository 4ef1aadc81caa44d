"""Expected values are those of statsmodels' own marginal effects."""

import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from foreign_data import assert_same_pvalues, panel, wald_pvalue

import hyptest as ht
from hyptest.errors import ArgumentError, DataError, HypothesisError, HyptestWarning

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")

DATA = panel()
LOGIT = smf.logit("binary ~ z + times + g", DATA)


@pytest.mark.parametrize("options", [{}, {"dummy": True, "count": True}, {"at": "mean", "method": "eydx"}])
@pytest.mark.parametrize(
    "fit",
    [
        lambda: LOGIT.fit(disp=0),
        lambda: smf.negativebinomial("count ~ z + times + g", DATA).fit(disp=0),
        lambda: smf.glm("count ~ z + times + g", DATA, family=sm.families.Poisson()).fit(cov_type="HC0"),
    ],
)
def test_effects_reproduce_their_own_pvalues(fit, options):
    margins = fit().get_margeff(**options)
    assert_same_pvalues(margins, margins.summary_frame()["Pr(>|z|)"])


@pytest.mark.parametrize("dummy", [False, True])
def test_a_multinomial_has_effects_on_every_outcome(dummy):
    margins = smf.mnlogit("choice ~ x + binary", DATA).fit(disp=0).get_margeff(dummy=dummy)
    terms = list(enumerate(["x", "binary"]))
    assert_same_pvalues(margins, {f"y{j}_{x}": margins.pvalues[i, j] for i, x in terms for j in range(3)})
    # They sum to 0, so two of them determine the third.
    assert wald_pvalue(margins, "y0.x + y1.x == 0") == pytest.approx(margins.pvalues[0, 2])


def test_effects_keep_the_fits_caveats_and_covariance():
    fit = LOGIT.fit(maxiter=1, disp=0, cov_type="cluster", cov_kwds={"groups": DATA.year})
    with pytest.warns(HyptestWarning, match="did not converge"):
        result = ht.test(fit.get_margeff(), "g == 0")
    assert "clustered (10 clusters)" in str(result)
    assert [sum(words in note for note in result.notes) for words in ("converge", "10 clusters")] == [1, 1]


def test_a_square_is_not_differentiated_through():
    margins = smf.logit("binary ~ x + I(x**2)", DATA).fit(disp=0).get_margeff()
    assert any("whole effect of x" in note for note in ht.test(margins, "x == 0").notes)


def test_refusals():
    with pytest.raises(ArgumentError, match="no covariance"):
        ht.test(LOGIT.fit(disp=0).get_margeff(at="all"), "z == 0")
    with pytest.raises(HypothesisError, match="reference level"):
        ht.test(LOGIT.fit(disp=0).get_margeff(), "g[T.a] == 0")
    collinear = smf.glm("binary ~ x + double", DATA, family=sm.families.Binomial()).fit()
    with pytest.raises(DataError, match="collinear"):
        ht.test(collinear.get_margeff(), "x == 0")
