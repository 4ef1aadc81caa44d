"""What is known of a fit reaches everything that is derived from it."""

import pytest
from support import load

import hyptest as ht

CARD, CONTROLS = load("card"), "log(wage) ~ exper + I(exper^2) + black + south + smsa"
WEAK = ht.iv(f"{CONTROLS} + [educ ~ nearc2]", CARD)


def words(item):
    return " ".join(str(item).split())


@pytest.mark.parametrize(
    "derive",
    [
        lambda: WEAK.estimate("educ"),
        lambda: ht.c_alpha(WEAK, "educ == 0"),
        lambda: ht.hausman(WEAK, ht.ols(f"{CONTROLS} + educ", CARD)),
        lambda: ht.invariance(WEAK, ["educ == 0", "exp(educ) == 1"]),
        lambda: ht.invariance(WEAK, ["educ == 0", "exp(educ) == 1"]).table("formulations"),
    ],
)
def test_weak_instruments_are_mentioned(derive):
    item = derive()
    assert "instruments are weak" in words(item)
    assert "instruments are weak" in words(ht.report(item))
    assert "from two-stage least squares" in words(ht.report(item))


def test_2sls_has_no_likelihood_ratio_interval():
    assert "Likelihood ratio" not in words(WEAK.estimate("educ"))
    assert "Likelihood ratio" not in words(WEAK.estimate("educ / exper"))
    assert "Criterion difference" in words(WEAK.estimate("educ / exper"))


def test_tables_name_their_estimators():
    plain, weighted = ht.ols("wage ~ educ", CARD), ht.ols("wage ~ educ", CARD, weights="exper + 1")
    for fits, note in [
        (weighted, "Estimator: weighted least squares."),
        (
            {"A": plain, "B": weighted},
            "Estimators: least squares in column 1; weighted least squares in column 2.",
        ),
    ]:
        assert note in words(ht.coefficient_table(fits))
        assert note in words(ht.test_table(fits, "educ == 0"))
