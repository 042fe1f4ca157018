"""What ranks say to the process that gives them jobs."""

from dataclasses import dataclass
from typing import Any

HEARTBEAT = 0.5
"""Seconds between a busy rank's reports."""


@dataclass(frozen=True)
class Working:
    progress: int
    """A count that changes for as long as the job advances."""


@dataclass(frozen=True)
class Finished:
    """The result of a job, or the process id of a rank that has just started."""

    result: Any


@dataclass(frozen=True)
class Failed:
    cause: str
