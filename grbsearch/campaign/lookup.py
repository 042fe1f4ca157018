"""From what a user types to bursts: files, triggers and names."""

import os
import re
import tempfile
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from grbsearch.archive.client import Archive
from grbsearch.archive.fetch import fetch
from grbsearch.archive.settings import ArchiveSettings
from grbsearch.core.errors import ConfigError, DataError, StorageError
from grbsearch.core.lightcurve import Burst
from grbsearch.core.urls import redact
from grbsearch.instruments.batse import BATSE
from grbsearch.instruments.batse.names import is_burst_name, resolve_name, triggers_named
from grbsearch.instruments.files import DataWarning, read_burst
from grbsearch.instruments.gbm import GBM
from grbsearch.instruments.gbm import names as gbm_names
from grbsearch.instruments.gbm.own_files import read_gbm_files
from grbsearch.instruments.instrument import Instrument
from grbsearch.instruments.missions import MISSIONS
from grbsearch.storage.lock import store_lock
from grbsearch.store.reader import Store

Say = Callable[[str], None]


_DATE = re.compile(r"\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


_TRIGGER = re.compile(r"[0-9]{1,15}")


def find_bursts(
    words: Sequence[str], archive: str | None, store: str | None, say: Say
) -> list[Burst]:
    """The burst in files or a folder, or of a trigger; or each one with data that bears a name."""
    bursts = _find(words, archive, store, say)
    for burst in bursts:
        summed = f"detectors {' '.join(burst.detectors)}" if burst.instrument == GBM.key else ""
        if facts := "; ".join(filter(None, (summed, burst.note))):
            say(f"{burst.name or burst.trigger}: {facts}")
    return bursts


def _find(words: Sequence[str], archive: str | None, store: str | None, say: Say) -> list[Burst]:
    if paths := _paths(words):
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # It is said later.
            burst = read_gbm_files(paths) if paths[1:] else read_burst(paths[0])
        return [burst if burst.name or burst.trigger else replace(burst, name=_last(paths[0]))]
    instrument, wanted = _parse(words)
    if store is None:
        with tempfile.TemporaryDirectory() as scratch:
            return _fetched(instrument, wanted, archive, f"{scratch}/store.zarr", say)
    if archive is None and (stored := _already_stored(wanted, store, say)):
        return stored
    with store_lock(store):
        return _fetched(instrument, wanted, archive, store, say)


def _is_path(text: str) -> bool:
    # A folder that happens to be called 3770 must not hide the trigger.
    path = os.path.expanduser(text)  # noqa: PTH111 (pathlib raises on odd text)
    is_folder = os.path.isdir(path) and not _TRIGGER.fullmatch(text)  # noqa: PTH112
    return "://" in text or os.path.isfile(path) or is_folder  # noqa: PTH113


def _paths(words: Sequence[str]) -> list[str]:
    """The words as paths, or as one path with spaces in it, or else nothing."""
    if all(map(_is_path, words)):
        return list(words)
    return [" ".join(words)] if _is_path(" ".join(words)) else []


def _last(path: str) -> str:
    address = redact(path) if "://" in path else os.path.abspath(path)  # noqa: PTH100
    return address.rstrip("/").removesuffix("/current").rpartition("/")[2]


def _parse(words: Sequence[str]) -> tuple[Instrument, int | str]:
    """Whose burst it is, and its trigger or its name. The missions' years do not overlap."""
    text = " ".join(words).strip()
    if trigger := gbm_names.trigger_in(text):
        return GBM, trigger
    if gbm_names.day_in(text):
        return GBM, text
    # Six digits are a name if they make a date, as in GRB 000526.
    if _TRIGGER.fullmatch(text) and not _DATE.fullmatch(text):
        return BATSE, int(text)
    if is_burst_name(text):
        return BATSE, text
    if any(map(_is_path, words)):
        raise ConfigError(f"there is no file {next(w for w in words if not _is_path(w))!r}")
    raise ConfigError(
        f"{text!r} is not a file, a trigger number such as 3770 or bn090926181, or a name such as "
        "GRB 950830"
    )


def _already_stored(wanted: int | str, url: str, say: Say) -> list[Burst]:
    with suppress(StorageError):  # A store that is not there yet is made by the fetch.
        store = Store(url)
        triggers = [wanted] if isinstance(wanted, int) else _named(wanted, store)
        if any(t in triggers and record.state == "ok" for t, record in store.records().items()):
            return _load(store, wanted, triggers, say)
    return []


def _named(name: str, store: Store) -> list[int]:
    if day := gbm_names.day_in(name):
        fetched = (t for t, record in store.records().items() if record.instrument == GBM.key)
        return gbm_names.on_day(day, {*store.catalogue()["trigger"].tolist(), *fetched})
    return triggers_named(name, store.catalogue())


def _fetched(
    instrument: Instrument, wanted: int | str, archive: str | None, url: str, say: Say
) -> list[Burst]:
    settings = ArchiveSettings(url=archive or instrument.archive)
    say(f"fetching from {redact(settings.url)}")
    get = partial(fetch, settings, url, instrument=instrument.key, say=say)
    if isinstance(wanted, int):
        triggers = [wanted]
    else:
        problems = get([]).warnings
        triggers = sorted({*_named(wanted, Store(url)), *_listed(wanted, settings)})
        if not triggers:
            for warning in problems:
                say(f"warning: {warning}")
            if instrument is GBM:
                raise ConfigError(f"GBM's archive has no burst on the date of {wanted}")
            triggers = [resolve_name(wanted, Store(url).catalogue())]
    for warning in get(triggers).warnings:
        say(f"warning: {warning}")
    return _load(Store(url), wanted, triggers, say)


def _listed(name: str, settings: ArchiveSettings) -> list[int]:
    """GBM's folders are named by date, so they tell of bursts that no table has."""
    if not (day := gbm_names.day_in(name)):
        return []
    mission = MISSIONS[GBM.key]
    with Archive(settings, mission) as archive:
        found = archive.run(archive.names(gbm_names.year_folder(day * 1000), mission.burst_folder))
    return gbm_names.on_day(day, filter(None, map(gbm_names.trigger_in, found or ())))


def _load(store: Store, wanted: int | str, triggers: Sequence[int], say: Say) -> list[Burst]:
    records = store.records()
    usable = [t for t in triggers if t in records and records[t].state == "ok"]
    lacking = [
        f"trigger {t} has no data: {records[t].reason if t in records else 'not in the store'}"
        for t in triggers
        if t not in usable
    ]
    if not usable:
        raise DataError("; ".join(lacking))
    if len(triggers) > 1:
        say(f"{len(triggers)} bursts share the date of {wanted}: {', '.join(map(str, triggers))}")
    if isinstance(wanted, str) and gbm_names.day_in(wanted) and wanted[-1].isalpha():
        say(f"GBM's catalogue has no letters, so tell {wanted} by its time of day")
    for line in lacking:
        say(line)
    return [store.load(trigger, photons=False) for trigger in usable]


def figure_stem(words: Sequence[str], burst: Burst) -> str:
    """Named after the file if there is one, since two files may hold the same trigger."""
    if len(paths := _paths(words)) == 1:
        return re.sub(r"[^\w.-]+", "_", _last(paths[0]))[:100] + "_overview"
    return f"{burst.trigger}_overview"
