"""Bursts and lenses for `validate_closure.py`. The lenses share no code with the limits."""

import numpy as np
from astropy import constants, units
from astropy.cosmology import FlatLambdaCDM

from grbsearch.core.lightcurve import Burst, LightCurve
from grbsearch.simulate import instrument
from grbsearch.simulate.pulses import Emission, Pulse

REDSHIFT = 2.0
RATIOS = (1.01, 12.0)
EDGES = 0.064 * np.arange(-250, 1001)
DEAD_TIME = 1.65e-6
"""That of two BATSE detectors. The search and the injections are not told of it."""
SPECTRUM = np.array([0.3, 0.3, 0.3, 0.1])


class Lenses:
    """Point masses of one true mass, spread evenly through space.

    With counts N(>F) ∝ 1/F, a lens that magnifies by μ is μ times as common among the bursts of
    any one total flux.
    """

    def __init__(self, mass):
        cosmos = FlatLambdaCDM(69.6, 0.286)
        self.mass = mass
        self.redshifts = z = REDSHIFT * (np.arange(400) + 0.5) / 400
        to_lens, to_source = (cosmos.angular_diameter_distance(x) for x in (z, REDSHIFT))
        between = (to_source * (1 + REDSHIFT) - to_lens * (1 + z)) / (1 + REDSHIFT)
        ring = np.pi * 4 * constants.G / constants.c**2 * between / (to_lens * to_source)
        shells = cosmos.differential_comoving_volume(z) * units.sr * REDSHIFT / len(z)
        self.depths = (cosmos.critical_density0 * shells * ring).to_value(1)
        y = (np.arange(4000) + 0.5) / 2000
        total = (y**2 + 2) / (y * np.sqrt(y**2 + 4))
        ratios = (total + 1) / (total - 1)
        kept = (ratios > RATIOS[0]) & (ratios < RATIOS[1])
        self.y, self.ratios, self.areas = y[kept], ratios[kept], (2 * y * total / 2000)[kept]
        self.share_per_omega = self.depths.sum() * self.areas.sum()

    def draw(self, rng):
        """A delay and a flux ratio."""
        z = rng.choice(self.redshifts, p=self.depths / self.depths.sum())
        ring = rng.choice(len(self.y), p=self.areas / self.areas.sum())
        y, root = self.y[ring], np.sqrt(self.y[ring] ** 2 + 4)
        seconds = (4 * constants.GM_sun / constants.c**3).to_value("s") * self.mass * (1 + z)
        return seconds * (y * root / 2 + np.log((root + y) / (root - y))), self.ratios[ring]


def _source(rng):
    """Sibling pulses differ by a scale mixture, so some are near copies of each other."""
    count, width = rng.geometric(0.35), rng.lognormal(-1.0, 0.7)
    peaks = np.r_[0, np.cumsum(width * rng.lognormal(0.3, 0.9, count - 1))]
    changes = rng.lognormal(-0.7, 0.8) * rng.normal(size=(count, 3)).clip(-2, 2) * [0.7, 0.7, 0.3]
    heights = 1.2e4 * rng.uniform(0.02, 1) ** -1 * rng.lognormal(0, 0.6, count)
    pulses = [
        Pulse(
            peak,
            width * np.exp(np.clip(wider, -2, 2)),
            tuple(height * SPECTRUM * np.exp(harder * np.linspace(-1, 1, 4))),
            0.15 + 0.65 / (1 + np.exp(-skew)),
            lag=0.3,
        )
        for peak, height, (wider, skew, harder) in zip(peaks, heights, changes, strict=True)
    ]
    return Emission.of(pulses)


def draw_burst(trigger, rng, lenses=None):
    """The echo is added to the source. Flares, steps and dead time come after it."""
    source = _source(rng)
    if lenses:
        delay, ratio = lenses.draw(rng)
        source = source.changed(gain=ratio / (1 + ratio)).lensed(delay, ratio)
    times, widths = (EDGES[1:] + EDGES[:-1]) / 2, np.diff(EDGES)
    flare_time, step_time = rng.uniform(EDGES[0], EDGES[-1], 2)
    flare = (rng.random() < 0.15) * 10 ** rng.uniform(-1, 0.5)
    flare *= np.exp(-0.5 * ((times - flare_time) / 10 ** rng.uniform(-0.7, 0.5)) ** 2)
    step = (rng.random() < 0.15) * rng.normal(0, 0.03) * np.tanh((times - step_time) / 4) / 2
    background = instrument.drifting_background(1.0, 0.05, rng)(times)
    background *= 1 + (flare + step) * np.array([[1], [0.6], [0.3], [0.1]])
    expected = source.counts(EDGES) + background * widths
    counts = rng.poisson(expected / (1 + DEAD_TIME * expected.sum(axis=0) / widths))
    return Burst(trigger, {"user": LightCurve(EDGES[:-1], EDGES[1:], counts, counts >= 0)})
