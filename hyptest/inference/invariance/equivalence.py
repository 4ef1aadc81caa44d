"""A numerical check of whether two hypotheses describe the same set of parameter values."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.inference.null.null import Null
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser import maximise
from hyptest.numerics.optimiser.constraints import Constraints, Piece, pieces_of
from hyptest.numerics.optimiser.feasibility import Region
from hyptest.numerics.optimiser.multistart import multistart_search
from hyptest.numerics.optimiser.objective import Quadratic

# Points within so many standard errors coincide. It is loose, since a multiple root is hard to locate.
SAME_PLACE = 1e-5
# Far from the estimate, a place is known only to this share of its distance.
RELATIVE_ERROR = 1e-9
# Enough Newton steps for a point that is already on the set.
QUICK_STEPS = 5
# These bound the work. Points are scattered this many standard errors around each anchor.
MOST_PIECES, MOST_BORDERS, MOST_BRANCHES = 32, 8, 4
WIDTHS = (0, 0.5, 1, 2, 3, 5, 10, 30)
# This multiple of the estimate is a start well inside any domain that holds the estimate.
FAR_MULTIPLE = 10


def same_set(first: Null, second: Null) -> bool:
    """Return whether two nulls describe the same set, judging by points from each separate part of both.

    True is strong evidence, and False means that a counterexample was found. Sets that differ only at their
    poles, as `a / b == 1` and `a == b` do, count as the same.
    """
    estimation = first.estimation
    quadratic = Quadratic(estimation.theta, estimation.metric)
    one, other = (estimation.with_maintained(null.as_written.constraints) for null in (first, second))
    with np.errstate(all="ignore"):
        return _is_inside(one, other, quadratic) and _is_inside(other, one, quadratic)


def _is_inside(inner: Constraints, outer: Constraints, quadratic: Quadratic) -> bool:
    """Return whether every point sampled from the inner set also lies in the outer set."""
    regions = [Region.around(piece, quadratic.centre, quadratic.root) for piece in _pieces(outer)]
    for piece in _pieces(inner):
        for point in _points_of(piece, quadratic):
            from_point = Quadratic(point, quadratic.root)
            near = SAME_PLACE + RELATIVE_ERROR * np.linalg.norm(quadratic.standardised(point))
            if any(_quick_distance(region, from_point) <= near for region in regions):
                continue
            # A piece may lie wholly on a pole, and so outside its own set.
            if _distance(outer, from_point) > near >= _distance(inner, from_point):
                return False
    return True


def _quick_distance(region: Region, from_point: Quadratic) -> float:
    """Return an upper bound on the distance from the quadratic's centre to the region.

    The bound is sharp for a point that is in the region.
    """
    moved = region.restore(from_point.centre, from_point.root, max_steps=QUICK_STEPS)
    return np.inf if moved is None else float(np.linalg.norm(from_point.standardised(moved)))


def _distance(constraints: Constraints, from_point: Quadratic) -> float:
    """Return the distance in standard errors from the quadratic's centre to the set, or inf on failure."""
    try:
        return float(np.sqrt(-2 * maximise(from_point, constraints, from_point.centre).objective_value))
    except ConvergenceError:
        return np.inf


def _pieces(constraints: Constraints) -> Iterator[Constraints]:
    """Yield simpler sets whose union is the constraints' set, up to a limit on their number."""
    unions = [pieces_of(constraints, row) or [Piece(constraints.select([row]))] for row in constraints.curves]
    flat = Piece(constraints.select(constraints.linear_rows))
    for choice in islice(product(*unions), MOST_PIECES):
        yield sum(choice, flat).constraints


def _points_of(piece: Constraints, quadratic: Quadratic) -> Iterator[Floats]:
    """Yield points of the piece, scattered at several distances around each of its `_anchors`."""
    root, rng = quadratic.root, np.random.default_rng(0)
    region = Region.around(piece, quadratic.centre, root)
    for anchor in _anchors(region, quadratic):
        scattered = (anchor + width * root @ rng.standard_normal(root.shape[1]) for width in WIDTHS)
        yield from (point for start in scattered if (point := region.restore(start, root)) is not None)


def _anchors(region: Region, quadratic: Quadratic) -> list[Floats]:
    """Return points in different parts of the region, around which to sample.

    They are local solutions of nonlinear restrictions, points where each inequality binds, and points across
    zero, where domains often end.
    """
    piece, centre, root = region.constraints, quadratic.centre, quadratic.root
    anchors = [region.restore(start, root) for start in (centre, -centre, FAR_MULTIPLE * centre)]
    for row in np.flatnonzero(~piece.is_equality)[:MOST_BORDERS].tolist():
        anchors.append(Region(piece.binding([row]), region.typical).restore(centre, root))
    if not piece.is_linear:
        anchors += [found.point for found in multistart_search(quadratic, region)[:MOST_BRANCHES]]
    return [anchor for anchor in anchors if anchor is not None]
