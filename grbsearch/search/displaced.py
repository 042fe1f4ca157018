"""The statistic for copies that no lens makes: those stretched or squeezed in time.

These are this search's time slides. A burst's own structure matches such a copy about as often as
an exact one, so their statistics sample the background many times over.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import expm1, nan

from grbsearch.core.constants import FLOOR, LARGEST_STRETCH, SMALLEST_OFFSET, STRETCH_REACH
from grbsearch.core.lightcurve import Burst
from grbsearch.screen.acf import middle_delay
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.statistic import prepare, statistic_of


@dataclass(frozen=True)
class Slide:
    statistic: float = FLOOR
    ln_mass: float = nan
    """Of the lens that the best lag would be taken for."""


def offset_size(index: int) -> float:
    """As a fraction of the burst's largest. Each pair has both signs, and halves the widest gap."""
    digits = f"{index // 2:b}"
    fraction = (int(digits[::-1], 2) / 2 ** len(digits) + 0.25) % 1
    return SMALLEST_OFFSET + (1 - SMALLEST_OFFSET) * fraction


def slide(burst: Burst, indices: Sequence[int], settings: ScreenSettings) -> list[Slide]:
    """The lags are searched afresh for each offset."""
    search = prepare(burst, settings)[1]
    if search is None:
        return [Slide() for _ in indices]
    brightest = max(search.record.episodes, key=lambda episode: episode.significance)
    largest = min(LARGEST_STRETCH, STRETCH_REACH * search.acf.resolution / brightest.length)
    slides = []
    for index in indices:
        stretch = expm1((-1) ** index * offset_size(index) * largest)
        repeats = search.repeats(stretch)
        if not repeats:
            slides.append(Slide())
            continue
        # The lag is that of one end of the burst, but a mass would be given for its middle.
        peak = repeats[0].exact
        peak = replace(peak, delay=middle_delay(search.record, peak.delay, stretch))
        slides.append(Slide(statistic_of(repeats), peak.ln_mass))
    return slides
