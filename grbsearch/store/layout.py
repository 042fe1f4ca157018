"""Creating and growing a store's arrays, so that a stop at any moment leaves it whole.

The root document lists every array with its shape, and is replaced in one step. Readers, xarray
among them, go by that list, so they see either all of a change of shape or none of it.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from grbsearch.core.errors import StorageError
from grbsearch.store.backend import ROOT, Backend
from grbsearch.store.schema import FORMAT_VERSION, SOURCES, VARIABLES, chunk_shape

_FIRST_SIZES = {"trigger": 0, "source": len(SOURCES), "channel": 4, "time": 0, "photon": 0}


class Layout:
    """The arrays and root attributes of a store, which is created if there is none."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.attributes: dict[str, Any] = {"creator": "grbsearch", "format_version": FORMAT_VERSION}
        self.arrays: dict[str, zarr.Array] = {}
        root = backend.read_root()
        self._tidy_folder(is_store=root is not None)
        if root is not None and root[0].get("ready"):
            self.attributes, self.arrays = root
        else:
            self._create()

    def size(self, dim: str) -> int:
        name = next((name for name in self.arrays if dim in VARIABLES[name].dims), None)
        return (
            self.arrays[name].shape[VARIABLES[name].dims.index(dim)] if name else _FIRST_SIZES[dim]
        )

    def add(self, names: Collection[str]) -> None:
        """Makes blank arrays. Readers see them after `commit`."""
        self.arrays |= dict(zip(names, self._backend.map(self._new, names), strict=True))

    def grow(self, **sizes: int) -> bool:
        """Lengthens the dimensions shorter than asked. Readers see it after `commit`."""
        longer = {dim: int(size) for dim, size in sizes.items() if size > self.size(dim)}

        def resize(name: str) -> None:
            array, dims = self.arrays[name], VARIABLES[name].dims
            shape = tuple(longer.get(dim, old) for dim, old in zip(dims, array.shape, strict=True))
            if shape != array.shape:
                array.resize(shape)

        self._backend.map(resize, self.arrays)
        if "channel" in longer:
            self.arrays["channel"][:] = np.arange(1, longer["channel"] + 1)
        return bool(longer)

    def commit(self) -> None:
        listed = {name: _document(array) for name, array in self.arrays.items()}
        consolidated = {"kind": "inline", "must_understand": False, "metadata": listed}
        self._backend.write_group(ROOT, self.attributes, consolidated_metadata=consolidated)

    def _tidy_folder(self, is_store: bool) -> None:
        folder = self._backend.folder
        if folder is None or not folder.exists():
            return
        # Zarr writes to a ".partial" file and renames it; a killed run leaves that file behind.
        for leftover in folder.glob("**/*.partial" if is_store else "zarr.*.partial"):
            leftover.unlink(missing_ok=True)
        if not is_store and any((folder / name).exists() for name in (*VARIABLES, ".zgroup")):
            raise StorageError(
                f"{folder} holds other data and is not a grbsearch store: choose another folder"
            )

    def _create(self) -> None:
        # This claims the place, so that a half-made store is known for ours and is made again.
        self.commit()
        self.add(VARIABLES)
        self.arrays["source"][:] = np.array(SOURCES, dtype=object)
        self.arrays["channel"][:] = np.arange(1, _FIRST_SIZES["channel"] + 1)
        self.attributes["ready"] = True
        self.commit()

    def _new(self, name: str) -> zarr.Array:
        variable = VARIABLES[name]
        attributes: dict[str, Any] = {"long_name": variable.description}
        if variable.units:
            attributes["units"] = variable.units
        return zarr.create_array(
            self._backend.objects,
            name=name,
            shape=tuple(map(self.size, variable.dims)),
            chunks=chunk_shape(name),
            dtype=str if variable.dtype == "str" else variable.dtype,
            fill_value=variable.fill,
            compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()],
            dimension_names=variable.dims,
            attributes=attributes,
            chunk_key_encoding={"name": "default", "separator": "."},
            overwrite=True,
        )


def _document(array: zarr.Array) -> dict[str, Any]:
    return dict(array.metadata.to_dict())
