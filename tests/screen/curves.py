"""Small simulated light curves for the tests of the screen and the search."""

import numpy as np

from grbsearch.core.lightcurve import Burst, LightCurve
from grbsearch.simulate.pulses import Emission, Pulse

SPECTRUM = np.array([0.25, 0.3, 0.35, 0.1])
EDGES = 0.064 * np.arange(-400, 1200)


def pulse(peak=0.0, width=1.0, rate=30_000.0, spectrum=SPECTRUM):
    return Pulse(peak, width, tuple(rate * np.asarray(spectrum)))


def many_peaks(count=8, seed=0):
    rng = np.random.default_rng(seed)
    times, rates = rng.uniform(0, 0.6 * count, count), rng.uniform(1e4, 3e4, count)
    return [pulse(time, 0.4, rate) for time, rate in zip(times, rates, strict=True)]


def observe(pulses, lens=None, *, edges=EDGES, background=2500.0, seed=0):
    """`background` is each channel's rate, or a function of time that gives it."""
    centres = (edges[1:] + edges[:-1]) / 2
    rate = background(centres) if callable(background) else background
    expected = rate * np.diff(edges) * np.ones((len(pulses[0].rates) if pulses else 4, 1))
    if pulses:
        emission = Emission.of(pulses)
        expected = expected + (emission.lensed(*lens) if lens else emission).counts(edges)
    counts = np.random.default_rng(seed).poisson(expected)
    return LightCurve(edges[:-1], edges[1:], counts, np.ones(counts.shape, bool))


def burst_of(curve, source="user"):
    return Burst(1, {source: curve})


def save_csv(curve, path):
    heading = ",".join(["start", "stop", *(f"ch{n + 1}" for n in range(curve.n_channels))])
    rows = np.column_stack([curve.start, curve.stop, *curve.counts])
    np.savetxt(path, rows, "%.10g", ",", header=heading, comments="")
    return path
