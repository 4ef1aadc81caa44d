"""Which parameters a name, an alias or a pattern stands for."""

import fnmatch
import re
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from itertools import permutations

from hyptest._names import (
    close_names,
    loose_key,
    spelling_key,
    split_factors,
    without_backticks,
    without_typography,
)
from hyptest.language.factors import labelled_factors, variable_of
from hyptest.language.functions import FUNCTIONS
from hyptest.language.namespace import Namespace, Parameter
from hyptest.language.source import listing
from hyptest.language.spelling import Vocabulary

_INTERCEPTS = ("(Intercept)", "Intercept", "const", "_cons")
_COEFFICIENT_OF = re.compile(r"b_(.+)|_?b\s*\[(.+)\]")
_POSITION = re.compile(r"(?:beta_?|β_?|b)([0-9]{1,9})")
_CATEGORICAL = re.compile(r"(?<![\w.])(?:C|factor|as\.factor)\(([^(),]+)(?:,(?:[^()]|\([^()]*\))*)?\)")

_MOST_SUGGESTIONS = 3
"""The error goes on to list the parameters, so a few are enough."""
_LEAST_SIMILARITY = 0.7
"""Of a suggestion to what was typed. Stricter than difflib's default, so that only near misses show."""


class Unresolved(Exception):
    """A name with no meaning, or several. The caller adds the place to the message."""


