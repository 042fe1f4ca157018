"""Lags worth a closer look: the peaks of an autocorrelation that is whitened at every scale.

At each time scale the burst's structure, less its noise, is a template for what comes later. Each
product is weighted by the inverse of the variance there, the burst's own included, so an echo
stands out whether it lies on the background or on a bright, spiky burst.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import fft, ndimage

from grbsearch.core.constants import FAINTEST_ECHO
from grbsearch.core.lightcurve import Bools, Floats
from grbsearch.screen.record import Record
from grbsearch.screen.result import Lag

_CELLS_IN_A_PAIR = 6
"""The effective number of cells, each half the resolution, that two lone pulses fill."""
_STEPS = 3
"""Samples to a time scale, where the bins are fine enough."""


@dataclass(frozen=True, eq=False)
class _Scale:
    scale: float
    times: Floats
    templates: Floats
    """The burst's structure: as it is, and over its own local size."""
    data: Floats
    """The details, and their counting variance."""
    size: int
    spectra: np.ndarray
    """Of the weighted details, of the weights, and of the details over their local size."""

    @property
    def step(self) -> float:
        return float(self.times[1] - self.times[0])

    @property
    def overlap(self) -> float:
        """The share of an independent sample that each one is worth."""
        return self.step / (1.3 * self.scale)

    def stretched(self, stretch: float, fixed: float) -> Floats:
        if not stretch:
            return self.templates
        origins = (self.times + stretch * fixed) / (1 + stretch)
        return np.array([np.interp(origins, self.times, row, 0, 0) for row in self.templates])

    def correlate(self, templates: Floats, half: int) -> Floats:
        """At each lag: an echo's score and information, the same for the first `half` samples
        alone, and the whitened correlation."""
        whole, whitened = templates
        early = whole * (np.arange(len(whole)) < half)
        spectra = fft.rfft([whole, whole**2, early, early**2, whitened], self.size).conj()
        sums = fft.irfft(self.spectra[[0, 1, 0, 1, 2]] * spectra, self.size)[:, : len(self.times)]
        return sums * (self.overlap * self._apart(self.times - self.times[0]))

    def matches(self, template: Floats, delays: Floats) -> Floats:
        """The plain correlation at each delay, its counting variance, and that at no delay."""
        shifts = np.minimum(np.rint(delays / self.step).astype(int), len(template))
        squares, (detail, noise) = template**2, self.data
        later = [
            (template[: -k or None] @ detail[k:], squares[: -k or None] @ noise[k:]) for k in shifts
        ]
        return np.c_[later, np.full(len(delays), template @ detail)].T * self._apart(delays)

    def _apart(self, lags: Floats) -> Floats:
        """Structure as long as the lag would only match itself."""
        return np.clip(lags / self.scale - 1.4, 0, 1)


