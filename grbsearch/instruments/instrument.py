"""What the search and the report need to know of a detector."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Instrument:
    key: str = ""
    """As in a campaign's `instrument` and in `Burst.instrument`."""
    title: str = ""
    archive: str = ""
    """The address of its public archive."""
    dead_time: float = 0.0
    """Seconds for which one detector is blind after each event."""
    drifts: tuple[tuple[float, float], ...] = ((0.15, 200.0), (0.007, 35.0))
    """The background's prior: each drift's size, as a fraction, and its time scale in seconds.
    The default suits an open detector in low Earth orbit."""
    bands: tuple[float, ...] = ()
    """The nominal edges of its channels in keV."""
    trigger_format: str = "{}"
    notes: Mapping[int, str] = field(default_factory=dict)

    def label(self, trigger: int) -> str:
        """A trigger as the mission writes it."""
        return self.trigger_format.format(trigger)

    def note(self, trigger: int) -> str:
        """What the mission has published against a trigger's data, or ""."""
        return self.notes.get(trigger, "")


GENERIC = Instrument()
