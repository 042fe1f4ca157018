"""The Zarr objects under a store's address, for the reader and the writer alike."""

import errno
import json
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import StorePath

from grbsearch.core.errors import GrbsearchError, StorageError
from grbsearch.core.urls import public_address, redact
from grbsearch.store.objects import FolderStore, remote_store
from grbsearch.store.schema import ADDED_IN_2, FORMAT_VERSION, VARIABLES

T = TypeVar("T")
R = TypeVar("R")

ROOT = "zarr.json"
TABLES = "tables/zarr.json"
# No more cells than this are held at once, unless one burst alone has more.
CELL_BUDGET = 2**23
# What a chunk with a wrong checksum or broken compression raises.
CODEC_ERRORS = (RuntimeError, ValueError)


class Backend:
    """Reads and writes whole objects. Each write is atomic, on a disk and in a bucket."""

    def __init__(self, url: str, *, read_only: bool) -> None:
        self.address = public_address(url)
        self.folder = None if "://" in self.address else Path(self.address)
        with self.errors("open"):
            self.objects = (
                remote_store(url, read_only)
                if self.folder is None
                else FolderStore(self.folder, read_only=read_only)
            )

    @contextmanager
    def errors(self, action: str) -> Iterator[None]:
        """Turns whatever a file system or codec raises into a `StorageError`."""
        try:
            yield
        except GrbsearchError:
            raise
        except Exception as error:
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                cause = "the disk is full. Finished work is kept: make room and run again"
            raise StorageError(redact(f"cannot {action} the store {self.address}: {cause}")) from (
                None
            )

    def read_json(self, key: str) -> dict[str, Any] | None:
        if self.folder is not None and not self.folder.exists():
            return None
        found = sync(self.objects.get(key, default_buffer_prototype()))
        try:
            return None if found is None else dict(json.loads(found.to_bytes()))
        except (ValueError, TypeError):
            raise StorageError(
                f"the store {self.address} is damaged ({key} is not JSON): delete it and run again"
            ) from None

    def write_group(self, key: str, attributes: dict[str, Any], **more: object) -> None:
        document = {"zarr_format": 3, "node_type": "group", "attributes": attributes, **more}
        content = json.dumps(document, allow_nan=False).encode()
        sync(self.objects.set(key, default_buffer_prototype().buffer.from_bytes(content)))

    def delete(self, key: str) -> None:
        sync(self.objects.delete(key))

    def read_root(self) -> tuple[dict[str, Any], dict[str, zarr.Array]] | None:
        """The attributes and arrays as last committed, or None where there is no store."""
        root = self.read_json(ROOT)
        if root is None:
            return None
        attributes = root.get("attributes", {})
        version = attributes.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise StorageError(
                f"the store {self.address} has format version {version}, newer than this grbsearch "
                f"reads ({FORMAT_VERSION}): upgrade grbsearch, or use another store"
            )
        if version not in (1, FORMAT_VERSION) or attributes.get("creator") != "grbsearch":
            raise StorageError(f"{self.address} is Zarr data, but not a grbsearch store")
        listed = (root.get("consolidated_metadata") or {}).get("metadata", {})
        arrays = {
            name: zarr.Array.from_dict(StorePath(self.objects, name), listed[name])
            for name in VARIABLES
            if name in listed
        }
        lacking = VARIABLES.keys() - arrays.keys() - set(ADDED_IN_2 if version == 1 else ())
        if lacking and attributes.get("ready"):
            raise StorageError(
                f"the store {self.address} has lost its list of arrays: delete it and run again"
            )
        return attributes, arrays

    def read_columns(self, arrays: dict[str, zarr.Array], names: Iterable[str]) -> dict:
        """Whole small arrays, with strings as Python objects."""

        def read(name: str) -> tuple[str, NDArray]:
            values = np.asarray(arrays[name][...])
            return name, values.astype(object) if VARIABLES[name].dtype == "str" else values

        return dict(self.map(read, names))

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """`function` of each item; side by side where each call waits on a network."""
        if self.folder is not None:
            return [function(item) for item in items]
        with ThreadPoolExecutor(8) as pool:
            return list(pool.map(function, items))


def row_selection(rows: list[int]) -> slice | NDArray:
    """Ascending rows as a slice where they are consecutive, which Zarr copies faster."""
    consecutive = rows[-1] - rows[0] + 1 == len(rows)
    return slice(rows[0], rows[-1] + 1) if consecutive else np.array(rows)
