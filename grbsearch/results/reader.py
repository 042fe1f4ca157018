"""Read a finished campaign."""

import json
import os
from functools import cached_property
from typing import Any

import xarray as xr
from astropy.table import Table

from grbsearch.core.errors import StorageError
from grbsearch.fit.result import FitResult
from grbsearch.results import layout
from grbsearch.results.datasets import curve_dataset, posterior_dataset
from grbsearch.search.findings import Findings, SavedFit
from grbsearch.storage.codec import DamagedError, decode
from grbsearch.storage.folder import Folder
from grbsearch.store.reader import Store


class Results:
    """The results folder at a path or an fsspec URL.

    `store` is needed only for `light_curve`, and only if a store outside the folder has moved.
    """

    def __init__(self, url: str | os.PathLike[str], *, store: str | None = None) -> None:
        self._folder = Folder(os.fspath(url))
        layout.check_format(self._folder)
        try:
            self.summary: dict[str, Any] = json.loads(self._read(layout.SUMMARY))
        except ValueError:
            raise self._damaged(layout.SUMMARY) from None
        inside = f"{self._folder.url}/store.zarr"
        self._store_url = store or self.summary["config"]["store"] or inside

    @cached_property
    def bursts(self) -> Table:
        """A row for each trigger, best first."""
        return self._table(layout.BURSTS)

    @cached_property
    def evidences(self) -> Table:
        """A row for each fit."""
        return self._table(layout.EVIDENCES)

    @cached_property
    def population(self) -> dict[str, Table]:
        """The population tables that the campaign could make, such as `limits`."""
        names = self.summary["population_tables"]
        return {name: self._table(f"{layout.POPULATION}/{name}.ecsv") for name in names}

    @cached_property
    def followup(self) -> dict[str, Table]:
        """The tables of the follow-up analyses that were run, such as `joint`."""
        names = self.summary.get("followup_tables", ())
        return {name: self._table(f"{layout.FOLLOWUP}/{name}.ecsv") for name in names}

    def light_curve(self, trigger: int, source: str | None = None) -> xr.Dataset:
        """A burst's `tte`, `discsc`, `ascii` or `user` counts. By default, the finest."""
        return curve_dataset(self._store.load(trigger), source)

    def posterior(
        self,
        trigger: int,
        channel: int,
        *,
        shape: str | None = None,
        n_pulses: int | None = None,
        lensed: bool = True,
    ) -> xr.Dataset:
        """The samples of the matching fit with the highest evidence, as ArviZ lays them out."""
        matching = [
            fit
            for fit in self._findings(trigger).fits
            if (fit.request.channel, fit.request.model.lensed) == (channel, lensed)
            and shape in (None, fit.request.model.shape)
            and n_pulses in (None, fit.request.model.n_pulses)
        ]
        if not matching:
            raise StorageError(f"trigger {trigger} has no such fit: see the evidences table")
        return posterior_dataset(self._fit(max(matching, key=lambda fit: fit.summary.ln_z)))

    @cached_property
    def _store(self) -> Store:
        return Store(self._store_url)

    def _findings(self, trigger: int) -> Findings:
        # A file left by a run with other settings must not be taken for this one's.
        row = self.bursts[self.bursts["trigger"] == trigger]
        has_verdict = len(row) and row["verdict"][0] in ("candidate", "inconclusive")
        has_verdict = has_verdict or trigger in self.summary.get("featured", ())
        if not has_verdict and trigger not in self.evidences["trigger"]:
            raise StorageError(f"trigger {trigger} was not fitted in {self._folder.describe()}")
        return self._decode(layout.findings_file(trigger), Findings)

    def _fit(self, saved: SavedFit) -> FitResult:
        return self._decode(saved.file, FitResult)

    def _decode(self, name: str, kind: Any) -> Any:
        try:
            return decode(self._read(name), kind)
        except DamagedError:
            raise self._damaged(name) from None

    def _table(self, name: str) -> Table:
        try:
            return Table.read(self._read(name).decode().splitlines(), format="ascii.ecsv")
        except ValueError:
            raise self._damaged(name) from None

    def _read(self, name: str) -> bytes:
        content = self._folder.read(name)
        if content is None:
            raise StorageError(
                f"{self._folder.describe(name)} is missing. `grbsearch run` finishes a campaign."
            )
        return content

    def _damaged(self, name: str) -> StorageError:
        return StorageError(
            f"{self._folder.describe(name)} is damaged. Run the campaign again to rewrite it."
        )
