"""Split a formula into tokens, and expand its operators into terms.

A factor is one variable or call, such as `log(x)`, and a term is a product of factors, such as `a:b`.

hyptest finds the tokens itself, so that factors are read against the data's own column names and errors can
point to a place in the text. formulaic only does the algebra of terms, on placeholders such as `f0`, and
never sees a column's name or a piece of Python.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any, Literal

from hyptest._names import MARKS, QUOTED, outside_brackets
from hyptest.errors import FormulaError

# A name may have dots, and accents or vowel signs that are stored as separate characters.
WORD = rf"[\w.{MARKS}]+"
_WORD = re.compile(WORD)
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE]\d+)?")
_OPERATOR = re.compile(r"%in%|\*\*|\S")
_BRACKET_OR_QUOTE = re.compile(QUOTED + r"""|[][(){}`"']""")
# What may follow a name within one factor: a call, a subscript (not the instruments' bracket), an attribute.
_SUFFIX = re.compile(rf"\s*\(|\[(?![^]]*~)|\.{WORD}")
_OPERATORS = {"+", "-", "*", "/", ":", "^", "**", "(", ")", "%in%", "."}
_EXPANDING = {"*", "^", "**"}
MOST_TERMS = 10_000
"""A formula may have this many terms, and its design matrix this many columns."""
MOST_LAGS = 500
"""A range such as lag(x, 0:18) may have this many lags."""
_LAG_CALL = re.compile(r"(?<![\w.])lag\s*\(")
_LAG_RANGE = re.compile(r"\s*(?:k\s*=)?\s*(([-+]?[0-9]{1,9})\s*:\s*([-+]?[0-9]{1,9}))\s*")
_Products = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class FormulaToken:
    """An operator, a number or a whole factor, with its position in the formula's text."""

    kind: Literal["factor", "number", "operator"]
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


@lru_cache(maxsize=256)
def tokenize(formula: str) -> tuple[FormulaToken, ...]:
    """Split a formula into operators, numbers and factors. A call such as `log(x + 1)` is one factor."""
    tokens: list[FormulaToken] = []
    position = 0
    while found := _OPERATOR.search(formula, position):
        start = found.start()
        word = _WORD.match(formula, start)
        if word and _NUMBER.fullmatch(word[0]):
            token = FormulaToken("number", word[0], start)
        elif (word and word[0] != ".") or found[0] in "`{":
            end = word.end() if word else _after_closing_bracket(formula, start)
            token = FormulaToken("factor", formula[start : _after_suffixes(formula, end)], start)
        else:
            token = FormulaToken("operator", found[0], start)
        tokens += _with_each_lag(formula, token)
        position = token.end
    return tuple(tokens)


def _with_each_lag(formula: str, token: FormulaToken) -> list[FormulaToken]:
    """Return the tokens of `(lag(x, 0) + lag(x, 1))` for `lag(x, 0:1)`, and any other token as it is."""
    text = re.sub(QUOTED, lambda quoted: "_" * len(quoted[0]), token.text)
    ranges = []
    for call in _LAG_CALL.finditer(text):
        start, end = call.end(), _after_closing_bracket(text, call.end() - 1) - 1
        if outside_brackets(text[start:end], ":"):
            commas = outside_brackets(text[start:end], ",")
            ranges.append(_LAG_RANGE.fullmatch(text, start + commas[0] + 1, end) if commas else None)
    if not ranges:
        return [token]
    refusal = partial(formula_error, formula, token.start)
    if len(ranges) > 1:
        raise refusal("A factor can have one range of lags. For products, write lag(x, 0:2):lag(z, 0:2).")
    if (found := ranges[0]) is None:
        raise refusal("A range of lags is two whole numbers, written out after a comma, as in lag(x, 0:18).")
    first, last = int(found[2]), int(found[3])
    if first > last:
        raise refusal(f"This range of lags runs backwards. Write {last}:{first}.")
    if (count := last - first + 1) > MOST_LAGS:
        raise refusal(f"This range has {count:,} lags, and the limit is {MOST_LAGS}. Ask for fewer.")
    before, after = token.text[: found.start(1)], token.text[found.end(1) :]
    tokens: list[FormulaToken] = []
    for periods in range(first, last + 1):
        tokens.append(FormulaToken("operator", "+" if tokens else "(", token.start))
        tokens.append(FormulaToken("factor", f"{before}{periods}{after}", token.start))
    return [*tokens, FormulaToken("operator", ")", token.end - 1)]


def _after_suffixes(formula: str, end: int) -> int:
    """Return the position at which the calls, subscripts and attributes that follow a name end."""
    while suffix := _SUFFIX.match(formula, end):
        end = suffix.end() if suffix[0].startswith(".") else _after_closing_bracket(formula, suffix.end() - 1)
    return end


def _after_closing_bracket(formula: str, start: int) -> int:
    """Return the position after the bracket or backtick that closes the one at `start`."""
    depth = 0
    for found in _BRACKET_OR_QUOTE.finditer(formula, start):
        if found[0] in ("`", '"', "'"):
            start = found.start()
            break
        depth += (found[0] in ("(", "[", "{")) - (found[0] in (")", "]", "}"))
        if depth == 0:
            return found.end()
    raise formula_error(formula, start, f"This {formula[start]} is never closed. Close it or remove it.")


def formula_error(formula: str, position: int, message: str) -> FormulaError:
    """Return an error that shows the formula with a caret under `position`."""
    line = re.sub(r"\s", " ", formula)
    return FormulaError(f"{message}\n    {line}\n    {' ' * position}^")


@dataclass(frozen=True)
class Terms:
    """The right side of a formula. Each term is a product of factors, given by their keys."""

    products: tuple[tuple[str, ...], ...]
    has_intercept: bool
    warnings: tuple[str, ...]


def expand_terms(
    formula: str, tokens: Sequence[FormulaToken], key_of: Callable[[str], str], dot: Sequence[str] = ()
) -> Terms:
    """Expand the right side of a formula into its terms, so that `a * b` gives a, b and a:b.

    `key_of` maps a factor's text to a key that is the same for all its spellings. `dot` holds the keys for
    which `.` stands.
    """
    _check_tokens(formula, tokens)
    numbers = {key: number for number, key in enumerate(dot)}
    everything = f"({' + '.join(f'f{number}' for number in numbers.values())})"

    def placeholder(token: FormulaToken) -> str:
        if token.kind == "factor":
            return f"f{numbers.setdefault(key_of(token.text), len(numbers))}"
        return everything if token.text == "." else token.text

    parts = list(map(placeholder, tokens))
    products = _products(" ".join(parts))
    if products is None:
        raise FormulaError(
            f"Cannot read the formula {formula!r}. Check that its brackets match and that each operator has "
            "a term on both sides. Arithmetic goes inside I(), as in I(x^-1) or I(x * -z)."
        )
    products = _main_effects_first(products, parts)
    keys = list(numbers)
    used = {f"f{number}" for product in products for number in product}
    return Terms(
        tuple(tuple(keys[number] for number in product) for product in products if product),
        has_intercept=() in products,
        warnings=tuple(
            _arithmetic_warnings(tokens, parts, used) if not dot else _power_warnings(tokens, parts)
        ),
    )


@lru_cache(maxsize=256)
def _products(skeleton: str) -> _Products | None:
    """Expand a formula of placeholders, such as "f0 * f1", or return None if it cannot be read.

    Each term is a tuple of its placeholders' numbers, and the intercept is the empty tuple.
    """
    if re.fullmatch(r"f\d+( \+ f\d+)*", skeleton):  # A plain sum needs no algebra.
        return ((), *dict.fromkeys((int(part[1:]),) for part in skeleton.split(" + ")))
    from formulaic.errors import FormulaicError

    try:
        terms = _parser().get_terms(skeleton).root
    except (FormulaicError, TypeError, StopIteration):  # The last two come from empty operands.
        return None
    return tuple(
        tuple(int(factor.expr[1:]) for factor in term.factors if factor.expr != "1") for term in terms
    )


@cache
def _parser() -> Any:
    """Return formulaic's parser, with products and powers whose work is in proportion to their terms."""
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
    from formulaic.parser.types import Operator

    def bounded(operator: Any) -> Any:
        if operator.symbol not in (*_EXPANDING, ":"):
            return operator
        return Operator(
            operator.symbol,
            arity=2,
            precedence=operator.precedence,
            associativity=operator.associativity,
            to_terms=_power if operator.symbol in ("^", "**") else partial(_product, operator.to_terms),
        )

    operators = list(map(bounded, DefaultOperatorResolver().operators))
    resolver = type("BoundedResolver", (DefaultOperatorResolver,), {"operators": operators})
    return DefaultFormulaParser(operator_resolver=resolver())


def _product(expand: Callable[..., Any], left: Any, right: Any) -> Any:
    """Expand `left * right` or `left:right`, unless that gives too many terms."""
    _require_few_terms(len(left) * len(right))
    return expand(left, right)


def _power(terms: Any, exponent: Any) -> Any:
    """Expand `terms^exponent` in formulaic's order, removing repeated terms after each multiplication."""
    products = list(terms)
    for _ in range(min(int(next(iter(exponent)).factors[0].expr), len(terms)) - 1):
        found: dict[Any, None] = {}
        for product in products:
            found.update(dict.fromkeys(product * term for term in terms))
            _require_few_terms(len(found))
        products = list(found)
    return type(terms)(products)


def _require_few_terms(count: int) -> None:
    if count > MOST_TERMS:
        raise FormulaError(
            f"The formula expands to more than {MOST_TERMS:,} terms, which is the limit. Keep only the "
            "interactions of low order, as in (a + b + c)^2."
        )


def _main_effects_first(products: _Products, parts: Sequence[str]) -> _Products:
    """Keep the terms in the order written, but put lower orders first within an expansion like (a + b)^2.

    `parts` are the formula's tokens, with a placeholder such as `f0` for each factor.
    """
    if not _EXPANDING & set(parts):
        return products
    summands: list[list[str]] = [[]]
    depth = 0
    for part in parts:
        depth += (part == "(") - (part == ")")
        if depth == 0 and part in ("+", "-"):
            summands.append([])
        summands[-1].append(part)
    ranks = {frozenset[int](): -1}
    for summand in summands:
        expansion = _products(" ".join(summand)) or ()
        for product in sorted(expansion, key=len) if _EXPANDING & set(summand) else expansion:
            ranks.setdefault(frozenset(product), len(ranks))
    return tuple(sorted(products, key=lambda product: ranks.get(frozenset(product), len(ranks))))


def _check_tokens(formula: str, tokens: Sequence[FormulaToken]) -> None:
    """Raise a FormulaError that points to the first token that is not allowed where it stands."""
    texts = ["+", *(token.text for token in tokens), "+"]
    for position, token in enumerate(tokens):
        before, after = texts[position], texts[position + 2]
        follows_term = position > 0 and (tokens[position - 1].kind != "operator" or before in (")", "."))
        if problem := _token_problem(token, before, after, follows_term):
            raise formula_error(formula, token.start, problem)


def _token_problem(token: FormulaToken, before: str, after: str, follows_term: bool) -> str | None:
    """Return the message for a token that is not allowed between its neighbours, or None if it is allowed."""
    text = token.text
    if text == "|":
        return (
            "Only ols() and iv() absorb fixed effects after `|`. In this model, write them as dummies: "
            "`+ C(firm)`. Instruments are `y ~ x + [w ~ z]` in iv(), and clusters are cluster=."
        )
    if text in ("[", "]"):
        return "Square brackets name instruments, which only iv() takes. Group terms with round brackets."
    if text == "~":
        return "A formula has one `~`. For instruments, write `y ~ x + [w ~ z]` in iv()."
    if token.kind == "operator" and text not in _OPERATORS:
        return (
            f"`{text}` is not a formula operator. Put arithmetic and comparisons inside I(), and a column "
            "name with unusual characters in backticks."
        )
    if before in ("^", "**"):
        if not (text.isascii() and text.isdigit() and int(text) > 0):
            return f"Here `{before}` makes interactions, not powers. For a power, write I(x^0.5) or I(x^-1)."
    elif follows_term and (token.kind != "operator" or text in ("(", ".")):
        return "An operator is missing here. Join terms with `+`."
    elif token.kind == "number" and (text not in ("0", "1") or {before, after} - {"+", "-", "(", ")"}):
        return "A number is not a term. Put arithmetic inside I(), as in I(2 * x) or I(1 / x)."
    return None


def _power_warnings(tokens: Sequence[FormulaToken], parts: Sequence[str]) -> list[str]:
    """Return warnings for `x^2` and `x*x`, which in a formula are just `x`."""
    warnings = []
    padded = ["", *parts, "", ""]
    for position, token in enumerate(tokens):
        before, this, after, second = padded[position : position + 4]
        if token.kind != "factor":
            continue
        operator = position + (2 if (before, after) == ("(", ")") else 1)
        if padded[operator + 1] in ("^", "**"):
            written = token.text + tokens[operator].text + tokens[operator + 1].text
            meant = written
        elif after in ("*", ":") and second == this:
            written, meant = token.text + after + token.text, f"{token.text}^2"
        else:
            continue
        warnings.append(f"In a formula, {written} is just {token.text}. For the power, write I({meant}).")
    return warnings


def _arithmetic_warnings(tokens: Sequence[FormulaToken], parts: Sequence[str], used: set[str]) -> list[str]:
    """Return the warnings about powers, and one for `x - z` where there is no term `z` to remove."""
    return _power_warnings(tokens, parts) + [
        f"In a formula, `- {token.text}` removes a term, and this model has no such term. For a difference, "
        f"write I(... - {token.text})."
        for token, part in zip(tokens, parts, strict=True)
        if token.kind == "factor" and part not in used and parts.count(part) == 1
    ]
