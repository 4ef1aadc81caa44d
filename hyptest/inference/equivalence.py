"""Whether two hypotheses describe the same set of parameter values."""

from collections.abc import Iterator

import numpy as np

from hyptest.inference.null import Null
from hyptest.numerics.arrays import Floats
from hyptest.numerics.exploration import explore
from hyptest.numerics.feasibility import Region
from hyptest.numerics.quadratic import Quadratic

# In standard errors. A multiple root is located less sharply than a simple one.
SAME_PLACE = 1e-5


def same_set(first: Null, second: Null) -> bool:
    """Tried at points on every branch of each: True is strong evidence, and False is proof."""
    estimation = first.estimation
    quadratic = Quadratic(estimation.theta, estimation.criterion.metric(estimation.theta))
    regions = [Region.around(null.written, quadratic.centre, quadratic.root) for null in (first, second)]
    with np.errstate(all="ignore"):
        for null, own, other in ((first, *regions), (second, *regions[::-1])):
            for point in _points_of(null, own, quadratic):
                moved = other.restore(point, quadratic.root)
                if (
                    moved is None
                    or np.linalg.norm(quadratic.standardised(moved) - quadratic.standardised(point))
                    > SAME_PLACE
                ):
                    return False
    return True


def _points_of(null: Null, region: Region, quadratic: Quadratic) -> Iterator[Floats]:
    anchors = [null.restricted.point, null.least_favourable]
    if not null.written.is_linear:
        anchors += [summit.point for summit in explore(quadratic, region) if summit.converged]
    yield from anchors
    rng = np.random.default_rng(0)
    for anchor in anchors[:4]:
        for width in (0.5, 1, 2, 3, 5, 10):
            point = region.restore(
                anchor + width * quadratic.root @ rng.standard_normal(quadratic.root.shape[1]), quadratic.root
            )
            if point is not None:
                yield point
