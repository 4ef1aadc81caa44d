"""Numerical derivatives of a log-likelihood, with steps that suit each parameter's scale."""

from collections.abc import Callable

import numpy as np

from hyptest.numerics.arrays import Floats

# The root mean square change in one row's log-likelihood over a step. Fourth-order differences
# then have truncation and rounding errors that are both near 1e-12.
TARGET_CHANGE = 1e-3


def natural_steps(rows: Callable[[Floats], Floats], point: Floats) -> Floats:
    """For each coordinate, a step that moves `rows` by about TARGET_CHANGE and stays in its domain."""
    centre = rows(point)
    steps = np.where(point == 0, 1e-4, 1e-4 * np.abs(point))
    for index, axis in enumerate(np.eye(len(point))):
        ceiling = np.inf
        for _ in range(40):
            moved = np.array([rows(point + side * 4 * steps[index] * axis) for side in (-1, 1)])
            change = np.sqrt(np.mean((moved - centre) ** 2)) / 4
            if not np.isfinite(change):
                # Near the edge of the domain the higher derivatives are large: keep well inside.
                steps[index] = ceiling = steps[index] / 30
                continue
            wanted = min(steps[index] * np.clip(TARGET_CHANGE / max(change, 1e-300), 1e-2, 1e2), ceiling)
            if 1 / 3 < wanted / steps[index] < 3:
                break
            steps[index] = np.sqrt(wanted * steps[index]) if 1e-2 < wanted / steps[index] < 1e2 else wanted
    return steps


def derivatives(function: Callable[[Floats], Floats], point: Floats, steps: Floats) -> Floats:
    """One column per coordinate, by central differences of fourth order."""

    def along(move: Floats) -> Floats:
        near = function(point + move) - function(point - move)
        far = function(point + 2 * move) - function(point - 2 * move)
        return (8 * near - far) / 12

    return np.column_stack([along(move) for move in np.diag(steps)]) / steps
