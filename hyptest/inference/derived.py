"""Fits made from another fit: functions of its parameters, and its estimates under equalities."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from hyptest._phrases import listed
from hyptest.adapters.names import namespace_from_names
from hyptest.errors import ArgumentError, CovarianceError, HypothesisError, warn
from hyptest.inference.null.construction import null_of
from hyptest.inference.null.null import HypothesisLike
from hyptest.language import bind_expression
from hyptest.language.algebra import difference_node
from hyptest.language.expression import Expression
from hyptest.language.namespace import Namespace
from hyptest.language.references import mixed_references
from hyptest.models.derivation import derived_estimation, with_note_on_rank
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.notes import Note, author_note, caveat, notes_from
from hyptest.numerics.covariance import SingularInformation


def derived_quantities(source: Estimation, expressions: Mapping[str, str]) -> Estimation:
    """Return a fit of named functions of the source's parameters, with the delta method's covariance."""
    _check(expressions)
    names = list(expressions)
    bounds = [bind_expression(text, source.namespace) for text in expressions.values()]
    for warning in dict.fromkeys(warning for bound in bounds for warning in bound.warnings):
        warn(warning)
    values = np.array([bound.expression.value(source.theta) for bound in bounds])
    jacobian = np.array([bound.expression.gradient(source.theta) for bound in bounds])
    if (undefined := ~np.isfinite(np.column_stack([values, jacobian])).all(axis=1)).any():
        raise HypothesisError(
            f"{names[undefined.argmax()]} or its derivative is undefined at the estimates. Check its "
            "denominators, and the signs of the parameters inside any logarithm, root or power."
        )
    texts = (" ".join(text.split()) for text in expressions.values())
    definitions = "; ".join(f"{name} is {text}" for name, text in zip(names, texts, strict=True))
    description = Description(
        f"delta method after {source.description.method}",
        source.description.response,
        notes=(
            author_note(f"Definitions: {definitions}."),
            *(note for bound in bounds for note in notes_from(bound.notes, bound.warnings)),
            *_on_references([bound.expression for bound in bounds], source.namespace),
        ),
        wald_only="derived quantities cannot be estimated again under restrictions",
        takes_article=True,
    )
    is_linear = np.array([bound.expression.affine is not None for bound in bounds])
    derived = derived_estimation(
        source, namespace_from_names(names), values, jacobian, description, is_linear
    )
    derived = with_note_on_rank(derived)
    for name, gradient, std_error in zip(names, jacobian, derived.covariance.std_errors(), strict=True):
        # A zero variance is right if restrictions fix the quantity, but not if its derivative is 0.
        if std_error == 0 and not (derived.description.is_constrained and gradient.any()):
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


def _check(expressions: object) -> None:
    """Raise an error unless the argument is a dict of names and expressions, all of them text."""
    example = 'derive takes a dict of names and expressions, such as {"long_run": "b / (1 - rho)"}'
    if not (isinstance(expressions, Mapping) and expressions):
        raise ArgumentError(f"{example}.")
    for name, text in expressions.items():
        if not (isinstance(name, str) and name.strip() and isinstance(text, str)):
            raise ArgumentError(f"{example}. Both must be text, unlike {name!r}: {text!r}.")


# The most restrictions that a note lists: enough for homogeneity and symmetry of five share equations.
MOST_STATED = 20
# In characters: a table's note says only "restrictions" in place of a longer list, which would read as code.
LONGEST_IN_TABLE = 40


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
    brief = imposed.replace("==", "=") if len(imposed) <= LONGEST_IN_TABLE else "restrictions"
    note = Note(
        f"The estimates impose {brief}, which standard errors and tests take as true.",
        with_advice=f"The estimates impose {imposed}. Standard errors and tests take this as true.",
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
