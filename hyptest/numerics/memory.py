"""Keeps costly results with the frozen record that they were computed from."""

from collections.abc import Hashable
from typing import Any

# A record forgets its results once it has more, so that a long search cannot fill memory with them.
MOST_RESULTS = 10_000


def results_kept_by(record: object, subject: str) -> dict[Hashable, Any]:
    """Return the record's own store of results on one subject. A changed copy starts with an empty one."""
    results: dict[Hashable, Any] = vars(record).setdefault(f"_kept_{subject}", {})
    if len(results) > MOST_RESULTS:
        results.clear()
    return results
