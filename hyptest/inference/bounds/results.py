"""The record behind `Bounds`: a test at each value of the constants, the breakdown value and the notes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, product, takewhile

import numpy as np

import hyptest.language.syntax as syntax
from hyptest._progress import progress_bar
from hyptest.errors import ArgumentError, CovarianceError, HypothesisError, HyptestError, warn
from hyptest.inference.bounds.piece import degrees_of_freedom
from hyptest.inference.bounds.union import FARTHEST, ORDINARY_VALUE, UnionTest, union_test
from hyptest.inference.instrument_strength import instrument_cause
from hyptest.inference.inversion import ConfidenceSet, invert_test
from hyptest.inference.null.null import HypothesisLike
from hyptest.inference.small_sample.doubt import doubt_about_rows
from hyptest.language import BoundAssumptions, bind_assumptions
from hyptest.language.algebra import number_node
from hyptest.models.estimation import Estimation
from hyptest.notes import Note, Notes, caveat, caveats_in, notes_from
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.rank import independent_rows

# A search for the breakdown value goes this far beyond the given values, as multiples of the largest.
_BEYOND = [4.0**power for power in (1, 2, 3, 4, 6, 8, 11, 14, 17, 20)]
# It tries these shares of the step that brackets the answer, and finds a dip to within the last share.
_WITHIN, _TOLERANCE = (0.0, 0.25, 0.5, 0.75, 1.0), 1e-6
# A distance must rise by this many standard errors for there to be a minimum before it.
_RISE = 1e-6

_USE_STACK = (
    "For intervals that allow for this, use bounds on a stack of the reduced form and the first stage."
)
_WIDER = Note(
    "The bounds allow for the number of clusters with t and F distributions, so they are a little wider than "
    "the fit's own intervals, which use the normal distribution."
)
_TAKEN_AS_KNOWN = caveat(
    "The covariance is singular: it gives no variance to some combination of the parameters in the target "
    "and the assumptions, which is therefore taken as known exactly.",
    "That is right if the combination is an identity or a normalisation.",
)


@dataclass(frozen=True, eq=False)
class BoundsResults:
    """What the data say about a target under assumptions, at each combination of the constants' values."""

    estimation: Estimation
    target: str
    assuming: HypothesisLike
    over: Mapping[str, Sequence[float]]
    alpha: float
    _tests: dict[tuple[float, ...], UnionTest] = field(default_factory=dict)

    @cached_property
    def cases(self) -> dict[tuple[float, ...], UnionTest]:
        """The test for each combination of the values in `over`. With no constants, there is one."""
        return {values: self.at(*values) for values in product(*self.over.values())}

    @property
    def first(self) -> UnionTest:
        return next(iter(self.cases.values()))

    @property
    def varying(self) -> str | None:
        """The name of the only constant, or of the only one with several values, if there is one."""
        names = [name for name, values in self.over.items() if len(values) > 1] or list(self.over)
        return names[0] if len(names) == 1 else None

    @cached_property
    def along(self) -> dict[float, UnionTest]:
        """The test at each given value of the `varying` constant, in ascending order."""
        if (name := self.varying) is None:
            raise ArgumentError(
                'This needs just one constant with several values, as in over={"M": [0.5, 1, 2]}.'
            )
        return {value: self.at_constant(value) for value in sorted(self.over[name])}

    def at(self, *values: float) -> UnionTest:
        """Return the test where the constants have these values."""
        if values not in self._tests:
            constants = dict(zip(self.over, values, strict=True))
            bound = bind_assumptions(self.target, self.assuming, self.estimation.namespace, constants)
            self._tests[values] = union_test(self.estimation, bound, self.alpha)
        return self._tests[values]

    def at_constant(self, value: float) -> UnionTest:
        """Return the test where the `varying` constant has this value."""
        return self.at(*(value if name == self.varying else given[0] for name, given in self.over.items()))

    def breakdown(self, value: float) -> float:
        """Return the least value of the constant at which `value` is not rejected, or infinity if none is.

        The search starts at 0, unless some of the given values are negative.
        """
        given = list(self.along)
        scale = max(map(abs, given)) or 1.0

        def at(constant: float, measure: Callable[[UnionTest, float], float] = UnionTest.excess) -> float:
            try:
                return measure(self.at_constant(constant), value)
            except HypothesisError:  # The assumptions are undefined or false there, as 1 / M is at 0.
                return FARTHEST

        lower = [-scale * step for step in _BEYOND] if given[0] < 0 else [0.0]
        tried = sorted({*lower, *given, *(scale * step for step in _BEYOND)})
        rejected = list(takewhile(lambda constant: at(constant) > 0, tried))
        if not rejected:
            return -np.inf if given[0] < 0 else 0.0
        tried = tried[: len(rejected) + 1]
        # A constant that shifts the assumptions, and does not only loosen them, may accept between two tries.
        tried = sorted([*tried, *_dips(lambda constant: at(constant, UnionTest.distance), tried, rejected)])
        for low, high in pairwise(tried):
            if at(high) <= 0:
                return invert_test(at, low, high - low, lambda _: _WITHIN).hull[0]
        return np.inf

    @cached_property
    def usual(self) -> ConfidenceSet | None:
        """The confidence set if the unknowns are zero, or None if that leaves open what the target is."""
        exact, *others = (
            _without_unknowns(test.bound, len(test.estimation.theta)) for test in self.cases.values()
        )
        if any((one.target, one.conditions) != (exact.target, exact.conditions) for one in others):
            return None
        try:
            found = union_test(self.estimation, exact, self.alpha).confidence_set
        except HyptestError:
            return None
        return found if found.pieces and found.pieces != ((-np.inf, np.inf),) else None

    @cached_property
    def notes(self) -> Notes:
        """The notes on how the text was read, the caveats of the fit, and any doubts about the intervals."""
        fit, bound, rows = self.estimation, self.first.bound, _used_rows(self.estimation, self.first.bound)
        notes = [*notes_from(bound.notes, bound.warnings), *caveats_in(fit.notes)]
        if cause := instrument_cause(fit, rows):
            notes.append(caveat(f"The intervals are doubtful: {cause.in_general}.", _USE_STACK))
        notes += [_TAKEN_AS_KNOWN] if self.singular_size and not fit.description.is_constrained else []
        notes += [_WIDER] if degrees_of_freedom(fit) != fit.df else []
        for binding in self._binding_rows():
            if doubt := doubt_about_rows(fit, binding):
                advice = (
                    doubt.for_author.removeprefix(doubt.text).strip() or 'Fit with cov="CR2" to allow for it.'
                )
                notes.append(caveat(f"The intervals are doubtful: {doubt.in_general}.", advice))
        return tuple(dict.fromkeys(notes))

    @cached_property
    def singular_size(self) -> int:
        """The most combinations that a polyhedron restricts if their covariance is singular, or else 0."""
        if self.estimation.covariance.positive_root().shape[1] == len(self.estimation.theta):
            return 0
        sets = (piece.rows for test in self.cases.values() for piece in test.tests_at(ORDINARY_VALUE))
        sizes = ((len(independent_rows(one.on_parameters)), one.on_noise.shape[1]) for one in sets)
        return max((size for size, rank in sizes if rank < size), default=0)

    def _binding_rows(self) -> list[Floats]:
        """Return the combinations of the parameters that decide each end, or all those used if none does."""
        ends = [(test, end) for test in self.cases.values() for end in test.confidence_set.hull]
        points = [test.nearest(end) for test, end in ends if np.isfinite(end)]
        rows = [point.binding for point in points if point and len(point.binding)]
        return rows or [_used_rows(self.estimation, self.first.bound)]


