"""Draw bursts of related pulses, with durations and brightnesses like BATSE's."""

import numpy as np
from numpy.random import Generator

from grbsearch.core.lightcurve import Floats
from grbsearch.simulate import fitted, instrument
from grbsearch.simulate.pulses import Emission, Pulse


def asymmetry(ln_skew: float) -> float:
    """From ln(decay/rise), folded into the range that a FRED can take."""
    low, span = 0.2, 2.0
    return float(np.tanh((low + span - abs((ln_skew - low) % (2 * span) - span)) / 2))


def _spectrum(hardness: float) -> Floats:
    """Each channel's share of the counts, given channel 3's counts over channel 2's."""
    shares = np.array([0.85 * hardness**-0.7, 1, hardness, 0.13 * hardness * min(hardness, 3)])
    return shares / shares.sum()


def _count_pulses(t90: float, peak_flux: float, rng: Generator) -> int:
    """Longer and brighter bursts have more pulses."""
    if t90 < 2:
        return int(rng.geometric(0.55))
    richness = (t90 / 20 * peak_flux) ** 0.35
    if rng.random() < 0.15 / richness:
        return 1
    return int(min(60, 2 + richness * rng.lognormal(1.0, 1.0)))


def _draw_pulses(count: int, hardness: float, short: bool, rng: Generator) -> list[Pulse]:
    """Pulses on an arbitrary scale of time and rate, scattered about the burst's own kind."""

    def scatter(between_two: float) -> Floats:
        return rng.normal(0, between_two / np.sqrt(2), count)

    # Log-normal waits give clusters of pulses with quiet times between them.
    peaks = np.cumsum(rng.lognormal(0, 1.2, count))
    widths = rng.lognormal(-0.6, 0.7) * np.exp(scatter(fitted.WIDTH_SCATTER))
    skews = rng.normal(0.9, 0.3) + scatter(fitted.SKEW_SCATTER)
    heights = np.exp(scatter(fitted.HEIGHT_SCATTER))
    softening = rng.normal(0.2, 0.2) * (peaks - peaks.mean()) / max(np.ptp(peaks), 1)
    spectra = [
        _spectrum(h) for h in hardness * np.exp(scatter(fitted.HARDNESS_SCATTER) - softening)
    ]
    lag = abs(rng.normal(0.2, 0.15) if short else rng.normal(0.5, 0.25))
    sharpness = 1.0 if rng.random() < 0.3 else rng.uniform(0.6, 1.1)
    return [
        Pulse(peak, width, tuple(height * spectrum), asymmetry(skew), lag, sharpness)
        for peak, width, height, spectrum, skew in zip(
            peaks, widths, heights, spectra, skews, strict=True
        )
    ]


def draw_source(rng: Generator) -> tuple[Emission, int]:
    """A burst with a drawn T90, peak flux and hardness, and the number of its pulses."""
    short = rng.random() < fitted.SHORT.share
    kind = fitted.SHORT if short else fitted.LONG
    scores = np.linalg.cholesky(kind.correlation) @ rng.normal(size=3)
    t90, peak_flux, h32 = (
        10 ** np.interp(score, fitted.SCORES, quantiles)
        for score, quantiles in zip(scores, kind.quantiles, strict=True)
    )
    hardness = h32 * instrument.FLUENCE_PER_COUNT[1] / instrument.FLUENCE_PER_COUNT[2]
    count = _count_pulses(t90, peak_flux, rng)
    shape = Emission.of(_draw_pulses(count, hardness, short, rng))
    # Lag and scatter have moved the burst's hardness as a whole, so it is put back.
    totals = shape.cumulative[:, -1:]
    shape = Emission(shape.times, shape.cumulative * _spectrum(hardness)[:, None] / totals)
    shape = shape.changed(stretch=t90 / shape.duration(0.9)[1])
    return shape.changed(gain=peak_flux / instrument.peak_flux(shape, 256)), count
