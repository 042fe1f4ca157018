"""Short pieces of work on many bursts, run on Ray actors and saved in batches."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, make_dataclass
from functools import cache, partial
from math import inf
from typing import Any

from grbsearch.campaign.batch_task import Call, Done, Item, work_on, work_on_stored
from grbsearch.campaign.workspace import Workspace
from grbsearch.engine.pool import Job
from grbsearch.engine.worker import pack
from grbsearch.storage.codec import DamagedError, decode, encode, fingerprint
from grbsearch.storage.folder import Folder
from grbsearch.storage.steps import Failure

# A smaller batch would take less time than saving it, or than starting another actor.
_SMALLEST, _LARGEST = 8, 64


@cache
def _saved_type(result_type: Any) -> Any:
    entry = make_dataclass(
        "Entry", [("result", result_type | None, field(default=None))], bases=(Done,), frozen=True
    )
    return list[entry]  # type: ignore[valid-type]


@dataclass(frozen=True)
class Batches:
    """One kind of work. `inputs` are the settings and versions that all its results depend on."""

    workspace: Workspace
    name: str
    inputs: Any
    call: Call
    result_type: Any

    def item(self, trigger: int, label: object = "", argument: Any = None) -> Item:
        return Item(
            trigger, f"{trigger}-{self.workspace.records[trigger].digest[:16]}-{label}", argument
        )

    @property
    def _subfolder(self) -> str:
        return f"work/{self.name}/{fingerprint(self.inputs)}"

    def saved(self) -> dict[str, Done]:
        """By key. They are read once a run."""
        folder, memo = self.workspace.folder, self.workspace.memo
        if self._subfolder not in memo:
            found: dict[str, Done] = {}
            names = folder.names(self._subfolder)
            for name, content in zip(names, folder.read_many(names), strict=True):
                try:
                    batch = decode(content or b"", _saved_type(self.result_type))
                except DamagedError:
                    self.workspace.progress.say(
                        f"{folder.describe(name)} is damaged, and is not used"
                    )
                    folder.remove(name)
                    continue
                found |= {
                    done.key: done
                    for done in batch
                    if done.result is not None or done.key not in found
                }
            memo[self._subfolder] = found
        return memo[self._subfolder]

    def run(self, items: Sequence[Item], unit: str, budget: float = inf) -> tuple[int, float]:
        """Do the `items` that have no result, in order, until all have used `budget` CPU seconds.

        Returns the number that failed, and the seconds used.
        """
        workspace, saved, opening = self.workspace, self.saved(), uuid.uuid4().hex
        left = [item for item in items if item.key not in saved or saved[item.key].result is None]
        spent = sum(saved[item.key].seconds for item in items if item.key in saved)
        ended, failed = len(items) - len(left), 0
        pool = workspace.actors if left and spent < budget else None

        def submit(batch: Sequence[Item]) -> None:
            assert pool is not None
            if workspace.workers_see_store:
                packed = pack(
                    work_on_stored,
                    self.call,
                    batch,
                    Folder(workspace.campaign.store_url).url,
                    opening,
                )
            else:
                packed = pack(
                    work_on,
                    self.call,
                    batch,
                    list(workspace.store.load_many(sorted({item.trigger for item in batch}))),
                )
            more = f" and {len(batch) - 1} more" * (len(batch) > 1)
            pool.add(
                Job(
                    packed,
                    partial(finish, batch),
                    label=f"the {self.name} of {batch[0].trigger}{more}",
                )
            )

        def finish(batch: Sequence[Item], outcome: list[Done] | Failure) -> None:
            nonlocal spent, ended, failed
            if isinstance(outcome, Failure) and len(batch) > 1:
                for item in batch:  # Find the burst at fault, and spare the others.
                    submit([item])
                return
            if isinstance(outcome, Failure):
                outcome = [Done(batch[0].key, cause=outcome.cause)]
            content = encode(outcome)
            workspace.write(
                f"{self._subfolder}/{fingerprint([item.key for item in batch])}.npz", content
            )
            # What is used is what a later run will read.
            saved.update(
                (done.key, done) for done in decode(content, _saved_type(self.result_type))
            )
            for item in (item for item in batch if saved[item.key].result is None):
                workspace.cache.put_failure(
                    fingerprint(self.name, item.key), item.trigger, saved[item.key].cause
                )
                failed += 1
            spent, ended = spent + sum(done.seconds for done in outcome), ended + len(batch)
            update(ended, len(items))

        with workspace.stage(self.name, unit) as update:
            update(ended, len(items))
            if pool is not None:
                size = max(
                    _SMALLEST,
                    min(
                        _LARGEST if budget == inf else 2 * _SMALLEST,
                        len(left) // (4 * max(1, workspace.cluster.cpus)),
                    ),
                )
                for first in range(0, len(left), size):
                    if spent < budget:
                        submit(left[first : first + size])
                    while not pool.has_room:
                        pool.advance()
                while not pool.is_idle:
                    pool.advance()
        if ended < len(items):
            workspace.progress.say(
                f"{self.name}: its share of calibration.cpu_minutes is spent; raise that to go on"
            )
        return failed, spent
