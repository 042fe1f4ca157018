"""The light of a synthetic burst, before any detector sees it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grbsearch.core.lightcurve import Floats

# A pulse is followed until it has halved this many times.
_HALVINGS = 13
_MAX_STEPS = 12_000


@dataclass(frozen=True)
class Pulse:
    """A fast rise and an exponential decay, later and wider at low energy."""

    peak: float
    width: float
    """Full width at half maximum, in seconds."""
    rates: tuple[float, ...]
    """Counts/s at the peak, in each channel."""
    asymmetry: float = 0.5
    """(decay − rise) / width, between 0 and 1."""
    lag: float = 0.0
    """ln of the lowest channel's width over the highest's. The peak moves with the width."""
    sharpness: float = 1.0
    """1 is exactly a FRED. Less gives a cusp and longer wings."""

    def _geometry(self) -> tuple[float, Floats, Floats]:
        """The excess of (x/τ + τ/x)/2 over 1 at half maximum, and each channel's start and τ."""
        half = 2 * self.asymmetry**2 / (1 - self.asymmetry**2)
        stretch = np.exp(self.lag * np.linspace(0.5, -0.5, len(self.rates)))
        tau = self.width * stretch / (2 * np.sqrt(half**2 + 2 * half))
        return half, self.peak + 0.25 * self.width * (stretch - 1) - tau, tau

    def span(self) -> tuple[float, float]:
        """The times outside which the pulse is negligible."""
        half, start, tau = self._geometry()
        reach = np.exp(np.arccosh(1 + half * _HALVINGS ** (1 / self.sharpness)))
        return float((start + tau / reach).min()), float((start + tau * reach).max())

    def rate(self, times: Floats) -> Floats:
        """Counts/s, shape (channels, times)."""
        half, start, tau = self._geometry()
        x = np.maximum((times - start[:, None]) / tau[:, None], 1e-9).astype(np.float32)
        halvings = ((x - 1) ** 2 / (np.float32(2 * half) * x)) ** np.float32(self.sharpness)
        return np.array(self.rates)[:, None] * np.exp2(-np.minimum(halvings, 60))


@dataclass(frozen=True, eq=False)
class Emission:
    """Expected counts up to each of `times`, shape (channels, times), so any bin is exact."""

    times: Floats
    cumulative: Floats

    @classmethod
    def of(cls, pulses: Sequence[Pulse]) -> "Emission":
        spans = np.array([pulse.span() for pulse in pulses])
        first, last = spans.min(), spans.max()
        steps = min(_MAX_STEPS, int(150 * (last - first) / min(p.width for p in pulses)))
        times = np.linspace(first, last, steps + 1)
        middles = (times[1:] + times[:-1]) / 2
        rates = np.zeros((len(pulses[0].rates), steps + 1))
        for pulse, (low, high) in zip(pulses, np.searchsorted(middles, spans), strict=True):
            rates[:, low + 1 : high + 1] += pulse.rate(middles[low:high])
        return cls(times, np.cumsum(rates, axis=1) * (last - first) / steps)

    def counts(self, edges: Floats) -> Floats:
        """Expected counts between neighbouring edges, shape (channels, edges − 1)."""
        totals = [np.interp(edges, self.times, row) for row in self.cumulative]
        return np.maximum(np.diff(totals, axis=1), 0)

    def changed(self, gain: float = 1, stretch: float = 1, shift: float = 0) -> "Emission":
        """`gain` times the counts, with each time t moved to stretch × t + shift."""
        return Emission(self.times * stretch + shift, self.cumulative * gain)

    def lensed(self, delay: float, flux_ratio: float) -> "Emission":
        """This emission, followed by its echo."""
        times = np.union1d(self.times, self.times + delay)
        rows = [
            np.interp(times, self.times, row)
            + np.interp(times - delay, self.times, row) / flux_ratio
            for row in self.cumulative
        ]
        return Emission(times, np.array(rows))

    def duration(self, fraction: float) -> tuple[float, float]:
        """The start and length of the time that holds the central `fraction` of the counts."""
        total = self.cumulative.sum(axis=0)
        levels = np.array([1 - fraction, 1 + fraction]) / 2 * total[-1]
        first, last = np.interp(levels, total, self.times)
        return float(first), float(last - first)
