"""Screen every stored burst on a pool of Ray actors, and save the results in batches."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from grbsearch.campaign.screen_task import Screened, screen_given, screen_stored
from grbsearch.campaign.workspace import Workspace
from grbsearch.core.errors import ConfigError
from grbsearch.core.methods import version_of
from grbsearch.engine.pool import ActorPool, Job
from grbsearch.engine.worker import pack
from grbsearch.storage.codec import DamagedError, decode, encode, fingerprint
from grbsearch.storage.folder import Folder
from grbsearch.storage.steps import Failure

# A smaller batch would take less time than saving it, or than starting another actor.
_SMALLEST_BATCH = 16
_LARGEST_BATCH = 64


def saved_screens(workspace: Workspace) -> dict[int, Screened]:
    """The saved results that belong to today's data and settings."""
    found: dict[int, Screened] = {}
    names = workspace.folder.names(_subfolder(workspace))
    for name, content in zip(names, workspace.folder.read_many(names), strict=True):
        try:
            batch = decode(content or b"", list[Screened])
        except DamagedError:
            workspace.progress.say(f"{workspace.folder.describe(name)} is damaged, and is not used")
            workspace.folder.remove(name)
            continue
        for entry in batch:
            record = workspace.records.get(entry.trigger)
            current = record and record.state == "ok" and record.digest == entry.digest
            if current and (entry.result or entry.trigger not in found):
                found[entry.trigger] = entry
    return found


def required_screens(workspace: Workspace) -> dict[int, Screened]:
    """`saved_screens`, for a stage that needs every burst to have been screened."""
    screens = saved_screens(workspace)
    usable = sum(record.state == "ok" for record in workspace.records.values())
    if len(screens) < usable:
        raise ConfigError(
            f"{usable - len(screens)} of the bursts have not been screened with these settings. "
            "Run `grbsearch screen` or `grbsearch run` first."
        )
    return screens


def screen_bursts(workspace: Workspace) -> int:
    """Returns the number of bursts that failed."""
    failed: list[int] = []
    done = {trigger for trigger, entry in saved_screens(workspace).items() if entry.result}
    usable = [trigger for trigger, record in workspace.records.items() if record.state == "ok"]
    left = [trigger for trigger in usable if trigger not in done]
    pool = ActorPool(workspace.cluster, workspace.campaign.cluster) if left else None
    with workspace.progress.stage("screen") as update:
        update(len(done), len(usable))
        if pool is None:
            return 0
        # Actors read the store themselves, unless it is on a disk that only the driver has.
        store, settings = Folder(workspace.campaign.store_url), workspace.campaign.screen
        shared = workspace.cluster.is_local or not store.is_local

        def submit(triggers: Sequence[int]) -> None:
            if shared:
                packed = pack(screen_stored, store.url, triggers, settings)
            else:
                packed = pack(screen_given, list(workspace.store.load_many(triggers)), settings)
            span = f"{triggers[0]}" + (f" to {triggers[-1]}" if len(triggers) > 1 else "")
            pool.add(Job(packed, partial(finish, triggers), label=f"the screen of {span}"))

        def finish(triggers: Sequence[int], outcome: list[Screened] | Failure) -> None:
            if isinstance(outcome, Failure) and len(triggers) > 1:
                for trigger in triggers:  # Find the burst at fault, and spare the others.
                    submit([trigger])
                return
            if isinstance(outcome, Failure):
                outcome = [Screened(triggers[0], cause=outcome.cause)]
            _save(workspace, outcome)
            done.update(triggers)
            failed.extend(entry.trigger for entry in outcome if not entry.result)
            update(len(done), len(usable))

        try:
            for batch in _batches(left, workspace.cluster.cpus):
                submit(batch)
                while not pool.has_room:
                    pool.advance()
            while not pool.is_idle:
                pool.advance()
        finally:
            pool.close()
    return len(failed)


def _batches(triggers: list[int], cpus: int) -> Iterator[list[int]]:
    size = max(_SMALLEST_BATCH, min(_LARGEST_BATCH, len(triggers) // (2 * max(1, cpus))))
    for first in range(0, len(triggers), size):
        yield triggers[first : first + size]


def _subfolder(workspace: Workspace) -> str:
    return f"work/screen/{fingerprint(workspace.campaign.screen, version_of('screen'))}"


def _save(workspace: Workspace, batch: list[Screened]) -> None:
    batch = [replace(e, digest=workspace.records[e.trigger].digest) for e in batch]
    key = fingerprint([(entry.trigger, entry.digest) for entry in batch])
    workspace.write(f"{_subfolder(workspace)}/{key}.npz", encode(batch))
