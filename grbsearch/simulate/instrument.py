"""A detector like BATSE's: its bins, background, trigger and catalogue values.

The constants are round values typical of public BATSE files and of their rows in the tables.
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.random import Generator

from grbsearch.core.lightcurve import Bools, Floats, LightCurve
from grbsearch.simulate.pulses import Emission

Bins = tuple[Floats, Floats]

COARSE, FINE, FINEST = 1.024, 0.064, 0.005
TIMESCALES = {64: 0.064, 256: 0.256, 1024: 1.024}
BACKGROUND = np.array([3700.0, 2900.0, 2500.0, 1600.0])
"""Counts/s in each channel, summed over the triggered detectors."""
RATE_PER_FLUX = 3000.0
"""Counts/s in channels 2 and 3 for 1 photon/cm²/s at 50–300 keV."""
FLUENCE_PER_COUNT = np.array([3.0e-11, 3.8e-11, 1.1e-10, 1.3e-9])
"""erg/cm² in each channel."""

_FINE_START = -2.048
_THRESHOLD = 264.0  # counts in 1.024 s in the second brightest detector
_SECOND_DETECTOR_SHARE = 0.3
_PHOTON_MEMORY = 25_000


def _run(first: float, width: float, count: int) -> Bins:
    edges = np.round(first + width * np.arange(count + 1, dtype=np.float64), 6)
    return edges[:-1], edges[1:]


def _join(*runs: Bins) -> Bins:
    return np.concatenate([run[0] for run in runs]), np.concatenate([run[1] for run in runs])


def discsc_bins(before: float, fine_until: float, until: float) -> Bins:
    """1.024 s bins, 64 ms bins from just before the trigger, then perhaps 1.024 s again."""
    n_before, n_fine = round(before / COARSE), round((fine_until - _FINE_START) / COARSE)
    fine_end = _FINE_START + n_fine * COARSE
    return _join(
        _run(_FINE_START - n_before * COARSE, COARSE, n_before),
        _run(_FINE_START, FINE, 16 * n_fine),
        _run(fine_end, COARSE, max(0, round((until - fine_end) / COARSE))),
    )


def tte_bins(emission: Emission, background_rate: float, rng: Generator) -> Bins:
    """5 ms bins until the photon memory is full, set between gaps in 100 s of wider bins."""
    first = round(rng.uniform(-0.185, -0.125), 4)
    counts = emission.counts(first + FINEST * np.arange(601)).sum(axis=0)
    stored = np.cumsum(counts + background_rate * FINEST)
    count = max(60, int(np.searchsorted(stored, _PHOTON_MEMORY)))
    start, stop = discsc_bins(27.648, 99.328, 0)
    early, late = stop < first, start > first + count * FINEST
    return _join((start[early], stop[early]), _run(first, FINEST, count), (start[late], stop[late]))


def drifting_background(level: float, drift: float, rng: Generator) -> Callable[[Floats], Floats]:
    """Counts/s against time. `drift` is the typical fractional change over 300 s."""
    rates = (level * BACKGROUND * rng.lognormal(0, 0.08, 4))[:, None]
    slope, wave = rng.normal(0, drift, 2)
    period, phase = rng.uniform(900, 3000), rng.uniform(0, 2 * np.pi)
    response = rng.normal(1, 0.25, (4, 1))

    def rate(times: Floats) -> Floats:
        change = slope * times / 300 + wave * np.sin(2 * np.pi * times / period + phase)
        return rates * np.exp(response * change)

    return rate


def observe(
    emission: Emission,
    background: Callable[[Floats], Floats],
    layouts: Mapping[str, Bins],
    rng: Generator,
) -> dict[str, LightCurve]:
    """One draw of the photons, binned once for each layout."""
    edges = np.unique(np.concatenate([side for bins in layouts.values() for side in bins]))
    expected = emission.counts(edges) + background((edges[1:] + edges[:-1]) / 2) * np.diff(edges)
    totals = np.pad(np.cumsum(rng.poisson(expected), axis=1), ((0, 0), (1, 0)))
    curves = {}
    for source, (start, stop) in layouts.items():
        counts = totals[:, np.searchsorted(edges, stop)] - totals[:, np.searchsorted(edges, start)]
        valid: Bools = np.ones(counts.shape, dtype=bool)
        curves[source] = LightCurve(start, stop, counts, valid)
    return curves


def trailing_counts(emission: Emission, timescale: float) -> Floats:
    """Counts in the trigger channels, 2 and 3, in the `timescale` up to each of the times."""
    total = emission.cumulative[1] + emission.cumulative[2]
    return total - np.interp(emission.times - timescale, emission.times, total)


def peak_flux(emission: Emission, milliseconds: int) -> float:
    """Photons/cm²/s at 50–300 keV, over one of `TIMESCALES`."""
    timescale = TIMESCALES[milliseconds]
    return float(trailing_counts(emission, timescale).max()) / timescale / RATE_PER_FLUX


def _over_threshold(counts: Floats, timescale: float) -> Floats:
    return _SECOND_DETECTOR_SHARE * counts / (_THRESHOLD * np.sqrt(timescale / COARSE))


def trigger_time(emission: Emission) -> float:
    """When the counts first pass the threshold, or for a fainter burst nearly reach their peak."""
    excess = np.max(
        [_over_threshold(trailing_counts(emission, t), t) for t in TIMESCALES.values()], axis=0
    )
    return float(emission.times[np.argmax(excess >= min(1, 0.9 * excess.max()))])


def catalogue_values(emission: Emission) -> dict[str, float]:
    """The burst's row of the tables, without measurement noise."""
    values = {}
    values["t50_start"], values["t50"] = emission.duration(0.5)
    values["t90_start"], values["t90"] = emission.duration(0.9)
    for label, timescale in TIMESCALES.items():
        peak = trailing_counts(emission, timescale).max()
        values[f"peak_flux_{label}"] = float(peak / timescale / RATE_PER_FLUX)
        values[f"cmax_cmin_{label}"] = float(_over_threshold(peak, timescale))
    for channel, fluence in enumerate(emission.cumulative[:, -1] * FLUENCE_PER_COUNT, start=1):
        values[f"fluence_{channel}"] = float(fluence)
    return values
