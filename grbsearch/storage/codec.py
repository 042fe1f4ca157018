"""Results as `.npz` files: arrays as they are, and everything else as JSON in the entry `json`.

Nothing is pickled, so the files outlive our class names. The zip's checksums reveal damage.
"""

import dataclasses
import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, TypeAdapter

T = TypeVar("T")

_ARRAY = "__array__"
_HEADER_START = 10
_SCALARS = frozenset({float, int, str, bool, type(None)})


class DamagedError(Exception):
    """The bytes are not a whole result of the expected type."""


def plain(value: Any, arrays: dict[str, np.ndarray] | None = None) -> Any:
    """`value` as dicts, lists and scalars. Arrays go into `arrays` if given, or become lists."""
    if type(value) in _SCALARS:
        return value
    if isinstance(value, BaseModel):
        return {name: plain(item, arrays) for name, item in value}
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name), arrays) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(name): plain(item, arrays) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, arrays) for item in value]
    if isinstance(value, np.ndarray) and arrays is not None:
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {_ARRAY: name}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def fingerprint(*parts: Any) -> str:
    """A key that changes whenever one of `parts` does."""
    text = json.dumps(_whole_as_float(plain(parts)), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def encode(value: Any) -> bytes:
    arrays: dict[str, Any] = {}
    text = json.dumps(plain(value, arrays))
    buffer = io.BytesIO()
    np.savez(buffer, json=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)
    return buffer.getvalue()


def decode(content: bytes, kind: type[T]) -> T:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as entries:

            def array(name: str) -> np.ndarray:
                return _array(entries.read(f"{name}.npy"))

            tree = json.loads(
                array("json").tobytes(),
                object_hook=lambda node: array(node[_ARRAY]) if _ARRAY in node else node,
            )
        return from_plain(tree, kind)
    except (ValueError, KeyError, EOFError, OSError, RuntimeError, zipfile.BadZipFile) as error:
        raise DamagedError(str(error)) from error


def _array(entry: bytes) -> np.ndarray:
    """An `.npy` file's array. `np.load` spends most of its time on headers, which repeat."""
    start = entry.index(b"\n", _HEADER_START) + 1
    shape, is_fortran, dtype = _header(entry[:start])
    values = np.frombuffer(entry, dtype, offset=start)
    return values.reshape(shape, order="F" if is_fortran else "C").copy("K")


@lru_cache(maxsize=1024)
def _header(content: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    return np.lib.format.read_array_header_1_0(file)


def from_plain(tree: Any, kind: type[T]) -> T:
    return _adapter(kind).validate_python([tree])[0]  # type: ignore[arg-type]


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # Only through a container does the permission for arrays reach a plain dataclass.
    return TypeAdapter(list[kind], config=ConfigDict(arbitrary_types_allowed=True))


def _whole_as_float(tree: Any) -> Any:
    """A float field given `1` holds `1.0` once saved and read back; both must share a key."""
    if isinstance(tree, dict):
        return {name: _whole_as_float(item) for name, item in tree.items()}
    if isinstance(tree, list):
        return [_whole_as_float(item) for item in tree]
    return float(tree) if type(tree) is int and abs(tree) < 2**53 else tree
