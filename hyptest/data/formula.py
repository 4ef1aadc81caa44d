"""Read a model's formula, `y ~ x + [w ~ z] | firm`: its response, terms, instruments and fixed effects."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hyptest._names import factor_key
from hyptest.data.columns import Columns
from hyptest.data.expression import FactorExpression, InvalidPython, column_expression, read_factor
from hyptest.data.terms import FormulaToken, expand_terms, formula_error, tokenize
from hyptest.errors import FormulaError, warn

_IV_EXAMPLE = '"y ~ x + [w ~ z1 + z2]", where w is endogenous and z1 and z2 are its instruments'
_Products = Sequence[tuple[str, ...]]


@dataclass(frozen=True)
class ModelFormula:
    """A parsed formula: its response, if it has one, and its terms, each a product of factors."""

    response: FactorExpression | None
    terms: tuple[tuple[FactorExpression, ...], ...]
    has_intercept: bool
    mentioned: frozenset[str]
    """Every column that must exist for the formula to be read again, removed terms included."""
    nestings: tuple[tuple[FactorExpression, FactorExpression], ...]
    """The pair of factors in each `a / b`, which was probably meant as a ratio if both are numeric."""

    @property
    def term_keys(self) -> list[list[str]]:
        """Return each term as the keys of its factors."""
        return [[factor.key for factor in term] for term in self.terms]


def read_formula(text: str, columns: Columns, absorbed: frozenset[str] = frozenset()) -> ModelFormula:
    """Parse a formula against the data's columns. `.` leaves out the `absorbed` columns."""
    if not isinstance(text, str):
        raise FormulaError(
            f'The formula must be a string such as "y ~ x", not {type(text).__name__}. Put it first.'
        )
    try:
        return _parse_formula(text, columns, absorbed)
    except InvalidPython as error:
        message, already_advised = str(error), error.unquoted_name
    except FormulaError as error:
        message, already_advised = str(error), None
    if columns.unquoted_name(text) not in (None, already_advised):
        message += f"\n{columns.backtick_advice(text)}"
    raise FormulaError(message)


def _parse_formula(text: str, columns: Columns, absorbed: frozenset[str]) -> ModelFormula:
    """Parse a formula for `read_formula`, which adds advice about backticks to any error."""
    left, right = _sides(text)
    response = read_factor(_only_factor(text, left), columns, text) if left else None
    dot = _other_columns(text, response, columns) if any(token.text == "." for token in right) else []
    factors = {factor.key: factor for factor in dot if factor.name not in absorbed}

    def key_of(source: str) -> str:
        factor = read_factor(source, columns, text)
        return factors.setdefault(factor.key, factor).key

    terms = expand_terms(text, right, key_of, list(factors))
    for warning in terms.warnings:
        warn(warning)
    if response and (f"lag({response.key.strip('`')}, 0)",) in terms.products:
        raise FormulaError(f"Lag 0 of `{response.name}` is the response itself. Start its lags at 1.")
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
    """Return the tokens before and after the `~`. With no `~`, the left side is empty."""
    tokens = tokenize(text)
    tilde = next((position for position, token in enumerate(tokens) if token.text == "~"), -1)
    if tilde == len(tokens) - 1:
        raise FormulaError(f'The formula {text!r} has no terms. Write "y ~ x", or "y ~ 1" for a mean alone.')
    return tokens[: max(tilde, 0)], tokens[tilde + 1 :]


def _only_factor(text: str, left: Sequence[FormulaToken]) -> str:
    """Return the text of the response, and raise unless the left side is one column or one call."""
    inner = left
    while len(inner) > 2 and (inner[0].text, inner[-1].text) == ("(", ")"):
        inner = inner[1:-1]
    if len(inner) == 1 and inner[0].kind == "factor":
        return inner[0].text
    if len({token.start for token in left}) < len(left):  # The terms of a range all start where it does.
        message = "The left side cannot be a range of lags. Fit a model for each, and join them with stack()."
        raise formula_error(text, left[0].start, message)
    written = text[left[0].start : left[-1].end]
    several = " For several responses, use system()." if any(token.text == "+" for token in left) else ""
    raise formula_error(
        text,
        left[0].start,
        f"The left side must be one column or one call. For arithmetic, write I({written}).{several}",
    )


def _other_columns(text: str, response: FactorExpression | None, columns: Columns) -> list[FactorExpression]:
    """Return what `.` stands for: every column that the response does not use, except levels of the index."""
    if response is None:
        raise FormulaError(f"`.` needs a response to leave out, and {text!r} has none. Name the columns.")
    names = [name for name in columns.names if name not in response.variables | columns.index_levels]
    if not names:
        raise FormulaError(f"`.` stands for no column in {text!r}: the data hold only the response.")
    return [column_expression(name) for name in names]


def split_effects(formula: str) -> tuple[str, str]:
    """Split a formula into the text before its `|` and the fixed effects after it, which may be ""."""
    tokens = tokenize(formula) if isinstance(formula, str) else ()
    bar = next((position for position, token in enumerate(tokens) if token.text == "|"), None)
    if bar is None:
        return formula, ""
    before, after = [token.text for token in tokens[:bar]], tokens[bar + 1 :]
    if not after or "~" not in before or before.count("(") != before.count(")"):
        message = 'Fixed effects come last, after one `|`, as in "y ~ x | firm + year".'
        raise formula_error(formula, tokens[bar].start, message)
    for token in after:
        if token.text in ("|", "~", "["):
            message = (
                "Only fixed effects follow the `|`. Write instruments as `y ~ x + [w ~ z] | firm` in iv(), "
                "and clusters as cluster=."
            )
            raise formula_error(formula, token.start, message)
        if token.kind == "number" or token.text in ("^", "**", ".", "-"):
            message = "Join fixed effects with `+`, and write a:b for one effect in each cell of a and b."
            raise formula_error(formula, token.start, message)
    return formula[: tokens[bar].start].rstrip(), formula[tokens[bar].end :].strip()


