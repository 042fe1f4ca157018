"""The window, binning and priors of the pulse fits, derived from the images."""

from dataclasses import dataclass

import numpy as np

from grbsearch.core.lightcurve import SUMMED, Burst
from grbsearch.fit.model import Model
from grbsearch.fit.request import FitRequest
from grbsearch.fit.settings import Prior, Priors, log_uniform
from grbsearch.instruments import instrument_of
from grbsearch.screen.background import estimate_background
from grbsearch.search.measure import Images

_BINS_IN_CORE = 12
_FEWEST_BINS, _MOST_BINS = 24, 600
# A drift across the window that is this significant gets a linear background.
_DRIFT_SIGMA = 2.0


@dataclass(frozen=True)
class FitSetup:
    """What all the pulse fits of one burst share."""

    source: str
    window: tuple[float, float]
    bin_width: float | None
    channels: tuple[int, ...]
    """Those in which the echo is visible."""
    sloping: bool
    priors: Priors
    core: float
    """The length of the first image's core."""
    delay_range: tuple[float, float]
    """Of the blind prior."""

    def request(self, channel: int, n_pulses: int, *, lensed: bool) -> FitRequest:
        model = Model("fred", n_pulses, lensed, "linear" if self.sloping else "constant")
        return FitRequest(
            self.source, self.window, self.bin_width, channel, model, self.priors, "quick"
        )


@dataclass(frozen=True)
class Setup:
    fits: FitSetup | None = None
    """None if the images span too few bins, or too little of the delay for a sampler to find
    them."""


def derive_setup(
    burst: Burst, images: Images, delay_range: tuple[float, float], stated: Priors
) -> Setup:
    source = images.source
    background = estimate_background(burst.curves[source], instrument_of(burst).drifts)
    if background is None:
        return Setup()
    (onset, end), core = images.first, 1.5 * (images.core[1] - images.core[0])
    delay = images.delay.value
    margin = max(core, 0.2 * (end - onset))
    first = max(onset - margin, float(background.curve.start[0]))
    last = min(end + delay + 2 * margin, float(background.curve.stop[-1]))
    curve = background.curve.window(first, last)
    if curve.n_bins < _FEWEST_BINS:
        return Setup()
    width = min(max(core / _BINS_IN_CORE, (last - first) / _MOST_BINS), core / 4)
    bin_width = width if width > 1.5 * curve.widths.min() else None
    binned = curve if bin_width is None else curve.rebin(bin_width)
    if not _FEWEST_BINS <= binned.n_bins <= 1.5 * _MOST_BINS:
        return Setup()

    inside = (background.curve.centres >= first) & (background.curve.centres <= last)
    rates, reference = background.rates[:, inside], float(np.median(binned.widths))
    total = rates.sum(axis=0)
    drift = np.ptp(total) * np.sqrt((last - first) / (12 * total.mean()))
    peak = float((binned.counts.sum(axis=0) / binned.widths).max()) * reference
    reach = max(0.3 * delay, 1.5 * (images.delay.upper - images.delay.lower))
    derived = Priors(
        background=log_uniform(0.3 * rates.min() * reference, 3 * total.max() * reference),
        start=Prior(low=first - margin, high=last),
        # The paper's five decades, placed for this burst's brightness.
        amplitude=log_uniform(peak * 10**-3.5, peak * 10**1.5),
        tau=log_uniform(core / 1e3, core * 1e3),
        delay=Prior(low=max(delay - reach, 0.3 * delay), high=delay + reach),
        echo_amplitude=Prior(low=0.08, high=1.4),
    )
    overrides = {name: getattr(stated, name) for name in stated.model_fields_set}
    sloping = bool(drift > _DRIFT_SIGMA)
    priors = derived.model_copy(update=overrides).resolved(first, last)
    return Setup(
        FitSetup(
            source,
            (first, last),
            bin_width,
            images.channels or (SUMMED,),
            sloping,
            priors,
            core,
            delay_range,
        )
    )
