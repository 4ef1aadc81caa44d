"""Dagenais and Dufour (1991): equation 2.8, and theorems 1 and 2."""

import numpy as np
import pytest
from likelihoods import paper_fit, paper_sample, statistics
from scipy import special

import hyptest as ht
from hyptest.errors import ArgumentError

ESTIMATORS = (["lam"], ["lam", "beta1"], ["lam", "beta1", "sigma2"])


@pytest.fixture(scope="module")
def fit():
    return paper_fit(paper_sample(0))


@pytest.mark.parametrize(("seed", "information"), [(1, "hessian"), (2, "opg"), (3, "expected")])
@pytest.mark.parametrize("forms", [("beta2 == 1", "beta2^5 - 1 == 0"), ("beta2 == 0", "exp(2*beta2) == 1")])
def test_theorem_1_the_wording_does_not_matter(seed, information, forms):
    fit = paper_fit(paper_sample(seed))
    plain, curved = (statistics(ht.test(fit, form, information=information)) for form in forms)
    assert curved.pop("wald") != pytest.approx(plain.pop("wald"), rel=1e-3)
    assert curved == pytest.approx(plain, rel=1e-6)


# The last sample has a restricted lam near -4, where x^lam keeps the fewest digits.
@pytest.mark.parametrize("seed", [*range(6), 271])
def test_theorem_2_the_units_do_not_matter(seed):
    data, between = paper_sample(seed), 10 ** np.random.default_rng(seed).uniform(-2, 2)
    options = {"information": ("opg", "expected")[seed % 2], "hold": ESTIMATORS[seed % 3]}
    expected = statistics(ht.test(paper_fit(data), "beta2 == 0", **options))
    for factor in (0.01, between, 100):
        scaled = data.assign(x1=factor * data["x1"], x2=factor * data["x2"])
        result = ht.test(paper_fit(scaled), "beta2 == 0", **options)
        for key in ("lr", "lm", "c_alpha"):
            assert result[key].invariant
            assert result[key].statistic == pytest.approx(expected[key], rel=1e-6)


def test_at_a_given_point_it_is_equation_2_8(fit):
    y, x1, x2 = paper_sample(0).to_numpy().T
    point = {"gamma": 9.0, "beta1": 1.5, "beta2": 0.0, "lam": -1.0, "sigma2": 1.2}
    z1, z2 = special.boxcox(x1, -1), special.boxcox(x2, -1)
    residuals = y - 9 - 1.5 * z1
    slopes = np.column_stack([np.ones(50), z1, z2, 1.5 * (z1 - np.log(x1) / x1)])
    scores = np.column_stack([slopes * residuals[:, None] / 1.2, (residuals**2 / 1.2 - 1) / 2.4])
    inverse = np.linalg.inv(scores.T @ scores)
    found = ht.test(fit, "beta2 == 0", point=point, information="opg")["c_alpha"]
    assert found.statistic == pytest.approx((inverse @ scores.sum(axis=0))[2] ** 2 / inverse[2, 2])
    assert not found.invariant


def test_at_the_restricted_maximum_it_is_lm(fit):
    result = ht.test(fit, "beta2 == 0", point=ht.test(fit, "beta2 == 0").restricted)
    assert result["c_alpha"].statistic == pytest.approx(result["lm"].statistic)


@pytest.mark.parametrize(
    ("hypothesis", "hold"),
    [("beta2 == 0", ["lam", "gamma"]), ("beta2 == 0", "beta1"), ("lam == -1", "beta1")],
)
def test_estimators_that_move_with_the_units_are_not_called_invariant(fit, hypothesis, hold):
    row = ht.invariance(fit, hypothesis, rescale=["x1", "x2"], by=[2], hold=hold).units.loc["c_alpha", "opg"]
    assert row["moved"]
    assert not row["invariant"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hold": ["beta2"]}, "Take it out of hold"),
        ({"hold": 3}, "names of parameters"),
        ({"hold": {"lam": 1}}, "use point="),
        ({"point": {"beta2": 0}}, "Add gamma"),
        ({"point": {"gamma": 9, "beta1": 1, "beta2": 1, "lam": -1, "sigma2": 1}}, "must satisfy"),
        ({"point": {"gamma": 9, "beta1": 1, "beta2": 0, "lam": -1, "sigma2": -1}}, "parameter space"),
    ],
)
def test_bad_choices(fit, options, message):
    with pytest.raises(ArgumentError, match=message):
        ht.test(fit, "beta2 == 0", **options)