def run_bounds(
    estimation: Estimation,
    target: str,
    assuming: HypothesisLike,
    over: Mapping[str, Sequence[float]],
    alpha: float,
) -> BoundsResults:
    """Check the assumptions at every value of the constants, and then find the confidence sets."""
    results = BoundsResults(estimation, target, assuming, over, alpha)
    bound, tests = results.first.bound, results.cases.values()
    for warning in bound.warnings:
        warn(warning)
    clusters = min(estimation.covariance_estimator.cluster_counts, default=np.inf)
    if results.singular_size >= clusters - 1:
        raise CovarianceError(
            f"With {clusters} clusters the covariance is singular: it cannot describe the "
            f"{results.singular_size} combinations of the parameters that the target and the assumptions "
            "restrict. Restrict fewer, as by joining periods, or use smaller clusters."
        )
    with progress_bar(len(tests), "Values of the constant") as advance:
        for test in tests:
            _ = test.confidence_set
            advance(1)
    if not any(test.is_possible for test in tests):
        raise _impossible(estimation, bound, alpha)
    return results


def _impossible(estimation: Estimation, bound: BoundAssumptions, alpha: float) -> HyptestError:
    """Return the error for assumptions that cannot hold, by logic or given what the fit holds fixed."""
    errors = np.nan_to_num(estimation.covariance.std_errors())
    free = Covariance(np.diag(np.where(errors > 0, errors, np.abs(estimation.theta) + (errors.max() or 1.0))))
    if union_test(replace(estimation, covariance=free, maintained=None), bound, alpha).is_possible:
        return CovarianceError(
            "The assumptions fail in a combination of the parameters that has no variance, such as one that "
            "the fit holds fixed. Leave out that assumption, or use a fit that does not fix it."
        )
    return bound.source.error(
        "These assumptions contradict each other: no values of the parameters and the unknowns satisfy them "
        "all. Check their signs and numbers.",
        *(one.span for one in bound.conditions if one.span),
    )


