"""Fits made from another fit: functions of its parameters, and its estimates under equalities."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from hyptest._names import single_spaced
from hyptest._phrases import listed
from hyptest.adapters.names import namespace_from_names
from hyptest.errors import ArgumentError, CovarianceError, HypothesisError, warn
from hyptest.inference.null.construction import null_of
from hyptest.inference.null.null import HypothesisLike
from hyptest.language import bind_quantities
from hyptest.language.algebra import difference_node
from hyptest.language.expression import Expression
from hyptest.language.namespace import FactorLevels, Namespace
from hyptest.language.references import mixed_references
from hyptest.language.restrictions import BoundExpression
from hyptest.models.derivation import derived_estimation, with_note_on_rank
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.notes import Note, Notes, author_note, caveat, notes_from
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import SingularInformation
from hyptest.numerics.numerical_derivatives import numerical_jacobian

Definitions = Mapping[str, str] | Callable[[pd.Series], object]
DELTA_METHOD = "delta method after "
_EXAMPLE = '{"long_run": "b / (1 - rho)"}'
_FUNCTION_EXAMPLE = 'lambda p: {"ratio": p["a"] / p["b"]}'


def derived_quantities(source: Estimation, definitions: Definitions) -> Estimation:
    """Return a fit of named functions of the source's parameters, with the delta method's covariance."""
    if callable(definitions):
        return _from_function(source, definitions)
    if not (isinstance(definitions, Mapping) and definitions):
        raise ArgumentError(
            f"derive takes a dict of names and expressions, such as {_EXAMPLE}, or a function of the "
            f"parameters, such as {_FUNCTION_EXAMPLE}."
        )
    bounds, levels = {}, {}
    for name, text in definitions.items():
        if not (isinstance(name, str) and name.strip() and isinstance(text, str)):
            raise ArgumentError(
                f"derive takes a dict of names and expressions, such as {_EXAMPLE}. Both must be text, "
                f"unlike {name!r}: {text!r}."
            )
        entries = bind_quantities(text, source.namespace)
        if None not in entries:
            levels[name] = _levels(name, list(map(str, entries)), _reference(name, entries))
        for label, bound in entries.items():
            if bound.expression.indices:
                bounds[name, label] = bound
    for warning in dict.fromkeys(warning for bound in bounds.values() for warning in bound.warnings):
        warn(warning)
    expressions = [bound.expression for bound in bounds.values()]
    stated = "; ".join(f"{name} is {single_spaced(text)}" for name, text in definitions.items())
    notes = (
        author_note(f"Definitions: {stated}."),
        *(note for bound in bounds.values() for note in notes_from(bound.notes, bound.warnings)),
        *_on_references(expressions, source.namespace),
    )
    function = partial(_exact_table, expressions)
    is_linear = np.array([expression.affine is not None for expression in expressions])
    return _fit(source, _namespace(bounds, levels), function(source.theta), notes, is_linear, function)


def _exact_table(expressions: Sequence[Expression], theta: Floats) -> Floats:
    """Return a row for each expression: its value at theta, and then its gradient."""
    return np.array([[each.value(theta), *each.gradient(theta)] for each in expressions])


def _reference(name: str, entries: Mapping[str | None, BoundExpression]) -> str | None:
    """Return the label of the entry that is 0 by construction, if any. Refuse any other constant entry."""
    constants = {label: each.expression for label, each in entries.items() if not each.expression.indices}
    if len(constants) > min(1, len(entries) - 1) or any(
        each.value(np.zeros(each.size)) for each in constants.values()
    ):
        raise HypothesisError(
            f"No parameter enters {listed([f'{name}[{label}]' for label in constants])}, so there is nothing "
            "to estimate there. Leave that part of the vector out."
        )
    return next(iter(constants), None)


def _levels(name: str, labels: list[str], reference: str | None = None) -> FactorLevels:
    """Return a vector's entries as levels in its own order. Without a reference level they trace a curve."""
    is_ordered = labels != sorted(labels) or all(re.search(r"\d", label) for label in labels)
    return FactorLevels(name, tuple(labels), reference, is_ordered, axis="" if reference else name)


def _namespace(keys: Collection[tuple[str, str | None]], levels: Mapping[str, FactorLevels]) -> Namespace:
    """Return the parameters for these pairs of a name and, for an entry of a vector, its label."""
    named = namespace_from_names([name if label is None else f"{name}[{label}]" for name, label in keys])
    return Namespace(
        tuple(
            parameter if label is None else replace(parameter, levels=(levels[name],))
            for parameter, (name, label) in zip(named.parameters, keys, strict=True)
        )
    )


def _from_function(source: Estimation, function: Callable[[pd.Series], object]) -> Estimation:
    """Return the fit of what a user's function returns. It does not keep the function, and so pickles."""

    def evaluated(theta: Floats) -> dict[tuple[str, str | None], float]:
        with np.errstate(all="ignore"):
            return _numbers_in(function(pd.Series(theta, source.names, name="estimate", copy=True)))

    def nearby(theta: Floats) -> Floats:
        try:
            found = evaluated(theta)
        except (ArithmeticError, ValueError):  # The point is outside the function's domain.
            found = {}
        return np.array([found.get(key, np.nan) for key in estimates])

    estimates = evaluated(source.theta)
    values = np.array(list(estimates.values()))
    if not np.array_equal(values, nearby(source.theta), equal_nan=True):
        raise ArgumentError(
            "The function gives different values each time, so it has no derivatives. If it simulates, set "
            "the seed inside it."
        )
    jacobian = numerical_jacobian(nearby, source.theta, source.covariance.std_errors())
    levels = {
        name: _levels(name, [str(label) for other, label in estimates if other == name])
        for name in {name for name, label in estimates if label is not None}
    }
    notes = (author_note("The estimates come from a Python function, whose derivatives are numerical."),)
    return _fit(
        source, _namespace(estimates, levels), np.column_stack([values, jacobian]), notes, False, None
    )


