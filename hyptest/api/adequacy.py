"""What `rules_out` returns."""

import pandas as pd

from hyptest.api.printable import PublicView
from hyptest.inference.power.adequacy import PowerAssessment


class Adequacy(PublicView[PowerAssessment]):
    """Whether a test rules out the smallest deviations that matter: what `rules_out` returns.

    In a condition it counts as `ruled_out`. The examples of its own members continue this one.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"b": 0.1}, [[0.04]], nobs=100)
    >>> adequacy = ht.test(fit, "b = 0").power.rules_out(0.5)
    >>> bool(adequacy)
    False
    """

    def __bool__(self) -> bool:
        return self.ruled_out

    @property
    def ruled_out(self) -> bool:
        """Whether the test did not reject, and would have with probability at least 1 - alpha.

        Examples
        --------
        >>> adequacy.ruled_out
        False
        """
        return self._record.ruled_out

    @property
    def power(self) -> float:
        """The least power over the restrictions asked about and their signs. NaN if no such deviation exists.

        Examples
        --------
        >>> round(adequacy.power, 3)
        0.705
        """
        return self._record.least_power

    @property
    def nobs_needed(self) -> int | None:
        """The number of rows for power 1 - alpha, with more data of the same kind.

        None if the present number is not known, or if none is enough. For a clustered fit, the rows must
        come as more clusters of the same size.

        Examples
        --------
        >>> adequacy.nobs_needed
        208
        """
        return self._record.hardest.nobs

    @property
    def sample_ratio(self) -> float:
        """The sample size needed over the present one.

        Examples
        --------
        >>> round(adequacy.sample_ratio, 2)
        2.08
        """
        return self._record.hardest.ratio

    def to_frame(self) -> pd.DataFrame:
        """Give the figures of each restriction that was asked about.

        Returns
        -------
        DataFrame
            A row per restriction. A clustered fit also has the column `clusters_needed`.

        Examples
        --------
        >>> adequacy.to_frame().round(2)
                size  power  ruled_out  nobs_needed  sample_ratio
        b == 0   0.5   0.71      False          208          2.08
        """
        function, cases = self._record.function, self._record.cases
        rows = [
            (case.size, case.power, case.is_detected and not function.setting.rejected, case.nobs, case.ratio)
            for case in cases
        ]
        index = [function.space.names[case.row] for case in cases]
        frame = pd.DataFrame(
            rows, index=index, columns=["size", "power", "ruled_out", "nobs_needed", "sample_ratio"]
        )
        if function.setting.clusters:
            frame["clusters_needed"] = [case.clusters for case in cases]
        return frame
