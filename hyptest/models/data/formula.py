"""A formula read against the columns of the data."""

from collections.abc import Sequence
from dataclasses import dataclass

from hyptest.errors import FormulaError, warn
from hyptest.models.data.columns import Columns
from hyptest.models.data.expression import FactorExpression, InvalidPython, column_expression, read_factor
from hyptest.models.data.terms import expand
from hyptest.models.data.tokens import FormulaToken, formula_error, tokenize


@dataclass(frozen=True)
class ModelFormula:
    response: FactorExpression | None
    terms: tuple[tuple[FactorExpression, ...], ...]
    has_intercept: bool
    mentioned: frozenset[str]
    """Every column that must exist for the formula to be read again, removed terms included."""
    nestings: tuple[tuple[FactorExpression, FactorExpression], ...]
    """Each `a / b`, which was probably meant as a ratio if `a` turns out to be numeric."""


def read_formula(text: str, columns: Columns, absorbed: frozenset[str] = frozenset()) -> ModelFormula:
    """`.` leaves out the `absorbed` columns."""
    if not isinstance(text, str):
        raise FormulaError(
            f'The formula must be a string such as "y ~ x", not {type(text).__name__}. Put it first.'
        )
    try:
        return _read(text, columns, absorbed)
    except InvalidPython as error:
        message, already_advised = str(error), error.unquoted_name
    except FormulaError as error:
        message, already_advised = str(error), None
    if columns.unquoted_name(text) not in (None, already_advised):
        message += f"\n{columns.backtick_advice(text)}"
    raise FormulaError(message)


def _read(text: str, columns: Columns, absorbed: frozenset[str]) -> ModelFormula:
    left, right = _sides(text)
    response = read_factor(_only_factor(text, left), columns, text) if left else None
    dot = _other_columns(text, response, columns) if any(token.text == "." for token in right) else []
    factors = {factor.key: factor for factor in dot if factor.name not in absorbed}

    def key_of(source: str) -> str:
        factor = read_factor(source, columns, text)
        return factors.setdefault(factor.key, factor).key

    terms = expand(text, right, key_of, list(factors))
    for warning in terms.warnings:
        warn(warning)
    if response and (response.key,) in terms.products:
        raise FormulaError(f"`{response.name}` is on both sides of the formula. Remove it from the right.")
    if not (terms.products or terms.has_intercept):
        raise FormulaError(f"The formula {text!r} has no terms left. Add a regressor, or keep the intercept.")
    nestings = [
        (factors[key_of(outer.text)], factors[key_of(inner.text)])
        for outer, operator, inner in zip(right, right[1:], right[2:], strict=False)
        if (outer.kind, operator.text, inner.kind) == ("factor", "/", "factor")
    ]
    mentioned = [*factors.values(), *([response] if response else [])]
    return ModelFormula(
        response,
        tuple(tuple(factors[key] for key in product) for product in terms.products),
        terms.has_intercept,
        frozenset(name for factor in mentioned for name in factor.variables),
        tuple(nestings),
    )


def _sides(text: str) -> tuple[Sequence[FormulaToken], Sequence[FormulaToken]]:
    tokens = tokenize(text)
    tilde = next((position for position, token in enumerate(tokens) if token.text == "~"), -1)
    if tilde == len(tokens) - 1:
        raise FormulaError(f'The formula {text!r} has no terms. Write "y ~ x", or "y ~ 1" for a mean alone.')
    return tokens[: max(tilde, 0)], tokens[tilde + 1 :]


def _only_factor(text: str, left: Sequence[FormulaToken]) -> str:
    inner = left
    while len(inner) > 2 and (inner[0].text, inner[-1].text) == ("(", ")"):
        inner = inner[1:-1]
    if len(inner) == 1 and inner[0].kind == "factor":
        return inner[0].text
    written = text[left[0].start : left[-1].end]
    several = " For several responses, use system()." if any(token.text == "+" for token in left) else ""
    raise formula_error(
        text,
        left[0].start,
        f"The left side must be one column or one call. For arithmetic, write I({written}).{several}",
    )


def _other_columns(text: str, response: FactorExpression | None, columns: Columns) -> list[FactorExpression]:
    """What `.` stands for."""
    if response is None:
        raise FormulaError(f"`.` needs a response to leave out, and {text!r} has none. Name the columns.")
    names = [name for name in columns.names if name not in response.variables | columns.index_levels]
    if not names:
        raise FormulaError(f"`.` stands for no column in {text!r}: the data hold only the response.")
    return [column_expression(name) for name in names]
