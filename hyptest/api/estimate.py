"""What `fit.estimate` returns."""

from hyptest.api.printable import PublicView
from hyptest.errors import ConvergenceError
from hyptest.inference.estimates.functions import FunctionEstimate
from hyptest.inference.estimates.inversion import LikelihoodSet
from hyptest.models.notes import for_author


class Estimate(PublicView[FunctionEstimate]):
    """A function of the parameters, with its standard error and intervals."""

    @property
    def value(self) -> float:
        return self._record.value

    @property
    def std_error(self) -> float:
        """By the delta method."""
        return self._record.std_error

    @property
    def alpha(self) -> float:
        return self._record.alpha

    @property
    def interval(self) -> tuple[float, float]:
        """The value plus or minus so many standard errors, or with `bootstrap=` the `bootstrap_interval`.

        The former depends on how the function is written.
        """
        return self._record.interval

    @property
    def bootstrap_interval(self) -> tuple[float, float] | None:
        """From the least to the greatest value that the bootstrap test does not reject: perhaps unbounded.

        None without `bootstrap=`. A note gives any rejected values that the search found inside it.
        """
        return found.hull if (found := self._record.bootstrap_set) else None

    @property
    def lr_interval(self) -> tuple[float, float] | None:
        """The values that the LR test does not reject: invariant, and perhaps unbounded.

        None where the fit has no valid LR test. 2SLS and 3SLS have no likelihood, and their criterion takes
        its place: the interval is then no more robust to weak instruments than Wald's.
        """
        if isinstance(found := self._record.likelihood_set, ConvergenceError):
            raise found
        return found.hull if found else None

    @property
    def lr_gap(self) -> tuple[float, float] | None:
        """The values inside `lr_interval` that are rejected, where the set is two rays."""
        return found.gap if isinstance(found := self._record.likelihood_set, LikelihoodSet) else None

    @property
    def ar_interval(self) -> tuple[float, float] | None:
        """The values that the Anderson-Rubin test does not reject: perhaps unbounded, and NaN if none.

        None unless the expression is linear and involves an endogenous regressor of `iv`.
        """
        return found.hull if (found := self._record.anderson_rubin_set) else None

    @property
    def ar_gap(self) -> tuple[float, float] | None:
        """The values inside `ar_interval` that are rejected, where the set is two rays."""
        return found.widest_gap if (found := self._record.anderson_rubin_set) else None

    @property
    def notes(self) -> list[str]:
        return for_author(self._record.notes)