def split_instruments(formula: str) -> tuple[str, str]:
    """Split `y ~ x + [w ~ z]` into the structural formula `y ~ x + w` and the instruments `1 + x + z`."""
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be a string such as {_IV_EXAMPLE}.")
    tokens = tokenize(formula)
    tilde, opening, middle, closing = _locate_brackets(formula, tokens)
    spellings: dict[str, str] = {}

    def key_of(source: str) -> str:
        return spellings.setdefault(factor_key(source), source)

    def inside(part: Sequence[FormulaToken], what: str) -> _Products:
        """Return the terms on one side of the `~` in the brackets. `what` names them in errors."""
        terms = expand_terms(formula, part, key_of)
        if not terms.has_intercept:
            raise formula_error(formula, part[0].start, "Remove the intercept outside the square brackets.")
        if not terms.products:
            raise formula_error(
                formula, tokens[middle].start, f"The brackets name no {what}. Write {_IV_EXAMPLE}."
            )
        for warning in terms.warnings:
            warn(warning)
        return terms.products

    endogenous = inside(tokens[opening + 1 : middle], "endogenous regressor")
    excluded = inside(tokens[middle + 1 : closing], "instrument")
    # A placeholder for the brackets keeps the operators around it valid.
    placeholder = FormulaToken("factor", "[]", tokens[opening].start)
    outside = expand_terms(
        formula, [*tokens[tilde + 1 : opening], placeholder, *tokens[closing + 1 :]], key_of
    )
    exogenous = [term for term in outside.products if term != ("[]",)]
    response = [(key_of(token.text),) for token in tokens[:tilde]]
    _check_instruments(response, exogenous, endogenous, excluded)
    structural = formula[: tokens[opening].start] + _written(endogenous) + formula[tokens[closing].end :]
    instruments = _written(dict.fromkeys([*exogenous, *excluded]))
    return structural, f"{int(outside.has_intercept)} + {instruments}"


def _written(terms: Iterable[tuple[str, ...]]) -> str:
    """Return the terms as the text of a formula, such as "a + b:c"."""
    return " + ".join(":".join(term) for term in terms)


def _locate_brackets(formula: str, tokens: Sequence[FormulaToken]) -> tuple[int, int, int, int]:
    """Return the positions of the first `~` and of the brackets' `[`, `~` and `]`, or raise if misplaced."""
    marks = [position for position, token in enumerate(tokens) if token.text in ("~", "[", "]")]
    shape = "".join(tokens[position].text for position in marks)
    if "[" not in shape:
        raise FormulaError(
            f"The formula {formula!r} has no instruments in square brackets. Write {_IV_EXAMPLE}."
        )
    if shape.count("[") > 1:
        raise FormulaError(
            f"The formula {formula!r} has more than one pair of square brackets. Every instrument serves for "
            "every endogenous regressor, so join them: [w1 + w2 ~ z1 + z2]."
        )
    if shape != "~[~]" or marks[0] == 0:
        bracket = tokens[marks[shape.index("[")]]
        message = f"The brackets go on the right of a response and hold one `~`. Write {_IV_EXAMPLE}."
        raise formula_error(formula, bracket.start, message)
    tilde, opening, middle, closing = marks
    before = [token.text for token in tokens[tilde:opening]]
    after = tokens[closing + 1].text if closing + 1 < len(tokens) else "+"
    if before[-1] not in ("~", "+") or after not in ("+", "-", "|") or before.count("(") != before.count(")"):
        message = "The brackets must be added with `+`. Put interactions inside them: [w + w:x ~ z + z:x]."
        raise formula_error(formula, tokens[opening].start, message)
    if dots := [token for token in tokens if token.text == "."]:
        raise formula_error(formula, dots[0].start, "`.` cannot be used with instruments. Name the columns.")
    return tilde, opening, middle, closing


def _check_instruments(
    response: _Products, exogenous: _Products, endogenous: _Products, excluded: _Products
) -> None:
    """Raise if an endogenous term is also exogenous or an instrument, or the response is an instrument.

    Raise too if no instrument is excluded. Warn if an endogenous term's interaction is treated as exogenous.
    """
    included, instruments = set(map(frozenset, exogenous)), set(map(frozenset, excluded))
    for term in endogenous:
        name = ":".join(term)
        if frozenset(term) in instruments:
            raise FormulaError(
                f"`{name}` is on both sides of the brackets, so it would be its own instrument. If it is "
                "exogenous, move it outside; otherwise remove it from the instruments."
            )
        if frozenset(term) in included:
            raise FormulaError(
                f"`{name}` is both exogenous (outside the brackets) and endogenous (inside). Remove one."
            )
        for other in [*exogenous, *excluded]:
            if set(term) < set(other):
                warn(
                    f"{':'.join(other)} is treated as exogenous although {name} is endogenous. If it is "
                    "endogenous too, put it before the `~` in the brackets and give it an instrument."
                )
    if len(response) == 1 and frozenset(response[0]) in instruments:
        raise FormulaError(f"The response `{response[0][0]}` cannot be an instrument. Remove it from them.")
    if instruments <= included:
        raise FormulaError(
            "Every instrument in the brackets is also a regressor, so the model is not identified. Add an "
            "instrument that is excluded from the equation."
        )
