"""Numerical derivatives of a log-likelihood, by five-point differences with steps found by trial.

scipy.differentiate is not used because a likelihood may be undefined just beside the point, so the five
points (the stencil) must be able to move to one side of it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hyptest.numerics.arrays import Floats

# The weights of the first and second derivatives, by the place of the point itself among the five.
_WEIGHTS = {
    2: np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12,
    0: np.array([[-25, 48, -36, 16, -3], [35, -104, 114, -56, 11]]) / 12,
    4: np.array([[3, -16, 36, -48, 25], [11, -56, 114, -104, 35]]) / 12,
}
LARGEST_CHANGE = 0.05
"""The most that one observation's log-likelihood should change over a step."""
# Steps tried along one direction before the last is accepted.
TRIALS = 16
# The least noise in a function's value, relative to its size: about one unit in the last place.
RELATIVE_ROUNDING = 2e-16
# A relative step so short that a fourth difference over it is noise alone.
NOISE_PROBE_STEP = 1e-9
# The fourth difference of independent errors is about this many times their size: the root of 70.
TYPICAL_FOURTH_DIFFERENCE = 8
# Differences up to these multiples of the noise are not evidence of truncation error.
THIRD_DIFFERENCE_NOISE = 10
FOURTH_DIFFERENCE_NOISE = 20
# A slope counts as zero if a step changes no observation by more than this multiple of the noise.
SLOPE_NOISE = 10
# A noisy function may change by this multiple of its noise, even beyond LARGEST_CHANGE, to keep 8 digits.
SIGNAL_TO_NOISE = 1e8
# Bounds on one rescaling of the step, since the error estimates are poor when the step is far off.
RESCALING_LIMITS = (1e-4, 1e3)
# A step within these factors of the best is not worth another trial.
SMALLEST_ACCEPTED_FACTOR = 1 / 3
LARGEST_ACCEPTED_FACTOR = 4
# Divides a step that leaves the domain on both sides, so that few trials are spent outside it.
DOMAIN_SHRINKAGE = 32
# Curvatures at two step lengths in this ratio agree to this share, unless there is a kink.
SMOOTHNESS_STEP_RATIO = 4
SMOOTHNESS_TOLERANCE = 0.1
# The share of its unit by which an argument is moved first, to see what depends on it and how much.
PROBE = 2.0**-10


@dataclass(frozen=True)
class _Stencil:
    """The change in each observation's log-likelihood at five equally spaced points.

    `place` is the position among the five of the point at which derivatives are wanted.
    """

    changes: Floats
    place: int

    def derivative(self, order: int) -> Floats:
        """Return each observation's first or second derivative, taking the step as the unit of length."""
        derivative: Floats = _WEIGHTS[self.place][order - 1] @ self.changes
        return derivative

    def rescaling(self, order: int, noise: float) -> float:
        """Return the factor on the step that would make truncation error and rounding error equal."""
        first, second, third, fourth = (np.abs(np.diff(self.changes, n, axis=0)).max() for n in (1, 2, 3, 4))
        if first == 0:
            return np.inf
        largest = float(max(LARGEST_CHANGE, SIGNAL_TO_NOISE * noise) / first)
        truncation = max(
            (max(third - THIRD_DIFFERENCE_NOISE * noise, 0.0) / first) ** 2,
            (max(fourth - FOURTH_DIFFERENCE_NOISE * noise, 0.0) / first) ** (4 / 3),
        )
        if truncation == 0:
            return largest
        rounding = noise / (first if order == 1 else max(second, first**2))
        return min(largest, float(30 * rounding / truncation) ** (1 / (4 + order)))


@dataclass(frozen=True)
class Gradients:
    """The first derivatives of the observations' log-likelihoods along some directions."""

    rows: Floats
    """The derivatives, with a row for each observation and a column for each direction."""
    curvatures: Floats
    """Rough second derivatives of the total log-likelihood, which come at no extra cost."""
    steps: Floats
    """The step lengths used, which are good guesses for a point nearby."""


