"""The likelihood ratio of an echo, and its peak near one lag."""

from collections.abc import Sequence
from copy import copy as shallow_copy
from dataclasses import dataclass
from math import exp, log, log2, pi, sqrt

import numpy as np

from grbsearch.core.constants import FAINTEST_ECHO, SOURCE, SourceModel
from grbsearch.core.lens import redshifted_mass
from grbsearch.core.lightcurve import Floats
from grbsearch.screen.acf import fixed_time, middle_delay
from grbsearch.screen.record import Record
from grbsearch.search.cascade import ln_likelihoods
from grbsearch.search.table import tabulate

_OFFSETS = np.arange(-3.0, 4.0)
_LN_FAINTEST = log(FAINTEST_ECHO)
_WIDEST_STEP = -_LN_FAINTEST / 6
_MOST_STRIDES = 3
_STRIDE = 1.8
"""In σ: far enough that the grids' scatter does not set a parabola's width."""


@dataclass(frozen=True)
class Peak:
    """A maximum of the likelihood ratio, taken as Gaussian in the delay and in ln(1/r)."""

    ln_ratio: float
    delay: float
    delay_err: float
    ln_amplitude: float = _LN_FAINTEST / 2
    ln_amplitude_err: float = _WIDEST_STEP

    @property
    def ln_mass(self) -> float:
        """Redshifted. It grows without bound as the images become equal, so r is at least 1.05."""
        return log(redshifted_mass(self.delay, max(exp(-self.ln_amplitude), 1.05)))

    def confirms(self, earlier: "Peak") -> bool:
        """Whether the grid that an earlier estimate set was fine enough, and well placed."""
        return (
            abs(self.delay - earlier.delay) < 2 * earlier.delay_err < 4 * self.delay_err
            and earlier.ln_amplitude_err < 2 * self.ln_amplitude_err
        )


@dataclass(frozen=True)
class Copy:
    """What the second image is taken to be, and on how many grids that is judged."""

    mismatch: float
    phases: int
    stretch: float = 0.0
    ln_brightest: float = 0.0
    """Of the second image over the first. A lens has 0."""
    fades: bool = False
    """Whether the likeness may end at any time scale, with none in the finer structure."""
    coarsest_ignored: float = 0.0
    """Time scales up to this count for nothing, and those from twice it count in full."""


