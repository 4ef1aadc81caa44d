"""What `fit.estimate` returns."""

from hyptest.api.printable import PublicView
from hyptest.errors import ConvergenceError
from hyptest.inference.estimates.functions import FunctionEstimate
from hyptest.inference.estimates.inversion import LikelihoodSet
from hyptest.models.notes import for_author


class Estimate(PublicView[FunctionEstimate]):
    """A function of the parameters, with its standard error and intervals: what `Fit.estimate` returns.

    The examples of its own members continue this one.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 2, 5, 4, 7, 6, 9], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> fit = ht.ols("y ~ x", data)
    >>> inverse = fit.estimate("1 / x")
    >>> round(inverse.value, 3), round(inverse.std_error, 3)
    (0.988, 0.161)
    """

    @property
    def value(self) -> float:
        """The function at the estimates.

        Examples
        --------
        >>> round(inverse.value, 3)
        0.988
        """
        return self._record.value

    @property
    def std_error(self) -> float:
        """The standard error, by the delta method.

        Examples
        --------
        >>> round(inverse.std_error, 3)
        0.161
        """
        return self._record.std_error

    @property
    def alpha(self) -> float:
        """The significance level: 0.05 gives 95% intervals.

        Examples
        --------
        >>> inverse.alpha
        0.05
        """
        return self._record.alpha

    @property
    def interval(self) -> tuple[float, float]:
        """The delta method's interval, or with `bootstrap=` the `bootstrap_interval`.

        The former depends on how the function is written.

        Examples
        --------
        >>> [round(end, 2) for end in inverse.interval]
        [0.59, 1.38]
        """
        return self._record.interval

    @property
    def bootstrap_interval(self) -> tuple[float, float] | None:
        """The least and the greatest value that the bootstrap test does not reject: perhaps unbounded.

        None without `bootstrap=`. A note gives any rejected values that the search found inside it.

        Examples
        --------
        >>> [round(end, 1) for end in fit.estimate("x", bootstrap=999).bootstrap_interval]
        [0.6, 1.4]
        """
        return found.hull if (found := self._record.bootstrap_set) else None

    @property
    def lr_interval(self) -> tuple[float, float] | None:
        """The least and the greatest value that the likelihood ratio (LR) test does not reject.

        It is invariant, and may be unbounded. None where the fit has no valid LR test, and a
        `ConvergenceError` if the search fails. 2SLS and 3SLS have no likelihood, and their criterion takes
        its place: the interval is then no more robust to weak instruments than Wald's.

        Examples
        --------
        >>> [round(end, 2) for end in inverse.lr_interval]
        [0.75, 1.44]
        """
        if isinstance(found := self._record.likelihood_set, ConvergenceError):
            raise found
        return found.hull if found else None

    @property
    def lr_gap(self) -> tuple[float, float] | None:
        """The rejected values inside `lr_interval`, where the set is two rays. Otherwise None.

        Examples
        --------
        >>> [round(end, 2) for end in fit.estimate("x / Intercept").lr_gap]
        [-0.84, 0.43]
        """
        return found.gap if isinstance(found := self._record.likelihood_set, LikelihoodSet) else None

    @property
    def ar_interval(self) -> tuple[float, float] | None:
        """The least and the greatest value that the Anderson-Rubin test does not reject.

        It is valid however weak the instruments. It may be unbounded, and is NaN if every value is
        rejected. None unless the expression is linear and involves an endogenous regressor of `iv`.

        Examples
        --------
        >>> strong = ht.iv("y ~ [x ~ z]", data | {"z": [1, 1, 2, 2, 4, 3, 5, 4]})
        >>> [round(end, 2) for end in strong.estimate("x").ar_interval]
        [-0.06, 1.18]
        """
        return found.hull if (found := self._record.anderson_rubin_set) else None

    @property
    def ar_gap(self) -> tuple[float, float] | None:
        """The rejected values inside `ar_interval`, where the set is two rays. Otherwise None.

        Examples
        --------
        >>> weak = ht.iv("y ~ [x ~ z]", data | {"z": [0, 1, 0, 1, 0, 1, 0, 1]})
        >>> [round(end, 2) for end in weak.estimate("x").ar_gap]
        [0.42, 1.24]
        """
        return found.widest_gap if (found := self._record.anderson_rubin_set) else None

    @property
    def notes(self) -> list[str]:
        """What you must know about the estimate and its intervals.

        Examples
        --------
        >>> inverse.notes
        []
        """
        return for_author(self._record.notes)
