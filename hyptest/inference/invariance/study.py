"""The comparison of statistics across units and ways of writing the null (Dagenais and Dufour 1991)."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from hyptest._arguments import as_list
from hyptest._names import with_composed_accents
from hyptest._phrases import listed
from hyptest.errors import ArgumentError, ConvergenceError, warn
from hyptest.inference.distributions.of_null import null_distribution
from hyptest.inference.intervals.estimates import notes_on_fit
from hyptest.inference.invariance.change import Change, ChangeStudy, study_change
from hyptest.inference.invariance.equivalence import same_set
from hyptest.inference.invariance.table import Column, ColumnMaker, fits_alike
from hyptest.inference.null.construction import null_of
from hyptest.inference.null.null import HypothesisLike, Null
from hyptest.inference.plan import held_parameters
from hyptest.inference.small_sample.doubt import doubt_about_rows
from hyptest.inference.statistics.c_alpha import is_equivariant
from hyptest.models.estimation import Estimation
from hyptest.notes import Notes, caveat, caveats_in, for_author

# Squares and cubes of rescaled columns must stay within floating point.
LARGEST_FACTOR = 1e30


@dataclass(frozen=True, eq=False, kw_only=True)
class InvarianceStudy:
    """The results of `invariance`: every statistic under each formulation, unit and change."""

    formulations: Sequence[tuple[Null, Column]]
    """The statistics for each way of writing the null. It is empty if only one was given."""
    units: Mapping[float, Column]
    """The statistics for each factor by which the data were rescaled."""
    changed: ChangeStudy | None
    first: Null
    rescaled: tuple[str, ...]
    """The columns of the data that each factor multiplies."""
    held: tuple[str, ...]
    at_factor: Callable[[float], Column]
    critical_value: float
    alpha: float
    notes: Notes


def study_invariance(
    estimation: Estimation,
    hypotheses: HypothesisLike | Sequence[HypothesisLike],
    rescale: str | Sequence[str] | None,
    by: Sequence[float],
    hold: Iterable[str] | None,
    alpha: float,
    change: Change | None,
) -> InvarianceStudy:
    """Compute every statistic for each formulation, rescaling and change that the user asks for.

    Warn if the problems that are compared turn out not to be equivalent.
    """
    written, columns = as_list(hypotheses), _columns(rescale)
    if len(written) < (1 if columns or change else 2):
        raise ArgumentError(
            "There is nothing to compare. Give two or more equivalent hypotheses, or one of "
            "rescale=, reparameterise= and transform=."
        )
    _require_used(estimation, columns, "rescale")
    _require_used(estimation, list(change.variables) if change else [], "transform")
    nulls = [null_of(estimation, hypothesis) for hypothesis in written]
    held = held_parameters(nulls[0], hold)
    maker = ColumnMaker(held, is_equivariant(estimation, held))
    study = _Rescaling(estimation, written[0], columns, maker)
    notes = [_inequivalence(nulls[0], other) for other in nulls[1:] if not same_set(nulls[0], other)]
    by_factor = {factor: study.rescaled(factor) for factor in _checked_factors(by)} if columns else {}
    if not all(fits_alike(nulls[0], other) for other in by_factor.values()):
        notes.append(
            f"Rescaling {listed(columns)} changes what the hypothesis or the model says, so these are not "
            "equivalent problems and even invariant tests may differ. A restriction such as b == 1 holds "
            "in one set of units only."
        )
    changed = study_change(nulls[0], written[0], change, held) if change else None
    doubts = (*map(caveat, notes), *(changed.notes if changed else ()))
    for doubt in for_author(doubts):
        warn(doubt)
    of_nulls = caveats_in(note for null in nulls for note in null.notes)
    found = doubt_about_rows(estimation, nulls[0].essential.jacobian(nulls[0].restricted.point))
    of_design = [caveat(f"The tests are doubtful: {found.in_general}.")] if found else []
    return InvarianceStudy(
        formulations=[(null, maker.column(null)) for null in nulls] if len(nulls) > 1 else [],
        units={factor: maker.column(null) for factor, null in by_factor.items()},
        changed=changed,
        first=nulls[0],
        rescaled=study.columns,
        held=tuple(estimation.names[index] for index in held),
        at_factor=study.at_factor,
        critical_value=null_distribution(nulls[0], estimation.covariance, "auto", 0).isf(alpha),
        alpha=alpha,
        notes=tuple(dict.fromkeys([*doubts, *of_nulls, *of_design, *notes_on_fit(estimation)])),
    )


@dataclass(frozen=True)
class _Rescaling:
    """One hypothesis, tested on fits in which some columns of the data are multiplied by a factor."""

    estimation: Estimation
    hypothesis: HypothesisLike
    columns: tuple[str, ...]
    maker: ColumnMaker
    fits: dict[float, Estimation] = field(default_factory=dict)
    """The fits made so far, by factor."""

    def rescaled(self, factor: float) -> Null:
        """Return the null on the fit whose columns are multiplied by `factor`."""
        try:
            return null_of(self._fit(factor), self.hypothesis)
        except ConvergenceError as failure:
            raise ConvergenceError(f"With {listed(self.columns)} times {factor:g}: {failure}") from None

    def _fit(self, factor: float) -> Estimation:
        """Return the fit whose columns are multiplied by `factor`.

        A model that needs good starting values gets there by doublings, each starting from the last
        estimates.
        """
        if factor == 1:
            return self.estimation
        if factor not in self.fits:
            model = self.estimation.model
            needs_start = model is not None and not (model.unimodal or model.is_linear)
            doublings = int(np.ceil(abs(np.log2(factor)))) - 1 if needs_start else 0
            previous = 2.0 ** (doublings if factor > 1 else -doublings)
            refit = self._fit(previous).refit
            if refit is None:
                raise ArgumentError(
                    "rescale= fits the model again, which needs one of hyptest's own models and its data. "
                    "Leave it out, and compare ways of writing the hypothesis."
                )
            self.fits[factor] = refit.rescaled(self.columns, factor / previous)
        return self.fits[factor]

    def at_factor(self, factor: float) -> Column:
        """Return every statistic with the columns multiplied by `factor`."""
        return self.maker.column(self.rescaled(factor))


def _columns(rescale: object) -> tuple[str, ...]:
    """Return the distinct column names in the argument `rescale`, after checking its type."""
    columns = [] if rescale is None else as_list(rescale)
    if not all(isinstance(column, str) for column in columns):
        raise ArgumentError(f'rescale takes the names of columns, such as ["x1", "x2"], not {rescale!r}.')
    return tuple(dict.fromkeys(columns))


def _require_used(estimation: Estimation, columns: Sequence[str], argument: str) -> None:
    """Raise an error if the argument names a column that the model does not use."""
    used = estimation.refit.source.names if estimation.refit else None
    if used is not None and (unused := [name for name in columns if with_composed_accents(name) not in used]):
        raise ArgumentError(
            f"{argument} names {listed(unused)}, which the model does not use. It uses {listed(used)}."
        )


def _checked_factors(by: object) -> list[float]:
    """Return the distinct factors in `by`, after checking them. A single factor is compared with 1."""
    factors = as_list(by)
    if not factors or not all(
        isinstance(factor, Real) and 1 / LARGEST_FACTOR < float(factor) < LARGEST_FACTOR for factor in factors
    ):
        raise ArgumentError(f"by must be numbers between 1e-30 and 1e30, such as [1, 3, 10], not {by!r}.")
    distinct = list(dict.fromkeys(map(float, factors)))
    if distinct == [1]:
        raise ArgumentError("The only factor in by= is 1, so there is nothing to compare. Try [1, 3, 10].")
    return distinct if len(distinct) > 1 else [1.0, *distinct]


def _inequivalence(first: Null, other: Null) -> str:
    """Return the warning that two formulations are not equivalent."""
    one, two = (
        ", ".join(each.text for each in null.as_written.hypothesis.restrictions) for null in (first, other)
    )
    return (
        f'"{one}" and "{two}" are not equivalent: some values satisfy only one, so even invariant tests '
        "may differ."
    )
