"""Finds the parameters that a name, an alias (`b_price`, `beta2`), a pattern or a starred name refers to."""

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
from hyptest.language.source import MAX_DEPTH, BindingError, listing
from hyptest.language.tokens import Vocabulary

_INTERCEPTS = ("(Intercept)", "Intercept", "const", "_cons")
_COEFFICIENT_OF = re.compile(r"b_(.+)|_?b\s*\[(.+)\]")
_POSITION = re.compile(r"(?:beta_?|β_?|b)([0-9]{1,9})")
_CATEGORICAL = re.compile(r"(?<![\w.])(?:C|factor|as\.factor)\(([^(),]+)(?:,(?:[^()]|\([^()]*\))*)?\)")
# How users name a column that they made from another: x_lag1, x.L2, x_sq, L1.x or lag_x.
_MADE_FROM = r"(?i:(?:lag|lead|[lf])_?\d*[._])?{}(?i:[._]?(?:lag|lead|sq|squared)_?\d*|[._][lf]\d+)?"

_LAG_RANGE = re.compile(
    r"(?P<before>(?:.*[.:_]\s*)?)lag\s*\((?P<variable>.+),\s*(?:k\s*=\s*)?"
    r"(?P<first>-?[0-9]{1,9})\s*:\s*(?P<last>-?[0-9]{1,9})\s*\)(?P<after>.*)"
)

_MOST_SUGGESTIONS = 3
"""An error suggests this many names. It goes on to list the parameters, so a few are enough."""
_LEAST_SIMILARITY = 0.7
"""How like the typed name a suggestion must be. It is above difflib's default, to show only near misses."""


_MOST_PERMUTED = 4
"""In a starred name, the factors of a longer interaction must be written in the fit's order."""


