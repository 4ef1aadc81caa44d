"""Which categorical factors of each term get contrasts, and which get a dummy for every level.

formulaic makes this choice only while it evaluates the factors itself, and hyptest evaluates them.
"""

from collections.abc import Collection, Sequence
from itertools import combinations

Subterm = dict[str, bool]
"""The categorical factors of one block of columns, each with whether its rank is reduced."""


def choose_codings(
    terms: Sequence[Sequence[str]], categorical: Collection[str], *, has_intercept: bool
) -> list[list[Subterm]]:
    """For each term, blocks that span what terms of lower order do not, however the terms were ordered.

    A factor's dummies span the constant and its contrasts, so a term spans one block of contrasts for
    each subset of its categorical factors. Blocks that are spanned already are left out.
    """
    spanned: set[frozenset[str]] = {frozenset()} if has_intercept else set()
    subterms: list[list[Subterm]] = [[] for _ in terms]
    for position in sorted(range(len(terms)), key=lambda position: len(terms[position])):
        factors = [key for key in terms[position] if key in categorical]
        numeric = frozenset(terms[position]) - set(factors)
        for size in range(len(factors) + 1):
            for subset in combinations(factors, size):
                if (block := numeric | set(subset)) not in spanned:
                    spanned.add(block)
                    _absorb(subterms[position], dict.fromkeys(subset, True))
    return subterms


def _absorb(subterms: list[Subterm], new: Subterm) -> None:
    """Add a block, using that A + A:contrasts(g) is A:dummies(g)."""
    for subterm in subterms:
        extra = [key for key in new if key not in subterm]
        if len(extra) == 1 and new[extra[0]] and subterm.items() <= new.items():
            subterms.remove(subterm)
            _absorb(subterms, {**new, extra[0]: False})
            return
    subterms.append(new)
