"""Parameter values with given deviations, and the nuisance parameters at their unrestricted estimates."""

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.inference.null import Null
from hyptest.models.restrictions import signs_of
from hyptest.numerics.arrays import Floats
from hyptest.numerics.feasibility import Region
from hyptest.numerics.geometry import independent_rows


def point_with(null: Null, deviation: Floats, near: Floats | None = None, first: int | None = None) -> Floats:
    """Andrews (1989), section 2.1: only the parameters in the restrictions move, as little as they can.

    Where rows depend on each other, the row `first` gets its deviation and the later ones follow.
    """
    estimation = null.estimation
    wanted = null.written.at_values(signs_of(null.hypothesis.restrictions) * deviation)
    order = list(dict.fromkeys([*([] if first is None else [first]), *null.kept]))
    constraints = estimation.with_maintained(wanted.select(order))
    with np.errstate(all="ignore"):
        constraints = constraints.select(
            independent_rows(np.nan_to_num(constraints.jacobian(null.least_favourable)))
        )
        moving = sorted(constraints.parameters)
        root = np.diag(np.linalg.norm(estimation.criterion.metric(estimation.theta), axis=1))[:, moving]
        region = Region.around(constraints, estimation.theta, root)
        # The estimate may lie across a pole or a turning point from the null.
        on_null = np.where(np.isin(np.arange(len(root)), moving), null.least_favourable, estimation.theta)
        for start in (estimation.theta if near is None else near, on_null):
            point = region.restore(start, root)
            if point is not None and np.isfinite(estimation.criterion.objective(point)):
                return point
    raise ConvergenceError(
        "No point of the parameter space was found with these deviations and the other parameters at "
        'their estimates. Try smaller deviations, or method="estimated".'
    )
