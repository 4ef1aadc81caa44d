import numpy as np
import pytest

import hyptest as ht
from hyptest.api.fit import estimation_of
from hyptest.errors import ArgumentError

# R's datasets::BOD.
OXYGEN = {"t": [1, 2, 3, 4, 5, 7], "y": [8.3, 10.3, 19, 16, 15.6, 19.8]}
FORMULA, START = "y ~ A*(1 - exp(-k*t))", {"A": 20, "k": 0.5}
X, Z, NOISE = np.random.default_rng(0).standard_normal((3, 24))
LINE = {"x": X, "z": Z, "y": 1 + 0.3 * X + NOISE, "g": np.arange(24) % 8}


def line(**options):
    return ht.nls("y ~ a + b*x + c*z", LINE, start={"a": 0, "b": 0, "c": 0}, **options)


def test_against_the_summary_of_nls_in_r():
    fit = ht.nls(FORMULA, OXYGEN, start=START, debiased=True)
    assert fit.std_errors[["A", "k"]].tolist() == pytest.approx([2.495917, 0.2030821], rel=1e-4)
    assert np.sqrt(fit.params["sigma2"]) == pytest.approx(2.549, abs=5e-4)
    assert fit.to_frame()["pvalue"][["A", "k"]].tolist() == pytest.approx([0.00155, 0.05910], abs=1e-5)
    assert ht.test(fit, "k == 0.0001").pvalue == pytest.approx(0.0591, abs=1e-4)


@pytest.mark.filterwarnings("ignore:With only")
@pytest.mark.parametrize("options", [{}, {"cov": "HC1"}, {"cov": "HC3"}, {"cluster": "g"}, {"lags": 2}])
def test_a_linear_formula_gives_ols(options):
    fit, ols = line(debiased=True, **options), ht.ols("y ~ x + z", LINE, **options)
    assert fit.to_frame().to_numpy()[:3] == pytest.approx(ols.to_frame().to_numpy())
    assert fit.estimate("b / a").interval == pytest.approx(ols.estimate("x / Intercept").interval)
    assert ht.test(fit, "b == c == 0").pvalue == pytest.approx(ht.test(ols, "x == z == 0").pvalue)
    assert ht.test(fit, "b <= 0, c >= 1").pvalue == pytest.approx(ht.test(ols, "x <= 0, z >= 1").pvalue)
    given = ht.test(ols, "x == 0", given="z == 0")
    assert ht.test(fit, "b == 0", given="c == 0").pvalue == pytest.approx(given.pvalue)


def test_the_bootstrap_of_a_linear_formula_ranks_f_as_it_does_lr():
    """F is then an increasing function of LR, if every draw is debiased as the sample is."""
    result = ht.test(line(debiased=True), "c == 0.2", bootstrap=99)
    assert result["f"].pvalue == result["lr"].pvalue


@pytest.mark.parametrize("information", ["expected", "opg", "hessian"])
def test_the_likelihood_does_not_change(information):
    fits = [ht.nls(FORMULA, OXYGEN, start=START, debiased=debiased) for debiased in (False, True)]
    plain, debiased = (ht.test(fit, "k == 0.7", information=information) for fit in fits)
    assert fits[1].loglik == pytest.approx(fits[0].loglik)
    for key in ("lr", "lm"):
        assert debiased[key].statistic == pytest.approx(plain[key].statistic)


def test_a_refit_in_other_units_stays_debiased():
    estimation = estimation_of(ht.nls(FORMULA, OXYGEN, start=START, debiased=True))
    refitted = estimation.refit.rescaled(["y"], 2)
    assert refitted.df == 4
    assert refitted.theta == pytest.approx(estimation.theta * [2, 1, 4])


def test_only_a_small_sample_without_it_gets_a_note():
    assert "debiased=True" in line().notes[0]
    assert not line(debiased=True).notes
    assert not ht.nls(FORMULA, {name: column * 20 for name, column in OXYGEN.items()}, start=START).notes


def test_debiased_is_true_or_false():
    with pytest.raises(ArgumentError, match="True or False"):
        line(debiased="no")
