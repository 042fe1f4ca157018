"""`grbsearch inspect`: one burst's verdict and figure, with no campaign and no Ray."""

import re
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import isfinite
from pathlib import Path

from grbsearch.archive.fetch import fetch
from grbsearch.archive.settings import ArchiveSettings
from grbsearch.core.errors import ConfigError, DataError, StorageError
from grbsearch.core.lightcurve import Burst
from grbsearch.core.urls import redact
from grbsearch.fit.settings import FitSettings
from grbsearch.instruments.batse.names import is_burst_name, resolve_name, triggers_named
from grbsearch.instruments.files import read_burst
from grbsearch.report.burst_tables import measurements, reliability_warning
from grbsearch.report.case import Case
from grbsearch.report.figures.overview import overview_figure
from grbsearch.report.gallery import render
from grbsearch.search.plans import search_burst
from grbsearch.search.recipe import Recipe
from grbsearch.storage.folder import Folder
from grbsearch.storage.lock import store_lock
from grbsearch.store.reader import Store

Say = Callable[[str], None]

_DATE = re.compile(r"\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_TRIGGER = re.compile(r"[0-9]{1,15}")


def find_bursts(target: str, archive: str | None, store: str | None, say: Say) -> list[Burst]:
    """The burst in a file, or of a trigger; or every burst with data that bears a name."""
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


def judge_burst(burst: Burst, fit_settings: FitSettings, seed: int) -> Case:
    """The blind search, with a campaign's default settings."""
    found, fits = search_burst(burst, Recipe(seed, fit=fit_settings))
    summaries = {request: fit.summary for request, fit in fits.items()}
    return Case(burst, found.decision, found.screen, summaries, fits.__getitem__)


def verdict_lines(case: Case) -> list[str]:
    decision = case.decision
    lines = [f"{case.title}: {decision.verdict}", f"  {decision.reason}"]
    lines += [f"  {label:33}{value}" for label, value in measurements(decision, case.screen, 1)]
    if warning := reliability_warning(decision, case.summaries):
        lines.append(f"  {warning}")
    if decision.verdict == "rejected" and case.has_echo:
        lines.append("  These are the values of the echo that was tried: they describe no lens.")
    if isfinite(decision.ln_bf):
        lines.append(
            "  Ranges are central 90%. The FAP is for one trial: for a burst picked out of N, "
            "it is 1/(1 + BF/N)."
        )
    return lines


def save_overview(case: Case, folder: Folder, stem: str) -> list[str]:
    """Returns where the figure's files went."""
    files = {
        f"{stem}.{suffix}": data for suffix, data in render(lambda: overview_figure(case)).items()
    }
    for name, content in files.items():
        folder.write(name, content)
    return [folder.describe(name) for name in files]


def figure_stem(target: str, burst: Burst) -> str:
    """Named after the file if there is one, since two files may hold the same trigger."""
    if "://" in target or Path(target).expanduser().is_file():
        return re.sub(r"[^\w.-]+", "_", redact(target).rsplit("/", 1)[-1])[:100] + "_overview"
    return f"{burst.trigger}_overview"
