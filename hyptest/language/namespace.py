"""What a fit tells the language about its parameters."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from hyptest.errors import ArgumentError


@dataclass(frozen=True)
class FactorLevels:
    """The levels of one categorical factor, as one term codes them."""

    factor: str
    """As it stands in the parameters' names, such as `C(rel, Treatment(-1))`."""
    labels: tuple[str, ...]
    """Every level in order, with the reference."""
    reference: str | None = None
    """The level whose coefficient is 0 by construction, if there is one."""
    is_ordered: bool = False
    """Whether the order was declared, or is that of values such as dates. If not, text is alphabetical."""
    has_dummies: bool = True
    """False under contrasts such as Sum and Poly, whose coefficients do not belong to one level each."""


@dataclass(frozen=True)
class Parameter:
    """One parameter, and the other ways in which a hypothesis may refer to it."""

    name: str
    position: int | None = None
    """The n of `beta<n>`: 0 for the intercept, None where the parameter has no such alias."""
    variables: frozenset[str] = frozenset()
    """The data columns that its term uses, for `b_price`."""
    term: str | None = None
    """The categorical term of which it is one level, such as `C(year)` or `C(year):educ`."""
    equation: str | None = None
    """In a system: `name` is `equation.term` or `equation_term`. `equation.b_price` finds it too."""
    levels: tuple[FactorLevels, ...] = field(default=(), compare=False, repr=False)
    """Of each categorical factor in the name. Without them, ranges rely on what the names show."""


@dataclass(frozen=True)
class Namespace:
    parameters: tuple[Parameter, ...]
    unavailable: Mapping[str, str] = field(default_factory=dict)
    """Names with no estimate, such as a reference level, each with the cause and the remedy."""
    named_in_reason: frozenset[str] = frozenset()
    """Those whose reason already says which name it is about."""

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]


def joint_namespace(parts: Mapping[str, Namespace], noun: str) -> Namespace:
    """Each part's parameters under its name. The parts are "equations" or "fits"."""
    parameters = tuple(_under(name, one) for name, part in parts.items() for one in part.parameters)
    for repeated, count in Counter(one.name for one in parameters).items():
        if count > 1:
            raise ArgumentError(f"Two coefficients would be named {repeated}. Rename one of their {noun}.")
    unavailable = {
        f"{name}.{key}": why for name, part in parts.items() for key, why in part.unavailable.items()
    }
    return Namespace(parameters, unavailable)


def _under(part: str, parameter: Parameter) -> Parameter:
    """The equation K of a system becomes `part.K`."""
    name, term, equation = parameter.name, parameter.term, part
    if inner := parameter.equation:
        name, equation = name[len(inner) + 1 :], f"{part}.{inner}"
        term = term and term.removeprefix(f"{inner}.")
    return replace(
        parameter, name=f"{equation}.{name}", term=term and f"{equation}.{term}", equation=equation
    )
