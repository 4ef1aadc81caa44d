"""The public `parse` and `Hypothesis`: a hypothesis that has been parsed but not yet tied to a fit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import hyptest.language.syntax as syntax
from hyptest._phrases import notebook_html
from hyptest.errors import HypothesisError
from hyptest.language.parser import StatementParser
from hyptest.language.source import Source
from hyptest.language.syntax import Statement
from hyptest.language.tokens import Vocabulary


@dataclass(frozen=True, repr=False)
class Hypothesis:
    """A hypothesis that has been read but not tied to a fit: what `parse` returns.

    Attributes
    ----------
    text : str
        The hypothesis as it was written. `str` gives it in a standard form.

    Examples
    --------
    >>> import hyptest as ht
    >>> hypothesis = ht.parse("a+b=1")
    >>> hypothesis.text, str(hypothesis)
    ('a+b=1', 'a + b == 1')
    """

    text: str = field(compare=False)
    _statements: tuple[Statement, ...]

    def __str__(self) -> str:
        return ", ".join(map(syntax.show_statement, self._statements))

    def __repr__(self) -> str:
        return f"Hypothesis({str(self)!r})"

    def _repr_html_(self) -> str:
        return notebook_html(str(self), "code")


def parse(text: str | Sequence[str]) -> Hypothesis:
    """Read a hypothesis without a fit, to check its syntax. The text is never executed.

    Names are looked up when the hypothesis is tested. Here, a name with a space or a leading digit needs
    backticks.

    Parameters
    ----------
    text : str or list of str
        The hypothesis, such as "a <= 0, b = 1". The strings of a list hold jointly.

    Returns
    -------
    Hypothesis
        It can stand wherever the text can.

    Examples
    --------
    >>> import hyptest as ht
    >>> ht.parse(["a + b = 1", "a >= 0"])
    Hypothesis('a + b == 1, a >= 0')
    """
    source = hypothesis_source(text)
    try:
        return Hypothesis(source.text, StatementParser(source, Vocabulary()).hypothesis())
    except HypothesisError:
        # An invalid call, such as mean(x, na.rm=TRUE), may still be the name of a parameter.
        with suppress(HypothesisError):
            return Hypothesis(source.text, StatementParser(source, Vocabulary(is_name=bool)).hypothesis())
        raise


def hypothesis_source(hypothesis: str | Sequence[str] | Hypothesis) -> Source:
    """Return the text of a hypothesis, with one line for each item if it is a list."""
    items = (
        hypothesis if isinstance(hypothesis, Sequence) and not isinstance(hypothesis, str) else [hypothesis]
    )
    lines = [item.text if isinstance(item, Hypothesis) else item for item in items]
    for line in lines:
        if not isinstance(line, str):
            raise HypothesisError(
                f'A hypothesis is a string such as "a == 1", or a list of them, not {type(line).__name__}.'
            )
        if len(lines) > 1 and not line.strip():
            raise HypothesisError("One string in the list of hypotheses is empty. Fill it in or remove it.")
    return Source("\n".join(lines))
