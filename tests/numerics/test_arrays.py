import numpy as np
from scipy.sparse.csgraph import connected_components

from hyptest.numerics.arrays import connected_rows


def test_connected_rows_are_the_components_that_scipy_finds():
    rng = np.random.default_rng(0)
    for _ in range(50):
        links = rng.random((12, 15)) < 0.1
        count, labels = connected_components(links @ links.T)
        expected = sorted(np.flatnonzero(labels == label).tolist() for label in range(count))
        assert [group.tolist() for group in connected_rows(links)] == expected
