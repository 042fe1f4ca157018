"""Compiling with numba, and a cache of the machine code that can never fail a run.

numba's own cache raises an error if no folder is writable, the disk is full or an entry is empty.
Processes that save at the same moment can also swap entries, even between unlike processors.
This module replaces it for every function of grbsearch, whatever its decorator.
"""

import hashlib
import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, ccallback, compiler, dispatcher, serialize
from numba.core.runtime import rtsys

import grbsearch
from grbsearch.core.scratch import private_temporary_folder

# Infinities mean zero probability, so only the fast-math flags that respect them are set.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = 32


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    return numba.njit(cache=True, nogil=True, **OPTIONS)(function)


def save_in_cache(name: str, content: bytes) -> Path | None:
    """Write an entry to the first folder that takes it, if any does."""
    for folder in _folders():
        partial = folder / f"{name}.{uuid.uuid4().hex[:8]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            return partial.replace(folder / name)
        except OSError:
            with suppress(OSError):
                partial.unlink()
    return None


def _whole_entries(name: str) -> Iterator[bytes]:
    for folder in _folders():
        with suppress(OSError):
            entry = (folder / name).read_bytes()
            if hashlib.sha256(entry[_CHECKSUM_BYTES:]).digest() == entry[:_CHECKSUM_BYTES]:
                yield entry[_CHECKSUM_BYTES:]


def _folders() -> Iterator[Path]:
    """All are read, so an installation that its owner has run is compiled for every user."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "grbsearch")
    else:
        yield _PACKAGE / "__pycache__" / "native"
        with suppress(RuntimeError):  # A container's user may have no home at all.
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "grbsearch")
    if private := private_temporary_folder("grbsearch-cache"):
        yield private


@cache
def _sources(module_name: str) -> frozenset[bytes]:
    """Digests of a module and of the modules of this package that it takes names from."""
    module = sys.modules[module_name]
    digests = {hashlib.sha256(Path(inspect.getfile(module)).read_bytes()).digest()}
    for value in () if hasattr(module, "__path__") else list(vars(module).values()):
        name = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
        if name and name != module_name and name.startswith("grbsearch."):
            digests |= _sources(name)
    return frozenset(digests)


class _Cache(caching.NullCache):
    """A file for each function, signature and processor, with no index to fall out of step."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._sources = sorted(_sources(function.__module__))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        for entry in _whole_entries(self._name(sig, target_context.codegen())):
            with suppress(Exception):  # Unpickling can raise anything.
                saved_sig, payload = pickle.loads(entry)
                if saved_sig == sig:
                    return compiler.CompileResult._rebuild(target_context, *payload)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        # Such code holds addresses that are good in this process alone.
        if not (cres.lifted or cres.library.has_dynamic_globals):
            save_in_cache(self._name(sig, cres.codegen), serialize.dumps((sig, cres._reduce())))

    def _name(self, sig: Any, codegen: Any) -> str:
        function = self._function
        identity = (
            (function.__module__, function.__qualname__, function.__code__.co_firstlineno),
            [serialize.dumps(cell.cell_contents) for cell in function.__closure__ or ()],
            (self._sources, str(sig), codegen.magic_tuple()),
            (grbsearch.__version__, numba.__version__, sys.implementation.cache_tag),
        )
        return f"{function.__name__}-{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}"


def _cache_of(function: Any) -> Any:
    is_ours = (function.__module__ or "").startswith("grbsearch.")
    return _Cache(function) if is_ours else caching.FunctionCache(function)


dispatcher.FunctionCache = ccallback.FunctionCache = _cache_of  # type: ignore
