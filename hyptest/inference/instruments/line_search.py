"""A smooth function on the whole line, with every turning point found."""

from collections.abc import Callable

import numpy as np

from hyptest.numerics.arrays import Floats

# The inverse hyperbolic sines of steps in standard errors. The ends are as good as infinity.
GRID = np.linspace(-20, 20, 201)
# A turning point is refined unless its neighbours agree with it to this share, as they do far out.
LEVEL = 1e-7
PRECISION = 1e-10


def profile(
    function: Callable[[float], float], low: float = -np.inf, high: float = np.inf
) -> tuple[Floats, Floats]:
    """Steps from `low` to `high` between which the function is monotone, and its values there."""
    from scipy.optimize import minimize_scalar

    grid = np.unique(np.clip(GRID, np.arcsinh(low), np.arcsinh(high)))
    values = np.array([function(float(np.sinh(at))) for at in grid])
    found = dict(zip(grid.tolist(), values.tolist(), strict=True))
    for index in range(len(grid)):
        around = slice(max(index - 1, 0), index + 2)
        if np.ptp(values[around]) <= LEVEL * values[index]:
            continue
        for sign in (1.0, -1.0):
            if sign * values[index] <= (sign * values[around]).min():
                search = minimize_scalar(
                    lambda at, sign=sign: sign * function(float(np.sinh(at))),
                    bounds=grid[around][[0, -1]],
                    method="bounded",
                    options={"xatol": PRECISION},
                )
                found[float(search.x)] = sign * float(search.fun)
    steps = sorted(found)
    return np.sinh(steps), np.array([found[step] for step in steps])
