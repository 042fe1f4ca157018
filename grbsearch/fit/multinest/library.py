"""MultiNest's C interface. Only a rank loads it.

Only a rank starts MPI, or imports pymultinest, which exits if its library is missing.
Results come from MultiNest's dumper callback, so it writes no file and no checkpoint.
"""

import ctypes
import importlib
import sys
from ctypes import POINTER, c_bool, c_double, c_int, c_void_p
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import cfunc, types

from grbsearch.core.lightcurve import Floats
from grbsearch.fit.multinest.installation import library_file
from grbsearch.fit.native import call, int_pointer
from grbsearch.fit.sampling.target import Deadline, Target

_LN_ZERO = -1e90
_MPICH_WORLD = 0x44000000  # MPI_COMM_WORLD, fixed by the MPICH ABI
_NEVER = 10**8
_MAX_MODES = 100
# Held constant, which bounds a run's cost. On pulses it was also quicker and less biased than 0.3.
_EFFICIENCY = 0.05
# Rank k is seeded with seed + k, in a generator that has only this many seeds.
_SEEDS = 31_328
# The callback finds its routines here, because MultiNest does not pass its context on.
_FROM_CUBE, _LIKELIHOOD, _CALLS = 0, 2, 4
_slots = np.zeros(5, dtype=np.int64)
# By the number of ranks that share a run.
_libraries: dict[int, Any] = {}


class Answer(NamedTuple):
    """`posterior` has parameters, ln L and a weight in each row. Only a run's first rank has it."""

    posterior: Floats | None
    ln_z: float
    calls: int


def is_loaded() -> bool:
    return bool(_libraries)


def calls_so_far() -> int:
    """The likelihood calls of this process's current run."""
    return int(_slots[_CALLS])


def load(libraries: Path, n_ranks: int) -> None:
    # pymultinest would start MPI through mpi4py, which may load another MPI than MultiNest's.
    sys.modules["mpi4py"] = None  # type: ignore[assignment]
    # A library looks for its dependencies beside the path it was opened by, so follow any link.
    # The two libraries have the same symbols: this one is bound first, and kept to itself.
    ctypes.CDLL(str(library_file(libraries).resolve()), ctypes.RTLD_LOCAL)
    _libraries[1] = importlib.import_module("pymultinest.run").lib
    if n_ranks == 1:
        return
    path = library_file(libraries, mpi=True).resolve()
    library = _libraries[n_ranks] = ctypes.CDLL(str(path), ctypes.RTLD_GLOBAL)
    library.MPI_Init(None, None)
    size = c_int()
    library.MPI_Comm_size(getattr(library, "ompi_mpi_comm_world", _MPICH_WORLD), ctypes.byref(size))
    if size.value != n_ranks:
        raise RuntimeError(f"MPI joined {size.value} of {n_ranks} ranks: mpiexec is another MPI's")


@cache
def _callback() -> Any:
    address = _slots.ctypes.data
    doubles = types.CPointer(types.float64)

    @cfunc(types.float64(doubles, types.intc, types.intc, types.voidptr))
    def callback(cube: Any, n_dim: int, n_parameters: int, context: Any) -> float:
        slots = int_pointer(address)
        slots[_CALLS] += 1
        call((slots[_FROM_CUBE], slots[_FROM_CUBE + 1]), cube, cube)
        ln_l = call((slots[_LIKELIHOOD], slots[_LIKELIHOOD + 1]), cube, cube)
        return ln_l if ln_l > _LN_ZERO else 10 * _LN_ZERO

    return callback


def run(target: Target, n_live: int, seed: int, n_ranks: int, _: Deadline) -> Answer:
    """One run: this rank's own if `n_ranks` is 1, and otherwise one that every rank must join."""
    n_dim = target.space.n_dim
    _slots[:] = *target.space.from_cube.entry, *target.likelihood.entry, 0
    dumps: list[tuple[Any, float]] = [(None, 0.0)]

    @ctypes.CFUNCTYPE(None, *[c_int] * 3, *[POINTER(c_double)] * 3, c_double, c_double)
    def dump(count: int, _live: int, _size: int, *rest: Any) -> None:
        _, posterior, _, _, ln_z = rest
        dumps[0] = np.ctypeslib.as_array(posterior, (n_dim + 2, count)).T.copy(), ln_z

    stride = n_ranks + 1
    arguments = {
        # Its own importance sampling grows without bound.
        "importance": c_bool(False),
        # Several ellipsoids still bound the modes. This would only report on each apart.
        "multimodal": c_bool(False),
        "constant_efficiency": c_bool(True),
        "n_live": c_int(n_live),
        "tolerance": c_double(0.1),
        "efficiency": c_double(_EFFICIENCY),
        "n_dim": c_int(n_dim),
        "n_parameters": c_int(n_dim),
        "n_clustered": c_int(n_dim),
        "max_modes": c_int(_MAX_MODES),
        "dump_interval": c_int(_NEVER),
        "lowest_mode": c_double(_LN_ZERO),
        "file_root": ctypes.create_string_buffer(b"unused", 1000),
        "seed": c_int(seed % (_SEEDS // stride) * stride),
        "wrapped": (c_int * n_dim)(),
        "verbose": c_bool(False),
        "resume": c_bool(False),
        "write_files": c_bool(False),
        "start_mpi": c_bool(False),
        "ln_zero": c_double(_LN_ZERO),
        "max_iterations": c_int(0),
        "likelihood": c_void_p(_callback().address),
        "dumper": dump,
        "context": c_void_p(),
    }
    _libraries[n_ranks].run(*arguments.values())
    return Answer(*dumps[0], calls_so_far())
