"""The trials of `grbsearch doctor`. Each does what a run does, and leaves nothing behind.

Each says what it found. It raises an error if a run would fail, and a `Warning` if it would not.
"""

import shutil
import socket
import tempfile
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil

from grbsearch.archive.client import Archive
from grbsearch.archive.fetch import fetch
from grbsearch.archive.settings import ArchiveSettings
from grbsearch.archive.survey import survey
from grbsearch.campaign.config import Campaign
from grbsearch.core.errors import ConfigError, DataError, StorageError
from grbsearch.core.native import save_in_cache
from grbsearch.core.urls import public_address
from grbsearch.engine.local_ray import allowed_cpus, ray_folder
from grbsearch.fit.multinest.installation import UnloadableError, find_installation
from grbsearch.fit.settings import FitSettings
from grbsearch.instruments.missions import MISSIONS
from grbsearch.storage.folder import Folder
from grbsearch.storage.lock import locked
from grbsearch.store.reader import Store

_TRIAL = bytes(2**20)
_BURSTS_TRIED = 5
_PATIENCE_SECONDS = 5.0


def machine() -> str:
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"a run may use {allowed_cpus()} of {psutil.cpu_count()} CPUs; {memory:.0f} GiB of memory"
    )


def cache() -> str:
    if (entry := save_in_cache(f"trial-{uuid.uuid4().hex}", _TRIAL)) is None:
        raise Warning(
            "no folder can keep it, so every process compiles it again. "
            "Set NUMBA_CACHE_DIR to a writable folder."
        )
    entry.unlink()
    return f"kept in {entry.parent}"


def temporary_folder() -> str:
    with ray_folder() as folder, socket.socket(socket.AF_UNIX) as server:
        try:
            (folder / "trial").write_bytes(_TRIAL)
            server.bind(str(folder / "socket"))
        except OSError as error:
            raise ConfigError(
                f"Ray cannot work in {folder.parent}: {error}. Set TMPDIR to a local folder."
            ) from error
    return str(folder.parent)


def writable(url: str) -> str:
    """Lock, write, read and remove, under names that no run uses."""
    folder, name = Folder(url), f"trial-{uuid.uuid4().hex[:8]}"
    root = Path(folder.root)
    new = [path for path in (root, *root.parents) if folder.is_local and not path.exists()]
    try:
        with locked(folder, f"{name}.lock"):
            folder.write(name, _TRIAL)
            if folder.read(name) != _TRIAL:
                raise StorageError(f"{folder.describe()} does not give back what was written")
            folder.remove(name)
        room = f", {shutil.disk_usage(root).free / 2**30:.1f} GiB free" if folder.is_local else ""
    except StorageError as error:
        raise StorageError(f"{error}. Choose another folder, as with --out.") from error
    finally:
        if folder.is_local:
            with suppress(OSError):
                (root / f"{name}.lock").unlink()
        for path in new:
            with suppress(OSError):
                path.rmdir()
    return folder.describe() + room


def multinest(fit: FitSettings) -> str:
    try:
        found = find_installation(fit.ranks)
    except ConfigError as error:
        if fit.sampler == "multinest" or (
            fit.sampler == "auto" and isinstance(error, UnloadableError)
        ):
            raise
        raise Warning(f"optional: {error}") from error
    ranks = f", with {found.launcher}" if found.launcher else ""
    return f"loads from {found.libraries}{ranks}; the `auto` sampler uses it"


def archive(campaign: Campaign) -> str:
    """Fetch one burst into a store that is then thrown away."""
    began, address = time.monotonic(), public_address(campaign.archive.url)
    timeout = min(campaign.archive.timeout, _PATIENCE_SECONDS)
    brief = {"retries": 1, "timeout": timeout, "photon_lists": False, "ctime_only": True}
    settings = campaign.archive.model_copy(update=brief)
    listed = [t for t in campaign.listed_triggers or () if t not in campaign.files]
    triggers = listed or _some_triggers(settings, campaign.instrument)
    reasons = []
    with tempfile.TemporaryDirectory() as scratch:
        store, warnings = f"{scratch}/store.zarr", {}
        for trigger in triggers[:_BURSTS_TRIED]:
            found = fetch(settings, store, [trigger], instrument=campaign.instrument)
            warnings.update(dict.fromkeys(f"\n{'':25}warning: {text}" for text in found.warnings))
            record = Store(store).records()[trigger]
            if record.state == "ok":
                curves = ", ".join(Store(store).load(trigger).curves)
                return (
                    f"trigger {trigger} ({curves}) came from {address} "
                    f"in {time.monotonic() - began:.1f} s{''.join(warnings)}"
                )
            reasons.append(f"trigger {trigger}: {record.reason}")
            if record.state == "failed":
                break
    raise DataError(f"no burst came from {address}: {reasons[-1]}")


def _some_triggers(settings: ArchiveSettings, instrument: str) -> list[int]:
    """Bursts from all through the archive, since neighbours often lack data together."""
    with Archive(settings, MISSIONS[instrument]) as source:
        source.connect()
        found = survey(source, [], list_bursts=True)
    triggers = sorted(found.folders or {t for rows in found.tables.values() for t in rows})
    if found.outage or not triggers:
        cause = found.outage or "it lists no bursts, so check archive.url and instrument"
        raise DataError(f"cannot use the archive {source.address}: {cause}")
    return triggers[:: max(1, len(triggers) // _BURSTS_TRIED)]
