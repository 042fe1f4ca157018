"""BATSE's files and catalogue."""

from grbsearch.instruments.batse.notes import NOTES
from grbsearch.instruments.instrument import Instrument

BATSE = Instrument(
    key="batse",
    title="BATSE",
    archive="https://heasarc.gsfc.nasa.gov/FTP/compton/data/batse",
    dead_time=3.3e-6,
    bands=(20.0, 60.0, 110.0, 320.0, 2000.0),
    notes=NOTES,
)


def note_on(trigger: int, name: str) -> str:
    """The note on a real burst. Simulated ones have trigger numbers too, but no GRB name."""
    return "" if name and not name.startswith("GRB") else BATSE.note(trigger)
