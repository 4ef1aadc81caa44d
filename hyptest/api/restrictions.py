"""The public functions `parse` and `linear`, and the classes `Hypothesis` and `Restrictions`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import hyptest.language as language
from hyptest._phrases import notebook_html
from hyptest.api.fit import estimation_of
from hyptest.api.printable import PublicView
from hyptest.errors import ArgumentError, HypothesisError
from hyptest.inference.null.construction import bound_on
from hyptest.language import BoundHypothesis, Namespace, Restriction, bind, syntax
from hyptest.language.expander import NameLookup
from hyptest.language.hypothesis import HypothesisLike, LinearRows, UnparsedPart, parts_of, statements_in
from hyptest.language.restrictions import hypothesis_of
from hyptest.language.source import MAX_RESTRICTIONS, TOO_MANY, listing
from hyptest.numerics.arrays import Floats
from hyptest.reports.tables.layout import TableLayout
from hyptest.reports.tables.restrictions import restrictions_grid

Parameters = ArrayLike | Mapping[str, float] | None
_RELATIONS: dict[object, syntax.Relation] = {"==": "==", "=": "==", "<=": "<=", ">=": ">="}


@dataclass(frozen=True, repr=False)
class Hypothesis(language.HypothesisObject):
    """A hypothesis that is not tied to a fit: what `parse` and `linear` return.

    It can stand wherever a string can. `a & b` is both together, and either may be a string.

    Examples
    --------
    >>> import hyptest as ht
    >>> hypothesis = ht.parse("a+b=1")
    >>> hypothesis & "a>=0"
    Hypothesis('a + b == 1, a >= 0')
    """

    _parts: tuple[str | UnparsedPart, ...] = field(compare=False)
    _statements: tuple[syntax.Statement | UnparsedPart, ...]

    @property
    def text(self) -> str:
        """The hypothesis as it was written. `str` gives it in a standard form.

        Examples
        --------
        >>> hypothesis.text, str(hypothesis)
        ('a+b=1', 'a + b == 1')
        """
        return "\n".join(part if isinstance(part, str) else part.text for part in self._parts)

    def bind(self, fit: object) -> "Restrictions":
        """Match the hypothesis to a fit's parameters, and write out its vectors.

        Parameters
        ----------
        fit : Fit or another library's fit
            One of hyptest's, or a fitted result of statsmodels, linearmodels or pyfixest.

        Returns
        -------
        Restrictions
            The restrictions, with their matrix, values and derivatives.

        Examples
        --------
        >>> hypothesis.bind(ht.estimates({"a": 0.5, "b": 0.25}, [[0.04, 0], [0, 0.01]])).value().tolist()
        [-0.25]
        """
        estimation = estimation_of(fit)
        return Restrictions(bound_on(estimation, self), estimation.namespace, estimation.theta)

    def __and__(self, other: HypothesisLike) -> "Hypothesis":
        # Python then asks a Restrictions, which keeps its fit.
        return NotImplemented if isinstance(other, Restrictions) else parse([self, *_as_list(other)])

    def __rand__(self, other: HypothesisLike) -> "Hypothesis":
        return parse([*_as_list(other), self])

    def __str__(self) -> str:
        return ", ".join(
            syntax.show_statement(one) if isinstance(one, syntax.Statement) else one.text.replace("\n", ", ")
            for one in self._statements
        )

    def __repr__(self) -> str:
        return f"Hypothesis({str(self)!r})"

    def _repr_html_(self) -> str:
        return notebook_html(str(self), "code")


class Restrictions(PublicView[TableLayout], language.HypothesisObject):
    """A hypothesis as restrictions on one fit's parameters: what `bind` and `result.restrictions` give.

    It has a row for each restriction, as written, with vectors written out. `len`, indexing and iteration
    go by rows, and `a & b` is both together. It can stand wherever a string can, for any fit with the same
    parameters. The examples of its members continue the one below.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"a": 0.5, "b": -0.25}, [[0.04, 0.0], [0.0, 0.01]])
    >>> h = ht.parse("a <= 0, 2*b >= 1 + a").bind(fit)
    >>> len(h), round(ht.test(fit, h[0]).pvalue, 3)
    (2, 0.006)
    """

    def __init__(self, bound: BoundHypothesis, namespace: Namespace, estimates: Floats) -> None:
        self._bound, self._namespace, self._estimates = bound.without_eigenvalues(), namespace, estimates
        self._parts, self._rows = (self._bound,), self._bound.in_order()

    @cached_property
    def _record(self) -> TableLayout:  # type: ignore[override]
        build = partial(restrictions_grid, self._at(self._estimates), self._estimates, self._namespace)
        return TableLayout(self.to_frame(), build, ())

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, position: int | slice) -> "Restrictions":
        if not isinstance(position, int | np.integer | slice):
            raise ArgumentError(f"Pick restrictions by position, as in h[0] or h[1:], not by {position!r}.")
        rows = self._rows[position] if isinstance(position, slice) else [self._rows[position]]
        if not rows:
            raise ArgumentError(f"This slice holds none of the {len(self)} restrictions. Widen it.")
        return self._with(hypothesis_of(rows, self._namespace.names))

    def __iter__(self) -> Iterator["Restrictions"]:
        return (self[position] for position in range(len(self)))

    def __and__(self, other: HypothesisLike) -> "Restrictions":
        return self._with(bind([self, *_as_list(other)], self._namespace))

    def __rand__(self, other: HypothesisLike) -> "Restrictions":
        return self._with(bind([*_as_list(other), self], self._namespace))

    @property
    def is_linear(self) -> bool:
        """Whether every restriction is linear as it is written. `nsd` and `psd` are not.

        Examples
        --------
        >>> h.is_linear, (h & "a^3 == 1").is_linear
        (True, False)
        """
        return all(row.affine for row in self._rows)

    @property
    def R(self) -> pd.DataFrame:
        """The matrix in `R @ params <= r`, `>=` or `==`. It is an error unless the hypothesis is linear.

        Examples
        --------
        >>> h.R.to_numpy().tolist()
        [[1.0, 0.0], [-1.0, 2.0]]
        """
        return self._by_parameter([row for row, _ in self._affine()])

    @property
    def r(self) -> pd.Series:
        """The right side in `R @ params <= r`, `>=` or `==`. It is an error unless the hypothesis is linear.

        Examples
        --------
        >>> h.r.tolist()
        [0.0, 1.0]
        """
        return self._series([0.0 - constant for _, constant in self._affine()], "r")

    @property
    def relations(self) -> pd.Series:
        """Each restriction's relation, which is "<=", ">=" or "==".

        Examples
        --------
        >>> h.relations.tolist()
        ['<=', '>=']
        """
        return self._series([row.relation for row in self._rows], "relation")

    def value(self, params: Parameters = None) -> pd.Series:
        """Return each restriction's left side minus its right side.

        For `nsd` that is the matrix's largest eigenvalue, and for `psd` its smallest.

        Parameters
        ----------
        params : array, Series or dict, optional
            The parameters' values: all of them in order, or by name at least those that the restrictions
            use. The default is the estimates.

        Returns
        -------
        Series
            A value for each restriction. It is NaN or infinite where the restriction is undefined.

        Examples
        --------
        >>> h.value({"a": 1, "b": 3}).tolist()
        [1.0, 4.0]
        """
        point = self._point(params)
        return self._series([row.deviation.value(point) for row in self._at(point)], "value")

    def jacobian(self, params: Parameters = None) -> pd.DataFrame:
        """Return the exact derivatives of `value`.

        Parameters
        ----------
        params : array, Series or dict, optional
            As in `value`.

        Returns
        -------
        DataFrame
            A row for each restriction, and a column for each parameter.

        Examples
        --------
        >>> ht.parse("a^3 == 1").bind(fit).jacobian().to_numpy().tolist()
        [[0.75, 0.0]]
        """
        point = self._point(params)
        return self._by_parameter([row.deviation.gradient(point) for row in self._at(point)])

    def to_frame(self) -> pd.DataFrame:
        """Return the restrictions as a DataFrame.

        Returns
        -------
        DataFrame
            Each restriction's relation, its `value` at the estimates, and whether it is linear.

        Examples
        --------
        >>> h.to_frame()
                     relation  value  is_linear
        restriction
        a <= 0             <=    0.5       True
        2*b >= 1 + a       >=   -2.0       True
        """
        is_linear = self._series([bool(row.affine) for row in self._rows], "is_linear")
        return pd.concat([self.relations, self.value(), is_linear], axis=1)

    def to_cvxpy(self, variable: Any) -> list[Any]:
        """Return the restrictions as constraints for your own cvxpy problem. They must be convex.

        Parameters
        ----------
        variable : cvxpy.Variable
            A vector with an entry for each of the fit's parameters, in order.

        Returns
        -------
        list
            A cvxpy constraint for each restriction.

        Examples
        --------
        >>> import cvxpy as cp
        >>> x = cp.Variable(2)
        >>> round(float(cp.Problem(cp.Minimize(x[1]), [x[0] == -3, *h.to_cvxpy(x)]).solve()), 3)
        -1.0
        """
        import cvxpy as cp

        if not isinstance(variable, cp.Expression) or variable.shape != self._estimates.shape:
            raise ArgumentError(
                f"to_cvxpy needs a cvxpy vector with an entry for each of {listing(self._namespace.names)}. "
                f"Pass cvxpy.Variable({len(self._estimates)})."
            )
        constraints = [row.to_cvxpy(variable) for row in self._rows]
        if refused := [row for row, one in zip(self._rows, constraints, strict=True) if one is None]:
            raise self._bound.source.error(
                "cvxpy needs convex constraints, and cannot show that this one is. An equality must be "
                "linear, as must the entries of nsd and psd. In an inequality, the smaller side must be "
                "convex and the larger side concave. Rewrite it in such a form, or use value() and "
                "jacobian() with another optimiser.",
                *(row.span for row in refused if row.span),
            )
        return constraints

    def _with(self, bound: BoundHypothesis) -> "Restrictions":
        return Restrictions(bound, self._namespace, self._estimates)

    def _at(self, point: Floats) -> list[Restriction]:
        return [row.at(point) for row in self._rows]

    def _series(self, values: Sequence[Any], name: str) -> pd.Series:
        return pd.Series(values, pd.Index([row.text for row in self._rows], name="restriction"), name=name)

    def _by_parameter(self, rows: Sequence[Floats]) -> pd.DataFrame:
        return pd.DataFrame(np.array(rows), self.relations.index, self._namespace.names)

    def _affine(self) -> list[tuple[Floats, float]]:
        """Return each restriction's coefficients and constant, or raise an error if one is not linear."""
        if not self.is_linear:
            raise self._bound.source.error(
                "This hypothesis is not linear, so it has no R and r. Use value() and jacobian() instead.",
                *(row.span for row in self._rows if row.span and not row.affine),
            )
        return [row.affine for row in self._rows if row.affine]

    def _point(self, params: Parameters) -> Floats:
        """Return the user's values of the parameters as a vector in the fit's order."""
        if params is None:
            return self._estimates
        names = self._namespace.names
        if isinstance(params, Mapping | pd.Series):
            indices = NameLookup(self._namespace).indices_of([name for name, _ in params.items()], "params")
            if missing := sorted({index for row in self._rows for index in row.indices} - set(indices)):
                absent = listing(names[index] for index in missing)
                raise ArgumentError(f"params has no value for {absent}, which the restrictions use. Add it.")
            point = np.array(self._estimates)
            point[indices] = _finite([value for _, value in params.items()], "params", len(indices))
            return point
        return _finite(params, "params", len(names), f"one for each of {listing(names)}")


