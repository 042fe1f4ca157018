"""What a campaign can set about its calibration."""

from typing import Annotated

from pydantic import Field, field_validator

from grbsearch.core.settings import Section, retired

Positive = Annotated[float, Field(gt=0)]
_DOUBLES = "false alarms are measured on displaced templates; set calibration.offsets"


class CalibrationSettings(Section):
    """What `grbsearch calibrate` adds to a search: injections, and a deeper background."""

    injections: int = Field(6000, ge=0)
    """How many echoes to inject."""
    offsets: int = Field(16, ge=0, le=1024)
    """The displaced templates for each burst that a campaign's own background is deepened to."""
    cpu_minutes: Positive = 60.0
    """No work starts once this much CPU time is used. The background may take half of it."""
    min_separation: Positive | None = None
    """The shortest delay injected, over the host's T50. By default two bins. The longest
    is the end of its record."""
    flux_ratios: tuple[Positive, Positive] = (1.01, 12.0)
    """The range of injected flux ratios, first image over second. Limits count no lens outside."""
    false_alarms: int | None = retired(_DOUBLES)
    scatters: tuple[float, ...] | None = retired(_DOUBLES)
    significances: tuple[float, float] | None = retired(
        "hosts keep their own brightness; set calibration.injections"
    )

    @field_validator("flux_ratios")
    @classmethod
    def _in_order(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if not 1 <= bounds[0] < bounds[1]:
            raise ValueError("give [lowest, highest], with the lowest at least 1")
        return bounds
