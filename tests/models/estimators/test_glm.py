import numpy as np
import pandas as pd
import pytest
from likelihoods import statistics
from scipy import optimize, special
from support import load

import hyptest as ht
from hyptest.errors import DataError

# R 4.2 glm and sandwich on mroz, for education: the estimate, the log-likelihood, and the standard
# errors from vcov, vcovHC (HC0, HC1, HC3), vcovCL(~age, "HC1") and NeweyWest(lag = 3, prewhite = FALSE).
FROM_R = {
    "logit": (0.2101728250468, -479.1723760120981,
    [0.0364789548461, 0.0360021700981, 0.0360741025777, 0.0362616625563, 0.0337916603743, 0.0342631247449]),
    "probit": (0.1290211381196, -479.0836452981832,
    [0.0217815076043, 0.0214560489621, 0.0214989182335, 0.0216131214046, 0.0199088283413, 0.0204230139188]),
    "poisson": (-0.0226624382613, -1257.40199912,
    [0.0136455723904, 0.0163334393238, 0.0163660736008, 0.0164640272381, 0.0166655553608, 0.0166619680914]),
}  # fmt: skip
COVARIANCES = [{}, {"cov": "HC0"}, {"cov": "HC1"}, {"cov": "HC3"}, {"cluster": "age"}, {"lags": 3}]

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=400), "z": RNG.normal(size=400), "d": RNG.random(400) < 0.2}) * 1.0
LOGISTIC = RNG.logistic(size=400)
BINARY = DATA.assign(y=1.0 * (DATA["x"] - 0.3 * DATA["z"] > LOGISTIC))
COUNTS = RNG.poisson(np.exp(DATA["x"]))
MATRIX = np.column_stack([np.ones(400), DATA["x"], DATA["z"]])


@pytest.mark.parametrize("family", FROM_R)
def test_estimates_and_every_covariance_agree_with_r(family):
    estimate, loglik, std_errors = FROM_R[family]
    response, offset = ("oldkids", "log(age)") if family == "poisson" else ("participation", None)
    for options, std_error in zip(COVARIANCES, std_errors, strict=True):
        fit = ht.glm(
            f"{response} ~ youngkids + education", load("mroz"), family=family, offset=offset, **options
        )
        found = fit.params["education"], fit.loglik, fit.std_errors["education"]
        assert found == pytest.approx((estimate, loglik, std_error), rel=1e-7)


def test_the_robust_lm_is_the_generalised_score_test():
    """Boos (1992): the efficient score for z, over its empirical variance."""
    mean = special.expit(MATRIX[:, :2] @ ht.glm("y ~ x", BINARY, family="logit").params.to_numpy())
    information = (MATRIX.T * mean * (1 - mean)) @ MATRIX
    partialled = MATRIX[:, 2] - MATRIX[:, :2] @ np.linalg.solve(information[:2, :2], information[:2, 2])
    scores = partialled * (BINARY["y"] - mean)
    result = ht.test(ht.glm("y ~ x + z", BINARY, family="logit", cov="HC0"), "z == 0")
    assert result["lm"].statistic == pytest.approx(scores.sum() ** 2 / (scores**2).sum())
    assert "lr" not in result


@pytest.mark.parametrize(
    ("hypothesis", "slack"),
    [
        ("x <= 0.4, z >= -1", lambda b: [0.4 - b[1], b[2] + 1]),
        ("x + z <= 0, z >= 0", lambda b: [-b[1] - b[2], b[2]]),
        ("x^2 + z^2 <= 0.1", lambda b: [0.1 - b[1] ** 2 - b[2] ** 2]),
    ],
)
def test_restricted_fits_agree_with_direct_optimisation(hypothesis, slack):
    direct = optimize.minimize(
        lambda b: -special.log_ndtr((2 * BINARY["y"].to_numpy() - 1) * (MATRIX @ b)).mean(),
        np.zeros(3),
        constraints={"type": "ineq", "fun": slack},
        tol=1e-14,
    )
    fit = ht.glm("y ~ x + z", BINARY, family="probit")
    assert ht.test(fit, hypothesis)["lr"].statistic == pytest.approx(2 * (fit.loglik + 400 * direct.fun))


def test_the_units_of_regressors_and_of_a_poisson_response_change_nothing():
    def found(data, **options):
        return statistics(ht.test(ht.glm("y ~ x + z", data, **options), "z == 0"))

    scaled = BINARY.assign(x=1e8 * DATA["x"] + 1e11, z=1e-8 * DATA["z"])
    assert found(scaled, family="logit") == pytest.approx(found(BINARY, family="logit"))
    expected = found(DATA.assign(y=COUNTS), family="poisson", cov="HC1")
    for units in (1e-8, 1e12):
        assert found(DATA.assign(y=COUNTS * units), family="poisson", cov="HC1") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("family", "y", "culprits"),
    [
        ("logit", DATA["x"] > 0.3, "x predicts"),
        ("probit", DATA["x"] + DATA["z"] > 0, "x and z together"),
        ("logit", np.maximum(BINARY["y"], DATA["d"]), "d predicts"),
        ("poisson", COUNTS * (1 - DATA["d"]), "d predicts"),
    ],
)
def test_separation_is_named(family, y, culprits):
    with pytest.raises(DataError, match=f"Separation: {culprits}"):
        ht.glm("y ~ x + z + d", DATA.assign(y=y), family=family)


def test_the_least_overlap_is_not_separation():
    x = np.r_[np.linspace(-1, -0.1, 50), 1e-6, -1e-6, np.linspace(0.1, 1, 50)]
    y = np.repeat([0, 1], 51)
    slope = optimize.brentq(lambda b: x @ (y - special.expit(b * x)), 1, 1000)
    assert ht.glm("y ~ x", {"x": x, "y": y}, family="logit").params["x"] == pytest.approx(slope)


def test_an_exposure_given_without_its_logarithm_is_explained():
    with pytest.raises(DataError, match=r"log\(exposure\)"):
        ht.glm("y ~ x", DATA.assign(y=COUNTS, t=1000 * np.exp(DATA["z"])), family="poisson", offset="t")
