"""Lists, counts and shares as messages and tables word them."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice

# Below this, a note gives the bound and not the figure.
SMALLEST_PVALUE = 0.001


def listed(names: Sequence[str], most: int = 8) -> str:
    """Such as "a, b and c"."""
    if len(names) > most:
        return first_few(names, most)
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def first_few(items: Iterable[object], most: int = 5, total: int | None = None) -> str:
    """Such as "a, b, c and 7 more". Given the `total`, it reads no more items than it shows."""
    remaining = iter(items)
    shown = [str(item) for item in islice(remaining, most)]
    more = sum(1 for _ in remaining) if total is None else total - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more > 0 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def yes_or_no(answer: bool) -> str:
    return "yes" if answer else "no"


def notebook_html(text: str, tag: str = "p") -> str:
    """For an object that prints as a line or two. The classes keep MathJax off a user's dollar signs."""
    lines = "<br>".join(map(escape, text.splitlines()))
    return f'<{tag} class="tex2jax_ignore mathjax_ignore">{lines}</{tag}>'


def df_text(df: float) -> str:
    """Degrees of freedom: a count in full, and an estimate to two decimals."""
    return f"{round(df, 2):.10g}"


def pvalue_phrase(pvalue: float) -> str:
    return f"p < {SMALLEST_PVALUE}" if pvalue < SMALLEST_PVALUE else f"p = {pvalue:.3f}"
