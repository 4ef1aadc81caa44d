import math

import pytest

from hyptest.errors import ConvergenceError
from hyptest.numerics.distributions.tails import increasing_root


@pytest.mark.parametrize(
    ("function", "root"),
    [
        (lambda x: x**3 - 2, 2 ** (1 / 3)),
        (lambda x: math.atan(x + 1e6), -1e6),
        (lambda x: math.log(x - 50) if x > 50 else -math.inf, 51),
    ],
)
def test_known_roots(function, root):
    assert increasing_root(function, start=1.0, step=0.1) == pytest.approx(root, rel=1e-12)


@pytest.mark.parametrize("value", [1.0, math.nan])
def test_no_root(value):
    with pytest.raises(ConvergenceError):
        increasing_root(lambda x: value, start=0.0, step=1.0)
