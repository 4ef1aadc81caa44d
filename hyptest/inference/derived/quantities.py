"""Named functions of a fit's parameters, as a fit."""

from collections.abc import Mapping

import numpy as np

from hyptest.errors import ArgumentError, CovarianceError, HypothesisError, warn
from hyptest.language import bind_expression
from hyptest.models.derivation import derived_estimation, with_note_on_rank
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.labels import namespace_from_names
from hyptest.models.notes import Note, author_note, caveat


def derived_quantities(source: Estimation, expressions: Mapping[str, str]) -> Estimation:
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
            *(
                caveat(text) if text in bound.warnings else Note(text)
                for bound in bounds
                for text in bound.notes
            ),
        ),
        wald_only="derived quantities cannot be estimated again under restrictions",
        takes_article=True,
    )
    derived = derived_estimation(source, namespace_from_names(names), values, jacobian, description)
    derived = with_note_on_rank(derived)
    for name, gradient, std_error in zip(names, jacobian, derived.covariance.std_errors(), strict=True):
        # Restrictions may fix a quantity. A slope of 0 does not.
        if std_error == 0 and not (derived.description.is_constrained and gradient.any()):
            raise CovarianceError(
                f"The delta method gives {name} no variance. Check that its derivative is not 0 at the "
                "estimates, or use another covariance."
            )
    return derived


def _check(expressions: object) -> None:
    example = 'derive takes a dict of names and expressions, such as {"long_run": "b / (1 - rho)"}'
    if not (isinstance(expressions, Mapping) and expressions):
        raise ArgumentError(f"{example}.")
    for name, text in expressions.items():
        if not (isinstance(name, str) and name.strip() and isinstance(text, str)):
            raise ArgumentError(f"{example}. Both must be text, unlike {name!r}: {text!r}.")
