"""Lags worth a closer look: the peaks of an autocorrelation that is whitened at every scale.

At each time scale the burst's structure, less its noise, is a template for what comes later. Each
product is weighted by the inverse of the variance there, the burst's own included, so an echo
stands out whether it lies on the background or on a bright, spiky burst.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import fft, ndimage

from grbsearch.core.constants import FAINTEST_ECHO
from grbsearch.core.lightcurve import Bools, Floats
from grbsearch.screen.record import Record
from grbsearch.screen.result import Lag

_STEPS = 3
"""Samples to a time scale, where the bins are fine enough."""


@dataclass(frozen=True, eq=False)
class _Scale:
    scale: float
    times: Floats
    template: Floats
    size: int
    spectra: np.ndarray
    """Of the weighted data, of the weights, and of the counting noise that they let through."""

    @property
    def step(self) -> float:
        return float(self.times[1] - self.times[0])

    def correlate(self, stretch: float, fixed: float, middle: float) -> Floats:
        """At each lag: an echo's score and information, and the same for the first half alone."""
        origins = (self.times + stretch * fixed) / (1 + stretch)
        whole = np.interp(origins, self.times, self.template, 0, 0) if stretch else self.template
        early = whole * (origins < middle + self.scale / 2)
        spectra = fft.rfft([whole, whole**2, early, early**2], self.size).conj()
        return self._summed(self.spectra[[0, 1, 0, 1]] * spectra)

    def counting_variance(self) -> Floats:
        """Of the score at each lag."""
        return self._summed(self.spectra[2:] * fft.rfft(self.template**2, self.size).conj())

    def _summed(self, products: np.ndarray) -> Floats:
        # Samples overlap, and structure as long as the lag would only match itself.
        apart = np.clip((self.times - self.times[0]) / self.scale - 1.4, 0, 1)
        sums = fft.irfft(products, self.size)[:, : len(self.times)]
        return sums * (apart * self.step / (1.3 * self.scale))


class Autocorrelation:
    def __init__(self, record: Record) -> None:
        self._record = record
        scales = record.scales[(record.bright[:, -1] > 0) & (record.structure > 0)]
        longest = min(record.delay_range[1] / 2, 2 * (record.last - record.first))
        found = (_analyse(record, scale) for scale in scales if scale <= max(longest, scales[0]))
        self._scales = [scale for scale in found if scale is not None]

    @cached_property
    def _lags(self) -> Floats:
        lags = [np.zeros(1)]
        for scale in self._scales:
            own = scale.step * np.arange(len(scale.times))
            lags.append(own[own > max(part.max(initial=0) for part in lags)])
        return np.concatenate(lags)

    @cached_property
    def resolution(self) -> float:
        """The time scale of the structure that would time an echo."""
        weights = [float((s.template**2).sum() * s.step / s.scale) for s in self._scales]
        noise = [
            float(self._record.haar(np.array([self._record.middle]), s.scale)[2][0])
            for s in self._scales
        ]
        shares = np.log1p(np.divide(weights, noise))
        logs = np.log([s.scale for s in self._scales])
        return (
            float(np.exp(shares @ logs / shares.sum())) if shares.any() else self._record.duration
        )

    def _total(self, rows: int, of_scale: Callable[[_Scale], Floats]) -> Floats:
        totals = np.zeros((rows, len(self._lags)))
        for scale in self._scales:
            for total, row in zip(totals, of_scale(scale), strict=True):
                total += np.interp(self._lags, scale.times - scale.times[0], row, right=0)
        return totals

    @cached_property
    def _noise(self) -> Floats:
        return np.sqrt(np.maximum(self._total(1, _Scale.counting_variance)[0], 1e-9))

    def peaks(self, count: int, min_delay: float, stretch: float = 0.0) -> list[Lag]:
        """The best lags, for a copy that is longer by the fraction `stretch`.

        A template that holds the second image predicts a third, which is not there. So every
        other lag comes from the first half of the counts, which is all first image.
        """
        record, lags = self._record, self._lags
        fixed = fixed_time(record, stretch)
        sums = self._total(4, lambda scale: scale.correlate(stretch, fixed, record.middle))
        allowed = (lags > 0.99 * max(record.delay_range[0], min_delay)) & (
            lags < record.delay_range[1]
        )
        rankings = [
            self._ranked(sums[0], sums[1], allowed),
            self._ranked(sums[2], sums[3], allowed & (lags > record.duration / 8)),
        ]
        found: list[Lag] = []
        for turn in range(2 * count):
            distinct = (
                lag
                for lag in rankings[turn % 2]
                if all(lag.is_apart_from(other) for other in found)
            )
            found += islice(distinct, len(found) < count)
        return sorted(found, key=lambda lag: -lag.gain)

    def _ranked(self, score: Floats, information: Floats, allowed: Bools) -> Iterator[Lag]:
        lags, information = self._lags, np.maximum(information, 1e-9)
        amplitude = np.clip(score / information, FAINTEST_ECHO, 1)
        gain = amplitude * (score - amplitude * information / 2)
        tops = 1 + np.flatnonzero((gain[1:-1] > gain[:-2]) & (gain[1:-1] >= gain[2:]))
        tops = tops[allowed[tops] & (gain[tops] > 0)]
        for top in tops[np.argsort(-gain[tops])]:
            delay, low = float(lags[top]), gain < gain[top] - max(0.5, 0.1 * gain[top])
            before, after = top - low[top::-1].argmax(), top + low[top:].argmax()
            width = min(
                max(float(lags[after] - lags[before]), self._record.finest) / 2, 0.2 * delay
            )
            sigma = float(score[top] / self._noise[top])
            yield Lag(delay, sigma, "", width, float(amplitude[top]), float(gain[top]))


def fixed_time(record: Record, stretch: float) -> float:
    """The time whose delay is a stretched copy's lag. Every other part of it comes later."""
    return record.first if stretch > 0 else record.last


def _analyse(record: Record, scale: float) -> _Scale | None:
    resolved = np.flatnonzero(record.resolves(record.centres, scale))
    first = max(record.first - scale, record.edges[resolved[0]])
    step = record.finest * max(1, int(scale / record.finest / _STEPS))
    first = record.edges[np.searchsorted(record.edges, first)]
    times = np.arange(first, record.edges[resolved[-1] + 1], step)
    if len(times) < 4:
        return None
    detail, _, noise = record.haar(times, scale)
    seen = record.resolves(times + record.finest / 2, scale)
    span = round(6 * scale / step) + 1
    power, usual = ndimage.uniform_filter1d([detail**2 * seen, noise * seen], span)
    near = record.emitting[np.searchsorted(record.edges[1:-1], times)]
    near = ndimage.maximum_filter1d(near, round(2 * scale / step) + 1)
    signal = np.maximum(power - 1.2 * usual, 0) * near
    template, weight = detail * seen * signal / (signal + noise), seen / (signal + noise)
    if not template.any():
        return None
    extent = int(1.5 * (record.last - first + scale) / step) + 1
    size = fft.next_fast_len(len(times) + (extent if extent > 0 else len(times)), real=True)
    spectra = fft.rfft([detail * weight, weight, noise * weight**2], size)
    return _Scale(scale, times, template, size, spectra)