def _without_unknowns(bound: BoundAssumptions, size: int) -> BoundAssumptions:
    """Return the target with the unknowns at zero, for a fit with `size` parameters.

    A target with no parameter in it keeps its own unknowns, and the equalities that determine them.
    """
    own = syntax.parameter_indices(bound.target)
    kept = own if min(own, default=0) >= size else set()

    def zeroed(node: syntax.Node) -> syntax.Node:
        if isinstance(node, syntax.Coefficient) and node.index >= size and node.index not in kept:
            return number_node(0)
        return syntax.map_children(node, zeroed)

    equalities = tuple(
        replace(one, left=zeroed(one.left), right=zeroed(one.right))
        for one in bound.conditions
        if one.relation == "==" and kept & _indices([one.left, one.right])
    )
    return replace(bound, target=zeroed(bound.target), conditions=equalities)


def _indices(trees: Sequence[syntax.Node]) -> set[int]:
    """Return the numbers of the parameters and unknowns in any of the trees."""
    return set().union(*map(syntax.parameter_indices, trees))


def _used_rows(estimation: Estimation, bound: BoundAssumptions) -> Floats:
    """Return a row of the identity matrix for each parameter in the target or the assumptions."""
    used = _indices([bound.target, *(tree for one in bound.conditions for tree in (one.left, one.right))])
    size = len(estimation.theta)
    return np.eye(size)[sorted(index for index in used if index < size)]


def _dips(distance: Callable[[float], float], tried: list[float], rejected: list[float]) -> Iterator[float]:
    """Yield where the distance is least around each rejected try that is nearer than its neighbours."""
    from scipy.optimize import minimize_scalar

    for index, middle in enumerate(rejected):
        around = tried[max(index - 1, 0) : index + 2]
        distances = list(map(distance, around))
        if distance(middle) == min(distances) < distances[-1] - _RISE:
            ends, options = (around[0], around[-1]), {"xatol": _TOLERANCE * (around[-1] - around[0])}
            yield float(minimize_scalar(distance, bounds=ends, method="bounded", options=options).x)
