"""The local minima of det(E'E), for residuals E that are linear in the parameters."""

import numpy as np

from hyptest.numerics.arrays import Floats

# The points only start a local search, so many rough ones serve better than a few exact ones.
STARTS = 64
ROUNDS = 25
# Keeps the weights finite where the residuals become dependent.
RIDGE = 1e-10
# In the log determinant: a fall that ends the iteration, and a gap too wide for its remaining error.
CONVERGED_DECREASE = 1e-5
DISTINCT_MINIMA = 1e-3
# Powers of ten that scale the starting weights' roots, to favour some combinations and some equations.
COLUMN_LOG_SCALES = (-1.5, 1.5)
ROW_LOG_SCALES = (-0.5, 0.5)
# Keeps the starting weights away from singularity.
STARTING_RIDGE = 1e-4


def determinant_minima(residuals: Floats, slopes: Floats) -> list[Floats]:
    """Points z near distinct minima, lowest first, where E is `residuals - slopes @ z`.

    `residuals` has shape (rows, equations) and `slopes` (rows, equations, parameters). The minima differ
    in which combinations of the equations are fitted closely, and which are given up. So generalised least
    squares is iterated (Oberhofer and Kmenta 1974) from many weightings of the equations, all at once.
    """
    lengths = np.linalg.norm(residuals, axis=0)
    residuals, slopes = residuals / lengths, slopes / lengths[:, None]
    rows, count, size = slopes.shape
    by_equation = slopes.transpose(1, 0, 2)
    grams = (by_equation.swapaxes(1, 2)[:, None] @ by_equation).reshape(count**2, size**2)
    moments = np.einsum("rip,rj->ijp", slopes, residuals).reshape(count**2, size)
    weights, log_determinants = _weightings(count), np.full(STARTS, np.inf)
    for _ in range(ROUNDS):
        flat = weights.reshape(STARTS, count**2)
        weighted_grams, weighted_moments = (flat @ grams).reshape(STARTS, size, size), flat @ moments
        points = np.linalg.solve(weighted_grams, weighted_moments[..., None])[..., 0]
        errors = residuals - (points @ slopes.reshape(-1, size).T).reshape(STARTS, rows, count)
        products = errors.swapaxes(1, 2) @ errors
        products += RIDGE * np.eye(count) * products
        weights, previous, log_determinants = (
            np.linalg.inv(products),
            log_determinants,
            np.linalg.slogdet(products)[1],
        )
        if (previous - log_determinants).max() < CONVERGED_DECREASE:
            break
    order = np.argsort(log_determinants)
    return list(points[order[np.diff(log_determinants[order], prepend=-np.inf) > DISTINCT_MINIMA]])


def _weightings(count: int) -> Floats:
    """Positive definite matrices with every orientation and a wide range of eigenvalues. Always the same."""
    rng = np.random.default_rng(0)
    roots = rng.standard_normal((STARTS, count, count))
    roots *= 10 ** rng.uniform(*COLUMN_LOG_SCALES, (STARTS, 1, count))
    roots *= 10 ** rng.uniform(*ROW_LOG_SCALES, (STARTS, count, 1))
    weights: Floats = roots @ roots.swapaxes(1, 2) + STARTING_RIDGE * np.eye(count)
    return weights
