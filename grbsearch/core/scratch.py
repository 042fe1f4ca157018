"""Temporary folders that work on a machine shared with others."""

import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from grbsearch.core.errors import ConfigError

_USUAL_PLACES = ("/tmp", "/var/tmp", "/dev/shm")


def short_temporary_folder(longest: int, room: int = 0, first: str | None = None) -> str:
    """A new folder for sockets, whose path has at most `longest` bytes. The caller removes it.

    It is in `first` or `TMPDIR` if that is short, is writable and has `room` bytes free.
    """
    refusals = []
    for place in dict.fromkeys(filter(None, (first, os.environ.get("TMPDIR"), *_USUAL_PLACES))):
        try:
            folder = tempfile.mkdtemp(prefix="grb-", dir=Path(place).absolute())
        except OSError as error:
            refusals.append(f"{place}: {error.strerror}")
            continue
        disk = os.statvfs(folder)
        if len(os.fsencode(folder)) > longest:
            refusals.append(f"{place}: too long a path for a socket")
        elif disk.f_blocks and disk.f_bavail * disk.f_frsize < room:
            refusals.append(f"{place}: under {room / 2**20:.0f} MiB free")
        else:
            return folder
        Path(folder).rmdir()
    raise ConfigError(
        f"no temporary folder can be used ({'; '.join(refusals)}). Set TMPDIR to a writable "
        f"folder whose path has at most {longest - len('/grb-12345678')} characters."
    )


def private_temporary_folder(name: str) -> Path | None:
    """A folder that this user's processes share. None if another user could write to it."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"{name}-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o22:
            return folder
    return None