class SpellingIndex:
    """An index of names, which tries the exact spelling before looser ones."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)
        self._tables: dict[Callable[[str], Hashable], dict[Hashable, list[int]]] = {}

    def find(self, text: str) -> list[int]:
        """Return the positions of the names that match the text, by the strictest rule that finds any."""
        for key in (str, spelling_key, loose_key):
            if key not in self._tables:
                self._tables[key] = {}
                for index, name in enumerate(self._names):
                    self._tables[key].setdefault(key(name), []).append(index)
            if found := self._tables[key].get(key(text)):
                return found
        return []


class Resolver:
    """Looks up names in a namespace, and returns the indices of parameters.

    Indices from `len(names)` on stand for the names that have no estimate, such as reference levels.
    """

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
        self._all_names = [*self.names, *self._unavailable]
        split = [(p.equation, _without_equation(p, p.name)) for p in self._parameters]
        split += [self._split(name)[0] if self._split(name) else (None, name) for name in self._unavailable]
        self._equation_of = [equation for equation, _ in split]
        self._terms = [term for _, term in split]
        self._own, self._bare = SpellingIndex(self._all_names), SpellingIndex(self._terms)
        dotted = [f"{equation}.{term}" for equation, term in split if equation]
        self.vocabulary = Vocabulary({*self._all_names, *self._terms, *dotted}, self.is_name)

    def is_name(self, text: str) -> bool:
        """Return whether the text already names something, even ambiguously or with no estimate."""
        try:
            return bool(self.resolve(text))
        except BindingError:
            return True

    def is_term(self, text: str, index: int) -> bool:
        """Return whether the text names the categorical term of parameter `index`, and not a parameter."""
        return not self._own.find(text) and any(
            index in spellings.find(term)
            for _, term in self.equation_splits(text)
            for spellings in self._categorical_terms
        )

    def split_names(self) -> list[tuple[str | None, str]]:
        """Return every name as (equation, rest): the parameters first, then the names with no estimate."""
        return list(zip(self._equation_of, self._terms, strict=True))

    def equation_splits(self, text: str) -> list[tuple[str | None, str]]:
        """Return each way to read the text as (equation, term), ending with (None, text)."""
        return [*self._split(text), (None, text)]

    def resolve(self, text: str) -> list[int]:
        """Return the parameter that the text names, or all those of a categorical term; [] if unknown."""
        if found := self._own.find(text):
            return self._unique(text, found)
        for equation, term in self.equation_splits(text):
            if found := self._alias(text, term, equation):
                return found
        return []

    def match(self, pattern: str) -> list[int]:
        """Return the parameters that fit a pattern, where `*` is any text and `?` one character.

        Brackets have no special meaning. It is an error if no parameter fits.
        """
        glob = re.compile(fnmatch.translate(_unspaced(pattern).replace("[", "[[]")))
        found = [i for i, name in enumerate(self._unspaced_names) if glob.match(name)]
        available = [i for i in found if i < len(self.names)]
        if found and not available:
            raise self.no_estimate_error(found[0])
        if found := available or self.resolve(pattern):
            return found
        raise BindingError(
            f"No parameter fits the pattern {pattern}. It must cover the whole name, with * for any text. "
            + self._parameters_sentence()
        )

    def lags(self, text: str) -> dict[str, int]:
        """Map each lag in a range such as `lag(x, 0:18)` to its parameter. Any other text gives {}."""
        if not (match := _LAG_RANGE.fullmatch(without_typography(text))):
            return {}
        first, last, found = int(match["first"]), int(match["last"]), {}
        if first > last:
            raise BindingError(f"This range of lags runs backwards. Write it as {last}:{first}.")
        for lag in range(first, last + 1):
            names = [match["before"] + one + match["after"] for one in _lag_names(match["variable"], lag)]
            if not (indices := [index for name in names for index in self._exactly(name)]):
                raise BindingError(
                    f"{text} includes {names[0]}, which is not in the model. Shorten the range, or add that "
                    f"term to the formula. {self._parameters_sentence()}"
                )
            (found[str(lag)],) = self._unique(names[0], sorted(set(indices)))
        return found

    def _exactly(self, text: str) -> list[int]:
        """Return the parameters of this name, with or without their equation, and accept no alias."""
        readings = (self._in_equation(own, self._bare.find(term)) for own, term in self.equation_splits(text))
        return self._own.find(text) or next(filter(None, readings), [])

    def parameters_using(self, variable: str, equation: str | None = None) -> list[int]:
        """Return the parameters whose terms use this variable, within `equation` if one is given."""
        return self._in_equation(equation, self._by_variable.get(loose_key(variable), []))

    def related_to(self, index: int) -> list[int]:
        """Return the other parameters of an equation that are lags, powers or interactions of this one."""
        own, term = self._parameters[index], self._terms[index]
        made = re.compile(_MADE_FROM.format(re.escape(term)))
        return [
            other
            for other in self._in_equation(own.equation, list(range(len(self.names))))
            if other != index
            if (own.variables and own.variables <= self._parameters[other].variables)
            or any(map(made.fullmatch, (self._terms[other], *spelling_key(self._terms[other]))))
        ]

    def unknown_name_error(self, text: str) -> BindingError:
        """Return the error for a name that matches nothing, with the likeliest remedy."""
        if users := self.parameters_using(text):
            alias = f"b_{text}" if text.isidentifier() else f"b[{text}]"
            advice = (
                f"Write {alias} or {self.names[users[0]]}." if len(users) == 1 else "Name the one you mean."
            )
            return BindingError(
                f"No parameter is named {text}. That variable enters through {self._list(users)}. {advice}"
            )
        return BindingError(
            f"No parameter is named {text}. {self._advice(text)}{self._parameters_sentence()}"
        )

    def _alias(self, text: str, term: str, equation: str | None) -> list[int]:
        """Resolve `term` within `equation` as a name, as `b_x`, as `beta2`, or as a categorical term.

        `text` is all that the user wrote, for error messages.
        """
        if found := self._named(term, equation):
            return self._unique(text, found)
        if match := _COEFFICIENT_OF.fullmatch(term):
            found = self._coefficient_of((match[1] or match[2]).strip(), equation)
        if not found and (match := _POSITION.fullmatch(without_typography(term))):
            found = self._in_equation(equation, self._by_position.get(int(match[1]), []))
        if found:
            # If the model has a term log(b2), then b2 could mean that term or the second coefficient.
            return self._unique(text, sorted({*found, *self.parameters_using(term, equation)}))
        if levels := self._levels(text, term, equation):
            return levels
        return self._unique(text, self._terms_using(term, equation)) if equation else []

    def _named(self, term: str, equation: str | None) -> list[int]:
        """Return the parameters named `term` within `equation`, accepting any usual name of an intercept."""
        found = self._in_equation(equation, self._bare.find(term))
        if not found and term in _INTERCEPTS:
            named = [i for i, name in enumerate(self._terms) if name in _INTERCEPTS[:2]]
            found = self._in_equation(equation, sorted({*self._by_position.get(0, []), *named}))
        return found

    def _coefficient_of(self, name: str, equation: str | None) -> list[int]:
        """Return the parameters that `b_name` or `b[name]` may refer to."""
        if equation is None and (found := self._own.find(name)):
            return found
        readings = [(equation, name)] if equation else self.equation_splits(name)
        for scope, term in readings:
            if found := self._named(term, scope) or self._terms_using(term, scope):
                return found
        return []

    def _terms_using(self, variable: str, equation: str | None) -> list[int]:
        """Return the parameters and the dropped terms that use a variable.

        Dropped terms count, or dropping one would silently point the alias at another.
        """
        words = set(spelling_key(without_backticks(variable)))
        dropped = [
            i
            for i in range(len(self.names), len(self._terms))
            if "[" not in self._terms[i] and "::" not in self._terms[i]
            if words <= set(spelling_key(self._terms[i]))
        ]
        return self.parameters_using(variable, equation) + self._in_equation(equation, dropped)

    def _levels(self, text: str, term: str, equation: str | None) -> list[int]:
        """Return the parameters of the categorical term named `term`, or [] if there is no such term."""
        for spellings in self._categorical_terms:
            found = [i for i in self._in_equation(equation, spellings.find(term)) if self._parameters[i].term]
            terms = dict.fromkeys(_full_term(self._parameters[i]) for i in found)
            if len(terms) > 1:
                raise BindingError(
                    f"{text} is ambiguous: it could be {listing(terms)}. Write the one you mean."
                )
            if found:
                return found
        return []

    def _unique(self, text: str, found: list[int]) -> list[int]:
        """Return the matches, or raise an error if there are several or the only one has no estimate."""
        if found and min(found) >= len(self.names):
            raise self.no_estimate_error(found[0])
        if len(found) > 1:
            raise BindingError(
                f"{text} is ambiguous: it could be {self._list(found)}. Write the one you mean."
            )
        return found

    def no_estimate_error(self, index: int) -> BindingError:
        """Return the error that explains why the name at `index` has no estimate."""
        name = self._all_names[index]
        reason = self._unavailable[name]
        return BindingError(reason if name in self._named_in_reason else f"{name} has no estimate. {reason}")

    def _split(self, text: str) -> list[tuple[str | None, str]]:
        """Return each way to read the text as `equation.term`, or as `equation_term` if the fit does so.

        Tables print `equation: term`, which is read too, unless it is the name of an interaction.
        """
        marks = (".", ": ") if ": " in text and not self._bare.find(text) else (".",)
        return [
            (equation, text[len(prefix) :])
            for equation in self._equations
            for prefix in (
                *(f"{equation}{mark}" for mark in marks),
                f"`{equation}`.",
                *self._underscored.get(equation, ()),
            )
            if text.startswith(prefix) and text != prefix
        ]

    def _in_equation(self, equation: str | None, indices: list[int]) -> list[int]:
        """Return those of the indices that belong to `equation`, or all of them if it is None."""
        return [i for i in indices if equation in (None, self._equation_of[i])]

    def _advice(self, text: str) -> str:
        """Return a sentence that suggests what an unknown name was meant to be, or "" if nothing is close."""
        if _POSITION.fullmatch(without_typography(text)):
            if not self._by_position:
                return "This fit's parameters are not numbered, so use their names. "
            return (
                f"The numbered ones run from beta{min(self._by_position)} to beta{max(self._by_position)}. "
            )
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

    def _parameters_sentence(self) -> str:
        return f"The parameters are {listing(self.names)}."

    def _list(self, indices: list[int]) -> str:
        """Return the names at these indices for an error message, marking those that were dropped."""
        return listing(self._all_names[i] + " (dropped)" * (i >= len(self.names)) for i in indices)

    @cached_property
    def _unspaced_names(self) -> list[str]:
        return [_unspaced(name) for name in self._all_names]

    @cached_property
    def _by_variable(self) -> dict[Hashable, list[int]]:
        """Map each variable to the parameters whose terms use it."""
        users: dict[Hashable, list[int]] = {}
        for index, parameter in enumerate(self._parameters):
            for variable in parameter.variables:
                users.setdefault(loose_key(variable), []).append(index)
        return users

    @cached_property
    def _by_position(self) -> dict[int, list[int]]:
        """Map each n of an alias `beta<n>` to the parameters that have it, one for each equation."""
        positions: dict[int, list[int]] = {}
        for index, parameter in enumerate(self._parameters):
            if parameter.position is not None:
                positions.setdefault(parameter.position, []).append(index)
        return positions

    @cached_property
    def _categorical_terms(self) -> tuple[SpellingIndex, SpellingIndex]:
        """Index each parameter's categorical term twice: as written, and with `C(region)` as `region`."""
        terms = [_without_equation(p, p.term or "") for p in self._parameters]
        return SpellingIndex(terms), SpellingIndex(_CATEGORICAL.sub(r"\1", term) for term in terms)