class Spellings:
    """Finds names, trying the exact spelling before looser ones."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)
        self._tables: dict[Callable[[str], Hashable], dict[Hashable, list[int]]] = {}

    def find(self, text: str) -> list[int]:
        for key in (str, spelling_key, loose_key):
            if key not in self._tables:
                self._tables[key] = {}
                for index, name in enumerate(self._names):
                    self._tables[key].setdefault(key(name), []).append(index)
            if found := self._tables[key].get(key(text)):
                return found
        return []


class Resolver:
    """Looks names up in a namespace. Each lookup gives indices of parameters."""

    def __init__(self, namespace: Namespace) -> None:
        self.names = namespace.names
        self._parameters = namespace.parameters
        self._unavailable = dict(namespace.unavailable)
        self._named_in_reason = namespace.named_in_reason
        self._equations = list(dict.fromkeys(p.equation for p in self._parameters if p.equation))
        self._underscored = {
            p.equation: [f"{p.equation}_"] for p in self._parameters if p.name.startswith(f"{p.equation}_")
        }
        # Names with no estimate are looked up with the rest, so that no looser match can take their place.
        self._everything = [*self.names, *self._unavailable]
        split = [(p.equation, _within(p, p.name)) for p in self._parameters]
        split += [self._split(name)[0] if self._split(name) else (None, name) for name in self._unavailable]
        self._equation_of = [equation for equation, _ in split]
        self._terms = [term for _, term in split]
        self._own, self._bare = Spellings(self._everything), Spellings(self._terms)
        dotted = [f"{equation}.{term}" for equation, term in split if equation]
        self.vocabulary = Vocabulary({*self._everything, *self._terms, *dotted}, self.claims)

    def claims(self, text: str) -> bool:
        """Whether the text already has a meaning, even an ambiguous one or one with no estimate."""
        try:
            return bool(self.resolve(text))
        except Unresolved:
            return True

    def is_term(self, text: str, index: int) -> bool:
        """Whether the text names the categorical term of this parameter, and not the parameter itself."""
        return not self._own.find(text) and any(
            index in spellings.find(term)
            for _, term in self.readings(text)
            for spellings in self._categorical_terms
        )

    def entries(self) -> list[tuple[str | None, str]]:
        """The equation and the rest of each name: the parameters, then the names with no estimate."""
        return list(zip(self._equation_of, self._terms, strict=True))

    def readings(self, text: str) -> list[tuple[str | None, str]]:
        """Each way of reading the text as an equation and a term, and then as a term alone."""
        return [*self._split(text), (None, text)]

    def resolve(self, text: str) -> list[int]:
        """One parameter, or all the levels of a categorical term. Empty if the name is unknown."""
        if found := self._own.find(text):
            return self._only(text, found)
        for equation, term in self.readings(text):
            if found := self._alias(text, term, equation):
                return found
        return []

    def match(self, pattern: str) -> list[int]:
        """`*` stands for any text and `?` for one character. Brackets are themselves."""
        glob = re.compile(fnmatch.translate(squeezed(pattern).replace("[", "[[]")))
        found = [i for i, name in enumerate(self._squeezed_names) if glob.match(name)]
        available = [i for i in found if i < len(self.names)]
        if found and not available:
            raise self.no_estimate(found[0])
        if found := available or self.resolve(pattern):
            return found
        raise Unresolved(
            f"No parameter fits the pattern {pattern}. It must cover the whole name, with * for any text. "
            + self._choices()
        )

    def users(self, variable: str, equation: str | None = None) -> list[int]:
        """The parameters whose terms use this variable."""
        return self._inside(equation, self._users.get(loose_key(variable), []))

    def unknown(self, text: str) -> Unresolved:
        """The error for a name that nothing answers to, with the likeliest remedy."""
        if users := self.users(text):
            alias = f"b_{text}" if text.isidentifier() else f"b[{text}]"
            advice = (
                f"Write {alias} or {self.names[users[0]]}." if len(users) == 1 else "Name the one you mean."
            )
            return Unresolved(
                f"No parameter is named {text}. That variable enters through {self._list(users)}. {advice}"
            )
        return Unresolved(f"No parameter is named {text}. {self._advice(text)}{self._choices()}")

    def _alias(self, text: str, term: str, equation: str | None) -> list[int]:
        if found := self._named(term, equation):
            return self._only(text, found)
        if match := _COEFFICIENT_OF.fullmatch(term):
            found = self._coefficient_of((match[1] or match[2]).strip(), equation)
        if not found and (match := _POSITION.fullmatch(without_typography(term))):
            found = self._inside(equation, self._positions.get(int(match[1]), []))
        if found:
            # Beside log(b2), the name b2 could as well mean that term as the second coefficient.
            return self._only(text, sorted({*found, *self.users(term, equation)}))
        if levels := self._levels(text, term, equation):
            return levels
        return self._only(text, self._using(term, equation)) if equation else []

    def _named(self, term: str, equation: str | None) -> list[int]:
        found = self._inside(equation, self._bare.find(term))
        if not found and term in _INTERCEPTS:
            named = [i for i, name in enumerate(self._terms) if name in _INTERCEPTS[:2]]
            found = self._inside(equation, sorted({*self._positions.get(0, []), *named}))
        return found

    def _coefficient_of(self, name: str, equation: str | None) -> list[int]:
        if equation is None and (found := self._own.find(name)):
            return found
        readings = [(equation, name)] if equation else self.readings(name)
        for scope, term in readings:
            if found := self._named(term, scope) or self._using(term, scope):
                return found
        return []

    def _using(self, variable: str, equation: str | None) -> list[int]:
        """Dropped terms count too, or dropping one would quietly point the alias at another."""
        words = set(spelling_key(without_backticks(variable)))
        dropped = [
            i
            for i in range(len(self.names), len(self._terms))
            if "[" not in self._terms[i] and "::" not in self._terms[i]
            if words <= set(spelling_key(self._terms[i]))
        ]
        return self.users(variable, equation) + self._inside(equation, dropped)

    def _levels(self, text: str, term: str, equation: str | None) -> list[int]:
        for spellings in self._categorical_terms:
            found = [i for i in self._inside(equation, spellings.find(term)) if self._parameters[i].term]
            terms = dict.fromkeys(_full_term(self._parameters[i]) for i in found)
            if len(terms) > 1:
                raise Unresolved(
                    f"{text} is ambiguous: it could be {listing(terms)}. Write the one you mean."
                )
            if found:
                return found
        return []

    def _only(self, text: str, found: list[int]) -> list[int]:
        if found and min(found) >= len(self.names):
            raise self.no_estimate(found[0])
        if len(found) > 1:
            raise Unresolved(f"{text} is ambiguous: it could be {self._list(found)}. Write the one you mean.")
        return found

    def no_estimate(self, index: int) -> Unresolved:
        name = self._everything[index]
        reason = self._unavailable[name]
        return Unresolved(reason if name in self._named_in_reason else f"{name} has no estimate. {reason}")

    def _split(self, text: str) -> list[tuple[str | None, str]]:
        """Each way of reading the text as `equation.term`, or `equation_term` where names are so made."""
        return [
            (equation, text[len(prefix) :])
            for equation in self._equations
            for prefix in (f"{equation}.", f"`{equation}`.", *self._underscored.get(equation, ()))
            if text.startswith(prefix) and text != prefix
        ]

    def _inside(self, equation: str | None, indices: list[int]) -> list[int]:
        return [i for i in indices if equation in (None, self._equation_of[i])]

    def _advice(self, text: str) -> str:
        if _POSITION.fullmatch(without_typography(text)):
            if not self._positions:
                return "This fit's parameters are not numbered, so use their names. "
            return f"The numbered ones run from beta{min(self._positions)} to beta{max(self._positions)}. "
        function, bracket, _ = text.partition("(")
        if text in FUNCTIONS:
            return f"For the function, write {text}(...). "
        if function.strip() == "all" and bracket:
            return "Put a pattern in backticks, as in all(`region[*`). "
        choices = [*self.names, *(f"b_{name}" for p in self._parameters for name in sorted(p.variables))]
        close = close_names(text, choices, _MOST_SUGGESTIONS, _LEAST_SIMILARITY)
        advice = f"Did you mean {' or '.join(close)}? " if close else ""
        if bracket and not close:
            advice = f"Write a product with *. The functions are {', '.join(FUNCTIONS)}. "
        return advice

    def _choices(self) -> str:
        return f"The parameters are {listing(self.names)}."

    def _list(self, indices: list[int]) -> str:
        return listing(self._everything[i] + " (dropped)" * (i >= len(self.names)) for i in indices)

    @cached_property
    def _squeezed_names(self) -> list[str]:
        return [squeezed(name) for name in self._everything]

    @cached_property
    def _users(self) -> dict[Hashable, list[int]]:
        users: dict[Hashable, list[int]] = {}
        for index, parameter in enumerate(self._parameters):
            for variable in parameter.variables:
                users.setdefault(loose_key(variable), []).append(index)
        return users

    @cached_property
    def _positions(self) -> dict[int, list[int]]:
        positions: dict[int, list[int]] = {}
        for index, parameter in enumerate(self._parameters):
            if parameter.position is not None:
                positions.setdefault(parameter.position, []).append(index)
        return positions

    @cached_property
    def _categorical_terms(self) -> tuple[Spellings, Spellings]:
        """Each parameter's term as written, and with `C(region)` shortened to `region`."""
        terms = [_within(p, p.term or "") for p in self._parameters]
        return Spellings(terms), Spellings(_CATEGORICAL.sub(r"\1", term) for term in terms)


def _within(parameter: Parameter, name: str) -> str:
    if not parameter.equation:
        return name
    if name == parameter.name and name.startswith(f"{parameter.equation}_"):
        return name[len(parameter.equation) + 1 :]
    return name.removeprefix(f"{parameter.equation}.")


def _full_term(parameter: Parameter) -> str:
    term = _within(parameter, parameter.term or "")
    return f"{parameter.equation}.{term}" if parameter.equation else term


def squeezed(text: str) -> str:
    return "".join(spelling_key(text))


# MERGED: Which parameters a starred name such as `men.*` fits, and what the star stands for in each.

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
