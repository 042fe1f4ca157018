"""One rank: a process that takes jobs from its parent until their connection closes."""

import os
import pickle
import queue
import sys
import threading
import traceback
from multiprocessing.connection import Client
from pathlib import Path
from typing import Any

from grbsearch.fit.multinest.messages import HEARTBEAT, Failed, Finished, Working


class _Link:
    """Passes jobs on and reports progress. However the parent ends, this process ends with it.

    It is also its jobs' deadline. The parent keeps the time, so a check only counts as progress.
    """

    def __init__(self, address: str) -> None:
        self._parent, self._lock = Client(address), threading.Lock()
        self._inbox: queue.Queue[bytes] = queue.Queue()
        self._checks = 0
        self._calls: Any = None
        threading.Thread(target=self._listen, daemon=True).start()

    def check(self) -> None:
        self._checks += 1

    def take(self, calls: Any) -> Any:
        """Wait for a job. Until it is answered, `calls()` counts as progress too."""
        job = pickle.loads(self._inbox.get())
        self._calls = calls
        return job

    def answer(self, message: Finished | Failed) -> None:
        with self._lock:
            self._calls = None
            self._parent.send(message)

    def _listen(self) -> None:
        try:
            while True:
                if self._parent.poll(HEARTBEAT):
                    self._inbox.put(self._parent.recv_bytes())
                    continue
                with self._lock:
                    if self._calls:
                        self._parent.send(Working(self._checks + self._calls()))
        finally:
            os._exit(0)


def main(address: str, libraries: str, ranks: str) -> None:
    link = _Link(address)
    try:
        # Imported late, so that the link to the parent is being watched by now.
        from grbsearch.fit.multinest import library

        library.load(Path(libraries), int(ranks))
        link.answer(Finished(os.getpid()))
        while True:
            link.answer(Finished(link.take(library.calls_so_far)(link)))
    except (Exception, SystemExit) as error:
        link.answer(Failed("".join(traceback.format_exception_only(error)).strip()))
        os._exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
