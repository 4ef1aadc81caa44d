"""A hypothesis on one fit: what it amounts to, and the estimates under it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyptest.language import BoundHypothesis, Hypothesis
from hyptest.models.estimation import Estimation
from hyptest.notes import Notes
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import SingularInformation
from hyptest.numerics.geometry import Geometry
from hyptest.numerics.optimiser import Optimum, multipliers
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import binding_rows
from hyptest.numerics.optimiser.singularity import binding_equalities
from hyptest.numerics.projection import DeficientCovariance

HypothesisLike = str | Sequence[str] | Hypothesis


@dataclass(frozen=True)
class Null:
    estimation: Estimation
    hypothesis: BoundHypothesis
    constraints: Constraints
    """One row per restriction. `geometry` indexes these."""
    geometry: Geometry
    """For nonlinear restrictions, that of their tangents at the restricted estimate."""
    restricted: Optimum
    all_bind: Optimum | None
    """The estimate with every inequality binding, where there are some and they can."""
    notes: Notes = ()
    """Its caveats are reasons why the usual null distributions fail here. Each was issued as a warning."""
    original: "Null | None" = None
    """The null as the user wrote it, if linear restrictions have replaced some of its nonlinear ones."""
    sign_rows: tuple[int, ...] = ()
    """Of such a form: the restrictions that only keep a ratio, a logarithm or a root defined."""

    @property
    def as_written(self) -> "Null":
        """Return the null with the user's own restrictions, which reports and inverse power use."""
        return self.original or self

    @cached_property
    def without_original(self) -> "Null":
        """Return this null as if the user had written it in its linear form."""
        return replace(self, original=None, notes=()) if self.original else self

    def with_estimation(self, estimation: Estimation) -> "Null":
        """Return the same restrictions and restricted estimates, attached to another fit."""
        original = self.original and self.original.with_estimation(estimation)
        return replace(self, estimation=estimation, original=original)

    @property
    def kept(self) -> list[int]:
        return [*self.geometry.equalities, *self.geometry.inequalities]

    @property
    def has_inequalities(self) -> bool:
        return bool(self.geometry.inequalities)

    @property
    def rank(self) -> int:
        return rank_of(self.geometry)

    @cached_property
    def effective_df(self) -> float | None:
        """Hotelling's degrees of freedom for these restrictions, where the covariance has them."""
        if not self.estimation.has_effective_df:
            return None
        return self.estimation.degrees_of_freedom(self.essential.jacobian(self.least_favourable))

    @cached_property
    def essential(self) -> Constraints:
        """The kept rows, equalities first."""
        return essential_rows(self.constraints, self.geometry)

    @cached_property
    def imposed(self) -> Constraints:
        """What estimation imposes. A nonlinear row that is redundant here may matter elsewhere."""
        return (
            self.essential
            if self.constraints.is_linear
            else self.constraints.binding(self.geometry.implied_equalities)
        )

    @cached_property
    def all_binding(self) -> Constraints:
        return all_binding_rows(self.constraints, self.geometry)

    @property
    def strict_rows(self) -> Constraints:
        """The inequalities that can hold strictly."""
        return self.imposed.inequalities()

    @property
    def least_favourable(self) -> Floats:
        return (self.all_bind or self.restricted).point

    @cached_property
    def binds(self) -> Mask:
        """Whether each restriction holds with equality at the restricted estimate."""
        return binding_rows(self.constraints, self.restricted.point, self.estimation.metric)

    @cached_property
    def restricted_fit(self) -> Estimation | None:
        """With the binding restrictions as equalities. None where they leave a parameter unidentified."""
        estimation, point = self.estimation, self.restricted.point
        binding = binding_equalities(self.constraints, point, estimation.metric)
        if not len(binding):
            return estimation
        try:
            return estimation.maintaining(binding, point)
        except (SingularInformation, DeficientCovariance):
            return None

    @property
    def restricted_std_errors(self) -> Floats:
        if self.restricted_fit is None:
            return np.full(len(self.restricted.point), np.nan)
        return self.restricted_fit.covariance.std_errors()

    @property
    def multipliers(self) -> Floats:
        """Wolak's lambda: how fast LR falls as each restriction is relaxed; 0 where it is slack."""
        estimation, point = self.estimation, self.restricted.point
        if point is estimation.theta:
            return np.zeros(len(self.constraints))
        constraints = estimation.with_maintained(self.constraints)
        own = len(constraints) - len(self.constraints)
        # A redundant row would share the multiplier of the rows that imply it.
        needed = np.isin(np.arange(len(self.constraints)), [*self.kept, *self.geometry.implied_equalities])
        binds = np.concatenate([np.ones(own, dtype=bool), self.binds & needed])
        return 2 * multipliers(estimation.criterion, constraints, point, binds)[own:]


def rank_of(geometry: Geometry) -> int:
    return len(geometry.equalities) + geometry.rank


def essential_rows(written: Constraints, geometry: Geometry) -> Constraints:
    return written.binding(geometry.equalities).select([*geometry.equalities, *geometry.inequalities])


def all_binding_rows(written: Constraints, geometry: Geometry) -> Constraints:
    kept = [*geometry.equalities, *geometry.inequalities]
    bound = written.binding(kept)
    return bound.select(kept) if written.is_linear else bound
