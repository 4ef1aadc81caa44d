"""The bracket of an instrumental-variables formula: `y ~ x + [w ~ z]`."""

from collections.abc import Iterable, Sequence

from hyptest._names import factor_key
from hyptest.errors import FormulaError, warn
from hyptest.models.data.terms import expand
from hyptest.models.data.tokens import FormulaToken, formula_error, tokenize

_EXAMPLE = '"y ~ x + [w ~ z1 + z2]", where w is endogenous and z1 and z2 are its instruments'
Products = Sequence[tuple[str, ...]]


def split_instruments(formula: str) -> tuple[str, str]:
    """The structural formula, and the one-sided formula of all instruments."""
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be a string such as {_EXAMPLE}.")
    tokens = tokenize(formula)
    tilde, opening, middle, closing = _locate(formula, tokens)
    spellings: dict[str, str] = {}

    def key_of(source: str) -> str:
        return spellings.setdefault(factor_key(source), source)

    def inside(part: Sequence[FormulaToken], what: str) -> Products:
        terms = expand(formula, part, key_of)
        if not terms.has_intercept:
            raise formula_error(formula, part[0].start, "Remove the intercept outside the square brackets.")
        if not terms.products:
            raise formula_error(
                formula, tokens[middle].start, f"The brackets name no {what}. Write {_EXAMPLE}."
            )
        for warning in terms.warnings:
            warn(warning)
        return terms.products

    endogenous = inside(tokens[opening + 1 : middle], "endogenous regressor")
    excluded = inside(tokens[middle + 1 : closing], "instrument")
    # A stand-in for the bracket keeps the operators around it valid.
    stand_in = FormulaToken("factor", "[]", tokens[opening].start)
    outside = expand(formula, [*tokens[tilde + 1 : opening], stand_in, *tokens[closing + 1 :]], key_of)
    exogenous = [term for term in outside.products if term != ("[]",)]
    response = [(key_of(token.text),) for token in tokens[:tilde]]
    _check_roles(response, exogenous, endogenous, excluded)
    structural = formula[: tokens[opening].start] + _written(endogenous) + formula[tokens[closing].end :]
    instruments = _written(dict.fromkeys([*exogenous, *excluded]))
    return structural, f"{int(outside.has_intercept)} + {instruments}"


def _written(terms: Iterable[tuple[str, ...]]) -> str:
    return " + ".join(":".join(term) for term in terms)


def _locate(formula: str, tokens: Sequence[FormulaToken]) -> tuple[int, int, int, int]:
    """The positions of the formula's `~`, and of the bracket's `[`, `~` and `]`."""
    marks = [position for position, token in enumerate(tokens) if token.text in ("~", "[", "]")]
    shape = "".join(tokens[position].text for position in marks)
    if "[" not in shape:
        raise FormulaError(
            f"The formula {formula!r} has no instruments in square brackets. Write {_EXAMPLE}."
        )
    if shape.count("[") > 1:
        raise FormulaError(
            f"The formula {formula!r} has more than one pair of square brackets. Every instrument serves for "
            "every endogenous regressor, so join them: [w1 + w2 ~ z1 + z2]."
        )
    if shape != "~[~]" or marks[0] == 0:
        bracket = tokens[marks[shape.index("[")]]
        message = f"The brackets go on the right of a response and hold one `~`. Write {_EXAMPLE}."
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


def _check_roles(response: Products, exogenous: Products, endogenous: Products, excluded: Products) -> None:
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
