"""The reference is the closed form of Fieller's (1954) set for a ratio of independent normal estimates."""

import numpy as np
import pytest

from hyptest.inference.inversion import invert_test, search_outwards, search_whole_line

CRITICAL = 1.96
SEARCHES = pytest.mark.parametrize("search", [search_outwards, search_whole_line])


def inverted(a, b, search):
    """The set for a / b, where both estimates have a standard error of 1."""

    def excess(ratio):
        return abs(a - ratio * b) / np.hypot(1, ratio) - CRITICAL

    return invert_test(excess, a / b, np.hypot(1, a / b) / abs(b), search)


def fiellers_ends(a, b):
    return sorted(np.roots([b**2 - CRITICAL**2, -2 * a * b, a**2 - CRITICAL**2]))


@SEARCHES
def test_a_precise_denominator_gives_an_interval(search):
    found = inverted(3.0, 4.0, search)
    np.testing.assert_allclose(found.pieces, [fiellers_ends(3.0, 4.0)], rtol=1e-9)
    assert not found.is_unbounded and found.widest_gap is None


@SEARCHES
@pytest.mark.parametrize(("a", "b"), [(3.0, 1.0), (3.0, -1.0), (1.5, 1.27)])
def test_an_imprecise_denominator_gives_two_rays(a, b, search):
    found = inverted(a, b, search)
    np.testing.assert_allclose(found.gaps, [fiellers_ends(a, b)], rtol=1e-9)
    assert found.hull == (-np.inf, np.inf)


@SEARCHES
def test_two_imprecise_estimates_give_the_whole_line(search):
    assert inverted(1.0, 1.0, search).pieces == ((-np.inf, np.inf),)


def test_a_test_that_always_rejects_gives_the_empty_set():
    found = invert_test(lambda value: 1 + value**2, 0.0, 1.0, search_whole_line)
    assert found.pieces == () and np.isnan(found.hull).all() and not found.is_unbounded
