"""From format 1 to format 2, which adds GBM's sources, live times and a few columns.

No stored value changes. What is new is written where the old root document does not point, and
that document is replaced last, so a migration that stops leaves a whole store of format 1.
"""

import numpy as np
from numpy.typing import NDArray

from grbsearch.instruments.batse import BATSE, note_on
from grbsearch.store.backend import Backend
from grbsearch.store.layout import Layout
from grbsearch.store.schema import (
    ADDED_IN_2,
    COLUMNS,
    FORMAT_VERSION,
    FROM_ARCHIVE,
    SOURCES,
    SOURCES_IN_1,
    curve_info,
)


def added_columns(old: dict[str, NDArray]) -> dict[str, NDArray]:
    """What format 1 left unsaid: every source but `user` was BATSE's."""
    new = {name: np.full(len(old["trigger"]), "", object) for name in ADDED_IN_2 if name in COLUMNS}
    for row, n_channels in enumerate(old["n_channels"]):
        held = {source: n for source, n in zip(SOURCES_IN_1, n_channels, strict=False) if n}
        banded = [s for s, n in held.items() if s != "user" and n == len(BATSE.bands) - 1]
        new["curve_info"][row] = curve_info(dict.fromkeys(banded, BATSE.bands))
        if held and "user" not in held:
            new["instrument"][row] = BATSE.key
            if old["origin"][row] == FROM_ARCHIVE:
                new["note"][row] = note_on(int(old["trigger"][row]), old["name"][row])
    return new


def migrate(layout: Layout, backend: Backend) -> None:
    """Brings a store up to the present format, unless it is there."""
    if layout.attributes["format_version"] == FORMAT_VERSION:
        return
    old = backend.read_columns(layout.arrays, ("trigger", "name", "origin", "n_channels"))
    layout.add(ADDED_IN_2)
    layout.grow(source=len(SOURCES))
    layout.arrays["source"][len(SOURCES_IN_1) :] = np.array(SOURCES[len(SOURCES_IN_1) :], object)
    for name, values in added_columns(old).items():
        layout.arrays[name][:] = values
    layout.attributes["format_version"] = FORMAT_VERSION
    layout.commit()
