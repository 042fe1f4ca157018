"""What calibration hands to the reducer. NaN is "not measured" or "does not apply"."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan

from grbsearch.calibrate.plan import Kind


@dataclass(frozen=True)
class InjectionOutcome:
    """What was made, and what the search said of it."""

    kind: Kind
    index: int
    host: int
    verdict: str
    """The search's, or `skipped` if the host could not take the trial."""
    reason: str = ""
    found: bool = False
    """A candidate; for an echo, one with the right delay."""
    ln_bf: float = nan
    found_delay: float = nan
    delay: float = nan
    """In seconds, between the images or between a double's peaks."""
    flux_ratio: float = nan
    t50: float = nan
    """Of the host, in seconds."""
    significance: float = nan
    """Of the echo before any loss to gaps, or of a double as a whole, in σ."""
    scatter: float = nan


@dataclass(frozen=True)
class BurstFacts:
    """What decides which lenses a searched burst could have shown."""

    trigger: int
    min_delay: float
    max_delay: float
    t50: float
    significance: float
    """Counts over √background in the best window."""
    cmax_cmin: Mapping[int, float] = field(default_factory=dict)
    """By timescale in ms, where the catalogue has it."""
