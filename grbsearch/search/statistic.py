"""The ranking statistic: the likelihood ratio of an exact echo to a real burst's own structure.

    statistic = ln Σ over lags of  Z(exact) / (Z(no repeat) + w·Z(sibling))

A sibling is a look-alike pulse of the burst itself: a copy that is only rough. Against it, a pair
of smooth pulses can earn only a few nats however bright it is, and a pair of spiky ones many.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import log

import numpy as np

from grbsearch.core import constants
from grbsearch.core.constants import EXACT_MISMATCH, FLOOR, HOPELESS, PROMISING, SIBLING_MISMATCH
from grbsearch.core.lightcurve import Burst
from grbsearch.instruments import instrument_of
from grbsearch.screen.acf import Autocorrelation
from grbsearch.screen.background import Background, estimate_background
from grbsearch.screen.record import Record, build_record
from grbsearch.screen.result import Lag, ScreenResult
from grbsearch.screen.run import screen_result
from grbsearch.screen.settings import ScreenSettings
from grbsearch.screen.splice import splice
from grbsearch.search.likelihood import Copy, Likelihood, Peak

_MOST_FLARES, _LAGS_WITHOUT_A_FLARE = 3, 2
_DEAD_TIMES = 8
_CELLS_WORTH_JUDGING = 6000


@dataclass(frozen=True)
class Reading:
    """The record as one guess about flares and dead time leaves it, and that guess's ln prior."""

    likelihood: Likelihood
    ln_prior: float = 0.0
    flare: int | None = None
    dead_time: float = 0.0


@dataclass(frozen=True)
class Repeat:
    """One lag, judged as an exact echo and as a sibling. The evidences are over no repeat."""

    reading: Reading
    exact: Peak
    ln_exact: float
    sibling: Peak
    ln_sibling: float

    @property
    def statistic(self) -> float:
        return self.ln_exact - float(
            np.logaddexp(0, log(constants.SIBLING_CHANCE) + self.ln_sibling)
        )


def statistic_of(repeats: list[Repeat]) -> float:
    return float(np.logaddexp.reduce([FLOOR, *(repeat.statistic for repeat in repeats)]))


