"""What a fit keeps of its data, so that its formula can be evaluated again, on them or on others."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hyptest.errors import DataError
from hyptest.models.data.columns import Columns
from hyptest.models.data.design import Rows
from hyptest.models.data.expression import FactorExpression
from hyptest.models.data.panel import Panel
from hyptest.models.data.scope import Scope


@dataclass(frozen=True, eq=False)
class FittedData:
    source: Columns
    rows: Rows
    """Those that the fit used."""
    learned: dict[str, Any]
    roles: Mapping[str, FactorExpression]
    """Such as the offset and the time. One that was given as an array has no variables."""
    panel: Panel | None
    """Of all rows, if lags went by it."""

    @property
    def index(self) -> pd.Index:
        return self.source.index[self.rows].copy()

    def scope(self, changes: Mapping[str, pd.Series] | None = None) -> Scope:
        """Of the fit's own data, with other values in some columns."""
        return Scope(self.source.replaced(changes or {}), self.panel, self.learned)

    def new_scope(self, data: object) -> Scope:
        columns = replace(Columns.of(data), captured=self.source.captured)
        return Scope(columns, self._new_panel(columns) if self.panel else None, self.learned)

    def require_column(self, role: str) -> FactorExpression:
        if not self.roles[role].variables:
            raise DataError(
                f"{role}= was given as an array, so new data have no {role}. Make it a column, and fit the "
                "model again with that column's name."
            )
        return self.roles[role]

    def _new_panel(self, columns: Columns) -> Panel:
        """A period is as long as in the fit, however far apart the new rows are."""
        names = {role: self.require_column(role).name for role in ("unit", "time") if role in self.roles}
        given = {role: columns.series(name).rename(name) for role, name in names.items()}
        new = Panel.of(given.get("unit"), given.get("time"), columns.index)
        if "time" not in given:
            return new
        assert self.panel is not None
        old, size = self.panel, len(self.source)
        units = np.append(old.units, np.where(new.units < 0, -1, new.units + size))
        times = pd.concat([self.source.series(names["time"]), given["time"]], ignore_index=True)
        both = Panel.of(pd.Series(units).where(units >= 0), times.rename(names["time"]), times.index)
        if np.ptp((both.periods[:size] - old.periods)[old.units >= 0]):
            raise DataError(
                f"The new values of `{names['time']}` fall between the fit's periods, so their lags are not "
                "defined. Give data of the same frequency."
            )
        return replace(new, periods=both.periods[size:])
