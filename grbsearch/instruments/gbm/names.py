"""How GBM's triggers, folders and files are named."""

import re
from collections.abc import Iterable

from grbsearch.instruments.gbm import GBM

SODIUM_IODIDE = tuple(f"n{digit}" for digit in "0123456789ab")
ANY_FILE = re.compile(r"glg_.*")
Listing = dict[str, dict[str, str]]
"""Paths by kind of file, such as `tte`, and then by detector, which may be `all`."""

# The date, and then thousandths of the day. Fermi was launched in 2008.
_DATE = r"(?:0[89]|[1-6]\d)(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_TRIGGER = re.compile(rf"(?:bn|GRB[\s_-]*)?({_DATE}\d{{3}})", re.IGNORECASE)
_DAY = re.compile(rf"(?:GRB[\s_-]*)?({_DATE})\s*[A-Z]?", re.IGNORECASE)
_FILE = re.compile(r"glg_([a-z]+)_(n[0-9ab]|b[01]|all)_bn\d{9}_v(\d+)\.(?:fits?|pha)(?:\.gz)?")


def trigger_in(text: str) -> int | None:
    """The number of "bn090926181", "GRB 090926181" or "90926181"."""
    match = _TRIGGER.fullmatch(text.strip().zfill(9))
    return int(match[1]) if match else None


def day_in(text: str) -> int | None:
    """The date of a name such as "GRB 090926A" as a number, if Fermi was in orbit by that year."""
    match = _DAY.fullmatch(text.strip())
    return int(match[1]) if match else None


def on_day(day: int, triggers: Iterable[int]) -> list[int]:
    return sorted(trigger for trigger in triggers if trigger // 1000 == day)


def catalogue_name(trigger: int) -> str:
    return f"GRB{trigger:09d}"


def year_folder(trigger: int) -> str:
    return f"bursts/{2000 + trigger // 10**7}"


def burst_folder(trigger: int) -> str:
    return f"{year_folder(trigger)}/{GBM.label(trigger)}"


def newest_files(folder: str, names: Iterable[str]) -> Listing:
    """The highest version of each file."""
    listing: Listing = {}
    matches = filter(None, map(_FILE.fullmatch, sorted(names)))
    for match in sorted(matches, key=lambda match: int(match[3])):
        listing.setdefault(match[1], {})[match[2]] = f"{folder}/{match[0]}"
    return listing
