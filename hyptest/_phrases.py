"""The wording of lists, counts, percentages and p-values in messages and tables."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice

# A smaller p-value is printed as this bound.
SMALLEST_PVALUE = 0.001


def listed(names: Sequence[str], most: int = 8) -> str:
    """Return the names as "a, b and c", or as "a, b and 7 more" if there are more than `most`."""
    if len(names) > most:
        return first_few(names, most)
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def first_few(items: Iterable[object], most: int = 5, total: int | None = None) -> str:
    """Return up to `most` items as "a, b, c", followed by "and 7 more" if some are left out.

    Given the `total`, it reads no more items than it shows.
    """
    remaining = iter(items)
    shown = [str(item) for item in islice(remaining, most)]
    more = sum(1 for _ in remaining) if total is None else total - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more > 0 else "")


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 cluster" or "1,200 observations"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float) -> str:
    """Return a fraction as a percentage: 0.05 gives "5%"."""
    return f"{100 * share:.6g}%"


def yes_or_no(answer: bool) -> str:
    return "yes" if answer else "no"


def notebook_html(text: str, tag: str = "p") -> str:
    """Return a line or two of text as HTML for a notebook, marked so that MathJax ignores dollar signs."""
    lines = "<br>".join(map(escape, text.splitlines()))
    return f'<{tag} class="tex2jax_ignore mathjax_ignore">{lines}</{tag}>'


def df_text(df: float) -> str:
    """Return degrees of freedom as text: a whole number in full, and an estimate to two decimals."""
    return f"{round(df, 2):.10g}"


def pvalue_phrase(pvalue: float) -> str:
    """Return a p-value as "p = 0.039", or as "p < 0.001" if it is smaller than that."""
    return f"p < {SMALLEST_PVALUE}" if pvalue < SMALLEST_PVALUE else f"p = {pvalue:.3f}"
