"""What a name in a formula means when it is not a column."""

import builtins
import difflib
from collections.abc import Mapping, Sized
from types import FunctionType
from typing import Any

import pandas as pd

from hyptest.errors import FormulaError, user_frame
from hyptest.models.data.columns import Columns
from hyptest.models.data.functions import known_names
from hyptest.models.data.panel import Panel

_MODULES = ("np", "pd", "contr")


class Scope:
    """Our functions, then the caller's variables, then Python's built-ins."""

    def __init__(
        self, columns: Columns, panel: Panel | None = None, learned: dict[str, Any] | None = None
    ) -> None:
        self.columns = columns
        self.panel = panel
        """What `lag` and `diff` go by, if not the order of the rows."""
        self.used_panel = False
        self.captured = dict(columns.captured)
        self.is_fitting = learned is None
        self.learned = {} if learned is None else learned
        """What calls took from whole columns of the fit's data, such as means and knots, by their text."""

    def find(self, name: str, *, is_called: bool) -> Any:
        """The object behind a name. Raises KeyError if there is none."""
        if name in self.captured and (callable(self.captured[name]) or not is_called):
            return self.captured[name]
        frame, _ = user_frame()
        ours = known_names()
        for variables in (frame.f_locals, frame.f_globals):
            if name not in variables or (is_called and not callable(variables[name])):
                continue
            value = variables[name]
            # An imported `log` or `scale` does not displace ours; one that the caller wrote does.
            is_own_function = isinstance(value, FunctionType) and value.__globals__ is frame.f_globals
            if name not in ours or is_own_function or not (is_called or callable(value) or name in _MODULES):
                self.refuse_data(name, value)
                self.captured[name] = value
                return value
        return ours[name] if name in ours else vars(builtins)[name]

    def refuse_data(self, text: str, value: object) -> None:
        """Values from outside the data could be in another order, or left over from other work."""
        is_table = isinstance(value, pd.Series | pd.DataFrame) or hasattr(type(value), "null_count")
        is_sequence = isinstance(value, Sized) and not isinstance(value, str | Mapping | set)
        if is_table or (is_sequence and getattr(value, "ndim", 1) and len(value) == len(self.columns)):  # type: ignore[arg-type]
            raise FormulaError(
                f"`{text}` is not a column of the data, and a formula takes no data from other variables. "
                "Add it to the data as a column, and write that column's name."
            )


def unknown_function(name: str) -> FormulaError:
    close = difflib.get_close_matches(name, ["ln", *known_names()], n=1) or [name]
    meant = "log" if close[0] == "ln" else name.lower() if name.lower() in known_names() else close[0]
    suggestion = f" Did you mean `{meant}`?" if meant != name else ""
    return FormulaError(
        f"There is no function `{name}`.{suggestion} Use numpy's as `np.<name>`, or define yours before the "
        "call. For a product with a bracket, write `x * (a + b)`."
    )
