"""The invariance table: a row for each statistic and information matrix, and a column for each problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hyptest.inference.null.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.statistics.c_alpha import C_ALPHA
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.registry import evaluate
from hyptest.inference.statistics.score import KT, LM, has_invariant_information
from hyptest.inference.statistics.statistic import InformationUse, Statistic
from hyptest.inference.statistics.wald import WALD
from hyptest.models.estimation import SAME_MAXIMUM
from hyptest.models.model import Information, Model
from hyptest.numerics.arrays import Floats

# The statistics of table I of Dagenais and Dufour (1991), in its order.
COMPARED = (LR, WALD, LM, KT, C_ALPHA)
_INFORMATIONS = (None, "hessian", "opg", "expected")
# A statistic has changed if it differs by more than the searches' error, relative and absolute.
MOVED, MOVED_FROM_ZERO = 1e-5, 1e-8


@dataclass(frozen=True)
class Variant:
    """One row of the table: a statistic, its information matrix, and whether theory says it is invariant."""

    statistic: Statistic
    information: Information | None
    invariant: bool

    @property
    def order(self) -> tuple[int, int]:
        """The key that sorts the rows, by statistic and then by information matrix."""
        keys = [statistic.key for statistic in COMPARED]
        return keys.index(self.statistic.key), _INFORMATIONS.index(self.information)


Column = Mapping[Variant, float]


def rows_of(columns: Sequence[Column]) -> dict[Variant, list[float]]:
    """Return each variant's values across the columns, in the table's order, with NaN where one lacks it."""
    variants = sorted({variant for column in columns for variant in column}, key=lambda each: each.order)
    return {variant: [column.get(variant, np.nan) for column in columns] for variant in variants}


def has_changed(values: Sequence[float]) -> bool:
    """Return whether a statistic's values differ by more than numerical error."""
    return not np.allclose(values, values[0], rtol=MOVED, atol=MOVED_FROM_ZERO, equal_nan=True)


@dataclass(frozen=True)
class ColumnMaker:
    """The settings that all the columns of one table share."""

    held: tuple[int, ...]
    """The positions of the parameters that C(alpha) holds at their unrestricted estimates."""
    is_equivariant: bool
    """Whether C(alpha)'s estimator changes from column to column as the parameters do."""

    def column(self, null: Null, model: Model | None = None, point: Floats | None = None) -> Column:
        """Compute every valid statistic for this null, under each information matrix that the fit has.

        If given, `model` replaces the fit's own, and `point` replaces the estimate at which C(alpha) is
        evaluated.
        """
        values = {}
        kinds: Sequence[Information | None] = null.estimation.informations or [None]
        for kind in kinds:
            plan = Plan(null, kind, self.held, point)
            valid = [statistic for statistic in COMPARED if not statistic.why_invalid(plan)]
            evaluation = Evaluation.of(plan)
            if model is not None:
                evaluation = replace(evaluation, estimation=replace(null.estimation, model=model))
            found, _ = evaluate(valid, evaluation, one_sided=False)
            for statistic in valid:
                information = None if statistic.information_use is InformationUse.NEVER else kind
                if statistic is C_ALPHA:
                    invariant = self.is_equivariant and has_invariant_information(plan)
                else:
                    invariant = statistic.is_invariant(plan)
                variant = Variant(statistic.named_for(null.estimation), information, invariant)
                values[variant] = found.get(statistic.key, np.nan)
        return values


def fits_alike(first: Null, other: Null) -> bool:
    """Return whether both nulls lose the same log-likelihood when imposed, as equivalent ones must.

    The loss is compared under the null, and also with all its inequalities binding.
    """
    losses = [
        [
            null.estimation.objective_value - optimum.objective_value
            for optimum in (null.restricted, null.all_bind)
            if optimum
        ]
        for null in (first.as_written, other.as_written)
    ]
    return all(abs(one - two) <= SAME_MAXIMUM * (1 + abs(one)) for one, two in zip(*losses, strict=False))
