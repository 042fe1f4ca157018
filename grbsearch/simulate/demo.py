"""A small archive of clean, bright bursts, one of them lensed."""

from collections.abc import Iterator
from math import nan
from pathlib import Path

import numpy as np
from astropy.table import Table

from grbsearch.core.lightcurve import Burst
from grbsearch.core.seeds import derive_seed
from grbsearch.simulate import instrument
from grbsearch.simulate.pulses import Emission, Pulse
from grbsearch.simulate.truth import Truth, describe
from grbsearch.simulate.writer import write_bursts

_SOFT, _MIDDLING, _HARD = (
    (0.42, 0.36, 0.2, 0.02),
    (0.27, 0.32, 0.35, 0.06),
    (0.14, 0.27, 0.48, 0.11),
)


def _pulse(peak: float, width: float, rate: float, shares: tuple[float, ...], skew: float) -> Pulse:
    return Pulse(peak, width, tuple(rate * share for share in shares), skew, lag=0.4)


# One smooth pulse could not be told from a look-alike, however bright. Two that repeat can.
_SPIKY = [_pulse(0.03, 0.04, 9e4, _HARD, 0.5), _pulse(0.17, 0.025, 7e4, _MIDDLING, 0.4)]

# The files, the pulses, and the delay and flux ratio of the lens.
_BURSTS = (
    ("discsc", [_pulse(1.5, 3.0, 9e3, _MIDDLING, 0.55)], None),
    ("tte", [_pulse(0.02, 0.07, 3e4, _HARD, 0.4)], None),
    ("discsc", [_pulse(0.8, 1.4, 12e3, _HARD, 0.5), _pulse(9, 2.6, 7e3, _SOFT, 0.35)], None),
    ("discsc tte", [_pulse(4, 8.0, 4e3, _SOFT, 0.6)], None),
    ("discsc tte", _SPIKY, (0.612, 1.6)),
    ("discsc", [_pulse(0.4, 0.9, 2.5e3, _MIDDLING, 0.45)], None),
    ("tte", [_pulse(0.01, 0.05, 4e4, _HARD, 0.3), _pulse(0.45, 0.12, 2e4, _SOFT, 0.6)], None),
    ("discsc tte", [_pulse(0.1, 0.25, 1.5e4, _HARD, 0.5)], None),
)


def _bursts(seed: int) -> Iterator[tuple[Burst, Truth]]:
    for trigger, (files, pulses, lens) in enumerate(_BURSTS, start=1):
        rng = np.random.default_rng(derive_seed(seed, "demo", trigger))
        source = Emission.of(pulses)
        seen = source.lensed(*lens) if lens else source
        layouts = {
            "discsc": instrument.discsc_bins(60, 120, 150),
            "tte": instrument.tte_bins(seen, instrument.BACKGROUND.sum(), rng),
        }
        background = instrument.drifting_background(1, 0.03, rng)
        curves = instrument.observe(seen, background, {f: layouts[f] for f in files.split()}, rng)
        catalogue = instrument.catalogue_values(seen)
        burst = Burst(trigger, curves, f"SIM {trigger:06d}", catalogue=catalogue)
        yield burst, describe(burst, source, len(pulses), background, *(lens or (nan, nan)))


def write_demo_archive(folder: str | Path, seed: int = 0) -> Table:
    """Write five single pulses, two unlensed doubles and one lens. Returns the truth table."""
    return write_bursts(folder, _bursts(seed), {"seed": seed})
