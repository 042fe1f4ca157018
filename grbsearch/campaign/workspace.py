"""What the stages of one run share: the campaign, its folder, its store and its Ray."""

import json
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

from grbsearch.campaign.config import Campaign
from grbsearch.campaign.stored_burst import StoredBurst
from grbsearch.core.errors import ConfigError
from grbsearch.core.lightcurve import Burst
from grbsearch.engine.cache import StepCache
from grbsearch.engine.cluster import Cluster, connect
from grbsearch.engine.failures import failure_lines, read_failures
from grbsearch.engine.pool import ActorPool, TaskPool
from grbsearch.engine.progress import Progress, Update
from grbsearch.engine.scheduler import Scheduler
from grbsearch.fit.samplers import resolve_sampler
from grbsearch.results import layout
from grbsearch.storage.folder import Folder
from grbsearch.storage.lock import Lock, locked
from grbsearch.store.reader import BurstRecord, Store

if TYPE_CHECKING:
    from grbsearch.followup.learned import PriorFile


class Workspace:
    """An open, locked results folder."""

    def __init__(self, campaign: Campaign, folder: Folder, lock: Lock, stack: ExitStack) -> None:
        self.campaign = campaign
        self.folder = folder
        self.lock = lock
        self.progress = Progress(folder)
        self.cache = StepCache(folder, lock, self.progress.say, lambda: self.progress.current_stage)
        self.memo: dict[str, Any] = {}
        """What the stages of this run have read or worked out already."""
        self._stack = stack
        stack.callback(self.progress.flush)

    @contextmanager
    def stage(self, name: str, unit: str = "bursts") -> Iterator[Update]:
        """`progress.stage` for work that can fail: it ends by naming the failed bursts and why.

        Failed steps are recorded by the scheduler, and other work with `cache.put_failure`.
        """
        self.cache.forget_failures(name, self.campaign.listed_triggers)
        with self.progress.stage(name, unit) as update:
            try:
                yield update
            finally:
                self.cache.flush()
        failures = read_failures(self.folder).values()
        for line in failure_lines(failed for failed in failures if failed.stage == name):
            self.progress.say(line)

    @cached_property
    def cluster(self) -> Cluster:
        """Ray, started on first use: a run with nothing left to do never pays for it."""
        cluster = self._stack.enter_context(connect(self.campaign.cluster))
        self.progress.say(f"ray: {'local' if cluster.is_local else 'cluster'}, {cluster.cpus} CPUs")
        cluster.require_node_with(self.campaign.recipe.fit_cpus)
        return cluster

    @property
    def has_ray(self) -> bool:
        return "cluster" in vars(self)

    @cached_property
    def prior_file(self) -> "PriorFile | None":
        """Read once a run, so that all its fits see the same file."""
        if self.campaign.followup.learned.file is None:
            return None
        from grbsearch.followup.prior_file import read_prior_file

        return read_prior_file(self.campaign.followup.learned.file)

    @cached_property
    def store(self) -> Store:
        return Store(self.campaign.store_url)

    @cached_property
    def records(self) -> dict[int, BurstRecord]:
        """The store's record of every burst asked for, in order of trigger."""
        triggers = self.campaign.listed_triggers or self.catalogue["triggers"]
        stored = self.store.records()
        if absent := [trigger for trigger in triggers if trigger not in stored]:
            raise ConfigError(
                f"{len(absent)} of the bursts, such as {absent[0]}, are not in the store yet. "
                "Run `grbsearch fetch` or `grbsearch run` first, or repeat their `--triggers`."
            )
        return {trigger: stored[trigger] for trigger in sorted(triggers)}

    @cached_property
    def workers_see_store(self) -> bool:
        """Whether workers can read the bursts themselves. Asking starts Ray."""
        store = Folder(self.campaign.store_url)
        return self.cluster.shares(store.path("zarr.json")) if store.is_local else store.is_remote

    @cached_property
    def actors(self) -> ActorPool:
        """They last from one stage to the next, until tasks need their CPUs."""
        pool = ActorPool(self.cluster, self.campaign.cluster)
        self._stack.callback(self.release_actors)
        return pool

    def release_actors(self) -> None:
        if pool := vars(self).pop("actors", None):
            pool.close()

    def scheduler(self) -> Scheduler:
        self.release_actors()
        url, opening = Folder(self.campaign.store_url).url, uuid.uuid4().hex

        @lru_cache(maxsize=64)
        def load(trigger: int) -> Burst | StoredBurst:
            if self.workers_see_store:
                return StoredBurst(url, trigger, opening)
            return self.store.load(trigger)

        return Scheduler(self.cache, load, lambda: TaskPool(self.cluster, self.campaign.cluster))

    def write(self, name: str, content: bytes | str) -> None:
        self.lock.check()
        self.folder.write(name, content)

    @cached_property
    def catalogue(self) -> dict[str, Any]:
        """What the fetch of a whole archive found in it."""
        try:
            return dict(json.loads(self.folder.read(layout.CATALOGUE) or b""))
        except (ValueError, TypeError):
            raise ConfigError(
                f"{self.folder.describe()} has no list of the archive's bursts yet. "
                "Run `grbsearch fetch` or `grbsearch run` first."
            ) from None


@contextmanager
def open_workspace(campaign: Campaign) -> Iterator[Workspace]:
    fit = campaign.fit.model_copy(
        update={"sampler": resolve_sampler(campaign.fit.sampler, campaign.fit.ranks)}
    )
    folder = Folder(campaign.out)
    has_format = layout.check_format(folder)
    with ExitStack() as stack:
        lock = stack.enter_context(locked(folder))
        if not has_format:
            layout.write_format(folder)
        yield Workspace(campaign.model_copy(update={"fit": fit}), folder, lock, stack)
