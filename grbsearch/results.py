"""Read a finished campaign."""

import json
import os
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Table

from grbsearch.campaign import layout
from grbsearch.campaign.codec import DamagedError, decode
from grbsearch.campaign.findings import Findings, SavedFit
from grbsearch.campaign.folder import Folder
from grbsearch.errors import StorageError
from grbsearch.fit.result import FitResult
from grbsearch.lightcurve import Burst
from grbsearch.store.reader import Store


class Results:
    """The results folder at a path or an fsspec URL.

    `store` is needed only for `burst`, and only if a store outside the folder has moved.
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

    def burst(self, trigger: int) -> Burst:
        """The light curves that were searched."""
        return self._store.load(trigger)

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


_UNITS = {"start": "s", "tau": "s", "delay": "s", "time": "s", "omega": "rad / s", "phase": "rad"}


def posterior_dataset(fit: FitResult) -> xr.Dataset:
    """Equal-weight samples on the dimensions (chain, draw), with ln Z in the attributes."""
    samples = dict(fit.samples)
    if "echo_amplitude" in samples:
        samples["flux_ratio"] = 1 / samples["echo_amplitude"]
    variables = {}
    for name, values in samples.items():
        word = name.rstrip("0123456789_").removeprefix("residual_")
        unit = "count" if word in ("background", "amplitude") else _UNITS.get(word, "")
        variables[name] = (("chain", "draw"), values[None], {"units": unit})
    summary = fit.summary
    return xr.Dataset(
        variables,
        coords={"chain": [0], "draw": np.arange(len(next(iter(samples.values()))))},
        attrs={
            "ln_z": summary.ln_z,
            "ln_z_err": summary.ln_z_err,
            "reliable": int(summary.reliable),
            "gof_p": summary.gof_p,
            "sampler": summary.sampler,
            "reference_width": summary.reference_width,
        },
    )