def _lag_names(variable: str, lag: int) -> list[str]:
    """Return the ways in which a formula may write one lag of a variable, the usual one first."""
    usual = {0: [variable, f"I({variable})"], 1: [f"lag({variable})", f"{variable}.shift()"]}.get(lag, [])
    nested = ["lag(" * lag + variable + ")" * lag] if 1 < lag <= MAX_DEPTH else []
    calls = [f"lag({variable}, ", f"lag({variable}, k=", f"{variable}.shift(", f"{variable}.shift(periods="]
    return [*usual, *(f"{call}{lag})" for call in calls), *nested]


def _without_equation(parameter: Parameter, name: str) -> str:
    """Return `name`, which is the parameter's name or term, without the prefix of its equation."""
    if not parameter.equation:
        return name
    if name == parameter.name and name.startswith(f"{parameter.equation}_"):
        return name[len(parameter.equation) + 1 :]
    return name.removeprefix(f"{parameter.equation}.")


def _full_term(parameter: Parameter) -> str:
    """Return the parameter's categorical term, as `equation.term` in a system."""
    term = _without_equation(parameter, parameter.term or "")
    return f"{parameter.equation}.{term}" if parameter.equation else term


def _unspaced(text: str) -> str:
    """Return the text in its standard spelling, with no spaces."""
    return "".join(spelling_key(text))


