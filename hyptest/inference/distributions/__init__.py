"""The null distributions of test statistics, and the protocol that they all follow."""

from typing import Protocol


class Distribution(Protocol):
    """What a test needs from its null distribution: a name, p-values and critical values."""

    @property
    def name(self) -> str:
        """Return the name that is printed with a test, such as "F(2, 33)"."""

    @property
    def degrees(self) -> tuple[float, ...]:
        """Return the degrees of freedom, such as (2, 33), or nothing if there is no single set of them."""
        return ()

    @property
    def has_kodde_palm_bounds(self) -> bool:
        """Return whether `bounds` are those of Kodde and Palm (1986), and not raised for a narrow null."""
        return False

    def sf(self, statistic: float) -> float:
        """Return the p-value: the probability of a statistic at least this extreme."""

    def isf(self, alpha: float) -> float:
        """Return the critical value of a test at level alpha."""

    def simulation_error(self, statistic: float) -> float:
        """Return the standard error of a simulated p-value, or 0 for an exact one."""
        return 0.0

    def bounds(self, alpha: float) -> tuple[float, float] | None:
        """Return bounds on the critical value that hold for any covariance, or None if there are none."""
        return None