def parse(text: HypothesisLike) -> Hypothesis:
    """Read a hypothesis without a fit, to check its syntax. The text is never executed.

    Names are looked up when the hypothesis is tested or bound. Here, a name with a space or a leading digit
    needs backticks.

    Parameters
    ----------
    text : str or list of str
        The hypothesis, such as "a <= 0, b = 1". The strings of a list hold jointly.

    Returns
    -------
    Hypothesis
        It can stand wherever the text can, and its `bind` gives the restrictions on a fit.

    Examples
    --------
    >>> import hyptest as ht
    >>> ht.parse(["a + b = 1", "a >= 0"])
    Hypothesis('a + b == 1, a >= 0')
    """
    parts = parts_of(text)
    statements: list[syntax.Statement | UnparsedPart] = []
    for part in parts:
        statements += statements_in(part) if isinstance(part, str) else [part]
    return Hypothesis(tuple(parts), tuple(statements))


def linear(R: ArrayLike, r: ArrayLike = 0, relation: str | Sequence[str] = "==") -> Hypothesis:
    """Make the hypothesis `R @ params == r`, or `<=` or `>=`, from a matrix.

    Parameters
    ----------
    R : DataFrame or array
        A row for each restriction. A DataFrame's columns name the parameters, and it may leave some out. An
        array has a column for every parameter, in the fit's order. A Series or a vector is one row.
    r : float or array, default 0
        The right side: one number for all the rows, or one for each.
    relation : str or list of str, default "=="
        "==", "<=" or ">=": one for all the rows, or one for each.

    Returns
    -------
    Hypothesis
        It can stand wherever a string can.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"a": 0.5, "b": -0.1}, [[0.04, 0.0], [0.0, 0.01]])
    >>> round(ht.test(fit, ht.linear([[1, -1]], 0.5, "<=")).pvalue, 3)
    0.327
    """
    frame = R.to_frame().T if isinstance(R, pd.Series) else R if isinstance(R, pd.DataFrame) else None
    matrix = np.atleast_2d(_finite(R, "R"))
    if matrix.ndim != 2 or not matrix.size:
        raise HypothesisError(
            f"R has the shape {matrix.shape}. Give a matrix with a row for each restriction and a column for "
            "each parameter."
        )
    if (count := len(matrix)) > MAX_RESTRICTIONS:
        raise HypothesisError(TOO_MANY)
    if not matrix.any(axis=1).all():
        row = matrix.any(axis=1).argmin()
        raise HypothesisError(
            f"Row {row} of R, counting from 0, is all zeros and restricts nothing. Remove it."
        )
    bounds = _finite(_for_each_row(r, "r", count, frame), "r", count)
    written = _for_each_row(relation, "relation", count, frame)
    if wrong := [one for one in written if not isinstance(one, str) or one not in _RELATIONS]:
        raise HypothesisError(f'Each relation must be "==", "<=" or ">=", not {wrong[0]!r}.')
    rows = LinearRows(
        tuple(map(tuple, matrix.tolist())),
        tuple(bounds.tolist()),
        tuple(_RELATIONS[one] for one in written),
        None if frame is None else tuple(map(str, frame.columns)),
    )
    return Hypothesis((rows,), (rows,))


