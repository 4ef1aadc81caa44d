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
    """Tests of one null. The first is the headline test, which gives the verdict.

    `outcomes[key]` is one test's `Outcome`, and `key in outcomes` tells whether it is there: a test that is
    not valid for the fit is absent. The examples of its own members continue this one.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 2, 5, 4, 7, 6, 9], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> outcomes = ht.test(ht.ols("y ~ x", data), "x = 1.2")
    >>> round(outcomes["lr"].pvalue, 3), "kt" in outcomes
    (0.211, False)
    """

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
        """List the tests.

        Returns
        -------
        list of str
            Their keys, the headline first.

        Examples
        --------
        >>> outcomes.keys()
        ['f', 'lr', 'lm', 'wald']
        """
        return list(self._record.tests)

    @property
    def alpha(self) -> float:
        """The significance level.

        Examples
        --------
        >>> outcomes.alpha
        0.05
        """
        return self._record.alpha

    @property
    def headline(self) -> str:
        """The key of the test that gives the verdict.

        Examples
        --------
        >>> outcomes.headline
        'f'
        """
        return self._record.headline_key

    @property
    def statistic(self) -> float:
        """The headline test's statistic.

        Examples
        --------
        >>> round(outcomes.statistic, 3)
        1.298
        """
        return self._record.reported.statistic

    @property
    def pvalue(self) -> float:
        """The headline test's p-value, from the bootstrap if there is one.

        Examples
        --------
        >>> round(outcomes.pvalue, 3)
        0.298
        """
        return self._record.reported.pvalue

    @property
    def critical_value(self) -> float:
        """The headline test's critical value, from the bootstrap if there is one.

        Examples
        --------
        >>> round(outcomes.critical_value, 3)
        5.987
        """
        return self._record.reported.critical_value

    @property
    def reject(self) -> bool:
        """Whether the headline test rejects the null at level `alpha`.

        Examples
        --------
        >>> outcomes.reject
        False
        """
        return self._record.reject

    @property
    def small_sample(self) -> Outcome | None:
        """The test of the same null whose size is closest to its level in a small sample.

        It exists for hypotheses on `ols`, and on `nls` with the classical covariance. Where there is none
        it is None, and on a result of `test` a warning says why.

        Examples
        --------
        >>> round(ht.test(ht.ols("y ~ x", data, cov="HC1"), "x = 1.2").small_sample.pvalue, 2)
        0.34
        """
        return small_sample_outcome(self._record.small_sample_or_absence)

    @property
    def power(self) -> InversePower | None:
        """The deviations that the test detects. None where a deviation has no size, as for `overid`.

        Examples
        --------
        >>> outcomes.power.at(0.95).round(3).to_dict()
        {'x == 1.2': 0.721}
        """
        return InversePower(self._record.power) if self._record.power else None

    @property
    def notes(self) -> list[str]:
        """What you must know about the tests, in plain sentences.

        Examples
        --------
        >>> outcomes.notes
        []
        """
        return for_author(self._record.all_notes)

    def to_frame(self) -> pd.DataFrame:
        """Give all the tests as a DataFrame.

        Returns
        -------
        DataFrame
            A row per test, indexed by its key, and a column per attribute of `Outcome`. Any `bounds` are in
            `lower_bound` and `upper_bound`.

        Examples
        --------
        >>> outcomes.to_frame()[["statistic", "pvalue"]].round(3)
              statistic  pvalue
        test
        f         1.298   0.298
        lr        1.567   0.211
        lm        1.423   0.233
        wald      1.298   0.255
        """
        frame = pd.DataFrame([asdict(self[key]) for key in self], index=pd.Index(self.keys(), name="test"))
        if (bounds := frame.pop("bounds")).notna().any():
            frame[["lower_bound", "upper_bound"]] = bounds.tolist()
        return frame
