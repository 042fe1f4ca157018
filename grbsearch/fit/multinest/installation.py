"""Finding MultiNest's libraries and the MPI launcher that goes with them."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from grbsearch.core.errors import ConfigError

PREFIX_VARIABLE = "GRBSEARCH_MULTINEST_PREFIX"
_SUFFIX = ".dylib" if sys.platform == "darwin" else ".so"
_ADVICE = "Run scripts/install_multinest.sh, or use the slice sampler."
_LOAD = "import ctypes, sys; ctypes.CDLL(sys.argv[1]).run"


class UnloadableError(ConfigError):
    """MultiNest is installed, but broken."""


@dataclass(frozen=True)
class Installation:
    """The folder of the libraries, and `mpiexec` if more than one rank is wanted."""

    libraries: Path
    launcher: str | None


def find_installation(ranks: int = 1) -> Installation:
    """Raises ConfigError, naming what is missing, unless MultiNest can run on `ranks` ranks."""
    folders = _library_folders()
    found = [folder for folder in folders if library_file(folder).exists()]
    if not found:
        places = ", ".join(map(str, folders))
        raise ConfigError(f"MultiNest is missing: no libmultinest{_SUFFIX} in {places}. {_ADVICE}")
    if find_spec("pymultinest") is None:
        raise ConfigError(f"MultiNest needs the Python package pymultinest. {_ADVICE}")
    libraries = found[0]
    _require_loadable(library_file(libraries))
    if ranks == 1:
        return Installation(libraries, None)
    if not library_file(libraries, mpi=True).exists():
        raise ConfigError(f"the MultiNest in {libraries} was built without MPI. {_ADVICE}")
    _require_loadable(library_file(libraries, mpi=True))
    beside = libraries.parent / "bin"
    for candidate in (beside / "multinest-mpiexec", beside / "mpiexec", "mpiexec"):
        if launcher := shutil.which(candidate):
            return Installation(libraries, launcher)
    raise ConfigError(f"MultiNest on {ranks} ranks needs mpiexec, which is missing. {_ADVICE}")


def library_file(folder: Path, mpi: bool = False) -> Path:
    return folder / f"libmultinest{'_mpi' if mpi else ''}{_SUFFIX}"


def _require_loadable(library: Path) -> None:
    if cause := _load_error(library, library.stat().st_mtime_ns):
        raise UnloadableError(f"MultiNest's library {library} cannot be loaded: {cause}. {_ADVICE}")


@cache
def _load_error(library: Path, changed: int) -> str:
    """Load it as a rank does. A library for another processor would take this process with it."""
    variable = "DYLD_LIBRARY_PATH" if sys.platform == "darwin" else "LD_LIBRARY_PATH"
    folders = os.pathsep.join(filter(None, [str(library.parent), os.environ.get(variable)]))
    done = subprocess.run(
        [sys.executable, "-I", "-S", "-c", _LOAD, str(library.resolve())],
        env={"GLIBC_TUNABLES": "glibc.rtld.execstack=2", **os.environ, variable: folders},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    last_line = done.stderr.strip().rpartition("\n")[2].removeprefix("OSError: ")
    return (
        (last_line or f"loading it ends with status {done.returncode}") if done.returncode else ""
    )


def _library_folders() -> list[Path]:
    if prefix := os.environ.get(PREFIX_VARIABLE):
        return [Path(prefix).resolve() / "lib"]
    searched = os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep)
    return [Path(sys.prefix, "lib"), *(Path(folder).resolve() for folder in searched if folder)]