class EchoSearch:
    """One burst, made ready to be searched for exact and for stretched copies."""

    def __init__(
        self, background: Background, record: Record, settings: ScreenSettings, dead_time: float
    ) -> None:
        self.background, self.record, self._settings = background, record, settings
        self._longest_dead_time = dead_time
        shortest, longest = record.delay_range
        shortest = max(shortest, settings.min_delay)
        self.delay_range = (shortest, max(longest, 2 * shortest))
        self._readings: dict[tuple[int | None, float], Reading] = {}
        # Each grid has its own luck, so a burst that is cheap to judge gets more of them.
        self.phases = int(np.clip(_CELLS_WORTH_JUDGING / (record.bright[-1, -1] + 1), 7, 63)) | 1
        self.acf = Autocorrelation(record)

    def lags(self, stretch: float = 0.0) -> list[Lag]:
        return self._peaks(self.acf, self._settings.max_lags, stretch)

    def repeats(self, stretch: float = 0.0) -> list[Repeat]:
        """Every lag of the screen that is not a twin of a better one, best first."""
        found = [self._judge(self.reading(), _start(lag), stretch) for lag in self.lags(stretch)]
        for flare, acf in self._without_flares:
            lags = self._peaks(acf, _LAGS_WITHOUT_A_FLARE, stretch)
            found += [self._judge(self.reading(flare), _start(lag), stretch) for lag in lags]
        distinct: list[Repeat] = []
        for repeat in sorted(found, key=lambda repeat: -repeat.ln_exact):
            if all(
                abs(repeat.exact.delay - other.exact.delay) > 2 * other.exact.delay_err
                for other in distinct
            ):
                distinct.append(repeat)
        return sorted(distinct, key=lambda repeat: -repeat.statistic)

    def around(self, delay: float) -> tuple[float, float]:
        """A stated delay is taken to be right to 3% or to a bin."""
        reach = min(max(0.03 * delay, self.record.finest), delay / 2)
        return delay - reach, delay + reach

    def repeats_near(self, delay: float) -> list[Repeat]:
        bounds = self.around(delay)
        starts = [Peak(0, delay, (bounds[1] - bounds[0]) / 6)]
        starts += [_start(lag) for lag in self.lags() if bounds[0] < lag.delay < bounds[1]]
        flares = [None, *(flare for flare, _ in self._without_flares)]
        found = (
            self._judge(self.reading(f), start, 0.0, bounds) for f in flares for start in starts
        )
        return [max(found, key=lambda repeat: repeat.statistic)]

    def _peaks(self, acf: Autocorrelation, count: int, stretch: float) -> list[Lag]:
        settings = self._settings
        return [
            lag
            for lag in acf.peaks(count, settings.min_delay, stretch)
            if lag.significance >= (settings.min_significance or 0)
            and lag.gain >= (settings.min_gain or 0)
        ]

    def _judge(
        self,
        reading: Reading,
        start: Peak,
        stretch: float,
        stated: tuple[float, float] | None = None,
    ) -> Repeat:
        """Each step costs more than the last, and is taken only while the lag shows promise."""
        bounds = stated or self.delay_range
        apart = start.delay > self.record.duration / 2
        loose = Copy(SIBLING_MISMATCH, 1, stretch, log(constants.BRIGHTEST_SIBLING) * apart)
        exact = Copy(EXACT_MISMATCH, 3, stretch)

        def worth(peak: Peak, level: float) -> bool:
            return stated is not None or peak.ln_ratio + reading.ln_prior > level

        sibling = peak = reading.likelihood.at_delay(start, start.delay, loose)
        if worth(peak, HOPELESS):
            sibling = peak = reading.likelihood.climb(peak, replace(loose, phases=2), bounds)
        if worth(peak, PROMISING):
            reading = self._with_best_dead_time(reading, peak, exact)
            sibling = reading.likelihood.climb(
                sibling, replace(loose, phases=self.phases // 2 + 1), bounds
            )
            peak = sibling
            for phases in (3, 3, self.phases):
                if worth(peak, PROMISING):
                    peak = reading.likelihood.climb(peak, replace(exact, phases=phases), bounds)
                    if phases == 3:
                        reading = self._with_best_dead_time(reading, peak, exact)
        elif peak.ln_amplitude > 0:
            peak = reading.likelihood.at_delay(peak, peak.delay, exact)
        ln_exact, ln_sibling = (
            reading.ln_prior + reading.likelihood.ln_evidence(p, self.delay_range)
            for p in (peak, sibling)
        )
        return Repeat(reading, peak, ln_exact, sibling, ln_sibling)

    def reading(self, flare: int | None = None, dead_time: float = 0.0) -> Reading:
        if (flare, dead_time) not in self._readings:
            record = build_record(self.background, dead_time) if dead_time else self.record
            assert record is not None
            ln_prior = 0.0
            if flare is not None:
                record, ln_prior = (
                    record.without(record.episodes[flare]),
                    log(constants.FLARE_CHANCE),
                )
            if dead_time:
                ln_prior -= log(_DEAD_TIMES) / 2
            self._readings[flare, dead_time] = Reading(
                Likelihood(record), ln_prior, flare, dead_time
            )
        return self._readings[flare, dead_time]

    @cached_property
    def _without_flares(self) -> list[tuple[int, Autocorrelation]]:
        episodes = self.record.episodes
        brightest = sorted(range(len(episodes)), key=lambda k: -episodes[k].significance)
        flares = brightest[:_MOST_FLARES] if len(episodes) > 1 else []
        return [(k, Autocorrelation(self.reading(k).likelihood.record)) for k in flares]

    @cached_property
    def _dead_times(self) -> list[float]:
        """Those worth trying. The number of detectors that share the counts is seldom known."""
        curve = self.background.curve
        counts = curve.counts.sum(axis=0)
        net = np.maximum(counts - self.background.counts.sum(axis=0), 0)
        distortion = np.sqrt(
            ((net**2 / curve.widths * self._longest_dead_time) ** 2 / (counts + 1)).sum()
        )
        if curve.live is not None or distortion < 10:
            return []
        return np.linspace(0, self._longest_dead_time, _DEAD_TIMES + 1).tolist()

    def _with_best_dead_time(self, reading: Reading, peak: Peak, copy: Copy) -> Reading:
        near = replace(peak, ln_amplitude_err=max(peak.ln_amplitude_err, 0.05))

        def merit(other: Reading) -> float:
            return other.ln_prior + other.likelihood.at_delay(near, peak.delay, copy).ln_ratio

        others = (self.reading(reading.flare, dead_time) for dead_time in self._dead_times)
        return max(others, key=merit, default=reading)


def _start(lag: Lag) -> Peak:
    return Peak(0.0, lag.delay, 0.4 * lag.scale)


def prepare(
    burst: Burst, settings: ScreenSettings, window: tuple[float, float] | None = None
) -> tuple[Background | None, EchoSearch | None]:
    """The burst's background, unless its data are too few, and its search, if it can be seen."""
    instrument, curve = instrument_of(burst), splice(burst.curves.values())
    background = estimate_background(curve, instrument.drifts) if curve else None
    if background and window:
        background = background.within(*window)
    record = build_record(background) if background else None
    if background is None or record is None:
        return background, None
    return background, EchoSearch(
        background, record, settings, instrument.dead_time or constants.DEAD_TIME
    )


def screen_burst(burst: Burst, settings: ScreenSettings) -> ScreenResult:
    background, search = prepare(burst, settings)
    return screen_result(
        burst, background, *((search.lags(), search.delay_range) if search else ())
    )
