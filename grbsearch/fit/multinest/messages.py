"""What a process and its MultiNest ranks say to each other."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from grbsearch.core.lightcurve import Floats

if TYPE_CHECKING:
    from grbsearch.fit.sampling.target import Target

HEARTBEAT = 0.5
"""Seconds between a busy rank's reports."""


@dataclass(frozen=True)
class RankJob:
    target: "Target"
    n_live: int
    seed: int


@dataclass(frozen=True)
class Ready:
    pid: int


@dataclass(frozen=True)
class Working:
    calls: int


@dataclass(frozen=True)
class Finished:
    """`posterior` has parameters, ln L and a weight in each row. Only the first rank has it."""

    posterior: Floats | None
    ln_z: float
    calls: int


@dataclass(frozen=True)
class Failed:
    cause: str