class Autocorrelation:
    def __init__(self, record: Record) -> None:
        self._record = record
        scales = record.scales[(record.bright[:, -1] > 0) & (record.structure > 0)]
        longest = min(record.delay_range[1] / 2, 2 * (record.last - record.first))
        # An echo of which no part stands out as emission is too faint to be shown.
        end = record.centres[record.emitting][-1] + record.duration
        found = (_analyse(record, s, end) for s in scales if s <= max(longest, scales[0]))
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
        weights = [float((s.templates[0] ** 2).sum() * s.step / s.scale) for s in self._scales]
        noise = [
            float(self._record.haar(np.array([self._record.middle]), s.scale)[2][0])
            for s in self._scales
        ]
        shares = np.log1p(np.divide(weights, noise))
        logs = np.log([s.scale for s in self._scales])
        return (
            float(np.exp(shares @ logs / shares.sum())) if shares.any() else self._record.duration
        )

    @cached_property
    def pulses(self) -> float:
        """About how many make up each image, if there are two. At least 1."""
        record, step = self._record, max(self.resolution / 2, self._record.finest)
        edges = np.arange(record.first, record.last + 2 * step, step)
        counts = np.diff(np.interp(edges, record.edges, record.arrived))
        return max(float(counts.sum() ** 2 / (counts @ counts + 1e-9)) / _CELLS_IN_A_PAIR, 1.0)

    def peaks(self, count: int, min_delay: float, stretch: float = 0.0) -> list[Lag]:
        """The best lags, for a copy that is longer by the fraction `stretch`.

        A template that holds the second image predicts a third, which is not there. So the lags
        come in turn from the whole burst, from the first half of its counts, which is all first
        image, and from the whitened correlation, which asks only that the details agree.
        """
        record, lags, scales = self._record, self._lags, self._scales
        fixed = fixed_time(record, stretch)
        templates = [scale.stretched(stretch, fixed) for scale in scales]
        sums, norm = np.zeros((5, len(lags))), 1e-9
        for scale, pair in zip(scales, templates, strict=True):
            own = scale.times - scale.times[0]
            reach = int(lags.searchsorted(own[-1], "right"))
            half = int(
                scale.times.searchsorted(
                    (record.middle + scale.scale / 2) * (1 + stretch) - stretch * fixed
                )
            )
            for total, row in zip(sums, scale.correlate(pair, half), strict=True):
                total[:reach] += np.interp(lags[:reach], own, row)
            norm += scale.overlap * (pair[1] @ pair[1])
        score, information = sums[[0, 2]], np.maximum(sums[[1, 3]], 1e-9)
        amplitudes = np.clip(score / information, FAINTEST_ECHO, 1)
        whole, early = amplitudes * (score - amplitudes * information / 2)
        gains = (
            whole,
            early * (lags > record.duration / 8),
            np.maximum(sums[4], 0) ** 2 / (2 * norm),
        )
        shortest, longest = record.delay_range
        allowed = (lags > 0.99 * max(shortest, min_delay)) & (lags < longest)
        rankings = [
            self._ranked(gain, allowed)
            for gain in sorted(gains, key=lambda gain: -gain[allowed].max(initial=0))
        ]
        found: list[Lag] = []
        for turn in range(3 * count):
            distinct = (
                lag
                for lag in rankings[turn % 3]
                if all(lag.is_apart_from(other) for other in found)
            )
            found += islice(distinct, len(found) < count)
        found.sort(key=lambda lag: -lag.gain)
        return self._described(found, [pair[0] for pair in templates]) if found else []

    def _described(self, lags: list[Lag], templates: list[Floats]) -> list[Lag]:
        """With the significance and the amplitude, at the time scale that shows each best."""
        delays, scales = np.array([lag.delay for lag in lags]), self._scales
        later, variance, own = np.stack(
            [s.matches(t, delays) for s, t in zip(scales, templates, strict=True)], 1
        )
        sigmas = later * np.sqrt([[s.overlap] for s in scales] / (variance + 1e-9))
        best = sigmas.argmax(axis=0), np.arange(len(lags))
        # An echo of amplitude a gives a correlation of a / (1 + a²).
        share = np.clip(later[best] / (own[best] + 1e-9), 0, 0.5)
        amplitudes = np.maximum(2 * share / (1 + np.sqrt(1 - 4 * share**2)), FAINTEST_ECHO)
        return [
            replace(lag, significance=sigma, echo_amplitude=amplitude)
            for lag, sigma, amplitude in zip(
                lags, sigmas[best].tolist(), amplitudes.tolist(), strict=True
            )
        ]

    def _ranked(self, gain: Floats, allowed: Bools) -> Iterator[Lag]:
        lags = self._lags
        tops = 1 + np.flatnonzero((gain[1:-1] > gain[:-2]) & (gain[1:-1] >= gain[2:]))
        tops = tops[allowed[tops] & (gain[tops] > 0)]
        for top in tops[np.argsort(-gain[tops])]:
            left, height, right = gain[top - 1 : top + 2].tolist()
            # A bright echo is timed to a small part of a bin.
            shift = (left - right) / (2 * (left + right - 2 * height))
            delay = float(lags[top] + shift * (lags[top + 1] - lags[top - 1]) / 2)
            low = gain < height - max(0.5, 0.1 * height)
            before, after = top - low[top::-1].argmax(), top + low[top:].argmax()
            width = max(float(lags[after] - lags[before]), self._record.finest) / 2
            yield Lag(delay, 0.0, "", min(width, 0.2 * delay), 0.0, height)


def fixed_time(record: Record, stretch: float) -> float:
    """The time whose delay is a stretched copy's lag. Every other part of it comes later."""
    return record.first if stretch > 0 else record.last


def middle_delay(record: Record, lag: float, stretch: float) -> float:
    """The delay of the burst's middle, in a stretched copy with this lag."""
    return lag + stretch * (record.middle - fixed_time(record, stretch))


def _analyse(record: Record, scale: float, end: float) -> _Scale | None:
    resolved = np.flatnonzero(record.resolves(record.centres, scale))
    first = max(record.first - scale, record.edges[resolved[0]])
    step = record.finest * max(1, int(scale / record.finest / _STEPS))
    first = record.edges[np.searchsorted(record.edges, first)]
    times = np.arange(first, min(record.edges[resolved[-1] + 1], end + 2 * scale), step)
    if len(times) < 4:
        return None
    detail, _, noise = record.haar(times, scale)
    seen = record.resolves(times + record.finest / 2, scale)
    span = round(6 * scale / step) + 1
    power, usual = ndimage.uniform_filter1d([detail**2 * seen, noise * seen], span)
    near = record.emitting[np.searchsorted(record.edges[1:-1], times)]
    near = ndimage.maximum_filter1d(near, round(2 * scale / step) + 1)
    # Away from the burst, only a dip or a glitch stands so far above the noise.
    signal = np.maximum(power - np.where(near, 1.2, 4) * usual, 0)
    template, weight = detail * seen * near * signal / (signal + noise), seen / (signal + noise)
    if not template.any():
        return None
    extent = int(1.5 * (record.last - first + scale) / step) + 1
    size = fft.next_fast_len(len(times) + (extent if extent > 0 else len(times)), real=True)
    root = np.sqrt(weight)
    return _Scale(
        scale,
        times,
        np.array([template, template * root]),
        np.array([detail, noise]) * seen,
        size,
        fft.rfft([detail * weight, weight, detail * root], size),
    )
