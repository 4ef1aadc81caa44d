"""The tests that a table can show of a hypothesis, and what each one's p-value answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hyptest.errors import ArgumentError
from hyptest.inference.finding import Finding
from hyptest.inference.findings import Findings, HypothesisFindings
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.inference.statistics.score import KT, LM

ALL_STRICT, ONE_SIDED, ANDERSON_RUBIN = "all_strict", "one_sided", "anderson_rubin"


@dataclass(frozen=True)
class _Further:
    """A test that a result holds beside those under its keys."""

    find: Callable[[HypothesisFindings], Finding | Findings | None]
    prefix: str = ""
    """Tells it from a statistic of the same name."""


_FURTHER = {
    ALL_STRICT: _Further(lambda result: result.all_strict),
    ONE_SIDED: _Further(lambda result: result.one_sided, "One-sided "),
    "cox_shi": _Further(lambda result: result.cox_shi),
    "small_sample": _Further(lambda result: result.small_sample, "Small-sample "),
    ANDERSON_RUBIN: _Further(lambda result: result.anderson_rubin),
}
KEYS = (*STATISTICS, *_FURTHER)


def checked_keys(tests: object) -> list[str] | None:
    if tests is None:
        return None
    keys: list[Any] = list(tests) if isinstance(tests, list | tuple) else [tests]
    if tests == "all":
        keys = list(STATISTICS)
    if not keys or not all(isinstance(key, str) and key in KEYS for key in keys):
        raise ArgumentError(f'tests must be "all" or some of {", ".join(KEYS)}, not {tests!r}.')
    # Kuhn-Tucker is the Lagrange multiplier test of inequalities, so either key asks for both.
    score_keys = [LM.key, KT.key]
    return list(dict.fromkeys(one for key in keys for one in (score_keys if key in score_keys else [key])))


def finding_of(result: HypothesisFindings, key: str) -> Finding | None:
    if key not in _FURTHER:
        return result.tests.get(key)
    found = _FURTHER[key].find(result)
    return found.reported if isinstance(found, Findings) else found


def statistic_name(key: str, finding: Finding) -> str:
    if key not in _FURTHER:
        return finding.method.short_title
    prefix = _FURTHER[key].prefix
    return prefix + (finding.method.abbreviation or finding.method.name) if prefix else finding.method.title


def pvalue_heading(result: HypothesisFindings, key: str) -> str:
    """Inequalities can be contradicted or shown, by different tests, so the heading says which."""
    if not result.null.as_written.has_inequalities:
        return "p-value"
    if key == ONE_SIDED:
        return "p-value (null: all are equalities)"
    if key != ALL_STRICT:
        return "p-value (small if contradicted)"
    has_equalities = result.null.constraints.is_equality.any()
    return f"p-value (small if {'inequalities are ' if has_equalities else ''}shown to hold)"
