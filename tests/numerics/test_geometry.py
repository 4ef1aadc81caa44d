"""Expected values are closed forms, or Fourier-Motzkin elimination in exact rational arithmetic."""

import pickle
import subprocess
import sys
from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest

from hyptest.errors import HypothesisError
from hyptest.numerics.geometry import Contradiction, Geometry, analyse
from hyptest.numerics.projection import Polyhedron


def polyhedron(rows, bounds=None, equalities=()):
    rows = np.array(rows, dtype=float)
    bounds = np.zeros(len(rows)) if bounds is None else np.array(bounds, dtype=float)
    return Polyhedron(rows, bounds, np.isin(np.arange(len(rows)), equalities))


def disguised(original, rng, shift=0.0, noise=0.0):
    """The same set in other units and about another origin, with relative errors in every number."""
    count, width = original.rows.shape
    bounds = original.bounds + original.rows @ (shift * rng.integers(-9, 10, width))
    row_scale, column_scale = 10 ** rng.uniform(-8, 8, count), 10 ** rng.uniform(-8, 8, width)
    rows = (
        original.rows * row_scale[:, None] * column_scale * (1 + noise * rng.uniform(-1, 1, (count, width)))
    )
    return Polyhedron(
        rows, bounds * row_scale * (1 + noise * rng.uniform(-1, 1, count)), original.is_equality
    )


def in_any_units(original):
    geometry = analyse(original)
    assert analyse(disguised(original, np.random.default_rng(0))) == geometry
    return geometry


def conflict(original):
    with pytest.raises(Contradiction) as caught:
        analyse(original)
    return caught.value.rows


def box(width):
    return polyhedron(np.vstack([np.eye(width), -np.eye(width)]), [0] * width + [-1] * width)


def differences(pairs, width):
    return np.array([np.eye(width)[i] - np.eye(width)[j] for i, j in pairs])


def exactly_feasible(demands, width):
    """Each demand is (coefficients and bound, is strict)."""
    for _ in range(width):
        scaled = [([x / abs(row[0]) for x in row], strict) for row, strict in demands if row[0]]
        lows, highs = ([demand for demand in scaled if demand[0][0] == sign] for sign in (1, -1))
        sums = [
            ([x + y for x, y in zip(low, high, strict=True)], first or second)
            for (low, first), (high, second) in product(lows, highs)
        ]
        tightest = {}
        for row, strict in sums + [demand for demand in demands if not demand[0][0]]:
            size = max(map(abs, row[:-1])) or 1
            side, bound = tuple(x / size for x in row[1:-1]), (row[-1] / size, strict)
            tightest[side] = max(bound, tightest.get(side, bound))
        demands = [([*side, bound], strict) for side, (bound, strict) in tightest.items()]
    return all(bound < 0 if strict else bound <= 0 for (bound,), strict in demands)


class Exact:
    def __init__(self, original):
        self.rows = [[Fraction(x) for x in row] for row in np.column_stack([original.rows, original.bounds])]
        self.stated = np.flatnonzero(original.is_equality).tolist()
        self.every = range(len(original))

    def feasible(self, held, binding=(), above=(), below=()):
        reverse = [*binding, *(row for row in held if row in self.stated)]
        return exactly_feasible(
            [(self.rows[row], row in above) for row in held]
            + [([-x for x in self.rows[row]], row in below) for row in [*reverse, *below]],
            len(self.rows[0]) - 1,
        )

    def rank(self, chosen):
        rest, rank = [self.rows[row][:-1] for row in chosen], 0
        while rest := [row for row in rest if any(row)]:
            top, rank = rest.pop(), rank + 1
            j = next(j for j, x in enumerate(top) if x)
            rest = [[x - y * row[j] / top[j] for x, y in zip(row, top, strict=True)] for row in rest]
        return rank

    def smallest_conflict_size(self):
        sizes = range(1, len(self.rows) + 1)
        return next(n for n in sizes if not all(map(self.feasible, combinations(self.every, n))))

    def geometry(self):
        loose = [row for row in self.every if row not in self.stated]
        implied = [row for row in loose if not self.feasible(self.every, above=[row])]
        equalities = []
        for row in self.stated + implied:
            equalities += [row] * (self.rank([*equalities, row]) > len(equalities))
        kept = [row for row in loose if row not in implied]
        for row in kept[::-1]:
            others = [other for other in kept if other != row]
            kept = kept if self.feasible(equalities + others, equalities, below=[row]) else others
        sets = []
        for size in range(len(kept), -1, -1):
            new = [rows for rows in combinations(kept, size) if not any({*rows} <= {*s} for s in sets)]
            sets += [rows for rows in new if self.feasible(equalities + kept, [*equalities, *rows])]
        return Geometry(
            equalities=tuple(sorted(equalities)),
            inequalities=tuple(kept),
            redundant=tuple(row for row in self.every if row not in equalities + kept),
            implied_equalities=tuple(implied),
            rank=self.rank(equalities + kept) - len(equalities),
            can_all_bind=sets == [tuple(kept)],
            binding_sets=tuple(sorted(sets)),
        )


