"""For an archive of large bursts: saying how much is to come, and sharing it out."""

import random
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, Protocol

from grbsearch.archive.client import Archive
from grbsearch.archive.download import Outcome, Wanted, download, download_alone
from grbsearch.core.errors import DataError
from grbsearch.instruments.mission import NoData
from grbsearch.storage.steps import Failure
from grbsearch.store.entry import Entry

_SAMPLE = 24
# So few bursts are done before workers could start.
FEW = 8
# Each file in flight is held whole, so this bounds a worker's memory.
_MOST_FILES_ON_A_WORKER = 4


class Workers(Protocol):
    @property
    def cpus(self) -> int: ...

    def each(
        self, call: Callable[[Any], Any], items: Sequence[Any], at_once: int
    ) -> Generator[tuple[Any, Any] | None, None, None]:
        """Each item with its result or `Failure` as it ends, and None now and then."""


def size_to_come(archive: Archive, jobs: Sequence[Wanted]) -> str:
    """A line on the size of the download, judged from the files of a sample of the bursts."""
    sample = random.Random(0).sample(jobs, min(len(jobs), _SAMPLE))
    answers = archive.gather(
        archive.mission.download_size(archive, job.trigger, job.selection) for job in sample
    )
    sizes = [
        0 if isinstance(answer, DataError) else answer
        for answer in answers
        if isinstance(answer, int | NoData)
    ]
    bursts = f"{len(jobs):,} burst{'s' * (len(jobs) > 1)}"
    if not sizes:
        return f"to fetch: {bursts}, of unknown size ({answers[0]})"
    total = sum(sizes) / len(sizes) * len(jobs)
    amount = f"{total / 1e9:.1f} GB" if total >= 1e9 else f"{total / 1e6:.0f} MB"
    basis = f" (judged from {len(sizes)} of them)" if len(sizes) < len(jobs) else ""
    return f"to fetch: {bursts}, about {amount}{basis}. Only the binned counts are kept"


def on_workers(
    archive: Archive, jobs: Sequence[Wanted], workers: Workers
) -> Generator[Outcome | None, None, None]:
    """Like `Archive.stream`. However many workers there are, `archive.concurrency` holds."""
    settings, instrument = archive.settings, archive.mission.instrument.key
    # A cluster that has no CPUs yet is one that will grow.
    cpus = workers.cpus or settings.concurrency
    files_each = min(max(1, settings.concurrency // cpus), _MOST_FILES_ON_A_WORKER)
    # Workers may start in another folder, so a path must be absolute.
    url = settings.url if "://" in archive.address else archive.address
    share = settings.model_copy(update={"concurrency": files_each, "url": url})
    call, left = partial(download_alone, share, instrument), []
    with closing(workers.each(call, jobs, settings.concurrency // files_each)) as results:
        for job, result in (ended or (None, None) for ended in results):
            if isinstance(result, Failure) and job:
                yield Outcome(Entry(job.trigger, "failed", result.cause, instrument=instrument))
            elif job and result is None:
                left.append(job)
            else:
                yield result
    yield from archive.stream(partial(download, archive), left)
