"""Infer what parameters are from their names alone, for estimates made elsewhere."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from hyptest.errors import ArgumentError
from hyptest.language.namespace import Namespace, Parameter

INTERCEPTS = frozenset({"Intercept", "(Intercept)", "intercept", "const", "_cons"})
_LEVEL = re.compile(r"\[[^\]]*\]|::[^:]*")
_VARIABLE = re.compile(r"(?<![\w.])([^\W\d][\w.]*)(?![\w.]*\s*[(=])")


def namespace_from_names(names: Sequence[str], unavailable: Mapping[str, str] | None = None) -> Namespace:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ArgumentError(f"More than one parameter is named {repeated[0]!r}. Give each its own name.")
    intercept = next((name for name in names if name in INTERCEPTS), None)
    slopes = [name for name in names if name != intercept]
    positions = {intercept: 0} | {name: position for position, name in enumerate(slopes, start=1)}
    return Namespace(tuple(parameter_from_name(name, positions[name]) for name in names), unavailable or {})


def parameter_from_name(name: str, position: int | None) -> Parameter:
    term = _LEVEL.sub("", name)
    return Parameter(name, position, frozenset(_VARIABLE.findall(term)), term if term != name else None)