def _as_list(hypothesis: HypothesisLike) -> Sequence[Any]:
    return hypothesis if isinstance(hypothesis, list | tuple) else [hypothesis]


def _for_each_row(given: object, name: str, count: int, frame: pd.DataFrame | None) -> list[object]:
    """Return an argument of `linear` with an entry for each row. A Series is matched to R by label."""
    if isinstance(given, pd.Series) and frame is not None and not given.index.equals(frame.index):
        if not given.index.is_unique or set(given.index) != set(frame.index):
            raise HypothesisError(
                f"{name} and R label their rows differently. To go by position, pass a list."
            )
        given = given.loc[frame.index]
    values = np.asarray(given, dtype=object)
    if values.ndim and not (values.size == count and count in values.shape):
        raise HypothesisError(
            f"{name} has the shape {values.shape}, and the number of rows in R is {count}. Give one {name} "
            "for all the rows, or a list with one for each."
        )
    return list(np.broadcast_to(values.ravel(), count))


def _finite(given: Any, name: str, count: int | None = None, wanted: str = "") -> Floats:
    """Return an argument as an array of floats, or raise an error. With `count`, it must be a vector."""
    try:
        if np.iscomplexobj(given):
            raise TypeError
        values = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise HypothesisError(
            f"{name} must be an array of real numbers, with rows of equal length."
        ) from None
    if not np.isfinite(values).all():
        raise HypothesisError(f"{name} has a missing or infinite entry. Every entry must be a finite number.")
    if count is not None and values.shape != (count,):
        raise HypothesisError(f"{name} has the shape {values.shape}. Give {wanted or 'one number for each'}.")
    return values
