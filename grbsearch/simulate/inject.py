"""Put an exact echo into a real burst, with no pulse model.

Each count goes at random to the first image, with probability r/(1+r), or to the second, which
is then delayed. The two are independent Poisson draws of one light curve.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from grbsearch.core.errors import ConfigError, DataError
from grbsearch.core.lightcurve import Burst, Floats, LightCurve
from grbsearch.simulate.cells import Cells, pool, runs
from grbsearch.simulate.host import Host, measure_groups


@dataclass(frozen=True)
class InjectedEcho:
    """The echo that was made."""

    delay: float
    """As applied: a whole number of the bins that resolve the burst."""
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


def _lens(
    curves: Mapping[str, LightCurve],
    host: Host,
    delay: float,
    flux_ratio: float,
    brightness: float,
    rng: Generator,
) -> dict[str, LightCurve]:
    cells = pool(curves, rng, delay)
    background = host.background(cells.centres) * cells.widths
    counts = cells.counts
    if brightness < 1:
        counts = rng.binomial(counts, brightness) + rng.poisson((1 - brightness) * background)
    before = cells.centres < host.cells.edges[0]
    counts[:, before] = rng.poisson(background[:, before])
    missing = ~(cells.known | before)
    echo = rng.binomial(counts, 1 / (1 + flux_ratio))

    stretches = [run for curve in curves.values() for run in runs(curve)]
    steep = [b for run in stretches for b in _steep_bins(cells, run, brightness / (1 + flux_ratio))]
    lensed = {}
    for source, curve in curves.items():
        start, stop = curve.start, curve.stop
        valid = curve.valid & (cells.total(missing, start - delay, stop - delay) == 0)
        total = cells.total(counts - echo, start, stop)
        total += cells.total(echo, start - delay, stop - delay)
        exact = LightCurve(start, stop, total * valid, valid)
        lensed[source] = _join_bins(exact, np.reshape(steep, (-1, 2)) + delay)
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
    burst: Burst, delay: float, flux_ratio: float, rng: Generator, *, brightness: float = 1.0
) -> tuple[Burst, InjectedEcho]:
    """The burst as two images that share its counts, with one delay in all its files.

    `brightness` below 1 first dims the burst by that factor and keeps its background level.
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
    applied = round(round(delay / step) * step, 6)
    if applied == 0:
        raise DataError(f"burst {burst.trigger} has {step:g} s bins, too wide for {delay:g} s")
    lensed = [_lens(curves, host, applied, flux_ratio, brightness, rng) for curves, host in groups]
    recorded = _recorded(main, lensed[0], applied)
    significance = recorded * brightness * main.significance / (1 + flux_ratio)
    curves = {source: curve for group in lensed for source, curve in group.items()}
    injection = InjectedEcho(applied, flux_ratio, significance, recorded, main.t50)
    return replace(burst, curves=curves, photons=None), injection