def random_polyhedron(rng):
    """Small integers make ties, duplicates and degenerate vertices common."""
    count, width = rng.integers(2, 9), rng.integers(1, 5)
    rows = rng.integers(-2, 3, (count, width)) * (rng.random((count, width)) < 0.75)
    bounds = rows @ rng.integers(-2, 3, width) - rng.choice([0, 0, 0, 1, 1, 2, -1], count)
    return polyhedron(rows, bounds, np.flatnonzero(rng.random(count) < 0.12))


def check_against_exact(original, versions):
    exact = Exact(original)
    if exact.feasible(exact.every):
        expected = exact.geometry()
        assert [analyse(version) for version in versions] == [expected] * len(versions)
        return
    size = exact.smallest_conflict_size()
    for rows in map(conflict, versions):
        assert len(rows) == size
        assert not exact.feasible(rows)


@pytest.mark.parametrize("seed", range(30))
def test_random_polyhedra_in_any_order_units_and_origin(seed):
    rng = np.random.default_rng(seed)
    drawn = random_polyhedron(rng)
    for original in drawn, drawn.select(rng.permutation(len(drawn))):
        versions = [original, disguised(original, rng, shift=1e5), disguised(original, rng, noise=1e-12)]
        check_against_exact(original, versions)


@pytest.mark.parametrize("seed", range(15))
def test_entries_that_no_change_of_units_makes_alike(seed):
    rng = np.random.default_rng(seed)
    numbers = rng.normal(size=(6, 4)) * 10 ** rng.uniform(-8, 8, (6, 4)) * (rng.random((6, 4)) < 0.7)
    original = polyhedron(numbers[:, :3], numbers[:, 3])
    check_against_exact(original, [original, disguised(original, rng)])


def test_independent_rows_are_kept_as_stated():
    geometry = in_any_units(polyhedron([[1, 1, 0], [0, 1, 0], [1, 0, 1]], [1, 2, 3], [1]))
    assert geometry == Geometry((1,), (0, 2), (), (), 2, True, ((0, 2),))


def test_no_rows():
    assert analyse(polyhedron(np.zeros((0, 3)))) == Geometry((), (), (), (), 0, True, ((),))


def test_independent_rows_and_dependent_equalities_do_not_import_cvxpy():
    script = (
        "import sys, numpy as np; from hyptest.numerics.geometry import analyse;"
        "from hyptest.numerics.projection import Polyhedron;"
        "analyse(Polyhedron(np.eye(3), np.ones(3), np.zeros(3, bool)));"
        "analyse(Polyhedron(np.array([[1., 0], [0, 1], [1, 1]]), np.zeros(3), np.ones(3, bool)));"
        "sys.exit('cvxpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_24_restrictions_of_rank_8():
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(24, 8)) @ rng.normal(size=(8, 12))
    geometry = in_any_units(polyhedron(rows, rows @ rng.normal(size=12), range(24)))
    assert geometry == Geometry(tuple(range(8)), (), tuple(range(8, 24)), (), 0, True, ((),))


def test_a_cycle_makes_equalities():
    geometry = in_any_units(polyhedron(differences([(0, 1), (1, 2), (2, 0), (2, 3)], 4)))
    assert geometry == Geometry((0, 1), (3,), (2,), (0, 1, 2), 1, True, ((3,),))


def test_a_stated_equality_is_preferred_to_an_implied_one():
    assert in_any_units(polyhedron([[1], [-1], [2]], equalities=[2])).equalities == (2,)


def test_more_inequalities_than_their_rank():
    geometry = in_any_units(polyhedron(differences(product([0, 1], [2, 3]), 4)))
    assert geometry == Geometry((), (0, 1, 2, 3), (), (), 3, True, ((0, 1, 2, 3),))


def test_all_pairs_reduce_to_neighbours():
    pairs = list(combinations(range(12), 2))
    geometry = in_any_units(polyhedron(differences(pairs, 12)))
    assert [pairs[row] for row in geometry.inequalities] == [(i, i + 1) for i in range(11)]


