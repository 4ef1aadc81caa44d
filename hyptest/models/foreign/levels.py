"""Reference levels, which have no coefficient, from a patsy or formulaic design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from hyptest.language.namespace import Namespace
from hyptest.models.labels import factors_of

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
    """Adds the names that the reference levels' coefficients would have, each with an explanation."""
    terms: dict[str, list[list[tuple[str, str]]]] = {}
    for parameter in namespace.parameters:
        if parameter.term:
            terms.setdefault(parameter.term, []).append(factors_of(parameter.name))
    reasons = {}
    for columns in terms.values():
        choices = [_choices(factor, levels) for factor in zip(*columns, strict=False)]
        for choice in product(*(each.items() for each in choices)):
            if reason := next((reason for _, reason in choice if reason), ""):
                reasons[":".join(name for name, _ in choice)] = reason
    return replace(namespace, unavailable={**reasons, **namespace.unavailable})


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
