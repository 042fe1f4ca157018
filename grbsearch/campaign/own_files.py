"""A campaign's own files: parsed on the driver while that is quick, and then on the workers."""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

from grbsearch.archive.imports import File, Parsed, Parser, import_files
from grbsearch.campaign.workspace import Workspace
from grbsearch.engine.pool import Job, TaskPool
from grbsearch.engine.progress import Update
from grbsearch.engine.worker import pack
from grbsearch.storage.steps import Failure
from grbsearch.store.writer import Entry

# About what it takes to start Ray and import the readers on its workers.
_SECONDS_ALONE = 8.0


def import_own(workspace: Workspace, files: Mapping[int, str], update: Update) -> None:
    found = import_files(files, workspace.campaign.store_url, update, partial(_spread, workspace))
    for note in found.warnings:
        workspace.progress.say(f"note: {note}")


def _spread(workspace: Workspace, parse: Parser, batches: Iterable[list[File]]) -> Iterator[Parsed]:
    spent, pool = 0.0, None
    ready: deque[Parsed] = deque()

    def finish(batch: list[File], outcome: Parsed | Failure) -> None:
        if not isinstance(outcome, Failure):
            ready.append(outcome)
        elif len(batch) > 1:  # Find the file at fault, and spare the others.
            for file in batch:
                submit([file])
        else:
            (file,) = batch
            cause = f"{file.origin}: {outcome.cause}"
            entry = Entry(file.trigger, "failed", cause, name=file.name, origin=file.origin)
            ready.append([(entry, "")])

    def submit(batch: list[File]) -> None:
        nonlocal pool
        pool = pool or TaskPool(workspace.cluster, workspace.campaign.cluster)
        pool.add(Job(pack(parse, batch), partial(finish, batch), label=f"reading {batch[0].name}"))

    try:
        for batch in batches:
            if spent < _SECONDS_ALONE:
                began = time.process_time()
                ready.append(parse(batch))
                spent += time.process_time() - began
            else:
                submit(batch)
            while pool and not pool.has_room:
                pool.advance()
            while ready:
                yield ready.popleft()
        while pool and not pool.is_idle:
            pool.advance()
            while ready:
                yield ready.popleft()
    finally:
        if pool:
            pool.close()