class Likelihood:
    def __init__(self, record: Record) -> None:
        self.record, self._model, self._table = record, SOURCE, tabulate(record)
        self._rows = np.arange(len(record.scales))
        self._times = (
            record.finest,
            record.first,
            record.middle,
            record.last,
            record.duration,
            float(record.edges[-1]),
        )

    def using(self, model: SourceModel) -> "Likelihood":
        other = shallow_copy(self)
        other._model = model
        return other

    def parts(self, delay: float, amplitudes: Floats, copy: Copy) -> Floats:
        """ln L of whole periods and of details (rows), with no echo and with seven (columns)."""
        if not delay > self.record.finest / 4:
            raise ValueError(f"a delay of {delay} s is far shorter than a bin")
        echo = (float(delay), copy.stretch, fixed_time(self.record, copy.stretch), copy.mismatch)
        lanes = np.concatenate(([0.0], amplitudes))
        return (
            ln_likelihoods(
                self._table, self.record.bright, self._times, echo, lanes, copy.phases, self._model
            )
            / copy.phases
        )

    def ln_ratios(self, delay: float, amplitudes: Floats, copy: Copy) -> Floats:
        parts = self.parts(delay, amplitudes, copy)
        depth = int(np.flatnonzero(parts[:, 0]).max(initial=0)) + 1
        gains = parts[:depth, 1:] - parts[:depth, :1]
        rows = log2(middle_delay(self.record, delay, copy.stretch) / self.record.finest)
        gains[1:] *= np.interp(rows - np.arange(1, depth), self._rows, self.record.structure)[
            :, None
        ]
        if copy.coarsest_ignored:
            octaves = log2(delay / copy.coarsest_ignored) - np.arange(1, depth)
            gains[1:] *= np.clip(octaves, 0, 1)[:, None]
        # The prior on whole periods ignores that short ones are alike, so they count only against.
        trust = min(1.0, 2 * delay / (delay + self.record.duration))
        gains[0] = np.minimum(gains[0], trust * gains[0])
        if not copy.fades:
            return gains.sum(axis=0)
        return np.logaddexp.reduce(gains.cumsum(axis=0)) - log(len(gains))

    def at_delay(self, near: Peak, delay: float, copy: Copy) -> Peak:
        """The best amplitude at one delay, on a grid as fine as `near` knows it."""
        step = min(max(_STRIDE * near.ln_amplitude_err, 0.003), _WIDEST_STEP)
        centre = min(max(near.ln_amplitude, _LN_FAINTEST + 3 * step), copy.ln_brightest - 3 * step)
        grid = centre + step * _OFFSETS
        best, height, error = _vertex(
            grid.tolist(), self.ln_ratios(delay, np.exp(grid), copy).tolist()
        )
        return Peak(height, delay, near.delay_err, best, error)

    def climb(self, near: Peak, copy: Copy, bounds: tuple[float, float]) -> Peak:
        """One step of the search for the peak: a parabola in the delay, within `bounds`."""
        step = min(_STRIDE * near.delay_err, (bounds[1] - bounds[0]) / 2, near.delay / 4)
        centre = min(max(near.delay, bounds[0] + step), bounds[1] - step)
        tried = [self.at_delay(near, centre + side * step, copy) for side in (-1, 0, 1)]
        for _ in range(_MOST_STRIDES):
            best = max(tried, key=lambda peak: peak.ln_ratio)
            if best is tried[0] and best.delay - step >= bounds[0]:
                tried.insert(0, self.at_delay(best, best.delay - step, copy))
            elif best is tried[-1] and best.delay + step <= bounds[1]:
                tried.append(self.at_delay(best, best.delay + step, copy))
        best = max(tried, key=lambda peak: peak.ln_ratio)
        delay, height, error = _vertex([p.delay for p in tried], [p.ln_ratio for p in tried])
        return Peak(height, delay, max(error, step / 5), best.ln_amplitude, best.ln_amplitude_err)

    def ln_evidence(self, peak: Peak, delay_range: tuple[float, float]) -> float:
        """Summed over the peak, with a log-uniform delay and a point lens's p(a) ∝ a^(−3/2)."""
        delays = (
            sqrt(2 * pi)
            * peak.delay_err
            / peak.delay
            / max(log(delay_range[1] / delay_range[0]), 1)
        )
        amplitudes = (
            sqrt(2 * pi)
            * peak.ln_amplitude_err
            * exp(-peak.ln_amplitude / 2)
            / (2 * (FAINTEST_ECHO**-0.5 - 1))
        )
        return peak.ln_ratio + log(min(delays, 1) * min(amplitudes, 1))


def _vertex(x: Sequence[float], y: Sequence[float]) -> tuple[float, float, float]:
    """Place, height and σ of the parabola about the highest of evenly spaced points."""
    top, step = max(range(len(y)), key=y.__getitem__), x[1] - x[0]
    middle = min(max(top, 1), len(y) - 2)
    slope, bend = (y[middle + 1] - y[middle - 1]) / 2, y[middle + 1] + y[middle - 1] - 2 * y[middle]
    if not bend < 0:
        return x[top], y[top], 2 * step
    shift = min(max(-slope / bend, -1.0), 1.0)
    height = y[middle] + shift * (slope + bend * shift / 2)
    # Far from a peak's top its flanks are straight, and a parabola would overshoot.
    return x[middle] + shift * step, min(height, y[top] + 2), step * min((-bend) ** -0.5, 2.0)
