"""The files of each mission, and users' own tables."""

from grbsearch.core.lightcurve import Burst
from grbsearch.instruments.batse import BATSE
from grbsearch.instruments.gbm import GBM
from grbsearch.instruments.instrument import GENERIC, Instrument

INSTRUMENTS = {instrument.key: instrument for instrument in (BATSE, GBM)}


def instrument_of(burst: Burst) -> Instrument:
    """What recorded a burst. For a user's own table, that is an instrument with no dead time."""
    return INSTRUMENTS.get(burst.instrument, GENERIC)