class Differences:
    """Numerical derivatives, at one point, of a function that gives each observation's log-likelihood.

    The function `rows` returns values that are not finite outside its domain, whose edge may be near. The
    methods take directions as the columns of a matrix, and a guess of the step length along each.
    """

    def __init__(self, rows: Callable[[Floats], Floats], point: Floats) -> None:
        self._rows, self._point, self._centre = rows, point, rows(point)
        self._noise = RELATIVE_ROUNDING * max(1.0, float(np.abs(self._centre).max()))
        # Over so short a step, a fourth difference is nothing but the rounding in the user's function.
        if (tiny := self._stencil(NOISE_PROBE_STEP * point * np.cos(np.arange(len(point))))) is not None:
            fourth = float(np.abs(np.diff(tiny.changes, 4, axis=0)).max())
            self._noise = max(self._noise, fourth / TYPICAL_FOURTH_DIFFERENCE)

    def gradients(self, directions: Floats, guesses: Floats) -> Gradients:
        """Return each observation's derivative along each direction."""
        steps, stencils = self._stencils(directions, guesses, 1)
        slopes = np.column_stack([stencil.derivative(1) for stencil in stencils])
        slopes[:, np.abs(slopes).max(axis=0) <= SLOPE_NOISE * self._noise] = 0.0
        return Gradients(
            slopes / steps,
            np.array([stencil.derivative(2).sum() for stencil in stencils]) / steps**2,
            steps,
        )

    def hessian(self, directions: Floats, guesses: Floats) -> Floats:
        """Return D' H D, for the directions D and the Hessian H of the total log-likelihood."""
        steps, stencils = self._stencils(directions, guesses, 2)
        hessian, moves = np.diag([stencil.derivative(2).sum() for stencil in stencils]), directions * steps
        for i, j in combinations(range(len(steps)), 2):
            between = self._curvature((moves[:, i] + moves[:, j]) / 2)
            hessian[i, j] = hessian[j, i] = 2 * between - (hessian[i, i] + hessian[j, j]) / 2
        rescaled: Floats = hessian / np.outer(steps, steps)
        return rescaled

    def is_smooth(self, directions: Floats, guesses: Floats) -> bool:
        """Return whether second derivatives agree at two step lengths, which they do not at a kink."""
        steps, stencils = self._stencils(directions, guesses, 2)
        moves = (directions * steps).T / SMOOTHNESS_STEP_RATIO
        shorter = [SMOOTHNESS_STEP_RATIO**2 * self._curvature(move) for move in moves]
        return np.allclose(
            shorter, [stencil.derivative(2).sum() for stencil in stencils], rtol=SMOOTHNESS_TOLERANCE, atol=0
        )

    def _curvature(self, move: Floats) -> float:
        """Return the total's second derivative along `move`, or NaN if no stencil fits in the domain."""
        stencil = self._stencil(move)
        return np.nan if stencil is None else float(stencil.derivative(2).sum())

    def _stencils(self, directions: Floats, guesses: Floats, order: int) -> tuple[Floats, list[_Stencil]]:
        """Return a good step and its stencil for each direction."""
        found = [self._along(move, guess, order) for move, guess in zip(directions.T, guesses, strict=True)]
        return np.array([step for step, _ in found]), [stencil for _, stencil in found]

    def _along(self, direction: Floats, guess: float, order: int) -> tuple[float, _Stencil]:
        """Find a good step for derivatives of this order, and return it with its stencil.

        The stencil is NaN if no step stays in the domain.
        """
        found = guess, _Stencil(np.full((5, len(self._centre)), np.nan), 2)
        ceiling, wanted = np.inf, guess
        for _ in range(TRIALS):
            step = float(2.0 ** np.floor(np.log2(wanted)))  # Adding a power of two seldom rounds.
            if (stencil := self._stencil(step * direction)) is None:
                wanted = ceiling = step / DOMAIN_SHRINKAGE
                continue
            found = step, stencil
            factor = min(np.clip(stencil.rescaling(order, self._noise), *RESCALING_LIMITS), ceiling / step)
            if SMALLEST_ACCEPTED_FACTOR < factor < LARGEST_ACCEPTED_FACTOR:
                break
            wanted, ceiling = step * factor, step / 2 if factor < 1 else ceiling
        return found

    def _stencil(self, move: Floats) -> _Stencil | None:
        """Evaluate five points `move` apart: centred if possible, else to one side, else return None."""
        changes = {0: np.zeros_like(self._centre)}
        for place in _WEIGHTS:
            offsets = range(-place, 5 - place)
            for offset in offsets:
                if offset not in changes:
                    changes[offset] = self._rows(self._point + offset * move) - self._centre
                if not np.isfinite(changes[offset]).all():
                    break
            else:
                return _Stencil(np.array([changes[offset] for offset in offsets]), place)
        return None


def numerical_jacobian(function: Callable[[Floats], Floats], point: Floats, std_errors: Floats) -> Floats:
    """Return the derivatives of a vector function of estimates, or NaN where there are none.

    Arguments and values are both measured in their own sizes, so the accuracy does not depend on units.
    """
    centre, axes = function(point), np.eye(len(point))
    units = np.where(std_errors > 0, np.fmax(std_errors, PROBE * np.abs(point)), np.abs(point) + (point == 0))
    moves = PROBE * units * axes
    changes = np.array([[function(point + move), function(point - move)] for move in moves]) - centre
    matters = (changes != 0).any(axis=1).T
    sizes = np.abs(centre) + np.nan_to_num(np.fmin.reduce(np.abs(changes), axis=1)).sum(axis=0) / PROBE
    jacobian = np.zeros(matters.shape)
    if (used := matters.any(axis=0)).any() and np.isfinite(centre).all():
        sizes[sizes == 0] = 1.0
        differences = Differences(lambda moved: function(moved) / sizes, point)
        jacobian[:, used] = sizes[:, None] * differences.gradients(axes[:, used], PROBE * units[used]).rows
    return np.where(matters, jacobian, 0.0)
