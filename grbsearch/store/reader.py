"""Reading bursts back from a store."""

import itertools
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from numpy.typing import NDArray

from grbsearch.core.catalogue import CATALOGUE_UNITS, catalogue_table
from grbsearch.core.errors import DataError, StorageError
from grbsearch.core.lightcurve import Burst, LightCurve, PhotonList
from grbsearch.store import schema
from grbsearch.store.backend import CELL_BUDGET, CODEC_ERRORS, TABLES, Backend, row_selection
from grbsearch.store.migration import added_columns
from grbsearch.store.schema import BLOCK, CURVES, PENDING, PHOTONS, SOURCES

_STATES = ("state", "photon_state")


@dataclass(frozen=True)
class BurstRecord:
    """What a store knows of one trigger.

    `digest` is a hash of the light curves and catalogue values. `photon_digest` is one of the
    photon list, or empty if none is stored. The rest are as in `Burst`.
    """

    trigger: int
    name: str
    state: schema.State
    reason: str
    digest: str
    photon_digest: str = ""
    instrument: str = ""
    detectors: tuple[str, ...] = ()
    note: str = ""


class Store:
    """A store as it was when it was opened. It may be read while a fetch adds to it."""

    def __init__(self, url: str | os.PathLike[str]) -> None:
        self.url = os.fspath(url)
        self._backend = backend = Backend(self.url, read_only=True)
        with backend.errors("read"):
            root = backend.read_root()
            if root is None or not root[0].get("ready"):
                raise StorageError(f"there is no store at {backend.address}: fetch the data first")
            states = backend.read_columns(root[1], _STATES)
            # Whatever these states promise was written before them, so it is in a fresh root.
            self._arrays = (backend.read_root() or root)[1]
            others = (schema.COLUMNS.keys() & self._arrays.keys()).difference(_STATES)
            self._columns = backend.read_columns(self._arrays, others) | states
        if "curve_info" not in others:
            self._columns |= added_columns(self._columns)
        finished = np.flatnonzero(states["state"] != PENDING)
        triggers = self._columns["trigger"][finished]
        self._rows = dict(zip(triggers.tolist(), finished.tolist(), strict=True))
        self._values = np.column_stack([self._columns[key] for key in CATALOGUE_UNITS])

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Store, (self.url,)

    def records(self) -> dict[int, BurstRecord]:
        """A record for each trigger whose fetch has ended, well or not, in trigger order."""
        return {trigger: self._record(trigger) for trigger in sorted(self._rows)}

    def catalogue(self) -> Table:
        """A row for each trigger of the archive's tables, fetched or not. Gaps are NaN."""
        with self._backend.errors("read"):
            group = self._backend.read_json(TABLES)
        return catalogue_table(group["attributes"]["columns"] if group else {})

    def load(self, trigger: int, *, photons: bool = True) -> Burst:
        """One burst, with its photon list if one is stored."""
        return next(self.load_many([trigger], photons=photons))

    def load_many(self, triggers: Iterable[int], *, photons: bool = False) -> Iterator[Burst]:
        """Bursts in the order asked for. Neighbours in the store share one read."""
        rows = [self._row_with_data(trigger) for trigger in triggers]
        for _, members in itertools.groupby(rows, key=lambda row: row // BLOCK):
            group = list(members)
            cells = (self._columns["n_bins"][group] * self._columns["n_channels"][group]).max()
            step = max(1, CELL_BUDGET // max(1, int(cells)))
            for first in range(0, len(group), step):
                yield from self._read(group[first : first + step], photons)

    def _record(self, trigger: int) -> BurstRecord:
        row, columns = self._rows[trigger], self._columns
        digest = columns["digest"][row]
        if digest:
            own = np.frombuffer(digest.encode(), np.uint8)
            digest = schema.hash_arrays([own, np.nan_to_num(self._values[row], nan=np.inf)])
        return BurstRecord(
            trigger,
            columns["name"][row],
            columns["state"][row],
            columns["reason"][row],
            digest,
            self._photon_info(row).get("digest", ""),
            **self._provenance(row),
        )

    def _row_with_data(self, trigger: int) -> int:
        if trigger not in self._rows:
            raise DataError(f"trigger {trigger} is not in the store {self._backend.address}")
        row = self._rows[trigger]
        if self._columns["state"][row] != "ok":
            raise DataError(f"trigger {trigger} has no data: {self._columns['reason'][row]}")
        return row

    def _read(self, rows: list[int], photons: bool) -> Iterator[Burst]:
        n_bins, n_channels = self._columns["n_bins"], self._columns["n_channels"]
        holders = {
            source: held
            for source in range(n_bins.shape[1])
            if (held := sorted({row for row in rows if n_bins[row, source]}))
        }

        infos = {row: json.loads(self._columns["curve_info"][row]) for row in rows}

        def has(row: int, source: int, name: str) -> bool:
            return name in schema.HASHED or SOURCES[source] in infos[row][name]

        def read(key: tuple[int, str]) -> dict[int, NDArray]:
            source, name = key
            held = [row for row in holders[source] if has(row, source, name)]
            if not held:
                return {}
            selection = [row_selection(held), slice(source, source + 1)]
            if "channel" in CURVES[name].dims:
                selection.append(slice(int(n_channels[held, source].max())))
            selection.append(slice(int(n_bins[held, source].max())))
            return dict(zip(held, self._get(name, selection, rows)[:, 0], strict=True))

        keys = list(itertools.product(holders, CURVES))
        blocks = dict(zip(keys, self._backend.map(read, keys), strict=True))

        def curve(row: int, source: int) -> LightCurve:
            bins, channels = slice(n_bins[row, source]), slice(n_channels[row, source])
            live = blocks[source, "live"].get(row)
            if live is not None and np.isnan(live[bins]).any():
                raise self._damaged(row)
            return LightCurve(
                blocks[source, "start"][row][bins].copy(),
                blocks[source, "stop"][row][bins].copy(),
                blocks[source, "counts"][row][channels, bins].astype(np.int64),
                blocks[source, "valid"][row][channels, bins].copy(),
                tuple(infos[row]["energy_edges"].get(SOURCES[source], ())) or None,
                None if live is None else live[bins].astype(np.float64),
            )

        for row in rows:
            try:
                curves = {SOURCES[key]: curve(row, key) for key in holders if n_bins[row, key]}
            except DataError:
                raise self._damaged(row) from None
            if schema.hash_curves(curves) != self._columns["digest"][row]:
                raise self._damaged(row)
            yield Burst(
                trigger=int(self._columns["trigger"][row]),
                curves=curves,
                name=self._columns["name"][row],
                photons=self._photons(row) if photons else None,
                catalogue=dict(zip(CATALOGUE_UNITS, self._values[row].tolist(), strict=True)),
                **self._provenance(row),
            )

    def _provenance(self, row: int) -> dict[str, Any]:
        return {
            "instrument": self._columns["instrument"][row],
            "detectors": schema.split_detectors(self._columns["detectors"][row]),
            "note": self._columns["note"][row],
        }

    def _photon_info(self, row: int) -> dict[str, Any]:
        stored = self._columns["photon_state"][row] == "ok"
        return json.loads(self._columns["photon_info"][row]) if stored else {}

    def _photons(self, row: int) -> PhotonList | None:
        info = self._photon_info(row)
        if not info:
            return None
        selection = [slice(row, row + 1), slice(int(self._columns["n_photons"][row]))]
        times, channels, detectors = (self._get(name, selection, [row])[0] for name in PHOTONS)
        if schema.hash_arrays([times, channels, detectors]) != info["digest"]:
            raise self._damaged(row)
        return PhotonList(
            times,
            channels.astype(np.int64),
            detectors.astype(np.int64),
            {int(key): tuple(map(tuple, spans)) for key, spans in info["coverage"].items()},
            tuple(info["triggered"]),
            info["n_channels"],
        )

    def _get(self, name: str, selection: list, rows: list[int]) -> NDArray:
        with self._backend.errors("read"):
            try:
                return np.asarray(self._arrays[name].oindex[tuple(selection)])
            except CODEC_ERRORS:
                raise self._damaged(rows[0]) from None

    def _damaged(self, row: int) -> StorageError:
        return StorageError(
            f"the store {self._backend.address} is damaged at trigger "
            f"{self._columns['trigger'][row]}: fetch again with archive.refresh set to true"
        )