def test_a_box_has_a_set_for_each_corner_up_to_the_limit():
    corners = sorted(tuple(sorted(corner)) for corner in product([0, 3], [1, 4], [2, 5]))
    assert in_any_units(box(3)).binding_sets == tuple(corners)
    assert len(analyse(box(8)).binding_sets) == 256
    assert analyse(box(3), max_sets=7).binding_sets is None
    assert in_any_units(box(20)) == Geometry((), tuple(range(40)), (), (), 20, False, None)


def test_a_rotated_box_has_the_same_corners():
    rotation = np.linalg.qr(np.random.default_rng(2).normal(size=(6, 6)))[0]
    rotated = polyhedron(box(6).rows @ rotation, box(6).bounds)
    assert in_any_units(rotated) == analyse(box(6))
    assert analyse(rotated, max_sets=63).binding_sets is None


def test_shares_that_add_to_one():
    geometry = in_any_units(polyhedron([*np.eye(4), np.ones(4)], [0, 0, 0, 0, 1], [4]))
    assert (geometry.rank, geometry.binding_sets) == (3, tuple(combinations(range(4), 3)))


def test_an_order_between_zero_and_one():
    geometry = in_any_units(polyhedron(np.eye(11, 10) - np.eye(11, 10, -1), [0] * 10 + [-1]))
    assert (geometry.rank, geometry.binding_sets) == (10, tuple(combinations(range(11), 10)))


def test_a_pyramid_has_four_faces_at_its_apex():
    rows = [[1, 0, -1], [-1, 0, -1], [0, 1, -1], [0, -1, -1], [0, 0, 1]]
    geometry = in_any_units(polyhedron(rows, [-1, -1, -1, -1, 0]))
    assert geometry.binding_sets == ((0, 1, 2, 3), (0, 2, 4), (0, 3, 4), (1, 2, 4), (1, 3, 4))


def test_very_degenerate_vertices():
    # An order polytope has a vertex for each upper set (Stanley 1986): here 2^5 + 2^5 - 1.
    rows = [*differences(product(range(5), range(5, 10)), 10), *-np.eye(10)[:5], *np.eye(10)[5:]]
    assert len(analyse(polyhedron(rows, [0] * 25 + [-1] * 5 + [0] * 5)).binding_sets) == 63


@pytest.mark.parametrize(("low", "high"), [(0, 1e-9), (1000, 1000.001), (0, 1e-200), (1e9, 1e9 + 1)])
def test_a_narrow_range_is_a_range_and_its_reverse_a_contradiction(low, high):
    assert in_any_units(polyhedron([[1], [-1]], [low, -high])).binding_sets == ((0,), (1,))
    assert conflict(polyhedron([[1], [-1]], [high, -low])) == (0, 1)


@pytest.mark.parametrize("narrow", [[1, 0], [1, -1]])
@pytest.mark.parametrize("size", [1e6, 1e12])
def test_a_narrow_range_beside_a_wide_one(narrow, size):
    rows = [narrow, np.negative(narrow), [-1, -1], [0, 1]]
    geometry = in_any_units(polyhedron(rows, [0, -1 / size, -size, 0]))
    assert geometry.binding_sets == ((0, 2), (0, 3), (1, 2), (1, 3))
    assert conflict(polyhedron(rows, [1 / size, 0, -size, 0])) == (0, 1)


def test_rounded_decimals_do_not_conflict():
    assert analyse(polyhedron([[1, 0], [0, 1], [1, 1]], [0.1, 0.2, 0.3], range(3))).redundant == (2,)
    assert analyse(polyhedron([[1 / 3, -1], [-1, 3]])).implied_equalities == (0, 1)
    assert conflict(polyhedron([[1, 0], [0, 1], [1, 1]], [0.1, 0.2, 0.30000001], range(3))) == (0, 1, 2)


def test_rows_without_parameters():
    assert analyse(polyhedron([[0], [0], [1]], [0, -1, 0])) == Geometry(
        (), (2,), (0, 1), (0,), 1, True, ((2,),)
    )
    assert conflict(polyhedron([[1], [-1], [0]], [1, 0, 1])) == (2,)


def test_the_shortest_of_several_impossible_cycles_is_quoted():
    pairs = [(i, (i + 1) % 12) for i in range(12)] + [(5, 0), (9, 6)]
    assert conflict(polyhedron(differences(pairs, 12), np.ones(14))) == (6, 7, 8, 13)


def test_a_contradiction_survives_pickling():
    error = pickle.loads(pickle.dumps(Contradiction((0, 2))))
    assert error.rows == (0, 2)
    assert "1, 3" in str(error)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_numbers_must_be_finite(bad):
    for original in polyhedron([[bad]]), polyhedron([[1]], [bad]):
        with pytest.raises(HypothesisError, match="finite"):
            analyse(original)
