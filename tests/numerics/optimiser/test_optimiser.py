"""Restricted optima against closed forms for flat sets, and a dense scan along curved ones."""

from itertools import product

import numpy as np
import pytest

from hyptest.errors import ConvergenceError
from hyptest.inference.constraints import constraints_of
from hyptest.language import Namespace, Parameter, bind
from hyptest.numerics.optimiser import maximise
from hyptest.numerics.optimiser.objective import Quadratic

GOLDEN = (1 + 5**0.5) / 2


def constraints(text, names="abc"):
    return constraints_of(bind(text, Namespace(tuple(map(Parameter, names)))).restrictions, len(names))


def flat(*rows):
    """The set where each row's first two entries times (a, b) give its third."""
    matrix, target = np.array(rows, dtype=float)[:, :2], np.array(rows, dtype=float)[:, 2]

    def distance(centre, cov):
        gap = matrix @ centre - target
        return gap @ np.linalg.solve(matrix @ cov @ matrix.T, gap)

    return distance


def curve(path):
    """The set of path(t) for t from -1 to 1."""

    def distance(centre, cov):
        whitener, grid = np.linalg.inv(np.linalg.cholesky(cov)), np.linspace(-1, 1, 20_001)
        for _ in range(5):
            squares = np.sum((whitener @ (np.array(path(grid)) - centre[:, None])) ** 2, axis=0)
            best = squares.argmin()
            grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 101)
        return squares.min()

    return distance


def b_is(*values):
    return [flat((0, 1, value)) for value in values]


def points(*pairs):
    return [flat((1, 0, a), (0, 1, b)) for a, b in pairs]


A_IS_B, A_IS_ZERO = flat((1, -1, 0)), flat((1, 0, 0))
CIRCLE = [curve(lambda t: (np.cos(3.2 * t), np.sin(3.2 * t)))]
HYPERBOLA = [curve(lambda t, s=s: (s * np.exp(9 * t), s * np.exp(-9 * t))) for s in (1, -1)]
DIAMOND = [curve(lambda t, s=s: (t, s * (1 - abs(t)))) for s in (1, -1)]
BORDERS = {
    "B^3 == 1": b_is(1),
    "B^5 == -32": b_is(-2),
    "1/B == -2": b_is(-0.5),
    "B^2 == 1": b_is(1, -1),
    "abs(B) == 1": b_is(1, -1),
    "exp(2*B) == 1": b_is(0),
    "sqrt(B) == 2": b_is(4),
    "B^2 == 0": b_is(0),
    "B^3 - 6*B^2 + 11*B == 6": b_is(1, 2, 3),
    "sin(B) == 0.5": b_is(*(x + 2 * np.pi * k for k in range(-20, 20) for x in (np.pi / 6, 5 * np.pi / 6))),
    "A/B == 1": [A_IS_B],
    "log(A/B) == 0": [A_IS_B],
    "A/B == 1, A == B": [A_IS_B],
    "A/(1 - B) == 1": [flat((1, 1, 1))],
    "-A/(2*B) == 40": [flat((1, 80, 0))],
    "A*B == 0": [A_IS_ZERO, *b_is(0)],
    "A^2 + B^2 == 0": points((0, 0)),
    "A^2 == 1, B^2 == 4": points(*product((1, -1), (2, -2))),
    "A*B == 1, A - B == 1": points((GOLDEN, GOLDEN - 1), (1 - GOLDEN, -GOLDEN)),
    "A*B == 1": HYPERBOLA,
    "A*B >= 1, A*B <= 1": HYPERBOLA,
    "log(A) + log(B) == 0": HYPERBOLA[:1],
    "A^2 + B^2 == 1": CIRCLE,
    "sqrt(B) == A": [curve(lambda t: (20 * (t + 1), 400 * (t + 1) ** 2))],
    "B == A^3 - A": [curve(lambda t: (30 * t, (30 * t) ** 3 - 30 * t))],
    "A^2 + B^2 <= 1": CIRCLE,
    "A^2 + B^2 >= 1": CIRCLE,
    "A*B >= 0": [A_IS_ZERO, *b_is(0)],
    "A*B >= 1": HYPERBOLA,
    "A/B >= 1": [A_IS_B, *b_is(0)],
    "1/B >= 2": b_is(0, 0.5),
    "sqrt(B) <= 1": b_is(0, 1),
    "0 <= A/B <= 1": [A_IS_B, A_IS_ZERO],
    "abs(A) + abs(B) <= 1": DIAMOND,
}


@pytest.mark.parametrize("text", BORDERS)
def test_the_nearest_point_is_found_at_any_distance_correlation_and_scale(text):
    rng = np.random.default_rng(list(text.encode()))
    for size, spread in product((0.3, 10), (1e-3, 0.3, 3)):
        centre, scales = size * rng.normal(size=3), 10.0 ** rng.integers(-8, 9, 3)
        root = spread * rng.normal(size=(3, 3)) * [1, *2 * [rng.choice([1, 0.05])]]
        written = constraints(text.replace("A", f"(a/{scales[0]:g})").replace("B", f"(b/{scales[1]:g})"))
        expected = min(border(centre[:2], (root @ root.T)[:2, :2]) for border in BORDERS[text])
        if not written.violations(written.values(scales * centre)).any():
            expected = 0.0
        quadratic = Quadratic(scales * centre, scales[:, None] * root)
        found = maximise(quadratic, written, quadratic.centre)
        assert -2 * found.objective_value == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_many_rows_with_two_roots_each_agree_with_enumeration():
    rng = np.random.default_rng(1)
    quadratic = Quadratic(rng.normal(size=8), rng.normal(size=(8, 8)))
    written = constraints(", ".join(f"{name}^2 == 1" for name in "abcdefgh"), "abcdefgh")
    expected = max(quadratic.objective(np.array(corner)) for corner in product((1.0, -1.0), repeat=8))
    assert maximise(quadratic, written, quadratic.centre).objective_value == pytest.approx(expected, rel=1e-9)


def test_a_sum_of_many_absolute_values_gives_soft_thresholding():
    centre = np.array([3.0, -2.0, 0.5, 0.2, -0.1, 0.7, 0.0, -0.9])
    written = constraints(" + ".join(f"abs({name})" for name in "abcdefgh") + " <= 3", "abcdefgh")
    found = maximise(Quadratic(centre, np.eye(8)), written, centre)
    assert found.point == pytest.approx([2, -1, 0, 0, 0, 0, 0, 0], abs=1e-6)
    assert found.on_kink


@pytest.mark.parametrize(
    "text",
    [
        "b^2 == -1",
        "exp(b) == 0",
        "a/b == 1, a/b == 2",
        "a/b == 1, b == 0",
        "log(b) <= 0, b <= 0",
        "a*b == 1, a == 0",
    ],
)
def test_an_empty_set_is_an_error(text):
    quadratic = Quadratic(np.array([0.5, 0.3, 1.0]), 0.2 * np.eye(3))
    with pytest.raises(ConvergenceError, match=r"no parameter values|undefined"):
        maximise(quadratic, constraints(text), quadratic.centre)
