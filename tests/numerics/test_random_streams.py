"""The reference is numpy's own SeedSequence and Generator."""

import numpy as np
import pytest

from hyptest.covariances.estimator import independent_weights, weights_from_streams
from hyptest.numerics.random_streams import child_streams


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**128 - 1, 2**128, 3**200])
@pytest.mark.parametrize(("count", "size"), [(1, 50), (3, 13), (4, 5)])
def test_streams_give_the_weights_that_numpy_gives(seed, count, size):
    children = range(65_530, 65_540)
    generators = (np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(9, i))) for i in children)
    expected = np.vstack([independent_weights(rng, count, size) for rng in generators])
    np.testing.assert_array_equal(
        weights_from_streams(child_streams(seed, 9, children), count, size), expected
    )
