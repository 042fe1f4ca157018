"""What calibration hands to the reducer. NaN is "not measured" or "does not apply"."""

from dataclasses import dataclass
from math import nan


@dataclass(frozen=True)
class InjectionOutcome:
    """What was made, and what the search measured."""

    index: int
    host: int
    delay: float
    flux_ratio: float
    density: float
    """Of drawing this host, ln delay and ln r."""
    t50: float = nan
    """Of the host, in seconds."""
    significance: float = nan
    """Of the part of the echo that was recorded, in σ."""
    statistic: float = nan
    found_delay: float = nan
    found_ln_mass: float = nan
    right_delay: bool = False
    reason: str = ""
    """Why the injection could not be made or searched. It then counts as missed."""
