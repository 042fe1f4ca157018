"""The values that a mission's catalogue gives for each burst."""

import math
from collections.abc import Iterable

import numpy as np
from astropy.table import Table

CATALOGUE_UNITS = {
    **dict.fromkeys(("t50", "t90", "t50_start", "t90_start"), "s"),
    **dict.fromkeys(("ra", "dec"), "deg"),
    **{f"cmax_cmin_{ms}": "" for ms in (64, 256, 1024)},
    **{f"peak_flux_{ms}": "ph / (cm2 s)" for ms in (64, 256, 1024)},
    **{f"fluence_{channel}": "erg / cm2" for channel in (1, 2, 3, 4)},
}
TableRows = dict[int, dict[str, float | str]]
"""One table's values, by trigger."""


def join_rows(tables: Iterable[TableRows]) -> dict[str, list]:
    """Columns with a row for each trigger in any of the tables. Gaps are NaN."""
    rows: TableRows = {}
    for table in tables:
        for trigger, values in table.items():
            rows.setdefault(trigger, {"trigger": trigger}).update(values)
    blanks = {"trigger": 0, "name": "", **dict.fromkeys(CATALOGUE_UNITS, math.nan)}
    ordered = [rows[trigger] for trigger in sorted(rows)]
    return {key: [row.get(key, blank) for row in ordered] for key, blank in blanks.items()}


def catalogue_table(columns: dict[str, list]) -> Table:
    """The catalogue from plain columns, in which None or NaN is a missing value."""
    dtypes = {"trigger": np.int64, "name": str, **dict.fromkeys(CATALOGUE_UNITS, float)}
    return Table(
        {key: np.array(columns.get(key, []), dtype=dtype) for key, dtype in dtypes.items()},
        units={key: unit for key, unit in CATALOGUE_UNITS.items() if unit},
    )
