"""What a fit tells the language about its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field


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
