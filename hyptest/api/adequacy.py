"""What `rules_out` returns."""

import pandas as pd

from hyptest.api.printable import PublicView
from hyptest.inference.power.adequacy import PowerAssessment


class Adequacy(PublicView[PowerAssessment]):
    """Whether a test rules out the smallest deviations that matter. It is true if it does."""

    def __bool__(self) -> bool:
        return self.ruled_out

    @property
    def ruled_out(self) -> bool:
        """The test did not reject, and would have with probability 1 - alpha."""
        return self._record.ruled_out

    @property
    def power(self) -> float:
        """The least, over the restrictions asked about and their signs. NaN if no such deviation exists."""
        return self._record.least_power

    @property
    def nobs_needed(self) -> int | None:
        """For power 1 - alpha, with more data of the same kind. None where the sample size is unknown.

        For a clustered fit these rows must come as more clusters of the same size.
        """
        return self._record.hardest.nobs

    @property
    def sample_ratio(self) -> float:
        """The sample size needed over the present one."""
        return self._record.hardest.ratio

    def to_frame(self) -> pd.DataFrame:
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
