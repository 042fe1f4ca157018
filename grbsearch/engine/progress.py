"""Progress for people: bars on a terminal, plain lines in a log, and a file for `status`."""

import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich import progress as bars
from rich.console import Console

from grbsearch.core.errors import StorageError
from grbsearch.core.urls import redact
from grbsearch.storage.folder import Folder

PROGRESS_FILE = "work/progress.json"
Update = Callable[[int, int], None]
"""Takes the number done and the total."""

_FILE_SECONDS = 2.0
_LINE_SECONDS = 15.0


class Progress:
    """Tells what a run is doing, on standard error."""

    def __init__(self, folder: Folder) -> None:
        self.current_stage = ""
        self._folder = folder
        self._recording = threading.Lock()
        self._unwritten: str | None = None
        self._console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)

    def say(self, message: str) -> None:
        self._console.print(redact(message))

    @contextmanager
    def stage(self, name: str, unit: str = "bursts") -> Iterator[Update]:
        self.current_stage = name
        began = time.monotonic()
        ended = threading.Event()
        state = {"done": 0, "total": 0}
        bar = bars.Progress(
            bars.TextColumn(f"{name:9}"),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TextColumn(unit),
            bars.TimeElapsedColumn(),
            bars.TimeRemainingColumn(),
            console=self._console,
            disable=not self._console.is_terminal,
            transient=True,
            speed_estimate_period=300,
        )
        task = bar.add_task(name, total=None)

        def line() -> str:
            seconds = time.monotonic() - began
            return f"{name}: {state['done']} of {state['total']} {unit} in {seconds:.1f} s"

        def update(done: int, total: int) -> None:
            state.update(done=done, total=total)
            bar.update(task, completed=done, total=total)

        # A thread reports, so that a slow fit is not taken for a dead run, and no work waits.
        def report() -> None:
            last_line = began
            self._record(name, unit, state)
            while not ended.wait(_FILE_SECONDS):
                self._record(name, unit, state)
                # Lines thin out, so that a run of days leaves a log that can be read.
                now = time.monotonic()
                if bar.disable and now - last_line > max(_LINE_SECONDS, (now - began) / 20):
                    last_line = now
                    self.say(line())

        reporter = threading.Thread(target=report, daemon=True)
        reporter.start()
        if not bar.disable:
            bar.start()
        try:
            yield update
        finally:
            ended.set()
            if not bar.disable:
                bar.stop()
            reporter.join(_FILE_SECONDS)
        self._record(name, unit, state)
        self.say(line())

    def flush(self) -> None:
        """Write the latest record, if it was held back."""
        with self._recording, suppress(StorageError):  # The write that matters reports a full disk.
            record, self._unwritten = self._unwritten, None
            if record:
                self._folder.write(PROGRESS_FILE, record)

    def _record(self, stage: str, unit: str, state: dict[str, int]) -> None:
        with self._recording:
            self._unwritten = json.dumps(
                {"stage": stage, "unit": unit, **state, "time": time.time()}
            )
        # Short stages do not wait on a bucket that limits how often a file may change.
        if not self._folder.seconds_to_wait(PROGRESS_FILE):
            self.flush()
