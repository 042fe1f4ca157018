"""One writer at a time for a results folder or a store. A dead run never blocks the next."""

import errno
import fcntl
import json
import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import psutil

from grbsearch.core.errors import ConfigError, StorageError
from grbsearch.storage.folder import Folder

_log = logging.getLogger(__name__)

RUN_LOCK = "run.lock"
RENEW_SECONDS = 5.0
"""How often a lease is renewed. One that misses `MISSED_RENEWALS` belongs to a dead run."""
MISSED_RENEWALS = 6


class Lock:
    """A held lock. Writers call `check` first, since a lease can be lost while a laptop sleeps."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.lost = False

    def check(self) -> None:
        if self.lost:
            raise StorageError(
                f"another run took over {self.folder.describe()} while this one was stalled"
            )


@contextmanager
def locked(folder: Folder, name: str = RUN_LOCK) -> Iterator[Lock]:
    """Hold the kernel's lock where the file system has one, and otherwise a lease."""
    file = _kernel_lock(folder, name) if folder.is_local else None
    if file is not None:
        with file:
            try:
                yield Lock(folder)
            finally:
                with suppress(OSError):
                    file.truncate(0)
        return
    lease = _Lease(folder, f"{name}.json")
    lease.acquire()
    try:
        yield lease
    finally:
        lease.release()


def holder(folder: Folder) -> dict[str, Any]:
    """The process that took the folder's lock and has not given it back. It may have died."""
    return _owner(folder.read(f"{RUN_LOCK}.json")) or _owner(folder.read(RUN_LOCK))


def this_process() -> dict[str, Any]:
    """What identifies this process, even after its id is reused."""
    return {**_this_machine(), "pid": os.getpid(), "started": _start_time(psutil.Process())}


def _this_machine() -> dict[str, str]:
    # Containers and cloned machines share host names, but do not see each other's processes.
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        system = f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        system = ""
    return {"host": socket.gethostname(), "system": system}


def _start_time(process: psutil.Process) -> float:
    # Linux counts it from the boot time, which moves whenever the clock is set.
    return process.create_time() - (psutil.boot_time() if psutil.LINUX else 0)


def is_alive(process: dict[str, Any]) -> bool | None:
    """Whether the process that `this_process` described still runs; None if it is elsewhere."""
    if any(process.get(key) != value for key, value in _this_machine().items()):
        return None
    try:
        found = psutil.Process(process["pid"])
        same = abs(_start_time(found) - process["started"]) < 2
        return same and found.status() != psutil.STATUS_ZOMBIE
    except (psutil.Error, KeyError, TypeError, ValueError):
        return False


def _refusal(folder: Folder, owner: dict[str, Any]) -> ConfigError:
    who = f" (process {owner['pid']} on {owner['host']})" if {"pid", "host"} <= set(owner) else ""
    return ConfigError(
        f"another run{who} is writing to {folder.describe()}. "
        "Wait for it to end, or choose another folder."
    )


def _owner(content: bytes | str | None) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(owner := json.loads(content or "{}"), dict):
            return owner
    return {}


def _kernel_lock(folder: Folder, name: str) -> IO[bytes] | None:
    with folder.explaining("write", name):
        Path(folder.root).mkdir(parents=True, exist_ok=True)
        file = Path(folder.path(name)).open("a+b", buffering=0)  # noqa: SIM115
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        file.close()
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise _refusal(folder, _owner(folder.read(name))) from None
        return None  # Some cluster file systems have no locks.
    with suppress(OSError):  # The owner's name only improves a message.
        file.truncate(0)
        file.write(json.dumps(this_process()).encode())
    return file


class _Lease(Lock):
    """A file that its owner keeps rewriting. Watching it change needs no shared clock."""

    def __init__(self, folder: Folder, name: str) -> None:
        super().__init__(folder)
        self._name = name
        self._token = uuid.uuid4().hex
        self._renewals = 0
        self._renewed = time.time()
        self._renewing = threading.Lock()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._keep_renewing, daemon=True)

    def acquire(self) -> None:
        held = self._look()
        if held is None:
            self._create()
        else:
            self._refuse_if_live(held)
            self.folder.write(self._name, self._content())
        # Two runs may have written at once, since not every service honours a conditional write.
        # The later write wins, and the other run backs off.
        time.sleep(min(1, RENEW_SECONDS / 5))
        if not self._is_ours():
            raise _refusal(self.folder, _owner(self.folder.read(self._name)))
        self._renewed = time.time()
        self._thread.start()

    def check(self) -> None:
        # After a sleep or an outage the lease may be gone before the thread has noticed.
        # Only the wall clock runs on through a sleep.
        if time.time() - self._renewed > MISSED_RENEWALS * RENEW_SECONDS / 2:
            self._renew()
        super().check()

    def release(self) -> None:
        self._done.set()
        self._thread.join(RENEW_SECONDS)
        with suppress(StorageError):
            if self._is_ours():
                self.folder.remove(self._name)

    def _look(self) -> bytes | None:
        """The lease, read only once a write could follow at once."""
        time.sleep(self.folder.seconds_to_wait(self._name))
        return self.folder.read(self._name)

    def _create(self) -> None:
        path = self.folder.path(self._name)
        try:
            with self.folder.changing("write", self._name):
                self.folder.fs.pipe_file(path, self._content(), mode="create")
        except StorageError:
            # Either another run has just made the file, or the service cannot write conditionally.
            if self._look() is None:
                self.folder.write(self._name, self._content())

    def _refuse_if_live(self, held: bytes) -> None:
        if is_alive(_owner(held)) is False:
            return
        patience = MISSED_RENEWALS * RENEW_SECONDS
        _log.warning(
            "%s is locked; waiting up to %g s for a sign of life from its run",
            self.folder.describe(),
            patience,
        )
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            time.sleep(RENEW_SECONDS / 5)
            now = self.folder.read(self._name)
            if now is None:
                return
            if now != held:
                raise _refusal(self.folder, _owner(now))

    def _content(self) -> bytes:
        self._renewals += 1
        lease = {**this_process(), "token": self._token, "renewals": self._renewals}
        return json.dumps(lease).encode()

    def _is_ours(self) -> bool:
        return _owner(self.folder.read(self._name)).get("token") == self._token

    def _keep_renewing(self) -> None:
        while not self.lost and not self._done.wait(RENEW_SECONDS):
            with suppress(StorageError):  # A passing outage; the next renewal tries again.
                self._renew()

    def _renew(self) -> None:
        with self._renewing:
            began = time.time()
            self.lost = self.lost or not self._is_ours()
            if not self.lost:
                self.folder.write(self._name, self._content())
                self._renewed = began


def store_lock(url: str) -> AbstractContextManager[Lock]:
    """The lock lies beside the store, since Zarr warns of foreign files inside one."""
    parent, _, name = Folder(url).url.rpartition("/")
    return locked(Folder(parent or "/"), f"{name}.lock")
