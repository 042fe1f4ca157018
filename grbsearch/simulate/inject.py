"""Put an exact echo into a real burst, with no pulse model.

Each count within the burst goes at random to the first image, with probability r/(1+r), or to the
second, which is then delayed. The two are independent Poisson draws of one light curve. The
background that moved with them is put right, so flares and steps get no echo, and dead time is
applied to the two images together.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from grbsearch.core.errors import ConfigError, DataError
from grbsearch.core.lightcurve import Burst, Floats, Ints, LightCurve
from grbsearch.instruments import instrument_of
from grbsearch.simulate.cells import Cells, pool, runs
from grbsearch.simulate.host import Host, measure_groups

_USUAL_DETECTORS = 2
_LEVEL_COUNTS = 1000
"""Of background, in the window over which a flare's rate is taken."""


@dataclass(frozen=True)
class InjectedEcho:
    """The echo that was made."""

    delay: float
    """As applied."""
    flux_ratio: float
    significance: float
    """The echo's counts over √background in its best window, times `recorded`."""
    recorded: float
    """The share of the burst for which both images fall in valid bins."""
    t50: float
    """Of one image, measured from the counts."""


def _steep_bins(cells: Cells, run: LightCurve, echo_share: float) -> list[tuple[float, float]]:
    """The bins of `run` whose echo would visibly be wrong if spread flat over finer bins."""
    counts = run.counts.sum(axis=0)
    steps = np.abs(np.diff(counts)) * (run.valid[:, 1:] & run.valid[:, :-1]).all(axis=0)
    change = echo_share * np.maximum(np.r_[0, steps], np.r_[steps, 0])
    finest = cells.resolution[np.searchsorted(cells.edges, run.centres) - 1] > 0.9 * run.widths
    # A ramp of this height, taken as flat, adds change²/(12 counts) to χ².
    steep = finest & (change**2 > 12 * np.maximum(counts, 1))
    return list(zip(run.start[steep], run.stop[steep], strict=True))


def _join_bins(curve: LightCurve, intervals: Floats) -> LightCurve:
    """Join the touching bins inside each interval, where they are clearly narrower than it."""
    widths = curve.widths
    low = np.searchsorted(curve.centres, intervals[:, 0]) + 1
    high = np.searchsorted(curve.centres, intervals[:, 1])
    joined = np.zeros(curve.n_bins, bool)
    for first, last, (start, stop) in zip(low, high, intervals, strict=True):
        joined[first:last] |= widths[first:last] < (stop - start) / 1.5
    joined[1:] &= curve.start[1:] - curve.stop[:-1] < 0.05 * widths[1:]
    firsts = np.flatnonzero(~joined)
    valid = np.logical_and.reduceat(curve.valid, firsts, axis=1)
    counts = np.add.reduceat(curve.counts, firsts, axis=1) * valid
    lasts = np.r_[firsts[1:], curve.n_bins] - 1
    return LightCurve(curve.start[firsts], curve.stop[lasts], counts, valid)


def _level(cells: Cells, background: Floats) -> Floats:
    """Each cell's expected counts: the background, or more where a flare stands clear of it."""
    reach = _LEVEL_COUNTS / 2 * cells.widths / background.sum(axis=0)
    low, high = (np.searchsorted(cells.centres, cells.centres + s * reach) for s in (-1, 1))
    seen, expected = (
        running[:, high] - running[:, low]
        for values in (cells.counts, background * cells.known)
        for running in [np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))]
    )
    clear = seen > expected + 4 * np.sqrt(expected + 1)
    return background * np.where(clear, seen / np.maximum(expected, 1e-9), 1)


def _with_dead_time(
    images: list[Ints], rates: list[Floats], widths: Floats, dead_time: float, rng: Generator
) -> Ints:
    """The sum of `images`, each of which lost counts at the host's rate and not at its own."""
    total = images[0] + images[1]
    if not dead_time:
        return total
    true = sum(
        image.sum(axis=0) / np.maximum(1 - dead_time * rate, 0.05)
        for image, rate in zip(images, rates, strict=True)
    )
    gain = true / (1 + dead_time * true / widths) / np.maximum(total.sum(axis=0), 1)
    return rng.binomial(total, np.minimum(gain, 1)) + rng.poisson(total * np.maximum(gain - 1, 0))


