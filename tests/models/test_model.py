"""Every likelihood's derivatives, against differences of its own objective and against simulation."""

import numpy as np
import pytest
from likelihoods import paper_fit, paper_sample

import hyptest as ht
from hyptest.api.fit import estimation_of

DATA = paper_sample(0).assign(high=lambda table: 1.0 * (table["y"] > 7), count=lambda table: table["y"] // 1)
FITS = {
    "nls": lambda: paper_fit(DATA),
    "boxcox x": lambda: ht.boxcox("y ~ x1 + x2", DATA, transform="x"),
    "boxcox y": lambda: ht.boxcox("y ~ x1 + x2", DATA, transform="y"),
    "boxcox list": lambda: ht.boxcox("y ~ x1 + x2", DATA, transform=["y", "x2"]),
    "logit": lambda: ht.glm("high ~ x1 + x2", DATA, family="logit"),
    "probit": lambda: ht.glm("high ~ x1 + x2", DATA, family="probit"),
    "poisson": lambda: ht.glm("count ~ x1", DATA, family="poisson", offset="log(x2)"),
    "mle": lambda: ht.mle(
        lambda p, y: np.log(p.k / p.s) + p.k * np.log(y / p.s) - (y / p.s) ** p.k,
        {"k": 1, "s": 1},
        DATA["y"].to_numpy(),
    ),
}


def away_from_the_maximum(name):
    estimation = estimation_of(FITS[name]())
    root = estimation.model.metric(estimation.theta)
    return estimation.model, estimation.theta + 0.1 * root.sum(axis=1), root


@pytest.mark.parametrize("name", FITS)
def test_scores_and_hessian(name):
    model, point, root = away_from_the_maximum(name)

    def differences(function):
        return np.array([function(point + move) - function(point - move) for move in 1e-5 * root.T]) / 2e-5

    for score in (model.score(point), model.scores(point).sum(axis=0)):
        assert score @ root == pytest.approx(differences(model.objective), abs=1e-6, rel=1e-6)
    expected = differences(lambda theta: model.score(theta) @ root)
    hessian = model.hessian_along(point, root)
    assert hessian == pytest.approx(expected, abs=1e-5, rel=1e-5)


@pytest.mark.parametrize("name", ["nls", "boxcox x", "logit", "probit", "poisson"])
def test_the_expected_information_is_the_variance_of_the_score(name):
    model, point, _ = away_from_the_maximum(name)
    rng, draws = np.random.default_rng(0), 1000

    def drawn():
        if hasattr(model, "simulate"):
            return model.simulate(point, rng)
        return model.with_errors(point, np.sqrt(point[-1]) * rng.standard_normal((model.nobs, 1)))

    root = model.inverse_information(point, "expected").root
    scores = np.array([drawn().score(point) for _ in range(draws)]) @ root
    assert scores.T @ scores / draws == pytest.approx(np.eye(len(point)), abs=4 * np.sqrt(2 / draws))
