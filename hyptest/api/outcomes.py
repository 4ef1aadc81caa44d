"""A family of tests of one null, with its verdict."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property

import pandas as pd

from hyptest.api.outcome import Outcome, outcome_of, small_sample_outcome
from hyptest.api.power import InversePower
from hyptest.api.printable import PublicView
from hyptest.inference.findings import Findings
from hyptest.models.notes import for_author


class Outcomes(PublicView[Findings]):
    """Tests of one null, by key. The first is the headline."""

    def __getitem__(self, key: str) -> Outcome:
        self._record.test(key)
        return self._outcomes[key]

    @cached_property
    def _outcomes(self) -> dict[str, Outcome]:
        return {key: outcome_of(finding) for key, finding in self._record.tests.items()}

    def __contains__(self, key: object) -> bool:
        return key in self._record.tests

    def __iter__(self) -> Iterator[str]:
        return iter(self._record.tests)

    def keys(self) -> list[str]:
        return list(self._record.tests)

    @property
    def alpha(self) -> float:
        return self._record.alpha

    @property
    def headline(self) -> str:
        """The key of the test that gives the verdict."""
        return self._record.headline_key

    @property
    def statistic(self) -> float:
        return self._record.headline.statistic

    @property
    def pvalue(self) -> float:
        return self._record.headline.pvalue

    @property
    def critical_value(self) -> float:
        return self._record.headline.critical_value

    @property
    def reject(self) -> bool:
        return self._record.reject

    @property
    def small_sample(self) -> Outcome | None:
        """The test of the same null whose size is closest to its level in a small sample.

        It exists for `ols`, and for `nls` with the classical covariance. Otherwise a warning says why not.
        """
        return small_sample_outcome(self._record.small_sample_or_absence)

    @property
    def power(self) -> InversePower | None:
        """None where a deviation from the null has no size, as for `overid`."""
        return InversePower(self._record.power) if self._record.power else None

    @property
    def notes(self) -> list[str]:
        """What the reader must know, in plain sentences."""
        return for_author(self._record.all_notes)

    def to_frame(self) -> pd.DataFrame:
        """One row per test, indexed by its key."""
        frame = pd.DataFrame([asdict(self[key]) for key in self], index=pd.Index(self.keys(), name="test"))
        if (bounds := frame.pop("bounds")).notna().any():
            frame[["lower_bound", "upper_bound"]] = bounds.tolist()
        return frame
