"""Show which statistics depend on units and on how the null is written (Dagenais and Dufour 1991)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from hyptest.errors import ArgumentError, warn
from hyptest.inference import c_alpha
from hyptest.inference.equivalence import same_set
from hyptest.inference.invariance_table import Invariance, Variant
from hyptest.inference.laws import null_law
from hyptest.inference.null import HypothesisLike, Null, null_of
from hyptest.inference.statistics import Plan, Statistics, is_invariant
from hyptest.language import Hypothesis
from hyptest.models.arguments import checked_alpha
from hyptest.models.assembly import listed
from hyptest.models.estimation import Estimation
from hyptest.models.foreign import as_estimation


def invariance(
    fit: object,
    hypotheses: HypothesisLike | Sequence[HypothesisLike],
    *,
    rescale: str | Sequence[str] | None = None,
    by: Sequence[float] = (1, 3, 10),
    hold: Iterable[str] | None = None,
    alpha: float = 0.05,
) -> Invariance:
    """Every statistic under each way of writing one hypothesis, and under each change of units.

    hypotheses: equivalent ways of writing the null, such as ["b == 1", "b^3 == 1"].
    rescale, by: columns to multiply by each factor before fitting again and testing the first of them.
    """
    estimation, alpha = as_estimation(fit), checked_alpha(alpha)
    written = [hypotheses] if isinstance(hypotheses, str | Hypothesis) else list(hypotheses)
    columns = [rescale] if isinstance(rescale, str) else list(rescale or ())
    if len(written) < (1 if columns else 2):
        raise ArgumentError(
            "There is nothing to compare. Give two or more equivalent hypotheses, or rescale=[columns]."
        )
    nulls = [null_of(estimation, hypothesis) for hypothesis in written]
    study = _Study(estimation, written[0], tuple(columns), c_alpha.held_parameters(nulls[0], hold))
    notes = [_inequivalence(nulls[0], other) for other in nulls[1:] if not same_set(nulls[0], other)]
    by_factor = {factor: study.rescaled(factor) for factor in _checked_factors(by)} if columns else {}
    heights = [null.estimation.height - null.restricted.height for null in (nulls[0], *by_factor.values())]
    if estimation.sandwich is None and np.ptp(heights) > 1e-5 * (1 + max(heights)):
        notes.append(
            f"Rescaling {listed(columns)} changes what the hypothesis or the model says, since even LR moves: "
            "these are not equivalent problems. Restate the hypothesis for the new units."
        )
    for note in notes:
        warn(note)
    return Invariance(
        _formulations=[(null, study.statistics(null)) for null in nulls] if len(nulls) > 1 else [],
        _units={factor: study.statistics(null) for factor, null in by_factor.items()},
        _first=nulls[0],
        _columns=study.columns,
        _at_factor=study.at_factor,
        _critical_value=null_law(nulls[0], estimation.covariance, "auto", 0).isf(alpha),
        _alpha=alpha,
        _notes=tuple(notes),
    )


@dataclass(frozen=True)
class _Study:
    estimation: Estimation
    hypothesis: HypothesisLike
    columns: tuple[str, ...]
    held: tuple[int, ...]

    def rescaled(self, factor: float) -> Null:
        if self.estimation.rescale is None:
            raise ArgumentError(
                "rescale= needs to fit the model again, which only hyptest's own models allow. Leave it out."
            )
        return null_of(
            self.estimation if factor == 1 else self.estimation.rescale(self.columns, factor), self.hypothesis
        )

    def at_factor(self, factor: float) -> Mapping[Variant, float]:
        return self.statistics(self.rescaled(factor))

    def statistics(self, null: Null) -> Mapping[Variant, float]:
        model, values = null.estimation.model, {}
        kinds = (
            [kind for kind in model.informations if not (null.estimation.sandwich and kind == "opg")]
            if model
            else []
        )
        for kind in kinds or [None]:
            plan = Plan.of(null, kind, self.held)
            keys = [key for key in plan.keys(null.estimation) if key != "f"]
            found, _ = Statistics.of(null, plan).collect(keys, one_sided=False)
            for key in keys:
                variant = Variant(key, None if key == "lr" else kind, is_invariant(key, null, plan))
                values[variant] = found.get(key, np.nan)
        return values


def _checked_factors(by: Sequence[float]) -> list[float]:
    factors = [by] if isinstance(by, Real) else list(by)
    if not factors or not all(isinstance(factor, Real) and 0 < float(factor) < np.inf for factor in factors):
        raise ArgumentError(f"by must be positive numbers, such as [1, 3, 10], not {by!r}.")
    return list(dict.fromkeys(map(float, factors if len(factors) > 1 else [1, *factors])))


def _inequivalence(first: Null, other: Null) -> str:
    texts = [
        ", ".join(restriction.text for restriction in null.hypothesis.restrictions) for null in (first, other)
    ]
    return f'"{texts[0]}" and "{texts[1]}" are not equivalent: some values satisfy only one, so even invariant tests may differ.'
