"""Which parameters a starred name such as `men.*` fits, and what the star stands for in each."""

from itertools import permutations

from hyptest._names import split_factors, without_backticks
from hyptest.language.factors import labelled_factors, variable_of
from hyptest.language.names import Resolver, Unresolved, squeezed
from hyptest.language.source import listing

_MOST_PERMUTED = 4
"""The factors of a longer interaction must be written in the fit's order."""


def has_star(text: str) -> bool:
    return bool(_stars(text))


def starred(text: str, resolver: Resolver) -> dict[str, int]:
    """Each text that the star can stand for, with the parameter that it then names."""
    equation, rest = resolver.readings(text)[0]
    if rest.startswith("*."):
        pattern = "*." + ":".join(_factors(rest[2:]))
    else:
        pattern = _prefix(equation) + ":".join(_factors(rest))
    places = _stars(pattern)
    if len(places) != 1:
        raise Unresolved(f"A name can have one star. For more, write a pattern: all(`{text}`).")
    before, after = pattern[: places[0]], pattern[places[0] + 1 :]
    found: dict[str, int] = {}
    for index, (own_equation, name) in enumerate(resolver.entries()):
        if found and index >= len(resolver.names):
            break
        for spelling in _spellings(own_equation, name):
            if spelling.startswith(before) and spelling[len(before) :].endswith(after):
                if index >= len(resolver.names):
                    raise resolver.no_estimate(index)
                key = ":".join(sorted(split_factors(spelling[len(before) :].removesuffix(after))))
                if found.setdefault(key, index) != index:
                    both = listing(resolver.names[one] for one in (found[key], index))
                    raise Unresolved(
                        f"{text} is ambiguous: its star is the same text in {both}. List the names."
                    )
                break
    if "" in found and not after:
        raise Unresolved(
            f"{text} may be an unfinished product. If so, add the other factor. For every name that starts "
            f"this way, write all(`{text}`)."
        )
    if not found:
        raise Unresolved(
            f"No parameter fits {text}, where the star stands for any text. "
            f"The parameters are {listing(resolver.names)}."
        )
    return found


def _stars(text: str) -> list[int]:
    """A star inside round brackets, as in I(a*b), is a product."""
    places = [place for place, character in enumerate(text) if character == "*"]
    return [place for place in places if text.count("(", 0, place) <= text.count(")", 0, place)]


def _prefix(equation: str | None) -> str:
    return f"{squeezed(equation)}." if equation else ""


def _factors(name: str) -> list[str]:
    """`C(g)[T.a]` and `g::a` both become `g[a]`."""
    return [
        squeezed(without_backticks(factor if label is None else f"{variable_of(factor)}[{label}]"))
        for factor, _, label in labelled_factors(name)
    ]


def _spellings(equation: str | None, name: str) -> list[str]:
    factors = _factors(name)
    orders = permutations(factors) if len(factors) <= _MOST_PERMUTED else [tuple(factors)]
    return [_prefix(equation) + ":".join(order) for order in orders]
