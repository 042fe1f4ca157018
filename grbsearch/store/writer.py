"""Adding bursts to a store. There is one writer at a time.

A trigger keeps its row for ever. The row's data are written first and its state last, and every
object is replaced atomically, so a row that says "ok" is complete whenever the writer stops.
"""

import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grbsearch.core.catalogue import CATALOGUE_UNITS
from grbsearch.store import schema
from grbsearch.store.backend import CELL_BUDGET, CODEC_ERRORS, TABLES, Backend, row_selection
from grbsearch.store.entry import Entry
from grbsearch.store.layout import Layout
from grbsearch.store.migration import migrate
from grbsearch.store.schema import (
    BLOCK,
    COLUMNS,
    CURVES,
    FROM_ARCHIVE,
    PENDING,
    PHOTONS,
    SOURCES,
    VARIABLES,
)


class StoreWriter:
    """Opens a store, in the present format, or creates it."""

    def __init__(self, url: str) -> None:
        self._backend = backend = Backend(url, read_only=False)
        self.address = backend.address
        with backend.errors("write"):
            self._layout = Layout(backend)
            migrate(self._layout, backend)
            self._columns = backend.read_columns(self._layout.arrays, COLUMNS)
            group = backend.read_json(TABLES)
        self.tables: dict[str, Any] = group["attributes"] if group else {"files": [], "columns": {}}
        """The names of the archive's tables under "files", and their joined "columns"."""
        self.rows = {trigger: row for row, trigger in enumerate(self._columns["trigger"].tolist())}
        self.is_sound = True
        """False once a write has been cut off: the store is whole, but this writer is spent."""
        self._changed: dict[str, set[int]] = {}

    @property
    def attributes(self) -> Mapping[str, Any]:
        return self._layout.attributes

    def get(self, column: str, trigger: int) -> Any:
        """A trigger's stored value, or the column's blank if it has no row."""
        row = self.rows.get(trigger)
        return COLUMNS[column].fill if row is None else self._columns[column][row]

    def holds(self, trigger: int, *, from_archive: bool) -> bool:
        """Whether a trigger has light curves, from an archive or else from a user's file."""
        is_archives = self.get("origin", trigger) == FROM_ARCHIVE
        return self.get("state", trigger) == "ok" and is_archives == from_archive

    def has(self, entry: Entry) -> bool:
        """Whether writing an entry's light curves would change nothing."""
        described = entry.description().items()
        return all(np.array_equal(self.get(key, entry.trigger), value) for key, value in described)

    def set_attributes(self, **values: object) -> None:
        if any(self.attributes.get(key) != value for key, value in values.items()):
            self._layout.attributes.update(values)
            with self._backend.errors("write"):
                self._layout.commit()

    def set_tables(self, files: Iterable[str], columns: Mapping[str, list]) -> None:
        """Keeps the whole catalogue. `copy_catalogue` puts its values beside the bursts."""
        plain = {
            key: [None if value != value else value for value in values]
            for key, values in columns.items()
        }
        self.note_in_tables(files=sorted(files), columns=plain)

    def forget_tables(self) -> None:
        self.note_in_tables(files=[], columns={}, folders=[], surveyed=False)

    def note_in_tables(self, **values: object) -> None:
        if self.tables | values != self.tables:
            self.tables |= values
            with self._backend.errors("write"):
                self._backend.write_group(TABLES, self.tables)

    def reserve(self, triggers: Iterable[int]) -> None:
        """Gives each new trigger a pending row, in ascending order."""
        new = sorted(set(triggers) - self.rows.keys())
        if not new:
            return
        first = len(self.rows)
        for name, old in self._columns.items():
            blank = np.full((len(new), *old.shape[1:]), COLUMNS[name].fill, dtype=old.dtype)
            self._columns[name] = np.concatenate([old, blank])
        for row, trigger in enumerate(new, first):
            self.rows[trigger] = row
            self._set(row, trigger=trigger)
        with self._backend.errors("write"):
            self._layout.grow(trigger=len(self.rows))
            self._save_columns()
            self._layout.commit()

    def copy_catalogue(self, triggers: Iterable[int]) -> None:
        """Puts the tables' values into the rows of these triggers."""
        columns = self.tables["columns"]
        places = {trigger: place for place, trigger in enumerate(columns.get("trigger", []))}
        for trigger in places.keys() & set(triggers):
            values = {key: column[places[trigger]] for key, column in columns.items()}
            values["name"] = values["name"] or self.get("name", trigger)
            self._set(self.rows[trigger], **values)
        with self._backend.errors("write"):
            self._save_columns()

    def write(self, entries: Sequence[Entry]) -> None:
        """Stores outcomes for reserved triggers. Neighbouring rows share one write."""
        by_row = {self.rows[entry.trigger]: entry for entry in entries}
        self.is_sound = False
        with self._backend.errors("write"):
            self._make_room(entries)
            for _, members in itertools.groupby(sorted(by_row), key=lambda row: row // BLOCK):
                self._write_block({row: by_row[row] for row in members})
        self.is_sound = True

    def _make_room(self, entries: Sequence[Entry]) -> None:
        curves = [curve for entry in entries for curve in entry.curves.values()]
        if self._layout.grow(
            time=max((curve.n_bins for curve in curves), default=0),
            channel=max((curve.n_channels for curve in curves), default=0),
            photon=max((len(e.photons.times) for e in entries if e.photons), default=0),
        ):
            self._layout.commit()

    def _write_block(self, block: dict[int, Entry]) -> None:
        with_curves = {row: entry for row, entry in block.items() if entry.state}
        with_photons = {row: entry for row, entry in block.items() if entry.photon_state}
        # A row that is being replaced must not claim to be complete in the meantime.
        for column, rows in (("state", with_curves), ("photon_state", with_photons)):
            for row in rows:
                if self._columns[column][row] == "ok":
                    self._set(row, **{column: PENDING})
        self._save_columns()

        self._write_curves(with_curves)
        self._write_photons(with_photons)
        for row, entry in with_curves.items():
            self._describe_curves(row, entry)
        for row, entry in with_photons.items():
            self._describe_photons(row, entry)
        self._save_columns()

    def _write_curves(self, entries: dict[int, Entry]) -> None:
        for index, source in enumerate(SOURCES):
            old_bins, old_channels = (self._columns[n][:, index] for n in ("n_bins", "n_channels"))
            curves = {row: e.curves[source] for row, e in entries.items() if source in e.curves}
            if not curves and not old_bins[list(entries)].any():
                continue
            # What an earlier, longer curve left in a row is blanked too.
            bins = max([*old_bins[list(entries)], *(c.n_bins for c in curves.values())])
            channels = max([*old_channels[list(entries)], *(c.n_channels for c in curves.values())])
            for name, variable in CURVES.items():
                shape = (1, channels, bins) if "channel" in variable.dims else (1, bins)
                fields = {row: getattr(curve, name) for row, curve in curves.items()}
                values = {row: field[None] for row, field in fields.items() if field is not None}
                if values or old_bins[list(entries)].any():
                    self._put(name, list(entries), values, shape, first=index)

    def _write_photons(self, entries: dict[int, Entry]) -> None:
        lists = {row: entry.photons for row, entry in entries.items() if entry.photons}
        old = self._columns["n_photons"][list(entries)]
        longest = max([0, *old, *(len(photons.times) for photons in lists.values())])
        for name in PHOTONS if longest else ():
            values = {row: getattr(p, name.removeprefix("photon_")) for row, p in lists.items()}
            self._put(name, list(entries), values, (longest,))

    def _put(
        self,
        name: str,
        rows: list[int],
        values: Mapping[int, NDArray],
        shape: tuple[int, ...],
        first: int = 0,
    ) -> None:
        """Writes `values`, padded to `shape`, into rows of one block, from `first` on axis 1."""
        array, variable = self._layout.arrays[name], VARIABLES[name]
        region = (slice(first, first + int(shape[0])), *(slice(int(size)) for size in shape[1:]))
        step = max(1, CELL_BUDGET // math.prod(map(int, shape)))
        for some in (rows[at : at + step] for at in range(0, len(rows), step)):
            padded = np.full((len(some), *shape), variable.fill, dtype=variable.dtype)
            for place, row in enumerate(some):
                if row in values:
                    padded[place][tuple(slice(size) for size in values[row].shape)] = values[row]
            try:
                array.oindex[(row_selection(some), *region)] = padded
            except CODEC_ERRORS:
                self._clear_damaged(name, some[0] // BLOCK, region)
                array.oindex[(row_selection(some), *region)] = padded

    def _clear_damaged(self, name: str, block: int, region: tuple[slice, ...]) -> None:
        """Drops a block's unreadable chunks. Its other bursts are fetched again when asked for."""
        rows = range(block * BLOCK, min((block + 1) * BLOCK, len(self.rows)))
        column = "state" if name in CURVES else "photon_state"
        for row in rows:
            if self._columns[column][row] == "ok":
                self._set(row, **{column: PENDING})
        self._save_columns()
        sizes = self._layout.arrays[name].chunks[1:]
        indices = [
            range((part.start or 0) // size, math.ceil(part.stop / size))
            for part, size in zip(region, sizes, strict=True)
        ]
        for index in itertools.product([block], *indices):
            self._backend.delete(
                f"{name}/{self._layout.arrays[name].metadata.encode_chunk_key(index)}"
            )

    def _describe_curves(self, row: int, entry: Entry) -> None:
        if entry.origin != FROM_ARCHIVE:
            self._set(row, **{key: entry.catalogue.get(key) for key in CATALOGUE_UNITS})
        elif entry.catalogue and entry.trigger not in self.tables["columns"].get("trigger", ()):
            self._set(row, **entry.catalogue)
        name = self._columns["name"][row] or entry.name
        self._set(row, **{"name": name, **entry.description()})

    def _describe_photons(self, row: int, entry: Entry) -> None:
        self._set(row, photon_state=entry.photon_state, n_photons=0, photon_info="")
        if photons := entry.photons:
            info = {
                "coverage": dict(photons.coverage),
                "triggered": photons.triggered,
                "n_channels": photons.n_channels,
                "digest": schema.hash_arrays([photons.times, photons.channels, photons.detectors]),
            }
            self._set(row, n_photons=len(photons.times), photon_info=json.dumps(info))

    def _set(self, row: int, **values: object) -> None:
        """Changes columns in memory. None stands for NaN."""
        for name, value in values.items():
            column = self._columns[name]
            old = column[row].tolist() if column.ndim > 1 else column[row]
            if old != value and not (value is None and math.isnan(old)):
                column[row] = math.nan if value is None else value
                self._changed.setdefault(name, set()).add(row // schema.chunk_shape(name)[0])

    def _save_columns(self) -> None:
        def save(name: str) -> None:
            size = schema.chunk_shape(name)[0]
            for chunk in sorted(self._changed.pop(name, ())):
                rows = slice(chunk * size, (chunk + 1) * size)
                self._layout.arrays[name][rows] = self._columns[name][rows]

        self._backend.map(save, self._changed.keys() - {"photon_state", "state"})
        save("photon_state")
        save("state")
