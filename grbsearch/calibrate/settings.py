"""What a campaign can set about its calibration."""

from typing import Annotated

from pydantic import Field, field_validator

from grbsearch.core.settings import Section

Positive = Annotated[float, Field(gt=0)]


class CalibrationSettings(Section):
    """The injections that measure the search's efficiency and false-alarm rate."""

    injections: int = Field(1000, ge=0)
    """How many echoes to inject."""
    false_alarms: int = Field(1000, ge=0)
    """How many unlensed double bursts to search."""
    cpu_minutes: Positive = 60.0
    """No injection starts once the injections have used this much CPU time."""
    min_separation: Positive = 0.25
    """The shortest delay injected, over the host's T50. The longest is the end of its record."""
    flux_ratios: tuple[Positive, Positive] = (1.05, 10.0)
    """The range of injected flux ratios, first image over second."""
    significances: tuple[Positive, Positive] = (3.0, 500.0)
    """The range of echo significances aimed at, in σ. A host is dimmed, never brightened."""
    scatters: tuple[Annotated[float, Field(ge=0)], ...] = (0.25, 0.5, 2.0)
    """How much the two pulses of a double differ, where 1 is as in real bursts and 0 is twins.
    Half of the doubles are at 1, and the rest are shared among these."""

    @field_validator("flux_ratios", "significances")
    @classmethod
    def _in_order(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if not 1 <= bounds[0] < bounds[1]:
            raise ValueError("give [lowest, highest], with the lowest at least 1")
        return bounds
