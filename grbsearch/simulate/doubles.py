"""Unlensed bursts made to be mistaken for lensed ones: two separate pulses that are alike."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from grbsearch.core.lightcurve import Burst, Floats
from grbsearch.simulate import fitted, instrument
from grbsearch.simulate.host import measure_groups
from grbsearch.simulate.pulses import Emission, Pulse
from grbsearch.simulate.sources import asymmetry
from grbsearch.simulate.truth import significance

_SEPARATIONS = (1.5, 15.0)  # from peak to peak, in pulse widths


def _pair(shares: Floats, scatter: float, rng: Generator) -> tuple[Pulse, Pulse]:
    """Two FREDs whose mean width is 1. Only their heights differ when `scatter` is 0."""
    changes = rng.normal(0, [fitted.WIDTH_SCATTER, fitted.SKEW_SCATTER, fitted.HARDNESS_SCATTER])
    # A lens makes the second image the fainter, so the other order would be easy to reject.
    height = -abs(rng.normal(0, fitted.HEIGHT_SCATTER))
    separation = np.exp(rng.uniform(*np.log(_SEPARATIONS)))
    skew, lag = rng.normal(0.9, 0.3), abs(rng.normal(0.4, 0.25))
    # From one of four channels to the next, the tilt is the change in hardness.
    tilt = np.linspace(-1.5, 1.5, len(shares))

    def pulse(side: float) -> Pulse:
        width, skew_change, hardness = side * scatter * changes
        spectrum = shares * np.exp(hardness * tilt)
        rates = tuple(np.exp(side * height) * spectrum / spectrum.sum())
        peak = (side + 0.5) * separation
        return Pulse(peak, np.exp(width), rates, asymmetry(skew + skew_change), lag)

    return pulse(-0.5), pulse(0.5)


def unlensed_double(burst: Burst, scatter: float, rng: Generator) -> tuple[Burst, float, float]:
    """A double in place of `burst`, with the time between its peaks and their height ratio.

    It keeps the burst's bins, gaps, background, spectrum, significance and, where the bins and
    the record allow, T50. The pulses differ in width, asymmetry and hardness by `scatter` times
    as much as neighbouring pulses of real bursts do.
    """
    curves, host = measure_groups(burst)[0]
    totals = np.maximum(host.signal.sum(axis=1), 0) + 1
    first, second = _pair(np.maximum(totals / totals.sum(), 0.01), scatter, rng)
    shape = Emission.of([first, second])
    shortest, longest = host.delay_range()
    width = min(max(host.t50 / shape.duration(0.5)[1], shortest), 0.7 * longest / second.peak)
    start = host.time_of(0.25)
    shape = shape.changed(stretch=width, shift=start)
    gain = host.significance / significance(shape, host.background(np.array([start])).sum())
    layouts = {source: (curve.start, curve.stop) for source, curve in curves.items()}
    seen = instrument.observe(shape.changed(gain=gain), host.background, layouts, rng)
    masked = {
        source: replace(curve, counts=seen[source].counts * curve.valid)
        for source, curve in curves.items()
    }
    ratio = float(sum(first.rates) / sum(second.rates))
    return replace(burst, curves=masked, photons=None), float(width * second.peak), ratio
