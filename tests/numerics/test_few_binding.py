import numpy as np
import pytest
from scipy.optimize import isotonic_regression

import hyptest.numerics.orthant as few_binding


@pytest.mark.parametrize("rounds", [2, few_binding.MAX_ACTIVE_SET_ROUNDS])
def test_the_polar_of_an_order_binds_once_for_each_step_of_the_isotonic_regression(rounds, monkeypatch):
    """The reference is scipy's pool-adjacent-violators algorithm, with unequal weights."""
    monkeypatch.setattr(few_binding, "MAX_ACTIVE_SET_ROUNDS", rounds)
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.1, 10, 60)
    means = rng.standard_normal((200, 60)) / np.sqrt(weights)
    differences = np.diff(np.eye(60), axis=0)
    polar_cov = np.linalg.inv(differences / weights @ differences.T)
    steps = [len(isotonic_regression(row, weights=weights).weights) - 1 for row in means]
    assert few_binding.count_binding(-means @ differences.T @ polar_cov, polar_cov).tolist() == steps
