"""Synthetic bursts in memory, each decided by a seed and an index alone."""

from collections.abc import Callable
from dataclasses import replace
from math import nan

import numpy as np
from numpy.random import Generator

from grbsearch.core.lens import offset, ratio_at
from grbsearch.core.lightcurve import Burst, Floats, LightCurve
from grbsearch.simulate import instrument
from grbsearch.simulate.pulses import Emission
from grbsearch.simulate.sources import draw_source
from grbsearch.simulate.truth import Truth, describe

# How many of BATSE's 2,704 bursts have these files, and a row in these tables.
_CATALOGUE_SIZE = 2704
_FILES = {("discsc", "tte"): 2385, ("discsc",): 244, ("tte",): 50, (): 25}
_TABLE_ROWS = {("t50", "t90"): 2041, ("cmax_cmin",): 1318, ("peak_flux", "fluence"): 2135}

_DELAYS = (0.02, 200.0)
_FLUX_RATIOS = (1.05, 5.0)


def _draw_lens(source: Emission, rng: Generator) -> tuple[float, float]:
    """A delay log-uniform from half of T50, and a source placed at random behind the lens."""
    shortest = np.clip(source.duration(0.5)[1] / 2, _DELAYS[0], _DELAYS[1] / 2)
    delay = np.exp(rng.uniform(np.log(shortest), np.log(_DELAYS[1])))
    return float(delay), float(ratio_at(np.sqrt(rng.uniform(*offset(_FLUX_RATIOS) ** 2))))


def _draw_background(rng: Generator) -> Callable[[Floats], Floats]:
    """Drift, and at times a source rising or setting behind the Earth, or a particle event."""
    drifting = instrument.drifting_background(rng.lognormal(0.05, 0.22), 0.05, rng)
    step_time, event_time = rng.uniform(-120, 400, 2)
    step = (rng.random() < 0.15) * rng.normal(0, 0.03) * np.array([[1], [0.6], [0.3], [0.02]])
    event = (rng.random() < 0.05) * rng.uniform(0.03, 0.3) * np.array([[1], [0.5], [0.2], [0.1]])
    event_width = rng.uniform(10, 60)

    def rate(times: Floats) -> Floats:
        bump = np.exp(-0.5 * ((times - event_time) / event_width) ** 2)
        return drifting(times) * (1 + step * np.tanh((times - step_time) / 4) / 2 + event * bump)

    return rate


def _damage(curves: dict[str, LightCurve], rng: Generator) -> dict[str, LightCurve]:
    """Lose telemetry, and at times a stretch of one channel, alike in every file."""
    gaps = [(rng.uniform(3, 400), 10 ** rng.uniform(-0.7, 2.2)) for _ in range(rng.poisson(0.6))]
    bad_start, bad_channel = rng.uniform(3, 240), rng.integers(4)
    bad_length = (rng.random() < 0.05) * rng.uniform(1, 10)
    damaged = {}
    for source, curve in curves.items():
        kept = np.ones(curve.n_bins, bool)
        for start, length in gaps:
            kept &= (curve.centres < start) | (curve.centres > start + length)
        valid = curve.valid.copy()
        valid[
            bad_channel, (curve.centres > bad_start) & (curve.centres < bad_start + bad_length)
        ] = 0
        damaged[source] = replace(curve, counts=curve.counts * valid, valid=valid).select(kept)
    return damaged


def _draw_catalogue(seen: Emission, rng: Generator) -> dict[str, float]:
    values = instrument.catalogue_values(seen)
    for prefixes, rows in _TABLE_ROWS.items():
        if rng.random() > rows / _CATALOGUE_SIZE:
            values |= {key: nan for key in values if key.startswith(prefixes)}
    declination = float(np.degrees(np.arcsin(rng.uniform(-1, 1))))
    return values | {"ra": rng.uniform(0, 360), "dec": declination}


def synthetic_burst(
    seed: int,
    index: int,
    lensed_fraction: float = 0.0,
    *,
    lens: tuple[float, float] | None = None,
    gain: float = 1.0,
) -> tuple[Burst, Truth]:
    """Trigger `index + 1` of the catalogue. About 1% have no light curve, as in BATSE.

    It is lensed with probability `lensed_fraction`, or by `lens` (delay, flux ratio) if that is
    given. The first image is `gain` times the burst that would be seen with no lens.
    """
    source_rng, lens_rng, rng, photon_rng = np.random.default_rng([seed, index]).spawn(4)
    source, n_pulses = draw_source(source_rng)
    source = source.changed(gain=gain)
    source = source.changed(shift=-instrument.trigger_time(source))
    if lens is None and lens_rng.random() < lensed_fraction:
        lens = _draw_lens(source, lens_rng)
    seen = source.lensed(*lens) if lens else source

    background = _draw_background(rng)
    files = list(_FILES)[rng.choice(len(_FILES), p=np.array([*_FILES.values()]) / _CATALOGUE_SIZE)]
    fine_until, until = ((240, 240), (240, 360), (572, 572))[rng.integers(3)]
    layouts = {
        "discsc": instrument.discsc_bins(rng.choice([120, 120, 200, 300]), fine_until, until),
        "tte": instrument.tte_bins(seen, background(np.zeros(1)).sum(), rng),
    }
    wanted = {name: layouts[name] for name in files}
    curves = instrument.observe(seen, background, wanted, photon_rng) if wanted else {}
    trigger = index + 1
    curves, catalogue = _damage(curves, rng), _draw_catalogue(seen, rng)
    burst = Burst(trigger, curves, f"SIM {trigger:06d}", catalogue=catalogue)
    return burst, describe(burst, source, n_pulses, background, *(lens or (nan, nan)))