def _numbers_in(returned: object) -> dict[tuple[str, str | None], float]:
    """Return the numbers that a user's function returned, by their name and any label within a vector."""
    advice = f"It must return a dict or a Series of names and numbers, as {_FUNCTION_EXAMPLE} does."
    if not isinstance(returned, Mapping | pd.Series) or not len(returned):
        raise ArgumentError(f"The function returned {returned!r:.60}. {advice}")
    pairs: list[tuple[tuple[str, str | None], object]] = []
    for name, value in returned.items():
        if not (isinstance(name, str) and name.strip()):
            raise ArgumentError(f"The function returned the name {name!r}, which is not text. {advice}")
        if isinstance(value, Mapping | pd.Series) and len(value):
            pairs += [((name, str(label)), entry) for label, entry in value.items()]
        elif (isinstance(value, list | tuple) or np.ndim(value) == 1) and len(value):
            pairs += [((name, str(place)), entry) for place, entry in enumerate(value)]
        else:
            pairs.append(((name, None), value))
    numbers = {}
    for key, value in pairs:
        if np.isscalar(value) and np.iscomplexobj(value):  # As Python's power of a negative number is.
            value = np.nan
        if isinstance(value, list | tuple) or np.ndim(value) or np.asarray(value).dtype not in (float, int):
            raise ArgumentError(
                f"The function returned {value!r:.60} for {key[0]}. Each value must be a number in double "
                "precision, or a vector of them."
            )
        if key in numbers:
            raise ArgumentError(f"The function returned two values under one name in {key[0]}. Rename one.")
        numbers[key] = float(np.asarray(value))
    return numbers


def _fit(
    source: Estimation,
    namespace: Namespace,
    table: Floats,
    notes: Notes,
    is_linear: Mask | bool,
    function: Callable[[Floats], Floats] | None,
) -> Estimation:
    """Return the fit of the values and gradients in `table`, unless one is undefined or has no variance."""
    if (undefined := ~np.isfinite(table).all(axis=1)).any():
        raise HypothesisError(
            f"{namespace.names[undefined.argmax()]} or its derivative is undefined at the estimates. Check "
            "its denominators, and the signs of the parameters inside any logarithm, root or power."
        )
    description = Description(
        f"{DELTA_METHOD}{source.description.method}",
        source.description.response,
        notes=notes,
        wald_only="derived quantities cannot be estimated again under restrictions",
        takes_article=True,
        is_linear_combination=bool(np.all(is_linear)),
    )
    derived = with_note_on_rank(
        derived_estimation(source, namespace, table, description, is_linear, function)
    )
    for name, row, std_error in zip(namespace.names, table, derived.covariance.std_errors(), strict=True):
        # A zero variance is right if restrictions fix the quantity, but not if its derivative is 0.
        if std_error == 0 and not (derived.description.is_constrained and row[1:].any()):
            raise CovarianceError(
                f"The delta method gives {name} no variance. Check that its derivative is not 0 at the "
                "estimates, or use another covariance."
            )
    return derived


def _on_references(expressions: Sequence[Expression], namespace: Namespace) -> list[Note]:
    """Return a caveat if two of the quantities are measured from different reference levels.

    A test of the derived fit sees only their names, and so could not tell.
    """
    if not any(parameter.equation for parameter in namespace.parameters):
        return []
    differences = [
        Expression(difference_node(one.tree, other.tree), one.size)
        for one, other in combinations(expressions, 2)
    ]
    said = mixed_references(expressions, namespace)
    return [
        caveat(f"Take care if you compare one of these quantities with another. {text}")
        for text in mixed_references(differences, namespace)
        if text not in said
    ]


# The most restrictions that a note lists: enough for homogeneity and symmetry of five share equations.
MOST_STATED = 20


def restricted_estimation(estimation: Estimation, equalities: HypothesisLike) -> Estimation:
    """Estimate the fit again under equalities, which its standard errors and tests then take as true."""
    null = null_of(estimation, equalities, tested=False)
    if null.has_inequalities:
        raise null.hypothesis.error(
            "restrict takes equalities only, since estimates under inequalities are not normally "
            "distributed. For those estimates, run r = test(fit, hypothesis) and read r.restricted.",
            [null.hypothesis.restrictions[row] for row in null.geometry.inequalities],
        )
    imposed = listed(
        [restriction.text for restriction in null.as_written.hypothesis.restrictions], MOST_STATED
    )
    try:
        narrowed = estimation.maintaining(null.essential, null.restricted.point)
    except SingularInformation:
        raise CovarianceError(
            f"Under {imposed}, some parameter is not identified. Restrict that parameter too."
        ) from None
    description = estimation.description
    note = Note(
        "The estimates impose restrictions, which standard errors and tests take as true.",
        with_advice=f"The estimates impose {imposed}. Standard errors and tests take this as true.",
        imposed=(null.as_written.hypothesis.restrictions, estimation.namespace),
    )
    method = description.method
    if estimation.unmaintained is None:
        method = (
            f"constrained {method}" if estimation.model else f"constrained minimum distance after {method}"
        )
    description = replace(
        description,
        method=method,
        measures=(),
        notes=tuple(dict.fromkeys((note, *null.notes, *narrowed.description.notes))),
        takes_article=description.takes_article and estimation.model is not None,
        is_given=False,
        keeps_case=False,
        is_constrained=True,
    )
    return replace(narrowed, description=description)
