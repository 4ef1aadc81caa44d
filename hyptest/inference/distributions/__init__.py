"""Null distributions."""

from typing import Protocol

# MERGED: What a test needs from its null distribution.


class Distribution(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def has_kodde_palm_bounds(self) -> bool:
        """Return whether `bounds` are those of Kodde and Palm (1986), and not raised for a narrow null."""
        return False

    def sf(self, statistic: float) -> float:
        """The p-value: the probability of a statistic at least this extreme."""

    def isf(self, alpha: float) -> float:
        """The critical value."""

    def simulation_error(self, statistic: float) -> float:
        """The standard error of the p-value, where the law is simulated."""
        return 0.0

    def bounds(self, alpha: float) -> tuple[float, float] | None:
        """On the critical value, where that depends on an estimated covariance."""
        return None
