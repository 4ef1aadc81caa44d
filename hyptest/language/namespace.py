"""What a fit tells the hypothesis language about its parameters: their names, aliases and levels."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from hyptest.errors import ArgumentError


@dataclass(frozen=True)
class FactorLevels:
    """The levels of one categorical factor, as one term codes them."""

    factor: str
    """The factor as it appears in the parameters' names, such as `C(rel, Treatment(-1))`."""
    labels: tuple[str, ...]
    """Every level in order, including the reference level."""
    reference: str | None = None
    """The level whose coefficient is 0 by construction, if there is one."""
    is_ordered: bool = False
    """Whether the order was declared, or is that of values such as dates. If not, text is alphabetical."""
    has_dummies: bool = True
    """Whether each coefficient belongs to one level. It does not under contrasts such as Sum and Poly."""
    axis: str = ""
    """What the levels measure, if the estimates trace a curve through them, as an impulse response does."""


@dataclass(frozen=True)
class Parameter:
    """One parameter, and the other ways in which a hypothesis may refer to it."""

    name: str
    position: int | None = None
    """The n of the alias `beta<n>`: 0 for the intercept, None if the parameter has no such alias."""
    variables: frozenset[str] = frozenset()
    """The data columns that its term uses, which give it aliases such as `b_price`."""
    term: str | None = None
    """The categorical term of which it is one level, such as `C(year)` or `C(year):educ`."""
    equation: str | None = None
    """Its equation in a system, where `name` is `equation.term` or `equation_term`."""
    levels: tuple[FactorLevels, ...] = field(default=(), compare=False, repr=False)
    """The levels of each categorical factor in the name. If absent, they are inferred from the names."""
    part_of: tuple[tuple[str, float], ...] = field(default=(), compare=False, repr=False)
    """Each dropped column that is a combination of this one and others, with this one's weight in it."""


@dataclass(frozen=True)
class Namespace:
    """The parameters of a fit in order, and the names that a user might expect but that have no estimate."""

    parameters: tuple[Parameter, ...]
    unavailable: Mapping[str, str] = field(default_factory=dict)
    """Each name with no estimate, such as a reference level, mapped to the cause and the remedy."""
    named_in_reason: frozenset[str] = frozenset()
    """The unavailable names whose reason already mentions the name, so that an error need not."""

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def dropped(self) -> list[str]:
        """The collinear columns that were dropped, and whose effects some of the parameters include."""
        return list(dict.fromkeys(name for parameter in self.parameters for name, _ in parameter.part_of))

    def as_identified(self) -> "Namespace":
        """Return a copy that forgets the dropped collinear columns, for functions known to be estimable."""
        return replace(self, parameters=tuple(replace(each, part_of=()) for each in self.parameters))


def joint_namespace(parts: Mapping[str, Namespace], noun: str) -> Namespace:
    """Return one namespace for several equations or fits, with each part's name as a prefix.

    `noun` is "equations" or "fits", for the error when two names collide.
    """
    parameters = tuple(_with_prefix(name, one) for name, part in parts.items() for one in part.parameters)
    for repeated, count in Counter(one.name for one in parameters).items():
        if count > 1:
            raise ArgumentError(f"Two coefficients would be named {repeated}. Rename one of their {noun}.")
    unavailable = {
        f"{name}.{key}": why for name, part in parts.items() for key, why in part.unavailable.items()
    }
    return Namespace(parameters, unavailable)


def _with_prefix(part: str, parameter: Parameter) -> Parameter:
    """Return the parameter renamed with the prefix `part`. If it has an equation K, that becomes `part.K`."""
    name, term, equation = parameter.name, parameter.term, part
    if inner := parameter.equation:
        name, equation = name[len(inner) + 1 :], f"{part}.{inner}"
        term = term and term.removeprefix(f"{inner}.")
    part_of = tuple((f"{part}.{dropped}", weight) for dropped, weight in parameter.part_of)
    return replace(
        parameter,
        name=f"{equation}.{name}",
        term=term and f"{equation}.{term}",
        equation=equation,
        part_of=part_of,
    )
