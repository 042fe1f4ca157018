"""The files in folders and globs, each with a number that depends on its name alone if it can."""

import glob
import hashlib
import itertools
import posixpath
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from grbsearch.core.errors import ConfigError
from grbsearch.core.urls import redact

_NOT_DATA = re.compile(
    r"[.~].*|.*~|(readme|licen[sc]e)(\.\w+)?|thumbs\.db|desktop\.ini"
    r"|.*\.(md|rst|ya?ml|json|py|ipynb|sh|log|png|jpe?g|gif|svg|pdf|html)",
    re.IGNORECASE,
)
_OWN_NUMBER = re.compile(
    r".*?(?<![a-z])bn(\d{9})(?!\d)"
    r"|(?:\w+_(?:bfits|list)_|(?:cat64ms|tteascii)\.)?(\d{1,9})(?![a-z\d])",
    re.IGNORECASE,
)
_MISSION_FILE = re.compile(r"glg_\w+_(bn\d{9})_|\w+_bfits_(\d+)\.")
# Hashed numbers have ten digits, so that none is a trigger of BATSE or GBM.
_FIRST_HASHED = 10**9


def number_files(patterns: Sequence[str], folder: Path | None) -> dict[int, str]:
    """Every file that the patterns find, by number. Relative ones start from `folder`."""
    names = {path: name for pattern in patterns for path, name in _find(pattern, folder).items()}
    claims = {}
    for path, name in names.items():
        if (claim := _own_number(name.rpartition("/")[2])) is not None:
            claims[path] = claim
    rivals = Counter(claims.values())
    files = {number: path for path, number in claims.items() if rivals[number] == 1}
    for path in sorted(names.keys() - set(files.values())):
        number = _hashed(names[path])
        while number in files:
            number += 1
        files[number] = path
    return dict(sorted(files.items()))


def _own_number(name: str) -> int | None:
    match = _OWN_NUMBER.match(name)
    return int(match[1] or match[2]) if match else None


def _hashed(name: str) -> int:
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()
    return _FIRST_HASHED + int(digest, 16) % (9 * _FIRST_HASHED)


def _find(pattern: str, folder: Path | None) -> dict[str, str]:
    """The files of one pattern, each with the part of its path that the pattern leaves open."""
    try:
        root, paths = _find_remote(pattern) if "://" in pattern else _find_local(pattern, folder)
    except Exception as error:  # Each fsspec back end has errors of its own.
        raise ConfigError(redact(f"files: cannot list {pattern}: {error}")) from None
    names = {path: redact(path).removeprefix(redact(root)).lstrip("/") for path in paths}
    found = {p: name for p, name in names.items() if not _NOT_DATA.fullmatch(Path(name).name)}
    if not found:
        raise ConfigError(
            redact(f"files: {pattern!r} has no data files (looked in {root or '.'}). ")
            + "Give a folder, or a glob such as data/*.csv, or data/**/*.csv for subfolders."
        )
    return found if "://" in pattern else _with_burst_folders(found)


def _with_burst_folders(names: dict[str, str]) -> dict[str, str]:
    """A whole folder of one burst's mission files is one burst, and so one trial."""
    found = {}
    for folder, group in itertools.groupby(sorted(names, key=posixpath.split), posixpath.dirname):
        paths = list(group)
        own = [posixpath.basename(path) for path in paths]
        bursts = {match[1] or match[2] for match in map(_MISSION_FILE.match, own) if match}
        is_one = len(bursts) == 1 and len(own) > 1 and all(min(bursts) in name for name in own)
        present = Path(folder).iterdir() if is_one else ()
        if is_one and all(p.name in own or _NOT_DATA.fullmatch(p.name) for p in present):
            found[folder or "."] = min(bursts)
        else:
            found |= {path: names[path] for path in paths}
    return found


def _fixed_part(pattern: str) -> str:
    return re.split(r"[*?\[]", pattern)[0].rpartition("/")[0]


def _find_local(pattern: str, folder: Path | None) -> tuple[str, list[str]]:
    base, given = folder or Path(), Path(pattern).expanduser()
    if (base / given).is_dir():
        root, paths = base / given, list((base / given).iterdir())
    elif (base / given).is_file():
        root, paths = (base / given).parent, [base / given]
    else:
        root = base / _fixed_part(given.as_posix())
        # Path.glob refuses absolute patterns.
        paths = [base / p for p in glob.glob(str(given), root_dir=base, recursive=True)]  # noqa: PTH207
    return "" if root == Path() else root.as_posix(), [p.as_posix() for p in paths if p.is_file()]


def _find_remote(pattern: str) -> tuple[str, list[str]]:
    import fsspec

    system, path = fsspec.url_to_fs(pattern)
    if not re.search(r"[*\[]", path):
        if not system.isdir(path):
            return redact(pattern).rpartition("/")[0], [pattern]
        path = f"{path.rstrip('/')}/*"
    found = system.glob(path, detail=True)
    paths = [system.unstrip_protocol(p) for p, info in found.items() if info["type"] == "file"]
    return system.unstrip_protocol(_fixed_part(path)), paths
