"""The levels of categorical factors, and their reference levels, from a patsy or formulaic design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from hyptest.language.factors import coding_of, factors_of, has_dummy_coding
from hyptest.language.namespace import FactorLevels, Namespace

Levels = Mapping[str, Sequence[str]]


def levels_of(design: Any) -> dict[str, list[str]]:
    """The labels of each categorical factor. Empty where the fit kept no design."""
    found = {factor.name(): info.categories for factor, info in getattr(design, "factor_infos", {}).items()}
    for factor, (_, state) in getattr(design, "encoder_state", {}).items():
        found[factor] = state.get("categories")
        # pyfixest's i(g, h) keeps a state for each of its variables.
        for key, inner in state.items():
            if key.startswith("__contrasts_"):
                found[key.removeprefix("__contrasts_").removesuffix("__")] = inner.get("categories")
    return {factor: list(map(str, labels)) for factor, labels in found.items() if labels is not None}


def with_reference_levels(namespace: Namespace, levels: Levels) -> Namespace:
    """Adds each parameter's levels, and the names that reference levels would have, with an explanation."""
    terms: dict[str, list[list[tuple[str, str]]]] = {}
    for parameter in namespace.parameters:
        if parameter.term:
            terms.setdefault(parameter.term, []).append(factors_of(parameter.name))
    reasons = {}
    described: dict[str | None, tuple[FactorLevels, ...]] = {}
    for term, columns in terms.items():
        factors = (_described(factor, levels) for factor in zip(*columns, strict=False))
        described[term] = tuple(filter(None, factors))
        choices = [_choices(factor, levels) for factor in zip(*columns, strict=False)]
        for choice in product(*(each.items() for each in choices)):
            if reason := next((reason for _, reason in choice if reason), ""):
                reasons[":".join(name for name, _ in choice)] = reason
    parameters = tuple(
        replace(one, levels=described.get(one.term, one.levels)) for one in namespace.parameters
    )
    return replace(namespace, parameters=parameters, unavailable={**reasons, **namespace.unavailable})


def _described(factor: Sequence[tuple[str, str]], levels: Levels) -> FactorLevels | None:
    """None if the design's labels do not account for the names."""
    name, used = factor[0][0], {level for _, level in factor}
    labels = tuple(levels.get(name, ()))
    is_ordered = "levels" in coding_of(name) or list(labels) != sorted(labels)
    for pattern in ("[T.{}]", "::{}", "[{}]"):
        absent = [label for label in labels if pattern.format(label) not in used]
        if labels and len(labels) == len(used) + len(absent):
            reference = absent[0] if len(absent) == 1 and pattern != "[{}]" else None
            return FactorLevels(name, labels, reference, is_ordered, has_dummy_coding(name))
    return None


def _choices(factor: Sequence[tuple[str, str]], levels: Levels) -> dict[str, str]:
    """The spellings of one factor of a term: those in use with no reason, then its reference level's."""
    name, used = factor[0][0], {level for _, level in factor}
    choices = {name + level: "" for level in sorted(used)}
    labels = levels.get(name, ())
    for pattern, spellings in (("[T.{}]", ("[T.{}]", "[{}]")), ("::{}", ("::{}",))):
        absent = [label for label in labels if pattern.format(label) not in used]
        if len(absent) == 1 and len(labels) == len(used) + 1:
            reason = (
                f"{absent[0]} is the reference level of {name}: its coefficient is 0 by construction, and "
                "the other levels are measured from it. Write 0 in its place, or choose another reference."
            )
            choices |= {name + spelling.format(absent[0]): reason for spelling in spellings}
    return choices