def has_star(text: str) -> bool:
    """Return whether the text has a star that stands for any text, as in `men.*`."""
    return bool(_star_positions(text))


def match_starred_name(text: str, resolver: Resolver) -> dict[str, int]:
    """Match a starred name such as `men.*`: map each text that the star can stand for to its parameter."""
    equation, rest = resolver.equation_splits(text)[0]
    if rest.startswith("*."):
        pattern = "*." + ":".join(_factors(rest[2:]))
    else:
        pattern = _prefix(equation) + ":".join(_factors(rest))
    places = _star_positions(pattern)
    if len(places) != 1:
        raise BindingError(f"A name can have one star. For more, write a pattern: all(`{text}`).")
    before, after = pattern[: places[0]], pattern[places[0] + 1 :]
    found: dict[str, int] = {}
    for index, (own_equation, name) in enumerate(resolver.split_names()):
        if found and index >= len(resolver.names):
            break
        for spelling in _spellings(own_equation, name):
            if spelling.startswith(before) and spelling[len(before) :].endswith(after):
                if index >= len(resolver.names):
                    raise resolver.no_estimate_error(index)
                key = ":".join(sorted(split_factors(spelling[len(before) :].removesuffix(after))))
                if found.setdefault(key, index) != index:
                    both = listing(resolver.names[one] for one in (found[key], index))
                    raise BindingError(
                        f"{text} is ambiguous: its star is the same text in {both}. List the names."
                    )
                break
    if "" in found and not after:
        raise BindingError(
            f"{text} may be an unfinished product. If so, add the other factor. For every name that starts "
            f"this way, write all(`{text}`)."
        )
    if not found:
        raise BindingError(
            f"No parameter fits {text}, where the star stands for any text. "
            f"The parameters are {listing(resolver.names)}."
        )
    return found


def as_spelt_in(name: str, key: str) -> str:
    """Return the text that a star stands for, with the spaces that it has in the parameter's name."""
    match = None if key in name else re.search(r"\s*".join(map(re.escape, key)), name)
    return match[0] if match else key


def _star_positions(text: str) -> list[int]:
    """Return the positions of the stars outside round brackets. One inside, as in I(a*b), is a product."""
    places = [place for place, character in enumerate(text) if character == "*"]
    return [place for place in places if text.count("(", 0, place) <= text.count(")", 0, place)]


def _prefix(equation: str | None) -> str:
    """Return `equation.` in its standard spelling, or "" if there is no equation."""
    return f"{_unspaced(equation)}." if equation else ""


def _factors(name: str) -> list[str]:
    """Return the factors of a name in one common spelling: `C(g)[T.a]` and `g::a` both become `g[a]`."""
    return [
        _unspaced(without_backticks(factor if label is None else f"{variable_of(factor)}[{label}]"))
        for factor, _, label in labelled_factors(name)
    ]


def _spellings(equation: str | None, name: str) -> list[str]:
    """Return the common spelling of a name in each order of its factors, for matching a starred name."""
    factors = _factors(name)
    orders = permutations(factors) if len(factors) <= _MOST_PERMUTED else [tuple(factors)]
    return [_prefix(equation) + ":".join(order) for order in orders]
