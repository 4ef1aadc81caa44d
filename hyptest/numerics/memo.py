"""A search asks for several things at each point, and they share their costly parts."""

from collections.abc import Callable
from typing import Generic, TypeVar

from hyptest.numerics.arrays import Floats

Value = TypeVar("Value")


class LastValue(Generic[Value]):
    """Remembers one function's value at the latest point. Callers must not modify what it returns."""

    def __init__(self) -> None:
        self._entry: tuple[bytes, Value] | None = None

    def of(self, function: Callable[[Floats], Value], point: Floats) -> Value:
        # One read and one write of the entry, so that threads may share it.
        key, entry = point.tobytes(), self._entry
        if entry is None or entry[0] != key:
            entry = self._entry = (key, function(point))
        return entry[1]
