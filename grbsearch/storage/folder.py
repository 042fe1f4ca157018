"""A folder on disk or in a bucket whose files appear whole or not at all."""

import os
import re
import secrets
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.memory import MemoryFileSystem

from grbsearch.core.errors import ConfigError, StorageError
from grbsearch.core.urls import redact

PARALLEL_REQUESTS = 8
REWRITE_SECONDS = 1.0
"""Google Cloud Storage refuses to write one object more often than this."""

_PARTIAL = ".partial"
_PARTIAL_FILES = f"*.{'[0-9a-f]' * 8}{_PARTIAL}"
_SECRETS = re.compile(r"(?<=://)[^/]*@|\?.+")
_next_change: dict[str, float] = {}
_noting_change = threading.Lock()


class Folder:
    """Reads and writes small files under a path or an fsspec URL."""

    def __init__(self, url: str) -> None:
        self._secrets = _SECRETS.findall(url) if "://" in url else []
        try:
            self.fs, root = url_to_fs(url, use_listings_cache=False)
        except Exception as error:  # Some back ends connect at once.
            raise ConfigError(f"cannot use {redact(url)}: {self._cause(error)}") from error
        self.root: str = root.rstrip("/")
        self.is_local = isinstance(self.fs, LocalFileSystem)
        self.url = self.root if self.is_local else url.rstrip("/")
        self.is_remote = not isinstance(self.fs, LocalFileSystem | MemoryFileSystem)

    def path(self, name: str) -> str:
        return f"{self.root}/{name}"

    def describe(self, name: str = "") -> str:
        """Where `name` is, fit to be shown."""
        return f"{redact(self.url)}/{name}".rstrip("/")

    def read(self, name: str) -> bytes | None:
        """The file's content, or None if there is no such file."""
        with self.explaining("read", name):
            try:
                return self.fs.cat_file(self.path(name))
            except FileNotFoundError:
                return None

    def read_many(self, names: Sequence[str]) -> list[bytes | None]:
        """`read` for each name. A bucket is asked for several at a time."""
        if self.is_local or len(names) < 2:
            return [self.read(name) for name in names]
        with ThreadPoolExecutor(PARALLEL_REQUESTS) as readers:
            return list(readers.map(self.read, names))

    def write(self, name: str, content: bytes | str, *, sync: bool = True) -> None:
        """Without `sync` a power cut can damage the file, which its reader must then notice."""
        data = content.encode() if isinstance(content, str) else content
        with self.changing("write", name):
            if self.is_local:
                _replace_file(self.path(name), data, sync)
            else:
                self.fs.pipe_file(self.path(name), data)

    def names(self, subfolder: str) -> list[str]:
        """The files directly in `subfolder`, as names that `read` takes."""
        with self.explaining("list", subfolder):
            try:
                paths = self.fs.ls(self.path(subfolder), detail=False)
            except FileNotFoundError:
                return []
        leaves = sorted(path.rsplit("/", 1)[-1] for path in paths)
        return [f"{subfolder}/{leaf}" for leaf in leaves if not leaf.endswith(_PARTIAL)]

    def remove(self, name: str) -> None:
        with self.changing("remove", name), suppress(FileNotFoundError):
            self.fs.rm_file(self.path(name))

    def discard_partial_files(self) -> None:
        """Remove the half-written files of a killed run. Call it only with the lock held."""
        if self.is_local:
            root = Path(self.root)
            for file in (*root.glob(_PARTIAL_FILES), *root.glob(f"work/**/{_PARTIAL_FILES}")):
                with suppress(OSError):
                    file.unlink()

    def seconds_to_wait(self, name: str) -> float:
        """How long a change to this file would now be held back."""
        return max(0.0, _next_change.get(f"{self.url}/{name}", 0.0) - time.monotonic())

    @contextmanager
    def changing(self, verb: str, name: str) -> Iterator[None]:
        """`explaining` for a change, which in a bucket keeps its distance from the last one."""
        if not self.is_remote:
            with self.explaining(verb, name):
                yield
            return
        time.sleep(self.seconds_to_wait(name))
        try:
            with self.explaining(verb, name):
                yield
        finally:
            with _noting_change:
                now = time.monotonic()
                for past in [url for url, moment in _next_change.items() if moment < now]:
                    del _next_change[past]
                _next_change[f"{self.url}/{name}"] = now + REWRITE_SECONDS

    @contextmanager
    def explaining(self, verb: str, name: str) -> Iterator[None]:
        """Turn any storage back end's errors, which share no base class, into ours."""
        try:
            yield
        except Exception as error:
            where = self.describe(name)
            raise StorageError(f"cannot {verb} {where}: {self._cause(error)}") from error

    def _cause(self, error: Exception) -> str:
        cause = redact(getattr(error, "strerror", None) or str(error) or type(error).__name__)
        # A back end may quote a piece of the address, in which `redact` sees no URL.
        for secret in self._secrets:
            cause = cause.replace(secret, "")
        return cause


def _replace_file(target: str, data: bytes, sync: bool) -> None:
    # Each system call hands Python's lock to another thread, so a driver makes as few as it can.
    partial = f"{target}.{secrets.token_hex(4)}{_PARTIAL}"
    flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
    try:
        file = os.open(partial, flags, 0o666)
    except FileNotFoundError:
        Path(target).parent.mkdir(parents=True, exist_ok=True)
        file = os.open(partial, flags, 0o666)
    try:
        try:
            left = memoryview(data)
            while left:
                left = left[os.write(file, left) :]
            if sync:
                os.fsync(file)
        finally:
            os.close(file)
        os.replace(partial, target)  # noqa: PTH105
    except BaseException:
        Path(partial).unlink(missing_ok=True)
        raise