def _lens(
    curves: Mapping[str, LightCurve],
    host: Host,
    delay: float,
    flux_ratio: float,
    brightness: float,
    dead_time: float,
    rng: Generator,
) -> dict[str, LightCurve]:
    cells = pool(curves, rng, delay)
    background = host.background(cells.centres) * cells.widths
    own = (
        (cells.centres > host.extent[0])
        & (cells.centres < host.extent[1])
        & (cells.centres > host.cells.edges[0])
    )
    counts, share = cells.counts, 1 / (1 + flux_ratio)
    if brightness < 1:
        dimmed = rng.binomial(counts, brightness) + rng.poisson((1 - brightness) * background)
        counts = np.where(own, dimmed, counts)
    missing, echo = own & ~cells.known, rng.binomial(counts, share * own)
    # The echo takes background with it, and brings it where it lands.
    moved = np.r_[0, np.cumsum(own * cells.widths)]
    landed = np.diff(np.interp(cells.edges - delay, cells.edges, moved))
    surplus = share * (host.background(cells.centres - delay) * landed - background * own)
    first = counts - echo + rng.poisson(np.maximum(-surplus, 0))
    first -= rng.binomial(first, np.clip(surplus / _level(cells, background), 0, 1) * ~own)

    stretches = [run for curve in curves.values() for run in runs(curve)]
    steep = [b for run in stretches for b in _steep_bins(cells, run, brightness / (1 + flux_ratio))]
    lensed = {}
    for source, curve in curves.items():
        start, stop = curve.start, curve.stop
        valid = curve.valid & (cells.total(missing, start - delay, stop - delay) == 0)
        images = [cells.total(first, start, stop), cells.total(echo, start - delay, stop - delay)]
        rates = [
            cells.total(counts, start - t, stop - t).sum(axis=0) / curve.widths for t in (0, delay)
        ]
        dead = (
            dead_time
            if curve.live is None
            else float((1 - curve.live) @ curve.widths / max(curve.counts.sum(), 1))
        )
        total = _with_dead_time(images, rates, curve.widths, dead, rng)
        joined = _join_bins(
            LightCurve(start, stop, total * valid, valid), np.reshape(steep, (-1, 2)) + delay
        )
        live = np.maximum(1 - dead * joined.counts.sum(axis=0) / joined.widths, 0.05)
        lensed[source] = replace(
            joined, energy_edges=curve.energy_edges, live=None if curve.live is None else live
        )
    return lensed


def _recorded(host: Host, curves: Mapping[str, LightCurve], delay: float) -> float:
    def covered(times: Floats) -> np.ndarray:
        found = np.zeros(len(times), bool)
        for curve in curves.values():
            index = np.minimum(np.searchsorted(curve.stop, times), curve.n_bins - 1)
            inside = (curve.start[index] <= times) & (times <= curve.stop[index])
            found |= inside & curve.valid[:, index].any(axis=0)
        return found

    signal, times = host.signal.sum(axis=0), host.cells.centres
    if signal.sum() <= 0:
        return 0.0
    return float(
        np.clip(signal[covered(times) & covered(times + delay)].sum() / signal.sum(), 0, 1)
    )


def inject_echo(
    burst: Burst,
    delay: float,
    flux_ratio: float,
    rng: Generator,
    *,
    brightness: float = 1.0,
    whole_bins: bool = True,
) -> tuple[Burst, InjectedEcho]:
    """The burst as two images that share its counts, with one delay in all its files.

    `brightness` below 1 first dims the burst by that factor and keeps its background level. With
    `whole_bins` the delay is rounded to the bins that resolve the burst. Otherwise each bin's
    counts are spread evenly over it, which blurs the echo of what the bins do not resolve.
    Gaps and bad bins move with the second image, and mask the bins they land on. Where the echo
    of a steep wide bin lands on narrow bins, those are joined. The photon list is dropped, and
    the catalogue values remain the host's.
    """
    if not 0 < delay < np.inf:
        raise ConfigError(f"the delay must be a positive number of seconds, not {delay}")
    if not 0 < flux_ratio < np.inf:
        raise ConfigError(f"the flux ratio must be a positive number, not {flux_ratio}")
    if not 0 < brightness <= 1:
        raise ConfigError(f"brightness must be above 0 and at most 1, not {brightness}")
    groups = measure_groups(burst)
    main = groups[0][1]
    step = main.step(longest=1.001 * delay)
    applied = round(round(delay / step) * step, 6) if whole_bins else delay
    if applied == 0:
        raise DataError(f"burst {burst.trigger} has {step:g} s bins, too wide for {delay:g} s")
    dead_time = instrument_of(burst).dead_time / (len(burst.detectors) or _USUAL_DETECTORS)
    lensed = [
        _lens(curves, host, applied, flux_ratio, brightness, dead_time, rng)
        for curves, host in groups
    ]
    recorded = _recorded(main, lensed[0], applied)
    significance = recorded * brightness * main.significance / (1 + flux_ratio)
    curves = {source: curve for group in lensed for source, curve in group.items()}
    injection = InjectedEcho(applied, flux_ratio, significance, recorded, main.t50)
    return replace(burst, curves=curves, photons=None), injection
