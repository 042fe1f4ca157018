"""A campaign's own files: parsed on the driver while that is quick, and then on the workers."""

import itertools
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from functools import partial

from grbsearch.archive.imports import File, Parser, import_files
from grbsearch.campaign.workers import RayWorkers
from grbsearch.campaign.workspace import Workspace
from grbsearch.engine.failures import FailedWork, failure_lines
from grbsearch.engine.progress import Update
from grbsearch.storage.steps import Failure
from grbsearch.store.entry import Entry
from grbsearch.store.reader import Store

# About what it takes to start Ray and import the readers on its workers.
_SECONDS_ALONE = 8.0
# The driver holds the content of these.
_BATCHES_AT_ONCE = 32


def import_own(workspace: Workspace, files: Mapping[int, str], update: Update) -> None:
    url, spread = workspace.campaign.store_url, partial(_spread, RayWorkers(workspace))
    found = import_files(files, url, update, spread)
    records = Store(url).records() if found.failed else {}
    failures = [
        FailedWork(record.reason, trigger, "reading")
        for trigger, record in records.items()
        if trigger in files and record.state == "failed"
    ]
    for line in (*(f"note: {note}" for note in found.warnings), *failure_lines(failures)):
        workspace.progress.say(line)


def _spread(
    workers: RayWorkers, parse: Parser, batches: Iterable[list[File]]
) -> Iterator[list[Entry]]:
    left, spent = iter(batches), 0.0
    while spent < _SECONDS_ALONE and (batch := next(left, None)):
        began = time.process_time()
        entries = parse(batch)
        spent += time.process_time() - began
        yield entries
    suspects: list[list[File]] = []
    while wave := suspects or list(itertools.islice(left, _BATCHES_AT_ONCE)):
        suspects = []
        with closing(workers.each(parse, wave, _BATCHES_AT_ONCE)) as results:
            for files, outcome in filter(None, results):
                if not isinstance(outcome, Failure):
                    yield outcome
                elif len(files) > 1:  # Find the file at fault, and spare the others.
                    suspects += [[file] for file in files]
                else:
                    yield [files[0].failed(f"{files[0].origin}: {outcome.cause}")]
