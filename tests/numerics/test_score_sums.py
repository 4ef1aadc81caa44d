"""The chunked sums against their definitions, S' K S with the n x n kernel K written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hyptest.numerics import score_sums

RNG = np.random.default_rng(0)
BASIS = RNG.normal(size=(3, 2))
DISTANCE = np.abs(np.subtract.outer(np.arange(50), np.arange(50)))


@pytest.fixture(params=[(50, 3), (4, 50, 3)])
def scores(request):
    return np.random.default_rng(1).normal(size=request.param)


@pytest.fixture(params=[7, 8192], autouse=True)
def chunk(request, monkeypatch):
    monkeypatch.setattr(score_sums, "CHUNK", request.param)


def defined(scores, kernel):
    return (scores @ BASIS).swapaxes(-1, -2) @ kernel @ (scores @ BASIS)


def test_by_row(scores):
    scale = np.linspace(1, 2, 50)
    assert_allclose(score_sums.by_row(scores, BASIS, scale), defined(scores, np.diag(scale**2)))


@pytest.mark.parametrize("groups", [4, 37, 50])
def test_by_group(scores, groups):
    codes = np.arange(50) % groups
    assert_allclose(score_sums.by_group(scores, codes, BASIS), defined(scores, codes[:, None] == codes))


@pytest.mark.parametrize("lags", [0, 1, 6, 7, 8, 20, 49])
def test_by_window(scores, lags):
    bartlett = np.maximum(1 - DISTANCE / (lags + 1), 0)
    assert_allclose(score_sums.by_window(scores, lags, BASIS), defined(scores, bartlett))
