"""From what a user types to bursts: files, triggers and names."""

import re
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from grbsearch.archive.fetch import fetch
from grbsearch.archive.settings import ArchiveSettings
from grbsearch.core.errors import ConfigError, DataError, StorageError
from grbsearch.core.lightcurve import Burst
from grbsearch.core.urls import redact
from grbsearch.instruments.batse.names import is_burst_name, resolve_name, triggers_named
from grbsearch.instruments.files import read_burst
from grbsearch.storage.lock import store_lock
from grbsearch.store.reader import Store

Say = Callable[[str], None]


_DATE = re.compile(r"\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


_TRIGGER = re.compile(r"[0-9]{1,15}")


def find_bursts(
    words: Sequence[str], archive: str | None, store: str | None, say: Say
) -> list[Burst]:
    """The burst in a file, or of a trigger; or every burst with data that bears a name."""
    target = " ".join(words)
    if "://" in target or Path(target).expanduser().is_file():
        burst = read_burst(target)
        file_name = redact(target).rsplit("/", 1)[-1]
        return [burst if burst.name or burst.trigger else replace(burst, name=file_name)]
    text = target.strip()
    # Six digits are a name if they make a date, as in GRB 000526.
    wanted = int(text) if _TRIGGER.fullmatch(text) and not _DATE.fullmatch(text) else text
    if isinstance(wanted, str) and not is_burst_name(wanted):
        raise ConfigError(
            f"{target!r} is not a file, a trigger number such as 3770, or a name such as GRB 950830"
        )
    if store is None:
        with tempfile.TemporaryDirectory() as scratch:
            return _fetched(wanted, archive, f"{scratch}/store.zarr", say)
    if archive is None and (stored := _already_stored(wanted, store, say)):
        return stored
    with store_lock(store):
        return _fetched(wanted, archive, store, say)


def _already_stored(wanted: int | str, url: str, say: Say) -> list[Burst]:
    with suppress(StorageError):  # A store that is not there yet is made by the fetch.
        store = Store(url)
        triggers = (
            [wanted] if isinstance(wanted, int) else triggers_named(wanted, store.catalogue())
        )
        if any(t in triggers and record.state == "ok" for t, record in store.records().items()):
            return _load(store, wanted, triggers, say)
    return []


def _fetched(wanted: int | str, archive: str | None, url: str, say: Say) -> list[Burst]:
    settings = ArchiveSettings(url=archive) if archive else ArchiveSettings()
    say(f"fetching from {redact(settings.url)}")
    if isinstance(wanted, int):
        triggers = [wanted]
    else:
        fetch(settings, url, [])
        catalogue = Store(url).catalogue()
        triggers = triggers_named(wanted, catalogue) or [resolve_name(wanted, catalogue)]
    for warning in fetch(settings, url, triggers).warnings:
        say(f"warning: {warning}")
    return _load(Store(url), wanted, triggers, say)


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
    for line in lacking:
        say(line)
    return [store.load(trigger, photons=False) for trigger in usable]


def figure_stem(words: Sequence[str], burst: Burst) -> str:
    """Named after the file if there is one, since two files may hold the same trigger."""
    target = " ".join(words)
    if "://" in target or Path(target).expanduser().is_file():
        return re.sub(r"[^\w.-]+", "_", redact(target).rsplit("/", 1)[-1])[:100] + "_overview"
    return f"{burst.trigger}_overview"
